"""Find the Gaussian lines of a spectrum, and tell them from side lobes and background.

Peaks are added one at a time, each where it best explains what the others have left, and all are
then fitted together. The frequency runs from 0 to 1 across the window while that is done.
"""

from dataclasses import dataclass
from itertools import combinations
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from .._arrays import BoolArray, FloatArray
from .least_squares import CurveFit, Values, fit_curve
from .projection import Signal

FEWEST_POINTS = 10
_MOST_PEAKS = 6
# The chi squared that a further peak must explain.
_SIGNIFICANT = 36.0
# How far a line must lie inside the window, and how well it must be placed, in widths.
_MARGIN = 0.7
_LARGEST_ERROR = 0.5


@dataclass(frozen=True)
class Line:
    """A line of a spectrum.

    Attributes:
        frequency: Where it is highest.
        error: The standard error of that.
        width: The standard deviation of its Gaussian.
        height: Its size, as a part of the range of the signal.
        neighbours: Whether the signal rises again where its first side lobes would be, below and
            above it; None where the window does not show that.
    """

    frequency: float
    error: float
    width: float
    height: float
    neighbours: tuple[bool | None, bool | None] = (False, False)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The ``lines`` of one sweep by frequency, or the ``problem`` that there are none."""

    lines: tuple[Line, ...] = ()
    problem: str | None = None
    fit: CurveFit | None = None


class _Peak(NamedTuple):
    centre: float
    width: float
    height: float

    def shape(self, x: FloatArray) -> FloatArray:
        return np.exp(-0.5 * ((x - self.centre) / self.width) ** 2)

    def distance(self, other: "_Peak") -> float:
        """In this peak's widths."""
        return abs(other.centre - self.centre) / self.width


def fit_lines(signal: Signal) -> Spectrum:
    """Find every line, peak or dip, that lies well inside the window."""
    if len(np.unique(signal.x)) < FEWEST_POINTS:
        return Spectrum(problem=f"A fit needs at least {FEWEST_POINTS} different frequencies.")
    low, span = float(signal.x[0]), float(np.ptp(signal.x))
    fit = _fit_peaks(signal.rescaled(span, low))
    if not fit.beats_flat():
        return Spectrum(
            problem="No line stands out from the noise. Sweep a wider range, drive harder, check "
            "the readout frequency, or take more shots."
        )
    plain, fit = _peaks(fit.values), _refine_shape(fit)
    lines, problems = [], []
    stronger: dict[_Peak, bool] = {}
    for index in np.argsort([-abs(peak.height) for peak in plain]):
        # Free flanks trade against the width, so only the centre is taken from that fit.
        peak = plain[index]._replace(centre=fit.values[f"centre{index}"])
        error = fit.error(itemgetter(f"centre{index}"))
        problem = _problem(peak, error, fit)
        if problem:
            problems.append(problem)
        elif not any(_overshadowed(peak, *other) for other in stronger.items()):
            centre, width = low + span * peak.centre, span * peak.width
            neighbours = _rises_again(peak, -1, fit), _rises_again(peak, 1, fit)
            lines.append(Line(centre, span * error, width, abs(peak.height), neighbours))
        stronger[peak] = problem is None
    lines.sort(key=lambda line: line.frequency)
    return Spectrum(tuple(lines), None if lines else problems[0], fit)


def _peaks(values: Values) -> list[_Peak]:
    count = sum(name.startswith("centre") for name in values)
    return [_Peak(*(values[f"{name}{i}"] for name in _Peak._fields)) for i in range(count)]


def _model(x: FloatArray, values: Values) -> FloatArray:
    """Gaussians. The terms in ``u^3`` and ``u^4`` change their flanks but not their maxima."""
    total = np.full(len(x), values["offset"])
    index = 0
    while f"centre{index}" in values:
        u = (x - values[f"centre{index}"]) / values[f"width{index}"]
        square = u * u
        flanks = 1 + square * (values.get("skew", 0.0) * u + values.get("tails", 0.0) * square)
        total += values[f"height{index}"] * flanks * np.exp(-0.5 * square)
        index += 1
    return total


def _fit(signal: Signal, peaks: list[_Peak], **shared: float) -> CurveFit:
    start = dict(shared)
    bounds = {"skew": (-0.2, 0.2), "tails": (-0.12, 0.12)}
    for i, peak in enumerate(peaks):
        start |= {f"{name}{i}": value for name, value in peak._asdict().items()}
        bounds |= {f"centre{i}": (-1.0, 2.0), f"width{i}": (0.4 * _spacing(signal.x), 2.0)}
    return fit_curve(_model, signal, start, bounds=bounds)


