import numpy as np
import pytest

from qiskit_qudit_readout import DecayAnalysis, QuditError, Sweep
from test.sweeps import as_sweep

DELAYS = np.linspace(0, 150e-6, 41)


def averaged(signal, noise=0.01, wild=0):
    return as_sweep(np.random.default_rng(0), "delay", DELAYS, signal, noise=noise, wild=wild)


@pytest.mark.parametrize("lifetime", [6e-6, 30e-6, 90e-6])
def test_an_averaged_signal_gives_the_lifetime_of_level_1(lifetime):
    findings = DecayAnalysis().analyze(averaged(np.exp(-DELAYS / lifetime), 0.005, wild=1))
    assert findings.updates["t1_1"].n == pytest.approx(lifetime, rel=0.04)
    assert list(findings.results) == ["t1_1"]


def test_a_magnitude_that_is_no_exponential_gives_the_lifetime():
    iq = 1 + (-0.8 + 0.5j - 1) * np.exp(-DELAYS / 30e-6)
    iq += np.random.default_rng(0).normal(0, 0.005, len(DELAYS))
    sweep = Sweep(tuple(np.abs(iq)[:, None] + 0j), {"delay": DELAYS}).holding("magnitude")
    assert DecayAnalysis().analyze(sweep).updates["t1_1"].n == pytest.approx(30e-6, rel=0.02)


@pytest.mark.parametrize(
    ("signal", "problem"),
    [
        (0 * DELAYS, "No decay"),
        (np.exp(-DELAYS / 400e-6) * 3, "longer ones"),
        (np.exp(-DELAYS / 40e-6) * (1 + np.cos(DELAYS / 5e-6)), "not one exponential"),
    ],
)
def test_says_what_is_wrong(signal, problem):
    findings = DecayAnalysis().analyze(averaged(signal))
    assert problem in findings.problem
    assert not findings.updates


@pytest.mark.parametrize("value", [0, 3e14 + 1j, np.nan])
def test_a_dead_signal_is_bad(value):
    findings = DecayAnalysis().analyze(Sweep(tuple(np.full((41, 1), value)), {"delay": DELAYS}))
    assert findings.problem
    assert np.isnan(findings.results["t1_1"].n)


def test_an_averaged_signal_of_level_2_is_refused():
    sweep = Sweep(tuple(np.ones((41, 1))), {"delay": DELAYS, "state": np.full(41, 2.0)})
    with pytest.raises(QuditError, match="record single shots"):
        DecayAnalysis().analyze(sweep)
