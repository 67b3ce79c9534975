"""The pi amplitude of a Rabi oscillation, and the law that gives other angles."""

from dataclasses import dataclass, replace

import numpy as np

from .least_squares import CurveFit, fit_curve, ranked
from .magnitude import folded_parameters
from .parameters import UNCONSTRAINED, Constraints, Parameter
from .projection import Signal
from .rabi_model import RabiModel
from .verdict import RIVAL_MARGIN, Advice, Evidence, Rival, judge

FEWEST_POINTS = 8
# A pi amplitude that is off by this part leaves 0.2% of the population behind. Beyond the end of
# the sweep the error has a long tail, so that only half as much is allowed.
_LARGEST_ERROR = 0.03
# The angle at zero amplitude, in units of pi, beyond which the first maximum is in doubt.
_LARGEST_PHASE = 0.35
# As parts of the sweep: by the first the curve is seen to turn back, and past the second it has
# not begun to.
_TURNED_BACK, _FURTHEST_BEYOND = 0.85, 1.3
# A curve that the points miss by this part of its height may have the wrong period or law.
_CLOSE = 0.1
# A smaller square term moves the population at pi/2 by under 0.1%, so the law is stored straight.
_STRAIGHT = 0.002
# A loss of drive at the end of the sweep that deserves a note, in dB.
_NOTABLE_LOSS = 0.3


@dataclass(frozen=True, eq=False)
class Oscillation:
    """A fitted Rabi oscillation.

    Attributes:
        pi_amplitude: The first maximum of the transfer, counted from zero amplitude.
        error: Its standard error.
        law: ``angle / pi = law[0] + law[1] u + law[2] u^2``, with ``u = amplitude / pi_amplitude``.
        problem: Why the fit cannot be trusted, if so.
        fit: The curve against the amplitude.
        unit: The amplitude furthest from zero.
        notes: What else the user should know.
    """

    pi_amplitude: float = np.nan
    error: float = np.nan
    law: tuple[float, ...] = (np.nan, np.nan, np.nan)
    problem: str | None = None
    fit: CurveFit | None = None
    unit: float = 1.0
    notes: tuple[str, ...] = ()


def fit_oscillation(
    signal: Signal, *, degree: int = 1, constraints: Constraints = UNCONSTRAINED
) -> Oscillation:
    """Fit a Rabi oscillation.

    Args:
        signal: The signal against the drive amplitude.
        degree: The number of photons: a weak drive's angle goes with this power of the amplitude.
        constraints: The user's word on the parameters of :class:`.RabiModel`.

    Returns:
        The pi amplitude and its law, or the problem with them.
    """
    if len(np.unique(signal.x)) < FEWEST_POINTS:
        return Oscillation(problem=f"A fit needs at least {FEWEST_POINTS} different amplitudes.")
    end = float(signal.x.max() if signal.x.max() > -signal.x.min() / 2 else signal.x.min())
    model = RabiModel(degree, end)
    fits = _fits(model, signal, constraints)
    doubled = []
    if signal.magnitude:
        plain = ranked(fits)[0][0]
        fits.append(_folded(model, plain, 1.0, constraints))
        doubled.append(_folded(model, plain, 2.0, constraints))
    # A magnitude that falls can always be read as twice as slow, with clouds that happen to lie
    # equally far from the origin. That takes a coincidence, so it must be clearly better.
    notes: tuple[str, ...] = ()
    if doubled:
        (best, _), (_, excess) = ranked([ranked(fits)[0][0], *doubled])
        if best is doubled[0] and excess > RIVAL_MARGIN:
            fits += doubled
        elif best is doubled[0] or excess < RIVAL_MARGIN:
            notes += (_HALF.format(doubled[0].values["pi_amplitude"]),)
    (fit, _), *others = ranked(fits)
    first, error = float(model.first_maximum(fit.values)), fit.error(model.first_maximum)
    evidence = Evidence(
        first,
        error,
        tolerance=_LARGEST_ERROR * first * (1 if first < abs(end) else 0.5),
        chance=fit.chance(places=len(signal.x)),
        misfit=fit.misfit / (np.ptp(fit(signal.x)) or 1.0),
        rivals=[
            Rival(float(model.first_maximum(other.values)), excess) for other, excess in others
        ],
    )
    advice = _advice(evidence, signal, end)
    problem = judge(evidence, advice)
    if problem == advice.no_signal:
        return Oscillation(problem=problem)
    if first > _FURTHEST_BEYOND * abs(end):
        problem = "The first maximum lies beyond the end of the sweep. Sweep to larger amplitudes."
    elif problem != advice.misfit and abs(fit.values["phase"]) > _LARGEST_PHASE:
        problem = (
            "The oscillation does not start from rest at zero amplitude. Check the kind of "
            "transition, and sweep from 0 in smaller steps."
        )
    notes = () if problem else notes + _notes(model, fit, first)
    return Oscillation(first, error, _law(model, fit, first), problem, fit, end, notes)


