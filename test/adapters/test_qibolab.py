"""The qibolab backend on the real library's dummy platform and emulator."""

import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import qiskit_qudit_readout as qr
from qiskit_qudit_readout import QuditCalibrations, QuditError, qudit_drive, readout_tone
from qiskit_qudit_readout.backends import qibolab_platform
from qiskit_qudit_readout.backends.qibolab import QibolabBackend, dummy_backend
from qiskit_qudit_readout.circuit.pulses import Drive
from qiskit_qudit_readout.experiments.composite import side_by_side
from test.adapters.circuits import EXPERIMENTS, envelope, sequence
from test.adapters.pages import run_command, run_examples

qibolab = pytest.importorskip("qibolab")
emulator = pytest.importorskip("qibolab.instruments.emulator")
hamiltonians = pytest.importorskip("qibolab._core.instruments.emulator.hamiltonians")
modulation = pytest.importorskip("qibolab._core.pulses.modulation")

FREQUENCY, ANHARMONICITY, RABI, LEVELS = 4e9, -250e6, 200e6, 4


@pytest.fixture(autouse=True)
def _isolated():
    """A ``Platform`` takes over these signals, and draws its data from NumPy's global state."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    np.random.seed(1)  # noqa: NPY002
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler)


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


@pytest.fixture(params=["DummyInstrument", "Cluster", "QmController", "KeysightQCS"])
def backend(request, monkeypatch):
    """The dummy platform, lowered to as each driver would be."""
    habits = qibolab_platform._DRIVERS[request.param] | {"emulated": True}
    monkeypatch.setitem(qibolab_platform._DRIVERS, "DummyInstrument", habits)
    return dummy_backend()


def executed(backend, circuits):
    """What each circuit's result was measured with, and how many executions the job took.

    The dummy instrument runs as ever, and its random values are then replaced by serial numbers.
    """
    platform, points, calls = backend.platform, [], []
    execute = platform.execute

    def numbered(sequences, sweepers, **options):
        results = execute(sequences, sweepers, **options)
        calls.append(sweepers)
        for step in range(len(sweepers[0][0]) if sweepers else 1):
            values = {
                name: update.get("frequency") for name, update in options["updates"][0].items()
            }
            for sweeper in sweepers[0] if sweepers else ():
                targets = sweeper.channels or [pulse.id for pulse in sweeper.pulses]
                values |= dict.fromkeys(targets, sweeper.values[step])
            for played in sequences:
                for _, readout in played.acquisitions:
                    results[readout.id].reshape(2, -1, 2)[:, step] = len(points)
                points.append((played, values))
        return results

    platform.execute = numbered
    result = backend.run(circuits, shots=2).result()
    del platform.execute
    return [points[int(result.get_memory(k)[1, 0].real)] for k in range(len(circuits))], calls


def check_played(backend, schedule, played, values):
    """Compare with the waveform of qibolab's own ``modulate``, the convention of its hardware."""
    driver, events = backend._wiring.driver, {}
    for channel in played.channels:
        time = 0
        for event in played.channel(channel):
            if event.kind != "delay":
                events[channel, time] = event
            time += event.duration + driver.delay_excess * (event.kind == "delay")
    for qubit, track in schedule.tracks.items():
        for start, drive in track.drives:
            line = f"{drive.lower}{drive.upper}"
            channel = f"{qubit}/drive{'' if line == '01' else line}"
            pulse = events.pop((channel, start))
            pulse = pulse.model_copy(update={"amplitude": values.get(pulse.id, pulse.amplitude)})
            assert values[channel] == pytest.approx(drive.frequency, abs=101, rel=0)
            field = modulation.modulate(pulse.envelopes(1), 0.11, 1, pulse.relative_phase)[0]
            carrier = np.exp(-2j * np.pi * 0.11 * np.arange(drive.duration))
            assert np.allclose(field * np.sqrt(2), (envelope(drive) * carrier).real, atol=1e-8)
        start, tone = track.readout
        readout = events.pop((f"{qubit}/acquisition", start))
        target = readout.probe if driver.sweeps_probe else readout
        assert values.get(target.id, readout.probe.amplitude) == tone.amplitude
        assert values[f"{qubit}/probe"] == pytest.approx(tone.frequency, abs=101, rel=0)
        assert readout.probe.duration == readout.acquisition.duration == tone.duration
    assert not events


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_experiment_is_played_as_asked(backend, name):
    table = QuditCalibrations.from_backend(backend)
    circuits = side_by_side([([1], EXPERIMENTS[name]([1], table, backend).circuits())])
    points, calls = executed(backend, circuits)
    for schedule, point in zip(backend.schedules(circuits), points, strict=True):
        check_played(backend, schedule, *point)
    even = backend._wiring.driver.even_sweeps
    expected = {
        "readout frequency": 5 if even else 1,
        "readout amplitude": 3,
        "readout duration": 13,
        "fine amplitude": 4,
        "fine detuning": 2,
    }
    assert len(calls) == expected.get(name, 1)
    if even:
        assert all(sweeper.irange for call in calls for parallel in call for sweeper in parallel)


