"""A measured density matrix or Choi matrix, element by element."""

import numpy as np
from matplotlib.figure import Figure

from .._arrays import ComplexArray
from .style import new_figure

# Larger matrices have no room for a number in each cell, or for a label on every row.
_MOST_NUMBERED, _MOST_LABELLED = 6, 16


def plot_tomogram(matrix: ComplexArray, levels: int, title: str) -> Figure:
    """Draw the real and the imaginary part. A Choi matrix is ruled into a block per input."""
    figure, size = new_figure(8.0, 4.1), len(matrix)
    axes = figure.subplots(1, 2, sharey=True)
    scale = float(np.abs(matrix).max())
    ticks = np.arange(0, size, 1 if size <= _MOST_LABELLED else levels)
    labels = [str(i) if size == levels else f"{i // levels}{i % levels}" for i in ticks]
    meaning = "Level" if size == levels else "Input level, output level"
    for axis, part, name in zip(
        axes, (matrix.real, matrix.imag), ("Real", "Imaginary"), strict=True
    ):
        image = axis.imshow(part, cmap="RdBu_r", vmin=-scale, vmax=scale)
        axis.set(title=f"{name} part", xlabel=meaning)
        axis.set_xticks(ticks, labels, fontsize=8)
        axis.set_yticks(ticks, labels, fontsize=8)
        for edge in np.arange(levels, size, levels) - 0.5:
            axis.axhline(edge, color="white", linewidth=1.5)
            axis.axvline(edge, color="white", linewidth=1.5)
        for (row, column), value in np.ndenumerate(part if size <= _MOST_NUMBERED else part[:0]):
            color = "white" if abs(value) > 0.6 * scale else "black"
            axis.text(column, row, f"{value:z.2f}", ha="center", va="center", color=color)
    axes[0].set_ylabel(meaning)
    figure.colorbar(image, ax=axes, shrink=0.8, label="Matrix element")
    figure.suptitle(title)
    return figure
