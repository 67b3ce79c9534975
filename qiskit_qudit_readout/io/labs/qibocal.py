"""qibocal: ``data.npz`` with a table for each qubit, and the settings in ``data.json``.

Its older ``data.csv`` is a plain table with a row of units, and needs nothing here.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...exceptions import QuditError
from .. import fields, names
from ..arrays import from_fields
from ..documents import load_json, well_formed
from ..fields import Field
from ..options import ReadOptions
from ..sweep import Sweep

# A key is JSON: a qubit's name or number, alone or in a list with what else tells the tables apart.
_KEY = re.compile(r'\d{1,6}|"[^"\\]*"|\[(?:\d{1,6}|"[^"\\]*")(?:, [^\[\]{}]*)?\]')
_UNITS = {"freq": "Hz", "frequency": "Hz", "wait": "ns", "phase": "rad"}
_UNITS |= {"length": "ns", "duration": "ns"}
_SIGN = (
    "qibocal adds its detuning to the drive frequency, so the qubit lies at the frequency that "
    "qibocal had stored for it, less the detuning found here."
)
_HALVES = "qibocal played the pulse twice (rx90), so the amplitude found is that of a pi/2 pulse."


def wrote(arrays: Mapping[str, NDArray[Any]]) -> bool:
    """Whether these are the arrays of qibocal's ``data.npz``."""
    return all(
        _KEY.fullmatch(key) and (array.dtype.names or not key.isdecimal())
        for key, array in arrays.items()
    )


def read(arrays: Mapping[str, NDArray[Any]], path: Path, options: ReadOptions) -> Sweep:
    """The sweep of one qubit. The tables under ``[qubit, state]`` are joined."""
    with well_formed("qibocal's data"):
        keys = {key: json.loads(key if key.startswith("[") else f"[{key}]") for key in arrays}
    qubit = fields.choose_qubit([parts[0] for parts in keys.values()], options)
    parts = []
    for key, (owner, *rest) in keys.items():
        if names.qubit_of(owner) != qubit:
            continue
        if rest and (len(rest) > 1 or type(rest[0]) is not int):
            raise QuditError(
                f"Its table {key[:40]} is of a protocol that no analysis here takes. Only tables "
                "of one qubit, or of one qubit and one prepared state, are read."
            )
        found = _columns(arrays[key])
        values = {"state": rest[0]} if rest else {}
        if any(field.name == "wait" for field in found) and (
            detuning := _setting(path, "detuning")
        ):
            values["artificial_detuning"] = detuning
        parts.append(from_fields(found, replace(options, values={**values, **options.values})))
    sweep = reduce(Sweep.join, parts)
    if "artificial_detuning" in sweep.coordinates:
        return replace(sweep, metadata={**sweep.metadata, "remark": _SIGN})
    if "amplitude" in sweep.coordinates and _setting(path, "rx90"):
        return replace(sweep, metadata={**sweep.metadata, "remark": _HALVES})
    return sweep


def _columns(array: NDArray[Any]) -> list[Field]:
    if not array.dtype.names:
        return [Field("iq", array)]
    return [
        # What qibocal calls the signal is its magnitude.
        Field("magnitude" if name == "signal" else name, np.ravel(array[name]), _UNITS.get(name))
        for name in array.dtype.names
        if not name.startswith("error")
    ]


def _setting(path: Path, name: str) -> float | None:
    """A number among the run's settings, such as the artificial ``detuning`` in Hz."""
    settings = path.with_suffix(".json")
    if not settings.is_file():
        return None
    document = load_json(settings)
    with well_formed(f"qibocal's {settings.name}"):
        return float(document.get(json.dumps(name), document.get(name)) or 0)
