"""The lines of a spectrum: which parts of its fit are lines, and how well each is known."""

from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from ..._arrays import BoolArray, FloatArray
from ..least_squares import CurveFit, fit_curve
from ..parameters import Constraints
from ..projection import Signal
from ..verdict import RIVAL_MARGIN, Advice, Evidence, Rival, chance_of_gain, judge
from .decomposition import Decomposition
from .growth import decompose
from .line import Line
from .lobes import side_lobes
from .scans import FEWEST_CYCLES, RIPPLE_CYCLES, Scanner
from .shapes import ripple

# A line and its baseline have four parameters, and need more than twice as many points.
FEWEST_POINTS = 10
# How far inside the window a line must lie, in linewidths, for the signal to be seen to turn back.
_MARGIN = 0.7
# A pulse that is off by this many linewidths still transfers most of the population.
_LARGEST_ERROR = 0.4
# A line's surroundings reach this many linewidths, and at least this many points, either way.
_SURROUNDINGS, _LEAST_SURROUNDINGS = 5.0, 10
# A line with this many linewidths of window on both sides shows its baseline.
_BASELINE = 2.5
# The shape of a line is no guide to its place below the first of these widths, in steps of the
# sweep, and is a sure one above the second.
_UNRESOLVED, RESOLVED = 0.6, 2.0
# A line needs a point on each side within this many linewidths, or steps if they are larger.
_FLANK = 2.0
# A line is as wide as the pulse should make it if it is within this factor.
_AS_EXPECTED = 1.5
# A line narrower than this part of the window is under half a cycle of the fastest ripple tried.
_NO_WAVE = 1 / 80

