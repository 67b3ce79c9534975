"""From a file's named columns or arrays to one complex signal and its swept values."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import FloatArray
from ..exceptions import QuditError
from . import names
from .options import SIGNAL, SWEPT, ReadOptions
from .sweep import Sweep

# Below this, a frequency with no unit is more likely in MHz or GHz than in Hz.
_LOWEST_HZ = 1e5
_FORMS = (("iq",), ("i", "q"), ("magnitude", "phase"), ("signal",))


@dataclass(frozen=True, eq=False)
class Field:
    """A column, array or variable of a file, with its unit if the file has one beside the name."""

    name: str
    values: NDArray[Any]
    unit: str | None = None

    @property
    def varies(self) -> bool:
        """Whether it holds more than one value."""
        return self.values.size > 1 and bool((self.values != self.values.flat[0]).any())


def warn(message: str) -> None:
    """Tell the user of something that was assumed or left out."""
    warnings.warn(message, UserWarning, stacklevel=2)


def listing(items: Iterable[object]) -> str:
    """A few names from a file, quoted so that they are safe to print."""
    shown = [repr(str(item)[:40]) for item in items]
    return ", ".join(shown[:12]) + (", ..." if len(shown) > 12 else "")


def named(fields: Sequence[Field], wanted: str | int) -> Field:
    """The field of this name, or at this position counted from 1."""
    for same in (str, names.fold):
        matches = [field for field in fields if same(field.name) == same(wanted)]
        if len(matches) == 1:
            return matches[0]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(fields):
        return fields[int(wanted) - 1]
    raise QuditError(
        f"No single column is called {wanted!r}. It has {listing(f.name for f in fields)}."
    )


def _role(field: Field) -> str | None:
    role = names.role_of(field.name)
    if role == "state" and not field.values.ndim and re.search(r"(?i)states|levels", field.name):
        return None  # their number
    if role in ("q", "qubit") and field.values.dtype.kind == "c":
        return "iq"
    if (
        role == "duration"
        and names.fold(field.unit or names.unit_of(field.name)) in names.TIME_UNITS
    ):
        return None  # Durations are in samples, and a file does not give the sample time.
    return role


def assign_roles(fields: Sequence[Field], options: ReadOptions) -> dict[str, Field]:
    """The field for each role: the one that the user names, or else the one whose name fits."""
    roles = {role: named(fields, wanted) for role, wanted in options.columns.items()}
    candidates: dict[str, list[Field]] = {}
    for field in fields:
        role = _role(field)
        if role is not None and role not in roles and field not in roles.values():
            candidates.setdefault(role, []).append(field)
    form = next((form for form in _FORMS if roles.keys() & set(form)), None) or next(
        (form for form in _FORMS if candidates.keys() >= set(form)), SIGNAL
    )
    for role, found in candidates.items():
        if role in (*form, *SWEPT, "xval", "qubit"):
            roles[role] = _only(role, found)
    if roles.keys() & set(SIGNAL) == {"phase"} and "amplitude" in roles:
        roles["magnitude"] = roles.pop("amplitude")
    xval = roles.pop("xval", None)
    if xval and not {"amplitude", "frequency", "duration"} & {*roles, *options.values}:
        roles[options.swept or "xval"] = xval
    return roles


def of_one_qubit(fields: Sequence[Field], options: ReadOptions) -> list[Field]:
    """The fields less those whose names say that they are of another qubit."""
    # Beside "i1", "q1" is a quadrature.
    quadratures = {
        re.sub(r"^i(?=[ _]?\d)", "q", n) for f in fields if (n := names.fold(f.name))[:1] == "i"
    }
    owners = {
        field: names.qubit_of(field.name)
        for field in fields
        if names.names_qubit(field.name) and names.fold(field.name) not in quadratures
    }
    if not owners or (options.qubit is None and options.columns.keys() & set(SIGNAL)):
        return list(fields)
    qubit = choose_qubit(list(owners.values()), options)
    return [field for field in fields if owners.get(field, qubit) == qubit]


def _only(role: str, fields: list[Field]) -> Field:
    varying = [field for field in fields if field.varies] if len(fields) > 1 else fields
    if len(varying) > 1:
        raise QuditError(
            f"Each of {listing(field.name for field in varying)} could be the {role}. "
            f"Choose with --column {role}=NAME."
        )
    return (varying or fields)[0]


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
    units = (options.units.get(role), field.unit, names.unit_of(field.name))
    unit = next(filter(names.stated, units), None) or _unstated_unit(field.name, role, values)
    return names.to_base_unit(values, role, unit)


def _unstated_unit(name: str, role: str, values: FloatArray) -> str | None:
    if role not in ("frequency", "phase"):
        return None
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    if role == "frequency":
        if 0 < largest < _LOWEST_HZ:
            raise QuditError(
                f"{name!r} has no unit, and {largest:g} is too small to be in Hz. "
                "Name the unit, as in --unit frequency=GHz."
            )
        return None
    unit = "rad" if largest <= 2 * np.pi + 0.01 else "deg"
    warn(f"{name!r} has no unit, so it is read in {unit}. Say otherwise with --unit phase=UNIT.")
    return unit


def signal_of(roles: Mapping[str, Field], options: ReadOptions) -> NDArray[Any] | None:
    """The signal, which is real if the file has one quadrature or an axis for I and Q."""
    parts = {role: numbers(roles[role], role, options) for role in SIGNAL if role in roles}
    if len({part.shape for part in parts.values()}) > 1:
        shapes = " and ".join(f"{roles[role].name!r} {part.shape}" for role, part in parts.items())
        raise QuditError(f"The parts of the signal differ in shape: {shapes}.")
    with np.errstate(invalid="ignore", over="ignore"):
        if parts.keys() == {"i", "q"}:
            return np.asarray(parts["i"] + 1j * parts["q"])
        if parts.keys() == {"magnitude", "phase"}:
            if (parts["magnitude"] < 0).any():
                raise QuditError(
                    f"{roles['magnitude'].name!r} has negative values. "
                    "If it is in decibels, say so with --unit magnitude=dB."
                )
            return np.asarray(parts["magnitude"] * np.exp(1j * parts["phase"]))
    if len(parts) == 1 and not parts.keys() & {"i", "q"}:
        return next(iter(parts.values()))
    return None


def marked(sweep: Sweep, roles: Mapping[str, Field]) -> Sweep:
    """The sweep, marked with the kind of signal that the fields with these roles hold."""
    parts = roles.keys() & set(SIGNAL)
    if len(parts) > 1 or any(shots.imag.any() for shots in sweep.iq):
        return sweep
    if parts == {"magnitude"}:
        return sweep.holding("magnitude")
    if parts == {"signal"} and re.search("prob|popul", names.fold(roles["signal"].name)):
        return sweep.holding("probability")
    return sweep.holding("real")


def no_signal(fields: Sequence[Field]) -> QuditError:
    """The error for a file in which no signal can be told from the names."""
    return QuditError(
        f"No I and Q, or magnitude and phase, are among {listing(f.name for f in fields)}. "
        "Name them, as in --column i=NAME --column q=NAME, or --column signal=NAME for one value."
    )


def swept_values(roles: Mapping[str, Field], options: ReadOptions) -> dict[str, FloatArray]:
    """The swept values in the file, and those that the user gives, which come first."""
    given = {role: Field(role, np.asarray(values)) for role, values in options.values.items()}
    fields = {**roles, **given}
    return {
        role: numbers(fields[role], role, options) for role in (*SWEPT, "xval") if role in fields
    }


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
