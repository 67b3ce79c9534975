"""The swept values of a job, from the input file (a Qobj) that IBM's service kept for it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import FloatArray
from ..exceptions import QuditError
from . import fields, names
from .options import ReadOptions

_GHZ = 1e9


def swept_in(job: Mapping[str, Any], options: ReadOptions) -> dict[str, FloatArray]:
    """Whatever changes from one circuit of the job to the next."""
    settings = [dict(_settings(experiment)) for experiment in job["experiments"]]
    varying: dict[str, list[Any]] = {}
    for key in settings[0]:
        if all(key in setting for setting in settings):
            values = np.array([setting[key] for setting in settings])
            if (values != values[0]).any():
                varying.setdefault(key[0], []).append(_signed(values))
    parameters = varying.pop("parameter", [])
    if not varying and parameters:
        varying = {options.swept or "xval": parameters}
    swept = {}
    for role, found in varying.items():
        if not all(np.allclose(values, found[0]) for values in found):
            raise QuditError(
                f"The job sweeps more than one {role}. Give the one meant with --values."
            )
        # A pulse's amplitude is rounded, and the parameter of its gate is not.
        exact = (p for p in parameters if np.allclose(p, found[0], rtol=0, atol=1e-9))
        swept[role] = next(exact, found[0])
    return swept


def _signed(values: Any) -> Any:
    """Complex amplitudes along one line through zero, as real ones."""
    direction = np.exp(0.5j * np.angle((values.astype(complex) ** 2).sum()))
    along = values / direction
    if np.abs(along.imag).max() > 1e-6 * np.abs(along).max():
        raise QuditError("The job sweeps the phase of a pulse. Give the sweep with --values.")
    return along.real


def _settings(experiment: Mapping[str, Any]) -> Iterator[tuple[tuple[Any, ...], complex]]:
    """Each number that could be swept, keyed by its role and its place in the circuit."""
    config = experiment.get("config") or {}
    for name in ("qubit_lo_freq", "meas_lo_freq"):
        for place, frequency in enumerate(config.get(name) or ()):
            yield ("frequency", name, place), frequency * _GHZ
    gates = (config.get("calibrations") or {}).get("gates") or ()
    programs = [experiment.get("instructions") or (), *(gate["instructions"] for gate in gates)]
    for program, instructions in enumerate(programs):
        shifted = set()
        for place, step in enumerate(instructions):
            # A second shift on a channel undoes the first.
            if step["name"] == "setf" or (step["name"] == "shiftf" and step["ch"] not in shifted):
                shifted.add(step["ch"])
                yield ("frequency", program, place), step["frequency"] * _GHZ
            amplitude = (step.get("parameters") or {}).get("amp")
            if amplitude is not None:
                parts = amplitude if isinstance(amplitude, list) else [amplitude]
                yield ("amplitude", program, place), complex(*map(float, parts))
            for index, value in enumerate(step.get("params") or ()):
                if isinstance(value, int | float):
                    yield ("parameter", program, place, index), value


def measured_qubits(job: Mapping[str, Any]) -> dict[str, int]:
    """The memory slot of each qubit that the first circuit measures."""
    return {
        names.qubit_of(qubit): int(slot)
        for step in job["experiments"][0].get("instructions") or ()
        if step["name"] in ("measure", "acquire")
        for qubit, slot in zip(
            step["qubits"], step.get("memory") or step["memory_slot"], strict=True
        )
    }


def labels_in(metadata: Sequence[Mapping[str, Any]]) -> list[fields.Field]:
    """The swept values that every circuit has in its metadata."""
    return [
        fields.Field(key, np.array([entry[key] for entry in metadata]))
        for key in metadata[0]
        if all(isinstance(entry.get(key), int | float | str | np.number) for entry in metadata)
    ]
