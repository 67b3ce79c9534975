"""The JSON and CSV of ``Calibrations.save()`` in qiskit-experiments 0.8, read as plain data."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from .._text import COMMENT, decode_text, lines_of, split_cells
from ..exceptions import QuditError
from . import storage

SIGMA, BETA = "\N{GREEK SMALL LETTER SIGMA}", "\N{GREEK SMALL LETTER BETA}"

_VALUES_FILE = "parameter_values.csv"
_COLUMNS = ("parameter", "qubits", "schedule", "value", "datetime", "valid", "group", "expid")
_GREEK_CODE_PAGES = ("cp1253", "gbk", "cp932", "cp949", "cp950")
_TRUTH = {"true": True, "1": True, "false": False, "0": False}


@dataclass(frozen=True)
class OldRow:
    """A value as the old table names it. ``place`` says where in the file it stands."""

    parameter: str
    qubits: tuple[int, ...]
    schedule: str | None
    value: complex
    date_time: datetime
    valid: bool
    group: str
    exp_id: str | None
    place: str


def read_old_rows(path: Path) -> list[OldRow]:
    """The rows of a JSON file, of the CSV file of values, or of the one in a folder."""
    path = _values_file(path)
    if path.stat().st_size > storage.MAX_BYTES:
        raise QuditError(f"{path} is larger than the limit of {storage.MAX_BYTES >> 20} MiB.")
    content = path.read_bytes()
    try:
        text = "" if content.startswith(b"\x80") else _decoded(content)
    except ValueError as error:
        raise QuditError(f"{path} is cut short or is not text: {error}.") from error
    is_json = text.lstrip()[:1] in ("", "{", "[") or path.suffix.lower() == ".json"
    entries = _json_entries(path) if is_json else _csv_entries(text, path)
    rows = []
    for place, entry in entries:
        try:
            rows.append(_row(entry, f"{place} of {path}"))
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            cause = f"It lacks {error}" if isinstance(error, KeyError) else error
            raise QuditError(f"{place} of {path} is damaged; mend it. {cause}.") from error
    if not rows:
        raise QuditError(f"{path} holds no parameter values.")
    return rows


def _values_file(path: Path) -> Path:
    if not path.is_dir():
        # Any of the three files stands for the set, whose names share a prefix.
        sibling = re.sub(r"(parameter_config|schedules)\.csv$", _VALUES_FILE, path.name)
        return path.with_name(sibling) if path.with_name(sibling).is_file() else path
    files = sorted(path.iterdir())
    found = [file for file in files if file.name.lower().endswith(_VALUES_FILE)]
    found = found or [file for file in files if file.suffix.lower() == ".json"]
    if len(found) != 1:
        raise QuditError(f"{path} holds {len(found)} saved tables. Name the file that is meant.")
    return found[0]


def _decoded(content: bytes) -> str:
    """The text, in the code page that makes Greek letters of the parameters' names."""
    text = decode_text(content)
    readings = (content.decode(page, "replace") for page in _GREEK_CODE_PAGES)
    greek = re.compile(rf"[\s,;\"][{SIGMA}{BETA}][\s,;\"]")
    if greek.search(text) or "\0" in content[:4].decode("latin-1") or text.encode() in content:
        return text
    return next(filter(greek.search, readings), text)


def _json_entries(path: Path) -> Iterator[tuple[str, Any]]:
    document = storage.read_json(path)
    if not isinstance(document, dict) or not isinstance(document.get("parameters"), list):
        raise QuditError(
            f"{path} was not written by Calibrations.save(), as it has no list of parameters. "
            "A table of this package is read with QuditCalibrations.load."
        )
    version = str(document.get("schema_version", "1.0"))
    if version.split(".")[0] != "1":
        raise QuditError(f"{path} has schema version {version!r:.20}; only 1.0 can be read.")
    renamed = {"paramname": "parameter"}
    for number, entry in enumerate(document["parameters"], start=1):
        items = entry.items() if isinstance(entry, dict) else ()
        yield f"Row {number}", {renamed.get(_key(k), _key(k)): _unwrapped(v) for k, v in items}