def _spacing(x: FloatArray) -> float:
    return float(np.quantile(np.diff(np.unique(np.round(x, 9))), 0.4))


def _fit_peaks(signal: Signal) -> CurveFit:
    calm = ~signal.suspect
    peak, _ = _best_peak(signal.x[calm], signal.y[calm])
    offset = np.mean((signal.y - peak.height * peak.shape(signal.x))[calm])
    fit = _fit(signal, [peak], offset=float(offset))
    lobes = np.zeros(len(calm))
    for _ in range(2 * _MOST_PEAKS):
        peaks = _peaks(fit.values)
        if len(peaks) == _MOST_PEAKS or len(signal.x) < 5 * (len(peaks) + 1):
            break
        x, left = signal.x[calm], (fit.residuals - lobes)[calm]
        peak, gain = _best_peak(x, left)
        noise = _noise(fit, calm & fit.kept) ** 2
        if gain < _SIGNIFICANT / 2 * noise or abs(peak.height) < 0.02:
            break
        # Dividing a line leaves fewer places for noise to pass as a peak, so it needs less.
        better = None if lobes.any() else _divided(fit, peak)
        if better is None and gain < _SIGNIFICANT * noise:
            break
        better = better or _extended(fit, peak)
        if better is None:
            lobes += peak.height * peak.shape(signal.x)
        fit = better or fit
    return fit


def _noise(fit: CurveFit, points: BoolArray) -> float:
    """From the steps between residuals, which a line that is still to be fitted hardly raises."""
    return float(np.sqrt(np.sum(np.diff(fit.residuals[points]) ** 2) / (2 * max(points.sum(), 1))))


def _best_peak(x: FloatArray, y: FloatArray) -> tuple[_Peak, float]:
    """The Gaussian on a constant that explains most of ``y``, and the sum of squares explained."""
    best, most = _Peak(0.5, 0.2, 0.0), 0.0
    centred = y - y.mean()
    width = max(0.8 * _spacing(x), 2e-4)
    while width < 0.4:
        centres = np.linspace(0, 1, int(1.5 / width) + 2)
        # Only the points within four widths of each centre are visited.
        first, last = np.searchsorted(x, [centres - 4 * width, centres + 4 * width])
        index = first[:, None] + np.arange(max((last - first).max(), 1))
        inside, index = index < last[:, None], np.minimum(index, len(x) - 1)
        shapes = inside * np.exp(-0.5 * ((x[index] - centres[:, None]) / width) ** 2)
        sums = shapes.sum(axis=1)
        norms = np.sum(shapes**2, axis=1) - sums**2 / len(x)
        overlaps = np.sum(shapes * centred[index], axis=1)
        heights = np.where(sums > 1.3, overlaps / np.maximum(norms, 1e-9), 0.0)
        i = np.argmax(heights * overlaps)
        if heights[i] * overlaps[i] > most:
            best, most = _Peak(centres[i], width, heights[i]), heights[i] * overlaps[i]
        width *= 1.4
    return best, most


def _divided(fit: CurveFit, leftover: _Peak) -> CurveFit | None:
    """The fit with two peaks in place of the one under ``leftover``, if that is what it is."""
    peaks = _peaks(fit.values)
    parent = min(peaks, key=lambda peak: peak.distance(leftover))
    if parent.distance(leftover) > 3 or abs(leftover.height) < 0.06 * min(abs(parent.height), 1):
        return None
    peaks.remove(parent)
    # Over two lines that fill the window, one Gaussian can grow into a parabola.
    width, height = min(parent.width, 0.25), float(np.clip(parent.height, -1, 1))
    peaks += [_Peak(parent.centre + side * 0.7 * width, width / 2, height) for side in (-1, 1)]
    trial = _fit(fit.signal, peaks, offset=float(np.clip(fit.values["offset"], 0, 1)))
    one, other = _peaks(trial.values)[-2:]
    curve = (trial(np.linspace(one.centre, other.centre, 9)) - trial.values["offset"]) / one.height
    resolved = curve.min() < 0.97 * min(curve[0], curve[-1])
    alike = 0.25 < one.height / other.height < 4
    complete = trial.misfit <= 0.5 * fit.misfit
    return trial if resolved and alike and complete and trial.improves_on(fit) else None


def _extended(fit: CurveFit, peak: _Peak) -> CurveFit | None:
    """The fit with ``peak`` added, unless it only belongs to the shape of a line."""
    peaks = _peaks(fit.values)
    if any(_belongs(peak, parent, fit) for parent in peaks if 0 < parent.centre < 1):
        return None
    trial = _fit(fit.signal, [*peaks, peak], offset=fit.values["offset"])
    distinct = all(_distinct(*pair) for pair in combinations(_peaks(trial.values), 2))
    return trial if distinct and trial.improves_on(fit) else None


