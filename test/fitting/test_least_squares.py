from operator import itemgetter

import numpy as np
import pytest
from scipy.stats import linregress

from qiskit_qudit_readout.fitting.least_squares import fit_curve
from qiskit_qudit_readout.fitting.projection import Signal

X = np.linspace(0, 1, 200)
NOISE = np.random.default_rng(0).normal(0, 0.02, len(X))


def fit_polynomial(y, degree=1):
    signal = Signal(X, y, np.full(len(X), np.nan), np.zeros(len(X), dtype=bool), np.zeros(len(X)))
    start = {f"c{power}": 0.0 for power in range(degree + 1)}
    return fit_curve(lambda x, c: np.polyval(list(c.values())[::-1], x), signal, start)


def test_agrees_with_linear_regression():
    fit, reference = fit_polynomial(X + NOISE), linregress(X, X + NOISE)
    assert fit.values["c1"] == pytest.approx(reference.slope, abs=1e-6)
    assert fit.error(itemgetter("c1")) == pytest.approx(reference.stderr, rel=0.15)
    assert fit.misfit == 0


def test_wild_points_are_left_out():
    y = X + NOISE
    y[[3, 90, 199]] += [40, -0.5, 2]
    fit = fit_polynomial(y)
    assert list(np.flatnonzero(~fit.kept)) == [3, 90, 199]
    assert fit.values["c1"] == pytest.approx(1, abs=0.015)


def test_only_a_signal_beats_a_constant():
    assert fit_polynomial(0.1 * X + NOISE).beats_flat()
    assert not fit_polynomial(NOISE).beats_flat()


@pytest.mark.parametrize("curvature", [0, 0.2])
def test_a_parameter_is_taken_only_if_needed(curvature):
    y = X + curvature * X**2 + NOISE
    assert fit_polynomial(y, 2).improves_on(fit_polynomial(y)) == bool(curvature)


def test_a_wrong_model_shows_and_widens_the_error():
    y = X + 0.05 * np.cos(6 * np.pi * X) + NOISE / 10
    fit = fit_polynomial(y)
    assert fit.misfit == pytest.approx(0.05 / np.sqrt(2), rel=0.15)
    assert fit.error(itemgetter("c1")) > 2 * linregress(X, y).stderr
