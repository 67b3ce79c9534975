import json

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from scipy.stats import norm

from benchmarks.populations import (
    EVEN,
    FREQUENCIES,
    NEARLY_PURE,
    cramer_rao,
    fisher_information,
    limit,
    model_centers,
    over_limit,
    plan_scatter,
)
from qiskit_qudit_readout import assignment_matrix, plan_readout
from qiskit_qudit_readout.inference.planning.design import equal_bunches, whole_shots
from qiskit_qudit_readout.inference.planning.regimes import model_sweep, strategy_map
from test.devices import LAGOS, RESONATOR

# Kappa in MHz and noise; then, from a separate program, the mean assignment error of "default" and
# "single", and the mean SD at 1000 shots of "single", "multi" and the Cramer-Rao limit.
REFERENCE = {
    (5, 0.13): (0.137, 0.077, 0.0154, 0.0161, 0.0150),
    (5, 0.3): (0.402, 0.362, 0.0345, 0.0386, 0.0280),
    (2, 0.13): (0.145, 0.016, 0.0139, 0.0155, 0.0139),
    (2, 0.5): (0.488, 0.433, 0.0388, 0.0381, 0.0302),
    (1, 0.3): (0.453, 0.311, 0.0334, 0.0239, 0.0215),
    (0.5, 0.3): (0.409, 0.399, 0.0816, 0.0254, 0.0241),
}
COMPARED = ("single", "multi", "optimal")
COARSE = model_centers(1, frequencies=FREQUENCIES[::10])


@pytest.mark.parametrize(("kappa", "noise"), REFERENCE)
def test_the_strategies_give_the_reference_values(kappa, noise):
    centers, expected = model_centers(kappa), REFERENCE[kappa, noise]
    plans = [plan_readout(centers, noise, shots=1000, strategy=name) for name in COMPARED]
    assert [plan.shots.sum() for plan in plans] == [1000] * 3
    assert [plan.std.mean() for plan in plans] == pytest.approx(expected[2:], rel=0.02)
    error = 1 - np.trace(assignment_matrix(centers[plans[0].used[0]], noise)) / 4
    assert error == pytest.approx(expected[1], abs=0.002)


def test_the_default_reads_midway_between_the_resonances_of_0_and_1():
    plan = plan_readout(model_centers(5), 0.13, strategy="default", frequencies=FREQUENCIES)
    assert plan.frequencies[plan.used] == pytest.approx([7.25e9 + (5.086e6 + 3.588e6) / 2], abs=1e4)
    error = 1 - np.trace(assignment_matrix(plan.centers[plan.used[0]], 0.13)) / 4
    assert error == pytest.approx(REFERENCE[5, 0.13][0], abs=0.002)


def test_multi_reads_each_level_at_its_own_resonance_when_kappa_is_small():
    plan = plan_readout(model_centers(0.2), 0.3, 1002, "multi")
    shifts = FREQUENCIES[plan.used] - 7.25e9
    assert shifts == pytest.approx([1.206e6, 2.497e6, 3.588e6, 5.086e6], abs=2e4)
    assert sorted(plan.shots[plan.used]) == [250, 250, 251, 251]


def test_the_map_shows_the_papers_two_regimes():
    kappas, noises = np.array([0.5e6, 2e6]), np.array([0.13, 0.3])
    stds = strategy_map(LAGOS, RESONATOR, kappas, noises, levels=4, shots=1000)
    assert stds["single"][0, 1] < 0.95 * stds["multi"][0, 1]
    assert stds["multi"][1, 0] < 0.4 * stds["single"][1, 0]
    assert np.all(stds["optimal"] <= np.minimum(stds["single"], stds["multi"]))
    assert [stds[name][1, 0] for name in COMPARED] == pytest.approx(
        REFERENCE[0.5, 0.3][2:], rel=0.03
    )


def test_the_modelled_sweep_reaches_every_resonance():
    frequencies, centers = model_sweep(LAGOS, RESONATOR, 4)
    assert np.all(np.diff(frequencies) > 0)
    assert np.abs(centers).max(axis=0) == pytest.approx(1, abs=1e-3)


def test_the_independent_limit_gives_the_reference_value():
    information = fisher_information(COARSE, 0.3, np.array(EVEN))
    assert limit(information, 1000) == pytest.approx(REFERENCE[1, 0.3][4], rel=0.01)


@pytest.mark.parametrize("levels", [3, 4, 5, 6])
def test_the_optimal_plan_is_within_2_percent_of_the_limit(levels):
    assert over_limit(1, 0.3, levels) == pytest.approx([1, 1], abs=0.02)


@pytest.mark.slow
def test_repeated_measurements_scatter_as_the_limit_says():
    # The RMS of 500 trials is itself good to 3% for a level, and to about 2% in the mean.
    assert plan_scatter(4, trials=500) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(("kappa", "noise"), [(5, 0.3), (2, 0.5)])
