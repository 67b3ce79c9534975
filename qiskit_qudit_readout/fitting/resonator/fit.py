"""Fit a resonator's response to the signal of each level against frequency, and rate the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import ComplexArray, FloatArray
from ..parameters import UNCONSTRAINED, Constraints
from .model import Solution
from .rating import WIDEST, covariance_of, definite, main_line, misfit_of, problem_of, resonators
from .search import best_model, undistorted
from .traces import Form, phase_is_noisy, trace_of
from .wishes import Wishes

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

    @property
    def residuals(self) -> FloatArray:
        """What the model leaves of each real number, over the noise from point to point."""
        left = self.solution.residuals
        parts = left.view(float).reshape(len(left), -1)
        noise = np.sqrt(np.mean(np.diff(parts, axis=0) ** 2) / 2)
        return np.asarray(parts.ravel() / (noise or 1.0))

    def centers(self, frequencies: FloatArray) -> ComplexArray:
        """The fitted signal of each level, of shape (frequency, level)."""
        values = self.solution((frequencies - np.mean(self.ends)) / np.ptp(self.ends))
        values = np.sqrt(values.clip(0)) if self.form == "magnitude" else values
        return np.asarray(self.unit * values, dtype=complex)


def fit_resonator(
    frequencies: ArrayLike,
    centers: ArrayLike,
    *,
    near: float | None = None,
    constraints: Constraints = UNCONSTRAINED,
    states: Sequence[int] | None = None,
) -> ResonatorFit:
    """Fit a resonator in reflection, in transmission or as a notch.

    Args:
        frequencies: The distinct frequencies of the tone in Hz, of shape (frequency,).
        centers: The signal, demodulated at the tone's frequency, of shape (frequency, level).
            Real values are a magnitude, or one quadrature if any is negative. Of complex values
            with a phase that cannot be used, the magnitude is fitted.
        near: Of several resonators, take the one nearest to this frequency, not the strongest.
        constraints: On ``kappa``, ``cable_delay``, ``resonance_0`` and so on. One on a resonance
            also serves as ``near``.
        states: The number of each level in those names, if not 0, 1, 2 and so on.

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
    names = tuple(f"resonance_{state}" for state in states or range(signal.shape[1]))
    wishes = Wishes(constraints, names, (tones[0] + tones[-1]) / 2, float(np.ptp(tones)))
    fit = partial(_fit, tones, signal, wishes, wishes.near if near is None else near)
    if not signal.imag.any():
        return fit("real" if signal.real.min() < 0 else "magnitude")
    if phase_is_noisy((tones - tones[0]) / np.ptp(tones), signal):
        # A line of little loss shows in the phase alone, however noisy that is.
        first = fit("magnitude")
        second = first if first.problem is None else fit("iq")
        return second if second.problem is None else first
    first = fit("iq")
    if first.problem is None:
        return first
    second = fit("magnitude")
    return second if second.problem is None and second.kappa < _PLAIN_DIP * np.ptp(tones) else first


def _fit(
    tones: FloatArray, signal: ComplexArray, wishes: Wishes, near: float | None, form: Form
) -> ResonatorFit:
    middle, span = wishes.middle, wishes.span
    trace, unit, wild = trace_of((tones - middle) / span, signal, form)
    best, first_fits = best_model(trace, wishes)
    solution = undistorted(best)
    index = main_line(solution, None if near is None else (near - middle) / span)
    solution = wishes.obeyed(solution, index)
    model, lines = solution.model, solution.model.lines
    values = wishes.values(model, index)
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
        resonances=values[:-2],
        kappa=float(values[-2]),
        delay=np.nan if trace.real else float(values[-1]),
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
