"""What the name of a column, array or axis says: its role, its unit and its qubit."""

import re
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import FloatArray
from ..exceptions import QuditError
from . import limits

# The first role with a word in the name wins: "iq_real" is I, and "qubit_state" a state.
_WORDS = {
    "xval": "xval xvals",
    "i": "i re real inphase",
    "q": "q im imag imaginary quadrature",
    "phase": "phase phases angle arg ang",
    "magnitude": "magnitude magnitudes mag magn abs logmag linmag msr",
    "artificial_detuning": "artificial",
    "frequency": "frequency frequencies freq freqs detuning detunings",
    "amplitude": "amplitude amplitudes amp amps ampl",
    "delay": "delay delays wait waits tau taus idle",
    "duration": "duration durations",
    "iq": "iq reim memory",
    "signal": "signal population populations probability probabilities prob",
    "state": "state states level levels label labels prepared prep",
    "shot": "shot shots loop loops rep reps repetition repetitions repeat repeats iteration "
    "iterations index idx sample samples runs",
    "qubit": "qubit qubits qudit qudits",
}
# A column that describes another, such as "i_std", has no role of its own.
_DERIVED = {"std", "err", "error", "errors", "stderr", "sigma", "var", "fit"}
OUTCOMES = {"measured", "assigned", "predicted", "classified", "detected", "outcome"}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_VOLTS = {f"{prefix}v": scale for prefix, scale in _PREFIXES.items()} | {
    "volt": 1.0,
    "volts": 1.0,
    "millivolt": 1e-3,
}
# Nobody sweeps a transmon in millihertz, so "mhz" is MHz in any case.
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "rad/s": 0.5 / np.pi}
_HERTZ |= {"hertz": 1.0, "kilohertz": 1e3, "megahertz": 1e6, "gigahertz": 1e9}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_SECONDS |= {"sec": 1.0, "second": 1.0, "seconds": 1.0, "millisecond": 1e-3}
_SECONDS |= {"microsecond": 1e-6, "nanosecond": 1e-9, "usec": 1e-6, "nsec": 1e-9}
_SCALES = {
    "frequency": _HERTZ,
    "artificial_detuning": _HERTZ,
    "delay": _SECONDS,
    "phase": dict.fromkeys(["rad", "radian", "radians"], 1.0)
    | dict.fromkeys(["deg", "degree", "degrees", "°"], np.pi / 180),
    "amplitude": _VOLTS | {"%": 0.01},
    "duration": {"dt": 1.0, "samples": 1.0},
}
_DECIBELS = {"db", "dbm", "dbv", "dbfs", "decibel"}
TIME_UNITS = set(_SECONDS)
_UNITS = {unit for scales in _SCALES.values() for unit in scales} | _DECIBELS | TIME_UNITS
_NO_UNIT = re.compile(
    r"|na|n/a|none|1|-|#|a\.? ?u\.?|arb.*|adc.*|dac.*|counts?|norm.*|rel.*|fs|(?:no )?units?"
    r"|dimensionless"
)
_S_PARAMETER = re.compile(r"s[1-4][1-4]")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]\s*$|/\s*([^/]*)$")
_QUBIT = re.compile(r"(?:qubit|qudit|qb|(?<!fre)(?<!i)q)[ _]?(\d{1,6})(?!\d)")
_LETTERS = {"g": 0, "e": 1, "f": 2, "h": 3, "ground": 0, "excited": 1}


def fold(text: object) -> str:
    """The text without regard to case, width or outer spaces."""
    return unicodedata.normalize("NFKC", str(text)).casefold().strip()


def _words(name: str) -> list[str]:
    name = re.sub(r"(?i)in[ _-]?phase", "inphase", name)
    name = re.sub(r"^([IQ])([gefh])$", r"\1 \2", name)  # "Ig"
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", name)
    name = re.sub(r"(?i)(?<![a-z])(re|im|mag|db)(?=s[1-4][1-4])", r"\1 ", name)  # "ReS21"
    name = re.sub(r"(?<=[a-z]{3})(?<!fre)q\d+$", "", fold(name))  # "ro_amplitudesq13"
    return re.findall(r"s[1-4][1-4](?!\d)|[^\W\d_]+|\d+|[%°]", name)


def has_word(name: str, *words: str) -> bool:
    """Whether one of these words stands in the name."""
    return bool(set(words).intersection(_words(name)))


def s_parameter(name: str) -> str | None:
    """The scattering parameter that a name speaks of, such as ``"s21"``."""
    return next(filter(_S_PARAMETER.fullmatch, _words(name)), None)


def without_qubit(name: str) -> str:
    """The folded name, less a qubit at its end."""
    return re.sub(r"(?<=[a-z]{2})(?<!fre)[ _]?q\d+$", "", fold(name))


