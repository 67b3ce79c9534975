"""The idle frequency of two neighbouring levels, and for how long their phase holds."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from uncertainties import ufloat

from ..._arrays import ComplexArray, FloatArray
from ...compiler.phase_table import FEWEST_PULSES
from ...fitting.phases.idle import Fringe, fit_idle
from ...fitting.verdict import Advice, judge
from ...io.sweep import Sweep
from ...visualization.curves import Series, plot_curves
from ..base import Findings, QuditAnalysis
from ..counts import Counts
from ..traces import title

_ADVICE = Advice(
    no_signal="There is no fringe. Check the gate and the readout, with recalibrate.",
    misfit="The fringe is not that of one or two steady lines. The frequency may be drifting or "
    "jumping; try again when it is quiet.",
    imprecise="The frequency is not known well enough to track a phase. Take more shots.",
    ambiguous="Two frequencies fit the fringe about as well. Take more shots.",
)


class IdlePhaseAnalysis(QuditAnalysis):
    r"""Fit a complex Ramsey fringe against the ``delay`` between the middles of its pulses.

    .. math::

        z(t) = A\, e^{2\pi i (f - f_\mathrm{drive}) t}\, e^{-\Gamma t} \cos(\pi s t)

    The results are ``idle_frequency`` (f), ``idle_split`` (s; 0 unless the data shows a beat),
    ``decoherence_rate`` (Gamma), and ``phase_hold``, the time at which 80% of the contrast is left.
    The level is ``usable`` in circuits if that is at least four pulses long.

    Analysis Options:
        calibrations (QuditCalibrations): The table to write to, if any.
        auto_update (bool): Whether a good fit is written to the table.
        group (str): The group of the table to write to.
        plot (bool): Whether to draw the figure.
    """

    def analyze(self, sweep: Sweep) -> Findings:
        """Fit the fringe.

        Args:
            sweep: The single shots of an ``IdlePhase``.

        Returns:
            The results that the class describes.
        """
        counts, upper = Counts.of(sweep), sweep.metadata["levels"] - 1
        level = np.arange(len(counts.response))
        signal, variance, _ = counts.expectation((level == upper) * 1.0 - (level == upper - 1))
        delays, own = np.unique(counts.coordinates["delay"], return_inverse=True)
        members = own == np.arange(len(delays))[:, None]
        weights = 2 * members / members.sum(axis=1, keepdims=True)
        fringe = weights @ (signal * np.exp(-1j * counts.coordinates["phase"]))
        errors = np.sqrt(weights**2 @ variance / 2)

        length = sweep.metadata["pulse_length"] * sweep.metadata["dt"]
        fit, evidence = fit_idle(delays, fringe, errors, length)
        problem = judge(evidence, _ADVICE)
        detuning, rate, split = (
            ufloat(value, error) if error else float(value)
            for value, error in zip(fit.values[2:], fit.errors[2:], strict=True)
        )
        results = {
            "idle_frequency": sweep.metadata["carrier"] + detuning,
            "idle_split": split,
            "decoherence_rate": rate,
            "phase_hold": fit.hold,
        }
        usable = fit.hold >= FEWEST_PULSES * length
        heading = title("Idle phase", sweep)
        return Findings(
            results=results | {"usable": usable},
            units=dict(zip(results, ("Hz", "Hz", "1/s", "s"), strict=True)),
            updates=results,
            problem=problem,
            notes=() if problem else (_verdict(fit, upper, delays.max(), usable),),
            figure=partial(_figure, delays, fringe, errors, fit, heading, problem is not None),
        )


def _verdict(fit: Fringe, level: int, longest: float, usable: bool) -> str:
    bound = "at least " if fit.hold == longest else ""
    text = f"The phase of level {level} holds for {bound}{fit.hold * 1e6:.3g} µs"
    if fit.values[4]:
        text += f", and charge parity splits its line by {fit.values[4] / 1e3:.4g} kHz"
    if not usable:
        text += ". That is too short for a circuit, so its phase is not tracked"
    return text + "."


def _figure(
    delays: FloatArray,
    fringe: ComplexArray,
    errors: FloatArray,
    fit: Fringe,
    heading: str,
    bad: bool,
) -> Figure:
    def unwound(times: FloatArray, values: ComplexArray) -> ComplexArray:
        start = np.angle(fit.values[0] + 1j * fit.values[1])
        return np.asarray(values * np.exp(-1j * (start + 2 * np.pi * fit.values[2] * times)))

    drawn = np.geomspace(delays.min(), delays.max(), 1000)
    points, curve = unwound(delays, fringe), unwound(drawn, fit(drawn))
    series = [
        Series(delays * 1e6, part(points), errors, (drawn * 1e6, part(curve)), label=label)
        for label, part in (("in phase with the fit", np.real), ("out of phase", np.imag))
    ]
    figure = plot_curves(
        series,
        title=heading,
        xlabel="Delay (µs)",
        ylabel="Contrast",
        marks={} if bad else {"the phase holds to here": fit.hold * 1e6},
        bad=bad,
    )
    figure.axes[0].set_xlim(0.8e6 * delays.min(), 1.25e6 * delays.max())
    figure.axes[0].set_xscale("log")
    return figure
