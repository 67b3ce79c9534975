"""The figure of a resonator fit."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure

from .._arrays import ComplexArray, FloatArray
from ..fitting.resonator.fit import ResonatorFit
from .readout import LevelsPlotter, frequency_axis
from .style import level_color, new_figure


class ResponsePlotter(LevelsPlotter):
    """Each level's measured response as dots, and the fitted one as a line."""

    series_keys = ("measured", "fitted")

    def _plot_figure(self) -> None:
        for level, data in self.series_data.items():
            color, label = level_color(int(level)), f"|{level}⟩"
            x, y = data["measured"]
            self.drawer.scatter(x, y, color=color, marker="o", s=8, label=label, legend=True)
            if "fitted" in data:
                x, y = data["fitted"]
                self.drawer.line(x, y, color=color, linewidth=1)


def resonator_figure(
    states: Sequence[int], frequencies: FloatArray, centers: ComplexArray, fit: ResonatorFit | None
) -> Figure:
    """The magnitude against frequency, beside the path in the IQ plane."""
    figure = new_figure(9.0, 3.8)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    origin, label = frequency_axis(frequencies)
    grid = np.linspace(frequencies[0], frequencies[-1], 600)
    views: dict[LevelsPlotter, Callable[[FloatArray, ComplexArray], object]] = {
        ResponsePlotter.on(left, xlabel=label, ylabel="Magnitude (arb. units)"): (
            lambda f, z: ((f - origin) / 1e6, np.abs(z))
        ),
        ResponsePlotter.on(right, xlabel="I (arb. units)", ylabel="Q (arb. units)"): (
            lambda _, z: (z.real, z.imag)
        ),
    }
    for plotter, view in views.items():
        for j, state in enumerate(states):
            plotter.set_series_data(state, measured=view(frequencies, centers[:, j]))
            if fit is not None:
                plotter.set_series_data(state, fitted=view(grid, fit.centers(grid)[:, j]))
        plotter.figure()
    right.set_aspect("equal")
    if legend := right.get_legend():
        legend.remove()
    return figure
