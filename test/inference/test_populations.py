import json

import numpy as np
import pytest
from hypothesis import given, strategies as st
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from scipy import stats
from scipy.optimize import minimize

from benchmarks.populations import (
    MIXED,
    NEARLY_PURE,
    PURE,
    TONE,
    coverage,
    draw_shots,
    model_centers,
    populations_from_shots,
)
from qiskit_qudit_readout import Clouds, estimate_populations, fit_clouds

MATRIX = np.array([[0.85, 0.2, 0.05], [0.1, 0.7, 0.25], [0.05, 0.1, 0.7]])
OTHER = np.array([[0.5, 0.5, 0.02], [0.45, 0.45, 0.03], [0.05, 0.05, 0.95]])
CENTERS = np.array([0, 1, 0.6 + 0.7j])


def blurred(levels, error):
    return (1 - error) * np.eye(levels) + error / levels


def integrated(rows, counts):
    """The mean and covariance for three levels, by Gauss-Legendre quadrature on the triangle."""
    nodes, masses = np.polynomial.legendre.leggauss(100)
    u, v = (axis.ravel() for axis in np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2))
    points = np.array([u, (1 - u) * v, (1 - u) * (1 - v)])
    logs = np.asarray(counts) @ np.log(rows @ points)
    weights = np.exp(logs - logs.max()) * np.outer(masses, masses).ravel() * (1 - u)
    return np.average(points, 1, weights), np.cov(points, aweights=weights, ddof=0)


def assert_moments(posterior, mean, covariance, tolerance=0.01):
    """Each moment is right to within a share of the standard deviations."""
    std = np.sqrt(np.diag(covariance))
    assert np.abs((posterior.mean - mean) / std).max() < tolerance
    assert posterior.std == pytest.approx(std, rel=tolerance)
    assert np.abs((posterior.covariance - covariance) / np.outer(std, std)).max() < 2 * tolerance


def dirichlet_moments(counts):
    total = np.sum(counts) + len(counts)
    mean = (np.asarray(counts) + 1) / total
    return mean, (np.diag(mean) - np.outer(mean, mean)) / (total + 1)


def gaussians(iq, centers, sigma):
    return np.exp(-(np.abs(iq[:, None] - centers) ** 2) / (2 * sigma**2)) / sigma**2


@pytest.mark.parametrize("shots", [10, 1000, 10**7])
@pytest.mark.parametrize("levels", [2, 3, 4, 6, 10])
@pytest.mark.parametrize("state", ["mixed", "edge", "corner"])
def test_a_perfect_matrix_gives_the_dirichlet(levels, shots, state):
    rng = np.random.default_rng(levels)
    filled = {"mixed": levels, "edge": 2, "corner": 1}[state]
    counts = np.zeros(levels)
    counts[-filled:] = rng.multinomial(shots, rng.dirichlet(np.ones(filled)))
    posterior = estimate_populations(counts, np.eye(levels))
    assert posterior.mode == pytest.approx(counts / shots, abs=1e-7)
    assert_moments(posterior, *dirichlet_moments(counts), tolerance=0.02)


@pytest.mark.parametrize("levels", [2, 4, 10])
def test_no_counts_leave_the_uniform_prior(levels):
    posterior = estimate_populations(np.zeros(levels), blurred(levels, 0.1))
    assert_moments(posterior, *dirichlet_moments(np.zeros(levels)), tolerance=0.03)
    assert np.isnan(posterior.inverse).all()


@pytest.mark.parametrize("probability", [0.68, 0.9, 0.95])
def test_intervals_are_the_quantiles_of_the_beta_marginals(probability):
    counts = np.array([600, 300, 80, 20])
    marginals = stats.beta(counts + 1, 1003 - counts)
    found = estimate_populations(counts, np.eye(4)).interval(probability)
    assert np.abs((found.T - marginals.interval(probability)) / marginals.std()).max() < 0.03


def test_intervals_reach_a_corner_that_the_data_allow():
    found = estimate_populations([0, 1000, 0], np.eye(3)).interval(0.9)
    limit, floor = stats.beta(1, 1002).ppf(0.9), stats.beta(1001, 2).ppf(0.1)
    assert found == pytest.approx(np.array([[0, limit], [floor, 1], [0, limit]]), abs=3e-5)
    assert (found[0, 0], found[1, 1], found[2, 0]) == (0, 1, 0)


