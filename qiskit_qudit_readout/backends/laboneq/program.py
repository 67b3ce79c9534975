"""Turns a loop into one LabOne Q ``Experiment``."""

import copy
from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from ...circuit.pulses import Drive, Tone
from ..extras import require
from ..loops import Loop, Series, Settings, SweptPulse, varies
from .wiring import DT, GRID, MAX_STORED_TONE, Port, Ports, Wiring

# A sequencer cannot wait for less than this, so every circuit starts with such a wait.
_LEAD_IN = 32


def shared_settings(series: Series) -> Settings:
    """What series must agree on to share a loop: a readout signal has one waveform at a time."""
    settings: dict[Hashable, object] = {"near time": series.sweeps_readout}
    for tone in series.tones:
        settings[tone.qubit] = (tone.frequencies, tone.amplitudes, tone.first.duration)
    return settings


def handle(qubit: int) -> str:
    """The name of all of a qubit's results. LabOne Q's time grows as the square of the names."""
    return f"qubit{qubit}"


def build_experiment(loop: Loop, wiring: Wiring, shots: int, average: bool) -> Any:
    """The experiment that plays ``loop``."""
    return _Builder(wiring, loop).build(shots, average)


class _Builder:
    """Each drive's carrier is a software oscillator, so its phase is exact in the waveform."""

    def __init__(self, wiring: Wiring, loop: Loop) -> None:
        self._lq = require("laboneq.simple")
        self._ports, self._biases, self._loop = wiring.ports, wiring.biases, loop
        self._long = any(
            tone.first.duration + max(self._ports[tone.qubit].excess, 0) > MAX_STORED_TONE
            for series in loop
            for tone in series.tones
        )
        self._experiment = self._lq.Experiment(uid="qudit_readout")
        self._calibration = self._lq.Calibration()
        self._signals: dict[Hashable, str] = {}
        self._parameters: dict[Hashable, Any] = {}
        self._pulses: dict[Hashable, Any] = {}

    def build(self, shots: int, average: bool) -> Any:
        lq, experiment, loop = self._lq, self._experiment, self._loop
        # A sweep is opened with its parameters, which are known once the sections exist.
        sections = [self._section(position, series) for position, series in enumerate(loop)]
        # A readout waveform can change only between runs, so such steps are outside the shots.
        near = loop[0].sweeps_readout
        mode = lq.AveragingMode.CYCLIC if average else lq.AveragingMode.SINGLE_SHOT
        with (
            self._sweep(near, execution_type=lq.ExecutionType.NEAR_TIME),
            experiment.acquire_loop_rt(
                shots, mode, acquisition_type=lq.AcquisitionType.INTEGRATION, uid="shots"
            ),
            self._sweep(not near, auto_chunking=True),
        ):
            for section in sections:
                # Every section holds every signal, so that they follow one another.
                for signal in self._signals.values():
                    section.reserve(signal)
                experiment.add(section)
        for number, (path, calibration) in enumerate(self._biases.items()):
            experiment.add_signal(uid := f"bias{number}", connect_to=path)
            self._calibration[uid] = calibration
        experiment.set_calibration(self._calibration)
        return experiment

    def _sweep(self, wanted: bool, **options: Any) -> AbstractContextManager[Any]:
        if not (wanted and self._parameters):
            return nullcontext()
        sweep: AbstractContextManager[Any] = self._experiment.sweep(
            list(self._parameters.values()), uid="steps", **options
        )
        return sweep

    def _section(self, position: int, series: Series) -> Any:
        # Qubits that share a readout port can only be read together, so the quicker start later.
        readout = _LEAD_IN + max(tone.start for tone in series.tones)
        lead = defaultdict(lambda: _LEAD_IN, {t.qubit: readout - t.start for t in series.tones})
        end = max(
            lead[pulse.qubit] + pulse.end + max(ports.excess, 0) + ports.relaxation
            for pulse in series.pulses
            for ports in [self._ports[pulse.qubit]]
        )
        end = -(-end // GRID) * GRID
        # In strict mode the compiler refuses whatever it would have had to move onto its grid.
        section = self._lq.Section(
            uid=f"series{position}", section_timing_mode=self._lq.SectionTimingMode.STRICT
        )
        ends: dict[str, int] = defaultdict(int)
        for pulse, drive in series.drives:
            signal = self._signal(self._ports[pulse.qubit].drive, pulse)
            start = lead[pulse.qubit] + pulse.start
            section.delay(signal, (start - ends[signal]) * DT)
            self._drive(section, signal, pulse, drive)
            ends[signal] = start + drive.duration
        for tone in series.tones:
            self._readout(section, tone, readout, end)
        return section

    def _drive(self, section: Any, signal: str, pulse: SweptPulse, drive: Drive) -> None:
        shape = replace(drive, lower=0, upper=0, frequency=0.0, amplitude=1.0, phase=0.0)
        # LabOne Q plays samples * exp(-i (wt + phase)): our carrier, and the opposite phase.
        offsets = np.array(pulse.frequencies) - self._ports[pulse.qubit].drive.band.centre
        phases = (2 * np.pi * offsets * (pulse.start + 0.5) * DT - drive.phase) % (2 * np.pi)
        if shape not in self._pulses:
            uid = f"drive{len(self._pulses)}"
            self._pulses[shape] = self._lq.pulse_library.sampled_pulse(shape.samples(), uid=uid)
        section.play(
            signal,
            self._pulses[shape],
            amplitude=self._value("amplitude", pulse.amplitudes),
            set_oscillator_phase=self._value("phase", phases.tolist()),
        )

    def _readout(self, section: Any, tone: SweptPulse, start: int, end: int) -> None:
        ports, duration = self._ports[tone.qubit], tone.first.duration
        measure, acquire = self._signal(ports.measure, tone), self._signal(ports.acquire, tone)
        section.delay(measure, start * DT)
        section.play(
            measure, self._flat(duration), amplitude=self._value("amplitude", tone.amplitudes)
        )
        section.delay(measure, (end - start - duration) * DT)
        section.delay(acquire, start * DT)
        kernel = self._kernel(ports, duration + ports.excess)
        section.acquire(acquire, handle(tone.qubit), kernel=kernel)
        # A lab's thresholds for several states would each need a kernel, though none is used.
        self._calibration[acquire].threshold = 0.0

    def _flat(self, length: int) -> Any:
        if length not in self._pulses:
            self._pulses[length] = self._lq.pulse_library.const(
                uid=f"flat{length}", length=length * DT, can_compress=length > MAX_STORED_TONE
            )
        return self._pulses[length]

    def _kernel(self, ports: Ports, length: int) -> Any:
        if ports.weights is None or ports.weights.size != length:
            return self._flat(length)
        if (path := ports.acquire.path) not in self._pulses:
            uid = f"weights{len(self._pulses)}"
            self._pulses[path] = self._lq.pulse_library.sampled_pulse(ports.weights, uid=uid)
        return self._pulses[path]

    def _signal(self, port: Port, pulse: SweptPulse) -> str:
        """An experiment signal on ``port`` whose oscillator has the frequencies of ``pulse``."""
        key, lq = (port.path, pulse.frequencies), self._lq
        if key not in self._signals:
            uid = self._signals[key] = f"{port.path.replace('/', '_')}{len(self._signals)}"
            self._experiment.add_signal(uid, connect_to=port.path)
            offset = self._value("frequency", [f - port.band.centre for f in pulse.frequencies])
            # A long readout is modulated in the instrument, by one oscillator for both directions.
            long = isinstance(pulse.first, Tone) and self._long
            calibration = self._calibration[uid] = copy.copy(port.calibration)
            calibration.oscillator = lq.Oscillator(
                f"qubit{pulse.qubit}_readout" if long else f"{uid}_oscillator",
                offset,
                lq.ModulationType.HARDWARE if long else lq.ModulationType.SOFTWARE,
            )
            calibration.local_oscillator = lq.Oscillator(f"{uid}_lo", port.band.centre)
        return self._signals[key]

    def _value(self, name: str, values: Sequence[float]) -> Any:
        """A number or, if the values vary, a sweep parameter."""
        if not varies(values):
            return values[0]
        key = (name, *values)
        if key not in self._parameters:
            uid = f"{name}{len(self._parameters)}"
            self._parameters[key] = self._lq.SweepParameter(uid, np.array(values))
        return self._parameters[key]
