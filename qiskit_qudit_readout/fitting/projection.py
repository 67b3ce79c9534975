"""From IQ points to one real signal that has no offset, rotation, sign or unit of its own."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import BoolArray, ComplexArray, FloatArray

# The standard deviation of Gaussian noise over the median of its absolute value.
MAD_TO_SIGMA = 1.4826
# A median of five points ignores two wild ones in a row.
_NEIGHBOURS = 5
# A spike lies this many typical steps from its neighbours, which is about six standard deviations.
_SPIKE_STEPS = 3.5
# Whatever the signal does, this share of the points is not suspect.
_CALM_SHARE = 0.8
# Differences below this part of the values are rounding errors.
_ROUNDING = 1e-13
# The phase is taken to be lost if the points spread across their axis by this part of their
# magnitude, and if the magnitude changes by less than this part of each step. For noise about the
# origin the second ratio is 0.37.
_RING = 0.25
_Number = TypeVar("_Number", np.float64, np.complex128)


@dataclass(frozen=True, eq=False)
class Signal:
    """Points in order of series and then of ``x``.

    Attributes:
        x: The swept value.
        y: The signal, which runs from about 0, where the sweep starts, to about 1.
        error: The standard error of ``y`` from its shots; NaN for an averaged point.
        suspect: Points far from their neighbours. A fit starts without them.
        series: The label of the curve that each point belongs to.
        magnitude: Whether ``y`` is a magnitude. It then spans about 1, but keeps its true zero.
    """

    x: FloatArray
    y: FloatArray
    error: FloatArray
    suspect: BoolArray
    series: FloatArray
    magnitude: bool = False

    @cached_property
    def weights(self) -> FloatArray:
        """What each residual is multiplied by, with a mean square of 1.

        A point's own variance is mixed with the typical one, because it is itself noisy and
        depends on the population, so that weighting by it alone would bias a fit.
        """
        variances = self.error**2
        if not (len(variances) and np.isfinite(variances).all() and np.median(variances) > 0):
            return np.ones(len(self.x))
        weights = 1 / (variances + np.median(variances))
        return np.asarray(np.sqrt(weights / weights.mean()))

    def where(self, keep: BoolArray) -> Self:
        """The points for which ``keep`` is true."""
        x, y, error, series = (column[keep] for column in (self.x, self.y, self.error, self.series))
        return type(self)(x, y, error, self.suspect[keep], series, self.magnitude)

    def rescaled(self, unit: float, origin: float = 0.0) -> Self:
        """The same points against ``(x - origin) / unit``."""
        return replace(self, x=(self.x - origin) / unit)


@dataclass(frozen=True, eq=False)
class Points:
    """The mean IQ value of each point, in order of series and then of ``x``.

    Attributes:
        x: The swept value.
        iq: The mean of the point's shots.
        variance: The variance of that mean, summed over I and Q; NaN for an averaged point.
        anisotropy: The mean square of its complex deviation, which is 0 for round noise.
        series: The label of the curve that each point belongs to.
    """

    x: FloatArray
    iq: ComplexArray
    variance: FloatArray
    anisotropy: ComplexArray
    series: FloatArray

    @classmethod
    def gather(cls, x: ArrayLike, iq: Iterable[ArrayLike], series: ArrayLike = 0.0) -> Self:
        """Average each point's shots, and leave out what is not finite."""
        shots = [np.asarray(point, dtype=complex).reshape(-1) for point in iq]
        swept = np.asarray(x, dtype=float)
        if swept.shape != (len(shots),):
            raise ValueError(
                f"x needs one value for each of {len(shots)} points; got {swept.shape}."
            )
        labels = np.broadcast_to(np.asarray(series, dtype=float), swept.shape)
        means, variances, squares = np.array([_moments(p) for p in shots]).reshape(-1, 3).T
        order = np.lexsort((swept, labels))
        order = order[np.isfinite(means[order]) & np.isfinite(swept[order])]
        return cls(
            swept[order], means[order] + 0j, variances[order].real, squares[order], labels[order]
        )

    @cached_property
    def spikes(self) -> BoolArray:
        """The points that stand out from their neighbours in their own series."""
        parts = [_spikes(self.iq[self.series == label]) for label in np.unique(self.series)]
        return np.concatenate([np.zeros(0, dtype=bool), *parts])

    @property
    def phase_is_lost(self) -> bool:
        """Whether the points lie on a ring about the origin, so that only the magnitude counts."""
        if len(self.iq) < 2 * _NEIGHBOURS:
            return False
        iq = self.iq[~self.spikes]
        across = ((iq - iq.mean()) / principal_direction(iq - iq.mean())).imag
        steady = np.median(np.abs(np.diff(np.abs(iq)))) < _RING * np.median(np.abs(np.diff(iq)))
        return bool(steady and across.std() > _RING * np.abs(iq).mean())

    def along(self, direction: complex | None = None, suspect: BoolArray | None = None) -> Signal:
        """Project the points on a ``direction``, by default their principal axis."""
        suspect = self.spikes if suspect is None else suspect
        if not len(self.x):
            return Signal(self.x, self.x, self.x, suspect, self.series)
        origin, axis = _frame(self.iq[~suspect], direction)
        y = ((self.iq - origin) / axis).real
        return Signal(self.x, y, self._errors(axis), suspect, self.series)

    def magnitudes(self) -> Signal:
        """The magnitude of each point, over the range that the magnitudes span."""
        sizes = replace(self, iq=np.abs(self.iq) + 0j)
        if not len(self.x):
            return sizes.along()
        unit = abs(_frame(sizes.iq[~sizes.spikes], 1.0)[1])
        error = self._errors(unit * np.exp(1j * np.angle(self.iq)))
        return Signal(self.x, sizes.iq.real / unit, error, sizes.spikes, self.series, True)

    def _errors(self, axis: complex | ComplexArray) -> FloatArray:
        variance = (self.variance / np.abs(axis) ** 2 + (self.anisotropy / axis**2).real) / 2
        return np.asarray(np.sqrt(np.abs(variance)))


