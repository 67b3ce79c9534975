import csv
import json
import math
import pickle

import numpy as np
import pytest

from benchmarks.corpus import score
from qiskit_qudit_readout.cli import main

AMPLITUDE = np.linspace(-0.5, 0.5, 81)
FREQUENCY = np.linspace(4.9e9, 5.0e9, 201)


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


def rabi(angle):
    return (1 + 2j) * np.cos(np.pi * angle) + 0.03 * noise(len(angle))


@pytest.fixture
def analyze(capsys):
    def analyze(*arguments):
        status = main(["analyze", *map(str, arguments)])
        out, err = capsys.readouterr()
        if "--json" in arguments and status < 2:
            out = json.loads(out, parse_constant=pytest.fail)
        return status, out, err.splitlines()

    return analyze


@pytest.fixture
def rabi_file(tmp_path):
    np.savez(tmp_path / "rabi.npz", iq=rabi(AMPLITUDE / 0.2), amplitude=AMPLITUDE)
    return tmp_path / "rabi.npz"


def test_json_has_plain_numbers_and_error_bars(analyze, rabi_file):
    status, out, err = analyze("rabi", rabi_file, "--json")
    assert (status, err, out["quality"], out["problem"]) == (0, [], "good", None)
    assert abs(out["pi_amplitude"] - 0.2) < 4 * out["pi_amplitude_std"] < 0.004


def test_two_photon_rabi_with_values_from_a_flag(analyze, tmp_path):
    np.save(tmp_path / "a.npy", rabi((np.linspace(0, 0.6, 81) / 0.3) ** 2))
    flags = ["--values", "0:0.6:81", "--two-photon", "--json"]
    out = analyze("rabi", tmp_path / "a.npy", *flags)[1]
    assert out["pi_amplitude"] == pytest.approx(0.3, rel=0.01)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], 4.97e9),
        (["--near", "4.92GHz"], 4.92e9),
        (["--line", "lowest"], 4.92e9),
        (["--two-photon"], 4.92e9),
    ],
)
def test_the_user_says_which_line_is_meant(analyze, tmp_path, flags, expected):
    lines = [(4.92e9, 2e6, 0.6), (4.97e9, 5e6, 1)]
    iq = sum(h * np.exp(-0.5 * ((FREQUENCY - f) / w) ** 2) for f, w, h in lines)
    np.savez(tmp_path / "a.npz", iq=iq + 0.02 * noise(201), frequency_hz=FREQUENCY)
    out = analyze("spectroscopy", tmp_path / "a.npz", "--json", *flags)[1]
    assert out["frequency"] == pytest.approx(expected, abs=3e5)
    assert len(out["lines"]) == 2


def test_readout_prints_the_matrix_and_each_warning_as_one_line(analyze, tmp_path):
    iq = np.array([[-1.5], [1.5]]) + noise(2, 4000)
    iq[0, 7] = np.nan
    np.save(tmp_path / "a.npy", iq.ravel())
    status, out, err = analyze("readout", tmp_path / "a.npy", "--levels", 2, "--json")
    assert status == 0
    assert out["assignment_error"] == pytest.approx(math.erfc(1.5 / 2**0.5) / 2, abs=0.01)
    assert np.sum(out["assignment_matrix"], axis=0) == pytest.approx([1, 1])
    assert out["readout_frequency"] is None
    assert err == [f"qudit-readout: warning: {out['warnings'][0]}"]
    assert "Dropped 1 of 8000" in err[0]
    assert "prepared 0  prepared 1" in analyze("readout", tmp_path / "a.npy", "--levels", 2)[1]


def test_resonator(analyze, tmp_path):
    frequency = np.linspace(6.99e9, 7.01e9, 81)
    iq = 1 - 0.8 / (1 + 2j * (frequency[:, None] - [7.001e9, 6.999e9]) / 2e6)
    np.savez(tmp_path / "a.npz", iq=iq + 0.005 * noise(81, 2), frequency_hz=frequency)
    out = analyze("resonator", tmp_path / "a.npz", "--json")[1]
    assert [out["kappa"], out["shift_1"]] == pytest.approx([2e6, -2e6], rel=0.02)


