"""The steps of ``phases=True``: idle frequencies, pi/2 pulses, two-photon axes, and their proof.

Each step plans the next. What cannot be made to work is given up from the top down: first the
two-photon pulses, which the ladder can stand in for, and then the highest level.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ...analysis.base import Findings, QuditAnalysis
from ...analysis.counts import noise_gain
from ...analysis.phases.check import PhaseCheckAnalysis
from ...analysis.phases.drag import DragAnalysis
from ...analysis.phases.idle import IdlePhaseAnalysis
from ...analysis.phases.proof import PhaseProofAnalysis
from ...analysis.phases.pulses import PulsePhasesAnalysis
from ...calibrations.table import QuditCalibrations
from ...circuit.gates import gate_name, levels_of
from ...compiler.phase_table import PhaseTable
from ...exceptions import QuditError
from ...experiments.phases.check import PhaseCheck
from ...experiments.phases.drag import SHORT_PERIODS, DragLeakage, pulse_periods
from ...experiments.phases.idle import IdlePhase
from ...experiments.phases.proof import PhaseProof
from ...experiments.phases.pulses import PulsePhases
from ...io.sweep import Sweep
from ..outcome import Outcome
from .base import MORE_SHOTS, Stage, Step

if TYPE_CHECKING:
    from ..qudit import Qudit

# A readout whose clouds overlap is made up for with at most this many times the shots.
_MOST_NOISE_GAIN = 8
# An amplitude is right after one correction, or after two if the amplifier compresses.
_MOST_ROUNDS = 4
_LADDER = "Circuits will use one-photon pulses in its place."

_Random = TypeVar("_Random", PulsePhases, PhaseProof)


def phase_steps(qudit: "Qudit", why: str = "") -> list[Step]:
    """The steps with which the calibration of phases starts."""
    return [*_idle_steps(qudit, why), Pulses(_ladder(qudit.levels)[-1], why)]


def has_phases(table: QuditCalibrations, qubit: int, group: str = "default") -> bool:
    """Whether the qudit's phases were ever measured, so that ``recalibrate`` should check them."""
    return table.lookup("level_phases", qubit, "x01", group) is not None


def recheck_steps(qudit: "Qudit") -> list[Step]:
    """One small job, which is followed by the steps for whatever has moved."""
    return [Check()]


@dataclass(frozen=True)
class _PhaseStep(Step):
    _usual_shots = 100

    @property
    def stage(self) -> Stage:
        return Stage.PHASES

    def shots(self, qudit: "Qudit") -> int:
        try:
            gain = noise_gain(qudit.calibrations, qudit.qubit, qudit.group)
        except QuditError:
            gain = 1.0  # The experiment will say what the table lacks.
        return self._usual_shots * round(float(np.clip(gain, 1, _MOST_NOISE_GAIN)))


@dataclass(frozen=True)
class Idle(_PhaseStep):
    """Find the frequency of two neighbouring levels between pulses, and how long it holds."""

    kind = "idle"

    def needs(self, qudit: "Qudit") -> Iterable[int]:
        """Its own two levels."""
        return levels_of(self.gate)

    def waits(self, qudit: "Qudit") -> str | None:
        """It needs its own gate."""
        usable = self.gate in qudit.gates
        return super().waits(qudit) if usable else f"{self.gate} could not be calibrated."

    def experiment(self, qudit: "Qudit") -> IdlePhase:
        """The usual one."""
        level = levels_of(self.gate)[1]
        return IdlePhase([qudit.qubit], qudit.calibrations, level, group=qudit.group)

    def analysis(self) -> QuditAnalysis:
        """The usual one."""
        return IdlePhaseAnalysis()

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable[Step]:
        """Try once more after a failure. Otherwise, tune DRAG if the X gate is short."""
        if outcome.status == "bad" and self.effort == 1:
            yield replace(self, why="The first fit failed.", effort=MORE_SHOTS)
        elif self.gate == "x12" and outcome.good and qudit.pending(Pulses.kind):
            short = pulse_periods(qudit.calibrations, qudit.qubit, qudit.group) < SHORT_PERIODS
            if short and not (qudit.settings.recalibration or qudit.count(Drag.kind, "x01")):
                yield Drag("x01", "The X gate is short enough to leak into level 2.")


