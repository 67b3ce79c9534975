"""The model of a spectrum: a smooth background, and a sum of lines, steps and ripple."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ..._arrays import FloatArray
from ..minimize import Values
from ..parameters import Parameter, optional

Shape = Callable[[FloatArray, Values], FloatArray]

# The half width at half maximum of a Gaussian, over its standard deviation.
HALF_WIDTH = 1.1774
# A square pi pulse's detuning, in Rabi frequencies, is this many times less than in linewidths.
PULSE_WIDTHS = 1.5
# The least linewidth, in steps of the sweep. A narrower line is one point, whatever its width.
NARROWEST = 0.3
# A background that changes by less than this part of the signal is left flat. So small a term is
# as likely to mend the shape of a line, and would then move it.
_FLAT = 0.01
# Two Gaussians show a valley of 5% once each lies this many of their joint widths from the middle.
_MOST_BLENDED = 0.77
# Repeats of a frequency can differ by rounding, which is less than this part of a step.
_SAME = 1e-6
# Stands in for tails of 0, at which the formula of a peak is 0 / 0.
_GAUSSIAN = 1e-9


def peak(x: FloatArray, own: Values) -> FloatArray:
    """A Gaussian if ``tails`` is 0 and a Lorentzian if it is 1. A ``skew`` keeps the maximum."""
    u = (x - own["frequency"]) / (HALF_WIDTH * own["linewidth"])
    u = u / (1 + own["skew"] * np.tanh(u))
    tails = own["tails"] + _GAUSSIAN
    base = np.maximum(np.expm1(np.log(2) * tails) * u * u, _GAUSSIAN - 1)
    return np.asarray(np.exp(-np.log1p(base) / tails))


def doublet(x: FloatArray, own: Values) -> FloatArray:
    """Two equal peaks that blend into one, each ``blend`` linewidths from their middle."""
    half = {**own, "linewidth": own["linewidth"] * np.sqrt(1 - own["blend"] ** 2), "skew": 0.0}
    shift = own["blend"] * own["linewidth"]
    return (peak(x - shift, half) + peak(x + shift, half)) / 2


def pulse(x: FloatArray, own: Values) -> FloatArray:
    """Rabi's formula for a square pulse of ``turns`` times pi, with all its side lobes."""
    rate = np.hypot(own["turns"], (x - own["frequency"]) / (PULSE_WIDTHS * own["linewidth"]))
    fringes = (1 - own["washout"]) * np.cos(np.pi * rate)
    return np.asarray((own["turns"] / rate) ** 2 * (1 - fringes) / 2)


def step(x: FloatArray, own: Values) -> FloatArray:
    """A jump of the background, as where a wide sweep changes its local oscillator."""
    return np.asarray(np.tanh((x - own["edge"]) / own["softness"]) / 2)


def ripple(x: FloatArray, own: Values) -> FloatArray:
    """A standing wave in the background."""
    return np.asarray(np.cos(2 * np.pi * (x - own["crest"]) / own["period"]) / 2)


@dataclass(frozen=True, eq=False)
class Part:
    """One term of a spectrum: its ``height`` times a ``shape``.

    Attributes:
        shape: One of the functions above.
        parameters: Those of the shape, and ``height``.
    """

    shape: Shape
    parameters: Mapping[str, Parameter]

    @property
    def is_line(self) -> bool:
        """Whether it has the shape of a line, and is not background."""
        return "frequency" in self.parameters

    def __call__(self, x: FloatArray, own: Values | None = None) -> FloatArray:
        """The term with these values, or with those that it starts from."""
        own = own or {name: parameter.value for name, parameter in self.parameters.items()}
        return np.asarray(own["height"] * self.shape(x, own))


