"""The whole job, judged by the true devices behind a backend that shares no code with it."""

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.workflow.budget import error_budget, shot_noise_errors
from qiskit_qudit_readout.workflow.schedule import gate_stages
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


def statuses(run, qubit=0):
    return {o.label: o.status for o in run.outcomes if o.qubit == qubit}


@EACH_TRANSMON
def test_four_jobs_give_five_gates(frequency, anharmonicity, ng, rabi, duration, off):
    device = lab_device(frequency, anharmonicity, ng=ng, rabi=rabi)
    table, backend = lab_table([device], off, duration), LabBackend([device])
    run = qr.calibrate(backend, [0], calibrations=table, levels=4)
    errors = [transfer_error([device], table.drive(0, gate)) for gate in GATES]
    print(f"worst transfer error {max(errors):.1e}")
    assert (run.flagged, len(backend.jobs)) == ({}, 4 + 2)
    assert max(errors) < 0.002


@EACH_TRANSMON
def test_fine_gates_are_as_good_as_a_gaussian_can_be(
    frequency, anharmonicity, ng, rabi, duration, off
):
    device = lab_device(frequency, anharmonicity, ng=ng, rabi=rabi)
    table = lab_table([device], off, duration)
    qr.calibrate(LabBackend([device]), [0], table, fine=True)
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
    assert len(backend.jobs) == jobs + 2
    assert table.get_parameter_value("assignment_matrix", 0, "measure").shape == (levels, levels)
    pulses = [table.drive(0, f"x{i}{j}") for stage in gate_stages(levels) for i, j in stage]
    assert len(pulses) == 2 * levels - 3
    worst = max(transfer_error([device], pulse) for pulse in pulses)
    print(f"worst transfer error of {levels} levels {worst:.1e}")
    assert worst < 0.002


def test_what_depends_on_a_failed_step_is_skipped_and_the_rest_is_kept():
    device = lab_device()
    table = lab_table([device])
    table.add_parameter_value(5.02e9, "frequency", 0, "x02")
    table.add_parameter_value(device.energies[2] - device.energies[1], "frequency", 0, "x12")
    run = qr.calibrate(LabBackend([device]), [0], table)
    assert {label: status for label, status in statuses(run).items() if status != "good"} == {
        "x02 spectroscopy": "bad",
        **dict.fromkeys(("x02 rabi", "x23 spectroscopy", "x23 rabi"), "skipped"),
    }
    assert "x02 could not be calibrated" in run.outcome(0, "spectroscopy", "x23").reason
    assert table.drive(0, "x02").frequency == 5.02e9
    assert transfer_error([device], table.drive(0, "x13")) < 0.002
    assert list(run.flagged) == [0]


def test_a_chip_takes_the_same_jobs_and_a_bad_qudit_stops_no_other():
    devices = [lab_device(), lab_device(noise=1e4), lab_device(), lab_device(4.9e9, -250e6)]
    backend, table = LabBackend(devices), lab_table(devices)
    table.invalidate("anharmonicity", 2)
    dead = [row for row in table.rows if row.qubit == 1]
    run = qr.calibrate(backend, range(4), table, shots=500)
    assert len(backend.jobs) == 6
    assert list(run.flagged) == [1, 2]
    assert "anharmonicity" in run.flagged[2]
    assert [row for row in table.rows if row.qubit == 1] == dead
    for qubit in (0, 3):
        assert max(transfer_error([devices[qubit]], table.drive(qubit, g)) for g in GATES) < 0.002


def test_a_fine_step_that_would_do_harm_is_not_stored():
    class Drifting(LabBackend):
        """Its drive is 3% stronger during the first amplified round alone."""

        def run(self, circuits, **options):
            self.devices = [lab_device(rabi=144e6) if len(self.jobs) == 5 else device]
            return super().run(circuits, **options)

    device = lab_device()
    table = lab_table([device])
    run = qr.calibrate(Drifting([device]), [0], table, levels=2, fine=True)
    misled = next(o for o in run.outcomes if o.kind == "amplitude").results["pi_amplitude"].n
    assert transfer_error([device], table.drive(0, "x01"), amplitude=misled) > 1e-3
    assert transfer_error([device], table.drive(0, "x01")) < 2e-4


def test_the_error_budget_tells_overlap_decay_and_preparation_apart():
    qudit = qr.SimulatedQudit(LAGOS, RESONATOR, t1=10e-6, thermal_population=0.04, noise=0.05)
    run = qr.calibrate(qr.TransmonSimulator([qudit], DT, seed=1), [0], levels=2)
    ground, excited = error_budget(run, 0)
    assert ground.overlap < 1e-3
    assert (ground.decay, ground.preparation) == (0, pytest.approx(0.04, abs=0.006))
    assert excited.decay == pytest.approx(800 * DT / 10e-6, rel=0.02)
    assert "colder" in ground.cure


def test_a_weak_signal_is_reported_with_the_error_that_it_leaves(tmp_path):
    device, predicted, true = lab_device(noise=2.0), [], []
    for seed in range(12):
        table = lab_table([device])
        run = qr.calibrate(
            LabBackend([device], seed), [0], table, 2, out=None if seed else tmp_path
        )
        predicted.append(shot_noise_errors(run, 0)["x01"])
        true.append(transfer_error([device], table.drive(0, "x01")))
    # The mean of twelve squared errors scatters by about a third.
    assert 0.5 < np.mean(predicted) / np.mean(true) < 2
    assert "The signal of qubit 0 was weak" in (tmp_path / "report.html").read_text()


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
