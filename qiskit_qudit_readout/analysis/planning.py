"""Plan a readout from a measured sweep."""

from numpy.typing import ArrayLike
from qiskit_experiments.framework import ExperimentData

from ..exceptions import QuditError
from ..inference.clouds import fit_clouds
from ..inference.planning import ReadoutPlan, Strategy, plan_readout
from ..io.sweep import Sweep
from .readout_data import ReadoutData


def plan_from_sweep(
    data: ExperimentData | Sweep,
    shots: int = 1000,
    strategy: Strategy = "optimal",
    *,
    populations: ArrayLike | None = None,
) -> ReadoutPlan:
    """Fit the clouds of a readout frequency sweep, and spread ``shots`` over its frequencies.

    Args:
        data: The single shots of a ``ReadoutFrequencySweep``, or of a file from ``load_data``.
        shots: The shots in all.
        strategy: As for :func:`.plan_readout`.
        populations: The expected state; by default an even one.
    """
    sweep = data if isinstance(data, Sweep) else Sweep.from_experiment_data(data)
    gathered = ReadoutData.from_sweep(sweep, sweep.values("state"))
    if gathered.averaged or gathered.states != tuple(range(len(gathered.states))):
        raise QuditError(
            'A plan needs single shots (meas_return="single") of every level from 0 up.'
        )
    if "frequency" not in gathered.settings or set(gathered.swept) - {"frequency"}:
        raise QuditError(
            "A plan needs a sweep of the readout frequency, at one amplitude and duration. "
            "Run ReadoutFrequencySweep."
        )
    clouds = fit_clouds(gathered.iq)
    return plan_readout(
        clouds.centers,
        clouds.sigma,
        shots,
        strategy,
        populations=populations,
        frequencies=gathered.frequencies,
        weights=clouds.weights,
        calibration_shots=clouds.shots,
    )
