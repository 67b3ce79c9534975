"""Take a spectrum apart into lines and background.

Each round finds what best explains the residuals, tries the few ways in which the model could take
it up, and keeps the best of them if it is worth its parameters. A clean line needs one round.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from operator import itemgetter

import numpy as np

from .._arrays import BoolArray, FloatArray
from .least_squares import PARAMETER_COST, WILD, CurveFit, fit_curve
from .line_scans import RIPPLE_CYCLES, Candidate, Scanner
from .line_shapes import HALF_WIDTH, Part, Shape, SpectrumModel, Window, peak, pulse, ripple, step
from .projection import Signal, neighbourhoods, step_noise
from .verdict import RIVAL_MARGIN

# The most parts of a spectrum, and the most rounds, including those that only find a wild point.
_MOST_PARTS, _MOST_ROUNDS = 8, 24
# The fewest points for each parameter of a fit with several parts.
_POINTS_PER_PARAMETER = 2
# The chi squared that makes a feature worth a trial. Noise seldom reaches it in a thousand points.
_WORTH_A_TRIAL = 20.0
# A further feature below this part of the signal's range is the imperfection of a line's shape.
_NEGLIGIBLE = 0.03
# A kind of part is tried if it would leave at most this many times the squares of the best kind.
_PROMISING = 1.3
# Within this many linewidths a feature may be a line's other half; within that many, its side lobe.
_HALVES, _LOBES = 3.0, 9.0
# A line this many times narrower than another can sit on it and still be a line of its own.
NARROWER = 4.0
# Otherwise, the signal between two lines must fall to this part of the lower one.
_VALLEY = 0.95
# The mean of a power sweep is ragged with fringes, and so is a line with few points. Their valleys
# must be deeper.
_VALLEY_OF_ROWS = 0.5
# A background that bends by more than this part of a line's height, under that line, could as well
# be the signal, with the line only carving it into shape.
_LARGEST_BEND = 0.4
# Ripple has at least this many cycles per window. Slower waves are left to the polynomial.
FEWEST_CYCLES = 1.4
# The significance, in standard deviations, that a narrow line must keep without its highest point,
# and without its highest two. Otherwise those are wild points.
_WITHOUT_ONE, _WITHOUT_TWO = 4.5, 2.0


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A spectrum, taken apart.

    Attributes:
        model: The parts.
        fit: Their fit.
        trusted: The points that are known not to be wild.
        of_rows: Whether the signal is the mean of the rows of a power sweep.
        sign: That of every line, or 0 if peaks and dips may be mixed.
    """

    model: SpectrumModel
    fit: CurveFit
    trusted: BoolArray
    of_rows: bool = False
    sign: float = 0.0

    @property
    def lines(self) -> list[str]:
        """The suffixes of the parts that have the shape of a line."""
        return [suffix for suffix, part in self.model.parts.items() if part.is_line]

    def curve(self, suffix: str, x: FloatArray | None = None) -> FloatArray:
        """One part's share of the fitted curve, at ``x`` or at the points."""
        own = self.model.own(suffix, self.fit.values)
        return self.model.parts[suffix](self.fit.signal.x if x is None else x, own)

    def place(self, suffix: str) -> tuple[float, float, float]:
        """The frequency, linewidth and height of a line."""
        own = self.model.own(suffix, self.fit.values)
        return own["frequency"], own["linewidth"], own["height"]

    def changed(self, *added: Part, without: str | None = None) -> "Decomposition":
        """The fit with parts added, or one taken away."""
        parts = {suffix: part for suffix, part in self.model.parts.items() if suffix != without}
        unused = (f"_{n}" for n in range(1, 3 * _MOST_PARTS) if f"_{n}" not in self.model.parts)
        return self.refitted(parts | dict(zip(unused, added, strict=False)))

    def refitted(self, parts: Mapping[str, Part], wild: BoolArray | None = None) -> "Decomposition":
        """The fit of these parts, without the ``wild`` points, from the present values."""
        model, signal = replace(self.model, parts=parts), self.fit.signal
        if wild is not None:
            signal = replace(signal, suspect=wild)
        for curved in (True, False):
            start = model.parameters(0.0, curved=curved)
            fit = fit_curve(model, signal, start, robust=False, warm=self.fit)
            found = replace(self, model=model, fit=fit.enriched(robust=False))
            if all(found.bend(suffix) < _LARGEST_BEND for suffix in found.lines):
                break
        return found

    def bend(self, suffix: str) -> float:
        """How far the polynomial departs from a straight line under a line, over its height."""
        (centre, width, height), window = self.place(suffix), self.model.window
        ends = np.clip(centre + _HALVES * np.array([-width, width]), window.low, window.high)
        under = self.model.polynomial(np.linspace(ends[0], ends[1], 5), self.fit.values)
        return float(np.abs(under - np.linspace(under[0], under[-1], 5)).max() / abs(height or 1))

    def glitches(self, shape: FloatArray, y: FloatArray, noise: float) -> BoolArray:
        """The highest points of a peak of this ``shape`` in ``y``, if no others bear it out."""
        wild = np.zeros(len(y), dtype=bool)
        shape = shape * self.fit.kept / np.abs(shape).max(initial=1e-300)
        highest = np.argsort(-shape * y)[:2]
        if self.trusted[highest[0]]:
            return wild
        for count, needed in enumerate((_WITHOUT_ONE, _WITHOUT_TWO), start=1):
            rest = shape.copy()
            rest[highest[:count]] = 0
            few = np.sum((shape * y)[highest[:count]]) > (shape @ y) / 2
            if few and rest @ y <= needed * noise * np.linalg.norm(rest):
                wild[highest[:count]] = True
                break
        return wild & ~self.on_a_flank

    @property
    def on_a_flank(self) -> BoolArray:
        """The points that lie between those around them. A curve that misses one is at fault."""
        y = self.fit.signal.y
        around = neighbourhoods(y, 5)[:, [0, -1]]  # two away, as wild points can come in pairs
        slack = _WITHOUT_TWO * step_noise(y)
        inside = (around.min(axis=1) - slack < y) & (y < around.max(axis=1) + slack)
        inside[:2] = inside[-2:] = False
        return np.asarray(inside & ~self.fit.signal.suspect)


