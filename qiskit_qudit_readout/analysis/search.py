"""What the wide searches found. They store nothing: they tell the next experiment where to look."""

from functools import partial

import numpy as np

from .._arrays import ComplexArray, FloatArray
from ..fitting.contrast import whitened_means
from ..fitting.search import find_line, find_tone
from ..io.sweep import Sweep
from ..visualization.curves import Series, plot_curves
from .base import Findings, QuditAnalysis
from .traces import title

_SIGNAL = "Change of the signal (cloud widths)"


class LineSearchAnalysis(QuditAnalysis):
    """Find a line's ``frequency``, and the ``amplitude`` that is nearest to a pi pulse."""

    def analyze(self, sweep: Sweep) -> Findings:
        """Look through the rows from the weakest up."""
        amplitudes, frequencies, means, errors = on_grid(sweep, "amplitude", "frequency")
        line = find_line(frequencies, means, errors, sweep.metadata["expected_linewidth"])
        rest = complex(np.median(means[0].real), np.median(means[0].imag))
        rows = [
            Series(frequencies / 1e9, np.abs(row - rest), label=f"amplitude {amplitude:.3g}")
            for amplitude, row in zip(amplitudes, means, strict=True)
        ]
        draw = partial(
            plot_curves,
            rows,
            title=title("Search for the line", sweep),
            xlabel="Drive frequency (GHz)",
            ylabel=_SIGNAL,
        )
        if line is None:
            problem = (
                f"No line shows between {frequencies[0] / 1e9:.4f} and {frequencies[-1] / 1e9:.4f} "
                "GHz. Check the drive line, and the frequency and anharmonicity in the table."
            )
            return Findings({}, problem=problem, figure=partial(draw, bad=True))
        return Findings(
            {"frequency": line.frequency, "amplitude": float(amplitudes[line.row])},
            units={"frequency": "Hz"},
            figure=partial(draw, marks={f"{line.frequency / 1e9:.4f} GHz": line.frequency / 1e9}),
        )


class ToneSearchAnalysis(QuditAnalysis):
    """Find a ``probe_frequency`` at which the readout tells the ground state from the others.

    The result ``signal`` is the contrast there, in widths of a cloud.
    """

    def analyze(self, sweep: Sweep) -> Findings:
        """Compare the signals with and without a pulse."""
        frequencies, _, means, errors = on_grid(sweep, "frequency", "drive")
        index, contrast = find_tone(means, errors)
        draw = partial(
            plot_curves,
            [Series(frequencies / 1e9, contrast, label="with and without a pulse")],
            title=title("Search for the resonator", sweep),
            xlabel="Readout frequency (GHz)",
            ylabel=_SIGNAL,
        )
        if index is None:
            problem = (
                "An X pulse does not change the signal of any tone from "
                f"{frequencies[0] / 1e9:.4f} to {frequencies[-1] / 1e9:.4f} GHz. Check the readout "
                "line, and the tone and the X gate in the table."
            )
            return Findings({}, problem=problem, figure=partial(draw, bad=True))
        found = float(frequencies[index])
        return Findings(
            {"probe_frequency": found, "signal": float(contrast[index])},
            units={"probe_frequency": "Hz"},
            figure=partial(draw, marks={f"{found / 1e9:.4f} GHz": found / 1e9}),
        )


def on_grid(
    sweep: Sweep, outer: str, inner: str
) -> tuple[FloatArray, FloatArray, ComplexArray, FloatArray]:
    """The values of two coordinates, and the whitened means and their errors on that grid."""
    rows, columns = (np.unique(sweep.values(name)) for name in (outer, inner))
    order = np.lexsort((sweep.values(inner), sweep.values(outer)))
    means, errors = whitened_means(sweep.iq)
    return rows, columns, means[order].reshape(len(rows), -1), errors[order].reshape(len(rows), -1)
