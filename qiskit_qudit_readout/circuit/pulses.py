"""The two instructions that a backend must play, and the values that they carry.

They are plain ``Gate`` objects, known by name and parameters, because QPY keeps no more than that.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self, TypeAlias

import numpy as np
from qiskit.circuit import Gate, Instruction, ParameterExpression

from .._arrays import ComplexArray, FloatArray
from ..exceptions import QuditError

DRIVE = "qudit_drive"
TONE = "readout_tone"

Value: TypeAlias = float | ParameterExpression


def qudit_drive(
    lower: Value,
    upper: Value,
    frequency: Value,
    amplitude: Value,
    duration: Value,
    sigma: Value,
    beta: Value = 0.0,
    phase: Value = 0.0,
) -> Gate:
    """A lifted Gaussian pulse with a DRAG quadrature, on one qubit.

    Args:
        lower: The lower level. The two levels only name the line, for hardware that needs one
            channel per tone.
        upper: The upper level.
        frequency: The carrier in Hz, per photon. Its phase runs from the start of the circuit.
        amplitude: The peak, where 1 is full scale.
        duration: The length in samples.
        sigma: The Gaussian's standard deviation in samples.
        beta: The weight, in samples, of the envelope's derivative in the other quadrature.
        phase: The phase of the envelope in radians.

    Returns:
        The instruction, which a backend plays as it is.

    Examples:
        >>> pulse = qudit_drive(0, 1, frequency=5.28e9, amplitude=0.18, duration=160, sigma=40)
        >>> pulse.name, len(pulse.params)
        ('qudit_drive', 8)
    """
    return Gate(DRIVE, 1, [lower, upper, frequency, amplitude, duration, sigma, beta, phase])


def readout_tone(frequency: Value, amplitude: Value, duration: Value) -> Gate:
    """The tone for the qubit's next ``measure``.

    Args:
        frequency: The frequency in Hz.
        amplitude: The amplitude, where 1 is full scale.
        duration: The length in samples.

    Returns:
        The instruction, which takes no time itself.

    Examples:
        >>> readout_tone(7.25e9, 0.3, 1600).params
        [7250000000.0, 0.3, 1600]
    """
    return Gate(TONE, 1, [frequency, amplitude, duration])


def gaussian(duration: int, sigma: float) -> tuple[FloatArray, FloatArray]:
    """The envelope, 0 at ``t = -1`` and 1 at the centre, and its slope, at each ``k + 1/2``."""
    offset = np.arange(duration) + 0.5 - duration / 2
    bell = np.exp(-0.5 * (offset / sigma) ** 2)
    edge = math.exp(-0.5 * ((1 + duration / 2) / sigma) ** 2)
    return (bell - edge) / (1 - edge), -offset / sigma**2 * bell / (1 - edge)


@dataclass(frozen=True)
class Drive:
    """The values of one :func:`qudit_drive`."""

    lower: int
    upper: int
    frequency: float
    amplitude: float
    duration: int
    sigma: float
    beta: float = 0.0
    phase: float = 0.0

    @classmethod
    def from_instruction(cls, instruction: Instruction) -> Self:
        """Read and check the parameters of a ``qudit_drive``."""
        lower, upper, frequency, amplitude, duration, sigma, beta, phase = _numbers(instruction, 8)
        if sigma <= 0:
            raise QuditError(f"{DRIVE} needs a positive sigma, in samples; got {sigma:g}.")
        samples = _samples(DRIVE, duration)
        return cls(int(lower), int(upper), frequency, amplitude, samples, sigma, beta, phase)

    def instruction(self) -> Gate:
        """The instruction that plays this pulse."""
        return qudit_drive(*vars(self).values())

    def samples(self) -> ComplexArray:
        """The complex envelope, one value per sample."""
        envelope, slope = gaussian(self.duration, self.sigma)
        shape = envelope + 1j * self.beta * slope
        return np.asarray(self.amplitude * np.exp(1j * self.phase) * shape, dtype=complex)

    @property
    def peak(self) -> float:
        """The largest magnitude of the envelope, which a large ``beta`` can raise."""
        return abs(self.amplitude) * _relative_peak(self.duration, self.sigma, self.beta)


@dataclass(frozen=True)
class Tone:
    """The values of one :func:`readout_tone`."""

    frequency: float
    amplitude: float
    duration: int

    @classmethod
    def from_instruction(cls, instruction: Instruction) -> Self:
        """Read and check the parameters of a ``readout_tone``."""
        frequency, amplitude, duration = _numbers(instruction, 3)
        return cls(frequency, amplitude, _samples(TONE, duration))

    def instruction(self) -> Gate:
        """The instruction that selects this tone."""
        return readout_tone(**vars(self))

    @property
    def peak(self) -> float:
        """The magnitude of the tone."""
        return abs(self.amplitude)


@lru_cache(maxsize=1024)
def _relative_peak(duration: int, sigma: float, beta: float) -> float:
    if beta == 0:
        return 1.0
    envelope, slope = gaussian(duration, sigma)
    return max(1.0, float(np.hypot(envelope, beta * slope).max()))


def _numbers(instruction: Instruction, count: int) -> list[float]:
    try:
        values = list(map(float, instruction.params))
    except (TypeError, RuntimeError) as error:
        raise QuditError(
            f"{instruction.name} has a parameter with no value. Call assign_parameters first."
        ) from error
    if len(values) != count or not all(map(math.isfinite, values)):
        raise QuditError(f"{instruction.name} takes {count} finite numbers; got {values}.")
    return values


def _samples(name: str, duration: float) -> int:
    if duration < 1 or duration != round(duration):
        raise QuditError(f"The duration of {name} is a whole number of samples; got {duration:g}.")
    return round(duration)
