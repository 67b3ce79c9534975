"""One step of expectation-maximisation for the mixture, laid out for speed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._arrays import FloatArray, IntArray
from ..gaussians import complexes, isotropic, log_volume, outer, trace, vectors
from .mixture import FLOOR, NARROWEST, THINNEST, Mixture, Shape, ShotTable

_BORROWED_SHOTS = 4  # of the shared noise, which steady the covariance of a nearly empty cloud
_BLOCK, _CHUNK = 2048, 1 << 14  # shots in a row, and in the processor's cache
# Orthogonal symmetric matrices. Round noise needs only the first.
_FORMS = np.array([[[1.0, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]]])


def transformed(covariance: FloatArray, matrix: FloatArray) -> FloatArray:
    """Covariances by (setting, cloud), after each setting's linear map."""
    mapped = matrix[:, None] @ covariance @ matrix[:, None].swapaxes(2, 3)
    return (mapped + mapped.swapaxes(2, 3)) / 2


def likeliest_covariance(scatter: FloatArray, total: FloatArray, shape: Shape) -> FloatArray:
    """The most likely covariances of a shape, from each cloud's scatter matrix and shots."""
    if not shape.stretched:
        scatter = isotropic(trace(scatter) / scatter.shape[-1])
    counts = total[..., None, None]
    shared = scatter.sum(axis=1, keepdims=True) / (counts.sum(axis=1, keepdims=True) + 1e-9)
    if shape.separate:
        return np.asarray((scatter + _BORROWED_SHOTS * shared) / (counts + _BORROWED_SHOTS))
    return np.asarray(shared)