def test_a_resonator_is_chosen_with_near(analyze, tmp_path):
    frequency = np.linspace(6.98e9, 7.02e9, 161)
    dips = 1 - np.array([0.8, 0.5]) / (1 + 2j * (frequency[:, None] - [6.99e9, 7.01e9]) / 1e6)
    magnitude = np.abs(dips.prod(axis=1) + 0.005 * noise(161))
    np.savez(tmp_path / "a.npz", magnitude=magnitude, frequency_hz=frequency)
    out = analyze("resonator", tmp_path / "a.npz", "--json", "--near", "7.008GHz")[1]
    assert (out["resonance_0"], out["cable_delay"]) == (pytest.approx(7.01e9, abs=5e4), None)


def test_ramsey_from_a_table(analyze, tmp_path):
    delay, artificial = np.tile(np.arange(50) * 0.1, 2), np.repeat([-1.0, 1.5], 50)
    iq = (1 + 1j) * np.cos(2 * np.pi * (artificial + 0.2) * delay) * np.exp(-delay / 6)
    iq += 0.03 * noise(100)
    header = "delay (us),artificial detuning (MHz),I,Q"
    table = np.c_[delay, artificial, iq.real, iq.imag]
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header=header)
    status, out, _ = analyze("ramsey", tmp_path / "a.csv", "--json", "--out", tmp_path)
    assert (status, out["detuning"]) == (0, pytest.approx(2e5, abs=5e3))
    assert "--select delay=" in analyze("spectroscopy", tmp_path / "a.csv")[2][0]


@pytest.mark.parametrize("name", ["iq", "magnitude", "probability"])
def test_t1_from_averaged_data(analyze, tmp_path, name):
    delay = np.linspace(0, 150e-6, 51)
    signal = 0.1 + 0.8 * np.exp(-delay / 30e-6) + 0.01 * noise(51)
    np.savez(tmp_path / "a.npz", delay_s=delay, **{name: signal if name == "iq" else signal.real})
    status, out, _ = analyze("t1", tmp_path / "a.npz", "--json")
    assert (status, out["t1_1"]) == (0, pytest.approx(30e-6, rel=0.06))


def test_noise_is_a_bad_fit_that_still_leaves_its_figure(analyze, tmp_path):
    np.savez(tmp_path / "a.npz", iq=noise(81), amplitude=AMPLITUDE)
    status, out, _ = analyze("rabi", tmp_path / "a.npz", "--json", "--out", tmp_path / "out")
    assert (status, out["quality"]) == (1, "bad")
    assert out["problem"]
    assert (tmp_path / "out/figure.png").read_bytes().startswith(b"\x89PNG")


def test_out_never_overwrites_unasked(analyze, rabi_file, tmp_path):
    results = tmp_path / "results.json"
    results.write_text("mine")
    status, _, err = analyze("rabi", rabi_file, "--out", tmp_path)
    assert (status, results.read_text()) == (2, "mine")
    assert "--overwrite" in err[0]
    out = analyze("rabi", rabi_file, "--out", tmp_path, "--overwrite", "--json")[1]
    assert json.loads(results.read_text()) == out


def test_names_from_a_file_stay_text(analyze, tmp_path):
    path = tmp_path / "<script>.csv"
    points = enumerate(zip(AMPLITUDE, rabi(AMPLITUDE / 0.2), strict=True))
    path.write_text("=1+1,iq,<script>\n" + "".join(f"{a},{v},{n % 2}\n" for n, (a, v) in points))
    assert analyze("rabi", path, "--column", "amplitude==1+1", "--out", tmp_path / "out")[0] == 0
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "<script" not in report
    assert "&lt;script&gt;.csv" in report
    assert "&lt;script&gt;&#39; is not used" in report


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (None, []),
        (b"", []),
        (b"PK\x03\x04cut", []),
        (pickle.dumps([1]), []),
        (b"0,1,2\n1,2,3\n", ["--unit", "size=m"]),
        (b"state,i,q\n0,1,2\n1,2,3\n0,2,2\n1,3,3\n1,nan,3\n", []),
        (b"i,q\n1,2\n2,3\n", ["--values", "0:1"]),
        (b"i,q\n1,2\n2,3\n", ["--near", "5GHz"]),
    ],
)
def test_bad_input_gives_one_line(analyze, tmp_path, content, flags):
    if content is not None:
        (tmp_path / "data").write_bytes(content)
    status, out, err = analyze("rabi", tmp_path / "data", "--json", *flags)
    assert (status, out, len(err)) == (2, "", 1)


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("iqreadout_shots3.npz", 0.039),
        ("ibm_armonk_shots3.npz", 0.095),
        ("tergite_shots3_q13.npz", 0.135),
        ("tergite_shots3_q13.csv", 0.135),
    ],
)
def test_measured_shots(analyze, outside_data, name, error):
    status, out, _ = analyze("readout", outside_data / "measured" / name, "--json")
    assert status == 0
    assert error - 0.01 < out["assignment_error"] <= error + 0.003


