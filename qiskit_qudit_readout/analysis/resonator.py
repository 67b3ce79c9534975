"""A resonator's linewidth and dispersive shifts, from a sweep of the readout frequency."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qiskit_experiments.curve_analysis import CurveFitResult
from qiskit_experiments.framework import Options
from uncertainties import ufloat

from .._arrays import FloatArray
from ..exceptions import QuditError
from ..fitting.resonator.fit import FEWEST_FREQUENCIES, ResonatorFit, fit_resonator
from ..fitting.resonator.rating import DISTORTED
from ..inference.assignment import assignment_matrix, level_errors
from ..inference.clouds import fit_clouds
from ..io.sweep import SignalKind, Sweep
from ..visualization.resonator import Response
from ..visualization.text import format_value
from .base import Findings
from .curve import Curves, QuditCurveAnalysis
from .readout.data import ReadoutData

_EQUATION = (
    "c + exp(-2j * pi * f * cable_delay) * B(f) * (a + b / (1 + 2j * (f - resonance) / kappa))"
)
# The number of frequencies at which the model's readout error is worked out.
_GRID = 601

_NO_PHASE = "so the cable delay and the best readout frequency are unknown."
_FORM_NOTES = {
    "iq": f"The phase is too noisy or irregular to use. The magnitude is fitted, {_NO_PHASE}",
    "magnitude": f"The data holds a magnitude and no phase, {_NO_PHASE}",
    "positive": f"The data holds one real value, which is taken as the magnitude, {_NO_PHASE}",
    "real": f"The data holds one real value, which is taken as one quadrature, {_NO_PHASE} If it "
    "is in decibels, read it as a magnitude in dB, or kappa will be wrong.",
}


class ResonatorAnalysis(QuditCurveAnalysis):
    r"""Fit the resonator's response for every prepared state, from averages or single shots.

    The model covers reflection, transmission and a notch. For level :math:`j` it is

    .. math::

        S_j(f) = c + e^{-2 \pi i f \tau} B(f) \left(a + \frac{b}{1 \pm 2i (f - f_j) / \kappa}\right)

    The background :math:`B` is as smooth as the data allows. A Purcell filter or a second resonator
    adds another factor like the last. Where the phase is missing or unusable, the magnitude is
    fitted.

    The results are ``kappa``; ``resonance_0``, ``resonance_1`` and so on; ``shift_1`` and so on,
    from the lowest state's resonance; ``cable_delay``, ``gain`` and ``background``; and the
    model's best ``readout_frequency``. Single shots also give the model's ``overlap_errors`` on
    the fine grid ``frequencies``. Nothing is written to the table.

    Analysis Options:
        near (float): Of several resonators, take the one nearest to this frequency.
        p0 (dict[str, float]): Starting values of ``kappa``, ``cable_delay``, ``resonance_0`` and
            so on.
        bounds (dict[str, tuple[float, float]]): Their least and greatest values.
        fixed_parameters (dict[str, float]): Values of them that are not fitted.
        plot (bool): Whether to draw the figure.
        plotter (BasePlotter): Draws the signal against frequency. Its options restyle it.
        calibrations (QuditCalibrations): Unused, since nothing is stored.
        auto_update (bool): Unused.
        group (str): Unused.

    Examples:
        >>> f = np.linspace(6.99e9, 7.01e9, 101)
        >>> notch = 1 - 0.8 / (1 + 2j * (f - 7.002e9) / 1e6)
        >>> found = ResonatorAnalysis().analyze(Sweep(tuple(notch[:, None]), {"frequency": f}))
        >>> [round(found.results[name].n / 1e6, 2) for name in ("resonance_0", "kappa")]
        [7002.0, 1.0]
    """

    @classmethod
    def _default_options(cls) -> Options:
        """Default analysis options.

        Analysis Options:
            near (float): Of several resonators, take the one nearest to this frequency.
        """
        options = super()._default_options()
        options.update_options(near=None)
        return options

    def analyze(self, sweep: Sweep) -> Findings:
        """Fit the data, and change nothing.

        Args:
            sweep: The signal against ``frequency``, for one ``state`` or several.

        Returns:
            The results, with a problem if they cannot be trusted.
        """
        frequency = sweep.values("frequency")
        prepared = sweep.coordinates.get("state", np.zeros(len(frequency)))
        named = Sweep(sweep.iq, {**sweep.coordinates, "frequency": frequency}, sweep.metadata)
        data = ReadoutData.from_sweep(named, prepared)
        for name in set(data.swept) - {"frequency"}:
            raise QuditError(
                f"A resonator fit takes a sweep of the frequency alone, but the {name} is swept "
                f"too. Keep one value of it, as with --select {name}={data.settings[name][0]:g}."
            )
        return self._findings(data, sweep.signal_kind)

    def _findings(self, data: ReadoutData, kind: SignalKind) -> Findings:
        frequencies, centers, noise = data.frequencies, data.means(), None
        if not data.averaged and len(data.states) > 1 and centers.imag.any():
            clouds = fit_clouds(data.iq, covariance="shared")
            centers, noise = clouds.centers, clouds.covariances().mean(axis=(0, 1))
        in_hertz = ["kappa", *(f"resonance_{state}" for state in data.states)]
        in_hertz += [*(f"shift_{state}" for state in data.states[1:]), "readout_frequency"]
        others = ["cable_delay", "gain", "background", "frequencies", "overlap_errors"]
        results: dict[str, Any] = dict.fromkeys(in_hertz + others, np.nan)
        resonances = [f"resonance_{state}" for state in data.states]
        constraints = self.constraints([*resonances, "kappa", "cable_delay"])
        widths = [constraints.given("kappa"), constraints.bounds.get("kappa", (0, 1))[1]]
        if any(width is not None and width <= 0 for width in widths):
            raise QuditError("The options ask for a kappa of 0 or less. Give its size in Hz.")
        fit, notes = None, data.notes
        if len(frequencies) < FEWEST_FREQUENCIES:
            problem: str | None = f"A resonator fit needs {FEWEST_FREQUENCIES} frequencies or more."
        else:
            fit = fit_resonator(
                frequencies,
                centers,
                near=self.options.near,
                constraints=constraints,
                states=data.states,
            )
            problem = fit.problem
            results |= _parameters(fit, data.states) | _prediction(fit, noise)
            if problem is None:
                notes += tuple(_notes(fit, kind if centers.imag.any() or kind != "iq" else "real"))
        units = dict.fromkeys([*in_hertz, "frequencies"], "Hz") | {"cable_delay": "s"}
        main = dict(zip(resonances, fit.resonances, strict=True)) if fit else {}
        if fit and "kappa" not in constraints.fixed:  # A known kappa is a help, but a bound is not.
            main["kappa"] = fit.kappa
        response = Response(data.states, frequencies, centers, fit)
        curves = Curves(
            response.series,
            "Resonator",
            xlabel="Readout frequency (GHz)",
            unit=1e9,
            ylabel=response.label,
            marks={f"resonance {fit.resonances[0] / 1e9:.5f} GHz": fit.resonances[0]}
            if fit
            else {},
            summary=partial(_summary, fit, resonances) if fit else None,
        )
        findings = self.with_curves(Findings(results, units, {}, problem, notes), curves, main)
        if findings.figure is None or not centers.imag.any() or self.plotter.options.axis:
            return findings
        return replace(findings, figure=partial(response.with_iq_plane, findings.figure))


def resonator_findings(data: ReadoutData) -> Findings:
    """The findings of :class:`ResonatorAnalysis`, for data that sweeps frequency alone."""
    return ResonatorAnalysis()._findings(data, "iq")


def _summary(fit: ResonatorFit, resonances: list[str]) -> CurveFitResult:
    names = [*resonances, "kappa", "cable_delay"]
    values = [*fit.resonances, fit.kappa, fit.delay]
    params = {name: float(v) for name, v in zip(names, values, strict=True) if np.isfinite(v)}
    free = np.flatnonzero(fit.covariance.diagonal() > 0)
    residuals, solution = fit.residuals, fit.solution
    chisq = float(residuals @ residuals)
    return CurveFitResult(
        method="leastsq",
        model_repr={"signal": _EQUATION},
        dof=solution.freedom,
        chisq=chisq,
        reduced_chisq=chisq / solution.freedom,
        aic=chisq + 2 * solution.parameters,
        bic=chisq + float(np.log(len(residuals))) * solution.parameters,
        params=params,
        var_names=[names[n] for n in free],
        weighted_residuals=-residuals,
        covar=fit.covariance[np.ix_(free, free)],
    )


def _notes(fit: ResonatorFit, kind: SignalKind) -> Iterator[str]:
    def listed(lines: list[tuple[float, float]]) -> str:
        shown = ([format_value(value, "Hz") for value in line] for line in lines)
        return " and ".join(f"{frequency} ({width} wide)" for frequency, width in shown)

    if fit.form == "real":
        yield _FORM_NOTES["real"]
    elif fit.form == "magnitude":
        yield _FORM_NOTES[kind if kind in ("iq", "magnitude") else "positive"]
    if fit.others:
        yield (
            f"The sweep also holds a resonance at {listed(fit.others)}. If that is the one that "
            "you want, name its frequency with the option near, or with --near."
        )
    if fit.filters:
        yield (
            f"The resonator lies within a wider line at {listed(fit.filters)}, such as a Purcell "
            "filter. The results are those of the narrow mode."
        )
    if fit.misfit > DISTORTED:
        yield (
            f"The line departs from a resonator's shape by {fit.misfit:.0%} of its height, as a "
            "short or strong tone makes it do. Its frequency is surer than kappa, which is only "
            "the width that it shows here."
        )
    if fit.wild:
        yield f"Wild points were replaced by the mean of their neighbours ({fit.wild} in all)."


def _parameters(fit: ResonatorFit, states: tuple[int, ...]) -> dict[str, Any]:
    def measured(value: float, variance: float) -> Any:
        return ufloat(value, np.sqrt(max(variance, 1e-60)))  # It warns of an error bar of 0.

    cov = fit.covariance
    results = {"kappa": measured(fit.kappa, cov[-2, -2])}
    for j, state in enumerate(states):
        results[f"resonance_{state}"] = measured(fit.resonances[j], cov[j, j])
        if j:
            shift = fit.resonances[j] - fit.resonances[0]
            results[f"shift_{state}"] = measured(shift, cov[j, j] + cov[0, 0] - 2 * cov[0, j])
    if fit.form != "iq":
        return results
    delay = measured(fit.delay, cov[-1, -1])
    return results | {"cable_delay": delay, "gain": fit.gain, "background": fit.background}


def _prediction(fit: ResonatorFit, noise: FloatArray | None) -> dict[str, Any]:
    """The model's best frequency: of least overlap or, with no noise, of the widest least gap."""
    if len(fit.resonances) < 2 or fit.form != "iq":
        return {}
    grid = np.linspace(*fit.ends, _GRID)
    centers = fit.centers(grid)
    i, k = np.triu_indices(centers.shape[1], 1)
    closeness = -np.abs(centers[:, i] - centers[:, k]).min(axis=1)
    if noise is None:
        return {"readout_frequency": float(grid[closeness.argmin()])}
    errors = level_errors(assignment_matrix(centers, covariance=noise))
    best = np.lexsort([closeness, errors.mean(axis=1)])[0]
    return {"readout_frequency": float(grid[best]), "frequencies": grid, "overlap_errors": errors}