def decompose(signal: Signal, trusted: BoolArray | None) -> Decomposition:
    """Fit a spectrum with as many lines, steps and ripples as it needs.

    Args:
        signal: One trace against the frequency.
        trusted: If it is the mean of several rows, the points that stand out in more than one.

    Returns:
        The parts and their fit.
    """
    steps = np.diff(np.unique(signal.x))
    steps = steps[steps > 1e-6 * steps.mean()]  # repeats can differ by rounding
    window = Window(signal.x[0], signal.x[-1], float(np.median(steps)))
    model, scanner = SpectrumModel(window, {}), Scanner(signal.x, window)
    start = model.parameters(float(np.median(signal.y)))
    sure = np.zeros(len(signal.x), dtype=bool) if trusted is None else trusted
    found = Decomposition(
        model, fit_curve(model, signal, start, robust=False), sure, trusted is not None
    )
    best = _grown(found, scanner, {step, ripple}, _MOST_ROUNDS)
    periods = [value for name, value in best.fit.values.items() if name.startswith("period")]
    slow = not best.lines and FEWEST_CYCLES * max(periods, default=0.0) > window.span
    if not slow and _is_plain(best):
        return best
    # What was taken early may only have mimicked lines, so simpler spectra are grown afresh.
    others, rounds = [], len(best.model.parts) + int(np.sum(~best.fit.kept)) + 1
    jumps = scanner.jumps(signal.y, ~signal.suspect)
    for sign in _signs(best):
        signed = replace(found, sign=sign)
        others.append(_grown(signed, scanner, set(), rounds))
        if not _is_plain(others[-1]):
            others.append(
                _grown(signed.changed(*jumps) if jumps else signed, scanner, {step}, rounds)
            )
    other = _best(others[0], others[1:])
    # One cycle of a wave is much like a line, which must still beat it when it is judged.
    return other if slow and len(other.lines) == 1 else _best(best, [other])


def _signs(found: Decomposition) -> list[float]:
    """The signs that the lines may have. The narrow ones tell it, as they show their baseline."""
    narrow = found.model.window.span / _LOBES / _HALVES
    heights = [height for _, width, height in map(found.place, found.lines) if width < narrow]
    return [float(np.sign(max(heights, key=abs)))] if heights else [1.0, -1.0]


def _is_plain(found: Decomposition) -> bool:
    """Whether one part, or only peaks or only dips, explain the signal on a straight baseline."""
    signs = {np.sign(found.place(suffix)[2]) for suffix in found.lines}
    alike = len(signs) == 1 and len(found.lines) == len(found.model.parts)
    curved = any(found.bend(suffix) > _NEGLIGIBLE for suffix in found.lines)
    imperfect = found.fit.misfit > _NEGLIGIBLE / 2
    bare = not found.model.parts or (
        len(found.model.parts) == 1 and "curvature" not in found.fit.free
    )
    return (alike or bare) and not curved and not imperfect


