import json

import numpy as np
import pytest
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder
from scipy.optimize import curve_fit

from qiskit_qudit_readout import QuadraticRabiAnalysis, QuditError, RabiAnalysis
from qiskit_qudit_readout.io.sweep import Sweep
from test.sweeps import as_sweep, awkward_rabi

ANALYSES = {1: RabiAnalysis, 2: QuadraticRabiAnalysis}
U = np.linspace(0, 2, 51)


def analyze(u, angle, *, degree=1, noise=0.005, seed=0, wild=0):
    """The findings for a pi amplitude of 0.2 at ``u = 1``, and an angle in units of pi."""
    rng, transfer = np.random.default_rng(seed), np.sin(np.pi / 2 * angle) ** 2
    sweep = as_sweep(rng, "amplitude", 0.2 * u, transfer, noise=noise, wild=wild)
    return ANALYSES[degree]().analyze(sweep)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("tergite_rabi01_q13", 0.73), ("tergite_rabi12_q15", 0.182)],
)
def test_measured_sweeps(outside_data, name, expected):
    with np.load(outside_data / "measured" / f"{name}.npz") as file:
        sweep = Sweep(tuple(file["iq"][:, None]), {"amplitude": file["amplitude"]})
    assert RabiAnalysis().analyze(sweep).updates["amplitude"].n == pytest.approx(expected, rel=0.03)


def test_a_measured_sweep_that_compresses(outside_data):
    """One cosine through all six periods gives 0.161, which is 3% past the first maximum."""
    with np.load(outside_data / "measured" / "ibm_jakarta_rabi12.npz") as file:
        amplitude, iq = file["amplitude"], file["iq"]
    near, distance = np.abs(amplitude) < 0.25, np.abs(iq - iq.mean() + 10 * (iq[0] - iq.mean()))
    (*_, first), _ = curve_fit(
        lambda x, mean, size, pi: mean + size * np.cos(np.pi * x / pi),
        amplitude[near],
        distance[near] / distance.mean(),
        [1, 0.1, 0.16],
    )
    findings = RabiAnalysis().analyze(Sweep(tuple(iq[:, None]), {"amplitude": amplitude}))
    assert findings.updates["amplitude"].n == pytest.approx(first, rel=0.006)
    assert "compresses" in findings.notes[0]


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("count", [25, pytest.param(300, marks=pytest.mark.slow)])
def test_awkward_sweeps(degree, count):
    scores = []
    for seed in range(count):
        sweep, truth = awkward_rabi(seed, degree)
        findings = ANALYSES[degree]().analyze(sweep)
        if findings.problem is None:
            found = findings.results["pi_amplitude"]
            assert found.n == pytest.approx(truth, rel=0.03), seed
            scores.append((found.n - truth) / found.s)
    print(f"{len(scores)} of {count} right, and none wrong and rated good")
    assert len(scores) >= 0.99 * count
    # These drives do not compress, but the error bars must allow for compression that is too weak
    # to see. So they may be up to 1.5 times the scatter, and no narrower.
    sampling = 2.5 / np.sqrt(2 * count)
    assert (1 - sampling) / 1.5 < np.std(scores) < 1 + sampling


@pytest.mark.parametrize(
    ("degree", "law"),
    [(1, (0, 1, 0)), (1, (0.1, 0.9, 0)), (2, (0, 0, 1)), (2, (0, 0.4, 0.6)), (2, (-0.1, 0.3, 0.8))],
)
@pytest.mark.parametrize("noise", [0, 0.001])
def test_the_first_maximum_and_the_law(degree, law, noise):
    updates = analyze(U, np.polyval(law[::-1], U), degree=degree, noise=noise).updates
    assert updates["amplitude"].n == pytest.approx(0.2, rel=1e-3)
    assert updates["rabi_law"] == pytest.approx(law, abs=0.01)
    assert sum(updates["rabi_law"]) == pytest.approx(1)


@pytest.mark.parametrize("u", [U + 1.5, -U, 2 * U - 2, 0.46 * U])
def test_sweeps_that_miss_zero_or_the_maximum(u):
    assert analyze(u, u).updates["amplitude"].n == pytest.approx(0.2, rel=0.015)


@pytest.mark.parametrize(
    ("u", "angle", "problem"),
    [
        (U / 4, U / 4, "beyond the end"),
        (2 * U, 2 * U + 0.3 * np.sin(4 * U), "does not follow"),
        (U, 2 * U + 0.5, "from rest"),
        (U[::10], U[::10], "at least 8"),
    ],
)
def test_says_what_is_wrong(u, angle, problem):
    findings = analyze(u, angle)
    assert problem in findings.problem
    assert not findings.updates


@pytest.mark.parametrize("degree", [1, 2])
def test_the_other_kind_of_transition_is_not_stored_wrongly(degree):
    updates = analyze(U, U ** (3 - degree), degree=degree).updates
    assert not updates or updates["amplitude"].n == pytest.approx(0.2, rel=0.01)


@pytest.mark.parametrize("degree", [1, 2])
def test_noise_is_never_stored(degree):
    for seed in range(25):
        findings = analyze(U, 0 * U, degree=degree, noise=0.05, seed=seed, wild=seed % 3)
        assert findings.problem
        assert not findings.updates
    (axis,) = findings.figure().axes
    assert len(axis.lines[0].get_xdata()) == len(U)


