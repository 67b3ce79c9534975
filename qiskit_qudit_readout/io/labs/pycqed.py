"""PycQED: one table, ``Experimental Data/Data``, whose columns the group's attributes name."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from ...exceptions import QuditError
from .. import limits, unused
from ..datasets import text_of
from ..fields import Field
from ..options import ReadOptions
from ..sweep import Sweep
from .control import read_rows

GROUP = "Experimental Data"
# A sweep may end in the reference points 0, 0, 1, 1.
_REFERENCE_REPEATS = 2


@dataclass(frozen=True)
class Table:
    """The columns that were set, and those that were measured."""

    settables: list[Field]
    measured: list[Field]


def table_in(group: Any, arrays: Mapping[str, Any]) -> Table | None:
    """The table in an HDF5 group that holds these arrays, if PycQED wrote it."""
    if "Data" not in arrays or "value_names" not in group.attrs:
        return None
    limits.require_at_most(arrays["Data"].shape[-1], limits.FIELDS, "columns")
    titles, units = (
        [
            [text_of(entry) for entry in np.atleast_1d(group.attrs[f"{part}_{what}"])]
            for part in ("sweep_parameter", "value")
        ]
        for what in ("names", "units")
    )
    data = np.asarray(arrays["Data"], dtype=float)
    if data.ndim != 2 or not len(data) or not titles[1]:
        raise QuditError("Its table holds no data. See whether the measurement was stopped.")
    columns = [
        Field(title, values, unit)
        for title, unit, values in zip(chain(*titles), chain(*units), data.T, strict=True)
    ]
    return Table(columns[: len(titles[0])], columns[len(titles[0]) :])


def read(table: Table, options: ReadOptions) -> Sweep:
    """The sweep. Single shots take the prepared states in turn, and the file does not say which."""
    settables = table.settables
    numbered = all(unused.counts_shots(field) or not field.varies for field in settables)
    if numbered and options.axes is None and not options.values.keys() - {"state"}:
        states = np.ravel(options.values.get("state", range(options.levels or 0)))
        if not states.size and not options.columns.keys() & {"state", "amplitude", "delay"}:
            raise QuditError(
                "Its rows are only numbered. If they are single shots that take the states 0 and "
                "1 in turn, as PycQED records them, give --levels 2. For a sweep, give --values."
            )
        if states.size:
            settables = [Field("state", np.resize(states, len(table.measured[0].values)))]
            options = replace(options, values={})
    return read_rows(settables, table.measured, _REFERENCE_REPEATS, options)
