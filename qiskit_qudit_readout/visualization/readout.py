"""The figure of a readout analysis: the clouds, the assignment matrix and the error curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, NullFormatter
from qiskit_experiments.visualization import BasePlotter, MplDrawer

from .._arrays import ComplexArray, FloatArray
from ..inference.clouds import Clouds
from ..inference.clouds.search import thinned
from ..inference.gaussians import complexes, vectors
from .style import NEUTRAL, STYLE, level_color, new_figure

_DRAWN_SHOTS = 600
_LEAST_ERROR = 1e-12


@dataclass(frozen=True, eq=False)
class ErrorCurves:
    """Both errors, by (point, level), against one setting of the tone.

    ``spoiled`` lists the values at which there is an extra cloud.
    """

    setting: str
    x: FloatArray
    counted: FloatArray
    overlap: FloatArray
    chosen: float
    default: float | None = None
    spoiled: Sequence[float] = ()


class LevelsPlotter(BasePlotter):
    """One panel, with a series for each level. A subclass names its keys and draws them."""

    series_keys: tuple[str, ...] = ()
    supplementary_keys: tuple[str, ...] = ()

    @classmethod
    def expected_series_data_keys(cls) -> list[str]:
        """What each level holds."""
        return list(cls.series_keys)

    @classmethod
    def expected_supplementary_data_keys(cls) -> list[str]:
        """What the levels share."""
        return list(cls.supplementary_keys)

    @classmethod
    def on(cls, axis: Axes, **figure_options: Any) -> "LevelsPlotter":
        """A plotter that draws on ``axis``."""
        plotter = cls(MplDrawer())
        plotter.set_options(axis=axis, style=STYLE)
        plotter.set_figure_options(**figure_options)
        return plotter


class CloudPlotter(LevelsPlotter):
    """The shots of each prepared state, with an ellipse two widths from each fitted centre."""

    series_keys = ("shots", "center", "covariance")

    def _plot_figure(self) -> None:
        for level, data in self.series_data.items():
            shots, color = data["shots"], level_color(int(level))
            dots: dict[str, Any] = {
                "s": 4 if len(shots) > 50 else 30,
                "alpha": 0.6,
                "linewidths": 0,
            }
            self.drawer.scatter(shots.real, shots.imag, color=color, marker="o", **dots)
            self.drawer.scatter([], [], color=color, marker="o", label=f"|{level}⟩", legend=True)
            if "center" in data:
                circle = vectors(2 * np.exp(1j * np.linspace(0, 2 * np.pi, 100)))
                ring = data["center"] + complexes(circle @ np.linalg.cholesky(data["covariance"]).T)
                self.drawer.line(ring.real, ring.imag, color=NEUTRAL, linewidth=1, zorder=3)
                x, y = [data["center"].real], [data["center"].imag]
                self.drawer.scatter(x, y, color=NEUTRAL, marker="+", s=40, zorder=3)


class MatrixPlotter(LevelsPlotter):
    """An assignment matrix, with its entries in percent."""

    supplementary_keys = ("matrix", "states")

    def _plot_figure(self) -> None:
        matrix, states = (self.supplementary_data[key] for key in self.supplementary_keys)
        self.drawer.image(np.sqrt(matrix), cmap="Blues", vmin=0, vmax=1)
        size = min(10, 48 / len(states))
        for (read, prepared), value in np.ndenumerate(matrix):
            font = {"color": "white" if value > 0.35 else "black", "size": size, "in_layout": False}
            self.options.axis.text(
                prepared, read, f"{100 * value:.1f}", ha="center", va="center", **font
            )


class ErrorPlotter(LevelsPlotter):
    """Each level's error and their mean: counted as dots, from overlap alone as lines."""

    series_keys = ("counted", "overlap")
    supplementary_keys = ("x", "chosen", "default", "spoiled")

    def _plot_figure(self) -> None:
        shared, drawer = self.supplementary_data, self.drawer
        x = shared["x"]
        for level, data in self.series_data.items():
            color = level_color(int(level))
            drawer.scatter(x, data["counted"], color=color, marker="o", s=6, linewidths=0)
            drawer.line(x, data["overlap"], color=color, linewidth=1)
        counted, overlap = (
            np.mean([data[key] for data in self.series_data.values()], axis=0)
            for key in self.series_keys
        )
        mean: dict[str, Any] = {"color": NEUTRAL, "legend": True, "zorder": 3}
        drawer.scatter(x, counted, marker="o", s=12, label="mean, counted", **mean)
        drawer.line(x, overlap, label="mean, overlap", **mean)
        if len(shared["spoiled"]):
            heights = np.interp(shared["spoiled"], x, counted)
            drawer.scatter(
                shared["spoiled"], heights, marker="x", s=70, label="extra cloud", **mean
            )
        for name, dashes in (("chosen", "--"), ("default", ":")):
            if shared[name] is not None and x[0] <= shared[name] <= x[-1]:
                self.options.axis.axvline(shared[name], color=NEUTRAL, ls=dashes, lw=1, label=name)


