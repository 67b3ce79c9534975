"""``check_backend`` passes backends that are right, and names the fault of those that are not."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.circuit import Gate
from qiskit_ibm_runtime.fake_provider import FakeLagosV2

import qiskit_qudit_readout as qr
from qiskit_qudit_readout import QuditError, check_backend
from qiskit_qudit_readout.circuit.pulses import Drive, Tone
from test.devices import DT, LAGOS, RESONATOR, lab_device, lab_table
from test.phased import FreeRunning
from test.reference import LabBackend

DEVICE = lab_device()
TABLE = lab_table([DEVICE])


class Miswired(LabBackend):
    """Changes each drive (given its start), tone or delay before the reference plays it."""

    def __init__(self, drive=lambda d, start: d, tone=lambda t: t, delay=lambda n: n):
        super().__init__([DEVICE])
        self.faults = drive, tone, delay

    def memory(self, circuit, shots):
        drive, tone, delay = self.faults
        played, time = circuit.copy_empty_like(), 0
        for item in circuit.data:
            operation = item.operation
            if item.name == "qudit_drive":
                asked = Drive.from_instruction(operation)
                operation, time = drive(asked, time).instruction(), time + asked.duration
            elif item.name == "readout_tone":
                operation = tone(Tone.from_instruction(operation)).instruction()
            elif item.name == "delay":
                time += operation.params[0]
                operation = Gate("delay", 1, [delay(operation.params[0])])
            played.append(operation, item.qubits, item.clbits)
        return super().memory(played, shots)


def fails(backend, check, message, table=TABLE, **options):
    with pytest.raises(QuditError, match=f'fails the check "{check}" on qubit 0.*{message}'):
        check_backend(backend, 0, table, **options)


@pytest.mark.parametrize("off", [-3, -1, 0, 1, 3])
@pytest.mark.parametrize("duration", [80, 160])
def test_the_reference_passes_with_a_table_up_to_3_mhz_and_15_percent_off(off, duration):
    table = lab_table([DEVICE], off, duration)
    before = table.rows
    seen = check_backend(LabBackend([DEVICE], seed=duration + off), 0, table)
    assert list(seen)[-1] == "readout frequency"
    assert table.rows == before
    # The two-photon line is narrow, and the worst tables miss it.
    allowed = ("the lines are phase-coherent", "not tested")[: 1 + (abs(off) > 1)]
    assert seen["line coherence"].startswith(allowed)


@pytest.mark.parametrize("seed", range(10))
def test_a_readout_that_only_just_responds_raises_no_false_alarm(seed):
    device = lab_device(noise=0.42)
    assert "beta" in check_backend(LabBackend([device], seed), 0, lab_table([device]))


def test_the_limits_of_a_backend_are_kept():
    devices = [lab_device(4.9e9, -210e6), DEVICE]
    backend = LabBackend(devices, max_circuits=3, pulse_alignment=16, acquire_alignment=16)
    check_backend(backend, 1, lab_table(devices, duration=150))
    assert max(map(len, backend.jobs)) == 3
    for circuit in (circuit for job in backend.jobs for circuit in job):
        time = 0
        for item in circuit.data:
            assert item.name == "delay" or time % 16 == 0
            assert circuit.find_bit(item.qubits[0]).index == 1
            if item.name in ("delay", "qudit_drive"):
                time += item.params[0 if item.name == "delay" else 4]


def test_a_backend_without_delay_is_told_what_it_misses():
    assert "cannot run" in check_backend(LabBackend([DEVICE], delay=False), 0, TABLE)["delay"]


@pytest.mark.parametrize("qubit", [0, 4])
def test_the_simulator_passes_on_what_it_reports(qubit):
    backend = qr.TransmonSimulator.from_backend(FakeLagosV2(), seed=1, thermal_population=0.05)
    assert len(check_backend(backend, qubit)) == 15


def test_a_pulse_backend_with_a_coarse_grid_passes():
    qudit = qr.SimulatedQudit(LAGOS, RESONATOR, x_duration=150)
    assert "1-2 line" in check_backend(qr.TransmonSimulator([qudit], seed=1, pulse_alignment=16))


X = TABLE.drive(0, "x01")
DRIVE_FAULTS = {
    "frequency in GHz": ("response", "Hz", lambda d, t: {"frequency": d.frequency / 1e9}),
    "fixed amplitude": ("order", "own amplitude", lambda d, t: {"amplitude": X.amplitude}),
    "amplitude as power": (
        "amplitude",
        "not the power",
        lambda d, t: {"amplitude": d.amplitude * abs(d.amplitude / X.amplitude)},
    ),
    "amplitude too high": ("amplitude", "15%", lambda d, t: {"amplitude": 1.5 * d.amplitude}),
    "fixed duration": ("envelope", "in samples", lambda d, t: {"duration": X.duration}),
    "fixed sigma": ("envelope", "in samples", lambda d, t: {"sigma": d.duration / 4}),
    "no phase": ("phase", "radians", lambda d, t: {"phase": 0.0}),
    "phase in turns": ("phase", "radians", lambda d, t: {"phase": 2 * np.pi * d.phase}),
    "no sign": ("phase", "have a sign", lambda d, t: {"amplitude": abs(d.amplitude)}),
    "conjugate": ("carrier", "wrong sign", lambda d, t: {"phase": -d.phase, "beta": -d.beta}),
    "fixed frequency": ("carrier", "own frequency", lambda d, t: {"frequency": X.frequency}),
    "carrier restarts": (
        "carrier",
        "start of the circuit",
        lambda d, t: {"phase": d.phase + 2 * np.pi * d.frequency * t * DT},
    ),
    "no beta": ("beta", "samples", lambda d, t: {"beta": 0.0}),
    "opposite beta": ("beta", "by -", lambda d, t: {"beta": -d.beta}),
    "one line only": ("1-2 line", "every line", lambda d, t: {"amplitude": 0.0} if d.lower else {}),
    "one oscillator": (
        "1-2 line",
        "own frequency",
        lambda d, t: {"frequency": X.frequency} if d.lower else {},
    ),
}


@pytest.mark.parametrize("fault", DRIVE_FAULTS)
def test_a_wrong_drive_is_named(fault):
    check, message, changes = DRIVE_FAULTS[fault]
    fails(Miswired(drive=lambda d, start: replace(d, **changes(d, start))), check, message)


@pytest.mark.parametrize(
    ("renewed", "verdict"), [("never", "are"), ("job", "are not"), ("shot", "are not")]
)
def test_lines_that_lose_their_phases_are_told_from_lines_with_an_offset(renewed, verdict):
    seen = check_backend(FreeRunning([DEVICE], renewed), 0, TABLE)["line coherence"]
    assert seen.startswith(f"the lines {verdict} phase-coherent")


def test_a_dropped_delay_is_named():
    fails(Miswired(delay=lambda samples: 0), "delay", "its own sample")


def test_an_ignored_tone_is_named():
    fails(Miswired(tone=lambda tone: TABLE.tone(0)), "readout frequency", "readout_tone")


@pytest.mark.parametrize(
    ("check", "message", "change"),
    [
        ("results", r"shape \(1, 2\)", lambda memory: memory.mean(axis=0)),
        ("results", r"shape \(500, 1, 2\)", lambda memory: memory[:500]),
        ("results", "complex128", lambda memory: memory + 0j),
        ("results", "all the classical bits", lambda memory: memory[:, -1:]),
        ("results", "not finite", lambda memory: memory * np.nan),
        ("results", "not their mean", lambda memory: 0 * memory + memory.mean(axis=0)),
        ("results", "ZeroDivisionError", lambda memory: 1 / 0),
        ("classical bit", "column", lambda memory: memory[:, ::-1]),
    ],
)
def test_wrong_memory_is_named(check, message, change):
    class Wrong(LabBackend):
        def memory(self, circuit, shots):
            return change(super().memory(circuit, shots))

    fails(Wrong([DEVICE]), check, message)


@pytest.mark.parametrize(
    ("message", "change"),
    [("1 results for 2", lambda circuits: circuits[1:]), ("in order", lambda c: c[::-1])],
)
def test_lost_and_swapped_results_are_named(message, change):
    class Wrong(LabBackend):
        def run(self, circuits, **options):
            return super().run(change(circuits), **options)

    fails(Wrong([DEVICE]), "results", message)


@pytest.mark.parametrize("change", [lambda a: a[::-1], lambda a: a[1:] + a[:1]])
def test_a_play_that_answers_out_of_order_is_named(change):
    simulator = qr.TransmonSimulator([qr.SimulatedQudit(LAGOS, RESONATOR)], seed=1)

    class Wrong(qr.PulseBackend):
        def play(self, schedules, shots, average):
            return change(list(simulator.play(schedules, shots, average)))

    fails(Wrong(1, DT), "order", "order of the", qr.QuditCalibrations.from_backend(simulator))


def test_random_data_passes_only_without_physics():
    class Dummy(qr.PulseBackend):
        rng = np.random.default_rng(1)

        def play(self, schedules, shots, average):
            return [{0: self.rng.normal(size=(shots, 2)) @ [1, 1j]} for _ in schedules]

    seen = check_backend(Dummy(1, DT), 0, TABLE, physics=False)
    assert list(seen) == ["target", "table", "results"]
    fails(Dummy(1, DT), "response", "physics=False.*Passed: target, table, results")


def test_a_target_or_table_that_lacks_something_is_named():
    fails(FakeLagosV2(), "target", "no qudit_drive")
    backend = LabBackend([DEVICE])
    fails(backend, "table", "add_qudit", table=None)
    fails(backend, "table", "dt=backend.dt", table=qr.QuditCalibrations(1e-9))
    backend.target.dt = 0.222
    fails(backend, "target", "in seconds")
    assert not backend.jobs


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"backend": "lab"}, "BackendV2"),
        ({"qubit": [0]}, "one index"),
        ({"qubit": 1}, "from 0 to 0"),
        ({"calibrations": "cals.json"}, "load"),
        ({"shots": 1}, "from 10 up"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(QuditError, match=message):
        check_backend(**({"backend": LabBackend([DEVICE])} | arguments))
