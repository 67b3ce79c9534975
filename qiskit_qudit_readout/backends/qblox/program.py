"""Turns circuits into one compiled schedule of Qblox's scheduler."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._arrays import ComplexArray
from ...exceptions import QuditError
from ..extras import require
from ..loops import Loop, Series
from ..memory import Need
from ..mixing import Envelope
from .wiring import DT, GRID, Line, Lines

SAMPLES, WAVEFORMS, BINS = "waveform samples", "waveforms", "results"
_DRIVE_LINES, _READOUT_LINES = "drive instructions", "readout instructions"
#: A sequencer's memories, less a little for what the scheduler adds around the circuits.
CAPACITIES = {SAMPLES: 16000, WAVEFORMS: 1000, _DRIVE_LINES: 16000, _READOUT_LINES: 12000}
# The most instructions that a pulse, a readout and a long wait take.
_PER_PULSE, _PER_READOUT, _PER_LONG_WAIT = 4, 24, 5
_LONGEST_WAIT = 2**16 - GRID
# Each circuit starts with this many samples, in which the readout's frequency is set.
_LEAD_IN = 40
# The scheduler stores a tone as samples up to this length, and holds a level for a longer one.
_STORED_TONE = 100


def needs(wiring: Sequence[Lines], shots: int, series: Series) -> Iterator[Need]:
    """What a circuit puts into the memories of the sequencers."""
    ends: dict[int, int] = {}
    for pulse, drive in series.drives:
        line = wiring[pulse.qubit].drive
        envelope, _ = Envelope.of(drive, pulse.start, line.carrier, DT)
        # The scheduler plays an amplitude with the sequencer's gain.
        yield Need(line.port, SAMPLES, 2 * drive.duration, envelope)
        yield Need(line.port, WAVEFORMS, 2, envelope)
        long = pulse.start - ends.get(pulse.qubit, -_LONGEST_WAIT) >= _LONGEST_WAIT
        yield Need(line.port, _DRIVE_LINES, _PER_PULSE + _PER_LONG_WAIT * long)
        ends[pulse.qubit] = pulse.start
    for tone in series.tones:
        line = wiring[tone.qubit].readout
        yield Need(line.port, _READOUT_LINES, _PER_READOUT)
        yield Need(line.port, SAMPLES, _STORED_TONE, "tone")
        yield Need(line.output, BINS, shots)


def window(lines: Lines, duration: int) -> int:
    """The samples to integrate for a tone of ``duration``. The window moves with the tone's end."""
    if duration in lines.weights:
        return lines.weights[duration][0].size
    if duration + lines.excess <= 0:
        raise QuditError(
            f"The integration on {lines.readout.port} ends {-lines.excess} ns before the tone, so "
            f"a tone of {duration} samples leaves none. Lengthen the tone."
        )
    return duration + lines.excess


def compile_circuits(
    agent: Any, wiring: Sequence[Lines], loop: Loop, shots: int, average: bool
) -> Any:
    """Compile the circuits into one schedule that plays them in turn for each shot."""
    scheduler = require("qblox_scheduler.schedules.schedule")
    builder = _Builder(scheduler.TimeableSchedule("qudit_readout", shots), wiring, average)
    for series in loop:
        builder.add(series)
    schedule = builder.finish()
    compiler = require("qblox_scheduler.backends").SerialCompiler("qudit_readout")
    return compiler.compile(schedule, _configuration(agent, builder.used))


def results(dataset: Any, loop: Loop) -> Iterator[tuple[int, int, ComplexArray]]:
    """The place in the job, the qubit and the IQ values of each readout in a program's dataset."""
    for qubit in {tone.qubit for series in loop for tone in series.tones}:
        data = dataset[_label(qubit)]
        circuits = data["circuit"].to_numpy()
        shots = data["repetition"].to_numpy() if "repetition" in data.coords else 0 * circuits
        # Qubits share these coordinates, so a qubit has gaps where only others were measured.
        order = np.lexsort((shots, circuits))
        indices, starts = np.unique(circuits[order], return_index=True)
        rows = dict(zip(indices, np.split(data.to_numpy()[order], starts[1:]), strict=True))
        for series in loop:
            if any(tone.qubit == qubit for tone in series.tones):
                yield series.indices[0], qubit, rows[series.indices[0]]


