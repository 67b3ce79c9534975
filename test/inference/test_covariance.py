"""Clouds that are not round, on shots whose true distribution is known."""

import json

import numpy as np
import pytest
from hypothesis import given, strategies as st
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from scipy.optimize import minimize_scalar
from scipy.stats import multivariate_normal, norm

import qiskit_qudit_readout as qr
from benchmarks.readout import error_of, held_out, mixtures, pairs, peer_labels
from test.amplifiers import stretch
from test.readout_data import decay_weights, draw_shots

CENTERS = np.array([0, 5, 2 + 4.5j])
TILTED = np.array([[4.0, 1.5], [1.5, 1.0]])
OWN = np.array([TILTED, np.eye(2), np.diag([0.5, 3.0])])


def gaussian_shots(covariances, shots=4000, seed=0):
    rng, each = np.random.default_rng(seed), np.broadcast_to(covariances, (3, 2, 2))
    noise = [rng.multivariate_normal([0, 0], own, shots) @ [1, 1j] for own in each]
    return CENTERS[:, None] + noise


def densest(iq, covariances):
    clouds = map(multivariate_normal, pairs(CENTERS), np.broadcast_to(covariances, (3, 2, 2)))
    return np.argmax([cloud.logpdf(pairs(iq)) for cloud in clouds], axis=0).reshape(iq.shape)


@pytest.mark.parametrize(
    ("shape", "noise"), [("round", np.eye(2)), ("shared", TILTED), ("each", OWN)]
)
def test_the_data_chooses_the_shape(shape, noise):
    clouds, new = qr.fit_clouds(gaussian_shots(noise)), gaussian_shots(noise, seed=1)
    assert (clouds.shape, clouds.detail) == (shape, None)
    assert clouds.centers == pytest.approx(CENTERS, abs=0.12)
    assert clouds.covariances() == pytest.approx(np.broadcast_to(noise, (3, 2, 2)), abs=0.25)
    assert np.mean(clouds.classify(new) != densest(new, noise)) < 0.005


@pytest.mark.parametrize("shape", ["round", "shared", "each"])
def test_the_user_may_choose_the_shape(shape):
    assert qr.fit_clouds(gaussian_shots(TILTED, 500), covariance=shape).shape == shape


def test_few_round_shots_stay_round():
    fits = [qr.fit_clouds(gaussian_shots(np.eye(2), 100, seed)) for seed in range(30)]
    assert {(clouds.shape, clouds.detail) for clouds in fits} == {("round", None)}


@pytest.mark.parametrize("noise", [TILTED, OWN])
def test_the_assignment_matrix_is_that_of_counted_shots(noise):
    labels = densest(gaussian_shots(noise, 100_000), noise)
    counted = np.array([np.mean(labels == level, axis=1) for level in range(3)])
    assert qr.assignment_matrix(CENTERS, covariance=noise) == pytest.approx(counted, abs=0.003)


@given(st.floats(1, 30), st.floats(0, np.pi))
def test_stretching_signal_and_noise_alike_changes_no_error(ratio, angle):
    columns = pairs(stretch(np.array([1, 1j]), ratio, angle)).T
    matrix = qr.assignment_matrix(stretch(CENTERS, ratio, angle), covariance=columns @ columns.T)
    assert matrix == pytest.approx(qr.assignment_matrix(CENTERS, 1.0), abs=1e-9)


@pytest.mark.parametrize("strategy", ["default", "single", "multi", "optimal"])
def test_a_plan_for_stretched_clouds_is_that_of_round_ones(strategy):
    centers = np.array([[0, 3, 3.5], [0, 0.5j, 3j], [0, 1, 1j]])
    plain = qr.plan_readout(centers, 1.0, 1000, strategy)
    wide = stretch(centers, 4, 0)
    plan = qr.plan_readout(wide, None, 1000, strategy, covariance=np.diag([16, 1]))
    plan = json.loads(json.dumps(plan, cls=ExperimentEncoder), cls=ExperimentDecoder).replan()
    assert plan.shots == pytest.approx(plain.shots, abs=2)
    assert plan.std == pytest.approx(plain.std, rel=0.01)


def test_the_posterior_of_stretched_shots_is_that_of_round_ones():
    iq = gaussian_shots(np.eye(2), 300)[:, ::2].ravel()[:400]
    plain = qr.Clouds.of(CENTERS, 1.0).populations(iq)
    clouds = qr.Clouds.of(stretch(CENTERS, 5, 0), covariance=np.diag([25, 1]))
    found = clouds.populations(stretch(iq, 5, 0))
    assert np.array([found.mode, found.std]) == pytest.approx(np.array([plain.mode, plain.std]))


