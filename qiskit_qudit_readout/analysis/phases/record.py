"""The pulses and sequences that an experiment played, as they travel in its metadata."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from matplotlib.figure import Figure

from ..._arrays import FloatArray
from ...circuit.pulses import Drive
from ...compiler.phase_table import PhaseTable
from ...physics.phases import Idling, PulseEffect
from ...physics.sequences import Sequences
from ...visualization.curves import Series, plot_curves
from ..counts import Counts


@dataclass(frozen=True, eq=False)
class Record:
    """What is needed to predict the outcome of each sequence.

    Attributes:
        idling: What the qudit does between pulses.
        effects: What each pi/2 pulse was thought to do.
        carriers: The frequency of each pulse in Hz.
        durations: The length of each pulse in seconds.
        sequences: For each sequence, one row per pulse: its index, its middle (s) and its phase.
    """

    idling: Idling
    effects: list[PulseEffect]
    carriers: FloatArray
    durations: FloatArray
    sequences: list[FloatArray]

    @staticmethod
    def metadata(phases: PhaseTable, played: Iterable[Sequence[Drive | int]]) -> dict[str, Any]:
        """Describe sequences of the pi/2 pulses in ``phases``, in JSON's own types."""
        indices = {transition: index for index, transition in enumerate(phases.halves)}
        sequences = []
        for steps in played:
            time, rows = 0, list[float]()
            for step in steps:
                if isinstance(step, Drive):
                    rows += [indices[step.lower, step.upper], time, round(step.phase, 5)]
                time += step if isinstance(step, int) else step.duration
            sequences.append(rows)
        pulses = [
            asdict(effect)
            | {
                "phases": list(effect.phases),
                "carrier": drive.frequency,
                "duration": drive.duration,
            }
            for drive, effect in phases.halves.values()
        ]
        idling = {name: list(values) for name, values in asdict(phases.idling).items()}
        return {"idling": idling, "half_pulses": pulses, "sequences": sequences}

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any]) -> Self:
        """The inverse of :meth:`metadata`."""
        pulses, dt = metadata["half_pulses"], metadata["dt"]
        durations = np.array([pulse["duration"] * dt for pulse in pulses])
        sequences = [np.reshape(rows, (-1, 3)) * [1, dt, 1] for rows in metadata["sequences"]]
        for rows in sequences:
            rows[:, 1] += durations[rows[:, 0].astype(int)] / 2
        return cls(
            Idling(**{name: tuple(values) for name, values in metadata["idling"].items()}),
            [
                PulseEffect(p["lower"], p["upper"], tuple(p["phases"]), p["axis"], p["angle"])
                for p in pulses
            ],
            np.array([pulse["carrier"] for pulse in pulses]),
            durations,
            sequences,
        )

    def model(self, counts: Counts) -> Sequences:
        """The sequences that were counted, ready to be evaluated."""
        chosen = [self.sequences[int(number)] for number in counts.coordinates["sequence"]]
        start = counts.start(len(self.idling.energies))
        return Sequences(chosen, self.carriers, self.durations, self.idling, start)

    def predicted(self, counts: Counts) -> FloatArray:
        """The share of each reading, by ``(sequence, reading)``, if the pulses did as thought."""
        unitaries = np.array([effect.matrix() for effect in self.effects])
        populations = self.model(counts).populations(unitaries)
        return np.asarray(populations @ counts.response[:, : populations.shape[1]].T)


def agreement_figure(counts: Counts, predicted: FloatArray, heading: str, bad: bool) -> Figure:
    """The measured share of each reading against the predicted one."""
    diagonal = (np.array([0.0, 1.0]), np.array([0.0, 1.0]))
    series = [
        Series(expected, seen, curve=None if level else diagonal, label=f"read as {level}")
        for level, (expected, seen) in enumerate(zip(predicted.T, counts.shares.T, strict=True))
    ]
    xlabel, ylabel = "Predicted share of the shots", "Measured share of the shots"
    return plot_curves(series, title=heading, xlabel=xlabel, ylabel=ylabel, bad=bad)
