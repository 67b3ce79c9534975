"""The base of the experiments whose pulses must start at exactly the samples that we intend."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay, Measure
from qiskit_experiments.framework import MeasReturnType, Options

from ..analysis.counts import readout_metadata
from ..circuit.gates import gate_name
from ..circuit.pulses import Drive
from ..compiler.frames import Frames
from ..compiler.operations import Operation, levels_used
from ..compiler.phase_table import PhaseTable
from ..exceptions import QuditError
from .base import QuditExperiment, require_instructions


class Point(NamedTuple):
    """One sequence: its pulses and waits (in samples), padding included, and its metadata."""

    steps: Sequence[Drive | int]
    labels: Mapping[str, Any]


class CoherentExperiment(QuditExperiment):
    """Sequences on the lowest ``_levels`` of one qudit, whose shots are counted by level.

    A subclass writes ``_points``, which must give the same sequences each time it is called.

    Experiment Options:
        repeats (int): How often each circuit is played, for more shots than one job takes.
        avoid_gates (list[str]): Gates that must not be used to prepare a level.
        pulses (dict): Must stay empty, since the phases belong to the table's pulses.
        probe_frequency (float): Must stay unset, since the clouds belong to the table's tone.
    """

    _levels: int

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            repeats (int): How often each circuit is played, for more shots than the job takes.
        """
        options = super()._default_experiment_options()
        options.repeats = 1
        return options

    @abstractmethod
    def _points(self) -> list[Point]:
        """The sequences."""

    def circuits(self) -> list[QuantumCircuit]:
        """Make the circuits.

        Returns:
            One circuit per sequence and repeat. Its metadata numbers the ``sequence``.
        """
        return self._circuits(self._points())

    def checked_circuits(self) -> list[QuantumCircuit]:
        """Make the circuits, and check that the backend can play every pulse in them.

        Returns:
            The same as :meth:`circuits`.
        """
        options = self.experiment_options
        if options.pulses or options.probe_frequency:
            raise QuditError(
                f"{self.experiment_type} needs the pulses and the tone that its phases and clouds "
                "were measured with. Leave the options pulses and probe_frequency unset."
            )
        points, limits, qubit = self._points(), self._limits, self._qubit
        steps = [step for point in points for step in point.steps]
        # Nearly every pulse has a phase of its own, which no limit concerns.
        shapes = {
            (step.lower, step.upper, step.amplitude, step.beta): step
            for step in steps
            if isinstance(step, Drive)
        }
        for pulse in shapes.values():
            limits.check(pulse, qubit)
        limits.check(self._tone(), qubit)
        if self.backend is not None and any(isinstance(step, int) for step in steps):
            require_instructions(self.backend, [qubit], ["delay"])
        return self._circuits(points)

    def _circuits(self, points: Sequence[Point]) -> list[QuantumCircuit]:
        blank = QuantumCircuit(1, 1, name=self.experiment_type)
        qubits = tuple(blank.qubits)
        tone = CircuitInstruction(self._tone().instruction(), qubits)
        measure = CircuitInstruction(Measure(), qubits, tuple(blank.clbits))
        circuits = []
        for index, (steps, labels) in enumerate(points):
            circuit = blank.copy_empty_like()
            played = (Delay(s) if isinstance(s, int) else s.instruction() for s in steps)
            for item in (*(CircuitInstruction(one, qubits) for one in played), tone, measure):
                circuit._append(item)  # type: ignore[call-overload]
            circuit.metadata = {"sequence": index, **labels}
            circuits.append(circuit)
        return circuits + [c.copy() for c in circuits * (self.experiment_options.repeats - 1)]

    @property
    def _grid(self) -> int:
        return math.lcm(self._limits.pulse_alignment, self._limits.acquire_alignment)

    def _padded(self, steps: Iterable[Drive | int]) -> list[Drive | int]:
        """Pulses and waits whose phases are not tracked, with the padding that they need."""
        grid = self._grid
        pairs = ((step, -step.duration % grid if isinstance(step, Drive) else 0) for step in steps)
        return [step for pair in pairs for step in pair if step]

    def _phases(self) -> PhaseTable:
        """The table's phases, which must cover the experiment's levels."""
        phases = PhaseTable.read(self._calibrations, self._qubit, self._group, self._grid)
        if phases.levels < self._levels:
            missing = phases.explain(gate_name((phases.levels - 1, phases.levels)))
            cure = f"Run calibrate with levels={self._levels} and phases=True."
            if phases.fleeting:
                cure = f"Keep to {phases.levels} levels, or use shorter pulses."
            raise QuditError(
                f"{self.experiment_type} needs the phases of {self._levels} levels of qubit "
                f"{self._qubit}, but {missing}. {cure}"
            )
        return phases

    def _require_levels(self, program: Sequence[Operation], what: str) -> None:
        if levels_used(program) > self._levels:
            raise QuditError(
                f"{what} reaches level {levels_used(program) - 1}, but {self.experiment_type} is "
                f"on levels 0 to {self._levels - 1}. Calibrate the phases of more levels, and give "
                "their number as levels."
            )

    def _finalize(self) -> None:
        super()._finalize()
        if self.run_options.meas_return != MeasReturnType.SINGLE:
            raise QuditError(
                f'{self.experiment_type} needs single shots. Run with meas_return="single".'
            )

    def _metadata(self) -> dict[str, Any]:
        readout = readout_metadata(self._calibrations, self._qubit, self._group, self._levels)
        return super()._metadata() | readout | {"gate": None, "levels": self._levels}


def played(phases: PhaseTable, *programs: Iterable[Operation]) -> list[Drive | int]:
    """The pulses and waits that play the programs one after the other."""
    frames = Frames(phases)
    for program in programs:
        frames.play(program)
    return frames.steps
