"""What a run was asked, what it has done and what it has left to do: the content of run.json."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from .outcome import Outcome
from .plain import decode, encode

FORMAT = "qiskit-qudit-readout/run"
VERSION = 2

DEFAULT_TOLERANCE = 0.02
DEFAULT_PERIOD = 300e-6
DEFAULT_JOBS = 60
# Fifty times what a clean ququart takes, which is enough for clouds a sixth of a width apart.
_DEFAULT_SHOTS = 10_000_000
# The same room, in circuits, for a run whose shots per circuit are fixed.
_DEFAULT_CIRCUITS = 20_000


@dataclass(frozen=True)
class Settings:
    """What was asked of a run. See :func:`.calibrate` for the meaning of each."""

    backend: str
    qubits: tuple[int, ...]
    levels: int
    fine: bool = False
    shots: int | None = None
    phases: bool = False
    group: str = "default"
    tolerance: float = DEFAULT_TOLERANCE
    max_shots: int | None = None
    max_jobs: int = DEFAULT_JOBS
    repetition_period: float = DEFAULT_PERIOD
    recalibration: bool = False

    @property
    def shot_budget(self) -> int:
        """The most shots that the run may take in all."""
        return self.max_shots or max(_DEFAULT_SHOTS, _DEFAULT_CIRCUITS * (self.shots or 0))


@dataclass(frozen=True)
class Job:
    """A job that was played, and its shots in all; ``None`` if the run did not record them."""

    name: str
    shots: int | None


@dataclass(frozen=True)
class Standing:
    """How far one qudit has got.

    Attributes:
        qubit: Its index.
        levels: How many of its levels are calibrated.
        agenda: The steps that it has left, each as its kind and its fields.
        transfer_errors: The measured error of each gate's pulse in the table.
        problem: Why it is not calibrated, if it is not.
    """

    qubit: int
    levels: int
    agenda: tuple[Mapping[str, Any], ...] = ()
    transfer_errors: Mapping[str, Any] = field(default_factory=dict)
    problem: str | None = None


@dataclass(frozen=True)
class Record:
    """A run at one moment.

    Attributes:
        settings: What was asked.
        started: When, in ISO 8601.
        origin: Where the data came from, in the backend's words: simulated, emulated or measured.
        reported_t1: The T1 that the backend reported for each qubit of the run, if any.
        outcomes: Those of the jobs that have been analysed, in order.
        finished: Whether the run got to its end.
        jobs: The jobs that have been analysed.
        standings: One for each qubit.
        stopped: Why the run stopped before its end, if that is known.
        proves: Whether the run measures its gates. Those of format version 1 did not.
    """

    settings: Settings
    started: str
    origin: str
    reported_t1: tuple[float | None, ...]
    outcomes: tuple[Outcome, ...] = ()
    finished: bool = False
    jobs: tuple[Job, ...] = ()
    standings: tuple[Standing, ...] = ()
    stopped: str | None = None
    proves: bool = True

    def outcomes_by_qubit(self) -> dict[int, list[Outcome]]:
        """Each qubit's outcomes, in order."""
        own: dict[int, list[Outcome]] = {qubit: [] for qubit in self.settings.qubits}
        for outcome in self.outcomes:
            own[outcome.qubit].append(outcome)
        return own

    def to_json(self) -> dict[str, Any]:
        """The record in strict JSON."""
        return {"format": FORMAT, "version": VERSION, **vars(self)} | {
            "settings": asdict(self.settings),
            "outcomes": [outcome.to_json() for outcome in self.outcomes],
            "jobs": list(map(asdict, self.jobs)),
            "standings": [encode(vars(standing)) for standing in self.standings],
        }

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        """The inverse of :meth:`to_json`."""
        settings, standings = document["settings"], decode(document["standings"])
        return cls(
            Settings(**settings | {"qubits": tuple(map(int, settings["qubits"]))}),
            document["started"],
            document["origin"],
            tuple(document["reported_t1"]),
            tuple(map(Outcome.from_json, document["outcomes"])),
            document["finished"],
            tuple(Job(**job) for job in document["jobs"]),
            tuple(Standing(**own | {"agenda": tuple(own["agenda"])}) for own in standings),
            document["stopped"],
            document["proves"],
        )
