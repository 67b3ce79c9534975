"""The one model of the clouds, which fits, plans, posteriors and the table all use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import ComplexArray, FloatArray, IntArray
from ..assignment import Rule, assignment_matrix, check_rule, classify, counted_matrix
from ..gaussians import complexes, isotropic, rms_width, vectors
from ..posterior import Posterior
from .densities import checked_parts, relative_densities
from .mixture import Mixture
from .shots import checked_posterior

_CHUNK = 1 << 14  # shots that stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Clouds:
    """One Gaussian cloud per level, at one readout frequency or along a sweep.

    Attributes:
        centers: The complex centres, of shape ``(levels,)`` or ``(frequency, levels)``.
        sigma: The SD of each quadrature: a float, or one per frequency. After
            ``equal_widths=False`` it has the shape of ``centers``. For clouds that are not round
            it is only a summary, the root mean square over levels and directions.
        weights: ``weights[i, j]`` is the share of prepared state ``j`` that lies in cloud ``i``.
            It holds heat, poor preparation and decay, but not the overlap of the clouds.
        shots: The calibration shots of each state at one frequency (the fewest, if they differ),
            or ``None`` for a model. A plan's clouds may have them by ``(frequency, level)``.
        covariance: The covariance of I and Q in each cloud, of shape ``(*centers.shape, 2, 2)``,
            or ``None`` if ``sigma`` says it all.
        detail: For shots that one Gaussian per level describes badly, such as curved clouds,
            trails of decay or an extra cloud: a mixture of more Gaussians, which then classifies
            the shots.

    Examples:
        >>> clouds = Clouds(np.array([0, 4j]), 1.0, np.eye(2), np.array([1000, 1000]))
        >>> clouds.classify([1j, 3j])
        array([0, 1])
        >>> clouds.overlap_matrix().round(3)
        array([[0.977, 0.023],
               [0.023, 0.977]])
    """

    centers: ComplexArray
    sigma: float | FloatArray
    weights: FloatArray
    shots: IntArray | None
    covariance: FloatArray | None = None
    detail: "Clouds | None" = None

    @property
    def shape(self) -> Literal["round", "shared", "each"]:
        """Whether the noise is round, has one covariance for all levels, or has one for each."""
        if self.covariance is None:
            return "round"
        matrices = self.covariances()
        return "shared" if np.all(matrices == matrices[..., :1, :, :]) else "each"

    def covariances(self) -> FloatArray:
        """The covariance of every cloud, whether it is round or not.

        Returns:
            The matrices of I and Q, of shape ``(*centers.shape, 2, 2)``.
        """
        centers = np.shape(self.centers)
        given = np.asarray(
            isotropic(np.square(self.sigma)) if self.covariance is None else self.covariance
        )
        padding = (1,) * (len(centers) + 2 - given.ndim)
        return np.broadcast_to(given.reshape(*given.shape[:-2], *padding, 2, 2), (*centers, 2, 2))

    def at(self, index: int | slice | Sequence[int] | IntArray) -> "Clouds":
        """The clouds at one frequency of a sweep, or at several.

        Args:
            index: The position of a frequency, or those of several.

        Returns:
            Clouds with ``centers`` of shape ``(levels,)`` for one position.
        """
        if self.centers.ndim == 1:
            raise ValueError("These clouds are those of one frequency; there are none to pick.")
        sigma = np.asarray(self.sigma)[index] if np.ndim(self.sigma) else np.asarray(self.sigma)
        return Clouds(
            self.centers[index],
            sigma if sigma.ndim else float(sigma),
            self.weights[index] if np.ndim(self.weights) == 3 else self.weights,
            self.shots[index] if self.shots is not None and self.shots.ndim == 2 else self.shots,
            None if self.covariance is None else self.covariances()[index],
        )

    def distances(self) -> FloatArray:
        """How many widths lie between each two centres.

        The width is that across the best straight border between the two, so the normal tail
        beyond half of this distance is the pair's error.

        Returns:
            The distances, of shape ``(..., levels, levels)``.
        """
        noise = self.covariances()
        first, second = noise[..., :, None, :, :], noise[..., None, :, :, :]
        gaps = vectors(self.centers[..., :, None] - self.centers[..., None, :])[..., None]
        normal = np.linalg.solve(first + second, gaps)
        widths = sum(np.sqrt((normal * (own @ normal)).sum((-2, -1))) for own in (first, second))
        return np.asarray(2 * (normal * gaps).sum(axis=(-2, -1)) / (widths + 1e-300))

    def overlap_matrix(self, *, rule: Rule = "likelihood") -> FloatArray:
        """The assignment matrix of the clouds alone, with one Gaussian per level.

        Args:
            rule: How a shot is read, as for :func:`assignment_matrix`.

        Returns:
            The matrix by ``(..., read, cloud)``. Times ``weights``, it is that of the prepared
            states.
        """
        return assignment_matrix(self.centers, self.sigma, rule=rule, covariance=self.covariance)

    def classify(self, iq: ArrayLike, *, rule: Rule = "likelihood") -> IntArray:
        """The level of each complex shot.

        Args:
            iq: The shots, in any shape. For a sweep, the first axis is the frequency.
            rule: Take the level whose shots are densest there (``"likelihood"``), or the nearest
                centre in units of the mean noise (``"distance"``).

        Returns:
            The levels, in the shape of ``iq``.
        """
        check_rule(rule)
        shots = np.asarray(iq)
        if self.detail is not None and rule == "likelihood":
            return self.detail._likeliest_state(shots)
        if self.centers.ndim == 1:
            return classify(shots, self.centers, self.sigma, rule=rule, covariance=self.covariance)
        if shots.shape[:1] != self.centers.shape[:1]:
            raise ValueError(
                f"These clouds are for {len(self.centers)} frequencies, which iq must have on its "
                f"first axis; got shape {shots.shape}. Pick one frequency with clouds.at(index)."
            )
        return np.array([self.at(f).classify(row, rule=rule) for f, row in enumerate(shots)])

    def count(self, iq: Sequence[ArrayLike]) -> FloatArray:
        """Classify the shots of each prepared state, at one frequency.

        Args:
            iq: For each state, a vector of complex shots.

        Returns:
            The counted assignment matrix, by ``(read, prepared)``.
        """
        ends = np.cumsum([np.size(shots) for shots in iq])
        labels = np.split(self.classify(np.concatenate(list(iq), axis=None)), ends[:-1])
        return counted_matrix(labels, len(self.centers))

    def populations(
        self,
        iq: ArrayLike | Sequence[ArrayLike],
        *,
        correct_decay: bool | None = None,
        calibration_shots: bool | ArrayLike | None = None,
        check: bool = True,
        seed: int = 0,
        calibration_uncertainty: bool = False,
    ) -> Posterior:
        """The posterior over the populations, from unclassified shots.

        Args:
            iq: Complex shots; for a sweep, an array of any length for each frequency.
            correct_decay: ``True`` divides out the ``weights``, and so gives the shares of the
                prepared states: decay, heat and faulty preparation in the calibration are all
                removed. ``False`` gives the share of each cloud. So does the default, but it warns
                if the two differ by more than the error bar.
            calibration_shots: Widen the posterior by what a calibration with this many shots per
                level leaves unknown. ``True`` takes the clouds' own ``shots``.
            check: Warn if the shots do not lie where the clouds do, as after a drift.
            seed: Scrambles the quasi-random points of the posterior.
            calibration_uncertainty: Another name for ``calibration_shots=True``.

        Returns:
            The posterior, with one population per level.
        """
        if calibration_shots is True or (calibration_shots is None and calibration_uncertainty):
            calibration_shots = self.shots
        shots = None if calibration_shots is False else calibration_shots
        return checked_posterior(self, iq, correct_decay, shots, check=check, seed=seed)

    def moved(self, gain: complex, offset: complex) -> "Clouds":
        """The clouds of a signal that has become ``gain * signal + offset``.

        Args:
            gain: The complex factor, whose angle is the rotation.
            offset: What is added after that.

        Returns:
            New clouds, with the same weights.
        """
        turn = np.array([[gain.real, -gain.imag], [gain.imag, gain.real]])
        return replace(
            self,
            centers=gain * self.centers + offset,
            sigma=abs(gain) * self.sigma,
            covariance=None if self.covariance is None else turn @ self.covariance @ turn.T,
            detail=self.detail and self.detail.moved(gain, offset),
        )

    def to_dict(self) -> dict[str, Any]:
        """The clouds in JSON's own types, with each centre as ``[I, Q]``.

        :meta private:
        """
        fields = vars(self) | {"centers": vectors(self.centers), "detail": None}
        plain = {name: np.asarray(v).tolist() for name, v in fields.items() if v is not None}
        return plain if self.detail is None else plain | {"detail": self.detail.to_dict()}

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """The inverse of :meth:`to_dict`.

        :meta private:
        """
        shots, covariance, detail = map(fields.get, ("shots", "covariance", "detail"))
        return cls(
            complexes(np.array(fields["centers"], dtype=float)),
            np.array(fields["sigma"]) if np.ndim(fields["sigma"]) else fields["sigma"],
            np.array(fields["weights"]),
            None if shots is None else np.array(shots),
            None if covariance is None else np.array(covariance),
            None if detail is None else cls.from_dict(detail),
        )

    @classmethod
    def of(
        cls,
        centers: ArrayLike,
        sigma: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        shots: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
    ) -> Self:
        """Clouds from plain numbers, which are checked.

        Args:
            centers: The complex centres, of shape ``(levels,)`` or ``(frequency, levels)``.
            sigma: The width of round clouds: one number, one per frequency, or one per centre.
            weights: By ``(cloud, prepared)``. By default each level fills its own cloud.
            shots: The calibration shots of each state, if the clouds were measured.
            covariance: In place of ``sigma``: one 2 x 2 matrix, one per frequency, or one per
                centre.

        Returns:
            The clouds.
        """
        points, widths, shares, noise = checked_parts(centers, sigma, weights, covariance)
        counts = None if shots is None else np.full(points.shape[-1], 1) * np.asarray(shots, int)
        return cls(points, widths if widths.ndim else float(widths), shares, counts, noise)

    @classmethod
    def from_mixture(
        cls, mixture: Mixture, shots: IntArray | None, own_widths: bool = False
    ) -> Self:
        """The clouds of a fit, along its settings.

        :meta private:
        """
        noise = mixture.covariance
        sigma = rms_width(noise if own_widths else noise.mean(axis=1))
        plain = own_widths or np.all(noise == isotropic(noise[:, :1, 0, 0]))
        return cls(mixture.centers, sigma, mixture.weights, shots, None if plain else noise)

    def _likeliest_state(self, iq: ComplexArray) -> IntArray:
        if not np.isfinite(iq).all():
            raise ValueError("iq holds values that are not finite. Drop those shots first.")
        parts = np.array_split(iq.ravel().astype(complex), 1 + iq.size // _CHUNK)
        labels = [(relative_densities(self, part) @ self.weights).argmax(axis=1) for part in parts]
        return np.concatenate(labels).reshape(iq.shape)

    def __json_encode__(self) -> dict[str, Any]:
        return self.to_dict()

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        return cls.from_dict(value)
