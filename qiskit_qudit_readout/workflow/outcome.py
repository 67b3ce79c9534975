"""What became of one step of a calibration."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from .plain import decode, encode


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
        why: Why the step was taken, if it is not part of every run.
        essential: Whether the qudit is flagged if this is the last step of its kind and failed.
        settings: The fields of its :class:`.Step`.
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
    why: str = ""
    essential: bool = True
    settings: Mapping[str, Any] = field(default_factory=dict)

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
        return vars(self) | {"results": encode(self.results), "settings": encode(self.settings)}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        """The inverse of :meth:`to_json`."""
        decoded: dict[str, Any] = fields | {
            "qubit": int(fields["qubit"]),
            "results": {name: decode(value) for name, value in fields["results"].items()},
            "settings": {name: decode(value) for name, value in fields["settings"].items()},
            "notes": tuple(fields["notes"]),
            "raw": tuple(fields["raw"]),
        }
        return cls(**decoded)
