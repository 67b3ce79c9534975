"""The resonator fit, on textbook line shapes and on another lab's measurements."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.io.load import load_sweep
from test import resonator_sweeps as sweeps
from test.devices import lab_device
from test.readout_data import as_sweep, decay_weights, draw_shots

KAPPA, RESONANCES = 1.2e6, 7e9 + np.array([0.9e6, 0.1e6, -0.5e6])
FREQUENCIES = 7e9 + np.linspace(-5e6, 5e6, 81)
LINE = 1 / (1 + 2j * (FREQUENCIES[:, None] - RESONANCES) / KAPPA)
SHAPES = {"transmission": LINE, "reflection": 1 - 2 * LINE, "notch": 1 - 0.6 * np.exp(0.5j) * LINE}


def analyze(signal, noise=0.01, frequencies=FREQUENCIES, seed=0):
    iq = draw_shots(np.random.default_rng(seed), signal, noise, shots=1)
    return qr.ResonatorAnalysis().analyze(as_sweep(iq, frequency=frequencies))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("delay", "gain"), [(0, 1e-5), (250e-9, 3e7j), (-80e-9, -1.0)])
@pytest.mark.parametrize("mirror", [np.asarray, np.conj])
def test_kappa_and_the_resonances_are_within_their_error_bars(shape, delay, gain, mirror):
    cable = np.exp(-2j * np.pi * FREQUENCIES * delay)[:, None]
    findings = analyze(mirror(gain * (SHAPES[shape] * cable + 2 - 1j)), 0.01 * abs(gain))
    assert findings.quality == "good"
    truth = {"kappa": KAPPA, "resonance_0": RESONANCES[0], "shift_2": np.diff(RESONANCES).sum()}
    for name, value in truth.items():
        found = findings.results[name]
        assert abs(found.n - value) < 4 * found.s < 0.1 * KAPPA


def test_a_few_frequencies_of_single_shots_predict_the_error_between_them():
    device = lab_device(kappa=2e6)
    frequencies = device.resonances[1] + np.linspace(-6e6, 5e6, 13)
    centers = np.array([device.centers(frequency)[:4] for frequency in frequencies])
    iq = draw_shots(np.random.default_rng(0), centers, 0.13, weights=decay_weights(4, 0.1))
    findings = qr.ResonatorAnalysis().analyze(as_sweep(iq, frequency=frequencies))
    results = findings.results
    xi = [device.xi(frequency, 4) for frequency in results["frequencies"][::10]]
    assert results["kappa"].n == pytest.approx(2e6, rel=0.02)
    assert results["overlap_errors"][::10].mean(axis=1) == pytest.approx(xi, abs=0.01)
    assert device.xi(results["readout_frequency"], 4) < 1.05 * min(xi)
    assert len(findings.figure().axes) == 2


@pytest.mark.parametrize(
    ("signal", "rows", "reason"),
    [
        (0 * LINE + 1, slice(None), "No resonance"),
        (LINE, slice(55, None), "Sweep wider"),
        (LINE, slice(None, None, 10), "finer steps"),
        (LINE, slice(38, 43), "8 frequencies"),
    ],
)
def test_a_fit_that_found_nothing_says_why(signal, rows, reason):
    assert reason in analyze(signal[rows], frequencies=FREQUENCIES[rows]).problem


WIDE = 6.5e9 + np.linspace(-25e6, 25e6, 301)


def noisy(signal, size=0.003):
    return signal + np.random.default_rng(0).normal(0, size, (*np.shape(signal), 2)) @ [1, 1j]


def assert_finds(findings, frequency, kappa, note=None):
    assert findings.problem is None
    assert findings.results["resonance_0"].n == pytest.approx(frequency, abs=0.05 * kappa)
    assert findings.results["kappa"].n == pytest.approx(kappa, rel=0.05)
    assert note in " ".join(findings.notes) if note else not findings.notes


@pytest.mark.parametrize(("ripple", "delay"), [(0.2, 9e-9), (0.6, 9e-9), (0.4, 80e-9)])
def test_a_narrow_dip_is_found_on_a_ripple_and_the_ripple_alone_is_not_one(ripple, delay):
    background = (1 + ripple * np.exp(2j * np.pi * WIDE * delay)) * np.exp(-3e-7j * WIDE)
    dip = 1 - 0.7 * sweeps.lorentzian(WIDE, 6.503e9, 0.9e6)
    assert_finds(sweeps.analyze(WIDE, noisy(background * dip)), 6.503e9, 0.9e6)
    assert sweeps.analyze(WIDE, noisy(background)).quality == "bad"


@pytest.mark.parametrize("shape", SHAPES)
def test_a_magnitude_is_fitted_as_one(shape):
    line = 1 - 1.5 * LINE[:, 0] if shape == "reflection" else SHAPES[shape][:, 0]
    findings = sweeps.analyze(FREQUENCIES, np.abs(noisy(line)), "magnitude")
    assert_finds(findings, RESONANCES[0], KAPPA, "no phase")
    assert np.isnan(findings.results["cable_delay"])


def test_one_quadrature_is_fitted_as_one():
    findings = sweeps.analyze(FREQUENCIES, noisy(1j * LINE[:, 0]).real, "real")
    assert_finds(findings, RESONANCES[0], KAPPA, "one quadrature")


def test_a_random_phase_is_left_out():
    phases = np.exp(2j * np.pi * np.random.default_rng(1).random(81))
    findings = sweeps.analyze(FREQUENCIES, noisy(SHAPES["notch"][:, 0]) * phases)
    assert_finds(findings, RESONANCES[0], KAPPA, "phase is too noisy")


def test_kappa_behind_a_purcell_filter_is_that_of_the_narrow_mode():
    response, mode = sweeps.behind_a_filter(WIDE, 6.5e9, 2e6, 6.501e9, 20e6)
    assert_finds(sweeps.analyze(WIDE, noisy(response)), *mode, "Purcell")


def test_of_two_resonators_the_user_chooses_and_is_told_of_the_other():
    lines = [(0.8, 6.49e9, 1e6), (0.4, 6.505e9, 1.5e6)]
    signal = noisy(np.prod([1 - d * sweeps.lorentzian(WIDE, f, k) for d, f, k in lines], axis=0))
    assert_finds(sweeps.analyze(WIDE, signal), 6.49e9, 1e6, "resonance at 6.50")
    assert_finds(sweeps.analyze(WIDE, signal, near=6.51e9), 6.505e9, 1.5e6, "resonance at 6.4")


def test_a_distorted_dip_gives_its_frequency_and_a_note_on_kappa():
    line = sweeps.ringing_up(sweeps.lorentzian(WIDE, 6.503e9, 1e6), 1.5)
    findings = sweeps.analyze(WIDE, noisy(1 - 1.5 * line))
    assert findings.results["resonance_0"].n == pytest.approx(6.503e9, abs=1e5)
    assert findings.quality == "good"
    assert ["surer than kappa" in note for note in findings.notes] == [True]


def test_starting_values_choose_a_resonator():
    signal = noisy(
        (1 - 0.8 * sweeps.lorentzian(WIDE, 6.49e9, 1e6))
        * (1 - 0.4 * sweeps.lorentzian(WIDE, 6.505e9, 1e6))
    )
    for options in ({"p0": {"resonance_0": 6.504e9}}, {"bounds": {"resonance_0": (6.5e9, 7e9)}}):
        assert_finds(sweeps.analyze(WIDE, signal, **options), 6.505e9, 1e6, "also holds")


def test_fixed_values_are_kept_and_a_bound_that_binds_is_a_bad_fit():
    signal = noisy(SHAPES["notch"] * np.exp(-2j * np.pi * FREQUENCIES * 40e-9)[:, None])
    fixed = {"kappa": 1.01 * KAPPA, "cable_delay": 40e-9}
    findings = sweeps.analyze(FREQUENCIES, signal, fixed_parameters=fixed)
    assert_finds(findings, RESONANCES[0], KAPPA)
    assert {name: findings.results[name].n for name in fixed} == fixed
    findings = sweeps.analyze(FREQUENCIES, signal, bounds={"kappa": (1e5, 0.9 * KAPPA)})
    assert findings.results["kappa"].n == 0.9 * KAPPA
    assert "bounds" in findings.problem
    with pytest.raises(qr.QuditError, match="resonance_2, kappa"):
        sweeps.analyze(FREQUENCIES, signal, p0={"width": 1e6})


def test_chi_squared_the_artifacts_and_a_restyled_figure():
    iq = draw_shots(np.random.default_rng(0), SHAPES["notch"], 0.01, shots=1)
    analysis = qr.ResonatorAnalysis()
    analysis.plotter.set_figure_options(ylabel="Transmission")
    data = analysis.run(as_sweep(iq, frequency=FREQUENCIES).to_experiment_data())
    kappa = data.block_for_results().analysis_results("kappa", dataframe=True).iloc[0]
    assert kappa.chisq == pytest.approx(1, abs=0.2)
    assert data.artifacts("fit_summary").data.ufloat_params["kappa"].s == pytest.approx(
        kappa.value.s
    )
    raw = data.artifacts("curve_data").data.filter(series=2, category="raw")
    assert raw.y == pytest.approx(np.abs(iq[:, 2, 0]))
    assert data.figure(0).figure.axes[0].get_ylabel() == "Transmission"


def test_a_sweep_of_the_power_too_is_not_averaged_over():
    iq = np.tile(LINE[:, 0], 2)[:, None]
    swept = {"frequency": np.tile(FREQUENCIES, 2), "amplitude": np.repeat([0.1, 0.2], 81)}
    with pytest.raises(qr.QuditError, match=r"--select amplitude=0\.1"):
        qr.ResonatorAnalysis().analyze(qr.Sweep(tuple(iq), swept))


@pytest.mark.slow
@pytest.mark.parametrize(("sort", "count"), [("resonator", 60), ("background", 30), ("noise", 20)])
def test_made_up_sweeps_with_flaws_mixed_at_random(sort, count):
    grades = [sweeps.graded(sweeps.made_up(seed, sort))[0] for seed in range(count)]
    assert "wrong" not in grades
    assert grades.count("right") >= 0.95 * count


@pytest.mark.parametrize("jump", [1.3, np.exp(0.5j), -1])
def test_a_step_in_the_background_is_no_resonance_and_hides_none(jump):
    background = np.where(WIDE > 6.49e9, jump, 1) * np.exp(-3e-7j * WIDE)
    assert sweeps.analyze(WIDE, noisy(background)).quality == "bad"
    dip = 1 - 0.5 * sweeps.lorentzian(WIDE, 6.503e9, 0.9e6)
    findings = sweeps.analyze(WIDE, noisy(background * dip))
    assert findings.quality == "good"
    assert findings.results["resonance_0"].n == pytest.approx(6.503e9, abs=5e4)


@pytest.mark.parametrize("seed", [74, 212, 273])
def test_the_crests_of_a_ripple_are_not_a_row_of_resonators(seed):
    assert sweeps.graded(sweeps.made_up(seed, "background"))[0] == "right"


@pytest.mark.parametrize("level", [0, 1, -2.5, 1 + 1j])
def test_a_constant_is_no_resonance(level):
    assert "No resonance" in sweeps.analyze(FREQUENCIES, np.full(81, level)).problem


@settings(max_examples=12)
@given(
    gain=st.complex_numbers(min_magnitude=1e-9, max_magnitude=1e15),
    delay=st.floats(-1e-6, 1e-6),
    order=st.permutations(range(81)),
)
def test_the_gain_the_cable_and_the_order_of_the_points_change_nothing(gain, delay, order):
    signal = gain * noisy(SHAPES["notch"][:, 0]) * np.exp(-2j * np.pi * FREQUENCIES * delay)
    findings = sweeps.analyze(FREQUENCIES[order], signal[order])
    assert_finds(findings, RESONANCES[0], KAPPA)
    assert findings.results["cable_delay"].n == pytest.approx(delay, abs=1e-9)


def test_a_measured_resonator_against_the_labs_own_fits(outside_data):
    sweep = load_sweep(outside_data / "measured" / "tergite_resonator3_q13.npz")
    results = qr.ResonatorAnalysis().analyze(sweep).results
    found = [results[f"resonance_{level}"].n for level in range(3)]
    assert found == pytest.approx([7.181335e9, 7.181131e9, 7.180997e9], abs=75e3)
    assert results["shift_1"].n == pytest.approx(-204e3, abs=20e3)
    assert results["kappa"].n == pytest.approx(7.181335e9 / 16_228, rel=0.2)
