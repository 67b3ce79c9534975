"""Measured points and fitted curves against one swept value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from qiskit_experiments.visualization import BasePlotter, MplDrawer

from .._arrays import BoolArray, FloatArray
from .style import NEUTRAL, STYLE, level_color, new_figure


@dataclass(frozen=True, eq=False)
class Series:
    """One set of points.

    Attributes:
        x: The swept values, in the unit of the axis.
        y: The measured values.
        error: Their error bars, if known.
        curve: The ``x`` and ``y`` of the fitted curve, if there is one.
        wild: The points that the fit left out.
        label: The name in the legend.
        level: The transmon level whose colour to use; by default, the series' position.
    """

    x: FloatArray
    y: FloatArray
    error: FloatArray | None = None
    curve: tuple[FloatArray, FloatArray] | None = None
    wild: BoolArray | None = None
    label: str = "data"
    level: int | None = None


class CurvesPlotter(BasePlotter):
    """Draws each ``series``, and a labelled vertical line at each of the ``marks``."""

    @classmethod
    def expected_series_data_keys(cls) -> list[str]:
        """A :class:`Series` for each name."""
        return ["series"]

    @classmethod
    def expected_supplementary_data_keys(cls) -> list[str]:
        """The marked ``x`` values by label, the main one first."""
        return ["marks"]

    def _plot_figure(self) -> None:
        for index, name in enumerate(self.series):
            self._plot_series(self.series_data[name]["series"], index)
        axis = self.options.axis or self.drawer.figure.gca()
        for index, (label, x) in enumerate(self.supplementary_data.get("marks", {}).items()):
            if np.isfinite(x):
                style = ":" if index else "--"
                axis.axvline(x, color=NEUTRAL, linestyle=style, linewidth=1, label=label)

    def _plot_series(self, series: Series, index: int) -> None:
        color = level_color(index if series.level is None else series.level)
        look: dict[str, Any] = {"name": series.label, "color": color}
        wild = np.zeros(len(series.x), dtype=bool) if series.wild is None else series.wild
        x, y = series.x[~wild], series.y[~wild]
        drawer: Any = self.drawer  # its annotations refuse arrays
        error = None if series.error is None else series.error[~wild]
        drawer.scatter(x, y, y_err=error, legend=True, **look)
        if series.curve is not None:
            drawer.line(*series.curve, linewidth=1.4, **look)
        if wild.any():
            # Wild points are held at the edge, so that they do not flatten the others.
            margin = 0.3 * np.ptp(y)
            held = np.clip(series.y[wild], y.min() - margin, y.max() + margin)
            drawer.scatter(
                series.x[wild], held, label="left out", legend=True, marker="x", s=30, **look
            )


def plot_curves(
    series: Sequence[Series],
    *,
    title: str,
    xlabel: str,
    ylabel: str = "Projected signal (normalised)",
    marks: Mapping[str, float] | None = None,
    bad: bool = False,
) -> Figure:
    """Draw the series. The labels carry the units, and the title says if the fit is ``bad``."""
    figure = new_figure()
    # A run has dozens of these, and fixed margins spare a second pass of drawing.
    figure.set_layout_engine(None)
    axis = figure.subplots(gridspec_kw={"left": 0.12, "right": 0.96, "bottom": 0.14, "top": 0.89})
    plotter: Any = CurvesPlotter(MplDrawer())  # its setters have no annotations
    plotter.set_options(axis=axis, style=STYLE)
    plotter.set_figure_options(
        xlabel=xlabel, ylabel=ylabel, figure_title=f"{title}: bad fit" if bad else title
    )
    for index, one in enumerate(series):
        plotter.set_series_data(index, series=one)
    plotter.set_supplementary_data(marks=marks or {})
    plotter.figure()
    axis.ticklabel_format(useOffset=False, scilimits=(-4, 5))
    axis.grid(alpha=0.3)
    if axis.get_legend() is not None:
        handles, labels = axis.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True))  # each label once
        axis.legend(entries.values(), entries, fontsize=8)
    return figure
