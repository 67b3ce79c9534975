import csv
import io
import json
import re
import subprocess
import sys

import pytest

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.cli import main
from test.devices import LAGOS, RESONATOR, lab_device, lab_table
from test.reference import LabBackend

DEVICE = lab_device()


def make_backend():
    return LabBackend([DEVICE])


def test_the_default_job_calibrates_lagos_without_a_warning(tmp_path, capsys, caplog):
    assert main(["calibrate", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert (printed.err, caplog.messages) == ("", [])
    assert all(
        word in printed.out for word in ("Job 07", "Old", "x13", "in the fridge", "was simulated")
    )
    table = qr.QuditCalibrations.load(tmp_path / "calibrations.json")
    assert table.get_parameter_value("frequency", 4, "x02") == pytest.approx(5.114e9, abs=0.5e6)
    assert len(list(tmp_path.glob("figures/*.png"))) >= 14


def test_a_labs_backend_and_table_then_resume_show_and_reanalyze(tmp_path, capsys):
    file, out = tmp_path / "table.json", str(tmp_path / "run")
    lab_table([DEVICE]).save(file)
    original = file.read_bytes()
    command = ["calibrate", "--backend", f"{__name__}:make_backend", "--out", out]
    assert main([*command, "--calibrations", str(file), "--levels", "2", "--shots", "300"]) == 0
    assert file.read_bytes() == original
    assert main([*command, "--resume", "--calibrations", str(file), "--update"]) == 0
    assert capsys.readouterr().out.count("done earlier") == len(
        qr.CalibrationRun.load(out).record.jobs
    )
    assert qr.QuditCalibrations.load(file).find("amplitude", 0, "x01").source == "measured"

    assert main(["show", f"{out}/calibrations-before.json", out, "--gate", "x01"]) == 0
    assert "MHz" in capsys.readouterr().out
    assert main(["show", out, "--history", "--gate", "x01"]) == 0
    assert capsys.readouterr().out.count("amplitude") >= 2
    assert main(["reanalyze", out, "--out", f"{out}2"]) == 0
    assert main(["show", out, f"{out}2"]) == 0
    assert "The values in use are the same." in capsys.readouterr().out


def test_recalibrate_checks_the_last_run_and_plots_its_history(tmp_path, capsys):
    table = qr.calibrate(make_backend(), [0], lab_table([DEVICE]), 3).calibrations
    table.save(file := tmp_path / "table.json")
    command = ["recalibrate", "--backend", f"{__name__}:make_backend"]
    assert main([*command, str(file), "--update", "--out", str(tmp_path / "1")]) == 0
    assert len(qr.QuditCalibrations.load(file).rows) == len(table.rows) + 3
    assert main([*command, str(tmp_path / "1"), "--out", str(tmp_path / "2")]) == 0
    assert capsys.readouterr().out.count("for 3 levels") == 2
    assert "The history of each value" in (tmp_path / "2" / "report.html").read_text()


class Narrow(qr.TransmonSimulator):
    """Its drive line ends at 4.6 GHz, and it must not be played."""

    def validate(self, schedules):
        pulses = [pulse for schedule in schedules for _, pulse in schedule.tracks[0].drives]
        if any(pulse.frequency < 4.6e9 for pulse in pulses):
            raise qr.QuditError("That is below the band.")

    def run(self, *_, **__):
        raise AssertionError


def make_narrow():
    return Narrow([qr.SimulatedQudit(LAGOS, RESONATOR)])


def test_a_dry_run_names_what_cannot_be_reached_and_plays_nothing(tmp_path, capsys):
    command = ["calibrate", "--dry-run", "--backend", f"{__name__}:make_narrow"]
    assert main([*command, "--repetition-period", "1e-4", "--out", str(tmp_path)]) == 1
    printed = capsys.readouterr().out
    assert [line.split()[1] for line in printed.splitlines() if "below the band" in line] == ["x23"]
    shots, seconds = re.search(r"([\d,]+) shots, which is (\d+) s", printed).groups()
    shots = int(shots.replace(",", ""))
    assert 100_000 < shots < 200_000
    assert int(seconds) == round(shots * 1e-4)
    assert list(tmp_path.iterdir()) == []


def test_text_in_a_table_stays_text(tmp_path, capsys):
    table = lab_table([DEVICE])
    table.add_parameter_value("@SUM(A1)", "=1+1", 0, group="[red]x")
    table.save(tmp_path / "table.json")
    main(["show", str(tmp_path / "table.json"), "--csv"])
    rows = {row["parameter"]: row for row in csv.DictReader(io.StringIO(capsys.readouterr().out))}
    assert rows["'=1+1"]["value"] == "'@SUM(A1)"
    assert float(rows["anharmonicity"]["value"]) == table.get_parameter_value("anharmonicity", 0)
    main(["show", str(tmp_path / "table.json")])
    assert "[red]x" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("show missing.json", "No such file"),
        ("show newer.json", "Upgrade"),
        ("show .", "not a run folder"),
        ("calibrate --resume", "--out"),
        ("calibrate --backend nonsense", "module:name"),
        ("calibrate --backend no_such_module:make", "no_such_module"),
        ("calibrate --backend builtins:dict", "BackendV2"),
        ("calibrate --tolerance 2", "between 0 and 1"),
        ("recalibrate", "needs a table"),
        ("calibrate --out .", "other files"),
    ],
)
def test_bad_input_gets_one_line(command, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    newer = {"format": "qiskit-qudit-readout/calibrations", "version": 99}
    (tmp_path / "newer.json").write_text(json.dumps(newer))
    assert main(command.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_help_physics_and_inference_do_not_import_qiskit():
    script = (
        "import contextlib, sys, qiskit_qudit_readout as qr\n"
        "from qiskit_qudit_readout.cli import main\n"
        "with contextlib.suppress(SystemExit): main(['--help'])\n"
        "assert 'numpy' not in sys.modules\n"
        "qr.Transmon, qr.fit_clouds, qr.estimate_populations, qr.plan_readout\n"
        "assert not {'qiskit', 'matplotlib', 'pandas', 'lmfit'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "calibrate" in done.stdout