@pytest.mark.parametrize(
    ("name", "amplitude"),
    [("tergite_rabi01_q13", 0.73), ("tergite_rabi12_q15", 0.182), ("ibm_jakarta_rabi12", 0.1565)],
)
def test_measured_rabi(analyze, outside_data, name, amplitude):
    status, out, _ = analyze("rabi", outside_data / "measured" / f"{name}.npz", "--json")
    assert (status, out["pi_amplitude"]) == (0, pytest.approx(amplitude, rel=0.03))


@pytest.mark.parametrize(
    ("name", "flags", "frequency", "within"),
    [
        ("tergite_spec12_q13", [], 5.02707e9, 50e3),
        ("pycqed_spec_twophoton02", ["--two-photon"], 5.998e9, 1e6),
    ],
)
def test_measured_lines(analyze, outside_data, name, flags, frequency, within):
    path = outside_data / "measured" / f"{name}.npz"
    status, out, _ = analyze("spectroscopy", path, "--json", *flags)
    assert (status, out["frequency"]) == (0, pytest.approx(frequency, abs=within))


@pytest.mark.parametrize(
    ("command", "twin"),
    [
        ("rabi qibocal_rabi", "rabi-01"),
        ("resonator qibocal_resonator", "resonator-01"),
        ("rabi pycqed_rabi.hdf5", "rabi-36"),
        ("spectroscopy pycqed_spectroscopy.hdf5", "spectroscopy-33"),
        ("resonator pycqed_resonator.hdf5", "resonator-59"),
        ("readout quantify_shots.hdf5", "readout-09"),
        *(
            (f"rabi qualibrate_rabi.h5 --qubit q{qubit}", f"rabi-{41 + n}")
            for n, qubit in enumerate(["C1", "C2", "C3", "C4", "D1", "D3"])
        ),
        *(
            (f"resonator qualibrate_resonator.h5 --qubit q{qubit}", f"resonator-{67 + n}")
            for n, qubit in enumerate(["C1", "C2", "C3", "C4", "D1", "D2", "D3", "D4"])
        ),
        ("resonator vna_glasgow.csv", "resonator-75"),
        ("resonator vna_nist.csv", "resonator-76"),
    ],
)
def test_files_as_labs_wrote_them(outside_data, command, twin):
    _, name, *flags = command.split()
    with (outside_data / "corpus" / "index.csv").open(encoding="utf-8") as index:
        row = next(row for row in csv.DictReader(index) if row["file"] == f"{twin}.npz")
    found = score(outside_data / "native", row | {"file": name}, *flags)
    assert found.grade == "right", found.remark


@pytest.mark.parametrize(
    ("command", "result", "value", "within"),
    [
        ("ramsey qibocal_ramsey", "detuning", 258.6e3, 10e3),
        ("readout pycqed_shots.hdf5 --levels 2", "assignment_error", 0.36, 0.01),
        ("resonator vna_glasgow.csv", "kappa", 1.76e6, 0.05e6),
    ],
)
def test_other_results_of_such_files(analyze, outside_data, command, result, value, within):
    kind, name, *flags = command.split()
    status, out, _ = analyze(kind, outside_data / "native" / name, "--json", *flags)
    assert (status, out[result]) == (0, pytest.approx(value, abs=within))


def test_measured_repeats_of_a_pulse_are_not_averaged(analyze, outside_data):
    path = outside_data / "native" / "tergite_repeated_rabi.hdf5"
    status, _, err = analyze("rabi", path, "--qubit", 6)
    assert status == 2
    assert "--select X_repetitions" in err[0]
