"""Measured points and fitted curves against one swept value."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from qiskit_experiments.visualization import BasePlotter, MplDrawer, PlotStyle

from .._arrays import BoolArray, FloatArray
from .style import NEUTRAL, STYLE, level_color, new_figure

SIGNAL_LABEL = "Projected signal (normalised)"
# Wild points are drawn no further out than this part of the others' range.
_MARGIN = 0.3
# A legend with more series than this would hide the data, so only the first and last are named.
_MOST_NAMED = 6


@dataclass(frozen=True, eq=False)
class Series:
    """One set of points.

    Attributes:
        x: The swept values, in the unit of the axis.
        y: The measured values.
        error: Their error bars, if known.
        curve: The ``x`` and ``y`` of the fitted curve, if there is one.
        wild: The points that the fit left out.
        label: The name in the legend, and in a plotter's ``series_params``.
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
    """Draws points, fitted curves, and a labelled vertical line at each of the ``marks``."""

    @classmethod
    def expected_series_data_keys(cls) -> list[str]:
        """The keys of the framework's ``CurvePlotter``, and the points that were left out."""
        formatted = ["x_formatted", "y_formatted", "y_formatted_err"]
        return [*formatted, "x_interp", "y_interp", "x_wild", "y_wild"]

    @classmethod
    def expected_supplementary_data_keys(cls) -> list[str]:
        """The marked ``x`` values by label, the main one first."""
        return ["marks"]

    def _plot_figure(self) -> None:
        drawer: Any = self.drawer  # its annotations refuse arrays
        for index, name in enumerate(self.series):
            data = self.series_data[name]
            named = len(self.series) <= _MOST_NAMED or index in (0, len(self.series) - 1)
            points = data["x_formatted"], data["y_formatted"]
            drawer.scatter(*points, y_err=data.get("y_formatted_err"), name=name, legend=named)
            if "x_interp" in data:
                drawer.line(data["x_interp"], data["y_interp"], name=name)
            if "x_wild" in data:
                look = {"label": "left out", "legend": True, "marker": "x", "s": 30}
                drawer.scatter(data["x_wild"], data["y_wild"], name=name, **look)
        axis = self.options.axis or self.drawer.figure.gca()
        for index, (label, x) in enumerate(self.supplementary_data.get("marks", {}).items()):
            if np.isfinite(x):
                style = ":" if index else "--"
                axis.axvline(x, color=NEUTRAL, linestyle=style, linewidth=1, label=label)


def plot_curves(
    series: Sequence[Series],
    *,
    title: str,
    xlabel: str,
    ylabel: str = SIGNAL_LABEL,
    marks: Mapping[str, float] | None = None,
    bad: bool = False,
    plotter: BasePlotter | None = None,
) -> Figure:
    """Draw sets of points with their curves.

    Args:
        series: The sets of points.
        title: The title.
        xlabel: The label of the horizontal axis, with its unit.
        ylabel: The label of the vertical axis.
        marks: The places of vertical lines by their labels, the main one first.
        bad: Whether to say in the title that the fit is bad.
        plotter: A plotter whose options outrank all of the above. It is not changed.

    Returns:
        The figure.
    """
    # Analyses share a plotter between threads, so each figure is drawn by a copy.
    given: Any = plotter or CurvesPlotter(MplDrawer())  # its setters have no annotations
    own = copy.deepcopy(given, {id(given.options.axis): given.options.axis})
    style = PlotStyle({**STYLE, **(own.options.style or {})})
    axis = own.options.axis or _new_axis(*style.get("figsize", ()))
    own.set_options(axis=axis, style=style)
    labels = {"xlabel": xlabel, "ylabel": ylabel, "figure_title": title + ": bad fit" * bad}
    own.set_figure_options(**{k: v for k, v in labels.items() if own.figure_options[k] is None})
    looks = dict(own.figure_options.series_params)
    for index, one in enumerate(series):
        name = one.label if one.label not in own.series else f"{one.label} ({index})"
        color = level_color(index if one.level is None else one.level)
        looks[name] = {"color": color, "linewidth": 1.4} | looks.get(name, {})
        keys = own.expected_series_data_keys()
        own.set_series_data(name, **{k: v for k, v in _data(one).items() if k in keys})
    own.set_figure_options(series_params=looks)
    if "marks" in own.expected_supplementary_data_keys():
        own.set_supplementary_data(marks=marks or {})
    own.figure()
    if axis.get_xscale() == axis.get_yscale() == "linear" and not own.figure_options.xval_unit:
        axis.ticklabel_format(useOffset=False, scilimits=(-4, 5))
    axis.grid(alpha=0.3)
    handles, names = axis.get_legend_handles_labels()
    if len(names) > 1:
        entries = dict(zip(names, handles, strict=True))  # each label once
        axis.legend(entries.values(), entries, fontsize=8, loc=style.get("legend_loc"))
    figure: Figure = axis.figure
    return figure


def _new_axis(*size: float) -> Any:
    figure = new_figure(*size)
    # A run has dozens of these, and fixed margins spare a second pass of drawing.
    figure.set_layout_engine(None)
    return figure.subplots(gridspec_kw={"left": 0.12, "right": 0.96, "bottom": 0.14, "top": 0.89})


def _data(series: Series) -> dict[str, FloatArray | None]:
    """A series under the keys that plotters expect."""
    wild = np.zeros(len(series.x), dtype=bool) if series.wild is None else series.wild
    y, error = series.y[~wild], None if series.error is None else series.error[~wild]
    data = {"x_formatted": series.x[~wild], "y_formatted": y, "y_formatted_err": error}
    if series.curve is not None:
        data |= {"x_interp": series.curve[0], "y_interp": series.curve[1]}
    if wild.any():
        margin = _MARGIN * np.ptp(y)
        held = np.clip(series.y[wild], y.min() - margin, y.max() + margin)
        data |= {"x_wild": series.x[wild], "y_wild": held}
    return data
