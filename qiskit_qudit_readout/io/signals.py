"""One signal from its parts: I and Q, magnitude and phase, or a single real value."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import FloatArray
from ..exceptions import QuditError
from . import fields, names
from .fields import Field
from .options import SIGNAL, ReadOptions
from .sweep import Sweep

_TURN = 2 * np.pi + 0.01  # with room for rounding
# Fewer rows than this say nothing about their noise.
_FEWEST_ROWS = 16
# How much better magnitude and phase must explain two unnamed columns than I and Q do, in
# log-likelihood per row. Columns whose noise differs by a factor r gain log((r + 1/r) / 2), so
# these are factors of 1.4, 2.3 and 5. A qubit's own noise lies along one line of the IQ plane,
# so any sweep but a resonator's needs the last.
_DOUBTFUL, _CLEAR, _CLEAR_FOR_A_QUBIT = 0.05, 0.3, 1.0
# A column that changes by less than this shows no resonance if it is in decibels.
_LEAST_DECIBELS = 0.1


def signal_of(roles: Mapping[str, Field], options: ReadOptions) -> NDArray[Any] | None:
    """The signal, which is real if the file has one quadrature or an axis for I and Q."""
    given = {role: roles[role] for role in SIGNAL if role in roles}
    if len({field.values.shape for field in given.values()}) > 1:
        shapes = " and ".join(f"{f.name!r} {f.values.shape}" for f in given.values())
        raise QuditError(f"The parts of the signal differ in shape: {shapes}.")
    parts = {role: fields.numbers(field, role, options) for role, field in given.items()}
    with np.errstate(invalid="ignore", over="ignore"):
        if parts.keys() == {"i", "q"}:
            return np.asarray(parts["i"] + 1j * parts["q"])
        if "magnitude" in parts and (parts["magnitude"] < 0).any():
            parts["magnitude"] = _from_decibels(parts["magnitude"], roles, options)
        if parts.keys() == {"magnitude", "phase"}:
            phase = parts["phase"]
            if not (options.units.get("phase") or roles["phase"].stated_unit):
                unit = _phase_unit(parts["magnitude"], phase)
                fields.warn(
                    f"{roles['phase'].name!r} has no unit, so it is read in {unit}. "
                    "Say otherwise with --unit phase=UNIT."
                )
                phase = names.to_base_unit(phase, "phase", unit)
            return np.asarray(parts["magnitude"] * np.exp(1j * phase))
    if parts.keys() == {"phase"} and options.kind == "resonator":
        raise QuditError(
            "It holds a phase alone, which does not give a resonator's width. Name the magnitude "
            "too, as in --column magnitude=NAME."
        )
    if len(parts) == 1 and not parts.keys() & {"i", "q"}:
        return next(iter(parts.values()))
    return None


def _from_decibels(
    values: FloatArray, roles: Mapping[str, Field], options: ReadOptions
) -> FloatArray:
    """A magnitude with negative values, which against frequency is an analyser's, in dB."""
    field = roles["magnitude"]
    unstated = not (options.units.get("magnitude") or field.stated_unit)
    if unstated and "frequency" in roles and _may_be_decibels(values):
        fields.warn(f"{field.name!r} has no unit and negative values, so it is read in dB.")
        return names.to_base_unit(values, "magnitude", "dB")
    if "phase" not in roles:
        return values
    raise QuditError(
        f"{field.name!r} has negative values. If it is in decibels, say so with "
        "--unit magnitude=dB."
    )


def _may_be_decibels(values: FloatArray) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.max() > finite.min() + _LEAST_DECIBELS)


def _phase_unit(magnitude: FloatArray, phase: FloatArray) -> str:
    """Radians within one turn. Beyond it degrees, unless the noise shows unwrapped radians."""
    if fields.largest(phase) <= _TURN:
        return "rad"
    whole = np.isfinite(magnitude) & np.isfinite(phase) & (magnitude > 0)
    if phase.ndim != 1 or whole.sum() < _FEWEST_ROWS:
        return "deg"
    radians, degrees = (_polar_score(magnitude[whole], phase[whole], u) for u in (1, np.pi / 180))
    return "rad" if radians > degrees + _CLEAR else "deg"


