"""Turn a measured response into what is fitted: IQ values, a power, or one real value."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from ..._arrays import ComplexArray, FloatArray
from .guesses import cable_turns
from .model import Model, Trace

Form = Literal["iq", "magnitude", "real"]

# A point is wild if it stands this many times further from its neighbours than they do from theirs.
_WILD = 3.0
# Towards the tip of a line, a step may be this many times the one before it.
_STEEPENING = 2.0
# Noise makes steps of this many times the median one.
_LONG_STEP = 1.5
# The noise of a power is in proportion to the magnitude, down to about this part of the largest.
_LEAST_MAGNITUDE = 0.25
# Beyond this ratio of the noise along the phase to that along the magnitude, the magnitude alone
# gives the better fit.
_NOISY_PHASE = 4.0
# A change below this part of the signal may come from rounding alone.
_ROUNDING = 1e-6


def trace_of(x: FloatArray, signal: ComplexArray, form: Form) -> tuple[Trace, float, int]:
    """The trace, the unit of its values, and the number of wild points that were mended.

    A magnitude is squared, since the power of a line is a plain Lorentzian with a Fano term,
    whatever noise lies under it.
    """
    values: NDArray[Any] = {"iq": signal, "magnitude": np.abs(signal), "real": signal.real}[form]
    weights = np.ones(values.shape)
    turns = cable_turns(Trace(x, values, weights), offset=False)
    cable = Model(turns).cable(x, form != "iq")
    values, wild = _despiked(values / cable)
    values = values * cable
    if form == "magnitude":
        unit = float(values.max()) or 1.0
        power = (values / unit) ** 2
        weights = 0.5 / np.sqrt(uniform_filter1d(power, 3, axis=0) + _LEAST_MAGNITUDE**2)
        return Trace(x, power, weights), unit, wild
    unit = float(max(np.abs(values - values.mean()).max(), _ROUNDING * np.abs(values).max())) or 1.0
    return Trace(x, values / unit, weights), unit, wild


def _despiked(signal: NDArray[Any]) -> tuple[NDArray[Any], int]:
    """Put each wild point between its neighbours. It would pass for a very narrow resonance."""
    padded = np.vstack([signal[[3, 2]], signal, signal[[-3, -4]]])
    before, after = padded[1:-3], padded[3:-1]
    usual = np.median(np.abs(np.diff(signal, axis=0)))
    flanks = np.minimum(np.abs(before - padded[:-4]), np.abs(after - padded[4:]))
    between = (before + after) / 2
    allowed = np.maximum(
        np.maximum(np.abs(after - before), _STEEPENING * flanks), _LONG_STEP * usual
    )
    wild = np.abs(signal - between) > _WILD * allowed + _ROUNDING * np.abs(signal)
    return np.where(wild, between, signal), int(wild.sum())


def phase_is_noisy(x: FloatArray, signal: ComplexArray) -> bool:
    """Whether the phase jumps from point to point much more than the magnitude does."""
    turns = cable_turns(Trace(x, signal, np.ones(signal.shape)), offset=False)
    turned = signal / Model(turns).cable(x, real=False)
    bends = np.angle(turned[2:] * turned[:-2] * turned[1:-1].conj() ** 2)
    across, along = np.abs(bends * signal[1:-1]), np.abs(np.diff(np.abs(signal), 2, axis=0))
    # Away from a peak in transmission there is only noise, which has no direction.
    strong = np.abs(signal[1:-1]) >= np.quantile(np.abs(signal[1:-1]), 0.9) / 2
    return bool(np.median(across[strong]) > _NOISY_PHASE * np.median(along[strong]))
