"""The rounds of a run: take every qudit's steps that are ready, play them as one job, go on."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from qiskit.providers import BackendV2

from ..calibrations.table import QuditCalibrations
from ..circuit.limits import Limits
from ..exceptions import QuditError
from ..io.sweep import Sweep
from .acquire import JobError
from .evaluate import evaluate
from .folder import RunFolder, joined
from .goals import fields_of
from .job import Task, measure, shots_of, unplayable
from .outcome import Outcome
from .qudit import Qudit
from .record import Job, Record, Standing
from .steps.base import Stage, Step
from .verdict import judged

_LOG = logging.getLogger(__name__)

Progress = Callable[[str, Sequence[Outcome] | None], None]


class Loop:
    """A run in progress, which goes on from ``record`` with the agendas of the ``qudits``."""

    def __init__(
        self,
        backend: BackendV2,
        table: QuditCalibrations,
        record: Record,
        qudits: Sequence[Qudit],
        folder: RunFolder | None,
        progress: Progress | None,
    ) -> None:
        self._backend, self._table, self._qudits, self._folder = backend, table, qudits, folder
        self._record = replace(record, stopped=None)
        self._outcomes, self._jobs = list(record.outcomes), list(record.jobs)
        self._progress = progress or (lambda *_: None)
        self._kept: dict[tuple[str, ...], Sweep] = {}

    def run(self) -> Record:
        """Play jobs until no step is left, the budget is spent, or a job fails."""
        for job in self._jobs:
            self._progress(job.name, [o for o in self._outcomes if o.job == job.name and o.raw])
        while tasks := [task for qudit in self._qudits for task in self._ready(qudit)]:
            try:
                self._round(tasks)
            except JobError as error:
                _LOG.warning("%s", error)
                self._record = replace(self._record, stopped=str(error))
                break
            self._checkpoint()
        return self._checkpoint()

    def _checkpoint(self) -> Record:
        """Save the table and then the record, so that no job counts as done before its rows."""
        record = replace(self._record, outcomes=tuple(self._outcomes), jobs=tuple(self._jobs))
        record = with_standings(record, self._qudits, self._table)
        if self._folder is not None:
            self._table.save(self._folder.table, overwrite=True)
            self._folder.write(record)
        return record

    def _ready(self, qudit: Qudit) -> list[Task]:
        """The qudit's next tasks. Steps that can never run are skipped on the way."""
        skipped: set[tuple[str, str, Stage]] = set()
        while qudit.agenda:
            stage = min(step.stage for step in qudit.agenda)
            steps = [step for step in qudit.agenda if step.stage == stage]
            waiting = [(step, reason) for step in steps if (reason := step.waits(qudit))]
            tasks, refused = [], []
            for step in (s for s in steps if all(s is not other for other, _ in waiting)):
                try:
                    tasks.append(Task.of(qudit, step))
                except QuditError as error:
                    refused.append((step, str(error)))
            for step, reason in refused if tasks or refused else waiting:
                # A step that asks for itself again after being skipped would never end.
                self._skip(qudit, step, reason, go_on=step.key not in skipped)
                skipped.add(step.key)
            if tasks and not refused:
                return tasks
        return []

    def _skip(self, qudit: Qudit, step: Step, reason: str, *, go_on: bool = True) -> None:
        job = self._jobs[-1].name if self._jobs else "00-setup"
        outcome = replace(_blank(job, qudit, step), reason=reason)
        self._note(qudit, step, outcome)
        if go_on:
            qudit.plan(list(step.then(qudit, outcome)))

    def _note(self, qudit: Qudit, step: Step, outcome: Outcome) -> None:
        qudit.agenda = [other for other in qudit.agenda if other.key != step.key]
        qudit.outcomes.append(outcome)
        self._outcomes.append(outcome)

    def _round(self, tasks: list[Task]) -> None:
        number = 1 + max((int(o.job.partition("-")[0]) for o in self._outcomes), default=0)
        number = max(number, len(self._jobs) + 1)
        saved = self._folder.saved_job(number) if self._folder else None
        job = saved or f"{number:02d}-{Counter(t.step.kind for t in tasks).most_common(1)[0][0]}"
        if saved and self._folder:
            tasks = [task for task in tasks if self._folder.file(task.raw(job)).exists()]
            self._progress(job, None)
            sweeps = [self._folder.load_raw([task.raw(job)]) for task in tasks]
        else:
            tasks = self._affordable(tasks)
            self._progress(job, None)
            try:
                sweeps = measure(
                    self._backend, tasks, self._folder.pending if self._folder else None
                )
            except JobError as error:
                self._progress(job, [])
                refused = unplayable(self._backend, tasks)
                if not refused:
                    raise JobError(f"Job {job} failed. {error}") from error
                for task, reason in refused:
                    self._skip(task.qudit, task.step, reason)
                return
            if self._folder is not None:
                self._folder.save_raw(job, {t.name: s for t, s in zip(tasks, sweeps, strict=True)})
        taken: Counter[int] = Counter()
        for task, sweep in zip(tasks, sweeps, strict=True):
            taken[task.qudit.qubit] += sum(map(len, sweep.iq))
        self._jobs.append(Job(job, max(taken.values(), default=0)))
        outcomes = [self._analyse(job, *pair) for pair in zip(tasks, sweeps, strict=True)]
        self._go_on(tasks, outcomes)
        self._progress(job, outcomes)

    def _affordable(self, tasks: list[Task]) -> list[Task]:
        """The tasks of the qudits whose part of the job is within the budget."""
        settings = self._record.settings
        left = settings.shot_budget - sum(job.shots or 0 for job in self._jobs)
        costs = shots_of(tasks)
        within = [task for task in tasks if costs[task.qudit.qubit] <= left]
        if len(self._jobs) >= settings.max_jobs:
            raise JobError(f"The budget of {settings.max_jobs} jobs is spent. Raise max_jobs.")
        if not within:
            raise JobError(
                f"The next job would take {min(costs.values()):,} shots, and {left:,} are left of "
                f"the budget of {settings.shot_budget:,}. Raise max_shots."
            )
        return within if len(within) == len(tasks) else self._affordable(within)

    def _analyse(self, job: str, task: Task, sweep: Sweep) -> Outcome:
        raw: tuple[str, ...] = (task.raw(job),)
        if (earlier := task.step.adds_to(task.qudit)) is not None:
            first = (
                self._folder.load_raw(earlier.raw) if self._folder else self._kept.pop(earlier.raw)
            )
            sweep, raw = joined(first, sweep), earlier.raw + raw
        if self._folder is None and task.step.added_to:
            self._kept[raw] = sweep
        analysis = task.experiment.analysis
        assert analysis is not None
        writes = bool(analysis.options.get("auto_update", False))
        outcome = replace(_blank(job, task.qudit, task.step), raw=raw, writes=writes)
        return evaluate(task.step, outcome, analysis, sweep, self._folder, len(self._qudits))

    def _go_on(self, tasks: Sequence[Task], outcomes: Sequence[Outcome]) -> None:
        """Ask each step what comes next, once all the outcomes of its job are known."""
        done = list(zip(tasks, outcomes, strict=True))
        for task, outcome in done:
            self._note(task.qudit, task.step, outcome)
        # The proof decides last, since it follows whatever else is left to do.
        for task, outcome in sorted(done, key=lambda pair: pair[1].kind == "proof"):
            task.qudit.plan(list(task.step.then(task.qudit, outcome)))
        most = Limits.of(self._backend).max_amplitude
        for qudit in {task.qudit: None for task, _ in done if task.step.stage == Stage.GATES}:
            # If the measured lines fit no transmon, the first estimates still serve.
            with suppress(QuditError):
                self._table.estimate_gates(
                    qudit.qubit, qudit.levels, group=qudit.group, max_amplitude=most
                )


def with_standings(record: Record, qudits: Sequence[Qudit], table: QuditCalibrations) -> Record:
    """The record with what each qudit has left to do, and whether it is calibrated."""
    record = replace(record, finished=not any(qudit.agenda for qudit in qudits))
    standings = []
    for qudit in qudits:
        agenda = tuple({"kind": step.kind, "settings": fields_of(step)} for step in qudit.agenda)
        standing = Standing(qudit.qubit, qudit.levels, agenda)
        standings.append(judged(standing, qudit.outcomes, record, table))
    return replace(record, standings=tuple(standings))


def _blank(job: str, qudit: Qudit, step: Step) -> Outcome:
    outcome = Outcome(job, qudit.qubit, step.gate, step.kind, "skipped")
    return replace(outcome, why=step.why, essential=step.essential, settings=fields_of(step))
