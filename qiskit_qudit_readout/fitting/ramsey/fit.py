"""The detuning from Ramsey fringes: all delays, phases and artificial detunings in one fit."""

from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from ..._arrays import FloatArray
from ..least_squares import PARAMETER_COST, CurveFit, fit_curve, ranked
from ..magnitude import folded_parameters
from ..minimize import Values
from ..parameters import UNCONSTRAINED, Constraints, Parameter
from ..projection import Signal
from ..verdict import Advice, Evidence, Rival, judge
from .aliases import Aliases
from .model import FringeModel

FEWEST_DELAYS = 8
# The two parities are equally likely. Tones more unequal than this are something else.
_MOST_UNEQUAL = 3.0
# A split counts once it is this many error bars from 0.
_RESOLVED = 4.0
# The phase, in cycles, that the error may amount to over the time for which the fringes last.
_LARGEST_ERROR = 0.05
# Without its sign, a fringe that is slower than this many cycles per lifetime is just a decay.
_FEWEST_CYCLES = 0.3
# A pair has eight parameters or more, and needs about three points for each.
_FEWEST_FOR_A_PAIR = 24


@dataclass(frozen=True, eq=False)
class Fringes:
    """The fitted fringes. Frequencies are in Hz, for the whole transition and not per photon.

    Attributes:
        fit: The fit of a :class:`.FringeModel`, against the delay.
        middle: The detuning, or the mean of the two, with its standard error.
        split: The difference of the two with its standard error, or NaN if there is one.
        signed: Whether the data shows the sign of the fringe's frequency.
        problem: Why the fit cannot be trusted.
        notes: What the data leaves open.
    """

    fit: CurveFit | None = None
    middle: tuple[float, float] = (np.nan, np.nan)
    split: tuple[float, float] = (np.nan, np.nan)
    signed: bool = False
    problem: str | None = None
    notes: tuple[str, ...] = ()


def fit_fringes(
    signal: Signal,
    phase: FloatArray,
    artificial: FloatArray,
    *,
    reach: float = 0.0,
    constraints: Constraints = UNCONSTRAINED,
) -> Fringes:
    """Fit one decaying tone and, if the data asks for it, two.

    Args:
        signal: The signal against the delay, in seconds.
        phase: The phase of the second pulse at each point of ``signal``, in radians.
        artificial: The artificial detuning at each point, in Hz.
        reach: Any detuning up to this is plausible, so an alias within it is a rival.
        constraints: The user's word on the parameters of :class:`.FringeModel`.

    Returns:
        The detuning, or the problem with it. Of detunings that the points cannot tell apart, it is
        the one nearest to 0, or to the user's starting value.
    """
    delays = np.unique(signal.x)
    if len(delays) < FEWEST_DELAYS:
        return Fringes(problem=f"A fit needs at least {FEWEST_DELAYS} different delays.")
    model = FringeModel(float(np.abs(delays).max()), phase, artificial)
    aliases = Aliases.of(model, delays, constraints)
    grid = aliases.grid(model, reach)
    (fit, _), *others = ranked(_fits(model, signal, grid, constraints))
    detuning, split, notes = _tones(fit)
    rivals = [Rival(_tones(other)[0][0], excess) for other, excess in others]
    if constraints.given("detuning") is None:
        twins = np.array(aliases.neighbours(detuning[0]))
        plausible = (np.abs(twins) <= reach) & constraints.allows("detuning", twins)
        rivals += [Rival(float(twin), 0.0) for twin in twins[plausible]]
    decays = fit.values["decay_rate"] * model.span + np.sqrt(abs(fit.values["blur"]))
    lifetime = model.span / max(decays, 1.0)
    evidence = Evidence(
        *detuning,
        tolerance=_LARGEST_ERROR / lifetime,
        chance=fit.chance(places=len(delays), background=2),
        misfit=fit.misfit / (np.ptp(fit(signal.x)) or 1.0),
        rivals=rivals,
    )
    advice = _advice(evidence, aliases, reach)
    problem = judge(evidence, advice)
    if problem == advice.no_signal:
        return Fringes(problem=problem)
    if aliases.mirror is not None and abs(detuning[0] - aliases.mirror) * lifetime < _FEWEST_CYCLES:
        problem = (
            "The signal does not go through a fringe before it ends or decays. Use a larger "
            "artificial detuning."
        )
    notes += aliases.notes(detuning[0])
    if signal.magnitude and aliases.mirror is not None and fit.values["sag"] == 0:
        notes += (_MAGNITUDE,)
    return Fringes(fit, detuning, split, aliases.mirror is None, problem, () if problem else notes)


