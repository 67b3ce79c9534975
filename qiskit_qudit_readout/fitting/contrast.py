"""How well the readout tells two sets of shots apart, with no model of the clouds."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np

from .._arrays import ComplexArray, FloatArray

# Shots further out than this many times the typical distance are glitches, and are pulled in.
_GLITCH = 12.0
# Keeps a covariance invertible when only one quadrature was recorded.
_RIDGE = 1e-6
# So many shots of each point tell where the signal lies.
_SAMPLE = 15


def tamed(points: Sequence[ComplexArray]) -> list[ComplexArray]:
    """Each point's finite shots, about the middle of them all, with glitches pulled in."""
    finite = [shots[np.isfinite(shots)] for shots in points]
    if min(map(len, finite)) < 2:
        raise ValueError("A circuit has no finite shots. Check the backend with check_backend.")
    size = min(_SAMPLE, *map(len, finite))
    sample = np.array([shots[:size] for shots in finite])
    middle = medians(sample.ravel())
    unit = float(np.sort(np.abs(sample - middle), axis=None)[sample.size // 2]) or 1.0
    # A level that only one point shows may lie far from the rest, so medians set the reach too.
    reach = _GLITCH + np.abs(medians(sample) - middle).max() / unit
    scaled = (np.concatenate(finite) - middle) / unit
    far = np.flatnonzero(scaled.real**2 + scaled.imag**2 > reach**2)
    scaled[far] *= reach / np.abs(scaled[far])
    ends = list(accumulate(map(len, finite), initial=0))
    return [scaled[start:end] for start, end in pairwise(ends)]


def medians(shots: ComplexArray) -> ComplexArray:
    """The middle value of I and of Q along the last axis, which is quicker than ``np.median``."""
    half = shots.shape[-1] // 2
    return np.asarray(np.sort(shots.real)[..., half] + 1j * np.sort(shots.imag)[..., half])


def whitened_means(points: Sequence[ComplexArray]) -> tuple[ComplexArray, FloatArray]:
    """Each point's mean and its standard error, in units in which a shot's noise is round and 1.

    The noise is that of the quietest third of the points, in which the qudit is in one level.
    """
    shots = tamed(points)
    means = np.array([each.mean() for each in shots])
    spreads = np.array([_moments(each - mean) for each, mean in zip(shots, means, strict=True)])
    quiet = np.argsort(spreads[:, 0].real)[: max(len(shots) // 3, 1)]
    power, skew = spreads[quiet].mean(axis=0)
    # The largest variance in any direction, once the noise has been made round.
    own = _moments_after(spreads[:, 0].real, spreads[:, 1], power.real, skew)
    errors = np.sqrt(np.maximum(own, 1.0) / [len(each) for each in shots])
    return _whiten(means, power.real, skew), errors


def separation(first: ComplexArray, second: ComplexArray) -> float:
    """The distance between two sets' means, in widths of their own scatter along it."""
    return next(separations([first, second]))


def separations(points: Sequence[ComplexArray]) -> Iterator[float]:
    """The :func:`separation` of each set from the first."""
    first, *others = tamed(points)
    for other in others:
        noise = 2 * (1 / len(first) + 1 / len(other))
        yield math.sqrt(max(abs(_discriminant(first, other)[0]) ** 2 - noise, 0.0))


def soft_readings(
    points: Sequence[ComplexArray], zero: Sequence[int], one: Sequence[int]
) -> tuple[FloatArray, FloatArray]:
    """Each point's mean reading, from about 0 for the points ``zero`` to 1, and its error.

    A shot's reading is the chance that it belongs to ``one``. That is a count where the clouds lie
    apart and a projection where they overlap. Like either, its mean is linear in the populations.
    """
    shots = tamed(points)
    first, second = (np.concatenate([shots[index] for index in own]) for own in (zero, one))
    gap, (power, skew) = _discriminant(first, second)
    middle = (first.mean() + second.mean()) / 2
    odds = (_whiten(np.concatenate(shots) - middle, power, skew) * np.conj(gap)).real
    readings = (1 + np.tanh(odds / 2)) / 2
    sizes = np.array([len(each) for each in shots])
    starts = np.cumsum(sizes) - sizes
    means = np.add.reduceat(readings, starts) / sizes
    variances = np.add.reduceat(readings**2, starts) / sizes - means**2
    # One shot either way keeps an error bar on a point whose shots all agree.
    return means, np.sqrt((variances.clip(0) + np.ptp(means) ** 2 / sizes) / sizes) + 1e-12


def _moments(centred: ComplexArray) -> tuple[complex, complex]:
    """The means of ``|z|^2`` and ``z^2``, which together are the covariance."""
    return complex(np.vdot(centred, centred)) / len(centred), complex(centred @ centred) / len(
        centred
    )


def _whiten(values: ComplexArray, power: float, skew: complex) -> ComplexArray:
    """Stretch the plane so that noise of these moments has variance 1 in each quadrature."""
    plain, mirrored = _whitening(power, skew)
    return np.asarray(plain * values + mirrored * np.conj(values))


def _whitening(power: float, skew: complex) -> tuple[float, complex]:
    ridge = _RIDGE * power or 1.0
    wide, narrow = ((max(power + side * abs(skew), 0.0) / 2 + ridge) ** -0.5 for side in (1, -1))
    return (wide + narrow) / 2, (wide - narrow) / 2 * np.exp(1j * np.angle(skew))


def _moments_after(
    powers: FloatArray, skews: ComplexArray, power: float, skew: complex
) -> FloatArray:
    """The largest variance of each point, in the plane that :func:`_whiten` makes."""
    a, b = _whitening(power, skew)
    total = (a**2 + abs(b) ** 2) * powers + 2 * a * (np.conj(b) * skews).real
    uneven = a**2 * skews + 2 * a * b * powers + b**2 * np.conj(skews)
    return np.asarray((total + np.abs(uneven)) / 2)


def _discriminant(
    first: ComplexArray, second: ComplexArray
) -> tuple[complex, tuple[float, complex]]:
    """The whitened step from one set's mean to the other's, and the moments of their noise."""
    power, skew = _moments(np.concatenate([first - first.mean(), second - second.mean()]))
    gap = _whiten(np.asarray(second.mean() - first.mean()), power.real, skew)
    return complex(gap), (power.real, skew)
