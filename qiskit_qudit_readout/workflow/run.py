"""The result of a calibration."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Self

from qiskit_experiments.framework import ExperimentData

from ..calibrations.changes import Change, changes
from ..calibrations.table import QuditCalibrations
from ..exceptions import QuditError
from .folder import RunFolder
from .outcome import Outcome
from .record import Record


@dataclass(frozen=True, eq=False)
class CalibrationRun:
    """What :func:`.calibrate` or :func:`.recalibrate` did.

    Attributes:
        calibrations: The table, with all that was found.
        before: A copy of the table as it was at the start.
        record: What was asked, and what became of each step.
        folder: The run folder, if there is one.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> run = qr.calibrate(backend, [0], levels=2)
        >>> run.finished, run.flagged, run.outcome(0, "rabi", "x01").status
        (True, {}, 'good')
    """

    calibrations: QuditCalibrations
    before: QuditCalibrations
    record: Record
    folder: Path | None = None

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Self:
        """Return the run in a folder, finished or not.

        Args:
            folder: The folder that was given as ``out``.
        """
        files = RunFolder(folder)
        record = files.read()
        before, now = files.tables()
        return cls(now, before, record, files.path)

    @property
    def outcomes(self) -> tuple[Outcome, ...]:
        """What became of each step, in order."""
        return self.record.outcomes

    @property
    def finished(self) -> bool:
        """Whether the run got to its end. If a job failed or the budget ran out, resume it."""
        return self.record.finished

    @property
    def flagged(self) -> dict[int, str]:
        """The qubits that are not wholly calibrated, each with the first thing that went wrong."""
        return dict(sorted((s.qubit, s.problem) for s in self.record.standings if s.problem))

    @property
    def transfer_errors(self) -> dict[int, dict[str, Any]]:
        """For each qubit, the measured transfer error of each gate, as a ``ufloat``."""
        return {own.qubit: dict(own.transfer_errors) for own in self.record.standings}

    @property
    def shots(self) -> int | None:
        """The shots of all jobs; ``None`` for a run of the first release, which kept no count."""
        counts = [job.shots for job in self.record.jobs]
        return None if None in counts else sum(filter(None, counts))

    @property
    def fridge_time(self) -> float | None:
        """The time that those shots take at the run's ``repetition_period``, in seconds."""
        return None if self.shots is None else self.shots * self.record.settings.repetition_period

    @property
    def changes(self) -> list[Change]:
        """Each value that the run changed, old and new. Mere estimates are left out."""
        found = changes(self.before, self.calibrations)
        return [change for change in found if change.new and change.new.source != "estimate"]

    def outcome(self, qubit: int, kind: str, gate: str = "measure") -> Outcome:
        """Return the last outcome of a step.

        Args:
            qubit: The qubit.
            kind: The kind of step, such as ``"rabi"`` or ``"readout"``.
            gate: Its gate, such as ``"x12"``, if it is about one.
        """
        for outcome in reversed(self.outcomes):
            if (outcome.qubit, outcome.kind, outcome.gate) == (qubit, kind, gate):
                return outcome
        kinds = ", ".join(sorted({outcome.kind for outcome in self.outcomes}))
        raise QuditError(f"The run has no {kind} of {gate} on qubit {qubit}. Its kinds: {kinds}.")

    def data(self, outcome: Outcome) -> ExperimentData:
        """Return the raw IQ data of a step, for any analysis to run on.

        Args:
            outcome: One of :attr:`outcomes`. The run must have a folder.
        """
        if self.folder is None or not outcome.raw:
            raise QuditError("Raw IQ is kept for the steps that ran, if calibrate is given out=.")
        return RunFolder(self.folder).load_raw(outcome.raw).to_experiment_data()

    def __repr__(self) -> str:
        qudits, flagged = len(self.record.settings.qubits), self.flagged
        errors = [e.n for own in self.transfer_errors.values() for e in own.values()]
        worst = f", worst transfer error {max(errors):.2%}" if errors else ""
        calibrated = f"{qudits - len(flagged)} of {qudits} calibrated"
        return f"<CalibrationRun: {calibrated}{worst}, flagged={flagged}>"
