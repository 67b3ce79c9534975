"""The propagators of many pulses at once, in the frame of each pulse's carrier and phase.

Three things make it quick. The propagator of a sample, or of a short run of them, is so smooth in
the amplitude that a few exact ones interpolate it. A sample's phase only conjugates its propagator
by a diagonal. And an envelope read backwards is its own conjugate, so a pulse's second half is the
transpose of its first.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._arrays import ComplexArray, FloatArray
from ...circuit.pulses import gaussian
from .ladder import Ladder

_INTERPOLATION_ERROR = 1e-10
_SPLITTING_ERROR = 1e-5
# An amplitude sweep is interpolated in runs of this many samples.
_RUN = 20
# Complex numbers in one working array: few enough to stay in the processor's cache.
_CHUNK = 2**15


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


class _Half(NamedTuple):
    """The first half of an envelope of amplitude 1, in samples of ``step`` seconds."""

    ladder: Ladder
    samples: FloatArray | ComplexArray
    step: float

    def order(self, amplitude: float, samples: int) -> int:
        """How many Chebyshev terms hold the propagator of so many samples, up to ``amplitude``."""
        rabi = amplitude * float(np.abs(self.samples).max() * self.ladder.couplings.max())
        angle = 2 * np.pi * rabi * samples * self.step
        # The terms of exp(i angle x) are Bessel functions, bounded by 2 (angle / 2)^k / k!.
        order, log_term = 2, 2 * math.log(max(angle, 1e-12) / 2)
        while log_term > math.log(_INTERPOLATION_ERROR):
            order += 1
            log_term += math.log(angle / (2 * order))
        return order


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
    count = parts * shape.duration // 2
    half = _Half(ladder, np.repeat(samples, parts)[:count], dt / parts)
    if longest >= count * half.step:
        size = count if count < _RUN else _RUN * math.ceil(count / _RUN)
    else:
        size = max(int(longest / half.step), 1)
        size -= size % _RUN if size > _RUN else 0

    first = _half_blocks(half, size, frequencies, amplitudes)
    second = first[:, ::-1].swapaxes(-1, -2)
    if ladder.closed:
        return Blocks(second @ first, np.array([shape.duration * dt]))
    times = half.step * np.diff(np.append(np.arange(0, count, size), count))
    return Blocks(np.concatenate([first, second], axis=1), np.append(times, times[::-1]))


def _longest_block(ladder: Ladder, duration: float, peak: float) -> float:
    """For how many seconds drive and decay may act in turn, in place of together.

    Taking turns is a midpoint rule for the decay along the pulse. That is accurate if the blocks
    resolve every beat between the levels, and also, for a long weak pulse, if the drive does little
    in each of many blocks. The constants were set on random pulses, against much shorter blocks.
    """
    if ladder.closed or peak == 0:
        return math.inf
    rate = float(max(ladder.decoherence[0, 1], ladder.down[1]))
    slack = _SPLITTING_ERROR / (rate * duration)
    rabi = peak * float(ladder.couplings[:4].max())
    anharmonicity = float(np.abs(np.diff(ladder.energies[:3], 2)).sum())
    gentle = min(math.sqrt(3 * slack) / rabi, duration / 200)
    resolved = min(400 * slack, 1.0) ** (1 / 3) / (2.5 * anharmonicity + rabi)
    return min(max(gentle, resolved) if anharmonicity else gentle, 0.01 / rate)


def _half_blocks(
    half: _Half, size: int, frequencies: FloatArray, amplitudes: FloatArray
) -> ComplexArray:
    """The product of each ``size`` samples' propagators: ``(pulse, block, level, level)``."""
    levels = half.ladder.levels
    blocks = math.ceil(len(half.samples) / size)
    result = np.empty((len(amplitudes), blocks, levels, levels), dtype=complex)
    pending = np.ones(len(amplitudes), dtype=bool)
    run = min(size, _RUN)
    nodes = math.ceil(half.order(float(np.abs(amplitudes).max()), run) / 2)
    tones, counts = np.unique(frequencies, return_counts=True)
    for tone in tones[counts > 1.5 * nodes]:
        sweep = frequencies == tone
        result[sweep] = _products(_interpolated(half, run, tone, amplitudes[sweep]), size // run)
        pending &= ~sweep
    if pending.any():
        result[pending] = _direct(half, size, frequencies[pending], amplitudes[pending])
    return result


def _interpolated(half: _Half, size: int, tone: float, amplitudes: FloatArray) -> ComplexArray:
    """The blocks of an amplitude sweep, from those of a few amplitudes."""
    peak = float(np.abs(amplitudes).max())
    count = math.ceil(half.order(peak, size) / 2)
    nodes, to_series = _chebyshev(2 * count)
    positive = _direct(half, size, np.full(count, tone), peak * nodes[:count])
    # Reversing the drive conjugates a propagator by (-1)^N.
    parity = (-1.0) ** np.arange(half.ladder.levels)
    exact = np.concatenate([positive, positive[::-1] * np.outer(parity, parity)])
    weights = _polynomials(amplitudes / peak, 2 * count) @ to_series
    flat = weights @ exact.view(float).reshape(2 * count, -1)
    return np.asarray(flat.view(complex).reshape(-1, *exact.shape[1:]))


def _direct(
    half: _Half, size: int, frequencies: FloatArray, amplitudes: FloatArray
) -> ComplexArray:
    """The blocks of any pulses, sample by sample."""
    levels, magnitudes = half.ladder.levels, np.abs(half.samples)
    largest = float(np.abs(amplitudes).max())
    peak, order = largest * float(magnitudes.max()) or 1.0, half.order(largest, 1)
    tones, tone = np.unique(frequencies, return_inverse=True)
    series = _sample_series(half, tones, peak, order)
    turn = None
    if np.iscomplexobj(half.samples):
        phases = np.exp(1j * np.angle(half.samples)[:, None] * np.arange(levels))
        turn = phases[:, :, None] * phases[:, None, :].conj()

    blocks = []
    chunk = max(_CHUNK // (len(magnitudes) * levels**2), 1)
    for start in range(0, len(amplitudes), chunk):
        part = slice(start, start + chunk)
        weights = _polynomials(amplitudes[part, None] * magnitudes / peak, order)
        steps = (weights @ series[tone[part]]).view(complex)
        steps = steps.reshape(len(weights), -1, levels, levels)
        blocks.append(_products(steps if turn is None else steps * turn, size))
    return np.concatenate(blocks)


def _sample_series(half: _Half, tones: FloatArray, peak: float, order: int) -> FloatArray:
    """A sample's propagator as a Chebyshev series in ``magnitude / peak``, for each tone."""
    ladder = half.ladder
    nodes, to_series = _chebyshev(order)
    level = np.arange(ladder.levels)
    # Only the lower triangle is read.
    hamiltonians = np.zeros((len(tones), order, ladder.levels, ladder.levels))
    hamiltonians[..., level, level] = ladder.energies - tones[:, None, None] * level
    hamiltonians[..., level[1:], level[:-1]] = peak / 2 * nodes[:, None] * ladder.couplings
    values, vectors = np.linalg.eigh(hamiltonians)
    phases = np.exp(-2j * np.pi * half.step * values)
    exact = (vectors * phases[..., None, :]) @ vectors.swapaxes(-1, -2)
    return np.asarray(to_series @ exact.view(float).reshape(len(tones), order, -1))


@cache
def _chebyshev(order: int) -> tuple[FloatArray, FloatArray]:
    """Nodes from 1 down to -1, and the matrix that takes values at them to a series."""
    nodes = np.cos(np.pi * (np.arange(order) + 0.5) / order)
    return nodes, np.asarray(np.linalg.inv(_polynomials(nodes, order)), dtype=float)


def _polynomials(x: FloatArray, order: int) -> FloatArray:
    """The Chebyshev polynomials at ``x``, along a new last axis."""
    return np.asarray(np.polynomial.chebyshev.chebvander(x, order - 1), order="C")


def _products(matrices: ComplexArray, size: int) -> ComplexArray:
    """Multiply each ``size`` along the second axis, later ones on the left. The last may be few."""
    pulses, count, *square = matrices.shape
    whole = count - count % size
    groups = [matrices[:, :whole].reshape(pulses, -1, size, *square)] if whole else []
    if whole < count:
        groups.append(matrices[:, None, whole:])
    return np.concatenate([_product(group) for group in groups], axis=1)


def _product(matrices: ComplexArray) -> ComplexArray:
    """Multiply along the third axis, in pairs."""
    while (count := matrices.shape[2]) > 1:
        paired = matrices[:, :, 1::2] @ matrices[:, :, : count - 1 : 2]
        if count % 2:
            paired[:, :, -1] = matrices[:, :, -1] @ paired[:, :, -1]
        matrices = paired
    return matrices[:, :, 0]
