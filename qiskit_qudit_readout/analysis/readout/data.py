"""Sort the points of a readout sweep by tone and prepared state."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ..._arrays import ComplexArray, FloatArray
from ...exceptions import QuditError
from ...inference.clouds import FEWEST_SHOTS
from ...inference.clouds.repeats import Visit, phase_is_erratic, pool, turns_are_random
from ...io.sweep import Sweep

SETTINGS = ("amplitude", "duration", "frequency")

Phase = Literal["steady", "aligned", "erratic", "retuned", "unrepeatable"]
"""What the signal's phase did: nothing; it moved between repeats, which were aligned; it jumps
between frequencies, none of which was repeated; it is new after every retuning; or repeats of one
circuit differ in a way that no rotation explains."""

_Tone = tuple[float, ...]
_Piece = tuple[int, ComplexArray]  # a point's place in the sweep, and its shots


@dataclass(frozen=True, eq=False)
class ReadoutData:
    """The shots of every state for every tone, with repeats pooled.

    Attributes:
        settings: Those of ``SETTINGS`` that the data names, for each tone, sorted in that order.
        states: The prepared levels.
        iq: The shots, by tone and state.
        averaged: Whether the points were averages, not single shots.
        notes: What was left out.
        phase: Whether the signal stayed put.
    """

    settings: Mapping[str, FloatArray]
    states: tuple[int, ...]
    iq: list[list[ComplexArray]]
    averaged: bool
    notes: tuple[str, ...] = ()
    phase: Phase = "steady"

    @classmethod
    def from_sweep(cls, sweep: Sweep, prepared: FloatArray) -> Self:
        """Gather a sweep whose points have the ``prepared`` states."""
        names = [name for name in SETTINGS if name in sweep.coordinates]
        columns = np.column_stack([prepared, *(sweep.coordinates[name] for name in names)])
        if not np.isfinite(columns).all() or (prepared % 1).any() or (prepared < 0).any():
            raise QuditError(
                "Each point needs a state of 0, 1, 2 and so on, and finite swept values. "
                "See whether the right columns were read."
            )
        pieces: dict[tuple[_Tone, int], list[_Piece]] = defaultdict(list)
        dropped = 0
        for place, ((state, *tone), iq) in enumerate(zip(columns.tolist(), sweep.iq, strict=True)):
            shots, finite = np.asarray(iq, dtype=complex), np.isfinite(iq)
            dropped += len(shots) - (kept := int(np.count_nonzero(finite)))
            pieces[tuple(tone), int(state)].append(
                (place, shots if kept == len(iq) else shots[finite])
            )
        tones, states = (sorted(set(keys)) for keys in zip(*pieces, strict=True))
        fewest = 1 if sweep.averaged else FEWEST_SHOTS
        whole = [
            tone
            for tone in tones
            if all(sum(len(iq) for _, iq in pieces[tone, state]) >= fewest for state in states)
        ]
        if not whole:
            raise QuditError(
                f"No readout tone has data for all of the states {states}. Measure every state "
                "with the same tones."
            )
        notes = []
        if dropped:
            notes.append(f"Left out {dropped} values that are not finite.")
        if len(whole) < len(tones):
            notes.append(f"Left out {len(tones) - len(whole)} tones that lack a state.")
        settings = {name: np.array([tone[n] for tone in whole]) for n, name in enumerate(names)}
        frequencies = settings.get("frequency", np.full(len(whole), np.nan))
        table, phase = _pooled([[pieces[t, s] for s in states] for t in whole], frequencies)
        return cls(settings, tuple(states), table, sweep.averaged, tuple(notes), phase)

    @property
    def swept(self) -> list[str]:
        """The settings that take more than one value."""
        return [name for name, values in self.settings.items() if np.ptp(values) > 0]

    @property
    def frequencies(self) -> FloatArray:
        """The frequency of each tone; NaN if the data names none."""
        return self.settings.get("frequency", np.full(len(self.iq), np.nan))

    @property
    def shots(self) -> FloatArray:
        """How many there are, by tone and state."""
        return np.array([[len(shots) for shots in row] for row in self.iq], dtype=float)

    def means(self) -> ComplexArray:
        """The mean signal, by tone and state."""
        return np.array([[shots.mean() for shots in row] for row in self.iq])

    def frequency_sweeps(self) -> Iterator[Self]:
        """The tones of each amplitude and duration in turn."""
        changes = np.zeros(len(self.iq) - 1, dtype=bool)
        for name in self.settings.keys() - {"frequency"}:
            changes |= np.diff(self.settings[name]) != 0
        for rows in np.split(np.arange(len(self.iq)), np.flatnonzero(changes) + 1):
            settings = {name: values[rows] for name, values in self.settings.items()}
            yield type(self)(settings, self.states, [self.iq[row] for row in rows], self.averaged)


def _pooled(
    pieces: Sequence[Sequence[Sequence[_Piece]]], frequencies: FloatArray
) -> tuple[list[list[ComplexArray]], Phase]:
    """The shots by tone and state from their pieces, and what these say of the phase."""
    played: list[tuple[int, int, Visit]] = []
    repeats = []
    for tone, by_state in enumerate(pieces):
        if len({len(own) for own in by_state}) > 1:  # unequal repeats do not make whole visits
            by_state = [[(own[0][0], np.concatenate([iq for _, iq in own]))] for own in by_state]
        visits = [[iq for _, iq in visit] for visit in zip(*by_state, strict=True)]
        played += [(place, tone, v) for (place, _), v in zip(by_state[0], visits, strict=True)]
        repeats.append(pool(visits))
    iq = [own.iq for own in repeats]
    played.sort(key=lambda visit: visit[0])
    order = np.array([tone for _, tone, _ in played])
    # The turns between those visits to a tone that had another tone between them.
    turns = np.concatenate(
        [own.turns[np.diff(np.flatnonzero(order == tone)) > 1] for tone, own in enumerate(repeats)]
    )
    if 2 * sum(own.erratic for own in repeats) > sum(len(own.turns) > 0 for own in repeats):
        return iq, "unrepeatable"
    if turns_are_random(turns):
        return iq, "retuned"
    enough = min(len(shots) for *_, visit in played for shots in visit) >= FEWEST_SHOTS
    unproven = enough and np.isfinite(turns).sum() < 3
    if unproven and phase_is_erratic(frequencies[order], [visit for *_, visit in played]):
        return iq, "erratic"
    return iq, "aligned" if any(own.aligned for own in repeats) else "steady"
