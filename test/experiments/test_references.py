"""Populations of a warm qudit, and after a drift, on the independent backend."""

from dataclasses import replace

import numpy as np
import pytest

import qiskit_qudit_readout as qr
from benchmarks.populations import preparing
from benchmarks.readout import CASES, coverage, lab, measure_clouds, truth_of, widening
from qiskit_qudit_readout.io.sweep import Sweep
from test.amplifiers import AMPLIFIERS

LEVEL_1, MIXED = (0, 1, 0), (0.5, 0.3, 0.2)


def measuring(state, references=None, **faults):
    backend, table = lab(len(state), **faults)
    measure_clouds(backend, table, len(state), 4000)
    return qr.QuditPopulations([0], table, preparing(state), backend, references=references)


def found(experiment, shots=4000, **options):
    experiment.analysis.set_options(**options)
    return experiment.analysis.analyze(experiment.acquire(shots=shots))


def assert_true(findings, truth):
    posterior = findings.results["posterior"]
    assert findings.quality == "good"
    assert np.all(np.abs(posterior.mode - truth) < 3.5 * posterior.std)
    assert posterior.std.max() < 0.02


@pytest.mark.parametrize("method", ["counts", "shots"])
@pytest.mark.parametrize("references", [None, False])
def test_heat_stays_in_the_populations_and_decay_does_not(method, references):
    experiment = measuring(LEVEL_1, references, heat=0.07, t1=10e-6, samples=4500)
    truth = truth_of(experiment, 3)
    assert truth[0] > 0.06
    assert_true(found(experiment, method=method), truth)
    assert_true(found(experiment, correct_heat=True), LEVEL_1)


@pytest.mark.parametrize("method", ["counts", "shots"])
@pytest.mark.parametrize("amplifier", ["ideal", "noise stretched 2:1", "phase noise"])
def test_references_follow_a_drift_and_report_it(method, amplifier):
    experiment = measuring(MIXED, amplifier=amplifier)
    experiment.backend.gain = 1.02 * np.exp(0.2j)
    findings = found(experiment, method=method)
    assert_true(findings, truth_of(experiment, 3))
    assert findings.results["drift_rotation"] == pytest.approx([0.2], abs=0.03)
    assert findings.results["drift_gain"] == pytest.approx([1.02], abs=0.03)


def test_without_references_a_drift_is_noticed():
    experiment = measuring(LEVEL_1, references=False)
    assert len(experiment.circuits()) == 1
    experiment.backend.gain = np.exp(0.1j)
    with pytest.warns(UserWarning, match="do not fit the calibrated clouds"):
        experiment.posterior()


def test_a_changed_amplifier_is_fitted_again():
    experiment = measuring(MIXED)
    experiment.backend.amplifier = AMPLIFIERS["all stretched 5:1"]
    findings = found(experiment)
    assert_true(findings, truth_of(experiment, 3))
    assert "fitted again to this job's references" in findings.notes[0]


def test_references_whose_gates_have_broken_are_not_believed():
    experiment = measuring(MIXED)
    amplitude = experiment.calibrations.get_parameter_value("amplitude", 0, "x01")
    experiment.calibrations.add_parameter_value(0.7 * amplitude, "amplitude", 0, "x01")
    assert "the gates, the decay or the heat have changed" in found(experiment).problem


def test_a_new_phase_in_every_circuit_is_bad():
    experiment = measuring(MIXED)
    experiment.backend.retune = "circuit"
    assert [found(experiment, 1000).quality for _ in range(5)] == ["bad"] * 5


def test_two_warm_qudits_drift_together():
    backend, table = lab(3, heat=0.06)
    backend = type(backend)(backend.devices * 2)
    for gate in ("x01", "x12"):
        pulse = vars(table.drive(0, gate))
        table.update(
            1, gate, {n: pulse[n] for n in ("frequency", "amplitude", "duration", "sigma", "beta")}
        )
    table.update(1, "measure", vars(table.tone(0)))
    for qubit in (0, 1):
        measure_clouds(backend, table, 3, qubit=qubit)
    backend.gain, states = np.exp(0.3j), (LEVEL_1, MIXED)
    truths = [truth_of(qr.QuditPopulations([0], table, preparing(s), backend), 3) for s in states]
    circuit = preparing(MIXED).tensor(preparing(LEVEL_1))
    assert_true(
        found(qr.QuditPopulations([0, 1], table, circuit, backend)), np.outer(*truths).ravel()
    )


def test_data_of_the_first_release_is_still_analysed():
    readout = {
        "frequencies": [7e9],
        "centers": [[[0.0, 5.0]], [[0.0, 0.0]]],
        "sigma": [[0.5, 0.5]],
        "weights": [[[1.0, 0.1], [0.0, 0.9]]],
        "matrices": [[[1.0, 0.1], [0.0, 0.9]]],
        "shots": [2000, 2000],
    }
    iq = np.repeat([0, 5], [550, 450]) + np.random.default_rng(0).normal(0, 0.5, (1000, 2)) @ [
        1,
        1j,
    ]
    sweep = Sweep((iq,), {"frequency": np.array([7e9])}, {"readouts": [readout]})
    assert qr.PopulationAnalysis().analyze(sweep).results["populations"] == pytest.approx([0.5] * 2)
    with pytest.raises(qr.QuditError, match="later release"):
        qr.PopulationAnalysis().analyze(replace(sweep, metadata={"readouts": [{"version": 9}]}))


@pytest.mark.slow
def test_intervals_hold_the_truth_with_heat_decay_and_drift_at_once():
    faults = CASES["5% heat and decay"] | CASES["drift"] | CASES["jumps"]
    assert coverage(MIXED, 200, **faults)[:3].mean() == pytest.approx(0.9, abs=0.04)


@pytest.mark.slow
def test_references_cost_a_stable_cold_device_little():
    assert widening(LEVEL_1, 500, trials=20) < 1.25