@dataclass(frozen=True)
class Window:
    """The frequencies of a sweep, from ``low`` to ``high`` in typical steps of ``spacing``."""

    low: float
    high: float
    spacing: float

    @classmethod
    def of(cls, x: FloatArray) -> Self:
        """The window of the frequencies ``x``, which are in order and may repeat."""
        steps = np.diff(np.unique(x))
        return cls(x[0], x[-1], float(np.median(steps[steps > _SAME * steps.mean()])))

    @property
    def span(self) -> float:
        """The width of the window."""
        return self.high - self.low

    def peak(self, frequency: float, width: float, height: float) -> Part:
        """A peak that starts as a Gaussian."""
        # Tails below 0 make the flat top and steep flanks of a pi pulse's line. A skew of 0.5
        # makes one flank three times as wide as the other.
        shape = {"tails": optional(-0.6, 2.0), "skew": optional(-0.5, 0.5, scale=0.1)}
        return Part(peak, self._line(frequency, width, height) | shape)

    def doublet(self, frequency: float, width: float, height: float) -> Part:
        """A line that charge parity splits by too little to show a valley."""
        shape = {"blend": Parameter(0.65, 0.2, 0.0, _MOST_BLENDED), "tails": optional(0.0, 2.0)}
        return Part(doublet, self._line(frequency, width, height) | shape)

    def pulse(self, frequency: float, width: float, height: float, turns: float) -> Part:
        """The line of a square pulse. Its ``width`` is the one that a pi pulse would give."""
        # Below 0.3 pi the shape no longer changes. Decay washes out up to half of the fringes.
        shape = {
            "turns": Parameter(turns, 0.5, 0.3, 20.0),
            "washout": optional(0.0, 0.5, scale=0.3),
        }
        return Part(pulse, self._line(frequency, width, height) | shape)

    def step(self, edge: float, height: float) -> Part:
        """A step that starts sharp."""
        # A step that is spread over much more than a tenth of the window is a slope.
        softness = Parameter(self.spacing / 2, self.spacing, self.spacing / 10, self.span / 10)
        own = {"edge": Parameter(edge, self.spacing, self.low, self.high), "softness": softness}
        return Part(step, own | {"height": Parameter(height)})

    def ripple(self, crest: float, period: float, height: float) -> Part:
        """A ripple with a crest near the middle of the window."""
        # Its period lies between four points and four windows, where it is hardly a wave.
        length = Parameter(period, period**2 / self.span / 2, 4 * self.spacing, 4 * self.span)
        own = {"crest": Parameter(crest, period / 4), "period": length}
        return Part(ripple, own | {"height": Parameter(height)})

    def _line(self, frequency: float, width: float, height: float) -> dict[str, Parameter]:
        return {
            "frequency": Parameter(frequency, width, self.low - self.span, self.high + self.span),
            "linewidth": Parameter(width, width, NARROWEST * self.spacing, self.span),
            "height": Parameter(height),
        }


@dataclass(frozen=True, eq=False)
class SpectrumModel:
    """A polynomial across the ``window``, and the ``parts`` by the suffix of their parameters."""

    broadcasts: ClassVar[bool] = True

    window: Window
    parts: Mapping[str, Part]

    def __call__(self, x: FloatArray, values: Values) -> FloatArray:
        """The signal at the frequencies ``x``."""
        total = self.polynomial(x, values)
        for suffix, part in self.parts.items():
            total = total + part(x, self.own(suffix, values))
        return np.asarray(total)

    def polynomial(self, x: FloatArray, values: Values) -> FloatArray:
        """The smooth background alone."""
        u = 2 * (x - self.window.low) / self.window.span - 1
        bend = values["curvature"] + u * values["twist"]
        return np.asarray(values["offset"] + u * (values["slope"] + u * bend))

    def own(self, suffix: str, values: Values) -> Values:
        """The values of one part, without their suffix."""
        return {name: values[name + suffix] for name in self.parts[suffix].parameters}

    def parameters(self, offset: float, *, curved: bool = True) -> dict[str, Parameter]:
        """All the parameters, by name. The polynomial is a straight line unless ``curved``."""
        free = optional(-np.inf, np.inf, scale=0.1, negligible=_FLAT)
        bend = free if curved else Parameter(0.0, low=0.0, high=0.0)
        smooth = {"slope": free, "curvature": bend, "twist": bend}
        own = {
            name + suffix: parameter
            for suffix, part in self.parts.items()
            for name, parameter in part.parameters.items()
        }
        return {"offset": Parameter(offset), **smooth, **own}
