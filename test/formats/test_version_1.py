"""Files of format version 1, which every release must open. Never write them again."""

import json
import shutil
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from qiskit_experiments.framework import ExperimentDecoder

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.workflow import evaluate
from test.devices import LAGOS, RESONATOR, lab_device
from test.judge import GATES
from test.reference import transfer_error

SAMPLES = Path(__file__).parent / "version-1"


def test_the_table_opens_with_its_history_groups_and_every_kind_of_value():
    table = qr.QuditCalibrations.load(SAMPLES / "table.json")
    value, first_day = table.get_parameter_value, datetime(2026, 12, 1, tzinfo=UTC)
    assert (table.dt, len(table.rows)) == (2e-9 / 9, 10)
    assert value("amplitude", 0, "x12") == 0.13
    assert value("amplitude", 0, "x12", valid_only=False) == 0.9
    assert value("amplitude", 0, "x12", group="trial") == 0.14
    assert table.find("amplitude", 0, "x12", cutoff_date=first_day).exp_id == "first"
    assert value("duration", 7, "x12") == 160
    frequency = table.find("frequency", 0, "x12")
    assert (frequency.value, frequency.std, frequency.source) == (4.9e9, 2e4, "measured")
    assert value("centers", 0, "measure").tolist() == [1j, 2 - 1j]
    assert value("assignment_matrix", 0, "measure").tolist() == [[0.9, 0.2], [0.1, 0.8]]
    assert value("route_2", 0) == "x01 x12"


def test_the_run_opens_with_its_tables_results_and_shots():
    run = qr.CalibrationRun.load(SAMPLES / "run")
    assert (run.finished, run.flagged, len(run.calibrations.rows)) == (True, {}, 58)
    assert [outcome.kind for outcome in run.outcomes] == ["spectroscopy", "rabi", "scan", "readout"]
    assert run.calibrations.tone(0).frequency == 7254336543.451084
    assert run.before.find("amplitude", 0, "x01").source == "given"
    amplitude = run.outcome(0, "rabi", "x01").results["pi_amplitude"]
    assert (amplitude.n, amplitude.s) == (0.1876685754018335, 0.0016245176553040161)
    readout = run.outcome(0, "readout")
    assert readout.results["centers"] == pytest.approx([-0.0787 - 0.2738j, 0.0769 - 0.2807j], 1e-3)
    assert np.shape([point["memory"] for point in run.data(readout).data()]) == (210, 40, 1, 2)


def test_the_run_can_be_analysed_again_and_resumed(tmp_path):
    again = qr.reanalyze(SAMPLES / "run")
    assert again.calibrations.drive(0, "x01").amplitude == pytest.approx(0.1877, abs=0.0016)
    transmon = qr.Transmon.from_spectrum(5.283628e9, -339.234e6)
    qudit = qr.SimulatedQudit(transmon, qr.Resonator(7.25e9, 5e6, 100e6))
    folder = shutil.copytree(SAMPLES / "run", tmp_path / "run")
    resumed = qr.calibrate(
        qr.TransmonSimulator([qudit]), [0], None, 2, shots=40, out=folder, resume=True
    )
    assert resumed.calibrations.drive(0, "x01").amplitude == 0.1876685754018335
    assert (folder / "report.html").is_file()


def test_a_ququart_that_was_stopped_opens_and_resumes_without_repeating_its_jobs(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(evaluate, "MOST_QUDITS_DRAWN", 0)
    folder = shutil.copytree(SAMPLES / "stopped-ququart", tmp_path / "run")
    stopped, again = qr.CalibrationRun.load(folder), qr.reanalyze(folder)
    assert (stopped.finished, list(stopped.flagged), len(stopped.outcomes)) == (False, [0], 7)
    assert [outcome.good for outcome in again.outcomes] == [True] * 7
    backend = qr.TransmonSimulator([qr.SimulatedQudit(LAGOS, RESONATOR)], seed=2)
    backend.name = "TransmonSimulator"
    run = qr.calibrate(backend, [0], shots=60, out=folder, resume=True)
    assert [job.name for job in run.record.jobs[2:5]] == ["03-spectroscopy", "04-rabi", "05-scan"]
    assert run.flagged == {}
    assert max(transfer_error([lab_device()], run.calibrations.drive(0, g)) for g in GATES) < 5e-4


def test_what_the_frameworks_encoder_wrote_is_decoded():
    decoded = json.loads((SAMPLES / "encoded.json").read_text(), cls=ExperimentDecoder)
    assert len(decoded["QuditRabi"].circuits()) == 51
    assert decoded["plan"].shots.sum() == 1000
    assert list(decoded["disc"].predict([[0, 0], [5, 0]])) == ["0", "1"]
    assert isinstance(decoded["RabiAnalysis"], qr.RabiAnalysis)
    assert isinstance(decoded["ReadoutSweepAnalysis"], qr.ReadoutSweepAnalysis)
