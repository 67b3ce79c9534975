"""The values of a table against the time at which they were measured."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ..calibrations.rows import Row
from .style import level_color, new_figure

_PANELS = {
    "frequency": "Frequency less the latest (MHz)",
    "amplitude": "Amplitude less the latest (%)",
    "transfer_error": "Transfer error (%)",
    "thermal_population": "Thermal population (%)",
    "t1": "Lifetime (µs)",
}
_MARKERS = "osD^v<>"
_PER_ROW = 3


def plot_history(histories: Mapping[tuple[str | None, str], Sequence[Row]], title: str) -> Figure:
    """One panel per kind of value. ``histories`` holds the rows of each (gate, parameter)."""
    shown = [panel for panel in _PANELS if any(name.startswith(panel) for _, name in histories)]
    rows = max(-(-len(shown) // _PER_ROW), 1)
    figure = new_figure(12.0, 0.5 + 2.8 * rows)
    styles = list(dict.fromkeys(gate or name for gate, name in histories))
    for index, panel in enumerate(shown):
        axis = figure.add_subplot(rows, _PER_ROW, index + 1, sharex=next(iter(figure.axes), None))
        for (gate, name), own in histories.items():
            if name.startswith(panel):
                _draw(axis, panel, own, gate or name, styles.index(gate or name))
        axis.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))  # type: ignore[no-untyped-call]
        axis.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        axis.set_ylabel(_PANELS[panel])
        axis.grid(alpha=0.3)
        axis.legend(fontsize=7, ncols=2)
    figure.suptitle(title)
    figure.supxlabel("Time of the data (UTC)", fontsize="medium")
    return figure


def _draw(axis: Axes, panel: str, rows: Sequence[Row], label: str, style: int) -> None:
    rows = sorted(rows, key=lambda row: row.date_time)
    values, errors = np.array([(row.value, row.std or 0.0) for row in rows], float).T
    origin = values[-1] if panel in ("frequency", "amplitude") else 0.0
    scale = {"frequency": 1e-6, "amplitude": 100 / (origin or 1.0), "t1": 1e6}.get(panel, 100)
    axis.errorbar(
        np.array([row.date_time.replace(tzinfo=None) for row in rows], "datetime64[us]"),
        scale * (values - origin),
        abs(scale) * errors,
        marker=_MARKERS[style % len(_MARKERS)],
        ms=4,
        lw=1,
        color=level_color(style),
        label="readout" if label == "measure" else label,
    )