def _distinct(one: _Peak, other: _Peak) -> bool:
    """Whether two peaks are side by side, or a narrow one sits on a broad one or a background."""
    narrow, broad = sorted((one.width, other.width))
    distance = abs(one.centre - other.centre)
    on_flank = broad > 3 * narrow and distance > 2 * narrow
    return distance > narrow + broad or on_flank or broad > 10 * narrow


def _belongs(peak: _Peak, parent: _Peak, fit: CurveFit) -> bool:
    """Whether ``peak`` is a flank or a side lobe of ``parent``."""
    distance, ratio = parent.distance(peak), abs(peak.height / parent.height)
    if distance < 4 and ratio < 0.25:
        return True
    # Side lobes lie under a Lorentzian, and come in pairs about their line.
    envelope = 1 / (1 + distance**2)
    mirror = peak._replace(centre=2 * parent.centre - peak.centre)
    shape = mirror.shape(fit.signal.x) * ~fit.signal.suspect
    if shape.max() < 0.5:
        return ratio < min(5 * envelope, 0.25)
    mirrored = shape @ fit.residuals / (shape @ shape)
    return bool(ratio < 20 * envelope and mirrored / peak.height > 0.3)


def _refine_shape(fit: CurveFit) -> CurveFit:
    """Free the flanks of a lone line as far as the data asks, lest they pull its centre."""
    peak, *others = _peaks(fit.values)
    # With few points on the line, free flanks would follow single points.
    if others or np.sum(np.abs(fit.signal.x - peak.centre) < 2 * peak.width) < 15:
        return fit
    best = fit
    for terms in ({"tails": 0.0}, {"tails": 0.0, "skew": 0.0}):
        trial = _fit(fit.signal, [peak], offset=fit.values["offset"], **terms)
        if trial.improves_on(best):
            best = trial
    return best


def _problem(peak: _Peak, error: float, fit: CurveFit) -> str | None:
    """Why ``peak`` is not a line, if it is not."""
    if not _inside(peak):
        return "The signal changes, but no line lies well inside the sweep. Move or widen it."
    x = fit.signal.x[fit.kept]
    near = np.unique(x[np.abs(x - peak.centre) < 2 * peak.width])
    if len(near) < 3 or not near[0] < peak.centre < near[-1]:
        return "Too few points lie on the line to tell it from a glitch. Sweep in smaller steps."
    if not error < _LARGEST_ERROR * peak.width:
        return "The line is too faint to place. Drive harder, or take more shots."
    if fit.misfit > 0.5 * abs(peak.height):
        return "The signal does not have the shape of a line. Widen the sweep, or drive less hard."
    return None


def _inside(peak: _Peak) -> bool:
    return _MARGIN * peak.width < peak.centre < 1 - _MARGIN * peak.width


def _rises_again(peak: _Peak, side: int, fit: CurveFit) -> bool | None:
    """Whether a valley on one side of ``peak`` is followed by a rise of a fifth of its height.

    Fringes are about 4.5 of their widths apart. A pi pulse's first is at most 12% of its line.
    """
    u = side * (fit.signal.x[fit.kept] - peak.centre) / peak.width
    if u.max() < 4.5:
        return None
    y = fit.signal.y[fit.kept] / np.clip(peak.height, -1, 1)
    noise = _noise(fit, fit.kept) / min(abs(peak.height), 1)
    for low, high in ((1.8, 3.4), (2.3, 4.4), (2.8, 5.4), (3.4, 5.4), (3.4, 6.4)):
        valley, crest = y[np.abs(u - low) < 0.5], y[np.abs(u - high) < 0.7]
        if len(crest) and len(valley):
            chance = 3 * noise * np.sqrt(1 / len(crest) + 1 / len(valley))
            if crest.mean() - valley.mean() > max(0.2, chance):
                return True
    return False


def _overshadowed(peak: _Peak, stronger: _Peak, is_line: bool) -> bool:
    """Whether ``peak`` may be no more than a lobe or the wing of a ``stronger`` one."""
    distance, ratio = stronger.distance(peak), abs(peak.height / stronger.height)
    if not is_line:
        like = peak.width > 0.2 * stronger.width
        return like and ratio < 30 / (1 + min(distance, peak.distance(stronger)) ** 2)
    wing = ratio < 0.2 and peak.width > 1.5 * stronger.width
    unpaired = not 0 < 2 * stronger.centre - peak.centre < 1
    return wing or (unpaired and ratio < min(8 / (1 + distance**2), 0.45))