def test_qubits_side_by_side_with_several_sweeps_each(backend):
    table = QuditCalibrations.from_backend(backend)
    columns = [
        ([q], [c for name in names for c in EXPERIMENTS[name]([q], table, backend).circuits()])
        for q, names in enumerate([("rabi", "spectroscopy"), ("spectroscopy", "quadratic rabi")])
    ]
    circuits = side_by_side(columns)
    points, calls = executed(backend, circuits)
    for schedule, point in zip(backend.schedules(circuits), points, strict=True):
        check_played(backend, schedule, *point)
    assert len(calls) <= 4


def test_the_table_is_seeded_from_the_native_gates():
    backend = dummy_backend()
    table = QuditCalibrations.from_backend(backend)
    _, native = backend.platform.natives.single_qubit[1].RX[0]
    x01 = table.drive(1, "x01")
    assert (backend.dt, x01.frequency, x01.duration, x01.sigma) == (1e-9, 4.2e9, 40, 8)
    assert envelope(x01).real.sum() == pytest.approx(native.i(1).sum())
    assert table.drive(1, "x12").frequency == pytest.approx(3.95e9, abs=1e5)
    assert vars(table.tone(1)) == {"frequency": 4.9e9, "amplitude": 0.1, "duration": 2000}
    (((played, _),), _) = executed(backend, [sequence(x01.instruction(), qubit=1)])
    ours = next(iter(played.channel("1/drive")))
    assert ours.q(1) == pytest.approx(native.q(1), rel=0.1)


def test_the_dummy_platform_as_it_comes():
    platform = qibolab.create_platform("dummy")
    # Its RX12 lies above its RX.
    assert QibolabBackend(platform).target.qubit_properties[0].anharmonicity is None
    backend = QibolabBackend(platform, known={0: {"anharmonicity": -2e8}})
    table = QuditCalibrations.from_backend(backend)
    with pytest.raises(QuditError, match=r"no channel for the 0-2 line .* drive_extra\[\(0, 2\)\]"):
        backend.run(sequence(table.drive(0, "x02").instruction()))


def test_two_frequencies_on_a_channel_are_refused():
    pulses = [qudit_drive(0, 1, frequency, 0.1, 40, 10) for frequency in (4e9, 4.01e9)]
    with pytest.raises(QuditError, match="two frequencies on the channel 0/drive"):
        dummy_backend().run(sequence(*pulses))


def test_a_tone_beyond_the_mixer_is_refused():
    backend = dummy_backend()
    backend.platform.instruments["dummy"].channels["0/probe"] = qibolab.IqChannel(lo="lo")
    backend.platform.parameters.configs["lo"] = qibolab.OscillatorConfig(frequency=5e9, power=0)
    backend.run(sequence(readout_tone(5.49e9, 0.1, 400))).result()
    with pytest.raises(QuditError, match=r"0/probe cannot play 5\.5100 GHz"):
        backend.run(sequence(readout_tone(5.51e9, 0.1, 400)))


