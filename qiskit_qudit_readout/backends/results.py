"""IQ values and bits in the layout of Qiskit's ``Result``."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import qiskit
from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.result import Result, models

from .._arrays import BoolArray, ComplexArray
from ..exceptions import QuditError

_QISKIT_1 = qiskit.__version__.startswith("1.")


class Memory(np.ndarray[Any, np.dtype[np.float64]]):
    """An IQ array that is true unless empty, like the list that ``BackendSamplerV2`` expects."""

    def __bool__(self) -> bool:
        return self.size > 0

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **kwargs: Any) -> Any:
        # What is computed from it is a plain array, so that ``(memory > 0).all()`` can be false.
        if "out" in kwargs:
            kwargs["out"] = tuple(map(_plain, kwargs["out"]))
        return getattr(ufunc, method)(*map(_plain, inputs), **kwargs)

    def __json_encode__(self) -> Any:
        return np.asarray(self)

    @classmethod
    def __json_decode__(cls, value: Any) -> Any:
        return value


def _plain(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, Memory) else value


@dataclass(frozen=True)
class Layout:
    """What a result needs of its circuit, taken at once, as the user may go on to change that.

    Attributes:
        slots: The classical bit of each measured qubit.
        header: The circuit's name, registers and metadata.
    """

    slots: Mapping[int, int]
    header: dict[str, Any]

    @classmethod
    def of(cls, circuit: QuantumCircuit, slots: Mapping[int, int]) -> Self:
        """The layout of ``circuit``."""
        header = {
            "name": circuit.name,
            "memory_slots": circuit.num_clbits,
            "n_qubits": circuit.num_qubits,
            "metadata": deepcopy(circuit.metadata),
        }
        if sum(register.size for register in circuit.cregs) == circuit.num_clbits:
            header["creg_sizes"] = [[register.name, register.size] for register in circuit.cregs]
        return cls(slots, header)

    def checked(
        self, answer: Mapping[int, ArrayLike], shots: int, average: bool
    ) -> dict[int, ComplexArray]:
        """What ``play`` gave for this circuit, as one complex vector per measured qubit."""
        name = self.header["name"]
        if not isinstance(answer, Mapping) or not set(self.slots) <= set(answer):
            found = list(answer) if isinstance(answer, Mapping) else type(answer).__name__
            raise QuditError(
                f"play must give, for circuit {name}, a dict with the IQ values of qubits "
                f"{sorted(self.slots)}; got {found}."
            )
        iq = {
            qubit: np.atleast_1d(np.asarray(answer[qubit], dtype=complex)) for qubit in self.slots
        }
        for qubit, values in iq.items():
            if values.shape != (shots,) and not (average and values.shape == (1,)):
                raise QuditError(
                    f"play gave IQ values of shape {values.shape} for qubit {qubit} of circuit "
                    f"{name}. Give {shots} complex shots{' or their mean' if average else ''}."
                )
        return iq

    def kerneled(self, iq: Mapping[int, ComplexArray], shots: int, average: bool) -> Any:
        """The result with memory of shape ``(shot, slot, 2)`` or, averaged, ``(slot, 2)``."""
        width = self.header["memory_slots"]
        memory = np.zeros((width,) if average else (shots, width), dtype=complex)
        for qubit, slot in self.slots.items():
            memory[..., slot] = iq[qubit].mean() if average else iq[qubit]
        data = {"memory": memory.view(float).reshape(*memory.shape, 2).view(Memory)}
        return self._result(data, shots, meas_level=1, meas_return="avg" if average else "single")

    def classified(self, bits: Mapping[int, BoolArray], shots: int, memory: bool) -> Any:
        """The result with counts and, if ``memory``, the outcome of every shot."""
        width = self.header["memory_slots"]
        words = np.zeros(shots, dtype=np.int64 if width < 63 else object)
        for qubit, slot in self.slots.items():
            words += bits[qubit].astype(np.int64).astype(words.dtype) << slot
        outcomes, order, counts = np.unique(words, return_inverse=True, return_counts=True)
        names = [hex(outcome) for outcome in outcomes]
        data: dict[str, Any] = {"counts": dict(zip(names, counts.tolist(), strict=True))}
        if memory:
            data["memory"] = [names[index] for index in order]
        return self._result(data, shots, meas_level=2)

    def _result(self, data: dict[str, Any], shots: int, **kind: Any) -> Any:
        fields = {"shots": shots, "success": True, "data": data, "header": self.header}
        return models.ExperimentResult.from_dict(fields | kind)


def job_result(backend: BackendV2, job_id: str, results: list[Any]) -> Result:
    """The result of a job from those of its circuits."""
    legacy: dict[str, Any] = {"qobj_id": job_id} if _QISKIT_1 else {}
    return Result(
        backend_name=backend.name,
        backend_version=backend.backend_version,
        job_id=job_id,
        success=True,
        results=results,
        **legacy,
    )