def frequency_axis(frequencies: FloatArray) -> tuple[float, str]:
    """A round frequency near the middle of a sweep, and the label of an axis in MHz from it."""
    middle = round(float(frequencies.min() + frequencies.max()) / 2, -6)
    return middle, f"Readout frequency - {middle / 1e9:.3f} GHz (MHz)"


def readout_figure(
    states: Sequence[int],
    iq: Sequence[ComplexArray],
    clouds: Clouds | None = None,
    matrix: FloatArray | None = None,
    curves: Sequence[ErrorCurves] = (),
) -> Figure:
    """The shots and the matrix of the chosen tone, below a row for each swept setting."""
    top = ["clouds"] if matrix is None else ["clouds", "matrix"]
    figure = new_figure(4.0 * len(top) + 0.4, 3.8 + 3.0 * len(curves))
    rows: list[Any] = [[curve.setting] * len(top) for curve in curves] + [top]
    axes = figure.subplot_mosaic(rows)
    for curve in curves:
        _draw_errors(axes[curve.setting], states, curve)
    _draw_clouds(axes["clouds"], states, iq, clouds)
    if matrix is not None:
        _draw_matrix(axes["matrix"], states, matrix)
    return figure


def _draw_clouds(
    axis: Axes, states: Sequence[int], iq: Sequence[ComplexArray], clouds: Clouds | None
) -> None:
    plotter = CloudPlotter.on(axis, xlabel="I (arb. units)", ylabel="Q (arb. units)")
    drawn = [thinned(shots, _DRAWN_SHOTS) for shots in iq]
    for j, state in enumerate(states):
        plotter.set_series_data(state, shots=drawn[j])
        if clouds is not None:
            plotter.set_series_data(
                state, center=clouds.centers[j], covariance=clouds.covariances()[j]
            )
    if clouds is not None:
        # A square that wild shots cannot stretch.
        middle = clouds.centers.mean()
        usual = np.quantile(np.abs(np.concatenate(drawn) - middle), 0.9)
        reach = np.array([-1, 1]) * max(usual + 2 * np.max(clouds.sigma), 1e-9 * abs(middle))
        plotter.set_figure_options(xlim=tuple(middle.real + reach), ylim=tuple(middle.imag + reach))
        axis.set_aspect("equal")
    plotter.figure()
    axis.locator_params(nbins=5)
    axis.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handletextpad=0)


def _draw_matrix(axis: Axes, states: Sequence[int], matrix: FloatArray) -> None:
    plotter = MatrixPlotter.on(axis, xlabel="Prepared", ylabel="Read", figure_title="Counted (%)")
    plotter.set_supplementary_data(matrix=matrix, states=states)
    plotter.figure()
    axis.grid(False)
    for side in (axis.xaxis, axis.yaxis):
        side.set_ticks(range(len(states)), [str(state) for state in states])


def _draw_errors(axis: Axes, states: Sequence[int], curve: ErrorCurves) -> None:
    origin, unit = 0.0, 1.0
    label = "Readout duration (samples)" if curve.setting == "duration" else "Readout amplitude"
    if curve.setting == "frequency":
        (origin, label), unit = frequency_axis(curve.x), 1e6
    lowest = min(curve.overlap.mean(axis=1).min(), curve.counted.mean(axis=1).min() or 1)
    limits = (min(max(lowest, _LEAST_ERROR) / 4, 0.09), 1.1)
    plotter = ErrorPlotter.on(axis, xlabel=label, ylabel="Assignment error", ylim=limits)
    for j, state in enumerate(states):
        plotter.set_series_data(state, counted=curve.counted[:, j], overlap=curve.overlap[:, j])
    plotter.set_supplementary_data(
        x=(curve.x - origin) / unit,
        chosen=(curve.chosen - origin) / unit,
        default=None if curve.default is None else (curve.default - origin) / unit,
        spoiled=curve.spoiled,
    )
    plotter.figure()
    # The drawer's own tick labels print every small error as 0.
    axis.set_yscale("log")
    axis.yaxis.set_major_formatter(LogFormatterSciNotation())
    axis.yaxis.set_minor_formatter(NullFormatter())
    axis.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
