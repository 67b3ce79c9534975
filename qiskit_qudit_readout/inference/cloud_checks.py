"""Whether fitted clouds mean what they should: one for each state, and no more."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import ComplexArray, FloatArray
from .clouds import Clouds
from .mixture import Mixture, refine, thinned

LEAST_DISTANCE = 0.25  # widths; clouds any closer count as one

_LEAST_CONTRAST = 0.1  # of the shots, which is what pure states have at that distance
_SURE = 6.0  # standard deviations, enough for the best of hundreds of frequencies

_EXTRA_SHARE = 0.04  # of one state's shots
_EXTRA_DISTANCE = 3.0  # widths from every other centre
_DECAY_TRAIL = 1.5  # widths from the line between two centres
_EXTRA_EVIDENCE = 25.0  # log likelihood


@dataclass(frozen=True)
class ExtraCloud:
    """A cloud that belongs to no prepared level, and the state that puts the most into it."""

    center: complex
    state: int
    share: float


def alike_states(clouds: Clouds, counted: FloatArray, shots: FloatArray) -> list[tuple[int, int]]:
    """The pairs of states that no frequency of a sweep tells apart.

    The counts must differ as well as the centres, because a mixture can split plain noise.

    Args:
        clouds: The clouds along the sweep.
        counted: The counted assignment matrix at each frequency.
        shots: Their numbers, by (frequency, state).
    """
    i, k = np.triu_indices(shots.shape[1], 1)
    contrast = np.abs(counted[..., i] - counted[..., k]).sum(axis=1) / 2
    noise = np.sqrt(1 / shots[:, i] + 1 / shots[:, k]) / 2
    distance = np.abs(clouds.centers[:, i] - clouds.centers[:, k])
    apart = distance > LEAST_DISTANCE * np.asarray(clouds.sigma)[:, None]
    told = (apart & (contrast > np.maximum(_LEAST_CONTRAST, _SURE * noise))).any(axis=0)
    return [(int(a), int(b)) for a, b in zip(i[~told], k[~told], strict=True)]


def find_extra_cloud(iq: Sequence[ComplexArray], clouds: Clouds) -> ExtraCloud | None:
    """Look for one more cloud in the shots of one frequency, as a strong tone can make.

    Decay during readout leaves a trail from a state's cloud to those below, which does not count.
    """
    table = [[thinned(shots, 2000) for shots in iq]]
    levels = len(iq)
    widths = np.full((1, levels + 1), clouds.sigma)
    centers = np.append(clouds.centers, _densest_surplus(table[0], clouds))[None]
    weights = np.vstack([0.9 * clouds.weights + 0.01, np.full(levels, 0.1)])
    plain = refine(table, Mixture(centers[:, :-1], widths[:, :-1], clouds.weights), tolerance=1)[1]
    richer, likelihood = refine(table, Mixture(centers, widths, weights), tolerance=1)
    richer = richer.labelled()
    places = richer.centers[0] / richer.sigma[0, 0]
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


def _densest_surplus(iq: Sequence[ComplexArray], clouds: Clouds) -> complex:
    """The shot around which there are the most shots that the clouds do not explain."""
    samples = [thinned(shots, 500) for shots in iq]
    pooled = np.concatenate(samples) / clouds.sigma
    places = thinned(pooled, 400)[:, None]
    filling = clouds.weights @ [len(shots) for shots in samples]
    # Counts in a Gaussian window of one width, which doubles a cloud's variance.
    seen = np.exp(-(np.abs(places - pooled).clip(0, 20) ** 2) / 2).sum(axis=1)
    gaps = np.abs(places - clouds.centers / clouds.sigma).clip(0, 20)
    expected = np.exp(-(gaps**2) / 4) @ filling / 2
    return complex(places[((seen - expected) / np.sqrt(expected + 1)).argmax(), 0] * clouds.sigma)


def _distance_to_trails(centers: ComplexArray) -> float:
    """How far the origin is from the nearest straight line between two centres."""
    i, k = np.triu_indices(len(centers), 1)
    line = centers[k] - centers[i]
    along = -(centers[i] * line.conj()).real / (np.abs(line) ** 2 + 1e-12)
    return float(np.abs(centers[i] + along.clip(0, 1) * line).min(initial=np.inf))
