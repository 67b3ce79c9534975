"""A transition's frequency from a sweep of the drive frequency."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from qiskit_experiments.framework import Options
from uncertainties import ufloat

from .._arrays import FloatArray
from ..exceptions import QuditError
from ..fitting.line_choice import RULES, Choice, Request, choose_line, merge_lines
from ..fitting.lines import Line, Spectrum, fit_lines
from ..fitting.projection import Signal, project
from ..io.sweep import Sweep
from ..visualization.curves import plot_curves
from .base import Findings, QuditAnalysis
from .traces import fitted_series, require_fixed, title, wild_notes

_REPORTED = ("frequency", "error", "width", "height")
_NO_LINE = Line(np.nan, np.nan, np.nan, np.nan)


class SpectroscopyAnalysis(QuditAnalysis):
    """Fit Gaussian lines to a sweep of the drive frequency, at one drive amplitude or several.

    The results are the ``frequency`` and ``linewidth`` (a standard deviation) of the line that is
    meant, its ``split`` (NaN unless it is resolved in two; ``frequency`` is then the middle), and
    all the ``lines``, each with its ``frequency``, ``error``, ``width`` and ``height``.
    """

    @classmethod
    def _default_options(cls) -> Options:
        """Default analysis options.

        Analysis Options:
            near (float): Take the line nearest to this frequency, in Hz.
            line (str): Take the "strongest", "narrowest", "widest", "lowest" or "highest" line.
        """
        options = super()._default_options()
        options.update_options(near=None, line=None)
        return options

    def analyze(self, sweep: Sweep) -> Findings:
        """Find the lines, and choose the one that is meant."""
        signals = _signals(sweep)
        request = self._request(sweep)
        spectra = [fit_lines(signal) for signal in signals.values()]
        lines = merge_lines(spectrum.lines for spectrum in spectra)
        choice = choose_line(lines, request) if lines else Choice(problem=spectra[-1].problem)
        notes = choice.notes + _partner_notes(choice, request, sweep.values("frequency"))
        notes += wild_notes(*(spectrum.fit for spectrum in spectra))
        line = choice.line or _NO_LINE
        frequency = ufloat(line.frequency, line.error)
        return Findings(
            results={
                "frequency": frequency,
                "linewidth": line.width,
                "split": choice.split,
                "lines": [{name: getattr(each, name) for name in _REPORTED} for each in lines],
            },
            units={"frequency": "Hz", "linewidth": "Hz", "split": "Hz"},
            updates={} if choice.problem else {"frequency": frequency},
            problem=choice.problem,
            notes=notes,
            figure=partial(_figure, signals, spectra, lines, choice, title("Spectroscopy", sweep)),
        )

    def _request(self, sweep: Sweep) -> Request:
        near, rule = self.options.near, self.options.line
        if rule is not None and rule not in RULES:
            raise QuditError(f"The option line is one of {', '.join(RULES)}; got {rule!r}.")
        if near is not None and rule is not None:
            raise QuditError("The options near and line both choose a line. Set only one.")
        swept = sweep.values("frequency")
        low, high = np.nanmin(swept), np.nanmax(swept)
        if near is not None and not 2 * low - high <= near <= 2 * high - low:
            raise QuditError(
                f"near={near:g} is far from the sweep, {low:g} to {high:g}. Give it in Hz."
            )
        known = ("expected_frequency", "expected_linewidth", "charge_split")
        frequency, width, split = map(sweep.metadata.get, known)
        lower, upper = sweep.metadata.get("transition") or (0, 1)
        return Request(near, rule, frequency, width, split, two_photon=upper - lower == 2)


def _partner_notes(choice: Choice, request: Request, swept: FloatArray) -> tuple[str, ...]:
    """A warning if the line that was found could be one half of a split one."""
    line, reach = choice.line, request.charge_split or 0.0
    if line is None or len(choice.parts) > 1 or reach < 3 * line.width:
        return ()
    if np.nanmin(swept) <= line.frequency - reach and line.frequency + reach <= np.nanmax(swept):
        return ()
    return (
        f"Charge parity could put a second line outside the sweep, {reach / 1e6:.3g} MHz away.",
    )


def _signals(sweep: Sweep) -> dict[str, Signal]:
    """The signal at each drive amplitude, by its label."""
    frequencies = sweep.values("frequency")
    require_fixed(sweep, "state")
    amplitudes = sweep.coordinates.get("amplitude", np.zeros(len(frequencies)))
    # An amplitude that follows the frequency, point by point, does not make separate sweeps.
    if not 1 < len(np.unique(amplitudes)) <= len(amplitudes) / 4:
        return {"data": project(frequencies, sweep.iq)}
    signal = project(frequencies, sweep.iq, series=amplitudes)
    return {f"amplitude {a:.6g}": signal.where(signal.series == a) for a in np.unique(amplitudes)}


def _figure(
    signals: Mapping[str, Signal],
    spectra: Sequence[Spectrum],
    lines: Sequence[Line],
    choice: Choice,
    heading: str,
) -> Figure:
    marked = [] if choice.line is None or choice.problem else [choice.line, *lines]
    return plot_curves(
        [
            fitted_series(signal.rescaled(1e9), spectrum.fit, label=label)
            for (label, signal), spectrum in zip(signals.items(), spectra, strict=True)
        ],
        title=heading,
        xlabel="Drive frequency (GHz)",
        marks={f"{line.frequency / 1e9:.6f} GHz": line.frequency / 1e9 for line in marked},
        bad=choice.problem is not None,
    )
