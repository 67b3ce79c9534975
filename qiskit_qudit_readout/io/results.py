"""Qiskit's results: a backend's ``Result`` or a Sampler's, in memory or as JSON.

JSON is read as plain data. Qiskit's decoders would import whatever class a file names.
"""

import base64
import io
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives import PrimitiveResult, PubResult
from qiskit.result import Result

from ..exceptions import QuditError
from . import fields, layout, limits, qobj, unused
from .arrays import from_fields
from .documents import load_json, parse_json, well_formed
from .fields import Field
from .npz import read_array
from .options import SIGNAL, ReadOptions
from .roles import assign_roles
from .sweep import Sweep

# The shots of one circuit as (shot, slot), and its metadata.
_Point = tuple[NDArray[Any], Mapping[str, Any]]

_COUNTS = "It holds counts, not IQ values. Run the job with meas_level=1 (kerneled)."


def read_json(text: str, path: Path, options: ReadOptions) -> Sweep:
    """Read a saved result, or plain lists by name."""
    document = parse_json(text)
    keys = document.keys() if isinstance(document, dict) else set()
    if "experiments" in keys:
        raise QuditError(
            "It is a job's input, which holds no data. Read the job's result, "
            "and name this file with --job-input."
        )
    if keys & {"parameters", "rows"}:
        raise QuditError("It looks like a calibration table, which holds no IQ data.")
    beside = path.with_name(path.name.replace("output", "input").replace("result", "input"))
    if (
        options.job_input is None
        and not options.values
        and "qobj_id" in keys
        and beside != path
        and beside.is_file()
    ):
        options = replace(options, job_input=beside)
    if "results" in keys or "__type__" in keys:
        return from_result(document, options)
    with well_formed("a Qiskit result or a table"):
        if isinstance(document, list):
            document = {key: [row[key] for row in document] for key in dict(document[0])}
        arrays = {key: np.array(value) for key, value in document.items()}
    return from_fields([Field(k, a) for k, a in arrays.items() if not a.dtype.hasobject], options)


def from_result(result: Any, options: ReadOptions) -> Sweep:
    """A sweep with one point for each circuit, or for each set of a Sampler's parameter values."""
    for name in unused.selections(options):
        raise QuditError(f"It has no {name} to select by.")
    with well_formed("a Qiskit result"):
        points = list(_points(result))
        found = qobj.labels_in([metadata for _, metadata in points]) if points else []
    if not points:
        raise QuditError("It holds no circuits. See whether the job failed.")
    limits.require_at_most(len(points), limits.POINTS, "sweep points")
    roles = assign_roles(found, options)
    swept = fields.swept_values({r: f for r, f in roles.items() if r not in SIGNAL}, options)
    slots = {f"q{slot}": slot for slot in range(min(memory.shape[1] for memory, _ in points))}
    if options.job_input is not None:
        with well_formed("a job's input"):
            job = _job(options.job_input, result, len(points))
            slots = {q: s for q, s in qobj.measured_qubits(job).items() if s < len(slots)} or slots
            if not any(np.ptp(values) for values in swept.values()):
                swept |= qobj.swept_in(job, options)
    only = len(slots) == 1 and options.job_input is None
    slot = 0 if only else slots[fields.choose_qubit(list(slots), options)]
    shots = tuple(np.asarray(memory[:, slot], dtype=complex) for memory, _ in points)
    return Sweep(shots, _for_each_point(swept, len(points), options))


def _for_each_point(swept: Mapping[str, Any], count: int, options: ReadOptions) -> dict[str, Any]:
    if options.levels == count and "state" not in swept:
        swept = {**swept, "state": np.arange(count, dtype=float)}
    if not swept:
        raise QuditError(
            f"Nothing says what its {count} circuits sweep. Name the job's input file with "
            "--job-input, give the sweep with --values or, for one circuit per state, --levels."
        )
    for role, values in swept.items():
        if values.size not in (1, count):
            raise QuditError(f"It has {count} circuits, but {values.size} values of {role}.")
    return {role: np.resize(values, count) for role, values in swept.items()}


