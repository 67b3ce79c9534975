"""The decays of randomized benchmarking, with error bars from the scatter between sequences."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from .._arrays import FloatArray
from .verdict import chance_of_gain

# Populations that are corrected for the readout are taken to be right to about this. It holds the
# end of a decay near its ideal value while the sequences are too short to show that end.
_READOUT_ERROR = 0.015
# The population outside the qudit settles no faster than about this much per Clifford.
_FASTEST_SETTLING = 0.1
# A prior this wide says nothing, but gives a parameter that the data leaves open a huge error bar.
_UNKNOWN = 100.0

Model = Callable[[FloatArray, FloatArray], FloatArray]


class Measured(NamedTuple):
    """A quantity that was measured after each sequence.

    Attributes:
        values: One per sequence.
        variances: Their variances from shot noise.
        shifts: How one standard error in the calibration of each level's readout would move them,
            of shape ``(sequence, level)``.
    """

    values: FloatArray
    variances: FloatArray
    shifts: FloatArray


@dataclass(frozen=True, eq=False)
class Decay:
    """A curve through the mean of the sequences of each length.

    Attributes:
        lengths: The distinct numbers of Cliffords.
        means: The mean at each.
        errors: Its standard error.
        model: Gives the curve for parameter values and lengths.
        values: The fitted parameters, of which the first is the loss per Clifford.
        covariance: Their covariance.
    """

    lengths: FloatArray
    means: FloatArray
    errors: FloatArray
    model: Model
    values: FloatArray
    covariance: FloatArray

    def __call__(self, lengths: FloatArray) -> FloatArray:
        """The fitted curve."""
        return self.model(self.values, lengths)

    @property
    def rate(self) -> tuple[float, float]:
        """The loss per Clifford, and its standard error."""
        return float(self.values[0]), float(np.sqrt(self.covariance[0, 0]))

    @property
    def chi2(self) -> float:
        """The sum of the squared residuals, in standard errors."""
        return float(np.sum(((self.means - self(self.lengths)) / self.errors) ** 2))

    @property
    def misfit(self) -> float:
        """The root mean square of what lies over two standard errors from the curve."""
        beyond = np.abs(self.means - self(self.lengths)) - 2 * self.errors
        return float(np.sqrt(np.mean(np.maximum(beyond, 0) ** 2)))

    @property
    def chance(self) -> float:
        """The chance that means which are all equal to the curve's end would fit as well."""
        flat = float(np.sum(((self.means - self.values[2]) / self.errors) ** 2))
        return chance_of_gain(flat - self.chi2, 2, 30 * len(self.lengths))


def fit_survival(lengths: FloatArray, signal: Measured) -> Decay:
    """Fit ``A (1 - rate)^m + B`` to a signal that ideally falls to 0.

    Args:
        lengths: The number of Cliffords in each sequence.
        signal: What each sequence gave.
    """
    starts = [[rate, max(signal.values.max(), 0.1), 0.0] for rate in np.geomspace(1e-5, 0.7, 40)]
    priors = [_UNKNOWN, _UNKNOWN, _READOUT_ERROR]
    return _fit(_survival, lengths, signal, starts, priors, [-0.1, 0.0, -np.inf])


def fit_leakage(lengths: FloatArray, signal: Measured) -> Decay:
    """Fit the population outside the qudit, which gains ``rate`` and loses a share per Clifford.

    The arguments are those of :func:`fit_survival`.
    """
    slopes = np.append(0.0, np.geomspace(1e-5, 0.3, 20))
    starts = [[slope, seepage, 0.0] for slope in slopes for seepage in (1e-4, 3e-3, 3e-2)]
    priors = [_UNKNOWN, _FASTEST_SETTLING, _READOUT_ERROR]
    return _fit(_leakage, lengths, signal, starts, priors, [-0.1, 0.0, -np.inf])


def _survival(values: FloatArray, lengths: FloatArray) -> FloatArray:
    rate, height, end = values
    return np.asarray(height * (1 - rate) ** lengths + end)


def _leakage(values: FloatArray, lengths: FloatArray) -> FloatArray:
    rate, seepage, start = values
    settling = min(abs(rate) + seepage, 0.999) or 1e-12
    rise = -np.expm1(lengths * np.log1p(-settling))
    return np.asarray(start + (rate / settling - start) * rise)


def _fit(
    model: Model,
    lengths: FloatArray,
    signal: Measured,
    starts: list[list[float]],
    priors: list[float],
    lowest: list[float],
) -> Decay:
    """Fit with Gaussian priors about 0, of the standard deviations ``priors``."""
    distinct, own, sizes = np.unique(lengths, return_inverse=True, return_counts=True)
    averaging = (own == np.arange(len(distinct))[:, None]) / sizes[:, None]
    means, shot, shifts = (averaging @ part for part in signal)
    scatter = np.bincount(own, (signal.values - means[own]) ** 2) / np.maximum(sizes - 1, 1)
    variances = np.maximum(scatter, shot) / sizes
    # A length that scattered little by chance must not rule the fit, so its weight is smoothed.
    smooth = np.convolve(np.pad(variances, 1, mode="edge"), [0.3, 0.4, 0.3], mode="valid")

    def residuals(values: FloatArray) -> FloatArray:
        return np.append((model(values, distinct) - means) / np.sqrt(smooth), values / priors)

    start = min(map(np.array, starts), key=lambda values: float(np.sum(residuals(values) ** 2)))
    fit = least_squares(residuals, start, bounds=(lowest, [0.999, 2.0, np.inf]), x_scale="jac")
    influence = np.linalg.pinv(np.asarray(fit.jac, dtype=float))
    covariance = influence * np.append(variances / smooth, np.ones(3)) @ influence.T
    moved = influence[:, : len(distinct)] / np.sqrt(smooth) @ shifts
    covariance += moved @ moved.T
    return Decay(distinct, means, np.sqrt(variances), model, fit.x, covariance)
