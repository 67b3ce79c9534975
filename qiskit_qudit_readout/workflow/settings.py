"""Check what is asked of a run, before anything is played."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from qiskit.providers import BackendV2

from ..exceptions import QuditError
from ..experiments.levels import level_count
from .record import Settings

_FEWEST_SHOTS = 10
# The budget, the tolerance and the period may change as a run goes on. These may not.
_FIXED = ("backend", "qubits", "levels", "shots", "group", "recalibration")


def checked_settings(backend: BackendV2, qubits: Iterable[int], **asked: Any) -> Settings:
    """The settings, or a :class:`.QuditError` that names the argument that is wrong."""
    if not isinstance(backend, BackendV2):
        raise QuditError(f"The first argument is a BackendV2; got {type(backend).__name__}.")
    chosen = list(qubits) if isinstance(qubits, Iterable) else []
    if (
        not chosen
        or not all(isinstance(q, Integral) for q in chosen)
        or len(set(chosen)) < len(chosen)
    ):
        raise QuditError(f"qubits is a list of different indices, such as [0]; got {qubits!r}.")
    asked["levels"] = level_count(asked["levels"])
    asked["phases"] = bool(asked.get("phases"))
    asked["fine"] = bool(asked.get("fine")) or asked["phases"]
    for name, least in (("shots", _FEWEST_SHOTS), ("max_shots", 1), ("max_jobs", 1)):
        value = asked.get(name)
        if value is None:
            asked.pop(name, None)
        elif (
            isinstance(value, Real) and least <= float(value) < 2**63 and float(value).is_integer()
        ):
            asked[name] = int(float(value))
        else:
            raise QuditError(f"{name} is a whole number from {least} up; got {value!r}.")
    for name, meaning in (
        ("tolerance", "a transfer error between 0 and 1, such as 0.02"),
        ("repetition_period", "in seconds and under 1, such as 300e-6"),
    ):
        if name in asked:
            if not (isinstance(asked[name], Real) and 0 < asked[name] < 1):
                raise QuditError(f"{name} is {meaning}; got {asked[name]!r}.")
            asked[name] = float(asked[name])
    if not isinstance(asked.get("group", ""), str):
        raise QuditError(f"group is the name of a group of the table; got {asked['group']!r}.")
    return Settings(str(backend.name), tuple(map(int, chosen)), **asked)


def resumed_settings(old: Settings, new: Settings, where: object) -> Settings:
    """The settings with which a run goes on. A rough run can be taken on to the fine steps."""
    new = replace(
        new, shots=new.shots or old.shots, levels=old.levels if new.recalibration else new.levels
    )
    for name in (*_FIXED, *(name for name in ("fine", "phases") if getattr(old, name))):
        if getattr(old, name) != getattr(new, name):
            raise QuditError(
                f"The run in {where} has {name}={getattr(old, name)}, not {getattr(new, name)}. "
                "Resume it as it was started, or name a new folder."
            )
    return new
