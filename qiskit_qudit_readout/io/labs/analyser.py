"""Network analysers: their CSV exports, and Touchstone files."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...exceptions import QuditError
from .. import fields, names
from ..fields import Field
from ..header import Header
from ..options import SIGNAL, ReadOptions

# Keysight puts each channel's rows between two such lines.
MARKER = re.compile(r"(?:BEGIN(?: CH\d+_DATA)?|END)[\s,;]*$")

_TOUCHSTONE = re.compile(r"(?i)#\s*([kmg]?hz)\s+s\s+(ri|ma|db)\b")
_PARTS = {
    "ri": ("real", "imag"),
    "ma": ("magnitude", "phase (deg)"),
    "db": ("magnitude (dB)", "phase (deg)"),
}
_PORTS = {3: ("S11",), 9: ("S11", "S21", "S12", "S22")}
# The band of superconducting resonators. It is narrower than a factor of 1000, so that a value
# falls into it in one unit at most.
_BAND = (1e9, 40e9)


def titles(head: Sequence[str], header: Header) -> Sequence[str]:
    """The names of a table's columns. A Touchstone file gives them in its line of options."""
    match = next(filter(None, map(_TOUCHSTONE.match, head[: header.start])), None)
    if match is None:
        return header.names
    if header.width not in _PORTS:
        raise QuditError("Only Touchstone files of one or two ports are read. Save one trace.")
    parts = _PARTS[match[2].lower()]
    traces = [f"{trace} {part}" for trace in _PORTS[header.width] for part in parts]
    return [f"frequency ({match[1]})", *traces]


def is_vague(found: Sequence[str]) -> bool:
    """Whether a header names the frequency, but calls the rest only "Formatted Data" or so."""
    return (
        len(found) in (2, 3)
        and names.role_of(found[0]) == "frequency"
        and all(names.has_word(name, "data", "trace") for name in found[1:])
        and not any(map(names.role_of, found[1:]))
    )


def frequency_unit(values: NDArray[Any]) -> str | None:
    """The unit in which all these values are microwave frequencies, if there is one."""
    finite = values[np.isfinite(values)].real
    if len(finite) > 1 and finite.min() > finite.max() / 2:  # not a counter, or a detuning
        for unit, scale in {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}.items():
            if _BAND[0] / scale <= finite.min() and finite.max() <= _BAND[1] / scale:
                return unit
    return None


def one_trace(found: Sequence[Field], options: ReadOptions) -> list[Field]:
    """The columns with one S-parameter left, and a unit for the frequency if it has none."""
    traces = {f: trace for f in found if f.role in SIGNAL and (trace := names.s_parameter(f.name))}
    if len(set(traces.values())) > 1 and not options.columns.keys() & set(SIGNAL):
        # An analyser fills a trace that it did not measure with one value.
        measured = {trace for field, trace in traces.items() if field.varies}
        chosen = "s21" if "s21" in measured or len(measured) != 1 else measured.pop()
        if chosen in traces.values():
            fields.warn(f"It holds several traces, and {chosen.upper()} is read. See --column.")
            found = [field for field in found if traces.get(field, chosen) == chosen]
    if "frequency" in options.units or not (traces or any(f.role == "phase" for f in found)):
        return list(found)
    if not any(field.role == "frequency" for field in found):
        found = [replace(f, aliases=("frequency",)) if _is_frequency(f) else f for f in found]
    return [_with_unit(field) if field.role == "frequency" else field for field in found]


def _is_frequency(field: Field) -> bool:
    """Whether a field is called just ``f`` and sweeps microwave frequencies."""
    if names.fold(field.name) != "f" or field.values.dtype.kind != "f" or field.values.ndim != 1:
        return False
    return field.ordered and frequency_unit(field.values) is not None


def _with_unit(field: Field) -> Field:
    if (
        field.stated_unit
        or field.values.dtype.kind != "f"
        or names.has_word(field.name, "detuning")
    ):
        return field
    unit = frequency_unit(field.values)
    if unit not in (None, "Hz"):
        fields.warn(f"{field.name!r} has no unit, so it is read in {unit}. See --unit.")
    return replace(field, unit=unit)
