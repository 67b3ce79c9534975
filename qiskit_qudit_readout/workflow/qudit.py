"""One qudit within a run: what is known of it so far, and the steps that it has left."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from qiskit.providers import BackendV2

from ..calibrations.routes import is_estimated, routes_to
from ..calibrations.table import QuditCalibrations
from ..circuit.gates import gate_names
from .outcome import Outcome
from .record import Settings
from .steps.base import Stage, Step

# The variance per shot of a measured population, up to which the usual shots are enough. It is 1/4
# from the projection, and more as the clouds draw together: this much at 1.7 widths.
_USUAL_VARIANCE = 0.6
# Beyond three times the usual shots, twice the usual noise is accepted, to save the fridge's time.
_FULL_PRECISION, _ACCEPTED_VARIANCE = 3.0, 4.0
_MOST_SCALE = 100.0


@dataclass(eq=False)
class Qudit:
    """What a :class:`.Step` may know.

    Attributes:
        qubit: Its index on the backend.
        levels: How many of its levels are to be calibrated.
        calibrations: The table.
        backend: The backend.
        settings: What was asked of the run.
        outcomes: Those of its steps so far, in order.
        agenda: The steps that it has left.
    """

    qubit: int
    levels: int
    calibrations: QuditCalibrations
    backend: BackendV2
    settings: Settings
    outcomes: list[Outcome] = field(default_factory=list)
    agenda: list[Step] = field(default_factory=list)

    @property
    def group(self) -> str:
        """The group of the table to read and write."""
        return self.settings.group

    @property
    def all_gates(self) -> list[str]:
        """The gates that are to be calibrated, from the bottom up."""
        return gate_names(self.levels)

    @property
    def gates(self) -> list[str]:
        """The gates that can be used at present."""
        return [gate for gate in self.all_gates if self._usable(gate)]

    @property
    def reached_levels(self) -> int:
        """How many levels, from the ground state up, those gates can prepare."""
        return next((n for n in range(self.levels) if self.obstacle([n])), self.levels)

    def plan(self, steps: Iterable[Step]) -> None:
        """Add steps to the agenda, each in place of any of the same kind, gate and stage."""
        self.agenda = list({step.key: step for step in (*self.agenda, *steps)}.values())

    def pending(self, kind: str, gate: str | None = None) -> Step | None:
        """The first step of this kind on the agenda, for this gate or for any."""
        return next((s for s in self.agenda if s.kind == kind and gate in (None, s.gate)), None)

    def last(self, kind: str, gate: str = "measure", *, good: bool = False) -> Outcome | None:
        """The latest outcome of a step; with ``good``, the latest that was good."""
        own = (o for o in reversed(self.outcomes) if (o.kind, o.gate) == (kind, gate))
        return next((outcome for outcome in own if outcome.good or not good), None)

    def count(self, kind: str, gate: str = "measure", *, since: str | None = None) -> int:
        """How often a step was taken, in all or ``since`` the last step of another kind."""
        return sum((o.kind, o.gate) == (kind, gate) for o in self.since(since))

    def since(self, kind: str | None) -> list[Outcome]:
        """The outcomes after the last of this kind."""
        places = [place for place, outcome in enumerate(self.outcomes) if outcome.kind == kind]
        return self.outcomes[places[-1] + 1 :] if places else self.outcomes

    def obstacle(self, levels: Iterable[int]) -> str | None:
        """Why one of these levels cannot be prepared at present, or ``None`` if all can."""
        usable = set(self.gates)
        for level in levels:
            routes = routes_to(level)
            if not any(usable.issuperset(route) for route in routes):
                missing = " and ".join(gate for gate in routes[0] if gate not in usable)
                return f"It needs level {level}, and {missing} could not be calibrated."
        return None

    @property
    def probe_frequency(self) -> float | None:
        """The readout frequency at which to measure gates, if one has been found."""
        found = (o.results.get("probe_frequency") for o in reversed(self.outcomes))
        return next(filter(None, found), self._stored_with_tone("probe_frequency"))

    def signal(self, gate: str = "measure") -> float | None:
        """The contrast that a gate makes at the probe frequency, in cloud widths, if known."""
        seen = []
        for outcome in reversed(self.outcomes):
            if outcome.gate in (gate, "x01", "measure"):
                seen.append(outcome.results.get("signal", 0.0))
            if "probe_frequency" in outcome.results:
                break
        return max(seen, default=0.0) or self._stored_with_tone("probe_signal")

    def shots(self, usual: int, gate: str = "measure") -> int:
        """The shots per circuit that match ``usual`` ones with a good signal."""
        signal = self.signal(gate)
        scale = (0.25 + signal**-2) / _USUAL_VARIANCE if signal else 1.0
        scale = max(min(scale, _FULL_PRECISION), scale / _ACCEPTED_VARIANCE)
        return usual * round(min(max(scale, 1.0), _MOST_SCALE))

    def _usable(self, gate: str) -> bool:
        """Whether a gate was found by this run or, short of that, is in the table and does work."""
        if any(step.gate == gate and step.stage <= Stage.GATES for step in self.agenda):
            return False
        tried = moved = False
        for outcome in reversed(self.outcomes):
            if gate in outcome.results.get("lost", ()):
                return False
            if outcome.gate == gate and outcome.kind in ("setup", "search", "spectroscopy", "rabi"):
                if outcome.kind == "rabi" and outcome.good:
                    return True
                tried, moved = True, moved or bool(outcome.results.get("signal"))
        known = not is_estimated(self.calibrations, self.qubit, gate, self.group)
        return known and (moved or not tried)

    def _stored_with_tone(self, name: str) -> float | None:
        row, tone = (
            self.calibrations.lookup(parameter, self.qubit, "measure", self.group)
            for parameter in (name, "frequency")
        )
        return float(row.value) if row and tone and row.date_time >= tone.date_time else None
