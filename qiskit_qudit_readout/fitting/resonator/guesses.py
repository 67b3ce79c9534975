"""Where to start a fit: the cable's delay, and the best next line or echo for a model."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import ComplexArray, FloatArray
from .model import Line, Model, Solution, Trace

# A longer sweep is searched in this many bins. The fit itself always takes every point.
_MOST_BINS = 400
# A line narrower than this, in spans, leaves the estimate of the cable's delay alone.
_NARROW = 0.02
# A jump is a step if it is this many times those beside it.
_ABRUPT = 2.5
# The fit of a delay or an echo converges from within an eighth of a turn.
_TRIALS_PER_TURN = 4


def binned(values: NDArray[Any]) -> NDArray[Any]:
    """The means of runs of neighbours along the first axis, if that is long."""
    starts = np.arange(0, len(values), -(-len(values) // _MOST_BINS))
    sizes = np.diff(starts, append=len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return np.asarray(np.add.reduceat(values, starts) / sizes)


def _spectrum(x: FloatArray, values: NDArray[Any]) -> tuple[FloatArray, ComplexArray]:
    """Trial numbers of turns over the span, and the sum of ``values * exp(-2 pi i turns x)``."""
    steps = int(np.clip(round(1 / np.median(np.diff(x))), len(x) - 1, 4 * len(x)))
    grid = np.zeros((steps * _TRIALS_PER_TURN, *values.shape[1:]), dtype=complex)
    np.add.at(grid, np.rint((x - x[0]) * steps).astype(int), values)
    return np.fft.fftfreq(len(grid), 1 / steps).astype(float), np.fft.fft(grid, axis=0)


def cable_turns(trace: Trace, *, offset: bool) -> float:
    """The turns of phase over the span that the signal, less any ``offset``, is strongest at."""
    if trace.real:
        return 0.0
    trials, sums = _spectrum(trace.x, trace.y - (trace.y.mean(axis=0) if offset else 0))
    return float(-trials[(np.abs(sums) ** 2).sum(axis=1).argmax()])


def with_echo(solution: Solution, fastest: float) -> Model | None:
    """The model with the echo, of at most ``fastest`` turns, that its residuals are most like."""
    model, trace = solution.model, solution.trace
    envelope = model.envelope(trace.x, trace.real) * trace.weights
    trials, sums = _spectrum(trace.x, (solution.residuals * envelope.conj()).sum(axis=1))
    # An echo of less than half a turn is a curvature, which the polynomial holds.
    allowed = (np.abs(trials) >= 0.5) & (np.abs(trials) <= fastest)
    if not allowed.any():
        return None
    return replace(model, echoes=(*model.echoes, trials[allowed][np.abs(sums[allowed]).argmax()]))


def with_step(solution: Solution) -> Model | None:
    """The model with a step where its residuals jump, as when a local oscillator is retuned."""
    jumps = np.abs(np.diff(solution.residuals, axis=0).mean(axis=1))
    at = int(jumps.argmax())
    # A line or a wild point also moves the neighbours, and a step does not.
    beside = np.delete(jumps[max(at - 2, 0) : at + 3], min(at, 2))
    if not jumps[at] > _ABRUPT * max(beside.max(), np.median(jumps)):
        return None
    return replace(solution.model, step=float(solution.trace.x[at : at + 2].mean()))


class Lorentzians:
    """Lines of every width and place, to be matched against a model's residuals."""

    def __init__(self, trace: Trace) -> None:
        self._trace, self._x = trace, binned(trace.x)
        step = float(np.median(np.diff(self._x)))
        places, widths = [], []
        for width in np.geomspace(0.5, 0.6 * step, int(np.ceil(np.log2(1 / step))) + 1):
            # At the points of the sweep, so that a stretch with fine steps is searched finely.
            spaced = np.unique(np.floor(self._x / width), return_index=True)[1]
            for sign in (1,) if trace.real else (1, -1):
                places.append(self._x[spaced])
                widths.append(np.full(len(spaced), sign * width))
        self._places, self._widths = np.concatenate(places), np.concatenate(widths)
        half = self._widths[:, None]
        self._shapes = half / (half + 1j * (self._x - self._places[:, None]))
        self._weights = binned(trace.weights).mean(axis=1)
        self._shapes *= self._weights
        self._sizes = (np.abs(self._shapes) ** 2).sum(axis=1)
        self._squares = (self._shapes**2).sum(axis=1)

    def with_line(self, solution: Solution, *, wide: bool = False) -> tuple[float, list[Model]]:
        """The fall in the sum of squares that one more line promises, and models that have it.

        With several levels there are two: each level at its own best place, and all at one.
        """
        trace, model = self._trace, solution.model
        rows = int(np.sum(np.abs(self._widths) >= _NARROW / 2)) if wide else len(self._widths)
        undo = model.cable(trace.x, trace.real).conj()
        columns = solution.columns.reshape(*trace.y.shape, -1).mean(axis=1)
        smooth = np.linalg.qr(binned(columns * undo))[0]
        left = binned(solution.residuals * undo)
        left = left - smooth @ (smooth.conj().T @ left)
        gains, sizes = self._match(rows, smooth, left)
        widths = self._widths[:rows]
        width = max(np.unique(widths), key=lambda w: gains[widths == w].max(axis=0).sum())
        own = np.where((widths == width)[:, None], gains, -1).argmax(axis=0)
        shared = np.full_like(own, gains.sum(axis=1).argmax())
        levels, models = np.arange(len(own)), []
        for best in [own] if np.array_equal(own, shared) else [own, shared]:
            places, b = self._places[best], sizes[best, levels]
            # The smooth terms have taken up a part of the line, which its level must give back.
            taken = (smooth @ (smooth.conj().T @ self._shapes[best].T)) * b / self._weights[:, None]
            cable = model.cable(places, trace.real)[:, 0]
            level = (solution(places).diagonal() - solution.offset) / cable
            level = level - taken[np.searchsorted(self._x, places), levels]
            a = complex(level.real.mean() if trace.real else level.mean())
            scale = np.hypot(abs(a), abs(b.mean())) or 1.0
            line = Line(places, widths[best[:1]], a / scale or 1e-3, np.array([b.mean() / scale]))
            models.append(replace(model, lines=(*model.lines, line)))
        return float(gains[own, levels].sum()) * len(trace.x) / len(self._x), models

    def _match(
        self, rows: int, smooth: NDArray[Any], left: NDArray[Any]
    ) -> tuple[FloatArray, ComplexArray]:
        """For each line and level, what it would take from the squares, and its complex size."""
        products = self._shapes[:rows] @ np.hstack([smooth, left]).conj()
        overlaps, matches = np.split(products, [smooth.shape[1]], axis=1)
        norms = (self._sizes[:rows] * (1 + 1e-6) - (np.abs(overlaps) ** 2).sum(axis=1))[:, None]
        if not self._trace.real:
            return np.abs(matches) ** 2 / norms, matches.conj() / norms
        # The real and imaginary parts of a line are two terms, which are not orthogonal.
        squares = (self._squares[:rows] - (overlaps**2).sum(axis=1))[:, None]
        sizes = 2 * (norms * matches.conj() - squares.conj() * matches)
        sizes /= norms**2 - np.abs(squares) ** 2
        return (sizes * matches).real, sizes
