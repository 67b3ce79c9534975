"""The setting at which a repeated pulse's error vanishes, whatever the number of repetitions."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import FloatArray
from .least_squares import CurveFit, Values, fit_curve
from .parameters import Constraints, Parameter
from .projection import Signal

# Further out than this share of the sweep, the fringes on the far side are too few to trust.
_REACH = 0.7
# As shares of a full transfer: the noise that hides the fringes, and what two levels may miss.
_MOST_SCATTER, _MOST_MISFIT = 0.25, 0.15
# The angle departs from a straight line by at most this share at the ends of the sweep.
_MOST_CURVATURE = 0.25


@dataclass(frozen=True, eq=False)
class Null:
    """Where the error vanishes.

    Attributes:
        signal: The share that left the starting level; its series is the number of repetitions.
        fit: The fit.
        centre: The middle of the sweep.
        value: The setting with no error.
        error: Its standard error.
        slope: The error of one pulse, in radians, for a unit step of the setting.
        problem: Why the fit cannot be trusted.
    """

    signal: Signal
    fit: CurveFit | None = None
    centre: float = np.nan
    value: float = np.nan
    error: float = np.nan
    slope: float = np.nan
    problem: str | None = None

    def curve(self, x: FloatArray, repetitions: float) -> FloatArray:
        """The fitted curve of one series."""
        assert self.fit is not None
        return _loss(x, repetitions, self.fit.values)


def find_null(signal: Signal, constraints: Constraints) -> Null:
    """Fit ``floor_N + height_N sin^2(N angle(x) / 2)`` to all the series ``N`` at once.

    Series 0 and 1 of ``signal`` are the references: no pulse, and one. The slope of ``angle(x)``
    and its curvature are fitted, so the law that links them need not be known. Each series has its
    own floor and height, which take up decay and the beat of charge parity.
    """
    start, moved = (signal.y[signal.series == count] for count in (0, 1))
    swept = signal.where(signal.series > 1)
    counts = np.unique(swept.series)
    if not (len(start) and len(moved) and len(counts) > 1 and len(np.unique(swept.x)) >= 7):
        return Null(signal, problem="It takes 0, 1 and two even repetitions, at seven settings.")
    contrast = float(moved.mean() - start.mean()) or 1e-9
    # Fast fringes look like spikes, so no point is set aside beforehand.
    swept = replace(
        swept,
        y=(swept.y - start.mean()) / contrast,
        error=swept.error / abs(contrast),
        suspect=np.zeros_like(swept.suspect),
    )
    centre, reach = float(swept.x.min() + swept.x.max()) / 2, float(np.ptp(swept.x)) / 2
    guess = _start(swept.rescaled(reach, centre), counts)
    curved = _MOST_CURVATURE / reach
    parameters = {name: Parameter(value, 1.0) for name, value in guess.items()} | {
        "null": Parameter(centre + reach * guess["null"], reach),
        "slope": Parameter(guess["slope"] / reach, 1 / reach),
        "curvature": Parameter(0.0, 1 / reach, -curved, curved),
    }

    def model(x: FloatArray, values: Values) -> FloatArray:
        y = np.empty(len(x))
        for count in counts:
            y[swept.series == count] = _loss(x[swept.series == count], count, values)
        return y

    fit = fit_curve(model, swept, constraints.apply(parameters))
    null, error = fit.values["null"], fit.error(lambda values: values["null"])
    problem = None
    if not fit.beats_flat() or fit.scatter > _MOST_SCATTER:
        problem = "There are no fringes above the noise. Check the gate, or take more shots."
    elif abs(null - centre) + 2 * error > _REACH * reach:
        problem = "The error vanishes near the sweep's end or beyond. Run the rough steps first."
    elif fit.misfit > _MOST_MISFIT:
        problem = "The fringes are not those of two levels. Leakage or charge noise may be at work."
    elif fit.values[f"height{counts[0]:.0f}"] <= 0 or fit.values[f"floor{counts[0]:.0f}"] > 0.5:
        problem = "The centre of the fringes is no minimum of the error, so a step could do harm."
    return Null(swept, fit, centre, null, error, abs(fit.values["slope"]), problem)


def _loss(x: FloatArray, count: float, values: Values) -> FloatArray:
    offset = x - values["null"]
    angle = values["slope"] * offset * (1 + values["curvature"] * offset)
    floor, height = values[f"floor{count:.0f}"], values[f"height{count:.0f}"]
    return np.asarray(floor + height * np.sin(count * angle / 2) ** 2)


def _start(signal: Signal, counts: FloatArray) -> dict[str, float]:
    """The best null and slope on a grid, with the floors and heights solved for."""
    fastest = np.pi / (counts.max() * np.diff(np.unique(signal.x)).min())
    nulls, slopes = (
        axis.ravel()
        for axis in np.meshgrid(np.linspace(-1.5, 1.5, 61), np.linspace(0.1, 1, 19) * fastest)
    )
    explained, linear = np.zeros(len(nulls)), {}
    for count in counts:
        own = signal.where(signal.series == count)
        shapes = np.sin(count * slopes[:, None] * (own.x - nulls[:, None]) / 2) ** 2
        centred = shapes - shapes.mean(axis=1, keepdims=True)
        norms = np.sum(centred**2, axis=1) + 1e-12
        # A population changes by at most 1, and the shortest sequence must show a minimum.
        heights = np.clip(centred @ own.y / norms, 0 if count == counts[0] else -1.2, 1.2)
        explained += heights * (2 * centred @ own.y - heights * norms)
        linear[f"height{count:.0f}"] = heights
        linear[f"floor{count:.0f}"] = own.y.mean() - heights * shapes.mean(axis=1)
    best = explained.argmax()
    columns = {"null": nulls, "slope": slopes, **linear}
    return {name: float(column[best]) for name, column in columns.items()}