_MAGNITUDE = (
    "The data holds only a magnitude. If both states have the same magnitude, the true fringes are "
    "half as fast as they seem. Record I and Q to rule that out."
)


def _fits(
    model: FringeModel, signal: Signal, grid: FloatArray, constraints: Constraints
) -> list[CurveFit]:
    """A fit for each likely single tone, and for a pair if that explains much more."""

    def fitted(start: dict[str, Parameter]) -> CurveFit:
        return fit_curve(model, signal, constraints.apply(start)).enriched()

    allowed, given = constraints.allows("detuning", grid), constraints.given("detuning")
    grid = grid[allowed] if allowed.any() else grid
    fits = [fitted(s) for s in model.starts(signal, grid if given is None else np.array([given]))]
    single = ranked(fits)[0][0]
    if signal.magnitude:
        folded = [fitted(start) for start in _folded_starts(model, single)]
        # Clouds that lie equally far from the origin are a coincidence, so they need evidence.
        fits += [fit for fit in folded if fit.improves_on(single)]
        single = ranked(fits)[0][0]
    if len(signal.x) < _FEWEST_FOR_A_PAIR:
        return fits
    start, squares = model.pair_start(signal, grid, single.values)
    left = single.residuals[~signal.suspect]
    if (
        single.misfit
        or single.values["blur"]
        or squares < left @ left - PARAMETER_COST * single.scatter**2
    ):
        pair = fitted(start)
        resolved = abs(pair.values["split"]) > _RESOLVED * pair.error(itemgetter("split"))
        if resolved and ranked([single, pair])[0][0] is pair:
            return [pair]
    return fits


def _folded_starts(model: FringeModel, fit: CurveFit) -> list[dict[str, Parameter]]:
    """Starts for a magnitude that sags: at the fitted frequency, and at half of it."""
    start = {
        name: own if own.optional else replace(own, value=fit.values[name])
        for name, own in fit.parameters.items()
    }
    starts = [start]
    if not np.ptp(model.artificial) and not np.ptp(model.phase):
        halved = {
            "detuning": (fit.values["detuning"] - model.artificial[0]) / 2,
            "phase": (fit.values["phase"] - model.phase[0]) / 2,
            "decay_rate": fit.values["decay_rate"] / 2,
        }
        starts.append(start | {name: replace(start[name], value=v) for name, v in halved.items()})
    guesses = [{name: own.value for name, own in each.items()} for each in starts]
    return [
        each | folded_parameters(fit.signal, model.population(fit.signal.x, guess))
        for each, guess in zip(starts, guesses, strict=True)
    ]


def _tones(fit: CurveFit) -> tuple[tuple[float, float], tuple[float, float], tuple[str, ...]]:
    """The detuning and the split, each with its error, and a note of a tone that is no parity."""

    def measured(side: float) -> tuple[float, float]:
        def tone(values: Values) -> float:
            return values["detuning"] + side * values.get("split", 0.0) / 2  # type: ignore[no-any-return]

        return tone(fit.values), fit.error(tone)

    if "split" not in fit.values:
        return measured(0), (np.nan, np.nan), ()
    odd = complex(fit.values["lag"], fit.values["imbalance"])
    lower, upper = abs(1 + 1j * odd), abs(1 - 1j * odd)
    split = abs(fit.values["split"])
    if max(lower, upper) < _MOST_UNEQUAL * min(lower, upper):
        return measured(0), (split, fit.error(itemgetter("split"))), ()
    note = f"There is a weaker tone {split / 1e6:.3g} MHz away; the stronger one was taken."
    return measured(1 if upper > lower else -1), (np.nan, np.nan), (note,)


def _advice(evidence: Evidence, aliases: Aliases, reach: float) -> Advice:
    rival = evidence.rival.value if evidence.rival else np.nan
    ambiguous = f"Detunings of {evidence.value / 1e6:.4g} and {rival / 1e6:.4g} MHz both fit. "
    if aliases.period and reach:
        ambiguous += (
            f"Evenly spaced delays alias: space them unevenly, or by less than {500e6 / reach:.3g} "
            "ns. If you know the detuning roughly, give it in the option p0."
        )
    else:
        ambiguous += "Take more shots, and more delays that are closer together."
    return Advice(
        no_signal="There are no fringes above the noise. Check the gate, take more shots, or "
        "choose delays within the coherence time.",
        misfit="The fringes are neither one tone nor a pair. Take closer delays, and check that "
        "the qubit's frequency is stable.",
        imprecise=f"The detuning is uncertain by {evidence.error / 1e6:.2g} MHz. Take more shots, "
        "or use a larger artificial detuning.",
        ambiguous=ambiguous,
    )
