"""A qudit's levels at one offset charge, and what they do while no pulse plays.

The jump operators are ``|j><j+1|`` and ``|j+1><j|``, each with its own rate, and the level number
``N`` for dephasing. They commute with free evolution, so idling has a closed form.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq

from ..._arrays import FloatArray
from .qudit import SimulatedQudit


@dataclass(frozen=True, eq=False)
class Ladder:
    """The terms of the master equation.

    Attributes:
        energies: Of each level above the ground state, in Hz.
        couplings: The Rabi frequency from ``j`` to ``j + 1`` at amplitude 1, in Hz.
        down: For each level, the rate of decay to the one below, in 1/s.
        up: For each level, the rate of excitation to the one above.
        dephasing: The rate of pure dephasing between neighbouring levels.
        equilibrium: The populations with which a shot starts.
    """

    energies: FloatArray
    couplings: FloatArray
    down: FloatArray
    up: FloatArray
    dephasing: float
    equilibrium: FloatArray

    @classmethod
    def of(cls, qudit: SimulatedQudit, ng: float) -> Self:
        """The ladder of ``qudit`` at the offset charge ``ng``."""
        energies = qudit.transmon.energies(qudit.num_levels, ng)
        energies = energies - energies[0]
        elements = qudit.transmon.charge_matrix_elements(qudit.num_levels, ng)
        steps = np.diff(energies) / energies[1]
        boltzmann = _boltzmann_factor(energies / energies[1], qudit.thermal_population)
        weights = boltzmann ** (energies / energies[1])

        # 1 / t1 is the sum of the rates down and up between levels 0 and 1.
        relaxation = 1 / qudit.t1 if qudit.t1 else 0.0
        down = relaxation / (1 + boltzmann) * elements**2
        up = down * boltzmann**steps if boltzmann else np.zeros_like(down)
        down, up = np.append(0.0, down), np.append(up, 0.0)
        dephasing = max(1 / qudit.t2 - (up[0] + down[1] + up[1]) / 2, 0.0) if qudit.t2 else 0.0
        couplings = qudit.drive_strength * elements
        return cls(energies, couplings, down, up, dephasing, weights / weights.sum())

    @property
    def levels(self) -> int:
        """The number of levels."""
        return len(self.energies)

    @cached_property
    def rates(self) -> FloatArray:
        """``d(populations)/dt = rates @ populations``."""
        return np.diag(self.down[1:], 1) + np.diag(self.up[:-1], -1) - np.diag(self.down + self.up)

    @cached_property
    def decoherence(self) -> FloatArray:
        """The rate at which each element of the density matrix is lost."""
        loss, level = self.down + self.up, np.arange(self.levels)
        distance = level[:, None] - level
        return np.asarray((loss[:, None] + loss) / 2 + self.dephasing * distance**2)

    @cached_property
    def closed(self) -> bool:
        """Whether there is neither decay nor dephasing."""
        return not self.decoherence.any()

    def relaxation(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each time, the factors on a density matrix, and the map of its diagonal."""
        distinct, index = np.unique(times, return_inverse=True)
        exponents = distinct[:, None, None]
        return np.exp(-self.decoherence * exponents)[index], expm(self.rates * exponents)[index]


def _boltzmann_factor(energies: FloatArray, excited: float) -> float:
    """The ratio of levels 1 and 0 at the temperature that puts ``excited`` into level 1."""
    if excited == 0:
        return 0.0

    def excess(ratio: float) -> float:
        return ratio / float(np.sum(ratio**energies)) - excited

    return float(brentq(excess, 0.0, 0.45, xtol=1e-15))
