"""LabOne Q's demonstration platform in emulation mode, read back by its output simulator."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.backends.laboneq import LabOneQBackend
from test.adapters.bench import Bench, Piece, Shot, attach, qubit_read_at, qudits
from test.adapters.checks import RELAXATION, Stack

lq = pytest.importorskip("laboneq.simple")
parser = pytest.importorskip("laboneq.simulator.seqc_parser")
scroller = pytest.importorskip("laboneq.simulator.wave_scroller")
transmons = pytest.importorskip("laboneq_applications.qpu_types.tunable_transmon")

DT, BIASES = 0.5e-9, (0.31, -0.2)
# The step of the command table's amplitudes.
CODE = 2**-18


def recipe(compiled):
    """What each instrument is set to, by its name."""
    return {own.device_uid: own for own in compiled.scheduled_experiment.artifacts.initializations}


def _steps(compiled, shots):
    """The simulator takes each sequencer's first program, so show it one step at a time."""
    scheduled = compiled.scheduled_experiment
    loads, loaded = list(scheduled.artifacts.realtime_execution_init), {}
    steps = sorted({load.nt_step.indices for load in loads})
    for step in steps:
        loaded |= {
            (own.device_id, own.awg_index): own for own in loads if own.nt_step.indices == step
        }
        scheduled.artifacts.realtime_execution_init[:] = loaded.values()
        # Every shot is the same loop, so one is enough.
        first_shot = 1.001 * compiled.estimated_runtime / len(steps) / shots
        simulated = parser.simulate(compiled, max_time=first_shot)
        yield {place: simulated[load.program_ref] for place, load in loaded.items()}
    scheduled.artifacts.realtime_execution_init[:] = loads


def _time(program, event):
    return event.start_samples + round((program.startup_delay + program.output_port_delay) / DT)


def _drive(program, centre, until):
    pieces = []
    for event in program.events:
        start = _time(program, event)
        if event.operation == parser.Operation.PLAY_WAVE and start < until:
            alone = replace(program, events=[event])
            view = scroller.WaveScroller(ch=[0, 1], sim_targets=scroller.SimTarget.PLAY, sim=alone)
            view.calc_snippet(start * DT, event.length_samples * DT)
            pieces.append(Piece(start, view.wave_snippet, centre))
    return pieces


