"""The mixture fit, on shots drawn from known clouds."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from qiskit_qudit_readout import Resonator, fit_clouds
from test.devices import LAGOS
from test.readout_data import decay_weights, draw_shots

CENTERS = np.array([0, 5, 2 + 4.5j, -3 + 3j])


@pytest.mark.parametrize("levels", [2, 3, 4, 7])
@pytest.mark.parametrize("share", [0.0, 0.3])
def test_decay_goes_to_the_weights_and_does_not_pull_the_centres(levels, share):
    centers = 2.5 / np.sin(np.pi / levels) * np.exp(2j * np.pi * np.arange(levels) / levels)
    weights = decay_weights(levels, share)
    clouds = fit_clouds(draw_shots(np.random.default_rng(1), centers, 1.0, 4000, weights))
    assert clouds.centers == pytest.approx(centers, abs=0.07)
    assert clouds.sigma == pytest.approx(1, abs=0.02)
    assert clouds.weights == pytest.approx(weights, abs=0.025)


@given(st.floats(-9, 15), st.floats(0, 6.3), st.floats(-1e4, 1e4))
def test_units_angle_and_offset_do_not_matter(decade, angle, offset):
    gain = 10**decade * np.exp(1j * angle)
    iq = draw_shots(np.random.default_rng(2), CENTERS, 1.0, 1000, decay_weights(4, 0.1))
    clouds = fit_clouds((iq + offset) * gain)
    assert clouds.centers / gain - offset == pytest.approx(CENTERS, abs=0.15)
    assert clouds.sigma / abs(gain) == pytest.approx(1, abs=0.04)


def test_wild_shots_are_left_out():
    iq = draw_shots(np.random.default_rng(3), CENTERS, 1.0)
    iq[:, ::100] += 1e6 * np.exp(1j * np.arange(20))
    clouds = fit_clouds(iq)
    assert clouds.centers == pytest.approx(CENTERS, abs=0.1)
    assert clouds.sigma == pytest.approx(1, abs=0.03)


def test_a_state_that_lies_mostly_in_another_cloud_keeps_its_own():
    weights = [[1, 0.1, 0.1], [0, 0.9, 0.55], [0, 0, 0.35]]
    clouds = fit_clouds(draw_shots(np.random.default_rng(4), CENTERS[:3], 1.0, 3000, weights))
    assert clouds.centers == pytest.approx(CENTERS[:3], abs=0.12)


def test_shared_weights_hold_the_centres_where_the_clouds_overlap():
    centers = Resonator(7.25e9, 2e6, 100e6).amplitudes(LAGOS, 4, np.linspace(7.247e9, 7.259e9, 41))
    weights = decay_weights(4, 0.2)
    iq = draw_shots(np.random.default_rng(5), centers, 0.13, 2000, weights)
    clouds = fit_clouds(iq)
    assert np.abs(iq.mean(axis=2) - centers).max() > 0.13
    assert np.abs(clouds.centers - centers).max() < 0.02
    assert clouds.weights == pytest.approx(weights, abs=0.01)
    assert np.array_equal(clouds.classify(centers), np.tile(np.arange(4), (41, 1)))


def test_each_level_may_have_a_width_and_a_number_of_shots_of_its_own():
    widths = np.array([0.6, 1.0, 1.4])
    iq = draw_shots(np.random.default_rng(6), CENTERS[:3], widths, 6000)
    clouds = fit_clouds([iq[0], iq[1, :1500], iq[2, :3000]], equal_widths=False)
    assert clouds.sigma == pytest.approx(widths, rel=0.04)
    assert clouds.shots.tolist() == [6000, 1500, 3000]


def test_shots_without_noise_and_shots_that_are_not_finite():
    iq = np.repeat(CENTERS[:, None], 50, axis=1)
    iq[1, :3] = np.nan
    with pytest.warns(UserWarning, match="Dropped 3 shots"):
        clouds = fit_clouds(iq)
    assert clouds.centers == pytest.approx(CENTERS, abs=1e-6)
    assert clouds.overlap_matrix() == pytest.approx(np.eye(4))


@pytest.mark.parametrize(
    ("iq", "message"),
    [
        (np.zeros(10, dtype=complex), "state, shot"),
        (np.zeros((3, 100, 2)), r"iq @ \[1, 1j\]"),
        (np.zeros((1, 100), dtype=complex), "two or more states"),
        (np.zeros((3, 1), dtype=complex), "Averaged data"),
    ],
)
def test_a_wrong_layout_is_named(iq, message):
    with pytest.raises(ValueError, match=message):
        fit_clouds(iq)
