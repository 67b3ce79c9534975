"""HDF5 and netCDF files, with xarray's named axes or without."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..exceptions import QuditError
from . import fields, limits, matlab, names
from .datasets import field_of, from_dataset, text_of
from .fields import Field
from .labs import pycqed, qualibrate, quantify
from .options import ReadOptions
from .sweep import Sweep
from .unnamed import from_arrays

# What h5py, h5netcdf, SciPy and xarray raise for a damaged file.
_DAMAGE = (OSError, ValueError, LookupError, TypeError, RuntimeError, AttributeError, OverflowError)


def read_hdf5(path: Path, options: ReadOptions) -> Sweep:
    """Read an HDF5, netCDF-4, netCDF-3 or MATLAB 7.3 file."""
    try:
        content = _load(path, options)
    except QuditError:
        raise
    except _DAMAGE as error:
        raise QuditError(
            f"This HDF5 or netCDF file is cut short or damaged ({str(error)[:100]}). Copy it again."
        ) from error
    if isinstance(content, pycqed.Table):
        return pycqed.read(content, options)
    if not isinstance(content, xr.Dataset):
        return from_arrays(content, options)
    if quantify.wrote(content):
        return quantify.read(content, options)
    if qualibrate.wrote(content):
        return qualibrate.read(content, path, options)
    return from_dataset(content, options)


def _load(path: Path, options: ReadOptions) -> xr.Dataset | pycqed.Table | list[Field]:
    how: dict[str, Any] = {"engine": "scipy"}
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            if _has_own(file, pycqed.GROUP):
                # The rest of such a file is the settings of every instrument, in many groups.
                arrays = _datasets(file[pycqed.GROUP])
                if table := pycqed.table_in(file[pycqed.GROUP], arrays):
                    return table
            arrays = _datasets(file)
            if any("MATLAB_class" in array.attrs for array in arrays.values()):
                return matlab.fields_of(_matlab_arrays(arrays))
            labelled = [array for array in arrays.values() if "DIMENSION_LIST" in array.attrs]
            if not labelled or not all(len(dim) for array in labelled for dim in array.dims):
                found = [f for name, array in arrays.items() for f in _plain_fields(name, array)]
                return fields.in_groups(found)
            group = _group({array.parent.name for array in labelled}, options)
        how = {"engine": "h5netcdf", "phony_dims": "sort", "group": group}
    with xr.open_dataset(path, decode_times=False, decode_timedelta=False, **how) as dataset:
        limits.require_at_most(dataset.nbytes, limits.UNPACKED_BYTES, "bytes when unpacked")
        return dataset.load()


def _has_own(file: Any, name: str) -> bool:
    """Whether the file itself holds a group of this name, and not a link to one."""
    link = file.get(name, getlink=True)
    return isinstance(link, h5py.HardLink) and isinstance(file[name], h5py.Group)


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


def _plain_fields(name: str, array: Any) -> list[Field]:
    """An array with the labels that its axes have, or the columns of a table."""
    values = np.asarray(array.asstr()[()] if h5py.check_string_dtype(array.dtype) else array[()])
    if values.dtype.names:
        return [field_of(column, values[column], {}) for column in values.dtype.names]
    axes = tuple(
        _flat(dim[0].name) if len(dim) else dim.label or None
        for dim in (array.dims if array.ndim else ())
    )
    return [
        replace(
            field_of(_flat(name), values, array.attrs), axes=axes, group=_flat(array.parent.name)
        )
    ]


def _flat(name: str) -> str:
    # A slash in a name would be taken to introduce its unit.
    return name.strip("/").replace("/", " ")


def _matlab_arrays(arrays: dict[str, Any]) -> dict[str, Any]:
    """The numbers in a MATLAB 7.3 file, which stores them transposed."""
    found = {}
    for name, array in arrays.items():
        kind = text_of(array.attrs.get("MATLAB_class", ""))
        if kind.startswith(("double", "single", "int", "uint")) and not name.startswith("#"):
            values = np.asarray(array[()]).T
            found[_flat(name)] = (
                values["real"] + 1j * values["imag"] if values.dtype.names else values
            )
    return found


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
