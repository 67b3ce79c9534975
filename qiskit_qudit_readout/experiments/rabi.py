"""Find a gate's pi amplitude."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.providers import Backend
from qiskit_experiments.framework import Options

from ..analysis.base import QuditAnalysis
from ..analysis.rabi import QuadraticRabiAnalysis, RabiAnalysis
from ..calibrations.table import QuditCalibrations
from .swept import swept
from .transition import TransitionExperiment


class QuditRabi(TransitionExperiment):
    """Sweep the amplitude of a pulse between neighbouring levels.

    .. code-block:: text

        q: ── prepare lower ── drive(amplitude) ── undo ── measure

    By default the sweep runs from 0 through one full period, or to the backend's full scale if that
    comes first or the table has no amplitude.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table.
        transition: The lower and the upper level.
        backend: The backend.
        amplitudes: The amplitudes to sweep.
        auto_update: Whether a good fit is written to the table.
        group: The group of the table to read and write.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.QuditCalibrations.from_backend(backend)
        >>> data = qr.QuditRabi([0], cals, (0, 1), backend).run().block_for_results()
        >>> data.analysis_results("pi_amplitude", dataframe=True)["quality"].item()
        'good'
    """

    _photons = (1,)
    _counterpart = "QuadraticRabi"
    _analysis_class: ClassVar[type[QuditAnalysis]] = RabiAnalysis
    #: The end of the default sweep, in pi amplitudes.
    _reach: ClassVar[float] = 2.0

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        transition: Sequence[int] | None = None,
        backend: Backend | None = None,
        *,
        amplitudes: ArrayLike | None = None,
        auto_update: bool = True,
        group: str = "default",
    ) -> None:
        super().__init__(
            physical_qubits, calibrations, transition, backend, auto_update=auto_update, group=group
        )
        self._set_given_options(amplitudes=amplitudes)

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            amplitudes (list[float]): The amplitudes to sweep.
            points (int): How many amplitudes the default sweep has.
        """
        options = super()._default_experiment_options()
        options.update_options(amplitudes=None, points=51)
        return options

    def circuits(self) -> list[QuantumCircuit]:
        """Return one circuit for each amplitude."""
        pulse = self._pulse(amplitude=0.0)
        return self._probes(
            ([replace(pulse, amplitude=a)], {"amplitude": a, "xval": a}) for a in self._amplitudes()
        )

    def _amplitudes(self) -> list[float]:
        if self.experiment_options.amplitudes is not None:
            return swept("amplitudes", self.experiment_options.amplitudes)
        end = self._full_scale()
        known = self._calibrations.lookup("amplitude", self._qubit, self.gate, self._group)
        if known or "amplitude" in self.experiment_options.pulse:
            # A sweep that stops short of the expected pi pulse would be wasted.
            self._limits.check(self._pulse(), self._qubit)
            end = min(end, self._reach * abs(self._pulse().amplitude) or end)
        return swept("amplitudes", np.linspace(0, end, self.experiment_options.points))


class QuadraticRabi(QuditRabi):
    """Sweep the amplitude of a two-photon pulse, whose angle goes with the amplitude squared.

    The sequence is that of :class:`QuditRabi`. The default sweep stops short of a full period,
    since that law fails as the drive nears half of the anharmonicity.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table.
        transition: The lower and the upper level, two apart; by default (0, 2).
        backend: The backend.
        amplitudes: The amplitudes to sweep.
        auto_update: Whether a good fit is written to the table.
        group: The group of the table to read and write.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.QuditCalibrations.from_backend(backend)
        >>> data = qr.QuadraticRabi([0], cals, (0, 2), backend).run().block_for_results()
        >>> cals.find("amplitude", 0, "x02").source
        'measured'
    """

    _photons = (2,)
    _counterpart = "QuditRabi"
    _analysis_class = QuadraticRabiAnalysis
    _reach = 1.4
