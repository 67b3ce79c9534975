"""Which of a spectrum's lines is meant, and whether it is one line that is split in two."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .lines import Line

RULES: dict[str, Callable[[Line], float]] = {
    "strongest": lambda line: -line.height,
    "narrowest": lambda line: line.width,
    "widest": lambda line: -line.width,
    "lowest": lambda line: line.frequency,
    "highest": lambda line: -line.frequency,
}
# How far a width may be from the one expected, as a ratio.
_WIDTH_RANGE = (0.55, 2.0)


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


def merge_lines(spectra: Iterable[Sequence[Line]]) -> list[Line]:
    """The lines of sweeps at several drive amplitudes, each once."""
    found = [(line, index) for index, lines in enumerate(spectra) for line in lines]
    groups: list[tuple[int, list[Line]]] = []
    for line, index in sorted(found, key=lambda item: item[0].error):
        same = [group for source, group in groups if source != index and _overlap(line, group[0])]
        if same:
            same[0].append(line)
        else:
            groups.append((index, [line]))
    return sorted((_mean(*group) for _, group in groups), key=lambda line: line.frequency)


def _mean(best: Line, *others: Line) -> Line:
    """The weighted mean of the sweeps that agree with the best. A Stark shift moves the rest."""
    agreeing = [
        line
        for line in others
        if abs(line.frequency - best.frequency) < 2 * np.hypot(line.error, best.error)
    ]
    if not agreeing:
        return best
    frequencies, weights = np.array([(x.frequency, x.error**-2) for x in (best, *agreeing)]).T
    mean = np.average(frequencies, weights=weights)
    return replace(best, frequency=float(mean), error=float(weights.sum() ** -0.5))


def choose_line(lines: Sequence[Line], request: Request) -> Choice:
    """Choose among ``lines``, of which there is at least one, in order of frequency."""
    told = request.near is not None or request.rule is not None
    candidates = list(lines) if told else [line for line in lines if _expected(line, request)]
    if not candidates:
        widths = ", ".join(f"{line.width / 1e6:.3g}" for line in lines)
        return Choice(
            problem=f"The pulse should give a line {(request.width or 0) / 1e6:.3g} MHz wide, not "
            f"{widths} MHz. This may be a side lobe or another transition: widen the sweep, and "
            "check the amplitude."
        )
    line, reason = _pick(candidates, request)
    twins = [other for other in lines if other is not line and _twins(line, other, request)]
    choice = Choice(line, (line,))
    if twins:
        twin = min(twins, key=lambda other: abs(other.frequency - line.frequency))
        choice = _as_split(line, twin, request) or choice
    if len(choice.parts) == 1 and not told and (problem := _doubt(line, lines)):
        return Choice(line, (line,), problem)
    others = [other for other in lines if other not in choice.parts]
    if others and not told:
        listed = ", ".join(f"{other.frequency / 1e9:.6f}" for other in others)
        note = (
            f"The sweep also has {'lines' if others[1:] else 'a line'} at {listed} GHz; {reason} "
            "was taken. Set the option near or line to choose another."
        )
        return Choice(choice.line, choice.parts, choice.problem, (*choice.notes, note))
    return choice


def _pick(lines: Sequence[Line], request: Request) -> tuple[Line, str]:
    target = request.near
    if target is None and request.rule is None:
        target = request.frequency
    if target is not None:
        nearest = min(lines, key=lambda line: abs(line.frequency - target))
        return nearest, "the one most like the line expected"
    rule = request.rule or ("narrowest" if request.two_photon else "strongest")
    return min(lines, key=RULES[rule]), f"the {rule}"


def _expected(line: Line, request: Request) -> bool:
    if not request.width:
        return True
    # A split that is not resolved widens the line.
    widest = np.hypot(request.width, min((request.charge_split or 0.0) / 2, 1.5 * request.width))
    return bool(_WIDTH_RANGE[0] * request.width < line.width < _WIDTH_RANGE[1] * widest)


def _doubt(line: Line, lines: Sequence[Line]) -> str | None:
    """Why ``line`` may be only a fringe of another, if it may."""
    if set(line.neighbours) == {True, None}:
        return (
            "The peak has a neighbour on one side and the end of the sweep on the other, so it may "
            "be a side lobe of a line outside. Widen the sweep, or choose with the option near."
        )
    ragged = line.error > 0.1 * line.width or any(line.neighbours)
    for other in lines:
        close = 0 < abs(other.frequency - line.frequency) < 15 * (line.width + other.width)
        if ragged and close and _alike(line, other, widths=1.8, heights=1.3):
            return (
                "Two like peaks on a ragged signal may be the fringes of too strong a pulse. Lower "
                "the amplitude, or choose one with the option near."
            )
    return None


def _alike(one: Line, other: Line, *, widths: float, heights: float) -> bool:
    """Whether the ratios of two lines' widths and heights are within these factors."""
    width, height = one.width / other.width, one.height / other.height
    return 1 / widths < width < widths and 1 / heights < height < heights


def _overlap(one: Line, other: Line) -> bool:
    return abs(one.frequency - other.frequency) < 2 * max(one.width, other.width)


def _twins(one: Line, other: Line, request: Request) -> bool:
    """Whether two lines are as alike and as close as the two parities of one line would be."""
    distance = abs(one.frequency - other.frequency)
    # Lines that overlap trade width for height, so they are allowed to differ more.
    if distance <= max(_largest_split(one, other, request), 1.5 * (one.width + other.width)):
        return _alike(one, other, widths=2, heights=4)
    # The two highest fringes of a pulse that is much too strong can lie further apart.
    reach = 15 if any(one.neighbours) and any(other.neighbours) else 5
    close = distance < reach * (one.width + other.width)
    return close and _alike(one, other, widths=1.4, heights=1.5)


def _largest_split(one: Line, other: Line, request: Request) -> float:
    if not request.charge_split:
        return 0.0
    # The dispersion is estimated, and it is exponential in E_J/E_C.
    return 1.3 * request.charge_split + 3 * float(np.hypot(one.error, other.error))


def _as_split(line: Line, twin: Line, request: Request) -> Choice | None:
    """The middle of two like lines, or None if the user means one of them."""
    low, high = sorted((line, twin), key=lambda part: part.frequency)
    middle = Line(
        (low.frequency + high.frequency) / 2,
        float(np.hypot(low.error, high.error)) / 2,
        (low.width + high.width) / 2,
        (low.height + high.height) / 2,
    )
    split = high.frequency - low.frequency
    both = f"{low.frequency / 1e9:.6f} and {high.frequency / 1e9:.6f} GHz"
    if split > _largest_split(low, high, request):
        near = request.near
        if request.rule or (near is not None and abs(near - middle.frequency) > split / 4):
            return None
        if request.charge_split is not None:
            return Choice(
                middle,
                (low, high),
                f"Two like lines, at {both}, are too far apart for charge parity. Lower the "
                "amplitude if the pulse is too strong, or choose one with the option near.",
            )
    note = f"The line is split by {split / 1e6:.4g} MHz, into {both}; the middle was taken."
    return Choice(middle, (low, high), notes=(note,))
