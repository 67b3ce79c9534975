"""Made-up sweeps with a lab's imperfections mixed at random, and how the analyses do on them.

The curves are written from the physics. Several laws here are not among the fitted models.
"""

from typing import NamedTuple

import numpy as np

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.io.sweep import Sweep
from test.sweeps import gaussian, lorentzian, square_pulse


class Case(NamedTuple):
    """A sweep, its right answer (NaN if it has none), and how far off still counts as right."""

    sweep: Sweep
    truth: float = np.nan
    tolerance: float = np.nan


def recorded(rng, population, noise, *, magnitude=0.12, wild=0.3, metadata=None, **coordinates):
    """Averaged IQ, single shots or a magnitude, with wild points, in any order and unit."""
    count, turn = len(population), np.exp(2j * np.pi * rng.random(3))
    only_magnitude = rng.random() < magnitude
    if only_magnitude:
        # The clouds differ in magnitude, but the line between them may pass near the origin.
        near = rng.uniform(0.3, 3) * turn[0]
        far = (abs(near) + 1) * turn[0] * np.exp(1j * rng.uniform(0, 2) / (1 + abs(near)))
        ground, excited = rng.permutation([near, far])
    else:
        ground = 10 ** rng.uniform(-1, 3) * turn[0]
        excited = ground + turn[1]
    physical = np.isrealobj(population) and population.min() >= 0 and population.max() <= 1
    shots = 0 if only_magnitude or not physical or rng.random() < 0.8 else int(0.5 / noise**2)
    if 50 <= shots <= 1000:
        population, noise = rng.random((count, shots)) < population[:, None], 0.5
    else:
        population = population[:, None]
    iq = ground + (excited - ground) * population
    iq = iq + noise * (rng.normal(size=(*iq.shape, 2)) @ [1, 1j])
    if rng.random() < wild and count > 20:
        spoiled = rng.choice(count, rng.integers(1, 4), replace=False)
        sizes = 10 ** rng.uniform(-0.3, 2, len(spoiled))
        iq[spoiled] += (sizes * np.exp(2j * np.pi * rng.random(len(spoiled))))[:, None]
    iq, order = iq * 10 ** rng.uniform(-9, 15), rng.permutation(count)
    iq = np.abs(iq) + 0j if only_magnitude else iq
    sweep = Sweep(tuple(iq[order]), {k: v[order] for k, v in coordinates.items()}, metadata or {})
    return sweep.holding("magnitude") if only_magnitude else sweep


