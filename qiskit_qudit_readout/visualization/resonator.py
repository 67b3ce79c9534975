"""The figure of a resonator fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from .._arrays import ComplexArray, FloatArray
from ..fitting.resonator.fit import ResonatorFit
from .curves import Series
from .style import level_color

_GRID = 1000
# The IQ plane takes this part of the figure's width.
_IQ_SHARE = 0.35


@dataclass(frozen=True, eq=False)
class Response:
    """The measured signal of each state, of shape (frequency, state), and its fit."""

    states: Sequence[int]
    frequencies: FloatArray
    centers: ComplexArray
    fit: ResonatorFit | None

    @property
    def label(self) -> str:
        """What :meth:`series` shows."""
        return f"{'Signal' if self._signed else 'Magnitude'} (arb. units)"

    @property
    def _signed(self) -> bool:
        return self.fit is not None and self.fit.form == "real"

    @property
    def _grid(self) -> FloatArray:
        """Even steps, and the measured frequencies, which may be finer near a narrow line."""
        return np.union1d(
            np.linspace(self.frequencies[0], self.frequencies[-1], _GRID), self.frequencies
        )

    def series(self) -> list[Series]:
        """The magnitude of each state against frequency, with its fitted curve."""
        shown = np.real if self._signed else np.abs
        fitted = None if self.fit is None else shown(self.fit.centers(self._grid))
        return [
            Series(
                self.frequencies,
                shown(self.centers[:, column]),
                curve=None if fitted is None else (self._grid, fitted[:, column]),
                label=f"|{state}⟩",
                level=state,
            )
            for column, state in enumerate(self.states)
        ]

    def with_iq_plane(self, draw: Callable[[], Figure]) -> Figure:
        """The figure that ``draw`` makes, widened by the path in the IQ plane."""
        figure = draw()
        figure.set_figwidth(figure.get_figwidth() / (1 - _IQ_SHARE))
        panels = figure.add_gridspec(1, 2, width_ratios=[1 - _IQ_SHARE, _IQ_SHARE])
        figure.axes[0].set_subplotspec(panels[0])
        figure.axes[0].locator_params("x", nbins=6)
        plane = figure.add_subplot(panels[1], xlabel="I (arb. units)", ylabel="Q (arb. units)")
        points, paths = self.centers, None
        if self.fit is not None and self.fit.form == "iq":
            points = points * self._without_cable(self.frequencies, self.fit)
            paths = self.fit.centers(self._grid) * self._without_cable(self._grid, self.fit)
            plane.set_title("With the cable delay removed", fontsize=10)
        for column, state in enumerate(self.states):
            color = level_color(state)
            plane.plot(points[:, column].real, points[:, column].imag, ".", ms=3, color=color)
            if paths is not None:
                plane.plot(paths[:, column].real, paths[:, column].imag, lw=1, color=color)
        plane.set_aspect("equal", adjustable="datalim")
        plane.ticklabel_format(scilimits=(-3, 4))
        figure.set_layout_engine("constrained")
        return figure

    @staticmethod
    def _without_cable(frequencies: FloatArray, fit: ResonatorFit) -> ComplexArray:
        return np.exp(2j * np.pi * (frequencies[:, None] - np.mean(fit.ends)) * fit.delay)
