"""The likelihood of populations, ``prod_n (rows[n] . p) ** counts[n]``, and its maxima.

Counts and unclassified shots share this form. A row is a row of an assignment matrix, or the
density of each level at one shot.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls

from ..._arrays import FloatArray

_MAX_STEPS = 200
_STEP_LENGTHS = 0.5 ** np.arange(50)
# Rows are merged if they agree to this share across one standard deviation of the posterior.
_CELL = 0.02


@dataclass(frozen=True, eq=False)
class Likelihood:
    """``log L(x) = sum_n counts[n] log(rows[n] . x) - x . penalty . x / 2``, which is concave.

    ``x`` holds the ``levels`` populations, then any nuisance parameters. Rows from which heat was
    taken out may have slightly negative entries; ``inside`` is then a point where all are positive.
    """

    rows: FloatArray
    counts: FloatArray
    penalty: FloatArray
    levels: int
    inside: FloatArray | None = None

    @classmethod
    def of(cls, rows: FloatArray, counts: FloatArray, inside: FloatArray | None = None) -> Self:
        """The likelihood of seeing each row so many times."""
        levels = rows.shape[1]
        return cls(rows, counts, np.zeros((levels, levels)), levels, inside)

    def log(self, x: FloatArray) -> float:
        """The logarithm at one point; minus infinity where the data cannot occur."""
        values = self.rows @ x
        if not values.min(initial=1.0) > 0:
            return -np.inf
        return float(self.counts @ np.log(values) - x @ self.penalty @ x / 2)

    def derivatives(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The gradient of the logarithm, and minus its Hessian: the observed information."""
        scaled = self.rows / (self.rows @ x)[:, None]
        return (
            self.counts @ scaled - self.penalty @ x,
            (scaled.T * self.counts) @ scaled + self.penalty,
        )

    def mode(self) -> FloatArray:
        """The most likely populations, with exact zeros. For a likelihood made by :meth:`of`.

        The maximum of ``log L(x) / N - sum(x)`` over ``x >= 0`` lies on the simplex by itself, so
        each Newton step is a non-negative least-squares problem.
        """
        x = np.full(self.levels, 1 / self.levels)
        total = self.counts.sum()
        if total == 0:
            return x
        x = x if self.inside is None else self.inside
        for _ in range(3):  # expectation-maximisation finds the order of magnitude
            trial = (x * ((self.counts / (self.rows @ x)) @ self.rows) / total).clip(0)
            x = trial if (self.rows @ trial).min() > 0 else x
        value = self.log(x) / total - x.sum()
        for _ in range(_MAX_STEPS):
            gradient, information = self.derivatives(x)
            slope, curvature = gradient / total - 1, information / total
            curvature += np.diag(1e-9 * (1 + np.diag(curvature)))
            root = np.linalg.cholesky(curvature)
            target = root.T @ x + np.linalg.solve(root, slope)
            step = nnls(root.T, target, maxiter=50 * self.levels)[0] - x
            gain = slope @ step
            for length in _STEP_LENGTHS:
                trial = x + length * step
                reached = self.log(trial) / total - trial.sum()
                if reached >= value + length * gain / 4 - 1e-14:
                    x, value = trial, reached
                    break
            if gain < 1e-13:
                break
        return np.asarray(x / x.sum())

    def center(self, start: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The maximum of ``L(x) prod_j p_j``, and a root of the inverse of the curvature there.

        Unlike the mode and the information, these stay close to the posterior's mean and
        covariance at a corner and along a flat direction. For a Dirichlet the mean is exact.
        The covariance is ``root @ root.T``; its scales may lie too far apart to work with it.
        """
        walled = type(self)(
            np.vstack([self.rows, np.eye(self.levels, len(start))]),
            np.append(self.counts, np.ones(self.levels)),
            self.penalty,
            self.levels,
        )
        basis = self.tangents(start)
        stiffness, axes = np.linalg.eigh(self.penalty)
        springs = (axes * np.sqrt(np.maximum(stiffness, 0))).T @ basis
        slopes, sizes = walled.rows @ basis, np.sqrt(walled.counts)
        x, value = start, walled.log(start)
        for _ in range(_MAX_STEPS):
            scaled = slopes * (sizes / (walled.rows @ x))[:, None]
            inverse = np.linalg.inv(np.linalg.qr(np.vstack([scaled, springs]), mode="r"))
            root = basis @ inverse
            gradient = (sizes @ scaled - x @ self.penalty @ basis) @ inverse
            step, gain = root @ gradient, gradient @ gradient
            if gain < 1e-3:
                break
            for length in _STEP_LENGTHS:
                reached = walled.log(x + length * step)
                if reached >= value + length * gain / 4:
                    x, value = x + length * step, reached
                    break
        return x, root

    def tangents(self, x: FloatArray) -> FloatArray:
        """Columns that span the moves which keep the sum: the largest population gives way."""
        largest = int(np.argmax(x[: self.levels]))
        basis = np.eye(len(x))
        basis[largest, : self.levels] = -1
        return np.delete(basis, largest, axis=1)

    def merged(self, center: FloatArray, covariance: FloatArray) -> Self:
        """The same function near ``center`` from a few hundred rows, however many shots there are.

        Rows that the posterior can hardly tell apart give way to their mean, which keeps the
        gradient, and the penalty takes up the curvature lost. A rare shot keeps its own row.
        """
        scaled = self.rows / (self.rows @ center)[:, None]
        variances, axes = np.linalg.eigh(covariance)
        cells = np.rint(scaled @ (axes * np.sqrt(np.abs(variances)) / _CELL))
        # No whole numbers combine these roots to zero, so one float names a cell.
        names = cells @ np.exp(np.arange(self.levels) / self.levels)
        cell = np.unique(names, return_inverse=True)[1]
        counts = np.bincount(cell, self.counts).astype(float)
        sums = np.stack([np.bincount(cell, column * self.counts) for column in scaled.T], axis=1)
        means = sums / counts[:, None]
        scaled -= means[cell]
        return type(self)(
            means, counts, self.penalty + (scaled.T * self.counts) @ scaled, self.levels
        )

    def shifted(self, shifts: FloatArray) -> Self:
        """``L(p + shifts @ eta)`` times a standard normal prior on the nuisance ``eta``."""
        mixing = np.hstack([np.eye(self.levels), shifts])
        prior = np.diag(np.append(np.zeros(self.levels), np.ones(shifts.shape[1])))
        return type(self)(
            self.rows @ mixing, self.counts, mixing.T @ self.penalty @ mixing + prior, self.levels
        )
