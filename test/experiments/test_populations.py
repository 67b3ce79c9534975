import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.primitives import BackendSamplerV2
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

import qiskit_qudit_readout as qr
from benchmarks.populations import (
    EVEN,
    MIXED,
    NEARLY_PURE,
    PURE,
    TONE,
    adaptive_gain,
    lab,
    model_plan,
    preparing,
    swept,
    truth_of,
)
from qiskit_qudit_readout.io.sweep import Sweep
from qiskit_qudit_readout.visualization.populations import populations_figure


@pytest.fixture
def calibrated():
    backend, table = lab(qudits=2)
    for qubit in (0, 1):
        swept(backend, table, qubit=qubit)
    return backend, table


def quiet(experiment):
    experiment.analysis.set_options(plot=False)
    return experiment


def results(data, name="posterior"):
    return list(data.block_for_results().analysis_results(name, dataframe=True)["value"])


def assert_near(posterior, truth, most_std=0.025):
    assert np.all(np.abs(posterior.mode - np.ravel(truth)) < 4 * posterior.std)
    assert posterior.std.max() < most_std


def spied(backend, monkeypatch):
    """A list that gains the shots at each tone frequency of every job."""
    jobs, run = [], backend.run

    def recording(circuits, **options):
        tones = [item.params[0] for c in circuits for item in c.data if item.name == "readout_tone"]
        jobs.append({tone: n * options["shots"] for tone, n in Counter(tones).items()})
        return run(circuits, **options)

    monkeypatch.setattr(backend, "run", recording)
    return jobs


@pytest.mark.parametrize("method", ["counts", "shots"])
def test_a_circuit_gives_its_populations_and_leaves_the_table_alone(calibrated, method):
    backend, table = calibrated
    circuit, rows = preparing(MIXED), len(table.parameters_table()["data"])
    circuit.measure_all()
    experiment = qr.QuditPopulations([1], table, circuit, backend)
    experiment.analysis.set_options(method=method)
    data = experiment.run()
    (posterior,) = results(data)
    assert_near(posterior, MIXED)
    assert np.array_equal(results(data, "populations")[0], posterior.mode)
    assert np.array_equal(results(data, "populations_std")[0], posterior.std)
    bars = data.figure(0).figure.axes[0].patches
    assert [bar.get_height() for bar in bars] == posterior.mode.tolist()
    assert len(table.parameters_table()["data"]) == rows
    assert circuit.count_ops()["measure"] == 1


@pytest.mark.parametrize("method", ["counts", "shots"])
def test_decay_during_readout_is_divided_out_if_asked(method):
    backend, table = lab(2, t1=3e-6)
    swept(backend, table)
    experiment = qr.QuditPopulations([0], table, preparing((0, 0, 0, 1)), backend)
    sweep = experiment.acquire()
    found = []
    for correct in (True, False):
        experiment.analysis.set_options(method=method, correct_decay=correct)
        found.append(experiment.analysis.analyze(sweep).results["posterior"].mode[3])
    # Level 3 decays 2.6 times as fast as level 1, and is lost to its cloud in the first half of the
    # 356 ns tone. The correction also takes out the 4% that decay in the gates.
    kept = truth_of(experiment)[3] * np.exp(-2.6 * 178e-9 / 3e-6)
    assert found == pytest.approx([1, kept], abs=0.045)


def test_the_calibrations_error_remains_after_many_shots(calibrated):
    experiment = qr.QuditPopulations(
        [0], calibrated[1], preparing(EVEN), calibrated[0], references=False
    )
    sweep = experiment.acquire(shots=100_000)
    wide = experiment.analysis.analyze(sweep).results["populations_std"]
    experiment.analysis.set_options(calibration_error=False)
    narrow = experiment.analysis.analyze(sweep).results["populations_std"]
    assert narrow == pytest.approx((0.25 * 0.75 / 100_000) ** 0.5 * 1.1, rel=0.1)
    assert np.all(wide > 1.4 * narrow)


@pytest.mark.parametrize("strategy", ["multi", "optimal"])
def test_a_plan_is_played_and_keeps_its_promise(strategy, monkeypatch):
    backend, table = lab(0.5, noise=0.3)
    plan, jobs = model_plan(0.5, 0.3, 4000, strategy), spied(backend, monkeypatch)
    posterior = qr.QuditPopulations([0], table, preparing(EVEN), backend, plan=plan).posterior()
    assert_near(posterior, EVEN)
    assert posterior.std == pytest.approx(plan.std, rel=0.06)
    planned = dict(zip(plan.frequencies[plan.used], plan.shots[plan.used], strict=True))
    assert jobs == [pytest.approx(planned, abs=200)]
    assert sum(jobs[0].values()) == pytest.approx(4000, rel=0.01)


