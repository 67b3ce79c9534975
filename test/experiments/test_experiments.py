"""The experiments one at a time, on a backend that shares no code with the package."""

import json

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

import qiskit_qudit_readout as qr
from test.devices import lab_device, lab_table
from test.reference import LabBackend, transfer_error

DEVICE = lab_device(ng=0.1)
EXPERIMENTS = [
    (qr.QuditSpectroscopy, {"transition": (1, 2)}),
    (
        qr.TwoPhotonSpectroscopy,
        {"transition": (0, 2), "frequencies": np.linspace(5.1e9, 5.13e9, 9)},
    ),
    (qr.QuditRabi, {"transition": (2, 3), "auto_update": False}),
    (qr.QuadraticRabi, {"transition": (1, 3)}),
    (qr.ReadoutFrequencySweep, {"levels": 5}),
    (qr.ReadoutAmplitudeSweep, {"levels": 3}),
    (qr.ReadoutDurationSweep, {"levels": 2}),
    (qr.QuditRamsey, {"transition": (1, 3)}),
    (qr.QuditFineAmplitude, {"transition": (0, 2)}),
    (qr.QuditFineDetuning, {"transition": (1, 2)}),
    (qr.QuditDecay, {"levels": 3}),
    (qr.PreparationRoutes, {}),
]


@pytest.fixture
def table():
    return lab_table([DEVICE])


@pytest.fixture
def backend():
    return LabBackend([DEVICE])


def result(data, name):
    return data.block_for_results().analysis_results(name, dataframe=True).iloc[0]


def pulses(circuits):
    return [[(item.name, item.operation.params) for item in c.data] for c in circuits]


@pytest.mark.parametrize(
    ("spectroscopy", "rabi", "transition", "gate"),
    [
        (qr.QuditSpectroscopy, qr.QuditRabi, (1, 2), "x12"),
        (qr.TwoPhotonSpectroscopy, qr.QuadraticRabi, (0, 2), "x02"),
    ],
)
def test_spectroscopy_and_rabi_calibrate_a_gate(
    table, backend, spectroscopy, rabi, transition, gate
):
    assert transfer_error([DEVICE], table.drive(0, gate)) > 0.01
    for experiment, name, parameter in (
        (spectroscopy, "frequency", "frequency"),
        (rabi, "pi_amplitude", "amplitude"),
    ):
        data = experiment([0], table, transition, backend).run()
        found, row = result(data, name), table.find(parameter, 0, gate)
        assert found.quality == "good"
        assert (row.value, row.std, row.exp_id) == (
            found.value.n,
            found.value.s,
            data.experiment_id,
        )
        assert len(data.figure_names) == 1
    assert transfer_error([DEVICE], table.drive(0, gate)) < 0.001
    half = table.drive(0, gate, np.pi / 2)
    assert transfer_error([DEVICE], half) == pytest.approx(0.5, abs=0.015)


def test_the_table_is_left_alone_when_asked_and_a_group_keeps_apart(table, backend):
    rows = table.rows
    assert (
        result(
            qr.QuditRabi([0], table, backend=backend, auto_update=False).run(), "pi_amplitude"
        ).quality
        == "good"
    )
    assert table.rows == rows
    qr.QuditRabi([0], table, backend=backend, group="trial").run().block_for_results()
    assert {row.group for row in table.rows[len(rows) :]} == {"trial"}


def test_rabi_finds_an_amplitude_that_the_table_lacks(table, backend):
    table.invalidate("amplitude", 0, "x01")
    with pytest.raises(qr.QuditError, match=r"x13 needs x01 on qubit 0.*Run QuditRabi .*\(0, 1\)"):
        qr.QuadraticRabi([0], table, (1, 3), backend).run()
    assert backend.jobs == []
    qr.QuditRabi([0], table, (0, 1), backend).run().block_for_results()
    assert transfer_error([DEVICE], table.drive(0, "x01")) < 0.002


