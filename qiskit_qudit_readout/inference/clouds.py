"""The clouds that a qudit's levels make in the IQ plane."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import ComplexArray, FloatArray, IntArray
from .assignment import Rule, assignment_matrix, classify
from .mixture import fit_mixture
from .populations import populations_from_shots
from .posterior import Posterior

FEWEST_SHOTS = 2


@dataclass(frozen=True, eq=False)
class Clouds:
    """One Gaussian cloud a level, at one readout frequency or along a sweep.

    Attributes:
        centers: Of shape ``(levels,)``, or ``(frequency, levels)``.
        sigma: The SD of each quadrature: a float, or one a frequency. Where each level has a
            width of its own, it has the shape of ``centers``.
        weights: ``weights[i, j]`` is the share of prepared state ``j`` that lies in cloud ``i``:
            poor preparation and decay, without the overlap of the clouds.
        shots: The calibration shots of each state at one frequency (the fewest, if they differ).
    """

    centers: ComplexArray
    sigma: float | FloatArray
    weights: FloatArray
    shots: IntArray

    def at(self, index: int | Sequence[int] | IntArray) -> "Clouds":
        """The clouds at one frequency of a sweep, or at several, by position."""
        if self.centers.ndim == 1:
            raise ValueError("These clouds are those of one frequency; there are none to pick.")
        sigma = np.asarray(self.sigma)[index]
        return Clouds(
            self.centers[index], sigma if sigma.ndim else float(sigma), self.weights, self.shots
        )

    def overlap_matrix(self, *, rule: Rule = "likelihood") -> FloatArray:
        """The assignment matrix of the clouds alone; times ``weights``, that of the states."""
        return assignment_matrix(self.centers, self.sigma, rule=rule)

    def classify(self, iq: ArrayLike, *, rule: Rule = "likelihood") -> IntArray:
        """The level of each shot, in the shape of ``iq``. For a sweep, frequency is its first axis.

        With one width for all levels, either rule picks the nearest centre.
        """
        if self.centers.ndim == 1:
            return classify(iq, self.centers, self.sigma, rule=rule)
        shots = np.asarray(iq)
        if shots.shape[:1] != self.centers.shape[:1]:
            raise ValueError(
                f"These clouds are for {len(self.centers)} frequencies, which iq must have on its "
                f"first axis; got shape {shots.shape}. Pick one frequency with clouds.at(index)."
            )
        return np.array([self.at(f).classify(row, rule=rule) for f, row in enumerate(shots)])

    def populations(
        self,
        iq: ArrayLike | Sequence[ArrayLike],
        *,
        correct_decay: bool = False,
        calibration_uncertainty: bool = False,
        seed: int = 0,
    ) -> Posterior:
        """The posterior over the populations, from unclassified shots.

        Args:
            iq: Complex shots; for a sweep, an array of any length for each frequency.
            correct_decay: Divide out the ``weights``. That removes decay during readout, but
                takes faulty preparation in the calibration for decay as well.
            calibration_uncertainty: Widen the posterior by what finitely many calibration
                ``shots`` leave unknown of the clouds.
            seed: Scrambles the quasi-random points of the posterior.
        """
        return populations_from_shots(
            iq,
            self.centers,
            self.sigma,
            weights=self.weights if correct_decay else None,
            calibration_shots=self.shots if calibration_uncertainty else None,
            seed=seed,
        )


def fit_clouds(iq: ArrayLike | Sequence[Any], *, equal_widths: bool = True) -> Clouds:
    """Fit all the prepared states together, as mixtures of the same Gaussian clouds.

    A state that was poorly prepared, or that decayed, then adds to the weights and does not pull
    its centre. Shots more than about five widths from every centre are left out of the fit.

    Args:
        iq: Complex shots by ``(state, shot)``, or by ``(frequency, state, shot)`` for a sweep,
            which shares its weights. Nested lists may hold unequal numbers of shots.
        equal_widths: Whether all levels share one width, as they do if amplifier noise sets it.

    Example:
        >>> noise = np.random.default_rng(0).normal(0, 0.1, (2, 1000, 2)) @ [1, 1j]
        >>> fit_clouds(noise + [[0], [1j]]).classify([0.1, 0.9j])
        array([0, 1])
    """
    swept = _depth(iq) == 3
    table = _shot_table(iq if swept else [iq])
    mixture = fit_mixture(table, equal_widths=equal_widths)
    clouds = Clouds(
        mixture.centers,
        mixture.sigma[:, 0] if equal_widths else mixture.sigma,
        mixture.weights,
        np.min([[len(shots) for shots in row] for row in table], axis=0),
    )
    return clouds if swept else clouds.at(0)


def _depth(nested: Any) -> int:
    if isinstance(nested, list | tuple) or getattr(nested, "dtype", None) == np.dtype(object):
        return 1 + (_depth(nested[0]) if len(nested) else 0)
    return int(np.ndim(nested))


def _shot_table(sweep: Any) -> list[list[ComplexArray]]:
    """The finite shots by frequency and state."""
    layout = "iq must hold complex shots by (state, shot) or (frequency, state, shot)"
    if _depth(sweep) != 3 or len(sweep) == 0:
        raise ValueError(f"{layout}. Join a last axis of I and Q with iq @ [1, 1j].")
    given = [[np.asarray(shots) for shots in row] for row in sweep]
    if any(len(row) != len(given[0]) or len(row) < 2 for row in given):
        raise ValueError(f"{layout}, with the same two or more states at every frequency.")
    if all(shots.shape == (2,) and not np.iscomplexobj(shots) for row in given for shots in row):
        raise ValueError(f"{layout}. Join a last axis of I and Q with iq @ [1, 1j].")
    table = [[_finite(shots) for shots in row] for row in given]
    if min(len(shots) for row in table for shots in row) < FEWEST_SHOTS:
        raise ValueError(
            f"Every state needs at least {FEWEST_SHOTS} finite shots. Averaged data has no clouds."
        )
    dropped = sum(s.size for row in given for s in row) - sum(s.size for row in table for s in row)
    if dropped:
        warnings.warn(f"Dropped {dropped} shots that are not finite.", stacklevel=3)
    return table


def _finite(shots: ArrayLike) -> ComplexArray:
    values = np.asarray(shots, dtype=complex)
    keep = np.isfinite(values)
    return values if keep.all() else values[keep]
