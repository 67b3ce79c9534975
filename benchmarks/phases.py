"""How well circuits, benchmarking and tomography work: ``python -m benchmarks.phases [STUDY]``.

All but the study of ibm_lagos are judged on the tests' transmon, which shares no code with ours.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from functools import cache

import numpy as np
from qiskit.quantum_info import Operator, process_fidelity, state_fidelity
from scipy.linalg import expm
from scipy.stats import unitary_group

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.compiler.cliffords import random_twirls
from qiskit_qudit_readout.fitting.benchmarking import Measured, fit_survival
from test.fridge import SINGLE, Faults
from test.judge import calibrated
from test.phased import Altered, circuit_errors, circuit_of, planted, results

Rows = Iterator[tuple[object, ...]]

TRANSMONS = {
    "5.0 GHz, -280 MHz": Faults(),
    "5.28 GHz, -339 MHz": Faults(5.283628e9, -339.234e6, ng=0.25),
    "4.7 GHz, -220 MHz": Faults(4.7e9, -220e6, ng=0.4),
}
FAULTS = {
    "16 ns X gate": SINGLE["16 ns"],
    "Gain of 0.4 at x23, 25% ripple": SINGLE["weak, with ripple"],
    "0.5 dB compression": SINGLE["compression"],
    "15% thermal population": SINGLE["warm"],
}
_, _, LOW = TRANSMONS.values()


@cache
def _calibrated(faults: Faults, levels: int):
    """The run, its backend, and the true device."""
    run, backend = calibrated(faults, levels=levels, phases=True)
    return run, backend, backend.devices[0].parts[0]


def circuits() -> Rows:
    """The errors of compiled circuits after a default calibration."""
    yield "Device", "Levels", "Shots", "Ten rotations", "Three unitaries", "Gate error", "Flagged"
    cases = [(name, own, levels) for levels in (3, 4) for name, own in TRANSMONS.items()]
    cases += [(name, TRANSMONS[name], 5) for name in ("5.0 GHz, -280 MHz", "4.7 GHz, -220 MHz")]
    cases += [("16 ns X gate", Faults(**SINGLE["16 ns"]), 3)]
    cases += [(name, Faults(**fields), 4) for name, fields in FAULTS.items()]
    for name, faults, levels in cases:
        run, _, device = _calibrated(faults, levels)
        rotations, unitaries, gate = circuit_errors(device, run.calibrations, levels)
        errors = f"{rotations:.4f}", f"{unitaries:.4f}", f"{gate:.1e}"
        yield name, levels, f"{run.shots:,}", *errors, run.flagged.get(0, "no")


def benchmarking() -> Rows:
    """Default experiments on a backend that depolarizes and leaks by known amounts."""
    yield "Levels", "Result", "Planted", "Found"
    for levels, read, depolarizing, leakage in (
        *((n, n, 0.02, 0.0) for n in (3, 4, 5)),
        (4, 4, 0.1, 0.0),
        (3, 4, 0.01, 0.002),
    ):
        run, _, device = _calibrated(LOW, read)
        backend = planted(device, levels, depolarizing, leakage)
        found = results(qr.QuditRB([0], run.calibrations, levels, backend, seed=0))
        true = 1 - (1 - leakage) * (1 - depolarizing * (1 - 1 / levels))
        for name, value in {"error_per_clifford": true, "leakage": leakage}.items():
            if value:
                yield levels, name, f"{value:.4f}", found["problem"] or f"{found[name]:.2uP}"


def coverage() -> Rows:
    """How often the error bar of the error per Clifford covers the truth."""
    yield "Trials", "Within one error bar", "Within two"
    whole = []
    for seed in range(40):
        # Each trial has a calibration of the readout of its own, which is part of the error bar.
        run, backend, device = _calibrated(LOW, 3)
        table, tone = run.calibrations, run.calibrations.tone(0).frequency
        results(qr.ReadoutFrequencySweep([0], table, 3, backend, frequencies=[tone]), shots=12_000)
        noisy = planted(device, 3, 0.1, seed=seed)
        experiment = qr.QuditRB([0], table, 3, noisy, [1, 3, 6, 12, 24], 12, seed)
        found = results(experiment)["error_per_clifford"]
        whole.append((found.n - 0.1 * 2 / 3) / found.s)
    for name, pulls in (
        ("40 whole experiments", np.abs(whole)),
        ("300 fits, with a coherent error", np.abs(benchmarking_pulls(3, 300))),
    ):
        yield name, f"{np.mean(pulls < 1):.0%}", f"{np.mean(pulls < 2):.0%}"


def lagos() -> Rows:
    """Default experiments on our simulator of ibm_lagos, and on one without decay."""
    from qiskit_ibm_runtime.fake_provider import FakeLagosV2

    yield "Qubit", "Levels", "Error per Clifford", "Coherence limit", "Ratio", "CPU time"
    for qubit, options in ((0, {}), (2, {}), (4, {}), (4, {"t1": None, "t2": None})):
        backend = qr.TransmonSimulator.from_backend(FakeLagosV2(), seed=1, **options)
        table = qr.calibrate(backend, [qubit], phases=True).calibrations
        for levels in (4,) if options else (3, 4):
            start = time.process_time()
            found = results(qr.QuditRB([qubit], table, levels, backend, seed=0))
            seconds, error = time.process_time() - start, found["error_per_clifford"]
            limit = None if options else found["coherence_limit"]
            compared = (f"{limit:.4f}", f"{error.n / limit:.2f}") if limit else ("no decay", "")
            yield qubit, levels, found["problem"] or f"{error:.2uP}", *compared, f"{seconds:.0f} s"


def tomography() -> Rows:
    """The fidelity of the physical matrices, and the errors of a planted mixed state."""
    yield "Levels", "Worst of 10 pure states", "Fourier gate", "Mixed state: error / error bar"
    for levels in (3, 4, 5):
        run, backend, device = _calibrated(LOW, levels)

        def measure(kind, unitary, on=backend, table=run.calibrations):
            return results(kind([0], table, circuit_of(qr.qudit_unitary(unitary)), on))

        def mix(populations, _, levels=levels):
            return 0.6 * populations + 0.4 * (np.arange(len(populations)) < levels) / levels

        unitaries, pulls = unitary_group.rvs(levels, size=10, random_state=0), []
        pure = [
            state_fidelity(measure(qr.QuditStateTomography, unitary)["state"], unitary[:, 0])
            for unitary in unitaries
        ]
        fourier = np.fft.ifft(np.eye(levels), norm="ortho")
        gate = process_fidelity(
            measure(qr.QuditProcessTomography, fourier)["state"], Operator(fourier)
        )
        for seed, unitary in enumerate(unitaries[:5]):
            found = measure(qr.QuditStateTomography, unitary, Altered(device, mix, seed))
            true = unitary * mix(np.eye(levels)[0], None) @ unitary.conj().T
            pulls.append(np.abs(found["state"].data - true) / found["element_errors"])
        spread = f"{np.sqrt(np.mean(np.square(pulls))):.2f} (root mean square)"
        yield levels, f"{min(pure):.4f}", f"{gate:.4f}", spread


def benchmarking_pulls(levels: int, trials: int, seed: int = 0) -> np.ndarray:
    """The fit's error over its error bar, where each Clifford has a coherent and a random error.

    The coherent part makes the sequences of one length differ by much more than their shot noise.
    """
    rng, samples, shots, depolarizing = np.random.default_rng(seed), 24, 500, 0.01
    noise = rng.normal(size=(levels, levels, 2)) @ [1, 1j]
    error = expm(0.05j * (noise + noise.conj().T) / levels**0.5)
    true = 1 - (1 - depolarizing) * (abs(np.trace(error)) ** 2 - 1) / (levels**2 - 1)
    lengths = np.rint(1 + 2.5 / true * np.linspace(0, 1, 8) ** 2).astype(int)
    pulls = []
    for _ in range(trials):
        chances = []
        for length in lengths:
            ideal = real = np.tile(np.eye(levels, 1), (samples, 1, 1))
            for _ in range(length):
                cliffords = random_twirls(levels, samples, rng)
                ideal, real = cliffords @ ideal, error @ (cliffords @ real)
            kept = (1 - depolarizing) ** length
            overlap = np.abs(np.sum(ideal.conj() * real, axis=(1, 2))) ** 2
            chances += list(kept * overlap + (1 - kept) / levels)
        shares = rng.binomial(shots, np.minimum(chances, 1)) / shots
        variances = (shares * (1 - shares) + 0.5 / shots) / shots
        signal = Measured(shares - 1 / levels, variances, np.zeros((len(shares), 1)))
        alpha, bar = fit_survival(np.repeat(lengths, samples), signal).first
        pulls.append((1 - alpha - true) / bar)
    return np.array(pulls)


def main() -> None:
    """Print a table for each study."""
    studies = {f.__name__: f for f in (circuits, benchmarking, coverage, lagos, tomography)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.phases")
    parser.add_argument("names", nargs="*", metavar="STUDY", help=f"from {', '.join(studies)}")
    names = parser.parse_args().names or list(studies)
    if unknown := set(names) - set(studies):
        parser.error(f"There is no study {min(unknown)}.")
    warnings.filterwarnings("ignore", "Charge dispersion")
    for name in names:
        print(f"\n{name}\n")
        for number, row in enumerate(studies[name]()):
            print(f"| {' | '.join(map(str, row))} |", flush=True)
            if number == 0:
                print("|---" * len(row) + "|")


if __name__ == "__main__":
    main()
