"""The lifetime of one level, from an averaged signal."""

from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from .._arrays import FloatArray
from .least_squares import CurveFit, fit_curve, ranked
from .magnitude import folded_parameters, response, response_parameters
from .minimize import Values, shape_fits
from .parameters import UNCONSTRAINED, Constraints, Parameter
from .projection import Signal
from .verdict import Advice, Evidence, Rival, judge

FEWEST_DELAYS = 6
# The relative error beyond which a lifetime is little more than an order of magnitude.
LARGEST_ERROR = 0.25
# Without the clouds, only the bend of the curve shows where it ends. A slow drift bends it as much
# unless the delays cover this many lifetimes.
_FEWEST_LIFETIMES = 0.7
# The lifetimes that are searched and allowed, as parts of the range of the delays.
_LIFETIMES = np.geomspace(1e-3, 30.0, 60)


@dataclass(frozen=True, eq=False)
class Lifetime:
    """A fitted decay.

    Attributes:
        value: The lifetime, in the unit of the delays.
        error: Its standard error.
        problem: Why the fit cannot be trusted, if so.
        fit: The curve against the delay.
    """

    value: float = np.nan
    error: float = np.nan
    problem: str | None = None
    fit: CurveFit | None = None


def fit_lifetime(signal: Signal, constraints: Constraints = UNCONSTRAINED) -> Lifetime:
    """Fit ``offset + height * exp(-(delay - first delay) / t1_1)``.

    Args:
        signal: The signal against the delay.
        constraints: The user's word on ``t1_1``, ``offset`` and ``height``.

    Returns:
        The lifetime, or the problem with it.
    """
    delays = np.unique(signal.x)
    if len(delays) < FEWEST_DELAYS:
        return Lifetime(problem=f"A fit needs at least {FEWEST_DELAYS} different delays.")

    def model(t: FloatArray, values: Values) -> FloatArray:
        return response(np.exp((delays[0] - t) / values["t1_1"]), values)

    fits = [fit_curve(model, signal, constraints.apply(s)).enriched() for s in _starts(signal)]
    (fit, _), *others = ranked(fits)
    lifetime, error = fit.values["t1_1"], fit.error(itemgetter("t1_1"))
    evidence = Evidence(
        lifetime,
        error,
        tolerance=LARGEST_ERROR * lifetime / 2,
        chance=fit.chance(places=1),
        misfit=fit.misfit / (np.ptp(fit(signal.x)) or 1.0),
        rivals=[Rival(other.values["t1_1"], excess) for other, excess in others],
    )
    cure = "Take more shots, and choose delays up to a few times T1."
    advice = Advice(
        no_signal="No decay stands out from the noise. Check the pi pulse and the readout, or "
        "choose delays up to a few times T1.",
        misfit="The signal is not one exponential. Check that only level 1 is prepared, and that "
        "the readout does not drift.",
        imprecise=f"The lifetime is uncertain by {error / lifetime:.0%}. {cure}",
        ambiguous="Two different lifetimes fit this magnitude. Record I and Q.",
    )
    problem = judge(evidence, advice)
    if problem == advice.no_signal:
        return Lifetime(problem=problem)
    if np.ptp(delays) < _FEWEST_LIFETIMES * lifetime:
        problem = "These delays do not fix the lifetime of level 1. Choose longer ones."
    elif lifetime < delays[1] - delays[0]:
        problem = "The decay is over within one step of the delay. Choose shorter delays."
    return Lifetime(lifetime, error, problem, fit)


def _starts(signal: Signal) -> list[dict[str, Parameter]]:
    """The best exponential on a grid and, for a magnitude, the best one that sags."""
    calm, lifetimes = ~signal.suspect, np.ptp(signal.x) * _LIFETIMES
    populations = np.exp((signal.x.min() - signal.x) / lifetimes[:, None])
    offsets, heights, costs = shape_fits(populations[:, calm], signal.y[calm])

    def lifetime(index: np.intp) -> dict[str, Parameter]:
        return {"t1_1": Parameter(lifetimes[index], lifetimes[index], lifetimes[0], lifetimes[-1])}

    best = costs.argmin()
    starts = [response_parameters(signal, offsets[best], heights[best]) | lifetime(best)]
    if signal.magnitude:
        folded = [folded_parameters(signal, population) for population in populations]
        curves = [
            response(population, {name: own.value for name, own in start.items()})
            for population, start in zip(populations, folded, strict=True)
        ]
        best = np.sum((np.array(curves) - signal.y)[:, calm] ** 2, axis=1).argmin()
        starts.append(folded[best] | lifetime(best))
    return starts
