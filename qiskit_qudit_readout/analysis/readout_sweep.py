"""Choose the readout tone that best tells the levels apart."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from qiskit_experiments.framework import Options
from uncertainties import ufloat

from ..exceptions import QuditError
from ..inference.assignment import level_errors
from ..io.sweep import Sweep
from ..visualization.readout import ErrorCurves, readout_figure
from .base import Findings, QuditAnalysis
from .readout_data import ReadoutData
from .readout_scan import Scan, best_scan
from .resonator import resonator_findings

_RESULTS = (
    *("readout_frequency", "assignment_error", "assignment_matrix"),
    *("overlap_error", "overlap_matrix", "centers", "sigma", "weights"),
    *("frequencies", "counted_errors", "overlap_errors", "level_frequencies", "next_frequencies"),
)
_UNITS = {"readout_duration": "samples", "durations": "samples"} | dict.fromkeys(
    ("readout_frequency", "frequencies", "level_frequencies", "next_frequencies"), "Hz"
)


class ReadoutSweepAnalysis(QuditAnalysis):
    """Fit the clouds of every prepared state, and choose the tone with the least error.

    The data needs the ``state`` of each point, and may sweep the tone's ``frequency``,
    ``amplitude`` and ``duration`` in any combination, or none of them. The frequency is chosen
    by the overlap of the clouds, and the amplitude and duration by the counted error. The main
    results are ``readout_frequency``, ``assignment_matrix`` and ``assignment_error``, counted on
    all shots of the chosen tone.
    """

    @classmethod
    def _default_options(cls) -> Options:
        """Default analysis options.

        Analysis Options:
            next_points (int): How many frequencies the result ``next_frequencies`` proposes.
        """
        options = super()._default_options()
        options.update_options(next_points=40)
        options.set_validator("next_points", (1, 10_000))
        return options

    def analyze(self, sweep: Sweep) -> Findings:
        """Fit the data, and change nothing."""
        data = _gathered(sweep)
        if data.averaged:
            return _averaged(data)
        scans = [Scan.fit(part, self.options.next_points) for part in data.frequency_sweeps()]
        best = best_scan(scans)
        default = sweep.metadata.get("default_frequency")
        return Findings(
            _results(best) | _gain(best, default) | _other_settings(data, scans, best),
            _UNITS,
            _updates(data, best, _chosen_settings(sweep, data)),
            _problem(best),
            (*data.notes, *_notes(data, best), *_extra_cloud_notes(scans, best)),
            partial(_figure, data, scans, best, default),
        )


def _gathered(sweep: Sweep) -> ReadoutData:
    prepared = sweep.values("state")
    data = ReadoutData.from_sweep(sweep, prepared)
    if len(data.states) < 2:
        raise QuditError("A readout analysis needs two or more prepared states; the data has one.")
    xval = sweep.coordinates.get("xval", prepared)
    if not data.swept and np.ptp(xval[prepared == prepared[0]]) > 0:
        raise QuditError(
            "The data sweeps a value without a name. Call it frequency, amplitude or duration."
        )
    return data


def _measured(value: float, std: float) -> Any:
    """A value with its error bar, if it has one."""
    return ufloat(value, std) if std > 0 and np.isfinite(value) else float(value)


def _results(scan: Scan) -> dict[str, Any]:
    choice, clouds, frequencies = scan.choice, scan.best_clouds, scan.data.frequencies
    errors, shots = scan.counted_errors, scan.data.shots[choice.index]
    # Half a shot either way keeps an error bar on a count of zero.
    rates = (errors * shots + 0.5) / (shots + 1)
    std = np.sqrt(np.sum(rates * (1 - rates) / shots)) / len(shots)
    return {
        "readout_frequency": _measured(frequencies[choice.index], choice.std),
        "assignment_error": _measured(errors.mean(), std),
        "assignment_matrix": scan.counted[choice.index],
        "overlap_error": float(scan.overlap_errors.mean()),
        "overlap_matrix": clouds.overlap_matrix(),
        "centers": clouds.centers,
        "sigma": clouds.sigma,
        "weights": clouds.weights,
        "frequencies": frequencies,
        "counted_errors": level_errors(scan.counted),
        "overlap_errors": choice.errors,
        "level_frequencies": frequencies[choice.errors.argmin(axis=0)],
        "next_frequencies": choice.next_frequencies,
    }


def _gain(scan: Scan, default: float | None) -> dict[str, Any]:
    """The overlap error at the default frequency, and how many times the chosen one's that is."""
    if default is None:
        return {}
    frequencies = scan.data.frequencies
    curve = np.log(scan.choice.errors.mean(axis=1).clip(1e-300))
    inside = frequencies[0] <= default <= frequencies[-1]
    there = np.interp(default, frequencies, curve) if inside else np.nan
    return {
        "default_overlap_error": float(np.exp(there)),
        "gain_over_default": float(np.exp(there - curve[scan.choice.index])),
    }


def _other_settings(data: ReadoutData, scans: Sequence[Scan], best: Scan) -> dict[str, Any]:
    """The results of an amplitude or duration sweep, with one entry a scan."""
    results: dict[str, Any] = {}
    for name in (name for name in data.swept if name != "frequency"):
        results[f"readout_{name}"] = _setting(name, best)
        results[f"{name}s"] = np.array([scan.tone[name] for scan in scans])
    if results:
        results["tone_errors"] = np.array([scan.counted_errors for scan in scans])
        shares = [scan.extra_cloud.share if scan.extra_cloud else 0.0 for scan in scans]
        results["extra_cloud_shares"] = np.array(shares)
    return results


