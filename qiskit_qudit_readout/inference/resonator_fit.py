"""Fit a resonator's response to the IQ signal of each level against frequency."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from .._arrays import ComplexArray, FloatArray

FEWEST_FREQUENCIES = 8

_SEARCHED = 200  # frequencies that the search for a start looks at


@dataclass(frozen=True, eq=False)
class ResonatorFit:
    """One Lorentzian a level on a shared background: reflection, transmission or a notch.

    With ``x = f - reference``, the signal of level ``j`` is ``offset + exp(-2 pi i x delay) *
    (background + slope x + gain / (1 + 2 i sign (f - resonances[j]) / kappa))``.

    Attributes:
        resonances: The resonator's frequency for each level, in Hz.
        kappa: Its full linewidth, in Hz.
        delay: The cable delay, in seconds.
        sign: 1 or -1, the sense in which the data's IQ plane turns.
        reference: The middle of the sweep.
        gain: The diameter of the resonance circle, with its direction.
        background: What passes the resonator by.
        slope: Its change per Hz.
        offset: What is added after the cable. Without a delay it is part of the background.
        covariance: That of the resonances, kappa and the delay, in this order.
        misfit: The root-mean-square distance between the data and the model, without the noise.
        significance: The gain in chi squared over a model without a resonance.
    """

    resonances: FloatArray
    kappa: float
    delay: float
    sign: int
    reference: float
    gain: complex
    background: complex
    slope: complex
    offset: complex
    covariance: FloatArray
    misfit: float
    significance: float

    def centers(self, frequency: ArrayLike) -> ComplexArray:
        """The signal of each level, of shape ``(*frequency.shape, levels)``."""
        tone = np.asarray(frequency, dtype=float)[..., None]
        x = tone - self.reference
        line = self.gain / (1 + 2j * self.sign * (tone - self.resonances) / self.kappa)
        cable = np.exp(-2j * np.pi * x * self.delay)
        return np.asarray(self.offset + cable * (self.background + self.slope * x + line))


def fit_resonator(frequencies: ArrayLike, centers: ArrayLike) -> ResonatorFit:
    """Fit complex ``centers`` of shape (frequency, level): cloud centres, or averaged signals.

    The signal must be demodulated at the frequency of the tone.
    """
    tones, signal = np.asarray(frequencies, dtype=float), np.asarray(centers, dtype=complex)
    if signal.ndim != 2 or tones.shape != signal.shape[:1]:
        raise ValueError(
            f"centers must have shape (frequency, level); got {signal.shape} for frequencies of "
            f"shape {tones.shape}."
        )
    if not (np.isfinite(tones).all() and np.isfinite(signal).all()):
        raise ValueError("frequencies and centers must be finite.")
    if len(np.unique(tones)) < FEWEST_FREQUENCIES:
        raise ValueError(f"A resonator fit needs at least {FEWEST_FREQUENCIES} frequencies.")
    order = np.argsort(tones)
    tones, signal = tones[order], _despiked(signal[order])
    reference, span = (tones.max() + tones.min()) / 2, np.ptp(tones)
    origin, unit = signal.mean(), signal.std() or 1.0
    x, z = (tones - reference) / span, (signal - origin) / unit

    # The parameters: each resonance and the signed half width, in spans; the delay, in turns.
    fits = [least_squares(_residuals, start, args=(x, z), max_nfev=60) for start in _starts(x, z)]
    best = min(fits, key=lambda fit: fit.cost)
    linear, left = _project(_columns(best.x, x), z)
    linear = linear * unit
    variance = 2 * best.cost / max(2 * z.size - len(best.x) - 8, 1) + 1e-24
    # Noise is independent from one frequency to the next; a fault of the model is not.
    left = left.reshape(z.shape)
    systematic = max(float(np.mean(left[1:] * left[:-1].conj()).real), 0)
    flat = _project(_columns(best.x, x)[:, 1:], z)[1]

    *places, half_width, turns = best.x
    scales = np.array([span] * len(places) + [2 * span * np.sign(half_width), 1 / span])
    jacobian = np.asarray(best.jac, dtype=float)
    curvature = jacobian.T @ jacobian + 1e-12 * np.eye(len(scales))
    return ResonatorFit(
        resonances=reference + span * np.array(places),
        kappa=float(2 * span * abs(half_width)),
        delay=float(turns / span),
        sign=1 if half_width > 0 else -1,
        reference=float(reference),
        gain=complex(linear[0]),
        background=complex(linear[1]),
        slope=complex(linear[2] / span),
        offset=complex(linear[3] + origin),
        covariance=variance * np.linalg.pinv(curvature, 1e-18) * np.outer(scales, scales),
        misfit=float(unit * np.sqrt(systematic)),
        significance=float((np.sum(np.abs(flat) ** 2) - np.sum(best.fun**2)) / variance),
    )


def _despiked(signal: ComplexArray) -> ComplexArray:
    """Put each wild point between its neighbours. It would pass for a very narrow resonance."""
    padded = np.vstack([signal[2], signal, signal[-3]])
    before, after = padded[:-2], padded[2:]
    usual = np.median(np.abs(np.diff(signal, axis=0)))
    between = (before + after) / 2
    wild = np.abs(signal - between) > 3 * np.maximum(np.abs(after - before), usual)
    return np.where(wild, between, signal)


def _columns(parameters: FloatArray, x: FloatArray) -> ComplexArray:
    """The terms that gain, background, slope and offset multiply, a row a data point."""
    places, (half_width, turns) = parameters[:-2], parameters[-2:]
    cable = np.exp(-2j * np.pi * turns * x)[:, None]
    line = half_width / (half_width + 1j * (x[:, None] - places))
    terms = np.broadcast_arrays(cable * line, cable, cable * x[:, None], np.ones(1))
    return np.stack(terms, axis=-1).reshape(-1, 4)


def _project(columns: ComplexArray, z: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The best linear coefficients, and what they leave."""
    linear = np.linalg.lstsq(columns, z.ravel(), rcond=1e-9)[0]
    return linear.astype(complex), z.ravel() - columns @ linear


