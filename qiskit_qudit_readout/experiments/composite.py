"""Batch and parallel experiments that ask for IQ data without being told to."""

import warnings
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.providers import Backend
from qiskit_experiments.framework import (
    BaseExperiment,
    BatchExperiment,
    CompositeAnalysis,
    ParallelExperiment,
)
from qiskit_experiments.framework.composite.composite_experiment import CompositeExperiment

from ..analysis.composite import SharedMemoryAnalysis
from ..exceptions import QuditError
from .base import IQExperiment, QuditExperiment


class _IQComposite(IQExperiment, CompositeExperiment):
    def __init__(
        self,
        experiments: Sequence[BaseExperiment],
        backend: Backend | None = None,
        flatten_results: bool = True,
        analysis: CompositeAnalysis | None = None,
        experiment_type: str | None = None,
    ) -> None:
        if not experiments:
            raise QuditError(f"{type(self).__name__} needs at least one experiment.")
        if analysis is None:
            analyses = [child.analysis for child in experiments if child.analysis is not None]
            analysis = SharedMemoryAnalysis(analyses, flatten_results=flatten_results)
        super().__init__(  # type: ignore[call-arg]
            list(experiments),
            backend=backend or next(filter(None, (child.backend for child in experiments)), None),
            flatten_results=flatten_results,
            analysis=analysis,
            experiment_type=experiment_type,
        )
        # The children share a job, so it takes as many shots as any of them asks for.
        shots = max(child.run_options.get("shots") or 0 for child in experiments)
        self._run_options.update_options(**_agreed_options(experiments))
        self._run_options.shots = shots or self._run_options.shots

    def _finalize(self) -> None:
        # run() works on a copy, so the caller's own experiments keep their options.
        self.set_run_options(**self.run_options)
        super()._finalize()  # type: ignore[no-untyped-call]


def _agreed_options(experiments: Sequence[BaseExperiment]) -> dict[str, Any]:
    """The run options that the children have set, with a warning of any on which they differ."""
    defaults = dict(IQExperiment._default_run_options().items())
    own = [
        dict(child.run_options.items()) for child in experiments if isinstance(child, IQExperiment)
    ]
    agreed = {}
    for name in sorted({name for options in own for name in options} - {"shots"}):
        values = [options[name] for options in own if name in options]
        if all(value == values[0] for value in values):
            agreed[name] = values[0]
        else:
            warnings.warn(
                f"The experiments share a job but differ in the run option {name}, so it is left "
                f"at {defaults.get(name, 'the default of the backend')}. Set it on the composite.",
                stacklevel=3,
            )
    return agreed


class QuditBatch(_IQComposite, BatchExperiment):
    """A ``BatchExperiment`` whose ``run()`` needs no arguments.

    All the circuits are made before the job is sent, so an experiment does not see what an earlier
    one in the same batch will find.

    Args:
        experiments: The experiments. Run options on which they agree are taken over.
        backend: The backend; by default, that of the experiments.
        flatten_results: Whether their results go into one table, and not into child data.
        analysis: A ``CompositeAnalysis`` to use in place of the experiments' own analyses.
        experiment_type: A name for the whole.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.QuditCalibrations.from_backend(backend)
        >>> both = [qr.QuditSpectroscopy([0], cals), qr.TwoPhotonSpectroscopy([0], cals)]
        >>> data = qr.QuditBatch(both, backend).run(shots=200).block_for_results()
        >>> sorted(data.analysis_results("frequency", dataframe=True)["gate"])
        ['x01', 'x02']
    """


class QuditParallel(_IQComposite, ParallelExperiment):
    """A ``ParallelExperiment`` whose ``run()`` needs no arguments, and that scales to a chip.

    Args:
        experiments: The experiments. Run options on which they agree are taken over.
        backend: The backend; by default, that of the experiments.
        flatten_results: Whether their results go into one table, and not into child data.
        analysis: A ``CompositeAnalysis`` to use in place of the experiments' own analyses.
        experiment_type: A name for the whole.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit, qudit], seed=1)
        >>> cals = qr.QuditCalibrations.from_backend(backend)
        >>> each = [qr.QuditRabi([qubit], cals) for qubit in (0, 1)]
        >>> data = qr.QuditParallel(each, backend).run(shots=200).block_for_results()
        >>> list(data.analysis_results("pi_amplitude", dataframe=True)["quality"])
        ['good', 'good']
    """

    def _transpiled_circuits(self) -> list[QuantumCircuit]:
        children = [child for child in self._experiments if isinstance(child, QuditExperiment)]
        if len(children) < len(self._experiments):
            return super()._transpiled_circuits()  # type: ignore[no-untyped-call, no-any-return]
        # The stock class widens each child's circuits to the whole chip first, which is quadratic,
        # and gives each child a register, of which BackendSamplerV2 returns every column each.
        circuits = side_by_side([(c.physical_qubits, c.checked_circuits()) for c in children])
        for circuit in circuits:
            circuit.metadata["experiment_type"] = self.experiment_type
        return circuits


def side_by_side(
    columns: Sequence[tuple[Sequence[int], Sequence[QuantumCircuit]]],
) -> list[QuantumCircuit]:
    """Join the n-th circuits of several lists, each on its own physical qubits.

    The metadata says which part measures into which bits, as a ``ParallelExperiment``'s does.
    """
    blank = QuantumCircuit(1 + max(max(qubits) for qubits, _ in columns))
    wires, joined = list(blank.qubits), []
    for row in range(max(len(circuits) for _, circuits in columns)):
        indices = [index for index, (_, circuits) in enumerate(columns) if row < len(circuits)]
        parts = [columns[index][1][row] for index in indices]
        qubits = [list(columns[index][0]) for index in indices]
        ends = list(accumulate(part.num_clbits for part in parts))
        clbits = [list(range(start, end)) for start, end in pairwise([0, *ends])]
        joint = blank.copy_empty_like(name=parts[0].name)
        joint.add_register(register := ClassicalRegister(ends[-1], "c"))
        for part, own_qubits, own_clbits in zip(parts, qubits, clbits, strict=True):
            _place(part, joint, [wires[q] for q in own_qubits], [register[c] for c in own_clbits])
        joint.metadata = {
            "composite_index": indices,
            "composite_metadata": [part.metadata for part in parts],
            "composite_qubits": qubits,
            "composite_clbits": clbits,
        }
        joined.append(joint)
    return joined


def _place(
    part: QuantumCircuit, joint: QuantumCircuit, qubits: list[Any], clbits: list[Any]
) -> None:
    if len(qubits) != 1 or len(clbits) != 1:
        joint.compose(part, qubits, clbits, inplace=True, copy=False)
        return
    # With nothing to map, this takes a third of the time of compose.
    for item in part.data:
        placed = item.replace(qubits=qubits, clbits=clbits if item.clbits else ())
        joint._append(placed)  # type: ignore[call-overload]
