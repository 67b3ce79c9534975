"""A spectrum that has been taken apart into lines and background, and the ways to change it."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import BoolArray, FloatArray
from ..least_squares import CurveFit, fit_curve
from ..projection import neighbourhoods, step_noise
from .shapes import Part, Shape, SpectrumModel

# A Gaussian has fallen to 1% at this many widths from its centre.
_EXTENT = 3.0
# A background that bends by more than this part of a line's height, under that line, could as well
# be the signal, with the line only carving it into shape.
_LARGEST_BEND = 0.4
# The significance, in standard deviations, that a narrow line must keep without its highest point,
# and without its highest two. Otherwise those are wild points.
_WITHOUT_ONE, _WITHOUT_TWO = 4.5, 2.0
# Noise can put a point on a flank this many standard deviations beyond its neighbours.
_SLACK = 2.0


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A spectrum, taken apart.

    Attributes:
        model: The parts.
        fit: Their fit.
        trusted: The points that are known not to be wild.
        of_rows: Whether the signal is the mean of the rows of a power sweep.
        sign: That of every line, or 0 if peaks and dips may be mixed.
    """

    model: SpectrumModel
    fit: CurveFit
    trusted: BoolArray
    of_rows: bool = False
    sign: float = 0.0

    @property
    def lines(self) -> list[str]:
        """The suffixes of the parts that have the shape of a line."""
        return [suffix for suffix, part in self.model.parts.items() if part.is_line]

    def having(self, shape: Shape) -> list[str]:
        """The suffixes of the parts of this shape."""
        return [suffix for suffix, part in self.model.parts.items() if part.shape is shape]

    def curve(self, suffix: str, x: FloatArray | None = None) -> FloatArray:
        """One part's share of the fitted curve, at ``x`` or at the points."""
        own = self.model.own(suffix, self.fit.values)
        return self.model.parts[suffix](self.fit.signal.x if x is None else x, own)

    def place(self, suffix: str) -> tuple[float, float, float]:
        """The frequency, linewidth and height of a line."""
        own = self.model.own(suffix, self.fit.values)
        return own["frequency"], own["linewidth"], own["height"]

    def changed(self, *added: Part, without: str | None = None) -> "Decomposition":
        """The fit with parts added, or one taken away."""
        parts = {suffix: part for suffix, part in self.model.parts.items() if suffix != without}
        unused = (f"_{n}" for n in itertools.count(1) if f"_{n}" not in self.model.parts)
        return self.refitted(parts | dict(zip(unused, added, strict=False)))

    def refitted(self, parts: Mapping[str, Part], wild: BoolArray | None = None) -> "Decomposition":
        """The fit of these parts, without the ``wild`` points, from the present values."""
        model, signal = replace(self.model, parts=parts), self.fit.signal
        if wild is not None:
            signal = replace(signal, suspect=wild)
        for curved in (True, False):
            start = model.parameters(0.0, curved=curved)
            fit = fit_curve(model, signal, start, robust=False, warm=self.fit)
            found = replace(self, model=model, fit=fit.enriched(robust=False))
            if all(found.bend(suffix) < _LARGEST_BEND for suffix in found.lines):
                break
        return found

    def bend(self, suffix: str) -> float:
        """How far the polynomial departs from a straight line under a line, over its height."""
        (centre, width, height), window = self.place(suffix), self.model.window
        ends = np.clip(centre + _EXTENT * np.array([-width, width]), window.low, window.high)
        under = self.model.polynomial(np.linspace(ends[0], ends[1], 5), self.fit.values)
        return float(np.abs(under - np.linspace(under[0], under[-1], 5)).max() / abs(height or 1))

    def glitches(self, shape: FloatArray, y: FloatArray, noise: float) -> BoolArray:
        """The highest points of a peak of this ``shape`` in ``y``, if no others bear it out."""
        wild = np.zeros(len(y), dtype=bool)
        shape = shape * self.fit.kept / np.abs(shape).max(initial=1e-300)
        highest = np.argsort(-shape * y)[:2]
        if self.trusted[highest[0]]:
            return wild
        for count, needed in enumerate((_WITHOUT_ONE, _WITHOUT_TWO), start=1):
            rest = shape.copy()
            rest[highest[:count]] = 0
            few = np.sum((shape * y)[highest[:count]]) > (shape @ y) / 2  # most of the peak
            if few and rest @ y <= needed * noise * np.linalg.norm(rest):
                wild[highest[:count]] = True
                break
        return wild & ~self.on_a_flank

    @property
    def on_a_flank(self) -> BoolArray:
        """The points that lie between those around them. A curve that misses one is at fault."""
        y = self.fit.signal.y
        around = neighbourhoods(y, 5)[:, [0, -1]]  # two away, as wild points can come in pairs
        slack = _SLACK * step_noise(y)
        inside = (around.min(axis=1) - slack < y) & (y < around.max(axis=1) + slack)
        inside[:2] = inside[-2:] = False
        return np.asarray(inside & ~self.fit.signal.suspect)
