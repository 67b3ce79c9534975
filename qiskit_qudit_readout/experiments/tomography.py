"""State and process tomography of one qudit."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from qiskit import QuantumCircuit
from qiskit.providers import Backend
from qiskit_experiments.framework import Options

from ..analysis.counts import noise_gain
from ..analysis.tomography import QuditTomographyAnalysis
from ..calibrations.table import QuditCalibrations
from ..compiler.bases import measurements, preparations
from ..compiler.operations import Operation, levels_used, matrix_of
from ..compiler.phase_table import PhaseTable
from ..compiler.program import program_of
from .coherent import CoherentExperiment, Point, played
from .levels import level_count

# Each level is read this often before the settings, and again after them.
_REFERENCE_COPIES = 6
# Where the clouds overlap, everything is played up to this many times as often.
_MOST_NOISE_GAIN = 3


class _Tomography(CoherentExperiment):
    """The settings, repeated until the fidelity is known to about 0.002, and each level alone."""

    _fewest_circuits: ClassVar[int]

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        circuit: QuantumCircuit,
        backend: Backend | None = None,
        *,
        levels: int | None = None,
        group: str = "default",
    ) -> None:
        analysis = QuditTomographyAnalysis()
        super().__init__(
            physical_qubits, calibrations, analysis, backend, auto_update=False, group=group
        )
        self._program = program_of(circuit, calibrations.dt)
        if levels is None:
            # A pulse that has changed must not shrink the matrix, so all that were measured count.
            measured = len(PhaseTable.read(calibrations, self._qubit, group).idling.energies)
            levels = max(measured, levels_used(self._program), 2)
        self._levels = level_count(levels)
        self._require_levels(self._program, "The circuit")

    @abstractmethod
    def _settings(self) -> list[tuple[list[Operation], dict[str, int]]]:
        """The whole program of each distinct circuit, and its metadata."""

    def _points(self) -> list[Point]:
        phases, levels = self._phases(), self._levels
        settings = [
            Point(played(phases, program), labels | {"reference": -1})
            for program, labels in self._settings()
        ]
        references = [
            Point(played(phases, program), {**settings[0].labels, "reference": level})
            for level, program in enumerate(preparations(levels)[:levels])
        ]
        gain = min(noise_gain(self._calibrations, self._qubit, self._group), _MOST_NOISE_GAIN)
        half = references * round(gain * _REFERENCE_COPIES)
        return half + settings * math.ceil(gain * self._fewest_circuits / len(settings)) + half

    @classmethod
    def _default_run_options(cls) -> Options:
        options = super()._default_run_options()
        options.shots = 4000
        return options

    def _metadata(self) -> dict[str, Any]:
        ideal = matrix_of(self._program, self._levels)
        return super()._metadata() | {"ideal": ideal.ravel().view(float).tolist()}


class QuditStateTomography(_Tomography):
    """Measure the density matrix that a circuit leaves, in ``levels (levels - 1) + 1`` bases.

    .. code-block:: text

        q: ── circuit ── bring two levels together ── pi/2 ── measure

    The results are ``state``, a :class:`~qiskit.quantum_info.DensityMatrix` of shape
    ``(levels, levels)`` that is corrected for the readout; ``element_errors``, the standard error
    of each element; and ``state_fidelity`` to the ideal circuit's state, with its error bar.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table, from ``calibrate(..., phases=True)``.
        circuit: Qudit gates, one-qubit gates and delays. Final measurements are ignored.
        backend: The backend.
        levels: The size of the matrix. By default it covers every level that has phases.
        group: The group of the table to read.

    Experiment Options:
        repeats (int): How often each circuit is played, for more shots than one job takes.
        avoid_gates (list[str]): Has no effect here.
        pulses (dict): Must stay empty, since the phases belong to the table's pulses.
        probe_frequency (float): Must stay unset, since the clouds belong to the table's tone.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(frequency=5e9, anharmonicity=-300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.calibrate(backend, [0], levels=2, phases=True).calibrations
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.h(0)
        >>> data = qr.QuditStateTomography([0], cals, circuit, backend).run().block_for_results()
        >>> state = data.analysis_results("state", dataframe=True).value.iloc[0]
        >>> state.data.real.round(1).tolist()
        [[0.5, 0.5], [0.5, 0.5]]
    """

    _fewest_circuits = 72

    def _settings(self) -> list[tuple[list[Operation], dict[str, int]]]:
        return [
            (self._program + rotation, {"basis": index})
            for index, rotation in enumerate(measurements(self._levels))
        ]


class QuditProcessTomography(_Tomography):
    """Measure what a circuit does to any state, by state tomography after ``levels ** 2`` inputs.

    .. code-block:: text

        q: ── prepare one or two levels ── circuit ── bring two together ── pi/2 ── measure

    The results are ``state``, a :class:`~qiskit.quantum_info.Choi` matrix of shape
    ``(levels ** 2, levels ** 2)`` that is corrected for the readout and for heat;
    ``element_errors``, the standard error of each element; and ``process_fidelity`` to the ideal
    circuit, with its error bar.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table, from ``calibrate(..., phases=True)``.
        circuit: Qudit gates, one-qubit gates and delays. Final measurements are ignored.
        backend: The backend.
        levels: The dimension of the process. By default it covers every level that has phases.
        group: The group of the table to read.

    Experiment Options:
        repeats (int): How often each circuit is played, for more shots than one job takes.
        avoid_gates (list[str]): Has no effect here.
        pulses (dict): Must stay empty, since the phases belong to the table's pulses.
        probe_frequency (float): Must stay unset, since the clouds belong to the table's tone.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(frequency=5e9, anharmonicity=-300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.calibrate(backend, [0], levels=2, phases=True).calibrations
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.h(0)
        >>> data = qr.QuditProcessTomography([0], cals, circuit, backend).run().block_for_results()
        >>> data.analysis_results("process_fidelity", dataframe=True).value.iloc[0].n > 0.99
        True
    """

    _fewest_circuits = 240

    def _settings(self) -> list[tuple[list[Operation], dict[str, int]]]:
        return [
            (before + self._program + after, {"preparation": i, "basis": j})
            for i, before in enumerate(preparations(self._levels))
            for j, after in enumerate(measurements(self._levels))
        ]
