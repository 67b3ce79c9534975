"""Set a run up, or take one up from its folder, and see it through to its report."""

import copy
import logging
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, datetime
from os import PathLike

from qiskit.providers import BackendV2

from ..calibrations.reported import reported_t1
from ..calibrations.routes import is_estimated
from ..calibrations.table import QuditCalibrations
from ..circuit.gates import gate_name
from ..circuit.pulses import DRIVE, TONE
from ..exceptions import QuditError
from ..experiments.base import require_backend, require_instructions
from . import goals
from .folder import RunFolder
from .loop import Loop, Progress, with_standings
from .preflight import check_qudit, warn_of_charge_dispersion
from .qudit import Qudit
from .record import Record, Settings
from .report import write_run_report
from .run import CalibrationRun
from .settings import resumed_settings
from .steps.base import Step

_LOG = logging.getLogger(__name__)


def carry_out(
    backend: BackendV2,
    calibrations: QuditCalibrations | None,
    settings: Settings,
    own: Sequence[Step],
    out: str | PathLike[str] | None,
    resume: bool,
    progress: Progress | None,
) -> CalibrationRun:
    """Do what :func:`.calibrate` and :func:`.recalibrate` describe."""
    own = list(own) if isinstance(own, Sequence) else [own]
    goals.check_own_steps(own)
    if not isinstance(calibrations, QuditCalibrations | None):
        raise QuditError("calibrations is a QuditCalibrations. Read a file with its load method.")
    require_instructions(backend, settings.qubits, [DRIVE, TONE, "measure"])
    if resume and out is None:
        raise QuditError("resume needs the folder of the run. Give it as out.")
    folder = None if out is None else RunFolder(out)
    if folder is not None and resume and folder.manifest.exists():
        record, (before, table) = folder.read(), folder.tables()
        settings = resumed_settings(record.settings, settings, folder.path)
        require_backend(backend, settings.qubits, table)
        record, qudits = _taken_up(backend, table, record, settings, own)
    elif calibrations is None and settings.recalibration:
        raise QuditError("recalibrate needs the table of an earlier run. Read it with load.")
    else:
        table = QuditCalibrations.from_backend(backend) if calibrations is None else calibrations
        before = copy.deepcopy(table)
        record, qudits = set_up(backend, table, settings, own)
    warn_of_charge_dispersion([qudit for qudit in qudits if qudit.agenda])

    with folder.claimed(resume=resume) if folder else nullcontext():
        if folder is not None and not folder.manifest.exists():
            before.save(folder.table_before, overwrite=True)
            folder.write(record)
        record = Loop(backend, table, record, qudits, folder, progress).run()
        run = CalibrationRun(table, before, record, folder.path if folder else None)
        if folder is not None:
            write_run_report(run, folder)
    if calibrations is not None and calibrations is not table:
        _hand_over(run, calibrations)
    if run.flagged and progress is None:
        qubit, reason = next(iter(run.flagged.items()))
        message = "%d of %d qudits are not wholly calibrated; see flagged. Qubit %d: %s"
        _LOG.warning(message, len(run.flagged), len(settings.qubits), qubit, reason)
    return run


def set_up(
    backend: BackendV2, table: QuditCalibrations, settings: Settings, own: Sequence[Step] = ()
) -> tuple[Record, list[Qudit]]:
    """A new run: each qudit with its first agenda, or with the reason why it cannot start."""
    require_backend(backend, settings.qubits, table)
    levels = [
        _held_levels(table, qubit, settings.group) if settings.recalibration else settings.levels
        for qubit in settings.qubits
    ]
    settings = replace(settings, levels=max(levels))
    qudits = [
        Qudit(q, n, table, backend, settings) for q, n in zip(settings.qubits, levels, strict=True)
    ]
    for qudit in qudits:
        qudit.outcomes += check_qudit(qudit)
        if qudit.last("setup"):
            continue
        if settings.recalibration:
            qudit.plan(goals.recheck_steps(qudit))
        else:
            qudit.plan(goals.rough_steps(qudit))
            qudit.plan(goals.further_steps(qudit, fine=settings.fine, phases=settings.phases))
        qudit.plan(own)
    outcomes = tuple(outcome for qudit in qudits for outcome in qudit.outcomes)
    if not any(qudit.agenda for qudit in qudits):
        raise QuditError(str(outcomes[0].reason))
    record = Record(
        settings,
        datetime.now(UTC).isoformat(timespec="seconds"),
        getattr(backend, "origin", "taken"),
        tuple(reported_t1(backend, qubit) for qubit in settings.qubits),
        outcomes,
    )
    return with_standings(record, qudits, table), qudits


def _taken_up(
    backend: BackendV2,
    table: QuditCalibrations,
    record: Record,
    settings: Settings,
    own: Sequence[Step],
) -> tuple[Record, list[Qudit]]:
    """A saved run: each qudit with the agenda that it had left, and whatever is newly asked."""
    old, outcomes, qudits = record.settings, record.outcomes_by_qubit(), []
    # A run of format version 1 kept no agenda. It takes the steps that it lacks, and the proof.
    unplanned = not record.proves and not (
        record.finished and old.fine == settings.fine and not settings.phases
    )
    for standing in record.standings:
        qudit = Qudit(
            standing.qubit, standing.levels, table, backend, settings, outcomes[standing.qubit]
        )
        qudits.append(qudit)
        if qudit.last("setup"):
            continue
        for entry in standing.agenda:
            step = goals.restored(entry["kind"], entry["settings"], own)
            if step is None:
                raise QuditError(
                    f"The run has yet to take your step {entry['kind']!r}. Give it again in steps."
                )
            qudit.plan([step])
        if unplanned:
            qudit.plan(goals.not_yet_taken(qudit, goals.rough_steps(qudit)))
        if not settings.recalibration:
            fine, phases = (
                settings.fine and (unplanned or not old.fine),
                settings.phases > old.phases,
            )
            further = goals.further_steps(qudit, fine=fine, phases=phases)
            qudit.plan(goals.not_yet_taken(qudit, further) if unplanned else further)
        qudit.plan(
            s for s in own if not qudit.count(s.kind, s.gate) and not qudit.pending(s.kind, s.gate)
        )
    return replace(record, settings=settings, proves=record.proves or unplanned), qudits


def _held_levels(table: QuditCalibrations, qubit: int, group: str) -> int:
    """The levels of the table's clouds or, if it has none, those that its gates reach."""
    if row := table.lookup("centers", qubit, "measure", group):
        return len(row.value)
    levels = 2
    while not is_estimated(table, qubit, gate_name((levels - 1, levels)), group):
        levels += 1
    return levels


def _hand_over(run: CalibrationRun, table: QuditCalibrations) -> None:
    """Make a resumed run's values those of ``table``, which may have been set up again since."""
    table.merge(run.calibrations)
    old = {row.identity for row in run.before.rows}
    rows = [
        row
        for row in run.calibrations.current()
        if row.identity not in old and row.source != "estimate"
    ]
    outranked = {
        (row.qubit, row.schedule)
        for row in rows
        if (newest := table.find(*row.key, group=row.group)) and newest.identity != row.identity
    }
    # A gate's rows, and the readout's, belong together, so all or none of them are dated anew.
    now = datetime.now(UTC)
    table.add_rows(replace(r, date_time=now) for r in rows if (r.qubit, r.schedule) in outranked)
