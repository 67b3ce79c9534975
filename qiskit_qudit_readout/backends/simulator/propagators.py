"""The propagators of many pulses at once, in the frame of each pulse's carrier and phase.

Three things make it quick. The propagator of a sample is so smooth in the sample's magnitude that
a few exact ones interpolate it to rounding. The sample's phase only conjugates it by a diagonal.
And an envelope read backwards is its own conjugate, so a pulse's second half is the transpose of
its first.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from ..._arrays import ComplexArray, FloatArray
from ...circuit.pulses import gaussian
from .ladder import Ladder

_INTERPOLATION_ERROR = 1e-10
_SPLITTING_ERROR = 1e-5
# Complex numbers in one working array: few enough to stay in the processor's cache.
_CHUNK = 2**16


class Shape(NamedTuple):
    """What the pulses that are computed together have in common."""

    duration: int
    sigma: float
    beta: float


class Blocks(NamedTuple):
    """Pulses cut into stretches so short that decay may act between them.

    Attributes:
        unitaries: Of shape ``(pulse, block, level, level)``, in order of time.
        times: The length of each block in seconds.
    """

    unitaries: ComplexArray
    times: FloatArray


def pulse_blocks(
    ladder: Ladder, dt: float, shape: Shape, frequencies: FloatArray, amplitudes: FloatArray
) -> Blocks:
    """The propagators of the pulses of one shape. Without decay each pulse is one block."""
    envelope, slope = gaussian(shape.duration, shape.sigma)
    samples = envelope + 1j * shape.beta * slope if shape.beta else envelope
    peak = float(np.abs(amplitudes).max() * np.abs(samples).max())
    longest = _longest_block(ladder, shape.duration * dt, peak)

    # Samples are divided if they are too long for one block, or if one straddles the middle.
    parts = max(math.ceil(dt / longest), 1)
    parts += parts * shape.duration % 2
    half = np.repeat(samples, parts)[: parts * shape.duration // 2]
    step = dt / parts
    count = max(math.ceil(len(half) / max(np.floor(longest / step), 1)), 1)
    size = math.ceil(len(half) / count)

    first = _half_pulses(ladder, step, half, size, frequencies, amplitudes)
    second = first[:, ::-1].swapaxes(-1, -2)
    if ladder.closed:
        return Blocks(second @ first, np.array([shape.duration * dt]))
    times = step * np.diff(np.append(np.arange(0, len(half), size), len(half)))
    return Blocks(np.concatenate([first, second], axis=1), np.append(times, times[::-1]))


def _longest_block(ladder: Ladder, duration: float, peak: float) -> float:
    """How long drive and decay may be applied in turn, in place of together."""
    if ladder.closed or peak == 0:
        return math.inf
    top = min(ladder.levels - 1, 3)
    lost = duration * float(ladder.decoherence[: top + 1, : top + 1].max())
    rabi = 2 * np.pi * peak * float(ladder.couplings[:top].max())
    detuning = 2 * np.pi * float(np.abs(np.diff(ladder.energies[:3], 2)).sum())
    # The error of Strang's splitting is of second order in the block's length.
    return math.sqrt(_SPLITTING_ERROR * 200 / (min(lost, 1.0) * rabi * (rabi + detuning)))


def _half_pulses(
    ladder: Ladder,
    step: float,
    samples: FloatArray | ComplexArray,
    size: int,
    frequencies: FloatArray,
    amplitudes: FloatArray,
) -> ComplexArray:
    """The product of each ``size`` samples' propagators: ``(pulse, block, level, level)``."""
    levels = ladder.levels
    magnitudes = np.abs(samples)
    peak = float(np.abs(amplitudes).max() * magnitudes.max()) or 1.0
    order = _order(2 * np.pi * step * peak * float(ladder.couplings.max()))
    tones, tone = np.unique(frequencies, return_inverse=True)
    series = _sample_series(ladder, step, tones, peak, order)
    turn = None
    if np.iscomplexobj(samples):
        phases = np.exp(1j * np.angle(samples)[:, None] * np.arange(levels))
        turn = phases[:, :, None] * phases[:, None, :].conj()

    blocks = math.ceil(len(samples) / size)
    result = np.empty((len(amplitudes), blocks, levels, levels), dtype=complex)
    chunk = max(_CHUNK // (len(samples) * levels**2), 1)
    for start in range(0, len(amplitudes), chunk):
        part = slice(start, start + chunk)
        weights = chebvander(amplitudes[part, None] * magnitudes / peak, order - 1)
        steps = np.empty((len(weights), blocks * size, levels, levels), dtype=complex)
        flat = steps.view(float).reshape(len(weights), blocks * size, -1)
        np.matmul(np.ascontiguousarray(weights), series[tone[part]], out=flat[:, : len(samples)])
        if turn is not None:
            steps[:, : len(samples)] *= turn
        steps[:, len(samples) :] = np.eye(levels)
        result[part] = _ordered_product(steps.reshape(-1, blocks, size, levels, levels))
    return result


def _order(angle: float) -> int:
    """How many Chebyshev terms give ``exp(i angle x)`` on ``[-1, 1]``."""
    order, term = 1, angle
    while term > _INTERPOLATION_ERROR:
        order += 1
        term *= angle / (2 * order)
    return max(order, 2)


def _sample_series(
    ladder: Ladder, step: float, tones: FloatArray, peak: float, order: int
) -> FloatArray:
    """A sample's propagator as a Chebyshev series in ``magnitude / peak``, for each tone."""
    nodes = chebpts1(order)
    level = np.arange(ladder.levels)
    drive = np.diag(ladder.couplings, 1) + np.diag(ladder.couplings, -1)
    hamiltonians = np.tile(peak / 2 * nodes[:, None, None] * drive, (len(tones), 1, 1, 1))
    hamiltonians[..., level, level] = ladder.energies - tones[:, None, None] * level
    values, vectors = np.linalg.eigh(hamiltonians)
    exact = (vectors * np.exp(-2j * np.pi * step * values)[..., None, :]) @ vectors.swapaxes(-1, -2)
    flat = exact.view(float).reshape(len(tones), order, -1)
    return np.asarray(np.linalg.inv(chebvander(nodes, order - 1)) @ flat)


def _ordered_product(matrices: ComplexArray) -> ComplexArray:
    """Multiply along the third axis from the end, later matrices on the left."""
    while (count := matrices.shape[-3]) > 1:
        paired = matrices[..., 1::2, :, :] @ matrices[..., : count - 1 : 2, :, :]
        if count % 2:
            paired[..., -1, :, :] = matrices[..., -1, :, :] @ paired[..., -1, :, :]
        matrices = paired
    return matrices[..., 0, :, :]
