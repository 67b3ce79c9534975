"""The qiskit-dynamics backend on the real library, against references that do not use it."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import qiskit_qudit_readout as qr
from qiskit_qudit_readout import QuditError, qudit_drive, readout_tone
from qiskit_qudit_readout.backends.dynamics import DynamicsSimulator, lagos
from qiskit_qudit_readout.backends.dynamics.systems import signals
from qiskit_qudit_readout.backends.schedule import TimedDrive
from qiskit_qudit_readout.circuit.pulses import Drive
from test.adapters.circuits import envelope, sequence
from test.adapters.pages import run_command, run_doctests, run_examples
from test.devices import DT, LAGOS, RESONATOR, lab_device, lab_table

dynamics = pytest.importorskip("qiskit_dynamics")

# These tests make models as a user does, and qiskit.pulse is deprecated.
pytestmark = pytest.mark.filterwarnings(r"ignore:.*qiskit\.pulse:DeprecationWarning")

LEVELS = 4
DEVICE = lab_device(levels=LEVELS)
QUDIT = qr.SimulatedQudit(LAGOS, RESONATOR, levels=LEVELS)
# Three lines interfere, so a wrong sign, time origin or envelope moves the populations.
STEPS = [
    Drive(0, 1, 5.2876e9, 0.4, 41, 10.0, 3.0, 0.7),
    5,
    Drive(1, 2, 4.9414e9, 0.3, 39, 9.0, -2.0, -1.3),
    Drive(0, 2, 5.1150e9, 0.9, 49, 12.0, 1.0, 0.4),
    11,
    Drive(0, 1, 5.2876e9, 0.5, 31, 8.0, 3.0, 2.0),
]
CIRCUIT = sequence(*(s if isinstance(s, int) else s.instruction() for s in STEPS))
EXPECTED = DEVICE.populations([(item.name, item.params) for item in CIRCUIT.data])


def solver(unit=1.0, frame="static", **changes):
    """The reference device as a user would model it, with ``unit`` seconds as its unit of time."""
    static = 2 * np.pi * unit * np.diag(DEVICE.energies)
    arguments = {
        "static_hamiltonian": static,
        "hamiltonian_operators": [4 * np.pi * unit * (DEVICE.raising + DEVICE.raising.T)],
        "hamiltonian_channels": ["d0"],
        "channel_carrier_freqs": {"d0": DEVICE.energies[1] * unit},
        "dt": DT / unit,
        "rotating_frame": static if frame else None,
        "rwa_cutoff_freq": 1.5 * DEVICE.energies[1] * unit if frame else None,
    }
    return dynamics.Solver(**(arguments | changes))


def test_the_command_calibrates_four_levels_as_on_our_simulator(tmp_path):
    errors = {"frequency_error": 1e6, "anharmonicity_error": 2e6, "amplitude_error": 0.05}
    simulator = qr.TransmonSimulator([replace(lagos().qudits[0], **errors)], seed=2)
    table = qr.QuditCalibrations.from_backend(simulator)
    status, run, found = run_command("qiskit-dynamics", table, tmp_path)
    assert (status, run.flagged, run.record.settings.levels) == (0, {}, 4)
    ours = qr.calibrate(simulator, [0], table)
    for gate in ("x01", "x12", "x23", "x02", "x13"):
        theirs, expected = found.drive(0, gate), ours.calibrations.drive(0, gate)
        gaps = theirs.frequency - expected.frequency, theirs.amplitude / expected.amplitude - 1
        print(f"{gate}: {gaps[0] / 1e6:+.3f} MHz, {gaps[1]:+.2%}")
        assert found.find("amplitude", 0, gate).source == "measured"
        assert abs(gaps[0]) < 0.3e6
        assert abs(gaps[1]) < 0.01
    gap = found.tone(0).frequency - ours.calibrations.tone(0).frequency
    print(f"readout: {gap / 1e6:+.3f} MHz")
    assert abs(gap) < 0.3e6


def test_the_docstrings_run():
    run_doctests("dynamics")


def test_the_page_runs():
    assert run_examples("qiskit-dynamics")["populations"][0, 0, 1] > 0.99


def test_the_public_check_passes():
    backend = DynamicsSimulator([replace(QUDIT, levels=3)], dt=1e-9, seed=1)
    assert "readout frequency" in qr.check_backend(backend)


def test_the_signal_is_the_field_of_the_instruction():
    """Units, the sign of the phase, the sample time, and a carrier that starts with the circuit."""
    drive, start = STEPS[0], 7
    (signal,) = signals({0: TimedDrive(start, drive)}, DT * 1e9, 1e-9, ["d0"])
    samples = np.concatenate([np.zeros(start), envelope(drive), [0]])
    for within in (0.1, 0.9):
        times = (np.arange(samples.size) + within) * DT
        field = (samples * np.exp(-2j * np.pi * drive.frequency * times)).real
        assert signal(times * 1e9) == pytest.approx(field, abs=1e-8)


def test_our_solver_evolves_as_the_instruction_is_defined():
    populations = DynamicsSimulator([QUDIT]).final_populations(CIRCUIT)[0, 0]
    assert EXPECTED[:3].min() > 0.05
    assert populations == pytest.approx(EXPECTED, abs=1e-8)


def test_decay_heat_and_parity_agree_with_our_simulator():
    noise = {"t1": 3e-7, "t2": 2e-7, "thermal_population": 0.1, "parity_switching": True}
    qudits = [replace(QUDIT, **noise)]
    circuits = [CIRCUIT, sequence(STEPS[0].instruction(), 900, STEPS[0].instruction())]
    expected = qr.TransmonSimulator(qudits).final_populations(circuits)
    assert np.abs(expected[0, 0] - EXPECTED).max() > 0.03
    assert DynamicsSimulator(qudits).final_populations(circuits) == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize(
    ("unit", "changes"), [(1.0, {}), (1e-9, {}), (1e-9, {"in_frame_basis": True})]
)
def test_a_users_solver_in_any_unit(unit, changes):
    backend = DynamicsSimulator.from_model(solver(unit, **changes), [QUDIT], time_unit=unit)
    assert backend.dt == pytest.approx(DT, rel=1e-12, abs=0)
    assert backend.final_populations(CIRCUIT)[0, 0] == pytest.approx(EXPECTED, abs=1e-4)


@pytest.mark.parametrize("changes", [{"rwa_cutoff_freq": None}, {"frame": None}])
def test_a_users_solver_without_the_rotating_wave_approximation(changes):
    pulse = Drive(0, 1, 5.2876e9, 0.8, 12, 4.0, 1.0, 0.7)
    circuit = sequence(pulse.instruction(), 3, replace(pulse, phase=2.0).instruction())
    expected = DEVICE.populations([(item.name, item.params) for item in circuit.data])
    backend = DynamicsSimulator.from_model(solver(1e-9, **changes), [QUDIT], time_unit=1e-9)
    assert expected[1] > 0.1
    # The reference lacks the counter-rotating terms.
    assert backend.final_populations(circuit)[0, 0] == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_users_dissipators(vectorized):
    jump = np.sqrt(1 / 50) * np.outer(np.eye(LEVELS)[0], np.eye(LEVELS)[1])
    model = solver(1e-9, static_dissipators=[jump], vectorized=vectorized)
    backend = DynamicsSimulator.from_model(model, [QUDIT], time_unit=1e-9)
    pulse = qudit_drive(0, 1, 5.2876e9, 1.0, 16, 4)
    now, later = backend.final_populations([sequence(pulse), sequence(pulse, 45)])[:, 0, 1]
    assert now > 0.1
    assert later / now == pytest.approx(np.exp(-45 * DT / 50e-9), rel=1e-5)


def test_a_users_backend_gives_what_it_gives_itself_and_is_left_alone():
    from qiskit import pulse

    options = {"method": "RK45", "atol": 1e-9, "rtol": 1e-9, "max_step": DT * 1e9}
    model = dynamics.DynamicsBackend(
        solver(1e-9), solver_options=options, initial_state=Statevector([0.6, 0.8j, 0, 0])
    )
    drive = Drive(0, 1, DEVICE.energies[1], 0.8, 12, 4.0, 1.0, 0.7)
    backend = DynamicsSimulator.from_model(model, [QUDIT], time_unit=1e-9)
    ours = backend.final_populations(sequence(drive.instruction()))[0, 0]
    play = pulse.Play(pulse.Waveform(envelope(drive).conj()), pulse.DriveChannel(0))
    (own,) = model.solve([pulse.Schedule(play)])
    assert ours == pytest.approx(own.y[-1].probabilities(), abs=1e-6)
    assert model.options.solver_options == options


def coupled_pair():
    """Two qubits 200 MHz apart with a ZZ of 20 MHz, in ns and GHz."""
    n, x, one = np.diag([0.0, 1]), np.array([[0.0, 1], [1, 0]]), np.eye(2)
    static = 2 * np.pi * (5.2 * np.kron(one, n) + 5.4 * np.kron(n, one) + 0.02 * np.kron(n, n))
    return {
        "static_hamiltonian": static,
        "hamiltonian_operators": [2 * np.pi * 0.14 * np.kron(*o) for o in ((one, x), (x, one))],
        "hamiltonian_channels": ["d0", "d1"],
        "channel_carrier_freqs": {"d0": 5.2, "d1": 5.4},
        "dt": 1.0,
        "rotating_frame": static,
        "rwa_cutoff_freq": 8.0,
    }


def rotation(frequency, angle, duration):
    shape = Drive(0, 1, frequency, 1.0, duration, duration / 4)
    area = 2 * np.pi * 0.14 * envelope(shape).real.sum()
    return replace(shape, amplitude=angle / area).instruction()


@pytest.mark.parametrize("measured_early", [False, True])
def test_a_coupled_model_keeps_its_correlations_shot_by_shot(measured_early):
    """Qubit 1 is flipped on the line that it has only while qubit 0 is excited."""
    qudits = [replace(QUDIT, levels=2, noise=0.01)] * 2
    backend = DynamicsSimulator.from_model(
        dynamics.Solver(**coupled_pair()), qudits, subsystem_dims=[2, 2], time_unit=1e-9, seed=1
    )
    circuit = QuantumCircuit(2, 2)
    circuit.append(rotation(5.2e9, np.pi / 2, 20), [0])
    circuit.delay(20, 1)
    circuit.append(rotation(5.42e9, np.pi, 200), [1])
    if not measured_early:
        circuit.barrier()
    circuit.measure([0, 1], [0, 1])
    assert backend.final_populations(circuit)[0] == pytest.approx(0.5, abs=0.005)
    counts = backend.run(circuit, shots=1000).result().get_counts()
    assert min(counts["00"], counts["11"]) > 440
    assert counts["00"] + counts["11"] > 990


def test_iq_follows_the_level_and_the_tone_in_the_order_of_the_circuits():
    """The library's own counts would clip level 2 to 1, and it has no resonator."""
    table = lab_table([DEVICE], off=0)
    x01, x12 = (table.drive(0, gate).instruction() for gate in ("x01", "x12"))
    points = [(2, 7.250e9), (0, 7.250e9), (1, 7.254e9), (2, 7.254e9), (0, 7.254e9)]
    circuits = [sequence(*[x01, x12][:level], readout_tone(f, 0.3, 1600)) for level, f in points]
    result = DynamicsSimulator([QUDIT], seed=1).run(circuits, meas_level=1, shots=2000).result()
    for index, (level, frequency) in enumerate(points):
        center = 0.3 * RESONATOR.amplitudes(LAGOS, LEVELS, [frequency])[0, level]
        assert result.get_memory(index).mean() == pytest.approx(center, abs=0.01)