def _points(rng, start, end, count):
    """Even, jittered, repeated, or with a finer window joined on."""
    even = np.linspace(start, end, count)
    jittered = even + np.r_[0, rng.uniform(-0.45, 0.45, count - 2), 0] * (even[1] - even[0])
    window = np.linspace(*np.sort(rng.uniform(start, end, 2)), count // 3)
    return [even, even, jittered, np.tile(even, 2), np.r_[even, window]][rng.integers(5)]


def _compressed(rng, u):
    """One of four laws, with a loss of up to 3 dB at ``u = 1``, or none."""
    gain = 10 ** (-rng.uniform(0.1, 3) / 20)
    knee = np.interp(gain, (k := np.geomspace(0.5, 20, 200)) * np.tanh(1 / k), k)
    laws = [
        knee * np.tanh(u / knee),
        u * (1 - min(1 - gain, 0.2) * u**2),
        u / np.sqrt(1 + (gain**-2 - 1) * u**2),
        u / (1 + (gain**-4 - 1) * u**4) ** 0.25,
    ]
    return laws[rng.integers(4)] if rng.random() < 0.6 else u


def rabi(rng, photons=1):
    """Compression, decay, a late start, few points, and up to eight periods."""
    few, late = rng.random() < 0.1, rng.random() < 0.15
    turns = rng.uniform(*[(1.4, 2.2), (2.2, 5), (5, 16 / photons)][rng.integers(3)])
    turns = rng.uniform(1.5, 2.6) if few else max(turns, 5) if late else turns
    fine = np.linspace(0, 1, 20001)
    drive = fine if few else _compressed(rng, fine)
    angle = turns * (drive / drive[-1]) ** photons
    lost = rng.uniform(0, min(1.5, 0.2 * turns)) * (rng.random() < 0.4 and not few)
    curve = (1 - np.cos(np.pi * angle) * np.exp(-lost * fine ** rng.choice([1, 2]))) / 2
    first = fine[np.argmax(curve * (angle < 1.5))]
    if few:
        u, noise = np.linspace(0, 1, rng.integers(8, 13)), 10 ** rng.uniform(-3, -2.2)
    else:
        start = rng.uniform(1, 1.4) * first if late else rng.choice([0, 0, -1, 0.3 * first])
        count = int(max(rng.integers(31, 102), 5 * photons * turns * (1 - start)))
        u, noise = _points(rng, start, 1, count), 10 ** rng.uniform(-2.5, -1.7 if late else -1.4)
    end = 10 ** rng.uniform(-2, 0)
    population = np.interp(np.abs(u), fine, curve)
    sweep = recorded(rng, population, noise, magnitude=0.12 * (not few), amplitude=end * u)
    return Case(sweep, end * first, 0.03 * end * first)


def _background(rng, u, size):
    """A slope, a curve, a step or a ripple over ``u`` from 0 to 1, in any direction of IQ."""
    kinds = [
        u,
        4 * (u - rng.uniform(0, 1)) ** 2 / 2,
        1.0 * (u > rng.uniform(0.1, 0.9)),
        np.sin(2 * np.pi * (rng.uniform(0.5, 5) * u + rng.random())) / 2,
    ]
    return size * kinds[rng.integers(4)] * np.exp(2j * np.pi * rng.random())


def spectroscopy(rng):
    """Three line shapes, backgrounds, a second line, a split, and lines one point wide."""
    frequency, width = rng.uniform(3e9, 8e9), 10 ** rng.uniform(4.5, 7)
    noise, metadata = 10 ** rng.uniform(-2.5, -1.3), {}
    if rng.random() < 0.25:
        return _power_sweep(rng, frequency, width, noise)
    half = 10 ** rng.uniform(0.6, 1.6)
    middle = rng.uniform(-0.5, 0.5) * half
    u = _points(rng, middle - half, middle + half, int(max(rng.integers(41, 152), 5 * half)))
    turns = rng.uniform(0.6, 1.4)
    shape = [gaussian, lorentzian, lambda x: square_pulse(x, turns) / square_pulse(0, turns)][
        rng.integers(3)
    ]
    population, kind = shape(u), rng.random()
    if half > 12 and kind < 0.35:
        apart = np.sign(middle) * rng.uniform(6, 0.8 * half)
        population = population + rng.uniform(0.3, 0.75) * shape(
            (u - apart) / rng.uniform(0.7, 1.4)
        )
    elif half > 8 and kind > 0.85:
        split = rng.uniform(1, 6)
        population = (shape(u - split / 2) + shape(u + split / 2)) / 2
        metadata, noise = {"charge_split": split * width * rng.uniform(1, 2)}, noise / 2
    magnitude = 0.12
    if half > 8 and rng.random() < 0.5:
        across = (u - u.min()) / np.ptp(u)
        population = population + _background(rng, across, 10 ** rng.uniform(-1, 0.2))
        magnitude = 0
    x = frequency + width * u
    sweep = recorded(rng, population, noise, magnitude=magnitude, metadata=metadata, frequency=x)
    return Case(sweep, frequency, width / 4)


def _power_sweep(rng, frequency, width, noise):
    """A line that saturates and broadens, on steps of up to four of its least widths."""
    step, count = 10 ** rng.uniform(-0.3, 0.6), rng.integers(51, 202)
    u = step * (np.arange(count) - rng.uniform(0.15, 0.85) * count)
    drives = np.linspace(rng.uniform(0.2, 1), rng.uniform(2, 4), rng.integers(3, 8))
    u, drive = (axis.ravel() for axis in np.meshgrid(u, drives))
    population = drive**2 / (1 + drive**2 + u**2)
    sweep = recorded(rng, population, noise, frequency=frequency + width * u, amplitude=drive / 100)
    return Case(sweep, frequency, width * max(0.5, step / 2))


def ramsey(rng):
    """Phases or one or more artificial detunings, two kinds of decay, a beat and drift."""
    span, count, kind = 10 ** rng.uniform(-6, -4), rng.integers(25, 81), rng.integers(3)
    t, fastest = np.linspace(rng.choice([0, 0.01]), 1, count), count / 5
    if kind == 0:
        t, name, settings = t * (1 + t) / 2, "phase", 2 * np.pi * np.arange(3) / 3
        detuning = rng.uniform(-1, 1) * fastest
    elif kind == 1:
        name, settings = "artificial_detuning", np.linspace(-1, 0.9, rng.integers(2, 7)) * fastest
        detuning = rng.uniform(-1, 1) * fastest
    else:
        name, settings = "artificial_detuning", np.array([rng.choice([-1, 1]) * fastest])
        detuning = rng.uniform(-0.5, 0.5) * fastest
    t, setting = (axis.ravel() for axis in np.meshgrid(t, settings))
    angle = 2 * np.pi * detuning * t + (setting if kind == 0 else 2 * np.pi * setting * t)
    decays = rng.uniform(0, 3)
    fringe = np.cos(angle + rng.normal(0, 0.2)) * np.exp(-((decays * t) ** rng.choice([1, 2])))
    if rng.random() < 0.25:
        fringe *= np.cos(np.pi * rng.uniform(0.5, 4) * t)
    sinking = rng.uniform(0, 0.3) * (1 - np.exp(-decays * t / 2)) * (rng.random() < 0.4)
    swept = {"delay": t * span, name: setting if kind == 0 else setting / span}
    sweep = recorded(rng, (1 + fringe) / 2 - sinking, 10 ** rng.uniform(-2.5, -1.4), **swept)
    return Case(sweep, detuning / span, 0.1 * max(1, decays) / span)


def decay(rng):
    """Even or logarithmic delays over two to ten lifetimes."""
    lifetime, end, count = 10 ** rng.uniform(-6, -3.5), rng.uniform(2, 10), rng.integers(25, 102)
    t = np.geomspace(0.02, end, count) if rng.random() < 0.3 else _points(rng, 0, end, count)
    sweep = recorded(rng, np.exp(-t), 10 ** rng.uniform(-2.7, -1.7), delay=t * lifetime)
    return Case(sweep, lifetime, 0.15 * lifetime)


def nothing(rng, kind):
    """Noise alone, or on a background that is not the signal of this kind of sweep."""
    u = _points(rng, 0, 1, rng.integers(21, 202))
    noise, size = 10 ** rng.uniform(-2.5, -1), rng.choice([0, 1]) * 10 ** rng.uniform(-1, 0)
    if kind == "spectroscopy":
        signal, swept = _background(rng, u, size), {"frequency": 5e9 + 1e7 * u}
        if rng.random() < 0.25:
            signal = np.tile(signal, 3)
            swept = {"frequency": np.tile(swept["frequency"], 3)}
            swept["amplitude"] = np.repeat([0.1, 0.2, 0.3], len(u))
        return Case(recorded(rng, signal + 0j, noise, **swept))
    shapes = [u, 1.0 * (u > rng.uniform(0.1, 0.9)), np.exp(-rng.uniform(1, 8) * u)]
    signal = size * shapes[rng.integers(2 if kind == "decay" else 3)] + 0j
    swept = {"amplitude": u} if "rabi" in kind else {"delay": 1e-5 * u}
    if kind == "ramsey":
        swept["artificial_detuning"] = np.full(len(u), 5e5)
    return Case(recorded(rng, signal, noise, **swept))


KINDS = {
    "rabi": (rabi, qr.RabiAnalysis, "pi_amplitude"),
    "two-photon rabi": (lambda rng: rabi(rng, 2), qr.QuadraticRabiAnalysis, "pi_amplitude"),
    "spectroscopy": (spectroscopy, qr.SpectroscopyAnalysis, "frequency"),
    "ramsey": (ramsey, qr.RamseyAnalysis, "detuning"),
    "decay": (decay, qr.DecayAnalysis, "t1_1"),
}


class Tally(NamedTuple):
    """The seeds of the sweeps by outcome, and the errors of the good ones in error bars."""

    right: list[int]
    wrong: list[int]
    bad: list[int]
    pulls: np.ndarray

    @property
    def coverage(self):
        """The share of the good results whose 90% interval holds the truth."""
        return float(np.mean(np.abs(self.pulls) < 1.645))


def trial(kind, seed, *, empty=False):
    """One seeded sweep of a kind, and what its analysis finds."""
    make, analysis, _ = KINDS[kind]
    rng = np.random.default_rng([seed, empty, list(KINDS).index(kind)])
    case = nothing(rng, kind) if empty else make(rng)
    return case, analysis().analyze(case.sweep)


def study(kind, seeds, *, empty=False):
    """Tally the sweeps of a kind. With ``empty`` they hold no signal, so good is always wrong."""
    right, wrong, bad, pulls = [], [], [], []
    for seed in seeds:
        case, findings = trial(kind, seed, empty=empty)
        if findings.problem:
            bad.append(seed)
            continue
        found = findings.results[KINDS[kind][2]]
        (right if abs(found.n - case.truth) <= case.tolerance else wrong).append(seed)
        pulls.append((found.n - case.truth) / found.s)
    return Tally(right, wrong, bad, np.array(pulls))
