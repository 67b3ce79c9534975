"""Turns a loop into the arguments of one ``Platform.execute``."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..circuit.pulses import Drive
from ..exceptions import QuditError
from .extras import require
from .qibolab_platform import Wiring
from .sweeps import Loop, Series, Settings, SweptPulse, varies


def channel_frequencies(wiring: Wiring, series: Series) -> dict[str, tuple[float, ...]]:
    """The frequency of each channel at each step."""
    frequencies: dict[str, tuple[float, ...]] = {}
    for pulse in series.pulses:
        if isinstance(pulse.first, Drive):
            channel = wiring.drive_channel(pulse.qubit, pulse.first.lower, pulse.first.upper)
        else:
            channel = wiring.readout(pulse.qubit)[0]
        if frequencies.setdefault(channel, pulse.frequencies) != pulse.frequencies:
            raise QuditError(
                f"A circuit plays two frequencies on the channel {channel} of qubit {pulse.qubit}, "
                "but in qibolab a channel has one. Give each frequency a line of its own."
            )
    return frequencies


def shared_settings(wiring: Wiring, series: Series) -> Settings:
    """What series must agree on to share an execution.

    Drivers expect every sweeper to find its channels and pulses in every sequence.
    """
    frequencies = channel_frequencies(wiring, series)
    swept: set[Hashable] = {channel for channel, values in frequencies.items() if varies(values)}
    if any(varies(pulse.amplitudes) for pulse in series.pulses):
        swept.add(series.indices)
    settings: dict[Hashable, object] = dict(frequencies.items())
    # A channel has one integration length in an execution.
    settings |= {tone.qubit: tone.first.duration for tone in series.tones}
    return settings | {"swept": swept}


class Program:
    """One loop in qibolab's terms.

    Attributes:
        sequences: A ``PulseSequence`` for each series.
        sweepers: The ``Sweeper`` objects, which all advance together.
        updates: What to change in the configuration of each channel.
        acquisitions: For each series, the id of each measured qubit's result.
    """

    def __init__(self, wiring: Wiring, loop: Loop) -> None:
        self._qibolab = require("qibolab")
        self._wiring = wiring
        self._amplitudes: dict[tuple[float, ...], list[Any]] = defaultdict(list)
        self.updates: dict[str, dict[str, Any]] = {}
        self.acquisitions: list[dict[int, Any]] = []
        self.sequences = [self._sequence(series) for series in loop]
        self.sweepers = [
            self._sweeper("amplitude", values, pulses=pulses)
            for values, pulses in self._amplitudes.items()
            if varies(values)
        ]
        frequencies = {c: f for s in loop for c, f in channel_frequencies(wiring, s).items()}
        for channel, values in frequencies.items():
            self._check_channel(channel, values)
            self.updates[channel] = {"frequency": values[0]}
            if varies(values):
                self.sweepers.append(self._sweeper("frequency", values, channels=[channel]))

    def _sequence(self, series: Series) -> Any:
        placed = [(pulse, *self._drive(pulse, drive)) for pulse, drive in series.drives]
        readouts = [(pulse, *self._readout(pulse)) for pulse in series.tones]
        self.acquisitions.append({pulse.qubit: readout.id for pulse, _, readout in readouts})
        sequence = self._qibolab.PulseSequence()
        ends: dict[str, int] = defaultdict(int)
        # Each channel has its own clock, and Qblox's driver has no Align.
        for pulse, channel, event in placed + readouts:
            if gap := pulse.start - ends[channel]:
                sequence.append((channel, self._delay(gap, channel)))
            sequence.append((channel, event))
            ends[channel] = pulse.start + pulse.first.duration
        return sequence

    def _delay(self, samples: int, channel: str) -> Any:
        driver = self._wiring.driver
        if samples < driver.min_length:
            raise QuditError(
                f"A circuit leaves a gap of {samples} samples on the channel {channel}, but the "
                f"shortest delay of this controller is {driver.min_length}. Lengthen the delay."
            )
        return self._qibolab.Delay(duration=self._wiring.nanoseconds(samples - driver.delay_excess))

    def _drive(self, pulse: SweptPulse, drive: Drive) -> tuple[str, Any]:
        # Our field is Re[s exp(-iwt)], and qibolab's carrier is cos(wt + relative_phase).
        shape = replace(drive, amplitude=1.0, phase=0.0).samples()
        phase = -drive.phase % (2 * np.pi)
        event = self._qibolab.Pulse(
            duration=self._wiring.nanoseconds(drive.duration),
            amplitude=drive.amplitude,
            envelope=self._qibolab.Custom(
                i_=shape.real.copy(), q_=self._wiring.driver.quadrature * shape.imag
            ),
            # Qblox's driver fails on a phase that is close to 0 but not 0.
            relative_phase=0.0 if np.isclose(phase, 0) else phase,
        )
        self._amplitudes[pulse.amplitudes].append(event)
        return self._wiring.drive_channel(pulse.qubit, drive.lower, drive.upper), event

    def _readout(self, pulse: SweptPulse) -> tuple[str, Any]:
        """The native readout with our tone. Its window moves with the end of the probe."""
        _, channel, native = self._wiring.readout(pulse.qubit)
        duration = self._wiring.nanoseconds(pulse.first.duration)
        window = native.acquisition.duration + (duration - native.probe.duration)
        samples = getattr(native.probe.envelope, "i_", None)
        if window <= 0 or (samples is not None and len(samples) != pulse.first.duration):
            raise QuditError(
                f"The native MZ of qubit {pulse.qubit} cannot be made {duration:g} ns long. Give "
                "it a Rectangular probe, and an acquisition of the same length."
            )
        changes = {"duration": duration, "amplitude": pulse.first.amplitude}
        readout = self._qibolab.Readout(
            acquisition=self._qibolab.Acquisition(duration=window),
            probe=native.probe.new().model_copy(update=changes),
            time_of_flight=native.time_of_flight,
        )
        # A lab's weights were trained on two levels, for one frequency and length.
        self.updates[channel] = {"kernel": None}
        target = readout.probe if self._wiring.driver.sweeps_probe else readout
        self._amplitudes[pulse.amplitudes].append(target)
        return channel, readout

    def _sweeper(self, parameter: str, values: Sequence[float], **targets: Any) -> Any:
        array = np.array(values)
        if parameter == "frequency" and self._wiring.driver.even_sweeps:
            # Quantum Machines' loop loses its last point unless every step is the same integer.
            step = round((array[-1] - array[0]) / (array.size - 1))
            array = np.round(array[0]) + step * np.arange(array.size)
        kind = self._qibolab.Parameter[parameter]
        return self._qibolab.Sweeper(parameter=kind, values=array, **targets)

    def _check_channel(self, channel: str, frequencies: Sequence[float]) -> None:
        platform, rate = self._wiring.platform, self._wiring.rate * 1e9
        if (own := getattr(platform.config(channel), "sampling_rate", rate)) != rate:
            raise QuditError(
                f"The channel {channel} has {own:g} samples a second and its controller {rate:g}. "
                "Run the channel at the controller's rate."
            )
        if oscillator := getattr(platform.channels.get(channel), "lo", None):
            centre = platform.config(oscillator).frequency
            worst = max(frequencies, key=lambda frequency: abs(frequency - centre))
            if abs(worst - centre) >= rate / 2:
                raise QuditError(
                    f"The channel {channel} cannot play {worst / 1e9:.4f} GHz: it reaches "
                    f"{rate / 2e6:g} MHz from {oscillator}, which is at {centre / 1e9:.4f} GHz. "
                    "Move that oscillator."
                )
