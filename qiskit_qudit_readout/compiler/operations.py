"""The three things that a qudit can be asked to do, and how each gate is made of them."""

import math
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from qiskit.circuit import Gate, Instruction
from qiskit.circuit.duration import duration_in_dt
from qiskit.utils import apply_prefix

from .._arrays import ComplexArray
from ..circuit.gates import UNITARY, Z, as_unitary, transition_of
from ..exceptions import QuditError
from ..physics.phases import rotation
from .givens import givens, givens_order


class Rotation(NamedTuple):
    """A rotation between two levels, as :func:`.qudit_x` defines it."""

    lower: int
    upper: int
    angle: float
    axis: float = 0.0


class Shift(NamedTuple):
    """A phase on one level, as :func:`.qudit_z` defines it."""

    level: int
    angle: float


class Wait(NamedTuple):
    """A delay."""

    samples: int


Operation: TypeAlias = Rotation | Shift | Wait


def decompose(unitaries: ComplexArray) -> list[list[Operation]]:
    """The operations that make each unitary of a stack of shape ``(unitary, level, level)``."""
    order = givens_order(unitaries.shape[-1])
    programs: list[list[Operation]] = []
    for angles, axes, phases in zip(*(part.tolist() for part in givens(unitaries)), strict=True):
        turns = zip(order, angles, axes, strict=True)
        programs.append(
            [Rotation(lower, lower + 1, angle, axis) for (_, lower), angle, axis in turns if angle]
        )
        programs[-1] += [Shift(level, angle) for level, angle in enumerate(phases) if angle]
    return programs


def matrix_of(operations: Iterable[Operation], levels: int) -> ComplexArray:
    """The unitary that the operations make, of shape ``(levels, levels)``."""
    matrix = np.eye(levels, dtype=complex)
    for operation in operations:
        if isinstance(operation, Rotation):
            matrix = rotation(levels, *operation) @ matrix
        elif isinstance(operation, Shift) and operation.level < levels:
            matrix[operation.level] *= np.exp(1j * operation.angle)
    return matrix


def levels_used(operations: Iterable[Operation]) -> int:
    """One more than the highest level that a rotation reaches."""
    return 1 + max((step.upper for step in operations if isinstance(step, Rotation)), default=0)


def operations_of(instruction: Instruction, dt: float) -> list[Operation] | None:
    """What a one-qubit gate or a delay asks for, or ``None`` if it is neither.

    Qiskit's own gates act on levels 0 and 1 by their matrix, and leave the other levels alone.
    """
    name = instruction.name
    if transition := transition_of(name):
        values = _numbers(instruction)
        if len(values) > 2:
            raise QuditError(f"{name} takes at most an angle and a phase; got {values}.")
        return [Rotation(*transition, *(values or [math.pi]))]
    if name == Z:
        values = _numbers(instruction)
        if len(values) != 2 or values[0] < 0 or values[0] % 1:
            raise QuditError(f"{name} takes a level and an angle; got {values}.")
        return [Shift(int(values[0]), values[1])]
    if name == UNITARY:
        values = _numbers(instruction)
        levels = math.isqrt(len(values) // 2)
        if len(values) != 2 * levels**2:
            raise QuditError(f"The parameters of this {name} are no matrix. Use qudit_unitary.")
        return decompose(as_unitary(np.array(values).view(complex).reshape(levels, levels))[None])[
            0
        ]
    if name == "delay":
        return [Wait(_delay_samples(instruction, dt))]
    if isinstance(instruction, Gate) and hasattr(instruction, "__array__"):
        if instruction.is_parameterized():
            _numbers(instruction)
        return decompose(np.asarray(instruction.to_matrix(), dtype=complex)[None])[0]
    return None


def _delay_samples(delay: Instruction, dt: float) -> int:
    unit = getattr(delay, "unit", "dt")
    if unit == "expr":
        raise QuditError("The length of a delay is an expression. Give it in samples or seconds.")
    (length,) = _numbers(delay)
    if length < 0:
        raise QuditError(f"A delay cannot be negative; got {length:g} {unit}.")
    # Qiskit warns if a time in seconds is not a whole number of samples.
    return round(length) if unit == "dt" else duration_in_dt(float(apply_prefix(length, unit)), dt)


def _numbers(instruction: Instruction) -> list[float]:
    try:
        values = [float(value) for value in instruction.params]
    except (TypeError, ValueError, RuntimeError) as error:
        raise QuditError(
            f"{instruction.name} has a parameter with no value. Call assign_parameters first."
        ) from error
    if not all(map(math.isfinite, values)):
        raise QuditError(f"{instruction.name} takes finite numbers; got {values}.")
    return values