def test_a_measured_sweep_gives_the_plan_of_the_model():
    backend, table = lab(1, noise=0.3)
    sweep = swept(backend, table, np.linspace(7.251e9, 7.2554e9, 12))
    plan = qr.plan_from_sweep(sweep, 1000)
    assert replace(plan, calibration_shots=None).std.mean() == pytest.approx(0.0215, rel=0.05)
    experiment = qr.QuditPopulations([0], table, preparing(MIXED), backend, plan=plan)
    assert_near(experiment.posterior(), MIXED, most_std=0.03)
    with pytest.raises(qr.QuditError, match="single shots"):
        qr.plan_from_sweep(replace(sweep, iq=tuple(iq[:1] for iq in sweep.iq)))


def test_a_batch_keeps_its_circuits_apart(calibrated):
    backend, table = calibrated
    plans = {MIXED: None, PURE: model_plan(5, 0.13, 2000, "multi")}
    children = [qr.QuditPopulations([0], table, preparing(s), plan=plans[s]) for s in plans]
    data = qr.QuditBatch(list(map(quiet, children)), backend, flatten_results=False).run()
    for child, state in zip(data.block_for_results().child_data(), plans, strict=True):
        assert_near(results(child)[0], state)


def test_qudits_are_measured_in_parallel_under_their_own_plans(calibrated):
    backend, table = calibrated
    plans = {MIXED: model_plan(5, 0.13, 2000, "multi"), PURE: model_plan(5, 0.13, 2000)}
    children = [
        quiet(qr.QuditPopulations([qubit], table, preparing(state), plan=plans[state]))
        for qubit, state in zip((1, 0), plans, strict=True)
    ]
    data = qr.QuditParallel(children, backend, flatten_results=False).run()
    for child, state in zip(data.block_for_results().child_data(), plans, strict=True):
        assert_near(results(child)[0], state)


def test_a_sampler_may_run_it(calibrated):
    backend, table = calibrated
    experiment = qr.QuditPopulations([0], table, preparing(MIXED), backend)
    assert_near(experiment.posterior(sampler=BackendSamplerV2(backend=backend)), MIXED)


@pytest.mark.parametrize("planned", [False, True])
def test_joint_populations_follow_the_order_of_the_qudits(calibrated, planned):
    backend, table = calibrated
    other = (0.2, 0.8, 0, 0)
    circuit = preparing(other).tensor(preparing(MIXED))
    plans = [model_plan(5, 0.13, 2000, name) for name in ("multi", "single")] if planned else None
    experiment = quiet(qr.QuditPopulations([1, 0], table, circuit, backend, plan=plans))
    (posterior,) = results(qr.QuditBatch([experiment]).run() if planned else experiment.run())
    assert_near(posterior, np.outer(MIXED, other))


def test_the_figure_of_many_joint_levels_shows_the_largest():
    counts = np.arange(64.0) ** 2
    points = np.random.default_rng(0).dirichlet(100 * counts + 1, 100)
    posterior = qr.Posterior(counts / counts.sum(), points, np.full(100, 0.01), 0.0)
    labels = populations_figure(posterior, (4, 4, 4)).axes[0].get_xticklabels()
    assert [label.get_text() for label in labels[-2:]] == ["3,3,2", "3,3,3"]
    assert len(labels) == 27


def test_the_experiment_and_its_data_survive_json():
    def round_trip(value):
        return json.loads(json.dumps(value, cls=ExperimentEncoder), cls=ExperimentDecoder)

    backend, table = lab(1, noise=0.3)
    experiment = qr.QuditPopulations([0], table, preparing(MIXED), plan=model_plan(1, 0.3))
    again = round_trip(experiment)
    assert again.run_options.shots == experiment.run_options.shots
    assert [c.metadata for c in again.circuits()] == [c.metadata for c in experiment.circuits()]
    data = quiet(again).run(backend)
    (posterior,) = results(data)
    assert_near(posterior, MIXED, most_std=0.03)
    sweep = Sweep.from_points(round_trip(list(data.data())), round_trip(data.metadata))
    found = round_trip(again.analysis).analyze(sweep).results["posterior"]
    assert np.array_equal(found.points, posterior.points)


def test_other_data_is_analysed_with_a_table(calibrated):
    rng, analysis = np.random.default_rng(0), qr.PopulationAnalysis()
    centers = calibrated[1].get_parameter_value("centers", 0, "measure")
    sweep = Sweep((rng.normal(0, 0.039, (2000, 2)) @ [1, 1j] + centers[1],), {}, {})
    with pytest.raises(qr.QuditError, match="give the analysis a table"):
        analysis.analyze(sweep)
    analysis.set_options(calibrations=calibrated[1])
    assert_near(analysis.analyze(sweep).results["posterior"], PURE)
    with pytest.raises(qr.QuditError, match="no clouds are known"):
        analysis.analyze(replace(sweep, coordinates={"frequency": np.array([TONE + 1e6])}))


