"""The base class: what ``play`` is given, and what becomes of its answers."""

import copy
import pickle
import sys
import threading

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import JobError, JobStatus, JobTimeoutError

import qiskit_qudit_readout as qr
from qiskit_qudit_readout import QuditError, qudit_drive, readout_tone
from qiskit_qudit_readout.backends import dynamics, laboneq, qibolab
from qiskit_qudit_readout.circuit.pulses import Drive, Tone
from test.adapters.circuits import sequence
from test.devices import DT, lab_device, lab_table
from test.reference import LabBackend

KNOWN = {
    "t1": 80e-6,
    "frequency": 5e9,
    "anharmonicity": -3e8,
    "amplitude": 0.2,
    "duration": 64,
    "readout_frequency": 7e9,
    "readout_amplitude": 0.3,
    "readout_duration": 512,
}
X, TONE = Drive(0, 1, 5e9, 0.2, 64, 16.0), Tone(7e9, 0.3, 512)


class Numbered(qr.PulseBackend):
    """Shot ``k`` of qubit ``q`` in schedule ``n`` is ``10 n + q + k i``."""

    def __init__(self, qubits=(KNOWN, KNOWN, {}), dt=1e-9, **options):
        super().__init__(qubits, dt, **options)
        self.calls = []

    def play(self, schedules, shots, average):
        self.calls.append((len(schedules), shots, average))
        for n, schedule in enumerate(schedules):
            yield {q: 10 * n + q + 1j * np.arange(shots) for q in schedule.readouts}


class Answering(Numbered):
    def __init__(self, answer):
        super().__init__()
        self.answer = answer

    def play(self, schedules, shots, average):
        return self.answer()


class OnReference(qr.PulseBackend):
    """A lab's subclass, whose control stack is the reference device."""

    def __init__(self, device, **options):
        super().__init__(1, DT, **options)
        self.stack, self.sizes = LabBackend([device]), []

    def play(self, schedules, shots, average):
        self.sizes.append(len(schedules))
        for schedule in schedules:
            track, steps, time = schedule.tracks[0], [], 0
            for start, drive in track.drives:
                steps += [start - time, drive.instruction()]
                time = start + drive.duration
            circuit = sequence(*steps, track.readout.tone.instruction())
            yield {0: self.stack.memory(circuit, shots)[:, 0] @ [1, 1j]}


def crossed():
    """Qubit 0 into bit 2, and qubit 1 into bit 0."""
    circuit = QuantumCircuit(2, 3, name="crossed", metadata={"xval": 1.5})
    circuit.measure([0, 1], [2, 0])
    return circuit


