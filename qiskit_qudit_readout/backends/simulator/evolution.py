"""One qudit through all the circuits of a job, doing once whatever they have in common.

Density matrices are kept in the interaction picture, where idling only relaxes them. There a pulse
is its propagator between two diagonal matrices, which hold its phase and its place in time.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import ComplexArray, FloatArray
from ...physics.sequences import relax
from ..schedule import Track
from .ladder import Ladder
from .propagators import Blocks, Shape, pulse_blocks

# Bounds on what is evolved together, and so on the memory for states and propagators.
_BATCH_TRACKS = 1024
_BATCH_SAMPLES = 2**16
# Playing a pulse at all costs as much as playing it on this many more states.
_CALL_COST = 10


class _Step(NamedTuple):
    """A pulse played on an earlier state, after idling since sample ``since``."""

    parent: int
    since: int
    start: int
    shape: Shape
    frequency: float
    amplitude: float
    phase: float


_Key = tuple[Shape, float, float]


@dataclass(frozen=True, eq=False)
class _Pulses:
    """Pulses of one shape with the decay during them, or one of them as a single matrix."""

    ladder: Ladder
    blocks: Blocks
    matrix: ComplexArray | None = None

    @cached_property
    def _decays(self) -> list[tuple[FloatArray, FloatArray]]:
        """Each block has half of its decay before it and half after."""
        times = np.convolve(self.blocks.times, [0.5, 0.5])
        return list(zip(*self.ladder.relaxation(times), strict=True))

    def apply(self, states: ComplexArray, rows: list[int]) -> ComplexArray:
        """Play one pulse on each state, in the pulse's frame."""
        if self.matrix is not None:
            return (states.reshape(len(states), -1) @ self.matrix).reshape(states.shape)
        if self.ladder.closed:
            return _conjugate(self.blocks.unitaries[rows, 0], states)
        states = relax(states, *self._decays[0])
        for index, decay in enumerate(self._decays[1:]):
            states = relax(_conjugate(self.blocks.unitaries[rows, index], states), *decay)
        return states

    def channel(self, row: int) -> "_Pulses":
        """One of the pulses, as the matrix that takes a flattened state through all its blocks."""
        levels = self.ladder.levels
        elements = np.eye(levels**2, dtype=complex).reshape(-1, levels, levels)
        return replace(self, matrix=self.apply(elements, [row]).reshape(levels**2, -1))


def evolve(ladder: Ladder, dt: float, tracks: Sequence[Track]) -> FloatArray:
    """The populations at the end of each track, of shape ``(track, level)``."""
    return np.concatenate([_evolve_batch(ladder, dt, batch) for batch in _batches(tracks)])


def _batches(tracks: Sequence[Track]) -> Iterator[Sequence[Track]]:
    """Runs of tracks whose distinct pulses have a bounded number of samples."""
    first, samples = 0, 0
    seen: set[tuple[float, ...]] = set()
    for index, track in enumerate(tracks):
        if samples >= _BATCH_SAMPLES or index - first >= _BATCH_TRACKS:
            yield tracks[first:index]
            first, samples, seen = index, 0, set()
        for _, drive in track.drives:
            pulse = (drive.frequency, drive.amplitude, drive.duration, drive.sigma, drive.beta)
            if pulse not in seen:
                seen.add(pulse)
                samples += drive.duration
    yield tracks[first:]


