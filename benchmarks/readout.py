"""Check the readout on imperfect amplifiers, warm qudits, drift and measured shots.

Run ``python -m benchmarks.readout [NAME ...]``. Every study is seeded. The simulated ones use the
tests' backend, which shares no code with the package, and the tests run smaller versions of them.
"""

import copy
import os
import sys
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.mixture import GaussianMixture

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.io.sweep import Sweep
from test.amplifiers import AMPLIFIERS, AmplifierBackend, WarmDevice
from test.devices import LAGOS, lab_table

from .populations import holds, preparing, run_studies

MIXED = {2: (0.6, 0.4), 3: (0.5, 0.3, 0.2), 4: (0.4, 0.3, 0.2, 0.1)}
CASES = {
    "stable and cold": {},
    "7% heat": {"heat": 0.07},
    "5% heat and decay": {"heat": 0.05, "t1": 30e-6, "samples": 4500},
    "drift": {"drift": 1.02 * np.exp(1j * np.radians(8))},
    "jumps": {"jump": 20},
}


def device(**options):
    """The paper's transmon, which may be warm and may decay."""
    return WarmDevice(LAGOS.ej, LAGOS.ec, **options)


def pairs(iq):
    """Shots as scikit-learn wants them."""
    return np.column_stack([iq.real.ravel(), iq.imag.ravel()])


def pure_shots(backend, frequency, levels, shots):
    """Shots by (level, shot) of perfectly prepared levels."""
    prepared = np.repeat(np.arange(levels), shots)
    return backend.signal(backend.devices[0], frequency, prepared).reshape(levels, shots)


def error_of(labels):
    """The share of the labels by (state, shot) that are wrong."""
    return np.mean(labels != np.arange(len(labels))[:, None])


def peer_labels(training, test, mixtures=False):
    """The labels that scikit-learn's classifiers give to ``test``, by name."""
    middle, unit = training.mean(), training.std()
    x, new = (pairs((iq - middle) / unit) for iq in (training, test))
    y = np.repeat(np.arange(len(training)), training.shape[1])
    if np.ptp(x[:, 1]) == 0:
        x, new = x[:, :1], new[:, :1]
    peers = {
        "LDA": LinearDiscriminantAnalysis(),
        "QDA": QuadraticDiscriminantAnalysis(reg_param=1e-3),
    }
    labels = {name: peer.fit(x, y).predict(new) for name, peer in peers.items()}
    if mixtures:
        fits = [GaussianMixture(len(training), random_state=0).fit(x[y == j]) for j in set(y)]
        labels["mixtures"] = np.argmax([fit.score_samples(new) for fit in fits], axis=0)
    return {name: own.reshape(test.shape) for name, own in labels.items()}


@cache
def best_peer_error(amplifier, levels, points=49, shots=5000):
    """The error of the better of LDA and QDA at their best tone, counted again on new shots."""
    backend = AmplifierBackend([device()], amplifier, seed=100)

    def error(frequency, count):
        training, test = (pure_shots(backend, frequency, levels, count) for _ in range(2))
        return min(map(error_of, peer_labels(training, test).values()))

    resonances = backend.devices[0].resonances[:levels]
    frequencies = np.linspace(resonances.min() - 3e6, resonances.max() + 3e6, points)
    return error(min(frequencies, key=partial(error, count=shots)), 10 * shots)


def calibrated_error(amplifier, levels, seed, **faults):
    """After ``calibrate``: the stored clouds' error on new shots, or NaN if it was flagged."""
    backend = AmplifierBackend([device()], amplifier, seed=seed, **faults)
    table = lab_table(backend.devices)
    if qr.calibrate(backend, [0], table, levels).flagged:
        return np.nan
    backend.tuned = None  # another experiment has used the generator meanwhile
    iq = pure_shots(backend, table.tone(0).frequency, levels, 50_000)
    return error_of(table.clouds(0).classify(iq))


