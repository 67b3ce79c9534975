import json

import numpy as np
import pytest
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

from qiskit_qudit_readout import QuditError, SpectroscopyAnalysis
from qiskit_qudit_readout.io.sweep import Sweep
from test.sweeps import as_sweep, awkward_line, gaussian, lorentzian, square_pulse

# Detunings are in MHz from 5 GHz, and most lines are 1 MHz wide.
NARROW = np.linspace(-3, 3, 51)
WIDE = np.linspace(-25, 25, 201)
EXPECTED = {"expected_frequency": 5e9, "expected_linewidth": 1e6, "charge_split": 1e4}
TWO_LINES = gaussian((WIDE - 10) / 3) + 0.5 * gaussian(WIDE + 12)


def made_up(detuning, transfer, *, noise=0.01, seed=0, wild=0, **metadata):
    rng, x = np.random.default_rng(seed), 5e9 + 1e6 * detuning
    return as_sweep(rng, "frequency", x, transfer, noise=noise, wild=wild, **metadata)


def analyze(sweep, **options):
    analysis = SpectroscopyAnalysis()
    analysis.set_options(**options)
    return analysis.analyze(sweep)


def stored(findings):
    return (findings.updates["frequency"].n - 5e9) / 1e6


def test_measured_line_with_side_lobes_at_three_amplitudes(outside_data):
    with np.load(outside_data / "measured" / "tergite_spec12_q13.npz") as file:
        frequency, amplitude = np.meshgrid(file["frequency_hz"], file["amplitude"])
        swept = {"frequency": frequency.ravel(), "amplitude": amplitude.ravel()}
        findings = analyze(Sweep(tuple(file["iq"].reshape(-1, 1)), swept))
    assert findings.updates["frequency"].n == pytest.approx(5.02707e9, abs=50e3)
    assert len(findings.results["lines"]) == 1


@pytest.mark.parametrize("options", [{"near": 6e9}, {"line": "narrowest"}])
def test_measured_two_photon_line(outside_data, options):
    with np.load(outside_data / "measured" / "pycqed_spec_twophoton02.npz") as file:
        sweep = Sweep(tuple(file["iq"][:, None]), {"frequency": file["frequency_hz"]})
    findings = analyze(sweep, **options)
    assert findings.updates["frequency"].n == pytest.approx(5.998e9, abs=1e6)
    lines = [line["frequency"] for line in findings.results["lines"]]
    assert lines == pytest.approx([5.998e9, 6.111e9], abs=2e6)


@pytest.mark.parametrize("count", [25, pytest.param(300, marks=pytest.mark.slow)])
def test_awkward_sweeps(count):
    good = 0
    for seed in range(count):
        sweep, truth, width = awkward_line(seed)
        findings = analyze(sweep)
        if findings.problem is None:
            assert findings.updates["frequency"].n == pytest.approx(truth, abs=width / 4), seed
            good += 1
    print(f"{good} of {count} right, and none wrong and rated good")
    assert good >= 0.99 * count


@pytest.mark.parametrize("noise", [1 / 8, 1 / 300])
def test_error_bars_are_honest(noise):
    scores = []
    for seed, centre in enumerate(np.linspace(-1.5, 1.5, 60)):
        sweep = made_up(NARROW, gaussian(NARROW - centre), noise=noise, seed=seed, **EXPECTED)
        findings = analyze(sweep)
        scores.append((stored(findings) - centre) * 1e6 / findings.results["frequency"].s)
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.25)


def test_a_skewed_line_gives_its_maximum():
    transfer = gaussian(NARROW / (1 + 0.08 * np.tanh(NARROW)))
    assert stored(analyze(made_up(NARROW, transfer, noise=0.002))) == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("turns", [1, 2, 3, 4])
def test_side_lobes_are_not_taken_for_the_line(turns):
    findings = analyze(made_up(WIDE, square_pulse(WIDE - 4, turns)))
    assert stored(findings) == pytest.approx(4, abs=0.15)


@pytest.mark.parametrize(
    ("metadata", "options", "expected"),
    [
        ({}, {}, 10),
        ({"transition": [0, 2]}, {}, -12),
        (EXPECTED, {}, -12),
        (EXPECTED, {"line": "widest"}, 10),
        ({}, {"line": "lowest"}, -12),
        ({}, {"near": 4.99e9}, -12),
    ],
)
def test_several_lines(metadata, options, expected):
    findings = analyze(made_up(WIDE, TWO_LINES + 0.003 * WIDE, **metadata), **options)
    assert stored(findings) == pytest.approx(expected, abs=0.15)
    widths = [line["width"] for line in findings.results["lines"]]
    assert widths == pytest.approx([1e6, 3e6], rel=0.15)
    assert any("also has a line" in note for note in findings.notes) == (not options)


