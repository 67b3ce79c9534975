import json

import numpy as np
import pytest
from matplotlib.image import imread

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.cli import main
from qiskit_qudit_readout.visualization.plans import map_figure, plans_figure
from test.devices import lab_device, lab_table
from test.reference import LabBackend


def printed_plans(capsys, *arguments):
    assert main(["plan", "--json", *arguments]) == 0
    return json.loads(capsys.readouterr().out)["plans"]


def test_device_parameters_give_the_reference_values(capsys):
    plans = printed_plans(capsys, "--kappa", "1MHz", "--noise", "0.3", "--std", "0.005")
    for name, std in {"single": 0.0334, "multi": 0.0239, "optimal": 0.0215}.items():
        assert plans[name]["mean_std"] == pytest.approx(std, rel=0.03)
        assert plans[name]["shots_for_target"] == pytest.approx(1000 * (std / 0.005) ** 2, rel=0.06)
        assert sum(plans[name]["shots"]) == 1000
    assert plans["multi"]["shots"] == [250] * 4


def test_the_table_sets_the_strategies_side_by_side(capsys):
    command = ["plan", "--levels", "2", "--noise", "0.01", "--shots", "397"]
    assert main([*command, "--populations", "0.5", "0.5", "--std", "1e-7"]) == 0
    lines = capsys.readouterr().out.splitlines()
    for strategy in ("default", "single", "multi", "optimal"):
        (row,) = (line for line in lines if line.split()[:1] == [strategy])
        assert "0.0250" in row  # sqrt(1/4 / (397 + 3))
        assert "out of reach" in row


def test_a_run_folder_gives_plans_from_its_sweep(tmp_path, capsys):
    device, run, out = lab_device(), tmp_path / "run", tmp_path / "plans"
    backend = LabBackend([device])
    qr.calibrate(backend, [0], calibrations=lab_table([device]), levels=2, shots=300, out=run)
    capsys.readouterr()
    plans = printed_plans(capsys, str(run), "--out", str(out))
    assert plans["default"]["frequencies"] == pytest.approx([device.resonances[:2].mean()], abs=1e6)
    assert 0.5 / 1003**0.5 <= plans["optimal"]["mean_std"] <= plans["single"]["mean_std"] < 0.03
    assert json.loads((out / "plans.json").read_text())["plans"] == plans
    assert imread(out / "plans.png").std() > 0
    assert main(["plan", str(run), "--qubit", "3"]) == 2
    assert "no readout sweep of qubit 3" in capsys.readouterr().err


@pytest.mark.slow
def test_the_map_is_written_only_over_files_that_may_go(tmp_path, capsys):
    (tmp_path / "map.png").write_text("mine")
    command = ["plan", "--levels", "3", "--out", str(tmp_path)]
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert main([*command, "--overwrite"]) == 0
    assert imread(tmp_path / "map.png").std() > 0


def test_the_figure_puts_each_plans_shots_at_their_frequencies():
    frequencies = np.array([7.0e9, 7.1e9, 7.2e9])
    plan = qr.plan_readout([[0, 1, 1], [0, 0, 0], [0, 0, 1]], 0.1, frequencies=frequencies)
    errors, shots = plans_figure([plan], frequencies).axes
    assert len(errors.lines) == 3
    assert shots.collections[0].get_offsets().tolist() == [[7.0, 0], [7.2, 0]]


def test_the_map_shows_the_ratio_and_the_saving_where_an_sd_is_of_use():
    single = np.array([[0.02, 0.04], [0.08, 0.3]])
    stds = {"single": single, "multi": single / 2, "optimal": single / 4}
    axes = map_figure(np.array([1e6, 2e6]), np.array([0.1, 0.2]), stds, (1e6, 0.1)).axes
    ratio, saving = (axis.collections[0].get_array().ravel().tolist() for axis in axes[:2])
    assert (ratio, saving) == ([0.5, 0.5, 0.5, None], [75] * 4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--kappa 5", "--kappa is in Hz unless it has a unit"),
        ("--kappa wide", "'wide' is not a number"),
        ("--anharmonicity=-339", "--anharmonicity is negative, and in Hz"),
        ("--anharmonicity 339MHz", "--anharmonicity is negative, and in Hz"),
        ("--levels 2.5", "from 2 to 10"),
        ("--noise 0", "--noise must be positive"),
        ("--std 5", "between 0 and 1"),
        ("--shots 0", "whole number"),
        ("--populations 0.5 0.5", "4 probabilities"),
        ("--qubit 1", "Name the run folder"),
        ("nowhere --kappa 1MHz", "Leave out --kappa"),
        ("nowhere", "run.json"),
        ("--out file", "is a file"),
    ],
)
def test_bad_input_gets_one_line(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert main(["plan", *arguments.split()]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
