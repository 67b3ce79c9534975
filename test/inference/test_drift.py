"""Noticing and following a drift of the signal, and the algebra of heat."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import qiskit_qudit_readout as qr
from benchmarks.readout import rotation_alarms, warns
from qiskit_qudit_readout.inference.clouds.drift import fit_drift
from qiskit_qudit_readout.inference.populations.heat import Heat
from test.readout_data import decay_weights, draw_shots

CENTERS, WEIGHTS = 10 + np.array([0, 4, 2 + 3.5j]), decay_weights(3, 0.05)
CLOUDS = qr.Clouds.of(CENTERS, 1.0, WEIGHTS, 4000)
SHOTS = draw_shots(np.random.default_rng(0), CENTERS, 1.0, 1000, WEIGHTS)


@given(st.floats(0.5, 2), st.floats(-np.pi, np.pi), st.complex_numbers(max_magnitude=100))
def test_references_give_any_rotation_gain_and_offset(size, angle, offset):
    gain = size * np.exp(1j * angle)
    moved = CLOUDS.moved(*fit_drift(CLOUDS, gain * SHOTS + offset))
    assert moved.centers == pytest.approx(gain * CENTERS + offset, abs=0.1 * size)
    assert moved.sigma == pytest.approx(size, rel=0.03)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (SHOTS * np.exp(0.03j), r"lie 0\.[23]\d widths away"),
        (SHOTS + 0.3, "probably drifted"),
        (1.2 * (SHOTS - CENTERS[:, None]) + CENTERS[:, None], r"1\.[12]\d times as wide"),
        (np.append(SHOTS, np.full(300, 30)), "9% of the shots lie in no calibrated cloud"),
    ],
)
def test_shots_that_do_not_fit_the_clouds_bring_a_warning(changed, message):
    assert not warns(CLOUDS, SHOTS.ravel())
    with pytest.warns(UserWarning, match=message):
        CLOUDS.populations(changed.ravel(), correct_decay=True)
    CLOUDS.populations(changed.ravel(), correct_decay=True, check=False)


@pytest.mark.slow
def test_a_rotation_of_three_error_bars_is_noticed():
    false_alarms, _, one_way, _, other_way = rotation_alarms((0.5, 0.3, 0.2), trials=100)
    assert false_alarms <= 0.02  # 100 trials at a true 1% give more than 2 one time in twelve
    assert min(one_way, other_way) >= 0.95


def test_the_gates_of_a_calibration_permute_its_heat():
    measured, std = np.array([0.9, 0.08, 0.02]), np.full(3, 0.001)
    ladder = Heat.of(measured, std).preparation
    assert np.allclose(ladder.T, [measured, [0.08, 0.9, 0.02], [0.08, 0.02, 0.9]])
    direct = Heat.of(measured, std, [[], [(0, 1)], [(0, 2)]]).preparation
    assert direct[:, 2] == pytest.approx([0.02, 0.08, 0.9])


def test_noise_alone_does_not_make_a_qudit_warm():
    assert Heat.of(np.array([0.999, 0.001]), np.full(2, 0.001)).populations.tolist() == [1, 0]
