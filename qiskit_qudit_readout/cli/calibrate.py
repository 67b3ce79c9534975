"""Calibrate the gates and the readout, and leave a run folder with a report."""

import argparse
from pathlib import Path

from . import runs


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    add = parser.add_argument
    add("--calibrations", type=Path, metavar="FILE", help="the table to start from")
    add("--levels", type=int, help="how many levels (default: 4)")
    add("--fine", action="store_true", default=None, help="go on to the fine calibration")
    add(
        "--phases", action="store_true", default=None, help="go on to the phases that circuits need"
    )
    runs.configure(parser)


def run(arguments: argparse.Namespace) -> int:
    """Run the calibration."""
    from ..workflow.calibrate import calibrate

    return runs.run(calibrate, arguments, ("levels", "fine", "phases"))
