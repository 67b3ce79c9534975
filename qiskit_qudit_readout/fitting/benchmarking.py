"""The decays of randomized benchmarking, with error bars from the scatter between sequences."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from .._arrays import FloatArray
from .parameters import UNCONSTRAINED, Constraints, Parameter
from .verdict import chance_of_gain

# Populations that are corrected for the readout are taken to be right to about this. It holds the
# end of a decay near its ideal value while the sequences are too short to show that end.
_READOUT_ERROR = 0.015
# What they are usually off by, beside the shot noise of the readout's calibration: the errors of
# the pulses that prepared its levels, and the decay during the last Clifford.
_PREPARATION_ERROR = 0.003
# The population outside the qudit settles no faster than about this much per Clifford.
_FASTEST_SETTLING = 0.1
# A prior this wide says nothing, but gives a parameter that the data leaves open a huge error bar.
_UNKNOWN = 100.0

#: The parameters of the survival ``a alpha^m + b``.
SURVIVAL = ("alpha", "a", "b")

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
        values: The fitted parameters, of which the first is the one that is wanted.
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
    def first(self) -> tuple[float, float]:
        """The first parameter, and its standard error."""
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


def fit_survival(
    lengths: FloatArray, signal: Measured, constraints: Constraints = UNCONSTRAINED
) -> Decay:
    """Fit ``a alpha^m + b`` to a signal that ideally falls to 0.

    Args:
        lengths: The number of Cliffords in each sequence.
        signal: What each sequence gave.
        constraints: The user's starts, bounds and fixed values.
    """
    parameters = {
        "alpha": Parameter(0.99, _UNKNOWN, 1e-3, 1.1),
        "a": Parameter(max(signal.values.max(), 0.1), _UNKNOWN, 0.0, 2.0),
        "b": Parameter(0.0, _READOUT_ERROR),
    }
    searched = [{"alpha": 1 - rate} for rate in np.geomspace(1e-5, 0.7, 40)]
    starts = searched if constraints.given("alpha") is None else [{}]
    doubts = [_UNKNOWN, _UNKNOWN, _PREPARATION_ERROR]
    return _fit(_survival, lengths, signal, constraints.apply(parameters), starts, doubts)


def fit_leakage(lengths: FloatArray, signal: Measured) -> Decay:
    """Fit the population outside the qudit, which gains ``rate`` and loses a share per Clifford.

    The arguments are as in :func:`fit_survival`.
    """
    slopes = np.append(0.0, np.geomspace(1e-5, 0.3, 20))
    starts = [{"rate": s, "seepage": seepage} for s in slopes for seepage in (1e-4, 3e-3, 3e-2)]
    parameters = {
        "rate": Parameter(0.0, _UNKNOWN, -0.1, 0.999),
        "seepage": Parameter(0.0, _FASTEST_SETTLING, 0.0, 2.0),
        "start": Parameter(0.0, _READOUT_ERROR),
    }
    return _fit(_leakage, lengths, signal, parameters, starts)


def _survival(values: FloatArray, lengths: FloatArray) -> FloatArray:
    alpha, height, end = values
    return np.asarray(height * alpha**lengths + end)


def _leakage(values: FloatArray, lengths: FloatArray) -> FloatArray:
    rate, seepage, start = values
    settling = min(abs(rate) + seepage, 0.999) or 1e-12
    rise = -np.expm1(lengths * np.log1p(-settling))
    return np.asarray(start + (rate / settling - start) * rise)


def _fit(
    model: Model,
    lengths: FloatArray,
    signal: Measured,
    parameters: Mapping[str, Parameter],
    starts: Sequence[Mapping[str, float]],
    doubts: list[float] | None = None,
) -> Decay:
    """Fit from the best of ``starts``. Each parameter's scale is that of a prior about 0.

    For the error bars, ``doubts`` gives how far from 0 each parameter is really expected to be.
    By default that is its scale.
    """
    distinct, own, sizes = np.unique(lengths, return_inverse=True, return_counts=True)
    averaging = (own == np.arange(len(distinct))[:, None]) / sizes[:, None]
    means, shot, shifts = (averaging @ part for part in signal)
    scatter = np.bincount(own, (signal.values - means[own]) ** 2) / np.maximum(sizes - 1, 1)
    variances = np.maximum(scatter, shot) / sizes
    # A length that scattered little by chance must not rule the fit, so its weight is smoothed.
    smooth = np.convolve(np.pad(variances, 1, mode="edge"), [0.3, 0.4, 0.3], mode="valid")

    priors, low, high = np.array([(p.scale, p.low, p.high) for p in parameters.values()]).T
    free = low < high

    def complete(fitted: FloatArray) -> FloatArray:
        values = np.array(low, dtype=float)
        values[free] = fitted
        return values

    def residuals(fitted: FloatArray) -> FloatArray:
        misses = (model(complete(fitted), distinct) - means) / np.sqrt(smooth)
        return np.append(misses, fitted / priors[free])

    tried = [[start.get(name, p.value) for name, p in parameters.items()] for start in starts]
    best = min(np.clip(tried, low, high)[:, free], key=lambda x: float(np.sum(residuals(x) ** 2)))
    covariance = np.zeros((len(free), len(free)))
    if free.any():
        fit = least_squares(residuals, best, bounds=(low[free], high[free]), x_scale="jac")
        best = np.choose(fit.active_mask.astype(int) + 1, [low[free], fit.x, high[free]])
        influence = np.linalg.pinv(np.asarray(fit.jac, dtype=float))
        moved = influence[:, : len(distinct)] / np.sqrt(smooth) @ shifts
        expected = priors if doubts is None else np.array(doubts)
        noise = np.append(variances / smooth, (expected / priors)[free] ** 2)
        covariance[np.ix_(free, free)] = influence * noise @ influence.T + moved @ moved.T
    return Decay(distinct, means, np.sqrt(variances), model, complete(best), covariance)
