"""Check a table in one small job, and calibrate again only what has moved."""

import argparse
from pathlib import Path

from . import runs


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    add = parser.add_argument
    add("table", nargs="?", type=Path, help="the table to check, or the folder of the last run")
    add("--calibrations", type=Path, metavar="FILE", help="the same, spelled as for calibrate")
    add("--fine", action="store_true", default=None, help="also repair a very small drift")
    runs.configure(parser)


def run(arguments: argparse.Namespace) -> int:
    """Run the check."""
    from ..workflow.calibrate import recalibrate

    arguments.calibrations = arguments.calibrations or arguments.table
    if arguments.calibrations is None and not arguments.resume:
        raise ValueError("recalibrate needs a table. Name its file, or the last run's folder.")
    return runs.run(recalibrate, arguments, ("fine",), recalibration=True)
