"""Choose the terms of the model, one at a time, and test a line against a bare background."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .guesses import Lorentzians, cable_turns, with_echo, with_step
from .model import Line, Model, Solution, Trace, refine
from .scoring import (
    DISTINCT_WIDTHS,
    PRICE,
    correlation,
    finest_degree,
    floor_of,
    inflation_of,
    score,
    sound,
)
from .wishes import Wishes

# These bound the time of a fit. A window of a whole feedline may hold six resonators.
_MOST_LINES, _MOST_ECHOES, _MOST_DISTORTIONS = 6, 3, 2
_MOST_ROUNDS = 10
# The degrees that a background may have. High ones differ little from their neighbours.
_DEGREES = (0, 1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 24)
# The backgrounds on which the first line is looked for: a slope, a curve and a ripple.
_FIRST_DEGREES = (1, 6, 20)
# A polynomial leaves the first line most of the points, and a rival background may take more.
_POINTS_PER_FIRST_DEGREE, _POINTS_PER_RIVAL_DEGREE = 5, 3
# A full fit is tried if a linear one comes within this many parameters' price of paying its way.
_HOPE = 2
# A line has four parameters, and its first guess must pay for three.
_LINE_HOPE = 3
# A resonance turns the phase by up to a turn, and so misleads the first estimate of the delay.
_TURNS_TRIED = np.arange(-5, 6) / 4
# A background that is to replace a line gets this many more degrees, and one more echo. A
# resonance is itself a train of echoes, so two more would match any wide line.
_SPARE_DEGREES = 4
# The least that its extra parameters cost, in chi squared.
_LEAST_PRICE = 3.0
# A ripple that is fitted as a train of lines has up to this many turns per linewidth. Its lines
# are wider than this part of the span, since a model has only a few of them.
_TRAIN, _NARROWEST_CREST = 1.5, 0.03
# A line is beyond doubt if any background leaves twice its squares, and this chi squared besides.
_PLAIN_GAIN = 100.0


def best_model(trace: Trace, wishes: Wishes) -> tuple[Solution, list[Solution]]:
    """The best model with at least one line, and the first fits, from which it was chosen."""
    lorentzians = Lorentzians(trace)
    models = list(_starts(trace, lorentzians))
    models += filter(None, [wishes.started(model) for model in models])
    first = [_smooth_enough(refine(model, trace)) for model in models]
    starts = [*first, *_pairs(first, lorentzians)]
    best = min(starts, key=partial(score, floor=min(map(floor_of, starts))))
    for _ in range(_MOST_ROUNDS):
        fits = (refine(model, trace) for model in _neighbours(best, lorentzians))
        gains = {fit: _gain(fit, best) for fit in fits if sound(fit)}
        if max(gains.values(), default=0) < 1:
            break
        best = max(gains, key=gains.__getitem__)
    return best, first


def _gain(new: Solution, old: Solution) -> float:
    floor = min(floor_of(new), floor_of(old))
    return score(old, floor) - score(new, floor)


def _starts(trace: Trace, lorentzians: Lorentzians) -> Iterator[Model]:
    """One line on a flat background at several delays, and on ever more flexible backgrounds."""
    turns = cable_turns(trace, offset=False)
    if not trace.real:
        for centre, offset in [(turns, False), (cable_turns(trace, offset=True), True)]:
            flat = [Solution(Model(centre + more, 0, offset), trace) for more in _TURNS_TRIED]
            tried = [model for each in flat for model in lorentzians.with_line(each, wide=True)[1]]
            yield from sorted(tried, key=lambda model: Solution(model, trace).squares)[:2]
    for degree in (0, *_FIRST_DEGREES) if trace.real else _FIRST_DEGREES:
        if degree <= len(trace.x) // _POINTS_PER_FIRST_DEGREE:
            for model in lorentzians.with_line(Solution(Model(turns, degree), trace))[1]:
                yield replace(model, degree=min(degree, finest_degree(model, trace)))


def _pairs(first: list[Solution], lorentzians: Lorentzians) -> Iterator[Solution]:
    """Two lines on a plain background, such as a filter's, which a polynomial could only mimic."""
    plain = [fit for fit in first if fit.model.degree <= 1 and not fit.model.offset]
    plain = sorted(plain, key=lambda fit: fit.squares)
    if plain and _unexplained(plain[0], floor_of(plain[0])):
        for model in (model for fit in plain[:2] for model in lorentzians.with_line(fit)[1]):
            if sound(pair := refine(model, plain[0].trace)):
                yield pair


