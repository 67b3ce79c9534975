"""Fit a resonator's response to the signal of each level against frequency, and rate the fit."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import ComplexArray, FloatArray
from .model import Solution
from .rating import WIDEST, covariance_of, definite, main_line, misfit_of, problem_of, resonators
from .search import best_model, undistorted
from .traces import Form, phase_is_noisy, trace_of

# One line on a flat background has five parameters in a magnitude, and the noise needs the rest.
FEWEST_FREQUENCIES = 8
# A dip in the magnitude is believed against its own phase only if it is narrower than this part
# of the span. A wider one may be the gain of the line.
_PLAIN_DIP = 0.15
# A line that holds the resonator within it is called a filter if it is this many times as wide.
_FILTER_WIDTHS = 2.0


@dataclass(frozen=True, eq=False)
class ResonatorFit:
    """A resonator's line for each level, with whatever else the sweep holds.

    Attributes:
        resonances: The resonator's frequency for each level, in Hz.
        kappa: Its full linewidth for the lowest level, in Hz.
        delay: The cable delay in seconds, or NaN if no phase was fitted.
        covariance: That of the resonances, kappa and the delay, in this order.
        gain: The diameter of the resonance circle with its direction, or NaN.
        background: What passes the resonator by, or NaN.
        others: The frequency and the linewidth of each other resonator in the sweep.
        filters: The same for each much wider line that the resonator lies within.
        misfit: What the model leaves near the line beyond noise, as a part of the line's height.
        wild: The number of wild points that were left out.
        form: Whether the IQ values, their magnitude or one real value was fitted.
        problem: Why the fit cannot be trusted, and what to try; None if it is good.
        solution: The fit, in spans from the middle of ``ends`` and in multiples of ``unit``.
    """

    resonances: FloatArray
    kappa: float
    delay: float
    covariance: FloatArray
    gain: complex
    background: complex
    others: list[tuple[float, float]]
    filters: list[tuple[float, float]]
    misfit: float
    wild: int
    form: Form
    problem: str | None
    solution: Solution
    ends: tuple[float, float]
    unit: float

    def centers(self, frequencies: FloatArray) -> ComplexArray:
        """The fitted signal of each level, of shape (frequency, level)."""
        values = self.solution((frequencies - np.mean(self.ends)) / np.ptp(self.ends))
        values = np.sqrt(values.clip(0)) if self.form == "magnitude" else values
        return np.asarray(self.unit * values, dtype=complex)


def fit_resonator(
    frequencies: ArrayLike, centers: ArrayLike, *, near: float | None = None
) -> ResonatorFit:
    """Fit a resonator in reflection, in transmission or as a notch.

    Args:
        frequencies: The distinct frequencies of the tone in Hz, of shape (frequency,).
        centers: The signal, demodulated at the tone's frequency, of shape (frequency, level).
            Real values are a magnitude, or one quadrature if any is negative. Of complex values
            with a phase that cannot be used, the magnitude is fitted.
        near: Of several resonators, take the one nearest to this frequency, not the strongest.

    Returns:
        The fit, whose ``problem`` says whether to trust it.

    Examples:
        >>> f = np.linspace(6.99e9, 7.01e9, 101)
        >>> fit = fit_resonator(f, 1 - 0.8 / (1 + 2j * (f[:, None] - 7.002e9) / 1e6))
        >>> print(f"{fit.resonances[0] / 1e9:.4f} GHz, {fit.kappa / 1e6:.2f} MHz, {fit.problem}")
        7.0020 GHz, 1.00 MHz, None
    """
    tones, signal = np.asarray(frequencies, dtype=float), np.asarray(centers, dtype=complex)
    if signal.ndim != 2 or tones.shape != signal.shape[:1]:
        raise ValueError(
            f"centers must have shape (frequency, level); got {signal.shape} for frequencies of "
            f"shape {tones.shape}."
        )
    if not (np.isfinite(tones).all() and np.isfinite(signal).all()):
        raise ValueError("frequencies and centers must be finite.")
    if len(np.unique(tones)) < max(len(tones), FEWEST_FREQUENCIES):
        raise ValueError(f"A resonator fit needs {FEWEST_FREQUENCIES} distinct frequencies.")
    order = np.argsort(tones)
    tones, signal = tones[order], signal[order]
    if not signal.imag.any():
        return _fit(tones, signal, "real" if signal.real.min() < 0 else "magnitude", near)
    if phase_is_noisy((tones - tones[0]) / np.ptp(tones), signal):
        # A line of little loss shows in the phase alone, however noisy that is.
        first = _fit(tones, signal, "magnitude", near)
        second = first if first.problem is None else _fit(tones, signal, "iq", near)
        return second if second.problem is None else first
    first = _fit(tones, signal, "iq", near)
    if first.problem is None:
        return first
    second = _fit(tones, signal, "magnitude", near)
    return second if second.problem is None and second.kappa < _PLAIN_DIP * np.ptp(tones) else first


def _fit(tones: FloatArray, signal: ComplexArray, form: Form, near: float | None) -> ResonatorFit:
    middle, span = (tones[0] + tones[-1]) / 2, float(np.ptp(tones))
    trace, unit, wild = trace_of((tones - middle) / span, signal, form)
    best, first_fits = best_model(trace)
    solution = undistorted(best)
    model, lines = solution.model, solution.model.lines
    index = main_line(solution, None if near is None else (near - middle) / span)
    line, rest = lines[index], [n for n in range(len(lines)) if n != index]
    scales = np.array([span] * len(line.places) + [span, np.nan if trace.real else 1 / span])
    place = line.places[:1]
    level = unit * solution.background(place)[0, 0]
    level *= replace(model, turns=0.0).envelope(place, trace.real, skip=index)[0, 0]

    def in_hertz(indices: list[int]) -> list[tuple[float, float]]:
        return sorted((middle + span * lines[n].places[0], span * lines[n].kappa) for n in indices)

    around = [n for n in rest if abs(lines[n].places[0] - place[0]) < lines[n].kappa / 2 < WIDEST]
    around = [n for n in around if lines[n].kappa > _FILTER_WIDTHS * line.kappa]
    others = [n for n in resonators(solution) if n in rest and n not in around]
    return ResonatorFit(
        resonances=middle + span * line.places,
        kappa=span * line.kappa,
        delay=np.nan if trace.real else model.turns / span,
        covariance=covariance_of(solution, index) * np.outer(scales, scales),
        gain=complex(np.nan if trace.real else level * line.b[0]),
        background=complex(np.nan if trace.real else level * line.a + unit * solution.offset),
        others=in_hertz([n for n in others if definite(solution, n)]),
        filters=in_hertz(around),
        misfit=misfit_of(solution, index),
        wild=wild,
        form=form,
        problem=problem_of(solution, index, best, first_fits),
        solution=solution,
        ends=(tones[0], tones[-1]),
        unit=unit,
    )