def test_the_target_holds_the_limits_and_what_is_known():
    backend = Numbered(granularity=4, min_length=16, pulse_alignment=8, acquire_alignment=32)
    for target in (backend.target, pickle.loads(pickle.dumps(backend)).target):
        assert (target.num_qubits, target.dt, target.granularity) == (3, 1e-9, 4)
        assert (target.min_length, target.pulse_alignment, target.acquire_alignment) == (16, 8, 32)
        assert set(target["qudit_drive"]) == set(target["readout_tone"]) == {(0,), (1,), (2,)}
        assert set(target["x"]) == {(0,), (1,)}
        assert target["measure"][0,].duration == pytest.approx(512e-9)
        assert target.qubit_properties[1].anharmonicity == -3e8
        assert "reset" not in target
    table = qr.QuditCalibrations.from_backend(backend)
    assert (table.drive(1, "x01"), table.tone(1)) == (X, TONE)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dt": 0.222}, "in seconds"),
        ({"max_amplitude": 0}, "positive"),
        ({"granularity": 0}, "whole number"),
        ({"max_circuits": 2.5}, "whole number"),
        ({"qubits": 0}, "at least one qubit"),
        ({"qubits": [{"freq": 5e9}]}, "keys from .*'frequency'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(QuditError, match=message):
        Numbered(**arguments)


def test_pulses_start_as_early_as_delays_and_barriers_allow():
    circuit = QuantumCircuit(3, 2)
    circuit.x(0)
    circuit.delay(10, 0)
    circuit.sx(0)
    circuit.barrier()
    circuit.delay(0.1, 1, unit="us")
    circuit.append(qudit_drive(1, 2, 4.7e9, -0.5, 30, 7, 1, 2), [1])
    circuit.append(readout_tone(7.1e9, 0.1, 100), [1])
    circuit.measure([0, 1], [0, 1])
    (schedule,) = Numbered().schedules(circuit)
    assert list(schedule.tracks) == [0, 1]
    assert schedule.tracks[0].drives == ((0, X), (74, Drive(0, 1, 5e9, 0.1, 64, 16.0)))
    assert schedule.tracks[1].drives == ((238, Drive(1, 2, 4.7e9, -0.5, 30, 7, 1, 2)),)
    assert schedule.readouts == {0: (138, TONE), 1: (268, Tone(7.1e9, 0.1, 100))}
    assert schedule.duration == 138 + 512


@pytest.mark.parametrize(("delay", "start"), [(0, 32), (12, 32), (16, 48)])
def test_pulses_and_readouts_start_on_their_grids(delay, start):
    pulse = qudit_drive(0, 1, 5e9, 0.1, 20, 5)
    backend = Numbered(pulse_alignment=16, acquire_alignment=24)
    (schedule,) = backend.schedules(sequence(pulse, delay, pulse))
    assert [timed.start for timed in schedule.tracks[0].drives] == [0, start]
    assert schedule.readouts[0].start == 96


def test_a_transpiled_circuit_does_what_its_gates_mean():
    """The sign of ``rz`` shows, as the last rotation is about another axis than the first."""
    circuit = QuantumCircuit(1)
    circuit.rx(1.0, 0)
    circuit.rz(0.7, 0)
    circuit.ry(1.2, 0)
    backend = Numbered()
    (schedule,) = backend.schedules(transpile(circuit, backend, optimization_level=0))
    state = np.array([1, 0])
    for _, drive in schedule.tracks[0].drives:
        angle, axis = np.pi / 2 * drive.amplitude / 0.2, np.exp(1j * drive.phase)
        state = np.cos(angle) * state - 1j * np.sin(angle) * state[::-1] * [1 / axis, axis]
    z = np.cos(1.0) * np.cos(1.2) - np.sin(1.0) * np.sin(0.7) * np.sin(1.2)
    assert abs(state[1]) ** 2 == pytest.approx((1 - z) / 2)


def built(*calls):
    circuit = QuantumCircuit(4, 2)
    for name, *arguments in calls:
        getattr(circuit, name)(*arguments)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        (built(("cx", 0, 1)), "cannot play cx. Transpile"),
        (built(("reset", 0)), "cannot play reset on qubit 0"),
        (built(("x", 2)), "no X pulse"),
        (built(("x", 3)), "qubits are 0 to 2"),
        (built(("x", 0)), "measures nothing"),
        (built(("measure", 2, 0)), "Put a readout_tone"),
        (built(("measure", 0, 0), ("x", 0)), "x follows the measure"),
        (built(("measure", [0, 1], [0, 0])), "one classical bit"),
        (built(("rz", Parameter("a"), 0)), "assign_parameters"),
        (sequence(qr.qudit_x(1, 2)), "ApplyQuditCalibrations"),
        (sequence(qudit_drive(0, 1, 5e9, 0.81, 64, 16)), "full scale of 0.8"),
        (sequence(qudit_drive(0, 1, 5e9, 0.7, 64, 16, 40)), "full scale of 0.8"),
        (sequence(qudit_drive(0, 1, 5e9, 0.1, 62, 16)), "multiples of 4 .* Use 64"),
        (sequence(readout_tone(7e9, 0.1, 8)), "from 16 up"),
        (sequence(3, X.instruction()), "delay of 3 samples"),
        (["x"], "QuantumCircuit objects"),
        ([], "at least one circuit"),
        ([crossed()] * 3, "takes 2 circuits per job; got 3"),
    ],
)
def test_what_cannot_be_played_is_refused_before_a_job_exists(circuit, message):
    limits = {"granularity": 4, "min_length": 16, "pulse_alignment": 8, "max_circuits": 2}
    backend = Numbered(max_amplitude=0.8, **limits)
    with pytest.raises(QuditError, match=message):
        backend.run(circuit)
    assert not backend.calls


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rep_delay": 1e-3}, "no run option rep_delay"),
        ({"init_qubits": False}, "no run option init_qubits"),
        ({"shots": 0}, "from 1 up"),
        ({"meas_level": 2}, "Run with meas_level=1"),
        ({"meas_return": "mean"}, '"single" or "avg"'),
    ],
)
def test_bad_run_options(options, message):
    with pytest.raises(QuditError, match=message):
        Numbered().run(crossed(), **options)


