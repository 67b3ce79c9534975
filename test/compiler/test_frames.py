"""The pass on a table with exact phases, judged by what the reference transmon then does."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import HGate, RZGate, SXGate, TGate, UGate, XGate, YGate
from scipy.linalg import block_diag
from scipy.stats import unitary_group

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.circuit.gates import qudit_unitary, qudit_x, qudit_z
from test.devices import RESONATOR
from test.phased import (
    circuit_of,
    exact_table,
    gate_error,
    operations,
    played_unitary,
    quiet_device,
    rotation,
)
from test.reference import DT

DEVICE = quiet_device()
RAMSEY = [qudit_x(0, 1, np.pi / 2), qudit_x(1, 2), qudit_x(0, 2, np.pi / 2)]


def compiled(table, *gates):
    return qr.ApplyQuditCalibrations(table)(circuit_of(*gates))


def pulses(circuit):
    return [tuple(params[:2]) for name, params in operations(circuit) if name == "qudit_drive"]


@pytest.mark.parametrize(("levels", "two_photon"), [(3, True), (4, True), (4, False), (5, True)])
def test_a_random_circuit_leaves_the_populations_that_cirq_finds(levels, two_photon):
    cirq = pytest.importorskip("cirq")
    rng = np.random.default_rng(levels)
    qudit, gates, theirs = cirq.LineQid(0, dimension=levels), [], cirq.Circuit()
    for _ in range(10):
        upper, level = int(rng.integers(1, levels)), int(rng.integers(levels))
        lower = max(upper - int(rng.integers(1, 3)), 0)
        angle, phase, turn = rng.uniform(-7, 7, 3)
        gates += [qudit_x(lower, upper, angle, phase), qudit_z(level, turn), upper * 37]
        shift = np.diag(np.exp(1j * turn * (np.arange(levels) == level)))
        for matrix in (rotation(levels, lower, upper, angle, phase), shift):
            theirs.append(cirq.MatrixGate(matrix, qid_shape=(levels,))(qudit))
    for gate in (cirq.XPowGate(dimension=levels) ** 0.5, cirq.ZPowGate(dimension=levels)) * 2:
        gates.append(qudit_unitary(cirq.unitary(gate)))
        theirs.append(gate(qudit))
    ideal = np.abs(cirq.Simulator(dtype=complex).simulate(theirs).final_state_vector) ** 2
    pulsed = compiled(exact_table([DEVICE], levels, two_photon=two_photon), *gates)
    assert DEVICE.populations(operations(pulsed))[:levels] == pytest.approx(ideal, abs=0.02)
    assert two_photon == any(upper - lower == 2 for lower, upper in pulses(pulsed))


@pytest.mark.parametrize("levels", [2, 3, 4, 5])
def test_a_unitary_takes_one_pulse_per_parameter(levels):
    unitary = unitary_group.rvs(levels, random_state=levels)
    pulsed = compiled(exact_table([DEVICE], levels), 1001, qudit_unitary(unitary))
    assert gate_error(played_unitary(DEVICE, pulsed, levels), unitary) < 2e-4
    assert len(pulses(pulsed)) == levels * (levels - 1)


@pytest.mark.parametrize(
    ("gates", "count"),
    [
        ([qudit_unitary(np.diag([1, 1j, -1]))], 0),
        ([qudit_x(0, 1, 2 * np.pi)], 0),
        ([SXGate(), qudit_x(0, 2, -np.pi / 2, 1.0)], 2),
        ([XGate(), RZGate(1.0), qudit_x(1, 2)], 2),
        ([qudit_unitary(np.fft.ifft(np.eye(3), norm="ortho"))], 4),
    ],
)
def test_special_gates_take_fewer_pulses(gates, count):
    assert compiled(exact_table([DEVICE], 3), *gates).count_ops() == (
        {"qudit_drive": count} if count else {}
    )


@pytest.mark.parametrize(
    "gate", [XGate(), YGate(), HGate(), SXGate(), TGate(), RZGate(0.7), UGate(1, 2, 3)]
)
def test_qiskits_gates_act_by_their_matrix_and_leave_level_two_alone(gate):
    mix = unitary_group.rvs(3, random_state=1)
    wrapped = circuit_of(gate, qudit_unitary(mix)).to_gate()
    pulsed = compiled(exact_table([DEVICE], 3), qudit_unitary(mix), wrapped)
    ideal = mix @ block_diag(gate.to_matrix(), 1) @ mix
    assert gate_error(played_unitary(DEVICE, pulsed, 3), ideal) < 2e-4


def test_a_named_gate_is_known_by_its_name_even_if_it_has_a_definition():
    gate = qudit_x(1, 2)
    gate.definition = circuit_of(XGate())
    assert pulses(compiled(exact_table([DEVICE], 3), gate)) == [(1, 2)]


def test_barriers_and_padding_are_spelt_out_for_qudits_side_by_side():
    devices = [DEVICE, quiet_device(4.7e9, -220e6)]
    table = exact_table(devices, 3, grid=48)  # No pulse's length is a multiple of this.
    first, second = unitary_group.rvs(3, size=2, random_state=2)
    circuit = QuantumCircuit(2)
    circuit.append(qudit_unitary(first), [0])
    circuit.sx(1)
    circuit.barrier()
    circuit.delay(50 * DT, 1, unit="s")
    circuit.append(qudit_unitary(second), [[0, 1]])
    pulsed = qr.ApplyQuditCalibrations(table, [1, 0])(circuit)

    ideals = [second @ first, second @ block_diag(SXGate().to_matrix(), 1)]
    for index, (device, ideal) in enumerate(zip(devices[::-1], ideals, strict=True)):
        assert gate_error(played_unitary(device, pulsed, 3, index), ideal) < 2e-4
    # A backend that aligns pulses and honours barriers finds nothing to add.
    qudit = qr.SimulatedQudit(qr.Transmon(15e9, 250e6), RESONATOR)
    (schedule,) = qr.TransmonSimulator([qudit] * 2, pulse_alignment=48).schedules(pulsed)
    for index, track in schedule.tracks.items():
        lengths = [p[0] if name == "delay" else p[4] for name, p in operations(pulsed, index)]
        assert track.end == sum(lengths)


@pytest.mark.parametrize(
    ("interrupt", "cause"),
    [
        (lambda circuit: circuit.reset(0), "reset on qubit 0"),
        (lambda circuit: circuit.measure(0, 0), "the measure of qubit 0"),
        (lambda circuit: circuit.cx(0, 1), "cx"),
        (lambda circuit: (circuit.measure(1, 0), circuit.barrier()), "the measure of qubit 1"),
        (lambda circuit: (circuit.delay(Parameter("t"), 1), circuit.barrier()), "a delay"),
    ],
)
def test_a_pulse_at_an_unknown_time_is_refused(interrupt, cause):
    compile_ = qr.ApplyQuditCalibrations(exact_table([DEVICE] * 2, 3))
    circuit = QuantumCircuit(2, 1)
    circuit.sx(0)
    interrupt(circuit)
    assert compile_(circuit).count_ops()["qudit_drive"] == 1
    circuit.sx(0)
    with pytest.raises(qr.QuditError, match=f"follows {cause}.*length is not known"):
        compile_(circuit)


@pytest.mark.parametrize("name", ["frequency", "amplitude", "duration", "sigma", "half_ratio"])
def test_phases_hold_only_for_the_pulse_that_they_were_measured_with(name):
    table = exact_table([DEVICE], 3)
    assert len(pulses(compiled(table, *RAMSEY))) == 4
    table.add_parameter_value(table.get_parameter_value(name, 0, "x12") * 1.05, name, 0, "x12")
    with pytest.warns(UserWarning, match=f"the {name} of x12 has changed"):
        assert len(pulses(compiled(table, *RAMSEY))) == 3
    table.invalidate(name, 0, "x12")
    assert len(pulses(compiled(table, *RAMSEY))) == 4


def test_a_line_that_has_since_moved_outdates_its_phases():
    table = exact_table([DEVICE], 3)
    table.add_parameter_value(DEVICE.energies[1] + 50e3, "line_frequency", 0, "x01")
    with pytest.warns(UserWarning, match="the line of x01 has moved"):
        compiled(table, *RAMSEY)


def test_a_level_without_phases_warns_only_if_it_interferes():
    table = exact_table([DEVICE], 3)
    assert pulses(compiled(table, *RAMSEY, qudit_x(2, 3, 1.0)))[-1] == (2, 3)
    with pytest.warns(UserWarning, match="no phases for x23"):
        compiled(table, *RAMSEY, qudit_x(2, 3, 1.0), qudit_x(2, 3, 1.0))
    with pytest.warns(UserWarning, match="qudit_drive of its own"):
        compiled(table, SXGate(), table.drive(0, "x01").instruction(), SXGate())


def test_a_circuit_that_outlasts_a_levels_phase_is_warned_of():
    table = exact_table([DEVICE], 3)
    table.update(0, "x12", {"phase_hold": 1e-6})
    compiled(table, *RAMSEY)
    compiled(table, 9000, *RAMSEY, 9000)
    compiled(table, *RAMSEY[:2], 9000, qudit_x(1, 2))  # Level 2 only waits there.
    with pytest.warns(UserWarning, match=r"level 2 on qubit 0 for 2.\d+ µs.*after 1 µs"):
        compiled(table, *RAMSEY[:2], 9000, RAMSEY[2])
