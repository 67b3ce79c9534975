"""More Gaussians than levels, for shots that one cloud per level describes badly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import ComplexArray
from ..gaussians import complexes, vectors, whitened
from .climb import refine
from .mixture import EACH, ROUND, SHARED, Mixture, Shape, ShotTable
from .model import Clouds
from .search import thinned

_DETAIL_SHOTS, _EXTRA_SHOTS = 4096, 2000  # per state, enough to see a part of 1%
_FEWEST_SHOTS = 50  # per state, below which there is nothing to learn beyond a Gaussian

_EXTRA_SHARE = 0.04  # of one state's shots
_EXTRA_DISTANCE = 3.0  # widths from every other centre
_DECAY_TRAIL = 1.5  # widths from the line between two centres
_EXTRA_EVIDENCE = 25.0  # log likelihood


def mixture_of(clouds: Clouds) -> Mixture:
    """The clouds of one frequency, as the start of a fit."""
    return Mixture(clouds.centers[None], clouds.covariances()[None], clouds.weights)


def shape_of(clouds: Clouds) -> Shape:
    """The freedom that a fit needs to give these clouds."""
    own_widths = np.ndim(clouds.sigma) == clouds.centers.ndim
    return Shape(clouds.shape != "round", clouds.shape == "each" or own_widths)


def with_detail(clouds: Clouds, iq: Sequence[ComplexArray]) -> Clouds:
    """The clouds of one frequency, with a finer mixture if that counts clearly fewer errors.

    Gaussians are added while the Bayesian information criterion asks for them.
    """
    if min(map(len, iq)) < _FEWEST_SHOTS:
        return clouds
    table = [[thinned(shots, _DETAIL_SHOTS) for shots in iq]]
    price = (5 + len(iq)) / 2 * np.log(sum(map(len, table[0])))
    best, height = refine(table, mixture_of(clouds), EACH, tolerance=0.5)
    for _ in range(2 * len(iq)):
        starts = _with_surplus(table, best), _with_split(table, best)
        fits = [refine(table, start, EACH, tolerance=0.5) for start in starts]
        richer, reached = max(fits, key=lambda fit: fit[1])
        if reached - height < price:
            break
        best, height = richer, reached
    if len(best.weights) == len(iq):
        return clouds
    detailed = replace(clouds, detail=Clouds.from_mixture(best, clouds.shots).at(0))
    changes = np.concatenate(
        [
            (detailed.classify(shots) == state).astype(int) - (clouds.classify(shots) == state)
            for state, shots in enumerate(iq)
        ]
    )
    # McNemar's test, at one and a half standard deviations.
    return detailed if changes.sum() > 1.5 * np.sqrt(np.abs(changes).sum()) else clouds


@dataclass(frozen=True)
class ExtraCloud:
    """A cloud that belongs to no prepared level, and the state that puts the most into it."""

    center: complex
    state: int
    share: float


def find_extra_cloud(iq: Sequence[ComplexArray], clouds: Clouds) -> ExtraCloud | None:
    """Look for one more cloud in the shots of one frequency, as a strong tone can make.

    Decay during readout leaves a trail from a state's cloud to those below, which does not count.
    Nor does a cloud that is merely wide or curved.
    """
    table = [[thinned(shots, _EXTRA_SHOTS) for shots in iq]]
    shape = ROUND if clouds.shape == "round" else SHARED
    start, plain = refine(table, mixture_of(clouds), shape_of(clouds), tolerance=1)
    if clouds.shape == "each":  # a cloud may have stretched to take in the extra one
        start = refine(table, start, shape, tolerance=1)[0]
    richer, likelihood = refine(table, _with_surplus(table, start), shape, tolerance=1)
    richer = richer.labelled()
    places = whitened(richer.centers[0], richer.covariance[0, 0])
    share = richer.weights[-1]
    state = int(share.argmax())
    if (
        likelihood - plain < _EXTRA_EVIDENCE
        or share[state] < _EXTRA_SHARE
        or np.abs(places[:-1] - places[-1]).min() < _EXTRA_DISTANCE
        or _distance_to_trails(places[: state + 1] - places[-1]) < _DECAY_TRAIL
    ):
        return None
    return ExtraCloud(complex(richer.centers[0, -1]), state, float(share[state]))


def _with_surplus(table: ShotTable, mixture: Mixture) -> Mixture:
    """One more cloud, at the shot with the most neighbours that the mixture does not explain."""
    samples = [thinned(shots, 300) for shots in table[0]]
    pooled, noise = np.concatenate(samples), mixture.covariance[0].mean(axis=0)
    tried = thinned(pooled, 200)
    origin = mixture.centers.mean()
    places, shots = (whitened(points - origin, noise) for points in (tried, pooled))
    # Counts in a Gaussian window of the mean noise, which adds to each cloud's covariance.
    seen = np.exp(-(np.abs(places[:, None] - shots).clip(0, 20) ** 2) / 2).sum(axis=1)
    blurred = mixture.covariance[0] + noise
    gaps = np.abs(whitened(tried - mixture.centers[0, :, None], blurred)).clip(0, 20)
    peaks = np.exp((np.linalg.slogdet(noise)[1] - np.linalg.slogdet(blurred)[1]) / 2)
    filling = mixture.weights @ [len(own) for own in samples]
    expected = (filling * peaks) @ np.exp(-(gaps**2) / 2)
    center = tried[((seen - expected) / np.sqrt(expected + 1)).argmax()]
    return Mixture(
        np.append(mixture.centers, center)[None],
        np.concatenate([mixture.covariance[0], noise[None]])[None],
        np.vstack([0.9 * mixture.weights + 0.01, np.full(len(samples), 0.1)]),
    )


def _with_split(table: ShotTable, mixture: Mixture) -> Mixture:
    """The mixture with its longest well-filled cloud cut in two along its length."""
    variances, axes = np.linalg.eigh(mixture.covariance[0])
    filling = mixture.weights @ [len(shots) for shots in table[0]]
    cut = int(np.argmax(filling * variances[:, -1]))
    step = 0.8 * np.sqrt(variances[cut, -1]) * complexes(axes[cut, :, -1])
    order = np.append(np.arange(len(filling)), cut)
    centers, covariance = mixture.centers[0, order], mixture.covariance[0, order]
    weights = mixture.weights[order]
    centers[[cut, -1]] += [step, -step]
    covariance[[cut, -1]] -= np.outer(vectors(step), vectors(step))
    weights[[cut, -1]] /= 2
    return Mixture(centers[None], covariance[None], weights)


def _distance_to_trails(centers: ComplexArray) -> float:
    """How far the origin is from the nearest straight line between two centres."""
    i, k = np.triu_indices(len(centers), 1)
    line = centers[k] - centers[i]
    along = -(centers[i] * line.conj()).real / (np.abs(line) ** 2 + 1e-12)
    return float(np.abs(centers[i] + along.clip(0, 1) * line).min(initial=np.inf))
