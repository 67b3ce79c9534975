"""The pi amplitude from a sweep of the drive amplitude."""

from functools import partial
from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure
from uncertainties import ufloat

from ..fitting.oscillation import Oscillation, fit_oscillation
from ..fitting.projection import Signal, project
from ..io.sweep import Sweep
from ..visualization.curves import plot_curves
from .base import Findings, QuditAnalysis
from .traces import fitted_series, require_fixed, title, wild_notes


class RabiAnalysis(QuditAnalysis):
    """Fit an oscillation whose angle is linear in the drive amplitude.

    The result ``pi_amplitude`` is the first maximum of the fitted transfer, counted from zero
    amplitude. The table gets it as ``amplitude``, and the angle's polynomial as ``rabi_law``.
    """

    _degree: ClassVar[int] = 1

    def analyze(self, sweep: Sweep) -> Findings:
        """Fit the oscillation."""
        amplitudes = sweep.values("amplitude")
        require_fixed(sweep, "frequency", "state")
        signal = project(amplitudes, sweep.iq)
        found = fit_oscillation(signal, degree=self._degree)
        notes = wild_notes(found.fit)
        if found.problem is None and found.pi_amplitude > abs(found.unit):
            notes += ("The pi amplitude lies a little beyond the end of the sweep.",)
        amplitude = ufloat(found.pi_amplitude, found.error)
        updates = {"amplitude": amplitude, "rabi_law": list(found.law)}
        return Findings(
            results={"pi_amplitude": amplitude},
            updates={} if found.problem else updates,
            problem=found.problem,
            notes=notes,
            figure=partial(_figure, signal, found, title("Rabi oscillation", sweep)),
        )


class QuadraticRabiAnalysis(RabiAnalysis):
    """Fit a two-photon oscillation, whose angle is a second-order polynomial in the amplitude."""

    _degree = 2


def _figure(signal: Signal, found: Oscillation, heading: str) -> Figure:
    mark = {f"pi amplitude {found.pi_amplitude:.4g}": np.copysign(found.pi_amplitude, found.unit)}
    return plot_curves(
        [fitted_series(signal, found.fit)],
        title=heading,
        xlabel="Drive amplitude",
        marks={} if found.problem else mark,
        bad=found.problem is not None,
    )
