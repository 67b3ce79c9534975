"""At which readout frequencies to spend the shots (Section III C), and what they will give."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import ComplexArray, FloatArray, IntArray
from ..assignment import level_errors, overlap_matrices
from ..clouds import Clouds
from ..clouds.densities import expected_shots, information
from ..populations.evidence import Evidence, checked_shots, infer
from ..populations.heat import Heat
from .design import optimal_shares, whole_shots

Strategy = Literal["default", "single", "multi", "optimal"]
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)

_MOST_SHOTS = 10**10
_RAYS = 512  # for clouds of unequal noise, whose matrices are then good to about 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class ReadoutPlan:
    """How many shots to take at each frequency, with the clouds that it was planned for.

    Attributes:
        strategy: The strategy that made the plan.
        shots: Whole shots for each frequency; most are zero.
        frequencies: The frequencies in Hz, if they were given.
        populations: The expected state.
        centers: The clouds' centres, by ``(frequency, level)``.
        sigma: Their widths, in the same shape.
        weights: The share of each level in each cloud, by ``(frequency, cloud, level)``.
        calibration_shots: The shots of each level behind the clouds, if they were measured; by
            level, or by ``(frequency, level)``.
        covariance: The covariance of each cloud, by ``(frequency, level, 2, 2)``, unless they are
            round.
        heat: The part of measured weights that is heat.

    Examples:
        >>> plan = plan_readout([[0, 1, 1], [0, 0, 1]], 0.1, shots=1000)
        >>> plan.used, plan.replan(200).shots
        (array([0, 1]), array([100, 100]))
    """

    strategy: Strategy
    shots: IntArray
    frequencies: FloatArray | None
    populations: FloatArray
    centers: ComplexArray
    sigma: FloatArray
    weights: FloatArray
    calibration_shots: FloatArray | None
    covariance: FloatArray | None = None
    heat: Heat | None = None

    @property
    def clouds(self) -> Clouds:
        """The clouds at every frequency."""
        shots = None if self.calibration_shots is None else self.calibration_shots.astype(np.int64)
        return Clouds(self.centers, self.sigma, self.weights, shots, self.covariance)

    @property
    def used(self) -> IntArray:
        """The indices of the frequencies that get shots."""
        return np.flatnonzero(self.shots)

    @cached_property
    def std(self) -> FloatArray:
        """The posterior SD of each population, if the data turn out as expected.

        It is that of unclassified shots for ``"optimal"``, and of counts for the paper's
        strategies.
        """
        return self._std(self.shots.astype(float))

    @cached_property
    def least_std(self) -> float:
        """The mean SD that no number of shots gets below, as the calibration's errors remain."""
        return float(self._std(self.shots / self.shots.sum() * _MOST_SHOTS).mean())

    def shots_for(self, std: float) -> int:
        """The shots, in this plan's proportions, that bring the mean of :attr:`std` to ``std``.

        Args:
            std: The wanted standard deviation. It must be above :attr:`least_std`.

        Returns:
            The number of shots in all.
        """
        if not 0 < std < np.inf:
            raise ValueError(f"std must be positive, such as 0.01; got {std}.")
        shares = self.shots / self.shots.sum()
        if (floor := self.least_std) >= std:
            raise ValueError(
                f"No number of shots gives an SD of {std:g}: this plan levels off at {floor:.2g}. "
                "Calibrate with more shots, or use frequencies that tell all the levels apart."
            )
        few, enough = 0, _MOST_SHOTS
        while enough - few > max(1, 1e-3 * enough):
            middle = max(few + 1, round((max(few, 1) * enough) ** 0.5))
            if self._std(shares * middle).mean() <= std:
                enough = middle
            else:
                few = middle
        return enough

    def replan(
        self,
        shots: int | None = None,
        strategy: Strategy | None = None,
        *,
        populations: ArrayLike | None = None,
    ) -> "ReadoutPlan":
        """A plan for the same clouds, with other shots, strategy or expected state.

        Args:
            shots: The shots in all; by default, this plan's.
            strategy: As for :func:`.plan_readout`; by default, this plan's.
            populations: The expected state, of shape ``(levels,)``; by default, this plan's.

        Returns:
            The new plan.
        """
        plan = plan_readout(
            self.centers,
            self.sigma,
            int(self.shots.sum()) if shots is None else shots,
            self.strategy if strategy is None else strategy,
            populations=self.populations if populations is None else populations,
            frequencies=self.frequencies,
            weights=self.weights,
            calibration_shots=self.calibration_shots,
            covariance=self.covariance,
        )
        return replace(plan, heat=self.heat)

    def _std(self, shots: FloatArray) -> FloatArray:
        parts = [
            replace(part, counts=part.counts * count)
            for part, count in zip(self._expected_evidence, shots[self.used], strict=True)
        ]
        known = self.clouds.at(self.used).shots
        return infer(parts, calibration_shots=known, seed=0, heat=self.heat).std

    @cached_property
    def _expected_evidence(self) -> Sequence[Evidence]:
        """What one shot gives on average, at each frequency in use."""
        clouds = self.clouds.at(self.used)
        # The state as a mixture of those that the calibration prepared.
        state = self.populations if self.heat is None else self.heat.inverse @ self.populations
        if self.strategy != "optimal":
            return [Evidence.of_counts(m @ state, m) for m in modelled_matrices(clouds)]
        densities, masses = expected_shots(clouds, state)
        return [
            Evidence(outcomes[counts > 0], counts[counts > 0], weights)
            for outcomes, counts, weights in zip(densities, masses, clouds.weights, strict=True)
        ]

    def __repr__(self) -> str:
        places = [
            f"index {index}"
            if self.frequencies is None
            else f"{self.frequencies[index] / 1e9:.6f} GHz"
            for index in self.used
        ]
        parts = [f"{n} at {place}" for n, place in zip(self.shots[self.used], places, strict=True)]
        return f"ReadoutPlan({self.strategy}: {', '.join(parts)}; mean SD {self.std.mean():.3g})"

    def __json_encode__(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return values | {"heat": self.heat and self.heat.to_dict()}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        heat = value.get("heat")
        decoded: dict[str, Any] = value | {"heat": heat and Heat.from_dict(heat)}
        return cls(**decoded)


def plan_readout(
    centers: ArrayLike,
    sigma: ArrayLike | None = None,
    shots: int = 1000,
    strategy: Strategy = "optimal",
    *,
    populations: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    calibration_shots: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
) -> ReadoutPlan:
    """Spread the shots over the readout frequencies.

    Args:
        centers: The clouds' complex centres by ``(frequency, level)``, modelled or measured.
        sigma: Their SD in each quadrature: one value, one per frequency, or one per centre.
        shots: The shots in all.
        strategy: ``"default"`` takes the frequency that best tells 0 from 1; ``"single"`` that of
            the least mean assignment error; ``"multi"`` gives each level an equal share where its
            own error is least; ``"optimal"`` minimises the summed variance of the populations.
        populations: The expected state; by default an even one.
        frequencies: The frequencies in Hz, which an experiment needs to run the plan.
        weights: The share of each prepared level in each cloud, as ``Clouds.weights``.
        calibration_shots: The shots of each level behind measured clouds, which may also be by
            ``(frequency, level)``. Their uncertainty is then part of ``plan.std``.
        covariance: The covariance of I and Q, which replaces ``sigma``: one 2 x 2 matrix, one per
            frequency, or one per centre.

    Returns:
        The plan, with whole shots for each frequency.

    Examples:
        >>> plan_readout([[0, 1, 1], [0, 0, 1]], 0.1, shots=1000).shots
        array([500, 500])
    """
    clouds = _spelled_out(Clouds.of(centers, sigma, weights, covariance=covariance))
    count, levels = clouds.centers.shape
    if strategy not in STRATEGIES:
        raise ValueError(f"strategy must be one of {', '.join(STRATEGIES)}; got {strategy!r}.")
    if not isinstance(shots, Real) or not 1 <= shots <= _MOST_SHOTS or shots % 1:
        raise ValueError(
            f"shots must be a whole number from 1 to {_MOST_SHOTS:.0e}; got {shots!r}."
        )
    tones = None if frequencies is None else np.array(frequencies, dtype=float, ndmin=1)
    if tones is not None and tones.shape != (count,):
        raise ValueError(
            f"centers has {count} frequencies, but frequencies has shape {tones.shape}."
        )
    state = _checked_state(populations, levels)
    return ReadoutPlan(
        strategy,
        whole_shots(_shares(clouds, strategy, state, int(shots)), int(shots)),
        tones,
        state,
        clouds.centers,
        np.asarray(clouds.sigma),
        clouds.weights,
        None if calibration_shots is None else _checked_shots(calibration_shots, count, levels),
        clouds.covariance,
    )


def _checked_shots(shots: ArrayLike, count: int, levels: int) -> FloatArray:
    if np.shape(shots) == (count, levels):
        return np.array([checked_shots(row, levels) for row in np.asarray(shots)])
    return checked_shots(shots, levels).copy()


def modelled_matrices(clouds: Clouds) -> FloatArray:
    """The assignment matrix of the prepared states at each frequency, if the model is right."""
    return overlap_matrices(clouds.centers, clouds.covariances(), rays=_RAYS) @ clouds.weights


def _spelled_out(clouds: Clouds) -> Clouds:
    """The same clouds as a sweep, with a width for each centre and weights for each frequency."""
    centers, sigma = np.atleast_2d(clouds.centers), np.asarray(clouds.sigma)
    sigma = sigma.reshape(sigma.shape + (1,) * (clouds.centers.ndim - sigma.ndim))
    return Clouds(
        centers,
        np.broadcast_to(sigma, centers.shape).copy(),
        np.broadcast_to(clouds.weights, (*centers.shape, centers.shape[1])).copy(),
        None,
        None if clouds.covariance is None else clouds.covariance.reshape(*centers.shape, 2, 2),
    )


def _shares(clouds: Clouds, strategy: Strategy, state: FloatArray, shots: int) -> FloatArray:
    if strategy == "optimal":
        # An empty level has no Fisher information to speak of; the data will show about one shot.
        return optimal_shares(
            shots * information(clouds, (shots * state + 1) / (shots + len(state)))
        )
    if strategy == "default":
        chosen = np.argmax(clouds.distances()[:, 0, 1], keepdims=True)
    else:
        errors = level_errors(modelled_matrices(clouds))
        chosen = np.argmin(
            errors if strategy == "multi" else errors.mean(axis=1, keepdims=True), axis=0
        )
    return np.bincount(chosen, minlength=len(clouds.centers)).astype(float)


def _checked_state(populations: ArrayLike | None, levels: int) -> FloatArray:
    if populations is None:
        return np.full(levels, 1 / levels)
    state = np.asarray(populations, dtype=float)
    if state.shape != (levels,) or not np.all(state >= 0) or abs(state.sum() - 1) > 0.02:
        raise ValueError(
            f"populations must be {levels} probabilities that sum to 1; got {state.tolist()}."
        )
    return np.asarray(state / state.sum())
