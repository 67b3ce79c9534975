"""Named qudit gates, such as ``x12``, which the table turns into pulses."""

import re
from collections.abc import Sequence

from qiskit.circuit import Gate

from ..exceptions import QuditError

Transition = tuple[int, int]

_NAME = re.compile(r"x(\d)(\d)|x(\d+)_(\d+)")


def qudit_x(lower: int, upper: int, angle: float | None = None) -> Gate:
    """The gate that exchanges two levels or, with an ``angle``, rotates between them.

    Any one-qubit ``Gate`` of the same name will do as well: ``Gate("x12", 1, [])``.
    """
    return Gate(gate_name((lower, upper)), 1, [] if angle is None else [angle])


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


def transitions(levels: int) -> list[Transition]:
    """Every one- and two-photon transition among the lowest ``levels``, from the bottom up."""
    return [(i, j) for j in range(1, levels) for i in (j - 1, j - 2) if i >= 0]
