"""The independent backend, with heat, decay during the tone, imperfect amplifiers and drift.

Like ``reference.py``, this shares no code with the package.
"""

import numpy as np

from .reference import DT, Device, LabBackend

SCALE, OFFSET = 3e7, 2e8 - 5e7j


class WarmDevice(Device):
    """Starts with ``heat`` in level 1. Level ``j`` decays at ``j / t1``, during the tone only."""

    def __init__(self, *arguments, heat=0.0, t1=np.inf, **options):
        super().__init__(*arguments, **options)
        self.t1 = t1
        ratio = (1 - np.sqrt(1 - 4 * heat)) / 2  # of a geometric series whose second term is heat
        self.start = ratio ** np.arange(4) / np.sum(ratio ** np.arange(4))

    def _propagator(self, frequency, amplitude, duration, sigma, beta):
        if duration == 0:  # stands for a start in the level ``amplitude``
            return np.roll(np.eye(len(self.energies)), amplitude, axis=0)
        return super()._propagator(frequency, amplitude, duration, sigma, beta)

    def populations(self, operations):
        pure = super().populations
        return sum(
            share * pure([("qudit_drive", (0, 0, 0.0, level, 0, 1.0, 0.0, 0.0)), *operations])
            for level, share in enumerate(self.start)
            if share
        )

    def fields(self, frequency, seconds, levels, rng):
        """The mean field during the tone, of shots that start it in ``levels``."""
        centers, levels = self.centers(frequency), levels.copy()
        fields, time = centers[levels], np.zeros(len(levels))
        while self.t1 < np.inf:
            time += rng.exponential(self.t1 / np.maximum(levels, 1e-9))
            jumped = (time < seconds) & (levels > 0)
            if not jumped.any():
                break
            step = centers[levels[jumped] - 1] - centers[levels[jumped]]
            fields[jumped] += step * (1 - time[jumped] / seconds)
            levels[jumped] -= 1
        return fields


def stretch(z, ratio, angle=0.5):
    turned = z * np.exp(-1j * angle)
    return (ratio * turned.real + 1j * turned.imag) * np.exp(1j * angle)


def clip(z, limit):
    return np.clip(z.real, -limit, limit) + 1j * np.clip(z.imag, -limit, limit)


def outliers(signal, noise, levels, rng):
    wild = rng.random(len(signal)) < 0.005
    return signal + noise * np.where(wild, 30, 1)


def phase_noise(signal, noise, levels, rng):
    return signal * np.exp(1j * np.radians(15) * rng.normal(size=len(signal))) + noise


AMPLIFIERS = {
    "ideal": lambda signal, noise, *_: signal + noise,
    "all stretched 5:1": lambda signal, noise, *_: stretch(signal + noise, 5),
    "all stretched 2:1": lambda signal, noise, *_: stretch(signal + noise, 2),
    "noise stretched 5:1": lambda signal, noise, *_: signal + stretch(noise, 5) / 2,
    "noise stretched 2:1": lambda signal, noise, *_: signal + stretch(noise, 2),
    "phase noise": phase_noise,
    "growing widths": lambda signal, noise, levels, _: signal + noise * 1.25**levels,
    "outliers": outliers,
    "mild clipping": lambda signal, noise, *_: clip(signal + noise, 1.2),
    "hard clipping": lambda signal, noise, *_: clip(signal + noise, 0.5),
    "one quadrature": lambda signal, noise, *_: (signal + noise).real + 0j,
}


class AmplifierBackend(LabBackend):
    """Reads ``WarmDevice``s through an amplifier, with a ``gain`` in front that may drift.

    ``jump`` is the SD of a new phase for each job, in degrees. With ``retune``, the phase is random
    after each change of the tone's frequency (``"tone"``) or in each circuit (``"circuit"``).
    """

    def __init__(self, devices, amplifier="ideal", jump=0.0, retune=None, **options):
        super().__init__(devices, **options)
        self.amplifier, self.jump, self.retune = AMPLIFIERS[amplifier], jump, retune
        self.gain, self.phase, self.tuned = 1.0, 0.0, None

    def run(self, circuits, **options):
        if self.jump:
            self.phase = np.radians(self.jump) * self.rng.normal()
        self.jobs.clear()
        return super().run(circuits, **options)

    def signal(self, device, frequency, levels, samples=1600):
        """The IQ values of shots that start the tone in ``levels``."""
        if self.retune == "circuit" or (self.retune and frequency != self.tuned):
            self.phase, self.tuned = self.rng.uniform(0, 2 * np.pi), frequency
        line = self.gain * np.exp(1j * (1 + self.phase - 2 * np.pi * frequency * 60e-9))
        signal = (device.fields(frequency, samples * DT, levels, self.rng) + 0.8) * line
        noise = self.rng.normal(0, device.noise * abs(self.gain), (len(levels), 2)) @ [1, 1j]
        return SCALE * self.amplifier(signal, noise, levels, self.rng) + OFFSET

    def memory(self, circuit, shots):
        memory = np.zeros((shots, circuit.num_clbits), dtype=complex)
        for slot, device, operations in self.played(circuit):
            frequency, _, samples = dict(operations)["readout_tone"]
            populations = device.populations(operations)
            levels = self.rng.choice(len(populations), shots, p=populations)
            memory[:, slot] = self.signal(device, frequency, levels, samples)
        return memory.view(float).reshape(shots, -1, 2)

    def played(self, circuit):
        """For each measurement: its bit, its device, and the operations before it."""
        played = {}
        for item in circuit.data:
            qubit = circuit.find_bit(item.qubits[0]).index
            operations = played.setdefault(qubit, [])
            if item.name == "measure":
                yield circuit.find_bit(item.clbits[0]).index, self.devices[qubit], operations
            else:
                operations.append((item.name, [float(p) for p in item.operation.params]))
