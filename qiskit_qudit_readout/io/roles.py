"""Decide which of a file's fields is the signal, which are swept, and whose they are."""

import re
from collections.abc import Mapping, Sequence

from ..exceptions import QuditError
from . import fields, names
from .fields import Field
from .options import SIGNAL, SWEPT, ReadOptions

# The ways in which a file can hold the signal, the most direct first.
_FORMS = (("iq",), ("i", "q"), ("magnitude", "phase"), ("signal",))


def assign_roles(found: Sequence[Field], options: ReadOptions) -> dict[str, Field]:
    """The field for each role: the one that the user names, or else the one whose name fits."""
    roles = {role: fields.named(found, wanted) for role, wanted in options.columns.items()}
    timed = options.swept == "delay" or any(f.role == "delay" and f.varies for f in found)
    candidates: dict[str, list[Field]] = {}
    for field in found:
        role = _role(field, timed)
        if role is not None and role not in roles and field not in roles.values():
            candidates.setdefault(role, []).append(field)
    sizes = [f for f in candidates.get("signal", ()) if names.has_word(f.name, "signal")]
    if sizes and "phase" in candidates and all(map(_may_be_size, sizes)):
        candidates.setdefault("magnitude", sizes)
    form = next((form for form in _FORMS if roles.keys() & set(form)), None) or next(
        (form for form in _FORMS if candidates.keys() >= set(form)), SIGNAL
    )
    for role, fitting in candidates.items():
        if role in (*form, *SWEPT, "xval", "qubit"):
            roles[role] = _only(role, fitting)
    rest = [field for field in found if field not in roles.values() and field.values.size > 1]
    if "amplitude" in roles and "amplitude" not in options.columns:
        parts, beside = roles.keys() & set(SIGNAL), roles.keys() & {"frequency", "delay"}
        if parts == {"phase"} or (not parts and beside and not rest):
            roles["magnitude"] = roles.pop("amplitude")
    xval, swept = roles.pop("xval", None), {*roles, *options.values} & set(SWEPT)
    times = [field for field in rest if is_time(field)]
    if options.swept == "delay" and "delay" not in swept and (xval or times):
        roles["delay"] = xval or _only("delay", times)
    elif xval and swept <= {"state"}:
        roles[options.swept or "xval"] = xval
    elif len(times) == 1 and not (swept or options.swept or options.levels):
        roles["delay"] = times[0]
    if options.columns.keys() & set(SIGNAL):
        return roles
    return roles | _signal_left([field for field in rest if field not in roles.values()], roles)


def _may_be_size(field: Field) -> bool:
    if field.values.dtype.kind not in "iuf":
        return False
    return names.is_decibel(field.stated_unit) or not (field.values < 0).any()


def _signal_left(rest: Sequence[Field], roles: Mapping[str, Field]) -> dict[str, Field]:
    """The signal of a sweep, where no name gives it but only one column and a phase are left."""
    lengths = {roles[role].values.shape for role in roles.keys() & set(SWEPT) - {"state"}}
    rest = [f for f in rest if f.role is None and f.varies and f.values.dtype.kind in "iuf"]
    found = {}
    angles = [field for field in rest if names.is_angle(field.stated_unit)]
    if len(angles) == 1 and "phase" not in roles:
        found["phase"] = rest.pop(rest.index(angles[0]))
    if roles.keys() & set(SIGNAL) - {"phase"} or len(rest) != 1 or rest[0].values.ndim != 1:
        return {}
    polar = "phase" in {*roles, *found} or names.is_decibel(rest[0].stated_unit)
    if rest[0].values.shape not in lengths or (polar and not _may_be_size(rest[0])):
        return {}
    role = "magnitude" if polar else "signal"
    fields.warn(f"{rest[0].name[:40]!r} is read as the {role}. Say otherwise with --column.")
    return {**found, role: rest[0]}


def is_time(field: Field) -> bool:
    """Whether a field holds times. They are the delay only where the sweep is of nothing else."""
    return names.fold(field.stated_unit) in names.TIME_UNITS or any(
        names.has_word(name, "t", "time", "times") for name in (field.name, *field.aliases)
    )


def _role(field: Field, timed: bool) -> str | None:
    role = field.role
    if role == "state" and not field.values.ndim and re.search(r"(?i)states|levels", field.name):
        return None  # their number
    if role in ("q", "qubit") and field.values.dtype.kind == "c":
        return "iq"
    trace = field.values.ndim == 1 and names.s_parameter(field.name)
    if (
        role in ("iq", "signal")
        and field.values.dtype.kind == "f"
        and (trace or names.is_decibel(field.stated_unit))
    ):
        return "magnitude"
    if role == "duration" and names.fold(field.stated_unit) in names.TIME_UNITS:
        return None  # Durations are in samples, and a file does not give the sample time.
    if role == "delay" and not field.varies:
        return None  # a setting, such as the wait between shots
    if role == "frequency" and timed and names.has_word(field.name, "detuning", "detunings"):
        return "artificial_detuning"
    return role


def _only(role: str, found: list[Field]) -> Field:
    varying = [field for field in found if field.varies] if len(found) > 1 else found
    if len(varying) > 1:
        raise QuditError(
            f"Each of {fields.listing(field.name for field in varying)} could be the {role}. "
            f"Choose with --column {role}=NAME."
        )
    return (varying or found)[0]


def of_one_qubit(found: Sequence[Field], options: ReadOptions) -> list[Field]:
    """The fields less those whose names say that they are of another qubit."""
    # Beside "i1", "q1" is a quadrature.
    quadratures = {
        re.sub(r"^i(?=[ _]?\d)", "q", n) for f in found if (n := names.fold(f.name))[:1] == "i"
    }
    owners = {
        field: names.qubit_of(field.name)
        for field in found
        if names.names_qubit(field.name) and names.fold(field.name) not in quadratures
    }
    if not owners or (options.qubit is None and options.columns.keys() & set(SIGNAL)):
        return list(found)
    qubit = fields.choose_qubit(list(owners.values()), options)
    return [field for field in found if owners.get(field, qubit) == qubit]
