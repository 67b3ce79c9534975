"""Runs that are stopped, resumed, analysed again and opened by later releases."""

import json
import multiprocessing
import shutil
import time

import numpy as np
import pytest
from qiskit_experiments.framework import AnalysisResultData, BaseAnalysis

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.workflow import evaluate
from qiskit_qudit_readout.workflow.folder import RunFolder
from test.devices import lab_device, lab_table
from test.judge import GATES
from test.reference import LabBackend, transfer_error

DEVICE = lab_device()


class Failing(LabBackend):
    def __init__(self, at, error, **options):
        super().__init__([DEVICE], **options)
        self.at, self.error = at, error

    def run(self, circuits, **options):
        if len(self.jobs) == self.at:
            raise self.error
        return super().run(circuits, **options)


def start(backend, out, **options):
    return qr.calibrate(backend, [0], lab_table([DEVICE]), 4, out=out, **options)


@pytest.fixture(autouse=True)
def _undrawn(monkeypatch):
    """Figures take most of a run's time, so only the run of ``finished`` has any."""
    monkeypatch.setattr(evaluate, "MOST_QUDITS_DRAWN", 0)


def assert_complete(folder):
    run = qr.CalibrationRun.load(folder)
    assert (run.finished, run.flagged) == (True, {})
    assert max(transfer_error([DEVICE], run.calibrations.drive(0, g)) for g in GATES) < 5e-4
    assert (folder / "report.html").is_file()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return start(LabBackend([DEVICE]), tmp_path_factory.mktemp("run"))


def test_the_folder_holds_the_table_the_raw_iq_and_a_self_contained_report(finished):
    assert_complete(finished.folder)
    assert qr.CalibrationRun.load(finished.folder).calibrations == finished.calibrations
    rabi = finished.outcome(0, "rabi", "x01")
    with np.load(finished.folder / rabi.raw[0]) as raw:
        assert raw["iq"].shape == (len(raw["amplitude"]), 200)
    page = (finished.folder / "report.html").read_text()
    assert (
        page.count('src="data:image/png')
        == page.count("src=")
        == len(list(finished.folder.glob("figures/*")))
        >= 14
    )
    assert "href=" not in page


def test_a_plan_from_the_run_counts_the_shots_of_each_frequency(finished):
    plan = qr.plan_from_sweep(finished.data(finished.outcome(0, "readout")), shots=2000)
    assert set(plan.calibration_shots.ravel()) >= {150, 400}
    assert plan.least_std < 0.01
    iq = [np.repeat(centers[0], 5) for centers in plan.centers]
    assert plan.clouds.populations(iq, check=False, correct_decay=False).mode[0] > 0.99


