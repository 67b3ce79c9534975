"""The density of each cloud in the IQ plane, and the Fisher information that follows from it."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import ComplexArray, FloatArray
from ..gaussians import checked_covariance, complexes, offsets, rms_width, vectors
from ..populations.evidence import stochastic
from ..populations.heat import Heat, Preparations

if TYPE_CHECKING:
    from .model import Clouds

_BLOCK = 16  # frequencies whose nodes fit the processor's cache


def _trapezoid(step: float, reach: float) -> tuple[FloatArray, FloatArray]:
    """Nodes and masses of a unit Gaussian. For smooth integrands they converge exponentially."""
    grid = (step * (np.arange(-8, 9)[:, None] + 1j * np.arange(-8, 9))).ravel()
    nodes = grid[np.abs(grid) < reach]
    masses = np.exp(-(np.abs(nodes) ** 2) / 2)
    return vectors(nodes), masses / masses.sum()


_FINE, _COARSE = _trapezoid(0.6, 4.9), _trapezoid(1.0, 3.7)


def seen_from(clouds: "Clouds", iq: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """Each shot's offset in widths, ``(..., cloud, 2, shot)``, and its log density in each cloud.

    A cloud of the mean size has the density 1 at its centre.
    """
    noise = clouds.covariances()
    away = offsets(iq, clouds.centers, noise)
    volumes = np.linalg.slogdet(noise)[1] / 2
    volumes -= volumes.mean(axis=-1, keepdims=True)
    return away, -(away**2).sum(axis=-2) / 2 - volumes[..., None]


def relative_densities(clouds: "Clouds", iq: ComplexArray) -> FloatArray:
    """Each cloud's density relative to the largest: ``(..., shot)`` gains a last axis."""
    return _relative(seen_from(clouds, iq)[1]).swapaxes(-1, -2)


def _relative(logs: FloatArray) -> FloatArray:
    return np.asarray(np.exp(np.maximum(logs - logs.max(axis=-2, keepdims=True), -200)))


def _placed(clouds: "Clouds", nodes: FloatArray) -> ComplexArray:
    """The nodes of a unit Gaussian in every cloud, by (frequency, cloud and node)."""
    spread = complexes(nodes @ np.linalg.cholesky(clouds.covariances()).swapaxes(-1, -2))
    return (clouds.centers[..., None] + spread).reshape(*clouds.centers.shape[:-1], -1)


def expected_shots(clouds: "Clouds", populations: FloatArray) -> tuple[FloatArray, FloatArray]:
    """:func:`relative_densities` at quadrature nodes, and the share of the shots that each has."""
    nodes = _placed(clouds, _FINE[0])
    filling = np.broadcast_to(clouds.weights @ populations, clouds.centers.shape)
    return relative_densities(clouds, nodes), (filling[..., None] * _FINE[1]).reshape(nodes.shape)


def information(clouds: "Clouds", populations: FloatArray) -> FloatArray:
    """The Fisher information of one shot, ``integral f_j f_k / f_p``: ``(..., j, k)``."""
    if clouds.centers.ndim == 2 and len(clouds.centers) > _BLOCK:
        blocks = [slice(first, first + _BLOCK) for first in range(0, len(clouds.centers), _BLOCK)]
        return np.concatenate([information(clouds.at(block), populations) for block in blocks])
    densities, masses = expected_shots(clouds, populations)
    rows = densities @ clouds.weights
    scores = rows * (np.sqrt(masses) / (rows @ populations))[..., None]
    return scores.swapaxes(-1, -2) @ scores


