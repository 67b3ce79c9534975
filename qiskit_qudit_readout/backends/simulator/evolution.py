"""One qudit through all the circuits of a job, doing once whatever they have in common.

Density matrices are kept in the interaction picture, where idling only relaxes them. There a pulse
is its propagator between two diagonal matrices, which hold its phase and its place in time.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import ComplexArray, FloatArray
from ..schedule import Track
from .ladder import Ladder, relax
from .propagators import Blocks, Shape, pulse_blocks

# Bounds on what is evolved together, and so on the memory for states and propagators.
_BATCH_TRACKS = 1024
_BATCH_SAMPLES = 2**16


class _Step(NamedTuple):
    """A pulse played on an earlier state, after idling since sample ``since``."""

    parent: int
    since: int
    start: int
    shape: Shape
    frequency: float
    amplitude: float
    phase: float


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
    blocks, rows = _propagators(ladder, dt, (step for layer in layers for step in layer))
    ground = np.eye(ladder.levels)[0]
    states = np.array([np.diag(ladder.equilibrium), np.diag(ground)], dtype=complex)
    populations = [np.einsum("nii->ni", states.real)]
    for layer in layers:
        parents, states = states, np.empty((len(layer), *states.shape[1:]), dtype=complex)
        groups: dict[Shape, list[int]] = defaultdict(list)
        for index, step in enumerate(layer):
            groups[step.shape].append(index)
        for shape, indices in groups.items():
            steps = [layer[index] for index in indices]
            chosen = [rows[shape][step.frequency, step.amplitude] for step in steps]
            before = parents[[step.parent for step in steps]]
            states[indices] = _play(ladder, dt, before, steps, blocks[shape], chosen)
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


def _propagators(
    ladder: Ladder, dt: float, steps: Iterable[_Step]
) -> tuple[dict[Shape, Blocks], dict[Shape, dict[tuple[float, float], int]]]:
    """For each shape, the blocks of its distinct pulses and the row of each among them."""
    rows: dict[Shape, dict[tuple[float, float], int]] = defaultdict(dict)
    for step in steps:
        known = rows[step.shape]
        known.setdefault((step.frequency, step.amplitude), len(known))
    blocks = {
        shape: pulse_blocks(ladder, dt, shape, *np.array(list(known)).T)
        for shape, known in rows.items()
    }
    return blocks, rows


def _play(
    ladder: Ladder,
    dt: float,
    states: ComplexArray,
    steps: Sequence[_Step],
    blocks: Blocks,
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

    states = states * to_pulse_frame(start)
    if ladder.closed:
        states = _conjugate(blocks.unitaries[rows, 0], states)
    else:
        # Each block has half of its decay before it and half after.
        states = relax(states, *ladder.relaxation(dt * (start - since) + blocks.times[0] / 2))
        between = (blocks.times + np.append(blocks.times[1:], 0.0)) / 2
        for index, decay in enumerate(zip(*ladder.relaxation(between), strict=True)):
            states = relax(_conjugate(blocks.unitaries[rows, index], states), *decay)
    return states * to_pulse_frame(start + steps[0].shape.duration).conj()


def _conjugate(unitaries: ComplexArray, states: ComplexArray) -> ComplexArray:
    return unitaries @ states @ unitaries.conj().swapaxes(-1, -2)
