"""The independent transmon and backend of ``reference.py``, with the faults of a real fridge.

Nothing here uses the package.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import expm
from scipy.optimize import fsolve

from .reference import DT, Device, LabBackend

LEVELS = 7
# The lifted Gaussian's area is this share of its length.
AREA = 0.537


@dataclass(frozen=True)
class Faults:
    """One qudit with its lines, and how far the lab's table is from it. By default it is clean."""

    frequency: float = 5.0e9
    anharmonicity: float = -280e6
    ng: float = 0.1
    x_length: float = 35.6e-9
    x_amplitude: float = 0.19
    gain: float = 1.0  # at x23, over that at x01
    ripple: float = 0.0
    ripple_period: float = 230e6
    ripple_phase: float = 0.0
    compression: float = 0.0  # dB at the peak of the X pulse
    f23_shift: float = 0.0
    chi: float | None = None  # from the resonance of level 0 to that of level 1
    kappa: float = 5e6
    qubit_above: bool = False
    tone_on_ground: bool = False
    noise: float = 0.13
    thermal: float = 0.0
    repetition: float | None = None  # in units of T1
    parity: bool = False
    tls: tuple[int, float] | None = None  # the lower level of its line, and its detuning from it
    frequency_error: float = 1e6
    anharmonicity_error: float = 2e6
    amplitude_error: float = 0.05
    readout_error: float = 0.0
    jump: tuple[int, str, float] | None = None  # before which job, of which field, and by how much
    shift: float = 0.0  # of every line; what a jump in frequency changes

    @property
    def duration(self):
        return 8 * round(self.x_length / DT / 8)

    def at_job(self, job):
        if self.jump is None or job < self.jump[0]:
            return self
        _, name, step = self.jump
        return replace(self, **{name: getattr(self, name) + step})


@cache
def _junction(frequency, anharmonicity):
    def mismatch(x):
        lines = np.diff(Device(*x * 1e9, ng=0.25).energies)
        return (lines[0] - frequency) / 1e9, (lines[1] - lines[0] - anharmonicity) / 1e9

    ec = -0.9 * anharmonicity / 1e9
    return fsolve(mismatch, [(frequency / 1e9 + ec) ** 2 / (8 * ec), ec]) * 1e9


