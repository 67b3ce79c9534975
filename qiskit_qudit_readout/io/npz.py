"""NumPy's files: read ``.npy`` and ``.npz`` without pickles, and save a sweep without loss."""

import json
import lzma
import os
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .._arrays import IntArray
from .._files import replacing
from ..exceptions import QuditError
from . import fields, limits, names, unused
from .fields import Field
from .labs import qibocal
from .options import ReadOptions
from .sweep import Sweep
from .unnamed import from_arrays

FORMAT_VERSION = 1
_AXES = {"amplitude": "amplitude", "frequency": "frequency_hz", "state": "state"}
_BAD_HEADER = (ValueError, SyntaxError, TypeError, RecursionError, tokenize.TokenError)
BAD_ZIP = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    RuntimeError,
    OSError,
    UnicodeError,
)


def save_sweep(path: str | os.PathLike[str], sweep: Sweep) -> None:
    """Write a sweep as ``.npz``, replacing ``path`` in one step. ``load_sweep`` reads it back.

    A regular grid is saved as ``iq`` of (amplitude, frequency, state, shot), less the axes that it
    does not have, beside ``amplitude``, ``frequency_hz`` and ``state``. Otherwise ``iq`` is flat.
    """
    shots = np.array([len(point) for point in sweep.iq])
    order, axes = _grid(sweep, shots)
    iq = np.concatenate([sweep.iq[index] for index in order], dtype=complex)
    if axes:
        iq = iq.reshape([*map(len, axes.values())] + ([] if sweep.averaged else [-1]))
    arrays: dict[str, Any] = {
        "iq": iq,
        **axes,
        "format_version": FORMAT_VERSION,
        "point_order": order,
        "point_shots": shots,
        "point_names": np.array(list(sweep.coordinates), dtype=str),
        "point_values": np.reshape(list(sweep.coordinates.values()), (-1, len(shots))),
        "metadata": json.dumps(dict(sweep.metadata), default=_plain),
    }
    with replacing(Path(path)) as draft, draft.open("wb") as stream:
        np.savez(stream, **arrays)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise QuditError(f"Metadata must be plain JSON values, not {type(value).__name__}.")


def _grid(sweep: Sweep, shots: IntArray) -> tuple[IntArray, dict[str, NDArray[Any]]]:
    """The points in the order of a grid, and its axes; no axes if they form no grid."""
    columns = {
        key: sweep.coordinates[name] for name, key in _AXES.items() if name in sweep.coordinates
    }
    axes = {key: np.unique(values) for key, values in columns.items()}
    if columns and np.ptp(shots) == 0 and prod(map(len, axes.values())) == len(shots):
        points = np.column_stack(list(columns.values()))
        if len(np.unique(points, axis=0)) == len(shots):
            return np.lexsort(points.T[::-1]), axes
    return np.arange(len(shots)), {}


def _restore(arrays: Mapping[str, NDArray[Any]]) -> Sweep:
    """The sweep that ``save_sweep`` wrote."""
    try:
        order, shots, iq = arrays["point_order"], arrays["point_shots"], arrays["iq"].ravel()
        values = arrays["point_values"].astype(float, casting="safe")
        coordinates = dict(zip(map(str, arrays["point_names"]), values, strict=True))
        metadata = dict(json.loads(str(arrays["metadata"])))
        if (
            sorted(order) == list(range(len(shots)))
            and values.shape[1:] == shots.shape
            and shots.min() >= 0
            and shots.sum() == iq.size
        ):
            parts = np.split(iq.astype(complex, copy=False), np.cumsum(shots[order])[:-1])
            return Sweep(tuple(parts[place] for place in np.argsort(order)), coordinates, metadata)
    except (KeyError, IndexError, TypeError, ValueError, RecursionError) as error:
        raise QuditError(f"This saved sweep is damaged ({error!r}).") from error
    raise QuditError("This saved sweep is damaged: its iq does not fit its list of points.")


def read_npy(path: Path, options: ReadOptions) -> Sweep:
    """Read one array, which may have named columns."""
    with path.open("rb") as stream:
        array = read_array(stream, path.stat().st_size)
    if array is None:
        raise _pickled("It")
    return from_arrays([Field("iq", array)], options)


def read_npz(path: Path, options: ReadOptions) -> Sweep:
    """Read named arrays, ours or anybody's."""
    arrays = _unzip(path)
    version = arrays.pop("format_version", None)
    if version is not None and str(version) != str(FORMAT_VERSION):
        raise QuditError(
            f"It has format version {str(version)[:20]}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade qiskit-qudit-readout."
        )
    if "point_order" in arrays:
        for name in unused.selections(options):
            raise QuditError(f"It has no {name} to select by.")
        return _restore(arrays)
    if qibocal.wrote(arrays):
        return qibocal.read(arrays, path, options)
    return from_arrays([Field(name, array) for name, array in arrays.items()], options)


def _unzip(path: Path) -> dict[str, NDArray[Any]]:
    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            limits.require_at_most(len(members), limits.FIELDS, "arrays")
            unpacked = sum(member.file_size for member in members)
            limits.require_at_most(unpacked, limits.UNPACKED_BYTES, "bytes when unpacked")
            for member in members:
                with archive.open(member) as stream:
                    arrays[member.filename[:-4]] = read_array(stream, member.file_size)
    except BAD_ZIP as error:
        raise QuditError(
            f"This .npz file is cut short or damaged ({error}). Copy it again."
        ) from error
    if not arrays:
        raise QuditError("It is a zip archive with no NumPy arrays in it. Unpack it.")
    kept = {name: array for name, array in arrays.items() if array is not None}
    for name in sorted(arrays.keys() - kept.keys()):
        if names.role_of(name) or not kept:
            raise _pickled(repr(name))
        fields.warn(f"{name!r} holds pickled objects and is left unread.")
    return kept


def _pickled(what: str) -> QuditError:
    return QuditError(
        f"{what} holds pickled objects, which could run code and are never loaded. "
        "Save plain arrays of numbers."
    )


def read_array(stream: IO[bytes], size: int) -> NDArray[Any] | None:
    """The array, or None if it is pickled. Its header is checked before memory is set aside."""
    try:
        version = npy.read_magic(stream)
        if version > (3, 0):
            raise ValueError(f"format version {version[0]} is newer than this NumPy")
        read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.hasobject:
            return None
        if prod(shape) * max(dtype.itemsize, 1) > size - stream.tell():
            raise ValueError(f"too few bytes for shape {shape}")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)
    except _BAD_HEADER as error:
        raise QuditError(
            f"An array in it is cut short or damaged ({str(error)[:80]}). Copy the file again."
        ) from error
