"""The lifetime of every level, from one fit to the way that populations run down the ladder."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from operator import attrgetter

import numpy as np
from scipy.linalg import expm
from scipy.optimize import least_squares
from scipy.special import softmax, xlogy

from .._arrays import FloatArray, IntArray
from .lifetime import LARGEST_ERROR
from .parameters import UNCONSTRAINED, Constraints, Parameter
from .verdict import LARGEST_MISFIT, Advice, Evidence, judge

# The fit lets each preparation leave about this share in each other level.
_PREPARATION_ERROR = 0.05
# The share that must decay by the last delay; a slow drift could pass for less.
_LEAST_DECAY = 0.1
# As a share of a population; a smaller misfit hardly moves a lifetime.
_MOST_MISFIT = 0.03
# A misfit counts only if the chi squared per degree of freedom is above this.
_BEYOND_NOISE = 3.0
# The log odds of a misreading stay within this, so that no reading becomes impossible.
_LOG_ODDS = 16.0
# The rates that are allowed: from this many decays by the last delay, to that many times the start.
_SLOWEST, _FASTEST = 1e-9, 1e3


@dataclass(frozen=True, eq=False)
class Cascade:
    """A fitted cascade.

    Attributes:
        lifetimes: Of levels 1, 2, ..., in the unit of the delays.
        errors: Their standard errors.
        readout: ``readout[i, j]`` is the chance of reading ``i`` from level ``j``.
        preparation: ``preparation[i, j]`` is the population of ``i`` once ``j`` is prepared.
        problem: Why the fit cannot be trusted.
        covariance: That of the lifetimes.
        deviance: The counts' chi squared about the fit.
        freedom: Its degrees of freedom.
    """

    lifetimes: FloatArray
    errors: FloatArray
    readout: FloatArray
    preparation: FloatArray
    problem: str | None = None
    covariance: FloatArray | None = None
    deviance: float = np.nan
    freedom: int = 1

    def readings(self, delays: FloatArray, prepared: IntArray) -> FloatArray:
        """The chance of each reading, by ``(point, level)``."""
        times, index = np.unique(delays, return_inverse=True)
        chances = self.readout @ _decayed(tuple(self.lifetimes), tuple(times)) @ self.preparation
        return np.asarray(chances[index, :, prepared])


@lru_cache(maxsize=16)  # Most steps of a numerical Jacobian leave the lifetimes alone.
def _decayed(lifetimes: tuple[float, ...], times: tuple[float, ...]) -> FloatArray:
    """The chance of each level, given each first one: ``(time, level, first)``."""
    rates = np.append(0.0, np.reciprocal(lifetimes))
    return np.asarray(expm(np.multiply.outer(times, np.diag(rates[1:], 1) - np.diag(rates))))


def fit_cascade(
    delays: FloatArray,
    prepared: IntArray,
    counts: FloatArray,
    constraints: Constraints = UNCONSTRAINED,
) -> Cascade:
    """Fit ``counts[point, level]`` by maximum likelihood, with each level decaying to the next.

    The readout and the preparation are fitted too, so that their errors neither bias the lifetimes
    nor go missing from the error bars.

    Args:
        delays: The delay of each point.
        prepared: The level that was prepared at each point.
        counts: The shots that were read as each level, by ``(point, level)``.
        constraints: The user's word on the lifetimes ``t1_1``, ``t1_2`` and so on.

    Returns:
        The lifetimes, or the problem with them.
    """
    levels, shots = counts.shape[1], counts.sum(axis=1, keepdims=True)
    others = ~np.eye(levels, dtype=bool)
    cuts = [levels - 1, levels - 1 + int(others.sum())]

    def cascade(values: FloatArray) -> Cascade:
        rates, log_odds, strays = np.split(values, cuts)
        odds, preparation = np.zeros((2, levels, levels))
        odds[others], preparation[others] = log_odds, strays
        preparation += np.diag(1 - preparation.sum(axis=0))
        return Cascade(
            delays.max() / rates, np.zeros(levels - 1), softmax(odds, axis=0), preparation
        )

    def residuals(values: FloatArray) -> FloatArray:
        expected = shots * np.maximum(cascade(values).readings(delays, prepared), 1e-9)
        deviance = 2 * (xlogy(counts, counts / expected) - counts + expected)
        signed = np.sign(counts - expected) * np.sqrt(np.maximum(deviance, 0))
        return np.concatenate([signed.ravel(), values[cuts[1] :] / _PREPARATION_ERROR])

    guess = _start(delays, prepared, counts)
    start = guess.copy()
    # Rates are fitted, not lifetimes, so that no decay at all is within reach.
    low, high = np.full(len(start), -_LOG_ODDS), np.full(len(start), _LOG_ODDS)
    given = constraints.apply(
        {
            f"t1_{level}": Parameter(time, 1.0, time / _FASTEST, delays.max() / _SLOWEST)
            for level, time in enumerate(delays.max() / start[: cuts[0]], start=1)
        }
    )
    for i, own in enumerate(given.values()):
        ends = np.clip(
            [own.high, own.value, own.low], delays.max() * _SLOWEST, delays.max() / _SLOWEST
        )
        # SciPy needs room between the bounds, even for a fixed value.
        low[i], start[i], high[i] = delays.max() / ends * [1 - 1e-12, 1, 1 + 1e-12]
    scale = np.where(np.arange(len(start)) < cuts[1], 1.0, 0.01)
    # The readout can settle wrongly around a poor start, so the user's is not the only one.
    starts = [start, np.clip(guess, low, high)] if constraints.p0 else [start]
    descend = partial(least_squares, bounds=(low, high), x_scale=scale, ftol=1e-5, max_nfev=60)
    solution = min((descend(residuals, point) for point in starts), key=attrgetter("cost"))
    best = cascade(solution.x)
    freedom = max(counts.size - len(counts) - cuts[1], 1)
    excess = max(1.0, 2 * solution.cost / freedom)
    jacobian = np.asarray(solution.jac, dtype=float)
    information = jacobian.T @ jacobian + 1e-3 * np.eye(len(start))
    slopes = best.lifetimes / solution.x[: cuts[0]]
    covariance = (
        excess * np.linalg.inv(information)[: cuts[0], : cuts[0]] * np.outer(slopes, slopes)
    )
    errors = np.sqrt(np.diag(covariance))
    misfit = np.sqrt(np.mean((counts / shots - best.readings(delays, prepared)) ** 2))
    misfit *= LARGEST_MISFIT / _MOST_MISFIT if excess > _BEYOND_NOISE else 0.0
    problems = (
        _problem(level, lifetime, error, misfit, delays.max())
        for level, lifetime, error in zip(range(1, levels), best.lifetimes, errors, strict=True)
    )
    return replace(
        best,
        errors=errors,
        problem=next(filter(None, problems), None),
        covariance=covariance,
        deviance=2 * solution.cost,
        freedom=freedom,
    )


def _problem(
    level: int, lifetime: float, error: float, misfit: float, longest: float
) -> str | None:
    unknown = (
        f"These delays do not fix the lifetime of level {level}. Choose delays up to a few "
        "times T1."
    )
    no_ladder = "The populations do not run down a ladder. Check the gates and the readout."
    evidence = Evidence(
        lifetime,
        error,
        tolerance=LARGEST_ERROR * lifetime,
        chance=float(longest < _LEAST_DECAY * lifetime),
        misfit=misfit,
    )
    return judge(evidence, Advice(unknown, no_ladder, unknown, unknown))


def _start(delays: FloatArray, prepared: IntArray, counts: FloatArray) -> FloatArray:
    """Rates from the area under each level's survival, and the readout from the first delay."""
    levels = counts.shape[1]
    shares = (counts + 0.5) / (counts + 0.5).sum(axis=1, keepdims=True)
    curves = [
        np.flatnonzero(prepared == level)[np.argsort(delays[prepared == level])]
        for level in range(levels)
    ]
    first = shares[[curve[0] for curve in curves]].T
    populations = shares @ np.linalg.pinv(first, rcond=1e-2).T
    areas = [
        np.trapezoid(np.clip(populations[curve, level], 0, 1), delays[curve])
        for level, curve in enumerate(curves)
    ]
    others = ~np.eye(levels, dtype=bool)
    log_odds = np.clip(np.log(first / np.diag(first))[others], -15, 15)
    rates = 1 / np.maximum(np.divide(areas[1:], delays.max()), 1e-3)
    return np.concatenate([rates, log_odds, np.zeros(int(others.sum()))])
