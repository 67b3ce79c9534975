"""One look for every figure."""

from matplotlib.figure import Figure
from qiskit_experiments.framework.matplotlib import default_figure_canvas
from qiskit_experiments.visualization import PlotStyle

# Okabe and Ito's palette, then three of Tol's; colour-blind readers can tell them apart.
_LEVEL_COLORS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#B8A800"),
    *("#332288", "#882255", "#777777"),
)
NEUTRAL = "#333333"
PROBLEM = "#D55E00"

STYLE = PlotStyle(
    {"axis_label_size": 11, "tick_label_size": 10, "symbol_size": 4.0, "errorbar_capsize": 0}
)


def level_color(level: int) -> str:
    """The colour of a transmon level."""
    return _LEVEL_COLORS[level % len(_LEVEL_COLORS)]


def new_figure(width: float = 6.0, height: float = 3.8) -> Figure:
    """A figure, in inches, that needs no display and can be drawn on a worker thread."""
    figure = Figure(figsize=(width, height), layout="constrained")
    default_figure_canvas(figure)
    return figure
