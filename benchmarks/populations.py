"""Check populations and plans by repeated simulated measurements, all of them seeded.

Run ``python -m benchmarks.populations [NAME ...]``. The slow tests run the smaller studies too.
"""

import sys
import time
from functools import partial

import numpy as np
from qiskit import QuantumCircuit

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.inference.populations.joint import joint_populations
from qiskit_qudit_readout.io.sweep import Sweep

LAGOS = qr.Transmon.from_spectrum(frequency=5.283628e9, anharmonicity=-339.234e6)
DT, TONE, AMPLITUDE = 2e-9 / 9, 7.253e9, 0.3
FREQUENCIES = np.linspace(7.248e9, 7.258e9, 601)
DEVICES = ((5, 0.13), (5, 0.3), (2, 0.13), (2, 0.5), (1, 0.3), (0.5, 0.3))  # kappa in MHz, noise
EVEN, MIXED = (0.25, 0.25, 0.25, 0.25), (0.4, 0.3, 0.2, 0.1)
NEARLY_PURE, PURE = (0.01, 0.97, 0.01, 0.01), (0, 1, 0, 0)
VARIANTS = {"counts": {}, "shots": {"method": "shots"}}


def model_centers(kappa_mhz, levels=4, frequencies=FREQUENCIES):
    """The clouds' centres for the paper's transmon, on a circle of diameter 1."""
    return qr.Resonator(7.25e9, kappa_mhz * 1e6, 100e6).amplitudes(LAGOS, levels, frequencies)


def draw_shots(rng, centers, sigma, populations, shots):
    """Shots from Gaussian clouds."""
    levels = rng.choice(len(centers), shots, p=populations)
    return centers[levels] + sigma * (rng.normal(size=(shots, 2)) @ [1, 1j])


def populations_from_shots(iq, centers, sigma):
    """The posterior from the shots of clouds that are known exactly."""
    return qr.Clouds.of(centers, sigma).populations(iq, correct_decay=False, check=False)


def holds(posterior, truth):
    """Whether each level's 90% interval holds the truth."""
    low, high = posterior.interval(0.9).T
    return (low <= np.round(truth, 9)) & (np.round(truth, 9) <= high)  # 1e-20 counts as 0


def coverage(method, state=None, trials=1000):
    """Each level's coverage with 1000 shots of known clouds, for one state or for random ones."""
    rng, centers = np.random.default_rng(1), model_centers(5, frequencies=TONE)
    matrix, hits = qr.assignment_matrix(centers, 0.13), []
    for _ in range(trials):
        truth = rng.dirichlet(np.ones(4)) if state is None else np.array(state, dtype=float)
        if method == "counts":
            posterior = qr.estimate_populations(rng.multinomial(1000, matrix @ truth), matrix)
        else:
            iq = draw_shots(rng, centers, 0.13, truth, 1000)
            posterior = populations_from_shots(iq, centers, 0.13)
        hits.append(holds(posterior, truth))
    return np.mean(hits, axis=0)


def joint_coverage(truth, trials, calibration=2000):
    """The coverage of the populated joint levels of some ququarts, with counted matrices."""
    rng, hits = np.random.default_rng(1), []
    matrix = qr.assignment_matrix(model_centers(5, frequencies=TONE), 0.13)
    read, qudits = truth, truth.ndim
    for _ in range(qudits):
        read = np.tensordot(read, matrix, (0, 1))
    for _ in range(trials):
        counts = {(0,) * qudits: rng.multinomial(2000, read.ravel()).astype(float)}
        counted = rng.multinomial(calibration, matrix.T, (qudits, 1, 4)).swapaxes(2, 3)
        sizes = [np.full(4, calibration)] * qudits
        posterior = joint_populations(counts, counted / calibration, calibration_shots=sizes)
        hits.append(holds(posterior, truth.ravel()))
    return np.mean(hits, axis=0)[truth.ravel() > 0].mean()