_HALF = (
    "The data holds only a magnitude. If both states have the same magnitude, the pi amplitude is "
    "{:.4g}, twice the one given. Record I and Q to rule that out."
)


def _fits(model: RabiModel, signal: Signal, constraints: Constraints) -> list[CurveFit]:
    """Fits from the likely starts. The slower searches run only if a straight law falls short."""

    def fitted(starts: list[dict[str, Parameter]]) -> list[CurveFit]:
        return [fit_curve(model, signal, constraints.apply(start)).enriched() for start in starts]

    fits = fitted(model.starts(signal, constraints, bent=False))
    best = ranked(fits)[0][0]
    # Half periods before the first point have to be counted through the law.
    unseen = bool(np.abs(signal.x).min() > best.values["pi_amplitude"] / 2)
    plain = not any(best.parameters[name].optional for name in best.free) and best.kept.all()
    if unseen or not plain or best.misfit or best.scatter > _CLOSE * np.ptp(best(signal.x)):
        fits += fitted(model.starts(signal, constraints, bent=True, every=unseen))
        shifted = fitted([model.shifted_start(signal, constraints)])[0]
        # A free phase lets any period start from rest, so it is no rival unless it is needed.
        if ranked([*fits, shifted])[0][0] is shifted:
            fits.append(shifted)
    return fits


def _folded(model: RabiModel, fit: CurveFit, slower: float, constraints: Constraints) -> CurveFit:
    """The fit of a magnitude that sags, started ``slower`` times as slow as ``fit``."""
    start = dict(fit.parameters)
    for name in {"pi_amplitude", "compression"} & {*fit.free}:
        start[name] = replace(start[name], value=fit.values[name], optional=False)
    pi = start["pi_amplitude"]
    start["pi_amplitude"] = replace(pi, value=pi.value * slower ** (1 / model.photons))
    population = model.population(fit.signal.x, {name: own.value for name, own in start.items()})
    start |= folded_parameters(fit.signal, population)
    return fit_curve(model, fit.signal, constraints.apply(start)).enriched()


def _law(model: RabiModel, fit: CurveFit, first: float) -> tuple[float, ...]:
    """The parabola through the angle at rest, the fitted pi/2 amplitude, and pi at the maximum."""
    u, phase = np.linspace(0, 1, 1001), fit.values["phase"]
    angles = model.angle(u * np.copysign(first, model.end), fit.values)
    middle = max(0.5, (1 + 3 * phase) / 4)  # pi/2, unless the angle starts close to that
    half = float(np.clip(np.interp(middle, angles, u), u[1], u[-2]))
    square = (middle - phase - (1 - phase) * half) / (half * half - half)
    square = square if abs(square) > _STRAIGHT else 0.0
    return phase, 1 - phase - square, square


def _advice(evidence: Evidence, signal: Signal, end: float) -> Advice:
    first = evidence.value
    if first > _TURNED_BACK * abs(end):
        cure = "Sweep to larger amplitudes, to about twice the pi amplitude."
    elif np.abs(signal.x).min() > first / 2:
        cure = "Start the sweep from 0."
    else:
        cure = "Take more shots or more points."
    return Advice(
        no_signal="No oscillation stands out from the noise. Check the drive and readout "
        "frequencies, or take more shots.",
        misfit="The signal does not follow the fitted oscillation. Check the drive frequency and "
        "the kind of transition, or sweep smaller amplitudes.",
        imprecise=f"The pi amplitude is uncertain by {evidence.error / first:.1%}. {cure}",
        ambiguous="Two different periods fit the points. Sweep from 0 in smaller steps.",
    )


def _notes(model: RabiModel, fit: CurveFit, first: float) -> tuple[str, ...]:
    notes = []
    loss = 10 * np.log10(abs(1 + fit.values["compression"] + fit.values["knee"]) or 1.0)
    if model.photons == 1 and loss > _NOTABLE_LOSS:
        notes.append(f"The drive compresses, by {loss:.1f} dB at the end of the sweep.")
    if first > abs(model.end):
        notes.append("The pi amplitude lies a little beyond the end of the sweep.")
    if first < np.abs(fit.signal.x).min():
        notes.append("The pi amplitude lies below the start of the sweep, so it is extrapolated.")
    return tuple(notes)