def _grown(
    found: Decomposition, scanner: Scanner, backgrounds: set[Shape], rounds: int
) -> Decomposition:
    """Add lines, and these kinds of background, for as long as the data asks for them."""
    signal = found.fit.signal
    passed = np.zeros(len(signal.x))  # the features that were tried and turned down
    for _ in range(min(rounds, _MOST_ROUNDS)):
        fit, kept = found.fit, found.fit.kept
        left = fit.residuals - passed
        left -= left[kept].mean()
        best = scanner.peak(left, kept, found.sign)
        shape = best.part(signal.x)
        noise = _noise(signal, left, kept, shape)
        candidates = [best]
        if step in backgrounds:
            candidates.append(scanner.step(left, kept))
        if ripple in backgrounds - {part.shape for part in found.model.parts.values()}:
            candidates.append(scanner.ripple(left, kept, _cycles(scanner.window)))
        top = max(candidates, key=lambda candidate: candidate.gain)
        small = abs(top.part.parameters["height"].value) < _NEGLIGIBLE
        if top.gain < _WORTH_A_TRIAL * noise**2 or small or not _has_room(found):
            break
        if top is best and (wild := found.glitches(shape, left, noise)).any():
            found = found.refitted(found.model.parts, ~kept | wild)
            continue
        squares = left[kept] @ left[kept]
        likely = [c for c in candidates if squares - c.gain <= _PROMISING * (squares - top.gain)]
        better = _best(found, _trials(found, scanner, likely, reshape=not passed.any()))
        if better is found:
            passed += top.part(signal.x)
            if top.gain < 2 * _WORTH_A_TRIAL * fit.scatter**2:
                break
        else:
            found, passed = _pruned(better), np.zeros(len(signal.x))
    return _settled(found)


def _cycles(window: Window) -> FloatArray:
    """The ripples that have six points per cycle or more."""
    most = max(window.span / window.spacing / 6, FEWEST_CYCLES + 0.2)
    return RIPPLE_CYCLES[(RIPPLE_CYCLES >= FEWEST_CYCLES) & (most >= RIPPLE_CYCLES)]


def _noise(signal: Signal, left: FloatArray, kept: BoolArray, shape: FloatArray) -> float:
    """The noise under a peak: from the steps between residuals, or from its shots if more."""
    shots = np.sqrt(np.sum((signal.error * shape) ** 2) / (shape @ shape or 1.0))
    return float(
        np.nanmax([min(step_noise(left[kept]), float(np.std((left - shape)[kept]))), shots])
    )


def _has_room(found: Decomposition) -> bool:
    needed = _POINTS_PER_PARAMETER * (len(found.fit.free) + 3)
    return len(found.model.parts) < _MOST_PARTS and found.fit.kept.sum() >= needed


def _trials(
    found: Decomposition, scanner: Scanner, candidates: list[Candidate], reshape: bool
) -> Iterator[Decomposition]:
    """Each candidate added, and the line beside the first of them in other shapes."""
    window, fit = scanner.window, found.fit
    for candidate in candidates:
        yield found.changed(candidate.part)
    if not (found.model.parts or _is_one_line(candidates, window)):
        smooth = found.changed()
        yield smooth
        yield smooth.changed(scanner.peak(smooth.fit.residuals, fit.kept, found.sign).part)
    if not (reshape and candidates[0].part.is_line):
        return
    frequency = candidates[0].part.parameters["frequency"].value
    peaks = [suffix for suffix in found.lines if found.model.parts[suffix].shape is peak]
    distances = {s: abs(frequency - found.place(s)[0]) / found.place(s)[1] for s in peaks}
    parent = min(distances, key=distances.__getitem__, default=None)
    if parent is None or distances[parent] > _LOBES:
        return
    centre, width, height = found.place(parent)
    alone = fit.residuals + found.curve(parent)
    yield found.changed(scanner.pulse(alone, fit.kept, centre, width, height), without=parent)
    if distances[parent] < _HALVES:
        # Over two lines that fill the window, one peak can grow into a parabola.
        width, height = min(width, window.span / 4), float(np.clip(height, -1, 1))
        sides = [centre + side * width for side in (-HALF_WIDTH, HALF_WIDTH)]
        halves = [window.peak((centre + 2 * side) / 3, width / 2, height) for side in sides]
        yield found.changed(*halves, without=parent)
        yield found.changed(window.doublet(centre, width, height), without=parent)
        if width > NARROWER * window.spacing:
            ledges = window.step(sides[0], height), window.step(sides[1], -height)
            yield found.changed(*ledges, without=parent)


