"""A transition's undriven frequency, and its split by charge parity, from Ramsey fringes."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from qiskit_experiments.framework import Options
from uncertainties import ufloat

from ..fitting.projection import project
from ..fitting.ramsey import Fringes, fit_fringes, quadratures
from ..io.sweep import Sweep
from ..visualization.curves import Series, plot_curves
from .base import Findings, QuditAnalysis
from .traces import title


class RamseyAnalysis(QuditAnalysis):
    """Fit Ramsey fringes against ``delay`` (seconds) and the ``phase`` of the second pulse.

    The results, all in Hz a photon, are the line's ``frequency`` and its signed ``detuning`` from
    the drive. If charge parity beats, ``frequency`` is the middle of the two ``frequencies``, whose
    difference is ``split``; if not, ``split`` is NaN.

    The table gets ``line_frequency`` and ``split`` (0 for one line). The gate's ``frequency``
    becomes the line's plus the Stark shift that the transmon model gives for its pulse.
    """

    @classmethod
    def _default_options(cls) -> Options:
        """Default analysis options.

        Analysis Options:
            retune (bool): Whether to move the gate's ``frequency`` too.
        """
        options = super()._default_options()
        options.retune = True
        return options

    def analyze(self, sweep: Sweep) -> Findings:
        """Fit the fringes."""
        lower, upper = sweep.metadata.get("transition", (0, 1))
        photons, drive = upper - lower, float(sweep.values("frequency")[0])
        signal = project(sweep.values("delay"), sweep.iq, series=sweep.values("phase"))
        fringes = fit_fringes(*quadratures(signal))
        detuning, split = ufloat(*fringes.middle) / photons, ufloat(*fringes.split) / photons
        frequency = drive + detuning
        updates = {"line_frequency": frequency, "split": 0.0}
        frequencies = [frequency.nominal_value]
        notes: tuple[str, ...] = ()
        if np.isfinite(split.nominal_value):
            updates["split"] = split
            frequencies = [
                frequency.nominal_value + side * split.nominal_value for side in (-0.5, 0.5)
            ]
            notes = (f"Charge parity splits the line by {split.nominal_value / 1e6:.3g} MHz.",)
        if self.options.retune:
            updates["frequency"] = frequency + sweep.metadata.get("stark_shift", 0.0)
        results = {
            "frequency": frequency,
            "detuning": detuning,
            "split": split,
            "frequencies": frequencies,
        }
        return Findings(
            results=results,
            units=dict.fromkeys(results, "Hz"),
            updates=updates,
            problem=fringes.problem,
            notes=notes,
            figure=partial(_figure, fringes, title("Ramsey fringes", sweep)),
        )


def _figure(fringes: Fringes, heading: str) -> Figure:
    series = []
    for part, (label, pick) in enumerate((("X", np.real), ("Y", np.imag))):
        own, curve = fringes.signal.where(fringes.signal.series == part), None
        if fringes.fit is not None:
            delays = np.linspace(0, own.x.max(), 1500)
            curve = (delays * 1e6, pick(fringes.curve(delays)))
        series.append(Series(own.x * 1e6, own.y, curve=curve, label=f"{label} quadrature"))
    return plot_curves(series, title=heading, xlabel="Delay (µs)", bad=fringes.problem is not None)
