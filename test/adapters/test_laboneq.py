"""The LabOne Q backend against the real compiler, its output simulator and its emulation mode."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st
from qiskit import QuantumCircuit
from qiskit.providers import JobError

import qiskit_qudit_readout as qr
from qiskit_qudit_readout import QuditCalibrations, QuditError, qudit_drive, readout_tone
from qiskit_qudit_readout.backends.laboneq import LabOneQBackend, emulated_backend
from qiskit_qudit_readout.experiments.composite import side_by_side
from test.adapters.circuits import EXPERIMENTS, envelope, sequence
from test.adapters.pages import run_command, run_examples

lq = pytest.importorskip("laboneq.simple")
parser = pytest.importorskip("laboneq.simulator.seqc_parser")
scroller = pytest.importorskip("laboneq.simulator.wave_scroller")

DT, DRIVE_LO, READOUT_LO = 0.5e-9, 4.6e9, 7e9
# The step of the command table's amplitudes.
RESOLUTION = 2**-18


@pytest.fixture
def backend():
    backend = emulated_backend()
    yield backend
    backend.session.disconnect()


@pytest.fixture
def runs(backend, monkeypatch):
    """The compiled experiments that the session is given. It still runs them."""
    compiled, run = [], backend.session.run
    monkeypatch.setattr(backend.session, "run", lambda one: compiled.append(one) or run(one))
    return compiled


class Output:
    """What the instrument would put out in one near-time step, by LabOne Q's simulator."""

    def __init__(self, programs):
        self.programs = programs
        self.readout = programs["shfqc", 0]
        self.events = [e for e in self.readout.events if e.operation == parser.Operation.START_QA]

    @classmethod
    def each_step(cls, compiled):
        """The simulator takes each sequencer's first program, so show it one step at a time."""
        artifacts = compiled.scheduled_experiment.artifacts
        loads, loaded = list(artifacts.realtime_execution_init), {}
        for step in sorted({load.nt_step.indices for load in loads}):
            for load in loads:
                if load.nt_step.indices == step:
                    loaded[load.device_id, load.awg_index] = load
            artifacts.realtime_execution_init[:] = loaded.values()
            simulated = parser.simulate(compiled, max_time=10)
            yield cls({place: simulated[load.program_ref] for place, load in loaded.items()})

    def wave(self, program, readout, offset, length):
        """``length`` samples, from ``offset`` after the start of the n-th readout."""
        wave = np.zeros(length, dtype=complex)
        if program is not None and length:
            start = (self.events[readout].start_samples + offset) * DT
            start += self.readout.startup_delay + self.readout.output_port_delay
            channels = [0] if program is self.readout else [0, 1]
            view = scroller.WaveScroller(
                ch=channels, sim_targets=scroller.SimTarget.PLAY, sim=program
            )
            view.calc_snippet(start, length * DT)
            wave[: len(view.wave_snippet)] = view.wave_snippet
        # Both memories hold the conjugate, which the simulator undoes for the drives only.
        return wave.conj() if program is self.readout else wave

    def plays(self, readout, schedule):
        """Whether the n-th readout, and all before it, is the schedule in LabOne Q's convention."""
        length = max(tone.duration for _, tone in schedule.readouts.values())
        tones = np.zeros(length + 64, dtype=complex)
        for _, tone in schedule.readouts.values():
            turns = (tone.frequency - READOUT_LO) * DT * np.arange(tone.duration)
            tones[: tone.duration] += tone.amplitude * np.exp(-2j * np.pi * turns)
        if np.abs(self.wave(self.readout, readout, 0, tones.size) - tones).max() > RESOLUTION:
            return False
        for qubit, track in schedule.tracks.items():
            drives = np.zeros(track.end + 64, dtype=complex)
            for start, drive in track.drives:
                turns = (
                    (drive.frequency - DRIVE_LO) * DT * (start + 0.5 + np.arange(drive.duration))
                )
                drives[start : start + drive.duration] = envelope(drive) * np.exp(
                    -2j * np.pi * turns
                )
            program = self.programs.get(("shfqc_sg", qubit))
            if (
                np.abs(self.wave(program, readout, -track.end, drives.size) - drives).max()
                > RESOLUTION
            ):
                return False
        return True


