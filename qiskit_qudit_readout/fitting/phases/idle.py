"""The frequency, charge split and decoherence of two levels, from delays that grow geometrically.

The fringe is ``A exp(2 pi i detuning t) exp(-rate t) cos(pi split t)``, with a complex ``A``. Its
size gives the envelope whatever the detuning is, and then one search over frequency gives the rest.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq, least_squares

from ..._arrays import ComplexArray, FloatArray
from ..verdict import RIVAL_MARGIN, Evidence, Rival, chance_of_gain

#: A phase holds while this much of the contrast is left. Populations are then right to 10%.
HOLDING_CONTRAST = 0.8
# The frequency is of use if its error turns the phase by less than this while the phase holds,
# or within the length of a long circuit if it holds for longer.
_LARGEST_SLIP, _LONG_CIRCUIT = 0.1, 15e-6
# The drive lies within its own Stark shift of the line. That is a few MHz, or for a very short
# pulse a small part of its bandwidth.
_LARGEST_DETUNING, _BANDWIDTHS = 8e6, 0.2
# The search for the split follows this many beats within the longest delay.
_MOST_BEATS = 60
# Real fringes do not decay as a pure exponential. They may depart from one by this much.
_ENVELOPE_ERROR = 0.01
_SPLITS_TRIED = 3


@dataclass(frozen=True, eq=False)
class Fringe:
    """One fit of the model.

    Attributes:
        values: The real and imaginary part of ``A``, the detuning (Hz), the rate (1/s) and the
            split (Hz), which is 0 for a single line.
        errors: Their standard errors.
        chi2: The sum of the squared residuals.
        hold: The delay up to which the phase holds, or the longest delay if it holds throughout.
    """

    values: FloatArray
    errors: FloatArray
    chi2: float
    hold: float = 0.0

    def __call__(self, delays: FloatArray) -> ComplexArray:
        """The fringe at these delays."""
        return _model(delays, *self.values)


def fit_idle(
    delays: FloatArray, fringe: ComplexArray, errors: FloatArray, pulse_length: float
) -> tuple[Fringe, Evidence]:
    """Fit a complex fringe whose real and imaginary parts each have the standard ``errors``.

    The ``delays`` and the ``pulse_length`` are in seconds.

    Returns:
        The best fit, and what speaks for its detuning.
    """
    errors, longest = np.hypot(errors, _ENVELOPE_ERROR), float(delays.max())
    largest = max(_LARGEST_DETUNING, _BANDWIDTHS / pulse_length)
    detunings = np.arange(-largest, largest, 1 / (8 * longest))
    waves = np.exp(-2j * np.pi * detunings[:, None] * delays)
    fits = []
    for rate, split in _envelopes(delays, np.abs(fringe), errors):
        envelope = _model(delays, 1, 0, 0, rate, split).real
        sums = waves @ (fringe * envelope / errors**2) / np.sum((envelope / errors) ** 2)
        power = np.abs(sums)
        peaks = 1 + np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] >= power[2:]))
        for peak in peaks[np.argsort(-power[peaks])[:2]]:
            start = [sums[peak].real, sums[peak].imag, detunings[peak], rate, split]
            fits.append(_polish(delays, fringe, errors, np.array(start)))
    # A split has to earn its place.
    best = min(fits, key=lambda fit: fit.chi2 + RIVAL_MARGIN * bool(fit.values[4]))

    def loss(time: float) -> float:
        return HOLDING_CONTRAST - float(_model(np.array(time), 1, 0, 0, *best.values[3:]).real)

    reach = min(longest, 0.5 / best.values[4]) if best.values[4] else longest
    best = replace(best, hold=brentq(loss, 0, reach, xtol=1e-12) if loss(reach) > 0 else longest)
    freedom, height = 2 * len(delays) - 5, math.hypot(*best.values[:2])
    gain = (np.sum(np.abs(fringe / errors) ** 2) - best.chi2) / max(best.chi2 / freedom, 1.0)
    excess = np.mean(np.abs(fringe - best(delays)) ** 2 / 2 - errors**2)
    return best, Evidence(
        best.values[2],
        best.errors[2],
        tolerance=_LARGEST_SLIP / (2 * np.pi * min(best.hold, _LONG_CIRCUIT)),
        chance=chance_of_gain(float(gain), 5, freedom, len(detunings)),
        misfit=math.sqrt(max(excess, 0.0)) / height if height else math.inf,
        rivals=[Rival(fit.values[2], fit.chi2 - best.chi2) for fit in fits],
    )


def _model(
    delays: FloatArray, real: float, imag: float, detuning: float, rate: float, split: float
) -> ComplexArray:
    wave = (real + 1j * imag) * np.exp((2j * np.pi * detuning - rate) * delays)
    return np.asarray(wave * np.cos(np.pi * split * delays))


def _envelopes(delays: FloatArray, size: FloatArray, errors: FloatArray) -> list[FloatArray]:
    """The rate and split that best fit the size of the fringe: for one line, and a few for two."""
    rates = np.geomspace(0.01, 100, 30) / delays.max()
    splits = np.arange(0, _MOST_BEATS, 0.1) / delays.max()
    shapes = np.exp(-rates[:, None] * delays) * np.abs(
        np.cos(np.pi * splits[:, None, None] * delays)
    )
    scores = (shapes @ (size / errors**2)) ** 2 / (shapes**2 @ errors**-2.0)
    best = scores.max(axis=1)
    peaks = 1 + np.flatnonzero((best[1:-1] >= best[:-2]) & (best[1:-1] >= best[2:]))
    chosen = [0, *peaks[np.argsort(-best[peaks])[:_SPLITS_TRIED]]]
    return [np.array([rates[scores[index].argmax()], splits[index]]) for index in chosen]


def _polish(
    delays: FloatArray, fringe: ComplexArray, errors: FloatArray, start: FloatArray
) -> Fringe:
    free = 5 if start[4] else 4
    scale = np.array([1, 1, *[1 / delays.max()] * 3])

    def padded(scaled: FloatArray) -> FloatArray:
        return np.asarray(np.append(scaled, [0.0] * (5 - free)) * scale)

    def residuals(scaled: FloatArray) -> FloatArray:
        return np.asarray((_model(delays, *padded(scaled)) - fringe) / errors).view(float)

    lowest = np.array([-np.inf, -np.inf, -np.inf, 0, 0])[:free]
    fit = least_squares(residuals, (start / scale)[:free], bounds=(lowest, np.inf), ftol=1e-6)
    chi2, jacobian = 2 * float(fit.cost), np.asarray(fit.jac, dtype=float)
    variances = np.diag(np.linalg.pinv(jacobian.T @ jacobian)) * max(
        chi2 / (len(fit.fun) - free), 1
    )
    return Fringe(padded(fit.x), padded(np.sqrt(np.abs(variances))), chi2)
