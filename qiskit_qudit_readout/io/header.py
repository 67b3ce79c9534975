"""Find a text table's separator and header, below whatever stands above them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from statistics import mode

from .._text import COMMENT, split_cells
from ..exceptions import QuditError
from . import limits, names
from .cells import is_number
from .options import SIGNAL

# In order of preference: with decimal commas, a comma splits a line as well as the separator.
_SEPARATORS = ("\t", ";", " ", ",", "|")


@dataclass(frozen=True)
class Header:
    """The top of a table.

    Attributes:
        separator: What stands between cells.
        names: Each column's name, or nothing if the table has no header.
        units: Each column's unit, if a row gives them.
        width: The number of columns.
        start: How many lines stand above the data.
    """

    separator: str
    names: Sequence[str]
    units: Sequence[str]
    width: int
    start: int


def trimmed(cells: Sequence[str]) -> list[str]:
    """The cells without their outer spaces, and without the empty ones at the end."""
    kept = [cell.strip() for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def find_header(head: Sequence[str]) -> Header:
    """The header of a table that starts with these lines."""
    # A spreadsheet puts a comment in quotes if it has a comma in it.
    head = [line.strip('" ') if re.match('"#[# ][^"]*"$', line) else line for line in head]
    plain = {n: line for n, line in enumerate(head) if line.strip() and not COMMENT.match(line)}
    sample = list(plain.values())[-20:]
    separator = max(_SEPARATORS, key=partial(_fitness, sample))
    rows = {
        n: cells for n, line in plain.items() if (cells := trimmed(split_cells(line, separator)))
    }
    limits.require_at_most(max(map(len, rows.values()), default=0), limits.FIELDS, "columns")
    numeric = [n for n, cells in rows.items() if any(map(is_number, cells))]
    if not numeric:
        raise QuditError(
            "It has no rows of numbers. It should be a table with columns such as state, i, q."
        )
    width = mode(len(rows[n]) for n in reversed(numeric))
    # The data starts by the first row that is like most others, which "shots,1000" is not.
    counts = {n: sum(map(is_number, rows[n])) for n in numeric if len(rows[n]) >= width}
    usual = mode(reversed(counts.values()))
    first = next(n for n, count in counts.items() if count >= usual)
    candidates = {n: cells for n, cells in rows.items() if n < first and n not in numeric}
    for n, line in enumerate(head[:first]):
        if comment := COMMENT.match(line):
            ways = [trimmed(split_cells(line[comment.end() :], s)) for s in (separator, " ", ",")]
            ways.append(trimmed(re.split(r" - |\t|;", line[comment.end() :])))
            if ways := [way for way in ways if len(way) == width and _score(way)]:
                candidates[n] = ways[0]
    scores = {n: (_score(cells), n in rows, n) for n, cells in candidates.items()}
    fitting = [n for n in scores if scores[n][0] > 2 or len(candidates[n]) >= width]
    if not fitting:
        return Header(separator, (), (), width, numeric[0])
    # A title may have more of our words in it than the header, but it stands above it.
    likely = [n for n in fitting if n in rows and scores[n][0] and len(rows[n]) >= width]
    place = max(likely) if likely else max(fitting, key=scores.__getitem__)
    below = min(n for n in rows if n > place)
    if below not in numeric and 2 * sum(map(names.is_unit, rows[below])) > len(rows[below]):
        units = [unit.strip("()[]{}") for unit in rows[below]]
        return Header(separator, candidates[place], units, len(candidates[place]), below + 1)
    return Header(separator, candidates[place], (), len(candidates[place]), place + 1)


def _fitness(lines: Sequence[str], separator: str) -> int:
    """The numbers that a separator yields, less the other separators that it leaves as cells."""
    cells = (cell for line in lines for cell in split_cells(line, separator)[:50])
    return sum(is_number(cell) - (cell in (",", ";", "|")) for cell in cells)


def _score(cells: Sequence[str]) -> int:
    """How much a row looks like a header: two for each part of a signal, one for other roles."""
    roles = {names.role_of(cell) for cell in cells if len(cell) <= 60} - {None}
    return len(roles) + len(roles.intersection(SIGNAL))
