"""Made-up sweeps with known answers, disguised as a lab's electronics would."""

import numpy as np

from qiskit_qudit_readout.io.sweep import Sweep


def as_sweep(rng, name, x, transfer, *, noise, wild=0, **metadata):
    """Averaged IQ points, shuffled, at a random offset, rotation and unit."""
    iq = transfer + noise * (rng.normal(size=len(x)) + 1j * rng.normal(size=len(x)))
    spoiled = rng.choice(len(x), wild, replace=False)
    iq[spoiled] += 10 ** rng.uniform(-0.3, 2, wild) * _directions(rng, wild)
    offset = 10 ** rng.uniform(-1, 4) * _directions(rng)
    iq = (iq + offset) * _directions(rng) * 10 ** rng.uniform(-9, 15)
    order = rng.permutation(len(x))
    return Sweep(tuple(iq[order, None]), {name: np.asarray(x)[order]}, metadata)


def gaussian(detuning):
    return np.exp(-0.5 * detuning**2)


def lorentzian(detuning):
    """As wide at half maximum as ``gaussian``."""
    return 1 / (1 + detuning**2 / 1.386)


def square_pulse(detuning, turns=1.0):
    """Rabi's formula for an angle of ``turns`` pi. At 1 its width, as a Gaussian's, is near 1."""
    rate = np.hypot(turns, detuning / 1.5)
    return (turns / rate * np.sin(np.pi / 2 * rate)) ** 2


def awkward_rabi(seed, degree=1):
    """A Rabi sweep of a kind that trips fits, and its pi amplitude."""
    rng = np.random.default_rng(seed)
    pi_amplitude = 10 ** rng.uniform(-2, 0)
    # In half periods: less than one period, a few, or many.
    turns = rng.uniform(*[(1.15, 2), (2, 5), (5, 20 if degree == 1 else 8)][rng.integers(3)])
    end = turns ** (1 / degree)
    start = rng.choice([0, 0, -end, rng.uniform(0, 0.35) * end])
    count = int(max(rng.integers(31, 102), 4 * degree * turns * (end - start) / end))
    u = _points(rng, start, end, count)
    transfer = np.sin(np.pi / 2 * u**degree) ** 2
    return _noisy(rng, "amplitude", pi_amplitude * u, transfer), pi_amplitude


def awkward_line(seed):
    """A spectrum of a kind that trips fits, with the frequency and width of its line."""
    rng = np.random.default_rng(seed)
    frequency, width = rng.uniform(3e9, 8e9), 10 ** rng.uniform(4.5, 7.3)
    half = 10 ** rng.uniform(0.5, 1.4)
    middle = rng.uniform(-0.6, 0.6) * half
    u = _points(rng, middle - half, middle + half, int(max(rng.integers(41, 152), 6 * half)))
    shapes = [
        gaussian(u),
        1 / (1 + u**2 / 1.4),
        square_pulse(u),
        square_pulse(u, rng.uniform(0.7, 1.4)),
    ]
    sweep = _noisy(rng, "frequency", frequency + width * u, shapes[rng.integers(4)])
    return sweep, frequency, width


def _noisy(rng, name, x, transfer):
    noise, wild = 10 ** rng.uniform(-2.5, -1.2), rng.choice([0, 0, 1, 2, 3])
    return as_sweep(rng, name, x, transfer, noise=noise, wild=wild)


def _points(rng, start, end, count):
    """Even, uneven or repeated."""
    even = np.linspace(start, end, count)
    return [even, rng.uniform(start, end, count), np.tile(even, rng.integers(2, 4))][
        rng.integers(3)
    ]


def _directions(rng, count=None):
    return np.exp(2j * np.pi * rng.random(count))
