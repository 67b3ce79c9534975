import numpy as np
import pytest
from hypothesis import given, strategies as st

from qiskit_qudit_readout.fitting.projection import project

X = np.linspace(0, 1, 41)
TRANSFER = np.sin(np.pi * X) ** 2


@given(st.floats(-4, 4), st.floats(-9, 15), st.complex_numbers(max_magnitude=1e4), st.randoms())
def test_rotation_unit_offset_and_order_do_not_matter(angle, exponent, offset, random):
    order = random.sample(range(len(X)), len(X))
    iq = (TRANSFER + offset) * np.exp(1j * angle) * 10**exponent
    signal = project(X[order], iq[order])
    np.testing.assert_array_equal(signal.x, X)
    np.testing.assert_allclose(signal.y, TRANSFER, atol=1e-9)


def test_wild_points_do_not_turn_the_axis():
    iq = TRANSFER.astype(complex)
    iq[[0, 12, 13]] += [300j, 50 + 80j, 60 + 70j]
    signal = project(X, iq)
    assert list(np.flatnonzero(signal.suspect)) == [0, 12, 13]
    assert np.corrcoef(signal.y[14:], TRANSFER[14:])[0, 1] == pytest.approx(1)


def test_shots_give_the_standard_error():
    noise = np.random.default_rng(0).normal(0, 0.2, (len(X), 1600, 2)) @ [1, 1j]
    signal = project(X, 7j * (TRANSFER[:, None] + noise))
    np.testing.assert_allclose(signal.error, 0.2 / 40, rtol=0.1)


def test_series_share_one_axis():
    signal = project(np.tile(X, 2), np.r_[TRANSFER, TRANSFER / 2], series=np.repeat([0, 1], 41))
    np.testing.assert_allclose(signal.where(signal.series == 1).y, TRANSFER / 2, atol=1e-12)


def test_what_is_not_finite_is_left_out():
    signal = project([0, 1, np.nan, 3], [[0, np.nan], [np.inf], [5], [2, 2]])
    assert (list(signal.x), list(signal.y)) == ([0, 3], [0, 1])


def test_lengths_must_agree():
    with pytest.raises(ValueError, match="one value for each of 3 points"):
        project([0, 1], [0, 1, 2])
