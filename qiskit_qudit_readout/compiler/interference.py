"""Whether the populations that a circuit leaves depend on phases that we do not know."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import FloatArray
from .operations import Operation, Rotation, levels_used, matrix_of
from .phase_table import PhaseTable

# Unknown phases matter if they can move a population by this much, which is about the error of
# the pulses themselves.
_VISIBLE = 1e-3
# Random phases hide an interference with a chance of a few percent each time.
_TRIALS = 4


class Played(NamedTuple):
    """An operation, the samples at which it began and ended, and whether its phases are known."""

    operation: Operation
    start: int
    end: int
    tracked: bool


def only_exchanges(operations: Sequence[Operation]) -> bool:
    """Whether every rotation is by pi, so that no superposition is ever made."""
    return all(math.isclose(abs(o.angle), math.pi) for o in operations if isinstance(o, Rotation))


def interferes(history: Sequence[Played]) -> bool:
    """Whether the final populations depend on any phase."""
    return _changes(history, lambda _: slice(None))


def needs_unknown_phases(history: Sequence[Played]) -> bool:
    """Whether the phases that the untracked pulses leave can change the final populations."""
    if all(played.tracked for played in history):
        return False
    return _changes(history, lambda played: slice(0 if played.tracked else None))


def outlasted_levels(history: Sequence[Played], phases: PhaseTable) -> dict[int, float]:
    """The levels whose phase the circuit needs for longer than it holds, and for how many seconds.

    A level's phase is needed from the first rotation that touches the level to the last, if the
    final populations depend on it.
    """
    outlasted = {}
    for level, hold in phases.holds.items():
        uses = [
            played
            for played in history
            if isinstance(played.operation, Rotation) and level in played.operation[:2]
        ]
        needed = (uses[-1].end - uses[0].start) * phases.dt if uses else 0.0
        if needed > hold and _changes(history, lambda _, j=level: slice(j, j + 1)):  # type: ignore[misc]
            outlasted[level] = needed
    return outlasted


def _changes(history: Sequence[Played], scrambled: Callable[[Played], slice]) -> bool:
    """Whether random phases on some levels, before and after each operation, move a population."""
    levels = levels_used(played.operation for played in history)
    rng = np.random.default_rng(0)
    # The first row is the ideal state.
    states = np.zeros((1 + _TRIALS, levels), dtype=complex)
    states[:, 0] = 1
    for played in history:
        turns: FloatArray = np.zeros((2, *states.shape))
        turns[:, 1:, scrambled(played)] = rng.random(turns[:, 1:, scrambled(played)].shape)
        before, after = np.exp(2j * np.pi * turns)
        states = (states * before) @ matrix_of([played.operation], levels).T * after
    populations = np.abs(states) ** 2
    return bool(np.abs(populations - populations[0]).max() > _VISIBLE)
