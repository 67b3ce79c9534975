"""The transmon's spectrum, from its Hamiltonian in the charge basis (Appendix A of the paper)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.optimize import brentq

from .._arrays import FloatArray

# Below this E_J/E_C, frequency and anharmonicity no longer fix the ratio uniquely.
_RATIO_RANGE = (15.0, 20_000.0)


@dataclass(frozen=True)
class Transmon:
    """A transmon, as the Hamiltonian ``4 ec (n - ng)^2 - ej cos(phi)``.

    Args:
        ej: The Josephson energy in Hz.
        ec: The charging energy in Hz.

    Examples:
        >>> lagos = Transmon.from_spectrum(frequency=5.283628e9, anharmonicity=-339.234e6)
        >>> round(lagos.ej / lagos.ec, 1)
        45.6
    """

    ej: float
    ec: float

    def __post_init__(self) -> None:
        if not (0 < self.ej < np.inf and 0 < self.ec < np.inf):
            raise ValueError(f"ej and ec must be positive, in Hz; got {self.ej} and {self.ec}.")

    @classmethod
    def from_spectrum(cls, frequency: float, anharmonicity: float) -> Self:
        """Find the transmon that has a given spectrum.

        Args:
            frequency: The 0-1 frequency in Hz.
            anharmonicity: The 1-2 frequency less the 0-1 frequency, in Hz. It is negative.

        Returns:
            The transmon.
        """
        if not (frequency > 0 and anharmonicity < 0):
            raise ValueError(
                "A transmon has a positive frequency and a negative anharmonicity, both in Hz; "
                f"got {frequency} and {anharmonicity}."
            )

        def mismatch(ratio: float) -> float:
            trial = cls(ej=ratio, ec=1.0)
            return trial.anharmonicity / trial.frequency - anharmonicity / frequency

        if not mismatch(_RATIO_RANGE[0]) < 0 < mismatch(_RATIO_RANGE[1]):
            raise ValueError(
                f"No transmon with E_J/E_C between {_RATIO_RANGE[0]:g} and {_RATIO_RANGE[1]:g} has "
                f"frequency {frequency:g} and anharmonicity {anharmonicity:g}. Give both in Hz."
            )
        ratio = float(brentq(mismatch, *_RATIO_RANGE, xtol=1e-11))
        ec = frequency / cls(ej=ratio, ec=1.0).frequency
        return cls(ej=ratio * ec, ec=ec)

    @property
    def frequency(self) -> float:
        """The 0-1 frequency."""
        return self.transition_frequency(0, 1)

    @property
    def anharmonicity(self) -> float:
        """The 1-2 frequency less the 0-1 frequency."""
        return self.transition_frequency(1, 2) - self.frequency

    @property
    def bound_levels(self) -> int:
        """How many levels lie inside the cosine well, whose rim is at ``+ej``."""
        return int(np.sum(_diagonalize(self.ej / self.ec, 0.0, 1)[0] < self.ej / self.ec))

    def energies(self, levels: int, ng: float = 0.0) -> FloatArray:
        """The lowest energies, counted from that of the ground state at ``ng = 0``.

        Args:
            levels: How many levels, from the ground state up.
            ng: The offset charge, in Cooper pairs.

        Returns:
            The energies in Hz, of shape ``(levels,)``.
        """
        ratio = self.ej / self.ec
        ground = float(_diagonalize(ratio, 0.0, levels)[0][0])
        return self.ec * (_diagonalize(ratio, float(ng), levels)[0][:levels] - ground)

    def charge_matrix_elements(self, levels: int, ng: float = 0.0) -> FloatArray:
        """The matrix elements ``|<j+1|n|j>|``, relative to that of 0-1.

        Args:
            levels: How many levels, from the ground state up.
            ng: The offset charge, in Cooper pairs.

        Returns:
            The elements, of shape ``(levels - 1,)``. They are near ``sqrt(j + 1)``.
        """
        elements = _diagonalize(self.ej / self.ec, float(ng), levels)[1]
        return elements[: levels - 1] / float(elements[0])

    def transition_frequency(self, i: int, j: int) -> float:
        """The frequency per photon between two levels, averaged over ``ng`` = 0 and 1/2.

        Args:
            i: One level.
            j: Another level.

        Returns:
            The frequency in Hz.
        """
        return (self._per_photon(i, j, 0.0) + self._per_photon(i, j, 0.5)) / 2

    def frequency_difference(self, i: int, j: int) -> float:
        """The frequency per photon between two levels at ``ng`` = 0, less that at 1/2.

        Args:
            i: One level.
            j: Another level.

        Returns:
            The difference in Hz, which is the most by which charge parity can split the line.
        """
        return self._per_photon(i, j, 0.0) - self._per_photon(i, j, 0.5)

    def charge_dispersion(self, level: int) -> float:
        """The energy of ``level`` at ``ng`` = 0, less that at 1/2.

        Args:
            level: The level.

        Returns:
            The difference in Hz.
        """
        return float(self.energies(level + 1, 0.0)[level] - self.energies(level + 1, 0.5)[level])

    def _per_photon(self, i: int, j: int, ng: float) -> float:
        if i == j or min(i, j) < 0:
            raise ValueError(f"A transition joins two different levels from 0 up; got ({i}, {j}).")
        energies = self.energies(max(i, j) + 1, ng)
        return float(energies[j] - energies[i]) / (j - i)


def _diagonalize(ratio: float, ng: float, levels: int) -> tuple[FloatArray, FloatArray]:
    """Energies in units of E_C, and charge matrix elements between neighbouring levels."""
    if levels < 1:
        raise ValueError(f"levels must be at least 1; got {levels}.")
    # The ground state spreads over (ratio / 8)^(1/4) charges. Rounding shares the cache.
    cutoff = 8 * int(np.ceil((10 + 6 * (ratio / 8) ** 0.25 + max(levels, 12) / 2) / 8))
    return _charge_basis(ratio, ng - round(ng), cutoff)


@lru_cache(maxsize=4096)
def _charge_basis(ratio: float, ng: float, cutoff: int) -> tuple[FloatArray, FloatArray]:
    charge = np.arange(-cutoff, cutoff + 1.0)
    energies, states = eigh_tridiagonal(4 * (charge - ng) ** 2, np.full(2 * cutoff, -ratio / 2))
    elements = np.abs(np.einsum("nj,n,nj->j", states[:, 1:], charge, states[:, :-1]))
    return np.asarray(energies, dtype=float), elements
