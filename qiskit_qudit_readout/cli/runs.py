"""What the commands that start a run share: their flags, their progress and their summary."""

import argparse
import sys
import time
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .plugins import build
from .show import load_table
from .terminal import print_table

if TYPE_CHECKING:
    from ..calibrations.table import QuditCalibrations
    from ..workflow.outcome import Outcome
    from ..workflow.run import CalibrationRun

_PAPERS_QUBIT = 4
_MOST_LISTED = 8
_SETTINGS = ("qubits", "shots", "tolerance", "max_shots", "max_jobs", "repetition_period", "group")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of every run."""
    add = parser.add_argument
    add("--out", type=Path, metavar="DIR", help="a new run folder (default: qudit-run-DATE-TIME)")
    add("--backend", metavar="MODULE:FACTORY", help="your backend (default: a simulated ibm_lagos)")
    add("--update", action="store_true", help="also add the new rows to the table's file")
    add("--group", help="the group of the table to read and write")
    add("--qubits", type=int, nargs="+", metavar="Q", help="default: all, or 4 of ibm_lagos")
    add("--shots", type=int, help="shots per circuit (default: chosen from the signal)")
    add("--tolerance", type=float, help="the largest transfer error allowed (default: 0.02)")
    add("--max-shots", type=int, metavar="N", help="the budget of shots (default: 10 million)")
    add("--max-jobs", type=int, metavar="N", help="the budget of jobs (default: 60)")
    add("--repetition-period", type=float, metavar="S", help="seconds per shot (default: 300e-6)")
    add("--seed", type=int, default=1, help="for the simulated ibm_lagos (default: 1)")
    add("--resume", action="store_true", help="go on with the run in --out, as it was started")
    add("--dry-run", action="store_true", help="show the plan and its cost, and play nothing")


def run(
    start: Callable[..., "CalibrationRun"],
    arguments: argparse.Namespace,
    own_settings: Sequence[str],
    *,
    recalibration: bool = False,
) -> int:
    """Call ``start`` as the flags ask, and return the exit status."""
    if arguments.resume and arguments.out is None:
        raise ValueError("--resume needs the run's folder. Give it with --out.")
    if arguments.update and not (arguments.calibrations and not arguments.calibrations.is_dir()):
        raise ValueError("--update needs a table's file. Give it with --calibrations.")
    out = arguments.out or Path(f"qudit-run-{datetime.now():%Y%m%d-%H%M%S}")
    table = load_table(arguments.calibrations) if arguments.calibrations else None
    asked = _asked(arguments, (*_SETTINGS, *own_settings), out)
    backend = build(arguments.backend) if arguments.backend else _simulated_lagos(arguments.seed)
    if "qubits" not in asked:
        every = range(getattr(backend, "num_qubits", 0)) if arguments.backend else [_PAPERS_QUBIT]
        asked["qubits"] = _qubits_of(table, measured=recalibration) or every
    if arguments.dry_run:
        from .dry_run import dry_run

        return dry_run(backend, table, {"levels": 4, "recalibration": recalibration} | asked)
    options = {"calibrations": table, "out": out, "resume": arguments.resume}
    try:
        result = start(backend, progress=_Progress(), **options, **asked)
    except KeyboardInterrupt:
        print(f"\nThe finished jobs are kept. Go on with --out {out} --resume.", file=sys.stderr)
        raise
    if arguments.update:
        result.calibrations.save(arguments.calibrations)
    return summarize(result)


def summarize(result: "CalibrationRun") -> int:
    """Print what a run found, and return the exit status."""
    from ..workflow.summary import headline, main_changes, overview

    print_table(overview(result))
    if len(result.record.settings.qubits) <= _MOST_LISTED:
        changes = main_changes(result.changes, "Values")
        if changes.rows:
            print_table(changes)
    for qubit, reason in result.flagged.items():
        print(f"Qubit {qubit}: {reason}")
    print(headline(result))
    if not result.finished:
        print(f"The run stopped early. Go on with --out {result.folder} --resume.")
    print(f"Report: {Path(result.folder or '') / 'report.html'}")
    return 1 if result.flagged or not result.finished else 0


def _asked(arguments: argparse.Namespace, names: Sequence[str], out: Path) -> dict[str, Any]:
    """The settings that the flags give, over those of the run that is resumed."""
    from ..workflow.folder import RunFolder

    folder = RunFolder(out)
    sources = [folder.read().settings] if arguments.resume and folder.manifest.exists() else []
    return {
        name: getattr(source, name)
        for source in (*sources, arguments)
        for name in names
        if getattr(source, name) is not None
    }


def _qubits_of(table: "QuditCalibrations | None", *, measured: bool) -> list[int]:
    """The qubits that a table knows; with ``measured``, those that have been calibrated."""
    rows = [r for r in (table.rows if table else ()) if r.source == "measured" or not measured]
    return sorted({row.qubit for row in rows if row.qubit is not None})


def _simulated_lagos(seed: int) -> Any:
    from qiskit_ibm_runtime.fake_provider import FakeLagosV2

    from ..backends.simulator.backend import TransmonSimulator

    return TransmonSimulator.from_backend(FakeLagosV2(), seed=seed)


class _Progress:
    """One line per job, begun as it starts and ended as it ends."""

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
