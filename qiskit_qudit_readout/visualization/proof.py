"""The trains of pulses that prove the gates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..fitting.trains import PulseErrors, Trains
from .style import NEUTRAL, level_color, new_figure

_TWISTS = {0.0: "X X (angle)", np.pi: "X, \N{MINUS SIGN}X (detuning)", np.pi / 2: "X Y (decay)"}
_PER_ROW = 5


def plot_trains(
    gates: Mapping[str, tuple[Trains, PulseErrors]], errors: Mapping[str, Any], title: str
) -> Figure:
    """One panel per gate. A perfect gate stays at 0, or at 1/2 after a half pulse."""
    rows, columns = -(-len(gates) // _PER_ROW), min(len(gates), _PER_ROW)
    figure = new_figure(max(2.4 * columns, 6.0), 0.9 + 2.4 * rows)
    axes = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axis, (name, (trains, fit)) in zip(axes, gates.items(), strict=False):
        for color, (twist, label) in enumerate(_TWISTS.items()):
            own = trains.where(np.isclose(trains.twist, twist) & (trains.count > 1))
            x = own.count * 1.1 ** (color - 1)
            axis.plot(
                x, fit.transferred(own.reading), "o", ms=4, color=level_color(color), label=label
            )
            fitted = own.count <= fit.longest
            axis.plot(
                x[fitted],
                fit.curve(own)[fitted],
                "_",
                ms=9,
                color=NEUTRAL,
                label="fit" * (color == 2),
            )
        counts = np.unique(trains.count[trains.count > 1]).astype(int)
        axis.set(xscale="log", ylim=(-0.15, 1.15), xlabel="Pulses")
        axis.set_xticks(counts, list(map(str, counts)))
        axis.minorticks_off()
        axis.set_title(f"{name}: {errors[name].n:.2%} ± {errors[name].s:.2%}", fontsize=10)
        axis.grid(alpha=0.3)
    for axis in axes[len(gates) :]:
        axis.set_visible(False)
    for axis in axes[::columns]:
        axis.set_ylabel("Population moved")
    figure.suptitle(title)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, fontsize=8
    )
    return figure
