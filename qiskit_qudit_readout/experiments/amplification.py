"""Fine calibration by repeating a pulse, so that its errors add up."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit_experiments.framework import Options

from ..analysis.amplification import FineAmplitudeAnalysis, FineDetuningAnalysis
from ..circuit.pulses import Drive, gaussian
from ..exceptions import QuditError
from ..physics.drive import parity_overdrive
from .transition import TransitionExperiment


class _Amplification(TransitionExperiment):
    """An even number of perfect pi pulses does nothing, so whatever moves is their error."""

    _parameter: ClassVar[str]

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            repetitions (list[int]): The even numbers of pulses to play.
            max_angle (float): The error of one pulse at either end of the sweep, in radians.
            points (int): How many settings are swept.
        """
        options = super()._default_experiment_options()
        options.update_options(repetitions=[2, 6, 10], max_angle=0.4, points=15)
        return options

    @abstractmethod
    def _reach(self, pulse: Drive) -> float:
        """The change of the parameter that makes an error of ``max_angle``."""

    @abstractmethod
    def _pair(self, pulse: Drive) -> list[Drive]:
        """Two pulses in which this parameter's error adds up and the other's cancels."""

    def circuits(self) -> list[QuantumCircuit]:
        """Return one circuit per setting and number of pulses, and references with none and one."""
        options, pulse, name = self.experiment_options, self._pulse(), self._parameter
        if any(count < 2 or count % 2 for count in options.repetitions):
            raise QuditError(
                f"repetitions must be even numbers from 2 up; got {options.repetitions}."
            )
        centre = getattr(pulse, name)
        values = centre + self._reach(pulse) * np.linspace(-1, 1, options.points)
        sequences = [(centre, [pulse] * count) for count in (0, 1, 0, 1)] + [
            (value, self._pair(replace(pulse, **{name: value})) * (count // 2))
            for count in options.repetitions
            for value in values.tolist()
        ]
        return self._probes(
            (pulses, {name: value, "repetitions": len(pulses), "xval": value})
            for value, pulses in sequences
        )


class QuditFineAmplitude(_Amplification):
    """Find the pi amplitude of a one- or two-photon gate by error amplification.

    .. code-block:: text

        q: ── prepare lower ── [ X(amplitude) ── X(amplitude) ] x n ── undo ── measure

    If charge parity splits the line, run :class:`.QuditRamsey` first. The best amplitude then lies
    a little above the one at which the trains return, by an amount that the stored ``split`` gives.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table.
        transition: The lower and the upper level, one or two apart; by default (0, 1).
        backend: The backend.
        auto_update: Whether a good fit is written to the table.
        group: The group of the table to read and write.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.QuditCalibrations.from_backend(backend)
        >>> data = qr.QuditFineAmplitude([0], cals, (0, 1), backend).run().block_for_results()
        >>> cals.find("amplitude", 0, "x01").source
        'measured'
    """

    _analysis_class = FineAmplitudeAnalysis
    _parameter = "amplitude"

    def _reach(self, pulse: Drive) -> float:
        self._limits.check(pulse, self._qubit)
        share = self.experiment_options.max_angle / (math.pi * self.photons)
        room = self._limits.max_amplitude / pulse.peak - 1 if pulse.peak else share
        return float(abs(pulse.amplitude) * min(share, room))

    def _pair(self, pulse: Drive) -> list[Drive]:
        return [pulse, pulse]

    def _metadata(self) -> dict[str, Any]:
        row = self._calibrations.lookup("split", self._qubit, self.gate, self._group)
        pulse, overdrive = self._pulse(), 1.0
        if row is not None and row.value:
            envelope, _ = gaussian(pulse.duration, pulse.sigma)
            overdrive = parity_overdrive(envelope, self.photons, row.value, self._calibrations.dt)
        return super()._metadata() | {"overdrive": overdrive}


class QuditFineDetuning(_Amplification):
    """Find the frequency at which a gate's own pulse, with its Stark shift, is on resonance.

    .. code-block:: text

        q: ── prepare lower ── [ X(frequency) ── -X(frequency) ] x n ── undo ── measure

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table.
        transition: The lower and the upper level, one or two apart; by default (0, 1).
        backend: The backend.
        auto_update: Whether a good fit is written to the table.
        group: The group of the table to read and write.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.QuditCalibrations.from_backend(backend)
        >>> data = qr.QuditFineDetuning([0], cals, (0, 1), backend).run().block_for_results()
        >>> round(cals.get_parameter_value("frequency", 0, "x01") / 1e9, 2)
        5.0
    """

    _analysis_class = FineDetuningAnalysis
    _parameter = "frequency"

    def _reach(self, pulse: Drive) -> float:
        # The line gives the error (detuning / linewidth)^2 / 2, which is angle^2 / 4.
        return float(self.experiment_options.max_angle * self._linewidth() / math.sqrt(2))

    def _pair(self, pulse: Drive) -> list[Drive]:
        return [pulse, replace(pulse, phase=pulse.phase + math.pi / self.photons)]