def marked(sweep: Sweep, roles: Mapping[str, Field]) -> Sweep:
    """The sweep, marked with the kind of signal that the fields with these roles hold."""
    parts = roles.keys() & set(SIGNAL)
    if len(parts) > 1 or any(np.nan_to_num(shots.imag).any() for shots in sweep.iq):
        return sweep
    if parts == {"magnitude"} and not any((shots.real < 0).any() for shots in sweep.iq):
        return sweep.holding("magnitude")
    if parts == {"signal"} and re.search("prob|popul", names.fold(roles["signal"].name)):
        return sweep.holding("probability")
    return sweep.holding("real")


def no_signal(found: Sequence[Field]) -> QuditError:
    """The error for a file in which no signal can be told from the names."""
    return QuditError(
        f"No I and Q, or magnitude and phase, are among {fields.listing(f.name for f in found)}. "
        "Name them, as in --column i=NAME --column q=NAME, or --column signal=NAME for one value."
    )


def pair_roles(first: Field, second: Field, *, resonator: bool) -> dict[str, Field]:
    """Whether two columns with no telling names are I and Q, or magnitude and phase.

    A receiver's noise is the same in all directions of the IQ plane, and its signal does not
    jump. So the right reading is the one in which each row is best predicted by its neighbours.

    Raises:
        QuditError: If the numbers speak against I and Q, but not clearly for anything else.
    """
    whole = np.isfinite(first.values) & np.isfinite(second.values)
    a, b = first.values[whole].real.astype(float), second.values[whole].real.astype(float)
    decibels = bool((a < 0).any())
    if len(a) < _FEWEST_ROWS or (decibels and not (_may_be_decibels(a) and np.median(a) < 0)):
        return {"i": first, "q": second}
    with np.errstate(all="ignore"):
        magnitude = 10 ** (a / 20) if decibels else a
        unit = _phase_unit(magnitude, b)
        polar = _polar_score(magnitude, b, 1 if unit == "rad" else np.pi / 180)
        polar += np.log(magnitude * np.log(10) / 20).mean() if decibels else 0
        # Behind a long cable, I and Q are themselves smoother as a magnitude and a phase.
        radius = np.hypot(a, b)
        turning = _polar_score(radius, np.arctan2(b, a), 1) - np.log(radius).mean()
        gain = polar - np.fmax(_score(np.diff(a, 2), np.diff(b, 2)), turning)
    if gain > (_CLEAR if resonator else _CLEAR_FOR_A_QUBIT):
        magnitude_field = replace(first, unit="dB") if decibels else first
        return {"magnitude": magnitude_field, "phase": replace(second, unit=unit)}
    if resonator and gain > _DOUBTFUL + _FEWEST_ROWS / 2 / len(a):
        raise QuditError(
            f"{first.name!r} and {second.name!r} could be I and Q, or magnitude and phase. Say "
            "which, as in --column frequency=1 --column magnitude=2 --column phase=3."
        )
    return {"i": first, "q": second}


def _polar_score(magnitude: FloatArray, phase: FloatArray, unit: float) -> float:
    """The score of a magnitude and a phase in units of ``unit`` radians, as a density in both."""
    with np.errstate(all="ignore"):
        bends = np.diff(phase * unit, 2)
        if np.ptp(phase * unit) <= _TURN:
            bends = np.angle(np.exp(1j * bends))
        area = np.log(magnitude[magnitude > 0] * unit).sum() / len(magnitude)
        return _score(np.diff(magnitude, 2), magnitude[1:-1] * bends) + float(area)


def _score(along: FloatArray, across: FloatArray) -> float:
    """The log-likelihood per row of these errors of prediction, under round Gaussian noise."""
    return float(-np.log(np.mean(along**2 + across**2)))


def describe(roles: Mapping[str, Field]) -> str:
    """The roles and their units in words, for a warning."""
    return ", ".join(role + (f" ({f.unit})" if f.unit else "") for role, f in roles.items())