@pytest.mark.parametrize(
    "counts", [(400, 350, 250), (5, 3, 2), (850, 100, 50), (300, 0, 0), (0, 40, 60), (0, 0, 10)]
)
def test_three_levels_match_direct_integration(counts):
    assert_moments(estimate_populations(counts, MATRIX), *integrated(MATRIX, counts))


def test_several_frequencies_multiply_their_likelihoods():
    counts = np.array([[90, 70, 40], [0, 0, 0], [160, 150, 90]])
    matrices = np.array([MATRIX, np.eye(3), OTHER])
    expected = integrated(matrices.reshape(-1, 3), counts.ravel())
    assert_moments(estimate_populations(counts, matrices), *expected)


@pytest.mark.parametrize("shots", [100, 10**7])
def test_levels_that_look_alike_share_their_sum_evenly(shots):
    # The sum of the first two is Beta(n + 2, m + 1), and its split is uniform.
    counts = np.array([0.3, 0.3, 0.4]) * shots
    posterior = estimate_populations(counts, [[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]])
    both = stats.beta(0.6 * shots + 2, 0.4 * shots + 1)
    split = (both.moment(2) / 3 - both.mean() ** 2 / 4) ** 0.5
    assert posterior.std == pytest.approx([split, split, both.std()], rel=0.01)
    assert posterior.mean[:2] == pytest.approx(both.mean() / 2, rel=0.01)
    assert posterior.mode[2] == pytest.approx(0.4)


def test_a_matrix_that_tells_nothing_leaves_the_prior():
    posterior = estimate_populations([10**6] * 4, np.full((4, 4), 0.25))
    assert_moments(posterior, *dirichlet_moments(np.zeros(4)))


@pytest.mark.parametrize("levels", [2, 5, 10])
def test_ten_million_shots_give_the_inverse_and_its_propagated_error(levels):
    rng = np.random.default_rng(levels)
    matrix = 0.7 * np.eye(levels) + 0.3 * rng.dirichlet(np.ones(levels), levels).T
    truth = rng.dirichlet(np.full(levels, 5))
    read, inverse = matrix @ truth, np.linalg.inv(matrix)
    posterior = estimate_populations(1e7 * read, matrix)
    assert_moments(
        posterior, truth, inverse @ (np.diag(read) - np.outer(read, read)) @ inverse.T / 1e7
    )
    for estimate in (posterior.mode, posterior.inverse, posterior.least_squares):
        assert estimate == pytest.approx(truth, abs=1e-6)


def test_counts_far_outside_the_simplex_give_exponential_tails():
    posterior = estimate_populations([10**7, 0, 0], MATRIX)
    scales = 1 / (1e7 * (1 - MATRIX[0, 1:] / MATRIX[0, 0]))
    assert posterior.mode.tolist() == [1, 0, 0]
    assert posterior.mean[1:] == pytest.approx(scales, rel=0.01)
    assert posterior.std[1:] == pytest.approx(scales, rel=0.01)


def test_the_three_point_estimates_part_where_the_inverse_is_negative():
    shares = np.array([0.6, 0.38, 0.02])
    posterior = estimate_populations(500 * shares, MATRIX)

    def best(cost):
        on_simplex = {"type": "eq", "fun": lambda p: p.sum() - 1}
        return minimize(cost, [1 / 3] * 3, bounds=[(0, 1)] * 3, constraints=on_simplex, tol=1e-14).x

    assert posterior.inverse == pytest.approx(np.linalg.solve(MATRIX, shares))
    assert posterior.inverse[2] < 0 == posterior.mode[2]
    assert posterior.mode == pytest.approx(best(lambda p: -shares @ np.log(MATRIX @ p)), abs=1e-5)
    nearest = best(lambda p: np.sum((MATRIX @ p - shares) ** 2))
    assert posterior.least_squares == pytest.approx(nearest, abs=1e-5)


def test_results_repeat_and_hardly_depend_on_the_seed():
    first, again, other = (estimate_populations([50, 30, 5], MATRIX, seed=s) for s in (0, 0, 1))
    assert np.array_equal(first.points, again.points)
    assert np.array_equal(first.sample(5), again.sample(5))
    assert not np.array_equal(first.points, other.points)
    assert_moments(other, first.mean, first.covariance)


def test_samples_follow_the_posterior():
    samples = estimate_populations([12, 5, 0], np.eye(3)).sample(2000)
    assert samples.sum(axis=1) == pytest.approx(1)
    for column, count in zip(samples.T, (12, 5, 0), strict=True):
        assert stats.kstest(column, stats.beta(count + 1, 19 - count).cdf).pvalue > 0.01


