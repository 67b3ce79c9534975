"""Named qudit gates, such as ``x12``, which the compiler turns into pulses."""

import math
import re
from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import Gate, ParameterExpression

from .._arrays import ComplexArray
from ..exceptions import QuditError
from .pulses import Value

Transition = tuple[int, int]

Z = "qudit_z"
UNITARY = "qudit_unitary"

# This lets through a product of matrices in single precision, which is Cirq's default.
_UNITARY_TOLERANCE = 1e-5
_NAME = re.compile(r"x(\d)(\d)|x(\d+)_(\d+)")


def qudit_x(lower: int, upper: int, angle: Value | None = None, phase: Value = 0.0) -> Gate:
    """A rotation between two levels: ``exp(-i angle/2 (e^{i phase} |upper><lower| + h.c.))``.

    Any one-qubit ``Gate`` of the same name will do as well, such as ``Gate("x12", 1, [])``.

    Args:
        lower: The lower level.
        upper: The upper level, one or two above it.
        angle: The angle in radians. By default it is pi, which exchanges the two levels.
        phase: The direction of the axis in radians: 0 for X and pi/2 for Y.

    Returns:
        A gate for :class:`.ApplyQuditCalibrations` to turn into pulses.

    Examples:
        >>> gate = qudit_x(1, 3, angle=0.5, phase=0.25)
        >>> gate.name, gate.params
        ('x13', [0.5, 0.25])
    """
    name = gate_name((lower, upper))
    if isinstance(phase, ParameterExpression) or phase != 0:
        return Gate(name, 1, [math.pi if angle is None else angle, phase])
    return Gate(name, 1, [] if angle is None else [angle])


def qudit_z(level: int, angle: Value) -> Gate:
    """The gate that multiplies one level by ``e^{i angle}``. It takes no pulse and no time.

    Args:
        level: The level.
        angle: The angle in radians.

    Returns:
        A gate for :class:`.ApplyQuditCalibrations`, which shifts the phases of later pulses.

    Examples:
        >>> qudit_z(2, 0.5).params
        [2, 0.5]
    """
    if not isinstance(level, Integral) or level < 0:
        raise QuditError(f"The level of {Z} is a whole number from 0 up; got {level!r}.")
    return Gate(Z, 1, [int(level), angle])


def qudit_unitary(matrix: ArrayLike) -> Gate:
    """Any unitary on the lowest levels. The levels above them are left as they are.

    Args:
        matrix: The unitary, of shape ``(levels, levels)``.

    Returns:
        A gate for :class:`.ApplyQuditCalibrations`, which plays it with at most
        ``levels * (levels - 1)`` pulses. Its parameters are the real and imaginary part of each
        element, so that QPY can store it.

    Examples:
        >>> fourier = np.fft.ifft(np.eye(3), norm="ortho")
        >>> qudit_unitary(fourier).name
        'qudit_unitary'
    """
    return Gate(UNITARY, 1, as_unitary(matrix).ravel().view(float).tolist())


def as_unitary(matrix: ArrayLike) -> ComplexArray:
    """Check that ``matrix`` is a unitary on two levels or more."""
    try:
        array = np.array(matrix, dtype=complex, order="C")
    except (TypeError, ValueError) as error:
        raise QuditError(f"A unitary is a square matrix of numbers; got {matrix!r:.60}.") from error
    if array.ndim != 2 or not 2 <= len(array) == array.shape[1]:
        raise QuditError(
            f"A unitary has the shape (levels, levels), with 2 levels or more; got {array.shape}."
        )
    if not np.isfinite(array).all():
        raise QuditError("The matrix has elements that are not finite. Give a unitary.")
    defect = float(np.abs(array @ array.conj().T - np.eye(len(array))).max())
    if defect > _UNITARY_TOLERANCE:
        raise QuditError(
            f"The matrix is not unitary: times its adjoint, it is {defect:.2g} from the identity. "
            "Normalise it, or give its elements with more digits."
        )
    return array


def as_transition(levels: Sequence[int]) -> Transition:
    """Check that one pulse can join these two levels."""
    if len(levels) != 2 or levels[0] < 0 or levels[1] - levels[0] not in (1, 2):
        raise QuditError(
            "A transition is (lower, upper), one or two levels apart, such as (1, 2) or (0, 2); "
            f"got {tuple(levels)}."
        )
    return int(levels[0]), int(levels[1])


def gate_name(transition: Sequence[int]) -> str:
    """``x12`` for (1, 2); from level 10 on, ``x9_10``."""
    lower, upper = as_transition(transition)
    return f"x{lower}{upper}" if upper < 10 else f"x{lower}_{upper}"


def transition_of(name: str) -> Transition | None:
    """The levels that a gate's name stands for, or ``None`` if it is no qudit gate."""
    match = _NAME.fullmatch(name)
    if match is None:
        return None
    lower, upper = (int(level) for level in match.groups() if level is not None)
    return (lower, upper) if upper - lower in (1, 2) else None


def levels_of(gate: str) -> Transition:
    """The levels that a qudit gate joins."""
    transition = transition_of(gate)
    if transition is None:
        raise QuditError(f"{gate!r} is no qudit gate. Their names are x01, x12, x02 and so on.")
    return transition


def gate_names(levels: int) -> list[str]:
    """The names of the gates between the lowest ``levels`` levels, from the bottom up."""
    return list(map(gate_name, transitions(levels)))


def transitions(levels: int) -> list[Transition]:
    """Every one- and two-photon transition among the lowest ``levels``, from the bottom up."""
    return [(i, j) for j in range(1, levels) for i in (j - 1, j - 2) if i >= 0]
