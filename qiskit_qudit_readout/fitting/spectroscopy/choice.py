"""Which of a spectrum's lines is meant, and whether it is one line that is split in two."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .line import Line

RULES: dict[str, Callable[[Line], float]] = {
    "strongest": lambda line: -line.height,
    "narrowest": lambda line: line.width,
    "widest": lambda line: -line.width,
    "lowest": lambda line: line.frequency,
    "highest": lambda line: -line.frequency,
}
# How far a width may be from the one expected, as a ratio. A side lobe is half as wide as its line.
_WIDTH_RANGE = (0.55, 2.0)
# A split of more than twice this many linewidths is resolved, and so no longer widens a line.
_UNRESOLVED = 1.5
# The estimate of the charge dispersion may be short by this factor: it is exponential in E_J/E_C.
_DISPERSION_DOUBT = 1.3
# A split may exceed that by this many of its standard errors, which are twice the middle's.
_SPLIT_ERRORS = 3.0
# Where the transmon is not known, the most that parity is taken to split a line, in Hz. That of
# the 2-3 line is 13 MHz at E_J/E_C = 45, and those below it are far less.
_LARGEST_UNKNOWN_SPLIT = 15e6
# The ratios of widths and heights within which two lines can be parities that are known to be
# that far apart. Slow switching makes their weights unequal.
_PARITIES = {"widths": 2.0, "heights": 3.0}
# Where nothing else speaks for it, two lines must be this alike, and within this many linewidths,
# to be one line that parity splits or the two fringes of too strong a pulse.
_TWINS, _TWIN_DISTANCE = {"widths": 1.4, "heights": 1.2}, 10.0


@dataclass(frozen=True)
class Request:
    """What is known of the line that is meant. Frequencies are in Hz; None is unknown.

    Attributes:
        near: The user wants the line nearest to this.
        rule: The user wants the line that this key of ``RULES`` names.
        frequency: Where the line is expected.
        width: The width that the pulse should give it.
        charge_split: The most that charge parity could split it.
        two_photon: Whether it is a two-photon line, which is narrower than its neighbours.
    """

    near: float | None = None
    rule: str | None = None
    frequency: float | None = None
    width: float | None = None
    charge_split: float | None = None
    two_photon: bool = False

    @property
    def told(self) -> bool:
        """Whether the user has said which line to take."""
        return self.near is not None or self.rule is not None


@dataclass(frozen=True)
class Choice:
    """The ``line`` that is meant, its ``parts`` (two if it is split), and why it was taken."""

    line: Line | None = None
    parts: tuple[Line, ...] = ()
    problem: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def split(self) -> float:
        """The distance between the two parts, or NaN."""
        return self.parts[1].frequency - self.parts[0].frequency if self.parts[1:] else np.nan


def choose_line(lines: Sequence[Line], request: Request) -> Choice:
    """Choose the line that is meant.

    Args:
        lines: At least one line, in order of frequency. If the one that is meant has a problem, so
            has the choice.
        request: What is known of the one that is meant.

    Returns:
        The line or the middle of a split one, with a note of the others.
    """
    candidates = [line for line in lines if request.told or _expected(line, request)]
    if not candidates:
        widths = ", ".join(f"{line.width / 1e6:.3g}" for line in lines)
        return Choice(
            problem=f"The pulse should give a line {(request.width or 0) / 1e6:.3g} MHz wide, not "
            f"{widths} MHz. This may be a side lobe or another transition: widen the sweep, and "
            "check the amplitude."
        )
    line, reason = _pick(candidates, request)
    others = sorted((other for other in lines if other is not line), key=line.distance)
    pairs = (_as_pair(line, other, request) for other in others)
    choice = next(filter(None, pairs), Choice(line, (line,), line.problem))
    others = [other for other in lines if other not in choice.parts and not other.problem]
    if others and not request.told:
        listed = ", ".join(f"{other.frequency / 1e9:.6f}" for other in others)
        note = (
            f"The sweep also has {'lines' if others[1:] else 'a line'} at {listed} GHz; {reason} "
            "was taken. Set the option near or line to choose another."
        )
        return replace(choice, notes=(*choice.notes, note))
    return choice


def _pick(lines: Sequence[Line], request: Request) -> tuple[Line, str]:
    target = request.near if request.told else request.frequency
    if target is not None:
        nearest = min(lines, key=lambda line: abs(line.frequency - target))
        return nearest, "the one most like the line expected"
    rule = request.rule or ("narrowest" if request.two_photon else "strongest")
    return min(lines, key=RULES[rule]), f"the {rule}"


def _expected(line: Line, request: Request) -> bool:
    if not request.width:
        return True
    widening = min((request.charge_split or 0.0) / 2, _UNRESOLVED * request.width)
    widest = np.hypot(request.width, widening)
    return bool(_WIDTH_RANGE[0] * request.width < line.width < _WIDTH_RANGE[1] * widest)


def _as_pair(line: Line, other: Line, request: Request) -> Choice | None:
    """The middle of two lines, or None if they are separate or the user means one of them."""
    low, high = sorted((line, other), key=lambda part: part.frequency)
    middle = Line(
        (low.frequency + high.frequency) / 2,
        float(np.hypot(low.error, high.error)) / 2,
        (low.width + high.width) / 2,
        (low.height + high.height) / 2,
        part=line.part,
    )
    split = high.frequency - low.frequency
    both = f"{low.frequency / 1e9:.6f} and {high.frequency / 1e9:.6f} GHz"
    note = f"The line is split by {split / 1e6:.4g} MHz, into {both}; the middle was taken."
    if request.charge_split:
        largest = _DISPERSION_DOUBT * request.charge_split + _SPLIT_ERRORS * 2 * middle.error
        if split <= largest and low.resembles(high, **_PARITIES):
            return Choice(middle, (low, high), notes=(note,))
    twins = split < _TWIN_DISTANCE * middle.width and low.resembles(high, **_TWINS)
    # The user means one of the two if the option is nearer to it than to their middle.
    aside = request.near is not None and abs(request.near - middle.frequency) > split / 4
    if not twins or request.rule or aside:
        return None
    if request.charge_split is None:
        if split > _LARGEST_UNKNOWN_SPLIT:
            return None
        doubt = "If they are separate lines, choose one with the option near."
        return Choice(middle, (low, high), notes=(note, doubt))
    return Choice(
        middle,
        (low, high),
        f"Two like lines, at {both}, are too far apart for charge parity. Lower the amplitude if "
        "the pulse is too strong, or choose one with the option near.",
    )
