"""Rabi rates and first estimates of pi amplitudes (Appendices B2 and C).

A *strength* is the 0-1 Rabi frequency, in Hz, that a drive would give on resonance.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._arrays import ComplexArray, FloatArray
from .transmon import Transmon

# Between the offset charges at which a level is at its extremes.
_TYPICAL_NG = 0.25


def two_photon_rate(transmon: Transmon, lower: int, strength: ArrayLike) -> FloatArray:
    """The Rabi frequency from ``lower`` to ``lower + 2``, on resonance.

    For a weak drive it is ``n_j n_{j+1} strength^2 / (2 detuning)``, where ``detuning`` is that of
    the level in between. The three levels are solved exactly, so it saturates as a real one does.
    """
    first, second, detuning = _two_photon_ladder(transmon, lower)
    total = first**2 + second**2
    bright_shift = (np.sqrt(detuning**2 + total * np.square(strength)) - detuning) / 2
    return np.asarray(2 * first * second / total * bright_shift, dtype=float)


def two_photon_saturation(transmon: Transmon, lower: int, strength: float) -> float:
    """The coupling to the level in between over its detuning. The quadratic law ends near 1."""
    first, second, detuning = _two_photon_ladder(transmon, lower)
    return float(np.hypot(first, second)) * strength / detuning


def pi_strength(
    transmon: Transmon, transition: tuple[int, int], envelope: FloatArray, dt: float
) -> float:
    """The peak strength at which a pulse of this ``envelope`` exchanges two levels.

    Pi amplitudes are in the ratio of these strengths, so one known gate gives all the others.
    """
    lower, upper = transition
    if upper - lower == 1:
        element = transmon.charge_matrix_elements(upper + 1, _TYPICAL_NG)[lower]
        return float(0.5 / (element * envelope.sum() * dt))
    if upper - lower != 2:
        raise ValueError(f"A pulse joins levels one or two apart; got {transition}.")

    def excess_turns(strength: float) -> float:
        return float(two_photon_rate(transmon, lower, strength * envelope).sum()) * dt - 0.5

    return float(brentq(excess_turns, 0.0, 1e3 * transmon.frequency, rtol=1e-9))


def linewidth(envelope: FloatArray, photons: int, dt: float) -> float:
    """The standard deviation, in Hz per photon, of a pi pulse's nearly Gaussian line."""
    weights = envelope**photons
    times = (np.arange(envelope.size) - (envelope.size - 1) / 2) * dt
    spread = float(np.sqrt(np.average(times**2, weights=weights))) or dt
    return 1 / (2**1.5 * np.pi * spread * photons)


def stark_shift(
    transmon: Transmon, transition: tuple[int, int], shape: ComplexArray, dt: float
) -> float:
    """How far above the undriven line, in Hz per photon, a pi pulse of this shape works best.

    The shifts of a two-photon pulse nearly cancel, which perturbation theory gets wrong, so this
    integrates the pulse, with two levels above the upper one.
    """
    lower, upper = transition
    levels = upper + 3
    energies = transmon.energies(levels, _TYPICAL_NG)
    line = (energies[upper] - energies[lower]) / (upper - lower)
    raising = np.diag(transmon.charge_matrix_elements(levels, _TYPICAL_NG), -1)
    strength = pi_strength(transmon, transition, shape.real, dt)
    coupling = strength / 2 * shape[:, None, None] * raising
    offsets = linewidth(shape.real, upper - lower, dt) * np.array([-0.3, 0.0, 0.3])
    frames = (energies - (line + offsets[:, None]) * np.arange(levels))[..., None] * np.eye(levels)
    values, vectors = np.linalg.eigh((coupling + coupling.conj().swapaxes(1, 2))[:, None] + frames)
    steps = (
        vectors * np.exp(-2j * np.pi * dt * values)[..., None, :] @ vectors.conj().swapaxes(2, 3)
    )
    state = np.eye(levels, dtype=complex)[:, [lower]]
    for step in steps:
        state = step @ state
    curvature, slope, _ = np.polyfit(offsets, np.log(np.abs(state[:, upper, 0])), 2)
    return float(-slope / (2 * curvature))


def parity_overdrive(envelope: FloatArray, photons: int, split: float, dt: float) -> float:
    """The best amplitude for the middle of a split line, over the one that turns by exactly pi.

    Either parity sees a detuned pulse, whose axis is tilted. A stronger pulse tilts it less, so
    the greatest transfer lies a little beyond a half turn.
    """
    scales = np.linspace(0.5, 1.3, 81)
    turns = np.outer(envelope**photons, scales) * np.pi / 2 / np.sum(envelope**photons)
    slip = np.pi * photons * split / 2 * dt
    stay, move = np.ones(len(scales), dtype=complex), np.zeros(len(scales), dtype=complex)
    for turn in turns:
        angle = np.hypot(turn, slip)
        across, along = (-1j * part * np.sinc(angle / np.pi) for part in (turn, slip))
        stay, move = (
            (np.cos(angle) + along) * stay + across * move,
            (np.cos(angle) - along) * move + across * stay,
        )
    half_turn = np.interp(0.0, -stay.real, scales)
    best = np.interp(0.0, np.gradient(np.abs(stay) ** 2), scales)
    return float((best / half_turn) ** (1 / photons))


def _two_photon_ladder(transmon: Transmon, lower: int) -> tuple[float, float, float]:
    first, second = transmon.charge_matrix_elements(lower + 3, _TYPICAL_NG)[lower:]
    tone = transmon.transition_frequency(lower, lower + 2)
    return first, second, abs(transmon.transition_frequency(lower, lower + 1) - tone)
