"""Any unitary as rotations between neighbouring levels, followed by a phase on each level.

A unitary on ``d`` levels has ``d (d - 1)`` parameters beside those phases, and a pi/2 pulse has
one, its axis. The ``d (d - 1) / 2`` rotations here take two pulses each, so no other way of playing
a general unitary with pi/2 pulses needs fewer.
"""

import numpy as np

from .._arrays import ComplexArray, FloatArray

#: An element or an angle below this is rounding, and gets no pulse. Its square is a gate error.
NEGLIGIBLE = 1e-6


def givens_order(levels: int) -> list[tuple[int, int]]:
    """The row that each rotation clears and its lower level, in order of time.

    The highest transition, which is the least coherent, is used once, and the lowest most often.
    """
    return [(row, lower) for row in range(levels - 1, 0, -1) for lower in range(row)]


def givens(unitaries: ComplexArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Decompose a stack of unitaries.

    Args:
        unitaries: Of shape ``(unitary, level, level)``.

    Returns:
        The angle (0 to pi) and the axis of each rotation of :func:`givens_order`, both of shape
        ``(unitary, rotation)``, and the final phases, of shape ``(unitary, level)``.

    Examples:
        >>> angles, axes, phases = givens(np.array([[[0, -1j], [-1j, 0]]]))
        >>> angles.round(4), phases.round(4) + 0
        (array([[3.1416]]), array([[0., 0.]]))
    """
    # By column, so that each rotation works on two contiguous blocks.
    columns = np.array(unitaries.transpose(2, 1, 0), dtype=complex, order="C")
    angles, axes = [], []
    for row, lower in givens_order(len(columns)):
        first, second = columns[lower], columns[lower + 1]
        cleared, kept = np.abs(first[row]), np.abs(second[row])
        angle = np.where(cleared > NEGLIGIBLE, 2 * np.arctan2(cleared, kept), 0.0)
        axis = np.angle(1j * first[row] * np.where(kept > NEGLIGIBLE, second[row].conj(), 1))
        stay, move = np.cos(angle / 2), 1j * np.sin(angle / 2) * np.exp(1j * axis)
        columns[lower : lower + 2] = (
            stay * first + move * second,
            stay * second - move.conj() * first,
        )
        angles.append(angle)
        axes.append(axis)
    return np.array(angles).T, np.array(axes).T, np.angle(np.einsum("iin->ni", columns))
