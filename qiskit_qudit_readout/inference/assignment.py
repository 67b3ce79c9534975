"""Which level a shot is read as, and how often that is wrong (the paper's Section III A)."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import ComplexArray, FloatArray, IntArray
from .gaussians import checked_covariance, isotropic, log_volume, vectors, whitened, whitener
from .masses import ray_masses, voronoi_masses

Rule = Literal["likelihood", "distance"]

_RAYS = 8192
_CHUNK = 1 << 14  # shots that stay in the processor's cache


def assignment_matrix(
    centers: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    rule: Rule = "likelihood",
    covariance: ArrayLike | None = None,
) -> FloatArray:
    """The probability that a shot from each Gaussian cloud is read as each level.

    Any number and placing of centres will do, and centres that coincide share their shots evenly.
    If all levels have the same noise, the matrix is exact, and even its tiny entries are right in
    their own digits. Otherwise it is integrated numerically, to about 1e-5.

    Args:
        centers: The complex centres, of shape ``(..., levels)``.
        sigma: The SD of each quadrature of round clouds. Its number of axes says what it is: none
            for one width, as many as ``centers[..., 0]`` for one per frequency, and as many as
            ``centers`` for one per level. Axes of length 1 broadcast.
        rule: Read a shot as the cloud that is densest there (``"likelihood"``), or as the nearest
            one in units of the mean noise (``"distance"``). With equal noise they are the same.
        covariance: The covariance of I and Q, which replaces ``sigma``: one 2 x 2 matrix, one per
            frequency, or one per centre.

    Returns:
        ``M[..., i, j]``, the probability of reading ``i`` from cloud ``j``.

    Examples:
        >>> assignment_matrix([0, 2], 1.0).round(4)
        array([[0.8413, 0.1587],
               [0.1587, 0.8413]])
        >>> assignment_matrix([0, 2], covariance=[[1, 0], [0, 25]]).round(4)
        array([[0.8413, 0.1587],
               [0.1587, 0.8413]])
    """
    return overlap_matrices(*_checked(centers, sigma, covariance, rule), rule=rule)


def overlap_matrices(
    centers: ComplexArray, covariance: FloatArray, *, rule: Rule = "likelihood", rays: int = _RAYS
) -> FloatArray:
    """:func:`assignment_matrix` for a covariance per centre. Fewer ``rays`` give fewer digits."""
    levels = centers.shape[-1]
    points, noise = centers.reshape(-1, levels), covariance.reshape(-1, levels, 2, 2)
    points, mean = points - points[:, :1], noise.mean(axis=1)
    # Shared noise whitens to round noise, for which the regions are Voronoi cells. On a fine grid,
    # centres either coincide or have a bisector that floats can hold.
    grid = np.round(whitened(points, mean) * 2.0**44) / 2.0**44
    sizes = noise[..., 0, 0] / mean[:, None, 0, 0]
    matrix = voronoi_masses(grid, np.sqrt(sizes))
    for row in np.flatnonzero((noise != noise[:, :1]).any(axis=(1, 2, 3))):
        own, shared = noise[row], np.broadcast_to(mean[row], noise[row].shape)
        if rule == "likelihood":
            matrix[row] = ray_masses(points[row], own, own, rays)
        elif not np.allclose(own, sizes[row, :, None, None] * shared, rtol=1e-12, atol=0):
            matrix[row] = ray_masses(points[row], own, shared, rays)
    return matrix.reshape(*centers.shape, levels)


def level_errors(matrix: ArrayLike) -> FloatArray:
    """``xi_j = 1 - M[j, j]``, summed from the other entries so that tiny errors keep their digits.

    The paper's ``xi`` is the mean over the last axis.
    """
    entries = np.asarray(matrix, dtype=float)
    return np.asarray((entries * (1 - np.eye(entries.shape[-1]))).sum(axis=-2))


def classify(
    iq: ArrayLike,
    centers: ArrayLike,
    sigma: ArrayLike = 1.0,
    *,
    rule: Rule = "likelihood",
    covariance: ArrayLike | None = None,
) -> IntArray:
    """The level of each shot, in the shape of ``iq``, for the clouds of one frequency."""
    points, noise = _checked(centers, sigma, covariance, rule)
    if points.ndim != 1:
        raise ValueError(f"centers must be those of one frequency; got shape {points.shape}.")
    if rule == "distance":
        noise = np.broadcast_to(noise.mean(axis=0), noise.shape)
    shots = np.asarray(iq)
    flat, origin = shots.reshape(-1), points.mean()
    # The log density, less what all clouds share, is slope . x + height - x . bend . x / 2.
    whiten, places = whitener(noise), vectors(points - origin)
    precision = whiten.swapaxes(1, 2) @ whiten
    slopes = (precision @ places[..., None])[..., 0]
    volumes = log_volume(whiten)
    heights = volumes[0] - volumes - (slopes * places).sum(axis=1) / 2
    bends = (precision - precision[0]).reshape(len(points), -1) / 2
    labels = np.empty(flat.size, dtype=np.int64)
    for start in range(0, flat.size, _CHUNK):
        part = vectors(np.subtract(flat[start : start + _CHUNK], origin, dtype=complex)).T
        if not np.isfinite(part).all():
            raise ValueError("iq holds values that are not finite. Drop those shots first.")
        scores = slopes @ part
        scores += heights[:, None]
        if bends.any():
            scores -= bends @ (part[:, None] * part).reshape(-1, part.shape[1])
        labels[start : start + _CHUNK] = _first_largest(scores)
    return labels.reshape(shots.shape)


def counted_matrix(labels: Iterable[IntArray], levels: int) -> FloatArray:
    """``M[i, j]``: the share of the shots of prepared state ``j`` that have the label ``i``."""
    return np.column_stack([np.bincount(read, minlength=levels) / len(read) for read in labels])


def _first_largest(scores: FloatArray) -> IntArray:
    """``argmax(axis=0)``, several times faster for a few long rows."""
    top = scores.max(axis=0)
    behind = scores[0] < top
    index = behind.astype(np.int16)
    for row in scores[1:-1]:
        behind &= row < top
        index += behind
    return np.asarray(index, dtype=np.int64)


def check_rule(rule: str) -> None:
    """Raise ``ValueError`` for anything but a :data:`Rule`."""
    if rule not in ("likelihood", "distance"):
        raise ValueError(f'rule must be "likelihood" or "distance"; got {rule!r}.')


def _checked(
    centers: ArrayLike, sigma: ArrayLike | None, covariance: ArrayLike | None, rule: str
) -> tuple[ComplexArray, FloatArray]:
    """The centres, and a covariance for each."""
    points = np.asarray(centers, dtype=complex)
    check_rule(rule)
    if points.ndim == 0 or points.shape[-1] == 0 or not np.isfinite(points).all():
        raise ValueError("centers must be finite complex numbers, of shape (..., levels).")
    if covariance is not None:
        return points, checked_covariance(covariance, points.shape)
    if sigma is None:
        raise ValueError("Give the clouds' width as sigma, or their covariance.")
    widths = np.asarray(sigma, dtype=float)
    if not (np.isfinite(widths) & (widths > 0)).all():
        raise ValueError("sigma must be positive and finite.")
    full = widths.reshape(widths.shape + (1,) * (points.ndim - widths.ndim))
    lengths: Iterable[tuple[int, int]] = zip(full.shape, points.shape, strict=False)
    if widths.ndim not in (0, points.ndim - 1, points.ndim) or any(
        given not in (1, wanted) for given, wanted in lengths
    ):
        raise ValueError(
            f"For centers of shape {points.shape}, sigma must be a number, or have the shape "
            f"{points.shape[:-1]} for one width per frequency, or "
            f"{(1,) * (points.ndim - 1) + points.shape[-1:]} or {points.shape} for one per level; "
            f"got {widths.shape}."
        )
    return points, isotropic(np.broadcast_to(full, points.shape) ** 2)
