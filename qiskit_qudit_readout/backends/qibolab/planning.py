"""Decides which circuits of a job share an upload, and on which carriers they are played."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from ...circuit.pulses import DRIVE, TONE, Drive
from ...exceptions import QuditError
from ..loops import Loop, Series, Settings, SweptPulse, find_loops, varies
from ..memory import Need, fit_into
from ..mixing import Envelope, check_full_scale
from ..schedule import Schedule
from .drivers import (
    INSTRUCTIONS,
    READOUTS,
    REGISTERS,
    SAMPLES,
    WAVEFORMS,
    Gains,
    Qblox,
    QuantumMachines,
    Rfsoc,
    whole_hertz,
)
from .wiring import Wiring

# Pulses keep their distance from a swept carrier if it changes by less than this, in Hz.
_SAME_OFFSET = 1e-3


class Planner:
    """Plans one job. It reads the platform anew, since a lab may change it between jobs."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring, self.driver = wiring, wiring.driver
        self.band = cache(wiring.band)
        self.readout = cache(wiring.readout)
        self._drive_channel = cache(wiring.drive_channel)
        self._ports = cache(wiring.ports)

    def uploads(self, schedules: Sequence[Schedule]) -> list[Loop]:
        """The loops that play the job, each of which fits in the instrument."""
        self.driver.check(self.wiring.platform)
        for schedule in schedules:
            self._check(schedule)
        loops = find_loops(
            schedules,
            self._settings,
            even=self.driver.even_sweeps,
            sweepable=self._sweepable,
            fewest=self.driver.capacities[READOUTS],
        )
        capacities = self.driver.capacities
        return [part for loop in loops for part in fit_into(capacities, loop, self._needs)]

    def drives(self, series: Series) -> dict[str, list[tuple[SweptPulse, Drive]]]:
        """The drives of each channel, in order of time."""
        channels = defaultdict(list)
        for pulse, drive in series.drives:
            channel = self._drive_channel(pulse.qubit, drive.lower, drive.upper)
            channels[channel].append((pulse, drive))
        return channels

    def carriers(self, series: Series) -> dict[str, tuple[float, ...]]:
        """The frequency of each channel at each step."""
        carriers = {self.readout(tone.qubit)[0]: tone.frequencies for tone in series.tones}
        for channel, drives in self.drives(series).items():
            carriers[channel] = self._carrier(channel, [pulse for pulse, _ in drives])
        return {name: whole_hertz(own, self.driver.even_sweeps) for name, own in carriers.items()}

    def gains(self, pulse: SweptPulse) -> Gains | None:
        """How the pulse's amplitude is swept, if the driver can do that."""
        if isinstance(pulse.first, Drive):
            shape = Envelope.of(pulse.first, 0, 0.0, 0.0)[0].samples
        else:
            shape = probe_samples(self.readout(pulse.qubit)[2], pulse.first.duration)
        return self.driver.gains(pulse.amplitudes, float(np.abs(shape).max()))

    def _carrier(self, channel: str, pulses: Sequence[SweptPulse]) -> tuple[float, ...]:
        frequencies = np.array([pulse.frequencies for pulse in pulses])
        band = self.band(pulses[0].qubit, channel)
        if self.driver.joins and band and not any(varies(pulse.frequencies) for pulse in pulses):
            # Circuits share an upload only if they share a carrier. The lab's own is best,
            # because its mixer was calibrated there.
            own = self.wiring.frequency(channel)
            stays = band.centre == self.wiring.frequency(str(self.wiring.oscillator(channel)))
            usable = stays and np.abs(np.append(frequencies, band.centre) - own).max() <= band.reach
            return (own if usable else band.centre,) * len(pulses[0].frequencies)
        if (span := np.ptp(frequencies, axis=0).max()) * self.wiring.dt > 1:
            raise QuditError(
                f"A circuit plays frequencies {span / 1e6:g} MHz apart on {channel}, which is more "
                "than its sampling rate. Leave out the farthest line."
            )
        return tuple((frequencies.min(axis=0) + frequencies.max(axis=0)) / 2)

    def _check(self, schedule: Schedule) -> None:
        if isinstance(self.driver, Rfsoc) and len(schedule.tracks) > 1:
            raise QuditError(
                "The RFSoC driver cannot keep two qubits' pulses and readouts on time. Calibrate "
                "and measure one qubit at a time."
            )
        for qubit, track in schedule.tracks.items():
            for _, drive in track.drives:
                if band := self.band(qubit, self._drive_channel(qubit, drive.lower, drive.upper)):
                    what = f"{DRIVE} {drive.lower}-{drive.upper} on qubit {qubit}"
                    band.check(what, drive.frequency)
            if track.readout and (band := self.band(qubit, self.readout(qubit)[0])):
                band.check(f"{TONE} on qubit {qubit}", track.readout.tone.frequency)
        if not self.driver.emulated:
            ports = {qubit: self._ports(qubit) for qubit in schedule.tracks}
            check_full_scale(schedule, ports, self.driver.headroom)

    def _sweepable(self, series: Series) -> bool:
        if not self.driver.sweeps:
            return False
        for drives in self.drives(series).values():
            # Sweeping a carrier moves every pulse on it.
            frequencies = np.array([pulse.frequencies for pulse, _ in drives])
            if np.ptp(frequencies - frequencies[0], axis=1).max() > _SAME_OFFSET:
                return False
        for tone in series.tones:
            probe, acquisition, _ = self.readout(tone.qubit)
            if varies(tone.frequencies) and not self.driver.sweeps_probe(probe, acquisition):
                return False
        swept = [pulse for pulse in series.pulses if varies(pulse.amplitudes)]
        fits = len(swept) + len(self.carriers(series)) <= self.driver.capacities.get(
            REGISTERS, math.inf
        )
        return fits and all(self.gains(pulse) for pulse in swept)

    def _settings(self, series: Series) -> Settings:
        """A channel has one frequency at each step, and one length of integration."""
        lengths = {tone.qubit: tone.first.duration for tone in series.tones}
        return dict([*self.carriers(series).items(), *lengths.items()])

    def _needs(self, series: Series) -> Iterator[Need]:
        carriers = self.carriers(series)
        for channel, values in carriers.items():
            yield Need("the controller", REGISTERS, varies(values), channel)
        for channel, drives in self.drives(series).items():
            if isinstance(self.driver, Rfsoc):
                yield Need(channel, SAMPLES, 2 * (drives[-1][0].end - drives[0][0].start))
                continue
            end = None
            for pulse, drive in drives:
                envelope, phase = Envelope.of(
                    drive, pulse.start, carriers[channel][0], self.wiring.dt
                )
                gap, end = math.inf if end is None else pulse.start - end, pulse.end
                padding = int(gap) if gap < self.driver.min_length else 0
                # Quantum Machines' driver turns the samples by the phase, and Qblox's the carrier.
                turned = phase if isinstance(self.driver, QuantumMachines) else None
                content = (envelope, pulse.amplitudes, turned, padding)
                yield Need(channel, SAMPLES, 2 * (drive.duration + padding), content)
                yield Need(channel, WAVEFORMS, 2, content)
                yield Need(channel, INSTRUCTIONS, _instructions(gap, varies(pulse.amplitudes)))
            # Qblox may need a silent pulse to cut a long wait.
            yield Need(channel, SAMPLES, self.driver.min_length, "silence")
            yield Need(channel, WAVEFORMS, 1, "silence")
        for tone in series.tones:
            _, channel, native = self.readout(tone.qubit)
            duration = tone.first.duration
            if not isinstance(self.driver, Rfsoc):
                # Qblox's driver stores a silent quadrature once for all amplitudes.
                silent = (
                    isinstance(self.driver, Qblox) and native.probe.envelope.kind == "rectangular"
                )
                yield Need(channel, SAMPLES, duration, ("i", tone.amplitudes))
                yield Need(channel, SAMPLES, duration, ("q", silent or tone.amplitudes))
                yield Need(channel, SAMPLES, self.driver.min_length, "silence")
            yield Need(
                channel if self.driver.joins else "the controller", READOUTS, 1, series.indices
            )
        yield Need("the controller", REGISTERS, sum(varies(p.amplitudes) for p in series.pulses))


def _instructions(gap: float, swept: bool) -> int:
    """How many lines Qblox's driver writes for a pulse, at most."""
    # A long wait is a loop of four lines, and may be cut by a silent pulse.
    waits = 5 if gap > Qblox.LONGEST_WAIT else gap > 0
    turn_and_play, set_and_reset_gain = 2, 2
    return waits + turn_and_play + set_and_reset_gain * swept


def probe_samples(native: Any, samples: int) -> Any:
    """The envelope of a native readout's probe at another length, as ``i + 1j * q``."""
    envelope = native.probe.envelope
    if len(getattr(envelope, "i_", range(samples))) != samples:
        raise QuditError(
            f"The native MZ has a probe of {len(envelope.i_)} fixed samples, so it cannot be made "
            f"{samples} long. Give it a Rectangular probe."
        )
    return envelope.i(samples) + 1j * envelope.q(samples)
