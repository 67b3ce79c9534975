"""The result of a calibration."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Self

from qiskit_experiments.framework import ExperimentData

from ..calibrations.changes import Change, changes
from ..calibrations.table import QuditCalibrations
from ..exceptions import QuditError
from .folder import Record, RunFolder
from .outcome import Outcome

# Without these a qudit is not calibrated. If any other step fails, the rough values still stand.
_ESSENTIAL = ("setup", "spectroscopy", "rabi", "readout")


@dataclass(frozen=True, eq=False)
class CalibrationRun:
    """What :func:`.calibrate` did.

    Attributes:
        calibrations: The table, with all that was found.
        before: A copy of the table as it was at the start.
        record: What was asked, and what became of each step.
        folder: The run folder, if there is one.
    """

    calibrations: QuditCalibrations
    before: QuditCalibrations
    record: Record
    folder: Path | None = None

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Self:
        """Open a run folder, finished or not."""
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
        """Whether the run got to its end. One that a failed job stopped can be resumed."""
        return self.record.finished

    @property
    def flagged(self) -> dict[int, str]:
        """The qubits that are not wholly calibrated, each with the first thing that went wrong."""
        reasons: dict[int, str] = {}
        for outcome in self.outcomes:
            if outcome.kind in _ESSENTIAL and not outcome.good:
                reasons.setdefault(outcome.qubit, f"{outcome.label}: {outcome.reason}")
        read = {outcome.qubit for outcome in self.outcomes if outcome.kind == "readout"}
        unread = (qubit for qubit in self.record.settings.qubits if qubit not in read)
        return dict(sorted((dict.fromkeys(unread, "The run stopped early.") | reasons).items()))

    @property
    def changes(self) -> list[Change]:
        """Each value that the run changed, old and new. Mere estimates are left out."""
        found = changes(self.before, self.calibrations)
        return [change for change in found if change.new and change.new.source != "estimate"]

    def outcome(self, qubit: int, kind: str, gate: str = "measure") -> Outcome:
        """The last outcome of a step, as in ``run.outcome(0, "rabi", "x12")``."""
        for outcome in reversed(self.outcomes):
            if (outcome.qubit, outcome.kind, outcome.gate) == (qubit, kind, gate):
                return outcome
        kinds = ", ".join(sorted({outcome.kind for outcome in self.outcomes}))
        raise QuditError(f"The run has no {kind} of {gate} on qubit {qubit}. Its kinds: {kinds}.")

    def data(self, outcome: Outcome) -> ExperimentData:
        """The raw IQ data of a step, for any analysis to run on."""
        if self.folder is None or not outcome.raw:
            raise QuditError("Raw IQ is kept for the steps that ran, if calibrate is given out=.")
        return RunFolder(self.folder).load_raw(outcome.raw).to_experiment_data()

    def __repr__(self) -> str:
        qudits, flagged = len(self.record.settings.qubits), self.flagged
        return (
            f"<CalibrationRun: {qudits - len(flagged)} of {qudits} calibrated, flagged={flagged}>"
        )
