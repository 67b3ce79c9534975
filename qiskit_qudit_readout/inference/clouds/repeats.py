"""Whether the signal's phase stays put while a sweep is played.

A *visit* is one circuit of every state at one tone. Visits to the same tone should agree, and the
phase should change smoothly from one tone to the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ..._arrays import ComplexArray, FloatArray

Visit = Sequence[ComplexArray]

_FEWEST_SHOTS = 20  # per circuit, for a mean whose error is known
_CHANCE = 1e-4  # that visits which agree are taken to differ
_TO_ALIGN, _TO_REFUSE = 0.25, 0.8  # widths between the means of two visits
_CLEAR = 6.0  # standard errors by which the states must differ to show a phase
_SAME_FIGURE = 0.3  # the share by which the states' pattern may change, apart from a rotation
_FEWEST_STEPS, _LONGEST_DELAY = 8, 5e-6
_COHERENT = 0.65  # the length of the mean phasor, below which phases count as random
_LARGE_TURN = np.radians(30)


@dataclass(frozen=True, eq=False)
class Repeats:
    """The visits to one tone, pooled.

    Attributes:
        iq: The shots of each state, with earlier visits turned and moved onto the last if needed.
        turns: The rotation from each visit to the next, in radians; NaN where none can be seen.
        aligned: Whether the visits differed, and were aligned.
        erratic: Whether they still differ, because the states did not move together.
    """

    iq: list[ComplexArray]
    turns: FloatArray
    aligned: bool = False
    erratic: bool = False


def pool(visits: Sequence[Visit]) -> Repeats:
    """Join the visits to one tone, which are in the order in which they were played."""
    unseen = np.full(len(visits) - 1, np.nan)
    if len(visits) == 1 or min(len(shots) for row in visits for shots in row) < _FEWEST_SHOTS:
        return Repeats(_joined(visits), unseen)
    means, variances, sizes = _moments(visits)
    errors = variances / sizes
    middles, arms = means.mean(axis=1), means - means.mean(axis=1, keepdims=True)
    clear = _is_clear(arms, errors)
    turns = np.angle((arms[1:] * arms[:-1].conj()).sum(axis=1))
    turns = np.where(clear[1:] & clear[:-1], turns, unseen)
    if not _differ(means, variances, errors, _TO_ALIGN):
        return Repeats(_joined(visits), turns)
    back = np.exp(1j * np.angle((arms[-1] * arms.conj()).sum(axis=1)))
    moved = [
        [(shots - middle) * turn + middles[-1] for shots in row]
        for row, middle, turn in zip(visits, middles, back, strict=True)
    ]
    erratic = _differ(arms * back[:, None], variances, errors, _TO_REFUSE)
    return Repeats(_joined(moved), turns, True, erratic)


def turns_are_random(turns: FloatArray) -> bool:
    """Whether these rotations, each across a retuning of the tone, are large and unrelated.

    A jump between two jobs turns every tone alike, and does not count.
    """
    seen = turns[np.isfinite(turns)]
    if len(seen) < 3:
        return False
    large = np.mean(np.abs(seen) > _LARGE_TURN) > 0.6
    return bool(large and np.abs(np.exp(1j * seen).mean()) < _COHERENT)


def phase_is_erratic(frequencies: FloatArray, visits: Sequence[Visit]) -> bool:
    """Whether the phase jumps from each frequency to the next in a way that no delay explains.

    Only steps across which the states keep their pattern are used, since a resonance turns it too.
    """
    if len(visits) <= _FEWEST_STEPS or not np.isfinite(frequencies).all():
        return False
    means, variances, sizes = _moments(visits)
    arms, errors = means - means.mean(axis=1, keepdims=True), variances / sizes
    clear, steps = _is_clear(arms, errors), np.diff(frequencies)
    turns = np.exp(1j * np.angle((arms[1:] * arms[:-1].conj()).sum(axis=1)))
    change = np.linalg.norm(arms[1:] - turns[:, None] * arms[:-1], axis=1)
    used = clear[1:] & clear[:-1] & (change < _SAME_FIGURE * np.linalg.norm(arms[1:], axis=1))
    used &= steps != 0
    if used.sum() < _FEWEST_STEPS or np.abs(turns[used].mean()) > _COHERENT:
        return False
    count = int(min(16 * _LONGEST_DELAY * np.median(np.abs(steps[used])), 2000))
    delays = np.linspace(-_LONGEST_DELAY, _LONGEST_DELAY, 2 * count + 3)
    coherence = np.abs(np.exp(2j * np.pi * np.outer(delays, steps[used])) @ turns[used])
    return bool(coherence.max() < _COHERENT * used.sum())


def _joined(visits: Sequence[Visit]) -> list[ComplexArray]:
    return [np.concatenate(parts) for parts in zip(*visits, strict=True)]


def _moments(visits: Sequence[Visit]) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """The mean, the variance and the number of the shots, by (visit, state)."""
    sizes = np.array([[len(shots) for shots in row] for row in visits])
    flat = np.concatenate([shots for row in visits for shots in row])
    starts = np.cumsum(sizes) - sizes.ravel()
    means = np.add.reduceat(flat, starts) / sizes.ravel()
    flat -= np.repeat(means, sizes.ravel())
    squares = np.add.reduceat(flat.real**2 + flat.imag**2, starts).reshape(sizes.shape)
    return means.reshape(sizes.shape), squares / sizes, 1.0 * sizes


def _is_clear(arms: ComplexArray, errors: FloatArray) -> np.ndarray:
    return np.asarray((np.abs(arms) ** 2).sum(axis=1) > _CLEAR**2 * errors.mean(axis=1))


def _differ(means: ComplexArray, variances: FloatArray, errors: FloatArray, widths: float) -> bool:
    """Whether the visits differ by more than chance, and by more than so many ``widths``."""
    squares = np.abs(means - means.mean(axis=0)) ** 2
    freedom = (len(means) - 1) * means.shape[1]
    # One degree of freedom per mean is right for the most stretched noise, and safe for any other.
    statistic = np.sum(squares / (errors.mean(axis=0) + 1e-300 + 1e-20 * squares.max()))
    large = 2 * squares.sum() / freedom > widths**2 * np.median(variances) / 2
    return bool(large and chdtrc(freedom, statistic) < _CHANCE)
