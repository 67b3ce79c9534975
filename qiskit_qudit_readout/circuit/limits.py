"""What a backend can play."""

import math
from dataclasses import dataclass, replace
from typing import Self

from qiskit.providers import Backend, BackendV2

from ..exceptions import QuditError
from .pulses import DRIVE, TONE, Drive, Tone


@dataclass(frozen=True)
class Limits:
    """A backend's limits on pulses. Lengths and alignments are in samples.

    Attributes:
        max_tone_length: The longest readout tone that every qubit can be given.
    """

    max_amplitude: float = 1.0
    granularity: int = 1
    min_length: int = 1
    pulse_alignment: int = 1
    acquire_alignment: int = 1
    max_tone_length: float = math.inf

    @classmethod
    def of(cls, backend: Backend | None) -> Self:
        """The timing of the backend's ``Target``, and the limits that it has as attributes."""
        if not isinstance(backend, BackendV2):
            return cls()
        target = backend.target
        return cls(
            getattr(backend, "max_amplitude", 1.0),
            target.granularity,
            target.min_length,
            target.pulse_alignment,
            target.acquire_alignment,
            getattr(backend, "max_tone_length", math.inf),
        )

    @property
    def step(self) -> int:
        """The shortest length whose multiples suit pulses, delays and measurements alike."""
        return math.lcm(self.granularity, self.pulse_alignment, self.acquire_alignment)

    def round(self, samples: float) -> int:
        """The nearest length, for a pulse or a delay, that the backend can play."""
        return self.step * max(round(samples / self.step), math.ceil(self.min_length / self.step))

    def full_scale(self, pulse: Drive) -> float:
        """The largest amplitude with which the backend can play a pulse of this shape."""
        return self.max_amplitude / replace(pulse, amplitude=1.0).peak

    def check(self, pulse: Drive | Tone, qubit: int) -> None:
        """Raise :class:`.QuditError` unless the backend can play ``pulse`` as it is."""
        drive = isinstance(pulse, Drive)
        line = f" {pulse.lower}-{pulse.upper}" if isinstance(pulse, Drive) else ""
        what = f"The {DRIVE if drive else TONE}{line} on qubit {qubit}"
        if pulse.peak > self.max_amplitude * (1 + 1e-12):
            raise QuditError(
                f"{what} has amplitude {pulse.peak:.4g}, past the full scale of "
                f"{self.max_amplitude:g}. Lower the amplitude and lengthen the pulse."
            )
        if pulse.duration % self.granularity or pulse.duration < self.min_length:
            raise QuditError(
                f"{what} has a duration of {pulse.duration} samples, but the backend plays "
                f"multiples of {self.granularity} from {self.min_length} up. "
                f"Use {self.round(pulse.duration)}."
            )
