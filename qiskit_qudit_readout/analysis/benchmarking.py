"""The error per Clifford, the leakage and a gate's own error, from randomized benchmarking."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from uncertainties import ufloat

from ..exceptions import QuditError
from ..fitting.benchmarking import Decay, fit_leakage, fit_survival
from ..fitting.verdict import Advice, Evidence, judge
from ..io.sweep import Sweep
from ..visualization.curves import Series, plot_curves
from ..visualization.style import NEUTRAL
from .base import Findings, QuditAnalysis
from .counts import Counts
from .traces import title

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


class QuditRBAnalysis(QuditAnalysis):
    r"""Fit the decay of the ground state's population with the number of Cliffords, m.

    The populations are corrected for the readout. With :math:`P_\mathrm{in}` that of the qudit's
    d levels, and L the leakage per Clifford (Wood and Gambetta, arXiv:1704.03081),

    .. math::

        P_0 - P_\mathrm{in} / d = A \alpha^m + B, \qquad
        r = \frac{(d - 1)(1 - \alpha) + L}{d}.

    The results are ``error_per_clifford`` (r) and ``alpha``; ``leakage`` (L) if the readout knows a
    higher level; ``gate_error`` if a gate was interleaved; ``coherence_limit``, the r of a qudit
    that only idles for as long, if its lifetimes were measured; and ``pulses_per_clifford``.
    """

    def analyze(self, sweep: Sweep) -> Findings:
        """Fit the standard sequences and, if there are any, the interleaved ones."""
        counts, levels = Counts.of(sweep), sweep.metadata["levels"]
        level, kinds = np.arange(len(counts.response)), counts.coordinates["interleaved"]
        decays, leaks = [], []
        for own in (counts.where(kinds == kind) for kind in np.unique(kinds)):
            lengths = own.coordinates["xval"]
            if len(np.unique(lengths)) < FEWEST_LENGTHS:
                raise QuditError(f"A decay takes {FEWEST_LENGTHS} different lengths or more.")
            signal = own.expectation((level == 0) - (level < levels) / levels)
            decays.append(fit_survival(lengths, signal))
            if len(level) > levels:
                leaks.append(fit_leakage(lengths, own.expectation(level >= levels)))

        alphas = [1 - ufloat(*decay.rate) for decay in decays]
        leakages = [ufloat(*leak.rate) for leak in leaks] or [0.0] * len(decays)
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
        heading = title("Randomized benchmarking", sweep)
        return Findings(
            results=results,
            problem=problem,
            figure=partial(_figure, decays, leaks, results, levels, heading, problem is not None),
        )


def _problem(decay: Decay, levels: int) -> str | None:
    (rate, error), ideal = decay.rate, 1 - 1 / levels
    tolerance = max(_RELATIVE_TOLERANCE * rate, _SMALL_LOSS / decay.lengths.max())
    chance = decay.chance if decay.values[1] > _LEAST_HEIGHT * ideal else 1.0
    misfit = _STRICTNESS * decay.misfit / ideal
    return judge(Evidence(rate, error, tolerance, chance, misfit), _ADVICE)


def _figure(
    decays: list[Decay],
    leaks: list[Decay],
    results: dict[str, Any],
    levels: int,
    heading: str,
    bad: bool,
) -> Figure:
    def label(text: str, name: str) -> str:
        value = results.get(name)
        return text if bad or value is None else f"{text}: {name.replace('_', ' ')} {value:.2ueP}"

    labels = [label("standard", "error_per_clifford"), label("interleaved", "gate_error")]
    drawn = np.linspace(0, decays[0].lengths.max(), 300)
    curves = [*zip(decays, labels, strict=False)]
    curves += [(leak, label("outside the qudit", "leakage")) for leak in leaks[:1]]
    figure = plot_curves(
        [Series(d.lengths, d.means, d.errors, (drawn, d(drawn)), label=text) for d, text in curves],
        title=heading,
        xlabel="Number of Cliffords",
        ylabel=f"Population of level 0, less 1/{levels} of the qudit's",
        bad=bad,
    )
    if "coherence_limit" in results:
        axis, limit = figure.axes[0], results["coherence_limit"]
        best = decays[0].model(
            np.array([limit * levels / (levels - 1), *decays[0].values[1:]]), drawn
        )
        axis.plot(
            drawn, best, "--", color=NEUTRAL, linewidth=1, label=f"coherence limit {limit:.2g}"
        )
        axis.legend(fontsize=8)
    return figure
