"""Wide sweeps, for when a line or the resonator is not where the table says."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_experiments.framework import Options

from ..analysis.search import LineSearchAnalysis, ToneSearchAnalysis
from ..calibrations.table import QuditCalibrations
from .transition import TransitionExperiment

# The angles of the rows, as multiples of the estimated pi pulse's. Whatever the true gain, from a
# sixth to four times the estimate, one row shows the line and is too weak to split it.
_ANGLES = np.array([0.4, 1.0, 2.5])
_STEPS_PER_WIDTH = 1.2
_FEWEST_POINTS, _MOST_POINTS = 25, 301
# A resonance of 0.2 MHz still shows half of its contrast at the nearest point.
_TONE_STEP = 0.4e6
# How far the qubit may be from the table's frequency while the resonator is looked for.
_QUBIT_REACH = 12e6


class LineSearch(TransitionExperiment):
    """Sweep the frequency widely at three drive strengths.

    .. code-block:: text

        q: ── prepare lower ── drive(frequency, amplitude) ── undo ── measure
    """

    _analysis_class = LineSearchAnalysis

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            reach (float): How far the line may be from the table's frequency, in Hz per photon.
        """
        options = super()._default_experiment_options()
        options.reach = 40e6
        return options

    def circuits(self) -> list[QuantumCircuit]:
        """One circuit for each strength and frequency."""
        pulse, width = self._pulse(), self._linewidth()
        reach = self.experiment_options.reach + 2 * width
        points = np.clip(
            math.ceil(2 * _STEPS_PER_WIDTH * reach / width), _FEWEST_POINTS, _MOST_POINTS
        )
        wanted = abs(pulse.amplitude) * _ANGLES ** (1 / self.photons)
        return self._probes(
            (
                [replace(pulse, frequency=f, amplitude=a)],
                {"frequency": f, "amplitude": a, "xval": f},
            )
            for a in np.unique(np.minimum(wanted, self._full_scale())).tolist()
            for f in (pulse.frequency + np.linspace(-reach, reach, points)).tolist()
        )

    def _metadata(self) -> dict[str, Any]:
        return super()._metadata() | {"expected_linewidth": self._linewidth()}


class ToneSearch(TransitionExperiment):
    """Sweep the readout tone widely, with and without an X pulse.

    .. code-block:: text

        q: ── drive(one of a few frequencies, or none) ── readout_tone(frequency) ── measure

    What the pulse changes is free of the readout line's background. If the pulse is long, it is
    tried at several frequencies, so that the qubit's need not be known well.
    """

    _analysis_class = ToneSearchAnalysis

    def __init__(self, physical_qubits: Sequence[int], calibrations: QuditCalibrations) -> None:
        super().__init__(physical_qubits, calibrations, (0, 1))

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            reach (float): How far the resonator may be from the table's tone, in Hz.
            qubit_reach (float): How far the qubit may be from the table's frequency, in Hz.
        """
        options = super()._default_experiment_options()
        options.update_options(reach=24e6, qubit_reach=_QUBIT_REACH)
        return options

    def circuits(self) -> list[QuantumCircuit]:
        """One circuit for each tone and pulse."""
        options, pulse, tone = self.experiment_options, self._pulse(), self._tone()
        spacing, steps = 2 * self._linewidth(), round(options.reach / _TONE_STEP)
        side = round(options.qubit_reach / spacing)
        offsets = spacing * np.arange(-side, side + 1)
        drives = [[], *([replace(pulse, frequency=pulse.frequency + f)] for f in offsets.tolist())]
        return self._sequences(
            (pulses, replace(tone, frequency=f), {"frequency": f, "drive": index, "xval": f})
            for f in (tone.frequency + _TONE_STEP * np.arange(-steps, steps + 1)).tolist()
            for index, pulses in enumerate(drives)
        )
