"""Populations from counts (the paper's Section III B)."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from ..._arrays import FloatArray
from ..posterior import Posterior
from .evidence import Evidence, infer, stochastic
from .heat import Heat


def estimate_populations(
    counts: ArrayLike,
    matrix: ArrayLike,
    *,
    calibration_shots: ArrayLike | None = None,
    seed: int = 0,
) -> Posterior:
    """The posterior ``prod_k Dir(M_k p, counts_k)`` of the populations ``p``.

    Args:
        counts: How often each level was read: ``(d,)``, or ``(k, d)`` for ``k`` frequencies.
        matrix: ``M[i, j]``, the probability of reading ``i`` when ``j`` was prepared:
            ``(d, d)``, or ``(k, d, d)``. It may be singular.
        calibration_shots: If the matrix was counted, from how many shots of each prepared level.
            Its uncertainty then widens the posterior.
        seed: Scrambles the quasi-random points. The same seed gives the same result.

    Returns:
        The posterior, with the plain inverse and the least-squares solution beside it.

    Examples:
        >>> estimate_populations([640, 360], [[0.9, 0.2], [0.1, 0.8]]).mode.round(3)
        array([0.629, 0.371])
    """
    return populations_from_counts(*_checked_counts(counts, matrix), calibration_shots, seed=seed)


def populations_from_counts(
    counts: FloatArray,
    matrices: FloatArray,
    calibration_shots: ArrayLike | None,
    *,
    heat: Heat | None = None,
    seed: int = 0,
) -> Posterior:
    """:func:`estimate_populations` by frequency, without dividing out the matrices' ``heat``."""
    evidence = list(map(Evidence.of_counts, counts, matrices))
    posterior = infer(evidence, calibration_shots=calibration_shots, seed=seed, heat=heat)
    response = matrices if heat is None else matrices @ heat.inverse
    inverse, least_squares = _linear_estimates(counts, response)
    return replace(posterior, inverse=inverse, least_squares=least_squares)


def _linear_estimates(counts: FloatArray, matrices: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The plain inverse and its constrained form. Each frequency weighs as its shots do."""
    levels = matrices.shape[-1]
    totals = counts.sum(axis=1)
    if not totals.any():
        return np.full(levels, np.nan), np.full(levels, np.nan)
    used = totals > 0
    scale = np.sqrt(totals[used] / totals.sum())[:, None]
    design = (matrices[used] * scale[..., None]).reshape(-1, levels)
    shares = (counts[used] / totals[used, None] * scale).ravel()
    # On the simplex the residual is (design - shares) p. Its norm is homogeneous in p, so a soft
    # constraint on the sum changes only the length of the solution.
    system = np.vstack([design - shares[:, None], np.ones(levels)])
    solution = nnls(system, np.eye(len(system))[-1], maxiter=50 * levels)[0]
    return np.linalg.lstsq(design, shares, rcond=None)[0], solution / solution.sum()


def _checked_counts(counts: ArrayLike, matrix: ArrayLike) -> tuple[FloatArray, FloatArray]:
    if isinstance(counts, Mapping):
        raise ValueError("counts must be a list in the order of the levels, not a dictionary.")
    tallies, matrices = np.asarray(counts, dtype=float), np.asarray(matrix, dtype=float)
    if tallies.ndim not in (1, 2) or matrices.shape != (*tallies.shape, tallies.shape[-1]):
        raise ValueError(
            "counts and matrix must have shapes (d,) and (d, d), or (k, d) and (k, d, d) for k "
            f"frequencies; got {tallies.shape} and {matrices.shape}."
        )
    if tallies.shape[-1] < 2 or not tallies.size:
        raise ValueError(f"counts must cover at least two levels; got shape {tallies.shape}.")
    if not np.all(np.isfinite(tallies) & (tallies >= 0)):
        raise ValueError("counts must be finite and not negative.")
    tallies = np.atleast_2d(tallies)
    matrices = stochastic(matrices, "matrix").reshape(*tallies.shape, -1)
    impossible = (tallies > 0) & (matrices.max(axis=2) == 0)
    if impossible.any():
        raise ValueError(
            f"Level {np.argwhere(impossible)[0, 1]} was read, but its row of the matrix is zero, "
            "so no state could give it. Use the matrix that belongs to these counts."
        )
    return tallies, matrices
