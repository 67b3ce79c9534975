"""The whole job: every gate of every qudit, and then its readout."""

import copy
import logging
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, datetime
from numbers import Integral
from os import PathLike

from qiskit.providers import BackendV2

from ..calibrations.reported import reported_t1
from ..calibrations.table import QuditCalibrations
from ..circuit.pulses import DRIVE, TONE
from ..exceptions import QuditError
from ..experiments.base import DEFAULT_SHOTS, require_backend, require_instructions
from ..experiments.levels import level_count
from .fine import calibrate_finely
from .folder import Record, RunFolder, Settings
from .outcome import Outcome
from .preflight import prepare_qudit, warn_of_charge_dispersion
from .report import write_run_report
from .rough import calibrate_gates, calibrate_readout
from .run import CalibrationRun
from .session import Progress, Session

_LOG = logging.getLogger(__name__)

_FEWEST_SHOTS = 10


def calibrate(
    backend: BackendV2,
    qubits: Iterable[int],
    calibrations: QuditCalibrations | None = None,
    levels: int = 4,
    fine: bool = False,
    *,
    shots: int = DEFAULT_SHOTS,
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> CalibrationRun:
    """Calibrate the X gates between the lowest levels, and the frequency that reads them out.

    A ququart takes four jobs for its gates and two for its readout, and so does a whole chip. If a
    step finds nothing, what depends on it is skipped and the rest is kept. If a job fails, the run
    stops there. Either way it returns, and ``flagged`` says what is missing.

    Args:
        backend: Any backend whose ``Target`` lists ``qudit_drive`` and ``readout_tone``.
        qubits: The qudits, which are measured side by side.
        calibrations: The table to start from and add to; by default, what the backend reports.
        levels: How many levels, from the ground state up.
        fine: Whether to go on with Ramsey, error amplification, lifetimes and routes.
        shots: The shots of each circuit.
        out: A new folder for the table, the raw IQ, the figures and a report.
        resume: Go on with the run in ``out``, without repeating the jobs that it has. It goes on
            from its own table; ``calibrations`` only receives the results.
        progress: Called with a job's name and ``None`` as it starts, and its outcomes as it ends.

    Raises:
        QuditError: Before any job is sent, if the backend cannot run the experiments, if none of
            the qudits can start, or if ``out`` is in use.
    """
    settings = _settings(backend, qubits, levels, fine, shots)
    if not isinstance(calibrations, QuditCalibrations | None):
        raise QuditError("calibrations is a QuditCalibrations. Read a file with its load method.")
    require_instructions(backend, settings.qubits, [DRIVE, TONE, "measure"])
    if resume and out is None:
        raise QuditError("resume needs the folder of the run. Give it as out.")
    folder = None if out is None else RunFolder(out)
    if folder is not None and resume and folder.manifest.exists():
        record = _resumed(folder, settings)
        before, table = folder.tables()
    else:
        table = QuditCalibrations.from_backend(backend) if calibrations is None else calibrations
        before, record = copy.deepcopy(table), _new_record(backend, settings)
    require_backend(backend, settings.qubits, table)
    ready, refused = _preflight(backend, table, settings)
    warn_of_charge_dispersion(table, ready, settings.levels)

    with folder.claimed(resume=resume) if folder else nullcontext():
        if folder is not None and not folder.manifest.exists():
            before.save(folder.table_before, overwrite=True)
            folder.write(record)
        session = Session(backend, table, record, folder, progress)
        session.outcomes += refused
        calibrate_gates(session, ready)
        calibrate_readout(session, ready)
        if fine:
            calibrate_finely(session, ready)
        if not session.halted:
            session.checkpoint(finished=True)
        record = replace(session.record, finished=not session.halted)
        run = CalibrationRun(table, before, record, folder.path if folder else None)
        if folder is not None:
            write_run_report(run, folder)
    if calibrations is not None and calibrations is not table:
        _hand_over(run, calibrations)
    if run.flagged and progress is None:
        qubit, reason = next(iter(run.flagged.items()))
        message = "%d of %d qudits are not wholly calibrated; see flagged. Qubit %d, %s"
        _LOG.warning(message, len(run.flagged), len(settings.qubits), qubit, reason)
    return run


def _settings(
    backend: BackendV2, qubits: Iterable[int], levels: int, fine: bool, shots: int
) -> Settings:
    if not isinstance(backend, BackendV2):
        raise QuditError(f"The first argument is a BackendV2; got {type(backend).__name__}.")
    chosen = list(qubits) if isinstance(qubits, Iterable) else []
    if (
        not chosen
        or not all(isinstance(q, Integral) for q in chosen)
        or len(set(chosen)) < len(chosen)
    ):
        raise QuditError(f"qubits is a list of different indices, such as [0]; got {qubits!r}.")
    if not isinstance(shots, Integral) or int(shots) < _FEWEST_SHOTS:
        raise QuditError(f"shots is a whole number from {_FEWEST_SHOTS} up; got {shots!r}.")
    return Settings(
        str(backend.name), tuple(map(int, chosen)), level_count(levels), bool(fine), int(shots)
    )


def _new_record(backend: BackendV2, settings: Settings) -> Record:
    started = datetime.now(UTC).isoformat(timespec="seconds")
    lifetimes = tuple(reported_t1(backend, qubit) for qubit in settings.qubits)
    return Record(settings, started, getattr(backend, "origin", "taken"), lifetimes)


def _resumed(folder: RunFolder, settings: Settings) -> Record:
    record = folder.read()
    for name, old in vars(record.settings).items():
        # A rough run can be taken on to the fine steps.
        if old != getattr(settings, name) and not (name == "fine" and settings.fine):
            raise QuditError(
                f"The run in {folder.path} has {name}={old}, not {getattr(settings, name)}. "
                "Resume it as it was started, or name a new folder."
            )
    return replace(record, settings=settings)


def _hand_over(run: CalibrationRun, table: QuditCalibrations) -> None:
    """Make a resumed run's values those of ``table``, which may have been set up again since."""
    table.merge(run.calibrations)
    for _, row in run.changes:
        if row and (newest := table.find(*row.key)) and newest.identity != row.identity:
            assert row.qubit is not None
            table.update(row.qubit, row.schedule, {row.parameter: row.value}, exp_id=row.exp_id)


def _preflight(
    backend: BackendV2, table: QuditCalibrations, settings: Settings
) -> tuple[list[int], list[Outcome]]:
    """The qubits that can start, and an outcome for each that cannot."""
    ready, refused = [], []
    for qubit in settings.qubits:
        try:
            prepare_qudit(backend, table, qubit, settings.levels)
            ready.append(qubit)
        except QuditError as error:
            refused.append(Outcome("00-setup", qubit, "measure", "setup", "skipped", str(error)))
    if not ready:
        raise QuditError(str(refused[0].reason))
    return ready, refused
