"""Carry out a calibration's jobs: acquire, save, analyse, and remember how far it got."""

import logging
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from ..analysis.base import QuditAnalysis
from ..calibrations.table import QuditCalibrations
from ..exceptions import QuditError
from ..experiments.base import QuditExperiment
from ..io.sweep import Sweep
from ..visualization.report import png
from .acquire import JobError, acquire
from .folder import Record, RunFolder
from .outcome import Outcome
from .schedule import obstacle, unfit_gates

_LOG = logging.getLogger(__name__)

# On a larger chip, only the final readout and the fits that failed are drawn.
_MAX_QUDITS_DRAWN = 8

Progress = Callable[[str, Sequence[Outcome] | None], None]


@dataclass(frozen=True)
class Step:
    """An experiment to run or, in its place, the reason why it cannot be.

    Attributes:
        qubit: Its qubit.
        gate: Its gate, or ``"measure"``.
        kind: Which experiment it is.
        experiment: The experiment, or the reason.
        adds_to: An earlier outcome whose data is analysed along with this step's.
    """

    qubit: int
    gate: str
    kind: str
    experiment: QuditExperiment | str
    adds_to: Outcome | None = None

    @property
    def name(self) -> str:
        """The stem of its files."""
        return f"q{self.qubit}-{self.gate}-{self.kind}"


class Session:
    """A run in progress. Jobs that ``record`` already holds are not repeated."""

    def __init__(
        self,
        backend: BackendV2,
        table: QuditCalibrations,
        record: Record,
        folder: RunFolder | None,
        progress: Progress | None,
    ) -> None:
        self.backend = backend
        self.table = table
        self.settings = record.settings
        self.outcomes: list[Outcome] = []
        self.halted: str | None = None
        self._record = record
        self._folder = folder
        self._progress = progress or (lambda *_: None)
        self._jobs = 0
        self._kept: dict[tuple[str, ...], Sweep] = {}

    @property
    def record(self) -> Record:
        """The run so far."""
        return replace(self._record, outcomes=tuple(self.outcomes))

    def step(
        self,
        kind: str,
        gate: str,
        experiment: QuditExperiment,
        needs: Iterable[int],
        adds_to: Outcome | None = None,
    ) -> Step:
        """A step that prepares the levels it ``needs`` only with gates that this run calibrated."""
        qubit = experiment.physical_qubits[0]
        unfit = unfit_gates(self.outcomes, qubit, self.settings.levels)
        experiment.backend = self.backend
        experiment.set_experiment_options(avoid_gates=unfit)
        return Step(qubit, gate, kind, obstacle(needs, unfit) or experiment, adds_to)

    def job(self, title: str, steps: Iterable[Step], *, keep: bool = False) -> list[Outcome]:
        """Run these steps as one job. With ``keep``, a step of the next job may add to them."""
        self._jobs += 1
        job = f"{self._jobs:02d}-{title}"
        outcomes = [outcome for outcome in self._record.outcomes if outcome.job == job]
        restored = bool(outcomes)
        if not restored:
            self._progress(job, None)
            outcomes = self._carry_out(job, list(steps), keep)
        self.outcomes += outcomes
        if not (restored or self.halted):
            self.checkpoint()
        self._progress(job, outcomes)
        return outcomes

    def checkpoint(self, *, finished: bool = False) -> None:
        """Save the table and then the record, so that no job counts as done before its rows."""
        if self._folder is not None:
            self.table.save(self._folder.table)
            self._folder.write(replace(self.record, finished=finished))

    def _carry_out(self, job: str, steps: list[Step], keep: bool) -> list[Outcome]:
        earlier, self._kept = self._kept, {}
        outcomes = []
        for step, data in self._gather(job, steps):
            outcome = Outcome(job, step.qubit, step.gate, step.kind, "skipped")
            if isinstance(data, str) or isinstance(step.experiment, str):
                outcomes.append(replace(outcome, reason=str(data)))
                continue
            raw: tuple[str, ...] = (f"raw/{job}/{step.name}.npz",)
            if step.adds_to is not None:
                first = step.adds_to.raw
                data = (self._folder.load_raw(first) if self._folder else earlier.pop(first)).join(
                    data
                )
                raw = first + raw
            if keep and self._folder is None:
                self._kept[raw] = data
            analysis = step.experiment.analysis
            assert isinstance(analysis, QuditAnalysis)
            outcome = replace(outcome, raw=raw, writes=analysis.options.auto_update)
            outcomes.append(
                evaluate(outcome, analysis, data, self._folder, len(self.settings.qubits))
            )
        return outcomes

    def _gather(self, job: str, steps: list[Step]) -> Iterator[tuple[Step, Sweep | str]]:
        """Each step with its data, from the folder or the backend, or with why it has none."""
        if self._folder is not None and self._folder.has_raw(job):
            for step in steps:
                name = f"raw/{job}/{step.name}.npz"
                if isinstance(step.experiment, str):
                    yield step, step.experiment
                elif self._folder.file(name).exists():
                    yield step, self._folder.load_raw([name])
                else:
                    yield step, "It was not part of the job that was saved."
            return
        planned = {step.name: self.halted or circuits_or_reason(step) for step in steps}
        try:
            sweeps = self._measure(job, steps, planned)
        except JobError as error:
            self.halted = f"Job {job} failed. {error}"
            _LOG.warning(self.halted)
            sweeps = {}
        for step in steps:
            plan = planned.pop(step.name)
            yield step, plan if isinstance(plan, str) else sweeps.get(step.name) or str(self.halted)

    def _measure(
        self, job: str, steps: list[Step], planned: dict[str, list[QuantumCircuit] | str]
    ) -> dict[str, Sweep]:
        runnable = [
            (step, step.experiment, circuits)
            for step in steps
            if not isinstance(circuits := planned[step.name], str)
            and not isinstance(step.experiment, str)
        ]
        if not runnable:
            return {}
        columns: dict[int, list[QuantumCircuit]] = {}
        for step, _, circuits in runnable:
            columns.setdefault(step.qubit, []).extend(circuits)
        pending = self._folder.pending if self._folder else None
        acquired = acquire(self.backend, columns, self.settings.shots, pending)
        points = {qubit: iter(own) for qubit, own in acquired.items()}
        sweeps = {}
        for step, experiment, circuits in runnable:
            metadata = experiment._metadata() | {"experiment_type": experiment.experiment_type}
            del metadata["device_components"]
            own = list(islice(points[step.qubit], len(circuits)))
            sweeps[step.name] = Sweep.from_points(own, metadata)
        if self._folder is not None:
            self._folder.save_raw(job, sweeps)
        return sweeps


