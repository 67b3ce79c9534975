"""A resonator's linewidth and dispersive shifts, from a sweep of the readout frequency."""

from functools import partial
from typing import Any

import numpy as np
from uncertainties import ufloat

from .._arrays import FloatArray
from ..exceptions import QuditError
from ..inference.assignment import assignment_matrix, level_errors
from ..inference.clouds import fit_clouds
from ..inference.resonator_fit import FEWEST_FREQUENCIES, ResonatorFit, fit_resonator
from ..io.sweep import Sweep
from ..visualization.resonator import resonator_figure
from .base import Findings, QuditAnalysis
from .readout.data import ReadoutData

_LEAST_SIGNIFICANCE = 100.0  # chi squared; noise alone gains about 30 from the free parameters
_LARGEST_MISFIT = 0.1  # of the circle's diameter
_GRID = 601


class ResonatorAnalysis(QuditAnalysis):
    """Fit the resonator's response for every prepared state, from averages or single shots.

    The results are ``kappa``; ``resonance_0``, ``resonance_1`` and so on; ``shift_1`` and so on,
    from the lowest state's resonance; ``cable_delay``, ``gain`` and ``background``; and the
    model's best ``readout_frequency``. Single shots also give the model's ``overlap_errors`` on
    the fine grid ``frequencies``. Nothing is written to the table.
    """

    def analyze(self, sweep: Sweep) -> Findings:
        """Fit the data, and change nothing."""
        frequency = sweep.values("frequency")
        prepared = sweep.coordinates.get("state", np.zeros(len(frequency)))
        named = Sweep(sweep.iq, {**sweep.coordinates, "frequency": frequency}, sweep.metadata)
        data = ReadoutData.from_sweep(named, prepared)
        if others := [name for name in data.swept if name != "frequency"]:
            raise QuditError(
                f"A resonator fit takes a sweep of frequency alone. Choose one {others[0]}."
            )
        return resonator_findings(data)


def resonator_findings(data: ReadoutData) -> Findings:
    """The findings of :class:`ResonatorAnalysis`, for data that sweeps frequency alone."""
    frequencies, centers, sigma = data.frequencies, data.means(), None
    if not data.averaged and len(data.states) > 1:
        clouds = fit_clouds(data.iq)
        centers, sigma = clouds.centers, float(np.median(clouds.sigma))
    in_hertz = ["kappa", *(f"resonance_{state}" for state in data.states)]
    in_hertz += [*(f"shift_{state}" for state in data.states[1:]), "readout_frequency"]
    others = ["cable_delay", "gain", "background", "frequencies", "overlap_errors"]
    results: dict[str, Any] = dict.fromkeys(in_hertz + others, np.nan)
    fit = None
    if len(frequencies) < FEWEST_FREQUENCIES:
        problem: str | None = f"A resonator fit needs {FEWEST_FREQUENCIES} frequencies or more."
    else:
        fit = fit_resonator(frequencies, centers)
        problem = _problem(fit, frequencies)
        results |= _parameters(fit, data.states) | _prediction(fit, frequencies, sigma)
    return Findings(
        results,
        dict.fromkeys([*in_hertz, "frequencies"], "Hz") | {"cable_delay": "s"},
        problem=problem,
        notes=data.notes,
        figure=partial(resonator_figure, data.states, frequencies, centers, fit),
    )


def _parameters(fit: ResonatorFit, states: tuple[int, ...]) -> dict[str, Any]:
    def measured(value: float, variance: float) -> Any:
        return ufloat(value, np.sqrt(max(variance, 1e-60)))

    cov = fit.covariance
    results = {"kappa": measured(fit.kappa, cov[-2, -2])}
    for j, state in enumerate(states):
        results[f"resonance_{state}"] = measured(fit.resonances[j], cov[j, j])
        if j:
            shift = fit.resonances[j] - fit.resonances[0]
            results[f"shift_{state}"] = measured(shift, cov[j, j] + cov[0, 0] - 2 * cov[0, j])
    # Only the sum is well known, as without a delay the offset is one with the background.
    background = fit.background + fit.offset
    delay = measured(fit.delay, cov[-1, -1])
    return results | {"cable_delay": delay, "gain": fit.gain, "background": background}


def _prediction(fit: ResonatorFit, measured: FloatArray, sigma: float | None) -> dict[str, Any]:
    """The model's best frequency: of least overlap or, with no width, of the widest least gap."""
    if len(fit.resonances) < 2:
        return {}
    grid = np.linspace(measured[0], measured[-1], _GRID)
    centers = fit.centers(grid)
    i, k = np.triu_indices(centers.shape[1], 1)
    closeness = -np.abs(centers[:, i] - centers[:, k]).min(axis=1)
    if sigma is None:
        return {"readout_frequency": float(grid[closeness.argmin()])}
    errors = level_errors(assignment_matrix(centers, sigma))
    best = np.lexsort([closeness, errors.mean(axis=1)])[0]
    return {"readout_frequency": float(grid[best]), "frequencies": grid, "overlap_errors": errors}


def _problem(fit: ResonatorFit, frequencies: FloatArray) -> str | None:
    if fit.significance < _LEAST_SIGNIFICANCE:
        return "No resonance stands out of the noise. Sweep wider, or take more shots."
    if fit.resonances.min() < frequencies[0] or fit.resonances.max() > frequencies[-1]:
        return "A fitted resonance lies outside the sweep. Sweep wider."
    within = np.abs(frequencies[:, None] - fit.resonances) < fit.kappa
    if within.sum(axis=0).min() < 3:
        return "The line is too narrow for the steps of the sweep. Take finer steps."
    if fit.covariance[-2, -2] > (0.2 * fit.kappa) ** 2:
        return "The linewidth is not known to 20%. Sweep wider, or take more shots."
    if fit.misfit > _LARGEST_MISFIT * abs(fit.gain):
        return (
            f"The model misses the data by {fit.misfit / abs(fit.gain):.0%} of the resonance. "
            "Weaken the tone, and demodulate at the frequency of the tone."
        )
    return None
