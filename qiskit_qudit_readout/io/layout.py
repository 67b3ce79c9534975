"""Arrange a signal as a sweep: from rows, from named axes, or from the lengths of the axes."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import FloatArray
from ..exceptions import QuditError
from . import limits
from .fields import choose_qubit
from .options import ReadOptions
from .sweep import Sweep

# An unnamed axis beside a frequency is taken for the states up to this length, else for shots.
_USUAL_LEVELS = 8


def from_rows(iq: NDArray[Any], swept: Mapping[str, FloatArray]) -> Sweep:
    """A sweep from one value a row. Rows with the same swept values are shots of one point."""
    iq = np.asarray(iq, dtype=complex)
    key = np.zeros(len(iq), dtype=np.int64)
    for values in swept.values():
        distinct = np.unique(values)
        limits.require_at_most(len(distinct), limits.POINTS, "sweep points")
        key = key * len(distinct) + np.searchsorted(distinct, values)
        key = np.searchsorted(np.unique(key), key)
    count = int(key.max()) + 1
    limits.require_at_most(count, limits.POINTS, "sweep points")
    # A stable sort of small integers is a radix sort, which takes linear time.
    order = np.argsort(key.astype(np.min_scalar_type(count)), kind="stable")
    ends = np.cumsum(np.bincount(key))
    return Sweep(
        tuple(np.split(iq[order], ends[:-1])),
        {role: values[order[ends - 1]] for role, values in swept.items()},
    )


def _from_blocks(iq: NDArray[Any], levels: int | None) -> Sweep:
    if levels is None:
        raise QuditError(
            f"Nothing says what its {len(iq)} IQ values belong to. For equal blocks of shots of "
            "states 0, 1, ... give --levels, and add --axes shot,state if the states come in "
            "turn. For a sweep, give --values or --column."
        )
    _require_equal_counts(len(iq), levels)
    return Sweep(tuple(iq.reshape(levels, -1)), {"state": np.arange(levels, dtype=float)})


def _require_equal_counts(shots: int, levels: int) -> None:
    if shots % levels:
        raise QuditError(
            f"Its {shots} shots do not divide into {levels} equal blocks. "
            "Check --levels, or add the state of each shot."
        )


def from_axes(
    signal: NDArray[Any],
    axes: Sequence[str],
    swept: Mapping[str, FloatArray],
    options: ReadOptions,
) -> Sweep:
    """A sweep from an array with a role for each axis. ``"iq"`` is the axis of I and Q."""
    axes = list(axes)
    if len(axes) != signal.ndim or any(axes.count(a) > 1 for a in axes if a != "shot"):
        raise QuditError(
            f"The signal has shape {signal.shape}, which does not fit the axes {', '.join(axes)}. "
            "Give --axes one name for each axis."
        )
    if "iq" in axes:
        signal = join_quadratures(signal, axes.index("iq"))
        axes.remove("iq")
    if "qubit" in axes:
        qubit = choose_qubit(range(signal.shape[axes.index("qubit")]), options)
        signal = np.take(signal, int(qubit[1:]), axis=axes.index("qubit"))
        axes.remove("qubit")
    sizes = {role: size for role, size in zip(axes, signal.shape, strict=True) if role != "shot"}
    points = prod(sizes.values())
    limits.require_at_most(sizes.get("state", 0), limits.LEVELS, "levels")
    limits.require_at_most(points, limits.POINTS, "sweep points")
    signal = np.moveaxis(signal, [axes.index(role) for role in sizes], range(len(sizes)))
    iq = np.ascontiguousarray(signal, dtype=complex).reshape(points, -1)
    coordinates = _mesh(sizes, swept)
    if not sizes and "state" not in swept:
        blocks = _from_blocks(iq[0], options.levels)
        fixed = {role: np.repeat(value, len(blocks.iq)) for role, value in coordinates.items()}
        return Sweep(blocks.iq, {**fixed, **blocks.coordinates})
    return Sweep(tuple(iq), coordinates)


def _mesh(sizes: Mapping[str, int], swept: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
    if "state" in sizes:
        swept = {"state": np.arange(sizes["state"], dtype=float), **swept}
    for role in {**sizes, **swept}:
        if role not in swept:
            raise QuditError(f"The values of {role} are missing. Give them with --values.")
        if swept[role].size != sizes.get(role, 1):
            raise QuditError(
                f"It has {swept[role].size} values of {role}, but the signal has "
                f"{sizes.get(role, 'no axis for them')}. Check --axes and --values."
            )
    order = {**sizes, **swept}
    grids = np.meshgrid(*(swept[role].ravel() for role in order), indexing="ij")
    return {role: grid.ravel() for role, grid in zip(order, grids, strict=True)}


def join_quadratures(signal: NDArray[Any], axis: int) -> NDArray[Any]:
    """The complex array whose real and imaginary parts lie along ``axis``."""
    if signal.shape[axis] != 2 or np.iscomplexobj(signal):
        raise QuditError("The axis of I and Q must have length 2 and hold real numbers.")
    return np.ascontiguousarray(np.moveaxis(signal, axis, -1), dtype=float).view(complex)[..., 0]


def from_array(
    signal: NDArray[Any],
    swept: Mapping[str, FloatArray],
    options: ReadOptions,
    labelled: Mapping[int, str] | None = None,
) -> Sweep:
    """A sweep from an array whose axes have no roles, but for the user's and the ``labelled``."""
    if signal.size < 2:
        raise QuditError(f"The signal holds no data: its shape is {signal.shape}.")
    limits.require_at_most(signal.ndim, limits.AXES, "axes")
    paired = not np.iscomplexobj(signal) and signal.ndim > 1 and signal.shape[-1] == 2
    if options.axes is not None:
        if options.levels and signal.ndim == 1 + paired and set(options.axes) >= {"shot", "state"}:
            signal = _unflattened(signal, options.axes, options.levels)
        implied = ["iq"] if paired and len(options.axes) == signal.ndim - 1 else []
        return from_axes(signal, [*options.axes, *implied], swept, options)
    labels = [(labelled or {}).get(place) for place in range(signal.ndim)]
    if "iq" in labels or (paired and labels[-1] is None):
        place = labels.index("iq") if "iq" in labels else -1
        signal = join_quadratures(signal, place)
        del labels[place]
    varying = {role: values for role, values in swept.items() if values.size != 1}
    if varying and all(values.shape == signal.shape for values in varying.values()):
        rows = {
            role: np.broadcast_to(values.ravel(), signal.size) for role, values in swept.items()
        }
        return from_rows(signal.ravel(), rows)
    # A real signal has no axis for I and Q if its swept values account for every axis of two.
    spare = signal.shape.count(2) - [values.size for values in varying.values()].count(2)
    if not np.iscomplexobj(signal) and not (varying and spare <= 0):
        raise QuditError(
            f"The signal is real, with shape {signal.shape}. It should be complex, or have a last "
            "axis of two for I and Q. Otherwise name its axes, as in --axes iq,state,shot."
        )
    labels = [label for label, size in zip(labels, signal.shape, strict=True) if size > 1]
    signal = signal.squeeze()
    axes = _infer_axes(signal.shape, varying, options, labels)
    if "state" in swept.keys() - varying.keys():  # one state, so no axis of them
        axes = ["shot" if role == "state" else role for role in axes]
    return from_axes(signal, axes, swept, options)


