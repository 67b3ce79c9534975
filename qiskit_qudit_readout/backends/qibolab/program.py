"""Turns a loop into one ``PulseSequence``, with its sweepers and settings."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._arrays import ComplexArray
from ...circuit.pulses import Drive
from ...exceptions import QuditError
from ..extras import require
from ..loops import Loop, Series, SweptPulse, varies
from ..mixing import Envelope
from .drivers import Qblox, QuantumMachines, Rfsoc
from .planning import Planner, probe_samples


class Program:
    """One upload in qibolab's terms.

    Args:
        planner: The planner of the job.
        loop: What to play.
        flat_weights: Whether to leave out the lab's integration weights even where they apply.

    Attributes:
        sequence: The series of the loop one after another, with time to relax between them.
        sweepers: The ``Sweeper`` objects, which all advance together.
        updates: What to change in the configuration of each channel and oscillator.
        acquisitions: For each series, the id of each measured qubit's result.
        relaxation: The wait after the last series, in ns.
    """

    def __init__(self, planner: Planner, loop: Loop, flat_weights: bool) -> None:
        self._qibolab = require("qibolab")
        self._planner, self._wiring, self._driver = planner, planner.wiring, planner.driver
        self._flat_weights = flat_weights
        self._swept: dict[tuple[float, ...], list[Any]] = defaultdict(list)
        # The sample that each channel has reached.
        self._clocks: dict[str, int] = defaultdict(int)
        self.loop = loop
        self.sequence = self._qibolab.PulseSequence()
        self.updates: dict[str, dict[str, Any]] = {}
        self.acquisitions: list[dict[int, Any]] = []
        self.relaxation = int(self._wiring.platform.settings.relaxation_time)
        self._carriers = {c: f for series in loop for c, f in planner.carriers(series).items()}
        for position, series in enumerate(loop):
            self._add(series, self._begin(position))
        self.sweepers = self._sweepers()
        if isinstance(self._driver, Qblox):
            end = max(self._clocks.values())
            last_waits = [max(end - clock, 4) for clock in self._clocks.values()]
            while not all(self._driver.can_wait(wait + self.relaxation) for wait in last_waits):
                self.relaxation += 1

    def _begin(self, position: int) -> int:
        """Let the qubits relax, and return the sample at which the next series starts."""
        driver = self._driver
        if not driver.joins:
            return 0
        # Starting late keeps the first delay of every channel long enough to be played.
        wait = driver.min_length + (
            math.ceil(self.relaxation * self._wiring.rate) if position else 0
        )
        if isinstance(driver, QuantumMachines) and position:
            # A measurement holds its element for a time that only the instrument knows.
            drives = {c for series in self.loop for c in self._planner.drives(series)}
            readouts = {self._planner.readout(t.qubit)[1] for s in self.loop for t in s.tones}
            self.sequence.align(sorted(drives | readouts))
            self._clocks.clear()
        end = max(self._clocks.values(), default=0) + wait
        return -(-end // driver.granularity) * driver.granularity

    def _add(self, series: Series, origin: int) -> None:
        for channel, drives in self._planner.drives(series).items():
            self.updates[channel] = {"frequency": self._carriers[channel][0]}
            band = self._planner.band(drives[0][0].qubit, channel)
            if band and (oscillator := self._wiring.oscillator(channel)):
                self.updates[oscillator] = {"frequency": band.centre}
            if isinstance(self._driver, Rfsoc):
                self._add_as_one_envelope(channel, drives)
            else:
                self._add_drives(channel, drives, origin)
        self.acquisitions.append({t.qubit: self._add_readout(t, origin) for t in series.tones})

    def _envelopes(
        self, channel: str, drives: Sequence[tuple[SweptPulse, Drive]]
    ) -> Iterator[tuple[SweptPulse, ComplexArray, float]]:
        for pulse, drive in drives:
            carrier = self._carriers[channel][0]
            envelope, phase = Envelope.of(drive, pulse.start, carrier, self._wiring.dt)
            yield pulse, envelope.samples, phase

    def _add_drives(
        self, channel: str, drives: Sequence[tuple[SweptPulse, Drive]], origin: int
    ) -> None:
        for pulse, samples, phase in self._envelopes(channel, drives):
            start = origin + pulse.start
            if 0 < (gap := start - self._clocks[channel]) < self._driver.min_length:
                # The gap is too short for a delay, so it becomes part of the pulse.
                start, samples = start - gap, np.concatenate([np.zeros(gap), samples])
            gains = self._planner.gains(pulse) if varies(pulse.amplitudes) else None
            scale, amplitudes = gains or (1.0, pulse.amplitudes)
            event = self._pulse(scale * samples, amplitudes[0], phase)
            self._place(channel, start, event, samples.size)
            if gains:
                self._swept[amplitudes].append(event)

    def _add_as_one_envelope(
        self, channel: str, drives: Sequence[tuple[SweptPulse, Drive]]
    ) -> None:
        """The board starts a pulse on a clock that is not its DAC's, so gaps must be samples."""
        first = drives[0][0].start
        whole = np.zeros(drives[-1][0].end - first, dtype=complex)
        for pulse, samples, phase in self._envelopes(channel, drives):
            turned = pulse.amplitudes[0] * np.exp(1j * phase) * samples
            whole[pulse.start - first : pulse.end - first] = turned
        self._place(channel, first, self._pulse(np.round(Rfsoc.FULL_SCALE * whole)), whole.size)

    def _pulse(self, samples: ComplexArray, amplitude: float = 1.0, phase: float = 0.0) -> Any:
        # Our field is Re[s exp(-iwt)], and qibolab's carrier is cos(wt + relative_phase).
        turn = -phase % math.tau
        limit = (
            Rfsoc.FULL_SCALE if isinstance(self._driver, Rfsoc) else 1 / max(abs(amplitude), 1e-9)
        )
        i, q = np.clip([samples.real, self._driver.quadrature * samples.imag], -limit, limit)
        return self._qibolab.Pulse(
            duration=self._wiring.nanoseconds(samples.size),
            amplitude=amplitude,
            envelope=self._qibolab.Custom(i_=i, q_=q),
            # Qblox's driver fails on a phase that is close to 0 but not 0.
            relative_phase=0.0 if np.isclose(turn, 0) else turn,
        )

    def _add_readout(self, tone: SweptPulse, origin: int) -> Any:
        """Play the native readout with our tone. Its window moves with the end of the probe."""
        probe_channel, channel, native = self._planner.readout(tone.qubit)
        length, rate = tone.first.duration, self._wiring.rate
        window = length + round((native.acquisition.duration - native.probe.duration) * rate)
        window -= window % self._driver.granularity
        if isinstance(self._driver, QuantumMachines | Rfsoc):
            window = max(window, length)  # These play the probe for the length of the window.
        if window <= 0:
            raise QuditError(
                f"The native MZ of qubit {tone.qubit} integrates for so much less than its probe "
                f"lasts that a tone of {length} samples leaves no window. Lengthen the tone."
            )
        samples = probe_samples(native, length)
        gains = self._planner.gains(tone) if varies(tone.amplitudes) else None
        scale, amplitudes = gains or (1.0, tone.amplitudes)
        changes = {"duration": self._wiring.nanoseconds(length), "amplitude": amplitudes[0]}
        if scale != 1:
            changes["envelope"] = self._qibolab.Custom(
                i_=scale * samples.real, q_=scale * samples.imag
            )
        readout = self._qibolab.Readout(
            acquisition=self._qibolab.Acquisition(duration=self._wiring.nanoseconds(window)),
            probe=native.probe.new().model_copy(update=changes),
            # The instruments take it from the channel's delay, and only miscount this one.
            time_of_flight=0 if self._driver.joins else native.time_of_flight,
        )
        config = self._wiring.platform.config(channel)
        self._place(channel, origin + tone.start, readout, self._driver.flight(config) + window)
        self.updates[probe_channel] = {"frequency": self._carriers[probe_channel][0]}
        if self._flat_weights or length != round(native.probe.duration * rate):
            self.updates[channel] = {"kernel": None}
        if gains:
            self._swept[amplitudes].append(readout)
        return readout.id

    def _place(self, channel: str, start: int, event: Any, samples: int) -> None:
        # Each channel has its own clock, and Qblox's driver has no Align.
        driver, gap = self._driver, start - self._clocks[channel]
        if isinstance(driver, Qblox) and not driver.can_wait(gap):
            self.sequence.append((channel, self._pulse(np.zeros(driver.min_length, dtype=complex))))
            gap -= driver.min_length
        if gap:
            gap -= driver.DELAY_EXCESS if isinstance(driver, QuantumMachines) else 0
            delay = self._qibolab.Delay(duration=self._wiring.nanoseconds(gap))
            self.sequence.append((channel, delay))
        self.sequence.append((channel, event))
        self._clocks[channel] = start + samples

    def _sweepers(self) -> list[Any]:
        sweeper, kinds = self._qibolab.Sweeper, self._qibolab.Parameter
        sweepers = [
            sweeper(parameter=kinds.amplitude, values=np.array(values), pulses=pulses)
            for values, pulses in self._swept.items()
        ] + [
            sweeper(parameter=kinds.frequency, values=np.array(values), channels=[channel])
            for channel, values in self._carriers.items()
            if varies(values)
        ]
        # Quantum Machines' driver counts a lone sweeper in equal steps, but lists those of a pair.
        lone = len(sweepers) == 1 and isinstance(self._driver, QuantumMachines)
        return sweepers * 2 if lone else sweepers
