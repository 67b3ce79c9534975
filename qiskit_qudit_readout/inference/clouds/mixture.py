"""The Gaussian mixture behind the clouds.

A shot of prepared state ``j`` at setting ``f`` has the density
``sum_k weights[k, j] N(centers[f, k], covariance[f, k]) + floor``. The floor takes the wild shots.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._arrays import ComplexArray, FloatArray, IntArray

ShotTable = Sequence[Sequence[ComplexArray]]
"""Shots by setting and prepared state; their numbers may differ."""

FLOOR = 1e-6  # the density of a cloud 5.3 widths from its centre
NARROWEST = 1e-5  # of the spread of the centres, for data without noise
THINNEST = 1e-4  # of a cloud's length, for data of one quadrature


class Shape(NamedTuple):
    """What the noise is free to be: longer in one direction, and different for each cloud."""

    stretched: bool
    separate: bool

    def parameters(self, clouds: int) -> int:
        """How many numbers the noise of one setting takes."""
        return (3 if self.stretched else 1) * (clouds if self.separate else 1)


ROUND, WIDTHS = Shape(False, False), Shape(False, True)
SHARED, EACH = Shape(True, False), Shape(True, True)


@dataclass(frozen=True, eq=False)
class Mixture:
    """``centers`` and ``covariance`` by (setting, cloud), and ``weights`` by (cloud, prepared)."""

    centers: ComplexArray
    covariance: FloatArray
    weights: FloatArray

    def at(self, settings: IntArray) -> Self:
        """The mixture at some of its settings."""
        return type(self)(self.centers[settings], self.covariance[settings], self.weights)

    def labelled(self) -> Self:
        """Give each state the cloud that it fills most. Clouds left over come last."""
        own = linear_sum_assignment(self.weights.T, maximize=True)[1]
        order = np.append(own, np.setdiff1d(np.arange(len(self.weights)), own))
        return type(self)(self.centers[:, order], self.covariance[:, order], self.weights[order])
