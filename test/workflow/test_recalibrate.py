"""The next morning: one job checks the table, and only what has moved is calibrated again."""

import copy
from dataclasses import replace

import numpy as np
import pytest

import qiskit_qudit_readout as qr
from test.fridge import Faults, Fridge
from test.judge import GATES, Truth, calibrated

YESTERDAY = Faults(anharmonicity=-330e6, ng=0.0)


@pytest.fixture(scope="module")
def yesterday():
    return calibrated(YESTERDAY)[0].calibrations


@pytest.fixture
def table(yesterday):
    return copy.deepcopy(yesterday)


def changed_gates(run):
    return {c.row.schedule for c in run.changes if c.row.parameter in ("frequency", "amplitude")}


def test_an_unchanged_ququart_takes_one_small_job(table):
    run = qr.recalibrate(backend := Fridge([YESTERDAY], seed=1), [0], table)
    assert (run.flagged, len(backend.jobs)) == ({}, 1)
    assert backend.shots <= 30_000
    assert [change.row.parameter for change in run.changes] == ["transfer_error"] * 5


def test_after_a_charge_jump_the_top_gates_are_repaired_and_x01_is_left_alone(table):
    run = qr.recalibrate(backend := Fridge([replace(YESTERDAY, ng=0.5)], seed=1), [0], table)
    assert run.flagged == {}
    assert changed_gates(run) >= {"x23", "x13"}
    assert changed_gates(run).isdisjoint({"x01", "measure"})
    assert max(Truth.of(run, backend).errors.values()) < 5e-4


@pytest.mark.parametrize(
    "change",
    [
        {"shift": 1e6},
        {"shift": 25e6},
        {"x_amplitude": 0.21},
        {"shift": -4e6},
        pytest.param({"frequency": 5.012e9}, marks=pytest.mark.slow),
        {"chi": 3e6},
    ],
    ids=str,
)
def test_whatever_has_moved_is_found_again(table, change):
    run = qr.recalibrate(backend := Fridge([replace(YESTERDAY, **change)], seed=1), [0], table)
    truth = Truth.of(run, backend)
    assert run.flagged == {}
    assert max(truth.errors.values()) < 1e-3
    assert truth.xi_ratio < 1.2


def test_clouds_that_have_turned_are_measured_again_and_the_gates_are_left_alone(table):
    class Turned(Fridge):
        def memory(self, circuit, shots):
            return (super().memory(circuit, shots).view(complex) * np.exp(0.3j)).view(float)

    before = table.clouds(0).centers
    run = qr.recalibrate(Turned([YESTERDAY], seed=1), [0], table)
    assert changed_gates(run) <= {"measure"}
    assert table.clouds(0).centers == pytest.approx(before * np.exp(0.3j), abs=1e6)


def test_a_dead_qudit_is_flagged_and_its_pulses_stay(table):
    pulses = [table.drive(0, gate) for gate in GATES]
    run = qr.recalibrate(Fridge([replace(YESTERDAY, noise=1e4)]), [0], table)
    assert "does not change the signal" in run.flagged[0]
    assert [table.drive(0, gate) for gate in GATES] == pulses


def test_a_new_pulse_withdraws_the_error_of_the_old_one(table):
    qr.QuditRabi([0], table, (1, 2), backend=Fridge([YESTERDAY])).run().block_for_results()
    assert [gate for gate in GATES if not table.find("transfer_error", 0, gate)] == ["x12"]