def test_without_references_shots_that_miss_the_clouds_are_bad(calibrated):
    drifted = lab(offset=1)[0]
    experiment = quiet(
        qr.QuditPopulations([0], calibrated[1], preparing(MIXED), drifted, references=False)
    )
    with pytest.warns(UserWarning, match="100% of the shots lie in no calibrated cloud"):
        experiment.posterior()
    rows = experiment.run().block_for_results().analysis_results(dataframe=True)
    assert set(rows["quality"]) == {"bad"}


def test_adaptive_rounds_move_the_shots_to_the_populated_level(monkeypatch):
    backend, table = lab(0.5, noise=0.3)
    plan, jobs = model_plan(0.5, 0.3, 4000), spied(backend, monkeypatch)
    posterior = qr.measure_adaptively([0], table, preparing(NEARLY_PURE), backend, plan=plan)
    low, high = posterior.interval(0.999).T  # a level of ten shots is far from Gaussian
    assert np.all((low <= NEARLY_PURE) & (high >= NEARLY_PURE) & (high - low < 0.04))
    assert [sum(job.values()) for job in jobs] == pytest.approx([1000] * 4, rel=0.02)
    resonance = 7.25e9 + 3.588e6
    near = [sum(n for tone, n in job.items() if abs(tone - resonance) < 0.5e6) for job in jobs]
    assert min(near[1:]) > near[0]


@pytest.mark.slow
def test_adapting_gains_for_a_nearly_pure_state_and_costs_little_for_an_even_one():
    assert adaptive_gain(EVEN, trials=10)[0] == pytest.approx(1, abs=0.03)
    assert adaptive_gain(NEARLY_PURE, trials=25)[0] < 1


def with_gate(name, *arguments):
    circuit = QuantumCircuit(1, 1)
    getattr(circuit, name)(*arguments)
    circuit.x(0)
    return circuit


@pytest.mark.parametrize(
    ("qubits", "circuit", "plan", "message"),
    [
        ([0], "x01", None, "is a QuantumCircuit"),
        ([0, 1], QuantumCircuit(1), None, "Give one for each"),
        ([0], with_gate("measure", 0, 0), None, "measure of its own"),
        ([0], with_gate("append", Gate("mine", 1, []), [0]), None, "Write the circuit with"),
        ([0], QuantumCircuit(1), "optimal", "one ReadoutPlan for each"),
        ([0], QuantumCircuit(1), qr.plan_readout([0, 1], 0.1), "does not know its frequencies"),
    ],
)
def test_bad_arguments_are_explained(calibrated, qubits, circuit, plan, message):
    backend, table = calibrated
    with pytest.raises(qr.QuditError, match=message):
        qr.QuditPopulations(qubits, table, circuit, backend, plan=plan).posterior()


def test_the_clouds_must_be_those_of_the_tables_tone():
    backend, table = lab()
    experiment = qr.QuditPopulations([0], table, QuantumCircuit(1), backend)
    with pytest.raises(qr.QuditError, match="no readout clouds for qubit 0"):
        experiment.posterior()
    swept(backend, table)
    with pytest.raises(qr.QuditError, match="single shots"):
        experiment.posterior(meas_return="avg")
    table.add_parameter_value(0.2, "amplitude", 0, "measure")
    with pytest.raises(qr.QuditError, match="amplitude of qubit 0 has changed"):
        experiment.posterior()


def test_joint_populations_have_limits():
    backend, table = lab(qudits=4)
    plan = model_plan(5, 0.13, strategy="single")
    with pytest.raises(qr.QuditError, match="256 joint levels"):
        qr.QuditPopulations(range(4), table, QuantumCircuit(4), backend, plan=[plan] * 4).run()
    pair = qr.QuditPopulations([0, 1], table, QuantumCircuit(2), backend, plan=[plan] * 2)
    pair.analysis.set_options(method="shots")
    with pytest.raises(qr.QuditError, match='method="counts"'):
        pair.posterior()


@pytest.mark.parametrize(
    ("options", "message"), [({"rounds": 0}, "from 1 to"), ({"plan": None}, "its plan")]
)
def test_bad_adaptive_arguments_are_explained(options, message):
    backend, table = lab()
    given = {"plan": model_plan(5, 0.13)} | options
    with pytest.raises(qr.QuditError, match=message):
        qr.measure_adaptively([0], table, QuantumCircuit(1), backend, **given)
