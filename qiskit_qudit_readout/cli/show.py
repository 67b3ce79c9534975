"""Print a calibration table, its history, or the difference between two."""

import argparse
import csv
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .terminal import print_table

if TYPE_CHECKING:
    from ..calibrations.rows import Row
    from ..calibrations.table import QuditCalibrations


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    add = parser.add_argument
    add("table", type=Path, help="a saved table, or a run folder")
    add("other", type=Path, nargs="?", help="a second one, to show what differs from the first")
    add("--history", action="store_true", help="every row, not only those in use")
    add("--qubit", type=int, help="only this qubit")
    add("--gate", help="only this gate, or measure")
    add("--csv", action="store_true", help="print CSV, with every digit")


def run(arguments: argparse.Namespace) -> int:
    """Print the table."""
    from ..calibrations.changes import changes
    from ..visualization.tables import changes_table, rows_table

    def wanted(row: "Row") -> bool:
        return arguments.gate in (None, row.schedule) and (
            arguments.qubit is None or row.qubit in (arguments.qubit, None)
        )

    table = load_table(arguments.table)
    if arguments.other is not None:
        if arguments.history or arguments.csv:
            raise ValueError("--history and --csv are for one table. Leave out the second.")
        differing = [c for c in changes(table, load_table(arguments.other)) if wanted(c.row)]
        if differing:
            print_table(changes_table(differing))
        else:
            print("The values in use are the same.")
        return 0
    rows = [row for row in (table.rows if arguments.history else table.current()) if wanted(row)]
    rows.sort(key=lambda row: (-1 if row.qubit is None else row.qubit, row.schedule or ""))
    if arguments.csv:
        _print_csv(rows)
    else:
        print_table(rows_table(rows))
    return 0


def load_table(path: Path) -> "QuditCalibrations":
    """The table in a file, or that of a run folder."""
    from ..calibrations.table import QuditCalibrations

    if path.is_dir():
        from ..workflow.run import CalibrationRun

        return CalibrationRun.load(path).calibrations
    return QuditCalibrations.load(path)


def _print_csv(rows: Sequence["Row"]) -> None:
    from ..calibrations.rows import Row

    writer = csv.DictWriter(sys.stdout, list(Row.__dataclass_fields__), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in row.to_json().items()} for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value)
    # A spreadsheet would run text that starts like a formula.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