def _configuration(agent: Any, used: Sequence[Line]) -> Any:
    """A copy of the lab's hardware configuration with our oscillators, and none of its clocks."""
    hardware = agent.hardware_configuration.model_copy(deep=True)
    frequencies = hardware.hardware_options.modulation_frequencies
    for line in used:
        key = f"{line.port}-{line.clock}"
        frequencies[key] = type(frequencies[key])(lo_freq=line.band.centre, interm_freq=None)
    device = require("qblox_scheduler").QuantumDevice("qudit_readout")
    device.hardware_config, device.keep_original_schedule = hardware, False
    return device.generate_compilation_config()


class _Builder:
    def __init__(self, schedule: Any, wiring: Sequence[Lines], average: bool) -> None:
        self._operations = require("qblox_scheduler.operations")
        self._schedule, self._wiring, self._average = schedule, wiring, average
        self._anchor = schedule.add(self._operations.IdlePulse(GRID * DT))
        self._origin = _LEAD_IN
        # The phase by which each line's clock has been turned.
        self._phases: dict[Line, float] = {}

    @property
    def used(self) -> list[Line]:
        return list(self._phases)

    def add(self, series: Series) -> None:
        operations, ends = self._operations, []
        for pulse, drive in series.drives:
            lines = self._wiring[pulse.qubit]
            line = self._use(lines.drive)
            envelope, phase = Envelope.of(drive, pulse.start, line.carrier, DT)
            # The module plays Re[s exp(+iwt)], so it is given the conjugate.
            if phase != self._phases[line]:
                turn = math.degrees(self._phases[line] - phase) % 360
                self._at(pulse.start, operations.ShiftClockPhase(turn, line.clock))
                self._phases[line] = phase
            # The last point only marks the end, and is not played.
            samples = np.append(envelope.samples.conj(), 0)
            height = drive.amplitude / max(drive.peak, 1.0)
            times = np.arange(samples.size) * DT
            self._at(
                pulse.start,
                operations.NumericalPulse(samples, times, line.port, line.clock, height),
            )
            ends.append(pulse.end + lines.relaxation)
        for tone in series.tones:
            lines = self._wiring[tone.qubit]
            line, length = self._use(lines.readout), tone.first.duration
            place = {"port": line.port, "clock": line.clock}
            self._at(-_LEAD_IN // 2, operations.SetClockFrequency(line.clock, tone.first.frequency))
            self._at(tone.start, operations.ResetClockPhase(line.clock))
            self._at(tone.start, operations.SquarePulse(tone.first.amplitude, length * DT, **place))
            for_i, for_q = lines.weights.get(length, (None, None))
            integration = operations.IQIntegration(
                duration=window(lines, length) * DT,
                weights_a=for_i,
                weights_b=for_q,
                acq_label=_label(tone.qubit),
                coords={"circuit": series.indices[0]},
                average_segment_repetitions=self._average,
                **place,
            )
            self._at(tone.start + lines.delay, integration)
            busy = max(length, lines.delay + window(lines, length))
            ends.append(tone.start + busy + lines.relaxation)
        self._origin += GRID * math.ceil(max(ends) / GRID) + _LEAD_IN

    def finish(self) -> Any:
        self._at(-_LEAD_IN, self._operations.IdlePulse(GRID * DT))
        return self._schedule

    def _use(self, line: Line) -> Line:
        if line not in self._phases:
            self._phases[line] = 0.0
            clock = require("qblox_scheduler.resources").ClockResource(line.clock, line.carrier)
            self._schedule.add_resource(clock)
        return line

    def _at(self, sample: int, operation: Any) -> None:
        time = (self._origin + sample) * DT
        self._schedule.add(operation, rel_time=time, ref_op=self._anchor, ref_pt="start")


def _label(qubit: int) -> str:
    """The name of a qubit's results."""
    return f"qubit{qubit}"