def _job(source: Any, result: Any, count: int) -> Mapping[str, Any]:
    if not isinstance(source, Mapping):
        source = load_json(Path(source))
    ours = result.get("qobj_id") if isinstance(result, Mapping) else None
    if len(source["experiments"]) != count or (ours and source.get("qobj_id", ours) != ours):
        raise QuditError("The job input is that of another job: its id or its length differs.")
    return dict(source)


def _points(result: Any) -> Iterator[_Point]:
    if isinstance(result, Result):
        result = result.to_dict()
    if isinstance(result, PrimitiveResult | PubResult):
        pubs: Any = [result] if isinstance(result, PubResult) else result
        for pub in pubs:
            yield from _pub_points(list(pub.data.values()), pub.data.shape, pub.metadata)
    elif "results" in result:
        for number, entry in enumerate(result["results"], start=1):
            yield _circuit_point(entry, number)
    elif result["__type__"] == "Result":
        yield from _points(result["__value__"])
    elif result["__type__"] == "PrimitiveResult":
        for pub in (entry["__value__"] for entry in result["__value__"]["pub_results"]):
            data = pub["data"]["__value__"]
            registers = [_array(value) for value in data["fields"].values()]
            yield from _pub_points(registers, data["shape"], pub["metadata"])
    else:
        raise QuditError(f"It holds a saved {str(result['__type__'])[:40]!r}, not a job's result.")


def _circuit_point(entry: Mapping[str, Any], number: int) -> _Point:
    if entry.get("success") is False:
        raise QuditError(f"Its circuit {number} failed, so the data is incomplete. Run it again.")
    if entry.get("meas_level") == 0:
        raise QuditError("It holds raw traces, not IQ values. Run the job with meas_level=1.")
    if entry.get("meas_level") == 2 or entry["data"].get("memory") is None:
        raise QuditError(_COUNTS)
    memory = _array(entry["data"]["memory"])
    if memory.dtype.kind in "SU" and memory.ndim == 1:
        raise QuditError(_COUNTS)
    if memory.dtype.kind != "c":
        memory = layout.join_quadratures(memory, -1)
    return _shots_by_slot(memory), (entry.get("header") or {}).get("metadata") or {}


def _pub_points(
    registers: Sequence[Any], shape: Sequence[int], metadata: Mapping[str, Any]
) -> Iterator[_Point]:
    if not all(isinstance(r, np.ndarray) and r.dtype.kind == "c" for r in registers):
        raise QuditError(_COUNTS)
    # BackendSamplerV2 gives every register all the slots.
    repeated = all(np.array_equal(r, registers[0], equal_nan=True) for r in registers[1:])
    memory = registers[0] if repeated else np.concatenate(registers, axis=-1)
    if list(memory.shape[: len(shape)]) != list(shape):
        raise ValueError(f"an array of shape {memory.shape} for {shape} circuits")
    for index in np.ndindex(*shape):
        yield _shots_by_slot(memory[index]), metadata.get("circuit_metadata") or {}


def _shots_by_slot(memory: NDArray[Any]) -> NDArray[Any]:
    if memory.ndim not in (1, 2) or not memory.size:
        raise ValueError(f"memory of shape {memory.shape}")
    return np.atleast_2d(memory)


def _array(value: Any) -> NDArray[Any]:
    """An array from nested lists, or as RuntimeEncoder or ExperimentEncoder packs it."""
    if not isinstance(value, Mapping):
        return np.asarray(value)
    if value["__type__"] != "ndarray":
        raise QuditError(_COUNTS)
    packed, compressed = value["__value__"], True
    if isinstance(packed, Mapping):
        packed, compressed = packed["__value__"]["encoded"], packed["__value__"]["compressed"]
    data = base64.b64decode(packed)
    if compressed:
        # IQ values hardly compress, so a high ratio can only exhaust the memory.
        allowed = min(limits.UNPACKED_BYTES, limits.PACKING * len(data) + 2**16)
        data = zlib.decompressobj().decompress(data, allowed + 1)
        limits.require_at_most(len(data), allowed, "or more bytes in one packed array")
    array = read_array(io.BytesIO(data), len(data))
    if array is None:
        raise QuditError("It holds pickled objects, which could run code and are never loaded.")
    return array
