"""One qudit's clock and frames: from operations to pulses that start at known samples."""

import math
from collections import defaultdict
from collections.abc import Iterable

from ..circuit.gates import Transition
from ..circuit.pulses import Drive
from .givens import NEGLIGIBLE
from .operations import Operation, Rotation, Shift
from .phase_table import PhaseTable

_QUARTER = math.pi / 2


class Frames:
    """Plays operations on one qudit, and keeps the phase that each level has gathered.

    The true state is the circuit's state with the phase ``frames[j]`` on each level ``j``. No
    readout can see those phases, so they are never undone. Each pulse's axis is turned to match.

    Attributes:
        phases: What is known of the qudit.
        time: The sample at which the next pulse would start.
        frames: The phase of each level, in radians.
        steps: The pulses and the waits, in samples, that have been played.
    """

    def __init__(self, phases: PhaseTable) -> None:
        self.phases = phases
        self.time = 0
        self.frames: defaultdict[int, float] = defaultdict(float)
        self.steps: list[Drive | int] = []
        self._energies: list[float] = phases.idling.energies.tolist()

    def can_rotate(self, lower: int, upper: int) -> bool:
        """Whether the phases of a rotation between these levels can be tracked."""
        halves = self.phases.halves
        return (lower, upper) in halves or all((j, j + 1) in halves for j in range(lower, upper))

    def play(self, operations: Iterable[Operation]) -> None:
        """Play operations, for all of whose rotations :meth:`can_rotate` holds."""
        for operation in operations:
            if isinstance(operation, Rotation):
                self._rotate(*operation)
            elif isinstance(operation, Shift):
                self.frames[operation.level] -= operation.angle
            else:
                self.wait(operation.samples)

    def wait(self, samples: int) -> None:
        """Wait for so many samples, and then for the next point of the grid."""
        samples += -(self.time + samples) % self.phases.grid
        if samples:
            self.steps.append(samples)
            self.time += samples

    def pulse(self, drive: Drive) -> None:
        """Play a pulse as it is."""
        self.steps.append(drive)
        self.time += drive.duration
        self.wait(0)

    def half(self, transition: Transition, axis: float) -> None:
        """Rotate by pi/2 about ``axis``, with one pulse."""
        (lower, upper), (drive, effect) = transition, self.phases.halves[transition]
        photons, frames = upper - lower, self.frames
        detuning = self._energies[upper] - self._energies[lower] - photons * drive.frequency
        middle = (self.time + drive.duration / 2) * self.phases.dt
        axis += frames[upper] - frames[lower] + (effect.phases[upper] - effect.phases[lower]) / 2
        phase = (
            math.remainder(axis - effect.axis - math.tau * detuning * middle, math.tau) / photons
        )
        for level, gathered in enumerate(effect.phases):
            frames[level] += gathered
        shape = (drive.frequency, drive.amplitude, drive.duration, drive.sigma, drive.beta)
        self.pulse(Drive(lower, upper, *shape, phase))

    def _rotate(self, lower: int, upper: int, angle: float, axis: float) -> None:
        rest = math.remainder(angle, math.tau)
        if round((angle - rest) / math.tau) % 2:  # A whole turn changes the sign of both levels.
            self.play([Shift(lower, math.pi), Shift(upper, math.pi)])
        if abs(rest) < NEGLIGIBLE:
            return
        if (lower, upper) not in self.phases.halves:
            # Move the lower level up, rotate there, and move it back.
            self._rotate(lower, lower + 1, math.pi, _QUARTER)
            self._rotate(lower + 1, upper, rest, axis)
            self._rotate(lower, lower + 1, math.pi, -_QUARTER)
        elif abs(abs(rest) - _QUARTER) < NEGLIGIBLE:
            self.half((lower, upper), axis if rest > 0 else axis + math.pi)
        else:
            self.half((lower, upper), axis - _QUARTER)
            self.play([Shift(lower, -rest / 2), Shift(upper, rest / 2)])
            self.half((lower, upper), axis + _QUARTER)
