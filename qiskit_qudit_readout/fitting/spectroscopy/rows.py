"""One trace from the rows of a power sweep, along the direction in which its lines point."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy.ndimage import median_filter

from ..._arrays import BoolArray, ComplexArray, FloatArray
from ..least_squares import WILD
from ..projection import Points, Signal, principal_direction, step_noise

# A median of this many points is the level around a line that is up to four points wide.
_SURROUNDINGS = 9
# A spike is part of a line if its two neighbours, or another row at its frequency, follow it by
# this many standard deviations and this part of its height. A Lorentzian that is less than one
# step wide raises its neighbours by more.
_FOLLOWS, _SHARE = 4.0, 0.12
# The noise that is assumed of made-up points that have none, as a part of their size.
_NOISELESS = 1e-13
# The points lie along one axis if their spread across it is within this factor of their noise.
_STRAIGHT = 1.25
# The background is the running median over this part of the window.
_BACKGROUND = 0.3


@dataclass(frozen=True, eq=False)
class Rows:
    """A spectrum at one drive amplitude or several.

    Attributes:
        signal: All the points. The series is the amplitude.
        trace: The weighted mean of the rows, each taken from its own baseline.
        trusted: The points of the trace that stand out in more than one row, if there are several.
    """

    signal: Signal
    trace: Signal
    trusted: BoolArray | None = None

    @classmethod
    def of(cls, points: Points, *, magnitude: bool = False) -> Self:
        """Project the points, or take their magnitudes, and combine the rows."""
        if magnitude:
            points = replace(points, iq=np.abs(points.iq) + 0j)
        if len(points.x) < _SURROUNDINGS:
            signal = points.along()
            return cls(signal, signal)
        wild, shared = _spikes(points)
        signal = points.along(_direction(points, wild), wild)
        if len(np.unique(signal.series)) == 1:
            return cls(signal, signal)
        trace = _mean(signal)
        return cls(signal, trace, np.isin(trace.x, signal.x[shared]))

    def weaker(self) -> Self:
        """The same without the row of the strongest drive."""
        signal = self.signal.where(self.signal.series != self[-1].series[0])
        trace = _mean(signal)
        trusted = None if self.trusted is None else np.isin(trace.x, self.trace.x[self.trusted])
        return type(self)(signal, trace, trusted)

    def __len__(self) -> int:
        return len(np.unique(self.signal.series))

    def __getitem__(self, index: int) -> Signal:
        """One row, counted from the weakest drive."""
        amplitudes = sorted(np.unique(self.signal.series), key=abs)
        return self.signal.where(self.signal.series == amplitudes[index])


def _above_median(points: Points, iq: ComplexArray, share: float) -> ComplexArray:
    """Each point less the running median of its row, which follows any slope or step."""
    axis = principal_direction(iq - iq.mean())
    excess = iq / axis
    for label in np.unique(points.series):
        own = points.series == label
        size = max(_SURROUNDINGS, int(share * own.sum()) | 1)
        mode: Literal["nearest", "mirror"] = "nearest" if share else "mirror"
        parts = [median_filter(p, size, mode=mode) for p in (excess[own].real, excess[own].imag)]
        excess[own] -= parts[0] + 1j * parts[1]
    return excess * axis


def _spikes(points: Points) -> tuple[BoolArray, BoolArray]:
    """The spikes that nothing bears out, and the points that stand out in several rows."""
    wild, shared = points.spikes.copy(), np.zeros(len(points.x), dtype=bool)
    if not wild.any() and not np.ptp(points.series):
        return wild, shared
    excess, noise = _above_median(points, points.iq, 0.0), _noise(points)
    spikes = np.pad(wild, 1)
    for index in np.flatnonzero(wild | (np.abs(excess) > WILD * noise)):
        size = abs(excess[index])
        along = (excess * excess[index].conjugate()).real / (size or 1.0)
        # What follows a spike points the same way, and is not a much larger spike itself.
        alike = (along > np.abs(excess) / 2) & (along * _SHARE < size)
        same = [i for i in np.flatnonzero((points.x == points.x[index]) & alike) if i != index]
        # Two spikes in a row do not bear each other out, and the flanks beyond them are lower.
        steps = [2 * step if spikes[index + step + 1] else step for step in (-1, 1)]
        beside = [index + s for s in steps if 0 <= index + s < len(along) and alike[index + s]]
        flank = _SHARE * size / (steps[1] - steps[0] - 1) ** 2
        above, aside, both = (
            along[others].sum() / (np.linalg.norm(noise[others]) or np.inf)
            for others in (same, beside, same + beside)
        )
        shared[index] = (
            max(above, min(both, 2 * above)) > _FOLLOWS and along[same].sum() > _SHARE * size
        )
        wild[index] &= not (shared[index] or (aside > _FOLLOWS and along[beside].sum() > flank))
    return wild, shared


def _noise(points: Points) -> FloatArray:
    """The noise of each point's row, in each of I and Q."""
    noise = np.empty(len(points.x))
    for label in np.unique(points.series):
        own = points.series == label
        row = np.append(points.iq[own], points.iq[own][-1])  # so that one point has a step too
        noise[own] = np.hypot(step_noise(row.real), step_noise(row.imag)) / np.sqrt(2)
    return np.asarray(np.maximum(noise, _NOISELESS * np.abs(points.iq).max()))


def _direction(points: Points, wild: BoolArray) -> complex:
    """The principal axis or, if the background moves another way, that of the lines alone."""
    centred = points.iq[~wild] - points.iq[~wild].mean()
    axis = principal_direction(centred)
    across = (centred / axis).imag
    if across.std() <= _STRAIGHT * step_noise(across):
        return axis
    lines = _above_median(points, points.iq, _BACKGROUND)[~wild]
    # Weighting by size lets a narrow line outweigh the noise of many points.
    return principal_direction(lines * np.abs(lines))


def _mean(signal: Signal) -> Signal:
    """The mean of the rows at each frequency, with less weight for the noisy ones."""
    y, weights = signal.y.copy(), np.zeros(len(signal.x))
    for label in np.unique(signal.series):
        own = signal.series == label
        calm = own & ~signal.suspect
        y[own] -= np.median(y[calm])
        # A gap in one row would show in the mean wherever the rows differ, so it is bridged.
        y[own] = np.where(calm[own], y[own], np.interp(signal.x[own], signal.x[calm], y[calm]))
        weights[own] = step_noise(np.append(y[calm], 0.0))
    weights = 1 / (weights**2 + np.median(weights) ** 2 + 1e-30)
    x, index = np.unique(signal.x, return_inverse=True)

    def summed(values: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(index, values), dtype=float)

    mean = summed(weights * y) / summed(weights)
    error = np.sqrt(summed((weights * signal.error) ** 2)) / summed(weights)
    unit = np.ptp(mean) or 1.0
    return Signal(x, mean / unit, error / unit, np.zeros(len(x), dtype=bool), np.zeros(len(x)))