class FaultyDevice(Device):
    """One charge parity of a qudit with these faults."""

    def __init__(self, faults, parity=0):
        self.faults = faults
        rabi = 1 / (2 * AREA * faults.duration * DT * faults.x_amplitude)
        junction = _junction(faults.frequency, faults.anharmonicity)
        super().__init__(*junction, faults.ng + parity / 2, rabi, faults.kappa, faults.noise)
        number = np.arange(LEVELS)
        self.energies = self.energies + faults.shift * number + faults.f23_shift * (number >= 3)
        lines = np.diff(Device(*junction, 0.25, levels=LEVELS + 1).energies)
        bare = lines[0] + (-2.2e9 if faults.qubit_above else 2e9)
        shifts = -np.diff(1e16 * (number + 1) / (lines - bare), prepend=0)
        scale = 1 if faults.chi is None else faults.chi / abs(shifts[0] - shifts[1])
        self.resonances = bare + scale * (shifts - shifts[0])
        self.static, self.quanta = np.diag(self.energies), number
        if faults.tls:
            lower, detuning = faults.tls
            own = np.diff(self.energies)[lower] + detuning
            hop = np.kron([[0, 1], [0, 0]], 2e6 * self.raising / self.raising[1, 0])
            self.static = np.diag(np.append(self.energies, self.energies + own)) + hop + hop.T
            self.quanta = np.append(number, number + 1)
            self.raising = np.kron(np.eye(2), self.raising)

    def line_gain(self, frequency):
        faults = self.faults
        below = faults.frequency - frequency
        phase = 2 * np.pi * below / faults.ripple_period + faults.ripple_phase
        ripple = (1 + faults.ripple * np.sin(phase)) / (
            1 + faults.ripple * np.sin(faults.ripple_phase)
        )
        return ripple * faults.gain ** (below / (-2.1 * faults.anharmonicity))

    def _propagator(self, frequency, amplitude, duration, sigma, beta):
        t = np.arange(duration) + 0.5 - duration / 2
        bell, edge = (np.exp(-(x**2) / (2 * sigma**2)) for x in (t, 1 + duration / 2))
        samples = amplitude * (bell - edge - 1j * beta * t / sigma**2 * bell) / (1 - edge)
        squeeze = 10 ** (self.faults.compression / 10) - 1
        samples /= np.sqrt(1 + squeeze * np.abs(samples / self.faults.x_amplitude) ** 2)
        samples *= self.line_gain(frequency)
        # One sample's propagator is a smooth function of its size, so a few sizes give them all.
        size, nodes = np.abs(samples).max() + 1e-9, chebyshev.chebpts1(8)
        drive = (size * (nodes + 1) / 2)[:, None, None] * (self.raising + self.raising.T)
        values, vectors = np.linalg.eigh(self.static - frequency * np.diag(self.quanta) + drive)
        exact = vectors * np.exp(-2j * np.pi * DT * values)[:, None] @ vectors.swapaxes(1, 2)
        series = np.linalg.solve(chebyshev.chebvander(nodes, 7), exact.reshape(8, -1))
        mirrored = beta == 0 and amplitude >= 0 and duration % 2 == 0
        samples = samples[: duration // 2] if mirrored else samples
        steps = chebyshev.chebvander(2 * np.abs(samples) / size - 1, 7) @ series
        steps = steps.reshape(-1, *exact.shape[1:])
        if not mirrored:
            turns = np.exp(1j * np.angle(samples)[:, None] * self.quanta)
            steps = turns[:, :, None] * steps * turns.conj()[:, None, :]
        while len(steps) > 1:
            steps = np.concatenate([steps[1::2] @ steps[:-1:2], steps[len(steps) // 2 * 2 :]])
        return steps[0].T @ steps[0] if mirrored else steps[0]

    def transfers(self, operations):
        """The chance of ending in each level (rows), by the level at the start (columns)."""
        state, time = np.eye(len(self.quanta), LEVELS, dtype=complex), 0.0
        for name, params in operations:
            if name == "qudit_drive":
                _, _, frequency, amplitude, duration, sigma, beta, phase = params
                frame = 1j * self.quanta[:, None]
                state = state * np.exp(frame * (2 * np.pi * frequency * time - phase))
                state = self.propagator(frequency, amplitude, int(duration), sigma, beta) @ state
                time += duration * DT
                state = state * np.exp(-frame * (2 * np.pi * frequency * time - phase))
            elif name == "delay":
                state = expm(-2j * np.pi * self.static * params[0] * DT) @ state
                time += params[0] * DT
        return (np.abs(state) ** 2).reshape(-1, LEVELS, LEVELS).sum(axis=0)

    def populations(self, operations):
        """With a short repetition period, each shot starts from what the last one left."""
        transfers, faults = self.transfers(operations), self.faults
        ratio = (1 - np.sqrt(1 - 4 * faults.thermal)) / 2
        start = ratio ** np.arange(LEVELS) * (1 - ratio)
        if faults.repetition:
            down = np.diag(np.arange(1.0, LEVELS), 1)
            rates = down + ratio * down.T
            relaxed = expm((rates - np.diag(rates.sum(axis=0))) * faults.repetition)
            start = np.linalg.matrix_power(relaxed @ transfers, 16) @ start
        return transfers @ start / np.sum(transfers @ start)

    def xi(self, frequency, levels):
        """The mean overlap error, by integrating over the directions from each centre."""
        centers = self.centers(np.asarray(frequency)[..., None])[..., :levels] / self.noise
        gaps = (centers[..., None, :] - centers[..., None])[..., None]
        along = (gaps * np.exp(-2j * np.pi * (np.arange(720) + 0.5) / 720)).real
        edges = np.where(along > 0, np.abs(gaps) ** 2 / (2 * along.clip(1e-300)), np.inf)
        return np.exp(-(edges.min(axis=-2).clip(0, 1e3) ** 2) / 2).mean(axis=(-1, -2))

    def best_xi(self, levels):
        near = self.resonances[:levels, None] + self.kappa * np.linspace(-2, 2, 81)
        across = np.linspace(near.min(), near.max(), 300)
        return self.xi(np.append(near, across), levels).min()


class Mixed:
    """Equally likely devices, as the two charge parities are."""

    def __init__(self, faults):
        self.parts = [FaultyDevice(faults, parity) for parity in range(1 + faults.parity)]

    def __getattr__(self, name):
        return getattr(self.parts[0], name)

    def populations(self, operations):
        return np.mean([part.populations(operations) for part in self.parts], axis=0)

    def error(self, pulse, frequency=None, amplitude=None):
        """One minus the population that the pulse transfers."""
        values = vars(pulse) | {
            "frequency": frequency or pulse.frequency,
            "amplitude": amplitude or pulse.amplitude,
        }
        played = [("qudit_drive", list(values.values()))]
        return 1 - np.mean([p.transfers(played)[pulse.upper, pulse.lower] for p in self.parts])


class Fridge(LabBackend):
    """Plays qudits with these faults."""

    def __init__(self, faults, seed=0, **options):
        self.faults = list(faults)
        super().__init__([Mixed(each) for each in self.faults], seed, **options)

    def run(self, circuits, shots=1000, **options):
        for qubit, faults in enumerate(self.faults):
            if (now := faults.at_job(len(self.jobs))) != self.devices[qubit].faults:
                self.devices[qubit] = Mixed(now)
        return super().run(circuits, shots, **options)

    def known(self, qubit):
        """What the lab believes, as the arguments of ``add_qudit``."""
        faults, resonances = self.faults[qubit], self.devices[qubit].resonances
        tone = resonances[0] if faults.tone_on_ground else resonances[:2].mean()
        return {
            "frequency": faults.frequency + faults.frequency_error,
            "anharmonicity": faults.anharmonicity + faults.anharmonicity_error,
            "amplitude": faults.x_amplitude * (1 + faults.amplitude_error),
            "duration": faults.duration,
            "readout_frequency": tone + faults.readout_error,
            "readout_amplitude": 0.3,
            "readout_duration": 1600,
        }


SINGLE = {
    "weak at x23": {"gain": 0.4},
    "strong at x23": {"gain": 1.6},
    "weak, with ripple": {"gain": 0.4, "ripple": 0.25, "ripple_phase": 1.0},
    "strong, with ripple": {"gain": 1.6, "ripple": 0.25, "ripple_phase": 4.0},
    "compression": {"compression": 0.5},
    "frequency off": {"frequency_error": 10e6},
    "anharmonicity too large": {"anharmonicity_error": -40e6},
    "anharmonicity too small": {"anharmonicity_error": 40e6},
    "tone too high": {"readout_error": 15e6},
    "tone too low": {"readout_error": -15e6},
    "f23 off": {"f23_shift": -20e6},
    "16 ns": {"x_length": 16e-9, "x_amplitude": 0.4},
    "200 ns": {"x_length": 200e-9, "x_amplitude": 0.04},
    "80% of full scale": {"x_amplitude": 0.8},
    "small chi, small kappa": {"chi": 0.1e6, "kappa": 0.2e6, "tone_on_ground": True},
    "small chi, large kappa": {"chi": 0.1e6, "kappa": 10e6, "tone_on_ground": True},
    "large chi, small kappa": {"chi": 15e6, "kappa": 0.2e6, "tone_on_ground": True},
    "large chi, large kappa": {"chi": 15e6, "kappa": 10e6, "tone_on_ground": True},
    "qubit above its resonator": {"qubit_above": True},
    "four times the noise": {"noise": 0.52},
    "warm": {"thermal": 0.15},
    "short repetition period": {"repetition": 2.0},
    "frequency jump": {"jump": (4, "shift", 1e6)},
    "late frequency jump": {"jump": (6, "shift", -1e6)},
    "charge jump": {"anharmonicity": -330e6, "ng": 0.0, "jump": (5, "ng", 0.5)},
}


def mixture(seed):
    """A random transmon, in which each kind of fault is present with a chance of one in three."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def either(size):
        return float(size * rng.uniform(-1, 1))

    charge = rng.random() < 0.5
    kinds = [
        {"gain": rng.uniform(0.4, 1.6), "ripple": 0.25, "ripple_phase": either(np.pi)}
        | {"ripple_period": between(100e6, 500e6)},
        {"compression": 0.5},
        {"frequency_error": either(10e6)},
        {"anharmonicity_error": either(40e6)},
        {"readout_error": either(15e6)},
        {"f23_shift": either(20e6)},
        {"x_length": between(16e-9, 200e-9)},
        {"x_amplitude": rng.uniform(0.1, 0.8)},
        {"chi": between(0.1e6, 15e6), "kappa": between(0.2e6, 10e6), "tone_on_ground": True},
        {"qubit_above": True},
        {"noise": 0.13 * rng.uniform(1, 4)},
        {"thermal": rng.uniform(0, 0.15)},
        {"repetition": 2.0},
        {"jump": (int(rng.integers(1, 7)), *(("ng", either(0.5)) if charge else ("shift", 1e6)))},
    ]
    fields = {
        "frequency": rng.uniform(4.6e9, 5.8e9),
        "anharmonicity": -rng.uniform(190e6, 310e6),
        "ng": rng.uniform(0, 0.5),
    }
    for kind in kinds:
        fields |= kind if rng.random() < 1 / 3 else {}
    return Faults(**fields)
