"""The clouds in the table, and the tone that they belong to."""

from pathlib import Path

import numpy as np
import pytest

import qiskit_qudit_readout as qr
from benchmarks.readout import error_of, lab, measure_clouds, pure_shots
from test.amplifiers import AMPLIFIERS


@pytest.mark.parametrize("amplifier", ["ideal", "noise stretched 5:1", "phase noise"])
def test_a_saved_table_classifies_as_the_analysis_did(amplifier, tmp_path):
    backend, table = lab(3, amplifier=amplifier, heat=0.04)
    results = measure_clouds(backend, table, 3, 4000).results
    table.save(tmp_path / "table.json")
    loaded = qr.QuditCalibrations.load(tmp_path / "table.json")
    iq, clouds = pure_shots(backend, table.tone(0).frequency, 3, 1000), loaded.clouds(0)
    assert clouds.shape == results["cloud_shape"]
    assert clouds.covariances() == pytest.approx(results["covariance"])
    assert np.array_equal(clouds.classify(iq), table.clouds(0).classify(iq))
    assert loaded.get_parameter_value("thermal_population", 0) == pytest.approx(0.04, abs=0.012)


def test_round_clouds_replace_stretched_ones_whole():
    backend, table = lab(3, amplifier="phase noise")
    measure_clouds(backend, table, 3)
    backend.amplifier = AMPLIFIERS["ideal"]
    measure_clouds(backend, table, 3)
    assert (table.clouds(0).shape, table.clouds(0).detail) == ("round", None)


def test_a_width_that_is_entered_replaces_the_measured_noise():
    backend, table = lab(3, amplifier="noise stretched 5:1")
    measure_clouds(backend, table, 3)
    table.add_parameter_value(1e6, "sigma", 0, "measure")
    assert (table.clouds(0).shape, table.clouds(0).sigma) == ("round", 1e6)


def test_two_sweeps_in_one_batch_leave_clouds_that_belong_to_the_tone():
    backend, table = lab(3)
    best = table.tone(0).frequency
    table.add_parameter_value(best + 1.5e6, "frequency", 0, "measure")
    sweeps = [
        qr.ReadoutFrequencySweep([0], table, 3, frequencies=best + np.linspace(-2e6, 2e6, 9)),
        qr.ReadoutAmplitudeSweep([0], table, 3, amplitudes=[0.2, 0.3]),
    ]
    for sweep in sweeps:
        sweep.analysis.set_options(plot=False)
    qr.QuditBatch(sweeps).run(backend).block_for_results()
    frequency = table.tone(0).frequency
    error = error_of(table.clouds(0).classify(pure_shots(backend, frequency, 3, 20_000)))
    assert error == pytest.approx(backend.devices[0].xi(frequency, 3), rel=0.1)


def test_clouds_that_are_missing_or_outdated_are_refused():
    _, table = lab(3)
    with pytest.raises(qr.QuditError, match="no readout clouds for qubit 1"):
        table.clouds(1)
    table.add_parameter_value(7e9, "frequency", 0, "measure", group="other")
    assert len(table.clouds(0).centers) == 3
    with pytest.raises(qr.QuditError, match="frequency of qubit 0 has changed"):
        table.clouds(0, group="other")


def test_the_first_releases_table_gives_round_clouds():
    folder = Path(__file__).parents[1] / "formats" / "version-1" / "run"
    table = qr.QuditCalibrations.load(folder / "calibrations.json")
    row = next(row for row in reversed(table.rows) if row.parameter == "centers")
    clouds = table.clouds(row.qubit)
    assert clouds.shape == "round"
    assert clouds.classify(row.value).tolist() == list(range(len(row.value)))
