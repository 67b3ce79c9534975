"""The errors of all the qudits of a chip, in one picture."""

from collections.abc import Collection, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from .._arrays import FloatArray
from .style import PROBLEM, new_figure

_PER_ROW = 43
_SCALE = (1e-4, 0.3)


def plot_chip(
    qubits: Sequence[int], names: Sequence[str], errors: FloatArray, flagged: Collection[int]
) -> Figure:
    """A tile for each of the ``errors``, which are by (qubit, name) and NaN where unknown."""
    starts, columns = range(0, len(qubits), _PER_ROW), min(len(qubits), _PER_ROW)
    figure = new_figure(
        max(6.0, 2.3 + 0.23 * columns), 0.8 + len(starts) * (0.5 + 0.2 * len(names))
    )
    axes = figure.subplots(len(starts), squeeze=False)[:, 0]
    colors = colormaps["viridis"].with_extremes(bad="#dddddd")
    for axis, start in zip(axes, starts, strict=True):
        own = qubits[start : start + _PER_ROW]
        tiles = errors[start : start + _PER_ROW].T.clip(*_SCALE)
        edges = np.arange(len(own) + 1) - 0.5, np.arange(len(names) + 1) - 0.5
        mesh = axis.pcolormesh(*edges, tiles, cmap=colors, norm=LogNorm(*_SCALE), ec="w", lw=0.5)
        axis.set(xlim=(-0.5, columns - 0.5), ylim=(len(names) - 0.5, -0.5), frame_on=False)
        axis.set_yticks(range(len(names)), names, fontsize=8)
        labels = [
            f"{qubit}\n\N{BLACK UP-POINTING TRIANGLE}" if qubit in flagged else str(qubit)
            for qubit in own
        ]
        axis.set_xticks(range(len(own)), labels, fontsize=7)
        axis.tick_params(length=0)
        for label, qubit in zip(axis.get_xticklabels(), own, strict=True):
            if qubit in flagged:
                label.set(color=PROBLEM, fontweight="bold")
    axes[-1].set_xlabel("Qubit (a triangle marks one that is flagged; grey was not measured)")
    figure.colorbar(mesh, ax=axes, label="Error", extend="both")
    return figure
