import json
from functools import reduce

import numpy as np
import pytest
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

from benchmarks.populations import correlated, joint_coverage
from qiskit_qudit_readout.inference.populations.joint import joint_populations

QUBIT = np.array([[0.95, 0.15], [0.05, 0.85]])
QUTRIT = np.array([[0.85, 0.2, 0.05], [0.1, 0.7, 0.25], [0.05, 0.1, 0.7]])
TRUTH = np.array([[0.3, 0.1, 0.1], [0.15, 0.1, 0.25]])


def read(*matrices):
    """The probability of each joint outcome."""
    return np.einsum("ai,bj,ij->ab", *matrices, TRUTH).ravel()


@pytest.mark.parametrize("shape", [(2, 3), (4, 4), (3, 3, 3)])
def test_perfect_matrices_give_the_dirichlet(shape):
    size, rng = np.prod(shape), np.random.default_rng(0)
    counts = rng.multinomial(2000, rng.dirichlet(np.full(size, 0.3))).astype(float)
    posterior = joint_populations({(0,) * len(shape): counts}, [np.eye(d)[None] for d in shape])
    mean = (counts + 1) / (2000 + size)
    std = np.sqrt(mean * (1 - mean) / (2001 + size))
    assert posterior.mode == pytest.approx(counts / 2000, abs=1e-7)
    assert np.abs((posterior.mean - mean) / std).max() < 0.05
    assert posterior.std == pytest.approx(std, rel=0.05)


def test_settings_that_each_confuse_two_levels_together_tell_all_apart():
    low, high = (
        np.array([[1, 1, 0], [0, 0, 0], [0, 0, 1.0]]),
        np.array([[1, 0, 0], [0, 1, 1], [0, 0, 0.0]]),
    )
    counts = {(0, 0): 1e6 * read(QUBIT, low), (0, 1): 1e6 * read(QUBIT, high)}
    posterior = joint_populations(counts, [QUBIT[None], np.array([low, high])])
    assert posterior.mode == pytest.approx(TRUTH.ravel(), abs=1e-5)
    assert posterior.std.max() < 1e-3


def test_counted_matrices_add_the_scatter_of_repeated_calibrations():
    rng, trials = np.random.default_rng(0), 10_000
    first, second = (
        np.linalg.inv(
            rng.multinomial(shots, matrix.T, (trials, len(matrix))).swapaxes(1, 2) / shots
        )
        for matrix, shots in ((QUBIT, 300), (QUTRIT, 1000))
    )
    shares = rng.multinomial(20_000, read(QUBIT, QUTRIT), trials).reshape(-1, 2, 3) / 20_000
    scatter = (first @ shares @ second.swapaxes(1, 2)).std(axis=0).ravel()
    posterior = joint_populations(
        {(0, 0): 20_000 * read(QUBIT, QUTRIT)},
        [QUBIT[None], QUTRIT[None]],
        calibration_shots=[np.full(2, 300), np.full(3, 1000)],
    )
    assert posterior.std == pytest.approx(scatter, rel=0.04)


def test_a_joint_posterior_survives_json():
    counts = {(0, 0): np.array([500.0, 0, 0, 0, 500, 0])}
    posterior = joint_populations(counts, [np.eye(2)[None], np.eye(3)[None]])
    again = json.loads(json.dumps(posterior, cls=ExperimentEncoder), cls=ExperimentDecoder)
    assert np.array_equal(again.interval(), posterior.interval())


@pytest.mark.slow
def test_three_ququarts_keep_the_truth_inside_their_intervals():
    matrix, truth = 0.9 * np.eye(4) + 0.025, correlated(3, 2).ravel()
    counts = {(0, 0, 0): 2000 * reduce(np.kron, [matrix] * 3) @ truth}
    posterior = joint_populations(counts, [matrix[None]] * 3)
    low, high = posterior.interval(0.9).T
    assert posterior.mode == pytest.approx(truth, abs=1e-4)
    assert np.all((low <= truth) & (truth <= high) & (high - low < 0.06))


@pytest.mark.slow
def test_intervals_of_two_ququarts_hold_the_truth_nine_times_in_ten():
    assert joint_coverage(np.full((4, 4), 1 / 16), trials=50) == pytest.approx(0.9, abs=0.03)
