"""A run folder of format version 2, which every release must open. Never write it again."""

import shutil
from pathlib import Path

import pytest

import qiskit_qudit_readout as qr
from test.devices import LAGOS, RESONATOR

SAMPLE = Path(__file__).parent / "version-2" / "run"


def test_the_run_opens_with_its_errors_its_shots_and_its_reason_for_stopping():
    run = qr.CalibrationRun.load(SAMPLE)
    assert (run.finished, run.shots) == (False, 6160)
    assert run.flagged == {0: "The budget of 4 jobs is spent. Raise max_jobs."}
    assert run.transfer_errors[0]["x01"].n == 0.00021986282296179252
    assert run.calibrations.drive(0, "x01").amplitude == 0.18509355945999406


def test_the_run_can_be_analysed_again_and_takes_the_steps_that_it_had_left(tmp_path):
    again = qr.reanalyze(SAMPLE)
    assert again.calibrations.drive(0, "x01").amplitude == pytest.approx(0.1851, abs=0.002)
    backend = qr.TransmonSimulator([qr.SimulatedQudit(LAGOS, RESONATOR)], seed=2)
    folder = shutil.copytree(SAMPLE, tmp_path / "run")
    run = qr.calibrate(backend, [0], levels=2, out=folder, resume=True)
    assert [outcome.kind for outcome in run.outcomes[5:7]] == ["clouds", "proof"]
    assert run.outcomes[6].results["gates"]["x01"]["pulse"]["amplitude"] == 0.18685624546701834
    assert run.flagged == {}
