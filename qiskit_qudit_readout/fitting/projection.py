"""From IQ points to one real signal that has no offset, rotation, sign or unit of its own."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import BoolArray, ComplexArray, FloatArray

_NEIGHBOURS = 5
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
    """

    x: FloatArray
    y: FloatArray
    error: FloatArray
    suspect: BoolArray
    series: FloatArray

    def where(self, keep: BoolArray) -> Self:
        """The points for which ``keep`` is true."""
        return type(self)(**{name: values[keep] for name, values in vars(self).items()})

    def rescaled(self, unit: float, origin: float = 0.0) -> Self:
        """The same points against ``(x - origin) / unit``."""
        return replace(self, x=(self.x - origin) / unit)


def project(x: ArrayLike, iq: Iterable[ArrayLike], *, series: ArrayLike = 0.0) -> Signal:
    """Project IQ points on their principal axis. Points that are not finite are left out.

    Args:
        x: The swept value of each point, in any order and with any repeats.
        iq: For each point, its shots or their mean.
        series: A number for each point, if there are several curves. They share one axis.
    """
    shots = [np.asarray(point, dtype=complex).reshape(-1) for point in iq]
    shots = [point[np.isfinite(point)] for point in shots]
    swept = np.asarray(x, dtype=float)
    if swept.shape != (len(shots),):
        raise ValueError(f"x needs one value for each of {len(shots)} points; got {swept.shape}.")
    labels = np.broadcast_to(np.asarray(series, dtype=float), swept.shape)
    order = [i for i in np.lexsort((swept, labels)) if len(shots[i]) and np.isfinite(swept[i])]
    swept, labels, shots = swept[order], labels[order], [shots[i] for i in order]
    if not order:
        return Signal(swept, swept, swept, np.zeros(0, dtype=bool), labels)

    means = np.array([point.mean() for point in shots])
    suspect = np.concatenate([_spikes(means[labels == label]) for label in np.unique(labels)])
    origin, axis = _frame(means[~suspect])
    error = [
        (point / axis).real.std(ddof=1) / np.sqrt(len(point)) if len(point) > 1 else np.nan
        for point in shots
    ]
    return Signal(swept, ((means - origin) / axis).real, np.array(error), suspect, labels)


def neighbourhoods(values: NDArray[_Number], size: int) -> NDArray[_Number]:
    """For each value, a row of the ``size`` values around it, moved inwards at the ends."""
    size = min(size, len(values))
    first = np.clip(np.arange(len(values)) - size // 2, 0, len(values) - size)
    return values.take(first[:, None] + np.arange(size))


def _frame(points: ComplexArray) -> tuple[complex, complex]:
    """One end of the points' principal axis, and the step from there to the other end."""
    centred = points - points.mean()
    # Squaring maps both ends of the axis to one direction.
    direction = np.exp(0.5j * np.angle(np.sum(centred**2)))
    along = (centred / direction).real
    if np.ptp(along) <= 1e-13 * np.abs(points).max():  # constant, but for rounding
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
        3.5 * np.median(np.abs(np.diff(points))),
        0.5 * np.abs(smooth - smooth.mean()).max(),
        np.quantile(distance, 0.8),
    )
    return np.asarray(distance > limit)