@dataclass(frozen=True)
class Drag(_PhaseStep):
    """Find the DRAG weight with which the lowest pi/2 pulse leaks least."""

    kind = "drag"
    essential = False
    _usual_shots = 300

    def needs(self, qudit: "Qudit") -> Iterable[int]:
        """The level into which the pulse leaks, and those below."""
        return range(3)

    def experiment(self, qudit: "Qudit") -> DragLeakage:
        """The usual one."""
        return DragLeakage([qudit.qubit], qudit.calibrations, group=qudit.group)

    def analysis(self) -> QuditAnalysis:
        """The usual one."""
        return DragAnalysis()


@dataclass(frozen=True)
class _Trains(_PhaseStep):
    """Trains of pi/2 pulses, which are played again until the amplitudes have settled.

    Attributes:
        round: How many jobs in a row this makes.
        retried: Whether one of them has failed.
    """

    round: int = 1
    retried: bool = False

    def needs(self, qudit: "Qudit") -> Iterable[int]:
        return range(levels_of(self.gate)[1] + 1)

    def analysis(self) -> QuditAnalysis:
        return PulsePhasesAnalysis()

    def _repeated(self, outcome: Outcome) -> Step | None:
        """This step once more, if that can help."""
        if outcome.status == "bad" and not self.retried:
            # More shots help against noise, and another try against a jump during the job.
            effort = MORE_SHOTS if outcome.results.get("explained") else 1
            return replace(self, why="The first fit failed.", effort=effort, retried=True)
        if outcome.good and outcome.results["unsettled"]:
            return replace(self, why=outcome.results["unsettled"], round=self.round + 1)
        return None


@dataclass(frozen=True)
class Pulses(_Trains):
    """Measure all the one-photon pi/2 pulses up to ``gate``, together."""

    kind = "phases"

    def waits(self, qudit: "Qudit") -> str | None:
        """It needs each level's idle frequency, and that the level's phase holds."""
        if qudit.pending(Idle.kind) or qudit.pending(Drag.kind):
            return "The idle frequencies could not be measured."
        for gate in _ladder(levels_of(self.gate)[1] + 1):
            idle = qudit.last(Idle.kind, gate)
            if idle is None or not idle.good:
                return f"The idle frequency of {gate} could not be measured."
            if not idle.results["usable"]:
                return " ".join(idle.notes)
        return super().waits(qudit)

    def experiment(self, qudit: "Qudit") -> PulsePhases:
        """The usual one."""
        levels = levels_of(self.gate)[1] + 1
        return _seeded(
            PulsePhases([qudit.qubit], qudit.calibrations, levels, group=qudit.group), qudit
        )

    def analyze(self, analysis: QuditAnalysis, sweep: Sweep) -> Findings:
        """Amplitudes that never settle are a failure."""
        findings = analysis.analyze(sweep)
        if findings.results.get("unsettled") and self.round >= _MOST_ROUNDS:
            problem = (
                f"The pi/2 amplitudes did not settle in {self.round} jobs. The gain of the drive "
                "line may be drifting; try again when it is steady."
            )
            return replace(findings, problem=problem, notes=())
        return findings

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable[Step]:
        """Go on to the two-photon pulses and the proof, or else try with one level less."""
        top = levels_of(self.gate)[1]
        if again := self._repeated(outcome):
            yield again
        elif outcome.good:
            gates = (gate_name((lower, lower + 2)) for lower in range(top - 1))
            yield from (Axis(gate) for gate in gates if gate in qudit.gates)
            yield Circuits()
        elif top > 1:
            why = f"The phase of level {top} cannot be tracked."
            yield Pulses(gate_name((top - 2, top - 1)), why)


@dataclass(frozen=True)
class Axis(_Trains):
    """Measure a two-photon pi/2 pulse against the one-photon pulses."""

    kind = "axis"
    essential = False

    def experiment(self, qudit: "Qudit") -> PulsePhases:
        """The usual one."""
        experiment = PulsePhases(
            [qudit.qubit],
            qudit.calibrations,
            _phases(qudit).levels,
            transition=levels_of(self.gate),
            group=qudit.group,
        )
        return _seeded(experiment, qudit)

    def analyze(self, analysis: QuditAnalysis, sweep: Sweep) -> Findings:
        """A pulse whose phases cannot be relied on is withdrawn, which is no failure."""
        findings = analysis.analyze(sweep)
        results = findings.results
        if results.get("axis_turned") and self.round > 1:
            reason = f"{results['unsettled']} Its line is not phase-coherent with the others."
        elif results.get("unsettled") and self.round >= _MOST_ROUNDS:
            reason = f"The pi/2 amplitude of {self.gate} did not settle."
        elif findings.problem and (self.retried or not results["explained"]):
            reason = findings.problem
        else:
            return findings
        return replace(
            findings,
            results={"unsettled": None},
            updates={(self.gate, "phased_pulse"): []},
            problem=None,
            notes=(reason, f"The phases of {self.gate} are not used. {_LADDER}"),
        )

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable[Step]:
        """Measure it again until it has settled."""
        return [again] if (again := self._repeated(outcome)) else []


