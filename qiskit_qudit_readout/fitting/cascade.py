"""The lifetime of every level, from one fit to the way that populations run down the ladder."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import expm
from scipy.optimize import least_squares
from scipy.special import softmax, xlogy

from .._arrays import FloatArray, IntArray

# The fit lets each preparation leave about this share in each other level.
_PREPARATION_ERROR = 0.05
_MOST_RELATIVE_ERROR = 0.25
# The share that must decay by the last delay; a slow drift could pass for less.
_LEAST_DECAY = 0.1
# As a share of a population; a smaller misfit hardly moves a lifetime.
_MOST_MISFIT = 0.03


@dataclass(frozen=True, eq=False)
class Cascade:
    """A fitted cascade.

    Attributes:
        lifetimes: Of levels 1, 2, ..., in the unit of the delays.
        errors: Their standard errors.
        readout: ``readout[i, j]`` is the chance of reading ``i`` from level ``j``.
        preparation: ``preparation[i, j]`` is the population of ``i`` once ``j`` is prepared.
        problem: Why the fit cannot be trusted.
    """

    lifetimes: FloatArray
    errors: FloatArray
    readout: FloatArray
    preparation: FloatArray
    problem: str | None = None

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


def fit_cascade(delays: FloatArray, prepared: IntArray, counts: FloatArray) -> Cascade:
    """Fit ``counts[point, level]`` by maximum likelihood, with each level decaying to the next.

    The readout and the preparation are fitted too, so that their errors neither bias the lifetimes
    nor go missing from the error bars.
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

    start = _start(delays, prepared, counts)
    # Rates, not lifetimes, so that no decay at all is within reach. No reading becomes impossible.
    low = np.concatenate([np.full(cuts[0], 1e-9), np.full(len(start) - cuts[0], -16.0)])
    high = np.concatenate([1e3 * start[: cuts[0]], np.full(len(start) - cuts[0], 16.0)])
    scale = np.where(np.arange(len(start)) < cuts[1], 1.0, 0.01)
    solution = least_squares(
        residuals, start, bounds=(low, high), x_scale=scale, ftol=1e-5, max_nfev=60
    )
    best = cascade(solution.x)
    freedom = max(counts.size - len(counts) - cuts[1], 1)
    excess = max(1.0, 2 * solution.cost / freedom)
    jacobian = np.asarray(solution.jac, dtype=float)
    information = jacobian.T @ jacobian + 1e-3 * np.eye(len(start))
    relative = np.sqrt(excess * np.diag(np.linalg.inv(information))[: cuts[0]])
    relative /= solution.x[: cuts[0]]
    misfit = np.sqrt(np.mean((counts / shots - best.readings(delays, prepared)) ** 2))

    problem = None
    unknown = (relative > _MOST_RELATIVE_ERROR) | (delays.max() < _LEAST_DECAY * best.lifetimes)
    if unknown.any():
        problem = (
            f"These delays do not fix the lifetime of level {unknown.argmax() + 1}. "
            "Choose delays up to a few times T1."
        )
    elif excess > 3 and misfit > _MOST_MISFIT:
        problem = "The populations do not run down a ladder. Check the gates and the readout."
    return Cascade(
        best.lifetimes, best.lifetimes * relative, best.readout, best.preparation, problem
    )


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
