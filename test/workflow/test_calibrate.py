"""The whole job, judged by the true devices behind a backend that shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.workflow.budget import error_budget
from test.devices import DT, LAGOS, RESONATOR, lab_device, lab_table
from test.reference import LabBackend, best_transfer_error, transfer_error

GATES = ("x01", "x12", "x23", "x02", "x13")
# Frequency, anharmonicity, offset charge, Rabi frequency, X gate length, sign of the first errors.
TRANSMONS = [
    (5.283628e9, -339.234e6, 0.0, 140e6, 160, 1),
    (4.6e9, -200e6, 0.1, 140e6, 160, -1),
    *(
        pytest.param(*values, marks=pytest.mark.slow)
        for values in [
            (5.283628e9, -339.234e6, 0.5, 140e6, 160, -1),
            (6.1e9, -260e6, 0.3, 90e6, 128, -1),
            (4.79e9, -311e6, 0.0, 100e6, 256, 1),
            (4.0e9, -170e6, 0.2, 200e6, 160, -1),
            (5.0e9, -225e6, 0.2, 60e6, 160, 1),
            (5.5e9, -300e6, 0.4, 200e6, 96, 1),
        ]
    ),
]
EACH_TRANSMON = pytest.mark.parametrize(
    ("frequency", "anharmonicity", "ng", "rabi", "duration", "off"), TRANSMONS
)


@EACH_TRANSMON
def test_four_jobs_give_five_gates(frequency, anharmonicity, ng, rabi, duration, off):
    device = lab_device(frequency, anharmonicity, ng=ng, rabi=rabi)
    table, backend = lab_table([device], off, duration), LabBackend([device])
    run = qr.calibrate(backend, [0], calibrations=table, levels=4)
    errors = [transfer_error([device], table.drive(0, gate)) for gate in GATES]
    print(f"worst transfer error {max(errors):.1e}")
    assert run.flagged == {}
    assert [job.name[3:] for job in run.record.jobs[:4]] == ["spectroscopy", "rabi"] * 2
    assert len(backend.jobs) <= 8
    assert run.shots == backend.shots <= 200_000
    assert max(errors) < 5e-4


@EACH_TRANSMON
def test_fine_gates_are_as_good_as_a_gaussian_can_be(
    frequency, anharmonicity, ng, rabi, duration, off
):
    device = lab_device(frequency, anharmonicity, ng=ng, rabi=rabi)
    table = lab_table([device], off, duration)
    run = qr.calibrate(LabBackend([device]), [0], table, fine=True)
    assert run.flagged == {}
    assert run.shots <= 700_000
    pulses = [table.drive(0, gate) for gate in GATES]
    excess = [transfer_error([device], p) - best_transfer_error([device], p) for p in pulses]
    print(f"worst excess over the best Gaussian {max(excess):.1e}")
    assert max(excess) < 1e-4


READOUTS = [(1e6, 4e6, 0.13), (6e6, -4e6, 0.13)] + [
    pytest.param(kappa, offset, noise, marks=pytest.mark.slow)
    for kappa in (1e6, 2e6, 3.5e6, 6e6)
    for offset, noise in ((-4e6, 0.2), (0.0, 0.1), (4e6, 0.3))
]


@pytest.mark.parametrize(("kappa", "offset", "noise"), READOUTS)
def test_the_chosen_frequency_is_within_5_percent_of_the_best(kappa, offset, noise):
    device = lab_device(kappa=kappa, noise=noise)
    grid = np.linspace(device.resonances[3] - 1e6, device.resonances[0] + 1e6, 300)
    xi = [device.xi(frequency, 4) for frequency in grid]
    table = lab_table(
        [device], readout_offset=grid[np.argmin(xi)] + offset - device.resonances[:2].mean()
    )
    assert qr.calibrate(LabBackend([device]), [0], table).flagged == {}
    ratio = device.xi(table.get_parameter_value("frequency", 0, "measure"), 4) / min(xi)
    print(f"xi over the best {ratio:.3f}")
    assert ratio < 1.05


def test_under_parity_switching_the_split_is_found_and_the_gates_are_near_their_best():
    errors = {"frequency_error": 1e6, "anharmonicity_error": 2e6, "amplitude_error": 0.05}
    qudit = qr.SimulatedQudit(LAGOS, RESONATOR, ng=0.2, parity_switching=True, **errors)
    table = qr.calibrate(qr.TransmonSimulator([qudit], DT, seed=1), [0], fine=True).calibrations
    pair = [lab_device(ng=0.2), lab_device(ng=0.7)]
    split = np.ptp([device.energies[3] - device.energies[2] for device in pair])
    found = table.get_parameter_value("split", 0, "x23")
    print(f"split {found:.0f} Hz, where the truth is {split:.0f} Hz")
    assert found == pytest.approx(split, rel=0.05)
    for gate, reference in (("x23", 9e-3), ("x13", 2e-2)):
        pulse = table.drive(0, gate)
        error, best = transfer_error(pair, pulse), best_transfer_error(pair, pulse)
        print(f"{gate}: {error:.2e}, where the best is {best:.2e}")
        assert error < 1.2 * min(reference, best)


@pytest.mark.parametrize(("levels", "jobs"), [(2, 2), (3, 4), (5, 6)])
def test_other_level_counts(levels, jobs):
    transmon = qr.Transmon(ej=20e9, ec=0.2e9)
    device = lab_device(transmon.frequency, transmon.anharmonicity, ng=0.1, levels=8)
    backend, table = LabBackend([device]), lab_table([device])
    assert qr.calibrate(backend, [0], table, levels).flagged == {}
    assert len(backend.jobs) <= jobs + 4
    assert table.get_parameter_value("assignment_matrix", 0, "measure").shape == (levels, levels)
    pulses = [
        table.drive(0, f"x{i}{j}") for i in range(levels) for j in (i + 1, i + 2) if j < levels
    ]
    worst = max(transfer_error([device], pulse) for pulse in pulses)
    print(f"worst transfer error of {levels} levels {worst:.1e}")
    assert worst < 0.002


def test_a_level_is_reached_by_another_route_if_one_gate_cannot_be_found():
    device = lab_device()
    table = lab_table([device])
    table.add_parameter_value(5.6e9, "frequency", 0, "x02")
    table.add_parameter_value(device.energies[2] - device.energies[1], "frequency", 0, "x12")
    run = qr.calibrate(LabBackend([device]), [0], table)
    assert [o.status for o in run.outcomes if o.label == "x02 search"] == ["bad", "bad"]
    assert table.drive(0, "x02").frequency == 5.6e9
    assert table.find("transfer_error", 0, "x02") is None
    assert max(transfer_error([device], table.drive(0, g)) for g in ("x23", "x13")) < 5e-4
    assert run.flagged[0].startswith("x02")
    assert len(table.clouds(0).centers) == 4


def test_a_given_x01_stays_in_use_when_its_fit_fails(monkeypatch):
    fit = qr.RabiAnalysis.analyze

    def fails_on_x01(self, sweep):
        findings = fit(self, sweep)
        return replace(findings, problem="No.") if sweep.metadata["gate"] == "x01" else findings

    monkeypatch.setattr(qr.RabiAnalysis, "analyze", fails_on_x01)
    device = lab_device()
    table = lab_table([device], off=0.3)
    assert qr.calibrate(LabBackend([device]), [0], table).flagged == {}
    assert max(transfer_error([device], table.drive(0, gate)) for gate in GATES) < 5e-4


def test_a_dead_qudit_neither_stops_the_others_nor_makes_them_repeat_their_steps():
    devices = [lab_device(), lab_device(noise=1e4), lab_device(), lab_device(4.9e9, -250e6)]
    backend, table = LabBackend(devices), lab_table(devices)
    table.invalidate("anharmonicity", 2)
    dead = [row for row in table.rows if row.qubit == 1]
    run = qr.calibrate(backend, range(4), table)
    for qubit in (0, 3):
        measured = [
            any(job[0].find_bit(i.qubits[0]).index == qubit for i in job[0]) for job in backend.jobs
        ]
        assert sum(measured) <= 8
    assert list(run.flagged) == [1, 2]
    assert "anharmonicity" in run.flagged[2]
    assert [row for row in table.rows if row.qubit == 1] == dead
    for qubit in (0, 3):
        assert max(transfer_error([devices[qubit]], table.drive(qubit, g)) for g in GATES) < 0.002


def test_a_fine_step_that_would_do_harm_is_not_stored():
    class Drifting(LabBackend):
        """Its drive is 3% stronger during the first amplified round alone."""

        def run(self, circuits, **options):
            self.devices = [lab_device(rabi=144e6) if len(self.jobs) == 6 else device]
            return super().run(circuits, **options)

    device = lab_device()
    table = lab_table([device])
    run = qr.calibrate(Drifting([device]), [0], table, levels=2, fine=True)
    misled = next(o for o in run.outcomes if o.kind == "amplitude").results["pi_amplitude"].n
    assert transfer_error([device], table.drive(0, "x01"), amplitude=misled) > 1e-3
    assert transfer_error([device], table.drive(0, "x01")) < 2e-4


def test_the_error_budget_tells_overlap_decay_and_preparation_apart_and_from_heat():
    qudit = qr.SimulatedQudit(LAGOS, RESONATOR, t1=10e-6, thermal_population=0.04, noise=0.05)
    run = qr.calibrate(qr.TransmonSimulator([qudit], DT, seed=1), [0], levels=2)
    ground, excited = error_budget(run, 0)
    assert ground.overlap < 1e-3
    assert (ground.decay, ground.heat) == (0, pytest.approx(0.04, abs=0.01))
    assert ground.preparation < 0.01
    assert excited.decay == pytest.approx(800 * DT / 10e-6, rel=0.02)
    assert "colder" in ground.cure


def test_a_weak_signal_gets_more_shots_and_a_fixed_number_is_kept():
    runs = {}
    for noise, shots in ((0.13, None), (0.8, None), (0.8, 300)):
        backend = LabBackend([device := lab_device(noise=noise)])
        runs[noise, shots] = qr.calibrate(backend, [0], lab_table([device]), 2, shots=shots)
    assert runs[0.8, None].shots > 2 * runs[0.13, None].shots
    assert backend.shots == 300 * sum(map(len, backend.jobs))
    assert runs[0.8, 300].fridge_time == pytest.approx(backend.shots * 300e-6)


@pytest.mark.parametrize(("budget", "most"), [("max_shots", 30_000), ("max_jobs", 3)])
def test_a_run_keeps_to_its_budget_and_goes_on_with_a_larger_one(budget, most, tmp_path):
    backend, table = LabBackend([device := lab_device()]), lab_table([device])
    run = qr.calibrate(backend, [0], table, 2, out=tmp_path, **{budget: most})
    assert 0 < {"max_shots": backend.shots, "max_jobs": len(backend.jobs)}[budget] <= most
    assert not run.finished
    assert f"Raise {budget}" in run.flagged[0]
    run = qr.calibrate(backend, [0], table, 2, out=tmp_path, resume=True)
    assert (run.flagged, run.shots) == ({}, backend.shots)


def test_a_group_is_calibrated_without_touching_the_default_one():
    table = lab_table([device := lab_device()])
    default = table.rows
    run = qr.calibrate(LabBackend([device]), [0], table, 3, group="trial")
    assert run.flagged == {}
    assert tuple(row for row in table.rows if row.group == "default") == default
    assert transfer_error([device], table.drive(0, "x12", group="trial")) < 5e-4
    assert table.get_parameter_value("transfer_error", 0, "x12", group="trial") < 1e-3


def test_a_level_out_of_reach_is_announced_before_the_first_job():
    class Stop(BaseException):
        pass

    def stop(*_):
        raise Stop

    device = lab_device()
    with pytest.warns(UserWarning, match="level 4 of qubit 0 out of"), pytest.raises(Stop):
        qr.calibrate(LabBackend([device]), [0], lab_table([device]), levels=5, progress=stop)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda t: t.add_parameter_value(1.3, "amplitude", 0, "x13"), {}, "past the full scale"),
        (
            lambda t: t.invalidate("amplitude", 0, "x01"),
            {},
            "x01 on qubit 0 has no valid amplitude",
        ),
        (lambda t: None, {"levels": 9}, "holds 6 levels"),
        (lambda t: None, {"qubits": [0, 0]}, "different indices"),
        (lambda t: None, {"backend": GenericBackendV2(2)}, "no qudit_drive"),
    ],
)
def test_what_cannot_run_is_refused_before_any_job_or_folder(spoil, options, message, tmp_path):
    device = lab_device()
    backend, table = LabBackend([device]), lab_table([device])
    spoil(table)
    with pytest.raises(qr.QuditError, match=message):
        qr.calibrate(
            **{"backend": backend, "qubits": [0]} | options,
            calibrations=table,
            out=tmp_path / "run",
        )
    assert (backend.jobs, list(tmp_path.iterdir())) == ([], [])