_ADVICE = Advice(
    no_signal="No line stands out from the noise. Sweep a wider range, drive harder, check the "
    "readout frequency, or take more shots. A line needs three points on it, or two drive "
    "amplitudes.",
    misfit="The signal does not have the shape of a line. Widen the sweep, or drive less hard.",
    imprecise="The line is too faint to place. Drive harder, or take more shots.",
    ambiguous="A smooth background fits as well as a line does. Widen the sweep, or take more "
    "shots.",
)
_OUTSIDE = "The signal changes, but no line lies well inside the sweep. Move or widen it."
_GAP = "The line falls in a gap between the points. Sweep across it in smaller steps."


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What was found in one trace.

    Attributes:
        lines: The lines, by frequency.
        problem: Why there are none, if so.
        found: The fit.
        notes: The plain features that were not counted as lines.
        unclear: Those of them that may well be lines, but could not be measured.
    """

    lines: tuple[Line, ...] = ()
    problem: str | None = None
    found: Decomposition | None = None
    notes: tuple[str, ...] = ()
    unclear: tuple[Line, ...] = ()

    @property
    def fit(self) -> CurveFit | None:
        """The curve against the frequency."""
        return None if self.found is None else self.found.fit


def fit_lines(
    signal: Signal, *, trusted: BoolArray | None = None, expected_width: float | None = None
) -> Spectrum:
    """Find every line, peak or dip, that lies well inside the window.

    Args:
        signal: One trace against the frequency.
        trusted: If it is the mean of several rows, the points that stand out in more than one.
        expected_width: The width that the pulse should give a line, if that is known.

    Returns:
        The lines, or the problem that there are none.
    """
    if len(np.unique(signal.x)) < FEWEST_POINTS:
        return Spectrum(problem=f"A fit needs at least {FEWEST_POINTS} different frequencies.")
    return read_lines(decompose(signal, trusted), expected_width)


def centred_on(found: Decomposition, line: Line, constraints: Constraints) -> Decomposition:
    """The same fit with no suffix on one line's parameters, and with the user's word on them."""
    parts = {"" if key == line.part else key: part for key, part in found.model.parts.items()}
    model, fit = replace(found.model, parts=parts), found.fit
    names = {name: name.removesuffix(line.part) for name in fit.values}
    values = {names[name]: value for name, value in fit.values.items()}
    parameters = {names[name]: own for name, own in fit.parameters.items()}
    fit = CurveFit(
        model, fit.signal, values, fit.kept, parameters, tuple(map(names.__getitem__, fit.free))
    )
    if constraints.names:
        start = {
            name: replace(own, value=values[name], optional=name not in fit.free)
            for name, own in parameters.items()
        }
        fit = fit_curve(model, fit.signal, constraints.apply(start), robust=False)
    return replace(found, model=model, fit=fit)


def read_lines(found: Decomposition, expected_width: float | None) -> Spectrum:
    """Judge each line of a fit, and tell side lobes from lines."""
    peaks = [_judged(found, suffix, expected_width) for suffix in found.lines]
    peaks.sort(key=lambda line: -line.height)
    plain = [line for line in peaks if line.problem != _ADVICE.no_signal]
    lobes = side_lobes(plain, [line for line in plain if line.problem == _OUTSIDE])
    window, notes = found.model.window, []
    lines = sorted(
        (p for p in plain if not p.problem and p not in lobes), key=lambda p: p.frequency
    )
    if not lines:
        problems = [line.problem for line in plain if line.problem]
        changes = found.model.parts and not peaks
        problem = (problems or [_OUTSIDE if changes else _ADVICE.no_signal])[0]
        inside = tuple(line for line in plain if window.low < line.frequency < window.high)
        return Spectrum((), problem, found, (), inside)
    dropped = [p for p in plain if p not in lines and p.width < window.span / (2 * _BASELINE)]
    for kind, members in (
        ("side lobes", [p for p in dropped if p in lobes]),
        ("cut off by the end of the sweep", [p for p in dropped if p.problem == _OUTSIDE]),
        ("too unclear", [p for p in dropped if p not in lobes and p.problem != _OUTSIDE]),
    ):
        if members:
            listed = ", ".join(sorted(f"{line.frequency / 1e9:.6f}" for line in members))
            notes.append(f"Peaks that are {kind} were not counted as lines: at {listed} GHz.")
    unclear = [p for p in dropped if p not in lobes and p.problem != _OUTSIDE]
    return Spectrum(tuple(lines), None, found, tuple(notes), tuple(unclear))


def _judged(found: Decomposition, suffix: str, expected_width: float | None) -> Line:
    fit, window = found.fit, found.model.window
    frequency, width, _ = found.place(suffix)
    x, shape, residuals = (a[fit.kept] for a in (fit.signal.x, found.curve(suffix), fit.residuals))
    height, error = float(np.abs(shape).max()), fit.error(itemgetter("frequency" + suffix))
    if width < RESOLVED * window.spacing:
        # The highest point places the line evenly within one step, whatever its shape says.
        blind = window.spacing / np.sqrt(12)
        error = blind if width < _UNRESOLVED * window.spacing else min(error, blind)
    distance = np.abs(x - frequency)
    nearest = np.sort(distance)[: 2 * _LEAST_SURROUNDINGS][-1]
    near = distance <= max(_SURROUNDINGS * width, nearest)
    own = tuple(name + suffix for name in ("frequency", "linewidth", "height"))
    local = replace(fit, kept=fit.kept & np.isin(fit.signal.x, x[near]), free=own)
    noise = max(fit.scatter, local.scatter)
    alone = residuals + shape
    gain = (np.sum((alone - alone.mean()) ** 2) - residuals @ residuals) / noise**2
    evidence = Evidence(
        frequency,
        error,
        tolerance=_LARGEST_ERROR * max(width, window.spacing),
        # The height and the width are fitted, and the frequency could have been at any point.
        chance=chance_of_gain(gain, 2, fit.freedom, places=len(x)),
        misfit=local.misfit / (height or 1.0),
        rivals=_backgrounds(found, suffix, noise, expected_width),
    )
    problem = judge(evidence, _ADVICE)
    if problem != _ADVICE.no_signal:
        margin = _MARGIN * max(width, window.spacing)
        flanks = x[distance < _FLANK * max(width, window.spacing)]
        if not x[0] + margin < frequency < x[-1] - margin:
            problem = _OUTSIDE
        elif not (len(flanks) and flanks[0] < frequency < flanks[-1]):
            problem = _GAP
    height_error = noise * height / (np.linalg.norm(shape) or 1.0)
    return Line(frequency, error, width, height, float(height_error), suffix, problem)


def _backgrounds(
    found: Decomposition, suffix: str, noise: float, expected_width: float | None
) -> list[Rival]:
    """How well a smooth wave does in place of a line. It is a rival with no frequency."""
    fit, window = found.fit, found.model.window
    frequency, width, _ = found.place(suffix)
    if width < _NO_WAVE * window.span:
        return []
    scanner = Scanner(fit.signal.x, window)
    others = [key for key in found.model.parts if key not in (suffix, *found.having(ripple))]
    y: FloatArray = fit.signal.y - sum(map(found.curve, others))
    spread = np.sum((y[fit.kept] - y[fit.kept].mean()) ** 2) - np.sum(fit.residuals[fit.kept] ** 2)
    slow, fast = (
        (spread - scanner.ripple(y, fit.kept, RIPPLE_CYCLES[kind]).gain) / noise**2
        for kind in (RIPPLE_CYCLES < FEWEST_CYCLES, RIPPLE_CYCLES >= FEWEST_CYCLES)
    )
    # One cycle of a wave is much like a line. So a line that has its baseline in view is believed
    # unless a slow wave fits better. One with the width that the pulse should give it is believed
    # unless a slow wave fits clearly better, or a fast one fits better.
    room = min(frequency - window.low, window.high - frequency) / width
    if expected_width and width < _AS_EXPECTED * expected_width:
        slow, fast = slow + 2 * RIVAL_MARGIN, fast + RIVAL_MARGIN
    elif room > _BASELINE:
        slow += RIVAL_MARGIN
    return [Rival(np.nan, min(slow, fast))]
