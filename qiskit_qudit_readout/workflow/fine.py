"""The fine calibration: amplified errors until they vanish, then lifetimes and the best routes."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from uncertainties import nominal_value, std_dev

from ..calibrations.table import QuditCalibrations
from ..circuit.gates import gate_name, levels_of, transitions
from ..experiments.amplification import QuditFineAmplitude, QuditFineDetuning
from ..experiments.base import QuditExperiment
from ..experiments.decay import QuditDecay
from ..experiments.ramsey import QuditRamsey
from ..experiments.readout_sweep import ReadoutFrequencySweep
from ..experiments.routes import PreparationRoutes
from .outcome import Outcome
from .schedule import unfit_gates
from .session import Session, Step

_MAX_ROUNDS = 4
_CLOUD_REPEATS = 8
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


def calibrate_finely(session: Session, qubits: Sequence[int]) -> None:
    """Ramsey and decay; the amplified errors, round by round; the routes; the final clouds."""
    levels = session.settings.levels
    gates = [
        (qubit, gate)
        for qubit in qubits
        for gate in map(gate_name, transitions(levels))
        if gate not in unfit_gates(session.outcomes, qubit, levels)
    ]
    read = [o.qubit for o in session.outcomes if o.kind == "readout" and o.good]

    def on_all_levels(kind: str, make: Callable[..., QuditExperiment]) -> Iterator[Step]:
        for qubit in read:
            yield session.step(kind, "measure", make([qubit], session.table, levels), range(levels))

    session.job(
        "coherence", chain(_ramsey_steps(session, gates), on_all_levels("decay", QuditDecay))
    )
    _refine(session, gates)
    session.job("routes", on_all_levels("routes", PreparationRoutes))
    session.job("clouds", on_all_levels("clouds", _at_the_chosen_frequency))


def _refine(session: Session, gates: Sequence[Gate]) -> None:
    """Measure each pulse, then the one that this proposes, until nothing more is gained.

    The table gets only a pulse that has itself been measured, and found better than the old one.
    """
    pulses: dict[Gate, dict[str, float]] = {gate: {} for gate in gates}
    for _ in range(_MAX_ROUNDS):
        if not pulses:
            break
        session.job("fine", _amplified_steps(session, pulses))
        history = trials(session.outcomes)
        pulses = {
            gate: {name: nominal_value(value) for name, value in history[gate][-1].proposed.items()}
            for gate in pulses
            if _worth_another(history[gate])
        }
    store_best(session.table, session.outcomes)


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


def _ramsey_steps(session: Session, gates: Sequence[Gate]) -> Iterator[Step]:
    for qubit, gate in gates:
        transition = levels_of(gate)
        ramsey = QuditRamsey([qubit], session.table, transition)
        # The amplified detuning measures the Stark shift, which Ramsey could only model.
        assert ramsey.analysis is not None
        ramsey.analysis.set_options(retune=False)
        yield session.step("ramsey", gate, ramsey, transition[:1])


def _amplified_steps(
    session: Session, pulses: Mapping[Gate, Mapping[str, float]]
) -> Iterator[Step]:
    for (qubit, gate), pulse in pulses.items():
        transition = levels_of(gate)
        for kind, amplified in (("amplitude", QuditFineAmplitude), ("detuning", QuditFineDetuning)):
            experiment: QuditExperiment = amplified(
                [qubit], session.table, transition, auto_update=False
            )
            experiment.set_experiment_options(pulse=dict(pulse))
            yield session.step(kind, gate, experiment, transition[:1])


def _at_the_chosen_frequency(
    qubits: Sequence[int], table: QuditCalibrations, levels: int
) -> ReadoutFrequencySweep:
    frequencies = [table.tone(qubits[0]).frequency] * _CLOUD_REPEATS
    return ReadoutFrequencySweep(qubits, table, levels, frequencies=frequencies)
