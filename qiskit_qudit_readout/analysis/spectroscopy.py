"""A transition's frequency from a sweep of the drive frequency."""

from functools import partial
from itertools import compress
from typing import ClassVar

import numpy as np
from qiskit_experiments.framework import Options

from .._arrays import FloatArray
from ..exceptions import QuditError
from ..fitting.least_squares import CurveFit
from ..fitting.parameters import Constraints
from ..fitting.projection import Points
from ..fitting.spectroscopy.choice import RULES, Choice, Request, choose_line
from ..fitting.spectroscopy.line import Line
from ..fitting.spectroscopy.lines import Spectrum, centred_on, read_lines
from ..fitting.spectroscopy.power import checked, fit_rows
from ..fitting.spectroscopy.rows import Rows
from ..io.sweep import Sweep
from ..visualization.curves import Series
from .base import Findings
from .curve import Curves, QuditCurveAnalysis, summarize
from .traces import fitted_series, holds_magnitude, measured, require_fixed, title, wild_notes

_REPORTED = ("frequency", "error", "width", "height")
_NO_LINE = Line(np.nan, np.nan, np.nan, np.nan)
# An amplitude with fewer points than this follows the frequency, and does not make a row.
_LEAST_ROW = 4
# Parities that are this many linewidths apart are separate lines.
_SEPARATE = 3.0
# In the figure, the rows start this far below the trace and are spread over this much.
_ROWS_BELOW, _ROWS_SPREAD = 1.1, 1.5
_EQUATION = "offset + slope*u + curvature*u**2 + twist*u**3 + sum of height * shape(frequency)"


class SpectroscopyAnalysis(QuditCurveAnalysis):
    """Find a line in a sweep of the drive ``frequency``, at one ``amplitude`` or several.

    With ``u`` running from -1 to 1 across the sweep, the model for one line is::

        signal = offset + slope * u + curvature * u**2 + twist * u**3 + height * shape
        shape = (1 + (2**tails - 1) * (v / (1 + skew * tanh(v)))**2) ** (-1 / tails)
        v = (drive frequency - frequency) / (1.1774 * linewidth)

    The shape is a Gaussian as ``tails`` goes to 0, and a Lorentzian at 1. ``tails``, ``skew`` and
    the powers of ``u`` stay 0 unless the data asks for them. So do further lines, a square pulse's
    side lobes, and steps and ripple in the background.

    The results are the ``frequency`` and ``linewidth`` (a Gaussian's standard deviation) of the
    line that is meant, its ``split`` (NaN unless it is resolved in two; ``frequency`` is then the
    middle), and all the ``lines``, each with its ``frequency``, ``error``, ``width`` and
    ``height``. The table gets the ``frequency``.

    Examples:
        >>> frequency = np.linspace(4.98e9, 5.02e9, 101)
        >>> iq = 2j + 1 / (1 + ((frequency - 5.003e9) / 1e6) ** 2)
        >>> sweep = Sweep(tuple(iq[:, None]), {"frequency": frequency})
        >>> round(SpectroscopyAnalysis().analyze(sweep).results["frequency"].n / 1e9, 4)
        5.003
    """

    _parameters: ClassVar[tuple[str, ...]] = (
        *("frequency", "linewidth", "height", "tails", "skew"),
        *("offset", "slope", "curvature", "twist"),
    )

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
        """Find the lines, and choose the one that is meant.

        Args:
            sweep: Points with a ``frequency`` in Hz, as single shots or averaged.

        Returns:
            The results above. The ``frequency`` is a ``ufloat``.
        """
        rows, notes = _rows(sweep)
        constraints = self.constraints()
        request = self._request(sweep, constraints)
        spectrum = fit_rows(rows, request.width)
        choice = _choose(spectrum, request, constraints)
        fit = spectrum.fit
        if choice.line is not None and spectrum.found is not None:
            found = centred_on(spectrum.found, choice.line, constraints)
            fit = found.fit
            if constraints.names:
                spectrum = checked(read_lines(found, request.width), rows)
                choice = _choose(spectrum, request, constraints)
        notes += choice.notes + _partner_notes(choice, request, rows.trace.x) + spectrum.notes
        line = choice.line or _NO_LINE
        frequency = measured(line.frequency, line.error)
        findings = Findings(
            results={
                "frequency": frequency,
                "linewidth": line.width,
                "split": choice.split,
                "lines": [{key: getattr(one, key) for key in _REPORTED} for one in spectrum.lines],
            },
            units={"frequency": "Hz", "linewidth": "Hz", "split": "Hz"},
            updates={"frequency": frequency},
            problem=choice.problem,
            notes=notes + wild_notes(fit),
        )
        curves = Curves(
            partial(_series, rows, fit),
            title("Spectroscopy", sweep),
            xlabel="Drive frequency (GHz)",
            unit=1e9,
            marks={
                f"{one.frequency / 1e9:.6f} GHz": one.frequency for one in (line, *spectrum.lines)
            },
            summary=summarize(fit, _EQUATION),
        )
        return self.with_curves(findings, curves, {"frequency": line.frequency})

    def _request(self, sweep: Sweep, constraints: Constraints) -> Request:
        near, rule = self.options.near, self.options.line
        if rule is not None and rule not in RULES:
            raise QuditError(f"The option line is one of {', '.join(RULES)}; got {rule!r}.")
        if near is not None and rule is not None:
            raise QuditError("The options near and line both choose a line. Set only one.")
        if near is None and rule is None:
            near = constraints.given("frequency")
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