@pytest.mark.parametrize("axis", [1, 1j, np.exp(0.7j)])
def test_one_quadrature_is_a_case_of_it(axis):
    values = np.array([[0], [5], [10]]) + np.random.default_rng(0).normal(size=(3, 3000))
    clouds = qr.fit_clouds(axis * values)
    assert clouds.sigma == pytest.approx(1, abs=0.03)
    assert clouds.overlap_matrix()[1, 0] == pytest.approx(norm.sf(2.5), rel=0.2)
    found = clouds.populations(axis * values[:2].ravel(), correct_decay=True)
    assert found.mode == pytest.approx([0.5, 0.5, 0], abs=0.01)


def test_a_trail_of_decay_moves_the_border_towards_the_lower_cloud():
    rng, gap, decayed = np.random.default_rng(0), 15, 0.1

    def drawn(shots):
        kept = np.minimum(rng.random(shots) / decayed, 1)
        return gap * np.array([0 * kept, kept]) + rng.normal(size=(2, shots, 2)) @ [1, 1j]

    def error(border):
        return (norm.sf(border) + decayed * norm.cdf(border - np.linspace(0, gap, 999)).mean()) / 2

    least = minimize_scalar(error, bounds=(0, gap)).fun
    assert least < 0.5 * error(gap / 2)
    assert error_of(qr.fit_clouds(drawn(3000)).classify(drawn(50_000))) < 1.1 * least


def test_curved_clouds_get_more_gaussians_and_survive_json():
    rng = np.random.default_rng(0)

    def drawn(shots):
        phases = np.exp(1j * np.radians(15) * rng.normal(size=(2, shots)))
        return [[20], [25]] * phases + rng.normal(size=(2, shots, 2)) @ [1, 1j]

    training, test = drawn(3000), drawn(10_000)
    discriminator = qr.CloudDiscriminator(qr.fit_clouds(training))
    loaded = json.loads(json.dumps(discriminator, cls=ExperimentEncoder), cls=ExperimentDecoder)
    ours = error_of(np.array(loaded.predict(test), dtype=int))
    assert ours < 0.6 * min(map(error_of, peer_labels(training, test).values()))
    assert ours < 2 * norm.sf(2.5)  # the magnitude alone would give the tail


def test_the_default_populations_warn_of_the_decay_that_they_leave_in():
    rng, weights = np.random.default_rng(0), decay_weights(3, 0.1)
    clouds = qr.fit_clouds(draw_shots(rng, CENTERS, 1.0, 4000, weights))
    shots = draw_shots(rng, CENTERS, 1.0, 2000, weights)
    with pytest.warns(UserWarning, match=r"moves level \d by 0\.(09|10|11).*correct_decay=True"):
        assert clouds.populations(shots[2]).mode == pytest.approx([0, 0.1, 0.9], abs=0.02)
    assert clouds.populations(shots[2], correct_decay=False).mode[2] < 0.92
    assert clouds.populations(shots[2], correct_decay=True).mode[2] > 0.98
    assert clouds.populations(shots[0]).mode[0] > 0.99  # nothing decays from level 0


def test_the_names_for_the_calibrations_error_mean_the_same():
    clouds, iq = qr.fit_clouds(gaussian_shots(TILTED, 200)), gaussian_shots(TILTED, seed=1).ravel()
    names = [{"calibration_shots": True}, {"calibration_shots": 200}]
    names += [{"calibration_uncertainty": True}, {}]
    *wide, narrow = (
        clouds.populations(iq, correct_decay=True, check=False, **n).std for n in names
    )
    assert all(np.array_equal(std, wide[0]) for std in wide)
    assert np.all(wide[0] > narrow)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda iq: qr.fit_clouds(iq, covariance="tied"), "must be one of auto, round"),
        (lambda iq: qr.fit_clouds(iq, covariance="each", equal_widths=True), "for round clouds"),
        (lambda _: qr.assignment_matrix(CENTERS, covariance=np.ones((2, 2))), "positive eigen"),
        (lambda _: qr.assignment_matrix(CENTERS, covariance=OWN[:2]), "one per centre"),
        (lambda _: qr.assignment_matrix(CENTERS), "as sigma, or their covariance"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call(gaussian_shots(TILTED, 10))


@pytest.mark.slow
def test_measured_shots_are_classified_as_well_as_by_scikit_learn(outside_data):
    ours, *peers, standard_error = np.array([row for _, row in held_out(outside_data)]).T
    assert ours.mean() <= np.mean(peers, axis=1).min()
    assert np.all(ours <= np.min(peers, axis=0) + 2 * standard_error)


@pytest.mark.slow
def test_known_mixtures_of_measured_shots_are_covered(outside_data):
    # The set with the most decay. The tolerance is three standard errors of 250 trials.
    ((_, (covered, _)),) = mixtures(outside_data, trials=250, pattern="tergite_shots3_q13.npz")
    assert covered == pytest.approx(0.9, abs=0.04)
