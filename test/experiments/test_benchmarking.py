"""Randomized benchmarking finds errors that were planted, with honest error bars."""

import json
from dataclasses import replace

import numpy as np
import pytest
from qiskit.circuit.library import HGate
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

from benchmarks.phases import benchmarking_pulls
from qiskit_qudit_readout import QuditError, QuditParallel, QuditRB, qudit_x
from qiskit_qudit_readout.physics.phases import Idling
from test.devices import lab_table
from test.phased import Altered, circuit_of, operations, planted, quiet_device, read_table, results
from test.reference import DT, LabBackend

DEVICE = quiet_device()
SHORT = {"lengths": [1, 4, 10, 22, 45], "num_samples": 4, "seed": 1}


@pytest.mark.parametrize("levels", [2, 3, 4, 5])
def test_every_sequence_returns_to_the_ground_state(levels):
    table, gate = read_table(DEVICE, levels), circuit_of(HGate(), 100, qudit_x(0, 1, 0.3))
    circuits = QuditRB([0], table, levels, None, [0, 1, 5], 2, 0, gate).circuits()
    assert [circuit.metadata["xval"] for circuit in circuits] == [0, 0, 1, 1, 5, 5] * 2
    assert min(DEVICE.populations(operations(circuit))[0] for circuit in circuits) > 0.995


@pytest.mark.parametrize("levels", [3, 4])
def test_a_planted_depolarizing_error_is_found(levels):
    experiment = QuditRB(
        [0], read_table(DEVICE, levels), levels, planted(DEVICE, levels, 0.04), **SHORT
    )
    found = results(experiment, shots=2000)
    assert found["problem"] is None
    assert found["error_per_clifford"].n == pytest.approx(0.04 * (1 - 1 / levels), rel=0.1)
    assert not {"leakage", "gate_error", "coherence_limit"} & found.keys()


def test_planted_leakage_and_the_error_of_an_interleaved_gate_are_found():
    backend = planted(DEVICE, 3, 0.02, leakage=0.005, interleaved=0.03)
    experiment = QuditRB(
        [0], read_table(DEVICE, 3, 4), 3, backend, interleaved=qudit_x(0, 2), **SHORT
    )
    found = results(experiment, shots=4000)
    assert found["problem"] is None
    assert found["leakage"].n == pytest.approx(0.005, rel=0.2)
    # What leaks is lost, and of the rest two thirds of the depolarized part.
    assert found["error_per_clifford"].n == pytest.approx(1 - 0.995 * (1 - 0.02 * 2 / 3), rel=0.1)
    assert found["gate_error"].n == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize(
    ("kept", "message"),
    [
        (lambda m: 0.0, "do not return"),
        (lambda m: np.cos(m / 8) ** 2, "not one exponential"),
    ],
)
def test_a_curve_that_is_no_decay_is_not_good(kept, message):
    def alter(populations, metadata):
        share = kept(metadata["xval"])
        return share * populations + (1 - share) * (np.arange(8) < 3) / 3

    experiment = QuditRB([0], read_table(DEVICE, 3), 3, Altered(DEVICE, alter), **SHORT)
    assert message in results(experiment)["problem"]


def test_the_fit_has_the_frameworks_artifacts_options_and_plotter():
    experiment = QuditRB([0], read_table(DEVICE, 3), 3, planted(DEVICE, 3, 0.04), **SHORT)
    experiment.analysis.set_options(fixed_parameters={"b": 0.0}, p0={"alpha": 0.9})
    experiment.analysis.plotter.set_figure_options(xlabel="Depth")
    data = experiment.run().block_for_results()
    fit = data.artifacts("fit_summary").data
    assert fit.params == pytest.approx({"alpha": 0.96, "a": 2 / 3, "b": 0.0}, abs=0.02)
    assert fit.var_names == ["alpha", "a"]
    assert data.analysis_results("alpha", dataframe=True).chisq.iloc[0] < 5
    assert data.figure(0).figure.axes[0].get_xlabel() == "Depth"

    experiment.analysis.set_options(bounds={"alpha": (0.5, 0.957)})
    assert "on one of its bounds" in results(experiment)["problem"]


