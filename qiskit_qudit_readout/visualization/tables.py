"""The calibration table's rows, as text for a terminal or a report."""

import re
from collections.abc import Iterable

import numpy as np

from ..calibrations.changes import Change
from ..calibrations.rows import Row
from .report import Table
from .text import format_value

_UNITS = {
    "Hz": r"frequency|split|^anharmonicity$",
    "s": r"^t1_|^phase_hold",
    "/s": r"^decoherence_rate",
    "rad": r"^axis$|^level_phases$",
}


def row_value(row: Row | None) -> str:
    """A row's value with its unit and error bar; of a large array, only the shape."""
    if row is None:
        return "-"
    if np.size(row.value) > 4 or (np.ndim(row.value) and np.iscomplexobj(row.value)):
        return f"array {np.shape(row.value)}"
    return format_value(row.value, _unit(row.parameter), row.std) or "none"


def rows_table(rows: Iterable[Row], caption: str = "") -> Table:
    """Rows with their origin. Invalid ones are flagged."""
    rows = list(rows)
    grouped = any(row.group != "default" for row in rows)
    cells = [
        (
            *_name(row, grouped),
            row_value(row),
            row.source if row.valid else f"{row.source}, invalid",
            f"{row.date_time:%Y-%m-%d %H:%M:%S}",
        )
        for row in rows
    ]
    invalid = frozenset(index for index, row in enumerate(rows) if not row.valid)
    return Table((*_headings(grouped), "Value", "Source", "Time (UTC)"), cells, invalid, caption)


def changes_table(changes: Iterable[Change], caption: str = "") -> Table:
    """Old and new values side by side."""
    changes = list(changes)
    grouped = any(change.row.group != "default" for change in changes)
    cells = [
        (
            *_name(change.row, grouped),
            row_value(change.old) + " (estimate)" * _is_estimate(change.old),
            row_value(change.new) + " (estimate)" * _is_estimate(change.new),
            _step(change),
        )
        for change in changes
    ]
    return Table((*_headings(grouped), "Old", "New", "Change"), cells, caption=caption)


def _unit(parameter: str) -> str | None:
    return next((unit for unit, names in _UNITS.items() if re.search(names, parameter)), None)


def _headings(grouped: bool) -> tuple[str, ...]:
    return ("Qubit", "Gate", "Parameter", *["Group"] * grouped)


def _name(row: Row, grouped: bool) -> tuple[str, ...]:
    qubit = "all" if row.qubit is None else str(row.qubit)
    return (qubit, row.schedule or "-", row.parameter, *[row.group] * grouped)


def _is_estimate(row: Row | None) -> bool:
    return row is not None and row.source == "estimate"


def _step(change: Change) -> str:
    old, new = (row.value if row else None for row in change)
    if not (isinstance(old, float | int) and isinstance(new, float | int)):
        return ""
    if _unit(change.row.parameter) == "Hz":
        return f"{(new - old) / 1e6:+.3f} MHz"
    return f"{new / old - 1:+.2%}" if old else ""
