"""What the data say about the populations."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._arrays import FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The distribution of the populations given the data, under a uniform prior.

    Attributes:
        mode: The most likely populations. They lie on the simplex, and may be exactly zero.
        points: Populations, of shape ``(point, level)``, that make up the distribution.
        weights: The probability of each point.
        pure_p_value: The p-value of the hypothesis that only the likeliest level is populated.
        inverse: From counts, ``M^-1 counts / N``, which may be negative. It is the pseudo-inverse
            for a singular matrix or several frequencies.
        least_squares: From counts, the point of the simplex that minimises ``|M p - counts / N|``.

    Examples:
        >>> from qiskit_qudit_readout import estimate_populations
        >>> posterior = estimate_populations([700, 300], np.eye(2))
        >>> posterior.mode.round(2), posterior.std.round(3)
        (array([0.7, 0.3]), array([0.014, 0.014]))
        >>> posterior.interval(0.9).round(2)
        array([[0.68, 0.72],
               [0.28, 0.32]])
    """

    mode: FloatArray
    points: FloatArray
    weights: FloatArray
    pure_p_value: float
    inverse: FloatArray | None = None
    least_squares: FloatArray | None = None

    @cached_property
    def mean(self) -> FloatArray:
        """The expected populations."""
        return self.weights @ self.points

    @cached_property
    def covariance(self) -> FloatArray:
        """The covariance of the populations, of shape ``(level, level)``."""
        deviations = self.points - self.mean
        return (deviations.T * self.weights) @ deviations

    @property
    def std(self) -> FloatArray:
        """The standard deviation of each population."""
        return np.sqrt(np.diag(self.covariance))

    def interval(self, probability: float = 0.95) -> FloatArray:
        """For each level, bounds that hold its population with this probability.

        The two tails are equal, unless the data allow a population of exactly 0 or 1. Then the
        interval starts there, since equal tails would never hold the truth for a pure state.

        Args:
            probability: A number between 0 and 1.

        Returns:
            The lower and upper bounds, of shape ``(level, 2)``.
        """
        if not 0 < probability < 1:
            raise ValueError(f"probability must lie between 0 and 1, as 0.95; got {probability}.")
        tail = 1 - probability
        sliver = min(0.005, tail / 2)
        shares = [tail / 2, 1 - tail / 2, sliver, probability, probability + sliver, tail]
        low, high, first, limit, past_limit, floor = self._quantiles(shares)
        empty = first <= past_limit - limit  # the density is higher at 0 than at the upper limit
        low, high = np.where(empty, 0, low), np.where(empty, limit, high)
        top = np.argmax(self.mode)
        if self.pure_p_value > tail and not empty[top]:
            low[top], high[top] = floor[top], 1
        return np.stack([low, high], axis=1)

    def sample(self, size: int, *, seed: int | np.random.Generator = 0) -> FloatArray:
        """Draw populations, to carry their error into any function of them.

        Args:
            size: How many to draw.
            seed: The seed of the random numbers, or their generator.

        Returns:
            Populations from :attr:`points`, of shape ``(size, level)``.
        """
        return self.points[
            np.random.default_rng(seed).choice(len(self.points), size, p=self.weights)
        ]

    def _quantiles(self, shares: list[float]) -> FloatArray:
        columns = []
        for values in self.points.T:
            order = np.argsort(values)
            weights = self.weights[order]
            columns.append(np.interp(shares, np.cumsum(weights) - weights / 2, values[order]))
        return np.stack(columns, axis=1)

    def __repr__(self) -> str:
        values = (f"{p:.4f} ± {std:.4f}" for p, std in zip(self.mode, self.std, strict=True))
        return f"<{type(self).__name__}, mode ± SD: {', '.join(values)}>"

    def __json_encode__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        return cls(**value)
