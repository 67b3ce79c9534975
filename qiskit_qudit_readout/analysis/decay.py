"""The lifetime of every level."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from uncertainties import ufloat

from .._arrays import FloatArray, IntArray
from ..exceptions import QuditError
from ..fitting.cascade import Cascade, fit_cascade
from ..inference.clouds import fit_clouds
from ..io.sweep import Sweep
from ..visualization.curves import Series, plot_curves
from ..visualization.text import format_value
from .base import Findings, QuditAnalysis
from .levels import prepared_shots
from .traces import title


class DecayAnalysis(QuditAnalysis):
    """Fit one cascade to single shots against the prepared ``state`` and the ``delay`` (seconds).

    The results are ``t1_1``, ``t1_2``, ...: the time in which each level decays to the one below.
    The shots at the shortest delay give the clouds that all shots are counted by.
    """

    def analyze(self, sweep: Sweep) -> Findings:
        """Count the shots and fit the cascade."""
        delays, prepared = sweep.values("delay"), sweep.values("state").astype(np.int64)
        if len(np.unique(delays)) < 3:
            raise QuditError("A decay takes three delays or more.")
        clouds = fit_clouds(prepared_shots(sweep.where(delays == delays.min())))
        levels = len(clouds.centers)
        counts = np.array(
            [
                np.bincount(clouds.classify(iq[np.isfinite(iq)]), minlength=levels)
                for iq in sweep.iq
            ],
            dtype=float,
        )
        cascade = fit_cascade(delays, prepared, counts)
        results = {
            f"t1_{level}": ufloat(lifetime, error)
            for level, lifetime, error in zip(
                range(1, levels), cascade.lifetimes, cascade.errors, strict=True
            )
        }
        return Findings(
            results=results,
            units=dict.fromkeys(results, "s"),
            updates=results,
            problem=cascade.problem,
            figure=partial(_figure, delays, prepared, counts, cascade, title("Decay", sweep)),
        )


def _figure(
    delays: FloatArray, prepared: IntArray, counts: FloatArray, cascade: Cascade, heading: str
) -> Figure:
    drawn = np.linspace(0, delays.max(), 200)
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
        series.append(
            Series(
                delays[own] * 1e6,
                share,
                bars,
                (drawn * 1e6, curve),
                label=f"level {level}{found}",
                level=level,
            )
        )
    return plot_curves(
        series,
        title=heading,
        xlabel="Delay (µs)",
        ylabel="Share still read as prepared",
        bad=cascade.problem is not None,
    )
