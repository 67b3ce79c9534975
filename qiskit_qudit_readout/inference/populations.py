"""Populations from counts or from unclassified shots (Section III B and Appendix D)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from .._arrays import ComplexArray, FloatArray
from .densities import Densities, stochastic
from .evidence import Evidence, infer
from .posterior import Posterior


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

    Example:
        >>> estimate_populations([640, 360], [[0.9, 0.2], [0.1, 0.8]]).mode.round(3)
        array([0.629, 0.371])
    """
    tallies, matrices = _checked_counts(counts, matrix)
    evidence = list(map(Evidence.of_counts, tallies, matrices))
    posterior = infer(evidence, calibration_shots=calibration_shots, seed=seed)
    inverse, least_squares = _linear_estimates(tallies, matrices)
    return replace(posterior, inverse=inverse, least_squares=least_squares)


def populations_from_shots(
    iq: ArrayLike | Sequence[ArrayLike],
    centers: ArrayLike,
    sigma: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    calibration_shots: ArrayLike | None = None,
    seed: int = 0,
) -> Posterior:
    """The posterior ``prod_n sum_j p_j G(iq_n, centers_j)``, which classifies no shot.

    Args:
        iq: Complex shots. For ``k`` frequencies, ``k`` arrays of any lengths.
        centers: The centre of each level's cloud: ``(d,)``, or ``(k, d)``.
        sigma: The clouds' standard deviation in each quadrature: one value, one a frequency, or
            one a centre.
        weights: ``weights[i, j]``, the share of prepared level ``j`` that lies in cloud ``i``:
            ``(d, d)``, or ``(k, d, d)``. With them, decay during readout and faulty preparation
            in the calibration are both divided out. Without them the result is each cloud's share.
        calibration_shots: From how many shots of each prepared level, at each frequency, the
            clouds were fitted. Their uncertainty then widens the posterior.
        seed: Scrambles the quasi-random points. The same seed gives the same result.
    """
    densities = Densities.of(centers, sigma, weights)
    bunches = _checked_iq(iq, len(densities.centers), several=np.ndim(centers) == 2)
    evidence = [
        Evidence(densities.at(slice(f, f + 1)).clouds(shots[None])[0], np.ones(len(shots)), matrix)
        for f, (shots, matrix) in enumerate(zip(bunches, densities.weights, strict=True))
        if len(shots) or f == 0
    ]
    sizes = np.array([len(shots) for shots in bunches])

    def expected(populations: FloatArray) -> FloatArray:
        used = np.flatnonzero(sizes)
        parts = (sizes[f] * densities.at(slice(f, f + 1)).information(populations)[0] for f in used)
        return sum(map(np.diag, parts), start=np.zeros_like(populations))

    return infer(evidence, calibration_shots=calibration_shots, seed=seed, expected=expected)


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


def _checked_iq(
    iq: ArrayLike | Sequence[ArrayLike], frequencies: int, *, several: bool
) -> list[ComplexArray]:
    listed = several and isinstance(iq, Sequence | np.ndarray)
    bunches = [np.asarray(bunch) for bunch in (iq if listed else [iq])]  # type: ignore[union-attr]
    if len(bunches) != frequencies or any(bunch.ndim != 1 for bunch in bunches):
        each = f" for each of the {frequencies} frequencies of the clouds" if several else ""
        raise ValueError(
            f"iq must be a vector of complex shots{each}; got {len(bunches)} of shape "
            f"{bunches[0].shape if bunches else ()}. Join a last axis of I and Q with iq @ [1, 1j]."
        )
    if not all(np.isfinite(bunch).all() for bunch in bunches):
        raise ValueError("iq holds NaN or infinite values. Remove those shots.")
    return [bunch.astype(complex, copy=False) for bunch in bunches]