def _evolve_batch(ladder: Ladder, dt: float, tracks: Sequence[Track]) -> FloatArray:
    layers, leaves = _prefix_tree(tracks)
    pulses = _pulses(ladder, dt, layers)
    ground = np.eye(ladder.levels)[0]
    states = np.array([np.diag(ladder.equilibrium), np.diag(ground)], dtype=complex)
    populations = [np.einsum("nii->ni", states.real)]
    for layer in layers:
        parents, states = states, np.empty((len(layer), *states.shape[1:]), dtype=complex)
        groups: dict[_Pulses, dict[int, int]] = defaultdict(dict)
        for index, step in enumerate(layer):
            together, row = pulses[step.shape, step.frequency, step.amplitude]
            groups[together][index] = row
        for together, rows in groups.items():
            steps = [layer[index] for index in rows]
            before = parents[[step.parent for step in steps]]
            states[list(rows)] = _play(ladder, dt, before, steps, together, list(rows.values()))
        populations.append(np.einsum("nii->ni", states.real).copy())

    final = np.array([populations[depth][node] for depth, node, _ in leaves])
    if not ladder.closed:
        _, transfer = ladder.relaxation(dt * np.array([idle for *_, idle in leaves]))
        final = np.einsum("nij,nj->ni", transfer, final)
    final = np.maximum(final, 0.0)
    return np.asarray(final / final.sum(axis=1, keepdims=True))


def _prefix_tree(tracks: Sequence[Track]) -> tuple[list[list[_Step]], list[tuple[int, int, int]]]:
    """The distinct first, second, ... steps; and each track's depth, node and final idle time.

    The two roots are the state at rest and the ground state, which a reset leaves.
    """
    layers: list[dict[_Step, int]] = []
    leaves = []
    for track in tracks:
        node, time = (1, track.resets[-1]) if track.resets else (0, 0)
        drives = [timed for timed in track.drives if timed.start >= time]
        layers.extend({} for _ in range(len(drives) - len(layers)))
        for layer, (start, drive) in zip(layers, drives, strict=False):
            shape = Shape(drive.duration, drive.sigma, drive.beta)
            step = _Step(node, time, start, shape, drive.frequency, drive.amplitude, drive.phase)
            node, time = layer.setdefault(step, len(layer)), start + drive.duration
        leaves.append((len(drives), node, track.end - time))
    return [list(layer) for layer in layers], leaves


def _pulses(
    ladder: Ladder, dt: float, layers: Iterable[list[_Step]]
) -> dict[_Key, tuple[_Pulses, int]]:
    """For each distinct pulse, those that it is played together with, and its row among them."""
    uses: dict[Shape, Counter[tuple[float, float]]] = defaultdict(Counter)
    for layer in layers:
        for key, count in Counter((s.shape, s.frequency, s.amplitude) for s in layer).items():
            uses[key[0]][key[1:]] += count + _CALL_COST
    pulses = {}
    for shape, counts in uses.items():
        blocks = pulse_blocks(ladder, dt, shape, *np.array(list(counts)).T)
        shared = _Pulses(ladder, blocks)
        for row, ((frequency, amplitude), count) in enumerate(counts.items()):
            # A channel costs as much to find as one state per element does to evolve.
            often = not ladder.closed and count > 2 * ladder.levels**2
            pulses[shape, frequency, amplitude] = (shared.channel(row) if often else shared, row)
    return pulses


def _play(
    ladder: Ladder,
    dt: float,
    states: ComplexArray,
    steps: Sequence[_Step],
    pulses: _Pulses,
    rows: list[int],
) -> ComplexArray:
    """Advance each state by its step. The steps have one shape."""
    values = [(step.since, step.start, step.frequency, step.phase) for step in steps]
    since, start, frequency, phase = np.array(values).T
    level = np.arange(ladder.levels)
    detunings = ladder.energies - frequency[:, None] * level

    def to_pulse_frame(sample: FloatArray) -> ComplexArray:
        angles = 2 * np.pi * dt * sample[:, None] * detunings + phase[:, None] * level
        diagonal = np.exp(-1j * angles)
        return np.asarray(diagonal[:, :, None] * diagonal[:, None, :].conj())

    if not ladder.closed and (start > since).any():
        states = relax(states, *ladder.relaxation(dt * (start - since)))
    states = pulses.apply(states * to_pulse_frame(start), rows)
    return states * to_pulse_frame(start + steps[0].shape.duration).conj()


def _conjugate(unitaries: ComplexArray, states: ComplexArray) -> ComplexArray:
    return unitaries @ states @ unitaries.conj().swapaxes(-1, -2)
