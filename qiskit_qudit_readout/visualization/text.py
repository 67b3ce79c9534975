"""Values as people read them."""

import math
from typing import Any

import numpy as np
from uncertainties import UFloat

_PREFIXES = {
    "Hz": ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"), (1.0, "Hz")),
    "s": ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")),
}


def format_value(value: Any, unit: str | None = None, std: float | None = None) -> str:
    """A number with a prefix for its unit and, given an error bar, the digits that it supports.

    >>> format_value(5.28431e9, "Hz", std=4.2e4)
    '5.284310 ± 0.000042 GHz'
    """
    if isinstance(value, UFloat):
        value, std = value.nominal_value, value.std_dev
    if isinstance(value, np.ndarray | list | tuple):
        return f"[{', '.join(format_value(entry, unit) for entry in value)}]"
    if isinstance(value, complex):
        return f"{value:.4g}"
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return "none"
    scales = _PREFIXES.get(unit or "", ((1.0, unit or ""),))
    scale, label = next((entry for entry in scales if abs(value) >= entry[0]), scales[-1])
    if std and 1e-12 < std / scale < math.inf:
        digits = max(0, 1 - math.floor(math.log10(std / scale)))
        return f"{value / scale:.{digits}f} ± {std / scale:.{digits}f} {label}".strip()
    return f"{value / scale:{'.6f' if label == 'GHz' else '.4g'}} {label}".strip()


def format_share(share: float | None) -> str:
    """A share in percent, or a dash if it is not known."""
    return "-" if share is None else f"{share:.2%}"


def format_error(error: Any) -> str:
    """A gate's error, which is a ``ufloat``, in percent with the digits that its bar supports.

    >>> from uncertainties import ufloat
    >>> format_error(ufloat(3.4e-4, 1.2e-4))
    '0.034 ± 0.012 %'
    """
    return "-" if error is None else format_value(100 * error, "%")
