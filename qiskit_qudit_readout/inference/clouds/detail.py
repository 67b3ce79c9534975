"""More Gaussians than levels, for shots that one cloud per level describes badly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from ..._arrays import ComplexArray
from ..gaussians import complexes, outer, vectors, whitened
from .climb import refine
from .densities import relative_densities, seen_from
from .mixture import EACH, FLOOR, ROUND, SHARED, Mixture, Shape, ShotTable
from .model import Clouds
from .search import thinned

_DETAIL_SHOTS, _EXTRA_SHOTS = 4096, 2000  # per state, enough to see a part of 1%
_FEWEST_SHOTS = 50  # per state, below which there is nothing to learn beyond a Gaussian
_LEAST_SAVING = 0.02  # of the errors, below which plain clouds are worth keeping
_FALSE_SKEW = 0.01  # how often Gaussian clouds may cost the time of a search for more
_SEED_WEIGHT, _WEIGHT_STEPS = 0.01, 20  # a weight that starts at zero would stay there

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


def with_detail(clouds: Clouds, iq: Sequence[ComplexArray], *, suspect: bool) -> Clouds:
    """The clouds of one frequency, with a finer mixture if that makes fewer errors.

    The mixture has trails of decay or, for skewed clouds and for shots that are ``suspect`` for
    another reason, Gaussians placed freely. The Bayesian information criterion chooses.
    """
    if min(map(len, iq)) < _FEWEST_SHOTS:
        return clouds
    shots = [thinned(own, _DETAIL_SHOTS) for own in iq]
    price = np.log(sum(map(len, shots))) / 2
    levels, noise = len(iq), shape_of(clouds).parameters(len(iq))
    added = {clouds: 0, _with_trails(clouds, shots): levels - 1}
    irregular = suspect or (shape_of(clouds) != ROUND and _is_skewed(clouds, shots))
    for shape in (SHARED, EACH) if irregular else ():
        mixture = _free_mixture(clouds, shots, shape, price)
        if (count := len(mixture.centers)) > levels:
            added[mixture] = (count - levels) * (2 + levels) + shape.parameters(count) - noise
    best = max(added, key=lambda model: _log_likelihood(model, shots) - price * added[model])
    if best is clouds or _saving(clouds, best, shots) < _LEAST_SAVING:
        return clouds
    return replace(clouds, detail=best)


def has_trails(clouds: Clouds) -> bool:
    """Whether the detail of these clouds adds nothing to them but trails of decay."""
    detail, levels = clouds.detail, len(clouds.centers)
    return detail is not None and np.array_equal(detail.centers[:levels], clouds.centers)


def reweighted(clouds: Clouds, iq: Sequence[ComplexArray]) -> Clouds:
    """The same Gaussians, with the weights that best fit these shots of each state."""
    weights = (clouds.weights + _SEED_WEIGHT).T
    for shares, shots in zip(weights, iq, strict=True):
        densities = np.exp(seen_from(clouds, shots)[1].clip(-200))
        for _ in range(_WEIGHT_STEPS):
            shares *= densities @ (1 / (shares @ densities + FLOOR)) + 1e-300
            shares /= shares.sum()
    return replace(clouds, weights=weights.T)


def _is_skewed(clouds: Clouds, iq: Sequence[ComplexArray]) -> bool:
    """A score test of the clouds' third moments, which curved or cut-off clouds have."""
    parts = []
    for shares, shots in zip(clouds.weights.T, iq, strict=True):
        away, logs = seen_from(clouds, shots)
        owned = shares[:, None] * np.exp(logs.clip(-200))
        x, y = away.swapaxes(0, 1)
        hermite = np.array([x * (x * x - 3), y * (x * x - 1), x * (y * y - 1), y * (y * y - 3)])
        parts.append(hermite * (owned / (owned.sum(axis=0) + FLOOR)))
    scores = np.concatenate(parts, axis=2)
    statistics = scores.sum(axis=2) ** 2 / ((scores**2).sum(axis=2) + 1)
    return bool(chdtrc(statistics.size, statistics.sum()) < _FALSE_SKEW)


def _with_trails(clouds: Clouds, iq: Sequence[ComplexArray]) -> Clouds:
    """The clouds, and a long Gaussian between each and the one below.

    A shot that decays during the tone is equally likely to lie anywhere between the two centres.
    """
    centers, noise = clouds.centers, clouds.covariances()
    spread = (noise[1:] + noise[:-1]) / 2 + outer(vectors(np.diff(centers))) / 12
    start = Clouds(
        np.append(centers, (centers[1:] + centers[:-1]) / 2),
        float(np.mean(clouds.sigma)),
        np.vstack([clouds.weights, np.zeros_like(clouds.weights[1:])]),
        clouds.shots,
        np.concatenate([noise, spread]),
    )
    return reweighted(start, iq)


def _free_mixture(clouds: Clouds, iq: Sequence[ComplexArray], shape: Shape, price: float) -> Clouds:
    """Add Gaussians for as long as each gains its ``price`` per parameter."""
    table, parameters = [iq], 2 + len(iq) + shape.parameters(2) - shape.parameters(1)
    best, height = refine(table, mixture_of(clouds), shape, tolerance=0.5)
    for _ in range(2 * len(iq)):
        starts = _with_surplus(table, best), _with_split(table, best)
        fits = [refine(table, start, shape, tolerance=0.5) for start in starts]
        richer, reached = max(fits, key=lambda fit: fit[1])
        if reached - height < price * parameters:
            break
        best, height = richer, reached
    return Clouds.from_mixture(best, clouds.shots).at(0)


def _log_likelihood(clouds: Clouds, iq: Sequence[ComplexArray]) -> float:
    """That of the shots of each state. No wild shot costs more than a fixed amount."""
    volume = np.linalg.slogdet(clouds.covariances())[1].mean() / 2
    total = 0.0
    for shares, shots in zip(clouds.weights.T, iq, strict=True):
        density = shares @ np.exp(seen_from(clouds, shots)[1].clip(-200))
        total += float(np.log(density + FLOOR).sum() - volume * len(shots))
    return total


def _saving(clouds: Clouds, detail: Clouds, iq: Sequence[ComplexArray]) -> float:
    """The share of the errors that ``detail`` expects to save; 0 if it counts more of them."""
    shots, states = np.concatenate(iq), np.repeat(np.arange(len(iq)), [len(own) for own in iq])
    chances = relative_densities(detail, shots) @ detail.weights + 1e-300
    chances /= chances.sum(axis=1, keepdims=True)
    labels = np.array([clouds.classify(shots), chances.argmax(axis=1)])
    counted = (labels != states).sum(axis=1)
    before, after = (1 - chances[np.arange(len(shots)), labels]).sum(axis=1)
    return float((before - after) / (before + 1)) if counted[1] <= counted[0] else 0.0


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
    if clouds.shape == "round" and not any(_has_strays(clouds, shots) for shots in table[0]):
        return None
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


def _has_strays(clouds: Clouds, iq: ComplexArray) -> bool:
    """Whether more shots lie far from every centre than Gaussian tails would put there."""
    squares = (seen_from(clouds, iq)[0] ** 2).sum(axis=1).min(axis=0)
    usual = len(iq) * np.exp(-(_EXTRA_DISTANCE**2) / 2)
    return bool(np.sum(squares > _EXTRA_DISTANCE**2) > usual + np.sqrt(usual))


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
