"""Excel workbooks. A sheet is turned into text, and then read as any other table is."""

import warnings
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat

from ..exceptions import QuditError
from . import fields, limits, names
from .npz import BAD_ZIP
from .options import SIGNAL, ReadOptions

_MOST_ROWS = 2**20  # as in Excel
# What openpyxl raises for a workbook of the wrong shape. XML parsers raise a SyntaxError.
_MISSHAPEN = (SyntaxError, ValueError, LookupError, TypeError, AttributeError, OverflowError)
_DAMAGE = (*BAD_ZIP, expat.ExpatError, *_MISSHAPEN)

_Rows = list[list[str]]


def is_workbook(path: Path) -> bool:
    """Whether a zip archive is an ``.xlsx`` file."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except BAD_ZIP:
        return path.suffix.lower() == ".xlsx"


def as_text(path: Path, options: ReadOptions) -> str:
    """The sheet that is wanted, with a line per row and tabs between the cells."""
    try:
        _check(path)
        sheets = _read(path)
    except QuditError:
        raise
    except _DAMAGE as error:
        cause = " ".join(str(error).split())[:80]
        raise QuditError(
            f"This workbook is cut short or damaged ({cause}). Copy it again, or save it as CSV."
        ) from error
    return "".join("\t".join(row) + "\n" for row in _table(_choose(sheets, options)))


def _check(path: Path) -> None:
    """Refuse a workbook that would take too much memory, before openpyxl builds anything."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        limits.require_at_most(len(members), limits.FIELDS, "parts")
        unpacked = sum(member.file_size for member in members)
        limits.require_at_most(unpacked, limits.TEXT_BYTES, "bytes when unpacked")
        for member in members:
            with archive.open(member) as stream:
                _check_xml(stream, required=member.filename.endswith((".xml", ".rels")))


def _check_xml(stream: IO[bytes], *, required: bool) -> None:
    depth = 0

    def step(change: int) -> None:
        nonlocal depth
        depth += change
        limits.require_at_most(depth, limits.NESTING, "levels of nesting")

    def refuse(*_: object) -> None:
        raise QuditError("It defines XML entities, as no spreadsheet does. Save it as CSV.")

    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda *_: step(1)
    parser.EndElementHandler = lambda _: step(-1)
    parser.StartDoctypeDeclHandler = refuse
    try:
        parser.ParseFile(stream)
    except expat.ExpatError:
        if required:  # The other parts may be pictures.
            raise


def _read(path: Path) -> dict[str, _Rows]:
    import openpyxl  # It is slow to import.

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs state a wrong size.
            sheets[str(sheet.title)] = _cells(sheet.iter_rows(values_only=True))
        return sheets


def _cells(rows: Iterable[Sequence[Any]]) -> _Rows:
    found: _Rows = []
    size = 0
    for row in rows:
        cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row]
        size += len(cells) + sum(map(len, cells))
        limits.require_at_most(size, limits.TEXT_BYTES, "or more bytes of text")
        while cells and not cells[-1]:
            cells.pop()
        limits.require_at_most(len(cells), limits.FIELDS, "columns")
        found.append(cells)
        limits.require_at_most(len(found), _MOST_ROWS, "or more rows")
    return found


def _choose(sheets: dict[str, _Rows], options: ReadOptions) -> _Rows:
    if options.sheet is not None:
        for number, (title, rows) in enumerate(sheets.items(), start=1):
            if names.fold(options.sheet) in (names.fold(title), str(number)):
                return rows
        raise QuditError(f"It has no sheet {options.sheet!r}, only {fields.listing(sheets)}.")
    filled = {title: rows for title, rows in sheets.items() if any(rows)}
    titles = [title for title, rows in filled.items() if _names_a_signal(rows)] or list(filled)
    if len(titles) > 1 and options.qubit is not None:
        wanted = names.qubit_of(options.qubit)
        titles = [title for title in titles if names.qubit_of(title) == wanted] or titles
    if not titles:
        raise QuditError("It is empty. Check the export that wrote it.")
    if len(titles) > 1:
        raise QuditError(f"It has the sheets {fields.listing(titles)}. Choose one with --sheet.")
    return filled[titles[0]]


def _names_a_signal(rows: _Rows) -> bool:
    cells = (cell for row in rows[:20] if len(row) > 1 for cell in row if len(cell) <= 40)
    return any(names.role_of(cell) in SIGNAL for cell in cells)


def _table(rows: _Rows) -> _Rows:
    """The fullest run of columns. A note that stands beyond an empty column is left out."""
    width = max(map(len, rows), default=0)
    limits.require_at_most(width * len(rows), limits.TEXT_BYTES, "cells")
    counts = [0] * (width + 1)
    for row in rows:
        for place, cell in enumerate(row):
            counts[place] += bool(cell)
    start = stop = counts.index(max(counts))
    while start and counts[start - 1]:
        start -= 1
    while counts[stop]:
        stop += 1
    # A column of data that stands apart from the rest is no note.
    full = [place for place, count in enumerate(counts) if count and 2 * count > max(counts)]
    kept = sorted({*range(start, stop), *full})
    return [[row[place] if place < len(row) else "" for place in kept] for row in rows]
