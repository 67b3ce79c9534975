"""The pass on a table without phases."""

import math

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter

from qiskit_qudit_readout import ApplyQuditCalibrations, QuditError, readout_tone
from qiskit_qudit_readout.circuit.gates import qudit_x, qudit_z
from test.devices import lab_device, lab_table


def circuit_of(*gates):
    circuit = QuantumCircuit(1, 1)
    for gate in gates:
        circuit.append(gate, [0])
    circuit.measure(0, 0)
    return circuit


def operations(circuit):
    return [(item.name, item.operation.params) for item in circuit.data]


@pytest.mark.parametrize(
    ("gates", "expected"),
    [
        ([Gate("x", 1, []), Gate("x12", 1, []), qudit_x(2, 3)], [0, 0, 0, 1]),
        ([qudit_x(0, 2, math.pi / 2), Gate("rx", 1, [math.pi])], [0, 0.5, 0.5, 0]),
        ([qudit_x(0, 1, math.pi / 2), qudit_z(1, 1.0), qudit_x(1, 2, 3.1, 1.0)], [0.5, 0, 0.5, 0]),
    ],
)
def test_named_gates_move_the_populations_that_they_name(gates, expected):
    device = lab_device(ng=0.25)
    pulsed = ApplyQuditCalibrations(lab_table([device], off=0))(circuit_of(*gates))
    assert device.populations(operations(pulsed))[:4] == pytest.approx(expected, abs=0.04)


def test_paths_that_interfere_get_one_pulse_each_and_a_warning():
    device = lab_device(ng=0.25)
    table = lab_table([device], off=0)
    with pytest.warns(UserWarning, match="the table has no phases for x02.*phases=True"):
        pulsed = ApplyQuditCalibrations(table)(circuit_of(qudit_x(0, 2, 1.5), qudit_x(0, 2, -1.5)))
    expected = [table.drive(0, "x02", angle).instruction().params for angle in (1.5, -1.5)]
    assert [params for _, params in operations(pulsed)[:-2]] == expected
    assert device.populations(operations(pulsed))[0] > 0.96


def test_delays_rz_and_barriers_are_left_to_the_backend(table):
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.rz(0.3, 0)
    circuit.delay(Parameter("t"), 0)
    circuit.barrier()
    pulsed = ApplyQuditCalibrations(table)(circuit)
    assert operations(pulsed)[1:] == operations(circuit)[1:]


def test_each_measure_gets_its_own_qubits_tone_unless_it_has_one(table):
    table.add_qudit(3, 5e9, -300e6, 0.1, 160, 7e9, 0.2, 800)
    plain = ApplyQuditCalibrations(table, [3])(circuit_of())
    assert operations(plain) == [("readout_tone", [7e9, 0.2, 800]), ("measure", [])]
    own = circuit_of(readout_tone(6e9, 0.1, 160))
    assert operations(ApplyQuditCalibrations(table)(own)) == operations(own)


def test_shelving_plays_the_recorded_gates_before_the_tone(table):
    with pytest.raises(QuditError, match="Run PreparationRoutes"):
        ApplyQuditCalibrations(table, shelve=True)(circuit_of())
    table.update(0, None, {"shelving": "x12 x23"})
    played = operations(ApplyQuditCalibrations(table, shelve=True)(circuit_of()))
    assert [params[:2] for _, params in played[:3]] == [[1, 2], [2, 3], [7.25e9, 0.3]]


def test_an_estimated_gate_is_named_in_the_log(table, caplog):
    ApplyQuditCalibrations(table)(circuit_of(qudit_x(0, 1), qudit_x(1, 2)))
    assert caplog.messages == ["Only estimated, not calibrated: x12 on qubit 0."]


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        (qudit_x(7, 8), "x78 on qubit 0 has no valid"),
        (qudit_x(0, 1, Parameter("a")), "assign_param"),
        (qudit_z(1, Parameter("a")), "assign_param"),
        (qudit_x(0, 1, math.nan), "finite"),
        (Gate("x01", 1, [1, 2, 3]), "at most an angle and a phase"),
        (Gate("qudit_unitary", 1, [1, 2, 3]), "no matrix"),
        (Gate("qudit_z", 1, [0.5, 1]), "a level and an angle"),
    ],
)
def test_a_gate_that_cannot_be_played_is_named(table, gate, message):
    with pytest.raises(QuditError, match=message):
        ApplyQuditCalibrations(table)(circuit_of(gate))
