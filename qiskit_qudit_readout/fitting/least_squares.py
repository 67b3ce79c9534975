"""Least squares that sets wild points aside, and takes only the terms that the data asks for."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from .._arrays import BoolArray, FloatArray
from .minimize import Model, Values, curves, derivatives, linear_fits, minimize, step_squares
from .parameters import Parameter
from .projection import MAD_TO_SIGMA, Signal, neighbourhoods
from .verdict import FALSE_ALARM, chance_of_gain

__all__ = ["CurveFit", "Model", "Values", "fit_curve"]

# The chance that noise makes a fit take a parameter that it does not need.
_NEEDLESS_PARAMETER = 3e-3
# The chi squared that such a parameter explains. Fits of different models are compared at this
# price per parameter.
PARAMETER_COST = 9.0
# An optional term that explains this chi squared is as likely to be real as not.
_EVEN_ODDS = 3.0
# A fit takes no further parameter that would leave fewer degrees of freedom than this.
_LEAST_FREEDOM = 3
# A point is wild beyond this many standard deviations, which noise reaches once in 2 million.
WILD = 5.0
# It must also miss by this part of the curve's height. Less than that hardly pulls a fit.
_HARMLESS = 0.12
# If a point and most of this many neighbours miss, the model is at fault and not the point.
_STRETCH = 7
# With more wild points than this, the curve describes only a chosen part of the data.
_MOST_WILD = 0.2
# Wild points nearly always settle in two rounds.
_ROUNDS = 4
# Residuals below this, on a signal of size 1, are the optimiser's and not the data's.
_RESOLUTION = 1e-6
# Caps on the correlation of neighbours and on a point's leverage, which keep error bars finite.
_MOST_CORRELATION, _MOST_LEVERAGE = 0.8, 0.9


@dataclass(frozen=True, eq=False)
class CurveFit:
    """A model fitted to a signal.

    Attributes:
        model: The function of ``x`` and the values.
        signal: The data.
        values: The best value of each parameter.
        kept: The points that were used; the others are wild.
        parameters: The start, scale and bounds of each parameter.
        free: The names of the parameters that were fitted.
    """

    model: Model
    signal: Signal
    values: Values
    kept: BoolArray
    parameters: Mapping[str, Parameter]
    free: tuple[str, ...]

    def __call__(self, x: FloatArray) -> FloatArray:
        """The fitted curve."""
        return self.model(x, self.values)

    @cached_property
    def residuals(self) -> FloatArray:
        """The data less the curve, at every point."""
        return self.signal.y - self(self.signal.x)

    @cached_property
    def weighted(self) -> FloatArray:
        """The weighted residuals of the points that were used."""
        return (self.residuals * self.signal.weights)[self.kept]

    @property
    def freedom(self) -> int:
        """The number of points used, less the number of fitted parameters."""
        return max(len(self.weighted) - len(self.free), 1)

    @cached_property
    def scatter(self) -> float:
        """The standard deviation of a point about the curve."""
        return max(float(np.sqrt(self.weighted @ self.weighted / self.freedom)), _RESOLUTION)

    @property
    def misfit(self) -> float:
        """The part of the scatter that noise does not explain.

        That is the part which neighbours share or, if it is more, which the shots do not show.
        Both are counted only beyond 2.5 times what chance would give.
        """
        shared = self.scatter**2 * self._correlation(margin=2.5)
        noise = np.mean((self.signal.error * self.signal.weights)[self.kept] ** 2)
        excess = self.scatter**2 - noise * (1 + 2.5 * np.sqrt(2 / self.freedom))
        return float(np.sqrt(np.fmax(shared, excess)))

    def chance(self, places: float, background: int = 0) -> float:
        """The chance that noise would let the curve beat a polynomial by as much as it does.

        It is 1 if a single jump of the signal explains the points better than the curve.

        Args:
            places: The number of independent places at which a signal was looked for.
            background: The degree of the polynomial.
        """
        if self.kept.mean() < 1 - _MOST_WILD or len(self.weighted) <= len(self.free):
            return 1.0
        x, y, weights = (a[self.kept] for a in (self.signal.x, self.signal.y, self.signal.weights))
        powers = np.vander((x - x.mean()) / (np.ptp(x) or 1.0), background + 1).T
        _, (plain,) = linear_fits(powers[None] * weights, (y - y.mean()) * weights)
        if step_squares(y[np.argsort(x)]) < np.sum(self.residuals[self.kept] ** 2):
            return 1.0
        gain = (plain - self.weighted @ self.weighted) / self.scatter**2
        return chance_of_gain(gain, len(self.free) - 1, self.freedom, places)

    def beats_flat(self) -> bool:
        """Whether the curve explains the points far better than a constant does."""
        return self.chance(places=len(self.weighted)) < FALSE_ALARM

    def cost(self, scatter: float) -> float:
        """Chi squared at this noise, with a price for each parameter and each wild point."""
        wild = len(self.kept) - len(self.weighted)
        squares = self.weighted @ self.weighted / scatter**2
        prices = sum(_price(self.parameters[name]) for name in self.free)
        return float(squares + WILD**2 * wild + prices)

    def improves_on(self, simpler: "CurveFit") -> bool:
        """Whether the data asks for the parameters that this fit has beyond ``simpler``."""
        extra = len(self.free) - len(simpler.free)
        gain = simpler.cost(self.scatter) - self.cost(self.scatter) + PARAMETER_COST * extra
        return chance_of_gain(gain, extra, self.freedom) < _NEEDLESS_PARAMETER

    def error(self, quantity: Callable[[Values], Any]) -> float:
        """The standard error of a function of the values.

        It is the larger of the usual estimate and the jackknife's, which allows for noise that
        varies along the sweep. It grows where the model leaves a pattern in the residuals, and by
        the shift that each optional term would bring, weighted by the odds that it is real.
        """
        names = (*self.free, *self._held)
        gradient = derivatives(quantity, self.values, self.parameters, names)[:, 0]
        influence = gradient[: len(self.free)] @ self._inverse
        leverage = np.sum(self._columns[: len(self.free)] * self._inverse, axis=0)
        left_out = self.weighted / (1 - np.minimum(leverage, _MOST_LEVERAGE))
        usual, jackknife = influence @ influence * self.scatter**2, influence**2 @ left_out**2
        shared = min(self._correlation(margin=1.0), _MOST_CORRELATION)
        steps, gains = self._trials
        shifts = steps * (gradient[len(self.free) :] - self._columns[len(self.free) :] @ influence)
        doubt = np.max(shifts**2 * expit((gains - _EVEN_ODDS) / 2), initial=0.0)
        return float(np.sqrt(max(usual, jackknife) * (1 + shared) / (1 - shared) + doubt))

    @cached_property
    def covariance(self) -> FloatArray:
        """The usual covariance of the ``free`` parameters, from the scatter of the points."""
        inverse = self._inverse * np.array([[self.parameters[name].scale] for name in self.free])
        return np.asarray(inverse @ inverse.T * self.scatter**2)

    def enriched(self, *, robust: bool = True) -> "CurveFit":
        """The fit with those optional terms that the data asks for, taken one at a time."""
        fit, tried = self._pruned(robust), set[str]()
        while len(fit.weighted) - len(fit.free) > _LEAST_FREEDOM:
            name = next((name for name in fit._promising() if name not in tried), None)
            if name is None:
                break
            tried.add(name)
            trial = fit._refitted((*fit.free, name), robust)
            if trial.improves_on(fit):
                fit = trial._pruned(robust, name)
        return fit

    def _promising(self) -> list[str]:
        """The held terms that are worth a trial, in the order in which to try them."""
        found = []
        for name, step, gain in zip(self._held, *self._trials, strict=True):
            own = self.parameters[name]
            # The linear estimate only screens the terms, so it is given half the price.
            if (
                gain >= min(_price(own), self.freedom) / 2
                and abs(step) * own.scale >= own.negligible
            ):
                found.append((own.rare, -gain, name))
        return [name for *_, name in sorted(found)]

    def _pruned(self, robust: bool, newest: str | None = None) -> "CurveFit":
        """The fit without the optional terms that later ones have made needless."""
        fit = self
        for name in self.free:
            own, index = self.parameters[name], fit.free.index(name)
            if not own.optional or name == newest:
                continue
            if (fit.values[name] - own.value) ** 2 < _price(own) * fit.covariance[index, index]:
                start = replace(fit, values={**fit.values, name: own.value})
                trial = start._refitted([other for other in fit.free if other != name], robust)
                fit = fit if fit.improves_on(trial) else trial
        return fit

    def _refitted(self, free: Collection[str], robust: bool) -> "CurveFit":
        """Fit ``free`` from the present values, until the same points are wild twice running."""
        fit, kept = self, self.kept
        for _ in range(_ROUNDS):
            if kept.sum() <= len(free):
                kept = np.ones_like(kept)
            values = minimize(self.model, self.signal, kept, fit.values, self.parameters, free)
            fit = replace(self, values=values, kept=kept, free=tuple(free))
            if not robust or np.array_equal(kept := fit.tame(), fit.kept):
                break
        return fit

    def tame(self) -> BoolArray:
        """The points that lie close enough to the curve not to be wild."""
        sizes = np.abs(self.residuals)
        # Fitting draws the curve towards the points, the more so the fewer there are.
        noise = MAD_TO_SIGMA * np.median(sizes) * len(sizes) / max(len(sizes) - len(self.free), 1)
        height = min(np.ptp(self.signal.y - self.residuals), 1.0)
        limit = np.fmax(
            max(WILD * noise, _HARMLESS * height, _RESOLUTION), WILD * self.signal.error
        )
        if (sizes > limit).any():
            limit = np.maximum(limit, WILD * np.median(neighbourhoods(sizes, _STRETCH), axis=1))
        return np.asarray(sizes <= limit)

    @cached_property
    def _held(self) -> tuple[str, ...]:
        return tuple(n for n, own in self.parameters.items() if own.optional and n not in self.free)

    @cached_property
    def _columns(self) -> FloatArray:
        """The weighted derivatives of the curve, by (free and then held parameter, point)."""
        names, x = (*self.free, *self._held), self.signal.x
        slopes = derivatives(curves(self.model, x), self.values, self.parameters, names)
        return np.nan_to_num(slopes * self.signal.weights)[:, self.kept]

    @cached_property
    def _inverse(self) -> FloatArray:
        """How far each point moves each free parameter, in units of its scale."""
        left, sizes, right = np.linalg.svd(self._columns[: len(self.free)], full_matrices=False)
        return np.asarray(left / np.maximum(sizes, _RESOLUTION) @ right)

    @cached_property
    def _trials(self) -> tuple[FloatArray, FloatArray]:
        """The step that each held term would take if freed, and the chi squared it would gain.

        A step of one scale is charged one unit of chi squared, so that a term which the data
        cannot see takes no large step.
        """
        free, held = np.split(self._columns, [len(self.free)])
        own = held - held @ self._inverse.T @ free
        pulls, norms = own @ self.weighted, np.sum(own**2, axis=1) + self.scatter**2
        terms = [self.parameters[name] for name in self._held]
        low, high = (
            [(p.low - p.value) / p.scale for p in terms],
            [(p.high - p.value) / p.scale for p in terms],
        )
        steps = np.clip(pulls / norms, low, high)
        return steps, (2 * steps * pulls - steps**2 * norms) / self.scatter**2

    def _correlation(self, margin: float) -> float:
        """That of neighbouring residuals, less ``margin`` times what chance would give."""
        found = self.weighted[1:] @ self.weighted[:-1] / (self.freedom * self.scatter**2)
        return max(float(found - margin / np.sqrt(len(self.weighted))), 0.0)


def _price(parameter: Parameter) -> float:
    return 2 * PARAMETER_COST if parameter.rare else PARAMETER_COST


def fit_curve(
    model: Model,
    signal: Signal,
    start: Mapping[str, float | Parameter],
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    robust: bool = True,
    warm: CurveFit | None = None,
) -> CurveFit:
    """Fit a model, leaving out the points that are far from it.

    Args:
        model: The function ``model(x, values)``. It always gets the whole of ``signal.x``, so it
            may tell curves apart by ``signal.series``. A fit is several times faster if the model
            is marked with ``broadcasts = True``: then a value may be a column of numbers, for
            each of which one curve is wanted.
        signal: The data. The fit starts without its suspect points.
        start: Each :class:`.Parameter` by name, or only its starting value if it is of order 1.
            Optional ones are fitted by :meth:`CurveFit.enriched`.
        bounds: The bounds of parameters that are given as numbers.
        robust: Whether to look for wild points. If not, exactly the suspect ones are left out.
        warm: An earlier fit. Parameters of the same name carry on from where it ended.

    Returns:
        The fit.
    """
    parameters = {
        name: own
        if isinstance(own, Parameter)
        else Parameter(own, 1.0, *(bounds or {}).get(name, ()))
        for name, own in start.items()
    }
    free = tuple(
        name for name, own in parameters.items() if not own.optional and own.low < own.high
    )
    if len(signal.x) <= len(free):
        raise ValueError(f"{len(signal.x)} points cannot fix {len(free)} parameters. Take more.")
    values = {name: min(max(own.value, own.low), own.high) for name, own in parameters.items()}
    if warm is not None:
        movable = [name for name, own in parameters.items() if own.low < own.high]
        values |= {name: warm.values[name] for name in movable if name in warm.values}
        free = tuple(name for name in movable if name in free or name in warm.free)
    fit = CurveFit(model, signal, values, ~signal.suspect, parameters, free)
    return (replace(fit, kept=fit.kept & fit.tame()) if robust else fit)._refitted(free, robust)


def ranked(fits: Collection[CurveFit]) -> list[tuple[CurveFit, float]]:
    """Fits of one signal, the best first, each with the excess of its cost over the best's."""
    scatter = min(fit.scatter for fit in fits)
    costs = sorted(((fit.cost(scatter), fit) for fit in fits), key=lambda pair: pair[0])
    return [(fit, cost - costs[0][0]) for cost, fit in costs]