def correlated(qudits, levels):
    """The populations of ququarts that are all in the same one of the lowest ``levels``."""
    truth = np.zeros((4,) * qudits)
    truth[(np.arange(levels),) * qudits] = 1 / levels
    return truth


def fisher_information(centers, sigma, populations):
    """That of one shot at each frequency, summed on a grid with none of the package's code.

    The parameters are all the populations but the last.
    """
    step = sigma / 2
    x, y = (
        np.arange(a.min() - 6 * sigma, a.max() + 6 * sigma, step)
        for a in (centers.real, centers.imag)
    )
    grid, matrices = (x[:, None] + 1j * y).ravel(), []
    for own in centers:
        densities = np.exp(-(np.abs(grid - own[:, None]) ** 2) / (2 * sigma**2))
        slopes = densities[:-1] - densities[-1]
        matrices.append(slopes / (populations @ densities + 1e-300) @ slopes.T)
    return np.array(matrices) * step**2 / (2 * np.pi * sigma**2)


def cramer_rao(information, shots):
    """The mean SD that these shots allow, and how fast each frequency's shots lower it."""
    free = information.shape[-1]
    responses = np.linalg.solve(
        information.T @ shots, np.hstack([np.eye(free), np.ones((free, 1))])
    )
    std = np.sqrt(np.append(np.diag(responses), responses[:, -1].sum()))
    return std.mean(), np.tensordot(information, responses / std @ responses.T) / (2 * len(std))


def limit(information, shots):
    """A mean SD that no plan gets below, and that the best comes within 0.1% of."""
    spread = np.full(len(information), shots / len(information))
    while True:
        std, gains = cramer_rao(information, spread)
        gap = shots * gains.max() - spread @ gains  # by convexity, the most that is left to gain
        if gap < 1e-3 * std:
            return std - gap
        spread *= np.sqrt(gains)
        spread *= shots / spread.sum()


def over_limit(kappa_mhz, noise, levels, shots=10**6):
    """The optimal plan's Cramer-Rao bound and its own ``std``, each over the limit.

    The bound ignores the walls of the simplex, so the shots must be enough to keep clear of them.
    """
    centers = model_centers(kappa_mhz, levels, FREQUENCIES[::3])
    plan = qr.plan_readout(centers, noise, shots)
    information = fisher_information(centers, noise, np.full(levels, 1 / levels))
    found = [cramer_rao(information, plan.shots)[0], plan.std.mean()]
    return np.array(found) / limit(information, shots)


def plan_scatter(levels, trials=1000, kappa_mhz=1, noise=0.3, shots=4000):
    """The RMS error of the modes under the optimal plan, over the limit."""
    rng, centers = np.random.default_rng(1), model_centers(kappa_mhz, levels, FREQUENCIES[::3])
    plan, even, errors = qr.plan_readout(centers, noise, shots), np.full(levels, 1 / levels), []
    for _ in range(trials):
        iq = [draw_shots(rng, centers[f], noise, even, plan.shots[f]) for f in plan.used]
        errors.append(populations_from_shots(iq, centers[plan.used], noise).mode - even)
    scatter = np.sqrt(np.mean(np.square(errors), axis=0)).mean()
    return scatter / limit(fisher_information(centers, noise, even), shots)


def strategies(kappa_mhz, noise):
    """The mean SD of single, multi and optimal; the limit; and the shots saved at an SD of 0.01."""
    centers = model_centers(kappa_mhz)
    plans = [qr.plan_readout(centers, noise, 1000, s) for s in ("single", "multi", "optimal")]
    single, multi, optimal = (plan.shots_for(0.01) for plan in plans)
    least = limit(fisher_information(centers, noise, np.array(EVEN)), 1000)
    return [*(plan.std.mean() for plan in plans), least, 1 - optimal / min(single, multi)]