@pytest.mark.parametrize("backend", ["QmController"], indirect=True)
def test_a_gap_that_the_driver_would_stretch_is_refused(backend):
    pulse = qudit_drive(0, 1, 4e9, 0.1, 40, 10)
    with pytest.raises(QuditError, match="gap of 8 samples"):
        backend.run(sequence(pulse, 8, pulse))


@pytest.mark.parametrize(
    ("file", "lines"),
    [
        ("qblox/cluster.py", ["class Cluster(Controller)", "SAMPLING_RATE = 1\n", ".to_vzs()"]),
        ("qblox/sequence/loops.py", ["ResetPh()"]),
        ("qm/controller.py", ["class QmController(Controller)", "SAMPLING_RATE = 1\n"]),
        ("qm/program/instructions.py", ["max(int(pulse.duration) // 4 + 1, 4)"]),
        ("qm/config/pulses.py", ["pulse.duration < 16 or pulse.duration % 4 != 0"]),
        ("keysight/qcs.py", ["class KeysightQCS(Controller)"]),
        ("keysight/pulse.py", ["sweeper_pulse_map.get(pulse.probe.id", "shape, Custom)"]),
        ("qibosoq/board.py", ["_sampling_rate: float = 10e9"]),
    ],
)
def test_the_drivers_still_have_the_habits_that_we_allow_for(file, lines):
    """By their source, since importing one needs its vendor's library."""
    source = (Path(qibolab.__file__).parent / "_core" / "instruments" / file).read_text("utf-8")
    assert [line for line in lines if line not in source] == []


@pytest.mark.parametrize("phase", [0.0, -1e-12, 1e-12, 0.7])
def test_phases_survive_as_qblox_turns_them_into_frame_changes(phase):
    circuit = sequence(qudit_drive(0, 1, 4e9, 0.1, 40, 10, 0, phase))
    (((played, _),), _) = executed(dummy_backend(), [circuit])
    events = list(played.to_vzs().collect_vzs().channel("0/drive"))
    (place,) = [index for index, event in enumerate(events) if event.kind == "pulse"]
    assert events[place].relative_phase == 0
    turned = sum(event.phase for event in events[:place])
    assert np.exp(1j * turned) == pytest.approx(np.exp(-1j * phase))


def test_hardware_is_measured_and_must_be_connected(monkeypatch):
    monkeypatch.delitem(qibolab_platform._DRIVERS, "DummyInstrument")
    backend = dummy_backend()
    assert backend.origin == "measured"
    with pytest.raises(QuditError, match=r"platform\.connect"):
        backend.run(sequence())


def test_the_whole_job_stores_nothing_from_random_data():
    backend = dummy_backend()
    before = backend.platform.parameters.model_dump_json()
    run = qr.calibrate(backend, range(5), levels=4, fine=True)
    assert (run.finished, run.changes, run.record.origin) == (True, [], "emulated")
    assert backend.platform.parameters.model_dump_json() == before


def test_the_command_runs_and_stores_nothing(tmp_path):
    table = QuditCalibrations.from_backend(dummy_backend())
    status, run, saved = run_command("qibolab", table, tmp_path, "--qubits", 0)
    assert (status, run.finished, run.changes, list(run.flagged)) == (1, True, [], [0])
    assert not [row for row in saved.rows if row.source == "measured"]
    assert (run.folder / "report.html").exists()


def test_the_page_runs():
    assert list(run_examples("qibolab")["seen"]) == ["target", "table", "results"]


def test_the_public_check_finds_only_that_the_emulator_ignores_the_probe():
    backend = QibolabBackend(emulated_platform())
    with pytest.raises(QuditError, match=r'check "readout frequency".*beta, 1-2 line\.\)$'):
        qr.check_backend(backend)
