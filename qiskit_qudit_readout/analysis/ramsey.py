"""A transition's undriven frequency, and its split by charge parity, from Ramsey fringes."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from qiskit_experiments.framework import Options

from .._arrays import FloatArray
from ..fitting.least_squares import CurveFit
from ..fitting.projection import Signal
from ..fitting.ramsey.fit import fit_fringes
from ..fitting.ramsey.model import FringeModel
from ..io.sweep import Sweep
from ..visualization.curves import Series
from .base import Findings
from .curve import Curves, QuditCurveAnalysis, summarize
from .traces import (
    CURVE_POINTS,
    measured,
    require_fixed,
    signal_label,
    signal_of,
    title,
    wild_notes,
)

# How far a stale table may put the drive from its line, beyond the pulse's Stark shift, in Hz per
# photon. A value that is stored must have no alias within this.
_PLAUSIBLE_DETUNING = 3e6
# With more settings of the second pulse than this, its phase follows the delay: it is one curve.
_MOST_CURVES = 16
_EQUATION = (
    "offset + height * (1 + exp(-decay_rate*t - blur*u**2) * cos(2*pi*(detuning + artificial)*t "
    "+ pulse_phase + phase)) / 2 + drift * u + bend * u * (1 - u)"
)


class RamseyAnalysis(QuditCurveAnalysis):
    """Find a line's frequency from Ramsey fringes against the ``delay``, in seconds.

    Each point may also have the ``phase`` of its second pulse, an ``artificial_detuning`` in Hz,
    and the ``frequency`` of the drive. With ``u`` the delay ``t`` over the longest one, all points
    are fitted together with::

        signal = offset + height * (1 + contrast * cos(angle)) / 2 + drift * u + bend * u * (1 - u)
        contrast = exp(-decay_rate * t - blur * u**2)
        angle = 2 * pi * (detuning + artificial_detuning) * t + (the point's phase) + phase

    ``blur``, ``drift`` and ``bend`` stay 0, and there is one tone, unless the data asks for more.

    The results are in Hz per photon. They are the signed ``detuning`` of the line from the drive,
    and the ``split`` by charge parity, which is NaN unless the fringes beat. If the drive is known,
    they are also the line's ``frequency`` and the ``frequencies`` of its one or two parities. The
    table then gets ``line_frequency`` and ``split`` (0 for one line), and the gate's ``frequency``
    becomes the line's plus the Stark shift that the transmon model gives for its pulse.

    Examples:
        >>> delay, artificial = (a.ravel() for a in np.meshgrid(np.arange(30) * 1e-7, [-1e6, 2e6]))
        >>> iq = np.exp(-delay / 5e-6) * np.cos(2 * np.pi * (artificial - 250e3) * delay)
        >>> sweep = Sweep(tuple(iq[:, None]), {"delay": delay, "artificial_detuning": artificial})
        >>> round(RamseyAnalysis().analyze(sweep).results["detuning"].n, -2)
        -250000.0
    """

    _parameters: ClassVar[tuple[str, ...]] = (
        *("detuning", "offset", "height", "phase"),
        *("decay_rate", "blur", "drift", "bend"),
    )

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
        """Fit the fringes.

        Args:
            sweep: Points with a ``delay``, as single shots or averaged.

        Returns:
            The results above. Each is a ``ufloat``, except the list ``frequencies``.
        """
        lower, upper = sweep.metadata.get("transition") or (0, 1)
        photons, zeros = upper - lower, np.zeros(len(sweep.values("delay")))
        require_fixed(sweep, "frequency", "state")
        applied = [sweep.coordinates.get(name, zeros) for name in ("phase", "artificial_detuning")]
        settings, series = np.unique(np.transpose(applied), axis=0, return_inverse=True)
        signal, notes = signal_of(sweep, "delay", series.ravel())
        phase, artificial = settings[signal.series.astype(int)].T
        drive = sweep.coordinates.get("frequency")
        stark_shift = sweep.metadata.get("stark_shift", 0.0)
        fringes = fit_fringes(
            signal,
            phase,
            artificial,
            reach=0.0 if drive is None else photons * (_PLAUSIBLE_DETUNING + abs(stark_shift)),
            constraints=self.constraints(),
        )
        detuning, split = measured(*fringes.middle) / photons, measured(*fringes.split) / photons
        if beats := np.isfinite(split.n):
            notes += (f"Charge parity splits the line by {split.n / 1e6:.3g} MHz.",)
        if not {"phase", "artificial_detuning"} & set(sweep.coordinates):
            notes += ("The data gives no artificial detuning, so it was taken as 0.",)
        results: dict[str, Any] = {"detuning": detuning, "split": split}
        updates = {}
        if drive is not None:
            frequency = float(drive[0]) + detuning
            parities = [frequency.n + side * split.n for side in (-0.5, 0.5)]
            results = {"frequency": frequency, **results}
            results["frequencies"] = parities if beats else [frequency.n]
            if fringes.signed:
                updates = {"line_frequency": frequency, "split": split if beats else 0.0}
            if fringes.signed and self.options.retune:
                updates["frequency"] = frequency + stark_shift
        notes += fringes.notes + wild_notes(fringes.fit)
        findings = Findings(results, dict.fromkeys(results, "Hz"), updates, fringes.problem, notes)
        curves = Curves(
            partial(_series, signal, settings, fringes.fit),
            title("Ramsey fringes", sweep),
            xlabel="Delay (µs)",
            unit=1e-6,
            ylabel=signal_label(signal),
            summary=summarize(fringes.fit, _EQUATION),
        )
        return self.with_curves(findings, curves, {"detuning": fringes.middle[0]})


def _series(signal: Signal, settings: FloatArray, fit: CurveFit | None) -> list[Series]:
    """One series for each setting of the second pulse: its phase and its artificial detuning."""
    wild = np.zeros(len(signal.x), dtype=bool) if fit is None else ~fit.kept
    if len(settings) > _MOST_CURVES:
        order = np.argsort(signal.x)
        curve = None if fit is None else (signal.x[order], fit(signal.x)[order])
        return [Series(signal.x, signal.y, signal.error, curve, wild)]
    series = []
    for index, (phase, artificial) in enumerate(settings):
        own, curve = signal.series == index, None
        if fit is not None and isinstance(fit.model, FringeModel):
            delays = np.linspace(signal.x.min(), signal.x.max(), CURVE_POINTS)
            curve = (
                delays,
                replace(fit.model, phase=phase, artificial=artificial)(delays, fit.values),
            )
        names = [f"phase {np.degrees(phase):.0f}°", f"artificial {artificial / 1e6:.4g} MHz"]
        label = ", ".join(np.compress(np.ptp(settings, axis=0), names)) or "data"
        series.append(
            Series(signal.x[own], signal.y[own], signal.error[own], curve, wild[own], label)
        )
    return series