def test_a_line_that_only_a_strong_drive_shows():
    iq = np.r_[gaussian((WIDE - 10) / 1.5), TWO_LINES] + np.random.default_rng(0).normal(
        0, 0.01, 402
    )
    swept = {"frequency": np.tile(5e9 + 1e6 * WIDE, 2), "amplitude": np.repeat([0.1, 0.4], 201)}
    findings = analyze(Sweep(tuple(iq[:, None]), swept), near=4.99e9)
    assert stored(findings) == pytest.approx(-12, abs=0.1)
    assert len(findings.results["lines"]) == 2


@pytest.mark.parametrize("shift", [0, 0.3])
def test_amplitudes_are_combined_only_where_they_agree(shift):
    swept = {"frequency": np.tile(5e9 + 1e6 * NARROW, 2), "amplitude": np.repeat([0.1, 0.4], 51)}
    errors = []
    for noise in np.random.default_rng(0).normal(0, 0.01, (20, 102)):
        iq = np.r_[gaussian(NARROW), 0.8 * gaussian(NARROW - shift)] + noise
        findings = analyze(Sweep(tuple(iq[:, None]), swept))
        assert any("moves with the drive" in note for note in findings.notes) == bool(shift)
        errors.append(stored(findings))
    # The Cramer-Rao bound of one row is the noise over the norm of the line's slope.
    bound = 0.01 / np.linalg.norm(NARROW * gaussian(NARROW)) / (1 if shift else np.hypot(1, 0.8))
    assert np.sqrt(np.mean(np.square(errors))) < 1.6 * bound


@pytest.mark.parametrize("split", [1, 2, 3, 4.5, 8])
@pytest.mark.parametrize("known", [False, True])
def test_a_split_line_gives_its_middle(split, known):
    x = np.linspace(-4 - split / 2, 4 + split / 2, 61)
    transfer = (gaussian(x - 0.5 - split / 2) + gaussian(x - 0.5 + split / 2)) / 2
    metadata = EXPECTED | {"charge_split": 9e6} if known else {}
    findings = analyze(made_up(x, transfer, noise=0.005, **metadata))
    assert stored(findings) == pytest.approx(0.5, abs=0.03)
    if split < 3:
        assert np.isnan(findings.results["split"])
    else:
        assert findings.results["split"] == pytest.approx(split * 1e6, rel=0.02)
        assert len(findings.results["lines"]) == 2
        assert "split" in findings.notes[0]


def test_like_lines_that_charge_cannot_explain_need_a_word():
    sweep = made_up(WIDE, gaussian(WIDE - 3) + gaussian(WIDE + 3), **EXPECTED)
    assert "too far apart for charge parity" in analyze(sweep).problem
    assert stored(analyze(sweep, near=5.002e9)) == pytest.approx(3, abs=0.05)


def test_warns_that_the_other_parity_may_be_outside():
    findings = analyze(made_up(NARROW, gaussian(NARROW), charge_split=8e6))
    assert "second line outside" in findings.notes[0]


def test_a_line_of_the_wrong_width_is_not_stored():
    assert "1 MHz wide" in analyze(made_up(NARROW, gaussian(NARROW / 0.3), **EXPECTED)).problem


def test_the_fringes_of_a_line_outside_are_not_stored():
    findings = analyze(made_up(NARROW, square_pulse(NARROW - 6), noise=0.002))
    assert "no line lies well inside" in findings.problem


