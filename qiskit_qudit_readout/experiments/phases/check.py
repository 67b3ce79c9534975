"""See in one small job whether the table's phases still hold."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.providers import Backend

from ...analysis.phases.check import IDLE, PhaseCheckAnalysis
from ...analysis.phases.record import Record
from ...calibrations.table import QuditCalibrations
from ...compiler.operations import Operation, Rotation, Wait
from ..coherent import CoherentExperiment, Point, played
from .pulses import spread, train

_WAITS, _TRAINS = 12, 6
# These turn an error of 1 kHz, or of 5 mrad per pulse, into a phase of over 0.1 rad.
_LONGEST_WAIT, _LONGEST_TRAIN = 20e-6, 26


class PhaseCheck(CoherentExperiment):
    """Long waits and long trains of each pi/2 pulse, within a superposition of all the levels.

    .. code-block:: text

        q: ── spread over all levels ── delay, or [ pi/2 ] x n ── pi/2 on each pair ── measure

    None lasts longer than the phases hold.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table, with phases.
        levels: How many levels have their phases tracked.
        backend: The backend.
        group: The group of the table to read.

    Experiment Options:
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
        group: str = "default",
    ) -> None:
        self._levels = levels
        super().__init__(physical_qubits, calibrations, PhaseCheckAnalysis(), backend, group=group)

    def _points(self) -> list[Point]:
        phases, rng, levels = self._phases(), np.random.default_rng(0), self._levels
        middles: list[tuple[int, list[Operation]]] = []
        for sample in range(_WAITS):
            # A low level's phase holds for longer, so it is also checked without those above.
            reach = 2 + sample % (levels - 1)
            seconds = min(phases.hold(reach), _LONGEST_WAIT) * rng.uniform(0.5, 1)
            wait = Wait(self._limits.round(seconds / phases.dt))
            middles.append((IDLE, [*spread(reach, rng), wait, *_mixed(reach, rng)]))
        for index, (transition, (pulse, _)) in enumerate(phases.halves.items()):
            count = math.ceil(
                min(phases.hold(levels) / (pulse.duration * phases.dt), _LONGEST_TRAIN)
            )
            for sample in range(_TRAINS):
                pulses = train(transition, count, sample, rng.uniform(-np.pi, np.pi))
                middles.append((index, [*spread(levels, rng), *pulses, *_mixed(levels, rng)]))
        return [
            Point(played(phases, program), {"part": part, "xval": number})
            for number, (part, program) in enumerate(middles)
        ]

    def _metadata(self) -> dict[str, Any]:
        steps = (point.steps for point in self._points())
        return super()._metadata() | Record.metadata(self._phases(), steps)


def _mixed(levels: int, rng: np.random.Generator) -> list[Operation]:
    """Turn the phases between neighbours into populations."""
    order = rng.permutation(levels - 1).tolist()
    return [Rotation(j, j + 1, math.pi / 2, rng.uniform(-np.pi, np.pi)) for j in order]
