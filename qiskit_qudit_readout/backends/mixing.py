"""How all the lines of a qudit leave one port: where its oscillator goes, and each pulse's offset.

A line's distance from the port's carrier is put into the envelope. All lines then come from one
oscillator, so their phases are tied to each other whatever that oscillator's own phase is.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real
from typing import Self

import numpy as np

from .._arrays import ComplexArray, FloatArray
from ..circuit.pulses import DRIVE, TONE, Drive
from ..exceptions import QuditError
from ..physics.transmon import Transmon
from .schedule import Schedule

# Where the oscillator must be placed before the anharmonicity is known, this one is assumed.
_TYPICAL_ANHARMONICITY = -300e6
# Spectroscopy looks about this far to either side of a line, in Hz.
_MARGIN = 80e6


@dataclass(frozen=True)
class Envelope:
    """A drive's shape at an offset from the carrier, with amplitude 1 and phase 0 at its start.

    Attributes:
        shape: The drive, with only its duration, sigma and beta left.
        turns: The offset, in turns per sample.
    """

    shape: Drive
    turns: float

    @classmethod
    def of(cls, drive: Drive, start: int, carrier: float, dt: float) -> tuple[Self, float]:
        """The envelope and the phase with which ``carrier`` plays ``drive`` from sample ``start``.

        The field ``amplitude * samples * exp(i phase - 2 pi i carrier t)`` is then the drive's own.
        """
        turns = (drive.frequency - carrier) * dt
        shape = replace(drive, lower=0, upper=0, frequency=0.0, amplitude=1.0, phase=0.0)
        return cls(shape, turns), (drive.phase - math.tau * (turns * start % 1)) % math.tau

    @property
    def samples(self) -> ComplexArray:
        """One value per sample. The array is shared, and cannot be written to."""
        return _samples(self)


@lru_cache(maxsize=1024)
def _samples(envelope: Envelope) -> ComplexArray:
    middles = np.arange(envelope.shape.duration) + 0.5
    samples: ComplexArray = envelope.shape.samples() * np.exp(
        -1j * math.tau * envelope.turns * middles
    )
    samples.flags.writeable = False
    return samples


@dataclass(frozen=True)
class Band:
    """The frequencies that a port can play during our jobs.

    Attributes:
        port: The port's name, for messages.
        centre: Its local oscillator in Hz.
        reach: How far it plays to either side, in Hz.
        cure: What to do about a frequency outside the band.
    """

    port: str
    centre: float
    reach: float
    cure: str = "Move that oscillator."

    def check(self, what: str, frequency: float) -> None:
        """Raise :class:`.QuditError` if ``what`` is outside the band."""
        if abs(frequency - self.centre) > self.reach:
            raise QuditError(
                f"The {what} is at {frequency / 1e9:.4f} GHz, but {self.port} reaches "
                f"{self.reach / 1e6:g} MHz from its local oscillator at {self.centre / 1e9:g} GHz. "
                + self.cure
            )


@dataclass(frozen=True)
class OscillatorRule:
    """Decides where each drive's local oscillator stands during our jobs.

    The answer never depends on the job. A mixer's gain changes across its band, so an amplitude
    holds only for the oscillator with which it was calibrated.

    Attributes:
        known: For each qubit, what is known of it.
        levels: How many levels to keep in reach.
        chosen: The user's own choices in Hz, by qubit.
    """

    known: tuple[Mapping[str, float | None], ...]
    levels: int
    chosen: Mapping[int, float]

    def __post_init__(self) -> None:
        if not isinstance(self.levels, int) or self.levels < 2:
            raise QuditError(f"levels is a whole number from 2 up; got {self.levels!r}.")
        for qubit, frequency in self.chosen.items():
            if qubit not in range(len(self.known)) or not (
                isinstance(frequency, Real) and 1e6 < frequency < math.inf
            ):
                raise QuditError(
                    f"oscillators maps qubits, 0 to {len(self.known) - 1}, to frequencies in Hz; "
                    f"got {qubit!r}: {frequency!r}."
                )

    def band(self, qubit: int, lab: Band, step: float, shared_with: str | None) -> Band:
        """The band of a qubit's drive port.

        Args:
            qubit: The qubit's index.
            lab: The band as the lab has it.
            step: The oscillator can be set to multiples of this, in Hz.
            shared_with: Something else that depends on the oscillator, which then never moves.
        """
        if shared_with is not None:
            cure = f"{shared_with} shares that oscillator, so move it in your own configuration."
            if self.chosen.get(qubit, lab.centre) != lab.centre:
                raise QuditError(f"The oscillator of qubit {qubit} cannot be chosen here: {cure}")
            return replace(lab, cure=cure)
        known = self.known[qubit]
        centre = self.chosen.get(qubit, lab.centre)
        if qubit not in self.chosen and (frequency := known.get("frequency")):
            anharmonicity = known.get("anharmonicity") or _TYPICAL_ANHARMONICITY
            centre = _place(frequency, anharmonicity, self.levels, lab.centre, lab.reach, step)
        cure = (
            f"Give the backend the number of levels that you use, or oscillators={{{qubit}: "
            "frequency} with a frequency in the middle of the lines."
        )
        return replace(lab, centre=centre, cure=cure)


@lru_cache(maxsize=256)
def _place(
    frequency: float, anharmonicity: float, levels: int, now: float, reach: float, step: float
) -> float:
    """Stay at ``now`` if that reaches the lines, or else find the cleanest place that does."""
    ladder = _ladder(frequency, anharmonicity, levels)
    while np.ptp(ladder) > 2 * reach - step:
        ladder = ladder[:-1]  # No place reaches the top line, so serve those below it.

    def room(centre: float) -> float:
        return min(reach - float(np.abs(ladder - centre).max()), _MARGIN)

    def clearance(centre: float) -> float:
        """How far the mixer's leak and the tones' mirror images stay from every line."""
        tones = np.concatenate([ladder, (ladder[1:] + ladder[:-1]) / 2])
        return float(np.abs(np.append(2 * centre - tones, centre)[:, None] - ladder).min())

    first, last = math.floor(ladder.min() / step), math.ceil(ladder.max() / step)
    places = [step * index for index in range(first, last + 1)]
    best = max(places, key=lambda centre: (room(centre), clearance(centre)))
    return now if room(now) >= room(best) else best


def _ladder(frequency: float, anharmonicity: float, levels: int) -> FloatArray:
    try:
        transmon = Transmon.from_spectrum(frequency, anharmonicity)
    except ValueError:  # These are no transmon's values, so only the 0-1 line is certain.
        return np.array([frequency])
    return np.array([transmon.transition_frequency(j, j + 1) for j in range(levels - 1)])


def check_full_scale(
    schedule: Schedule, ports: Mapping[int, tuple[str, str]], limit: float = 1.0
) -> None:
    """Refuse pulses of several qubits that one port would add up, and clip without an error.

    Args:
        schedule: One circuit.
        ports: The name of each qubit's drive port and of its readout port.
        limit: The largest sum of amplitudes that a port can play.
    """
    totals: dict[tuple[str, str], float] = defaultdict(float)
    for qubit, track in schedule.tracks.items():
        drive_port, readout_port = ports[qubit]
        totals[DRIVE, drive_port] += max((drive.peak for _, drive in track.drives), default=0.0)
        totals[TONE, readout_port] += track.readout.tone.peak if track.readout else 0.0
    for (kind, port), total in totals.items():
        if total > limit * (1 + 1e-12):
            raise QuditError(
                f"The amplitudes of the {kind}s on {port} add up past full scale. Lower them, or "
                "use fewer of the qubits on that port at once."
            )