def test_a_run_or_other_files_are_never_overwritten(finished, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for folder, message in ((finished.folder, "already holds a run"), (tmp_path, "other files")):
        before, backend = contents(folder), LabBackend([DEVICE])
        with pytest.raises(qr.QuditError, match=message):
            start(backend, folder)
        assert (contents(folder), backend.jobs) == (before, [])
    with pytest.raises(qr.QuditError, match="has levels=4, not 3"):
        qr.calibrate(backend, [0], levels=3, out=finished.folder, resume=True)


def test_two_runs_cannot_share_a_folder(tmp_path):
    with RunFolder(tmp_path).claimed(resume=False), pytest.raises(qr.QuditError, match="Another"):
        start(LabBackend([DEVICE]), tmp_path)


def test_after_a_failed_job_the_rest_is_kept_and_the_run_resumes(tmp_path):
    stopped = start(Failing(3, TimeoutError("the AWG is gone")), tmp_path)
    assert not stopped.finished
    assert "the AWG is gone" in stopped.flagged[0]
    assert transfer_error([DEVICE], stopped.calibrations.drive(0, "x01")) < 0.002
    backend = LabBackend([DEVICE])
    # The script is run again from its top, so its first guesses are newer than the run's values.
    table = lab_table([DEVICE])
    run = qr.calibrate(backend, [0], table, out=tmp_path, resume=True)
    assert len(backend.jobs) == len(run.record.jobs) - 3 <= 5
    assert table.drive(0, "x01") == qr.CalibrationRun.load(tmp_path).calibrations.drive(0, "x01")
    assert_complete(tmp_path)


def test_raw_iq_is_on_disk_before_it_is_analysed(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(qr.RabiAnalysis, "analyze", interrupt)
        with pytest.raises(KeyboardInterrupt):
            start(LabBackend([DEVICE]), tmp_path)
    backend = LabBackend([DEVICE])
    run = qr.calibrate(backend, [0], out=tmp_path, resume=True)
    assert len(backend.jobs) == len(run.record.jobs) - 2 <= 6
    assert_complete(tmp_path)


def test_no_part_of_a_split_job_is_repeated(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        start(first := Failing(8, KeyboardInterrupt(), max_circuits=30), tmp_path)
    assert list(tmp_path.glob(".pending/*.npz"))
    rest = LabBackend([DEVICE], max_circuits=30)
    assert start(rest, tmp_path, resume=True).shots == first.shots + rest.shots
    assert max(map(len, rest.jobs)) == 30
    assert_complete(tmp_path)


def test_a_rough_run_goes_on_to_the_fine_steps_and_a_finished_one_repeats_nothing(
    finished, tmp_path
):
    shutil.copytree(finished.folder, tmp_path / "run")
    first, second = LabBackend([DEVICE]), LabBackend([DEVICE])
    fine = start(first, tmp_path / "run", resume=True, fine=True)
    assert len(first.jobs) == len(fine.record.jobs) - len(finished.record.jobs) >= 3
    again = qr.calibrate(second, [0], None, 4, True, out=tmp_path / "run", resume=True)
    assert second.jobs == []
    assert again.calibrations == qr.CalibrationRun.load(tmp_path / "run").calibrations
    assert again.calibrations.drive(0, "x01") == fine.calibrations.drive(0, "x01")


def run_until_killed(folder, started):
    evaluate.MOST_QUDITS_DRAWN = 0
    started.set()
    start(LabBackend([DEVICE]), folder)


@pytest.mark.slow
def test_a_run_killed_at_any_moment_opens_and_resumes(tmp_path):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["qiskit_qudit_readout.workflow.calibrate", __name__])
    rng, length, reached = np.random.default_rng(0), None, []
    for trial in range(13):
        folder, started = tmp_path / str(trial), context.Event()
        process = context.Process(target=run_until_killed, args=(folder, started))
        process.start()
        assert started.wait(120)
        begin = time.monotonic()
        # The first run is left alone, to see how long one takes.
        process.join(length and length * rng.random())
        length = length or time.monotonic() - begin
        process.kill()
        process.join()
        if (folder / "run.json").exists():
            qr.CalibrationRun.load(folder)
        saved, backend = len(list(folder.glob("raw/*"))), LabBackend([DEVICE])
        run = start(backend, folder, resume=True)
        assert len(backend.jobs) == len(run.record.jobs) - saved <= 9 - saved
        assert_complete(folder)
        reached.append(saved)
    print("runs killed with 0, 1, ... jobs saved:", np.bincount(reached[1:]))


def test_reanalysis_gives_the_same_values_and_leaves_the_run_alone(finished, tmp_path):
    before = contents(finished.folder)
    again = qr.reanalyze(finished.folder, out=tmp_path)
    for gate in GATES:
        assert again.calibrations.drive(0, gate) == finished.calibrations.drive(0, gate)
        assert again.transfer_errors[0][gate].n == finished.transfer_errors[0][gate].n
    assert again.calibrations.tone(0) == finished.calibrations.tone(0)
    assert contents(finished.folder) == before
    assert_complete(tmp_path)


def test_reanalysis_takes_a_users_own_analyses(finished):
    class Furthest(qr.QuditAnalysis):
        def analyze(self, sweep):
            best = sweep.values("amplitude")[np.abs(sweep.means() - sweep.means()[0]).argmax()]
            return qr.Findings({"pi_amplitude": best}, updates={"amplitude": best})

    class Count(BaseAnalysis):
        def _run_analysis(self, experiment_data):
            return [AnalysisResultData("points", len(experiment_data.data()))], []

    again = qr.reanalyze(finished.folder, {"rabi": Furthest, "spectroscopy": Count()})
    with np.load(finished.folder / again.outcome(0, "rabi", "x01").raw[0]) as raw:
        assert again.calibrations.drive(0, "x01").amplitude in raw["amplitude"]
    line = again.outcome(0, "spectroscopy", "x01")
    assert line.results["points"] == len(again.data(line).data())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda run: run.update(version=99), "Upgrade"),
        (lambda run: run.pop("settings"), "damaged"),
        (lambda run: run["outcomes"][0].update(raw=["../other.npz"]), "outside the run folder"),
    ],
)
def test_a_bad_manifest_is_refused_with_its_cause(finished, tmp_path, change, message):
    manifest = shutil.copytree(finished.folder, tmp_path / "run") / "run.json"
    document = json.loads(manifest.read_text())
    change(document)
    manifest.write_text(json.dumps(document))
    with pytest.raises(qr.QuditError, match=message):
        qr.reanalyze(manifest.parent)


def test_a_backends_name_stays_text_in_the_report(tmp_path):
    backend = Failing(0, RuntimeError("<b>no</b>"))
    backend.name = "<script>alert(1)</script>"
    start(backend, tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "<b>" not in page
