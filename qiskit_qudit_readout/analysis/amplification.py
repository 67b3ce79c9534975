"""A pulse's amplitude or frequency from errors that repetition has amplified."""

from functools import partial
from typing import ClassVar

import numpy as np
from uncertainties import ufloat

from ..fitting.amplification import Null, find_null
from ..fitting.projection import project
from ..io.sweep import Sweep
from ..visualization.curves import Series
from .base import Findings
from .curve import Curves, QuditCurveAnalysis, summarize
from .traces import title

_EQUATION = "floor + height * sin(pulses * slope * d * (1 + curvature * d) / 2)**2; d = x - null"


class _AmplificationAnalysis(QuditCurveAnalysis):
    _parameters = ("null", "slope", "curvature")
    _swept: ClassVar[str]
    _result: ClassVar[str]
    _unit: ClassVar[str]
    #: The label of the figure's axis, and the size of its unit.
    _axis: ClassVar[tuple[str, float]]

    def analyze(self, sweep: Sweep) -> Findings:
        """Find the setting at which every number of pulses brings the qudit back.

        Args:
            sweep: Points with the swept setting and their number of ``repetitions``. Those with
                no pulse and with one are the references.

        Returns:
            The setting, the one that was ``tried``, and the ``angle_error`` there.
        """
        signal = project(sweep.values(self._swept), sweep.iq, series=sweep.values("repetitions"))
        null = find_null(signal, self.constraints())
        value = ufloat(null.value, null.error or np.nan) * sweep.metadata.get("overdrive", 1.0)
        angle = null.slope * (null.centre - value)
        findings = Findings(
            results={self._result: value, "tried": null.centre, "angle_error": angle},
            units={self._result: self._unit, "tried": self._unit, "angle_error": "rad"},
            updates={self._swept: value},
            problem=null.problem,
        )
        curves = Curves(
            partial(_series, null),
            title(f"Amplified {self._swept} error", sweep),
            *self._axis,
            ylabel="Population moved",
            marks={f"{null.value / self._axis[1]:.7g}": null.value},
            summary=summarize(null.fit, _EQUATION),
        )
        return self.with_curves(findings, curves, {"null": null.value})


def _series(null: Null) -> list[Series]:
    series = []
    for count in np.unique(null.signal.series):
        own = null.signal.where(null.signal.series == count)
        x = np.linspace(own.x[0], own.x[-1], 300)
        curve = (x, null.curve(x, count)) if null.fit else None
        series.append(Series(own.x, own.y, own.error, curve, label=f"{count:.0f} pulses"))
    return series


class FineAmplitudeAnalysis(_AmplificationAnalysis):
    """Find the pi amplitude from trains of pulses, swept in ``amplitude``.

    Each number of pulses has its own ``floor`` and ``height`` in the model::

        moved = floor + height * sin(pulses * angle / 2)**2
        angle = slope * (amplitude - null) * (1 + curvature * (amplitude - null))

    The result ``pi_amplitude`` is ``null``. The others are the amplitude that was ``tried`` at the
    middle of the sweep, and the ``angle_error`` of one pulse there, whose transfer error is
    ``angle_error**2 / 4``. The options may name ``null``, ``slope`` and ``curvature``.

    Examples:
        >>> pulses = np.repeat([0, 1, 2, 6], [1, 1, 15, 15])
        >>> amplitude = np.r_[0.2, 0.2, np.tile(np.linspace(0.18, 0.22, 15), 2)]
        >>> iq = 1j * np.sin(pulses * np.pi / 2 * amplitude / 0.203) ** 2
        >>> sweep = Sweep(tuple(iq[:, None]), {"amplitude": amplitude, "repetitions": pulses})
        >>> round(FineAmplitudeAnalysis().analyze(sweep).results["pi_amplitude"].n, 4)
        0.203
    """

    _swept, _result, _unit = "amplitude", "pi_amplitude", ""
    _axis = ("Drive amplitude", 1.0)


class FineDetuningAnalysis(_AmplificationAnalysis):
    """Find a pulse's resonance, with its Stark shift, from trains swept in ``frequency``.

    Each number of pulses has its own ``floor`` and ``height`` in the model::

        moved = floor + height * sin(pulses * angle / 2)**2
        angle = slope * (frequency - null) * (1 + curvature * (frequency - null))

    The result ``frequency`` is ``null``. The other results and the options are those of
    :class:`FineAmplitudeAnalysis`.

    Examples:
        >>> pulses = np.repeat([0, 1, 2, 6], [1, 1, 15, 15])
        >>> frequency = 5e9 + np.r_[0, 0, np.tile(np.linspace(-4e6, 4e6, 15), 2)]
        >>> iq = np.where(pulses == 1, 1j, 1j * np.sin(pulses * (frequency - 5.001e9) / 2e7) ** 2)
        >>> sweep = Sweep(tuple(iq[:, None]), {"frequency": frequency, "repetitions": pulses})
        >>> round(FineDetuningAnalysis().analyze(sweep).results["frequency"].n / 1e9, 4)
        5.001
    """

    _swept, _result, _unit = "frequency", "frequency", "Hz"
    _axis = ("Drive frequency (GHz)", 1e9)
