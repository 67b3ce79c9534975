"""Sort the points of a readout sweep by tone and prepared state."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._arrays import ComplexArray, FloatArray
from ..exceptions import QuditError
from ..inference.clouds import FEWEST_SHOTS
from ..io.sweep import Sweep

SETTINGS = ("amplitude", "duration", "frequency")


@dataclass(frozen=True, eq=False)
class ReadoutData:
    """The shots of every state for every tone, with repeats pooled.

    Attributes:
        settings: Those of ``SETTINGS`` that the data names, for each tone, sorted in that order.
        states: The prepared levels.
        iq: The shots, by tone and state.
        averaged: Whether the points were averages, not single shots.
        notes: What was left out.
    """

    settings: Mapping[str, FloatArray]
    states: tuple[int, ...]
    iq: list[list[ComplexArray]]
    averaged: bool
    notes: tuple[str, ...] = ()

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
        pieces = defaultdict(list)
        for (state, *tone), shots in zip(columns.tolist(), sweep.iq, strict=True):
            pieces[tuple(tone), int(state)].append(shots)
        pooled = {key: np.concatenate(parts, dtype=complex) for key, parts in pieces.items()}
        finite = {key: shots[np.isfinite(shots)] for key, shots in pooled.items()}
        tones, states = (sorted(set(keys)) for keys in zip(*finite, strict=True))
        fewest = 1 if sweep.averaged else FEWEST_SHOTS
        whole = [t for t in tones if all(len(finite.get((t, s), ())) >= fewest for s in states)]
        if not whole:
            raise QuditError(
                f"No readout tone has data for all of the states {states}. Measure every state "
                "with the same tones."
            )
        notes = []
        if dropped := sum(map(len, pooled.values())) - sum(map(len, finite.values())):
            notes.append(f"Left out {dropped} values that are not finite.")
        if len(whole) < len(tones):
            notes.append(f"Left out {len(tones) - len(whole)} tones that lack a state.")
        return cls(
            {name: np.array([tone[n] for tone in whole]) for n, name in enumerate(names)},
            tuple(states),
            [[finite[tone, state] for state in states] for tone in whole],
            sweep.averaged,
            tuple(notes),
        )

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