def test_the_optimal_plan_saves_30_percent_of_the_shots(kappa, noise):
    plan = plan_readout(model_centers(kappa), noise, 700)
    assert plan.std.mean() < min(REFERENCE[kappa, noise][2:4])
    single, multi = (plan.replan(strategy=name).shots_for(0.01) for name in COMPARED[:2])
    assert plan.shots_for(0.01) < 0.7 * min(single, multi)


def test_a_plan_for_the_expected_state_beats_the_even_one_there():
    information = fisher_information(COARSE, 0.3, np.array(NEARLY_PURE))
    even = plan_readout(COARSE, 0.3, 10**6)
    informed = even.replan(populations=NEARLY_PURE)
    bound = cramer_rao(information, informed.shots)[0]
    assert bound < 1.02 * limit(information, 10**6) < cramer_rao(information, even.shots)[0]
    assert informed.std.mean() == pytest.approx(bound, rel=0.01)


@pytest.mark.parametrize("strategy", ["default", *COMPARED])
@pytest.mark.parametrize("state", [(0.5, 0.3, 0.2), (1, 0, 0)])
def test_clouds_far_apart_give_the_dirichlet(strategy, state):
    mean = (1000 * np.array(state) + 1) / 1003
    plan = plan_readout([[0, 1, 1j]], 0.01, 1000, strategy, populations=state)
    assert plan.std == pytest.approx(np.sqrt(mean * (1 - mean) / 1004), rel=0.01)


def test_shots_for_a_qubit_follow_the_binomial_law():
    contrast = 1 - 2 * norm.sf(0.5 / 0.4)
    plan = plan_readout([0, 1], 0.4, strategy="single")
    assert plan.shots_for(0.002) == pytest.approx(0.25 / (contrast * 0.002) ** 2, rel=0.01)


def test_a_finite_calibration_sets_a_floor():
    error = norm.sf(0.5 / 0.4)
    floor = (error * (1 - error) / (2 * 500)) ** 0.5 / (1 - 2 * error)
    plan = plan_readout([0, 1], 0.4, strategy="single", calibration_shots=500)
    assert plan.least_std == pytest.approx(floor, rel=0.02)
    with pytest.raises(ValueError, match="Calibrate with more shots"):
        plan.shots_for(0.9 * floor)


def test_a_plan_survives_json():
    plan = plan_readout(COARSE, 0.3, frequencies=FREQUENCIES[::10], calibration_shots=2000)
    again = json.loads(json.dumps(plan, cls=ExperimentEncoder), cls=ExperimentDecoder)
    assert np.array_equal(again.shots, plan.shots)
    assert np.array_equal(again.std, plan.std)
    assert np.array_equal(again.replan().shots, plan.shots)
    assert repr(again) == repr(plan)


@settings(max_examples=20)
@given(
    st.integers(2, 6),
    st.integers(1, 8),
    st.sampled_from([1, 10, 1000, 10**7]),
    st.sampled_from([1e-3, 0.3, 30]),
    st.integers(0, 1000),
)
def test_any_clouds_give_whole_shots_and_no_worse_a_plan(levels, count, shots, sigma, seed):
    # Centres on a coarse grid often coincide.
    centers = np.random.default_rng(seed).integers(0, 3, (count, levels, 2)) @ [1, 1j]
    plans = [plan_readout(centers, sigma, shots, name) for name in COMPARED]
    for plan in plans:
        assert (plan.shots.sum(), plan.shots.dtype.kind) == (shots, "i")
        assert plan.shots.min() >= 0
    single, multi, optimal = (np.linalg.norm(plan.std) for plan in plans)
    assert 0 < optimal < 1.03 * min(single, multi)


@given(st.lists(st.floats(0.02, 1), min_size=1, max_size=6), st.integers(200, 10**6))
def test_equal_bunches_keep_to_the_shares(sizes, shots):
    shares = np.array(sizes) / sum(sizes)
    assert np.abs(whole_shots(shares, shots) - shares * shots).max() < 1
    bunches = equal_bunches(shares, shots)
    assert np.abs(whole_shots(shares, bunches) / bunches - shares).max() < 0.06


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "best"}, "default, single, multi, optimal"),
        ({"shots": 0}, "whole number"),
        ({"shots": 10.5}, "whole number"),
        ({"shots": "many"}, "whole number"),
        ({"populations": [0.5, 0.5]}, "4 probabilities"),
        ({"populations": [1, 1, 1, 1]}, "sum to 1"),
        ({"frequencies": [7e9]}, "centers has 61 frequencies"),
        ({"weights": np.eye(3)}, r"shape \(4, 4\)"),
        ({"sigma": -1}, "positive"),
        ({"centers": COARSE[:, :1]}, "at least two levels"),
        ({"centers": COARSE.T, "frequencies": FREQUENCIES[::10]}, "centers has 4 frequencies"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        plan_readout(**{"centers": COARSE, "sigma": 0.3} | options)


def test_an_sd_must_be_positive():
    with pytest.raises(ValueError, match="must be positive"):
        plan_readout([0, 1], 0.1).shots_for(0)
