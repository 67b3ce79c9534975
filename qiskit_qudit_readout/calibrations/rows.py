"""One row of the calibration table."""

import json
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Literal, Self, get_args

import numpy as np
from uncertainties import UFloat

from ..exceptions import QuditError

Source = Literal["given", "measured", "imported", "estimate"]
Key = tuple[str, int | None, str | None]

_POSITIVE = ("frequency", "duration")
_REAL = ("frequency", "amplitude", "duration", "beta", "phase", "anharmonicity")


@dataclass(frozen=True, eq=False)
class Row:
    """A value of one parameter, with where it came from.

    Attributes:
        parameter: Its name, such as ``"amplitude"``.
        qubit: Its qubit, or ``None`` for a default that serves every qubit.
        schedule: Its gate, ``"measure"``, or ``None`` for a property of the qudit itself.
        value: A number, an array or a string.
        date_time: When it was found. A time without a zone is local.
        valid: Whether it may be used.
        group: Groups keep alternative sets of values apart.
        exp_id: The experiment that found it.
        source: An ``"estimate"`` gives way to every other row, however old.
        std: Its standard error, if known.
    """

    parameter: str
    qubit: int | None
    schedule: str | None
    value: Any
    date_time: datetime = field(default_factory=lambda: datetime.now(UTC))
    valid: bool = True
    group: str = "default"
    exp_id: str | None = None
    source: Source = "given"
    std: float | None = None

    def __post_init__(self) -> None:
        for name, kinds in _FIELD_TYPES.items():
            if not isinstance(getattr(self, name), kinds):
                raise QuditError(f"A row's {name} cannot be {getattr(self, name)!r:.60}.")
        if self.source not in get_args(Source):
            raise QuditError(f"A row's source is one of {get_args(Source)}; got {self.source!r}.")
        if self.std is not None and not 0 <= self.std < np.inf:
            object.__setattr__(self, "std", None)
        object.__setattr__(self, "value", self._checked_value())
        object.__setattr__(self, "date_time", self.date_time.astimezone(UTC))

    @property
    def key(self) -> Key:
        """What the row is a value of."""
        return self.parameter, self.qubit, self.schedule

    @cached_property
    def identity(self) -> str:
        """Equal for two copies of a row, even if one has since been marked invalid."""
        return json.dumps(self.to_json() | {"valid": None})

    def to_json(self) -> dict[str, Any]:
        """The row in JSON's own types."""
        value = np.asarray(self.value)
        if np.iscomplexobj(value):
            encoded = {"real": value.real.tolist(), "imag": value.imag.tolist()}
        else:
            encoded = value.tolist()
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return fields | {"value": encoded, "date_time": self.date_time.isoformat()}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        """The inverse of :meth:`to_json`."""
        value = fields["value"]
        if unknown := sorted(fields.keys() - cls.__dataclass_fields__.keys()):
            raise QuditError(f"A row has no field {unknown[0]!r:.40}, and saving would lose it.")
        if isinstance(value, dict):
            value = np.asarray(value["real"], float) + 1j * np.asarray(value["imag"], float)
        when = datetime.fromisoformat(fields["date_time"])
        decoded: dict[str, Any] = fields | {"value": value, "date_time": when}
        return cls(**decoded)

    def _checked_value(self) -> Any:
        what = f"The {self.parameter} of {self.schedule or 'the qudit'} on qubit {self.qubit}"
        # The readout's sigma is a width in the IQ plane, and may be one per level.
        width = self.parameter == "sigma" and self.schedule != "measure"
        real = width or self.parameter in _REAL
        if isinstance(self.value, str) and not real:
            return self.value
        array = np.array(self.value)
        if array.dtype.kind not in "iufc" or not np.isfinite(array).all():
            raise QuditError(f"{what} must be a finite number; got {self.value!r:.60}.")
        if real and (array.ndim or array.dtype.kind == "c"):
            raise QuditError(f"{what} must be one real number; got {self.value!r:.60}.")
        if (width or self.parameter in _POSITIVE) and array <= 0:
            raise QuditError(f"{what} must be positive; got {self.value}.")
        if self.parameter == "duration":
            if array % 1:
                raise QuditError(f"{what} is a whole number of samples; got {self.value}.")
            return int(array)
        array.flags.writeable = False
        return array if array.ndim else array.item()


def measured_row(
    parameter: str,
    qubit: int | None,
    schedule: str | None,
    value: Any,
    time: datetime,
    group: str = "default",
    exp_id: str | None = None,
    source: Source = "measured",
) -> Row:
    """A row for a plain value, or for a ``ufloat``, whose error bar it keeps."""
    std = None
    if isinstance(value, UFloat):
        value, std = value.nominal_value, float(value.std_dev)
    return Row(parameter, qubit, schedule, value, time, True, group, exp_id, source, std)


_FIELD_TYPES: dict[str, tuple[type, ...]] = {
    "parameter": (str,),
    "qubit": (int, type(None)),
    "schedule": (str, type(None)),
    "date_time": (datetime,),
    "valid": (bool,),
    "group": (str,),
    "exp_id": (str, type(None)),
    "std": (float, int, type(None)),
}