@pytest.mark.parametrize("shape", [np.zeros_like, gaussian, lambda u: 1 / (1 + u**2)])
def test_noise_or_a_line_outside_is_never_stored(shape):
    for seed, centre in enumerate(np.linspace(3, 8, 30)):
        transfer = shape(NARROW - (-1) ** seed * centre)
        noise = [0.003, 0.03, 0.1][seed % 3]
        findings = analyze(made_up(NARROW, transfer, noise=noise, seed=seed, wild=seed % 5 // 2))
        assert findings.problem, seed
        assert not findings.updates
    (axis,) = findings.figure().axes
    assert "bad fit" in axis.get_title()
    assert len(axis.lines[0].get_xdata()) >= len(NARROW) - 2  # the wild points are drawn apart


@pytest.mark.parametrize("iq", [np.zeros(51), np.full(51, np.nan), np.eye(51)[20], np.arange(3)])
def test_degenerate_data_is_bad(iq):
    findings = analyze(Sweep(tuple(iq[:, None]), {"frequency": 5e9 + np.arange(len(iq))}))
    assert findings.problem
    assert set(findings.results) == {"frequency", "linewidth", "split", "lines"}
    findings.figure()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"near": 5.01}, "Give it in Hz"),
        ({"line": "best"}, "one of strongest"),
        ({"near": 5e9, "line": "widest"}, "only one"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(QuditError, match=message):
        analyze(made_up(WIDE, TWO_LINES), **options)


def test_results_survive_the_encoder():
    results = analyze(made_up(WIDE, TWO_LINES)).results
    again = json.loads(json.dumps(results, cls=ExperimentEncoder), cls=ExperimentDecoder)
    assert again["lines"] == results["lines"]
    assert again["frequency"].n == results["frequency"].n


BACKGROUNDS = {
    "step": 1.5 * (WIDE > 8),
    "slope": WIDE / 25,
    "bow": (WIDE / 25) ** 2,
    "ripple": 0.4 * np.sin(WIDE / 2.5),
}


@pytest.mark.parametrize("direction", [1, -1, 1j])
@pytest.mark.parametrize("name", BACKGROUNDS)
def test_a_background_is_no_line_and_hides_none(name, direction):
    background = direction * BACKGROUNDS[name]
    assert "line" in analyze(made_up(WIDE, background, noise=0.03)).problem
    findings = analyze(made_up(WIDE, background + lorentzian(WIDE + 7), noise=0.03))
    assert stored(findings) == pytest.approx(-7, abs=0.15)
    assert len(findings.results["lines"]) == 1


@pytest.mark.parametrize("seed", range(4))
def test_two_unlike_lines_stay_two_and_the_weaker_gets_a_note(seed):
    transfer = lorentzian(WIDE - 3) + 0.7 * lorentzian(WIDE + 3)
    findings = analyze(made_up(WIDE, transfer, noise=0.03, seed=seed))
    assert stored(findings) == pytest.approx(3, abs=0.15)
    lines = [line["frequency"] for line in findings.results["lines"]]
    assert lines == pytest.approx([4.997e9, 5.003e9], abs=0.15e6)
    assert "also has a line at 4.99" in findings.notes[0]


def test_a_line_that_the_sweep_cuts_off_gets_a_note():
    findings = analyze(made_up(WIDE, gaussian(WIDE) + gaussian(WIDE - 24.8)))
    assert stored(findings) == pytest.approx(0, abs=0.05)
    assert "cut off by the end of the sweep" in findings.notes[0]


def power_sweep(rows, noise=0.02, seed=0, **metadata):
    iq = np.ravel(rows) + np.random.default_rng(seed).normal(0, noise, (np.size(rows), 2)) @ [1, 1j]
    frequency, amplitude = np.meshgrid(5e9 + 1e6 * WIDE, 0.01 * np.arange(1, len(rows) + 1))
    swept = {"frequency": frequency.ravel(), "amplitude": amplitude.ravel()}
    return Sweep(tuple(iq[:, None]), swept, metadata)


def test_one_point_is_a_line_only_if_several_rows_have_it():
    spike = 1.0 * (WIDE == 4)
    assert stored(analyze(power_sweep([0.2 * spike, 0.6 * spike, spike]))) == pytest.approx(
        4, abs=0.1
    )
    assert "No line" in analyze(power_sweep([0 * spike, spike, 0 * spike])).problem


@pytest.mark.parametrize("width", [0.01, 0.3])
def test_a_glitch_in_one_row_is_not_the_narrowest_line(width):
    rows = [gaussian((WIDE - 10) / 3) + height * gaussian(WIDE + 12) for height in (0.2, 0.4, 0.6)]
    rows[0] = rows[0] + gaussian((WIDE + 2) / width)
    findings = analyze(power_sweep(rows, transition=[0, 2]))
    assert stored(findings) == pytest.approx(-12, abs=0.1)
    assert len(findings.results["lines"]) == 2


def test_rows_that_a_strong_drive_blurs_are_left_out():
    rows = [0.3 * lorentzian((WIDE + 14) / 2), *(lorentzian((WIDE + 14) / w) for w in (14, 18))]
    assert stored(analyze(power_sweep(rows, noise=0.05))) == pytest.approx(-14, abs=1)


def test_a_steep_flank_is_not_wild():
    transfer = (WIDE >= 0) * np.exp(-np.abs(WIDE) / 0.6)
    findings = analyze(made_up(WIDE, transfer, noise=0.003))
    assert stored(findings) == pytest.approx(0, abs=0.25)
    assert not any("wild" in note for note in findings.notes)


def test_a_magnitude_that_passes_the_origin_gives_the_middle():
    iq = -1 + 0.1j + 1.6 * gaussian(WIDE / 3 - 1) + np.random.default_rng(0).normal(0, 0.01, 201)
    sweep = Sweep(tuple(np.abs(iq)[:, None] + 0j), {"frequency": 5e9 + 1e6 * WIDE})
    assert stored(analyze(sweep.holding("magnitude"))) == pytest.approx(3, abs=0.2)
