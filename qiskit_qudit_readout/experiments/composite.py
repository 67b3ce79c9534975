"""Batch and parallel experiments that ask for IQ data without being told to."""

from collections.abc import Sequence
from itertools import accumulate

from qiskit import QuantumCircuit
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
        self._run_options.shots = shots or self._run_options.shots

    def _finalize(self) -> None:
        # run() works on a copy, so the caller's own experiments keep their options.
        self.set_run_options(**self.run_options)
        super()._finalize()


class QuditBatch(_IQComposite, BatchExperiment):
    """A ``BatchExperiment`` whose ``run()`` needs no arguments.

    The backend is by default that of its experiments. All the circuits are made before the job is
    sent, so an experiment does not see what an earlier one in the same batch will find.
    """


class QuditParallel(_IQComposite, ParallelExperiment):
    """A ``ParallelExperiment`` whose ``run()`` needs no arguments, and that scales to a chip."""

    def _transpiled_circuits(self) -> list[QuantumCircuit]:
        children = [child for child in self._experiments if isinstance(child, QuditExperiment)]
        if len(children) < len(self._experiments):
            return super()._transpiled_circuits()
        # The stock class widens each child's circuits to the whole chip first, which is quadratic,
        # and gives each child a register, of which BackendSamplerV2 returns every column each.
        columns = [child.checked_circuits() for child in children]
        return [
            self._side_by_side([(i, c[row]) for i, c in enumerate(columns) if row < len(c)])
            for row in range(max(map(len, columns)))
        ]

    def _side_by_side(self, parts: list[tuple[int, QuantumCircuit]]) -> QuantumCircuit:
        ends = list(accumulate(part.num_clbits for _, part in parts))
        joint = QuantumCircuit(max(self.physical_qubits) + 1, ends[-1], name=self.experiment_type)
        qubits = [list(self._experiments[index].physical_qubits) for index, _ in parts]
        clbits = [list(range(e - p.num_clbits, e)) for e, (_, p) in zip(ends, parts, strict=True)]
        for (_, part), own_qubits, own_clbits in zip(parts, qubits, clbits, strict=True):
            joint.compose(part, own_qubits, own_clbits, inplace=True, copy=False)
        joint.metadata = {
            "experiment_type": self.experiment_type,
            "composite_index": [index for index, _ in parts],
            "composite_metadata": [part.metadata for _, part in parts],
            "composite_qubits": qubits,
            "composite_clbits": clbits,
        }
        return joint
