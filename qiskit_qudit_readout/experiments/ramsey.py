"""Find a transition's undriven frequency, and its split by charge parity."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.providers import Backend
from qiskit_experiments.framework import Options

from ..analysis.ramsey import RamseyAnalysis
from ..calibrations.table import QuditCalibrations
from ..exceptions import QuditError
from ..physics.drive import stark_shift
from .swept import delay_samples
from .transition import TransitionExperiment

# The detuning, in Hz per photon, that the default delays allow for beyond what is expected.
_DETUNING = 3e6
_DELAYS = 32
# Three phases give both quadratures and the offset, which drifts as the levels decay.
_PHASES = 2 * np.pi * np.arange(3) / 3


class QuditRamsey(TransitionExperiment):
    """Let two levels run freely between two half pulses.

    .. code-block:: text

        q: ── prepare lower ── pi/2 ── delay ── pi/2(phase) ── undo ── measure

    The default delays start close enough together to follow the widest split that charge parity
    could cause, and then spread out to resolve a narrow one.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table.
        transition: The lower and the upper level, one or two apart.
        backend: The backend.
        delays: The delays in seconds, which are rounded to the backend's grid.
        auto_update: Whether a good fit is written to the table.
        group: The group of the table to read and write.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.QuditCalibrations.from_backend(backend)
        >>> data = qr.QuditRamsey([0], cals, (0, 1), backend).run().block_for_results()
        >>> round(cals.get_parameter_value("line_frequency", 0, "x01") / 1e9, 4)
        5.0
    """

    _analysis_class = RamseyAnalysis

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        transition: Sequence[int] = (0, 1),
        backend: Backend | None = None,
        *,
        delays: ArrayLike | None = None,
        auto_update: bool = True,
        group: str = "default",
    ) -> None:
        super().__init__(
            physical_qubits, calibrations, transition, backend, auto_update=auto_update, group=group
        )
        self._set_given_options(delays=delays)

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            delays (list[float]): The delays in seconds.
        """
        options = super()._default_experiment_options()
        options.delays = None
        return options

    def circuits(self) -> list[QuantumCircuit]:
        """Return one circuit for each delay and each of three phases."""
        table = self._calibrations
        amplitude = table.amplitude_for_angle(
            math.pi / 2, self._qubit, self.gate, group=self._group
        )
        half = self._pulse(amplitude=amplitude)
        return self._probes(
            (
                [half, wait, replace(half, phase=half.phase + phase / self.photons)],
                {
                    "delay": wait * table.dt,
                    "phase": phase,
                    "frequency": half.frequency,
                    "xval": wait * table.dt,
                },
            )
            for wait in delay_samples(self._delays(), table.dt, self._limits)
            for phase in _PHASES.tolist()
        )

    def _delays(self) -> ArrayLike:
        if self.experiment_options.delays is not None:
            return np.asarray(self.experiment_options.delays)
        shift = abs(self._stark_shift() or 0.0)
        fastest = self.photons * (self._charge_split() / 2 + shift + _DETUNING)
        steps = np.arange(_DELAYS)
        return steps * (1 + steps / 8) / (3 * fastest)

    def _stark_shift(self) -> float | None:
        """How far the gate's own pulse moves the line, if the table describes a transmon."""
        try:
            transmon = self._calibrations.transmon(self._qubit, self._group)
        except QuditError:
            return None
        shape = replace(self._pulse(), amplitude=1.0, phase=0.0).samples()
        return stark_shift(transmon, self._transition, shape, self._calibrations.dt)

    def _metadata(self) -> dict[str, Any]:
        shift = self._stark_shift()
        return super()._metadata() | ({} if shift is None else {"stark_shift": shift})