def role_of(name: str) -> str | None:
    """What a field of this name holds, or None if the name does not say."""
    words = _words(name)
    if len([word for word in words if not word.isdigit()]) > 1:  # "freq_q0" is no Q
        words = _words(_QUBIT.sub(" ", fold(name))) if _QUBIT.search(fold(name)) else words
    if _DERIVED.intersection(words):
        return None
    if {"i", "q"} <= set(words) or {"re", "im"} <= set(words):
        return "iq"
    role = next((role for role, known in _WORDS.items() if set(known.split()) & set(words)), None)
    if s_parameter(name) and role in (None, "amplitude"):
        role = "magnitude" if role else "iq"
    if role == "iq" and ("|" in name or unit_of(name) in _DECIBELS):
        return "magnitude"
    if role == "iq" and unit_of(name) in _SCALES["phase"]:
        return "phase"
    if role is None and "power" in words and unit_of(name) in _DECIBELS:
        return "amplitude"
    if role == "state" and OUTCOMES.intersection(words):
        return None
    if role is None and unit_of(name) in _SCALES["frequency"] and words[:1] == ["f"]:
        return "frequency"
    return role


def state_in(name: str) -> int | None:
    """The level in the name of one state's shots: ``I_g``, ``q1`` or ``state 2``."""
    words = _words(_BRACKETS.sub("", name))
    levels = [level for level in map(level_of, words) if level is not None]
    return levels[0] if len(levels) == 1 else None


def is_unit(text: str) -> bool:
    """Whether a cell can be one of a row of units."""
    text = fold(text)
    return text in _UNITS or not stated(text) or _BRACKETS.fullmatch(text) is not None


def unit_of(name: str) -> str | None:
    """The unit in ``f (GHz)``, ``f [GHz]``, ``f/GHz`` or ``f_ghz``."""
    name = fold(name)
    if name.rstrip(")]").endswith("rad/s"):
        return "rad/s"
    if match := _BRACKETS.search(name):
        inside = (match[1] or match[2] or "").strip().removeprefix("in ")
        if inside not in ("i", "q", "iq") and not _S_PARAMETER.fullmatch(inside):  # "abs(S21)"
            return inside
    return next((word for word in reversed(_words(name)) if word in _UNITS), None)


def is_angle(unit: str | None) -> bool:
    """Whether this is a unit of phase."""
    return fold(unit) in _SCALES["phase"]


def is_decibel(unit: str | None) -> bool:
    """Whether this is a logarithmic unit."""
    return fold(unit) in _DECIBELS


def stated(unit: str | None) -> bool:
    """Whether this is a unit, and not a way of saying that there is none."""
    return unit is not None and not _NO_UNIT.fullmatch(fold(unit))


def to_base_unit(values: NDArray[Any], role: str, unit: str | None) -> NDArray[Any]:
    """The values in Hz, radians, samples or volts."""
    if not stated(unit) or role == "state":
        return values
    key = fold(unit)
    if key in _DECIBELS and role in ("magnitude", "amplitude"):
        with np.errstate(over="ignore"):
            return np.asarray(10 ** (values / 20))
    scales = _SCALES.get(role, _VOLTS)
    if key in scales:
        with np.errstate(over="ignore", invalid="ignore"):
            return values if scales[key] == 1 else values * scales[key]
    if role in ("frequency", "artificial_detuning", "delay", "phase", "duration"):
        raise QuditError(
            f"The unit of the {role}, {unit!r}, is not one of {', '.join(scales)}. "
            f"Name it with --unit {role}=UNIT."
        )
    return values  # No fit depends on the scale of the signal.


def qubit_of(name: object) -> str:
    """One spelling for a qubit: 13, ``"Q13"``, ``"yq13"`` and ``"qubit 13"`` are ``"q13"``."""
    text = fold(name)
    if match := re.fullmatch(r"(\d{1,6})(?:\.0*)?", text) or _QUBIT.search(text):
        return f"q{int(match[1])}"
    return text


def names_qubit(name: str) -> bool:
    """Whether a field's name says which qubit it is of."""
    return _QUBIT.search(fold(name)) is not None


def level_of(label: object) -> int | None:
    """The level that ``2``, ``2.0``, ``"f"``, ``"|2>"`` or ``"state 2"`` stands for."""
    text = fold(label.decode("latin-1") if isinstance(label, bytes) else label)
    text = re.sub(r"^(?:state|level)|[\s_|>⟩〉']", "", text)
    if match := re.fullmatch(r"\+?(\d{1,9})(?:[.,]0*)?", text):
        return int(match[1])
    if re.fullmatch(r"\d[.,]0*e[+-]?0+|\d[.,]\d0*e\+?0*1", text):  # as np.savetxt writes it
        return int(float(text.replace(",", ".")))
    return _LETTERS.get(text)


def levels_of(labels: NDArray[Any]) -> FloatArray:
    """The prepared level for each label."""
    distinct = np.unique(labels)
    levels = []
    for label in distinct.tolist():
        level = level_of(label)
        if level is None:
            raise QuditError(f"{label!r} is not a state. Use 0, 1, 2, ... or g, e, f, h.")
        limits.require_at_most(level + 1, limits.LEVELS, "levels")
        levels.append(level)
    return np.array(levels, dtype=float)[np.searchsorted(distinct, labels.ravel())].reshape(
        labels.shape
    )


def names_state(name: str) -> bool:
    """Whether a field's name says outright that it is of one state, which ``i0`` does not."""
    return bool({*_LETTERS, "state", "level"}.intersection(_words(name)))
