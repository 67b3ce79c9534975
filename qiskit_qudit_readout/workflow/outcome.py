"""What became of one step of a calibration."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np
from uncertainties import UFloat, ufloat


@dataclass(frozen=True)
class Outcome:
    """One experiment on one qudit.

    Attributes:
        job: The job that it was part of, such as ``"02-rabi"``.
        qubit: Its qubit.
        gate: The gate that it calibrates, or ``"measure"``.
        kind: Which experiment it is, such as ``"spectroscopy"`` or ``"rabi"``.
        status: ``"good"``, ``"bad"`` if it found nothing, or ``"skipped"``.
        reason: Why it is not good.
        notes: What else its analysis has to say.
        results: Its analysis' results by name.
        exp_id: What the table's rows call it.
        writes: Whether a good fit goes straight to the table.
        raw: The files that it analysed, within the run folder.
        figure: Its figure, within the run folder.
    """

    job: str
    qubit: int
    gate: str
    kind: str
    status: Literal["good", "bad", "skipped"]
    reason: str | None = None
    notes: tuple[str, ...] = ()
    results: Mapping[str, Any] = field(default_factory=dict)
    exp_id: str | None = None
    writes: bool = True
    raw: tuple[str, ...] = ()
    figure: str | None = None

    @property
    def good(self) -> bool:
        """Whether the fit can be trusted."""
        return self.status == "good"

    @property
    def label(self) -> str:
        """Its name for people, such as ``"x12 rabi"``."""
        return self.kind if self.gate == "measure" else f"{self.gate} {self.kind}"

    def to_json(self) -> dict[str, Any]:
        """The outcome in strict JSON."""
        return vars(self) | {"results": _encode(self.results)}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        """The inverse of :meth:`to_json`."""
        decoded: dict[str, Any] = fields | {
            "qubit": int(fields["qubit"]),
            "results": {name: _decode(value) for name, value in fields["results"].items()},
            "notes": tuple(fields["notes"]),
            "raw": tuple(fields["raw"]),
        }
        return cls(**decoded)


def _encode(value: Any) -> Any:
    # Qiskit's own decoder would load classes and models that a file names.
    if isinstance(value, UFloat):
        return {"nominal": _encode(value.nominal_value), "std": _encode(value.std_dev)}
    if isinstance(value, np.ndarray):
        return {"array": _encode(value.tolist())}
    if isinstance(value, np.generic):
        return _encode(value.item())
    if isinstance(value, complex):
        return {"real": _encode(value.real), "imag": _encode(value.imag)}
    if isinstance(value, Mapping):
        return {str(name): _encode(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": str(value)}
    return value if value is None or isinstance(value, int | str) else str(value)


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    parts = {name: _decode(entry) for name, entry in value.items()}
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