def _smooth_enough(solution: Solution) -> Solution:
    finest = finest_degree(solution.model, solution.trace)
    if solution.model.degree <= finest:
        return solution
    return refine(replace(solution.model, degree=finest), solution.trace)


def _neighbours(solution: Solution, lorentzians: Lorentzians) -> Iterator[Model]:
    """The models that differ from this one by a term."""
    model, trace = solution.model, solution.trace
    floor, finest = floor_of(solution), finest_degree(model, trace)
    backgrounds = partial(_backgrounds, degree=finest, echoes=_MOST_ECHOES, floor=floor)
    yield from backgrounds(solution)
    if len(model.lines) < _MOST_LINES:
        gain, models = lorentzians.with_line(solution)
        if gain > _LINE_HOPE * PRICE * solution.variance:
            yield from models
    for index, line in enumerate(model.lines):
        if line.kappa > min(other.kappa for other in model.lines):
            # A wide line may have stood in for a background that could not yet be fitted.
            plain = Solution(model.with_line(index, None), trace)
            if line.kappa * finest > 1:
                yield from backgrounds(plain)
        levels = len(line.places)
        if len(line.widths) < levels and _unexplained(solution, floor):
            own = replace(line, widths=np.resize(line.widths, levels), b=np.resize(line.b, levels))
            yield model.with_line(index, own)
        if len(line.distortion) < _MOST_DISTORTIONS and _unexplained(solution, floor):
            yield model.with_line(index, replace(line, distortion=(*line.distortion, 0j)))
        if line.distortion:
            yield model.with_line(index, replace(line, distortion=line.distortion[:-1]))


def _unexplained(solution: Solution, floor: float) -> bool:
    """Whether the residuals hold enough of a pattern to pay for a further term."""
    pattern = correlation(solution, margin=-1.0) * solution.squares
    return pattern > 2 * PRICE * (solution.variance + floor)


def _backgrounds(
    solution: Solution,
    degree: int,
    echoes: int,
    floor: float,
    price: float = PRICE,
    fastest: float = 1.0,
) -> Iterator[Model]:
    """Another degree, an offset, a step, or an echo more or less, if a linear fit gives hope."""
    model, trace = solution.model, solution.trace
    now = score(solution, floor, price)

    def linear(other: Model) -> float:
        return score(Solution(other, trace), floor, price)

    def best_degree(other: Model) -> Model:
        return min((replace(other, degree=d) for d in _DEGREES if d <= degree), key=linear)

    degrees = {best_degree(model).degree, max(model.degree - 1, 0)}
    if more := _unexplained(solution, floor):
        # A line and the delay can hide a slow background, which only a full fit brings out.
        degrees |= {min(model.degree + step, degree) for step in (1, 2)}
    yield from (replace(model, degree=other) for other in sorted(degrees - {model.degree}))
    if not trace.real and (more or model.offset):
        yield replace(model, offset=not model.offset)
    for index in range(len(model.echoes)):
        fewer = replace(model, echoes=(*model.echoes[:index], *model.echoes[index + 1 :]))
        if linear(fewer := best_degree(fewer)) < now + (_HOPE + 1) * price:
            yield fewer
    if model.step is None and (stepped := with_step(solution)) and linear(stepped) < now:
        yield stepped
    if len(model.echoes) < echoes:
        # An echo may be added, or may take the place of a polynomial that mimics it.
        for plain in sorted({0, min(2, model.degree), model.degree}):
            other = with_echo(
                Solution(replace(model, degree=plain), trace), max(degree / 2, fastest)
            )
            if other and (plain < model.degree or linear(other) < now + _HOPE * price):
                yield other


