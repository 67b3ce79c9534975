"""The table's file: versioned JSON, with one row per line."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from .._files import write_text
from .._text import decode_text
from ..exceptions import QuditError
from .rows import Row

FORMAT = "qiskit-qudit-readout/calibrations"
VERSION = 1
MAX_BYTES = 2**29

_LOCK_SECONDS = 60


def encode(dt: float, rows: Iterable[Row]) -> dict[str, Any]:
    """A table in JSON's own types."""
    return {"format": FORMAT, "version": VERSION, "dt": dt, "rows": [r.to_json() for r in rows]}


def decode(document: Any, name: str) -> tuple[float, list[Row]]:
    """The sample time and rows of an encoded table. ``name`` is for error messages."""
    check_format(document, FORMAT, VERSION, name, "calibration table")
    dt, entries = document.get("dt"), document.get("rows")
    if not (isinstance(dt, float | int) and 0 < dt < math.inf and isinstance(entries, list)):
        raise QuditError(f"{name} is damaged: it lacks its dt or its rows. Restore it from a copy.")
    rows = []
    for number, entry in enumerate(entries, start=1):
        try:
            rows.append(Row.from_json(entry))
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            cause = f"It lacks {error}." if isinstance(error, KeyError) else error
            raise QuditError(f"Row {number} of {name} is damaged; mend it. {cause}") from error
    return float(dt), rows


def check_format(document: Any, kind: str, newest: int, name: str, noun: str) -> None:
    """Refuse a JSON document of another kind, or of a version from a later release."""
    if not isinstance(document, dict) or document.get("format") != kind:
        hint = (
            " It was saved by qiskit-experiments: read it with QuditCalibrations.from_legacy."
            if isinstance(document, dict) and "__type__" in document
            else ""
        )
        raise QuditError(f"{name} is not a {noun} of qiskit-qudit-readout.{hint}")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise QuditError(f"{name} is damaged: its version is {version!r:.40}, not a whole number.")
    if version > newest:
        raise QuditError(
            f"{name} has format version {version}, newer than the {newest} that this release "
            "reads. Upgrade qiskit-qudit-readout."
        )


def read_json(path: Path) -> Any:
    """Parse a JSON file in any usual encoding, as plain data."""
    if path.stat().st_size > MAX_BYTES:
        raise QuditError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MiB for a table.")
    content = path.read_bytes()
    if not content.strip():
        raise QuditError(f"{path} is empty. Restore it from a copy, or name another file.")
    if content.startswith(b"\x80"):
        raise QuditError(f"{path} is a pickle, which is never opened. Save it as JSON.")
    try:
        return json.loads(decode_text(content))
    except RecursionError as error:
        raise QuditError(f"{path} is nested far more deeply than any table.") from error
    except ValueError as error:
        raise QuditError(f"{path} is cut short or is not JSON: {error}.") from error


def read(path: Path) -> tuple[float, list[Row]]:
    """The sample time and rows of a saved table."""
    return decode(read_json(path), str(path))


def write(path: Path, dt: float, rows: Sequence[Row], *, overwrite: bool) -> None:
    """Save a table atomically, keeping the rows of the file that is there unless told not to."""
    path = path.resolve()
    if not path.parent.is_dir():
        raise QuditError(f"The folder {path.parent} does not exist. Make it, or save elsewhere.")
    try:
        with FileLock(path.with_name(f".{path.name}.lock"), timeout=_LOCK_SECONDS):
            # An empty file, as a temporary one starts out, holds nothing to lose.
            if not overwrite and path.exists() and path.stat().st_size:
                rows = merge(_rows_to_keep(path, dt, rows), rows)
            head = json.dumps(encode(dt, [])).removesuffix("]}")
            body = ",\n".join(json.dumps(row.to_json()) for row in rows)
            write_text(path, f"{head}\n{body}\n]}}\n")
    except Timeout as error:
        raise QuditError(f"Another process has been saving {path} for a minute. Retry.") from error


def merge(first: Iterable[Row], second: Iterable[Row]) -> list[Row]:
    """Each row of either, once. A row that one of them has marked invalid is invalid."""
    merged = {row.identity: row for row in first}
    for row in second:
        kept = merged.setdefault(row.identity, row)
        if kept.valid and not row.valid:
            merged[row.identity] = replace(kept, valid=False)
    return list(merged.values())


def _rows_to_keep(path: Path, dt: float, rows: Sequence[Row]) -> list[Row]:
    cure = "Save under another name, or pass overwrite=True to replace the file."
    try:
        saved_dt, saved = read(path)
    except QuditError as error:
        raise QuditError(f"Nothing was saved. {error} {cure}") from error
    related = {row.identity for row in saved} & {row.identity for row in rows}
    rivals = {(row.key, row.group) for row in saved} & {(row.key, row.group) for row in rows}
    if not math.isclose(saved_dt, dt) or (rivals and not related):
        raise QuditError(f"{path} holds another table, which this one did not come from. {cure}")
    return saved
