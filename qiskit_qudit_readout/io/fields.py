"""A file's named columns or arrays, and their numbers in base units."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import FloatArray
from ..exceptions import QuditError
from . import names
from .options import SWEPT, ReadOptions

# For a role whose values come with no unit: its base unit, the range of the largest value in which
# that unit is believable, and the unit to suggest otherwise. A frequency under 100 kHz is more
# likely in MHz or GHz, and a delay over 0.1 s in microseconds or nanoseconds.
_BELIEVABLE = {
    "frequency": ("Hz", 1e5, np.inf, "GHz"),
    "artificial_detuning": ("Hz", 1e3, np.inf, "MHz"),
    "delay": ("seconds", 0.0, 0.1, "ns"),
}


@dataclass(frozen=True, eq=False)
class Field:
    """A column, array or variable of a file.

    Attributes:
        name: What the file calls it.
        values: Its content, of any shape.
        unit: Its unit, if the file has one beside the name.
        aliases: Other names that the file has for it, such as a ``long_name``.
        axes: The name of each axis, or None for an axis that the file leaves unlabelled.
        group: The start of its name that says where it lies, and not what it holds.
    """

    name: str
    values: NDArray[Any]
    unit: str | None = None
    aliases: tuple[str, ...] = ()
    axes: tuple[str | None, ...] = ()
    group: str = ""

    @property
    def varies(self) -> bool:
        """Whether it holds more than one value."""
        return self.values.size > 1 and bool((self.values != self.values.flat[0]).any())

    @property
    def ordered(self) -> bool:
        """Whether it only rises or only falls, as swept values do and measured ones do not."""
        later, earlier = self.values[1:], self.values[:-1]
        return bool((later > earlier).all() or (later < earlier).all())

    @property
    def stated_unit(self) -> str | None:
        """The unit that stands beside the name or in it."""
        return next(filter(names.stated, (self.unit, names.unit_of(self.name))), None)

    @property
    def role(self) -> str | None:
        """The role that its names give it."""
        own = self.name.removeprefix(self.group)
        return next(filter(None, map(names.role_of, (own, *self.aliases))), None)


def in_groups(found: Sequence[Field]) -> list[Field]:
    """The fields, named also by their group only where none in it has a role of its own.

    So ``amplitude/values`` is the amplitude, but ``rabi_amp/data`` beside ``rabi_amp/amps`` is not.
    """
    telling = {field.group for field in found if field.role and field.values.size > 1}
    return [field if field.group in telling else replace(field, group="") for field in found]


def warn(message: str) -> None:
    """Tell the user of something that was assumed or left out."""
    warnings.warn(message, UserWarning, stacklevel=2)


def listing(items: Iterable[object]) -> str:
    """A few names from a file, quoted so that they are safe to print."""
    shown = [repr(str(item)[:40]) for item in items]
    return ", ".join(shown[:12]) + (", ..." if len(shown) > 12 else "")


def named(fields: Sequence[Field], wanted: str | int) -> Field:
    """The field of this name, or at this position counted from 1."""
    for same in (str, names.fold, names.without_qubit):
        matches = [f for f in fields if same(str(wanted)) in map(same, (f.name, *f.aliases))]
        if len(matches) == 1:
            return matches[0]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(fields):
        return fields[int(wanted) - 1]
    raise QuditError(
        f"No single column is called {wanted!r}. It has {listing(f.name for f in fields)}."
    )


def numbers(field: Field, role: str, options: ReadOptions) -> NDArray[Any]:
    """The field's values in the base unit of its role."""
    if role == "state":
        return names.levels_of(field.values)
    allowed = "iufc" if role in ("iq", "signal") else "iuf"
    if field.values.dtype.kind not in allowed:
        kind = "complex numbers" if field.values.dtype.kind == "c" else "something else"
        raise QuditError(f"{field.name!r} should hold real numbers, but it holds {kind}.")
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.asarray(
            field.values, dtype=complex if field.values.dtype.kind == "c" else float
        )
    unit = options.units.get(role) or field.stated_unit
    if not names.stated(unit) and role in _BELIEVABLE:
        base, low, high, likely = _BELIEVABLE[role]
        if (size := largest(values)) and not low <= size <= high:
            raise QuditError(
                f"{field.name!r} has no unit, and {size:g} is too "
                f"{'small' if size < low else 'large'} to be in {base}. "
                f"Name the unit, as in --unit {role}={likely}."
            )
    return names.to_base_unit(values, role, unit)


def largest(values: NDArray[Any]) -> float:
    """The largest size among the finite values."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def swept_values(roles: Mapping[str, Field], options: ReadOptions) -> dict[str, FloatArray]:
    """The swept values in the file, and those that the user gives, which come first."""
    given = {role: Field(role, np.asarray(values)) for role, values in options.values.items()}
    fields = {**roles, **given}
    return {
        role: numbers(fields[role], role, options) for role in (*SWEPT, "xval") if role in fields
    }


def nearest(values: NDArray[Any], value: float | str, name: str) -> NDArray[np.bool_]:
    """Which of the values are the one that ``value`` is a rounding of."""
    distinct = np.unique(values)
    if values.dtype.kind not in "iuf" or isinstance(value, str):
        if str(value) not in distinct.astype(str):
            raise QuditError(f"It has no {name} of {value}, only {listing(distinct)}.")
        return np.asarray(values.astype(str) == str(value))
    closest = distinct[np.argmin(np.abs(distinct - value))]
    step = np.diff(distinct).min() if len(distinct) > 1 else abs(closest) / 10
    if not abs(closest - value) <= step / 4:
        raise QuditError(f"It has no {name} of {value}. The nearest is {closest:.10g}.")
    return np.asarray(values == closest)


def choose_qubit(available: Sequence[object], options: ReadOptions) -> str:
    """The qubit that the user asks for, or the only one."""
    known = sorted({names.qubit_of(name) for name in available})
    if options.qubit is None and len(known) == 1:
        return known[0]
    if options.qubit is None:
        raise QuditError(f"It holds several qubits: {listing(known)}. Choose one with --qubit.")
    if names.qubit_of(options.qubit) not in known:
        raise QuditError(f"It has no qubit {options.qubit!r}, only {listing(known)}.")
    return names.qubit_of(options.qubit)
