"""The Gaussian mixture behind the clouds, fitted by accelerated expectation-maximisation.

A shot of prepared state ``j`` at setting ``f`` has the density
``sum_k weights[k, j] N(centers[f, k], sigma[f, k]) + floor``. The floor takes the wild shots.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._arrays import ComplexArray, FloatArray, IntArray

ShotTable = Sequence[Sequence[ComplexArray]]
"""Shots by setting and prepared state; their numbers may differ."""

_FLOOR = 1e-6  # the density of a cloud 5.3 widths from its centre
_NARROWEST = 1e-5  # of the spread of all shots, for data without noise
_BLOCK, _CHUNK = 2048, 1 << 14  # shots in a row, and in the processor's cache
_PILOT_SETTINGS, _PILOT_SHOTS = 10, 4096
_MAX_CYCLES = 100


@dataclass(frozen=True, eq=False)
class Mixture:
    """``centers`` and ``sigma`` by (setting, cloud), and ``weights`` by (cloud, prepared)."""

    centers: ComplexArray
    sigma: FloatArray
    weights: FloatArray

    def labelled(self) -> Self:
        """Give each state the cloud that it fills most. Clouds left over come last."""
        own = linear_sum_assignment(self.weights.T, maximize=True)[1]
        order = np.append(own, np.setdiff1d(np.arange(len(self.weights)), own))
        return type(self)(self.centers[:, order], self.sigma[:, order], self.weights[order])


def fit_mixture(table: ShotTable, *, equal_widths: bool = True) -> Mixture:
    """Fit one cloud a prepared state at each setting, with weights that all settings share."""
    start = _first_guess(table)
    # The weights converge slowly, and only clouds that lie apart say much about them.
    gaps = np.abs(start.centers[:, :, None] - start.centers[:, None, :]) / start.sigma[:, :1, None]
    best = np.argsort(np.exp(-(gaps**2) / 8).sum(axis=(1, 2)))[:_PILOT_SETTINGS]
    pilot = [[thinned(shots, _PILOT_SHOTS) for shots in table[index]] for index in best]
    found = refine(pilot, Mixture(start.centers[best], start.sigma[best], start.weights))[0]
    found = _second_opinion(pilot, found.labelled())
    if np.linalg.cond(found.weights) < 10:  # a state's mean is the weighted mean of the centres
        start = replace(start, centers=start.centers @ np.linalg.inv(found.weights))
    start.centers[best], start.sigma[best] = found.centers, found.sigma
    start = replace(start, weights=found.weights)
    if equal_widths and _count(pilot) == _count(table):
        return start
    return refine(table, start, equal_widths=equal_widths, tolerance=0.1 * len(table))[0]


def refine(
    table: ShotTable, start: Mixture, *, equal_widths: bool = True, tolerance: float = 0.01
) -> tuple[Mixture, float]:
    """The nearest maximum of the likelihood, and its logarithm up to a constant.

    Two plain steps give a direction and a length for a long one (Varadhan and Roland's SQUAREM),
    which is kept if it gains. The climb ends when a whole cycle gains less than ``tolerance``.
    """
    problem = _Problem.of(table, start, equal_widths)
    here = problem.pack(start)
    once, height = problem.step(here)
    longest = 4.0
    for _ in range(_MAX_CYCLES):
        twice, plain = problem.step(once)
        first, bend = once - here, twice - 2 * once + here
        length = np.clip(np.linalg.norm(first) / (np.linalg.norm(bend) + 1e-300), 1, longest)
        leap = here + 2 * length * first + length**2 * bend
        if length > 1.5:
            leap = problem.step(leap)[0]
        after, reached = problem.step(leap)
        if reached >= plain:
            longest = max(longest, 4 * length)
        else:
            leap, longest = twice, max(2.0, length / 4)
            after, reached = problem.step(leap)
        here, once, gain, height = leap, after, reached - height, reached
        if gain < tolerance:
            break
    return problem.unpack(once), height


def thinned(shots: ComplexArray, most: int) -> ComplexArray:
    """At most ``most`` of the shots, from all through the run."""
    return shots if len(shots) <= most else shots[_spread(len(shots), most)]


def _spread(size: int, count: int) -> IntArray:
    # Golden-ratio steps cannot lock onto a period in the data, as even steps can.
    return (np.arange(count) * 0.6180339887498949 % 1 * size).astype(np.int64)


def _count(table: ShotTable) -> int:
    return sum(len(shots) for row in table for shots in row)


def _first_guess(table: ShotTable) -> Mixture:
    """Wide clouds on each state's mean, without the wild shots.

    A median would start in the wrong cloud when half of a state lies there.
    """
    sample = _sample(table, 256)
    middle = np.median(sample.real, axis=(1, 2)) + 1j * np.median(sample.imag, axis=(1, 2))
    sample = sample - middle[:, None, None]
    radius = np.quantile(np.abs(sample), 0.85, axis=2).max(axis=1)
    tame = np.abs(sample) <= 2.5 * radius[:, None, None]
    radius[radius == 0] = 1.0
    sample = np.where(tame, sample, 0) / radius[:, None, None]
    means = sample.sum(axis=2) / tame.sum(axis=2)
    variance = (tame * np.abs(sample - means[..., None]) ** 2).sum((1, 2)) / tame.sum((1, 2)) / 2
    sigma = radius * np.maximum(np.sqrt(variance), _NARROWEST)
    states = sample.shape[1]
    return Mixture(
        middle[:, None] + means * radius[:, None],
        np.repeat(sigma[:, None], states, axis=1),
        _nearly_pure(states),
    )


def _second_opinion(table: ShotTable, found: Mixture) -> Mixture:
    """Start again from each state's densest spot if that is not its cloud, and keep the better."""
    sample = _sample(table, 96)
    gaps = np.abs(sample[..., :32, None] - sample[..., None, :]) / found.sigma[..., None, None]
    densest = (gaps < 1.5).sum(axis=3).argmax(axis=2)
    modes = np.take_along_axis(sample, densest[..., None], axis=2)[..., 0]
    lost = np.abs(modes - found.centers) > 3 * found.sigma
    if not lost.any():
        return found
    moved = Mixture(np.where(lost, modes, found.centers), found.sigma, _nearly_pure(len(lost.T)))
    fits = [refine(table, start) for start in (found, moved)]
    return max(fits, key=lambda fit: fit[1])[0].labelled()


def _sample(table: ShotTable, count: int) -> ComplexArray:
    return np.array([[shots[_spread(len(shots), count)] for shots in row] for row in table])


def _nearly_pure(states: int) -> FloatArray:
    return 0.95 * np.eye(states) + 0.05 / states


@dataclass(frozen=True, eq=False)
class _Problem:
    """The shots in rows of one length, each setting in units of its first width.

    A row holds ``1, x, y, x^2 + y^2`` of its shots, and zeros as padding. One matrix product then
    gives every log density, and another every sum that the next parameters need.
    """

    features: FloatArray
    setting: IntArray
    state: IntArray
    origin: ComplexArray
    unit: FloatArray
    narrowest: FloatArray
    prior: FloatArray
    equal_widths: bool

    @classmethod
    def of(cls, table: ShotTable, start: Mixture, equal_widths: bool) -> Self:
        origin, unit = start.centers.mean(axis=1)[:, None], start.sigma.mean(axis=1)[:, None]
        sizes = np.array([[len(shots) for shots in row] for row in table])
        usual = int(np.median(sizes))
        length = -(-usual // -(-usual // _BLOCK))
        rows = -(-sizes // length)
        setting, state = np.divmod(np.repeat(np.arange(rows.size), rows.ravel()), rows.shape[1])
        features = np.zeros((len(setting), 4, length))
        pieces = (
            shots[first : first + length]
            for row in table
            for shots in row
            for first in range(0, len(shots), length)
        )
        for block, index, piece in zip(features, setting, pieces, strict=True):
            scaled = (piece - origin[index, 0]) * (1 / unit[index, 0])
            block[0, : len(piece)] = 1
            block[1, : len(piece)], block[2, : len(piece)] = scaled.real, scaled.imag
            block[1:3].clip(-1e9, 1e9, out=block[1:3])
            block[3] = block[1] ** 2 + block[2] ** 2
        # Where clouds overlap, the data cannot tell mixed states far apart from pure states close
        # together. A few imagined shots of each state in its own cloud settle it for the pure.
        prior = np.eye(*start.weights.shape) * np.minimum(0.005 * sizes.sum(axis=0), 20)
        extent = np.abs(start.centers - origin).max(axis=1, keepdims=True) / unit
        narrowest = _NARROWEST * np.maximum(extent, 1)
        return cls(features, setting, state, origin, unit, narrowest, prior, equal_widths)

    def pack(self, mixture: Mixture) -> FloatArray:
        centers = (mixture.centers - self.origin) / self.unit
        return _vector(centers, mixture.sigma / self.unit, mixture.weights)

    def unpack(self, vector: FloatArray) -> Mixture:
        centers, sigma, weights = self._parts(vector)
        return Mixture(self.origin + centers * self.unit, sigma * self.unit, weights)

    def step(self, vector: FloatArray) -> tuple[FloatArray, float]:
        """The parameters after one step, and the log posterior before it."""
        centers, sigma, weights = self._parts(vector)
        sums, height = self._expect(centers, sigma, weights)
        counts = sums[..., 0].sum(axis=0).T + self.prior
        total, x, y, square = np.moveaxis(sums.sum(axis=1), -1, 0)
        # A cloud that holds no shots stays where it is.
        moved = (x + 1j * y + 1e-9 * centers) / (total + 1e-9)
        scatter = square - 2 * (moved.real * x + moved.imag * y) + total * np.abs(moved) ** 2
        variance = scatter.sum(axis=1, keepdims=True) / (total.sum(axis=1, keepdims=True) + 1e-9)
        if not self.equal_widths:
            variance = (scatter + variance) / (total + 1)
        width = np.broadcast_to(np.sqrt(np.maximum(variance / 2, self.narrowest**2)), sigma.shape)
        height += float((self.prior * np.log(weights)).sum())
        return _vector(moved, width, counts / counts.sum(axis=0)), height

    def _parts(self, vector: FloatArray) -> tuple[ComplexArray, FloatArray, FloatArray]:
        x, y, log_sigma = vector[: -self.prior.size].reshape(3, len(self.unit), -1)
        weights = vector[-self.prior.size :].reshape(self.prior.shape) ** 2 + 1e-12
        sigma = np.maximum(np.exp(np.minimum(log_sigma, 20)), self.narrowest)
        return x + 1j * y, sigma, weights / weights.sum(axis=0)

    def _expect(
        self, centers: ComplexArray, sigma: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, float]:
        """Each cloud's share of the features, by (setting, state, cloud); the log likelihood."""
        terms = [
            -(np.abs(centers) ** 2) / 2,
            centers.real,
            centers.imag,
            np.full(sigma.shape, -0.5),
        ]
        factors = (np.stack(terms, axis=-1) / sigma[..., None] ** 2)[self.setting]
        factors[..., 0] += np.log(weights.T[self.state] / sigma[self.setting] ** 2)
        shares = np.empty_like(factors)
        height = 0.0
        rows = _CHUNK // self.features.shape[2]
        for first in range(0, len(factors), rows):
            part = slice(first, first + rows)
            # Single precision halves the time of exp, and is slow itself only if it underflows.
            density = (factors[part] @ self.features[part]).astype(np.float32)
            np.exp(density.clip(-50, None, out=density), out=density)
            total = density.sum(axis=1, keepdims=True) + np.float32(_FLOOR)
            density /= total
            shares[part] = density.astype(float) @ self.features[part].transpose(0, 2, 1)
            height += float(np.log(total).sum(dtype=float))
        sums = np.zeros((len(centers), weights.shape[1], len(weights), 4))
        np.add.at(sums, (self.setting, self.state), shares)
        return sums, height


def _vector(centers: ComplexArray, sigma: FloatArray, weights: FloatArray) -> FloatArray:
    """The parameters in a form in which any step leaves widths and weights positive."""
    return np.concatenate([centers.real, centers.imag, np.log(sigma), np.sqrt(weights)], axis=None)