def _unflattened(signal: NDArray[Any], axes: Sequence[str], levels: int) -> NDArray[Any]:
    """A flat list of shots with an axis for the states, which may come in turn or in blocks."""
    _require_equal_counts(len(signal), levels)
    shape = (-1, levels) if list(axes).index("shot") < list(axes).index("state") else (levels, -1)
    return signal.reshape(*shape, *signal.shape[1:])


def _infer_axes(
    shape: tuple[int, ...],
    swept: Mapping[str, FloatArray],
    options: ReadOptions,
    labels: Sequence[str | None],
) -> list[str]:
    fits = [
        places
        for places in permutations(range(len(shape)), len(swept))
        if all(shape[p] == values.size for p, values in zip(places, swept.values(), strict=True))
        and all(labels[p] in (None, role) for p, role in zip(places, swept, strict=True))
        and all(labels[p] == role for p, role in zip(places, swept, strict=True) if role in labels)
    ]
    lengths = [values.size for role, values in swept.items() if role != "state"]
    documented = tuple(range(len(swept)))
    if documented in fits and len(set(lengths)) == len(lengths):
        fits = [documented]
    if not fits:
        given = " and ".join(f"{values.size} values of {role}" for role, values in swept.items())
        raise QuditError(f"A signal of shape {shape} does not fit {given}. Check the swept values.")
    if len(fits) > 1 or len(shape) - len(swept) > (1 if "state" in swept else 2):
        raise QuditError(
            f"The axes of a signal of shape {shape} cannot be told from their lengths. "
            "Name them, as in --axes frequency,state,shot."
        )
    axes = ["shot"] * len(shape)
    for place, role in zip(fits[0], swept, strict=True):
        axes[place] = role
    free = [place for place in range(len(shape)) if place not in fits[0]]
    if "state" not in swept:
        if "state" in labels:
            axes[labels.index("state")] = "state"
        elif "shot" in labels:
            axes = ["state" if p in free and labels[p] is None else a for p, a in enumerate(axes)]
        elif (state := _state_axis(shape, free, swept, options)) is not None:
            axes[state] = "state"
    return axes


def _state_axis(
    shape: tuple[int, ...], free: list[int], swept: Mapping[str, FloatArray], options: ReadOptions
) -> int | None:
    """Which of the one or two axes without values holds the states, if either does."""
    if len(free) == 2:
        place = min(free, key=lambda p: (shape[p] != options.levels, shape[p] > limits.LEVELS))
        if shape[place] > limits.LEVELS:
            raise QuditError(
                f"Neither free axis of shape {shape} can be the states, as the limit is "
                f"{limits.LEVELS} levels. If one is swept, give its --values."
            )
        return place
    if len(free) == 1 and swept:
        size = shape[free[0]]
        if size == options.levels or (
            options.levels is None and "frequency" in swept and size <= _USUAL_LEVELS
        ):
            return free[0]
    return None