def amplifiers(levels, seeds=3):
    """For each amplifier: the peers' best error, and ours over it for each seed."""
    cases = {name: (name, {}) for name in AMPLIFIERS}
    cases |= {f"new phase per {each}": ("ideal", {"retune": each}) for each in ("tone", "circuit")}
    for name, (amplifier, faults) in cases.items():
        best = best_peer_error(amplifier, levels)
        ours = [calibrated_error(amplifier, levels, seed, **faults) for seed in range(seeds)]
        yield name, [best, *np.divide(ours, best)]


@cache
def _gates(levels):
    backend = AmplifierBackend([device()])
    table = lab_table(backend.devices)
    qr.calibrate(backend, [0], table, levels, shots=4000)
    return table


def lab(levels, heat=0.0, t1=np.inf, samples=1600, seed=1, **faults):
    """A backend, and a table with good gates and a good tone."""
    table = copy.deepcopy(_gates(levels))
    table.add_parameter_value(samples, "duration", 0, "measure")
    return AmplifierBackend([device(heat=heat, t1=t1)], seed=seed, **faults), table


def measure_clouds(backend, table, levels, shots=2000, qubit=0):
    """Measure and store the clouds of the table's tone, and return the findings."""
    tone = [table.tone(qubit).frequency]
    experiment = qr.ReadoutFrequencySweep([qubit], table, levels, backend, frequencies=tone)
    data = experiment.run(analysis=None, shots=shots).block_for_results()
    findings = experiment.analysis.analyze(Sweep.from_experiment_data(data))
    experiment.analysis.store(findings, data.metadata, data.experiment_id)
    return findings


def truth_of(experiment, levels):
    """The populations of the first qudit just before the readout."""
    _, played, operations = next(experiment.backend.played(experiment.circuits()[0]))
    return played.populations(operations)[:levels]


def coverage(state, trials, drift=1.0, shots=2000, calibration=2000, options=None, **faults):
    """With new clouds for each trial: each level's coverage, and then the mean width."""
    backend, start = lab(len(state), **faults)
    hits, widths, truth = [], [], None
    for _ in range(trials):
        backend.gain, table = 1.0, copy.deepcopy(start)
        measure_clouds(backend, table, len(state), calibration)
        backend.gain = drift
        experiment = qr.QuditPopulations([0], table, preparing(state), backend)
        experiment.analysis.set_options(**options or {})
        truth = truth_of(experiment, len(state)) if truth is None else truth
        posterior = experiment.analysis.analyze(experiment.acquire(shots=shots)).results[
            "posterior"
        ]
        hits.append(holds(posterior, truth))
        widths.append(np.diff(posterior.interval(0.9)).mean())
    return np.append(np.mean(hits, axis=0), np.mean(widths))


def widening(state, shots, trials=40):
    """The mean width of the intervals on a stable, cold device, over that of a plain matrix.

    The plain one is what the stored counted matrix gives without references and without heat.
    """
    backend, table = lab(len(state))
    widths = []
    for _ in range(trials):
        counted = measure_clouds(backend, table, len(state)).results["assignment_matrix"]
        experiment = qr.QuditPopulations([0], table, preparing(state), backend)
        sweep = experiment.acquire(shots=shots)
        counts = np.bincount(table.clouds(0).classify(sweep.iq[0]), minlength=len(state))
        plain = qr.estimate_populations(counts, counted, calibration_shots=2000)
        ours = experiment.analysis.analyze(sweep).results["posterior"]
        widths.append([np.diff(own.interval(0.9)).mean() for own in (ours, plain)])
    return np.divide(*np.mean(widths, axis=0))


