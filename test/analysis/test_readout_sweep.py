"""The choice of the readout tone, on made-up clouds and on the simulator."""

import numpy as np
import pytest
from qiskit_experiments.library import MultiStateDiscrimination
from scipy.stats import norm

import qiskit_qudit_readout as qr
from test.devices import DT, LAGOS, RESONATOR, lab_device
from test.readout_data import as_sweep, decay_weights, draw_shots

METADATA = {"gate": "measure", "physical_qubits": [0]}


def analyze(iq, metadata=None, **settings):
    return qr.ReadoutSweepAnalysis().analyze(as_sweep(iq, metadata, **settings))


def swept(device, frequencies, seed=0, **options):
    centers = np.array([device.centers(frequency)[:4] for frequency in frequencies])
    return draw_shots(np.random.default_rng(seed), centers, device.noise, **options)


def values(data):
    rows = data.block_for_results().analysis_results(dataframe=True)
    return dict(zip(rows["name"], rows["value"], strict=True))


def test_one_tone_tells_overlap_from_decay():
    weights = decay_weights(2, 0.2)
    results = analyze(draw_shots(np.random.default_rng(0), [[0, 4]], 1, 20_000, weights)).results
    overlap = norm.sf(2)
    matrix = np.array([[1 - overlap, overlap], [overlap, 1 - overlap]]) @ weights
    assert results["overlap_error"] == pytest.approx(overlap, rel=0.05)
    assert results["assignment_matrix"] == pytest.approx(matrix, abs=0.006)
    error = results["assignment_error"]
    assert error.n == pytest.approx(1 - np.trace(matrix) / 2, abs=3 * error.s)


def test_a_sweep_gives_both_curves_each_levels_best_and_the_gain():
    device = lab_device(kappa=2e6)
    frequencies = device.resonances[1] + np.linspace(-5e6, 4e6, 46)
    default = frequencies[30]
    iq = swept(device, frequencies, weights=decay_weights(4, 0.1))
    findings = analyze(iq, {"default_frequency": default}, frequency=frequencies)
    results, xi = findings.results, np.array([device.xi(f, 4) for f in frequencies])
    assert findings.quality == "good"
    assert device.xi(results["readout_frequency"].n, 4) < 1.05 * xi.min()
    assert results["overlap_errors"].mean(axis=1) == pytest.approx(xi, abs=0.012)
    assert results["counted_errors"].mean(axis=1).min() > xi.min() + 0.05
    assert results["gain_over_default"] == pytest.approx(xi[30] / xi.min(), rel=0.1)
    assert np.all(np.diff(results["level_frequencies"]) < 0)  # as the resonances are ordered


@pytest.mark.parametrize("runs", [10, pytest.param(100, marks=pytest.mark.slow)])
def test_noise_or_a_resonator_outside_the_sweep_is_never_stored(runs):
    device, analysis, table = lab_device(), qr.ReadoutSweepAnalysis(), qr.QuditCalibrations(DT)
    analysis.set_options(calibrations=table)
    frequencies = device.resonances[0] + np.linspace(2e6, 12e6, 21)
    for seed in range(runs):
        noise = draw_shots(np.random.default_rng(seed), np.zeros((21, 4)), 1.0, 300)
        beside = swept(device, frequencies, seed, shots=300)
        for iq, reason in ((noise, "told apart"), (noise[:1], "told apart"), (beside, "lower end")):
            findings = analysis.analyze(as_sweep(iq, frequency=frequencies[: len(iq)]))
            analysis.store(findings, METADATA, "id")
            assert reason in findings.problem
    assert not table.rows
    assert any(len(shots.get_offsets()) > 100 for shots in findings.figure().axes[1].collections)


def test_two_states_in_one_cloud_are_named():
    findings = analyze(draw_shots(np.random.default_rng(0), [[0, 5, 5]], 1.0))
    assert "States 1 and 2" in findings.problem


def test_the_amplitude_keeps_clear_of_an_extra_cloud():
    rng, amplitudes = np.random.default_rng(1), np.arange(1, 7) / 10
    iq = draw_shots(rng, amplitudes[:, None] * [0, 10, 10j], 1.0)
    iq[4:, 2, :300] += 12j
    findings = analyze(iq, amplitude=amplitudes)
    assert findings.results["readout_amplitude"] == findings.updates["amplitude"] == 0.4
    assert findings.results["extra_cloud_shares"] == pytest.approx([0] * 4 + [0.15] * 2, abs=0.02)
    assert "extra cloud appears at amplitude 0.5" in " ".join(findings.notes)


def test_the_duration_is_chosen_by_error_and_a_trail_of_decay_is_no_extra_cloud():
    qudit = qr.SimulatedQudit(LAGOS, RESONATOR, t1=4e-6, noise=0.15)
    backend = qr.TransmonSimulator([qudit], DT, seed=1)
    table, durations = qr.QuditCalibrations.from_backend(backend), [200, 600, 1800, 5400, 16_200]
    results = values(qr.ReadoutDurationSweep([0], table, 2, backend, durations=durations).run())
    # Half of the overlap's two tails, and of the shots that decay in the first half of the tone.
    gaps = RESONATOR.best_distance(LAGOS, 0, 1) / 0.15 * np.sqrt(np.array(durations) / 1600)
    expected = norm.sf(gaps / 2) - np.expm1(-np.array(durations) * DT / 2 / 4e-6) / 2
    assert table.tone(0).duration == durations[expected.argmin()] == 1800
    assert not results["extra_cloud_shares"].any()


def test_the_amplitude_sweep_stores_the_tone_with_its_clouds():
    backend = qr.TransmonSimulator([qr.SimulatedQudit(LAGOS, RESONATOR, noise=0.3)], DT, seed=1)
    table = qr.QuditCalibrations.from_backend(backend)
    qr.ReadoutAmplitudeSweep(
        [0], table, 2, backend, amplitudes=[0.1, 0.6]
    ).run().block_for_results()
    field = RESONATOR.amplitudes(LAGOS, 2, table.tone(0).frequency)
    assert table.tone(0).amplitude == 0.6
    assert table.get_parameter_value("centers", 0, "measure") == pytest.approx(
        0.6 * field, abs=0.01
    )


def test_it_attaches_to_the_stock_multi_state_discrimination():
    backend = qr.TransmonSimulator([qr.SimulatedQudit(LAGOS, RESONATOR)], DT, seed=1)
    experiment = MultiStateDiscrimination([0], backend=backend, n_states=2)
    experiment.analysis = qr.ReadoutSweepAnalysis()
    error = values(experiment.run(backend_run=True, shots=20_000))["assignment_error"]
    assert error.n == pytest.approx(norm.sf(RESONATOR.best_distance(LAGOS, 0, 1) / 0.26), rel=0.15)


def test_data_that_cannot_be_used_is_named():
    iq = draw_shots(np.random.default_rng(0), [[0, 5]], 1.0)
    with pytest.raises(qr.QuditError, match="two or more prepared states"):
        analyze(iq[:, :1])
    assert "Take single shots" in analyze(iq[..., :1]).problem


def test_a_measured_amplitude_sweep_with_a_fourth_cloud(outside_data):
    data = qr.load_data(outside_data / "measured" / "tergite_shots3_vs_amp_q06.npz")
    results = values(qr.ReadoutSweepAnalysis().run(data))
    assert 0.025 <= results["readout_amplitude"] <= 0.032
    assert np.array_equal(results["extra_cloud_shares"] > 0, results["amplitudes"] > 0.037)
