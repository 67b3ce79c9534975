"""What all the experiments share: the table, IQ data, and checks before any job is sent."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay, Measure
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.providers import Backend, BackendV2
from qiskit_experiments.framework import (
    BaseAnalysis,
    BaseExperiment,
    ExperimentData,
    MeasLevel,
    MeasReturnType,
    Options,
)

from .._docstrings import list_options
from ..calibrations.routes import calibrated_routes, is_estimated
from ..calibrations.table import QuditCalibrations
from ..circuit.limits import Limits
from ..circuit.pulses import DRIVE, TONE, Drive, Tone
from ..exceptions import QuditError

_LOG = logging.getLogger(__name__)

DEFAULT_SHOTS = 2000


class IQExperiment(BaseExperiment):
    """An experiment that asks for single-shot IQ data, through ``backend.run``.

    Left to itself, Qiskit Experiments sends a local backend's circuits to Aer, which knows no
    pulses.
    """

    @classmethod
    def _default_run_options(cls) -> Options:
        options = super()._default_run_options()
        options.update_options(
            meas_level=MeasLevel.KERNELED, meas_return=MeasReturnType.SINGLE, shots=DEFAULT_SHOTS
        )
        return options

    def run(
        self,
        backend: Backend | None = None,
        sampler: BaseSamplerV2 | None = None,
        analysis: Any = "default",
        timeout: float | None = None,
        backend_run: bool | None = None,
        **run_options: Any,
    ) -> ExperimentData:
        """Send the circuits as a job, and analyse what comes back.

        Args:
            backend: The backend, if not the experiment's own.
            sampler: A sampler to use in place of ``backend.run``.
            analysis: Another analysis to run, or ``None`` for none.
            timeout: How many seconds to wait for the job.
            backend_run: Whether to call ``backend.run``; by default, unless a sampler is given.
            **run_options: Options for this run alone, such as ``shots``.

        Returns:
            The data, which is filled in on another thread. Call its ``block_for_results()``.
        """
        if isinstance(sampler, BackendSamplerV2):
            # The framework hands a sampler only the shots, and it would return counts.
            ours = {**self.run_options, **run_options}
            wanted = {name: ours[name] for name in ("meas_level", "meas_return")}
            options = asdict(sampler.options)
            options["run_options"] = wanted | (options["run_options"] or {})
            sampler = BackendSamplerV2(backend=sampler.backend, options=options)
        if backend_run is None:
            backend_run = sampler is None
        return super().run(backend, sampler, analysis, timeout, backend_run, **run_options)


class QuditExperiment(IQExperiment):
    """An experiment whose pulses come from a table, to which its analysis writes back.

    Args:
        physical_qubits: The qudits to run on.
        calibrations: The table.
        analysis: The analysis, which is given the table.
        backend: Any backend whose ``Target`` lists ``qudit_drive`` and ``readout_tone``.
        auto_update: Whether a good fit is written to the table.
        group: The group of the table to read and write.

    Example:
        A subclass writes ``circuits``, most easily with :meth:`prepare` and :meth:`sequence`.

        >>> import qiskit_qudit_readout as qr
        >>> class Levels(qr.QuditExperiment):
        ...     def circuits(self):
        ...         return [self.sequence(self.prepare(level), state=level) for level in (0, 1)]
        >>> cals = qr.QuditCalibrations(dt=0.5e-9)
        >>> cals.add_qudit(0, 5e9, -300e6, 0.2, 72, 7e9, 0.3, 1600)
        >>> [c.metadata for c in Levels([0], cals, qr.ReadoutSweepAnalysis()).circuits()]
        [{'state': 0}, {'state': 1}]
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()  # type: ignore[no-untyped-call]
        list_options(cls, "_default_experiment_options", "Experiment Options:")

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        analysis: BaseAnalysis,
        backend: Backend | None = None,
        *,
        auto_update: bool = True,
        group: str = "default",
    ) -> None:
        if not isinstance(calibrations, QuditCalibrations):
            raise QuditError(
                f"The second argument is the QuditCalibrations; got {type(calibrations).__name__}."
            )
        if not isinstance(physical_qubits, Iterable):
            raise QuditError(f"Give the qubits as a list, as in [{physical_qubits}].")
        self._calibrations = calibrations
        self._group = group
        analysis.set_options(calibrations=calibrations, auto_update=auto_update, group=group)
        qubits = [int(qubit) for qubit in physical_qubits]
        super().__init__(qubits, analysis=analysis, backend=backend, backend_run=True)  # type: ignore[arg-type]

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            avoid_gates (list[str]): Gates that must not be used to prepare a level.
            pulses (dict[str, dict[str, float]]): For any gate that prepares a level, a
                ``frequency`` or ``amplitude`` to use in place of the table's.
            probe_frequency (float): A readout frequency to use in place of the table's.
        """
        options = super()._default_experiment_options()
        options.update_options(avoid_gates=[], pulses={}, probe_frequency=None)
        return options

    @property
    def calibrations(self) -> QuditCalibrations:
        """The table."""
        return self._calibrations

    def use_table(self, calibrations: QuditCalibrations, group: str) -> None:
        """Read from and write to this table and group, whatever the experiment was made with.

        :meta private:
        """
        self._calibrations, self._group = calibrations, group
        if self.analysis is not None and "calibrations" in self.analysis.options:
            self.analysis.set_options(calibrations=calibrations, group=group)

    def prepare(self, level: int) -> list[Drive]:
        """Return the table's pulses that take the ground state to ``level``, in order.

        Args:
            level: The level. For level 0 there are no pulses.
        """
        return self._prepare(level, self.experiment_type)

    def sequence(self, pulses: Sequence[Drive | int], /, **swept: float) -> QuantumCircuit:
        """Return a circuit that plays ``pulses`` and then measures with the table's tone.

        Args:
            pulses: Pulses, and waits as whole numbers of samples.
            **swept: The values that label this circuit, which become the coordinates of the
                :class:`.Sweep` that the analysis is given.
        """
        return self._sequences([(pulses, self._tone(), swept)])[0]

    def checked_circuits(self) -> list[QuantumCircuit]:
        """Return the circuits, once it is sure that the backend can play every pulse in them."""
        circuits = self.circuits()
        limits = self._limits
        seen, waits = set(), False
        for circuit in {id(circuit): circuit for circuit in circuits}.values():
            for item in circuit.data:
                name = item.name
                waits |= name == "delay"
                if name in (DRIVE, TONE) and (key := tuple(item.params)) not in seen:
                    seen.add(key)
                    kind = Drive if name == DRIVE else Tone
                    qubit = self.physical_qubits[circuit.find_bit(item.qubits[0]).index]
                    limits.check(kind.from_instruction(item.operation), qubit)
        if waits and self.backend is not None:
            require_instructions(self.backend, self.physical_qubits, ["delay"])
        return circuits

    @property
    def _limits(self) -> Limits:
        return Limits.of(self.backend)

    @property
    def _qubit(self) -> int:
        if self.num_qubits != 1:
            raise QuditError(
                f"{self.experiment_type} takes one qudit; got {self.physical_qubits}. "
                "Make one for each, and put them in a QuditParallel."
            )
        return self.physical_qubits[0]

    def _set_given_options(self, **options: Any) -> None:
        """Set those experiment options that the caller did not leave at ``None``."""
        given = {name: value for name, value in options.items() if value is not None}
        self.set_experiment_options(**given)

    def _prepare(self, level: int, needed_by: str) -> list[Drive]:
        """The pulses that take the ground state to ``level``."""
        table, qubit, group = self._calibrations, self._qubit, self._group
        avoid = self.experiment_options.avoid_gates
        route = calibrated_routes(
            table, qubit, level, group=group, avoid=avoid, needed_by=needed_by
        )[0]
        if estimated := [gate for gate in route if is_estimated(table, qubit, gate, group)]:
            message = (
                "%s prepares level %d of qubit %d with %s, of which there is only an estimate."
            )
            _LOG.warning(message, needed_by, level, qubit, " and ".join(estimated))
        return [self._drive(gate) for gate in route]

    def _drive(self, gate: str) -> Drive:
        given = self.experiment_options.pulses.get(gate)
        return self._calibrations.drive(self._qubit, gate, group=self._group, given=given)

    def _tone(self) -> Tone:
        tone = self._calibrations.tone(self._qubit, group=self._group)
        return replace(tone, frequency=self.experiment_options.probe_frequency or tone.frequency)

    def _sequences(
        self, points: Iterable[tuple[Sequence[Drive | int], Tone, Mapping[str, Any]]]
    ) -> list[QuantumCircuit]:
        """A circuit for each point: its pulses and waits (in samples), its tone, its metadata."""
        blank = QuantumCircuit(1, 1, name=self.experiment_type)
        qubits, limits = tuple(blank.qubits), self._limits
        grid = math.lcm(limits.pulse_alignment, limits.acquire_alignment)
        measure = CircuitInstruction(Measure(), qubits, tuple(blank.clbits))
        played: dict[Drive | Tone | int, list[CircuitInstruction]] = {0: []}

        def play(step: Drive | Tone | int) -> list[CircuitInstruction]:
            if step not in played:
                operation = Delay(step) if isinstance(step, int) else step.instruction()
                padding = -step.duration % grid if isinstance(step, Drive) else 0
                played[step] = [CircuitInstruction(operation, qubits), *play(padding)]
            return played[step]

        circuits = []
        for steps, tone, metadata in points:
            circuit = blank.copy_empty_like()
            for item in (*(item for step in steps for item in play(step)), *play(tone), measure):
                circuit._append(item)  # type: ignore[call-overload]
            circuit.metadata = dict(metadata)
            circuits.append(circuit)
        return circuits

    def _finalize(self) -> None:
        if self.run_options.meas_level != MeasLevel.KERNELED:
            raise QuditError(
                f"{self.experiment_type} needs IQ data, not counts. Use QuditBatch or "
                "QuditParallel, or run a stock composite as composite.run(backend_run=True, "
                f'meas_level=1, meas_return="single", shots={DEFAULT_SHOTS}).'
            )
        if self.backend is not None:
            require_backend(self.backend, self.physical_qubits, self._calibrations)

    def _transpiled_circuits(self) -> list[QuantumCircuit]:
        # The circuits are in the backend's own instructions already, and need only their qubits.
        blank = QuantumCircuit(max(self.physical_qubits) + 1)
        placed = []
        for circuit in self.checked_circuits():
            wide = blank.copy_empty_like(name=circuit.name)
            wide.add_bits(circuit.clbits)
            for register in circuit.cregs:
                wide.add_register(register)
            wide.compose(circuit, self.physical_qubits, inplace=True, copy=False)
            wide.metadata = circuit.metadata
            placed.append(wide)
        return placed

    def _metadata(self) -> dict[str, Any]:
        options = self.run_options
        return super()._metadata() | {
            "gate": None,
            "dt": self._calibrations.dt,
            "time": datetime.now(UTC).isoformat(),
            # Stock analyses choose their data processor by these two.
            "meas_level": int(options.meas_level),
            "meas_return": MeasReturnType(options.meas_return).value,
        }


list_options(QuditExperiment, "_default_experiment_options", "Experiment Options:")


def require_backend(backend: Backend, qubits: Sequence[int], table: QuditCalibrations) -> None:
    """Raise :class:`.QuditError` unless ``backend`` plays the table's pulses on these qubits."""
    require_instructions(backend, qubits, [DRIVE, TONE, "measure"])
    dt = backend.target.dt if isinstance(backend, BackendV2) else None
    if dt is not None and not math.isclose(dt, table.dt, rel_tol=1e-3):
        raise QuditError(
            f"The table counts samples of {table.dt:.4g} s, but the backend's dt is {dt:.4g} s. "
            "Use a table made with QuditCalibrations(dt=backend.dt)."
        )


def require_instructions(backend: Backend, qubits: Sequence[int], names: Sequence[str]) -> None:
    """Raise :class:`.QuditError` unless the backend's ``Target`` lists ``names`` on ``qubits``."""
    if not isinstance(backend, BackendV2):
        raise QuditError(f"The backend must be a BackendV2; got {type(backend).__name__}.")
    for qubit in qubits:
        if not 0 <= qubit < backend.num_qubits:
            raise QuditError(
                f"{backend.name} has no qubit {qubit}; choose from 0 to {backend.num_qubits - 1}."
            )
        if missing := [n for n in names if not backend.target.instruction_supported(n, (qubit,))]:
            raise QuditError(
                f"{backend.name} has no {' or '.join(missing)} instruction on qubit {qubit}. "
                "Connect your hardware through a PulseBackend, or simulate it with "
                "TransmonSimulator.from_backend(backend)."
            )
