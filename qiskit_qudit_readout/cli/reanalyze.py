"""Analyse a run folder's raw IQ again, into a new folder."""

import argparse
from pathlib import Path

from .plugins import build
from .runs import summarize


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    parser.add_argument("folder", type=Path, help="the run folder, which is not changed")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new run folder")
    parser.add_argument(
        "--analysis",
        action="append",
        default=[],
        metavar="STEP=MODULE:CLASS",
        help="your own analysis for a kind of step, as in rabi=my_lab:MyRabi",
    )


def run(arguments: argparse.Namespace) -> int:
    """Analyse the run."""
    from ..workflow.reanalyze import reanalyze

    pairs = (entry.partition("=") for entry in arguments.analysis)
    analyses = {kind: build(reference or kind) for kind, _, reference in pairs}
    return summarize(reanalyze(arguments.folder, analyses, out=arguments.out))
