"""Compares what an instrument would put out with the definition of the instructions.

A stand-in for the instrument turns what the vendor's driver sends it into one ``Shot`` per
readout, and asks the ``Bench`` for the IQ values to return through that driver.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import qiskit_qudit_readout as qr
from test.adapters.circuits import envelope

PHASE_TOLERANCE, AMPLITUDE_TOLERANCE = 5e-3, 1e-3
RESONATORS = (7.1e9, 7.25e9)


def qudits(frequencies=(5.0e9, 4.62e9), anharmonicities=(-250e6, -215e6), **options):
    """The two transmons on the bench."""
    return [
        qr.SimulatedQudit(
            qr.Transmon.from_spectrum(frequency, anharmonicity),
            qr.Resonator(resonator, 5e6, 100e6),
            **(
                {"frequency_error": 1e6, "amplitude_error": 0.05, "readout_duration": 800} | options
            ),
        )
        for frequency, anharmonicity, resonator in zip(
            frequencies, anharmonicities, RESONATORS, strict=True
        )
    ]


def qubit_read_at(frequency):
    return int(np.argmin(np.abs(np.array(RESONATORS) - frequency)))


class Piece(NamedTuple):
    """The field ``Re[samples * exp(-2 pi i frequency t)]``, where ``t`` counts from sample 0."""

    start: int
    samples: np.ndarray
    frequency: float

    @property
    def end(self):
        return self.start + len(self.samples)


@dataclass
class Shot:
    """All that one qubit is sent between two of its readouts, in the samples of an upload.

    Attributes:
        time: When the tone should start, judged by the start of the integration.
        window: The length of the integration.
        previous: When the qubit's previous readout in this upload ended.
        count: How often it was played.
    """

    qubit: int
    time: int
    window: int
    tone: list[Piece]
    drive: list[Piece] = field(default_factory=list)
    previous: int | None = None
    count: int = 0


def attach(shots, drives):
    """Give each shot the pieces of ``drives``, by qubit, since its qubit's previous one."""
    left = {qubit: sorted(pieces, key=lambda p: -p.start) for qubit, pieces in drives.items()}
    previous = {}
    for shot in sorted(shots, key=lambda shot: shot.time):
        shot.previous, end = previous.get(shot.qubit), shot.time + shot.window
        while left.get(shot.qubit) and left[shot.qubit][-1].start < end:
            shot.drive.append(left[shot.qubit].pop())
        previous[shot.qubit] = end
    return {qubit: pieces for qubit, pieces in left.items() if pieces}


class Errors(NamedTuple):
    """A circuit's largest errors. ``amplitude`` and ``shape`` are shares of what is allowed."""

    start: float = 0.0
    amplitude: float = 0.0
    phase: float = 0.0
    shape: float = 0.0

    def worst(self, other):
        return Errors(*np.maximum(self, other).tolist())

    @property
    def acceptable(self):
        return self.start < 0.5 and self.phase <= PHASE_TOLERANCE and max(self[1::2]) <= 1


def compare(pieces, expected, dt, code):
    """How ``pieces`` differ from the ``expected`` ones, given one phase that they all share.

    Turning every pulse of a circuit by the same phase changes no population.
    """
    errors, reference = Errors(), None
    unexplained = [np.abs(piece.samples) for piece in pieces]
    for wanted in sorted(expected, key=lambda piece: -np.abs(piece.samples).max()):
        found = np.zeros(len(wanted.samples), dtype=complex)
        for piece, rest in zip(pieces, unexplained, strict=True):
            first, last = max(piece.start, wanted.start), min(piece.end, wanted.end)
            if first < last:
                own = slice(first - piece.start, last - piece.start)
                turns = (piece.frequency - wanted.frequency) * dt * np.arange(first, last)
                turned = piece.samples[own] * np.exp(-2j * np.pi * turns)
                found[first - wanted.start : last - wanted.start] += turned
                rest[own] = 0
        peak, start, phase, amplitude = np.abs(wanted.samples).max(), 0.0, 0.0, 0.0
        gain = np.vdot(wanted.samples, found) / max(np.vdot(wanted.samples, wanted.samples), 1e-30)
        reference = np.exp(1j * np.angle(gain)) if reference is None else reference
        amplitude = abs(abs(gain) - 1) * peak / max(AMPLITUDE_TOLERANCE * peak, code)
        # Rounding to DAC codes hides the phase and the centre of a faint pulse.
        if peak > 2 * code / PHASE_TOLERANCE and found.any():
            phase = abs(np.angle(gain / reference))
            start = abs(_centre(found) - _centre(wanted.samples))
        residue = np.abs(found - reference * wanted.samples).max()
        shape = residue / (PHASE_TOLERANCE * peak + 3 * code)
        errors = errors.worst(Errors(start, amplitude, phase, shape))
    stray = max((rest.max(initial=0) for rest in unexplained), default=0)
    return errors.worst(Errors(shape=stray / (3 * code)))


