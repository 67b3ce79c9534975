"""``calibrate(..., phases=True)`` and ``recalibrate``, judged by the reference transmon's truth."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.compiler.phase_table import PhaseTable
from test.devices import lab_table
from test.fridge import Faults, Fridge
from test.judge import calibrated, fridge_and_table
from test.phased import FreeRunning, circuit_errors, circuit_of, quiet_device

CLEAR = Faults(kappa=2e6, noise=0.08)
# A qutrit with a 16 ns X gate, an uneven and compressing drive line, and heat.
HARD = replace(CLEAR, x_length=16e-9, x_amplitude=0.4, gain=0.7, compression=0.5, thermal=0.08)


def errors(backend, table, levels, qubit=0):
    return circuit_errors(backend.devices[qubit].parts[0], table, levels, qubit, samples=6)


def kinds(run):
    return {outcome.kind for outcome in run.outcomes if outcome.raw}


@pytest.fixture(scope="module")
def qutrit():
    return calibrated(HARD, levels=3, phases=True)


def test_a_qutrit_with_short_pulses_and_faults_runs_circuits(qutrit):
    run, backend = qutrit
    assert not run.flagged
    assert errors(backend, run.calibrations, 3).within_targets
    assert {"idle", "drag", "phases", "axis", "circuits"} <= kinds(run)


def test_recalibrating_an_unchanged_qudit_only_checks_its_phases(qutrit):
    run = qr.recalibrate(Fridge([HARD], seed=1), [0], deepcopy(qutrit[0].calibrations))
    assert not run.flagged
    assert kinds(run) == {"check", "proof", "phase-check"}
    assert run.shots < 40_000


@pytest.mark.parametrize(
    ("drift", "pulses_too"),
    [
        ({"shift": 6e3}, False),
        pytest.param({"x_amplitude": 0.405}, True, marks=pytest.mark.slow),
        ({"shift": 1e6}, True),
    ],
)
def test_recalibrating_repairs_the_phases_that_have_moved(qutrit, drift, pulses_too):
    backend, table = Fridge([replace(HARD, **drift)], seed=1), deepcopy(qutrit[0].calibrations)
    before = errors(backend, table, 3)
    run = qr.recalibrate(backend, [0], table)
    after = errors(backend, table, 3)
    assert not run.flagged
    assert ("phases" in kinds(run)) == pulses_too
    assert after.within_targets
    assert after.unitaries < before.unitaries / 1.5


@pytest.mark.parametrize("renewed", ["job", pytest.param("shot", marks=pytest.mark.slow)])
def test_lines_that_are_not_phase_coherent_leave_the_ladder_alone(renewed):
    device = quiet_device()
    table = lab_table([device])
    run = qr.calibrate(FreeRunning([device], renewed), [0], table, 3, phases=True)
    assert not run.flagged
    assert "x02 are not used" in " ".join(run.outcome(0, "axis", "x02").notes)
    assert list(PhaseTable.read(table, 0).halves) == [(0, 1), (1, 2)]
    assert circuit_errors(device, table, 3, samples=6).within_targets


@pytest.mark.slow
def test_a_level_that_charge_parity_scrambles_is_given_up_and_the_rest_work():
    faults = replace(CLEAR, frequency=5.28e9, anharmonicity=-339e6, ng=0.2, parity=True)
    run, backend = calibrated(faults, levels=4, phases=True)
    table, compile_ = run.calibrations, qr.ApplyQuditCalibrations(run.calibrations)
    assert "The phase of level 3 holds for 0.0" in run.flagged[0]
    split = abs(np.diff([np.diff(part.energies)[1] for part in backend.devices[0].parts])[0])
    hold = table.get_parameter_value("phase_hold", 0, "x12")
    assert hold == pytest.approx(np.arccos(0.8) / (np.pi * split), rel=0.1)

    fourier = qr.qudit_unitary(np.fft.ifft(np.eye(3), norm="ortho"))
    compile_(circuit_of(fourier, fourier))
    with pytest.warns(UserWarning, match="phase of level 2 on qubit 0"):
        compile_(circuit_of(fourier, 20_000, fourier))
    with pytest.raises(qr.QuditError, match=r"level 3 holds for only.*Keep to 3 levels"):
        qr.QuditRB([0], table, 4, backend).run()


@pytest.mark.slow
def test_two_ququarts_side_by_side_on_a_grid_meet_the_targets():
    faults = Faults(), Faults(frequency=4.7e9, anharmonicity=-220e6, x_length=30e-9, gain=1.4)
    backend, table = fridge_and_table(*faults, pulse_alignment=16, acquire_alignment=16)
    run = qr.calibrate(backend, [0, 1], table, phases=True)
    assert not run.flagged
    assert backend.shots <= 1_500_000
    assert all(errors(backend, table, 4, qubit).within_targets for qubit in (0, 1))


@pytest.mark.slow
def test_a_run_resumes_within_its_phases_and_is_analysed_again_to_the_same_table(tmp_path):
    backend, table = fridge_and_table(CLEAR)
    first = qr.calibrate(backend, [0], table, 3, fine=True, out=tmp_path / "run")
    again = {"levels": 3, "phases": True, "out": tmp_path / "run", "resume": True}
    assert not qr.calibrate(backend, [0], max_jobs=len(first.record.jobs) + 3, **again).finished
    run = qr.calibrate(backend, [0], **again)
    assert not run.flagged
    assert errors(
        backend, qr.QuditCalibrations.load(tmp_path / "run/calibrations.json"), 3
    ).within_targets
    analysed = qr.reanalyze(tmp_path / "run").calibrations
    assert errors(backend, analysed, 3) == pytest.approx(errors(backend, run.calibrations, 3))
