"""The figure of measured populations."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from qiskit_experiments.visualization import BasePlotter, MplDrawer

from ..inference.posterior import Posterior
from .style import NEUTRAL, STYLE, level_color, new_figure

_MOST_LABELS = 27


class PopulationsPlotter(BasePlotter):
    """A bar for the mode of each population, with its 95% interval."""

    @classmethod
    def expected_series_data_keys(cls) -> list[str]:
        """None: the levels share one posterior."""
        return []

    @classmethod
    def expected_supplementary_data_keys(cls) -> list[str]:
        """The posterior, and the number of levels of each qudit."""
        return ["posterior", "levels"]

    def _plot_figure(self) -> None:
        posterior, axis = self.supplementary_data["posterior"], self.options.axis
        states = list(np.ndindex(*self.supplementary_data["levels"]))
        places = np.arange(len(states))
        axis.bar(places, posterior.mode, color=[level_color(state[0]) for state in states])
        axis.vlines(places, *posterior.interval(0.95).T, color=NEUTRAL, label="95% interval")
        # Where there is no room for every label, those of the largest populations stay.
        named = np.sort(
            np.argsort(-posterior.mode)[: len(states) if len(states) <= _MOST_LABELS else 8]
        )
        axis.set_xticks(named, [",".join(map(str, states[place])) for place in named])
        axis.tick_params(axis="x", labelrotation=90 if len(states) > 10 else 0)
        axis.legend(fontsize=8)


def populations_figure(posterior: Posterior, levels: Sequence[int], *, bad: bool = False) -> Figure:
    """Draw the populations of one qudit, or the joint ones of several."""
    figure = new_figure()
    plotter = PopulationsPlotter(MplDrawer())
    plotter.set_options(axis=figure.subplots(), style=STYLE)
    plotter.set_figure_options(
        xlabel="Level" if len(levels) == 1 else "Level of each qudit",
        ylabel="Population",
        figure_title="Populations: the shots miss the clouds" if bad else "Populations",
    )
    plotter.set_supplementary_data(posterior=posterior, levels=levels)
    plotter.figure()
    return figure
