"""The error of each way to prepare a level."""

from collections.abc import Collection, Mapping

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from uncertainties import UFloat

from .style import level_color, new_figure


def plot_routes(
    errors: Mapping[str, UFloat],
    levels: Mapping[str, int],
    chosen: Collection[str],
    title: str,
    *,
    bad: bool,
) -> Figure:
    """One bar a route, in the colour of the level that it prepares."""
    figure = new_figure(height=max(3.8, 0.3 * len(errors)))
    axis = figure.subplots()
    axis.barh(
        [f"{name}{' (chosen)' if name in chosen and not bad else ''}" for name in errors],
        [error.nominal_value for error in errors.values()],
        xerr=[error.std_dev for error in errors.values()],
        color=[level_color(levels[name]) for name in errors],
    )
    axis.invert_yaxis()
    axis.xaxis.set_major_formatter(PercentFormatter(1))
    axis.set(xlabel="Population outside the target level", xlim=(0, None))
    axis.set_title(f"{title}: bad fit" if bad else title, fontsize=11)
    return figure
