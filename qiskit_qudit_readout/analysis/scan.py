"""What a coarse sweep of the readout frequency says of where to look next."""

from functools import partial

import numpy as np

from .._arrays import ComplexArray, FloatArray
from ..fitting.contrast import medians, separations, tamed
from ..fitting.dispersive import Dispersion, fit_dispersion
from ..fitting.search import find_tone
from ..io.sweep import Sweep
from ..visualization.curves import Series, plot_curves
from .base import Findings, QuditAnalysis
from .traces import title

# The readout's own tone also serves to probe the gates if it has this share of the best contrast.
_GOOD_PROBE = 0.6
# The standard deviation of a Gaussian over its median absolute deviation, and the standard error
# of a median over that of a mean.
_MAD, _MEDIAN = 1.4826, 1.2533
_NEXT_POINTS = 9


class ScanAnalysis(QuditAnalysis):
    """Place each level's resonance, and predict the best readout frequency. It stores nothing.

    The results are the predicted ``readout_frequency``, the ``next_frequencies`` around it, the
    ``resonances`` and ``kappa`` of the model, the ``frequencies`` that were measured, and those of
    :func:`probe_results`.
    """

    def analyze(self, sweep: Sweep) -> Findings:
        """Fit one Lorentzian per level to the distances between the levels."""
        frequencies, shots = _by_tone(sweep)
        rows = [tamed(row) for row in shots]
        # Medians, since heat puts a part of each prepared level into another's cloud.
        centers = np.array([[medians(each) for each in row] for row in rows])
        misses = (
            np.concatenate([each - center for each, center in zip(row, own, strict=True)])
            for row, own in zip(rows, centers, strict=True)
        )
        widths = [_MAD * np.median(np.abs(own.view(float))) for own in misses]
        centers /= np.maximum(widths, 1e-9)[:, None]
        errors = _MEDIAN / np.sqrt([[len(each) for each in row] for row in rows])
        if find_tone(centers, errors)[0] is None:
            problem = (
                "The prepared levels give the same signal at every frequency. Check the gates, "
                "and whether the tone is near the resonator and strong enough."
            )
            return Findings({"frequencies": frequencies}, problem=problem)
        model = fit_dispersion(frequencies, centers, errors.mean(axis=1))
        best = model.best_frequency()
        results = {
            "readout_frequency": best,
            "next_frequencies": best + _window(model) * np.linspace(-1, 1, _NEXT_POINTS),
            "resonances": model.resonances,
            "kappa": model.kappa,
            "frequencies": frequencies,
        }
        return Findings(
            results | probe_results(sweep, best),
            units=dict.fromkeys([*results, "probe_frequency"], "Hz"),
            figure=partial(
                plot_curves,
                _series(frequencies, centers, model),
                title=title("Readout scan", sweep),
                xlabel="Readout frequency (GHz)",
                ylabel="Distance from level 0 (cloud widths)",
                marks={f"predicted best, {best / 1e9:.4f} GHz": best / 1e9},
            ),
        )


def probe_results(sweep: Sweep, preferred: float) -> dict[str, float]:
    """The ``probe_frequency`` at which to measure gates, and its ``signal`` in cloud widths.

    A gate is measured by whether the qudit returns to level 0, so every level must differ from
    that one. The measured frequency nearest to ``preferred`` is taken if it is good enough.
    """
    frequencies, shots = _by_tone(sweep)
    signals = np.array([min(separations(row)) for row in shots])
    index = int(np.abs(frequencies - preferred).argmin())
    if signals[index] < _GOOD_PROBE * signals.max():
        index = int(signals.argmax())
    return {"probe_frequency": float(frequencies[index]), "signal": float(signals[index])}


def _by_tone(sweep: Sweep) -> tuple[FloatArray, list[list[ComplexArray]]]:
    """The frequencies, and the shots by frequency and level."""
    pieces: dict[float, dict[float, list[ComplexArray]]] = {}
    labels = zip(sweep.values("frequency").tolist(), sweep.values("state").tolist(), strict=True)
    for (frequency, state), shots in zip(labels, sweep.iq, strict=True):
        pieces.setdefault(frequency, {}).setdefault(state, []).append(shots)
    frequencies = sorted(pieces)
    return np.array(frequencies), [
        [np.concatenate(parts) for _, parts in sorted(pieces[f].items())] for f in frequencies
    ]


def _window(model: Dispersion) -> float:
    """Half the width of the valley of the readout error, which the resonator's width sets."""
    return 0.3 * model.kappa


def _series(frequencies: FloatArray, centers: ComplexArray, model: Dispersion) -> list[Series]:
    drawn = np.linspace(frequencies[0], frequencies[-1], 1000)
    fitted = model.centers(drawn)
    return [
        Series(
            frequencies / 1e9,
            np.abs(centers[:, level] - centers[:, 0]),
            curve=(drawn / 1e9, np.abs(fitted[:, level] - fitted[:, 0])),
            label=f"level {level}",
            level=level,
        )
        for level in range(1, centers.shape[1])
    ]
