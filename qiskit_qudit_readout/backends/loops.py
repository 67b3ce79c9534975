"""Finds the frequency and amplitude sweeps in a job, so that a stack can loop over them itself.

Every shot starts from the ground state, so the schedules of a job may be played in any order. Those
that differ only in frequencies and amplitudes become a :class:`Series`, wherever they are in the
job, and series that can be played in turn at each step share a :class:`Loop`.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from .._arrays import FloatArray, IntArray
from ..circuit.pulses import Drive, Tone
from .schedule import Schedule

# How far, as a share of its size, rounding may have moved a value off an even grid.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class SweptPulse:
    """One pulse of a series: what stays, in ``first``, and its two values at each step."""

    qubit: int
    start: int
    first: Drive | Tone
    frequencies: tuple[float, ...]
    amplitudes: tuple[float, ...]

    @property
    def end(self) -> int:
        """The sample after its last."""
        return self.start + self.first.duration

    def at(self, step: int) -> Self:
        """The pulse of one step alone."""
        frequency, amplitude = self.frequencies[step], self.amplitudes[step]
        first = replace(self.first, frequency=frequency, amplitude=amplitude)
        return replace(self, first=first, frequencies=(frequency,), amplitudes=(amplitude,))


@dataclass(frozen=True)
class Series:
    """Schedules that differ only in frequencies and amplitudes.

    Attributes:
        indices: The place in the job of each step.
        pulses: Qubit by qubit, the drives in order of time and then the tone.
    """

    indices: tuple[int, ...]
    pulses: tuple[SweptPulse, ...]

    @property
    def drives(self) -> list[tuple[SweptPulse, Drive]]:
        """Each drive, with its shape."""
        return [(pulse, pulse.first) for pulse in self.pulses if isinstance(pulse.first, Drive)]

    @property
    def tones(self) -> list[SweptPulse]:
        """The tone of each measured qubit."""
        return [pulse for pulse in self.pulses if isinstance(pulse.first, Tone)]

    @property
    def sweeps_readout(self) -> bool:
        """Whether any tone changes from step to step."""
        return any(varies(tone.frequencies) or varies(tone.amplitudes) for tone in self.tones)

    def steps(self) -> list["Series"]:
        """Each step as a series of its own."""
        return [
            Series((index,), tuple(pulse.at(step) for pulse in self.pulses))
            for step, index in enumerate(self.indices)
        ]


#: Series of one length. Each step of the loop plays that step of every one of them.
Loop: TypeAlias = Sequence[Series]
#: What a stack sets once for a whole loop, such as the frequencies of a channel, by name.
Settings: TypeAlias = Mapping[Hashable, object]


def varies(values: Sequence[float]) -> bool:
    """Whether these are swept, and not one value throughout."""
    return len(set(values)) > 1


def fold_repeats(schedules: Sequence[Schedule], least_saving: int) -> list[IntArray]:
    """Find the schedules that a job repeats so often that more shots of one copy are cheaper.

    Args:
        schedules: The job.
        least_saving: Repeats are played by themselves only if that saves this many schedules.

    Returns:
        Arrays of shape ``(schedule, copy)``, which together hold each place in the job once.
    """
    places: dict[Hashable, list[int]] = defaultdict(list)
    for index, schedule in enumerate(schedules):
        places[tuple(schedule.tracks.items())].append(index)
    by_copies = defaultdict(list)
    for indices in places.values():
        by_copies[len(indices)].append(indices)
    folded = [
        np.array(rows)
        for copies, rows in by_copies.items()
        if copies > 1 and len(rows) * (copies - 1) >= least_saving
    ]
    rest = np.setdiff1d(np.arange(len(schedules)), [i for rows in folded for i in rows.flat])
    return [rest[:, None], *folded] if rest.size else folded


def find_loops(
    schedules: Sequence[Schedule],
    settings: Callable[[Series], Settings],
    *,
    even: bool = False,
    sweepable: Callable[[Series], bool] = lambda series: True,
    fewest: int = 1,
) -> list[Loop]:
    """Loops that play each schedule exactly once. What is in no sweep is in a loop of one step.

    Args:
        schedules: The job.
        settings: What a series needs set. Those that agree where they overlap share a loop.
        even: Whether the stack can only sweep in equal steps.
        sweepable: Whether the stack can play a series as a sweep. If not, its steps are written
            out one after another.
        fewest: A loop that holds fewer schedules than this is written out too, unless it sweeps a
            readout, because it can then share an upload with the rest of the job.
    """
    sweeps, singles = [], []
    for series in _find_series(schedules, even):
        if len(series.indices) > 1 and sweepable(series):
            sweeps.append(series)
        else:
            singles += series.steps()
    loops = []
    for loop in _share(sweeps, settings):
        if len(loop) * len(loop[0].indices) >= fewest or any(s.sweeps_readout for s in loop):
            loops.append(loop)
        else:
            singles += [step for series in loop for step in series.steps()]
    return sorted(loops + _share(singles, settings), key=lambda loop: loop[0].indices[0])


def _share(found: Sequence[Series], settings: Callable[[Series], Settings]) -> list[Loop]:
    loops: list[tuple[list[Series], dict[Hashable, object]]] = []
    for series in sorted(found, key=lambda series: series.indices[0]):
        needed = settings(series)
        for members, fixed in loops:
            if len(members[0].indices) == len(series.indices) and all(
                fixed.get(name, value) == value for name, value in needed.items()
            ):
                members.append(series)
                fixed.update(needed)
                break
        else:
            loops.append(([series], dict(needed)))
    return [members for members, _ in loops]


def _find_series(schedules: Sequence[Schedule], even: bool) -> Iterator[Series]:
    pulses = [_pulses(schedule) for schedule in schedules]
    alike: dict[Hashable, list[int]] = defaultdict(list)
    seen: Counter[Hashable] = Counter()
    for index, own in enumerate(pulses):
        # The second copies of repeated circuits make a sweep of their own, and so on.
        seen[key := tuple(own)] += 1
        outline = tuple((qubit, start, _shape(pulse)) for qubit, start, pulse in own)
        alike[seen[key], outline].append(index)
    for indices in alike.values():
        values = np.array([[(p.frequency, p.amplitude) for *_, p in pulses[i]] for i in indices])
        for run in _runs(values, even):
            firsts, columns = pulses[indices[run.start]], values[run].transpose(1, 2, 0).tolist()
            swept = (
                SweptPulse(qubit, start, pulse, tuple(column[0]), tuple(column[1]))
                for (qubit, start, pulse), column in zip(firsts, columns, strict=True)
            )
            yield Series(tuple(indices[run]), tuple(swept))


def _pulses(schedule: Schedule) -> list[tuple[int, int, Drive | Tone]]:
    pulses: list[tuple[int, int, Drive | Tone]] = []
    for qubit, track in schedule.tracks.items():
        pulses += [(qubit, start, drive) for start, drive in track.drives]
        if track.readout is not None:
            pulses.append((qubit, *track.readout))
    return pulses


def _shape(pulse: Drive | Tone) -> Hashable:
    return tuple(v for name, v in vars(pulse).items() if name not in ("frequency", "amplitude"))


def _runs(values: FloatArray, even: bool) -> Iterator[slice]:
    """Cut ``values``, with one row per schedule, wherever one sweep ends and another begins."""
    start = 0
    while start < len(values):
        length = _run_length(values[start:], even)
        # Any two rows make a sweep, but the second may be the start of a real one.
        if length == 2 and _run_length(values[start + 1 :], even) > 2:
            length = 1
        yield slice(start, start + length)
        start += length


def _run_length(values: FloatArray, even: bool) -> int:
    """How many rows from the first on move the same values and, if ``even``, in equal steps."""
    if len(values) < 2 or not (moving := values[1] != values[0]).any():
        return 1
    for row in range(2, len(values)):
        step = values[row] - values[row - 1]
        if ((step != 0) != moving).any():
            return row
        slack = _ROUNDING * (np.abs(values[0]) + np.abs(values[row]))
        if even and (np.abs(step - (values[1] - values[0])) > slack).any():
            return row
    return len(values)