def test_a_subclass_can_refuse_a_job():
    class Narrow(Numbered):
        def validate(self, schedules):
            raise QuditError(f"No {schedules[0].readouts[0].tone.frequency:g} Hz here.")

    with pytest.raises(QuditError, match=r"No 7e\+09 Hz"):
        Narrow().run(crossed())


def test_iq_values_land_in_their_classical_bits():
    backend, circuit = Numbered(), crossed()
    job = backend.run([crossed(), circuit], shots=2)
    circuit.metadata["xval"] = "changed afterwards"
    result = job.result()
    assert result.get_memory(1).tolist() == [[11, 0, 10], [11 + 1j, 0, 10 + 1j]]
    assert result.to_dict()["results"][1]["header"]["metadata"] == {"xval": 1.5}
    assert (result.job_id, result.backend_name) == (job.job_id(), "Numbered")
    averaged = backend.run(circuit, shots=3, meas_return="avg").result()
    assert averaged.get_memory(0).tolist() == [1 + 1j, 0, 1j]
    assert backend.calls == [(2, 2, False), (1, 3, True)]


def test_play_may_average_for_itself():
    result = Answering(lambda: [{0: 2j, 1: 3}]).run(crossed(), meas_return="avg").result()
    assert result.get_memory(0).tolist() == [3, 0, 2j]


def test_memory_is_true_like_a_list_but_computes_like_an_array():
    memory = Numbered().run(sequence(), shots=1).result().data(0)["memory"]
    assert memory
    assert not (memory > 0).any()


def test_a_subclass_that_classifies_gives_counts():
    class Counting(Numbered):
        def classify(self, qubit, tone, iq):
            return iq.imag > qubit

    result = Counting().run(crossed(), shots=4, memory=True).result()
    assert result.get_memory(0) == ["000", "100", "101", "101"]
    assert result.get_counts(0) == {"000": 1, "100": 1, "101": 2}


def test_the_sampler_returns_iq():
    circuit = QuantumCircuit(QuantumRegister(2), ClassicalRegister(2, "iq"))
    circuit.measure([0, 1], [1, 0])
    options = {"run_options": {"meas_level": 1, "meas_return": "single"}}
    sampler = BackendSamplerV2(backend=Numbered(), options=options)
    (result,) = sampler.run([circuit], shots=2).result()
    assert result.data.iq.tolist() == [[1, 0], [1 + 1j, 1j]]


@pytest.mark.parametrize("through_sampler", [False, True])
def test_an_experiment_is_split_into_jobs_and_finds_the_gate(through_sampler):
    device = lab_device()
    backend, table = OnReference(device, max_circuits=20), lab_table([device])
    experiment = qr.QuditRabi([0], table, backend=backend)
    sampler = BackendSamplerV2(backend=backend) if through_sampler else None
    experiment.run(sampler=sampler, shots=500).block_for_results()
    assert max(backend.sizes) == 20 < sum(backend.sizes) == len(experiment.circuits())
    truth = lab_table([device], off=0).drive(0, "x01").amplitude
    assert table.drive(0, "x01").amplitude == pytest.approx(truth, rel=0.015)


