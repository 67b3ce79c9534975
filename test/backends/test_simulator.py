"""The simulator as a backend: its IQ signal, its standard gates and what it reports."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_experiments.library import T1
from qiskit_ibm_runtime import fake_provider
from scipy.stats import norm

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.calibrations.reported import reported_values
from test.devices import DT, LAGOS, RESONATOR

TONE = 7.254e9
# The paper's steady field, from the reference values of the first two shifts.
FIELDS = -2.5e6 / (7.25e9 + np.array([5.086e6, 3.588e6]) - TONE - 2.5e6j)


def simulator(seed=1, count=1, **options):
    return qr.TransmonSimulator([qr.SimulatedQudit(LAGOS, RESONATOR, **options)] * count, DT, seed)


def reading(level, amplitude=0.3, duration=1600):
    circuit = QuantumCircuit(1, 1)
    if level:
        circuit.x(0)
    circuit.append(qr.readout_tone(TONE, amplitude, duration), [0])
    circuit.measure(0, 0)
    return circuit


def shots(backend, circuit, count=20_000):
    result = backend.run(circuit, shots=count, meas_level=1, meas_return="single").result()
    return result.get_memory(0)[:, 0]


@pytest.mark.parametrize(("level", "amplitude", "duration"), [(0, 0.3, 1600), (1, 0.6, 400)])
def test_the_signal_follows_the_tone_and_the_line(level, amplitude, duration):
    backend = simulator(gain=3j, offset=5, cable_delay=50e-9)
    iq = shots(backend, reading(level, amplitude, duration))
    line = 3j * np.exp(-2j * np.pi * TONE * 50e-9)
    assert iq.mean() == pytest.approx(5 + line * amplitude * FIELDS[level], abs=0.006)
    assert iq.real.std() == pytest.approx(3 * 0.13 * 0.3 * (1600 / duration) ** 0.5, rel=0.02)


def test_a_fixed_frame_averages_the_beat_with_the_tone():
    iq = shots(simulator(demodulation_frequency=TONE + 1.5e6, noise=0), reading(0), 1)
    beat = np.exp(2j * np.pi * 1.5e6 * (np.arange(1600) + 0.5) * DT).mean()
    assert iq[0] == pytest.approx(0.3 * FIELDS[0] * beat, abs=1e-4)


def test_a_shot_that_decays_during_the_tone_lands_between_the_clouds():
    t1, length = 1e-6, 1600 * DT
    backend = simulator(t1=t1, noise=0)
    start = backend.final_populations(reading(1))[0, 0, 1]
    along = ((shots(backend, reading(1)) / 0.3 - FIELDS[0]) / (FIELDS[1] - FIELDS[0])).real
    for share in (0.25, 0.5, 0.99):
        assert np.mean(along > share) == pytest.approx(
            start * np.exp(-share * length / t1), abs=0.01
        )


def test_averaged_and_classified_results():
    backend, circuit = simulator(thermal_population=0.1), reading(0)
    populations = backend.final_populations(circuit)[0, 0]
    assert populations[1] == pytest.approx(0.1)
    assert populations[2] == pytest.approx(0.1**2 / populations[0], rel=0.2)
    cold = simulator()
    mean = cold.run(circuit, shots=20_000, meas_level=1, meas_return="avg").result().get_memory(0)
    assert mean == pytest.approx([0.3 * FIELDS[0]], abs=0.002)
    counts = cold.run(circuit, shots=100_000).result().get_counts()
    assert counts["1"] / 100_000 == pytest.approx(norm.sf(abs(np.diff(FIELDS)[0]) / 0.26), rel=0.1)


def test_the_standard_gates_on_independent_qudits():
    circuit = QuantumCircuit(3)
    circuit.sx([0, 1])
    circuit.rz(1.0, 0)
    circuit.sx([0, 1])
    circuit.x(2)
    circuit.reset(2)
    excited = simulator(count=3).final_populations(circuit)[0, :, 1]
    assert excited == pytest.approx([np.cos(0.5) ** 2, 1, 0], abs=2e-3)


def test_the_stock_t1_experiment_finds_the_lifetime():
    experiment = T1([0], np.linspace(0, 100e-6, 21), backend=simulator(t1=30e-6))
    data = experiment.run(backend_run=True, shots=4000).block_for_results()
    t1 = data.analysis_results("T1", dataframe=True).iloc[0].value
    assert abs(t1.n - 30e-6) < 3 * t1.s < 3e-6


def test_a_seed_repeats_a_series_of_jobs_and_each_job_has_new_noise():
    first, second = ([shots(b, reading(0), 5) for _ in "ab"] for b in (simulator(), simulator()))
    assert np.array_equal(first, second)
    assert not np.isin(first[0], first[1]).any()


def test_the_labels_of_a_pulse_and_of_a_circuit_change_nothing():
    circuits = [QuantumCircuit(1, metadata={"state": 3}), QuantumCircuit(1)]
    for circuit, levels in zip(circuits, [(2, 3), (0, 1)], strict=True):
        circuit.append(qr.qudit_drive(*levels, LAGOS.frequency, 0.1, 160, 40, 0, 0), [0])
    mislabelled, right = simulator().final_populations(circuits)
    assert np.array_equal(mislabelled, right)
    assert right[0, 1] > 0.5


def test_what_it_reports_is_off_by_the_given_errors():
    errors = {"frequency_error": 1e6, "anharmonicity_error": -2e6, "amplitude_error": 0.05}
    reported, true = (reported_values(simulator(**given), 0) for given in (errors, {}))
    assert reported["frequency"] == pytest.approx(5.284628e9, abs=1)
    assert reported["anharmonicity"] == pytest.approx(-341.234e6, abs=1)
    assert reported["amplitude"] == pytest.approx(1.05 * true["amplitude"])
    assert "anharmonicity" not in reported_values(simulator(unreported=("anharmonicity",)), 0)


@pytest.mark.parametrize("name", ["FakeLagosV2", "FakeManilaV2", "FakeSherbrooke", "FakeTorino"])
def test_a_snapshot_gives_the_truth_and_what_is_assumed_is_not_reported(name):
    snapshot = getattr(fake_provider, name)()
    backend = qr.TransmonSimulator.from_backend(snapshot, seed=1)
    assert (backend.num_qubits, backend.dt) == (snapshot.num_qubits, snapshot.dt)
    known, qudit = snapshot.properties().qubit_property(4), backend.qudits[4]
    assert qudit.t1 == known["T1"][0]
    for field in ("frequency", "anharmonicity"):
        if known.get(field, [0])[0]:
            assert getattr(qudit.transmon, field) == pytest.approx(known[field][0], abs=1)
        else:
            assert field not in reported_values(backend, 4)


def test_the_default_tone_is_the_middle_of_the_snapshots_range():
    lagos = fake_provider.FakeLagosV2()
    tone = reported_values(qr.TransmonSimulator.from_backend(lagos), 4)["readout_frequency"]
    assert tone == pytest.approx(np.mean(lagos.configuration().meas_lo_range[4]), abs=1e3)


@pytest.mark.parametrize(
    "options", [{"t1": -1.0}, {"t1": 1e-6, "t2": 3e-6}, {"levels": 1}, {"ng": np.nan}], ids=str
)
def test_an_impossible_qudit_is_refused_by_name(options):
    with pytest.raises(qr.QuditError, match=f"^{list(options)[-1]} must be"):
        simulator(**options)
