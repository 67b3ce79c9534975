"""The lifetime of every level."""

from dataclasses import replace
from functools import partial

import numpy as np
from qiskit_experiments.curve_analysis import CurveFitResult

from .._arrays import FloatArray, IntArray
from ..exceptions import QuditError
from ..fitting.cascade import Cascade, fit_cascade
from ..fitting.lifetime import fit_lifetime
from ..inference.clouds import fit_clouds
from ..io.sweep import Sweep
from ..visualization.curves import Series
from ..visualization.text import format_value
from .base import Findings
from .curve import Curves, QuditCurveAnalysis, summarize
from .prepared import prepared_shots
from .traces import (
    CURVE_POINTS,
    fitted_series,
    measured,
    require_fixed,
    signal_label,
    signal_of,
    title,
    wild_notes,
)


class DecayAnalysis(QuditCurveAnalysis):
    """Find lifetimes from a sweep of the ``delay``, in seconds.

    The results are ``t1_1``, ``t1_2`` and so on: the time in which each level decays to the one
    below. Single shots of several prepared levels, given as ``state``, are counted by the clouds
    at the shortest delay, and fitted with one cascade of the populations ``p``::

        d p[j] / dt = p[j + 1] / t1_(j + 1) - p[j] / t1_j

    Any other data, such as an averaged signal, gives only ``t1_1``, from::

        signal = offset + height * exp(-(delay - shortest delay) / t1_1)

    Examples:
        >>> delay = np.linspace(0, 200e-6, 30)
        >>> iq = 3 + 1j * np.exp(-delay / 45e-6)
        >>> findings = DecayAnalysis().analyze(Sweep(tuple(iq[:, None]), {"delay": delay}))
        >>> round(findings.results["t1_1"].n * 1e6, 1)
        45.0
    """

    def analyze(self, sweep: Sweep) -> Findings:
        """Fit the decay.

        Args:
            sweep: Points with a ``delay`` and perhaps a ``state``, as single shots or averaged.

        Returns:
            Each lifetime in seconds, as a ``ufloat``.
        """
        if len(np.unique(sweep.values("delay"))) < 3:
            raise QuditError("A decay takes three delays or more.")
        states = sweep.coordinates.get("state", np.ones(len(sweep.iq)))
        if len(np.unique(states)) > 1 and not sweep.averaged:
            return self._cascade(sweep)
        if 1 not in states:
            raise QuditError(
                "An averaged signal gives only the lifetime of level 1, which was not prepared. "
                "For higher levels, record single shots of every level from 0 up."
            )
        notes = ("Averaged points give only the lifetime of level 1.",) if states.max() > 1 else ()
        return self._exponential(sweep.where(states == 1), notes)

    def _exponential(self, sweep: Sweep, notes: tuple[str, ...]) -> Findings:
        require_fixed(sweep, "frequency", "amplitude", "artificial_detuning")
        signal, more = signal_of(sweep, "delay")
        if not signal.magnitude:
            signal = replace(signal, y=1 - signal.y)  # so that it falls, as the population does
        found = fit_lifetime(signal, self.constraints(("t1_1", "offset", "height")))
        results = {"t1_1": measured(found.value, found.error)}
        notes += more + wild_notes(found.fit)
        curves = Curves(
            partial(fitted_series, signal, found.fit),
            title("Decay", sweep),
            xlabel="Delay (µs)",
            unit=1e-6,
            ylabel=signal_label(signal),
            marks={f"T1 {format_value(results['t1_1'], 's')}": found.value},
            summary=summarize(found.fit, "offset + height * exp(-(t - t[0]) / t1_1)"),
        )
        findings = Findings(results, {"t1_1": "s"}, results, found.problem, notes)
        return self.with_curves(findings, curves, {"t1_1": found.value})

    def _cascade(self, sweep: Sweep) -> Findings:
        delays, prepared = sweep.values("delay"), sweep.values("state").astype(np.int64)
        clouds = fit_clouds(prepared_shots(sweep.where(delays == delays.min())))
        levels = len(clouds.centers)
        read = [clouds.classify(iq[np.isfinite(iq)]) for iq in sweep.iq]
        counts = np.array([np.bincount(shots, minlength=levels) for shots in read], dtype=float)
        names = [f"t1_{level}" for level in range(1, levels)]
        cascade = fit_cascade(delays, prepared, counts, self.constraints(names))
        results = dict(zip(names, map(measured, cascade.lifetimes, cascade.errors), strict=True))
        curves = Curves(
            partial(_series, delays, prepared, counts, cascade),
            title("Decay", sweep),
            xlabel="Delay (µs)",
            unit=1e-6,
            ylabel="Share still read as prepared",
            summary=partial(_summary, cascade, names),
        )
        findings = Findings(results, dict.fromkeys(results, "s"), results, cascade.problem)
        return self.with_curves(findings, curves, {name: t.n for name, t in results.items()})


def _summary(cascade: Cascade, names: list[str]) -> CurveFitResult:
    return CurveFitResult(
        method="least_squares",
        model_repr={"counts": "readout @ expm(delay * rates) @ preparation"},
        dof=cascade.freedom,
        chisq=cascade.deviance,
        reduced_chisq=cascade.deviance / cascade.freedom,
        params=dict(zip(names, cascade.lifetimes.tolist(), strict=True)),
        var_names=names,
        covar=cascade.covariance,
    )


def _series(
    delays: FloatArray, prepared: IntArray, counts: FloatArray, cascade: Cascade
) -> list[Series]:
    drawn = np.linspace(0, delays.max(), CURVE_POINTS // 4)
    series = []
    for level, lifetime, error in zip(
        range(1, counts.shape[1]), cascade.lifetimes, cascade.errors, strict=True
    ):
        own = prepared == level
        shots = counts[own].sum(axis=1)
        share = counts[own, level] / shots
        curve = cascade.readings(drawn, np.full(len(drawn), level))[:, level]
        found = "" if cascade.problem else f": {format_value(float(lifetime), 's', float(error))}"
        bars = np.sqrt(share * (1 - share) / shots)
        label = f"level {level}{found}"
        series.append(Series(delays[own], share, bars, (drawn, curve), label=label, level=level))
    return series
