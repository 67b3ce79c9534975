"""Measure the populations that a user's own circuit leaves."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import Backend, BackendV2
from qiskit_experiments.framework import MeasReturnType, Options

from .._arrays import FloatArray, IntArray
from ..analysis.calibrated_readout import CalibratedReadout
from ..analysis.populations import NO_REFERENCE, PopulationAnalysis, qudit_by_qudit
from ..calibrations.routes import calibrated_routes
from ..calibrations.table import QuditCalibrations
from ..circuit.pulses import TONE
from ..compiler.transpiler import ApplyQuditCalibrations
from ..exceptions import QuditError
from ..inference.planning import ReadoutPlan
from ..inference.planning.design import equal_bunches, whole_shots
from ..inference.posterior import Posterior
from ..io.sweep import Sweep
from .base import QuditExperiment

_MOST_JOINT_LEVELS = 125


class QuditPopulations(QuditExperiment):
    """Run a circuit and infer the population of each level, with error bars.

    .. code-block:: text

        q: ── circuit ──────── readout_tone(frequency) ── measure
        q: ── prepare level ── readout_tone(frequency) ── measure     (a reference for each level)

    The references follow the circuit in the same job. They correct the clouds for any rotation,
    gain and offset since the calibration, and their own noise is part of the error bars. The
    result is the state just before the readout, with its heat; see :class:`.PopulationAnalysis`.

    A job has one number of shots for all its circuits, so a plan is run as equal bunches, of which
    each frequency gets its share. The run option ``shots`` is then the size of a bunch.

    Args:
        physical_qubits: The qudit or, for joint populations, two or three.
        calibrations: The table, which holds the gates and the readout's clouds.
        circuit: Named gates such as ``x12``, pulses and delays. Final measurements are ignored.
        backend: The backend.
        plan: The frequencies and shots to read with, or one plan per qudit. By default, the table's
            readout. A plan holds for the tone amplitude and duration that it was measured with.
        references: Whether the job carries references. By default it does if the clouds were
            measured, and the table has the gates. Without them, the shots are only tested against
            the clouds.
        group: The group of the table to read.

    Experiment Options:
        references (bool): As the argument.
        avoid_gates (list[str]): Gates that must not be used to prepare a reference.
        pulses (dict[str, dict[str, float]]): It has no effect; the pulses are the table's.
        probe_frequency (float): It has no effect; the tone is that of the clouds or of the plan.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> resonator = qr.Resonator(7e9, 5e6, 100e6)
        >>> backend = qr.TransmonSimulator([qr.SimulatedQudit(transmon, resonator)], 5e-10, seed=1)
        >>> cals = qr.QuditCalibrations.from_backend(backend)
        >>> _ = qr.ReadoutFrequencySweep([0], cals, 2, backend).run().block_for_results()
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.append(qr.qudit_x(0, 1, np.pi / 2), [0])
        >>> QuditPopulations([0], cals, circuit, backend).posterior().mode.round(1)
        array([0.5, 0.5])
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        circuit: QuantumCircuit,
        backend: Backend | None = None,
        *,
        plan: ReadoutPlan | Sequence[ReadoutPlan] | None = None,
        references: bool | None = None,
        group: str = "default",
    ) -> None:
        analysis = PopulationAnalysis()
        super().__init__(
            physical_qubits, calibrations, analysis, backend, auto_update=False, group=group
        )
        self._set_given_options(references=references)
        self._circuit = _unmeasured(circuit, self.num_qubits)
        self._plans = () if plan is None else _checked_plans(plan, self.num_qubits)
        if self._plans:
            bunches = equal_bunches(self._shares().ravel(), self._planned_shots)
            self._run_options.shots = -(-self._planned_shots // bunches)
        if [own.strategy for own in self._plans] == ["optimal"]:
            analysis.set_options(method="shots")

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options, which the class's own description explains."""
        options = super()._default_experiment_options()
        options.references = None
        return options

    def posterior(self, **run_options: Any) -> Posterior:
        """Run the experiment, wait for it, and return the posterior.

        If the shots do not fit the calibration, a warning says so.

        Args:
            **run_options: Those of ``run``, such as ``shots``.

        Returns:
            The posterior. For several qudits, the last one's level runs fastest.
        """
        return posterior_from(self.acquire(**run_options), self.analysis)

    def acquire(self, **run_options: Any) -> Sweep:
        """Run the experiment without its analysis, and wait for the shots.

        Args:
            **run_options: Those of ``run``, such as ``shots``.

        Returns:
            A point for each circuit and qudit, which ``analysis.analyze`` takes.
        """
        data = self.run(analysis=None, **run_options).block_for_results()
        if not data.data():
            raise QuditError(f"The job returned no data. {data.errors()}".strip())
        return qudit_by_qudit(list(data.data()), data.metadata)

    def circuits(self) -> list[QuantumCircuit]:
        """One circuit per bunch, and then the references.

        The frequencies take turns, so that a drift affects all alike.

        Returns:
            The circuits, of pulses and measurements.
        """
        apply = ApplyQuditCalibrations(self._calibrations, self.physical_qubits, group=self._group)
        body = apply(self._circuit)
        readouts, repeats = self._readouts(), self._repeats()
        turns = sorted(
            ((turn + 0.5) / count, setting)
            for setting, count in np.ndenumerate(repeats)
            for turn in range(count)
        )
        own = [NO_REFERENCE] * self.num_qubits
        circuits = [self._measured(body, readouts, setting, own) for _, setting in turns]
        return circuits + self._references(readouts)

    def _references(self, readouts: Sequence[CalibratedReadout]) -> list[QuantumCircuit]:
        """Every level at every frequency. Several qudits are prepared side by side."""
        wanted = self.experiment_options.references
        if not (all(r.shots is not None for r in readouts) if wanted is None else wanted):
            return []
        frequencies = max(len(readout.frequencies) for readout in readouts)
        # A plan's bunches are small, so each level gets half the shots of a usual frequency.
        bunches = -(-int(self._repeats().sum()) // (2 * frequencies))
        circuits = []
        for step in range(max(readout.levels for readout in readouts)):
            levels = [step % readout.levels for readout in readouts]
            try:
                body = self._preparing(levels)
            except QuditError:
                if wanted:
                    raise
                return []
            for turn in range(frequencies * bunches):
                setting = [turn % len(readout.frequencies) for readout in readouts]
                circuits.append(self._measured(body, readouts, setting, levels))
        return circuits

    def _preparing(self, levels: Sequence[int]) -> QuantumCircuit:
        """The pulses that take each qudit to its level, as they did in the calibration."""
        circuit, avoid = QuantumCircuit(self.num_qubits), self.experiment_options.avoid_gates
        table, group = self._calibrations, self._group
        for slot, (qubit, level) in enumerate(zip(self.physical_qubits, levels, strict=True)):
            routes = calibrated_routes(
                table, qubit, level, group=group, avoid=avoid, needed_by="A reference"
            )
            for gate in routes[0]:
                circuit.append(table.drive(qubit, gate, group=group).instruction(), [slot])
        return circuit

    def _measured(
        self,
        body: QuantumCircuit,
        readouts: Sequence[CalibratedReadout],
        setting: Sequence[int],
        references: list[int],
    ) -> QuantumCircuit:
        frequencies = [float(r.frequencies[i]) for r, i in zip(readouts, setting, strict=True)]
        circuit = QuantumCircuit(self.num_qubits, self.num_qubits, name=self.experiment_type)
        circuit.compose(body, inplace=True)
        if self.num_qubits > 1:
            circuit.barrier()
        for slot, qubit in enumerate(self.physical_qubits):
            tone = self._calibrations.tone(qubit, group=self._group)
            circuit.append(replace(tone, frequency=frequencies[slot]).instruction(), [slot])
            circuit.measure(slot, slot)
        circuit.metadata = {"frequency": frequencies[0], "frequencies": frequencies}
        circuit.metadata |= {"reference": references[0], "references": references}
        return circuit

    @property
    def _planned_shots(self) -> int:
        return max(int(plan.shots.sum()) for plan in self._plans)

    def _shares(self) -> FloatArray:
        """The share of each combination of frequencies, with an axis per qudit."""
        own = [plan.shots[plan.used] / plan.shots.sum() for plan in self._plans]
        return np.asarray(reduce(np.multiply.outer, own))

    def _repeats(self) -> IntArray:
        """How many circuits each combination of frequencies gets."""
        if not self._plans:
            return np.ones((1,) * self.num_qubits, dtype=np.int64)
        shares = self._shares()
        # A composite may impose larger bunches. Every frequency still needs one.
        bunches = max(round(self._planned_shots / self.run_options.shots), shares.size)
        return np.maximum(whole_shots(shares.ravel(), bunches), 1).reshape(shares.shape)

    def _readouts(self) -> list[CalibratedReadout]:
        table, group = self._calibrations, self._group
        readouts = [CalibratedReadout.from_plan(plan) for plan in self._plans] or [
            CalibratedReadout.from_table(table, qubit, group) for qubit in self.physical_qubits
        ]
        if (joint := np.prod([readout.levels for readout in readouts])) > _MOST_JOINT_LEVELS:
            raise QuditError(
                f"These qudits have {joint} joint levels, and {_MOST_JOINT_LEVELS} is the limit. "
                "Measure them in smaller groups, inside a QuditParallel."
            )
        return readouts

    def _finalize(self) -> None:
        super()._finalize()
        if self.run_options.meas_return != MeasReturnType.SINGLE:
            raise QuditError('Populations need single shots. Run with meas_return="single".')

    def checked_circuits(self) -> list[QuantumCircuit]:
        """The circuits, once it is sure that the backend has every instruction in them.

        Returns:
            The same as :meth:`circuits`.
        """
        circuits = super().checked_circuits()
        if isinstance(self.backend, BackendV2):
            known = {*self.backend.target.operation_names, "barrier"}
            if unknown := sorted(circuits[0].count_ops().keys() - known):
                raise QuditError(
                    f"Neither the table nor {self.backend.name} has {', '.join(unknown)}. Write "
                    "the circuit with qudit gates, one-qubit gates, pulses and delays."
                )
        return circuits

    def _metadata(self) -> dict[str, Any]:
        return super()._metadata() | {"readouts": [r.to_metadata() for r in self._readouts()]}


def posterior_from(sweep: Sweep, analysis: Any) -> Posterior:
    """The posterior that a :class:`.PopulationAnalysis` finds, with its doubts as warnings."""
    findings = analysis.analyze(sweep)
    for message in filter(None, (findings.problem, *findings.notes)):
        warnings.warn(message, stacklevel=3)
    posterior: Posterior = findings.results["posterior"]
    return posterior


def _unmeasured(circuit: QuantumCircuit, qudits: int) -> QuantumCircuit:
    """A copy of the circuit without its final measurements and classical bits."""
    if not isinstance(circuit, QuantumCircuit):
        raise QuditError(f"The third argument is a QuantumCircuit; got {type(circuit).__name__}.")
    if circuit.num_qubits != qudits:
        raise QuditError(
            f"The circuit has {circuit.num_qubits} qubits, but {qudits} physical qubits were "
            "named. Give one for each."
        )
    stripped = circuit.copy()
    stripped.remove_final_measurements()
    bare = QuantumCircuit(qudits)
    for item in stripped.data:
        if item.clbits or item.name == TONE:
            raise QuditError(
                f"The circuit has a {item.name} of its own. Leave it out: the experiment adds the "
                "readout, at the frequencies that are calibrated."
            )
        bare.append(item.operation, [stripped.find_bit(qubit).index for qubit in item.qubits])
    return bare


def _checked_plans(
    plan: ReadoutPlan | Sequence[ReadoutPlan], qudits: int
) -> tuple[ReadoutPlan, ...]:
    plans = tuple(plan) if isinstance(plan, list | tuple) else (plan,)
    if len(plans) != qudits or not all(isinstance(own, ReadoutPlan) for own in plans):
        raise QuditError(
            f"plan must be one ReadoutPlan for each of the {qudits} qudits, as plan_from_sweep "
            "makes them."
        )
    return plans
