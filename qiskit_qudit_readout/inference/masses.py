"""How much of each Gaussian cloud lies in the region of each level (the paper's Appendix E)."""

import numpy as np
from scipy.special import ndtr, owens_t

from .._arrays import ComplexArray, FloatArray
from .gaussians import log_volume, vectors, whitener

_LAGUERRE = np.polynomial.laguerre.laggauss(14)
_FARTHEST = 40.0  # widths, beyond which a Gaussian's mass is zero in floating point


def voronoi_masses(points: ComplexArray, widths: FloatArray) -> FloatArray:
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


def ray_masses(
    points: ComplexArray, covariance: FloatArray, assumed: FloatArray, rays: int
) -> FloatArray:
    """The matrix of one frequency, if each shot is read as the cloud that is densest there.

    The clouds have ``covariance``, and the reader takes them to have ``assumed``. The mass is exact
    along each of ``rays`` rays from a centre, and summed over their angle.
    """
    levels = len(points)
    directions = vectors(np.exp(2j * np.pi * (np.arange(rays) + 0.5) / rays))
    whiten = whitener(assumed)
    i, k = np.triu_indices(levels, 1)
    matrix = np.empty((levels, levels))
    for j, root in enumerate(np.linalg.cholesky(covariance)):
        # At radius r, in widths of cloud j, minus twice a cloud's log density is a r^2 + b r + c.
        offset = whiten @ vectors(points[j] - points)[..., None]
        steps = whiten @ root @ directions.T
        a, b = (steps**2).sum(axis=1).T, 2 * (steps * offset).sum(axis=1).T
        c = (offset**2).sum(axis=(1, 2)) + 2 * log_volume(whiten)
        da, db, dc = a[:, i] - a[:, k], b[:, i] - b[:, k], c[i] - c[k]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            q = -(db + np.copysign(np.sqrt(db**2 - 4 * da * dc), db)) / 2
            roots = np.hstack([q / da, dc / q, np.broadcast_to([0.0, _FARTHEST], (rays, 2))])
        radii = np.sort(np.clip(np.nan_to_num(roots), 0, _FARTHEST), axis=1)
        middle = (radii[:, 1:, None] + radii[:, :-1, None]) / 2
        winner = ((a[:, None] * middle + b[:, None]) * middle + c).argmin(axis=2)
        masses = -np.diff(np.exp(-(radii**2) / 2), axis=1) / rays
        matrix[:, j] = np.bincount(winner.ravel(), masses.ravel(), minlength=levels)
    same = (points[:, None] == points) & (assumed[:, None] == assumed).all(axis=(2, 3))
    return np.asarray(same / same.sum(axis=1, keepdims=True) @ matrix)
