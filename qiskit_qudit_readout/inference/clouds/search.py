"""Find the mixture of a table of shots: where to start, and which shape the noise has."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ..._arrays import ComplexArray, FloatArray, IntArray
from ..gaussians import isotropic, trace, vectors, whitened
from .climb import refine, shape_heights
from .mixture import (
    EACH,
    NARROWEST,
    ROUND,
    SHARED,
    THINNEST,
    WIDTHS,
    Mixture,
    Shape,
    ShotTable,
)

_PILOT_SETTINGS, _PILOT_SHOTS = 10, 4096
_FALSE_SHAPE = 1e-3  # how often a freer shape may be chosen by chance
# The gains in log likelihood per shot below which a freer shape changes nothing that matters:
# those of axes that differ by 9%, and of two clouds whose widths differ by 15%.
_LEAST_STRETCH, _LEAST_DIFFERENCE = 0.004, 0.01
_STRONG_STRETCH = 0.03  # that of axes of 1.3 to 1, beyond which round clouds may be misplaced


@dataclass(frozen=True, eq=False)
class Found:
    """A fitted mixture, the shape of its noise, and the share of the shots that are in no cloud."""

    mixture: Mixture
    shape: Shape
    wild: float = 0.0


def fit_mixture(table: ShotTable, shape: Shape | None) -> Found:
    """Fit one cloud per prepared state at each setting, with weights that all settings share.

    Without a ``shape``, the noise gets the simplest one that the shots allow.
    """
    pilot = _Pilot.of(table, stretched=shape is not None and shape.stretched)
    wild = 0.0
    if shape is None:
        heights, wild = shape_heights(pilot.table, pilot.found)
        if _evidence(heights, ROUND, SHARED, pilot.table) > 0:
            if heights[SHARED] - heights[ROUND] > _STRONG_STRETCH * _count(pilot.table):
                pilot = _Pilot.of(table, stretched=True)
            else:
                pilot = pilot.refined(SHARED)
            heights, wild = shape_heights(pilot.table, pilot.found)
        base = pilot.shape
        freer = [EACH] if base.stretched else [WIDTHS, EACH]
        shape = max([base, *freer], key=lambda s: _evidence(heights, base, s, pilot.table))
    if _count(pilot.table) == _count(table):
        pilot = pilot if shape == pilot.shape else pilot.refined(shape)
        return Found(pilot.extended(), shape, wild)
    return Found(refine(table, pilot.extended(), shape, tolerance=0.1 * len(table))[0], shape, wild)


def _evidence(heights: dict[Shape, float], base: Shape, freer: Shape, table: ShotTable) -> float:
    """How much more a freer shape gains than it must: by chance, to predict, and to matter."""
    clouds = len(table[0])
    added = len(table) * (freer.parameters(clouds) - base.parameters(clouds))
    if not added:
        return 0.0
    least = (_LEAST_DIFFERENCE if freer.separate else _LEAST_STRETCH) * _count(table)
    needed = max(chdtri(added, _FALSE_SHAPE) / 2, added, least + added / 2)
    return float(heights[freer] - heights[base] - needed)


@dataclass(frozen=True, eq=False)
class _Pilot:
    """The fit of some shots at the settings where the clouds lie furthest apart.

    The weights converge slowly, and only clouds that lie apart say much about them.
    """

    start: Mixture
    settings: IntArray
    table: ShotTable
    found: Mixture
    shape: Shape

    @classmethod
    def of(cls, table: ShotTable, *, stretched: bool) -> "_Pilot":
        start, shape = first_guess(table, stretched=stretched), Shape(stretched, False)
        places = whitened(start.centers, start.covariance[:, 0])
        gaps = np.abs(places[:, :, None] - places[:, None, :])
        best = np.argsort(np.exp(-(gaps**2) / 8).sum(axis=(1, 2)))[:_PILOT_SETTINGS]
        few = [[thinned(shots, _PILOT_SHOTS) for shots in table[index]] for index in best]
        found = refine(few, start.at(best), shape)[0].labelled()
        return cls(start, best, few, _second_opinion(few, found, shape), shape)

    def refined(self, shape: Shape) -> "_Pilot":
        return replace(self, found=refine(self.table, self.found, shape)[0], shape=shape)

    def extended(self) -> Mixture:
        """What the pilot found, with a first guess at the other settings."""
        centers, covariance = self.start.centers.copy(), self.start.covariance.copy()
        weights = self.found.weights
        if np.linalg.cond(weights) < 10:  # a state's mean is the weighted mean of the centres
            centers = centers @ np.linalg.inv(weights)
        centers[self.settings] = self.found.centers
        covariance[self.settings] = self.found.covariance
        return Mixture(centers, covariance, weights)


def first_guess(table: ShotTable, *, stretched: bool = False) -> Mixture:
    """Wide clouds on each state's mean, without the wild shots.

    A median would start in the wrong cloud when half of a state lies there.
    """
    sample = _sample(table, min(256, max(len(shots) for row in table for shots in row)))
    middle = np.median(sample.real, axis=(1, 2)) + 1j * np.median(sample.imag, axis=(1, 2))
    sample = sample - middle[:, None, None]
    radius = np.quantile(np.abs(sample), 0.85, axis=2).max(axis=1)
    tame = np.abs(sample) <= 2.5 * radius[:, None, None]
    radius[radius == 0] = 1.0
    means = np.where(tame, sample, 0).sum(axis=2) / tame.sum(axis=2)
    noise = vectors(np.where(tame, sample - means[..., None], 0).reshape(len(sample), -1))
    covariance = noise.swapaxes(1, 2) @ noise / tame.sum(axis=(1, 2))[:, None, None]
    variance = trace(covariance) / 2
    least = isotropic((NARROWEST * radius) ** 2 + THINNEST**2 * variance)
    covariance = (covariance if stretched else isotropic(variance)) + least
    states = sample.shape[1]
    return Mixture(
        middle[:, None] + means, np.repeat(covariance[:, None], states, 1), _nearly_pure(states)
    )


def _second_opinion(table: ShotTable, found: Mixture, shape: Shape) -> Mixture:
    """Start again from each state's densest spot if that is not its cloud, and keep the better."""
    sample = _sample(table, 96)
    offsets = whitened(sample - found.centers[..., None], found.covariance)
    densest = (np.abs(offsets[..., ::3, None] - offsets[..., None, :]) < 1.5).sum(3).argmax(2)
    modes, misses = (
        np.take_along_axis(a, 3 * densest[..., None], 2)[..., 0] for a in (sample, offsets)
    )
    lost = np.abs(misses) > 3
    if not lost.any():
        return found
    centers = np.where(lost, modes, found.centers)
    moved = Mixture(centers, found.covariance, _nearly_pure(len(lost.T)))
    fits = [refine(table, start, shape) for start in (found, moved)]
    return max(fits, key=lambda fit: fit[1])[0].labelled()


def thinned(shots: ComplexArray, most: int) -> ComplexArray:
    """At most ``most`` of the shots, from all through the run."""
    return shots if len(shots) <= most else shots[_spread(len(shots), most)]


def _spread(size: int, count: int) -> IntArray:
    if count >= size:
        return np.arange(count) % size
    # Golden-ratio steps cannot lock onto a period in the data, as even steps can. Each stays in
    # its own stretch of the run, so that no shot is taken twice.
    edges = np.arange(count + 1) * size // count
    within = np.arange(count) * 0.6180339887498949 % 1 * np.diff(edges)
    return np.asarray(edges[:-1] + within, dtype=np.int64)


def _count(table: ShotTable) -> int:
    return sum(len(shots) for row in table for shots in row)


def _sample(table: ShotTable, count: int) -> ComplexArray:
    spreads = {size: _spread(size, count) for size in {len(s) for row in table for s in row}}
    return np.array([[shots[spreads[len(shots)]] for shots in row] for row in table])


def _nearly_pure(states: int) -> FloatArray:
    return 0.95 * np.eye(states) + 0.05 / states