def check_output(backend, runs, circuits):
    """Each circuit is played, and is given the result of the readout that followed it."""
    result = backend.run(circuits, shots=1).result()
    outputs = [output for compiled in runs for output in Output.each_step(compiled)]
    assert sum(len(output.events) for output in outputs) == len(circuits)
    for index, schedule in enumerate(backend.schedules(circuits)):
        # Emulation answers 42 + n i for a sequencer's n-th readout.
        n = int(result.get_memory(index)[0, 0].imag)
        assert any(n < len(o.events) and o.plays(n, schedule) for o in outputs), index


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_experiment_is_put_out_as_asked(backend, runs, name):
    table = QuditCalibrations.from_backend(backend)
    check_output(backend, runs, EXPERIMENTS[name]([0], table, backend).circuits())
    compilations = {"readout duration": 13, "fine amplitude": 2, "fine detuning": 2}
    assert len(runs) == compilations.get(name, 1)


def test_five_tones_keep_their_phases_off_the_grid(backend, runs):
    circuits = [
        sequence(
            qudit_drive(0, 1, 5.0123e9, 0.3, 50, 11.0, 1.7, 0.4),
            7,
            qudit_drive(1, 2, frequency, -0.2, 33, 9.0, -2.0, -1.1),
            qudit_drive(2, 3, 4.4567e9, 1.0, 64, 16.0, 0.0, 3.0),
            2_000_003,
            qudit_drive(0, 2, 4.8811e9, 0.5, 101, 25.0, 0.5, 1.0),
            qudit_drive(1, 3, 4.6e9, 0.4, 5, 2.0),
            qudit_drive(0, 1, 5.0123e9, 0.3, 50, 11.0, 1.7, 2.0),
            readout_tone(6.9321e9, 0.7, 1001),
        )
        for frequency in (4.7501e9, 4.7523e9, 4.7599e9)
    ]
    check_output(backend, runs, circuits)
    assert len(runs) == 1


def test_qubits_side_by_side_are_read_together(backend, runs):
    table = QuditCalibrations.from_backend(backend)
    columns = [
        ([q], [c for name in names for c in EXPERIMENTS[name]([q], table, backend).circuits()])
        for q, names in enumerate([("rabi", "spectroscopy"), ("spectroscopy", "readout amplitude")])
    ]
    circuits = side_by_side(columns)
    check_output(backend, runs, circuits)
    assert len(runs) < 10


any_drive = st.builds(
    qudit_drive,
    st.just(0),
    st.just(1),
    frequency=st.sampled_from([4.1e9, 4.71234e9, 5.1e9]),
    amplitude=st.floats(-0.9, 0.9),
    duration=st.integers(1, 70),
    sigma=st.floats(5, 20),
    beta=st.floats(-1, 1),
    phase=st.floats(-9, 9),
)
any_tone = st.builds(
    readout_tone, st.floats(6.5e9, 7.5e9), st.floats(0.01, 0.5), st.integers(1, 4096)
)
any_circuit = st.builds(
    lambda steps, tone: sequence(*steps, tone),
    st.lists(any_drive | st.integers(0, 40), max_size=4),
    any_tone,
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.lists(any_circuit, min_size=1, max_size=2), min_size=1, max_size=2))
def test_any_circuits_are_put_out_as_asked(backend, runs, columns):
    runs.clear()
    check_output(backend, runs, side_by_side([([q], own) for q, own in enumerate(columns)]))


