"""A sweep from named columns or arrays whose axes have no names."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..exceptions import QuditError
from . import fields, layout, names, signals, unused
from .fields import Field
from .options import SIGNAL, SWEPT, ReadOptions
from .roles import assign_roles, of_one_qubit
from .sweep import Sweep


def from_fields(found: Sequence[Field], options: ReadOptions) -> Sweep:
    """A sweep from the columns of a table, or from arrays that share their axes."""
    found = unused.selected(of_one_qubit(found, options), options)
    options = replace(options, select={})
    if states := _by_state(found, options):
        return _join_states(found, states, options)
    return from_roles(assign_roles(found, options), found, options)


def from_roles(roles: Mapping[str, Field], found: Sequence[Field], options: ReadOptions) -> Sweep:
    """A sweep from the fields that have a role. ``found`` also holds those that have none."""
    signal = signals.signal_of(roles, options)
    if signal is None:
        roles = {**roles, "iq": only_signal(found, roles)}
        signal = fields.numbers(roles["iq"], "iq", options)
    swept = fields.swept_values(roles, options)
    if signal.ndim == 1 and options.swept not in (None, "state") and not (swept or options.levels):
        among = f" among {fields.listing(f.name for f in found)}" if len(found) > 1 else ""
        raise QuditError(
            f"It has no {options.swept}{among}. "
            f"Name it with --column {options.swept}=NAME, or give it with --values."
        )
    if "qubit" in roles:
        labels = roles["qubit"].values
        keep = qubit_mask(labels, options)
        if labels.shape == signal.shape[: labels.ndim] and all(
            values.size == 1 or values.shape == labels.shape for values in swept.values()
        ):
            signal = signal[keep] if labels.size > 1 else signal
            swept = {role: v if v.size == 1 else v[keep] for role, v in swept.items()}
        elif labels.ndim == 1 and signal.shape.count(labels.size) == 1:
            signal = np.compress(keep, signal, axis=signal.shape.index(labels.size))
        elif not keep.all() and "qubit" not in (options.axes or ()):
            raise QuditError("It is not clear which axis holds the qubits. Name it with --axes.")
    sweep = layout.from_array(signal, swept, options, _labelled_axes(roles, found, options))
    if options.axes is None:
        unused.require_only_shots(sweep, found, roles, swept)
    return signals.marked(sweep, roles)


def _labelled_axes(
    roles: Mapping[str, Field], found: Sequence[Field], options: ReadOptions
) -> dict[int, str]:
    """The role of each axis of the signal that the file has labelled."""
    if options.axes is not None:
        return {}
    signal = next(roles[role] for role in SIGNAL if role in roles)
    known = {}
    for place, name in enumerate(signal.axes):
        if name is None or signal.values.shape[place] == 1:
            continue
        counter = Field(name, np.arange(signal.values.shape[place]))
        scale = next((field for field in found if field.name == name), counter)
        role = next((role for role, field in roles.items() if field is scale), scale.role)
        if role in (*SWEPT, "iq") or (role == "shot" and scale in roles.values()):
            known[place] = role
        elif role == "shot" and unused.counts_shots(scale):
            known[place] = "shot"
        elif role != "qubit":
            raise unused.second_sweep(scale)
    return known


def qubit_mask(labels: NDArray[Any], options: ReadOptions) -> NDArray[np.bool_]:
    """Which of the labels name the qubit that is wanted."""
    distinct = np.unique(labels)
    qubit = fields.choose_qubit(distinct.tolist(), options)
    return np.isin(labels, distinct[[names.qubit_of(name) == qubit for name in distinct.tolist()]])


def only_signal(found: Sequence[Field], roles: Mapping[str, Field]) -> Field:
    """The signal where no name says which it is: the only complex array, or the only one left."""
    rest = [field for field in found if field not in roles.values() and field.values.size > 1]
    rest = [field for field in rest if field.values.dtype.kind == "c"] or rest
    if (
        len(rest) != 1
        or roles.keys() & {"i", "q"}
        or (rest[0].values.ndim == 1 and rest[0].values.dtype.kind != "c")
    ):
        raise signals.no_signal(found)
    return rest[0]


def _by_state(found: Sequence[Field], options: ReadOptions) -> dict[int, list[Field]]:
    """The fields of each state, if states lie side by side: ``i0, q0, i1, q1`` or ``g, e, f``."""
    states: dict[int, list[Field]] = {}
    for field in found:
        role, level = names.role_of(field.name), names.state_in(field.name)
        if level is None and role == "state" and field.values.ndim:
            return {}
        if level is not None and (
            role in SIGNAL or field.values.dtype.kind == "c" or field.values.shape[1:][-1:] == (2,)
        ):
            states.setdefault(level, []).append(field)
    if options.columns.keys() & {"state", *SIGNAL} or sorted(states) != list(range(len(states))):
        return {}
    return states if len(states) > 1 else {}


def _join_states(
    found: Sequence[Field], states: Mapping[int, list[Field]], options: ReadOptions
) -> Sweep:
    owned = [field for group in states.values() for field in group]
    shared = [
        field
        for field in found
        if field.role not in SIGNAL and field not in owned and names.state_in(field.name) is None
    ]
    shared += [f for f in found if f.role in (*SWEPT, "qubit") and f not in owned]
    shared += [fields.named(found, name) for name in options.columns.values()]
    if options.levels is None and not any(names.names_state(field.name) for field in owned):
        fields.warn(f"The numbers in {fields.listing(f.name for f in owned)} are read as states.")
    parts = []
    for level, group in sorted(states.items()):
        renamed = [
            Field(
                role if (role := names.role_of(f.name)) in SIGNAL else "iq",
                f.values,
                f.unit or names.unit_of(f.name),
            )
            for f in group
        ]
        labelled = replace(options, values={**options.values, "state": level})
        parts.append(from_fields([*dict.fromkeys(shared), *renamed], labelled))
    return Sweep(
        tuple(shots for part in parts for shots in part.iq),
        {n: np.concatenate([part.coordinates[n] for part in parts]) for n in parts[0].coordinates},
        parts[0].metadata,
    )