def _setting(name: str, scan: Scan) -> float:
    value = scan.tone[name]
    return int(value) if name == "duration" and value.is_integer() else value


def _chosen_settings(sweep: Sweep, data: ReadoutData) -> list[str]:
    """The settings that were swept, if only over one value, and so go with the stored clouds."""
    xval = sweep.coordinates.get("xval")
    return [
        name
        for name in data.settings
        if xval is None or name in data.swept or np.array_equal(xval, sweep.coordinates[name])
    ]


def _updates(data: ReadoutData, best: Scan, settings: Sequence[str]) -> dict[str, Any]:
    if data.states != tuple(range(len(data.states))):
        return {}
    clouds = best.best_clouds
    return {name: _setting(name, best) for name in settings} | {
        "centers": clouds.centers,
        "sigma": clouds.sigma,
        "assignment_matrix": best.counted[best.choice.index],
        "weights": clouds.weights,
        "shots": best.data.shots[best.choice.index].astype(int),
    }


def _problem(scan: Scan) -> str | None:
    alike, levels = scan.alike(), len(scan.data.states)
    if len(alike) == levels * (levels - 1) // 2:
        return (
            "The prepared states cannot be told apart. See whether the tone is near the resonator "
            "and strong enough, whether the gates work, and whether there are enough shots."
        )
    if scan.choice.falling:
        side, end = ("upper", -1) if scan.choice.falling > 0 else ("lower", 0)
        return (
            f"The error is still falling at the {side} end of the sweep, "
            f"{scan.data.frequencies[end] / 1e9:.6f} GHz. Sweep beyond it."
        )
    if alike:
        return (
            f"States {_pairs(alike)} cannot be told apart. Calibrate the gates that prepare them, "
            "or try other frequencies."
        )
    return None


def _pairs(pairs: Sequence[tuple[int, int]]) -> str:
    return "; ".join(f"{low} and {high}" for low, high in pairs)


def _notes(data: ReadoutData, best: Scan) -> Iterator[str]:
    if data.states != tuple(range(len(data.states))):
        yield f"The results are for states {list(data.states)}; with a gap, none can be stored."
    if best.alike():
        return
    if merged := best.alike(at_best=True):
        yield f"States {_pairs(merged)} merge at the best frequency; read at several frequencies."
    for state, share in zip(data.states, np.diag(best.clouds.weights), strict=True):
        if share < 0.8:
            yield f"{1 - share:.0%} of prepared {state} is in other clouds: decay or poor gates."
    for name in (name for name in data.swept if name != "frequency"):
        if best.tone[name] in (data.settings[name].min(), data.settings[name].max()):
            yield f"The best {name} is at an end of the sweep; a better one may lie beyond."


def _extra_cloud_notes(scans: Sequence[Scan], best: Scan) -> Iterator[str]:
    scan = best if best.extra_cloud else next((s for s in scans if s.extra_cloud), best)
    if extra := scan.extra_cloud:
        tone = " and ".join(f"{n} {v:.4g}" for n, v in scan.tone.items() if n != "frequency")
        advice = "A weaker tone may avoid it" if scan is best else "The choice keeps below that"
        yield (
            f"An extra cloud appears{f' at {tone}' if tone else ''}, with {extra.share:.0%} of "
            f"prepared {scan.data.states[extra.state]}: the qudit is leaving its levels. {advice}."
        )


def _averaged(data: ReadoutData) -> Findings:
    """What the resonator's response alone can say."""
    results = dict.fromkeys(_RESULTS, np.nan)
    note = "The data is averaged, so it has no clouds and gives no assignment error."
    if data.swept != ["frequency"]:
        problem = f'{note} Take single shots, with meas_return="single".'
        figure = partial(readout_figure, data.states, list(data.means().T))
        return Findings(results, _UNITS, problem=problem, notes=data.notes, figure=figure)
    fit = resonator_findings(data)
    return Findings(
        results | dict(fit.results),
        _UNITS | dict(fit.units),
        problem=fit.problem,
        notes=(f"{note} The results come from a resonator fit, and none is stored.", *fit.notes),
        figure=fit.figure,
    )


def _figure(data: ReadoutData, scans: Sequence[Scan], best: Scan, default: float | None) -> Figure:
    index, curves = best.choice.index, []
    if len(best.counted) > 1:
        x, counted = best.data.frequencies, level_errors(best.counted)
        curves.append(ErrorCurves("frequency", x, counted, best.choice.errors, x[index], default))
    names = [name for name in data.swept if name != "frequency"]
    for name in names:
        cut = [s for s in scans if all(s.tone[n] == best.tone[n] for n in names if n != name)]
        curves.append(
            ErrorCurves(
                name,
                np.array([scan.tone[name] for scan in cut]),
                np.array([scan.counted_errors for scan in cut]),
                np.array([scan.overlap_errors for scan in cut]),
                best.tone[name],
                spoiled=[scan.tone[name] for scan in cut if scan.extra_cloud],
            )
        )
    return readout_figure(
        data.states, best.data.iq[index], best.best_clouds, best.counted[index], curves
    )
