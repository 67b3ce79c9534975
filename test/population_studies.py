"""Repeated simulated measurements. ``python -m test.population_studies [NAME]`` prints them."""

import sys
from functools import partial

import numpy as np
from qiskit import QuantumCircuit

from qiskit_qudit_readout import (
    QuditCalibrations,
    QuditPopulations,
    ReadoutFrequencySweep,
    Resonator,
    SimulatedQudit,
    TransmonSimulator,
    assignment_matrix,
    estimate_populations,
    plan_readout,
    qudit_x,
)
from qiskit_qudit_readout.analysis.planning import plan_from_sweep
from qiskit_qudit_readout.experiments.adaptive import measure_adaptively
from qiskit_qudit_readout.inference.joint import joint_populations
from qiskit_qudit_readout.inference.populations import populations_from_shots
from qiskit_qudit_readout.io.sweep import Sweep

from .devices import DT, LAGOS

FREQUENCIES = np.linspace(7.248e9, 7.258e9, 601)
MIXED = (0.4, 0.3, 0.2, 0.1)
PURE = (0, 1, 0, 0)


def resonator(kappa_mhz):
    return Resonator(7.25e9, kappa_mhz * 1e6, 100e6)


def model_centers(kappa_mhz, levels=4, frequencies=FREQUENCIES):
    return resonator(kappa_mhz).amplitudes(LAGOS, levels, frequencies)


def draw_shots(rng, centers, sigma, populations, shots):
    levels = rng.choice(len(centers), shots, p=populations)
    return centers[levels] + sigma * (rng.normal(size=(shots, 2)) @ [1, 1j])


def holds(posterior, truth):
    low, high = posterior.interval(0.9).T
    return (low <= truth) & (truth <= high)


def coverage(method, state=None, trials=1000, seed=1):
    """Each level's coverage, with 1000 shots and an 8% error. Without a state, a new one a trial."""
    rng, centers = np.random.default_rng(seed), model_centers(5, frequencies=7.253e9)
    matrix, hits = assignment_matrix(centers, 0.13), []
    for _ in range(trials):
        truth = rng.dirichlet(np.ones(4)) if state is None else np.array(state, dtype=float)
        if method == "counts":
            posterior = estimate_populations(rng.multinomial(1000, matrix @ truth), matrix)
        else:
            iq = draw_shots(rng, centers, 0.13, truth, 1000)
            posterior = populations_from_shots(iq, centers, 0.13)
        hits.append(holds(posterior, truth))
    return np.mean(hits, axis=0)


