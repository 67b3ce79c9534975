"""The frequency at which the clouds overlap least, from a noisy sweep.

What is smoothed is the distance between each pair of clouds, in widths. Distances do not see an
offset, a cable delay or the phase of a demodulation frame; their noise is known; and they stay
smooth where the error itself has sharp valleys and spans many decades. Where the clouds are
not the Gaussians that this assumes, the counted errors have the last word.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, log_ndtr, logsumexp

from ..._arrays import ComplexArray, FloatArray
from ..assignment import assignment_matrix, level_errors, overlap_matrices
from .checks import LEAST_DISTANCE
from .model import Clouds
from .smoothing import SmoothCurves

_FEWEST_TO_SMOOTH = 5
_ROUNDING = 0.5  # widths; rounds off the corner that a distance has at zero
_AS_GOOD = 0.02  # errors that differ by less than this share are not worth telling apart
_SURE = 3.0  # standard deviations
_GRID = 2001
_RAYS = 64  # for clouds of unequal noise, whose errors are then good to a few percent
_MISFIT_CHANCE = 1e-3  # that counts which follow the model are taken to differ from it
_COUNTS_SURE = 2.5  # standard deviations by which the counts must prefer another frequency
_COUNTS_GAIN = 0.1  # and the share of the error that it must save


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
        by_counts: Whether the counted errors overruled the overlap of the fitted clouds.
    """

    index: int
    std: float
    errors: FloatArray
    falling: int
    next_frequencies: FloatArray
    by_counts: bool = False


def choose_frequency(
    frequencies: FloatArray,
    clouds: Clouds,
    counted: FloatArray,
    shots: FloatArray,
    *,
    next_points: int = 40,
) -> FrequencyChoice:
    """Choose among sorted, distinct ``frequencies``.

    ``counted`` holds the counted assignment matrix of each, and ``shots`` their numbers by state.
    """
    choice = _choose_by_overlap(frequencies, clouds, shots, next_points)
    if len(frequencies) == 1:
        return choice
    # In this measure the noise of a counted error is the same whatever its size.
    angles, noise = _angles(counted), shots.sum(axis=1) ** -0.5
    if clouds.shape == "round":
        modelled = overlap_matrices(clouds.centers, clouds.covariances(), rays=_RAYS)
        misses = (angles - _angles(modelled @ clouds.weights)) / noise
        if chdtrc(len(misses), misses @ misses) > _MISFIT_CHANCE and misses[choice.index] < _SURE:
            return choice
    if len(frequencies) >= _FEWEST_TO_SMOOTH:
        curve = SmoothCurves.fit(frequencies, angles[:, None], noise)
        angles, noise = curve.mean(frequencies)[:, 0], curve.std(frequencies)
    best = int(angles.argmin())
    gain, rates = angles[choice.index] - angles[best], np.sin(angles.clip(0) / 2) ** 2
    if gain < _COUNTS_SURE * np.hypot(noise[best], noise[choice.index]) or (
        rates[best] > (1 - _COUNTS_GAIN) * rates[choice.index]
    ):
        return choice
    falling = _falling(angles, noise) if len(angles) > 2 else 0
    possible, cells = angles - _SURE * noise <= angles[best] + noise[best], np.gradient(frequencies)
    following = _evenly(frequencies[possible], cells[possible], next_points)
    misses = frequencies[possible] - frequencies[best]
    return replace(
        choice,
        index=best,
        std=float(np.sqrt(np.mean(misses**2) + cells[best] ** 2 / 12)),
        falling=falling,
        next_frequencies=_beyond(frequencies, falling, next_points) if falling else following,
        by_counts=True,
    )


def _angles(matrices: FloatArray) -> FloatArray:
    return np.asarray(2 * np.arcsin(np.sqrt(level_errors(matrices).mean(axis=1).clip(0, 1))))


def _choose_by_overlap(
    frequencies: FloatArray, clouds: Clouds, shots: FloatArray, next_points: int
) -> FrequencyChoice:
    i, k = np.triu_indices(clouds.centers.shape[1], 1)
    gaps = clouds.distances()[:, i, k]
    # A centre is known to sigma / sqrt(shots), and less well where its state is mixed.
    noise = np.sqrt(2 * np.mean(1 / shots / np.diag(clouds.weights).clip(0.3) ** 2, axis=1))
    if len(frequencies) < _FEWEST_TO_SMOOTH:
        return _choose_as_measured(frequencies, gaps, noise, next_points)

    if clouds.shape == "round":
        sigma = np.log(clouds.sigma)[:, None]
        widths = SmoothCurves.fit(frequencies, sigma, 0.5 / shots.sum(axis=1) ** 0.5)
        gaps, bend = gaps * np.exp(sigma - widths.mean(frequencies)), 1e-6
    else:
        # The noise of the covariance adds a share of each distance, which asinh evens out.
        bend = 0.5 / np.sqrt(shots.shape[1] if clouds.shape == "shared" else 2)
    curves = SmoothCurves.fit(
        frequencies, np.arcsinh(bend * np.hypot(gaps, _ROUNDING)) / bend, noise
    )

    def sharpened(smoothed: FloatArray) -> FloatArray:
        rounded = np.sinh(bend * smoothed) / bend
        return np.asarray(np.sqrt(np.maximum(rounded, _ROUNDING) ** 2 - _ROUNDING**2))

    # Even in the index, the grid is finest where the sweep is; it holds every measured point.
    steps = max(1, _GRID // len(frequencies))
    places = np.arange((len(frequencies) - 1) * steps + 1) / steps
    grid = np.interp(places, np.arange(len(frequencies)), frequencies)
    distances, spread = sharpened(curves.mean(grid)), curves.std(grid)
    spread = spread * np.hypot(1, bend * distances.min(axis=1))
    errors = _errors(distances[::steps])
    excess = np.interp(grid, frequencies, _excess(distances[::steps], errors))
    curve = _log_bound(distances) - excess
    scatter = _log_bound_slope(distances) * spread
    index = int(curve[::steps].argmin())
    falling = _falling(curve[::steps], scatter[::steps])

    possible = curve - _SURE * scatter <= (curve + _SURE * scatter).min() + _AS_GOOD
    tried = np.flatnonzero(possible)[:: 1 + possible.sum() // 150]
    draws = _log_bound(sharpened(curves.samples(grid[tried], 100))) - excess[tried]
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
