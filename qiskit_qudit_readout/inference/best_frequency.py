"""The frequency at which the clouds overlap least, from a noisy sweep.

What is smoothed is the distance between each pair of clouds, in widths. Distances do not see an
offset, a cable delay or the phase of a demodulation frame; their noise is known; and they stay
smooth where the error itself has sharp valleys and spans many decades.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp

from .._arrays import ComplexArray, FloatArray
from .assignment import assignment_matrix, level_errors
from .cloud_checks import LEAST_DISTANCE
from .clouds import Clouds
from .smoothing import SmoothCurves

_FEWEST_TO_SMOOTH = 5
_ROUNDING = 0.5  # widths; rounds off the corner that a distance has at zero
_AS_GOOD = 0.02  # errors that differ by less than this share are not worth telling apart
_SURE = 3.0  # standard deviations
_GRID = 2001


@dataclass(frozen=True, eq=False)
class FrequencyChoice:
    """What a sweep says of the best frequency.

    Attributes:
        index: The best of the measured frequencies.
        std: How far from it the true optimum may lie, as a root mean square, in Hz.
        errors: The smoothed overlap error, by (frequency, level).
        falling: -1 or 1 if the error still falls at the lower or upper end of the sweep; else 0.
        next_frequencies: Those most worth measuring next: dense wherever the optimum may be, or
            beyond the end at which the error falls, or beyond both if all the clouds coincide.
    """

    index: int
    std: float
    errors: FloatArray
    falling: int
    next_frequencies: FloatArray


def choose_frequency(
    frequencies: FloatArray, clouds: Clouds, shots: FloatArray, *, next_points: int = 40
) -> FrequencyChoice:
    """Choose among sorted, distinct ``frequencies``, with ``shots`` by (frequency, state)."""
    sigma = np.asarray(clouds.sigma)
    i, k = np.triu_indices(clouds.centers.shape[1], 1)
    gaps = np.abs(clouds.centers[:, i] - clouds.centers[:, k])
    # A centre is known to sigma / sqrt(shots), and less well where its state is mixed.
    noise = np.sqrt(2 * np.mean(1 / shots / np.diag(clouds.weights).clip(0.3) ** 2, axis=1))
    if len(frequencies) < _FEWEST_TO_SMOOTH:
        return _choose_as_measured(frequencies, gaps / sigma[:, None], noise, next_points)

    widths = SmoothCurves.fit(frequencies, np.log(sigma)[:, None], 0.5 / shots.sum(axis=1) ** 0.5)
    rounded = np.hypot(gaps / np.exp(widths.mean(frequencies)), _ROUNDING)
    curves = SmoothCurves.fit(frequencies, rounded, noise)

    # Even in the index, the grid is finest where the sweep is; it holds every measured point.
    steps = max(1, _GRID // len(frequencies))
    places = np.arange((len(frequencies) - 1) * steps + 1) / steps
    grid = np.interp(places, np.arange(len(frequencies)), frequencies)
    distances, spread = _sharpened(curves.mean(grid)), curves.std(grid)
    errors = _errors(distances[::steps])
    excess = np.interp(grid, frequencies, _excess(distances[::steps], errors))
    curve = _log_bound(distances) - excess
    scatter = _log_bound_slope(distances) * spread
    index = int(curve[::steps].argmin())
    falling = _falling(curve[::steps], scatter[::steps])

    possible = curve - _SURE * scatter <= (curve + _SURE * scatter).min() + _AS_GOOD
    tried = np.flatnonzero(possible)[:: 1 + possible.sum() // 150]
    draws = _log_bound(_sharpened(curves.samples(grid[tried], 100))) - excess[tried]
    misses = grid[tried][draws.argmin(axis=1)] - frequencies[index]
    cells = np.gradient(grid)
    std = float(np.sqrt(np.mean(misses**2) + cells[index * steps] ** 2 / 12))
    if falling:
        following = _beyond(frequencies, falling, next_points)
    elif distances.max() < LEAST_DISTANCE:
        below = _beyond(frequencies, -1, next_points // 2)
        following = np.append(below, _beyond(frequencies, 1, next_points - len(below)))
    else:
        following = _evenly(grid[possible], cells[possible], next_points)
    return FrequencyChoice(index, std, errors, falling, following)


def _choose_as_measured(
    frequencies: FloatArray, distances: FloatArray, noise: FloatArray, next_points: int
) -> FrequencyChoice:
    """The choice among too few frequencies to smooth."""
    errors = _errors(distances)
    if len(frequencies) == 1:
        return FrequencyChoice(0, 0.0, errors, 0, np.empty(0))
    curve = _log_bound(distances) - _excess(distances, errors)
    index = int(curve.argmin())
    # Of two frequencies one is always at an end, and all that is asked is which is better.
    falling = _falling(curve, _log_bound_slope(distances) * noise) if len(curve) > 2 else 0
    low, high = frequencies[max(index - 1, 0) : index + 2][[0, -1]]
    following = np.linspace(low, high, next_points + 2)[1:-1]
    if falling:
        following = _beyond(frequencies, falling, next_points)
    return FrequencyChoice(index, float(high - low) / 12**0.5, errors, falling, following)


def _sharpened(rounded: FloatArray) -> FloatArray:
    return np.asarray(np.sqrt(np.maximum(rounded, _ROUNDING) ** 2 - _ROUNDING**2))


def _errors(distances: FloatArray) -> FloatArray:
    return level_errors(assignment_matrix(_layout(distances), 1.0))


def _layout(distances: FloatArray) -> ComplexArray:
    """Points in the plane with these distances (classical multidimensional scaling)."""
    levels = round((1 + (1 + 8 * distances.shape[1]) ** 0.5) / 2)
    i, k = np.triu_indices(levels, 1)
    squares = np.zeros((len(distances), levels, levels))
    squares[:, i, k] = squares[:, k, i] = distances**2
    centering = np.eye(levels) - 1 / levels
    values, vectors = np.linalg.eigh(-centering @ squares @ centering / 2)
    return np.asarray((vectors[..., -2:] * np.sqrt(values[:, None, -2:].clip(0))) @ [1j, 1])


def _log_bound(distances: FloatArray) -> FloatArray:
    """The log of the sum of the pairs' errors: cheap, and finite however small the error is."""
    return np.asarray(logsumexp(log_ndtr(-distances / 2), axis=-1))


