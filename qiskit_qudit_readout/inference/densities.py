"""The density of each level's shots in the IQ plane, at each readout frequency."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import ComplexArray, FloatArray, IntArray

# The trapezoid rule over a unit Gaussian. It converges exponentially for smooth integrands.
_GRID = (0.6 * (np.arange(-8, 9)[:, None] + 1j * np.arange(-8, 9))).ravel()
_NODES = _GRID[np.abs(_GRID) < 4.9]
_MASSES = np.exp(-(np.abs(_NODES) ** 2) / 2) / np.exp(-(np.abs(_NODES) ** 2) / 2).sum()


@dataclass(frozen=True, eq=False)
class Densities:
    """Round Gaussian clouds, of which level ``j`` has ``weights[f, i, j]`` in cloud ``i``.

    ``centers`` and ``sigma`` have the shape ``(frequency, cloud)``.
    """

    centers: ComplexArray
    sigma: FloatArray
    weights: FloatArray

    @classmethod
    def of(cls, centers: ArrayLike, sigma: ArrayLike, weights: ArrayLike | None) -> Self:
        """Check and broadcast a user's arguments. Without weights, each level is its own cloud."""
        points, widths = np.asarray(centers, dtype=complex), np.asarray(sigma, dtype=float)
        if points.ndim not in (1, 2) or points.shape[-1] < 2 or not points.size:
            raise ValueError(
                "centers must have the shape (level,) or (frequency, level), with at least two "
                f"levels; got {points.shape}."
            )
        if not np.isfinite(points).all():
            raise ValueError("centers must be finite. Leave out frequencies where the fit failed.")
        if not np.all(np.isfinite(widths) & (widths > 0)):
            raise ValueError("sigma must be positive and finite.")
        if widths.shape not in ((), points.shape[:-1], points.shape):
            raise ValueError(
                f"sigma must be one number, one a frequency, or one a centre {points.shape}; "
                f"got shape {widths.shape}."
            )
        widths = widths.reshape(widths.shape + (1,) * (points.ndim - widths.ndim))
        points = np.atleast_2d(points)
        frequencies, levels = points.shape
        shares = np.eye(levels) if weights is None else np.asarray(weights, dtype=float)
        if shares.shape not in ((levels, levels), (frequencies, levels, levels)):
            raise ValueError(
                f"weights must have the shape ({levels}, {levels}), as (cloud, level), or hold one "
                f"such matrix a frequency; got {shares.shape}."
            )
        return cls(
            points,
            np.broadcast_to(widths, points.shape),
            np.broadcast_to(stochastic(shares, "weights"), (frequencies, levels, levels)),
        )

    def at(self, indices: IntArray | slice) -> Self:
        """The densities at some of the frequencies."""
        return type(self)(self.centers[indices], self.sigma[indices], self.weights[indices])

    def clouds(self, iq: ComplexArray) -> FloatArray:
        """Each cloud's density relative to the largest: ``(frequency, shot)`` gains a last axis."""
        offsets = (iq[:, None, :] - self.centers[..., None]) / self.sigma[..., None]
        logs = -(offsets.real**2 + offsets.imag**2) / 2 - 2 * np.log(self.sigma[..., None])
        logs -= logs.max(axis=1, keepdims=True)
        return np.asarray(np.exp(np.maximum(logs, -200)).swapaxes(1, 2))

    def expected_shots(self, populations: FloatArray) -> tuple[FloatArray, FloatArray]:
        """:meth:`clouds` at quadrature nodes, and the share of all shots that each stands for."""
        nodes = self.centers[..., None] + self.sigma[..., None] * _NODES
        masses = (self.weights @ populations)[..., None] * _MASSES
        return self.clouds(nodes.reshape(len(nodes), -1)), masses.reshape(len(nodes), -1)

    def information(self, populations: FloatArray) -> FloatArray:
        """The Fisher information of one shot, ``integral f_j f_k / f_p``: ``(frequency, j, k)``."""
        blocks = []
        for first in range(0, len(self.centers), 16):  # a block fits the cache
            block = self.at(slice(first, first + 16))
            clouds, masses = block.expected_shots(populations)
            rows = clouds @ block.weights
            scores = rows * (np.sqrt(masses) / (rows @ populations))[..., None]
            blocks.append(scores.swapaxes(1, 2) @ scores)
        return np.concatenate(blocks)


def stochastic(matrix: FloatArray, name: str) -> FloatArray:
    """``matrix`` without its rounding errors, if its columns are probabilities."""
    if not np.all(np.isfinite(matrix) & (matrix > -1e-9)):
        raise ValueError(f"{name} must hold probabilities, but has a negative or missing entry.")
    sums = matrix.sum(axis=-2, keepdims=True)
    if np.abs(sums - 1).max() > 0.02:
        transposed = np.abs(matrix.sum(axis=-1) - 1).max() <= 0.02
        raise ValueError(
            f"Each column of {name} belongs to one prepared level and must sum to 1. "
            + ("Its rows do: transpose it." if transposed else "Divide each by its sum.")
        )
    return np.asarray(np.maximum(matrix, 0) / sums)
