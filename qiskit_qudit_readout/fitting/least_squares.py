"""Least squares that sets wild points aside and takes its error bars from the residuals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import lmfit
import numpy as np
from scipy.special import fdtrc

from .._arrays import BoolArray, FloatArray
from .projection import Signal, neighbourhoods

Values = Mapping[str, float]
Model = Callable[[FloatArray, Values], FloatArray]

# The chance that noise passes for a signal, for each place where a signal was looked for.
FALSE_ALARM = 1e-7
# The chance that noise makes a fit take a parameter that it does not need.
_NEEDLESS_PARAMETER = 1e-3
_MOST_WILD = 0.2
_STEP = 1e-7
# Residuals below this, on a signal of size 1, are the optimiser's and not the data's.
_RESOLUTION = 1e-6


@dataclass(frozen=True, eq=False)
class CurveFit:
    """A model fitted to a signal.

    Attributes:
        model: The function of ``x`` and the values.
        signal: The data.
        values: The best value of each parameter.
        kept: The points that were used; the others are wild.
    """

    model: Model
    signal: Signal
    values: Values
    kept: BoolArray

    def __call__(self, x: FloatArray) -> FloatArray:
        """The fitted curve."""
        return self.model(x, self.values)

    @property
    def residuals(self) -> FloatArray:
        """The data less the curve, at every point."""
        return self.signal.y - self(self.signal.x)

    @property
    def freedom(self) -> int:
        """The number of points used, less the number of parameters."""
        return max(int(self.kept.sum()) - len(self.values), 1)

    @property
    def scatter(self) -> float:
        """The standard deviation of a point about the curve."""
        squares = np.sum(self.residuals[self.kept] ** 2)
        return max(float(np.sqrt(squares / self.freedom)), _RESOLUTION)

    @property
    def misfit(self) -> float:
        """The part of the scatter that neighbours share, so that noise does not explain it."""
        return self.scatter * float(np.sqrt(self._correlation(margin=2.5)))

    def error(self, quantity: Callable[[Values], float]) -> float:
        """The standard error of a function of the values.

        It is the larger of the usual estimate and the jackknife's, which allows for noise that
        varies along the sweep, and it grows where the model leaves a pattern in the residuals.
        """
        jacobian = _jacobian(lambda values: self.model(self.signal.x, values), self.values)
        left, sizes, right = np.linalg.svd(jacobian[self.kept], full_matrices=False)
        gradient = _jacobian(lambda values: np.array([quantity(values)]), self.values)[0]
        influence = left @ (right @ gradient / np.maximum(sizes, 1e-12))
        leverage = np.minimum(np.sum(left**2, axis=1), 0.99)
        usual = np.sum(influence**2) * self.scatter**2
        jackknife = np.sum((influence * self.residuals[self.kept] / (1 - leverage)) ** 2)
        shared = min(self._correlation(margin=1.0), 0.8)
        return float(np.sqrt(max(usual, jackknife) * (1 + shared) / (1 - shared)))

    def beats_flat(self) -> bool:
        """Whether the curve explains the points far better than a constant does (an F test)."""
        y = self.signal.y[self.kept]
        if self.kept.mean() < 1 - _MOST_WILD or len(y) <= len(self.values):
            return False
        gain = np.sum((y - y.mean()) ** 2) - np.sum(self.residuals[self.kept] ** 2)
        return self._chance(gain, len(self.values) - 1) * len(y) < 100 * FALSE_ALARM

    def improves_on(self, simpler: "CurveFit") -> bool:
        """Whether the data asks for the parameters that this fit has beyond ``simpler``."""
        # A point that a fit calls wild counts against it, but only so far.
        cap = _wild_limit(self.residuals, self(self.signal.x)) ** 2
        old, new = (np.minimum(fit.residuals**2, cap).sum() for fit in (simpler, self))
        extra = len(self.values) - len(simpler.values)
        return self._chance(old - new, extra) < _NEEDLESS_PARAMETER

    def _chance(self, gain: float, parameters: int) -> float:
        ratio = max(gain, 0.0) / parameters / self.scatter**2
        return float(fdtrc(parameters, self.freedom, ratio))

    def _correlation(self, margin: float) -> float:
        """That of neighbouring residuals, less ``margin`` times what chance would give."""
        residuals = self.residuals[self.kept]
        found = residuals[1:] @ residuals[:-1] / (self.freedom * self.scatter**2)
        return max(float(found - margin / np.sqrt(len(residuals))), 0.0)


def fit_curve(
    model: Model,
    signal: Signal,
    start: Values,
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
) -> CurveFit:
    """Fit ``model(x, values)`` from ``start``, leaving out the points that are far from it.

    Scale ``x`` so that the parameters are of order 1. The model always gets the whole of
    ``signal.x``, so it may tell curves apart by ``signal.series``.
    """
    if len(signal.x) <= len(start):
        raise ValueError(f"{len(signal.x)} points cannot fix {len(start)} parameters. Take more.")
    values = start
    curve = model(signal.x, values)
    kept = ~signal.suspect & (np.abs(signal.y - curve) <= _wild_limit(signal.y - curve, curve))
    for _ in range(4):
        if kept.sum() <= len(start):
            kept = np.ones_like(kept)
        values = _minimize(model, signal, kept, values, bounds or {})
        fit = CurveFit(model, signal, values, kept)
        kept = np.abs(fit.residuals) <= _wild_limit(fit.residuals, fit(signal.x))
        if np.array_equal(kept, fit.kept):
            break
    return fit


def _wild_limit(residuals: FloatArray, curve: FloatArray) -> FloatArray:
    """Five standard deviations, and more where the model misses a whole stretch of points."""
    sizes = np.abs(residuals)
    overall = max(5 * 1.4826 * np.median(sizes), 0.12 * min(np.ptp(curve), 1.0), _RESOLUTION)
    return np.asarray(np.maximum(overall, 5 * np.median(neighbourhoods(sizes, 7), axis=1)))


def _minimize(
    model: Model,
    signal: Signal,
    kept: BoolArray,
    start: Values,
    bounds: Mapping[str, tuple[float, float]],
) -> dict[str, float]:
    parameters = lmfit.Parameters()
    for name, value in start.items():
        low, high = bounds.get(name, (-np.inf, np.inf))
        # lmfit cannot move a parameter that starts on its bound.
        inset = 1e-4 * min(high - low, 1.0)
        parameters.add(name, min(max(value, low + inset), high - inset), min=low, max=high)

    def residuals(values: Values) -> FloatArray:
        return (model(signal.x, values) - signal.y)[kept]

    # lmfit's own steps are relative, so they vanish for a parameter near 0. Its error bars,
    # which warn of a degenerate fit, are not used.
    with np.errstate(all="ignore"):
        result = lmfit.minimize(
            lambda trial: np.nan_to_num(residuals(trial.valuesdict()), nan=1e6),
            parameters,
            Dfun=lambda trial: _jacobian(residuals, trial.valuesdict()),
            nan_policy="propagate",
            max_nfev=60,
            ftol=1e-6,
        )
    return {name: float(value) for name, value in result.params.valuesdict().items()}


def _jacobian(function: Callable[[Values], FloatArray], values: Values) -> FloatArray:
    centre = function(values)
    moved = [function({**values, name: value + _STEP}) for name, value in values.items()]
    return np.asarray((np.array(moved) - centre).T / _STEP)
