"""The LabOne Q backend on a bare device setup, in emulation mode."""

import numpy as np
import pytest
from qiskit.providers import JobError

from qiskit_qudit_readout import QuditCalibrations, QuditError, qudit_drive, readout_tone
from qiskit_qudit_readout.backends.laboneq import LabOneQBackend, emulated_backend
from qiskit_qudit_readout.experiments.composite import side_by_side
from test.adapters.circuits import sequence
from test.adapters.pages import run_command, run_doctests, run_examples

lq = pytest.importorskip("laboneq.simple")

DRIVE_LO, READOUT_LO = 4.6e9, 7e9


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


def test_the_command_runs_and_stores_nothing(backend, tmp_path):
    table = QuditCalibrations.from_backend(backend)
    status, run, saved = run_command("laboneq", table, tmp_path, "--qubits", 0)
    assert (status, run.finished, run.changes, list(run.flagged)) == (1, True, [], [0])
    assert not [row for row in saved.rows if row.source == "measured"]
    assert (run.folder / "report.html").exists()


def test_the_docstrings_run():
    run_doctests("laboneq")


def test_the_page_runs():
    names = run_examples("laboneq")
    names["session"].disconnect()
    assert list(names["seen"]) == ["target", "table", "results"]
