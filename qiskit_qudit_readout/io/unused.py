"""Sweeps that no analysis takes, such as a flux bias. They are never averaged over as shots."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import FloatArray
from ..exceptions import QuditError
from . import fields, names
from .fields import Field
from .options import SIGNAL, SWEPT, ReadOptions
from .sweep import Sweep

# Settings that labs sweep, and that may well take the values 1, 2, 3 as a counter of shots does.
_SETTINGS = ("x", "pi", "pulse", "pulses", "gate", "gates", "flux", "bias", "power", "attenuation")
# A column of shots with more values than this numbers them, even if it skips some.
_MOST_SETTINGS = 50


def counts_shots(field: Field) -> bool:
    """Whether a field only numbers repeats of one measurement: 0, 1, 2, ... or their times."""
    if names.has_word(field.name, "timestamp", "timestamps"):
        return True
    if names.has_word(field.name, *_SETTINGS) or field.stated_unit:
        return False
    if field.values.dtype.kind not in "iuf":
        return False
    distinct = np.unique(field.values)
    return bool(distinct.size and distinct[0] in (0, 1) and (np.diff(distinct) == 1).all())


def second_sweep(field: Field) -> QuditError:
    """The error for a field that is swept beside what the analysis needs."""
    name, values = field.name[:40], np.unique(field.values)
    return QuditError(
        f"It also sweeps {name!r}, over {len(values)} values, and to average over that would mix "
        f"different measurements. Keep one value with --select {name}={str(values[0])[:40]}, or, "
        f"if these are repeats of one measurement, say so with --column shot={name}."
    )


def selections(options: ReadOptions) -> dict[str, float | str]:
    """What the user selects by the name of a column or axis. The rest is selected by role."""
    return {name: value for name, value in options.select.items() if name not in SWEPT}


def selected(found: Sequence[Field], options: ReadOptions) -> list[Field]:
    """The fields, cut down to the rows or the slice that the user selects by name."""
    for name, value in selections(options).items():
        chosen = fields.named(found, name)
        if chosen.values.ndim != 1 or not chosen.values.size:
            raise QuditError(f"{name!r} is not a list of values, so nothing can be selected by it.")
        keep = fields.nearest(chosen.values, value, name)
        found = [_kept(field, chosen, keep) for field in found if field is not chosen]
    return list(found)


def _kept(field: Field, chosen: Field, keep: NDArray[Any]) -> Field:
    places = [place for place, size in enumerate(field.values.shape) if size == len(keep)]
    if chosen.name in field.axes:
        places = [field.axes.index(chosen.name)]
    if len(places) > 1:
        raise QuditError(f"It is not clear which axis of {field.name!r} is {chosen.name!r}.")
    if not places:
        return field
    axes = tuple(None if axis == chosen.name else axis for axis in field.axes)
    return replace(field, values=np.compress(keep, field.values, places[0]), axes=axes)


def require_only_shots(
    sweep: Sweep,
    found: Sequence[Field],
    roles: Mapping[str, Field],
    swept: Mapping[str, FloatArray],
) -> None:
    """Refuse a sweep whose shots differ in one of the fields that were given no role."""
    lengths = [values.size for values in swept.values()]
    for field in found:
        if field in roles.values() or field.role in (*SIGNAL, "qubit") or not field.varies:
            continue
        if field.values.ndim != 1 or field.values.dtype.kind not in "iufU":
            continue
        shots, rows = set(map(len, sweep.iq)), field.values.size
        if rows == sum(map(len, sweep.iq)) and set(lengths) <= {1, rows}:
            _check_column(field, swept, len(sweep.iq))
        elif shots == {rows} and rows not in lengths and _is_setting(field):
            raise second_sweep(field)


def _is_setting(field: Field) -> bool:
    return not counts_shots(field) and (field.ordered or names.has_word(field.name, *_SETTINGS))


def _check_column(field: Field, swept: Mapping[str, FloatArray], points: int) -> None:
    """A column is a second sweep if every point was measured at each of its values."""
    distinct, codes = np.unique(field.values, return_inverse=True)
    if 2 * len(distinct) > len(codes) or names.has_word(field.name, *names.OUTCOMES):
        return
    for values in swept.values():
        if values.size > 1:
            places = np.unique(values, return_inverse=True)[1]
            codes = np.unique(codes * (places.max() + 1) + places, return_inverse=True)[1]
    combinations = codes.max() + 1
    # "Repetitions" of 1, 7 and 13 are those of a pulse.
    if field.role == "shot" and (counts_shots(field) or len(distinct) > _MOST_SETTINGS):
        return
    # Single shots of prepared states are not averaged, and two batches of them may well be pooled.
    averaged_over = any(role != "state" and values.size > 1 for role, values in swept.items())
    grid = combinations == len(distinct) * points
    if grid and not counts_shots(field) and (averaged_over or len(distinct) > 2):
        raise second_sweep(field)
    fields.warn(f"Column {field.name[:40]!r} is not used, so its values are pooled.")