def test_a_seed_repeats_the_shots():
    first, again, other = (
        DynamicsSimulator([QUDIT], seed=seed).run(sequence(), meas_level=1).result().get_memory(0)
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_what_cannot_be_played_is_refused():
    backend = DynamicsSimulator([QUDIT])
    circuit = QuantumCircuit(1, 1)
    circuit.reset(0)
    with pytest.raises(QuditError, match="cannot play reset"):
        backend.run(circuit)
    with pytest.raises(QuditError, match="positive frequency"):
        backend.run(sequence(qudit_drive(0, 1, -5e9, 0.1, 40, 10)))
    with pytest.raises(QuditError, match="full scale"):
        backend.run(sequence(qudit_drive(0, 1, 5e9, 1.1, 40, 10)))
    unwired = solver(hamiltonian_channels=["u0"], channel_carrier_freqs={"u0": 5.3e9})
    with pytest.raises(QuditError, match="Add d0 to its hamiltonian_channels"):
        DynamicsSimulator.from_model(unwired, [QUDIT]).run(CIRCUIT)


@pytest.mark.parametrize(
    ("model", "qudits", "message"),
    [
        (lambda: "solver", [QUDIT], "Solver or DynamicsBackend; got str"),
        (lambda: dynamics.Solver(np.eye(2)), [QUDIT], "cannot play pulses"),
        (lambda: solver(1e-9), [QUDIT], "time_unit=1e-9"),
        (solver, [QUDIT] * 2, "one qudit per subsystem"),
        (solver, [replace(QUDIT, levels=3)], "levels=4"),
        (solver, [replace(QUDIT, parity_switching=True)], "one spectrum"),
        (
            lambda: solver(static_hamiltonian=np.diag(DEVICE.energies), frame=None),
            [QUDIT],
            "angular",
        ),
    ],
)
def test_a_model_that_does_not_fit_is_refused(model, qudits, message):
    with pytest.raises(QuditError, match=message):
        DynamicsSimulator.from_model(model(), qudits)
