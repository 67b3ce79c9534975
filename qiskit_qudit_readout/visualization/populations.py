"""The figure of measured populations."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from qiskit_experiments.visualization import BasePlotter, MplDrawer

from ..inference.posterior import Posterior
from .style import NEUTRAL, STYLE, level_color, new_figure

_MOST_BARS = 27


class PopulationsPlotter(BasePlotter):
    """A bar for each population, with its interval."""

    @classmethod
    def expected_series_data_keys(cls) -> list[str]:
        """None: the levels share one posterior."""
        return []

    @classmethod
    def expected_supplementary_data_keys(cls) -> list[str]:
        """For each bar: its height, its two bounds, and the level whose colour it has."""
        return ["heights", "bounds", "levels"]

    def _plot_figure(self) -> None:
        data, axis = self.supplementary_data, self.options.axis
        places = np.arange(len(data["heights"]))
        axis.bar(places, data["heights"], color=list(map(level_color, data["levels"])), zorder=2)
        axis.vlines(places, *data["bounds"].T, color=NEUTRAL, label="95% interval", zorder=3)


def populations_figure(posterior: Posterior, levels: Sequence[int], *, bad: bool = False) -> Figure:
    """Draw the populations of one qudit, or the largest joint ones of several."""
    shown = np.sort(np.argsort(-posterior.mean)[:_MOST_BARS])
    states = np.transpose(np.unravel_index(shown, levels))
    title = "Populations" if len(shown) == len(posterior.mode) else "The largest populations"
    figure = new_figure()
    axis = figure.subplots()
    plotter = PopulationsPlotter(MplDrawer())
    plotter.set_options(axis=axis, style=STYLE)
    plotter.set_figure_options(
        xlabel="Level" if len(levels) == 1 else "Level of each qudit",
        ylabel="Population",
        figure_title=f"{title}: not to be trusted" if bad else title,
    )
    plotter.set_supplementary_data(
        heights=posterior.mode[shown], bounds=posterior.interval(0.95)[shown], levels=states[:, 0]
    )
    plotter.figure()
    # The drawer sets its own tick labels last.
    labels = [",".join(map(str, state)) for state in states]
    axis.set_xticks(range(len(shown)), labels, rotation=90 if len(shown) > 10 else 0)
    axis.grid(False, axis="x")
    axis.legend(fontsize=8)
    return figure
