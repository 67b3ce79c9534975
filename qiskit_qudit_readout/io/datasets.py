"""A sweep from variables whose axes all have names, as xarray holds them."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..exceptions import QuditError
from . import fields, layout, limits, names, signals, unused
from .arrays import only_signal, qubit_mask
from .fields import Field
from .options import SIGNAL, SWEPT, ReadOptions
from .roles import assign_roles, of_one_qubit
from .sweep import Sweep


def from_dataset(dataset: xr.Dataset, options: ReadOptions) -> Sweep:
    """A sweep from variables with named axes, in any order."""
    dataset = _selected(one_qubit(dataset, options), options)
    variables = _variables(dataset)
    found = of_one_qubit(list(variables), options)
    roles = assign_roles(found, options)
    if not roles.keys() & set(SIGNAL):
        roles["iq"] = only_signal([f for f in found if f.name not in dataset.coords], roles)
    parts = [role for role in SIGNAL if role in roles]
    dims = variables[roles[parts[0]]].dims
    for role in parts:
        variable = variables[roles[role]]
        if set(variable.dims) != set(dims):
            raise QuditError(f"{roles[role].name!r} has other axes than {roles[parts[0]].name!r}.")
        roles[role] = replace(roles[role], values=variable.transpose(*dims).values)
    signal = signals.signal_of(roles, options)
    if signal is None:
        raise signals.no_signal(found)
    if options.axes is not None:
        labels = dict(zip(dims, options.axes, strict=False))
        roles |= {labels[f.name]: f for f in found if labels.get(f.name) in SWEPT}
        sweep = layout.from_array(signal, fields.swept_values(roles, options), options)
        return signals.marked(sweep, roles)
    swept = {
        role: xr.Variable(variables[roles[role]].dims, values)
        if role not in options.values
        else _along(role, values, dict(zip(dims, signal.shape, strict=True)))
        for role, values in fields.swept_values(roles, options).items()
    }
    joined = _joined(xr.Variable(dims, signal), dataset)
    used = {dim for values in swept.values() for dim in values.dims}
    for dim, size in joined.sizes.items():
        if size > 1 and dim not in used and names.role_of(str(dim)) != "state":
            _require_shots(field_of(str(dim), dataset[dim].values, dataset[dim].attrs), roles)
    sweep = _arrange(joined, swept, options)
    rows = {role: values.values for role, values in swept.items()}
    unused.require_only_shots(sweep, [f for f in found if f.name not in dims], roles, rows)
    return signals.marked(sweep, roles)


def _require_shots(axis: Field, roles: Mapping[str, Field]) -> None:
    """Refuse an axis that would be averaged over, unless it is known to hold shots."""
    if "shot" in roles and roles["shot"].name == axis.name:
        return
    if np.array_equal(axis.values, np.arange(len(axis.values))) and axis.role != "shot":
        raise QuditError(
            f"It is not clear what axis {axis.name!r} holds. Name the axes of the signal in order "
            "with --axes, as in --axes amplitude,shot, or name its values with --column."
        )
    if axis.role != "shot" or not unused.counts_shots(axis):
        raise unused.second_sweep(axis)


def _selected(dataset: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """The slice that the user selects by the name of an axis or a variable."""
    for name, value in unused.selections(options).items():
        variables = _variables(dataset)
        chosen = fields.named(of_one_qubit(list(variables), options), name)
        if chosen.values.ndim != 1 or not chosen.values.size:
            raise QuditError(f"{name!r} is not a list of values, so nothing can be selected by it.")
        dataset = dataset.isel(
            {variables[chosen].dims[0]: fields.nearest(chosen.values, value, name)}
        )
    return dataset


def field_of(name: str, values: Any, attributes: Mapping[Any, Any]) -> Field:
    """A field with the unit and the other names that its attributes give."""
    values = np.asarray(values)
    unit = attributes.get("units", attributes.get("unit"))
    return Field(
        name,
        values.astype(str) if values.dtype.kind in "OS" else values,
        None if unit is None else text_of(unit),
        tuple(text_of(attributes[key]) for key in ("name", "long_name") if key in attributes),
    )


def text_of(value: object) -> str:
    """An attribute as text, whether it was stored as text or as bytes."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def one_qubit(dataset: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """The data of the qubit that is wanted, if the qubits lie along an axis."""
    for dim in list(dataset.sizes):
        if names.role_of(str(dim)) == "qubit":
            dataset = dataset.isel({dim: int(np.argmax(qubit_mask(dataset[dim].values, options)))})
    return dataset


def _variables(dataset: xr.Dataset) -> dict[Field, xr.Variable]:
    """Each variable, but for the labels of an axis of I and Q."""
    variables = {}
    for key, variable in dataset.variables.items():
        name = str(key)
        if not (key in dataset.sizes and _holds_quadratures(key, variable.size)):
            field = field_of(name, variable.values, variable.attrs)
            if names.role_of(name) == "qubit" and variable.ndim and field.varies:
                raise QuditError(f"Make {name!r} an axis, or save one qubit's data by itself.")
            variables[field] = variable
    return variables


def _holds_quadratures(dim: Hashable, size: int) -> bool:
    words = ("complex", "component", "part")
    return size == 2 and (names.role_of(str(dim)) in ("iq", "q") or names.fold(dim) in words)


def _joined(signal: xr.Variable, dataset: xr.Dataset) -> xr.Variable:
    """The signal as complex numbers, if it has an axis for I and Q."""
    for axis, dim in enumerate(signal.dims):
        if _holds_quadratures(dim, signal.shape[axis]) and signal.dtype.kind != "c":
            labels = dataset[dim].values
            order = [names.role_of(str(x)) for x in labels] if labels.dtype.kind in "OSU" else None
            if order not in (None, ["i", "q"], ["q", "i"]):
                raise QuditError(f"Axis {dim!r} holds {fields.listing(labels)}, not I and Q.")
            values = np.flip(signal.values, axis) if order == ["q", "i"] else signal.values
            rest = [other for other in signal.dims if other != dim]
            return xr.Variable(rest, layout.join_quadratures(values, axis))
    return signal


def _along(role: str, values: Any, sizes: Mapping[Hashable, int]) -> xr.Variable:
    """Values that the user gives, on the axis that they fit."""
    if values.size == 1:
        return xr.Variable((), values.item())
    fits = [dim for dim, size in sizes.items() if size == values.size]
    fits = [dim for dim in fits if names.role_of(str(dim)) == role] or fits
    if len(fits) != 1:
        raise QuditError(
            f"No single axis fits {values.size} values of {role}. Name it with --axes."
        )
    return xr.Variable(fits, values.ravel())


def _arrange(signal: Any, swept: dict[str, Any], options: ReadOptions) -> Sweep:
    swept = {r: v.squeeze() for r, v in swept.items() if set(v.squeeze().dims) <= set(signal.dims)}
    signal = signal.squeeze()
    for dim, size in signal.sizes.items():
        if names.role_of(str(dim)) == "state" and "state" not in swept:
            swept["state"] = xr.Variable([dim], np.arange(size, dtype=float))
    sizes = {d: n for d, n in signal.sizes.items() if any(d in v.dims for v in swept.values())}
    if not signal.size:
        raise QuditError("The signal holds no data.")
    points = {
        r: np.asarray(v.set_dims(sizes).transpose(*sizes).values).ravel() for r, v in swept.items()
    }
    iq = np.asarray(signal.transpose(*sizes, ...).values)
    if not sizes:
        return layout.from_array(iq.ravel(), points, options)
    count = len(next(iter(points.values())))
    if count == iq.size:
        return layout.from_rows(iq.ravel(), points)
    limits.require_at_most(count, limits.POINTS, "sweep points")
    return Sweep(tuple(np.ascontiguousarray(iq, dtype=complex).reshape(count, -1)), points)