def lab(kappa_mhz=5, qudits=1, **options):
    """A simulator, and a table with good gates and no readout clouds."""
    qudit = qr.SimulatedQudit(LAGOS, qr.Resonator(7.25e9, kappa_mhz * 1e6, 100e6), **options)
    backend, table = qr.TransmonSimulator([qudit] * qudits, dt=DT, seed=1), qr.QuditCalibrations(DT)
    for qubit in range(qudits):
        table.add_qudit(
            qubit,
            frequency=5.283628e9,
            anharmonicity=-339.234e6,
            amplitude=0.1872,
            duration=160,
            readout_frequency=TONE,
            readout_amplitude=AMPLITUDE,
            readout_duration=1600,
        )
        for lower, amplitude in ((1, 0.1371), (2, 0.1172)):
            values = {"frequency": np.diff(LAGOS.energies(4))[lower], "amplitude": amplitude}
            values |= {"duration": 160, "sigma": 40, "beta": 0}
            table.update(qubit, f"x{lower}{lower + 1}", values)
    return backend, table


def preparing(populations):
    """A circuit that passes what each level does not keep on to the next."""
    circuit, left = QuantumCircuit(1), 1.0
    for level, kept in enumerate(populations[:-1]):
        if left - kept > 1e-12:
            circuit.append(qr.qudit_x(level, level + 1, 2 * np.arccos((kept / left) ** 0.5)), [0])
        left -= kept
    return circuit


def swept(backend, table, frequencies=(TONE,), qubit=0):
    """Run a readout sweep, store its result in the table, and return its shots."""
    experiment = qr.ReadoutFrequencySweep([qubit], table, 4, backend, frequencies=frequencies)
    data = experiment.run(analysis=None).block_for_results()
    sweep = Sweep.from_experiment_data(data)
    experiment.analysis.store(experiment.analysis.analyze(sweep), data.metadata, "sweep")
    return sweep


def truth_of(experiment):
    """The simulator's populations just before readout."""
    return experiment.backend.final_populations(experiment.circuits()[:1])[0, 0, :4]


def end_to_end(variants=VARIANTS, state=MIXED, shots=2000, trials=500, t1=None):
    """Each level's coverage on the simulator, with a new calibration for every trial."""
    backend, table = lab(t1=t1)
    experiment = qr.QuditPopulations([0], table, preparing(state), backend)
    hits = {name: [] for name in variants}
    for _ in range(trials):
        swept(backend, table)
        sweep, truth = experiment.acquire(shots=shots), truth_of(experiment)
        for name, options in variants.items():
            analysis = qr.PopulationAnalysis()
            analysis.set_options(**options)
            hits[name].append(holds(analysis.analyze(sweep).results["posterior"], truth))
    return {name: np.mean(own, axis=0) for name, own in hits.items()}


def planned_end_to_end(t1=None, trials=200):
    """The same under the optimal plan, made anew each time from a sweep of 9 frequencies."""
    backend, table = lab(1, t1=t1, noise=0.3)
    sweep = qr.ReadoutFrequencySweep(
        [0], table, 4, backend, frequencies=np.linspace(7.251e9, 7.2554e9, 9)
    )
    hits = []
    for _ in range(trials):
        plan = qr.plan_from_sweep(sweep.run(analysis=None).block_for_results(), 2000)
        experiment = qr.QuditPopulations([0], table, preparing(MIXED), backend, plan=plan)
        hits.append(holds(experiment.posterior(), truth_of(experiment)))
    return np.mean(hits, axis=0)


def model_plan(kappa_mhz, noise, shots=1000, strategy="optimal"):
    """A plan from the exact clouds of :func:`lab`."""
    frequencies = np.linspace(7.2505e9, 7.2558e9, 54)
    centers = AMPLITUDE * model_centers(kappa_mhz, frequencies=frequencies)
    return qr.plan_readout(centers, AMPLITUDE * noise, shots, strategy, frequencies=frequencies)