@dataclass(frozen=True)
class Circuits(_PhaseStep):
    """Prove the phases on random circuits.

    Attributes:
        two_photon: Whether two-photon pulses are used. If not, a proof that passes withdraws them.
    """

    two_photon: bool = True

    kind = "circuits"
    _usual_shots = 500

    def needs(self, qudit: "Qudit") -> Iterable[int]:
        """The levels whose phases are tracked."""
        return range(_phases(qudit).levels)

    def waits(self, qudit: "Qudit") -> str | None:
        """It comes last."""
        if any(qudit.pending(kind.kind) for kind in (Idle, Pulses, Axis)):
            return "The phases could not be measured."
        return super().waits(qudit)

    def experiment(self, qudit: "Qudit") -> PhaseProof:
        """The usual one."""
        levels = max(_phases(qudit).levels, 2)
        experiment = PhaseProof([qudit.qubit], qudit.calibrations, levels, group=qudit.group)
        experiment.set_experiment_options(two_photon=self.two_photon)
        return _seeded(experiment, qudit)

    def analysis(self) -> QuditAnalysis:
        """The usual one."""
        return PhaseProofAnalysis()

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable[Step]:
        """Take more shots if that may do. If not, measure all again, and then drop two photons."""
        if outcome.status != "bad":
            return
        if outcome.results.get("doubtful") and self.effort == 1:
            yield replace(self, why="The error was too uncertain.", effort=MORE_SHOTS)
        elif sum(o.kind == Idle.kind and o.gate == "x01" and o.good for o in qudit.outcomes) == 1:
            yield from phase_steps(qudit, "Random circuits went wrong, so something has drifted.")
        elif self.two_photon and any(upper - lower > 1 for lower, upper in _phases(qudit).halves):
            yield Circuits(why="Random circuits went wrong twice.", two_photon=False)


@dataclass(frozen=True)
class Check(_PhaseStep):
    """See whether the table's phases still hold. It stores nothing."""

    kind = "phase-check"
    essential = False
    _usual_shots = 200

    def needs(self, qudit: "Qudit") -> Iterable[int]:
        """The levels whose phases are tracked."""
        return range(_phases(qudit).levels)

    def waits(self, qudit: "Qudit") -> str | None:
        """There is nothing to check if a pulse has been repaired since."""
        phases = _phases(qudit)
        if reason := next(iter(phases.outdated.values()), None):
            return f"{reason[0].upper()}{reason[1:]}."
        if not (phases.halves and phases.proved):
            return "The last calibration of the phases did not pass its proof."
        return super().waits(qudit)

    def experiment(self, qudit: "Qudit") -> PhaseCheck:
        """The usual one."""
        levels = _phases(qudit).levels
        return PhaseCheck([qudit.qubit], qudit.calibrations, levels, group=qudit.group)

    def analysis(self) -> QuditAnalysis:
        """The usual one."""
        return PhaseCheckAnalysis()

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable[Step]:
        """Measure again what has moved."""
        moved = outcome.results.get("moved")
        if moved is None:
            return phase_steps(qudit, outcome.reason or "")
        if list(moved) == ["idle"]:
            return [*_idle_steps(qudit, "An idle frequency has moved."), Circuits()]
        return phase_steps(qudit, "The phases of the pulses have moved.") if moved else []


KINDS: dict[str, type[Step]] = {
    kind.kind: kind for kind in (Idle, Drag, Pulses, Axis, Circuits, Check)
}


def _ladder(levels: int) -> list[str]:
    return [gate_name((lower, lower + 1)) for lower in range(levels - 1)]


def _idle_steps(qudit: "Qudit", why: str) -> list[Step]:
    return [Idle(gate, why) for gate in _ladder(qudit.levels)]


def _phases(qudit: "Qudit") -> PhaseTable:
    return PhaseTable.read(qudit.calibrations, qudit.qubit, qudit.group)


def _seeded(experiment: _Random, qudit: "Qudit") -> _Random:
    """Give each job random sequences of its own, and the same ones again if the run is resumed."""
    experiment.set_experiment_options(seed=len(qudit.outcomes))
    return experiment
