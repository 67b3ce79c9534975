"""Dispersive readout: shifts and steady-state amplitudes (Section II and Appendix B1)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import ComplexArray, FloatArray
from .transmon import Transmon


@dataclass(frozen=True)
class Resonator:
    """A readout resonator, dispersively coupled to a transmon. All values are in Hz.

    Args:
        frequency: The bare resonance.
        kappa: The full linewidth.
        coupling: ``g`` of the 0-1 transition; that of ``j`` to ``j + 1`` is ``g sqrt(j + 1)``.

    Examples:
        >>> lagos = Transmon.from_spectrum(frequency=5.283628e9, anharmonicity=-339.234e6)
        >>> resonator = Resonator(frequency=7.25e9, kappa=5e6, coupling=100e6)
        >>> (resonator.dispersive_shifts(lagos, 3) / 1e6).round(2).tolist()
        [5.09, 3.59, 2.5]
    """

    frequency: float
    kappa: float
    coupling: float

    def __post_init__(self) -> None:
        if not (0 < self.frequency < np.inf and 0 < self.kappa < np.inf and self.coupling >= 0):
            raise ValueError(f"frequency, kappa and coupling must be positive, in Hz; got {self}.")

    def dispersive_shifts(self, transmon: Transmon, levels: int, ng: float = 0.0) -> FloatArray:
        """How far each level moves the resonance: ``chi_j = chi_{j-1,j} - chi_{j,j+1}``.

        Args:
            transmon: The transmon that is read.
            levels: How many levels, from the ground state up.
            ng: The offset charge, in Cooper pairs.

        Returns:
            The shifts in Hz, of shape ``(levels,)``.
        """
        return -np.diff(self._lamb_shifts(transmon, levels + 1, ng))

    def resonances(self, transmon: Transmon, levels: int, ng: float = 0.0) -> FloatArray:
        """The resonator's dressed frequency with the transmon in each level.

        Args:
            transmon: The transmon that is read.
            levels: How many levels, from the ground state up.
            ng: The offset charge, in Cooper pairs.

        Returns:
            The frequencies in Hz, of shape ``(levels,)``.
        """
        return self.frequency + self.dispersive_shifts(transmon, levels, ng)

    def dressed_energies(self, transmon: Transmon, levels: int, ng: float = 0.0) -> FloatArray:
        """The energies of a bare ``transmon`` with the Lamb shift added.

        A device reports dressed frequencies, so a transmon made from those needs no such shift.

        Args:
            transmon: The transmon that is read.
            levels: How many levels, from the ground state up.
            ng: The offset charge, in Cooper pairs.

        Returns:
            The energies in Hz, of shape ``(levels,)``.
        """
        return transmon.energies(levels, ng) + self._lamb_shifts(transmon, levels, ng)

    def amplitudes(
        self,
        transmon: Transmon,
        levels: int,
        frequency: ArrayLike,
        *,
        drive: float | None = None,
        ng: float = 0.0,
        demodulation_frequency: float | None = None,
        duration: float | None = None,
    ) -> ComplexArray:
        """The steady-state field for each level.

        In the frame of the drive, ``A_j = -(drive / 2) / (f_j - frequency - i kappa / 2)``, which
        moves on a circle of diameter ``drive / kappa``.

        Args:
            transmon: The transmon that is read.
            levels: How many of its levels.
            frequency: The frequency of the tone.
            drive: The tone's strength in Hz; by default ``kappa``, for a circle of diameter 1.
            ng: The offset charge.
            demodulation_frequency: A fixed frame to integrate in, in place of the drive's.
            duration: The time of integration in seconds, which a fixed frame needs.

        Returns:
            The complex fields, of shape ``(*frequency.shape, levels)``.
        """
        tone = np.asarray(frequency, dtype=float)[..., None]
        strength = self.kappa if drive is None else drive
        field = -strength / 2 / (self.resonances(transmon, levels, ng) - tone - 0.5j * self.kappa)
        if demodulation_frequency is not None:
            if duration is None:
                raise ValueError("A fixed demodulation frame needs the duration, in seconds.")
            turns = (demodulation_frequency - tone) * duration
            field = field * np.exp(1j * np.pi * turns) * np.sinc(turns)
        return np.asarray(field, dtype=complex)

    def best_frequencies(self, transmon: Transmon, i: int, j: int, ng: float = 0.0) -> FloatArray:
        """The tones that put two levels furthest apart.

        Args:
            transmon: The transmon that is read.
            i: One level.
            j: Another level.
            ng: The offset charge, in Cooper pairs.

        Returns:
            The tones in Hz: two if kappa is below the split of the resonances, and otherwise one.
        """
        pair = self.resonances(transmon, max(i, j) + 1, ng)[[i, j]]
        excess = float(pair[0] - pair[1]) ** 2 - self.kappa**2
        offsets = np.array([-0.5, 0.5]) * excess**0.5 if excess > 0 else np.zeros(1)
        return np.asarray(pair.mean() + offsets, dtype=float)

    def best_distance(self, transmon: Transmon, i: int, j: int, ng: float = 0.0) -> float:
        """The distance between the fields of two levels at their best tone.

        Args:
            transmon: The transmon that is read.
            i: One level.
            j: Another level.
            ng: The offset charge, in Cooper pairs.

        Returns:
            The distance, in units of ``drive / kappa``.
        """
        shifts = self.dispersive_shifts(transmon, max(i, j) + 1, ng)
        split = abs(float(shifts[i] - shifts[j])) / self.kappa
        return 1.0 if split > 1 else 2 * split / (split**2 + 1)

    def _lamb_shifts(self, transmon: Transmon, levels: int, ng: float) -> FloatArray:
        """``chi_{j-1,j}`` of each level, which is 0 for the ground state."""
        detunings = np.diff(transmon.energies(levels, ng)) - self.frequency
        return np.append(0.0, self.coupling**2 * np.arange(1, levels) / detunings)
