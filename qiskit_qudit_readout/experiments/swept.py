"""Checks on the values that users sweep."""

import numpy as np
from numpy.typing import ArrayLike

from ..circuit.limits import Limits
from ..exceptions import QuditError


def swept(name: str, values: ArrayLike, *, above: float = -np.inf) -> list[float]:
    """``values`` as plain floats, if they are a non-empty list of finite numbers."""
    array = np.atleast_1d(np.asarray(values, dtype=float))
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise QuditError(f"{name} must be a list of finite numbers, with at least one in it.")
    if array.min() <= above:
        raise QuditError(
            f"{name} must all be above {above:g}; got {array.min():g}. Frequencies are absolute "
            "and in Hz, times in seconds, and pulse lengths in samples."
        )
    return [float(value) for value in array]


def delay_samples(delays: ArrayLike, dt: float, limits: Limits) -> list[int]:
    """Delays in seconds as distinct numbers of samples on the backend's grid."""
    seconds = swept("delays", delays)
    if not 0 <= min(seconds) <= max(seconds) < 1:
        raise QuditError(f"delays are in seconds, from 0 to under 1; got up to {max(seconds):g}.")
    return sorted({limits.round(delay / dt) if delay else 0 for delay in seconds})
