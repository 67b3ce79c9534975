"""quantify: the settables ``x0``, ``x1``, ... and the measured ``y0``, ``y1``, ..."""

import re

import xarray as xr

from ...exceptions import QuditError
from ..datasets import field_of
from ..options import ReadOptions
from ..sweep import Sweep
from .control import read_rows

# A sweep may end in one reference point for each of the states 0 and 1.
_REFERENCE_REPEATS = 1


def wrote(dataset: xr.Dataset) -> bool:
    """Whether quantify's measurement control wrote this data set."""
    return {"x0", "y0"} <= set(dataset.variables) and (
        "tuid" in dataset.attrs or dataset["y0"].dims == dataset["x0"].dims
    )


def read(dataset: xr.Dataset, options: ReadOptions) -> Sweep:
    """The sweep, whether the data set has a row per point or was put on a grid."""
    sizes = dataset["y0"].sizes
    keys = sorted(str(key) for key in dataset.variables if re.fullmatch(r"[xy]\d+", str(key)))
    if not dataset["y0"].size or any(set(dataset[key].dims) - set(sizes) for key in keys):
        raise QuditError("Its variables are empty or have different axes. Save one measurement.")
    grids = xr.broadcast(*(dataset[key].reset_coords(drop=True) for key in keys))
    columns = [
        field_of(key, grid.transpose(*sizes).values.ravel(), dataset[key].attrs)
        for key, grid in zip(keys, grids, strict=True)
    ]
    settables, measured = ([f for f in columns if f.name[0] == letter] for letter in "xy")
    return read_rows(settables, measured, _REFERENCE_REPEATS, options)
