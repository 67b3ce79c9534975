"""Results and settings in strict JSON, and back."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from uncertainties import UFloat, ufloat


def encode(value: Any) -> Any:
    """A value in JSON's own types. What is of an unknown type becomes its text."""
    # Qiskit's own decoder would load classes and models that a file names.
    if isinstance(value, UFloat):
        return {"nominal": encode(value.nominal_value), "std": encode(value.std_dev)}
    if isinstance(value, np.ndarray):
        return {"array": encode(value.tolist())}
    if isinstance(value, np.generic):
        return encode(value.item())
    if isinstance(value, complex):
        return {"real": encode(value.real), "imag": encode(value.imag)}
    if isinstance(value, Mapping):
        return {str(name): encode(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [encode(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": str(value)}
    return value if value is None or isinstance(value, int | str) else str(value)


def decode(value: Any) -> Any:
    """The inverse of :func:`encode`."""
    if isinstance(value, list):
        return [decode(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    parts = {name: decode(entry) for name, entry in value.items()}
    match sorted(parts):
        case ["nominal", "std"]:
            return ufloat(parts["nominal"], parts["std"]) if parts["std"] else parts["nominal"]
        case ["array"]:
            return np.array(parts["array"])
        case ["imag", "real"]:
            return complex(parts["real"], parts["imag"])
        case ["float"]:
            return float(parts["float"])
    return parts
