"""Weighted points that follow a likelihood on the simplex.

Quasi-random importance sampling does nearly all the work. Where its weights show that the proposal
fits badly, as with dozens of joint levels, its points start Markov chains instead.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.special import expit, log_ndtr, logit, ndtri_exp
from scipy.stats import qmc

from ..._arrays import FloatArray
from .likelihood import Likelihood

_LEAST_EFFECTIVE_POINTS = 2500
_CHAINS, _WARM_UP_SWEEPS, _KEPT_SWEEPS = 512, 16, 48
_CHAIN_SCALE = 0.8
_CACHE_FLOATS = 2**17
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class _Whitened:
    """A likelihood in coordinates ``z`` of about zero mean and unit covariance.

    The populations are ``center + directions @ z``. Coordinate ``k`` leaves the populations
    ``order[:k]`` alone, and those nearest to zero come first, so each meets one new wall.
    """

    center: FloatArray
    directions: FloatArray
    order: list[int]
    rows: FloatArray
    counts: FloatArray
    slope: FloatArray
    penalty: FloatArray

    @classmethod
    def of(cls, likelihood: Likelihood, center: FloatArray, root: FloatArray) -> Self:
        levels = likelihood.levels
        order = np.argsort(center[:levels] ** 2 / np.sum(root[:levels] ** 2, axis=1), kind="stable")
        free = np.append(order[:-1], np.arange(levels, len(center)))
        basis = np.zeros((len(center), len(free)))
        triangle = np.linalg.qr(root[free].T)[1].T
        basis[free] = triangle * np.sign(np.diag(triangle))  # the covariance's Cholesky factor
        basis[order[-1]] = -basis[:levels].sum(axis=0)
        return cls(
            center[:levels],
            basis[:levels],
            order[:-1].tolist(),
            likelihood.rows @ basis / (likelihood.rows @ center)[:, None],
            likelihood.counts,
            -center @ likelihood.penalty @ basis,
            basis.T @ likelihood.penalty @ basis,
        )

    def populations(self, z: FloatArray) -> FloatArray:
        return self.center[:, None] + self.directions @ z

    def log_rows(self, values: FloatArray) -> FloatArray:
        """The rows' part of the logarithm, from ``1 + rows @ z``, which it overwrites."""
        logs = np.log(np.maximum(values, _TINY, out=values), out=values)
        return np.asarray(self.counts @ logs)

    def log(self, z: FloatArray) -> FloatArray:
        blocks = np.array_split(z, 1 + len(self.rows) * z.shape[1] // _CACHE_FLOATS, axis=1)
        rows = np.concatenate([self.log_rows(1 + self.rows @ block) for block in blocks])
        return np.asarray(rows + self.slope @ z - np.sum(z * (self.penalty @ z), axis=0) / 2)


def draw(
    likelihood: Likelihood, center: FloatArray, root: FloatArray, seed: int
) -> tuple[FloatArray, FloatArray]:
    """Populations of shape ``(point, level)`` and their weights, which sum to 1.

    ``center`` and ``root`` are those of :meth:`Likelihood.center`.
    """
    target = _Whitened.of(likelihood, center, root)
    z, log_proposal = _propose(target, seed)
    log_weights = target.log(z) - log_proposal
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    if 1 / (weights @ weights) >= _LEAST_EFFECTIVE_POINTS:
        points = target.populations(z)
    else:
        rng = np.random.default_rng(seed)
        points = _run_chains(target, z[:, rng.choice(len(weights), _CHAINS, p=weights)], rng)
        weights = np.full(points.shape[1], 1 / points.shape[1])
    return np.clip(points.T, 0, 1), weights


@lru_cache(maxsize=4)
def _log_uniforms(dimensions: int, seed: int) -> FloatArray:
    # Few dimensions need few points, and very many are left to the chains in any case.
    points = qmc.Sobol(dimensions, seed=seed).random_base2(15 if 7 <= dimensions <= 32 else 13)
    return np.ascontiguousarray(np.log(np.clip(points.T, 1e-9, 1 - 1e-9)))


def _propose(target: _Whitened, seed: int) -> tuple[FloatArray, FloatArray]:
    """Points ``z`` inside the simplex, and the logarithm of their density up to a constant.

    Each coordinate in turn is a truncated normal: the true wall replaces the ``log p`` that stood
    in for it when the centre was found.
    """
    dimensions = len(target.slope)
    uniforms = _log_uniforms(dimensions, seed)
    z = np.zeros(uniforms.shape)
    log_density, left = np.zeros_like(z[0]), np.ones_like(z[0])
    for k, level in enumerate(target.order):
        center, scale = target.center[level], target.directions[level, k]
        expected = center + target.directions[level, :k] @ z[:k]
        nearness = scale / center
        width = max(1 - nearness**2, 0.02) ** -0.5
        mean = -(width**2) * nearness * (2 - expected / center)
        low, high = (-expected / scale - mean) / width, ((left - expected) / scale - mean) / width
        # A population of few counts has a longer upper tail than a normal.
        normal, log_normal = _truncated_normal(uniforms[k], low, high, 1 + 0.8 * nearness)
        z[k] = mean + width * normal
        log_density += log_normal
        left = np.maximum(left - expected - scale * z[k], 0)
    nuisance = slice(len(target.order), None)
    z[nuisance] = 1.1 * ndtri_exp(uniforms[nuisance])
    return z, log_density - np.sum((z[nuisance] / 1.1) ** 2, axis=0) / 2


def _truncated_normal(
    log_uniform: FloatArray, low: FloatArray, high: FloatArray, stretch: float
) -> tuple[FloatArray, FloatArray]:
    """Values and log densities of a normal whose survival function is raised to ``1 / stretch``."""
    above_low, above_high = log_ndtr(-low), log_ndtr(-high)
    beyond = np.exp(above_high - above_low)
    inside = np.maximum(1 - beyond, _TINY)
    survival = above_low + np.log(beyond + inside * np.exp(stretch * log_uniform))
    values = np.clip(-ndtri_exp(np.minimum(survival, 0)), low, high)
    return values, -(values**2) / 2 - above_low - np.log(inside) - (stretch - 1) * log_uniform


def _run_chains(target: _Whitened, z: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Populations from Metropolis sweeps along each coordinate, of shape ``(level, point)``."""
    kept = []
    for _ in range(_WARM_UP_SWEEPS + _KEPT_SWEEPS):
        populations, values = target.populations(z), 1 + target.rows @ z
        log_rows = target.log_rows(values.copy())
        for k, direction in enumerate(target.directions.T):
            step, log_ratio = _step_on_chord(z[k], populations, direction, rng)
            log_moved = target.log_rows(values + target.rows[:, k, None] * step)
            slope = target.slope[k] - target.penalty[k] @ z - target.penalty[k, k] * step / 2
            log_ratio += log_moved - log_rows + step * slope
            accepted = log_ratio > -rng.standard_exponential(_CHAINS)
            step *= accepted
            z[k] += step
            populations += direction[:, None] * step
            values += target.rows[:, k, None] * step
            log_rows = np.where(accepted, log_moved, log_rows)
        kept.append(populations)
    return np.hstack(kept[_WARM_UP_SWEEPS:])


def _step_on_chord(
    z: FloatArray, populations: FloatArray, direction: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """A step to a logistic draw that stays in the simplex, and the log of its Hastings ratio."""
    rates = direction[:, None] / np.maximum(populations, 1e-100)
    low = z - 1 / np.maximum(rates.max(axis=0), 1e-100)
    high = z + 1 / np.maximum(-rates.min(axis=0), 1e-100)
    start, end = expit(low / _CHAIN_SCALE), expit(high / _CHAIN_SCALE)
    moved = np.clip(_CHAIN_SCALE * logit(start + (end - start) * rng.random(len(z))), low, high)
    before, after = np.abs([z, moved]) / _CHAIN_SCALE
    return moved - z, after - before + 2 * np.log((1 + np.exp(-after)) / (1 + np.exp(-before)))
