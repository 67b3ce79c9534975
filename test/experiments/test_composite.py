import json

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2
from qiskit_experiments.framework import (
    BatchExperiment,
    ExperimentDecoder,
    ExperimentEncoder,
    ParallelExperiment,
)

import qiskit_qudit_readout as qr
from test.devices import DT, LAGOS, RESONATOR

STRENGTHS = [140e6, 100e6, 180e6]
STOCK = {"backend_run": True, "meas_level": 1, "meas_return": "single", "shots": 2000}


@pytest.fixture
def backend():
    qudits = [qr.SimulatedQudit(LAGOS, RESONATOR, s, amplitude_error=0.1) for s in STRENGTHS]
    return qr.TransmonSimulator(qudits, dt=DT, seed=1)


@pytest.fixture
def table(backend):
    return qr.QuditCalibrations.from_backend(backend)


def rabis(table, backend=None):
    experiments = [qr.QuditRabi([qubit], table, backend=backend) for qubit in (2, 0)]
    experiments[0].set_experiment_options(amplitudes=np.linspace(0, 0.3, 31))
    for experiment in experiments:
        experiment.analysis.set_options(plot=False)
    return experiments


def assert_calibrated(table):
    for qubit in (2, 0):
        # The lifted Gaussian's area is 0.537 of its length.
        expected = 1 / (2 * STRENGTHS[qubit] * 0.537 * 160 * DT)
        assert table.drive(qubit, "x01").amplitude == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("composite", [BatchExperiment, ParallelExperiment])
def test_stock_composites_work_with_the_call_that_the_error_spells_out(table, backend, composite):
    with (
        pytest.warns(UserWarning, match="overridden"),
        pytest.raises(qr.QuditError, match="backend_run=True, meas_level=1"),
    ):
        composite(rabis(table), backend).run()
    composite(rabis(table), backend).run(**STOCK).block_for_results()
    assert_calibrated(table)


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("composite", [qr.QuditBatch, qr.QuditParallel])
def test_our_composites_need_no_arguments(table, backend, composite, sampled):
    options = {"sampler": BackendSamplerV2(backend=backend), "shots": 500} if sampled else {}
    data = composite(rabis(table, backend)).run(**options).block_for_results()
    assert len(data.job_ids) == 1
    assert_calibrated(table)


def test_averaged_data_works_too(table, backend):
    qr.QuditParallel(rabis(table, backend)).run(meas_return="avg").block_for_results()
    assert_calibrated(table)


def test_children_get_views_of_the_memory_not_copies(table, backend):
    data = qr.QuditParallel(rabis(table, backend), flatten_results=False).run().block_for_results()
    for child in data.child_data():
        assert np.shares_memory(child.data(0)["memory"], data.data(0)["memory"])


def test_nested_composites_and_their_data_survive_json(table, backend):
    nested = qr.QuditBatch([qr.QuditParallel(rabis(table)), qr.TwoPhotonSpectroscopy([1], table)])
    again = json.loads(json.dumps(nested, cls=ExperimentEncoder), cls=ExperimentDecoder)
    data = again.run(backend, shots=300).block_for_results()
    restored = json.loads(json.dumps(data, cls=ExperimentEncoder), cls=ExperimentDecoder)
    results = restored.analysis_results(dataframe=True)
    assert list(results.name).count("pi_amplitude") == 2
    line = results[results.name == "frequency"].value.iloc[0]
    assert line.n == pytest.approx(5.114e9, abs=0.5e6)


def test_a_composite_takes_the_run_options_on_which_its_children_agree(table):
    first, second = (qr.QuditRabi([qubit], table) for qubit in (0, 1))
    for child in (first, second):
        child.set_run_options(rep_delay=1e-3, meas_return="avg")
    options = qr.QuditBatch([qr.QuditParallel([first, second])]).run_options
    assert (options.rep_delay, options.meas_return) == (1e-3, "avg")
    second.set_run_options(meas_return="single")
    with pytest.warns(UserWarning, match="differ in the run option meas_return"):
        assert qr.QuditBatch([first, second]).run_options.meas_return == "single"
