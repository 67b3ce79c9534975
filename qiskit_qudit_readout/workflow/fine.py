"""The fine calibration: amplified errors until they vanish, then lifetimes and the best routes."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from uncertainties import nominal_value, std_dev

from ..calibrations.table import QuditCalibrations
from ..circuit.gates import gate_name, transitions
from ..experiments.amplification import QuditFineAmplitude, QuditFineDetuning
from ..experiments.decay import QuditDecay
from ..experiments.ramsey import QuditRamsey
from ..experiments.readout_sweep import ReadoutFrequencySweep
from ..experiments.routes import PreparationRoutes
from .outcome import Outcome
from .schedule import unfit_gates
from .session import Session, Step

_MAX_ROUNDS = 4
# A change is within its error bar if it is under this many standard errors. It is the difference
# of two measurements, and a chip tests hundreds.
_SETTLED = 3.0
# An angle, in radians, too small to matter: it costs a transfer error of 1e-6.
_NEGLIGIBLE = 2e-3

Gate = tuple[int, str]


@dataclass(frozen=True)
class Trial:
    """One pulse, as both amplified sweeps around it measured it."""

    amplitude: Outcome
    detuning: Outcome

    @property
    def good(self) -> bool:
        """Whether both fits can be trusted."""
        return self.amplitude.good and self.detuning.good

    @property
    def tried(self) -> dict[str, float]:
        """The pulse that was measured."""
        return {
            "amplitude": self.amplitude.results["tried"],
            "frequency": self.detuning.results["tried"],
        }

    @property
    def proposed(self) -> dict[str, Any]:
        """The pulse that should have no error."""
        return {
            "amplitude": self.amplitude.results["pi_amplitude"],
            "frequency": self.detuning.results["frequency"],
        }

    @property
    def error(self) -> float:
        """The part of the transfer error that is due to the amplitude and the frequency."""
        return (
            sum(nominal_value(angle) ** 2 / 4 for angle in self._angles) if self.good else math.inf
        )

    @property
    def settled(self) -> bool:
        """Whether the proposed changes are within their error bars."""
        return all(
            abs(nominal_value(a)) < max(_SETTLED * std_dev(a), _NEGLIGIBLE) for a in self._angles
        )

    @property
    def _angles(self) -> list[Any]:
        return [outcome.results["angle_error"] for outcome in (self.amplitude, self.detuning)]


def refine_gates(session: Session, qubits: Sequence[int]) -> None:
    """Measure each pulse, then the one that this proposes, until nothing more is gained.

    The table gets only a pulse that has itself been measured, and found better than the old one.
    """
    levels = session.settings.levels
    pulses: dict[Gate, dict[str, float]] = {}
    for qubit in qubits:
        unfit = unfit_gates(session.outcomes, qubit, levels)
        pulses |= {(qubit, g): {} for g in map(gate_name, transitions(levels)) if g not in unfit}
    for number in range(_MAX_ROUNDS):
        if pulses:
            session.job("fine", _round(session, pulses, with_ramsey=number == 0))
        history = trials(session.outcomes)
        pulses = {
            gate: {name: nominal_value(value) for name, value in history[gate][-1].proposed.items()}
            for gate in pulses
            if _worth_another(history[gate])
        }
    store_best(session.table, session.outcomes)


def characterize(session: Session, qubits: Sequence[int]) -> None:
    """One job for lifetimes and routes, and one for the clouds that the final gates give."""
    table, levels = session.table, session.settings.levels
    read = {o.qubit for o in session.outcomes if o.kind == "readout" and o.good}
    ready = [qubit for qubit in qubits if qubit in read]
    session.job(
        "levels",
        (
            session.step(kind, "measure", experiment([qubit], table, levels), range(levels))
            for qubit in ready
            for kind, experiment in (("decay", QuditDecay), ("routes", PreparationRoutes))
        ),
    )
    sweeps = (
        ReadoutFrequencySweep([qubit], table, levels, frequencies=[table.tone(qubit).frequency])
        for qubit in ready
    )
    session.job("clouds", (session.step("clouds", "measure", s, range(levels)) for s in sweeps))


def trials(outcomes: Iterable[Outcome]) -> dict[Gate, list[Trial]]:
    """Each gate's trials, in order."""
    steps = {(o.job, o.qubit, o.gate, o.kind): o for o in outcomes}
    found: dict[Gate, list[Trial]] = {}
    for (job, qubit, gate, kind), outcome in steps.items():
        if kind == "amplitude" and (job, qubit, gate, "detuning") in steps:
            trial = Trial(outcome, steps[job, qubit, gate, "detuning"])
            found.setdefault((qubit, gate), []).append(trial)
    return found


def store_best(table: QuditCalibrations, outcomes: Iterable[Outcome]) -> None:
    """Store each gate's best measured pulse, unless that is the one that it started with."""
    for (qubit, gate), history in trials(outcomes).items():
        best = min(history, key=lambda trial: trial.error)
        if best is history[0] or not history[0].good:
            continue
        for name, outcome in (("amplitude", best.amplitude), ("frequency", best.detuning)):
            row = table.lookup(name, qubit, gate)
            if row is None or row.exp_id != outcome.exp_id:  # A resumed run may have stored it.
                # The pulse that was tried, with the error bar of the sweep around it.
                value = best.proposed[name] - nominal_value(best.proposed[name]) + best.tried[name]
                table.update(qubit, gate, {name: value}, exp_id=outcome.exp_id)


def _worth_another(history: Sequence[Trial]) -> bool:
    *earlier, last = history
    return last.good and not last.settled and all(last.error < trial.error for trial in earlier)


def _round(
    session: Session, pulses: Mapping[Gate, Mapping[str, float]], *, with_ramsey: bool
) -> Iterator[Step]:
    transition_of = {gate_name(t): t for t in transitions(session.settings.levels)}
    for (qubit, gate), pulse in pulses.items():
        transition = transition_of[gate]
        if with_ramsey:
            ramsey = QuditRamsey([qubit], session.table, transition)
            # The amplified detuning measures the Stark shift, which Ramsey could only model.
            assert ramsey.analysis is not None
            ramsey.analysis.set_options(retune=False)
            yield session.step("ramsey", gate, ramsey, transition[:1])
        for kind, amplified in (("amplitude", QuditFineAmplitude), ("detuning", QuditFineDetuning)):
            experiment = amplified([qubit], session.table, transition, auto_update=False)
            experiment.set_experiment_options(pulse=dict(pulse))
            yield session.step(kind, gate, experiment, transition[:1])
