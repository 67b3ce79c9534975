"""The setting at which a repeated pulse's error vanishes, whatever the number of repetitions."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import FloatArray
from .least_squares import CurveFit, Values, fit_curve
from .projection import Signal

# Further out than this share of the sweep, the fringes on the far side are too few to trust.
_REACH = 0.7
_MOST_MISFIT = 0.15
_MOST_CURVATURE = 0.25


@dataclass(frozen=True, eq=False)
class Null:
    """Where the error vanishes.

    Attributes:
        signal: The share that left the starting level; its series is the number of repetitions.
        fit: The fit, against ``(x - centre) / reach``.
        centre: The middle of the sweep.
        reach: Half its width.
        value: The setting with no error.
        error: Its standard error.
        slope: The error of one pulse, in radians, for a unit step of the setting.
        problem: Why the fit cannot be trusted.
    """

    signal: Signal
    fit: CurveFit | None = None
    centre: float = np.nan
    reach: float = np.nan
    value: float = np.nan
    error: float = np.nan
    slope: float = np.nan
    problem: str | None = None

    def curve(self, x: FloatArray, repetitions: float) -> FloatArray:
        """The fitted curve of one series."""
        assert self.fit is not None
        return _loss((x - self.centre) / self.reach, repetitions, self.fit.values)


def find_null(signal: Signal) -> Null:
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
    scaled = swept.rescaled(reach, centre)

    def model(x: FloatArray, values: Values) -> FloatArray:
        y = np.empty(len(x))
        for count in counts:
            y[scaled.series == count] = _loss(x[scaled.series == count], count, values)
        return y

    bounds = {"curvature": (-_MOST_CURVATURE, _MOST_CURVATURE)}
    fit = fit_curve(model, scaled, _start(scaled, counts), bounds=bounds)
    null, slope = fit.values["null"], abs(fit.values["slope"])
    error = fit.error(lambda values: values["null"])
    problem = None
    if not fit.beats_flat() or fit.scatter > 0.25:
        problem = "There are no fringes above the noise. Check the gate, or take more shots."
    elif abs(null) + 2 * error > _REACH:
        problem = "The error vanishes near the sweep's end or beyond. Run the rough steps first."
    elif fit.misfit > _MOST_MISFIT:
        problem = "The fringes are not those of two levels. Leakage or charge noise may be at work."
    elif fit.values[f"height{counts[0]:.0f}"] <= 0 or fit.values[f"floor{counts[0]:.0f}"] > 0.5:
        problem = "The centre of the fringes is no minimum of the error, so a step could do harm."
    return Null(
        swept, fit, centre, reach, centre + reach * null, reach * error, slope / reach, problem
    )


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
    return {"curvature": 0.0} | {name: float(column[best]) for name, column in columns.items()}
