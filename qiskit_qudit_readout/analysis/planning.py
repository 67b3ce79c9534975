"""Plan a readout from a measured sweep."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from qiskit_experiments.framework import ExperimentData

from .._arrays import IntArray
from ..exceptions import QuditError
from ..inference.clouds import fit_clouds
from ..inference.clouds.densities import heat_of
from ..inference.clouds.fit import Covariance
from ..inference.planning import ReadoutPlan, Strategy, plan_readout
from ..io.sweep import Sweep
from .readout.data import ReadoutData

# A calibration looks at its best frequencies again, with at least this many times the shots.
_CLOSER = 2


def plan_from_sweep(
    data: ExperimentData | Sweep,
    shots: int = 1000,
    strategy: Strategy = "optimal",
    *,
    populations: ArrayLike | None = None,
    covariance: Covariance = "auto",
) -> ReadoutPlan:
    """Fit the clouds of a readout frequency sweep, and spread ``shots`` over its frequencies.

    Args:
        data: The single shots of a ``ReadoutFrequencySweep``, or of a file from ``load_data``.
        shots: The shots in all.
        strategy: As for :func:`.plan_readout`.
        populations: The expected state; by default an even one.
        covariance: The shape of the noise, as for :func:`.fit_clouds`.

    Returns:
        A plan that :class:`.QuditPopulations` can run, with the tone amplitude and duration of
        the sweep.

    Examples:
        >>> noise = np.random.default_rng(0).normal(size=(4, 500, 2)) @ [1, 1j]
        >>> points = {"frequency": np.repeat([7.0e9, 7.1e9], 2), "state": np.tile([0.0, 1.0], 2)}
        >>> plan_from_sweep(Sweep(tuple(noise + [[0], [2], [0], [5]]), points), 1000).shots
        array([   0, 1000])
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
    clouds = fit_clouds(gathered.iq, covariance=covariance)
    heat = heat_of(clouds, gathered.shots, sweep.metadata.get("preparations"))

    def among(indices: IntArray) -> ReadoutPlan:
        own = clouds.at(indices)
        plan = plan_readout(
            own.centers,
            own.sigma,
            shots,
            strategy,
            populations=populations,
            frequencies=gathered.frequencies[indices],
            weights=own.weights,
            calibration_shots=gathered.shots[indices],
            covariance=own.covariance,
        )
        return replace(plan, heat=heat)

    fewest = gathered.shots.min(axis=1)
    plan, closer = among(np.arange(len(fewest))), np.flatnonzero(fewest >= _CLOSER * fewest.min())
    if strategy != "optimal" or not len(closer):
        return plan
    # A frequency that was measured with more shots can win by its better known clouds.
    rival, spread = among(closer), np.zeros_like(plan.shots)
    spread[closer] = rival.shots
    return replace(plan, shots=spread) if rival.std.mean() < plan.std.mean() else plan
