"""Searches for the one line, step or ripple that explains most of what a fit has left."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..._arrays import BoolArray, FloatArray
from ..minimize import linear_fits, shape_fits
from ..projection import step_noise
from .shapes import PULSE_WIDTHS, Part, Window

# Peaks are tried from half a step wide to this part of the window, each this much wider than the
# last and this many widths apart. One of them then explains 90% of any Gaussian.
_WIDEST, _WIDER, _APART = 0.3, 1.5, 0.7
# A Gaussian is taken to end this many widths from its centre.
_REACH = 3.5
# However dense the sweep, no peak is tried that is narrower than this part of the window.
_FINEST = 2e-5
# A step has at least this many points on either side. Fewer are wild points.
_LEAST_LEDGE = 3
# A jump stands out by this many times the noise, and by this part of the signal's range.
_JUMP, _LEAST_JUMP = 4.0, 0.05
# It is also this many times as steep as its neighbours, which the flank of a line never is.
_STEEPER = 2.0
# No more jumps are taken than this, which leaves room in the fit for the lines.
_MOST_JUMPS = 4
# The cycles per window that are tried as ripple.
RIPPLE_CYCLES = np.arange(0.3, 12.0, 0.15)
# Ripple has at least this many cycles per window. Slower waves are left to the polynomial.
FEWEST_CYCLES = 1.4
# It has at least this many points per cycle. Anything faster is hard to tell from noise.
_POINTS_PER_CYCLE = 6
# The points under a trial peak must add up to this part of its height. A peak in a gap of the sweep
# could explain anything with its far flank.
_SEEN = 0.5
# The pulses that are tried about a peak, which may be any of their fringes: the centre and the
# linewidth in units of the peak's width, and the angle in units of pi.
_PULSE_CENTRES = np.arange(-14.0, 14.1, 0.5)
_PULSE_LINEWIDTHS = np.geomspace(0.4, 2.2, 12)
_PULSE_TURNS = np.array([0.7, 1.0, 1.4, 1.7, 2.0, 2.3, 2.7, 3.0, 3.5, 4.0, 4.5, 5.0, 6.0])
# They are compared on at most this many points, within this many widths of the peak.
_PULSE_POINTS, _PULSE_REACH = 120, 18.0


class Candidate(NamedTuple):
    """A ``part`` that could be added to a fit, and the sum of squares that it would explain."""

    part: Part
    gain: float


@dataclass(frozen=True, eq=False)
class Scanner:
    """Searches among the points at ``x``, which are in order. Each takes the ``kept`` ones."""

    x: FloatArray
    window: Window

    @property
    def visible_cycles(self) -> FloatArray:
        """The cycles per window of the ripples that these points could show, at least one."""
        cycles = RIPPLE_CYCLES[RIPPLE_CYCLES >= FEWEST_CYCLES]
        most = self.window.span / self.window.spacing / _POINTS_PER_CYCLE
        return np.asarray(cycles[cycles <= max(most, cycles[0])])

    def peak(self, y: FloatArray, kept: BoolArray, sign: float = 0.0) -> Candidate:
        """The best Gaussian on a constant, of this ``sign`` or of either."""
        centres, widths, shapes, squares = self._gaussians
        weights = kept.astype(float)
        sums, overlaps = shapes @ weights, shapes @ ((y - y[kept].mean()) * weights)
        norms = squares @ weights - sums**2 / kept.sum()
        heights = np.where(sums > _SEEN, overlaps / np.maximum(norms, 1e-9), 0.0)
        i = np.argmax(heights * overlaps * (heights * sign >= 0))
        return Candidate(
            self.window.peak(centres[i], widths[i], heights[i]), heights[i] * overlaps[i]
        )

    def step(self, y: FloatArray, kept: BoolArray) -> Candidate:
        """The best step on a slope."""
        x, y = self.x[kept], y[kept] - y[kept].mean()
        slope = (x - x.mean()) / np.linalg.norm(x - x.mean())
        before = np.arange(1, len(x))
        shared = np.cumsum(slope)[:-1]
        overlaps = np.cumsum(y - (y @ slope) * slope)[:-1]
        heights = -overlaps / np.maximum(before * (1 - before / len(x)) - shared**2, 1e-9)
        room = (np.minimum(before, len(x) - before) >= _LEAST_LEDGE) & (np.diff(x) > 0)
        gains = -heights * overlaps * room
        i = gains.argmax()
        part = self.window.step((x[i] + x[i + 1]) / 2, heights[i])
        return Candidate(part, gains[i] + (y @ slope) ** 2)

    def jumps(self, y: FloatArray, kept: BoolArray) -> list[Part]:
        """The steps that are made between two points, and that neither neighbour goes on with."""
        x, index = np.unique(self.x[kept], return_inverse=True)
        rises = np.diff(np.bincount(index, y[kept]) / np.bincount(index))
        if len(rises) < 2 * _LEAST_LEDGE:
            return []
        sudden = np.abs(rises[1:-1]) - _STEEPER * np.maximum(np.abs(rises[:-2]), np.abs(rises[2:]))
        least = max(_JUMP * step_noise(y[kept]), _LEAST_JUMP)
        places = 1 + np.argsort(-sudden)[: min(np.sum(sudden > least), _MOST_JUMPS)]
        return [self.window.step((x[i] + x[i + 1]) / 2, rises[i]) for i in places]

    def ripple(self, y: FloatArray, kept: BoolArray, cycles: FloatArray) -> Candidate:
        """The best ripple on a slope, with one of these numbers of ``cycles`` per window."""
        middle, y = self.window.low + self.window.span / 2, y[kept] - y[kept].mean()
        u = (self.x[kept] - middle) / self.window.span
        angles = 2 * np.pi * cycles[:, None] * u
        columns = np.broadcast_arrays(np.cos(angles), np.sin(angles), u, 1.0)
        coefficients, costs = linear_fits(np.stack(columns, axis=1), y)
        best = costs.argmin()
        wave, period = complex(*coefficients[best, :2]), self.window.span / cycles[best]
        crest = middle + period * float(np.angle(wave)) / (2 * np.pi)
        return Candidate(self.window.ripple(crest, period, 2 * abs(wave)), y @ y - costs[best])

    def pulse(
        self, y: FloatArray, kept: BoolArray, centre: float, width: float, sign: float
    ) -> Part:
        """The best square pulse of this ``sign`` that has a fringe like the given peak."""
        u = (self.x - centre) / width
        near = np.flatnonzero(kept & (np.abs(u) < _PULSE_REACH))
        near = near[:: len(near) // _PULSE_POINTS + 1] if len(near) > 1 else np.flatnonzero(kept)
        grid = np.meshgrid(_PULSE_CENTRES, _PULSE_LINEWIDTHS, _PULSE_TURNS)
        centres, widths, turns = (axis.reshape(-1, 1).astype("f4") for axis in grid)
        squares = turns**2 + ((u[near].astype("f4") - centres) / (PULSE_WIDTHS * widths)) ** 2
        shapes = turns**2 / squares * np.sin(np.float32(np.pi / 2) * np.sqrt(squares)) ** 2
        _, heights, costs = shape_fits(shapes, y[near])
        i = np.where(heights * sign > 0, costs, np.inf).argmin()
        found = centre + width * float(centres[i, 0]), width * float(widths[i, 0])
        return self.window.pulse(*found, heights[i], float(turns[i, 0]))

    @cached_property
    def _gaussians(self) -> tuple[FloatArray, FloatArray, csr_array, csr_array]:
        """The centre and width of each trial peak, and its values and their squares by point."""
        window = self.window
        least = max(window.spacing / 2, _FINEST * window.span)
        sizes = least * _WIDER ** np.arange(
            max(np.log(_WIDEST * window.span / least), 0) / np.log(_WIDER) + 1
        )
        rows = [
            np.linspace(window.low, window.high, int(window.span / (_APART * w)) + 2) for w in sizes
        ]
        centres, widths = np.concatenate(rows), np.repeat(sizes, list(map(len, rows)))
        first, last = np.searchsorted(
            self.x, [centres - _REACH * widths, centres + _REACH * widths]
        )
        starts = np.append(0, np.cumsum(last - first))
        trial = np.repeat(np.arange(len(centres)), last - first)
        point = np.arange(starts[-1]) - (starts[:-1] - first)[trial]
        values = np.exp(-0.5 * ((self.x[point] - centres[trial]) / widths[trial]) ** 2)
        size = len(centres), len(self.x)
        shapes, squares = (csr_array((v, point, starts), size) for v in (values, values**2))
        return centres, widths, shapes, squares
