"""Decide which of a file's fields is the signal, which are swept, and whose they are."""

import re
from collections.abc import Sequence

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
    return roles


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