def adaptive_gain(state, trials=400, kappa_mhz=0.5, noise=0.3):
    """Adaptive over fixed, for the summed variance and the squared error; then its coverage."""
    backend, table = lab(kappa_mhz, noise=noise)
    arguments, plan = ([0], table, preparing(state), backend), model_plan(kappa_mhz, noise)
    fixed = qr.QuditPopulations(*arguments, plan=plan)
    truth, means = truth_of(fixed), []
    for measure in (partial(qr.measure_adaptively, *arguments, plan=plan), fixed.posterior):
        posteriors = (measure() for _ in range(trials))
        rows = [(p.std**2, (p.mode - truth) ** 2, holds(p, truth)) for p in posteriors]
        means.append(np.mean(rows, axis=(0, 2)))
    return np.append(means[0][:2] / means[1][:2], means[0][2])


def milliseconds():
    """The median CPU time of a ququart's posterior with its SD, and of an optimal plan."""
    rng, centers = np.random.default_rng(1), model_centers(5, frequencies=TONE)
    matrix, sweep = qr.assignment_matrix(centers, 0.13), model_centers(1)
    counts, iq = rng.multinomial(1000, matrix @ MIXED), draw_shots(rng, centers, 0.13, MIXED, 10**5)
    calls = {
        "counts": partial(qr.estimate_populations, counts, matrix),
        "with calibration": partial(
            qr.estimate_populations, counts, matrix, calibration_shots=2000
        ),
        "1000 shots": partial(populations_from_shots, iq[:1000], centers, 0.13),
        "100,000 shots": partial(populations_from_shots, iq, centers, 0.13),
        "plan over 601 frequencies": partial(qr.plan_readout, sweep, 0.3),
    }

    def timed(call):
        start = time.process_time()
        call().std.mean()
        return 1e3 * (time.process_time() - start)

    return {name: np.median([timed(call) for _ in range(21)]) for name, call in calls.items()}


def _also_without(option):
    return VARIANTS | {f"{option}=False": {option: False}}


_STATES = {"random": None, "mixed": MIXED, "nearly pure": NEARLY_PURE, "pure": PURE}
STUDIES = {
    "counts": lambda: {name: coverage("counts", state) for name, state in _STATES.items()},
    "shots": lambda: {name: coverage("shots", state) for name, state in _STATES.items()},
    "simulator": end_to_end,
    "decay": partial(end_to_end, t1=20e-6, trials=200),
    "pure": partial(end_to_end, state=PURE, trials=200),
    "fast-decay": partial(end_to_end, _also_without("correct_decay"), t1=3e-6, trials=300),
    "long": partial(end_to_end, _also_without("calibration_shots"), shots=50_000, trials=200),
    "planned": lambda: {"shots": planned_end_to_end(t1=20e-6)},
    "strategies": lambda: {device: strategies(*device) for device in DEVICES},
    "limit": lambda: {d: np.max([over_limit(*x, d) for x in DEVICES], 0) for d in range(3, 7)},
    "scatter": lambda: {levels: plan_scatter(levels) for levels in range(3, 7)},
    "adaptive": lambda: {state: adaptive_gain(state) for state in (EVEN, NEARLY_PURE)},
    "joint": lambda: {
        "2 qudits, even": joint_coverage(np.full((4, 4), 1 / 16), 300),
        "2 qudits, 00 and 11": joint_coverage(correlated(2, 2), 300),
        "3 qudits, 000 and 111": joint_coverage(correlated(3, 2), 100),
    },
    "time": milliseconds,
}


def run_studies(studies, names):
    """Print the rows of each named study, or of all. The status is 2 for a name that is none."""
    if unknown := [name for name in names if name not in studies]:
        print(
            f"No study is called {unknown[0]}. Choose from {', '.join(studies)}.", file=sys.stderr
        )
        return 2
    for name in names or studies:
        rows = studies[name]()
        for row, values in rows.items() if isinstance(rows, dict) else rows:
            print(f"{name}, {row}:", *(f"{value:.4g}" for value in np.ravel(values)), flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(run_studies(STUDIES, sys.argv[1:]))
