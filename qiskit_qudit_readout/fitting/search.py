"""Where in a wide sweep there is any signal at all. These need no starting values.

They take means whose noise is round, with the standard error of each quadrature.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import chdtrc

from .._arrays import ComplexArray, FloatArray
from .verdict import FALSE_ALARM

# The noise of a sweep is estimated from its own shots, so it is taken as this much larger.
_NOISE_MARGIN = 1.1
# A sweep in steps of two linewidths can miss a resonance by enough to see only this share of its
# squared contrast.
_UNDERSAMPLED = 0.12
# Tones with at least this share of the best squared contrast are as good as it.
_AS_GOOD = 0.7
# A curve has passed its first maximum once it has fallen by this share of it.
_TURNED = 0.25
_SURE = 4.0


@dataclass(frozen=True)
class FoundLine:
    """A line of a sweep at several drive strengths.

    Attributes:
        frequency: Its centre, in the weakest row that shows it.
        row: The first row at which the response stops growing, which is the nearest to a pi pulse.
    """

    frequency: float
    row: int


def contrast(means: ComplexArray, errors: FloatArray) -> float:
    """How far the points range, or 0 if noise alone could have scattered them so."""
    weights = (_NOISE_MARGIN * errors) ** -2
    centred = means - np.average(means, weights=weights)
    # Sums of neighbours show a weak, broad feature that single points do not.
    for size in (1, 3, 9):
        if size > 1 and len(means) < 2 * size:
            break
        starts = np.arange(0, len(means), size)
        pooled = np.add.reduceat(weights, starts)
        sums = np.add.reduceat(weights * centred, starts) / pooled
        if chdtrc(2 * len(sums) - 2, np.sum(pooled * np.abs(sums) ** 2)) < FALSE_ALARM:
            along = (centred * np.exp(-0.5j * np.angle(np.sum(centred**2)))).real
            smooth = uniform_filter1d(along, size, mode="nearest")
            return float(max(np.ptp(smooth) - 2 * np.mean(pooled**-0.5), np.ptp(smooth) / 2))
    return 0.0


def find_line(
    frequencies: FloatArray, means: ComplexArray, errors: FloatArray, width: float
) -> FoundLine | None:
    """Look for a Gaussian line of standard deviation ``width``, in rows from weak to strong.

    The weakest row that shows the line is used, because a strong pulse splits it into lobes.

    Args:
        frequencies: Sorted, in steps of a width or less.
        means: By (row, frequency).
        errors: By (row, frequency).
        width: In the unit of the frequencies.
    """
    centres = np.linspace(frequencies[0], frequencies[-1], 4 * len(frequencies))
    shapes = np.exp(-0.5 * ((frequencies - centres[:, None]) / width) ** 2)
    filters = shapes - shapes.mean(axis=1, keepdims=True)
    for row, (own, error) in enumerate(zip(means, errors, strict=True)):
        explained = np.abs(filters @ own) ** 2 / np.sum(filters**2, axis=1)
        best = int(explained.argmax())
        noise = _NOISE_MARGIN**2 * np.average(error**2, weights=filters[best] ** 2)
        chance = chdtrc(2, explained[best] / noise) * means.size
        # A signal that is greatest at an end of the window belongs to a line outside it.
        inside = min(centres[best] - centres[0], centres[-1] - centres[best]) > width
        if chance < FALSE_ALARM and inside:
            rest = np.average(means[0], weights=1.001 - shapes[best] ** 0.25)
            core = shapes[best] ** 4
            heights = np.abs((means - rest) @ core)
            while row + 1 < len(means) and heights[row + 1] > heights[row]:
                row += 1
            return FoundLine(float(centres[best]), row)
    return None


def find_tone(means: ComplexArray, errors: FloatArray) -> tuple[int | None, FloatArray]:
    """The readout frequency at which some pulses change the signal most, and that contrast.

    If the levels have resonances far apart, the highest is taken. It is the ground state's, and
    there every level differs from the ground state.

    Args:
        means: By (frequency, pulse), with the frequencies sorted.
        errors: By (frequency, pulse).

    Returns:
        The index of the frequency, or ``None`` if the pulses change nothing; and the smoothed
        contrast at every frequency.
    """
    count, pulses = means.shape
    variance = _NOISE_MARGIN**2 * np.mean(errors**2, axis=1)
    squares = np.sum(np.abs(means - means.mean(axis=1, keepdims=True)) ** 2, axis=1)
    freedom = 2 * (pulses - 1)
    sizes = [size for size in (1, 3, 7, 15, 31) if size == 1 or size < count / 2]
    ratios = np.array([uniform_filter1d(squares / variance, s, mode="constant") for s in sizes])
    # The narrowest smoothing that is about as telling as any keeps narrow resonances apart.
    scores = (ratios.max(axis=1) - freedom) * np.sqrt(sizes)
    chosen = int(np.argmax(scores >= _AS_GOOD * scores.max())) if scores.max() > 0 else 0
    size, ratio = sizes[chosen], ratios[chosen]
    power = ((ratio - freedom) * variance).clip(0)
    curve = np.sqrt(power * pulses / (pulses - 1))
    sure = chdtrc(size * freedom, size * ratio) * count < FALSE_ALARM
    if not sure.any():
        return None, curve
    plain = sure & (power >= _UNDERSAMPLED * power[sure].max())
    top = int(np.flatnonzero(plain)[-1])
    bottom = int(np.flatnonzero(np.append(True, ~plain[:top]))[-1])
    peak = power[bottom : top + 1]
    good = np.flatnonzero(peak >= _AS_GOOD * peak.max())
    return bottom + int(good[3 * len(good) // 4]), curve


def first_maximum(means: ComplexArray, errors: FloatArray) -> int | None:
    """The index at which a Rabi sweep from 0 first turns back, or ``None`` if it never does."""
    height = np.abs(means - means[0])
    record = np.maximum.accumulate(height)
    fallen = record - height > np.maximum(_TURNED * record, _SURE * 2**0.5 * errors)
    turned = np.flatnonzero(fallen & (record > height.max() / 2))
    return int(height[: turned[0]].argmax()) if len(turned) else None