def warns(clouds, iq):
    """Whether ``clouds.populations`` says that the shots do not fit."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        clouds.populations(iq, correct_decay=True, calibration_shots=True)
    return bool(caught)


def rotation_alarms(state, trials, shots=2000, **faults):
    """The false alarms; then each way, the degrees that give three error bars, and the alarms."""
    levels, (backend, table) = len(state), lab(len(state), **faults)
    frequency, samples = table.tone(0).frequency, table.tone(0).duration

    def drawn(shares, count, degrees=0.0):
        backend.gain = np.exp(1j * np.radians(degrees))
        prepared = backend.rng.choice(levels, count, p=shares)
        return backend.signal(backend.devices[0], frequency, prepared, samples)

    def fitted(count):
        return qr.fit_clouds([drawn(own, count) for own in np.eye(levels)])

    def alarms(degrees):
        return np.mean([warns(fitted(2000), drawn(state, shots, degrees)) for _ in range(trials)])

    exact = fitted(50_000)
    quiet = partial(exact.populations, correct_decay=True, check=False)

    def excess(degrees):
        backend.rng = np.random.default_rng(2)  # the same noise at every angle
        std = quiet(drawn(state, shots, degrees), calibration_shots=2000).std
        return np.max(np.abs(quiet(drawn(state, 100_000, degrees)).mode - state) / std) - 3

    ends = [next(a for a in side * 1.5 ** np.arange(12) if excess(a) > 0) for side in (-1, 1)]
    angles = [brentq(excess, 0, end, xtol=0.05) for end in ends]
    return [alarms(0), *(value for angle in angles for value in (angle, alarms(angle)))]


def measured_shots(folder, pattern="*"):
    """Each published set of single shots by (state, shot), at its best tone if it has several."""
    paths = [
        *sorted(folder.glob("corpus/readout-*.npz")),
        *sorted(folder.glob("measured/*shots*z")),
    ]
    for path in (path for path in paths if path.match(pattern)):
        with np.load(path) as file:
            iq, states = file["iq"].astype(complex), file.get("state")
        if states is not None:
            each = [iq[states == state] for state in np.unique(states)]
            iq = np.array([own[: min(map(len, each))] for own in each])
        if iq.ndim == 3:
            iq = min(iq, key=lambda own: error_of(peer_labels(own, own)["LDA"]))
        yield path.stem, iq[:, : iq.shape[1] // 2 * 2]


def held_out(folder):
    """Trained on even shots: the errors on odd ones of us, LDA, QDA and mixtures; their SE."""
    for name, iq in measured_shots(folder):
        even, odd = iq[:, ::2], iq[:, 1::2]
        peers = [error_of(labels) for labels in peer_labels(even, odd, mixtures=True).values()]
        error = max(min(peers), 1 / odd.size)
        ours = error_of(qr.fit_clouds(even).classify(odd))
        yield name, [ours, *peers, np.sqrt(error * (1 - error) / odd.size)]


def mixtures(folder, trials=60, pattern="*"):
    """The coverage of known shares of held-out shots, and how often the shots seem not to fit."""
    rng = np.random.default_rng(1)
    for name, iq in measured_shots(folder, pattern):
        rows, half = [], min(iq.shape[1] // 2, 4000)
        for _ in range(trials):
            shuffled = rng.permuted(iq, axis=1)
            clouds, shares = qr.fit_clouds(shuffled[:, :half]), rng.dirichlet(np.ones(len(iq)))
            counts = rng.multinomial(half, shares)
            mixed = np.concatenate(
                [own[half:][:n] for own, n in zip(shuffled, counts, strict=True)]
            )
            with warnings.catch_warnings(record=True, action="always") as caught:
                posterior = clouds.populations(mixed, correct_decay=True, calibration_shots=True)
            rows.append([holds(posterior, shares).mean(), bool(caught)])
        yield name, np.mean(rows, axis=0)


def _with_mean(study):
    rows = dict(study(Path(os.environ["QUDIT_READOUT_DATA"])))
    return rows | {"mean": np.mean(list(rows.values()), axis=0)}


_STATES = {"mixed": MIXED[3], "level 1": (0, 1, 0)}
STUDIES = {
    "amplifiers": lambda: amplifiers(4),
    "coverage": lambda: ((name, coverage(MIXED[3], 1000, **c)) for name, c in CASES.items()),
    "coverage-level-1": lambda: ((n, coverage((0, 1, 0), 300, **c)) for n, c in CASES.items()),
    "width": lambda: {
        (name, shots): widening(state, shots)
        for name, state in _STATES.items()
        for shots in (100, 500, 2000, 20_000)
    },
    "rotation": lambda: ((name, rotation_alarms(state, 500)) for name, state in _STATES.items()),
    "held-out": partial(_with_mean, held_out),
    "mixtures": partial(_with_mean, mixtures),
}

if __name__ == "__main__":
    sys.exit(run_studies(STUDIES, sys.argv[1:]))