@pytest.mark.parametrize("value", [0, 3e14 + 1j, np.nan])
def test_a_dead_signal_is_bad(value):
    findings = RabiAnalysis().analyze(Sweep(tuple(np.full((51, 4), value)), {"amplitude": U}))
    assert findings.problem
    assert np.isnan(findings.results["pi_amplitude"].n)
    findings.figure()


def test_a_map_over_frequency_is_refused():
    sweep = Sweep(tuple(np.ones((51, 1))), {"amplitude": U, "frequency": np.arange(51) % 3})
    with pytest.raises(QuditError, match="3 values of the frequency"):
        RabiAnalysis().analyze(sweep)


def test_runs_on_experiment_data_after_a_round_trip():
    sweep, truth = awkward_rabi(0)
    text = json.dumps(RabiAnalysis(), cls=ExperimentEncoder)
    data = json.loads(text, cls=ExperimentDecoder).run(sweep.to_experiment_data())
    result = data.block_for_results().analysis_results("pi_amplitude", dataframe=True).iloc[0]
    assert result.quality == "good"
    assert result.value.n == pytest.approx(truth, rel=0.03)


@pytest.mark.parametrize("knee", [1.5, 1.0])
def test_a_compressing_drive_gives_its_first_maximum_and_its_half_pulse(knee):
    u = np.linspace(0, 2.5, 51)
    findings = analyze(u, np.tanh(0.4 * u / knee) / np.tanh(0.4 / knee))
    assert findings.updates["amplitude"].n == pytest.approx(0.2, rel=0.01)
    half = np.arctanh(np.tanh(0.4 / knee) / 2) * knee / 0.4
    assert np.polyval(findings.updates["rabi_law"][::-1], half) == pytest.approx(0.5, abs=0.004)
    loss = float(findings.notes[0].split(" by ")[1].split()[0])
    assert loss == pytest.approx(-20 * np.log10(knee * np.tanh(1 / knee)), abs=0.25)


@pytest.mark.parametrize("start", [0, 1.4])
def test_eight_periods_that_slow_down(start):
    u = np.linspace(start, 18, 151)
    findings = analyze(u, np.tanh(u / 25) / np.tanh(1 / 25), noise=0.02)
    assert findings.updates["amplitude"].n == pytest.approx(0.2, rel=0.01)
    assert any("extrapolated" in note for note in findings.notes) == (start > 1)


def test_a_decaying_oscillation_gives_its_greatest_transfer():
    u = np.linspace(0, 6, 81)
    transfer = (1 - np.exp(-0.4 * u) * np.cos(np.pi * u)) / 2
    sweep = as_sweep(np.random.default_rng(0), "amplitude", u, transfer, noise=0.003)
    expected = 1 - np.arctan(0.4 / np.pi) / np.pi
    assert RabiAnalysis().analyze(sweep).updates["amplitude"].n == pytest.approx(
        expected, abs=0.005
    )


def test_eight_clean_points_are_enough():
    u = np.linspace(0, 1.9, 8)
    assert analyze(u, u).updates["amplitude"].n == pytest.approx(0.2, rel=0.01)


def analyze_magnitude(ground, excited):
    noise = np.random.default_rng(0).normal(0, 0.02, (len(U), 2)) @ [1, 1j]
    iq = ground + (excited - ground) * np.sin(np.pi / 2 * U / 0.6) ** 2 + noise
    sweep = Sweep(tuple(np.abs(iq)[:, None] + 0j), {"amplitude": U}).holding("magnitude")
    return RabiAnalysis().analyze(sweep)


@pytest.mark.parametrize("excited", [1.1 + 0.5j, -2 + 1j, 0.2j])
def test_a_magnitude_that_falls_and_rises_again_keeps_its_period(excited):
    findings = analyze_magnitude(-1 + 0.5j, excited)
    assert findings.updates["amplitude"].n == pytest.approx(0.6, rel=0.02)


def test_clouds_of_equal_magnitude_get_a_note_with_the_true_amplitude():
    (note,) = analyze_magnitude(-1 + 3j, 1 + 3j).notes
    assert "only a magnitude" in note
    assert float(note.split("amplitude is ")[1].split(",")[0]) == pytest.approx(0.6, rel=0.02)


def test_a_random_phase_leaves_the_magnitude():
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(U)))
    iq = (3 + np.sin(np.pi / 2 * U) ** 2) * phases
    findings = RabiAnalysis().analyze(Sweep(tuple(iq[:, None]), {"amplitude": U}))
    assert findings.updates["amplitude"].n == pytest.approx(1, rel=0.01)
    assert "phase is random" in findings.notes[0]


def test_a_late_two_photon_sweep_counts_the_periods_that_it_missed():
    u = np.linspace(1.3, 2.9, 61)
    drive = u / (1 + 0.012 * u**4) ** 0.25
    findings = analyze(u, drive**2 * 1.012**0.5, degree=2, noise=0.01)
    assert findings.updates["amplitude"].n == pytest.approx(0.2, rel=0.03)
