"""What heat does to a calibration.

A warm qudit starts in the mixture ``t`` and not in level 0, and the gates that prepare a level only
permute it. So a calibration measures ``C = R P``, where the columns of ``P`` are permutations of
``t``, and only ``R`` belongs to the readout.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._arrays import FloatArray, IntArray

Preparations = Sequence[Sequence[Sequence[int]]]
"""For each level, the (lower, upper) of each pi pulse that prepares it."""

_SEEN = 2.0  # standard deviations, below which a level's heat is taken to be none
_HOTTEST = 0.4  # a larger share outside level 0 is no heat, but a fit that went wrong


@dataclass(frozen=True, eq=False)
class Heat:
    """The populations with which a shot starts, and where the calibration's gates take them.

    Attributes:
        measured: The share of prepared level 0 in each cloud.
        std: The SD of each; that of level 0 is not used.
        places: ``places[j, k]`` is the level to which the gates that prepare ``j`` take ``k``.
    """

    measured: FloatArray
    std: FloatArray
    places: IntArray

    @classmethod
    def of(cls, measured: FloatArray, std: FloatArray, gates: Preparations | None = None) -> Self:
        """The heat of a calibration with these ``gates``; by default one step after the other."""
        levels = len(measured)
        if gates is None or len(gates) != levels:
            gates = [[(k, k + 1) for k in range(level)] for level in range(levels)]
        places = np.tile(np.arange(levels), (levels, 1))
        for row, pulses in zip(places, gates, strict=True):
            for lower, upper in pulses:
                low, high = row == lower, row == upper
                row[low], row[high] = upper, lower
        return cls(measured, std, places.clip(0, levels - 1))

    @cached_property
    def populations(self) -> FloatArray:
        """The thermal populations. Noise alone does not make a cold qudit warm."""
        upper = np.where(self.measured > _SEEN * self.std, self.measured, 0.0)[1:]
        upper *= upper.sum() < _HOTTEST
        return np.append(1 - upper.sum(), upper)

    @cached_property
    def preparation(self) -> FloatArray:
        """``P[level, prepared]``: the populations that each calibration circuit leaves."""
        return self._permuted(self.populations)

    @cached_property
    def inverse(self) -> FloatArray:
        """The inverse of :attr:`preparation`, which takes the heat out of a counted matrix."""
        return np.asarray(np.linalg.inv(self.preparation))

    def errors(self) -> tuple[FloatArray, FloatArray]:
        """How the uncertain heat changes the covariance of the readout's matrix ``R``.

        Returns:
            Two stacks of matrices ``X``, each for an independent error ``R X``. Those of the first
            add to the errors that the counts of ``C`` have. Those of the second are to be taken
            away, because the shots of prepared 0 are counted in both ``C`` and ``P``, and cancel.
        """
        steps = (np.eye(len(self.std)) - np.eye(len(self.std))[0])[1:] * self.std[1:, None]
        changes = np.array([self._permuted(step) for step in steps])
        first = np.arange(len(self.std)) == 0
        return (changes * ~first) @ self.inverse, (changes * first) @ self.inverse

    def to_dict(self) -> dict[str, Any]:
        """The heat in JSON's own types."""
        return {name: getattr(self, name).tolist() for name in ("measured", "std", "places")}

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """The inverse of :meth:`to_dict`."""
        return cls(**{name: np.array(values) for name, values in fields.items()})

    def _permuted(self, start: FloatArray) -> FloatArray:
        return np.column_stack([np.bincount(row, start, len(start)) for row in self.places])
