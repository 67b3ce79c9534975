"""The qibolab backend on the real library's dummy platform and emulator."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import qiskit_qudit_readout as qr
from qiskit_qudit_readout import QuditCalibrations, QuditError
from qiskit_qudit_readout.backends.qibolab import QibolabBackend, dummy_backend
from qiskit_qudit_readout.circuit.pulses import Drive
from test.adapters.circuits import envelope, sequence
from test.adapters.pages import run_command, run_doctests, run_examples

qibolab = pytest.importorskip("qibolab")
emulator = pytest.importorskip("qibolab.instruments.emulator")
hamiltonians = pytest.importorskip("qibolab._core.instruments.emulator.hamiltonians")

FREQUENCY, ANHARMONICITY, RABI, LEVELS = 4e9, -250e6, 200e6, 4


def emulated_platform(folder=None, rate=1.0):
    """One transmon, whose native gates are 3 MHz and about 7% off."""
    lines = {(1, 2): "0/drive12", (0, 2): "0/drive02"}
    qubit = qibolab.Qubit.default(0, ["drive", "probe", "acquisition"], drive_extra=lines)
    drives = [qubit.drive, *lines.values()]
    channels = {name: qibolab.IqChannel() for name in (*drives, qubit.probe)}
    channels[qubit.acquisition] = qibolab.AcquisitionChannel(probe=qubit.probe)
    transmon = hamiltonians.Qubit(
        frequency=FREQUENCY, anharmonicity=ANHARMONICITY, t1={(0, 1): 1e6}
    )
    configs = {
        name: emulator.DriveEmulatorConfig(
            frequency=FREQUENCY + 3e6 + ANHARMONICITY * share, rabi_frequency=RABI
        )
        for name, share in zip(drives, (0, 1, 0.5), strict=True)
    } | {
        qubit.probe: qibolab.IqConfig(frequency=7e9),
        qubit.acquisition: qibolab.AcquisitionConfig(delay=0, smearing=0),
        "hamiltonian": emulator.HamiltonianConfig(transmon_levels=LEVELS, qubits={0: transmon}),
    }
    x = qibolab.Pulse(duration=24, amplitude=0.19, envelope=qibolab.Gaussian(rel_sigma=0.25))
    probe = qibolab.Pulse(duration=8, amplitude=0.1, envelope=qibolab.Rectangular())
    natives = {
        "RX": [(qubit.drive, x)],
        "RX12": [(lines[1, 2], x)],
        "MZ": [(qubit.acquisition, qibolab.Readout.from_probe(probe))],
    }
    parameters = qibolab.Parameters(native_gates={"single_qubit": {0: natives}})
    parameters.configs.update(configs)
    controller = emulator.EmulatorController(
        address="", channels=channels, save_dir=folder, sampling_rate_=rate
    )
    return qibolab.Platform("emulator", parameters, {"emulator": controller}, {0: qubit})


def emulated_state(folder, circuit, rate=1.0):
    """The emulator's own density matrix as the readout starts."""
    QibolabBackend(emulated_platform(folder, rate)).run(circuit, shots=1).result()
    (saved,) = folder.glob("sequence_0/*.npz")
    with np.load(saved) as arrays:
        return arrays["results"][0]


def test_spectroscopy_and_rabi_calibrate_the_emulator(tmp_path):
    backend = QibolabBackend(emulated_platform())
    table = QuditCalibrations.from_backend(backend)
    for upper, experiments in [
        (1, (qr.QuditSpectroscopy, qr.QuditRabi)),
        (2, (qr.TwoPhotonSpectroscopy, qr.QuadraticRabi)),
    ]:
        for experiment in experiments:
            data = experiment([0], table, (0, upper), backend).run().block_for_results()
            assert set(data.analysis_results(dataframe=True).quality) == {"good"}
        gate = sequence(table.drive(0, f"x0{upper}").instruction())
        transfer = emulated_state(tmp_path / str(upper), gate)[upper, upper].real
        print(f"x0{upper}: transfer {transfer:.4f}")
        assert transfer >= 0.98