@dataclass(frozen=True, eq=False)
class Problem:
    """The shots in rows of one length, each setting in units in which its first noise is round.

    A row holds 1, the quadratures and the quadratic ``forms`` of its shots, and zeros as padding.
    One matrix product then gives every log density, and another every sum that the next
    parameters need.
    """

    features: FloatArray
    forms: FloatArray
    setting: IntArray
    state: IntArray
    starts: IntArray
    origin: FloatArray
    unit: FloatArray
    ridge: FloatArray
    prior: FloatArray
    shape: Shape
    constant: float

    @classmethod
    def of(cls, table: ShotTable, start: Mixture, shape: Shape) -> Self:
        """Lay out the shots, in units that suit the mixture ``start``."""
        middle, noise = start.centers.mean(axis=1), start.covariance.mean(axis=1)
        variance = trace(noise) / 2
        unit = np.linalg.cholesky(noise if shape.stretched else isotropic(variance))
        whiten = np.linalg.inv(unit)
        sizes = np.array([[len(shots) for shots in row] for row in table])
        usual = int(np.median(sizes))
        length = -(-usual // -(-usual // _BLOCK))
        rows = -(-sizes.ravel() // length)
        setting, state = np.divmod(np.repeat(np.arange(rows.size), rows), sizes.shape[1])
        starts = np.cumsum(rows) - rows
        forms = _FORMS if shape.stretched else _FORMS[:1]
        features = np.empty((len(setting), 3 + len(forms), length))
        padded, real = np.repeat(middle[setting], length), np.zeros(len(setting) * length, bool)
        for first, shots in zip(starts * length, (s for row in table for s in row), strict=True):
            padded[first : first + len(shots)], real[first : first + len(shots)] = shots, True
        features[:, 0] = real.reshape(-1, length)
        for first in range(0, len(setting), _CHUNK // length):
            part = slice(first, first + _CHUNK // length)
            block, own = features[part], setting[part]
            points = vectors(padded.reshape(-1, length)[part] - middle[own, None])
            np.matmul(whiten[own], points.swapaxes(1, 2), out=block[:, 1:3])
            x, y = block[:, 1:3].clip(-1e9, 1e9, out=block[:, 1:3]).swapaxes(0, 1)
            block[:, 3] = x * x + y * y
            if shape.stretched:
                block[:, 4], block[:, 5] = x * x - y * y, 2 * x * y
        # Where clouds overlap, the data cannot tell mixed states far apart from pure states close
        # together. A few imagined shots of each state in its own cloud settle it for the pure.
        prior = np.eye(*start.weights.shape) * np.minimum(0.005 * sizes.sum(axis=0), 20)
        extent = np.abs(start.centers - middle[:, None]).max(axis=1)
        least = (NARROWEST * extent) ** 2 + THINNEST**2 * variance
        ridge = transformed(isotropic(least)[:, None], whiten)
        # Padding has a density of 1 in every cloud, and the units scale the density of the shots.
        constant = -np.log(len(prior)) * (~real).sum() - sizes.sum(axis=1) @ log_volume(whiten)
        layout = setting, state, starts, vectors(middle)[:, None], unit
        return cls(features, forms, *layout, ridge, prior, shape, float(constant))

    def pack(self, mixture: Mixture) -> FloatArray:
        """A mixture as one vector of parameters."""
        whiten = np.asarray(np.linalg.inv(self.unit), dtype=float)
        centers = (vectors(mixture.centers) - self.origin) @ whiten.swapaxes(1, 2)
        noise = transformed(mixture.covariance, whiten)
        if not self.shape.separate:
            noise = noise.mean(axis=1, keepdims=True)
        if not self.shape.stretched:
            noise = isotropic(trace(noise) / 2)
        return _vector(centers, noise, mixture.weights)

    def unpack(self, vector: FloatArray) -> Mixture:
        """The inverse of :meth:`pack`."""
        centers, root, weights = self.parts(vector)
        noise = transformed(root @ root.swapaxes(2, 3), self.unit)
        points = complexes(self.origin + centers @ self.unit.swapaxes(1, 2))
        return Mixture(points, np.broadcast_to(noise, (*points.shape, 2, 2)).copy(), weights)

    def step(self, vector: FloatArray) -> tuple[FloatArray, float]:
        """The parameters after one step, and the log posterior before it."""
        centers, root, weights = self.parts(vector)
        sums, height = self.expect(centers, root, weights)
        counts = sums[..., 0].sum(axis=0).T + self.prior
        total, moved, scatter = self.moments(sums, centers)
        noise = likeliest_covariance(scatter, total, self.shape) + self.ridge
        height += float((self.prior * np.log(weights)).sum())
        return _vector(moved, noise, counts / (counts.sum(axis=0) + 1e-300)), height

    def moments(self, sums: FloatArray, centers: FloatArray) -> tuple[FloatArray, ...]:
        """The shots, the mean and the scatter matrix of each (setting, cloud)."""
        pooled = sums.sum(axis=1)
        total, first = pooled[..., 0], pooled[..., 1:3]
        # A cloud that holds no shots stays where it is.
        moved = (first + 1e-9 * centers) / (total[..., None] + 1e-9)
        second = (pooled[..., 3:] @ self.forms.reshape(-1, 4) / 2).reshape(*total.shape, 2, 2)
        return total, moved, second - outer(first) / (total[..., None, None] + 1e-300)

    def parts(self, vector: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The centres, the Cholesky factors of the covariances, and the weights."""
        settings, clouds = len(self.unit), len(self.prior)
        centers = vector[: 2 * settings * clouds].reshape(settings, clouds, 2)
        root = vector[centers.size : -self.prior.size].reshape(settings, -1, 4).copy()
        root[..., ::3] = np.exp(root[..., ::3].clip(-16, 20))
        weights = vector[-self.prior.size :].reshape(self.prior.shape) ** 2 + 1e-12
        return centers, root.reshape(settings, -1, 2, 2), weights / weights.sum(axis=0)

    def expect(
        self, centers: FloatArray, root: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, float]:
        """Each cloud's share of the features, by (setting, state, cloud); the log likelihood."""
        whiten = np.asarray(np.linalg.inv(root), dtype=float)
        precision = whiten.swapaxes(2, 3) @ whiten
        terms = np.empty((*centers.shape[:2], self.features.shape[1]))
        terms[..., 1:3] = (precision * centers[..., None, :]).sum(axis=3)
        terms[..., 0] = -(terms[..., 1:3] * centers).sum(axis=2) / 2 - log_volume(whiten)
        terms[..., 3:] = precision.reshape(len(root), -1, 4) @ self.forms.reshape(-1, 4).T / -4
        factors = terms[self.setting]
        factors[..., 0] += np.log(weights.T)[self.state]
        shares = np.empty_like(factors)
        height = 0.0
        rows = _CHUNK // self.features.shape[2]
        for first in range(0, len(factors), rows):
            part = slice(first, first + rows)
            # Single precision halves the time of exp, and is slow itself only if it underflows.
            density = (factors[part] @ self.features[part]).astype(np.float32)
            np.exp(density.clip(-50, 60, out=density), out=density)
            total = density.sum(axis=1, keepdims=True) + np.float32(FLOOR)
            density /= total
            shares[part] = density.astype(float) @ self.features[part].transpose(0, 2, 1)
            height += float(np.log(total).sum(dtype=float))
        sums = np.add.reduceat(shares, self.starts)
        return sums.reshape(len(centers), -1, *sums.shape[1:]), height


def _vector(centers: FloatArray, covariance: FloatArray, weights: FloatArray) -> FloatArray:
    """The parameters in a form in which any step leaves covariances and weights positive."""
    root = np.linalg.cholesky(covariance).reshape(-1, 4)
    root[:, ::3] = np.log(root[:, ::3])
    return np.concatenate([centers, root, np.sqrt(weights)], axis=None)