def project(x: ArrayLike, iq: Iterable[ArrayLike], *, series: ArrayLike = 0.0) -> Signal:
    """Project IQ points on their principal axis. Points that are not finite are left out.

    Args:
        x: The swept value of each point, in any order and with any repeats.
        iq: For each point, its shots or their mean.
        series: A number for each point, if there are several curves. They share one axis.

    Returns:
        The signal, in order of series and then of ``x``.
    """
    return Points.gather(x, iq, series).along()


def neighbourhoods(values: NDArray[_Number], size: int) -> NDArray[_Number]:
    """For each value, a row of the ``size`` values around it, moved inwards at the ends."""
    size = min(size, len(values))
    first = np.clip(np.arange(len(values)) - size // 2, 0, len(values) - size)
    return values.take(first[:, None] + np.arange(size))


def principal_direction(deviations: ComplexArray) -> complex:
    """The unit vector along which complex ``deviations`` are largest, up to its sign."""
    # Squaring maps both ends of the axis to one direction.
    return complex(np.exp(0.5j * np.angle(np.sum(deviations**2))))


def step_noise(values: FloatArray) -> float:
    """The noise of a point, from the steps between neighbours. Lines and jumps hardly raise it."""
    steps = np.abs(np.diff(values)) / np.sqrt(2)
    # Counted data has many steps of exactly 0, so that their median can vanish.
    typical = MAD_TO_SIGMA * np.median(steps) or steps.mean()
    return float(np.sqrt(np.mean(steps[steps <= _SPIKE_STEPS * typical] ** 2)) or typical)


def _moments(shots: ComplexArray) -> tuple[complex, complex, complex]:
    """The mean of the finite shots, and the two second moments of that mean."""
    shots = shots[np.isfinite(shots)]
    if len(shots) < 2:
        return shots[0] if len(shots) else np.nan, np.nan, np.nan
    mean = shots.sum() / len(shots)
    centred, pairs = shots - mean, len(shots) * (len(shots) - 1)
    return mean, np.vdot(centred, centred) / pairs, centred @ centred / pairs


def _frame(points: ComplexArray, direction: complex | None) -> tuple[complex, complex]:
    """One end of the points' extent along an axis, and the step from there to the other end."""
    centred = points - points.mean()
    direction = direction or principal_direction(centred)
    along = (centred / direction).real
    if np.ptp(along) <= _ROUNDING * np.abs(points).max():
        return points[0], np.abs(points).max() or 1.0
    if along[:3].mean() > (along.min() + along.max()) / 2:
        direction, along = -direction, -along
    return points.mean() + along.min() * direction, np.ptp(along) * direction


def _spikes(points: ComplexArray) -> BoolArray:
    """The points that stand out from their neighbours, against both the noise and the signal."""
    count = len(points)
    if count < 2 * _NEIGHBOURS:
        return np.zeros(count, dtype=bool)
    windows = neighbourhoods(points, _NEIGHBOURS)
    # The medoid is a median that does not depend on how the plane is turned.
    spread = np.abs(windows[:, :, None] - windows[:, None, :]).sum(axis=2)
    smooth = windows[np.arange(count), spread.argmin(axis=1)]
    distance = np.abs(points - smooth)
    limit = max(
        _SPIKE_STEPS * np.median(np.abs(np.diff(points))),
        np.abs(smooth - smooth.mean()).max() / 2,
        np.quantile(distance, _CALM_SHARE),
    )
    return np.asarray(distance > limit)
