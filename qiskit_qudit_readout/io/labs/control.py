"""What PycQED and quantify share: a row per point, of the values set and the values measured."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import ComplexArray
from .. import fields, names, signals, unused
from ..arrays import from_roles
from ..fields import Field
from ..options import SIGNAL, SWEPT, ReadOptions
from ..roles import is_time
from ..sweep import Sweep

# A sweep with fewer rows than this is too coarse for a jump to mean anything.
_FEWEST_ROWS = 16
# Reference points of states 0 and 1 differ by the whole contrast, which the sweep cannot much
# exceed. The repeats of one state differ by noise alone.
_LEAST_JUMP = 0.6
_MOST_SCATTER = 0.3


def read_rows(
    settables: Sequence[Field], measured: Sequence[Field], repeats: int, options: ReadOptions
) -> Sweep:
    """A sweep from the columns. Each reference state at its end, if any, takes ``repeats`` rows."""
    found = [*settables, *measured]
    chosen = {role: fields.named(found, name) for role, name in options.columns.items()}
    roles = {} if chosen.keys() & set(SIGNAL) else _signal_roles(measured)
    varying = [field for field in settables if field.varies]
    for field in varying:
        role = _swept_role(field)
        if role is None and field is varying[0] and not unused.counts_shots(field):
            role = options.swept or "xval"
        if role is not None and field not in chosen.values():
            roles.setdefault(role, field)
    roles |= chosen
    others = [field for field in settables if field not in roles.values()]
    keep = np.ones(len(found[0].values), dtype=bool)
    for name, value in unused.selections(options).items():
        keep &= fields.nearest(fields.named(found, name).values, value, name)
    if len(varying) == 1 and roles.keys() & {"delay", "amplitude"} and "frequency" not in roles:
        signal = signals.signal_of(roles, options)
        if signal is not None and _ends_in_references(signal, repeats, "delay" in roles):
            fields.warn(f"The last {2 * repeats} rows are left out as reference points.")
            keep[-2 * repeats :] = False
    roles = {role: replace(field, values=field.values[keep]) for role, field in roles.items()}
    return from_roles(roles, [replace(f, values=f.values[keep]) for f in others], options)


def _swept_role(field: Field) -> str | None:
    """What a settable is. Its unit says more than its name, which is often an instrument's."""
    unit, text = names.fold(field.stated_unit), names.fold(" ".join((field.name, *field.aliases)))
    if unit.endswith("hz"):
        return "artificial_detuning" if "artificial" in text else "frequency"
    if is_time(field):
        return "delay"
    if unit == "dbm" or "amp" in text:
        return "amplitude"
    return field.role if field.role in SWEPT else None


def _signal_roles(measured: Sequence[Field]) -> dict[str, Field]:
    """The parts of the signal among the measured values."""
    roles = ["phase" if names.is_angle(f.stated_unit) else f.role for f in measured]
    if len(measured) == 1:
        role = "magnitude" if roles[0] in ("magnitude", "amplitude") else "signal"
        return {"iq" if measured[0].values.dtype.kind == "c" else role: measured[0]}
    for form in (("i", "q"), ("magnitude", "phase")):
        if all(roles.count(part) == 1 for part in form):
            return {part: measured[roles.index(part)] for part in form}
    if len(measured) != 2:
        raise signals.no_signal(measured)
    if roles.count("phase") == 1:
        place = roles.index("phase")
        return {"magnitude": measured[1 - place], "phase": measured[place]}
    if all(names.fold(field.stated_unit).endswith("v") for field in measured):
        return {"i": measured[0], "q": measured[1]}  # two integration weights
    pair = signals.pair_roles(*measured, resonator=False)
    shown = fields.listing(field.name for field in measured)
    fields.warn(f"{shown} are read as {signals.describe(pair)}. Say otherwise with --column.")
    return pair


def _ends_in_references(signal: ComplexArray, repeats: int, settles: bool) -> bool:
    """Whether the last rows are state 0 and then state 1, which the files do not mark.

    One row per state shows only in a sweep that settles towards its end, as a decay does.
    """
    if len(signal) < _FEWEST_ROWS or not np.isfinite(signal).all() or not (settles or repeats > 1):
        return False
    body, tail = signal[: -2 * repeats], signal[-2 * repeats :].reshape(2, repeats)
    step = np.diff(tail.mean(axis=1))[0]
    contrast = np.ptp((body * np.exp(-1j * np.angle(step))).real)
    scatter = np.abs(tail[:, 0] - tail[:, -1]).max()
    return bool(abs(step) > _LEAST_JUMP * contrast and scatter < _MOST_SCATTER * abs(step))
