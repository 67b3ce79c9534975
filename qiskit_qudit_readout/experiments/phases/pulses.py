"""Measure the angle of each pi/2 pulse, its axis, and the phase that it leaves on every level."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.providers import Backend
from qiskit_experiments.framework import Options

from ...analysis.phases.pulses import PulsePhasesAnalysis
from ...analysis.phases.record import Record
from ...calibrations.table import QuditCalibrations
from ...circuit.gates import Transition, as_transition, gate_name
from ...compiler.operations import Operation, Rotation
from ...compiler.phase_table import HalfPulse, PhaseTable, half_pulse, pulse_record, read_idling
from ...exceptions import QuditError
from ...physics.phases import PulseEffect
from ..coherent import CoherentExperiment, Point, played

_QUARTER = math.pi / 2
# No train is so long that doing nothing for as long would be a greater gate error than this.
_MOST_DECOHERENCE = 0.25
# The trains up to this length are played however fast the phases are lost.
_SURE_REPETITIONS = 3


class PulsePhases(CoherentExperiment):
    """Repeat each pi/2 pulse within a superposition of all the levels, so that its errors add up.

    .. code-block:: text

        q: ── spread over all levels ── [ pi/2 ] x n ── pi/2 on each pair, at random ── measure

    A train about one axis adds up the error of the angle, and one about opposite axes adds up the
    phase between the pulse's two levels. Both add up the phases of the other levels. A two-photon
    pulse is also undone by one-photon pulses, again and again, which adds up the error of its axis.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table, with the idle frequencies of the levels.
        levels: How many levels have their phases tracked.
        backend: The backend.
        transition: A two-photon transition to measure, once the one-photon pulses are known. By
            default the one-photon pulses are measured, all together.
        group: The group of the table to read and write.

    Experiment Options:
        repetitions (list[int]): The lengths of the trains.
        num_samples (int): The number of random sequences per pulse and length.
        seed (int): Chooses the random axes.
        repeats (int): How often each circuit is played, for more shots than one job takes.
        avoid_gates (list[str]): Has no effect here.
        pulses (dict): Must stay empty, since the phases belong to the table's pulses.
        probe_frequency (float): Must stay unset, since the clouds belong to the table's tone.
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        levels: int,
        backend: Backend | None = None,
        *,
        transition: Sequence[int] | None = None,
        group: str = "default",
    ) -> None:
        self._levels = levels
        self._ladder = [(lower, lower + 1) for lower in range(levels - 1)]
        self._measured = self._ladder if transition is None else [as_transition(transition)]
        super().__init__(physical_qubits, calibrations, PulsePhasesAnalysis(), backend, group=group)

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            repetitions (list[int]): The lengths of the trains, from 1 up in steps of at most a
                factor of three. Those that would outlast the qudit's coherence are left out.
            num_samples (int): The number of random sequences per pulse and length.
            seed (int): Chooses the random axes.
        """
        options = super()._default_experiment_options()
        options.update_options(repetitions=[1, 3, 9, 26], num_samples=36, seed=0)
        return options

    def _expected(self) -> PhaseTable:
        """The phases that are known, and those that the transmon model predicts for the rest."""
        table, qubit, group = self._calibrations, self._qubit, self._group
        idling = read_idling(table, qubit, group, self._levels)
        if len(idling.energies) < self._levels:
            raise QuditError(
                f"The idle frequency of level {len(idling.energies)} of qubit {qubit} is not "
                "known. Run calibrate with phases=True."
            )
        known = {} if self._measured == self._ladder else self._phases().halves
        halves = {transition: known[transition] for transition in self._ladder if known}
        for transition in self._measured:
            pulse = half_pulse(table, qubit, gate_name(transition), group)
            shape = replace(pulse, amplitude=1.0).samples()
            effect = PulseEffect.predicted(
                table.transmon(qubit, group),
                idling.energies,
                transition,
                pulse.frequency,
                shape,
                table.dt,
            )
            axis = self._earlier_axis()
            halves[transition] = HalfPulse(
                pulse, effect if axis is None else replace(effect, axis=axis)
            )
        return PhaseTable(table.dt, self._grid, idling, halves)

    def _earlier_axis(self) -> float | None:
        gate = gate_name(self._measured[0])
        row = self._calibrations.lookup("axis", self._qubit, gate, self._group)
        return None if row is None or self._measured == self._ladder else float(row.value)

    def _points(self) -> list[Point]:
        return list(self._trains(self._expected()))

    def _trains(self, phases: PhaseTable) -> Iterator[Point]:
        options = self.experiment_options
        rng = np.random.default_rng(options.seed)
        for count in options.repetitions:
            for transition in self._measured:
                seconds = count * phases.halves[transition].drive.duration * phases.dt
                lost = max(phases.idling.gate_error(seconds * part) for part in (0.5, 1.0))
                if count > _SURE_REPETITIONS and lost > _MOST_DECOHERENCE:
                    continue
                for sample in range(options.num_samples):
                    pulses = train(transition, count, sample, rng.uniform(-np.pi, np.pi))
                    start = spread(self._levels, rng, evenly=count > 1)
                    steps = played(phases, start, pulses, self._mix(count, rng))
                    yield Point(steps, {"repetitions": count, "xval": count})

    def _mix(self, count: int, rng: np.random.Generator) -> list[Operation]:
        """Turn the phases between neighbours into populations, or leave a pair as it is."""
        pairs = rng.permutation(self._ladder)[: rng.integers(count > 1, self._levels)].tolist()
        return [Rotation(j, j + 1, _QUARTER, rng.uniform(-np.pi, np.pi)) for j, _ in pairs]

    def _metadata(self) -> dict[str, Any]:
        phases, gates = self._expected(), [gate_name(own) for own in self._measured]
        return (
            super()._metadata()
            | Record.metadata(phases, (point.steps for point in self._trains(phases)))
            | {
                "gate": None if self._measured == self._ladder else gates[0],
                "measured": {
                    gate: pulse_record(self._calibrations, self._qubit, gate, self._group)
                    for gate in gates
                },
                "earlier_axis": self._earlier_axis(),
                "pulse_grid": phases.grid,
            }
        )


def spread(levels: int, rng: np.random.Generator, *, evenly: bool = True) -> list[Operation]:
    """Reach every level with a random phase: evenly, or else with the fewest pulses."""
    return [
        Rotation(
            lower,
            lower + 1,
            2 * math.acos((levels - lower) ** -0.5) if evenly else _QUARTER,
            rng.uniform(-np.pi, np.pi),
        )
        for lower in range(levels - 1)
    ]


def train(transition: Transition, count: int, sample: int, axis: float) -> list[Operation]:
    """About ``count`` pi/2 pulses. The kinds of train take turns, by ``sample``."""
    lower, upper = transition
    kind = sample % (1 + upper - lower)
    if kind < 2:
        return [Rotation(lower, upper, _QUARTER, axis + kind * k * math.pi) for k in range(count)]
    there, back = (Rotation(lower, lower + 1, math.pi, sign * _QUARTER) for sign in (1, -1))
    undo = Rotation(lower + 1, upper, -_QUARTER, axis)
    return [Rotation(lower, upper, _QUARTER, axis), there, undo, back] * math.ceil(count / 3)
