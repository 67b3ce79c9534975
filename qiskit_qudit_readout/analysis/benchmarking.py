"""The error per Clifford, the leakage and a gate's own error, from randomized benchmarking."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from qiskit_experiments.curve_analysis import CurveFitResult

from ..exceptions import QuditError
from ..fitting.benchmarking import SURVIVAL, Decay, fit_leakage, fit_survival
from ..fitting.verdict import Advice, Evidence, judge
from ..io.sweep import Sweep
from ..visualization.curves import Series
from ..visualization.style import NEUTRAL
from .base import Findings
from .counts import Counts
from .curve import Curves, QuditCurveAnalysis
from .traces import CURVE_POINTS, measured, title

FEWEST_LENGTHS = 3
# A rate is of use if it is known to this part of itself, or if it is surely too small to show: that
# is, if the longest sequence is known to lose under about this share of the signal.
_RELATIVE_TOLERANCE, _SMALL_LOSS = 0.3, 0.02
# Sequences that start with less of the ideal signal than this do not return to the ground state.
_LEAST_HEIGHT = 0.3
# Benchmarking decays are cleaner than other curves, so misfit counts this many times as much.
_STRICTNESS = 5.0
_ADVICE = Advice(
    no_signal="Even the shortest sequences do not return to the ground state. The phases no longer "
    "hold; run recalibrate.",
    misfit="The decay is not one exponential, so no single error per Clifford describes it. Look "
    "for leakage, drift, or a level that charge parity splits.",
    imprecise="The decay is not known well enough. Use more samples, and lengths over which about "
    "half of the signal is lost.",
    ambiguous="Two decays fit about as well. Use more lengths.",
)


class QuditRBAnalysis(QuditCurveAnalysis):
    r"""Fit the decay of the ground state's population with the number of Cliffords, m.

    The populations are corrected for the readout. With :math:`P_\mathrm{in}` that of the qudit's
    d levels, and L the leakage per Clifford (Wood and Gambetta, arXiv:1704.03081),

    .. math::

        P_0 - P_\mathrm{in} / d = a \alpha^m + b, \qquad
        r = \frac{(d - 1)(1 - \alpha) + L}{d}.

    The results are ``error_per_clifford`` (r) and ``alpha``; ``leakage`` (L) if the readout knows a
    higher level; ``gate_error`` if a gate was interleaved; ``coherence_limit``, the r of a qudit
    that only idles for as long, if its lifetimes were measured; and ``pulses_per_clifford``.

    Analysis Options:
        plot (bool): Whether to draw the figure.
        plotter (BasePlotter): Draws the figure. Its options restyle it.
        p0 (dict[str, float]): Starting values of ``alpha``, ``a`` and ``b``.
        bounds (dict[str, tuple[float, float]]): Their least and greatest values.
        fixed_parameters (dict[str, float]): Those that are not fitted. These three options hold
            for the standard and the interleaved sequences alike.
        calibrations (QuditCalibrations): Has no effect, since nothing is stored.
        auto_update (bool): Has no effect.
        group (str): Has no effect.
    """

    _parameters = SURVIVAL

    def analyze(self, sweep: Sweep) -> Findings:
        """Fit the standard sequences and, if there are any, the interleaved ones.

        Args:
            sweep: The single shots of a :class:`.QuditRB`.

        Returns:
            The results that the class describes.
        """
        counts, levels = Counts.of(sweep), sweep.metadata["levels"]
        level, kinds = np.arange(len(counts.response)), counts.coordinates["interleaved"]
        decays, leaks = [], []
        for own in (counts.where(kinds == kind) for kind in np.unique(kinds)):
            lengths = own.coordinates["xval"]
            if len(np.unique(lengths)) < FEWEST_LENGTHS:
                raise QuditError(f"A decay takes {FEWEST_LENGTHS} different lengths or more.")
            signal = own.expectation((level == 0) - (level < levels) / levels)
            decays.append(fit_survival(lengths, signal, self.constraints()))
            if len(level) > levels:
                leaks.append(fit_leakage(lengths, own.expectation(level >= levels)))

        alphas = [measured(*decay.first) for decay in decays]
        leakages = [measured(*leak.first) for leak in leaks] or [0.0] * len(decays)
        results: dict[str, Any] = {
            "error_per_clifford": ((levels - 1) * (1 - alphas[0]) + leakages[0]) / levels,
            "alpha": alphas[0],
        }
        if leaks:
            results["leakage"] = leakages[0]
        if len(decays) > 1:
            lost = (levels - 1) * (1 - alphas[1] / alphas[0]) + leakages[1] - leakages[0]
            results["gate_error"] = lost / levels
        for name in ("coherence_limit", "pulses_per_clifford"):
            if sweep.metadata.get(name) is not None:
                results[name] = sweep.metadata[name]
        problem = next(filter(None, (_problem(decay, levels) for decay in decays)), None)
        curves = Curves(
            partial(_series, decays, leaks, {} if problem else results),
            title("Randomized benchmarking", sweep),
            xlabel="Number of Cliffords",
            ylabel="Excess population of level 0",
            summary=partial(_summary, decays[0]),
        )
        main = {"alpha": decays[0].first[0]}
        findings = self.with_curves(Findings(results, problem=problem), curves, main)
        if "coherence_limit" not in results or findings.figure is None:
            return findings
        limit = (decays[0], results["coherence_limit"], levels)
        return replace(findings, figure=partial(_with_limit, findings.figure, *limit))


def _problem(decay: Decay, levels: int) -> str | None:
    (alpha, error), ideal = decay.first, 1 - 1 / levels
    tolerance = max(_RELATIVE_TOLERANCE * (1 - alpha), _SMALL_LOSS / decay.lengths.max())
    chance = decay.chance if decay.values[1] > _LEAST_HEIGHT * ideal else 1.0
    misfit = _STRICTNESS * decay.misfit / ideal
    return judge(Evidence(alpha, error, tolerance, chance, misfit), _ADVICE)


def _summary(decay: Decay) -> CurveFitResult:
    free = np.diag(decay.covariance) > 0
    freedom = max(len(decay.lengths) - int(free.sum()), 1)
    return CurveFitResult(
        method="least_squares",
        model_repr={"standard": "a * alpha**m + b"},
        dof=freedom,
        chisq=decay.chi2,
        reduced_chisq=decay.chi2 / freedom,
        params=dict(zip(SURVIVAL, decay.values.tolist(), strict=True)),
        var_names=[name for name, fitted in zip(SURVIVAL, free, strict=True) if fitted],
        x_data=decay.lengths,
        y_data=decay.means,
        covar=decay.covariance[np.ix_(free, free)],
    )


def _series(decays: list[Decay], leaks: list[Decay], results: dict[str, Any]) -> list[Series]:
    def label(text: str, name: str, words: str) -> str:
        return f"{text}: {words} {results[name]:.2ueP}" if name in results else text

    labels = [
        label("standard", "error_per_clifford", "error per Clifford"),
        label("interleaved", "gate_error", "gate error"),
    ]
    drawn = np.linspace(0, decays[0].lengths.max(), CURVE_POINTS)
    curves = [*zip(decays, labels, strict=False)]
    curves += [(leak, label("outside the qudit", "leakage", "leakage")) for leak in leaks[:1]]
    return [Series(d.lengths, d.means, d.errors, (drawn, d(drawn)), label=t) for d, t in curves]


def _with_limit(draw: Callable[[], Figure], decay: Decay, limit: float, levels: int) -> Figure:
    figure, drawn = draw(), np.linspace(0, decay.lengths.max(), CURVE_POINTS)
    best = decay.model(np.array([1 - limit * levels / (levels - 1), *decay.values[1:]]), drawn)
    axis, label = figure.axes[0], f"coherence limit: {limit:.2g}"
    axis.plot(drawn, best, "--", color=NEUTRAL, linewidth=1, label=label)
    axis.legend(fontsize=8)
    return figure