def test_a_qubit_that_is_not_measured_is_still_driven(backend, runs):
    circuit = QuantumCircuit(2, 1)
    circuit.x([0, 1])
    circuit.measure(1, 0)
    check_output(backend, runs, [circuit])


def test_a_sweep_too_large_for_the_memory_is_chunked(backend, runs):
    circuits = [
        sequence(qudit_drive(0, 1, frequency, 0.2, 4000, 1000))
        for frequency in np.linspace(4.9e9, 5e9, 31)
    ]
    check_output(backend, runs, circuits)
    assert len(runs) == 1


def test_circuits_too_large_for_the_memory_together_are_split(backend, runs):
    circuits = [sequence(qudit_drive(0, 1, 5e9, 0.2, 30_000 + 16 * k, 7000)) for k in range(5)]
    check_output(backend, runs, circuits)
    assert len(runs) > 1


def test_shots_are_the_outer_loop(backend):
    circuits = [sequence(qudit_drive(0, 1, 5e9, a, 64, 16)) for a in (0.1, 0.2, 0.4)]
    result = backend.run(circuits, shots=4).result()
    assert result.get_memory(1)[:, 0].imag.tolist() == [1, 4, 7, 10]
    averaged = backend.run(circuits, shots=4, meas_return="avg").result()
    assert [averaged.get_memory(k).shape for k in range(3)] == [(1,)] * 3


def test_near_time_results_follow_their_axis(backend, monkeypatch):
    run = backend.session.run

    def labelled(compiled):
        results = run(compiled)
        for acquired in results.acquired_results.values():
            acquired.data.real = np.ravel(acquired.axis[0])[:, None]
        return results

    monkeypatch.setattr(backend.session, "run", labelled)
    offsets = [3e6, 1e6, 8e6]
    circuits = [sequence(readout_tone(READOUT_LO + f, 0.2, 512)) for f in offsets]
    result = backend.run(circuits, shots=3).result()
    for index, offset in enumerate(offsets):
        assert result.get_memory(index)[:, 0].tolist() == [offset + 1j * k for k in range(3)]


def test_the_qubit_relaxes_after_each_readout(backend, runs):
    slow = LabOneQBackend(backend.session, {"q0": {}}, relaxation_time=1e-3)
    slow.run(sequence(readout_tone(7.1e9, 0.2, 512)), shots=2).result()
    first, second = next(Output.each_step(runs[0])).events
    assert second.start_samples - first.start_samples == 2_000_000 + 512 + 32


@pytest.mark.parametrize(
    ("instruction", "message"),
    [
        (qudit_drive(3, 4, 4.05e9, 0.2, 64, 16), "qudit_drive 3-4 on qubit 0 is at 4.0500 GHz"),
        (readout_tone(7.6e9, 0.2, 512), "readout_tone on qubit 0 is at 7.6000 GHz"),
        (readout_tone(7.1e9, 0.2, 4097), "integrates 4096 at most"),
        (qudit_drive(0, 1, 5e9, 1.01, 64, 16), "full scale"),
    ],
)
def test_what_cannot_be_played_is_refused(backend, instruction, message):
    with pytest.raises(QuditError, match=message):
        backend.run(sequence(instruction))


def test_tones_that_would_clip_together_are_refused(backend):
    columns = [([q], [sequence(readout_tone(7.1e9 + 1e8 * q, 0.6, 512))]) for q in range(2)]
    with pytest.raises(QuditError, match="add up past full scale"):
        backend.run(side_by_side(columns))


def test_a_pulse_longer_than_the_memory_fails_before_anything_runs(backend, runs):
    circuits = [sequence(), sequence(qudit_drive(0, 1, 5e9, 0.2, 400_000, 1e5))]
    with pytest.raises(JobError, match="cannot compile circuit 1"):
        backend.run(circuits).result()
    assert not runs


