"""Prove the phases on random circuits that no fit has seen."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.providers import Backend
from qiskit_experiments.framework import Options

from ...analysis.phases.proof import PhaseProofAnalysis
from ...analysis.phases.record import Record
from ...calibrations.table import QuditCalibrations
from ...circuit.gates import gate_name, transitions
from ...compiler.frames import Frames
from ...compiler.operations import Rotation, Shift, Wait
from ...compiler.phase_table import PhaseTable
from ..coherent import CoherentExperiment, Point

_ROTATIONS = 12
# Long enough for an idle frequency that is 10 kHz off to spoil the circuit.
_WAIT = 80e-9
# A circuit ends early when it has lasted this many times as long as the first phase holds, since
# decoherence would then hide any error.
_MOST_HOLDS = 2.0


class PhaseProof(CoherentExperiment):
    """Random rotations on every transition, with Z gates and waits, compiled as a user's would be.

    .. code-block:: text

        q: ── [ rotation ── Z ── delay ] x 12 ── measure

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table, with phases.
        levels: How many levels have their phases tracked.
        backend: The backend.
        group: The group of the table to read and write.

    Experiment Options:
        num_samples (int): The number of random circuits.
        seed (int): Chooses them.
        two_photon (bool): Whether to use two-photon pulses. If not, a proof that passes withdraws
            their phases.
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
        super().__init__(physical_qubits, calibrations, PhaseProofAnalysis(), backend, group=group)

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            num_samples (int): The number of random circuits.
            seed (int): Chooses them.
            two_photon (bool): Whether to use two-photon pulses. If not, a proof that passes
                withdraws their phases.
        """
        options = super()._default_experiment_options()
        options.update_options(num_samples=48, seed=0, two_photon=True)
        return options

    def _phases(self) -> PhaseTable:
        phases = super()._phases()
        ladder = {line: half for line, half in phases.halves.items() if line[1] - line[0] == 1}
        return phases if self.experiment_options.two_photon else replace(phases, halves=ladder)

    def _points(self) -> list[Point]:
        phases, options = self._phases(), self.experiment_options
        rng, lines = np.random.default_rng(options.seed), transitions(self._levels)
        longest = _MOST_HOLDS * phases.hold(self._levels) / phases.dt
        ladder = [line for line in lines if line[1] - line[0] == 1]
        points = []
        for sample in range(options.num_samples):
            frames = Frames(phases)
            # The first rotations climb the ladder, so that even a short circuit uses every level.
            chosen = [*ladder, *(lines[i] for i in rng.integers(len(lines), size=_ROTATIONS))]
            for index, (lower, upper) in enumerate(chosen[: max(_ROTATIONS, 2 * len(ladder))]):
                if index >= 2 * len(ladder) and frames.time > longest:
                    break
                angle, (axis, turn) = rng.uniform(0.3, 0.8) * np.pi, rng.uniform(-np.pi, np.pi, 2)
                wait = self._limits.round(rng.uniform(0, 2) * min(_WAIT / phases.dt, longest / 24))
                frames.play([Rotation(lower, upper, angle, axis), Shift(upper, turn), Wait(wait)])
            points.append(Point(frames.steps[:-1], {"xval": sample}))
        return points

    def _metadata(self) -> dict[str, Any]:
        played = (point.steps for point in self._points())
        phases = self._phases()
        unused = [gate_name(line) for line in super()._phases().halves if line not in phases.halves]
        return super()._metadata() | Record.metadata(phases, played) | {"unused": unused}