def _centre(samples):
    power = np.abs(samples) ** 2
    return power @ np.arange(power.size) / power.sum()


class Bench:
    """Stands where the chip would. Without a simulator, IQ values are serial numbers.

    Args:
        dt: The length of a sample.
        code: One step of the DAC, as a fraction of full scale.
        simulator: Gives the IQ values of the circuit that each shot is recognised as.
    """

    def __init__(self, dt, code, simulator=None):
        self.dt, self.code, self.simulator = dt, code, simulator
        self.shots, self.uploads, self.jobs, self.errors = [], 0, 0, Errors()
        self.unread = {}
        self._waiting = {}

    def watch(self, backend):
        """Learn of each job that ``backend`` plays, so that the simulator can play it too."""
        play = backend.play

        def watched(schedules, shots, average):
            self.jobs += 1
            if self.simulator is not None:
                self._expect(schedules, shots)
            return play(schedules, shots, average)

        backend.play = watched
        return backend

    def measure(self, shot, count):
        """The IQ values of ``count`` repetitions of ``shot``."""
        if self.simulator is None:
            self.shots.append(shot)
            shot.count = count
            return len(self.shots) - 1 + 1j * np.arange(count)
        waiting = self._waiting[shot.qubit]
        own = self._features(shot.drive, shot.tone, shot.time)
        distances = np.abs(np.array([features for features, *_ in waiting]) - own).sum(axis=1)
        for index in np.argsort(distances):
            _, track, iq = waiting[index]
            if (errors := self.compare(shot, track)).acceptable and len(iq) >= count:
                self.errors = self.errors.worst(errors)
                # A driver may take a circuit's shots in several uploads.
                waiting[index][2] = iq[count:]
                if len(iq) == count:
                    del waiting[index]
                return iq[:count]
        raise AssertionError(f"Qubit {shot.qubit} was sent something that no circuit asks for.")

    def compare(self, shot, track):
        drives, tone = self._defined(track, shot.time)
        errors = compare(shot.drive, drives, self.dt, self.code)
        return errors.worst(compare(shot.tone, tone, self.dt, self.code))

    def _defined(self, track, time):
        """The pieces of a track whose readout starts at ``time``, from the definition."""
        origin, tone = time - track.readout.start, track.readout.tone
        # The carriers count from the start of the circuit, and are taken at mid-sample.
        drives = [
            Piece(
                origin + start,
                envelope(drive)
                * np.exp(2j * np.pi * (drive.frequency * self.dt * (origin - 0.5) % 1)),
                drive.frequency,
            )
            for start, drive in track.drives
        ]
        return drives, [Piece(time, np.full(tone.duration, tone.amplitude + 0j), tone.frequency)]

    def _expect(self, schedules, shots):
        self._waiting, answers = defaultdict(list), defaultdict(list)
        played = self.simulator.play(schedules, shots, False)
        for schedule, answer in zip(schedules, played, strict=True):
            for qubit, iq in answer.items():
                answers[qubit, schedule.tracks[qubit]].append(iq)
        for (qubit, track), copies in answers.items():
            features = self._features(*self._defined(track, 0), 0)
            self._waiting[qubit].append([features, track, np.concatenate(copies)])

    def _features(self, drive, tone, time):
        """A few numbers by which the likeliest circuits are tried first."""
        features = []
        for pieces in (drive, tone):
            energy = moment = turn = 0.0
            for start, samples, frequency in pieces:
                power = np.abs(samples) ** 2
                energy += power.sum()
                moment += power @ (start - time + np.arange(power.size))
                step = np.vdot(samples[:-1], samples[1:])
                turn += step * np.exp(-2j * np.pi * frequency * self.dt)
            scale = max(energy, 1e-9)
            features += [
                np.log(scale),
                moment / scale / 100,
                *np.array([turn + 0j]).view(float) / scale * 100,
            ]
        return np.array(features)