@pytest.mark.parametrize("rate", [1.0, 2.4])
def test_the_emulator_evolves_as_the_instruction_is_defined(tmp_path, rate):
    """Three lines interfere, so a wrong sign, time origin or envelope moves the populations."""
    steps = [
        Drive(0, 1, 4.004e9, 0.07, 31, 8.0, 3.0, 0.7),
        5,
        Drive(1, 2, 3.747e9, 0.06, 29, 7.0, -2.0, -1.3),
        Drive(0, 2, 3.876e9, 0.35, 49, 12.0, 1.0, 0.4),
        11,
        Drive(0, 1, 4.004e9, 0.08, 31, 8.0, 3.0, 2.0),
    ]
    n, dt = np.arange(LEVELS), 1e-9 / rate
    energies = FREQUENCY * n + ANHARMONICITY * n * (n - 1) / 2
    state, time = np.eye(LEVELS, dtype=complex)[0], 0.0
    for step in steps:
        idle = isinstance(step, int)
        frequency, samples = (0, np.zeros(step)) if idle else (step.frequency, envelope(step))
        state = state * np.exp(2j * np.pi * frequency * n * time)
        for sample in samples:
            raising = RABI / 2 * sample * np.diag(np.sqrt(n[1:]), -1)
            rotating = np.diag(energies - frequency * n) + raising + raising.conj().T
            state = expm(-2j * np.pi * dt * rotating) @ state
        time += samples.size * dt
        state = state * np.exp(-2j * np.pi * frequency * n * time)
    circuit = sequence(*(s if isinstance(s, int) else s.instruction() for s in steps))
    found = emulated_state(tmp_path / "run", circuit, rate).diagonal().real
    # The emulator keeps the counter-rotating terms.
    assert found == pytest.approx(np.abs(state) ** 2, abs=1e-3)


@pytest.mark.parametrize(("meas_return", "shots"), [("single", 3), ("single", 1), ("avg", 3)])
def test_results_come_back_in_the_order_of_the_circuits(meas_return, shots):
    backend = QibolabBackend(emulated_platform())
    pi = Drive(0, 1, FREQUENCY, 0.196, 24, 6.0)
    pulses = [replace(pi, amplitude=0.0), pi, replace(pi, duration=1), replace(pi, amplitude=1e-3)]
    circuits = [sequence(pulse.instruction()) for pulse in pulses]
    result = backend.run(circuits, shots=shots, meas_return=meas_return).result()
    means = [result.get_memory(index).mean() for index in range(4)]
    assert means == pytest.approx([0, 1, 0, 0], abs=0.03)


def test_the_table_is_seeded_from_the_native_gates():
    backend = dummy_backend()
    table = QuditCalibrations.from_backend(backend)
    _, native = backend.platform.natives.single_qubit[1].RX[0]
    x01 = table.drive(1, "x01")
    assert (backend.dt, x01.frequency, x01.duration, x01.sigma) == (1e-9, 4.2e9, 40, 8)
    assert envelope(x01).real.sum() == pytest.approx(native.i(1).sum())
    assert table.drive(1, "x12").frequency == pytest.approx(3.95e9, abs=1e5)
    assert vars(table.tone(1)) == {"frequency": 4.9e9, "amplitude": 0.1, "duration": 2000}
    # Hardware plays I cos - Q sin, so its Q is the negative of our imaginary part.
    assert -envelope(x01).imag == pytest.approx(native.q(1), rel=0.1)


def test_the_dummy_platform_as_it_comes():
    platform = qibolab.create_platform("dummy")
    # Its RX12 lies above its RX.
    assert QibolabBackend(platform).target.qubit_properties[0].anharmonicity is None
    backend = QibolabBackend(platform, known={0: {"anharmonicity": -2e8}})
    table = QuditCalibrations.from_backend(backend)
    pulses = [table.drive(0, gate).instruction() for gate in ("x02", "x23")]
    assert backend.run(sequence(*pulses), shots=3).result().get_memory().shape == (3, 1)


def test_a_driver_that_was_never_tested_is_named_and_must_be_connected():
    platform = qibolab.create_platform("dummy")
    dummy = platform.instruments["dummy"]

    class HomeMade(type(dummy).__base__):
        sampling_rate = property(lambda self: 1.0)
        connect = disconnect = play = lambda self: None

    platform.instruments["dummy"] = HomeMade(address="", channels=dummy.channels)
    with pytest.warns(UserWarning, match="HomeMade is not one that this package has been tested"):
        backend = QibolabBackend(platform)
    assert backend.origin == "measured"
    backend.validate(sequence())
    with pytest.raises(QuditError, match=r"platform\.connect"):
        backend.run(sequence())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known": {7: {}}}, "keys of known are 0 to 4"),
        ({"levels": 1}, "whole number from 2 up"),
        ({"oscillators": {0: 4.5}}, "frequencies in Hz"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(QuditError, match=message):
        QibolabBackend(qibolab.create_platform("dummy"), **options)


def test_the_command_runs_and_stores_nothing(tmp_path):
    table = QuditCalibrations.from_backend(dummy_backend())
    status, run, saved = run_command("qibolab", table, tmp_path, "--qubits", 0)
    assert (status, run.finished, run.changes, list(run.flagged)) == (1, True, [], [0])
    assert not [row for row in saved.rows if row.source == "measured"]
    assert (run.folder / "report.html").exists()


def test_the_docstrings_run():
    run_doctests("qibolab")


def test_the_page_runs():
    assert list(run_examples("qibolab")["seen"]) == ["target", "table", "results"]


def test_the_public_check_finds_only_that_the_emulator_ignores_the_probe():
    backend = QibolabBackend(emulated_platform())
    with pytest.raises(QuditError, match=r'check "readout frequency" .*beta, 1-2 line'):
        qr.check_backend(backend)
