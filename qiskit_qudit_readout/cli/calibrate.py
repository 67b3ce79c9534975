"""Calibrate the gates and the readout, and leave a run folder with a report."""

import argparse
import sys
import time
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .plugins import build
from .terminal import print_table

if TYPE_CHECKING:
    from ..workflow.outcome import Outcome
    from ..workflow.run import CalibrationRun

_PAPERS_QUBIT = 4
_MOST_LISTED = 8


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    add = parser.add_argument
    add("--out", type=Path, metavar="DIR", help="a new run folder (default: qudit-run-DATE-TIME)")
    add("--backend", metavar="MODULE:FACTORY", help="your backend (default: a simulated ibm_lagos)")
    add("--calibrations", type=Path, metavar="FILE", help="the table to start from")
    add("--update", action="store_true", help="also add the new rows to that table")
    add("--qubits", type=int, nargs="+", metavar="Q", help="default: all, or 4 of ibm_lagos")
    add("--levels", type=int, help="how many levels (default: 4)")
    add("--fine", action="store_true", default=None, help="go on to the fine calibration")
    add("--shots", type=int, help="shots a circuit (default: 2000)")
    add("--seed", type=int, default=1, help="for the simulated ibm_lagos (default: 1)")
    add("--resume", action="store_true", help="go on with the run in --out, as it was started")


def run(arguments: argparse.Namespace) -> int:
    """Run the calibration."""
    from ..calibrations.table import QuditCalibrations
    from ..workflow.calibrate import calibrate

    if arguments.resume and arguments.out is None:
        raise ValueError("--resume needs the run's folder. Give it with --out.")
    if arguments.update and arguments.calibrations is None:
        raise ValueError("--update needs a table. Give it with --calibrations.")
    out = arguments.out or Path(f"qudit-run-{datetime.now():%Y%m%d-%H%M%S}")
    table = QuditCalibrations.load(arguments.calibrations) if arguments.calibrations else None
    asked = _asked(arguments, out)
    backend = build(arguments.backend) if arguments.backend else _simulated_lagos(arguments.seed)
    if "qubits" not in asked:
        known = sorted({row.qubit for row in table.rows if row.qubit is not None}) if table else []
        every = range(getattr(backend, "num_qubits", 0)) if arguments.backend else [_PAPERS_QUBIT]
        asked["qubits"] = known or every
    progress = _Progress()
    try:
        result = calibrate(
            backend,
            calibrations=table,
            out=out,
            resume=arguments.resume,
            progress=progress,
            **asked,
        )
    except KeyboardInterrupt:
        print(f"\nThe finished jobs are kept. Go on with --out {out} --resume.", file=sys.stderr)
        raise
    if arguments.update:
        result.calibrations.save(arguments.calibrations)
    return summarize(result)


def summarize(result: "CalibrationRun") -> int:
    """Print what a run found, and return the exit status."""
    from ..workflow.report import headline, main_changes, overview, shot_noise_remarks

    if len(result.record.settings.qubits) <= _MOST_LISTED and result.changes:
        print_table(main_changes(result.changes))
    print_table(overview(result))
    for qubit in result.record.settings.qubits:
        for remark in shot_noise_remarks(result, qubit):
            print(remark)
    print(headline(result))
    if not result.finished:
        print(f"The run stopped early. Go on with --out {result.folder} --resume.")
    print(f"Report: {Path(result.folder or '') / 'report.html'}")
    return 1 if result.flagged or not result.finished else 0


def _asked(arguments: argparse.Namespace, out: Path) -> dict[str, Any]:
    """The settings that the flags give, over those of the run that is resumed."""
    from ..workflow.folder import RunFolder

    names, folder = ("qubits", "levels", "fine", "shots"), RunFolder(out)
    sources = [folder.read().settings] if arguments.resume and folder.manifest.exists() else []
    return {
        name: getattr(source, name)
        for source in (*sources, arguments)
        for name in names
        if getattr(source, name) is not None
    }


def _simulated_lagos(seed: int) -> Any:
    from qiskit_ibm_runtime.fake_provider import FakeLagosV2

    from ..backends.simulator.backend import TransmonSimulator

    return TransmonSimulator.from_backend(FakeLagosV2(), seed=seed)


class _Progress:
    """One line a job, begun as it starts and ended as it ends."""

    def __init__(self) -> None:
        self._start: float | None = None

    def __call__(self, job: str, outcomes: "Sequence[Outcome] | None") -> None:
        if self._start is None:
            print(f"Job {job:<16}", end=" ", flush=True)
        if outcomes is None:
            self._start = time.monotonic()
            return
        took = "done earlier" if self._start is None else f"{time.monotonic() - self._start:.1f} s"
        print(f"{sum(o.good for o in outcomes)} of {len(outcomes)} fits good ({took})", flush=True)
        self._start = None
