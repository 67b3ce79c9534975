"""The resonator fit, on textbook line shapes and on another lab's measurements."""

import numpy as np
import pytest

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.io.load import load_sweep
from test.devices import lab_device
from test.readout_data import as_sweep, decay_weights, draw_shots

KAPPA, RESONANCES = 1.2e6, 7e9 + np.array([0.9e6, 0.1e6, -0.5e6])
FREQUENCIES = 7e9 + np.linspace(-5e6, 5e6, 81)
LINE = 1 / (1 + 2j * (FREQUENCIES[:, None] - RESONANCES) / KAPPA)
SHAPES = {"transmission": LINE, "reflection": 1 - 2 * LINE, "notch": 1 - 0.6 * np.exp(0.5j) * LINE}


def analyze(signal, noise=0.01, frequencies=FREQUENCIES, seed=0):
    iq = draw_shots(np.random.default_rng(seed), signal, noise, shots=1)
    return qr.ResonatorAnalysis().analyze(as_sweep(iq, frequency=frequencies))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("delay", "gain"), [(0, 1e-5), (250e-9, 3e7j), (-80e-9, -1.0)])
@pytest.mark.parametrize("mirror", [np.asarray, np.conj])
def test_kappa_and_the_resonances_are_within_their_error_bars(shape, delay, gain, mirror):
    cable = np.exp(-2j * np.pi * FREQUENCIES * delay)[:, None]
    findings = analyze(mirror(gain * (SHAPES[shape] * cable + 2 - 1j)), 0.01 * abs(gain))
    assert findings.quality == "good"
    truth = {"kappa": KAPPA, "resonance_0": RESONANCES[0], "shift_2": np.diff(RESONANCES).sum()}
    for name, value in truth.items():
        found = findings.results[name]
        assert abs(found.n - value) < 4 * found.s < 0.1 * KAPPA


def test_a_few_frequencies_of_single_shots_predict_the_error_between_them():
    device = lab_device(kappa=2e6)
    frequencies = device.resonances[1] + np.linspace(-6e6, 5e6, 13)
    centers = np.array([device.centers(frequency)[:4] for frequency in frequencies])
    iq = draw_shots(np.random.default_rng(0), centers, 0.13, weights=decay_weights(4, 0.1))
    findings = qr.ResonatorAnalysis().analyze(as_sweep(iq, frequency=frequencies))
    results = findings.results
    xi = [device.xi(frequency, 4) for frequency in results["frequencies"][::10]]
    assert results["kappa"].n == pytest.approx(2e6, rel=0.02)
    assert results["overlap_errors"][::10].mean(axis=1) == pytest.approx(xi, abs=0.01)
    assert device.xi(results["readout_frequency"], 4) < 1.05 * min(xi)
    assert len(findings.figure().axes) == 2


@pytest.mark.parametrize(
    ("signal", "rows", "reason"),
    [
        (0 * LINE + 1, slice(None), "No resonance"),
        (LINE, slice(55, None), "Sweep wider"),
        (LINE, slice(None, None, 10), "finer steps"),
        (LINE, slice(38, 43), "8 frequencies"),
    ],
)
def test_a_fit_that_found_nothing_says_why(signal, rows, reason):
    assert reason in analyze(signal[rows], frequencies=FREQUENCIES[rows]).problem


def test_a_measured_resonator_against_the_labs_own_fits(outside_data):
    sweep = load_sweep(outside_data / "measured" / "tergite_resonator3_q13.npz")
    results = qr.ResonatorAnalysis().analyze(sweep).results
    found = [results[f"resonance_{level}"].n for level in range(3)]
    assert found == pytest.approx([7.181335e9, 7.181131e9, 7.180997e9], abs=75e3)
    assert results["shift_1"].n == pytest.approx(-204e3, abs=20e3)
    assert results["kappa"].n == pytest.approx(7.181335e9 / 16_228, rel=0.2)
