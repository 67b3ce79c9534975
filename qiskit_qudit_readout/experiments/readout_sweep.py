"""Find the readout tone that best tells the levels apart."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.providers import Backend
from qiskit_experiments.framework import Options

from ..analysis.readout_sweep import ReadoutSweepAnalysis
from ..calibrations.table import QuditCalibrations
from ..circuit.pulses import Tone
from .levels import LevelsExperiment
from .swept import swept


class _ReadoutSweep(LevelsExperiment):
    """Prepare every level in turn for each tone, so that a slow drift affects all alike."""

    _analysis_class = ReadoutSweepAnalysis

    @abstractmethod
    def _tones(self, current: Tone) -> list[tuple[float, Tone]]:
        """Each swept value with its tone."""

    def circuits(self) -> list[QuantumCircuit]:
        """Return one circuit for each tone and level."""
        preparations = self._preparations()
        return self._sequences(
            (pulses, tone, {**vars(tone), "state": level, "xval": value})
            for value, tone in self._tones(self._tone())
            for level, pulses in enumerate(preparations)
        )

    def _metadata(self) -> dict[str, Any]:
        return super()._metadata() | {
            "gate": "measure",
            "default_frequency": self._tone().frequency,
            "preparations": [[[p.lower, p.upper] for p in way] for way in self._preparations()],
        }


class ReadoutFrequencySweep(_ReadoutSweep):
    """Measure every level's IQ cloud against the frequency of the readout tone.

    .. code-block:: text

        q: ── prepare level ── readout_tone(frequency) ── measure

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table.
        levels: How many levels, from the ground state up.
        backend: The backend.
        frequencies: The frequencies to sweep, in Hz; by default, ``span`` around the table's.
        auto_update: Whether a good fit is written to the table.
        group: The group of the table to read and write.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.QuditCalibrations.from_backend(backend)
        >>> sweep = qr.ReadoutFrequencySweep([0], cals, 2, backend)
        >>> sweep.set_experiment_options(span=6e6, points=21)
        >>> data = sweep.run(shots=500).block_for_results()
        >>> cals.clouds(0).centers.shape
        (2,)
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        levels: int = 4,
        backend: Backend | None = None,
        *,
        frequencies: ArrayLike | None = None,
        auto_update: bool = True,
        group: str = "default",
    ) -> None:
        super().__init__(
            physical_qubits, calibrations, levels, backend, auto_update=auto_update, group=group
        )
        self._set_given_options(frequencies=frequencies)

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            frequencies (list[float]): The frequencies to sweep, in Hz.
            span (float): The full width of the default sweep, in Hz.
            points (int): How many frequencies the default sweep has.
        """
        options = super()._default_experiment_options()
        options.update_options(frequencies=None, span=12e6, points=101)
        return options

    def _tones(self, current: Tone) -> list[tuple[float, Tone]]:
        options = self.experiment_options
        values = options.frequencies
        if values is None:
            values = current.frequency + options.span * np.linspace(-0.5, 0.5, options.points)
        return [(f, replace(current, frequency=f)) for f in swept("frequencies", values, above=1e6)]


class ReadoutAmplitudeSweep(_ReadoutSweep):
    """Measure every level's IQ cloud against the amplitude of the readout tone.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table.
        levels: How many levels, from the ground state up.
        backend: The backend.
        amplitudes: The amplitudes to sweep; by default, from a quarter of the table's to twice it.
        auto_update: Whether a good fit is written to the table.
        group: The group of the table to read and write.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.QuditCalibrations.from_backend(backend)
        >>> sweep = qr.ReadoutAmplitudeSweep([0], cals, 2, backend, amplitudes=[0.1, 0.2, 0.4])
        >>> data = sweep.run().block_for_results()
        >>> cals.tone(0).amplitude
        0.4
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        levels: int = 4,
        backend: Backend | None = None,
        *,
        amplitudes: ArrayLike | None = None,
        auto_update: bool = True,
        group: str = "default",
    ) -> None:
        super().__init__(
            physical_qubits, calibrations, levels, backend, auto_update=auto_update, group=group
        )
        self._set_given_options(amplitudes=amplitudes)

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            amplitudes (list[float]): The amplitudes to sweep.
        """
        options = super()._default_experiment_options()
        options.amplitudes = None
        return options

    def _tones(self, current: Tone) -> list[tuple[float, Tone]]:
        values = self.experiment_options.amplitudes
        if values is None:
            wanted = current.peak * np.linspace(0.25, 2, 15)
            values = np.unique(np.minimum(wanted, self._limits.max_amplitude))
        return [(a, replace(current, amplitude=a)) for a in swept("amplitudes", values, above=0)]


class ReadoutDurationSweep(_ReadoutSweep):
    """Measure every level's IQ cloud against the tone's length, which trades overlap for decay.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table.
        levels: How many levels, from the ground state up.
        backend: The backend.
        durations: The lengths to sweep, in samples; by default, from a quarter of the table's to
            four times it.
        auto_update: Whether a good fit is written to the table.
        group: The group of the table to read and write.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.QuditCalibrations.from_backend(backend)
        >>> sweep = qr.ReadoutDurationSweep([0], cals, 2, backend, durations=[400, 800, 3200])
        >>> data = sweep.run().block_for_results()
        >>> cals.tone(0).duration
        3200
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        levels: int = 4,
        backend: Backend | None = None,
        *,
        durations: ArrayLike | None = None,
        auto_update: bool = True,
        group: str = "default",
    ) -> None:
        super().__init__(
            physical_qubits, calibrations, levels, backend, auto_update=auto_update, group=group
        )
        self._set_given_options(durations=durations)

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            durations (list[int]): The lengths to sweep, in samples.
        """
        options = super()._default_experiment_options()
        options.durations = None
        return options

    def _tones(self, current: Tone) -> list[tuple[float, Tone]]:
        values = self.experiment_options.durations
        if values is None:
            wanted = current.duration * np.geomspace(0.25, 4, 13)
            wanted = wanted[wanted <= self._limits.max_tone_length]
            values = sorted({self._limits.round(samples) for samples in wanted})
        # A fraction of a sample is kept, for the check on the circuits to refuse.
        lengths: list[Any] = [t if t % 1 else int(t) for t in swept("durations", values, above=0)]
        return [(length, replace(current, duration=length)) for length in lengths]
