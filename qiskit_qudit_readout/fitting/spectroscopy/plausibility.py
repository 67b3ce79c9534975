"""Which of several decompositions to believe: the cheapest whose parts each stand for something."""

from collections.abc import Iterable
from itertools import combinations
from operator import itemgetter

import numpy as np

from ..least_squares import PARAMETER_COST
from ..verdict import RIVAL_MARGIN
from .decomposition import Decomposition
from .shapes import pulse, step

# A line this many times narrower than another can sit on it and still be a line of its own.
NARROWER = 4.0
# It must also be wider than this many steps of the sweep, or it is only a point that sticks out.
_ONE_POINT = 0.5
# Otherwise, the signal between two lines must fall to this part of the lower one.
_VALLEY = 0.95
# The mean of a power sweep is ragged with fringes, and so is a line with few points. Their valleys
# must be deeper.
_DEEP_VALLEY = 0.5
# A peak that is wider than this part of the window may be a hump of the background.
_HUMP = 1 / 9
# A peak and a dip that are within this many times the sum of their widths overlap.
_OVERLAP = 3.0
# Two steps within this many times the sum of their softnesses leave no level ground between them.
_NO_PLATEAU = 9.0
# A pulse has two parameters fewer than two lines. If it is hollow in the middle, it looks like two
# lines, so it forfeits that advantage and must then beat them as it would a rival.
_HOLLOW = 2 * PARAMETER_COST + RIVAL_MARGIN


def most_plausible(found: Decomposition, trials: Iterable[Decomposition]) -> Decomposition:
    """The trial that is sound and costs least, or ``found`` if none improves on it."""
    options = [found, *filter(_is_sound, trials)]
    scatter = min(option.fit.scatter for option in options)
    return min(options, key=lambda option: option.fit.cost(scatter) + _HOLLOW * _hollows(option))


def _hollows(found: Decomposition) -> int:
    """The number of pulses that are lower at their centre than beside it."""
    return sum(
        bool(abs(found.curve(s, np.array(found.place(s)[0]))) < _VALLEY * max(abs(found.curve(s))))
        for s in found.having(pulse)
    )


def _is_sound(found: Decomposition) -> bool:
    """Whether each part stands for itself, so that none only mends the shape of another."""
    flanks = any(_are_flanks(found, *pair) for pair in combinations(found.having(step), 2))
    if flanks or any(found.place(suffix)[2] * found.sign < 0 for suffix in found.lines):
        return False
    return all(_are_distinct(found, *pair) for pair in combinations(found.lines, 2))


def _are_flanks(found: Decomposition, *steps: str) -> bool:
    """Whether two soft steps undo each other, as the flanks of a line do."""
    up, down = (found.model.own(suffix, found.fit.values) for suffix in steps)
    close = abs(up["edge"] - down["edge"]) < _NO_PLATEAU * (up["softness"] + down["softness"])
    return bool(close and up["height"] * down["height"] < 0)


def _are_distinct(found: Decomposition, *lines: str) -> bool:
    """Whether two lines would be seen as two."""
    window, places = found.model.window, sorted(map(found.place, lines), key=itemgetter(1))
    (one, narrow, first), (other, broad, second) = places
    sits_on_it = broad > NARROWER * narrow and narrow > _ONE_POINT * window.spacing
    if sits_on_it and broad > _HUMP * window.span:
        return True  # a line on a hump of the background
    if first * second < 0:
        # A notch beside a line is the gap between two fringes, unless it is far narrower.
        return abs(one - other) > _OVERLAP * (narrow + broad) or broad > NARROWER**2 * narrow
    if sits_on_it and not found.of_rows:
        return True
    total = np.abs(sum(found.curve(suffix, np.linspace(one, other, 21)) for suffix in lines))
    rims = np.minimum(np.maximum.accumulate(total), np.maximum.accumulate(total[::-1])[::-1])
    valley = _DEEP_VALLEY if found.of_rows or narrow < window.spacing else _VALLEY
    return bool(np.any(total < valley * rims))