@pytest.mark.parametrize(("kind", "options"), EXPERIMENTS)
def test_an_experiment_survives_json(table, backend, kind, options):
    experiment = kind([0], table, backend=backend, **options)
    again = json.loads(json.dumps(experiment, cls=ExperimentEncoder), cls=ExperimentDecoder)
    assert type(again) is kind
    assert pulses(again.circuits()) == pulses(experiment.circuits())
    assert again.analysis.options.calibrations is again.calibrations
    assert again.analysis.options.auto_update == options.get("auto_update", True)


@pytest.mark.parametrize(("kind", "options"), EXPERIMENTS)
def test_default_sweeps_keep_to_the_backends_limits(kind, options):
    weak = lab_device(rabi=30e6)
    backend = LabBackend(
        [weak], granularity=32, min_length=96, pulse_alignment=16, acquire_alignment=64
    )
    table = lab_table([weak], duration=160)
    for circuit in pulses(kind([0], table, backend=backend, **options).checked_circuits()):
        time = 0
        for name, params in circuit[:-1]:
            amplitude, length = {"qudit_drive": params[3:5], "delay": [0, *params]}.get(
                name, params[1:]
            )
            assert abs(amplitude) <= 1
            assert length % 32 == 0
            assert time % (64 if name == "readout_tone" else 16) == 0
            time += length


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda t, b: qr.QuditRabi([0], t, backend=GenericBackendV2(2)),
            "no qudit_drive or readout",
        ),
        (lambda t, b: qr.QuditRabi([0], t, backend=b, amplitudes=[0, 1.2]), "past the full scale"),
        (lambda t, b: qr.QuditRabi([0], t, (0, 2), b), "Use QuadraticRabi"),
        (lambda t, b: qr.QuditRabi([3], t, backend=b), "no qubit 3"),
        (lambda t, b: qr.QuditSpectroscopy([0], t, backend=b, frequencies=[5.2, 5.3]), "in Hz"),
        (lambda t, b: qr.QuditRabi([0], qr.QuditCalibrations(1e-9), backend=b), "backend's dt"),
        (lambda t, b: qr.ReadoutFrequencySweep([0], t, 1, b), "from 2 up"),
        (
            lambda t, b: qr.QuditRamsey([0], t, backend=LabBackend([DEVICE], delay=False)),
            "no delay",
        ),
        (lambda t, b: qr.QuditRabi([0], t, backend=LabBackend([DEVICE], granularity=64)), "of 64"),
    ],
)
def test_what_cannot_run_is_refused_before_any_job(table, backend, make, message):
    with pytest.raises(qr.QuditError, match=message):
        make(table, backend).run()
    assert backend.jobs == []


@pytest.mark.parametrize(("kind", "options"), EXPERIMENTS)
def test_pure_noise_changes_nothing_and_is_still_drawn(table, kind, options):
    rows = table.rows
    data = kind([0], table, backend=LabBackend([lab_device(noise=1e4)]), **options).run(shots=200)
    assert set(data.block_for_results().analysis_results(dataframe=True).quality) == {"bad"}
    assert table.rows == rows
    assert len(data.figure_names) == 1


@pytest.mark.parametrize("runs", [6, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("kind", "transition"), [(qr.QuditSpectroscopy, (0, 1)), (qr.TwoPhotonSpectroscopy, (0, 2))]
)
def test_a_line_outside_the_window_changes_nothing(table, kind, transition, runs):
    rng, rows = np.random.default_rng(0), table.rows
    line = DEVICE.energies[transition[1]] / transition[1]
    reach = 30e6 / transition[1] ** 1.5
    for seed in range(runs):
        centre = line + rng.choice([-1, 1]) * reach * rng.uniform(1.15, 3.2)
        frequencies = centre + reach * np.linspace(-1, 1, 31)
        experiment = kind(
            [0], table, transition, LabBackend([DEVICE], seed), frequencies=frequencies
        )
        experiment.analysis.set_options(plot=False)
        assert result(experiment.run(), "frequency").quality == "bad"
    assert table.rows == rows
