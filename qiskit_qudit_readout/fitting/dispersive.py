"""Where a resonator's lines are, from the distances between the levels' signals.

Distances do not see an offset, a cable delay or the phase of the readout line. And their tails
place a resonance that is narrower than the steps of the sweep, or that lies outside it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import leastsq

from .._arrays import ComplexArray, FloatArray
from ..inference.assignment import assignment_matrix, level_errors

# Heat, decay and a sloping background change a distance by about this share of it.
_MODEL_ERROR = 0.1
# Starting values, in steps of the sweep: the spacing of the resonances, and their width.
_SPACINGS = np.geomspace(0.15, 40, 15)
_WIDTHS = np.geomspace(0.3, 30, 6)
_STARTS = 3


@dataclass(frozen=True, eq=False)
class Dispersion:
    """One Lorentzian per level, all of the same width.

    Attributes:
        resonances: The resonator's frequency with the qudit in each level, in Hz.
        kappa: Their full width, in Hz.
        diameter: That of the circle on which the signal moves, in widths of a cloud.
    """

    resonances: FloatArray
    kappa: float
    diameter: float

    def centers(self, frequencies: FloatArray) -> ComplexArray:
        """The clouds' centres by (frequency, level), in widths of a cloud."""
        detunings = self.resonances - frequencies[:, None]
        return np.asarray(self.diameter / (1 - 2j * detunings / self.kappa))

    def best_frequency(self) -> float:
        """The frequency at which round clouds would overlap least."""
        near = (self.resonances[:, None] + self.kappa * np.linspace(-1, 1, 21)).ravel()
        grid = np.append(near, np.linspace(near.min(), near.max(), 80))
        errors = level_errors(assignment_matrix(self.centers(grid), 1.0)).mean(axis=1)
        return float(grid[errors.argmin()])


def fit_dispersion(frequencies: FloatArray, centers: ComplexArray, error: FloatArray) -> Dispersion:
    """Fit the distances between ``centers``, which are by (frequency, level) and in widths.

    ``frequencies`` are sorted, and ``error`` is the standard error of a centre at each.
    """
    levels = centers.shape[1]
    i, k = np.triu_indices(levels, 1)
    distances = np.abs(centers[:, i] - centers[:, k])
    noise = 2**0.5 * error[:, None]
    weights = 1 / np.hypot(noise, _MODEL_ERROR * distances)
    step, origin = float(np.median(np.diff(frequencies))), frequencies.mean()
    x = (frequencies - origin) / step

    def shapes(places: FloatArray, width: FloatArray) -> FloatArray:
        field = 1 / (1 - 2j * (places[..., None, :] - x[:, None]) / width[..., None, None])
        return np.asarray(np.abs(field[..., i] - field[..., k]))

    def misses(model: FloatArray) -> FloatArray:
        # Noise adds to a distance, which cannot be negative.
        return np.asarray(np.arcsinh((np.hypot(model, 1.25 * noise) - distances) * weights / 2))

    def residuals(values: FloatArray) -> FloatArray:
        width, diameter = np.exp(values[-2:].clip(-5, 9))
        return misses(diameter * shapes(values[:-2], np.asarray(width))).ravel()

    places, widths = _starts(x, centers)
    trials = shapes(places, widths)
    # Unweighted, so that the few points on a narrow resonance set the size, and not the noise.
    sizes = np.sum(trials * distances, axis=(1, 2)) / np.sum(trials**2, axis=(1, 2))
    costs = np.sum(misses(sizes[:, None, None] * trials) ** 2, axis=(1, 2))
    fits = [
        leastsq(
            residuals,
            [*places[index], np.log(widths[index]), np.log(sizes[index] + 1e-9)],
            full_output=True,
            ftol=1e-3,
            maxfev=200,
            factor=1.0,
            epsfcn=1e-8,
        )[0]
        for index in costs.argsort()[:_STARTS]
    ]
    best = min(fits, key=lambda values: float(np.sum(residuals(values) ** 2)))
    width, diameter = np.exp(best[-2:].clip(-5, 9))
    return Dispersion(origin + step * best[:-2], float(step * width), float(diameter))


def _starts(x: FloatArray, centers: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """Evenly spaced resonances around the greatest contrast, and each level's own peak."""
    levels = centers.shape[1]
    apart = np.sort(np.abs(centers[:, :, None] - centers[:, None, :]), axis=2)
    peak = x[apart.sum(axis=(1, 2)).argmax()] + 0.1
    ladders = [
        peak - spacing * (np.arange(levels) - anchor)
        for spacing in _SPACINGS
        for anchor in np.arange(2 * levels - 1) / 2
    ]
    places = np.array([*ladders, x[apart[:, :, 1].argmax(axis=0)] - 0.1 * np.arange(levels) + 0.2])
    return np.repeat(places, len(_WIDTHS), axis=0), np.tile(_WIDTHS, len(places))