def _is_one_line(candidates: list[Candidate], window: Window) -> bool:
    """Whether the only candidate is a peak that falls off on both sides within the window."""
    own = {name: parameter.value for name, parameter in candidates[0].part.parameters.items()}
    if len(candidates) > 1 or "frequency" not in own:
        return False
    room = min(own["frequency"] - window.low, window.high - own["frequency"])
    return room > 2 * own["linewidth"]


def _best(found: Decomposition, trials: Iterable[Decomposition]) -> Decomposition:
    options = [found, *filter(_is_sound, trials)]
    scatter = min(option.fit.scatter for option in options)
    return min(options, key=lambda option: option.fit.cost(scatter) + _handicap(option))


def _handicap(found: Decomposition) -> float:
    """A pulse that is hollow in the middle must fit clearly better than two lines would."""
    pulses = [suffix for suffix in found.lines if found.model.parts[suffix].shape is pulse]
    hollow = sum(
        abs(found.curve(s, np.array(found.place(s)[0]))) < _VALLEY * np.abs(found.curve(s)).max()
        for s in pulses
    )
    return float(hollow) * (2 * PARAMETER_COST + RIVAL_MARGIN)


def _is_sound(found: Decomposition) -> bool:
    """Whether each part stands for itself, so that none only mends the shape of another."""
    steps = [key for key, part in found.model.parts.items() if part.shape is step]
    flanks = any(_are_flanks(found, *pair) for pair in combinations(steps, 2))
    if flanks or any(found.place(suffix)[2] * found.sign < 0 for suffix in found.lines):
        return False
    return all(_are_distinct(found, *pair) for pair in combinations(found.lines, 2))


def _are_flanks(found: Decomposition, *steps: str) -> bool:
    """Whether two soft steps undo each other, as the flanks of a line do."""
    up, down = (found.model.own(suffix, found.fit.values) for suffix in steps)
    close = abs(up["edge"] - down["edge"]) < _LOBES * (up["softness"] + down["softness"])
    return bool(close and up["height"] * down["height"] < 0)


def _are_distinct(found: Decomposition, *lines: str) -> bool:
    """Whether two lines would be seen as two."""
    window, places = found.model.window, sorted(map(found.place, lines), key=itemgetter(1))
    (one, narrow, first), (other, broad, second) = places
    sits_on_it = broad > NARROWER * narrow and narrow > window.spacing / 2
    if sits_on_it and broad > window.span / _LOBES:
        return True  # a line on a hump of the background
    if first * second < 0:
        # A notch beside a line is the gap between two fringes.
        return abs(one - other) > _HALVES * (narrow + broad) or broad > NARROWER**2 * narrow
    if sits_on_it and not found.of_rows:
        return True
    total = np.abs(sum(found.curve(suffix, np.linspace(one, other, 21)) for suffix in lines))
    rims = np.minimum(np.maximum.accumulate(total), np.maximum.accumulate(total[::-1])[::-1])
    valley = _VALLEY_OF_ROWS if found.of_rows or narrow < window.spacing else _VALLEY
    return bool(np.any(total < valley * rims))


def _pruned(found: Decomposition) -> Decomposition:
    """Without the earlier parts that the newest have made needless."""
    for suffix in list(found.model.parts)[:-1]:
        index = found.fit.free.index("height" + suffix)
        variance = found.fit.covariance[index, index]
        if found.fit.values["height" + suffix] ** 2 < WILD**2 * variance:
            found = _best(found, [found.changed(without=suffix)])
    return found


def _settled(found: Decomposition) -> Decomposition:
    """The fit without peaks that are glitches, and with those suspect points that it explains."""
    for suffix in found.lines:
        fit, shape = found.fit, found.curve(suffix)
        if (wild := found.glitches(shape, fit.residuals + shape, fit.scatter)).any():
            parts = {key: part for key, part in found.model.parts.items() if key != suffix}
            found = found.refitted(parts, ~fit.kept | wild)
    wild = ~(found.fit.tame() | found.trusted | found.on_a_flank)
    if np.array_equal(wild, ~found.fit.kept) or wild.mean() > 0.5:
        return found
    return found.refitted(found.model.parts, wild)
