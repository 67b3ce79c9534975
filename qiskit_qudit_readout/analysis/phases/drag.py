"""The DRAG weight at which a pi/2 pulse leaks least."""

from functools import partial

import numpy as np
from uncertainties import correlated_values

from ...fitting.verdict import Advice, Evidence, chance_of_gain, judge
from ...io.sweep import Sweep
from ...visualization.curves import Series, plot_curves
from ..base import Findings, QuditAnalysis
from ..counts import Counts
from ..traces import title

# The weight is of use if it is known to this part of the sweep. The leakage is then under a
# fiftieth of that at the ends.
_TOLERANCE = 0.07
_KEPT = "so the pulse keeps the weight that it has."
_ADVICE = Advice(
    no_signal=f"The leakage is too small to show any effect of DRAG, {_KEPT}",
    misfit=f"The leakage has no minimum within the sweep, {_KEPT}",
    imprecise=f"The leakage is too small to place its minimum, {_KEPT}",
    ambiguous=f"The leakage has several minima, {_KEPT}",
)


class DragAnalysis(QuditAnalysis):
    r"""Fit the population above level 1 against ``beta``.

    .. math::

        P(\beta) = P_0 + c\,(\beta - \beta_0)^2

    The result is ``half_beta`` (beta_0). Finding no minimum is no fault, since DRAG then makes no
    difference that can be measured: nothing is written, and a note says so.

    Analysis Options:
        calibrations (QuditCalibrations): The table to write to, if any.
        auto_update (bool): Whether a good fit is written to the table.
        group (str): The group of the table to write to.
        plot (bool): Whether to draw the figure.
    """

    def analyze(self, sweep: Sweep) -> Findings:
        """Fit the parabola.

        Args:
            sweep: The single shots of a ``DragLeakage``.

        Returns:
            The results that the class describes.
        """
        counts = Counts.of(sweep)
        leaked, noise, _ = counts.expectation(np.arange(len(counts.response)) >= 2)
        betas = counts.coordinates["beta"]
        design, variance = np.vander(betas, 3), np.full(len(betas), noise.mean())
        for _ in range(3):
            inverse = np.linalg.pinv(design.T / variance @ design)
            terms = inverse @ (design.T / variance @ leaked)
            # A train's leakage is a random walk, whose standard deviation is its mean.
            variance = noise.mean() + (design @ terms - min((design @ terms).min(), 0)) ** 2
        freedom = len(betas) - 3
        scatter = float(np.sum((leaked - design @ terms) ** 2 / variance)) / freedom
        curvature, slope, _ = correlated_values(terms, inverse * max(scatter, 1.0))
        best = -slope / (2 * curvature)
        inside = curvature.n > 0 and betas.min() < best.n < betas.max()
        evidence = Evidence(
            best.n,
            best.s,
            _TOLERANCE * float(np.ptp(betas)),
            chance=chance_of_gain((curvature.n / curvature.s) ** 2, 1, freedom),
            misfit=0.0 if inside else np.inf,
        )
        reason = judge(evidence, _ADVICE)

        swept, drawn = np.unique(betas), np.linspace(betas.min(), betas.max(), 100)
        trains = [leaked[betas == beta] for beta in swept]
        means, errors = np.array([(own.mean(), own.std() / len(own) ** 0.5) for own in trains]).T
        return Findings(
            results={"half_beta": np.nan if reason else best},
            units={"half_beta": "samples"},
            updates={} if reason else {("x01", "half_beta"): best},
            notes=(reason,) if reason else (),
            figure=partial(
                plot_curves,
                [Series(swept, means, errors, (drawn, np.polyval(terms, drawn)), level=2)],
                title=title("Leakage of a train of pi/2 pulses", sweep),
                xlabel="DRAG weight beta (samples)",
                ylabel="Population above level 1",
                marks={} if reason else {f"{best.n:.3g}": best.n},
            ),
        )