def test_a_posterior_survives_json():
    posterior = estimate_populations([50, 30, 5], MATRIX)
    again = json.loads(json.dumps(posterior, cls=ExperimentEncoder), cls=ExperimentDecoder)
    assert np.array_equal(again.interval(), posterior.interval())
    assert np.array_equal(again.inverse, posterior.inverse)
    assert repr(again) == repr(posterior)


@pytest.mark.parametrize("calibration", [500, (200, 2000, 800)])
def test_a_counted_matrix_adds_the_scatter_of_repeated_calibrations(calibration):
    rng, truth, shots = np.random.default_rng(0), np.array([0.45, 0.3, 0.25]), 2000
    sizes = np.broadcast_to(calibration, 3)
    counted = rng.multinomial(sizes, MATRIX.T, (20_000, 3)).swapaxes(1, 2) / sizes
    read = rng.multinomial(shots, MATRIX @ truth, 20_000) / shots
    scatter = np.linalg.solve(counted, read[..., None]).std(axis=0)[:, 0]
    posterior = estimate_populations(shots * MATRIX @ truth, MATRIX, calibration_shots=calibration)
    assert posterior.std == pytest.approx(scatter, rel=0.04)


@pytest.mark.parametrize("truth", [(0.5, 0.3, 0.2), (0, 1, 0)])
@pytest.mark.parametrize("shots", [10, 1500])
def test_unclassified_shots_match_direct_integration(truth, shots):
    sigma = np.array([0.3, 0.4, 0.35])
    iq = draw_shots(np.random.default_rng(1), CENTERS, 0.35, truth, shots)
    expected = integrated(gaussians(iq, CENTERS, sigma), np.ones(shots))
    assert_moments(populations_from_shots(iq, CENTERS, sigma), *expected)


def test_clouds_of_a_sweep_take_any_shots_at_each_frequency_and_divide_out_decay():
    rng, sigma = np.random.default_rng(2), np.array([0.2, 0.3, 0.25])
    centers = np.array([[0, 1, 1], CENTERS, [0, 0, 1j]])
    weights = np.array([[1, 0.1, 0], [0, 0.9, 0.2], [0, 0, 0.8]])
    clouds = Clouds(centers, sigma, weights, np.full(3, 500))
    bunches = zip(centers, sigma, (300, 0, 200), strict=True)
    iq = [draw_shots(rng, own, width, (0.2, 0.4, 0.4), shots) for own, width, shots in bunches]
    rows = np.vstack(list(map(gaussians, iq, centers, sigma)))
    assert_moments(clouds.populations(iq, correct_decay=False), *integrated(rows, np.ones(500)))
    corrected = clouds.populations(iq, correct_decay=True)
    assert_moments(corrected, *integrated(rows @ weights, np.ones(500)))
    widened = clouds.populations(iq, correct_decay=True, calibration_uncertainty=True)
    assert np.all(widened.std > 1.01 * corrected.std)


@pytest.mark.parametrize("unit", [1e-9, 1e15])
def test_clouds_far_apart_give_the_dirichlet_in_any_unit(unit):
    counts = np.array([70_000, 30_000, 3])
    noise = np.random.default_rng(0).normal(0, 0.01, (counts.sum(), 2)) @ [1, 1j]
    iq = np.repeat(CENTERS, counts) + noise
    posterior = populations_from_shots(unit * iq, unit * CENTERS, unit * 0.01)
    assert_moments(posterior, *dirichlet_moments(counts))


def test_a_shot_that_the_calibration_never_saw_leaves_a_pure_state_possible():
    counts, matrix = [1, 1999, 0], np.eye(3)
    assert estimate_populations(counts, matrix).interval(0.9)[1, 1] < 1
    assert estimate_populations(counts, matrix, calibration_shots=2000).interval(0.9)[1, 1] == 1


def test_clouds_without_shots_stay_empty_under_an_uncertain_calibration():
    rng, centers = np.random.default_rng(0), model_centers(5, frequencies=TONE)
    for _ in range(15):
        clouds = fit_clouds([draw_shots(rng, centers, 0.13, level, 2000) for level in np.eye(4)])
        iq = draw_shots(rng, centers, 0.13, PURE, 2000)
        posterior = clouds.populations(iq, correct_decay=True, calibration_uncertainty=True)
        assert posterior.mean == pytest.approx(PURE, abs=0.012)


