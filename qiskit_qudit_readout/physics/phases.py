"""What a pi/2 pulse and an idle qudit do to the phases of the levels.

Everything is in the frame in which each level is at rest. A pulse's envelope read backwards is its
own conjugate, so the pulse leaves half of each level's phase before its rotation and half after.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from .._arrays import ComplexArray, FloatArray
from .drive import pi_strength
from .transmon import Transmon

# Between the offset charges at which a level is at its extremes.
_TYPICAL_NG = 0.25
# The Stark shifts of the top level need this many levels above it.
_SPARE_LEVELS = 2


def wrap(angle: ArrayLike) -> FloatArray:
    """The equal angle between -pi and pi."""
    return np.asarray((np.asarray(angle) + np.pi) % (2 * np.pi) - np.pi)


def rotation(levels: int, lower: int, upper: int, angle: float, axis: float) -> ComplexArray:
    """The matrix ``exp(-i angle/2 (e^{i axis} |upper><lower| + h.c.))``."""
    matrix = np.eye(levels, dtype=complex)
    matrix[lower, lower] = matrix[upper, upper] = math.cos(angle / 2)
    matrix[upper, lower] = -1j * math.sin(angle / 2) * np.exp(1j * axis)
    matrix[lower, upper] = -matrix[upper, lower].conjugate()
    return matrix


@dataclass(frozen=True)
class PulseEffect:
    """What a pulse of phase 0 does, if its middle is at time 0.

    Attributes:
        lower: The lower of the two levels between which it rotates.
        upper: The upper one.
        phases: The phase that it leaves on each level, in radians. That of level 0 is 0.
        axis: The direction of its axis. For one photon it is 0, which defines the levels' phases.
        angle: The angle by which it rotates.
    """

    lower: int
    upper: int
    phases: tuple[float, ...]
    axis: float = 0.0
    angle: float = math.pi / 2

    def matrix(self) -> ComplexArray:
        """The unitary, of shape ``(level, level)``."""
        half = np.exp(0.5j * np.array(self.phases))
        turn = rotation(len(half), self.lower, self.upper, self.angle, self.axis)
        return np.asarray(half[:, None] * turn * half)

    @classmethod
    def predicted(
        cls,
        transmon: Transmon,
        energies: FloatArray,
        transition: tuple[int, int],
        frequency: float,
        shape: ComplexArray,
        dt: float,
    ) -> Self:
        """The effect of a pi/2 pulse on a model transmon, from which a fit can start.

        Args:
            transmon: Gives the matrix elements, and the levels above those that were measured.
            energies: The measured energy of each level above the ground state, in Hz.
            transition: The two levels.
            frequency: The carrier in Hz.
            shape: The complex envelope at amplitude 1, one value per sample.
            dt: The length of a sample in seconds.
        """
        (lower, upper), levels = transition, len(energies)
        total = levels + _SPARE_LEVELS
        steps = np.diff(transmon.energies(total, _TYPICAL_NG))[levels - 1 :]
        detunings = np.append(energies, energies[-1] + steps.cumsum())
        detunings -= frequency * np.arange(total)
        # A pi/2 pulse is as strong as a pi pulse of twice the length.
        strength = pi_strength(transmon, transition, shape.real, 2 * dt)
        raising = np.diag(transmon.charge_matrix_elements(total, _TYPICAL_NG), -1)
        coupling = strength / 2 * shape[:, None, None] * raising
        values, vectors = np.linalg.eigh(coupling + np.diag(detunings))  # reads the lower triangle
        unitary = np.eye(total, dtype=complex)
        for value, vector in zip(values, vectors, strict=True):
            unitary = vector * np.exp(-2j * np.pi * dt * value) @ vector.conj().T @ unitary
        rest = np.exp(1j * np.pi * dt * len(shape) * detunings)
        unitary = rest[:, None] * unitary * rest
        unitary *= np.exp(-1j * np.angle(unitary[0, 0]))
        phases = np.angle(np.diag(unitary))[:levels]
        phases[upper] = phases[lower] + wrap(phases[upper] - phases[lower])
        axis = np.angle(1j * unitary[upper, lower]) - (phases[lower] + phases[upper]) / 2
        return cls(
            lower, upper, tuple(phases.tolist()), float(wrap(axis)) if upper - lower > 1 else 0.0
        )


@dataclass(frozen=True)
class Idling:
    """What a qudit does between pulses. Each attribute has one value per pair of neighbours.

    Attributes:
        frequencies: The undriven frequency of the pair, in Hz.
        splits: The distance between its lines at the two charge parities, in Hz.
        decay_rates: The rate at which the upper level decays to the lower, in 1/s.
        decoherence_rates: The rate at which the pair's coherence is lost, decay included.
    """

    frequencies: tuple[float, ...]
    splits: tuple[float, ...]
    decay_rates: tuple[float, ...]
    decoherence_rates: tuple[float, ...]

    @property
    def energies(self) -> FloatArray:
        """The energy of each level above the ground state, in Hz."""
        return np.cumsum([0.0, *self.frequencies])

    @property
    def parity_shifts(self) -> FloatArray:
        """How far one parity moves each level, in Hz. The other moves it as far the other way."""
        signs = (-1.0) ** np.arange(len(self.splits))
        return np.cumsum([0.0, *(signs * self.splits / 2)])

    def relaxation(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each time, the factors on a density matrix, and the map of its diagonal.

        Both have the shape ``(time, level, level)``. The noise that dephases the pairs is taken to
        be the same for all, as that of flux or photons is, so its amplitudes add along the ladder.
        """
        loss = np.array([0.0, *self.decay_rates])
        dephasing = np.maximum(np.array(self.decoherence_rates) - (loss[1:] + loss[:-1]) / 2, 0)
        noise = np.cumsum([0.0, *np.sqrt(dephasing)])
        rates = (loss[:, None] + loss) / 2 + (noise[:, None] - noise) ** 2
        cascade = np.diag(loss[1:], 1) - np.diag(loss)
        return np.exp(-rates * times[:, None, None]), expm(cascade * times[:, None, None])

    def gate_error(self, time: float) -> float:
        """The mean gate error of doing nothing for ``time`` seconds."""
        (factors,), _ = self.relaxation(np.array([time]))
        beats = np.cos(2 * np.pi * time * (self.parity_shifts[:, None] - self.parity_shifts))
        return (1 - float(np.mean(factors * beats))) * len(factors) / (len(factors) + 1)
