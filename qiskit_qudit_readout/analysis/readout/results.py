"""The named results of a readout analysis, what it stores, and its figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from uncertainties import ufloat

from ...calibrations.clouds import readout_rows
from ...inference.assignment import level_errors
from ...visualization.readout import ErrorCurves, readout_figure
from .data import ReadoutData
from .scan import Scan

NAMES = (
    *("readout_frequency", "assignment_error", "assignment_matrix"),
    *("overlap_error", "overlap_matrix", "centers", "sigma", "weights"),
    *("covariance", "cloud_shape", "phase", "thermal_population", "heat_errors", "loss_errors"),
    *("frequencies", "counted_errors", "overlap_errors", "level_frequencies", "next_frequencies"),
)
UNITS = {"readout_duration": "samples", "durations": "samples"} | dict.fromkeys(
    ("readout_frequency", "frequencies", "level_frequencies", "next_frequencies"), "Hz"
)


def results(
    data: ReadoutData, scans: Sequence[Scan], best: Scan, default: float | None
) -> dict[str, Any]:
    """All the results. ``default`` is the frequency that the table had before."""
    others = _gain(best, default) | _other_settings(data, scans, best)
    return _chosen(best) | {"phase": data.phase} | others


def updates(data: ReadoutData, best: Scan) -> dict[Any, Any]:
    """The whole tone, as the data names it, together with its clouds; and the heat."""
    if data.states != tuple(range(len(data.states))):
        return {}
    rows: dict[Any, Any] = {name: _setting(name, best) for name in data.settings}
    rows |= readout_rows(best.best_clouds, best.best_counted, best.heat)
    return rows | {(None, "thermal_population"): _thermal_population(best)}


def _thermal_population(scan: Scan) -> Any:
    return _measured(scan.heat.measured[1], scan.heat.std[1])


def _measured(value: float, std: float) -> Any:
    """A value with its error bar, if it has one."""
    return ufloat(value, std) if std > 0 and np.isfinite(value) else float(value)


def _chosen(scan: Scan) -> dict[str, Any]:
    choice, clouds, frequencies = scan.choice, scan.best_clouds, scan.data.frequencies
    errors, shots = scan.counted_errors, scan.data.shots[choice.index]
    # Half a shot either way keeps an error bar on a count of zero.
    rates = (errors * shots + 0.5) / (shots + 1)
    std = np.sqrt(np.sum(rates * (1 - rates) / shots)) / len(shots)
    from_ground = scan.data.states[:2] == (0, 1)
    return {
        "readout_frequency": _measured(frequencies[choice.index], choice.std),
        "assignment_error": _measured(errors.mean(), std),
        "assignment_matrix": scan.best_counted,
        "overlap_error": float(scan.overlap_errors.mean()),
        "overlap_matrix": scan.overlap_matrix,
        "centers": clouds.centers,
        "sigma": clouds.sigma,
        "weights": clouds.weights,
        "covariance": np.array(clouds.covariances()),
        "cloud_shape": clouds.shape,
        "thermal_population": _thermal_population(scan) if from_ground else np.nan,
        "heat_errors": level_errors(scan.heat.preparation),
        "loss_errors": level_errors(clouds.weights @ scan.heat.inverse).clip(0),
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
    """The results of an amplitude or duration sweep, with one entry per scan."""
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


def figure(data: ReadoutData, scans: Sequence[Scan], best: Scan, default: float | None) -> Figure:
    """The error curves above the shots and the matrix of the chosen tone."""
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
    return readout_figure(data.states, best.best_iq, best.best_clouds, best.best_counted, curves)
