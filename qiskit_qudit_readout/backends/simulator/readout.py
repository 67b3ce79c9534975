"""From populations to IQ shots. The resonator follows the qudit's level without delay."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..._arrays import ComplexArray, FloatArray, IntArray
from ...circuit.pulses import Tone
from .ladder import Ladder
from .qudit import SimulatedQudit


class ReadoutLine:
    """A qudit's resonator and amplifiers, for the given tones.

    A *state* is a level at one of the qudit's offset charges: ``parity * levels + level``.
    """

    def __init__(
        self, qudit: SimulatedQudit, ladders: Sequence[Ladder], dt: float, tones: Iterable[Tone]
    ) -> None:
        self._qudit, self._dt = qudit, dt
        self._up = np.concatenate([ladder.up for ladder in ladders])
        self._leaving = self._up + np.concatenate([ladder.down for ladder in ladders])
        frequencies = list({tone.frequency: None for tone in tones})
        fields = [
            qudit.resonator.amplitudes(qudit.transmon, ladder.levels, frequencies, ng=ng)
            for ladder, ng in zip(ladders, qudit.offset_charges, strict=True)
        ]
        self._fields = dict(zip(frequencies, np.concatenate(fields, axis=1), strict=True))

    def centers(self, tone: Tone) -> ComplexArray:
        """The centre of each state's cloud, for shots that stay in it."""
        weight = self._integral(tone, np.array(tone.duration * self._dt))
        return np.asarray(self._signals(tone) * weight + self._qudit.offset)

    def shots(
        self, tone: Tone, populations: FloatArray, count: int, rng: np.random.Generator
    ) -> ComplexArray:
        """Draw ``count`` shots, given the probability of each state."""
        qudit = self._qudit
        states = np.repeat(np.arange(len(populations)), rng.multinomial(count, populations))
        rng.shuffle(states)
        width = qudit.noise * qudit.readout_amplitude * abs(qudit.gain)
        iq = rng.standard_normal(2 * count).view(complex)
        iq *= width * (qudit.readout_duration / tone.duration) ** 0.5
        iq += self.centers(tone)[states]
        if self._leaving.any():
            self._add_jumps(iq, tone, states, rng)
        return iq

    def _add_jumps(
        self, iq: ComplexArray, tone: Tone, states: IntArray, rng: np.random.Generator
    ) -> None:
        """Move each shot whose level changes during the tone, for the time that remains."""
        signals, duration = self._signals(tone), tone.duration * self._dt
        whole = self._integral(tone, np.array(duration))
        shots, times = np.arange(len(iq)), np.zeros(len(iq))
        while True:
            waits, rates = rng.standard_exponential(len(shots)), self._leaving[states]
            jumps = np.flatnonzero(waits < rates * (duration - times))
            if not len(jumps):
                return
            shots, before, rates = shots[jumps], states[jumps], rates[jumps]
            times = times[jumps] + waits[jumps] / rates
            states = before + np.where(rng.random(len(jumps)) * rates < self._up[before], 1, -1)
            iq[shots] += (signals[states] - signals[before]) * (whole - self._integral(tone, times))

    def _signals(self, tone: Tone) -> ComplexArray:
        line = self._qudit.gain * np.exp(-2j * np.pi * tone.frequency * self._qudit.cable_delay)
        return np.asarray(line * tone.amplitude * self._fields[tone.frequency])

    def _integral(self, tone: Tone, times: FloatArray) -> FloatArray | ComplexArray:
        """The weight in the result of the tone's first ``times`` seconds."""
        share = times / (tone.duration * self._dt)
        if self._qudit.demodulation_frequency is None:
            return share
        turns = (self._qudit.demodulation_frequency - tone.frequency) * times
        return np.asarray(share * np.exp(1j * np.pi * turns) * np.sinc(turns))