def calibration_errors(clouds: "Clouds", shots: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """What a fit to ``shots`` by (..., state) leaves unknown, from its Fisher information.

    Returns:
        At each frequency, the covariance of the clouds' places: each centre's two coordinates in
        its own widths, and last the logarithm of the common width. Then the SD of the weights,
        which the frequencies share, by (cloud, state); that of a state's largest weight is 0.
    """
    count, states = clouds.weights.shape
    shots = np.atleast_2d(np.asarray(shots, dtype=float))
    # A weight of exactly zero would seem to be known exactly.
    weights = np.maximum(clouds.weights, 1 / shots.sum(axis=0))
    away, logs = seen_from(clouds, _placed(clouds, _COARSE[0]))
    away, densities = away.reshape(len(shots), count, 2, -1), _relative(logs)
    densities = densities.reshape(len(shots), count, -1)
    size = 2 * count + 1
    fisher = np.zeros((len(shots), size + weights.size, size + weights.size))
    for state, shares in enumerate(weights.T):
        ratios = densities / (shares @ densities)[:, None]
        owned = ratios * shares[:, None]
        shifts = (owned[:, :, None] * away).reshape(len(shots), size - 1, -1)
        width = (owned * ((away**2).sum(axis=2) - 2)).sum(axis=1, keepdims=True)
        scores = np.concatenate([shifts, width, ratios - ratios[:, [shares.argmax()]]], axis=1)
        masses = shots[:, state, None, None] * np.outer(shares, _COARSE[1]).ravel()
        own = np.append(np.arange(size), size + state + states * np.arange(count))
        fisher[:, own[:, None], own] += (scores * masses) @ scores.swapaxes(1, 2)
    # Nothing is unknown by more than a width, or by more than the whole of a state.
    places = np.linalg.inv(fisher[:, :size, :size] + np.eye(size))
    pulls = places @ fisher[:, :size, size:]
    left = (fisher[:, size:, size:] - fisher[:, size:, :size] @ pulls).sum(axis=0)
    shared = np.linalg.inv(left + np.eye(weights.size))
    std = np.sqrt(np.diag(shared)).reshape(count, states)
    std[weights.argmax(axis=0), np.arange(states)] = 0
    return places + pulls @ shared @ pulls.swapaxes(1, 2), std


def heat_of(clouds: "Clouds", shots: ArrayLike, gates: Preparations | None = None) -> Heat:
    """The heat in clouds that were fitted to ``shots`` by (..., state), prepared with ``gates``."""
    return Heat.of(clouds.weights[:, 0], calibration_errors(clouds, shots)[1][:, 0], gates)


def checked_parts(
    centers: ArrayLike,
    sigma: ArrayLike | None,
    weights: ArrayLike | None,
    covariance: ArrayLike | None,
) -> tuple[ComplexArray, FloatArray, FloatArray, FloatArray | None]:
    """A user's centres, widths, weights and covariance as arrays, if they make clouds."""
    points = np.array(centers, dtype=complex)
    if points.ndim not in (1, 2) or points.shape[-1] < 2 or not points.size:
        raise ValueError(
            "centers must have the shape (level,) or (frequency, level), with at least two "
            f"levels; got {points.shape}."
        )
    if not np.isfinite(points).all():
        raise ValueError("centers must be finite. Leave out frequencies where the fit failed.")
    noise = None if covariance is None else checked_covariance(covariance, points.shape).copy()
    if sigma is None and noise is not None:
        sigma = rms_width(noise.mean(axis=-3))
    widths = np.array(sigma, dtype=float)
    if not np.all(np.isfinite(widths) & (widths > 0)):
        raise ValueError("sigma must be positive and finite, unless there is a covariance.")
    if widths.shape not in ((), points.shape[:-1], points.shape):
        raise ValueError(
            f"sigma must be one number, one per frequency, or one per centre {points.shape}; "
            f"got shape {widths.shape}."
        )
    levels = points.shape[-1]
    shares = np.eye(levels) if weights is None else np.asarray(weights, dtype=float)
    if shares.shape == (1, levels, levels):
        shares = shares[0]
    if shares.shape not in ((levels, levels), (*points.shape, levels)):
        raise ValueError(
            f"weights must have the shape ({levels}, {levels}), as (cloud, level), or hold one "
            f"such matrix per frequency; got {shares.shape}."
        )
    return points, widths, stochastic(shares, "weights"), noise