def joint_coverage(qudits, trials, seed=1):
    """The coverage of the two populated levels of a GHZ state of ququarts, and of the others."""
    rng = np.random.default_rng(seed)
    matrix = assignment_matrix(model_centers(5, frequencies=7.253e9), 0.13)
    truth, hits = np.zeros(4**qudits), []
    truth[[0, (4**qudits - 1) // 3]] = 0.5
    read = truth.reshape((4,) * qudits)
    for _ in range(qudits):
        read = np.tensordot(read, matrix, (0, 1))
    for _ in range(trials):
        counts = {(0,) * qudits: rng.multinomial(2000, read.ravel()).astype(float)}
        hits.append(holds(joint_populations(counts, [matrix[None]] * qudits), truth))
    return np.mean(hits, axis=0)[truth > 0].mean(), np.mean(hits, axis=0)[truth == 0].mean()


def plan_scatter(levels, trials=400, seed=1):
    """The scatter of the estimates under the optimal plan, over the SD that it promised."""
    rng, centers = np.random.default_rng(seed), model_centers(1, levels)
    plan, modes = plan_readout(centers, 0.3, shots=4000), []
    for _ in range(trials):
        iq = [draw_shots(rng, centers[f], 0.3, plan.populations, plan.shots[f]) for f in plan.used]
        modes.append(populations_from_shots(iq, centers[plan.used], 0.3).mode)
    return np.std(modes, axis=0).mean() / plan.std.mean()


def lab(kappa_mhz=5, qudits=1, seed=1, **options):
    """A simulator, and a table with good gates and no readout clouds."""
    qudit = SimulatedQudit(LAGOS, resonator(kappa_mhz), **options)
    backend, table = TransmonSimulator([qudit] * qudits, dt=DT, seed=seed), QuditCalibrations(DT)
    for qubit in range(qudits):
        table.add_qudit(
            qubit,
            frequency=5.283628e9,
            anharmonicity=-339.234e6,
            amplitude=0.1872,
            duration=160,
            readout_frequency=7.253e9,
            readout_amplitude=0.3,
            readout_duration=1600,
        )
        for lower, amplitude in ((1, 0.1371), (2, 0.1172)):
            levels = LAGOS.energies(4)
            values = {"frequency": levels[lower + 1] - levels[lower], "amplitude": amplitude}
            values |= {"duration": 160, "sigma": 40, "beta": 0}
            table.update(qubit, f"x{lower}{lower + 1}", values)
    return backend, table


def preparing(populations):
    """A circuit that passes what each level does not keep on to the next."""
    circuit, left = QuantumCircuit(1), 1.0
    for level, kept in enumerate(populations[:-1]):
        if left - kept > 1e-12:
            circuit.append(qudit_x(level, level + 1, 2 * np.arccos((kept / left) ** 0.5)), [0])
        left -= kept
    return circuit


def swept(backend, table, frequencies, qubit=0):
    """The shots of a readout sweep, whose result goes to the table."""
    experiment = ReadoutFrequencySweep([qubit], table, 4, backend, frequencies=frequencies)
    data = experiment.run(analysis=None).block_for_results()
    sweep = Sweep.from_experiment_data(data)
    experiment.analysis.store(experiment.analysis.analyze(sweep), data.metadata, "sweep")
    return sweep


def end_to_end(t1, variants, trials=1000, shots=2000, state=MIXED, kappa_mhz=5, noise=0.13):
    """Coverage on the simulator, with a new 2000-shot calibration for every trial."""
    backend, table = lab(kappa_mhz, t1=t1, noise=noise)
    circuit, hits, truth = preparing(state), {name: [] for name in variants}, None
    for _ in range(trials):
        swept(backend, table, [7.253e9])
        experiment = QuditPopulations([0], table, circuit, backend)
        if truth is None:
            truth = backend.final_populations(experiment.circuits())[0, 0, :4]
        sweep = experiment.acquire(shots=shots)
        for name, options in variants.items():
            analysis = experiment.analysis.copy()
            analysis.set_options(**options)
            hits[name].append(holds(analysis.analyze(sweep).results["posterior"], truth))
    return {name: np.mean(own, axis=0) for name, own in hits.items()}


def planned_end_to_end(t1, trials=250):
    """The same under the optimal plan, made anew from a sweep of 9 frequencies."""
    backend, table = lab(1, t1=t1, noise=0.3)
    circuit, hits = preparing(MIXED), []
    truth = None
    for _ in range(trials):
        plan = plan_from_sweep(swept(backend, table, np.linspace(7.251e9, 7.2554e9, 9)), 2000)
        experiment = QuditPopulations([0], table, circuit, backend, plan=plan)
        if truth is None:
            truth = backend.final_populations(experiment.circuits())[0, 0, :4]
        hits.append(holds(experiment.posterior(), truth))
    return np.mean(hits, axis=0)


def adaptive_gain(state, kappa_mhz=0.5, noise=0.3, trials=150):
    """The summed posterior variance and squared error, each as adaptive over fixed."""
    backend, table = lab(kappa_mhz, noise=noise)
    frequencies = np.linspace(7.2505e9, 7.2558e9, 54)
    centers = 0.3 * model_centers(kappa_mhz, frequencies=frequencies)
    plan = plan_readout(centers, 0.3 * noise, 1000, frequencies=frequencies)
    fixed = QuditPopulations([0], table, preparing(state), backend, plan=plan)
    truth = backend.final_populations(fixed.circuits())[0, 0, :4]
    adaptive = partial(measure_adaptively, [0], table, preparing(state), backend, plan=plan)
    sums = [
        np.mean([(np.sum(p.std**2), np.sum((p.mode - truth) ** 2)) for p in posteriors], axis=0)
        for posteriors in ([measure() for _ in range(trials)] for measure in (adaptive, fixed.posterior))
    ]
    return sums[0] / sums[1]


VARIANTS = {
    "counts": {},
    "shots": {"method": "shots"},
    "calibration taken as exact": {"calibration_error": False},
    "decay not corrected": {"correct_decay": False},
}
STUDIES = {
    "counts": lambda: [coverage("counts", state) for state in (None, MIXED, PURE)],
    "shots": lambda: [coverage("shots", state) for state in (None, MIXED, PURE)],
    "simulator": partial(end_to_end, None, VARIANTS),
    "decay": partial(end_to_end, 20e-6, VARIANTS),
    "long": partial(end_to_end, None, VARIANTS, trials=250, shots=50_000),
    "planned": lambda: [planned_end_to_end(t1) for t1 in (None, 20e-6)],
    "scatter": lambda: [plan_scatter(levels) for levels in (3, 4, 5, 6)],
    "adaptive": lambda: [adaptive_gain(state) for state in ([0.25] * 4, (0.97, 0.01, 0.01, 0.01))],
    "joint": lambda: [joint_coverage(2, 300), joint_coverage(3, 50)],
}

if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        print(name, STUDIES[name](), flush=True)