def test_a_setup_that_lacks_something_is_refused(backend):
    with pytest.raises(QuditError, match="no logical signal q7/drive"):
        LabOneQBackend(backend.session, {"q7": {}})
    backend.session.disconnect()
    with pytest.raises(QuditError, match="not connected"):
        backend.run(sequence())
    backend.session.device_setup.logical_signal_by_uid("q1/drive").local_oscillator = None
    with pytest.raises(QuditError, match="q1/drive has no fixed local oscillator"):
        LabOneQBackend(backend.session, {"q1": {}})


def test_the_setups_calibration_is_used_and_left_alone(backend, runs):
    setup = backend.session.device_setup
    setup.logical_signal_by_uid("q0/drive").range = -15
    before = repr(setup.get_calibration())
    backend.run(sequence(qudit_drive(0, 1, 5e9, 0.2, 64, 16))).result()
    devices = runs[0].scheduled_experiment.artifacts.initializations
    outputs = {d.device_uid: d.outputs[0] for d in devices}
    assert (outputs["shfqc_sg"].range, outputs["shfqc_sg"].lo_frequency) == (-15, DRIVE_LO)
    assert outputs["shfqc"].lo_frequency == READOUT_LO
    assert repr(setup.get_calibration()) == before


def test_a_rack_that_a_lab_has_calibrated_for_its_own_experiments():
    setup = lq.DeviceSetup("rack")
    setup.add_dataserver(host="", port=0)
    setup.add_instruments(
        lq.SHFSG("sg", address="dev12001", device_options="SHFSG8"),
        lq.SHFQA("qa", address="dev12002", device_options="SHFQA4"),
        lq.PQSC("pqsc", address="dev10001"),
    )
    for q in range(2):
        for role, device, port, centre in [
            ("drive_line", "sg", "SGCHANNELS/0/OUTPUT", DRIVE_LO),
            ("measure_line", "qa", f"QACHANNELS/{q}/OUTPUT", READOUT_LO),
            ("acquire_line", "qa", f"QACHANNELS/{q}/INPUT", READOUT_LO),
        ]:
            setup.add_connections(
                device, lq.create_connection(to_signal=f"q{q}/{role}", ports=port)
            )
            setup.logical_signal_by_uid(f"q{q}/{role}").calibration = lq.SignalCalibration(
                local_oscillator=lq.Oscillator(frequency=centre),
                oscillator=lq.Oscillator(frequency=1e7, modulation_type=lq.ModulationType.HARDWARE),
                threshold=[0.0, 0.0, 0.0] if role == "acquire_line" else None,
            )
    session = lq.Session(setup, configure_logging=False)
    session.connect(do_emulation=True)
    backend = LabOneQBackend(session, {"q0": {}, "q1": {}})

    def both(amplitude):
        one = sequence(qudit_drive(0, 1, 5e9, amplitude, 64, 16), readout_tone(7.1e9, 0.9, 512))
        return side_by_side([([0], [one]), ([1], [one])])

    assert backend.run(both(0.4), shots=3).result().get_memory(0).shape == (3, 2)
    with pytest.raises(QuditError, match="qudit_drives on sg/sgchannels_0_output add up"):
        backend.run(both(0.6))
    session.disconnect()


def test_the_whole_job_stores_nothing_from_placeholders(backend):
    run = qr.calibrate(backend, [0, 1], levels=4, fine=True)
    assert (run.finished, run.changes, run.record.origin) == (True, [], "emulated")


def test_the_command_runs_and_stores_nothing(backend, tmp_path):
    table = QuditCalibrations.from_backend(backend)
    status, run, saved = run_command("laboneq", table, tmp_path, "--qubits", 0)
    assert (status, run.finished, run.changes, list(run.flagged)) == (1, True, [], [0])
    assert not [row for row in saved.rows if row.source == "measured"]
    assert (run.folder / "report.html").exists()


def test_the_page_runs():
    names = run_examples("laboneq")
    names["session"].disconnect()
    assert list(names["seen"]) == ["target", "table", "results"]