def undistorted(solution: Solution) -> Solution:
    """The fit with plain Lorentzians, which define the results.

    Each is fitted with all else divided out, so that no other term takes up its distortion.
    """
    model, trace = solution.model, solution.trace
    offset = solution.offset.real if trace.real else solution.offset
    for index, line in enumerate(solution.model.lines):
        if line.distortion:
            rest = solution.model.envelope(trace.x, trace.real, index)
            rest = rest * solution.background(trace.x)
            alone = Trace(trace.x, (trace.y - offset) / rest, trace.weights * np.abs(rest))
            plain = replace(line, b=line.b + sum(line.distortion), distortion=())
            model = model.with_line(index, refine(Model(lines=(plain,)), alone).model.lines[0])
    return Solution(model, trace)


class Standing(NamedTuple):
    """How a line stands out.

    Attributes:
        gain: The chi squared that it gains over the same background alone.
        parameters: The number of parameters with which it does so.
        lead: The chi squared by which any other background is worse, with its parameters paid for.
    """

    gain: float
    parameters: int
    lead: float


def standing_of(solution: Solution, index: int, finest: int) -> Standing:
    """Fit the sweep without a line, on the same background and on ones past the ``finest``."""
    trace, floor = solution.trace, floor_of(solution)
    line = solution.model.lines[index]
    if not line.distortion and correlation(solution, margin=2.0):
        # Its own small distortion is not to count against it.
        distorted = refine(solution.model.with_line(index, replace(line, distortion=(0j,))), trace)
        solution = min(solution, distorted, key=score) if sound(distorted) else solution
    model = solution.model.with_line(index, None)
    # Another line must not move over, or narrow, and take this one's place.
    others = (replace(o, held=frozenset(range(o.places.size + o.widths.size))) for o in model.lines)
    model = replace(model, lines=tuple(others))
    starts = [model, replace(model, turns=cable_turns(trace, offset=False))]
    rival = min((refine(other, trace) for other in starts[: trace.parts]), key=score)
    variance = solution.variance * inflation_of(solution, margin=2.0)
    gain = (rival.squares - solution.squares) / variance
    # Occam's factor: a term must be tuned the more finely, the higher above the noise it stands.
    price = float(np.log(max(gain, np.exp(_LEAST_PRICE))))

    def lead_over(other: Solution) -> float:
        paid = price * (other.parameters - solution.parameters) * (variance + floor)
        return (other.squares - solution.squares + paid) / variance

    standing = partial(Standing, gain, solution.parameters - rival.parameters)
    degree = min(
        max(model.degree, finest) + _SPARE_DEGREES, len(trace.x) // _POINTS_PER_RIVAL_DEGREE
    )
    rivals = []
    if _in_a_train(line, model):
        bare = refine(Model(starts[1].turns), trace)
        rivals.append(_grown(bare, degree, _MOST_ECHOES + 1, floor, price, _TRAIN / line.kappa))
    # Most lines stand far above even the richest background, and then no search is needed.
    richest = Solution(replace(rival.model, degree=min(degree, _DEGREES[-1])), trace)
    richest = Solution(with_step(richest) or richest.model, trace)
    richest = refine(with_echo(richest, max(degree / 2, 1)) or richest.model, trace)
    if richest.squares - solution.squares < (trace.count + _PLAIN_GAIN) * variance:
        rivals.append(_grown(rival, degree, len(model.echoes) + 1, floor, price))
    return standing(min(map(lead_over, (*rivals, richest))))


def _in_a_train(line: Line, rest: Model) -> bool:
    """Whether a line and others like it could be the crests of a ripple."""
    ratios = (other.kappa / line.kappa for other in rest.lines)
    alike = any(1 / DISTINCT_WIDTHS < ratio < DISTINCT_WIDTHS for ratio in ratios)
    return alike and line.kappa > _NARROWEST_CREST


def _grown(
    background: Solution, degree: int, echoes: int, floor: float, price: float, fastest: float = 1.0
) -> Solution:
    """The best background that adding or removing one term at a time leads to."""
    cost = partial(score, floor=floor, price=price)
    for _ in range(_MOST_ROUNDS):
        models = _backgrounds(background, degree, echoes, floor, price, fastest)
        fits = (refine(other, background.trace) for other in models)
        better = min(fits, key=cost, default=background)
        if cost(better) > cost(background) - 1:
            break
        background = better
    return background
