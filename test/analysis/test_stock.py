"""The analyses of Qiskit Experiments on an experiment, a saved run and a file."""

import lmfit
import numpy as np
import pytest
from qiskit_experiments.curve_analysis import CurveAnalysis, OscillationAnalysis

import qiskit_qudit_readout as qr


def oscillation():
    analysis = OscillationAnalysis()
    analysis.set_options(result_parameters=["freq"], plot=False)
    return analysis


def own_model():
    analysis = CurveAnalysis([lmfit.models.ExpressionModel("a * cos(2 * pi * freq * x) + b")])
    analysis.set_options(
        p0={"a": 0.1, "b": 0.5, "freq": 2.6}, result_parameters=["freq"], plot=False
    )
    return analysis


class CosineRabi(qr.QuditAnalysis):
    def analyze(self, sweep):
        data = oscillation().run(sweep.to_experiment_data()).block_for_results()
        row = data.analysis_results("freq", dataframe=True).iloc[0]
        problem = None if row.quality == "good" else "The cosine does not fit."
        amplitude = 0.5 / row.value
        return qr.Findings({"pi": amplitude}, updates={"amplitude": amplitude}, problem=problem)


@pytest.fixture(scope="module")
def device():
    transmon, resonator = qr.Transmon.from_spectrum(5e9, -300e6), qr.Resonator(7e9, 5e6, 100e6)
    backend = qr.TransmonSimulator([qr.SimulatedQudit(transmon, resonator)], dt=0.5e-9, seed=1)
    # An ideal device's table starts with the true pi amplitude.
    table = qr.QuditCalibrations.from_backend(backend)
    return backend, table.get_parameter_value("amplitude", 0, "x01")


def frequency_of(data):
    return data.block_for_results().analysis_results("freq", dataframe=True).iloc[0].value.n


@pytest.mark.parametrize("make", [oscillation, own_model])
def test_on_an_experiment(device, make):
    backend, amplitude = device
    rabi = qr.QuditRabi([0], qr.QuditCalibrations.from_backend(backend), backend=backend)
    rabi.analysis = make()
    assert 0.5 / frequency_of(rabi.run(shots=100)) == pytest.approx(amplitude, rel=0.03)


@pytest.mark.parametrize("make", [oscillation, own_model])
@pytest.mark.parametrize("shots", [1, 30])
def test_on_a_file(tmp_path, make, shots):
    amplitude = np.linspace(0, 0.5, 41)
    noise = np.random.default_rng(0).normal(0, 0.03, (41, shots, 2)) @ [1, 1j]
    iq = 1e-4 * (3 + 1j * np.sin(np.pi * 2.5 * amplitude)[:, None] ** 2 + noise)
    np.savez(tmp_path / "rabi.npz", amplitude=amplitude, iq=iq.squeeze())
    data = make().run(qr.load_data(tmp_path / "rabi.npz"))
    assert frequency_of(data) == pytest.approx(2.5, rel=0.02)


def test_on_a_saved_run(device, tmp_path):
    backend, amplitude = device
    qr.calibrate(backend, [0], levels=2, shots=100, out=tmp_path)
    outcome = qr.reanalyze(tmp_path, {"rabi": oscillation()}).outcome(0, "rabi", "x01")
    assert 0.5 / outcome.results["freq"].n == pytest.approx(amplitude, rel=0.03)
    again = qr.reanalyze(tmp_path, {"rabi": CosineRabi})
    found = again.outcome(0, "rabi", "x01").results["pi"]
    assert again.calibrations.get_parameter_value("amplitude", 0, "x01") == found.n


def test_a_wrapped_one_writes_to_the_table(device):
    backend, amplitude = device
    table = qr.QuditCalibrations.from_backend(backend)
    rabi = qr.QuditRabi([0], table, backend=backend)
    rabi.analysis = CosineRabi()
    rabi.analysis.set_options(calibrations=table)
    rabi.run(shots=100).block_for_results()
    row = table.find("amplitude", 0, "x01")
    assert (row.source, row.value) == ("measured", pytest.approx(amplitude, rel=0.03))