def _choose(spectrum: Spectrum, request: Request, constraints: Constraints) -> Choice:
    """The line that is meant, among those within the user's bounds."""
    if not spectrum.lines:
        return Choice(problem=spectrum.problem)
    lines = sorted([*spectrum.lines, *spectrum.unclear], key=lambda line: line.frequency)
    allowed = constraints.allows("frequency", np.array([line.frequency for line in lines]))
    if not allowed.any():
        return Choice(problem="No line lies within the bounds of the frequency. Widen them.")
    return choose_line(list(compress(lines, allowed)), request)


def _partner_notes(choice: Choice, request: Request, swept: FloatArray) -> tuple[str, ...]:
    """A warning if the line that was found could be one half of a split one."""
    line, reach = choice.line, request.charge_split or 0.0
    if line is None or len(choice.parts) > 1 or reach < _SEPARATE * line.width:
        return ()
    if swept[0] <= line.frequency - reach and line.frequency + reach <= swept[-1]:
        return ()
    return (
        f"Charge parity could put a second line outside the sweep, {reach / 1e6:.3g} MHz away.",
    )


def _rows(sweep: Sweep) -> tuple[Rows, tuple[str, ...]]:
    """The signal at each drive amplitude, and any note on what was taken as the signal."""
    frequencies = sweep.values("frequency")
    require_fixed(sweep, "state")
    amplitudes = sweep.coordinates.get("amplitude", np.zeros(len(frequencies)))
    in_rows = len(np.unique(amplitudes)) <= len(amplitudes) / _LEAST_ROW
    points = Points.gather(frequencies, sweep.iq, amplitudes if in_rows else 0.0)
    magnitude, notes = holds_magnitude(sweep, points)
    return Rows.of(points, magnitude=magnitude), notes


def _series(rows: Rows, fit: CurveFit | None) -> list[Series]:
    """The trace and its curve and, below them, each row of a power sweep."""
    if len(rows) < 2:
        return fitted_series(rows.trace, fit)
    series = fitted_series(rows.trace if fit is None else fit.signal, fit, label="mean of the rows")
    for index in reversed(range(len(rows))):
        row = rows[index]
        y = row.y - _ROWS_BELOW - _ROWS_SPREAD * (len(rows) - 1 - index) / len(rows)
        label = f"amplitude {row.series[0]:.6g}"
        series.append(Series(row.x, y, wild=row.suspect, label=label))
    return series