def _unwrapped(value: Any) -> Any:
    return value.get("__value__") if isinstance(value, dict) else value


def _csv_entries(text: str, path: Path) -> Iterator[tuple[str, Any]]:
    lines = lines_of(text)
    start, separator, titles = _csv_header(lines, path)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            place = f"Line {start + reader.line_num}"
            if not "".join(cells).strip() or COMMENT.match(cells[0]):
                continue
            if len(cells) < len(titles) or "".join(cells[len(titles) :]).strip():
                raise QuditError(
                    f"{place} of {path} has {len(cells)} cells, not {len(titles)}. "
                    "Is the file cut short?"
                )
            yield place, dict(zip(titles, cells, strict=False))
    except csv.Error as error:
        raise QuditError(
            f"Line {start + reader.line_num} of {path} is not CSV: {error}."
        ) from error


def _csv_header(lines: Iterator[str], path: Path) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines, start=1):
        for separator in ",;\t":
            titles = [_key(cell) for cell in split_cells(line.rstrip(f"\n{separator}"), separator)]
            if len(set(titles).intersection(_COLUMNS)) > len(_COLUMNS) // 2:
                if missing := [name for name in _COLUMNS[:-1] if name not in titles]:
                    raise QuditError(f"{path} lacks the column {', '.join(missing)}.")
                return number, separator, titles
    raise QuditError(
        f"{path} is not a table of qiskit-experiments. Name its JSON file or its {_VALUES_FILE}."
    )


def _fold(text: Any) -> str:
    return unicodedata.normalize("NFKC", str(text)).casefold().strip()


def _key(title: str) -> str:
    return re.sub(r"[\W_]", "", _fold(title))


def _row(entry: Mapping[str, Any], place: str) -> OldRow:
    parameter = _fold(entry["parameter"] or "")
    if not parameter.strip("?\ufffd"):
        raise ValueError("Its parameter's name is lost, as when a file is not saved as UTF-8")
    if _fold(entry["valid"]) not in _TRUTH:
        raise ValueError(f"Its validity is {entry['valid']!r:.40}, not True or False")
    group = unicodedata.normalize("NFC", str(entry["group"] or "default")).strip()
    return OldRow(
        parameter,
        _qubits(entry["qubits"]),
        _fold(entry["schedule"] or "") or None,
        _number(entry["value"]),
        _time(entry["datetime"]),
        _TRUTH[_fold(entry["valid"])],
        "default" if _key(group) == "default" else group,
        unicodedata.normalize("NFC", str(entry.get("expid") or "")).strip() or None,
        place,
    )


def _qubits(value: Any) -> tuple[int, ...]:
    text = str(value)
    parts = re.findall(r"[^\s,()\[\]'\"]+", text)
    if not text.strip() or not all(re.fullmatch(r"\d+(\.0)?", part) for part in parts):
        raise ValueError(f"Its qubits are {value!r:.40}, not a tuple such as (0,) or ()")
    return tuple(int(float(part)) for part in parts)


def _number(value: Any) -> complex:
    try:
        if isinstance(value, list):
            real, imaginary = map(float, value)
            return complex(real, imaginary)
        text = _fold(value).replace("\u2212", "-")
        if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
            raise ValueError("a decimal comma or a thousands separator")
        return complex(text.replace(",", "."))
    except (TypeError, ValueError) as error:
        raise ValueError(f"Its value, {value!r:.40}, is not plainly a number") from error


def _time(value: Any) -> datetime:
    try:
        return datetime.fromisoformat(str(value).strip()).astimezone(UTC)
    except ValueError as error:
        raise ValueError(f"Its time, {value!r:.40}, is not like 2023-07-01 12:00+0000") from error
