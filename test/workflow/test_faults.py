"""Qudits with the faults of a real fridge come out right, or are flagged with the cause."""

import pytest

from test.fridge import SINGLE, Faults, mixture
from test.judge import GATES, Truth, calibrated

QUICK = (
    *("weak, with ripple", "compression", "anharmonicity too large", "tone too high"),
    *("small chi, small kappa", "warm", "frequency jump"),
)
# At the best tone, these leave some levels on top of each other.
UNREADABLE = ("small chi, large kappa", "large chi, small kappa")


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in SINGLE]
)
def test_each_fault_by_itself_comes_out_right(name):
    run, backend = calibrated(Faults(**SINGLE[name]))
    truth = Truth.of(run, backend)
    assert truth.excess < 2e-3
    assert truth.xi_ratio < 1.2
    if name not in UNREADABLE:
        assert run.flagged == {}


@pytest.mark.slow
def test_mixtures_of_faults_come_out_right_and_hide_nothing():
    truths = [Truth.of(*calibrated(mixture(seed), seed=seed)) for seed in range(45, 55)]
    assert [(truth.right, truth.hidden) for truth in truths] == [(True, [])] * 10


def test_a_short_pulse_with_a_large_stark_shift_passes_the_fine_steps():
    faults = Faults(x_length=16e-9, x_amplitude=0.4, anharmonicity=-200e6)
    assert calibrated(faults, levels=2, fine=True)[0].flagged == {}


def test_the_report_tells_what_was_tried_and_why(tmp_path):
    calibrated(Faults(readout_error=15e6), Faults(), levels=2, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.index("The errors of all qudits") < page.index("Transfer error of each gate")
    assert page.count("s tone showed") == 1


def test_under_parity_switching_the_error_is_stated_and_the_cause_is_named():
    run, backend = calibrated(Faults(parity=True, anharmonicity=-350e6, ng=0.0))
    errors = Truth.of(run, backend).errors
    assert errors["x13"] > 0.02
    for gate in ("x23", "x13"):
        stated = run.calibrations.get_parameter_value("transfer_error", 0, gate)
        assert 0.5 < stated / errors[gate] < 2
    assert "charge parity" in run.flagged[0]


@pytest.mark.parametrize(("line", "detuning", "gate"), [(1, 14e6, "x02"), (2, -7e6, "x23")])
def test_a_two_level_system_near_a_line_is_counted_and_named(line, detuning, gate):
    run, backend = calibrated(Faults(tls=(line, detuning)))
    true = Truth.of(run, backend).errors[gate]
    assert true > 0.02
    assert 0.5 < run.calibrations.get_parameter_value("transfer_error", 0, gate) / true < 2
    assert "two-level system" in run.flagged[0]


def test_a_drift_that_never_stops_is_flagged_as_one():
    class Restless(Faults):
        def at_job(self, job):
            return Faults(shift=5e6 * max(job - 2, 0))

    run, _ = calibrated(Restless(), levels=2)
    assert "The likely cause is drift" in run.flagged[0]


def test_the_tolerance_decides_what_counts_as_calibrated():
    faults = Faults(parity=True, anharmonicity=-288e6, ng=0.0)
    run, backend = calibrated(faults)
    assert 2e-3 < max(Truth.of(run, backend).errors.values()) < 0.015
    assert run.flagged == {}
    assert "tolerance of 0.2%" in calibrated(faults, tolerance=2e-3)[0].flagged[0]
    assert set(run.transfer_errors[0]) == set(GATES)