def test_a_subclass_that_only_plays_passes_the_public_check():
    device = lab_device()
    assert "readout frequency" in qr.check_backend(OnReference(device), 0, lab_table([device]))


def test_a_failing_play_fails_its_job_and_no_other():
    cause = OSError("The digitizer is off.")
    answers = [cause, [{0: [1j]}]]

    def answer():
        if isinstance(first := answers.pop(0), Exception):
            raise first
        return first

    backend = Answering(answer)
    failed, later = backend.run(sequence(), shots=1), backend.run(sequence(), shots=1)
    with pytest.raises(JobError, match="OSError: The digitizer is off") as caught:
        failed.result()
    assert caught.value.__cause__ is cause
    assert (failed.status(), failed.error_message()) == (JobStatus.ERROR, f"OSError: {cause}")
    assert later.result().get_memory(0).tolist() == [[1j]]
    assert (later.status(), later.error_message()) == (JobStatus.DONE, None)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "play must return or yield"),
        ({0: [1, 2], 1: [1, 2]}, "play must return or yield"),
        ([], "0 answers for 1 schedules"),
        ([{0: [1, 2], 1: [1, 2]}] * 2, "2 answers for 1 schedules"),
        ([np.zeros(2)], "a dict .* got ndarray"),
        ([{0: [1, 2]}], r"qubits \[0, 1\]; got \[0\]"),
        ([{0: [1, 2], 1: np.zeros((2, 2))}], r"shape \(2, 2\) for qubit 1 .* 2 complex shots"),
        ([{0: 1, 1: 2}], "2 complex shots"),
    ],
)
def test_a_wrong_answer_is_explained(answer, message):
    with pytest.raises(JobError, match=message):
        Answering(lambda: answer).run(crossed(), shots=2).result()


def test_jobs_wait_their_turn_and_can_be_withdrawn():
    started, release = threading.Event(), threading.Event()

    def answer():
        started.set()
        release.wait()
        return [{0: [1]}]

    backend = Answering(answer)
    first, second, third = (backend.run(sequence(), shots=1) for _ in range(3))
    try:
        started.wait()
        assert (first.status(), second.status()) == (JobStatus.RUNNING, JobStatus.QUEUED)
        with pytest.raises(JobTimeoutError):
            first.result(timeout=0)
        assert (first.cancel(), second.cancel()) == (False, True)
    finally:
        release.set()
    assert third.result().success
    assert (first.status(), second.status()) == (JobStatus.DONE, JobStatus.CANCELLED)
    with pytest.raises(JobError, match="cancelled"):
        second.result()
    with pytest.raises(JobError, match=r"backend\.run"):
        first.submit()


def test_a_copy_of_a_used_backend_runs():
    backend = Numbered()
    backend.run(crossed()).result()
    assert copy.deepcopy(backend).run(crossed(), shots=1).result().get_memory(0)[0, 0] == 1


@pytest.mark.parametrize(
    ("library", "extra", "make"),
    [
        ("qiskit_dynamics", "dynamics", dynamics.lagos),
        ("qiskit_dynamics", "dynamics", lambda: dynamics.DynamicsSimulator.from_model(None, [])),
        ("qibolab", "qibolab", qibolab.dummy_backend),
        ("qibolab", "qibolab", lambda: qibolab.QibolabBackend(None)),
        ("laboneq", "laboneq", laboneq.emulated_backend),
        ("laboneq", "laboneq", lambda: laboneq.LabOneQBackend(None, {})),
    ],
)
def test_a_missing_extra_gives_the_install_command(monkeypatch, library, extra, make):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=rf'pip install "\.\[{extra}\]"'):
        make()
