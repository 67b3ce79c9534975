"""The readout analysis on the independent backend, with imperfect amplifiers, heat and decay."""

import numpy as np
import pytest

import qiskit_qudit_readout as qr
from benchmarks.readout import best_peer_error, calibrated_error, device, error_of, pure_shots
from test.amplifiers import AmplifierBackend
from test.readout_data import as_sweep, decay_weights, draw_shots

FREQUENCIES = device().resonances[1] + np.linspace(-4e6, 4e6, 21)


def analyzed(amplifier="ideal", frequencies=FREQUENCIES, **faults):
    backend = AmplifierBackend([device()], amplifier, **faults)
    iq = [pure_shots(backend, frequency, 3, 600) for frequency in frequencies]
    return backend, qr.ReadoutSweepAnalysis().analyze(as_sweep(iq, frequency=frequencies))


@pytest.mark.parametrize(
    ("amplifier", "shape"),
    [
        ("ideal", "round"),
        ("all stretched 5:1", "shared"),
        ("noise stretched 5:1", "shared"),
        ("one quadrature", "shared"),
        ("growing widths", "each"),
        ("phase noise", "each"),
        ("outliers", "round"),
    ],
)
def test_the_reported_error_is_true_and_nothing_is_blamed_on_decay(amplifier, shape):
    backend, findings = analyzed(amplifier)
    results = findings.results
    assert (findings.quality, results["cloud_shape"]) == ("good", shape)
    assert not any("decay" in note or "warm" in note for note in findings.notes)
    clouds = qr.Clouds.of(results["centers"], covariance=results["covariance"])
    error = error_of(
        clouds.classify(pure_shots(backend, results["readout_frequency"].n, 3, 20_000))
    )
    assert results["assignment_error"].n == pytest.approx(
        error, abs=4 * results["assignment_error"].s
    )
    assert error < 1.2 * results["counted_errors"].mean(axis=1).min() + 0.005


def test_the_figure_draws_each_cloud_as_its_ellipse():
    findings = analyzed("all stretched 5:1", FREQUENCIES[10:11])[1]
    ring = findings.figure().axes[0].lines[0].get_xydata()[:-1]
    short, long = np.sqrt(np.linalg.eigvalsh(np.cov(ring.T)))
    assert long / short == pytest.approx(5, rel=0.1)


def test_clipping_is_named():
    findings = analyzed("hard clipping")[1]
    said = " ".join([findings.problem or "", *findings.notes])
    assert "of the shots are clipped" in said
    assert "decay" not in said


@pytest.mark.parametrize(
    ("retune", "message"), [("tone", "whenever the tone is retuned"), ("circuit", "Lock the phase")]
)
def test_a_phase_that_does_not_repeat_is_refused(retune, message):
    assert message in analyzed(frequencies=np.tile(FREQUENCIES, 2), retune=retune)[1].problem


def test_a_jump_between_two_passes_is_aligned():
    backend = AmplifierBackend([device()])
    iq = [pure_shots(backend, frequency, 3, 600) for frequency in FREQUENCIES]
    backend.gain = np.exp(0.4j)
    iq += [pure_shots(backend, frequency, 3, 600) for frequency in FREQUENCIES]
    findings = qr.ReadoutSweepAnalysis().analyze(as_sweep(iq, frequency=np.tile(FREQUENCIES, 2)))
    assert (findings.quality, "aligned" in findings.notes[0]) == ("good", True)
    now = pure_shots(backend, findings.results["readout_frequency"].n, 3, 5000).mean(axis=1)
    assert findings.results["centers"] == pytest.approx(now, abs=0.15 * findings.results["sigma"])


def test_heat_and_decay_are_told_apart():
    warm = np.array([[0.92, 0.08, 0.08], [0.08, 0.92, 0], [0, 0, 0.92]])
    weights = decay_weights(3, 0.05) @ warm
    iq = draw_shots(np.random.default_rng(0), [[0, 6, 5j]], 1.0, 20_000, weights)
    findings = qr.ReadoutSweepAnalysis().analyze(as_sweep(iq))
    thermal = findings.results["thermal_population"]
    assert thermal.s == pytest.approx((0.08 * 0.92 / 20_000) ** 0.5, rel=0.1)
    assert thermal.n == pytest.approx(0.08 * 0.95, abs=3 * thermal.s)  # heat decays as well
    assert findings.results["heat_errors"] == pytest.approx([0.08] * 3, abs=0.008)
    assert findings.results["loss_errors"] == pytest.approx([0, 0.05, 0.05], abs=0.012)
    assert findings.notes == (
        "8% of the shots start above level 0: the qudit is warm, or is not reset.",
    )


@pytest.mark.slow
@pytest.mark.parametrize("amplifier", ["noise stretched 5:1", "phase noise"])
def test_calibrate_comes_near_the_best_tone_and_classifier(amplifier):
    assert calibrated_error(amplifier, 3, seed=0) < 1.2 * best_peer_error(amplifier, 3)