def test_ten_million_shots_beyond_an_uncertain_matrix_stay_at_its_corner():
    posterior = estimate_populations([1000, 10**7, 7, 7], blurred(4, 0.01), calibration_shots=2000)
    assert posterior.mode.tolist() == list(PURE)
    assert posterior.mean == pytest.approx(PURE, abs=0.0075)  # the matrix's whole error


def test_a_wild_shot_counts_as_one_shot():
    posterior = populations_from_shots(np.append(np.zeros(99), 1e9 + 0j), [0, 1], 0.05)
    assert posterior.mode == pytest.approx([0.99, 0.01])


@given(
    st.lists(st.sampled_from([0, 0, 1, 7, 1000, 10**7]), min_size=2, max_size=6),
    st.sampled_from([0, 0.01, 0.5, 1]),
    st.sampled_from([None, 1, 2000]),
    st.integers(0, 1000),
)
def test_any_counts_give_a_distribution_whose_mode_is_the_maximum(counts, error, calibration, seed):
    levels = len(counts)
    mixing = np.random.default_rng(seed).dirichlet(np.ones(levels), levels).T
    matrix = (1 - error) * np.eye(levels) + error * mixing
    posterior = estimate_populations(counts, matrix, calibration_shots=calibration)
    populations = np.vstack([posterior.mode, posterior.mean, posterior.sample(50)])
    assert populations.min() >= 0
    assert populations.sum(axis=1) == pytest.approx(1)
    logs = np.log(np.maximum(populations @ matrix.T, 1e-300)) @ counts
    assert logs[0] >= logs.max() - 1e-4
    (low, high), (lower, higher) = posterior.interval(0.68).T, posterior.interval(0.99).T
    assert np.all((lower >= 0) & (lower <= low) & (low < high) & (higher <= 1))
    assert np.all(higher - lower > high - low)


@pytest.mark.parametrize(
    ("counts", "matrix", "options", "message"),
    [
        ([1, 2], MATRIX, {}, r"shapes \(d,\) and \(d, d\)"),
        ([[1, 2, 3]] * 2, MATRIX, {}, "for k frequencies"),
        ([5], [[1]], {}, "at least two levels"),
        ({"0": 3, "1": 2}, np.eye(2), {}, "in the order of the levels"),
        ([1, -2, 3], MATRIX, {}, "not negative"),
        ([1, np.nan, 3], MATRIX, {}, "finite"),
        ([1, 2, 3], MATRIX.T, {}, "transpose it"),
        ([1, 2, 3], 100 * MATRIX, {}, "Divide each by its sum"),
        ([1, 2], [[1.1, 0], [-0.1, 1]], {}, "negative or missing"),
        ([1, 2], [[1, 1], [0, 0]], {}, "Level 1 was read"),
        ([1, 2, 3], MATRIX, {"calibration_shots": 0}, "at least 1"),
        ([1, 2, 3], MATRIX, {"calibration_shots": [9, 9]}, "one number or 3"),
    ],
)
def test_bad_counts_are_explained(counts, matrix, options, message):
    with pytest.raises(ValueError, match=message):
        estimate_populations(counts, matrix, **options)


@pytest.mark.parametrize(
    ("iq", "centers", "sigma", "message"),
    [
        (np.zeros((5, 2)), CENTERS, 0.1, r"iq @ \[1, 1j\]"),
        ([[0j]], [CENTERS, CENTERS], 0.1, "each of the 2 frequencies"),
        ([0, np.nan], CENTERS, 0.1, "Remove those shots"),
        ([0j], CENTERS, 0, "sigma must be positive"),
        ([0j], CENTERS, [1, 1], "one per centre"),
        ([0j], [0, np.nan], 0.1, "centers must be finite"),
    ],
)
def test_bad_shots_are_explained(iq, centers, sigma, message):
    with pytest.raises(ValueError, match=message):
        populations_from_shots(iq, centers, sigma)


def test_a_percentage_is_no_probability():
    with pytest.raises(ValueError, match="between 0 and 1"):
        estimate_populations([1, 2, 3], MATRIX).interval(95)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["counts", "shots"])
def test_intervals_hold_the_truth_nine_times_in_ten(method):
    assert coverage(method, MIXED) == pytest.approx([0.9] * 4, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["counts", "shots"])
@pytest.mark.parametrize("state", [PURE, NEARLY_PURE], ids=["pure", "nearly pure"])
def test_intervals_near_a_corner_hold_the_truth_at_least_as_often(method, state):
    assert coverage(method, state, trials=400).mean() >= 0.87