def test_qudits_are_benchmarked_side_by_side():
    table = read_table(DEVICE, 3)
    table.add_rows(replace(row, qubit=1) for row in table.rows)
    backend = LabBackend([DEVICE] * 2)
    parts = [QuditRB([q], table, 3 - q, None, [1, 3, 8], 3, seed=q) for q in (0, 1)]
    rows = QuditParallel(parts, backend).run().block_for_results().analysis_results(dataframe=True)
    errors = rows[rows.name == "error_per_clifford"].value
    assert [abs(error.n) < 3e-3 for error in errors] == [True, True]


def test_a_tone_without_clouds_is_refused():
    experiment = QuditRB([0], read_table(DEVICE, 3), 3, LabBackend([DEVICE]), **SHORT)
    experiment.set_experiment_options(probe_frequency=7e9)
    with pytest.raises(QuditError, match="probe_frequency unset"):
        experiment.run()


@pytest.mark.slow
def test_the_error_bars_cover_at_their_stated_rate():
    pulls = benchmarking_pulls(levels=3, trials=100)
    assert 0.58 < np.mean(np.abs(pulls) < 1) < 0.8
    assert np.mean(np.abs(pulls) < 2) > 0.88


def test_the_coherence_limit_of_a_qubit_is_the_textbook_one():
    t1, t2, time = 80e-6, 50e-6, 1e-6
    expected = (3 - np.exp(-time / t1) - 2 * np.exp(-time / t2)) / 6
    assert Idling((5e9,), (0.0,), (1 / t1,), (1 / t2,)).gate_error(time) == pytest.approx(expected)


def test_the_measured_lifetimes_set_the_limit_and_the_default_lengths():
    table = read_table(DEVICE, 2)
    table.update(0, None, {"t1_1": 2e-6})
    table.update(0, "x01", {"decoherence_rate": 1 / 4e-6})
    experiment = QuditRB([0], table, 2, planted(DEVICE, 2, 0.01), num_samples=2, seed=0)
    found = results(experiment)
    # Of the 24 Cliffords, 4 need no pulse, 16 need one and 4 need two.
    assert found["pulses_per_clifford"] == pytest.approx(1, abs=0.06)
    assert found["coherence_limit"] == pytest.approx(160 * DT / (3 * 2e-6), rel=0.07)
    longest = max(circuit.metadata["xval"] for circuit in experiment.circuits())
    assert 1 < 2 * found["coherence_limit"] * longest < 3


def test_the_experiment_survives_json_with_its_sequences():
    experiment = QuditRB(
        [0], read_table(DEVICE, 3), 3, None, [1, 2, 3], 2, interleaved=np.eye(3)[::-1]
    )
    again = json.loads(json.dumps(experiment, cls=ExperimentEncoder), cls=ExperimentDecoder)
    assert again.circuits() == experiment.circuits()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 4}, "phases of 4 levels.*no phases for x23"),
        ({"calibrations": lab_table([DEVICE])}, "phases=True"),
        ({"lengths": [1, 2, 2]}, "3 or more different"),
        ({"lengths": [1, 2, 3.5]}, "numbers of Cliffords"),
        ({"num_samples": 1}, "from 2 up"),
        ({"interleaved": qudit_x(2, 3)}, "reaches level 3"),
        ({"interleaved": np.ones((3, 3))}, "not unitary"),
    ],
)
def test_bad_arguments_are_explained_before_any_job(options, message):
    backend = LabBackend([DEVICE])
    arguments = {"calibrations": read_table(DEVICE, 3), "levels": 3, "backend": backend} | options
    with pytest.raises(QuditError, match=message):
        QuditRB([0], **arguments).run()
    assert not backend.jobs
