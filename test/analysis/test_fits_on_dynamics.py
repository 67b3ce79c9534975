"""The fits against a seven-level transmon, whose lines and oscillations are not the models."""

import numpy as np
import pytest
from scipy.optimize import minimize

from qiskit_qudit_readout import QuadraticRabiAnalysis, RabiAnalysis, SpectroscopyAnalysis
from qiskit_qudit_readout.physics.drive import pi_strength
from test.devices import DT, LAGOS
from test.sweeps import as_sweep

ENERGIES = LAGOS.energies(7)
CHARGE = np.diag(LAGOS.charge_matrix_elements(7), 1)
# Every level has its own place in the IQ plane, so leakage pulls the signal off its axis.
CENTERS = np.exp(1j * np.array([0, 1.1, 2, 3.1, 1.9, 1, 1]))


class Gate:
    """A Gaussian pulse, and the frequency and strength at which it transfers the most."""

    def __init__(self, lower, upper):
        self.lower, self.upper, self.photons = lower, upper, upper - lower
        duration = 160 * self.photons
        # The pulse is integrated in 40 steps; its width is a quarter of its length.
        self.step = duration * DT / 40
        self.envelope = np.exp(-0.5 * ((np.arange(40) - 19.5) / 10) ** 2) - np.exp(-2)
        self.width = 2 / (np.pi * duration * DT * self.photons**0.5) * 0.8
        tone = (ENERGIES[upper] - ENERGIES[lower]) / self.photons
        strength = pi_strength(LAGOS, (lower, upper), self.envelope, self.step)
        best = minimize(
            lambda p: -self.populations(tone + self.width * p[0], strength * p[1])[0, upper],
            [0, 1],
        )
        self.frequency, self.strength = tone + self.width * best.x[0], strength * best.x[1]

    def populations(self, frequency, strength):
        frequency, strength = np.broadcast_arrays(np.atleast_1d(frequency), strength)
        static = (ENERGIES - np.outer(frequency, range(7)))[..., None] * np.eye(7)
        state = np.eye(7)[:, [self.lower]]
        for sample in self.envelope:
            drive = sample * strength[:, None, None] / 2 * (CHARGE + CHARGE.T)
            energies, vectors = np.linalg.eigh(static + drive)
            phases = np.exp(-2j * np.pi * energies * self.step)[..., None]
            state = vectors @ (phases * (vectors.swapaxes(1, 2) @ state))
        return np.abs(state[..., 0]) ** 2

    def sweep(self, name, x, populations, **metadata):
        signal = populations @ CENTERS / (CENTERS[self.upper] - CENTERS[self.lower])
        return as_sweep(np.random.default_rng(0), name, x, signal, noise=1e-3, **metadata)


@pytest.fixture(scope="module", params=[(0, 1), (1, 2), (2, 3), (0, 2), (1, 3)], ids=str)
def gate(request):
    return Gate(*request.param)


def test_the_pi_amplitude_is_unbiased(gate):
    analysis, span = (RabiAnalysis, 1.8) if gate.photons == 1 else (QuadraticRabiAnalysis, 1.35)
    u = np.linspace(0, span, 45)
    sweep = gate.sweep("amplitude", u, gate.populations(gate.frequency, gate.strength * u))
    updates = analysis().analyze(sweep).updates
    assert updates["amplitude"].n == pytest.approx(1, abs=0.0015)

    half = np.roots(np.subtract(updates["rabi_law"], [0.5, 0, 0])[::-1]).max()
    transfer = gate.populations(gate.frequency, gate.strength * half)[0, gate.upper]
    assert transfer == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("offset", [-1.5, 0, 1.5])
def test_the_frequency_is_unbiased(gate, offset):
    x = gate.frequency + gate.width * (offset + np.linspace(-3, 3, 51))
    populations = gate.populations(x, gate.strength)
    sweep = gate.sweep("frequency", x, populations, expected_linewidth=gate.width)
    findings = SpectroscopyAnalysis().analyze(sweep)
    assert findings.updates["frequency"].n == pytest.approx(gate.frequency, abs=0.005 * gate.width)
    assert not findings.notes
