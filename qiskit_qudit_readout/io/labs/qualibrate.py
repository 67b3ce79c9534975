"""QUAlibrate: ``ds_raw.h5`` with an axis of qubits, and the node's parameters in ``node.json``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...exceptions import QuditError
from .. import fields, names, unused
from ..datasets import from_dataset, one_qubit
from ..documents import load_json, well_formed
from ..fields import Field
from ..options import ReadOptions
from ..sweep import Sweep

# The axes are relative to each qubit's settings, and these coordinates hold the absolute values.
_ABSOLUTE = {
    "frequency": ("full_freq", "freq_full"),
    "amplitude": ("full_amp", "abs_amp", "readout_amplitude"),
}
_PULSES = ("nb_of_pulses", "N")
_SIGNS = ("detuning_signs", "sign")
_AXES = {"detuning", "amp_prefactor", "idle_time", "n_runs", *_PULSES}


def wrote(dataset: xr.Dataset) -> bool:
    """Whether a node of QUAlibrate wrote this data set."""
    absolute = {name for choices in _ABSOLUTE.values() for name in choices}
    return "qubit" in dataset.sizes and bool(
        (_AXES | absolute) & {*dataset.variables, *dataset.dims}
    )


def read(dataset: xr.Dataset, path: Path, options: ReadOptions) -> Sweep:
    """The sweep of one qubit, against absolute frequencies and amplitudes where it has them."""
    dataset = _one_pulse(_states_stacked(one_qubit(dataset, options)), options)
    columns: dict[str, str | int] = {}
    for role, choices in _ABSOLUTE.items():
        for name in filter(dataset.variables.__contains__, choices):
            columns[role] = name
    if {"I", "Q"} <= set(dataset.data_vars):
        columns |= {"i": "I", "q": "Q"}
        if "state" in dataset.data_vars and dataset["state"].dtype.kind == "f":
            dataset = dataset.drop_vars("state")
    elif "state" in dataset.data_vars:  # the mean of the states that were read
        dataset = dataset.rename_vars(state="probability")
    if options.columns.keys() & {"iq", "signal", "magnitude", "phase"}:
        columns = {role: name for role, name in columns.items() if role not in ("i", "q")}
    options = replace(options, columns={**columns, **options.columns})
    for axis in _SIGNS:
        if axis in dataset.coords and "idle_time" in dataset.sizes:
            detunings = dataset[axis].values * _detuning(path, options)
            dataset = dataset.assign_coords({axis: detunings}).rename({axis: "artificial_detuning"})
            rest = {k: v for k, v in options.values.items() if k != "artificial_detuning"}
            units = {**options.units, "artificial_detuning": "Hz"}
            options = replace(options, values=rest, units=units)
    return from_dataset(dataset, options)


def _states_stacked(dataset: xr.Dataset) -> xr.Dataset:
    """``Ig``, ``Qg``, ``Ie``, ``Qe`` and so on, as ``I`` and ``Q`` with an axis of states."""
    for form in ("{}{}", "{}_{}"):
        states = [s for s in "gef" if all(form.format(part, s) in dataset for part in "IQ")]
        if len(states) > 1:
            parts = {p: [dataset[form.format(p, s)] for s in states] for p in "IQ"}
            stacked = {p: xr.concat(each, "prepared").variable for p, each in parts.items()}
            return xr.Dataset(stacked, {**dataset.coords, "prepared": states})
    return dataset


def _one_pulse(dataset: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """The row of a Rabi sweep that played one pulse, unless the user selects another."""
    selected = set(map(names.fold, unused.selections(options)))
    for axis in _PULSES:
        if axis not in dataset.sizes or names.fold(axis) in selected:
            continue
        counts = dataset[axis].values
        if 1 not in counts:
            raise QuditError(
                f"It plays {fields.listing(counts)} pulses in a row, and never one alone. To fit "
                f"the angle of them all together, give --select {axis}={counts[0]}."
            )
        if len(counts) > 1:
            fields.warn(f"Only the row with one pulse is read, of {len(counts)} along {axis!r}.")
        dataset = dataset.isel({axis: int(np.argmax(counts == 1))}, drop=True)
    return dataset


def _detuning(path: Path, options: ReadOptions) -> float:
    """The size of the artificial detuning in Hz, of which the data set has only the signs."""
    if "artificial_detuning" in options.values:
        given = Field("artificial_detuning", np.asarray(options.values["artificial_detuning"]))
        return fields.largest(fields.numbers(given, "artificial_detuning", options))
    node = path.with_name("node.json")
    megahertz = _find(load_json(node), "frequency_detuning_in_mhz") if node.is_file() else None
    if megahertz is None:
        raise QuditError(
            "It has the signs of the artificial detuning, but not its size. Put the run's "
            "node.json beside it, or give the size, as in --values artificial_detuning=1MHz."
        )
    with well_formed("QUAlibrate's node.json"):
        return float(megahertz) * 1e6


def _find(document: Any, key: str) -> Any:
    """The first number under this key, at any depth. The parameters' schema has the key too."""
    if not isinstance(document, dict):
        return None
    if isinstance(document.get(key), int | float):
        return document[key]
    return next((v for inner in document.values() if (v := _find(inner, key)) is not None), None)
