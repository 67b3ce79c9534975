"""From the data of each readout frequency, and the size of its calibration, to a posterior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import binom, chdtrc

from ..._arrays import FloatArray
from ..posterior import Posterior
from .heat import Heat
from .likelihood import Likelihood
from .sampling import draw

_MOST_UNMERGED_ROWS = 200


@dataclass(frozen=True, eq=False)
class Evidence:
    """The data of one frequency.

    Attributes:
        outcomes: For each thing seen, its probability under each class, up to a factor. A class
            is a cloud or, for counts, a level that is read.
        counts: How often each was seen.
        matrix: The probability of each class (rows) for each prepared level (columns).
    """

    outcomes: FloatArray
    counts: FloatArray
    matrix: FloatArray

    @property
    def rows(self) -> FloatArray:
        """The probability of each outcome under each level."""
        # The floor keeps a shot possible that lies in a cloud to which no level gives weight.
        return self.outcomes @ np.maximum(self.matrix, 1e-60)

    def score_covariance(
        self, populations: FloatArray, shots: FloatArray, unmix: FloatArray
    ) -> FloatArray:
        """How the sampling errors of the calibration scatter the gradient of ``log L``.

        ``shots[j]`` calibration shots fix the mean of the score under level ``j`` to within
        ``Var_j(score) / shots[j]``, whatever the shape of the clouds. The data, weighed by how
        likely each outcome is under ``j``, give that variance. ``unmix`` turns populations into
        shares of the prepared states.
        """
        rows = self.rows @ unmix
        predicted = (rows @ populations)[:, None]
        scores = rows / predicted
        # An entry counted as zero may still be about one in `shots` (the rule of succession).
        shares = self.outcomes @ (self.matrix + 1 / shots) / predicted * self.counts[:, None]
        means = shares.T @ scores / shares.sum(axis=0)[:, None]
        factors = self.counts.sum() * (unmix @ populations) ** 2 / shots
        squares = (scores.T * (shares @ factors)) @ scores
        return np.asarray(squares - (means.T * (factors * shares.sum(axis=0))) @ means)

    @classmethod
    def of_counts(cls, counts: FloatArray, matrix: FloatArray) -> Self:
        """Classified shots, with their assignment matrix."""
        return cls(np.eye(len(counts))[counts > 0], counts[counts > 0], matrix)


@dataclass(frozen=True, eq=False)
class CalibrationErrors:
    """What a calibration of finitely many shots leaves unknown.

    Attributes:
        scatter: The covariance that it gives the gradient of ``log L``, at given populations.
        lenient: The likelihood with the matrices of :func:`without_zeros`.
        expected: The diagonal of the Fisher information at given populations, if the data may
            miss a part of it.
    """

    scatter: Callable[[FloatArray], FloatArray]
    lenient: Likelihood
    expected: Callable[[FloatArray], FloatArray] = np.zeros_like


def infer(
    evidence: Sequence[Evidence],
    *,
    calibration_shots: ArrayLike | None,
    seed: int,
    expected: Callable[[FloatArray], FloatArray] = np.zeros_like,
    heat: Heat | None = None,
) -> Posterior:
    """The posterior of the populations, given the data of all frequencies.

    ``calibration_shots`` may have a row for each frequency. With ``heat``, the populations are
    those of the levels; without it, those of the states that the calibration prepared.
    """
    likelihood = _likelihood(evidence, heat)
    if calibration_shots is None:
        return posterior_of(likelihood, None, seed)
    levels = likelihood.levels
    by_frequency = np.shape(calibration_shots) == (len(evidence), levels)
    given = np.asarray(calibration_shots) if by_frequency else [calibration_shots] * len(evidence)
    parts = [(part, checked_shots(own, levels)) for part, own in zip(evidence, given, strict=True)]
    unmix = np.eye(levels) if heat is None else heat.inverse

    def scatter(populations: FloatArray) -> FloatArray:
        seen = (e.score_covariance(populations, n, unmix) for e, n in parts if e.counts.any())
        total = sum(seen, start=np.zeros((levels, levels)))
        if heat is not None:
            information = likelihood.derivatives(populations)[1]
            added, shared = (errors @ populations @ information for errors in heat.errors())
            total += added.T @ added - shared.T @ shared
        return total

    lenient = _likelihood([replace(e, matrix=without_zeros(e.matrix, n)) for e, n in parts], heat)
    return posterior_of(likelihood, CalibrationErrors(scatter, lenient, expected), seed)


def without_zeros(matrix: FloatArray, shots: FloatArray) -> FloatArray:
    """Matrices in which what the calibration never saw happens once in its ``shots``."""
    raised = np.maximum(matrix, 1 / shots)
    return np.asarray(raised / raised.sum(axis=-2, keepdims=True))


def _likelihood(evidence: Sequence[Evidence], heat: Heat | None) -> Likelihood:
    rows = np.concatenate([part.rows for part in evidence])
    counts = np.concatenate([part.counts for part in evidence])
    if heat is None:
        return Likelihood.of(rows, counts)
    return Likelihood.of(rows @ heat.inverse, counts, heat.preparation.mean(axis=1))


def posterior_of(likelihood: Likelihood, errors: CalibrationErrors | None, seed: int) -> Posterior:
    """The posterior, with the calibration's errors if there are any.

    An error in the calibration shifts the whole likelihood. The shift joins the populations as a
    Gaussian nuisance, so that the simplex cuts off the widened likelihood, not the reverse.
    """
    levels, total = likelihood.levels, likelihood.counts.sum()
    mode = likelihood.mode()
    inside = 1 / levels if likelihood.inside is None else likelihood.inside
    center, root = likelihood.center((total * mode + levels * inside) / (total + levels))
    if errors is None:
        shifts, pure_p_value = np.zeros((levels, 0)), _pure_p_value(likelihood, mode, 1.0)
    else:
        # One shot of a kind that the calibration happened not to see must not refute a pure state.
        lenient_mode = errors.lenient.mode()
        shifts, kept_share = _calibration_shifts(likelihood, lenient_mode, center, errors)
        pure_p_value = _pure_p_value(errors.lenient, lenient_mode, kept_share)
    target = likelihood
    if len(likelihood.rows) > _MOST_UNMERGED_ROWS:
        target = likelihood.merged(center, root @ root.T + shifts @ shifts.T)
    if shifts.size:
        target = target.shifted(shifts)
        center, root = target.center(np.append(center, np.zeros(shifts.shape[1])))
    return Posterior(mode, *draw(target, center, root, seed), pure_p_value)


def _calibration_shifts(
    likelihood: Likelihood, mode: FloatArray, center: FloatArray, errors: CalibrationErrors
) -> tuple[FloatArray, float]:
    """How far the calibration's errors move the estimate, as independent columns.

    Also the share of the information that they leave, on the line from the mode to a pure state.
    """
    basis, observed = likelihood.tangents(center), likelihood.derivatives(center)[1]
    # A cloud without shots leaves the likelihood steep but straight. Taken for a lack of
    # information, that would let a shift carry its level far below zero.
    unexplored = np.maximum(errors.expected(center) - 2 * np.diag(observed), 0)
    # The simplex is of size 1, which bounds the directions that the data leave open.
    information = basis.T @ (observed + np.diag(unexplored + 1)) @ basis
    root = np.linalg.cholesky(information)
    whiten = np.linalg.solve(root, basis.T)
    ratios, axes = np.linalg.eigh(whiten @ errors.scatter(center) @ whiten.T)
    felt = ratios > 2e-3  # a smaller error adds under 0.1% to a standard deviation
    ratios, axes = ratios[felt], axes[:, felt]
    line = root.T @ np.linalg.lstsq(basis, _nearest_pure(mode) - mode, rcond=None)[0]
    lost = (line @ axes) ** 2 @ (ratios / (1 + ratios)) / max(line @ line, 1e-300)
    return whiten.T @ axes * np.sqrt(ratios), float(1 - lost)


def _nearest_pure(mode: FloatArray) -> FloatArray:
    return np.asarray(np.eye(len(mode))[np.argmax(mode)])


def _pure_p_value(likelihood: Likelihood, mode: FloatArray, kept_share: float) -> float:
    """A likelihood-ratio test at a corner, where each empty level is free half of the time."""
    statistic = 2 * kept_share * (likelihood.log(mode) - likelihood.log(_nearest_pure(mode)))
    if statistic < 1e-6:
        return 1.0
    others = len(mode) - 1
    free = np.arange(1, others + 1)
    return float(binom(others, free) @ chdtrc(free, statistic) / 2.0**others)


def checked_shots(calibration_shots: ArrayLike, levels: int) -> FloatArray:
    """The calibration shots of each level."""
    shots = np.asarray(calibration_shots, dtype=float)
    if shots.shape not in ((), (levels,)) or not np.all(np.isfinite(shots) & (shots >= 1)):
        raise ValueError(
            "calibration_shots must be the shots of each prepared level, at least 1: one number "
            f"or {levels}; got {calibration_shots!r}."
        )
    return np.broadcast_to(shots, levels)


def stochastic(matrix: FloatArray, name: str) -> FloatArray:
    """``matrix`` without its rounding errors, if its columns are probabilities."""
    if not np.all(np.isfinite(matrix) & (matrix > -1e-9)):
        raise ValueError(f"{name} must hold probabilities, but has a negative or missing entry.")
    sums = matrix.sum(axis=-2, keepdims=True)
    if np.abs(sums - 1).max() > 0.02:
        transposed = np.abs(matrix.sum(axis=-1) - 1).max() <= 0.02
        raise ValueError(
            f"Each column of {name} belongs to one prepared level and must sum to 1. "
            + ("Its rows do: transpose it." if transposed else "Divide each by its sum.")
        )
    return np.asarray(np.maximum(matrix, 0) / sums)
