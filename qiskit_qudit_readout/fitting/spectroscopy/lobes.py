"""Which peaks of a spectrum may be no more than the fringes of a pulse."""

from collections.abc import Collection, Sequence
from itertools import combinations

from .line import Line
from .plausibility import NARROWER

# The side lobes of a pi pulse lie under this height over 1 + (distance in linewidths)^2, and
# under this part of the line. Both allow for a pulse that is a third too strong.
_ENVELOPE, _HIGHEST_LOBE = 8.0, 0.3
# A line that the window cuts off may be much higher than it shows.
_CUT_OFF_ENVELOPE = 30.0
# A low peak that reaches under a line, within this many of its own widths, is that line's wing.
_WING = 2.5
# The fringes of too strong a pulse follow each other within this many linewidths.
_FRINGE_SPACING = 7.0
# The ratios of widths and heights within which two fringes mirror each other. A background or a
# coarse sweep makes them unequal.
_MIRRORED = {"widths": 2.0, "heights": 1.5}


def side_lobes(peaks: Sequence[Line], cut_off: Collection[Line]) -> list[Line]:
    """Find the peaks that a stronger line accounts for.

    Args:
        peaks: All the peaks, the highest first.
        cut_off: Those of them that lie at the end of the sweep or beyond it.

    Returns:
        The peaks that may be side lobes. Some may be listed twice.
    """
    lobes = [
        weak
        for strong, weak in combinations(peaks, 2)
        if _is_under(weak, strong, strong in cut_off)
    ]
    return lobes + _mirrored(peaks)


def _is_under(weak: Line, strong: Line, cut_off: bool) -> bool:
    """Whether a weak peak is as wide as a side lobe of the strong one, and as low."""
    if strong.width >= NARROWER * weak.width:
        return False
    ratio, envelope = weak.height / strong.height, 1 / (1 + strong.distance(weak) ** 2)
    if cut_off:
        return ratio < _CUT_OFF_ENVELOPE * envelope
    return ratio < _HIGHEST_LOBE and (ratio < _ENVELOPE * envelope or weak.distance(strong) < _WING)


def _mirrored(peaks: Sequence[Line]) -> list[Line]:
    """Like peaks on either side of a line or a pair. A pulse's spectrum has that symmetry."""
    pairs = [pair for pair in combinations(peaks, 2) if pair[0].resembles(pair[1], **_MIRRORED)]
    lobes: list[Line] = []
    for outer in pairs:
        low, high = sorted(line.frequency for line in outer)
        for inner in [(line, line) for line in peaks] + pairs:
            first, last = sorted(line.frequency for line in inner)
            width = max(outer[0].width, inner[0].width)
            gaps = first - low, high - last
            if 0 < min(gaps) < _FRINGE_SPACING * width and abs(gaps[0] - gaps[1]) < width:
                lobes += outer
    return lobes
