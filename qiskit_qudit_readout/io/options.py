"""What the user says of a file, where guessing would be unsafe."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from ..exceptions import QuditError
from . import limits

SWEPT = ("amplitude", "frequency", "duration", "delay", "artificial_detuning", "state")
SIGNAL = ("iq", "i", "q", "magnitude", "phase", "signal")
ROLES = (*SIGNAL, *SWEPT, "shot", "qubit")
# Each kind of measurement, and what its sweep is of.
KINDS = {
    "readout": "state",
    "rabi": "amplitude",
    "spectroscopy": "frequency",
    "resonator": "frequency",
    "ramsey": "delay",
    "t1": "delay",
}


@dataclass(frozen=True)
class ReadOptions:
    """The options of :func:`~.load_data`, which documents them."""

    levels: int | None = None
    qubit: int | str | None = None
    columns: Mapping[str, str | int] = field(default_factory=dict)
    axes: Sequence[str] | None = None
    values: Mapping[str, ArrayLike] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    select: Mapping[str, float | str] = field(default_factory=dict)
    job_input: Any = None
    decimal: str | None = None
    swept: str | None = None
    kind: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        if self.levels is not None and not 2 <= self.levels <= limits.LEVELS:
            raise QuditError(f"levels must be from 2 to {limits.LEVELS}, not {self.levels}.")
        if self.decimal not in (None, ".", ","):
            raise QuditError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        for option, names, known in [
            ("columns", self.columns, ROLES),
            ("axes", self.axes or (), (*SWEPT, "shot", "qubit", "iq")),
            ("values", self.values, SWEPT),
            ("kind", [self.kind] if self.kind else [], KINDS),
            ("units", self.units, (*SIGNAL, *SWEPT)),
            ("swept", [self.swept] if self.swept else [], SWEPT),
        ]:
            for name in names:
                if name not in known:
                    raise QuditError(f"{option} takes {', '.join(known)}; not {name!r}.")
