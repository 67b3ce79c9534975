"""A pulse's amplitude or frequency from errors that repetition has amplified."""

from functools import partial
from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure
from uncertainties import ufloat

from ..fitting.amplification import Null, find_null
from ..fitting.projection import project
from ..io.sweep import Sweep
from ..visualization.curves import Series, plot_curves
from .base import Findings, QuditAnalysis
from .traces import title


class _AmplificationAnalysis(QuditAnalysis):
    _parameter: ClassVar[str]
    _result: ClassVar[str]
    _unit: ClassVar[str]
    #: The label of the figure's axis, and the size of its unit.
    _axis: ClassVar[tuple[str, float]]

    def analyze(self, sweep: Sweep) -> Findings:
        """Find the setting at which every number of repetitions brings the qudit back."""
        signal = project(
            sweep.values(self._parameter), sweep.iq, series=sweep.values("repetitions")
        )
        null = find_null(signal)
        value = ufloat(null.value, null.error) * sweep.metadata.get("overdrive", 1.0)
        angle = null.slope * (null.centre - value)
        return Findings(
            results={self._result: value, "tried": null.centre, "angle_error": angle},
            units={self._result: self._unit, "tried": self._unit, "angle_error": "rad"},
            updates={self._parameter: value},
            problem=null.problem,
            figure=partial(self._figure, null, title(f"Amplified {self._parameter} error", sweep)),
        )

    def _figure(self, null: Null, heading: str) -> Figure:
        label, unit = self._axis
        series = []
        for count in np.unique(null.signal.series):
            own = null.signal.where(null.signal.series == count)
            x = np.linspace(own.x[0], own.x[-1], 300)
            curve = (x / unit, null.curve(x, count)) if null.fit else None
            series.append(
                Series(own.x / unit, own.y, own.error, curve, label=f"{count:.0f} pulses")
            )
        return plot_curves(
            series,
            title=heading,
            xlabel=label,
            ylabel="Population moved",
            marks={} if null.problem else {f"{null.value / unit:.7g}": null.value / unit},
            bad=null.problem is not None,
        )


class FineAmplitudeAnalysis(_AmplificationAnalysis):
    """Fit repeated pulses against ``amplitude`` and ``repetitions``.

    The results are ``pi_amplitude``, the amplitude that was ``tried`` at the middle of the sweep,
    and the ``angle_error`` of one pulse there, whose transfer error is ``angle_error^2 / 4``.
    """

    _parameter, _result, _unit = "amplitude", "pi_amplitude", ""
    _axis = ("Drive amplitude", 1.0)


class FineDetuningAnalysis(_AmplificationAnalysis):
    """:class:`FineAmplitudeAnalysis` for the pulse's ``frequency``, Stark shift included."""

    _parameter, _result, _unit = "frequency", "frequency", "Hz"
    _axis = ("Drive frequency (GHz)", 1e9)
