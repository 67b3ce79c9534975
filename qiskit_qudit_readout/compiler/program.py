"""A user's circuit, gate or matrix as operations, for an experiment to put among its own."""

from collections.abc import Iterator
from typing import Any

from qiskit.circuit import ControlFlowOp, Instruction, QuantumCircuit

from ..circuit.gates import as_unitary, transition_of
from ..exceptions import QuditError
from .operations import Operation, decompose, operations_of


def program_of(source: Any, dt: float) -> list[Operation]:
    """The operations of a circuit on one qubit, of a gate, or of a unitary matrix.

    Barriers and final measurements are left out.
    """
    if isinstance(source, QuantumCircuit):
        circuit = source.copy()
        circuit.remove_final_measurements()
        instructions = [item.operation for item in circuit.data]
    elif isinstance(source, Instruction):
        instructions = [source]
    else:
        return decompose(as_unitary(source)[None])[0]
    if source.num_qubits != 1:
        raise QuditError(f"Give a circuit or gate on one qubit; this has {source.num_qubits}.")
    program: list[Operation] = []
    for part in (part for instruction in instructions for part in unrolled(instruction)):
        operations = [] if part.name == "barrier" else operations_of(part, dt)
        if operations is None:
            raise QuditError(
                f"The phases of the levels cannot be tracked through {part.name}. Write the "
                "circuit with qudit_x, qudit_z, qudit_unitary, one-qubit gates and delays."
            )
        program += operations
    return program


def unrolled(instruction: Instruction) -> Iterator[Instruction]:
    """The instruction or, if it is a one-qubit circuit that was made into a gate, its parts."""
    if isinstance(instruction, ControlFlowOp):
        raise QuditError(f"Pulses cannot be placed inside {instruction.name}. Unroll it.")
    if getattr(instruction, "_condition", None) is not None:  # Qiskit 1's c_if
        raise QuditError(f"Pulses cannot play a conditional {instruction.name}. Remove the c_if.")
    single = (instruction.num_qubits, instruction.num_clbits) == (1, 0)
    plain = hasattr(instruction, "__array__") or transition_of(instruction.name)
    definition = getattr(instruction, "definition", None) if single and not plain else None
    if definition is None:
        yield instruction
    else:
        for item in definition.data:
            yield from unrolled(item.operation)
