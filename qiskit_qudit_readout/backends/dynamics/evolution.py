"""A job's schedules through one qiskit-dynamics system, solving once what they have in common."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._arrays import ComplexArray, FloatArray
from ..schedule import Schedule, Track
from .systems import Segment, System

# Schedules that are evolved together. It bounds the memory for states.
_BATCH = 256


class _Collapse(NamedTuple):
    """A measurement before the others: each state splits into one for each level of the qubit."""

    qubit: int


_Step: TypeAlias = Segment | _Collapse


def evolve(system: System, schedules: Sequence[Schedule]) -> list[FloatArray]:
    """For each schedule, the joint populations, with an axis for each qubit of ``system``.

    A measured qubit is taken as its readout starts, and any other when the last track ends.
    """
    plans = [_plan({q: t for q, t in s.tracks.items() if q in system.dims}) for s in schedules]
    distinct = list(dict.fromkeys(plans))
    joint = {}
    for first in range(0, len(distinct), _BATCH):
        batch = distinct[first : first + _BATCH]
        for plan, states in zip(batch, _final_states(system, batch), strict=True):
            joint[plan] = _joint_populations(system, plan, states)
    return [joint[plan] for plan in plans]


def _plan(tracks: Mapping[int, Track]) -> tuple[_Step, ...]:
    """Cut the time wherever a pulse starts or stops, so that a segment has one tone per qubit."""
    pulses = [(qubit, timed) for qubit, track in tracks.items() for timed in track.drives]
    cuts = {0, *(track.end for track in tracks.values())}
    for _, (start, drive) in pulses:
        cuts |= {start, start + drive.duration}
    steps: list[_Step] = []
    for start, stop in pairwise(sorted(cuts)):
        steps += [_Collapse(q) for q, t in tracks.items() if t.readout and t.end == start]
        playing = [(q, t) for q, t in pulses if t.start <= start < t.start + t.drive.duration]
        steps.append(Segment(start, stop, tuple(playing)))
    return tuple(steps)


def _final_states(system: System, plans: Sequence[tuple[_Step, ...]]) -> list[ComplexArray]:
    """Take the plans a step at a time. All the states that share a step go into one solution."""
    stacks = [system.initial]
    nodes = [0] * len(plans)
    final = [system.initial] * len(plans)
    for depth in range(max(map(len, plans))):
        users: dict[_Step, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for index, plan in enumerate(plans):
            if depth < len(plan):
                users[plan[depth]][nodes[index]].append(index)
        parents, stacks = stacks, []
        for step, by_parent in users.items():
            children = _take(system, step, [parents[parent] for parent in by_parent])
            for child, indices in zip(children, by_parent.values(), strict=True):
                for index in indices:
                    nodes[index], final[index] = len(stacks), child
                stacks.append(child)
    return final


def _take(system: System, step: _Step, stacks: Sequence[ComplexArray]) -> list[ComplexArray]:
    if isinstance(step, _Collapse):
        return [_collapse(system, step.qubit, stack) for stack in stacks]
    advanced = system.advance(np.concatenate(stacks), step)
    return np.split(advanced, np.cumsum([len(stack) for stack in stacks[:-1]], dtype=int))


def _collapse(system: System, qubit: int, states: ComplexArray) -> ComplexArray:
    size, dressed = len(system.dressed), system.dressed
    levels = np.unravel_index(np.arange(size), list(system.dims.values()), order="F")
    level = levels[list(system.dims).index(qubit)]
    projectors = [(dressed * (level == j)) @ dressed.conj().T for j in range(system.dims[qubit])]
    branches = np.stack([system.transform(projector, states) for projector in projectors], axis=1)
    return branches.reshape(-1, *states.shape[1:])


def _joint_populations(system: System, plan: Sequence[_Step], states: ComplexArray) -> FloatArray:
    early = [step.qubit for step in plan if isinstance(step, _Collapse)]
    axes = [*early, *reversed(list(system.dims))]
    table = system.populations(states).reshape([system.dims[qubit] for qubit in axes])
    # An early qubit has two axes. The first is what was read; the second is summed over.
    kept = [axes.index(qubit) for qubit in system.dims]
    table = np.moveaxis(table, kept, range(len(kept)))
    joint = table.sum(axis=tuple(range(len(kept), len(axes))))
    return np.asarray(joint / joint.sum())
