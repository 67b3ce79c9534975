"""Read up to three columns from their numbers alone, where no header says what they hold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from ..exceptions import QuditError
from . import fields, limits, signals
from .arrays import from_fields, from_roles
from .fields import Field
from .labs import analyser
from .options import ReadOptions
from .sweep import Sweep

# Measured values fall in order by chance once in 20,000 times for this many rows.
_FEWEST_ORDERED = 8


def from_arrays(found: Sequence[Field], options: ReadOptions) -> Sweep:
    """A sweep from all the arrays of a file. If it has only one, that may be a table."""
    if len(found) != 1:
        return from_fields(analyser.one_trace(found, options), options)
    name, array = found[0].name, found[0].values
    if array.dtype.names:
        return from_fields([Field(column, array[column]) for column in array.dtype.names], options)
    if array.ndim == 2 and any(str(wanted) != name for wanted in options.columns.values()):
        return from_fields(_columns(array), options)
    told = options.columns or options.axes or options.values or options.levels
    if not told and array.ndim == 2 and array.dtype.kind == "f" and min(array.shape) in (2, 3):
        columns = _columns(array if len(array) > 3 else array.T)
        if _is_sweep(columns[0]):
            return from_unnamed(columns, False, options)
    return from_fields(found, options)


def _columns(array: NDArray[Any]) -> list[Field]:
    limits.require_at_most(array.shape[1], limits.FIELDS, "columns")
    return [Field(f"column {n}", values) for n, values in enumerate(array.T, start=1)]


def from_unnamed(found: Sequence[Field], labelled: bool, options: ReadOptions) -> Sweep:
    """A sweep from such columns. ``labelled`` says that the first of three holds states."""
    first, swept = found[0], options.swept
    if swept in (None, "state"):
        swept = "frequency" if analyser.frequency_unit(first.values) else None
    roles: dict[str, Field] = {}
    if labelled:
        roles["state"] = first
    elif len(found) == 3 or (len(found) == 2 and _is_sweep(first) and not options.values):
        if swept is None:
            raise QuditError(
                f"Its {len(found)} columns have no header. Add one, or name them by number, "
                "as in --column amplitude=1 --column i=2 --column q=3."
            )
        unit = first.stated_unit or (swept == "frequency" and analyser.frequency_unit(first.values))
        roles[swept] = replace(first, unit=options.units.get(swept) or unit or None)
    measured = found[len(roles) :]
    if len(measured) == 2 and options.units.keys() & {"magnitude", "phase"}:
        roles |= {"magnitude": measured[0], "phase": measured[1]}
    elif len(measured) == 2:
        roles |= signals.pair_roles(*measured, resonator="frequency" in roles)
    elif not roles:
        roles["iq"] = first
    else:
        roles["magnitude" if "frequency" in roles else "signal"] = measured[0]
    fields.warn(
        f"It has no header that names its columns, so they are read as {signals.describe(roles)}. "
        "Say otherwise with --column and --unit."
    )
    return from_roles(roles, [], options)


def _is_sweep(field: Field) -> bool:
    return len(field.values) >= _FEWEST_ORDERED and field.values.dtype.kind == "f" and field.ordered
