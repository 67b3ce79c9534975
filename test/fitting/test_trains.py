"""The fits behind the proof, against matrix products and drawn mixtures."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.linalg import expm

from qiskit_qudit_readout.fitting.dispersive import fit_dispersion
from qiskit_qudit_readout.fitting.shares import fit_shares
from qiskit_qudit_readout.fitting.trains import Trains, fit_trains

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
POINTS = [(0, 0.0, np.nan), (1, 0.0, np.nan), (48, np.pi / 2, np.nan)] + [
    (count, twist, twist / 2 + lead)
    for count in (2, 6, 18)
    for twist in (0.0, np.pi)
    for lead in (np.nan, 0.0, np.pi)
]


def pulse(angle, detuning, phase):
    axis = np.cos(phase) * X + np.sin(phase) * Y
    return expm(-0.5j * (angle * axis + detuning * Z))


@given(st.floats(-0.15, 0.15), st.floats(-0.2, 0.2), st.floats(-2, 2), st.floats(0.3, 3))
def test_trains_give_the_error_of_one_pulse_on_any_scale(excess, detuning, offset, height):
    moved = []
    for count, twist, lead in POINTS:
        state = np.eye(2)[0] if np.isnan(lead) else pulse(np.pi / 2, detuning, lead)[:, 0]
        for index in range(count):
            state = pulse(np.pi + excess, detuning, twist * (index % 2)) @ state
        moved.append(abs(state[1]) ** 2)
    readings = offset + height * np.array(moved)
    fit = fit_trains(Trains(*np.array(POINTS).T, readings, np.full(len(moved), 0.005 * height)))
    assert fit.transfer_error[0] == pytest.approx(1 - moved[1], rel=0.1, abs=1e-4)
    assert fit.turn[0] == pytest.approx(excess / 2, abs=0.006)


@pytest.mark.parametrize("share", [0.0, 0.06])
def test_a_share_of_a_neighbour_is_told_from_a_wider_cloud(share):
    rng, centers, found = np.random.default_rng(0), np.array([0, 2.5]), []
    for _ in range(30):
        noise = rng.normal(size=(2, 8000, 2)) @ [1, 1j]
        stays = rng.random(8000) >= share
        shots = [noise[0], np.where(stays, 2.5 + 1.2 * noise[1], noise[1])]
        shares, covariance = fit_shares(shots, centers + 0.1j)
        found.append((shares[1, 0], np.sqrt(covariance[1, 0, 1, 0])))
    values, errors = np.array(found).T
    assert values.mean() == pytest.approx(share, abs=0.005)
    assert np.sqrt(np.mean((values - share) ** 2)) < 1.4 * errors.mean() < 0.02


@given(st.floats(-3e6, 3e6), st.floats(0.3e6, 2e6), st.floats(1e6, 8e6), st.floats(0, 6))
def test_the_resonances_are_placed_whatever_the_phase_of_the_line(first, chi, kappa, delay):
    frequencies, resonances = np.linspace(-10e6, 6e6, 33), first - chi * np.arange(4)
    field = 8 / (1 - 2j * (resonances - frequencies[:, None]) / kappa)
    centers = (field + 3) * np.exp(1j * delay * frequencies[:, None] / 1e6)
    model = fit_dispersion(frequencies, centers, np.full(33, 0.01))
    assert model.resonances == pytest.approx(resonances, abs=0.05 * kappa)
    assert model.kappa == pytest.approx(kappa, rel=0.05)
