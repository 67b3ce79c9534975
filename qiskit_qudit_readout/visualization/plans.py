"""The figures of readout planning: where each strategy reads, and which one wins."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter
from qiskit_experiments.visualization import BasePlotter, MplDrawer

from .._arrays import FloatArray, IntArray
from ..inference.assignment import level_errors
from ..inference.clouds.shots import pure
from ..inference.planning import ReadoutPlan, Strategy
from ..inference.planning.plan import modelled_matrices
from .style import NEUTRAL, STYLE, level_color, new_figure

_USELESS_STD = 0.1  # the paper's threshold


class _Panel(BasePlotter):
    """One panel, drawn from supplementary data."""

    keys: tuple[str, ...] = ()

    @classmethod
    def expected_series_data_keys(cls) -> list[str]:
        return []

    @classmethod
    def expected_supplementary_data_keys(cls) -> list[str]:
        return list(cls.keys)

    @classmethod
    def draw(cls, axis: Axes, xlabel: str, ylabel: str, **data: Any) -> None:
        plotter = cls(MplDrawer())
        plotter.set_options(axis=axis, style=STYLE)
        plotter.set_figure_options(xlabel=xlabel, ylabel=ylabel)
        plotter.set_supplementary_data(**data)
        plotter.figure()


class LevelErrorsPlotter(_Panel):
    """Each level's overlap error against the frequency."""

    keys = ("x", "errors")

    def _plot_figure(self) -> None:
        data = self.supplementary_data
        for level, errors in enumerate(data["errors"].T):
            look: dict[str, Any] = {"name": f"level {level}", "color": level_color(level)}
            self.drawer.line(data["x"], errors, legend=True, linewidth=1.4, **look)


class ShotsPlotter(_Panel):
    """A row for each plan, with a disc as large as the shots at each frequency."""

    keys = ("x", "plans")

    def _plot_figure(self) -> None:
        axis = self.options.axis
        x, plans = self.supplementary_data["x"], self.supplementary_data["plans"]
        for row, plan in enumerate(plans):
            sizes = 200 * plan.shots[plan.used] / plan.shots.sum()
            axis.scatter(x[plan.used], np.full(len(sizes), row), sizes, color=NEUTRAL, zorder=3)
        axis.set_ylim(len(plans) - 0.4, -0.6)


class MapPlotter(_Panel):
    """Values over kappa and noise, with a star on the device. Masked cells are grey."""

    keys = ("kappas", "noises", "values", "look", "label", "device")

    def _plot_figure(self) -> None:
        axis, data = self.options.axis, self.supplementary_data
        axis.set(xscale="log", yscale="log", facecolor="0.75")
        edges = [_log_edges(data["kappas"] / 1e6), _log_edges(data["noises"])]
        mesh = axis.pcolormesh(*edges, data["values"], **data["look"])
        is_ratio = isinstance(mesh.norm, LogNorm)
        ends = "both" if is_ratio else "neither"
        bar = axis.figure.colorbar(mesh, ax=axis, label=data["label"], location="top", extend=ends)
        if is_ratio:
            bar.set_ticks([0.5, 0.7, 1, 1.4, 2], labels=["0.5", "0.7", "1", "1.4", "2"])
            bar.minorticks_off()
        kappa, noise = data["device"]
        axis.plot(kappa / 1e6, noise, "*", color="white", markeredgecolor=NEUTRAL, markersize=13)


def plans_figure(plans: Sequence[ReadoutPlan], frequencies: FloatArray) -> Figure:
    """Draw the plans of one set of clouds under each level's error."""
    figure = new_figure(6.5, 5.0)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    errors = level_errors(modelled_matrices(pure(plans[0].clouds)))
    x = frequencies / 1e9
    shown = _worth_showing(x, errors.mean(axis=1), plans)
    LevelErrorsPlotter.draw(top, "", "Overlap error", x=x[shown], errors=errors[shown])
    ShotsPlotter.draw(bottom, "Readout frequency (GHz)", "Plan: mean SD", x=x, plans=plans)
    bottom.set_yticks(range(len(plans)), [f"{p.strategy}: {p.std.mean():.4f}" for p in plans])
    top.legend(fontsize=8, ncols=5, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    bottom.ticklabel_format(axis="x", useOffset=False)
    bottom.set_title(f"A disc's area is its share of the {plans[0].shots.sum():,} shots.", size=9)
    return figure


def _worth_showing(x: FloatArray, error: FloatArray, plans: Sequence[ReadoutPlan]) -> IntArray:
    """The indices, by rising frequency, of the dip in the error and of all that the plans use."""
    wanted = error <= error.min() + 0.6 * np.ptp(error)
    wanted |= np.any([plan.shots for plan in plans], axis=0)
    margin = 0.1 * np.ptp(x[wanted] if wanted.sum() > 2 else x)
    inside = np.flatnonzero((x >= x[wanted].min() - margin) & (x <= x[wanted].max() + margin))
    return inside[np.argsort(x[inside])]


def map_figure(
    kappas: FloatArray,
    noises: FloatArray,
    stds: Mapping[Strategy, FloatArray],
    device: tuple[float, float],
) -> Figure:
    """Draw the paper's map of its two strategies, and what the optimal plan saves on both."""
    figure = new_figure(9.0, 4.4)
    left, right = figure.subplots(1, 2)
    better = np.minimum(stds["single"], stds["multi"])
    shared: dict[str, Any] = {"kappas": kappas, "noises": noises, "device": device}
    labels = (r"$\kappa$ (MHz)", r"Noise $\sigma\kappa/\Omega$")
    MapPlotter.draw(
        left,
        *labels,
        values=np.ma.masked_where(better >= _USELESS_STD, stds["multi"] / stds["single"]),
        look={"cmap": "RdBu", "norm": LogNorm(0.5, 2)},
        label="SD multi / SD single (red: multi wins)",
        **shared,
    )
    saved = 100 * (1 - (stds["optimal"] / better) ** 2)
    MapPlotter.draw(
        right,
        *labels,
        values=np.ma.masked_where(stds["optimal"] >= _USELESS_STD, saved),
        look={"cmap": "viridis", "norm": Normalize(0)},
        label="Variance that optimal saves on the better one (%)",
        **shared,
    )
    for side in (left.xaxis, left.yaxis, right.xaxis, right.yaxis):
        side.set_major_locator(LogLocator(subs=(1, 2, 5)))
        side.set_major_formatter(FormatStrFormatter("%g"))
        side.set_minor_formatter(NullFormatter())
        side.grid(False)
    figure.supxlabel(f"Star: this device. Grey: SD of {_USELESS_STD} or more.", fontsize=9)
    return figure


def _log_edges(centers: FloatArray) -> FloatArray:
    half_step = np.sqrt(centers[1] / centers[0])
    return np.append(centers / half_step, centers[-1] * half_step)
