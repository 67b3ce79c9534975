"""Find the DRAG weight with which a short pi/2 pulse leaks least into level 2."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit.providers import Backend

from ...analysis.phases.drag import DragAnalysis
from ...calibrations.table import QuditCalibrations
from ...compiler.phase_table import half_pulse
from ..coherent import CoherentExperiment, Point

#: A pulse that lasts more periods of the anharmonicity than this leaks under 1e-5 without DRAG.
SHORT_PERIODS = 6.0
# In units of the weight that takes the 1-2 frequency out of the pulse's spectrum.
_WEIGHTS = (-0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 2.5)
_TRAINS = 16
_LONGEST_TRAIN = 120


class DragLeakage(CoherentExperiment):
    """Trains of pi/2 pulses on 0-1 about random axes, in which the leakage of each pulse adds up.

    .. code-block:: text

        q: ── [ pi/2(beta, random phase) ] x n ── measure

    The frames undo any phase error, so DRAG is tuned against leakage alone. The higher transitions
    have a neighbour on either side, and what spares one of them feeds the other.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table, whose readout must know level 2.
        backend: The backend.
        group: The group of the table to read and write.

    Experiment Options:
        repeats (int): How often each circuit is played, for more shots than one job takes.
        avoid_gates (list[str]): Has no effect here.
        pulses (dict): Must stay empty, since the phases belong to the table's pulses.
        probe_frequency (float): Must stay unset, since the clouds belong to the table's tone.
    """

    _levels = 3

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        backend: Backend | None = None,
        *,
        group: str = "default",
    ) -> None:
        super().__init__(physical_qubits, calibrations, DragAnalysis(), backend, group=group)

    def _points(self) -> list[Point]:
        table, rng = self._calibrations, np.random.default_rng(0)
        half = half_pulse(table, self._qubit, "x01", self._group)
        periods = pulse_periods(table, self._qubit, self._group)
        # Leakage falls about as the fourth power of the length. A train must not fill level 2.
        length = min(math.ceil(4 * periods**4), _LONGEST_TRAIN)
        pulses = [replace(half, beta=w * half.duration / (math.tau * periods)) for w in _WEIGHTS]
        return [
            Point(
                self._padded(replace(pulse, phase=p) for p in rng.uniform(-np.pi, np.pi, length)),
                {"beta": pulse.beta, "repetitions": length, "xval": pulse.beta},
            )
            for _ in range(_TRAINS)
            for pulse in pulses
            if pulse.peak <= self._limits.max_amplitude
        ]


def pulse_periods(table: QuditCalibrations, qubit: int, group: str = "default") -> float:
    """How many periods of the anharmonicity the X gate lasts."""
    duration = table.drive(qubit, "x01", group=group).duration
    return -table.transmon(qubit, group).anharmonicity * duration * table.dt
