"""Measure in rounds, each planned from the posterior so far (the paper's conclusion)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import Backend

from ..analysis.calibrated_readout import CalibratedReadout
from ..analysis.populations import PopulationAnalysis
from ..calibrations.table import QuditCalibrations
from ..exceptions import QuditError
from ..inference.planning import ReadoutPlan
from ..inference.planning.design import whole_shots
from ..inference.posterior import Posterior
from ..io.sweep import Sweep
from .populations import QuditPopulations, posterior_from


def measure_adaptively(
    physical_qubits: Sequence[int],
    calibrations: QuditCalibrations,
    circuit: QuantumCircuit,
    backend: Backend,
    *,
    plan: ReadoutPlan,
    rounds: int = 4,
    group: str = "default",
) -> Posterior:
    """Spend a plan's shots in ``rounds`` jobs, and return the posterior of them all.

    The first round follows ``plan``. Each later one is the optimal plan for the mean of the
    posterior so far. The likelihood does not depend on how the frequencies were chosen, so the
    error bars stay valid.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table, which holds the gates and the readout's tone.
        circuit: What prepares the state, as for :class:`.QuditPopulations`.
        backend: The backend.
        plan: The plan of the first round, with the shots of all rounds.
        rounds: How many jobs to run.
        group: The group of the table to read.

    Returns:
        The posterior, with one population per level.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> resonator = qr.Resonator(7e9, 5e6, 100e6)
        >>> backend = qr.TransmonSimulator([qr.SimulatedQudit(transmon, resonator)], 5e-10, seed=1)
        >>> cals = qr.QuditCalibrations.from_backend(backend)
        >>> tones = cals.tone(0).frequency + np.array([-1e6, 0, 1e6])
        >>> sweep = qr.ReadoutFrequencySweep([0], cals, 2, backend, frequencies=tones)
        >>> plan = qr.plan_from_sweep(sweep.run(analysis=None).block_for_results(), 2000)
        >>> measure_adaptively([0], cals, QuantumCircuit(1), backend, plan=plan).mode.round(1)
        array([1., 0.])
    """
    if not isinstance(plan, ReadoutPlan):
        raise QuditError("Adaptive readout takes one qudit and its plan, from plan_from_sweep.")
    if not isinstance(rounds, int) or not 1 <= rounds <= plan.shots.sum():
        raise QuditError(f"rounds must be from 1 to the plan's {plan.shots.sum()} shots.")
    analysis = PopulationAnalysis()
    analysis.set_options(method="shots")
    taken: Sweep | None = None
    spent = np.zeros_like(plan.shots)
    for shots in whole_shots(np.ones(rounds), int(plan.shots.sum())):
        if taken is not None:
            expected = analysis.analyze(taken).results["posterior"].mean
            plan = plan.replan(strategy="optimal", populations=expected)
        part = replace(plan, shots=whole_shots(plan.shots.astype(float), shots))
        new = QuditPopulations(
            physical_qubits, calibrations, circuit, backend, plan=part, group=group
        ).acquire()
        spent += part.shots
        readout = CalibratedReadout.from_plan(replace(plan, shots=spent))
        taken = replace(
            new if taken is None else taken.join(new),
            metadata={"readouts": [readout.to_metadata()]},
        )
    assert taken is not None
    return posterior_from(taken, analysis)
