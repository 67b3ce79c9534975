"""Smooth noisy curves of unknown shape, by Gaussian-process regression."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._arrays import FloatArray

_SIGNAL_TO_NOISE = np.geomspace(1e-3, 1e9, 37)


@dataclass(frozen=True, eq=False)
class SmoothCurves:
    """Curves that share their points, their noise and their smoothness.

    The kernel is a Lorentzian, whose curves have the spectrum of a resonator's response. Its
    width and height, and any noise beyond the stated, are those that make the data most likely.
    """

    x: FloatArray
    level: FloatArray
    width: float
    height: float
    variance: float
    basis: FloatArray
    components: FloatArray

    @classmethod
    def fit(cls, x: FloatArray, y: FloatArray, noise: FloatArray) -> Self:
        """Smooth ``y`` of shape (point, curve), with the SD ``noise`` at each sorted ``x``."""
        level = np.average(y, axis=0, weights=noise**-2)
        whitened = (y - level) / noise[:, None]
        heights = _SIGNAL_TO_NOISE * np.mean(noise**2)
        span = x[-1] - x[0]
        fits = []
        for width in np.geomspace(span / len(x), 2 * span, 14):
            values, vectors = np.linalg.eigh(_kernel(x, x, width) / np.outer(noise, noise))
            projected = vectors.T @ whitened
            spectrum = 1 + heights[:, None] * values.clip(0)
            misfit = (np.mean(projected**2, axis=1) / spectrum).sum(axis=1)
            variance = np.maximum(misfit / len(x), 1)
            cost = misfit / variance + np.log(spectrum * variance[:, None]).sum(axis=1)
            best = int(cost.argmin())
            root = np.sqrt(spectrum[best])
            basis = vectors / noise[:, None] / root
            fit = cls(
                x, level, width, heights[best], variance[best], basis, projected / root[:, None]
            )
            fits.append((cost[best], fit))
        return min(fits, key=lambda pair: pair[0])[1]

    def mean(self, x: FloatArray) -> FloatArray:
        """The curves, of shape (point, curve)."""
        return self.level + self.height * _kernel(x, self.x, self.width) @ (
            self.basis @ self.components
        )

    def std(self, x: FloatArray) -> FloatArray:
        """The SD of any one curve at each point."""
        left = self.height - (self._explained(x) ** 2).sum(axis=1)
        return np.asarray(np.sqrt(self.variance * left.clip(0)))

    def samples(self, x: FloatArray, count: int) -> FloatArray:
        """Curves that the data allows, of shape (sample, point, curve); the same on every call."""
        explained = self._explained(x)
        left = self.height * _kernel(x, x, self.width) - explained @ explained.T
        values, vectors = np.linalg.eigh(self.variance * left)
        draws = np.random.default_rng(0).normal(size=(count, len(x), len(self.level)))
        return np.asarray(self.mean(x) + (vectors * np.sqrt(values.clip(0))) @ draws)

    def _explained(self, x: FloatArray) -> FloatArray:
        return self.height * _kernel(x, self.x, self.width) @ self.basis


def _kernel(first: FloatArray, second: FloatArray, width: float) -> FloatArray:
    return 1 / (1 + ((first[:, None] - second) / width) ** 2)
