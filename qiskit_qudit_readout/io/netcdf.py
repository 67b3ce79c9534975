"""HDF5 and netCDF files, with xarray's named axes or without."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..exceptions import QuditError
from . import fields, layout, limits, names
from .arrays import from_fields, only_signal, qubit_mask
from .fields import Field
from .options import SIGNAL, SWEPT, ReadOptions
from .sweep import Sweep

# What h5py, h5netcdf, SciPy and xarray raise for a damaged file.
_DAMAGE = (OSError, ValueError, LookupError, TypeError, RuntimeError, AttributeError, OverflowError)


def read_netcdf(path: Path, options: ReadOptions) -> Sweep:
    """Read an HDF5, netCDF-4 or netCDF-3 file."""
    try:
        content = _load(path, options)
    except QuditError:
        raise
    except _DAMAGE as error:
        raise QuditError(
            f"This HDF5 or netCDF file is cut short or damaged ({str(error)[:100]}). Copy it again."
        ) from error
    if isinstance(content, xr.Dataset):
        return from_dataset(content, options)
    return from_fields(content, options)


def _load(path: Path, options: ReadOptions) -> xr.Dataset | list[Field]:
    how: dict[str, Any] = {"engine": "scipy"}
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            arrays = _datasets(file)
            labelled = {a.parent.name for a in arrays.values() if "DIMENSION_LIST" in a.attrs}
            if not labelled:
                return [_plain_field(name, array) for name, array in arrays.items()]
        how = {"engine": "h5netcdf", "phony_dims": "sort", "group": _group(labelled, options)}
    with xr.open_dataset(path, decode_times=False, decode_timedelta=False, **how) as dataset:
        limits.require_at_most(dataset.nbytes, limits.UNPACKED_BYTES, "bytes when unpacked")
        return dataset.load()


def _datasets(file: Any) -> dict[str, Any]:
    """Every array in the file, once it is known to be of a fair size and to need no other file."""
    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    limits.require_at_most(len(links), limits.FIELDS, "arrays and groups")
    limits.require_at_most(
        max((n.count("/") for n in links), default=0), limits.NESTING, "nested groups"
    )
    arrays = {
        name: file[name]
        for name, link in links.items()
        if isinstance(link, h5py.HardLink) and isinstance(file[name], h5py.Dataset)
    }
    if any(isinstance(link, h5py.ExternalLink) for link in links.values()) or any(
        array.external or array.is_virtual for array in arrays.values()
    ):
        raise QuditError(
            "It points to data in other files. Save a copy that holds the data itself."
        )
    arrays = {name: array for name, array in arrays.items() if array.shape is not None}
    unpacked = sum(array.nbytes for array in arrays.values())
    limits.require_at_most(unpacked, limits.UNPACKED_BYTES, "bytes when unpacked")
    return arrays


def _plain_field(name: str, array: Any) -> Field:
    values = array.asstr()[()] if h5py.check_string_dtype(array.dtype) else array[()]
    # A slash in a name would be taken to introduce its unit.
    return _field(name.replace("/", " "), values, array.attrs)


def _field(name: str, values: Any, attributes: Mapping[Any, Any]) -> Field:
    values = np.asarray(values)
    unit = attributes.get("units", attributes.get("unit"))
    unit = unit.decode(errors="replace") if isinstance(unit, bytes) else unit
    return Field(
        name,
        values.astype(str) if values.dtype.kind in "OS" else values,
        None if unit is None else str(unit),
    )


def _group(groups: set[str], options: ReadOptions) -> str:
    if len(groups) == 1 or "/" in groups:
        return min(groups)
    qubits = {names.qubit_of(group): group for group in groups if names.names_qubit(group)}
    if len(qubits) != len(groups):
        raise QuditError(
            f"It holds several data sets: {fields.listing(sorted(groups))}. "
            "Save the one meant by itself."
        )
    return qubits[fields.choose_qubit(list(qubits), options)]


def from_dataset(dataset: xr.Dataset, options: ReadOptions) -> Sweep:
    """A sweep from variables with named axes, in any order."""
    variables = _variables(_one_qubit(dataset, options), options)
    found = fields.of_one_qubit(list(variables), options)
    roles = fields.assign_roles(found, options)
    if not roles.keys() & set(SIGNAL):
        roles["iq"] = only_signal([f for f in found if f.name not in dataset.coords], roles)
    parts = [role for role in SIGNAL if role in roles]
    dims = variables[roles[parts[0]]].dims
    for role in parts:
        variable = variables[roles[role]]
        if set(variable.dims) != set(dims):
            raise QuditError(f"{roles[role].name!r} has other axes than {roles[parts[0]].name!r}.")
        roles[role] = replace(roles[role], values=variable.transpose(*dims).values)
    signal = fields.signal_of(roles, options)
    if signal is None:
        raise fields.no_signal(found)
    if options.axes is not None:
        labels = dict(zip(dims, options.axes, strict=False))
        roles |= {labels[f.name]: f for f in found if labels.get(f.name) in SWEPT}
        sweep = layout.from_array(signal, fields.swept_values(roles, options), options)
        return fields.marked(sweep, roles)
    swept = {
        role: xr.Variable(variables[roles[role]].dims, values)
        if role not in options.values
        else _along(role, values, dict(zip(dims, signal.shape, strict=True)))
        for role, values in fields.swept_values(roles, options).items()
    }
    sweep = _arrange(_joined(xr.Variable(dims, signal), dataset), swept, options)
    return fields.marked(sweep, roles)


def _one_qubit(dataset: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    for dim in list(dataset.sizes):
        if names.role_of(str(dim)) == "qubit":
            dataset = dataset.isel({dim: int(np.argmax(qubit_mask(dataset[dim].values, options)))})
    return dataset


def _variables(dataset: xr.Dataset, options: ReadOptions) -> dict[Field, xr.Variable]:
    """Each variable under the name that says most: its own, or else its ``long_name``."""
    variables = {}
    for key, variable in dataset.variables.items():
        name, long_name = str(key), str(variable.attrs.get("long_name", ""))
        if names.role_of(name) is None and names.role_of(long_name):
            name = name if name in options.columns.values() else long_name
        if not (key in dataset.sizes and _holds_quadratures(key, variable.size)):
            field = _field(name, variable.values, variable.attrs)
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
    for dim in signal.dims:
        if dim not in sizes and names.role_of(str(dim)) != "shot":
            raise QuditError(
                f"It is not clear what axis {dim!r} holds. Name the axes of the signal in order "
                "with --axes, as in --axes amplitude,shot, or name its values with --column."
            )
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