def _log_bound_slope(distances: FloatArray) -> FloatArray:
    """How far that bound moves for unit noise on each distance."""
    log_slopes = -(distances**2) / 8 - np.log(8 * np.pi) / 2 - _log_bound(distances)[:, None]
    return np.asarray(np.linalg.norm(np.exp(log_slopes), axis=1))


def _excess(distances: FloatArray, errors: FloatArray) -> FloatArray:
    """The log of that bound over the exact one. It varies slowly, and is 0 for tiny errors."""
    exact = errors.sum(axis=1) / 2
    return np.where(exact > 1e-30, _log_bound(distances) - np.log(exact.clip(1e-30)), 0.0)


def _falling(curve: FloatArray, scatter: FloatArray) -> int:
    """The end, if any, that is as good as the best point and clearly better than just inside."""
    inward = max(1, len(curve) // 8)
    best = curve.argmin()
    for side, end, inside in ((-1, 0, inward), (1, -1, -1 - inward)):
        lowest = curve[end] - curve[best] <= np.hypot(scatter[end], scatter[best])
        doubt = _SURE * np.hypot(scatter[end], scatter[inside])
        if lowest and curve[inside] - curve[end] > doubt:
            return side
    return 0


def _beyond(frequencies: FloatArray, side: int, count: int) -> FloatArray:
    """Three quarters of the sweep's span more, on one side."""
    reach = 0.75 * np.ptp(frequencies) * np.arange(1, count + 1) / count
    return np.asarray(frequencies[-1] + reach if side > 0 else frequencies[0] - reach[::-1])


def _evenly(middles: FloatArray, widths: FloatArray, count: int) -> FloatArray:
    """Points at even steps through a set of cells, skipping the gaps between them."""
    ends = np.cumsum(widths)
    walked = (np.arange(count) + 0.5) / count * ends[-1]
    cell = np.searchsorted(ends, walked)
    return np.sort(middles[cell] + widths[cell] / 2 - (ends[cell] - walked))
