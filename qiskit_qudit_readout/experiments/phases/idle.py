"""Measure how the phase between two neighbouring levels runs while no pulse plays."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.providers import Backend
from qiskit_experiments.framework import Options

from ...analysis.phases.idle import IdlePhaseAnalysis
from ...calibrations.table import QuditCalibrations
from ...circuit.gates import gate_name
from ...compiler.phase_table import half_pulse
from ..coherent import CoherentExperiment, Point

# The shortest delay is a small part of a turn at a detuning of a few MHz.
_SHORTEST = 20e-9
_DELAYS = 24
# A line that is known to be split is followed for this many beats, which is ample to find them.
_BEATS = 3.0
_PHASES = 2 * np.pi * np.arange(3) / 3


class IdlePhase(CoherentExperiment):
    """A Ramsey sequence on ``level`` and the level below, with delays from nanoseconds to 40 µs.

    .. code-block:: text

        q: ── prepare level - 1 ── pi/2 ── delay ── pi/2(phase) ── measure

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table, with calibrated gates and readout.
        level: The upper of the two levels.
        backend: The backend.
        group: The group of the table to read and write.

    Experiment Options:
        longest_delay (float): The longest delay in seconds, unless the line is split.
        repeats (int): How often each circuit is played, for more shots than one job takes.
        avoid_gates (list[str]): Gates that must not be used to prepare the lower level.
        pulses (dict): Must stay empty, since the phases belong to the table's pulses.
        probe_frequency (float): Must stay unset, since the clouds belong to the table's tone.
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        level: int,
        backend: Backend | None = None,
        *,
        group: str = "default",
    ) -> None:
        self._levels, self._gate = level + 1, gate_name((level - 1, level))
        super().__init__(physical_qubits, calibrations, IdlePhaseAnalysis(), backend, group=group)

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            longest_delay (float): The longest delay in seconds, unless the line is split.
        """
        options = super()._default_experiment_options()
        options.longest_delay = 40e-6
        return options

    def _points(self) -> list[Point]:
        table, longest = self._calibrations, self.experiment_options.longest_delay
        half = half_pulse(table, self._qubit, self._gate, self._group)
        climb = self._prepare(half.lower, self.experiment_type)
        split = table.lookup("split", self._qubit, self._gate, self._group)
        if split is not None and split.value:
            longest = min(longest, _BEATS / abs(split.value))
        delays = np.geomspace(min(_SHORTEST, longest / 30), longest, _DELAYS)
        waits = sorted({0, *(self._limits.round(delay / table.dt) for delay in delays)})
        # The phase runs from the middle of one pulse to the middle of the other.
        during = math.ceil(half.duration / self._grid) * self._grid
        return [
            Point(
                self._padded([*climb, half, wait, replace(half, phase=phase)]),
                {"delay": (wait + during) * table.dt, "phase": phase, "xval": wait * table.dt},
            )
            for wait in waits
            for phase in _PHASES.tolist()
        ]

    def _metadata(self) -> dict[str, Any]:
        pulse = self._calibrations.drive(self._qubit, self._gate, group=self._group)
        own = {"gate": self._gate, "carrier": pulse.frequency, "pulse_length": pulse.duration}
        return super()._metadata() | own
