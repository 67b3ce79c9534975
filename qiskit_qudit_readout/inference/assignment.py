"""Which level a shot is read as, and how often that is wrong (Section III A and Appendix E)."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, owens_t

from .._arrays import ComplexArray, FloatArray, IntArray

Rule = Literal["likelihood", "distance"]

_LAGUERRE = np.polynomial.laguerre.laggauss(14)
_RAYS = 8192
_CHUNK = 1 << 14  # shots that stay in the processor's cache


def assignment_matrix(
    centers: ArrayLike, sigma: ArrayLike, *, rule: Rule = "likelihood"
) -> FloatArray:
    """``M[..., i, j]``: the probability that a shot from Gaussian cloud ``j`` is read as ``i``.

    Any number and placing of centres will do; centres that coincide share their shots evenly.
    The matrix is exact, with tiny entries right in their own digits, unless the widths differ
    and the rule is ``"likelihood"``. That case is integrated numerically, to about 1e-5.

    Args:
        centers: The complex centres, of shape ``(..., levels)``.
        sigma: The SD of each quadrature. Its number of axes says what it is: none for one width;
            as many as ``centers[..., 0]`` for one a frequency; as many as ``centers`` for one a
            level. Axes of length 1 broadcast.
        rule: Read a shot as the cloud that is densest there (``"likelihood"``), or nearest
            (``"distance"``). For equal widths they are the same.

    Example:
        >>> assignment_matrix([0, 2], 1.0).round(4)
        array([[0.8413, 0.1587],
               [0.1587, 0.8413]])
    """
    points, widths = _checked(centers, sigma, rule)
    shape, levels = points.shape, points.shape[-1]
    points, widths = points.reshape(-1, levels), widths.reshape(-1, levels)
    unit = widths.min(axis=1, keepdims=True)
    # On a fine grid, centres either coincide or have a bisector that floats can hold.
    points = np.round((points - points[:, :1]) / unit * 2.0**44) / 2.0**44
    widths = widths / unit
    matrix = _voronoi_masses(points, widths)
    if rule == "likelihood":
        for row in np.flatnonzero(widths.max(axis=1) > 1):
            matrix[row] = _ray_masses(points[row], widths[row])
    return matrix.reshape(*shape, levels)


def level_errors(matrix: ArrayLike) -> FloatArray:
    """``xi_j = 1 - M[j, j]``, summed from the other entries so that tiny errors keep their digits.

    The paper's ``xi`` is the mean over the last axis.
    """
    entries = np.asarray(matrix, dtype=float)
    return np.asarray((entries * (1 - np.eye(entries.shape[-1]))).sum(axis=-2))


def classify(
    iq: ArrayLike, centers: ArrayLike, sigma: ArrayLike = 1.0, *, rule: Rule = "likelihood"
) -> IntArray:
    """The level of each shot, in the shape of ``iq``, for the clouds of one frequency."""
    points, widths = _checked(centers, sigma, rule)
    if points.ndim != 1:
        raise ValueError(f"centers must be those of one frequency; got shape {points.shape}.")
    shots = np.asarray(iq)
    flat = shots.reshape(-1)
    # The log density, less what all clouds share, is a x + b y + c + q (x^2 + y^2).
    precision = (widths.min() / widths) ** 2 if rule == "likelihood" else np.ones(len(points))
    origin = points.mean()
    points = points - origin
    slopes = np.column_stack([points.real, points.imag]) * precision[:, None]
    heights = widths.min() ** 2 * np.log(precision) - precision * np.abs(points) ** 2 / 2
    labels = np.empty(flat.size, dtype=np.int64)
    for start in range(0, flat.size, _CHUNK):
        part = np.subtract(flat[start : start + _CHUNK], origin, dtype=complex).view(float)
        if not np.isfinite(part).all():
            raise ValueError("iq holds values that are not finite. Drop those shots first.")
        scores = slopes @ part.reshape(-1, 2).T
        scores += heights[:, None]
        if precision.min() < 1:
            scores -= precision[:, None] / 2 * (part[::2] ** 2 + part[1::2] ** 2)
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


def _checked(centers: ArrayLike, sigma: ArrayLike, rule: str) -> tuple[ComplexArray, FloatArray]:
    """The centres, and a width for each."""
    points, widths = np.asarray(centers, dtype=complex), np.asarray(sigma, dtype=float)
    if rule not in ("likelihood", "distance"):
        raise ValueError(f'rule must be "likelihood" or "distance"; got {rule!r}.')
    if points.ndim == 0 or points.shape[-1] == 0 or not np.isfinite(points).all():
        raise ValueError("centers must be finite complex numbers, of shape (..., levels).")
    if not (np.isfinite(widths) & (widths > 0)).all():
        raise ValueError("sigma must be positive and finite.")
    full = widths.reshape(widths.shape + (1,) * (points.ndim - widths.ndim))
    lengths: Iterable[tuple[int, int]] = zip(full.shape, points.shape, strict=False)
    if widths.ndim not in (0, points.ndim - 1, points.ndim) or any(
        given not in (1, wanted) for given, wanted in lengths
    ):
        raise ValueError(
            f"For centers of shape {points.shape}, sigma must be a number, or have the shape "
            f"{points.shape[:-1]} for one width a frequency, or "
            f"{(1,) * (points.ndim - 1) + points.shape[-1:]} or {points.shape} for one a level; "
            f"got {widths.shape}."
        )
    return points, np.broadcast_to(full, points.shape)


def _voronoi_masses(points: ComplexArray, widths: FloatArray) -> FloatArray:
    """The mass of each cloud in each Voronoi cell, for arrays of shape ``(frequency, level)``.

    A cloud starts in its own cell. Each edge then passes all that lies behind it, as seen from
    the cloud's centre, from the cell on the near side to the cell on the far side.
    """
    levels = points.shape[1]
    same = points[:, :, None] == points[:, None, :]
    owner = same.argmax(axis=1) == np.arange(levels)  # the first of those that coincide
    i, k = np.triu_indices(levels, 1)
    real = owner[:, i] & owner[:, k]
    # Axes (frequency, pair, level), turned so that centre k lies to the right of centre i.
    turn = np.exp(-1j * np.angle(points[:, k] - points[:, i]))[..., None]
    from_i = (points[:, None, :] - points[:, i, None]) * turn
    from_k = (points[:, None, :] - points[:, k, None]) * turn
    across = (from_i.real + from_k.real) / 2
    along = np.where(np.abs(from_i) < np.abs(from_k), from_i.imag, from_k.imag)
    # Point t of the bisector is nearer to i and k than to a third centre if 2 t along <= power.
    power = from_i.real * from_k.real + from_i.imag * from_k.imag
    limit = power / np.where(along == 0, 1, 2 * along)
    low = np.where(along < 0, limit, -np.inf).max(axis=2)
    high = np.where(along > 0, limit, np.inf).min(axis=2)
    real &= (low < high) & ~((along == 0) & (power < 0)).any(axis=2)

    width = np.broadcast_to(widths[:, None, :], across.shape)[real]
    ends = [(end[real][:, None] - along[real]) / width for end in (low, high)]
    flow = np.zeros(across.shape)
    flow[real] = np.sign(across[real]) * _behind(np.abs(across[real]) / width, *ends)
    incidence = np.eye(levels)[:, i] - np.eye(levels)[:, k]
    cells = (same & owner[:, :, None]) + incidence @ flow
    return np.asarray(np.clip(same / same.sum(axis=2, keepdims=True) @ cells, 0, 1))


def _behind(h: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """The mass of a unit Gaussian behind the stretch ``low..high`` of a line at distance ``h``."""
    whole = ndtr(-h)
    first, second = _beyond(h, np.abs(low), whole), _beyond(h, np.abs(high), whole)
    return np.where((low < 0) & (high > 0), whole - first - second, np.abs(first - second))


def _beyond(h: FloatArray, t: FloatArray, whole: FloatArray) -> FloatArray:
    """The mass behind the stretch from ``t >= 0`` to infinity: ``T(h, inf) - T(h, t / h)``."""
    mass = np.zeros(h.shape)
    near, far = (t <= 3) & (h > 0), (t > 3) & (t < 40)
    mass[near] = whole[near] / 2 - owens_t(h[near], t[near] / h[near])
    # Further out that difference cancels. With r^2 = h^2 + t^2 it is also
    # h exp(-r^2 / 2) / 2 pi times the integral of exp(-s) / ((r^2 + 2 s) sqrt(t^2 + 2 s)).
    nodes, weights = _LAGUERRE
    h, t = h[far], t[far]
    reach = t**2 + 2 * nodes[:, None]
    integral = weights @ (1 / ((reach + h**2) * np.sqrt(reach)))
    mass[far] = h * np.exp(-(h**2 + t**2) / 2) / (2 * np.pi) * integral
    return mass


def _ray_masses(points: ComplexArray, widths: FloatArray) -> FloatArray:
    """The maximum-likelihood matrix of one frequency: exact along rays, summed over their angle."""
    levels = len(points)
    directions = np.exp(2j * np.pi * (np.arange(_RAYS) + 0.5) / _RAYS)[:, None]
    i, k = np.triu_indices(levels, 1)
    matrix = np.empty((levels, levels))
    for j in range(levels):
        # At radius r, in widths of cloud j, minus twice a cloud's log density is a r^2 + b r + c.
        offset = (points[j] - points) / widths
        a = (widths[j] / widths) ** 2
        b = 2 * np.sqrt(a) * (directions * offset.conj()).real
        c = np.abs(offset) ** 2 + 4 * np.log(widths)
        da, db, dc = a[i] - a[k], b[:, i] - b[:, k], c[i] - c[k]
        with np.errstate(divide="ignore", invalid="ignore"):
            q = -(db + np.copysign(np.sqrt(db**2 - 4 * da * dc), db)) / 2
            roots = np.hstack([q / da, dc / q, np.broadcast_to([0.0, 40.0], (_RAYS, 2))])
        radii = np.sort(np.clip(np.nan_to_num(roots), 0, 40), axis=1)
        middle = (radii[:, 1:] + radii[:, :-1]) / 2
        winner = ((a * middle[..., None] + b[:, None]) * middle[..., None] + c).argmin(axis=2)
        masses = -np.diff(np.exp(-(radii**2) / 2), axis=1) / _RAYS
        matrix[:, j] = np.bincount(winner.ravel(), masses.ravel(), minlength=levels)
    same = (points[:, None] == points) & (widths[:, None] == widths)
    return np.asarray(same / same.sum(axis=1, keepdims=True) @ matrix)
