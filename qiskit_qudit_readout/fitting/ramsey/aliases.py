"""The detunings that a set of Ramsey points cannot tell apart, whatever its noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._arrays import FloatArray
from ..parameters import Constraints
from .model import FringeModel

# Delays that miss a common grid by less than this part of its step alias as if they were on it.
_ON_GRID = 0.02
# If this share of the delays is on a grid, the others are too few to tell its aliases apart.
_MOST = 0.85
# The search goes no further than this many cycles either way, however close two delays are.
_MOST_CYCLES = 500.0
# Phases that differ from 0 or pi by less than this, in radians, do not show a fringe's sign.
_NO_QUADRATURE = 1e-3


@dataclass(frozen=True)
class Aliases:
    """The symmetries of the fringes. All values are in Hz.

    Attributes:
        nyquist: Half the inverse of the smallest step between delays.
        period: If the delays are evenly spaced, detunings this far apart look the same.
        mirror: If the sign of the fringes is unknown, detunings on either side of this one do.
        expected: Of detunings that look the same, the nearest to this is taken.
    """

    nyquist: float
    period: float | None
    mirror: float | None
    expected: float

    @classmethod
    def of(cls, model: FringeModel, delays: FloatArray, constraints: Constraints) -> Self:
        """The symmetries of a model at its distinct ``delays``, which are in order."""
        step, even = _spacing(delays)
        quadrature = np.abs(np.sin(model.phase - model.phase[0])).max() > _NO_QUADRATURE
        signed = quadrature or np.ptp(model.artificial) > 0
        expected = constraints.given("detuning")
        if expected is None:
            low, high = constraints.bounds.get("detuning", (0.0, 0.0))
            expected = (low + high) / 2 if np.isfinite(high - low) else min(max(0.0, low), high)
        mirror = None if signed else -float(model.artificial[0])
        return cls(0.5 / step, 1 / step if even else None, mirror, expected)

    def grid(self, model: FringeModel, reach: float) -> FloatArray:
        """The detunings to search: one of each set that looks the same."""
        half = self.nyquist if self.period else max(self.nyquist, reach)
        half = min(half, _MOST_CYCLES / model.span)
        if self.mirror is None:
            return model.grid(self.expected - half, self.expected + half)
        # The rate of the fringes is searched, around the one that is expected.
        rate = abs(float(self._folded(np.array(self.mirror))) - self.expected)
        highest = min(rate + half, self.nyquist) if self.period else rate + half
        found = self.mirror + model.grid(max(rate - half, 0.0), highest)
        own, other = self._folded(found), self._folded(2 * self.mirror - found)
        return np.where(np.abs(own - self.expected) <= np.abs(other - self.expected), own, other)

    def neighbours(self, detuning: float) -> list[float]:
        """The two nearest detunings that evenly spaced delays confuse with this one."""
        return [detuning - self.period, detuning + self.period] if self.period else []

    def notes(self, detuning: float) -> tuple[str, ...]:
        """What the points leave open about a detuning."""
        notes = []
        if self.mirror == 0:
            notes.append(
                "Without an artificial detuning or a second phase, the fringes do not show the "
                f"sign of the detuning: {-detuning / 1e6:.6g} MHz fits equally well."
            )
        elif self.mirror is not None:
            notes.append(
                "One artificial detuning does not show the sign of the fringes: a detuning of "
                f"{(2 * self.mirror - detuning) / 1e6:.6g} MHz fits equally well. A second "
                "artificial detuning would settle it."
            )
        if self.period:
            notes.append(
                "The delays are evenly spaced, so an alias, which differs by a multiple of "
                f"{self.period / 1e6:.4g} MHz, fits equally well."
            )
        return tuple(notes)

    def _folded(self, detunings: FloatArray) -> FloatArray:
        if self.period is None:
            return detunings
        return detunings - self.period * np.round((detunings - self.expected) / self.period)


def _spacing(delays: FloatArray) -> tuple[float, bool]:
    """The step of the grid that the delays lie on and True, or their least step and False."""
    gaps = np.diff(delays)
    typical = np.sort(gaps)[len(gaps) // 2]
    least = gaps[gaps > _ON_GRID * typical].min()
    for guess, share in ((typical, _MOST), (least, 1.0)):
        step = gaps[np.abs(gaps / guess - 1) < _ON_GRID].mean()
        turns = np.exp(2j * np.pi * delays / step)
        misses = np.abs(np.angle(turns * turns.mean().conjugate())) / (2 * np.pi)
        if np.mean(misses < _ON_GRID) >= share:
            return float(step), True
    return float(least), False