def _residuals(parameters: FloatArray, x: FloatArray, z: ComplexArray) -> FloatArray:
    return _project(_columns(parameters, x), z)[1].view(float)


def _starts(x: FloatArray, z: ComplexArray) -> list[FloatArray]:
    """The most promising points of a grid of delays, widths and resonances."""
    step = -(-len(x) // _SEARCHED)
    x, z = x[::step], z[::step]
    trials = np.arange(-4 * len(x), 4 * len(x)) / 8
    power = np.abs(np.exp(2j * np.pi * trials[:, None] * x) @ (z - z.mean(axis=0))) ** 2
    strongest = trials[power.sum(axis=1).argmax()]
    widths = np.geomspace(0.5 / len(x), 0.5, 7)
    widths = np.concatenate([widths, -widths])[:, None, None]
    places = np.quantile(x, np.linspace(0, 1, min(len(x), 100)))
    lines = widths / (widths + 1j * (x - places[:, None]))
    sizes = (np.abs(lines) ** 2).sum(axis=2)
    found = []
    for turns in strongest + np.arange(-12, 13) / 6:
        undo = np.exp(2j * np.pi * turns * x)
        smooth = np.linalg.qr(np.column_stack([np.ones(len(x)), x, undo]))[0]
        rest = z * undo[:, None] - smooth @ (smooth.conj().T @ (z * undo[:, None]))
        left = sizes - (np.abs(lines @ smooth.conj()) ** 2).sum(axis=2)
        gains = np.abs(lines @ rest.conj()) ** 2 / (left[..., None] + 1e-9)
        width = int(gains.max(axis=1).sum(axis=1).argmax())
        start = np.append(places[gains[width].argmax(axis=0)], [widths[width, 0, 0], turns])
        found.append((np.sum(_residuals(start, x, z) ** 2), start))
    return [start for _, start in sorted(found, key=lambda pair: pair[0])[:4]]
