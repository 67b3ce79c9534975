"""Put the steps that are ready into one job, and sort its shots back into a sweep for each."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from ..circuit.gates import transition_of
from ..experiments.base import QuditExperiment
from ..io.sweep import Sweep
from .acquire import acquire
from .preflight import refusal
from .qudit import Qudit
from .steps.base import Stage, Step


@dataclass(frozen=True, eq=False)
class Task:
    """A step with its circuits, and the shots that it wants of each."""

    qudit: Qudit
    step: Step
    experiment: QuditExperiment
    circuits: list[QuantumCircuit]
    shots: int

    @classmethod
    def of(cls, qudit: Qudit, step: Step) -> Self:
        """Make the circuits, which prepare levels only with gates that work."""
        experiment = step.experiment(qudit)
        if not isinstance(experiment, QuditExperiment) or experiment.analysis is None:
            raise TypeError(f"{type(step).__name__}.experiment must return a QuditExperiment.")
        if experiment.physical_qubits != (qudit.qubit,):
            raise TypeError(f"{type(step).__name__}.experiment must be on [qudit.qubit] alone.")
        experiment.backend = qudit.backend
        experiment.use_table(qudit.calibrations, qudit.group)
        usable = qudit.gates
        experiment.set_experiment_options(
            avoid_gates=[g for g in qudit.all_gates if g not in usable]
        )
        shots = (qudit.settings.shots or step.shots(qudit)) * step.effort
        return cls(qudit, step, experiment, experiment.checked_circuits(), shots)

    @property
    def name(self) -> str:
        """The stem of its files."""
        return f"q{self.qudit.qubit}-{self.step.gate}-{self.step.kind}"

    def raw(self, job: str) -> str:
        """The file of its shots, within the run folder."""
        return f"raw/{job}/{self.name}.npz"


def shots_of(tasks: Sequence[Task]) -> Counter[int]:
    """The shots that each qubit would take. The job takes the most of them."""
    shots, costs = _job_shots(tasks), Counter[int]()
    for task in tasks:
        costs[task.qudit.qubit] += shots * _repeats(task, shots) * len(task.circuits)
    return costs


def measure(backend: BackendV2, tasks: Sequence[Task], pending: Path | None) -> list[Sweep]:
    """Play the tasks as one job, all qudits side by side."""
    shots = _job_shots(tasks)
    columns: dict[int, list[QuantumCircuit]] = {}
    for task in tasks:
        columns.setdefault(task.qudit.qubit, []).extend(task.circuits * _repeats(task, shots))
    acquired = acquire(backend, columns, shots, pending)
    sweeps, taken = [], Counter[int]()
    for task in tasks:
        qubit, count, repeats = task.qudit.qubit, len(task.circuits), _repeats(task, shots)
        own = acquired[qubit][taken[qubit] : taken[qubit] + count * repeats]
        taken[qubit] += len(own)
        if not task.step.keeps_repeats:
            own = [np.concatenate(own[index::count]) for index in range(count)]
        points = [
            {"memory": memory, "metadata": task.circuits[index % count].metadata}
            for index, memory in enumerate(own)
        ]
        metadata = task.experiment._metadata() | {
            "experiment_type": task.experiment.experiment_type
        }
        del metadata["device_components"]
        if task.step.stage == Stage.LAST and transition_of(task.step.gate):
            metadata["gate"] = metadata["gate"] or task.step.gate  # A user's experiment names none.
        metadata |= task.step.remarks(task.qudit)
        sweeps.append(Sweep.from_points(points, metadata))
    return sweeps


def unplayable(backend: BackendV2, tasks: Sequence[Task]) -> list[tuple[Task, str]]:
    """The tasks that the backend refuses even by themselves, each with its reason."""
    reasons = ((task, refusal(backend, task.qudit.qubit, task.circuits)) for task in tasks)
    return [(task, reason) for task, reason in reasons if reason]


def _job_shots(tasks: Sequence[Task]) -> int:
    """A job has one number of shots. A task that wants more plays its circuits again."""
    return tasks[0].qudit.settings.shots or min(task.shots for task in tasks)


def _repeats(task: Task, shots: int) -> int:
    return max(round(task.shots / shots), 1)
