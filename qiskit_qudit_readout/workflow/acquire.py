"""Send several experiments to a backend as one job, and sort out the IQ data that comes back."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit_experiments.framework import MeasLevel, MeasReturnType

from .._arrays import FloatArray
from .._files import replacing
from ..experiments.composite import side_by_side


class JobError(RuntimeError):
    """The next job cannot be had: the backend did not deliver it, or the budget is spent."""


def acquire(
    backend: BackendV2,
    circuits: Mapping[int, Sequence[QuantumCircuit]],
    shots: int,
    pending: Path | None = None,
) -> dict[int, list[FloatArray]]:
    """Run each qubit's circuits, all qubits at once, and return the memory of each.

    If the backend's ``max_circuits`` makes several jobs of them, the finished ones are kept in the
    folder ``pending``, and are not run again.
    """
    joint = side_by_side([((qubit,), own) for qubit, own in circuits.items()])
    size = backend.max_circuits or len(joint)
    memories: list[FloatArray] = []
    for start in range(0, len(joint), size):
        part = joint[start : start + size]
        if pending is None or size >= len(joint):
            memories += _run(backend, part, shots)
        else:
            memories += _run_once(
                backend, part, shots, pending / f"{start}-{shots}-{_digest(part)}.npz"
            )
    own: dict[int, list[FloatArray]] = {qubit: [] for qubit in circuits}
    for circuit, memory in zip(joint, memories, strict=True):
        labels = circuit.metadata
        for (qubit,), slots in zip(
            labels["composite_qubits"], labels["composite_clbits"], strict=True
        ):
            own[qubit].append(memory[:, slots[0] : slots[-1] + 1])
    return own


def _run(backend: BackendV2, circuits: list[QuantumCircuit], shots: int) -> list[FloatArray]:
    try:
        options = {"meas_level": MeasLevel.KERNELED, "meas_return": MeasReturnType.SINGLE}
        result = backend.run(circuits, shots=shots, **options).result()
        if not result.success:
            raise JobError(result.status or "The backend gave no reason.")
        memories = [np.asarray(result.data(index)["memory"]) for index in range(len(circuits))]
    # A lab's control software may raise anything, and the run so far must be kept all the same.
    except Exception as error:
        raise JobError(f"{type(error).__name__}: {error}") from error
    for circuit, memory in zip(circuits, memories, strict=True):
        if memory.shape[1:] != (circuit.num_clbits, 2) or memory.dtype.kind not in "fiu":
            raise JobError(
                f"The backend returned memory of shape {memory.shape}, not single-shot IQ of "
                f"shape {(shots, circuit.num_clbits, 2)}. Try check_backend on it."
            )
    return memories


def _run_once(
    backend: BackendV2, circuits: list[QuantumCircuit], shots: int, path: Path
) -> list[FloatArray]:
    if path.exists():
        with np.load(path, allow_pickle=False) as saved:
            return [saved[f"arr_{index}"] for index in range(len(circuits))]
    memories = _run(backend, circuits, shots)
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as draft:
        np.savez(draft, *memories)
    return memories


def _digest(circuits: Sequence[QuantumCircuit]) -> str:
    """Changes with any pulse, so that data is never taken for that of other circuits."""
    digest = hashlib.sha256()
    for circuit in circuits:
        for item in circuit.data:
            qubit = circuit.find_bit(item.qubits[0]).index
            digest.update(repr((item.name, qubit, [float(p) for p in item.params])).encode())
    return digest.hexdigest()[:16]
