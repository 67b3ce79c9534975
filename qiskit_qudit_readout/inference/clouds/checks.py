"""Whether fitted clouds mean what they should: one for each state, and none cut off."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import ComplexArray, FloatArray
from .model import Clouds

LEAST_DISTANCE = 0.25  # widths; clouds any closer count as one

_LEAST_CONTRAST = 0.1  # of the shots, which is what pure states have at that distance
_SURE = 6.0  # standard deviations, enough for the best of hundreds of frequencies
_FEWEST_CLIPPED = 5  # shots at one extreme value, which Gaussian noise does not give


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
    apart = clouds.distances()[:, i, k] > LEAST_DISTANCE
    told = (apart & (contrast > np.maximum(_LEAST_CONTRAST, _SURE * noise))).any(axis=0)
    return [(int(a), int(b)) for a, b in zip(i[~told], k[~told], strict=True)]


def clipped_share(iq: Sequence[ComplexArray]) -> float:
    """The share of the shots that pile up at an extreme of I, of Q or of the magnitude."""
    shots = np.concatenate(iq)
    clipped = np.zeros(len(shots), dtype=bool)
    for values in (shots.real, -shots.real, shots.imag, -shots.imag, np.abs(shots)):
        # The steps of a digitiser repeat too, but then the last is rarer than the one before.
        step = 1e-6 * np.abs(values).max()
        top = values >= values.max() - step
        if top.sum() >= _FEWEST_CLIPPED and not top.all():
            below = values[~top]
            if top.sum() > 3 * np.sum(below >= below.max() - step):
                clipped |= top
    return float(clipped.mean())
