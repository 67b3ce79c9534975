"""Take a spectrum apart into lines and background.

Each round finds what best explains the residuals, tries the few ways in which the model could take
it up, and keeps the best of them if it is worth its parameters. A clean line needs one round.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._arrays import BoolArray, FloatArray
from ..least_squares import WILD, fit_curve
from ..projection import Signal, step_noise
from .decomposition import Decomposition
from .plausibility import NARROWER, most_plausible
from .scans import FEWEST_CYCLES, Candidate, Scanner
from .shapes import HALF_WIDTH, Shape, SpectrumModel, Window, peak, ripple, step

# The most parts of a spectrum, and the most rounds, including those that only find a wild point.
_MOST_PARTS, _MOST_ROUNDS = 8, 24
# A fit takes another part, of three parameters, only if that leaves this many points for each.
_POINTS_PER_PARAMETER = 2
# The chi squared that makes a feature worth a trial. Noise seldom reaches it in a thousand points.
_WORTH_A_TRIAL = 20.0
# Once a feature of less than this chi squared is turned down, only noise is left to try.
_WORTH_GOING_ON = 40.0
# A further feature below this part of the signal's range is the imperfection of a line's shape.
_NEGLIGIBLE = 0.03
# So is a pattern in the residuals whose root mean square is below this part.
_NEGLIGIBLE_MISFIT = 0.015
# A kind of part is tried if it would leave at most this many times the squares of the best kind.
_PROMISING = 1.3
# Within this many linewidths a feature may be a line's other half; within that many, its side lobe.
_HALVES, _LOBES = 3.0, 9.0
# A peak has fallen most of the way to its baseline at this many linewidths.
_FALLEN = 2.0
# A line narrower than this part of the window has so much baseline that its sign is beyond doubt.
_NARROW = 1 / 27
# Over two lines that fill the window, one peak can grow into a parabola. It is split as if it were
# no wider than this part of the window, and no higher than the signal.
_WIDEST_PAIR = 0.25
# If more than this share of the points seem wild, it is the curve that is wrong.
_MOST_WILD = 0.5


def decompose(signal: Signal, trusted: BoolArray | None) -> Decomposition:
    """Fit a spectrum with as many lines, steps and ripples as it needs.

    Args:
        signal: One trace against the frequency.
        trusted: If it is the mean of several rows, the points that stand out in more than one.

    Returns:
        The parts and their fit.
    """
    window = Window.of(signal.x)
    model, scanner = SpectrumModel(window, {}), Scanner(signal.x, window)
    flat = fit_curve(model, signal, model.parameters(float(np.median(signal.y))), robust=False)
    sure = np.zeros(len(signal.x), dtype=bool) if trusted is None else trusted
    empty = Decomposition(model, flat, sure, of_rows=trusted is not None)
    first = _grown(empty, scanner, {step, ripple}, _MOST_ROUNDS)
    periods = [first.fit.values["period" + suffix] for suffix in first.having(ripple)]
    one_wave = not first.lines and FEWEST_CYCLES * max(periods, default=0.0) > window.span
    if _is_plain(first) and not one_wave:
        return first
    simplest, *others = _regrown(empty, scanner, first)
    second = most_plausible(simplest, others)
    # One cycle of a wave is much like a line, which must still beat it when it is judged.
    return second if one_wave and len(second.lines) == 1 else most_plausible(first, [second])


def _is_plain(found: Decomposition) -> bool:
    """Whether one part, or only peaks or only dips, explain the signal on a straight baseline."""
    count, signs = len(found.model.parts), {np.sign(found.place(s)[2]) for s in found.lines}
    alike = len(signs) == 1 and len(found.lines) == count
    single = count == 0 or (count == 1 and "curvature" not in found.fit.free)
    curved = any(found.bend(suffix) > _NEGLIGIBLE for suffix in found.lines)
    return (alike or single) and not curved and found.fit.misfit <= _NEGLIGIBLE_MISFIT


def _regrown(
    empty: Decomposition, scanner: Scanner, first: Decomposition
) -> Iterator[Decomposition]:
    """Simpler spectra, grown afresh, since what the ``first`` took early may only mimic lines."""
    signal, narrow = empty.fit.signal, _NARROW * scanner.window.span
    rounds = min(len(first.model.parts) + int(np.sum(~first.fit.kept)) + 1, _MOST_ROUNDS)
    heights = [height for _, width, height in map(first.place, first.lines) if width < narrow]
    for sign in [float(np.sign(max(heights, key=abs)))] if heights else [1.0, -1.0]:
        start = replace(empty, sign=sign)
        yield (lines_only := _grown(start, scanner, set(), rounds))
        if not _is_plain(lines_only):
            jumps = scanner.jumps(signal.y, ~signal.suspect)
            yield _grown(start.changed(*jumps) if jumps else start, scanner, {step}, rounds)


def _grown(
    found: Decomposition, scanner: Scanner, backgrounds: set[Shape], rounds: int
) -> Decomposition:
    """Add lines, and these kinds of background, for as long as the data asks for them."""
    signal = found.fit.signal
    passed = np.zeros(len(signal.x))  # the features that were tried and turned down
    for _ in range(rounds):
        fit, kept = found.fit, found.fit.kept
        left = fit.residuals - passed
        left -= left[kept].mean()
        best = scanner.peak(left, kept, found.sign)
        shape = best.part(signal.x)
        noise = _noise(signal, left, kept, shape)
        candidates = [best]
        if step in backgrounds:
            candidates.append(scanner.step(left, kept))
        if ripple in backgrounds and not found.having(ripple):
            candidates.append(scanner.ripple(left, kept, scanner.visible_cycles))
        top = max(candidates, key=lambda candidate: candidate.gain)
        small = abs(top.part.parameters["height"].value) < _NEGLIGIBLE
        if top.gain < _WORTH_A_TRIAL * noise**2 or small or not _has_room(found):
            break
        if top is best and (wild := found.glitches(shape, left, noise)).any():
            found = found.refitted(found.model.parts, ~kept | wild)
            continue
        squares = left[kept] @ left[kept]
        likely = [c for c in candidates if squares - c.gain <= _PROMISING * (squares - top.gain)]
        better = most_plausible(found, _trials(found, scanner, likely, reshape=not passed.any()))
        if better is found:
            passed += top.part(signal.x)
            if top.gain < _WORTH_GOING_ON * fit.scatter**2:
                break
        else:
            found, passed = _pruned(better), np.zeros(len(signal.x))
    return _settled(found)


def _noise(signal: Signal, left: FloatArray, kept: BoolArray, shape: FloatArray) -> float:
    """The noise under a peak: from the steps between residuals, or from its shots if more."""
    shots = np.sqrt(np.sum((signal.error * shape) ** 2) / (shape @ shape or 1.0))
    scatter = min(step_noise(left[kept]), float(np.std((left - shape)[kept])))
    return float(np.nanmax([scatter, shots]))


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
    peaks = found.having(peak)
    distances = {s: abs(frequency - found.place(s)[0]) / found.place(s)[1] for s in peaks}
    parent = min(distances, key=distances.__getitem__, default=None)
    if parent is None or distances[parent] > _LOBES:
        return
    centre, width, height = found.place(parent)
    alone = fit.residuals + found.curve(parent)
    yield found.changed(scanner.pulse(alone, fit.kept, centre, width, height), without=parent)
    if distances[parent] < _HALVES:
        width, height = min(width, _WIDEST_PAIR * window.span), float(np.clip(height, -1, 1))
        sides = [centre + side * width for side in (-HALF_WIDTH, HALF_WIDTH)]
        # Two lines of half the width, this far apart, are as wide together as the one was.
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
    return room > _FALLEN * own["linewidth"]


def _pruned(found: Decomposition) -> Decomposition:
    """Without the earlier parts that the newest have made needless."""
    for suffix in list(found.model.parts)[:-1]:
        index = found.fit.free.index("height" + suffix)
        variance = found.fit.covariance[index, index]
        if found.fit.values["height" + suffix] ** 2 < WILD**2 * variance:
            found = most_plausible(found, [found.changed(without=suffix)])
    return found


def _settled(found: Decomposition) -> Decomposition:
    """The fit without peaks that are glitches, and with those suspect points that it explains."""
    for suffix in found.lines:
        fit, shape = found.fit, found.curve(suffix)
        if (wild := found.glitches(shape, fit.residuals + shape, fit.scatter)).any():
            parts = {key: part for key, part in found.model.parts.items() if key != suffix}
            found = found.refitted(parts, ~fit.kept | wild)
    wild = ~(found.fit.tame() | found.trusted | found.on_a_flank)
    if np.array_equal(wild, ~found.fit.kept) or wild.mean() > _MOST_WILD:
        return found
    return found.refitted(found.model.parts, wild)