def circuits_or_reason(step: Step) -> list[QuantumCircuit] | str:
    """The step's circuits, checked against the backend's limits, or why there are none."""
    if isinstance(step.experiment, str):
        return step.experiment
    try:
        return step.experiment.checked_circuits()
    except QuditError as error:
        return str(error)


def evaluate(
    outcome: Outcome, analysis: QuditAnalysis, sweep: Sweep, folder: RunFolder | None, qudits: int
) -> Outcome:
    """Analyse a step's data, store what was found, and draw it into ``folder``."""
    try:
        findings = analysis.analyze(sweep)
    except (ValueError, ArithmeticError) as error:
        return replace(outcome, status="bad", reason=str(error), results={}, notes=(), figure=None)
    exp_id = outcome.exp_id or str(uuid.uuid4())
    analysis.store(findings, sweep.metadata, exp_id)
    figure = None
    wanted = (
        findings.problem
        or outcome.kind == "readout"
        or (qudits <= _MAX_QUDITS_DRAWN and outcome.kind != "scan")
    )
    if folder is not None and findings.figure is not None and wanted:
        figure = f"figures/{outcome.job}-q{outcome.qubit}-{outcome.gate}-{outcome.kind}.png"
        folder.save_figure(figure, png(findings.figure()))
    return replace(
        outcome,
        status="bad" if findings.problem else "good",
        reason=findings.problem,
        notes=findings.notes,
        results=dict(findings.results),
        exp_id=exp_id,
        figure=figure,
    )
