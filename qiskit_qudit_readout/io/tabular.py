"""CSV, TSV and text tables, as people and spreadsheets save them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._text import COMMENT, lines_of, split_cells
from ..exceptions import QuditError
from . import fields, names
from .arrays import from_fields
from .cells import Notation, is_number
from .fields import Field
from .header import Header, find_header, trimmed
from .labs import analyser
from .options import SIGNAL, SWEPT, ReadOptions
from .sweep import Sweep
from .unnamed import from_unnamed

_HEAD_LINES = 1000
_CHUNK_ROWS = 500
_CELL_LINES = 20
_LONGEST_LABEL = 40
_NO_NUMBER = re.compile(r"\n(?![-+.\d])")
_OPEN_QUOTE = re.compile(r'(?:^|[\s,;|])"[^"]*$')
_REMARK = re.compile(r"\s#\s.*")

_Row = tuple[int, list[str]]


def read_table(text: str, options: ReadOptions) -> Sweep:
    """Read a table with one IQ value a row, or one for each state."""
    head = [line.rstrip("\n") for line in islice(lines_of(text), _HEAD_LINES)]
    header = find_header(head)
    header = replace(header, names=analyser.titles(head, header))
    body = islice(enumerate(lines_of(text), start=1), header.start, None)
    sample = [cells for _, cells in islice(_rows(body, header), 100)]
    titles = list(header.names) or [f"column {n}" for n in range(1, header.width + 1)]
    unnamed = not options.columns and (not header.names or analyser.is_vague(titles))
    roles = _default_roles(sample, header.width, options) if unnamed else _roles(titles, options)
    numeric = [n for n, role in enumerate(roles) if role in (*SIGNAL, *SWEPT, "xval")]
    if options.decimal:
        notation = Notation(options.decimal, certain=True)
    else:
        notation = Notation.of((row[n] for row in sample for n in numeric), header.separator)
    columns = [_Column(title, role, notation) for title, role in zip(titles, roles, strict=True)]
    for lines, cells in _chunks(text, header):
        for place, column in enumerate(columns):
            column.extend(cells[place :: header.width], lines)
    units = [unit for _, unit in zip_longest(titles, header.units[: len(titles)])]
    found = [Field(c.title, c.values(), unit) for c, unit in zip(columns, units, strict=True)]
    if unnamed:
        return from_unnamed(found, roles[0] == "state", options)
    return from_fields(analyser.one_trace(found, options), options)


def _chunks(text: str, header: Header) -> Iterator[tuple[Sequence[int], list[str]]]:
    """Some rows at a time: their line numbers, and all their cells in one list."""
    separator = header.separator
    lines, number = islice(lines_of(text), header.start, None), header.start + 1
    while chunk := list(islice(lines, _CHUNK_ROWS)):
        block = "".join(chunk)
        if block.count('"') % 2:
            chunk += _until_closed(lines)
        if (
            separator != " "
            and not (
                '"' in block or "#" in block or _NO_NUMBER.search("\n" + block.removesuffix("\n"))
            )
            and {line.count(separator) for line in chunk} == {header.width - 1}
        ):
            # Nothing but full rows, which are split several times faster all at once.
            cells = block.removesuffix("\n").replace("\n", separator).split(separator)
            yield range(number, number + len(chunk)), cells
        elif rows := list(_rows(enumerate(chunk, start=number), header)):
            yield [line for line, _ in rows], [cell for _, cells in rows for cell in cells]
        number += len(chunk)


def _until_closed(lines: Iterator[str]) -> Iterator[str]:
    """The lines up to the one that ends a quoted cell."""
    for line in islice(lines, _CELL_LINES):
        yield line
        if line.count('"') % 2:
            return


def _rows(lines: Iterator[tuple[int, str]], header: Header) -> Iterator[_Row]:
    """Each row of data with its line number, less comments, empty rows and repeated headers."""
    separator, width, titles = header.separator, header.width, list(header.names)
    for number, line in lines:
        if not line[0].isdigit() and (
            COMMENT.match(line)
            or analyser.MARKER.match(line)
            or trimmed(split_cells(line, separator)) in ([], titles)
        ):
            continue
        if '"' in line and _OPEN_QUOTE.search(line) and line.count('"') % 2:
            line = "".join([line, *_until_closed(more for _, more in lines)]).replace("\n", " ")
            if line.count('"') % 2:
                raise QuditError(f"Line {number} opens a quotation that is never closed. Mend it.")
        cells = split_cells(
            (_REMARK.sub("", line) if "#" in line else line).rstrip("\n"), separator
        )
        if len(cells) != width:
            if len(cells) < width or len(trimmed(cells)) > width:
                raise _wrong_width(number, len(trimmed(cells)), header)
            cells = cells[:width]
        yield number, cells


def _wrong_width(line: int, cells: int, header: Header) -> QuditError:
    if cells < header.width:
        cure = "Is the file cut short? Mend the line, or start it with # to skip it."
    elif header.separator == ",":
        cure = "If its numbers have decimal commas, save it with semicolons between the cells."
    else:
        cure = "Give every column a name."
    return QuditError(
        f"Line {line} has {cells} cells, but the table has {header.width} columns. {cure}"
    )


def _default_roles(
    sample: Sequence[list[str]], width: int, options: ReadOptions
) -> Sequence[str | None]:
    """How the columns are parsed where no header says what they hold."""
    if width > 3:
        raise QuditError(
            f"Its {width} columns have no header. Add one, or name them by number, "
            "as in --column amplitude=1 --column i=2 --column q=3."
        )
    labels = all(names.level_of(row[0]) is not None for row in sample)
    if width == 3 and labels and options.swept in (None, "state"):
        return ["state", "i", "q"]
    return ["iq"] if width == 1 else ["xval", "i", "q"][-width:]


def _roles(titles: Sequence[str], options: ReadOptions) -> list[str | None]:
    """How each column is to be parsed. Which of them are used is settled once they are read."""
    blanks = [Field(title, np.empty(0)) for title in titles]
    chosen = {fields.named(blanks, name): role for role, name in options.columns.items()}
    guessed = [names.role_of(title) for title in titles]
    return [
        chosen.get(blank, None if role in options.columns else role)
        for blank, role in zip(blanks, guessed, strict=True)
    ]


class _Column:
    """Gathers one column, chunk by chunk, so that its text is never all held as cells."""

    def __init__(self, title: str, role: str | None, notation: Notation) -> None:
        self.title, self._role, self._notation = title, role, notation
        self._parts: list[NDArray[Any]] = []

    def extend(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        if self._role == "qubit":
            self._parts.append(_texts(cells))
        elif self._role == "state":
            levels = {cell: names.level_of(cell) for cell in set(cells)}
            read = [levels[cell] for cell in cells]
            if None in read:
                raise self._refusal(
                    cells, lines, read.index(None), "a state (0, 1, 2, ... or g, e, f, h)"
                )
            self._parts.append(np.array(read))
        elif self._role in (*SIGNAL, *SWEPT, "xval"):
            self._parts.append(self._numbers(cells, lines))
        else:  # It may turn out to be a time, or a second sweep.
            values = self._notation.column(cells) if is_number(cells[0]) else 0
            self._parts.append(_texts(cells) if isinstance(values, int) else values.real)

    def _numbers(self, cells: Sequence[str], lines: Sequence[int]) -> NDArray[Any]:
        values = self._notation.column(cells)
        wanted = f"a number with {self._notation.decimal!r} as its decimal mark"
        if isinstance(values, int):
            if is_number(cells[values]) and not self._notation.certain:
                wanted += " (if it has a thousands separator, confirm the mark with --decimal)"
            raise self._refusal(cells, lines, values, wanted)
        if self._role not in ("iq", "signal") and values.imag.any():
            raise self._refusal(cells, lines, int(np.flatnonzero(values.imag)[0]), "a real number")
        return values

    def _refusal(
        self, cells: Sequence[str], lines: Sequence[int], place: int, wanted: str
    ) -> QuditError:
        return QuditError(
            f"On line {lines[place]}, {cells[place].strip()[:40]!r} in column {self.title[:40]!r} "
            f"is not {wanted}. Mend the line, or start it with # to skip it."
        )

    def values(self) -> NDArray[Any]:
        if any(part.dtype.kind == "U" for part in self._parts):
            return np.concatenate([part.astype(str) for part in self._parts])
        return np.concatenate(self._parts) if self._parts else np.empty(0)


def _texts(cells: Sequence[str]) -> NDArray[Any]:
    return np.array([cell.strip()[:_LONGEST_LABEL] for cell in cells])
