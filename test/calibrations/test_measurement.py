"""A value is stored with the pulse that it was measured with, and with the time of its data."""

import copy
from datetime import UTC, datetime, timedelta

import pytest

import qiskit_qudit_readout as qr
from test.devices import DT, lab_device, lab_table
from test.reference import LabBackend, transfer_error

DEVICE = lab_device()


def measured(experiment):
    experiment.analysis.set_options(plot=False)
    return experiment.run(LabBackend([DEVICE]), analysis=None, shots=300).block_for_results()


def analyse(experiment, data):
    experiment.analysis.run(data).block_for_results()


def lengthen(table):
    x01 = table.drive(0, "x01")
    table.update(0, "x01", {"duration": 320, "sigma": 80.0, "amplitude": x01.amplitude / 2})


def test_old_data_does_not_displace_a_newer_pulse():
    table = lab_table([DEVICE], off=0)
    rabi = qr.QuditRabi([0], table)
    old = measured(rabi)
    lengthen(table)
    newer, rows = table.drive(0, "x01"), len(table.rows)
    analyse(rabi, old)
    assert (table.drive(0, "x01"), len(table.rows)) == (newer, rows)


def test_old_data_of_the_same_pulse_becomes_history():
    table = lab_table([DEVICE], off=0)
    rabi = qr.QuditRabi([0], table)
    old, then = measured(rabi), datetime.now(UTC)
    table.add_parameter_value(0.5, "amplitude", 0, "x01")
    analyse(rabi, old)
    assert table.drive(0, "x01").amplitude == 0.5
    assert table.find("amplitude", 0, "x01", cutoff_date=then).source == "measured"


def test_data_brings_its_pulse_into_another_table():
    other = lab_table([DEVICE], off=8)
    table = lab_table([DEVICE], off=0)
    lengthen(table)
    rabi = qr.QuditRabi([0], table)
    data = measured(rabi)
    rabi.analysis.set_options(calibrations=other)
    analyse(rabi, data)
    assert other.drive(0, "x01").duration == 320
    assert transfer_error([DEVICE], other.drive(0, "x01")) < 2e-3


@pytest.mark.parametrize(("step", "stored"), [(0.5e6, True), (20e6, False)])
def test_an_amplitude_holds_only_near_the_frequency_that_it_was_measured_at(step, stored):
    table = lab_table([DEVICE], off=0)
    rabi = qr.QuditRabi([0], table)
    data, moved = measured(rabi), table.drive(0, "x01").frequency + step
    table.update(0, "x01", {"frequency": moved})
    analyse(rabi, data)
    assert table.drive(0, "x01").frequency == moved
    assert (table.find("amplitude", 0, "x01").source == "measured") == stored


def test_a_row_dated_ahead_is_announced_and_gives_way_to_the_next_value(table, caplog):
    ahead = datetime.now(UTC) + timedelta(hours=2)
    with pytest.warns(UserWarning, match="in the future"):
        table.add_parameter_value(0.25, "amplitude", 0, "x01", date_time=ahead)
    table.update(0, "x01", {"amplitude": 0.19})
    later = ahead + timedelta(hours=1)
    assert table.get_parameter_value("amplitude", 0, "x01", cutoff_date=later) == 0.19
    assert "Check the clock" in caplog.text


def test_one_qubit_cannot_withdraw_the_default_of_all():
    table = qr.QuditCalibrations(DT)
    table.add_parameter_value(160, "duration", None, "x12")
    with pytest.raises(qr.QuditError, match="qubits=None"):
        table.invalidate("duration", 0, "x12")
    assert table.get_parameter_value("duration", 1, "x12") == 160
    table.invalidate("duration", None, "x12")
    assert table.find("duration", 1, "x12") is None


@pytest.mark.parametrize("frequency", [5.23e9, 4.6e9])
def test_a_qubit_that_has_moved_gets_new_estimates(table, frequency):
    table.update(0, "x12", {"frequency": 4.9445e9, "amplitude": 0.131})
    unmoved = copy.deepcopy(table)
    table.add_qudit(0, frequency, -300e6, 0.18, 160)
    assert table.transmon(0).anharmonicity == pytest.approx(-300e6)
    assert table.drive(0, "x12").frequency == pytest.approx(frequency - 300e6)
    assert 0.131 in [row.value for row in table.rows if not row.valid]
    unmoved.add_qudit(0, 5.283628e9, -339.234e6, 0.18, 160)
    assert unmoved.drive(0, "x12").amplitude == 0.131