class Emulation:
    """Lets the session run as ever, and then puts the bench's values where its placeholders are.

    The placeholder of a sequencer's n-th readout is ``42 + integrator + n i``.
    """

    def __init__(self, session, bench):
        self._run, self.bench, self.compiled = session.run, bench, None
        session.run = self.run

    def run(self, compiled):
        self.bench.uploads += 1
        self.compiled, results = compiled, self._run(compiled)
        properties = compiled.scheduled_experiment.rt_loop_properties
        shots, averaged = properties.shots, properties.averaging_mode.name != "SINGLE_SHOT"
        arrays = [own.data for own in results.acquired_results.values()]
        steps = list(_steps(compiled, shots))
        arrays = [
            np.array(array).reshape(len(steps), 1 if averaged else shots, -1) for array in arrays
        ]
        # The emulator divides its placeholders by the number of averages.
        marks = [np.round(array * (shots if averaged else 1)) for array in arrays]
        for step, programs in enumerate(steps):
            count = len({mark.imag for own in marks for mark in own[step, 0]})
            measured = self._measure(programs, count, shots)
            for array, own in zip(arrays, marks, strict=True):
                for column, mark in enumerate(own[step, 0]):
                    assert (np.diff(own[step, :, column]) == 1j * count).all()
                    iq = measured[int(mark.real) - 42][int(mark.imag)]
                    array[step, :, column] = iq.mean() if averaged else iq
        for acquired, array in zip(results.acquired_results.values(), arrays, strict=True):
            acquired.data = array.reshape(np.shape(acquired.data))
        return results

    def _measure(self, programs, count, shots):
        """The IQ values of each integrator, at each of the first ``count`` readouts."""
        settings = recipe(self.compiled)
        artifacts = self.compiled.scheduled_experiment.artifacts
        readout = programs["device_shfqc_0", 0]
        centre = settings["device_shfqc_0"].outputs[0].lo_frequency
        events = [e for e in readout.events if e.operation == parser.Operation.START_QA][:count]
        found = []
        for number, event in enumerate(events):
            start, waves = _time(readout, event), iter(event.args[4])
            integrators = [index for index in range(16) if event.args[1] >> index & 1]
            for integrator, (real, imaginary) in zip(integrators, waves, strict=True):
                # The memory holds the conjugate, which the simulator undoes for drives only.
                wave = readout.waves[real] - 1j * readout.waves[imaginary]
                (signal,) = [
                    a.signal_id
                    for a in artifacts.integrator_allocations
                    if a.channels == [integrator]
                ]
                shot = Shot(
                    int(signal[1]), start, self._window(signal), [Piece(start, wave, centre)]
                )
                offset = -np.angle(np.vdot(wave[:-1], wave[1:])) / (2 * np.pi * DT)
                assert not wave.any() or qubit_read_at(centre + offset) == shot.qubit
                found.append((integrator, number, shot))
        last = max(shot.time + shot.window for *_, shot in found)
        drives = {
            output.channel: _drive(
                programs["device_shfqc_0_sg", output.channel], output.lo_frequency, last
            )
            for output in getattr(settings.get("device_shfqc_0_sg"), "outputs", ())
            if ("device_shfqc_0_sg", output.channel) in programs
        }
        self.bench.unread = attach([shot for *_, shot in found], drives)
        measured = defaultdict(dict)
        for integrator, number, shot in found:
            measured[integrator][number] = self.bench.measure(shot, shots)
        return measured

    def weights(self, signal):
        """The integration weights of an experiment signal in the first step."""
        artifacts = self.compiled.scheduled_experiment.artifacts
        (allocation,) = [a for a in artifacts.integrator_allocations if a.signal_id == signal]
        first = next(filter(None, artifacts.integration_weights.values()))
        (name,) = [own.id for own in first if allocation.channels[0] in own.integration_units]
        return artifacts.waves[f"{name}.wave"].samples

    def _window(self, signal):
        return len(self.weights(signal))


def demo_stack(simulate=False, oscillator=4.6e9, qubits=2, **options):
    """The two qubits of ``demo_platform``, with flux biases and the frequencies of the bench."""
    chip = qudits((5.0e9, 4.95e9), x_duration=80, readout_duration=1600)
    simulator = qr.TransmonSimulator(chip, DT, seed=1, acquire_alignment=16)
    bench = Bench(DT, CODE, simulator if simulate else None)
    platform = transmons.demo_platform(qubits)
    for qubit, known, bias in zip(
        platform.qpu.quantum_elements, simulator.target.qubit_properties, BIASES, strict=False
    ):
        qubit.update(
            flux_offset_voltage=bias,
            drive_lo_frequency=oscillator,
            resonance_frequency_ge=known.frequency,
            resonance_frequency_ef=known.frequency + known.anharmonicity,
            # The area of our pulse is 2.07 times that of the platform's.
            ge_drive_amplitude_pi=2.07 * known.amplitude,
            ge_drive_length=known.duration * DT,
            readout_resonator_frequency=known.readout_frequency,
            readout_amplitude=known.readout_amplitude,
            readout_length=known.readout_duration * DT,
            readout_integration_length=known.readout_duration * DT,
            reset_delay_length=RELAXATION,
        )
    session = lq.Session(platform.setup, configure_logging=False)
    session.connect(do_emulation=True)
    backend, emulation = LabOneQBackend(session, platform, **options), Emulation(session, bench)
    emulation.platform = platform
    return Stack(
        backend, bench, simulator, emulation, qubits, reads_together=True, close=session.disconnect
    )
