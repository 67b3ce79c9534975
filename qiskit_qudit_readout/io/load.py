"""Read a user's data, whatever its format. A file is known by its content, not by its name."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import PrimitiveResult, PubResult
from qiskit.result import Result
from qiskit_experiments.framework import ExperimentData

from .._text import decode_text
from ..exceptions import QuditError
from . import fields, folders, limits, matlab, names, npz, results, sheets, tabular
from .options import KINDS, SWEPT, ReadOptions
from .sweep import Sweep

Source = str | os.PathLike[str] | Result | PrimitiveResult[Any] | PubResult | Mapping[str, Any]

_OTHER_KINDS = {
    rb"\x80[\x02-\x05]|\(dp\d+\n|c[\w.]+\n\w+\n(?:p\d+\n)?\(": (
        "a pickle, which could run code and is never loaded. Save the arrays with numpy.savez"
    ),
    rb"\x1f\x8b|BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed. Unpack it first",
    rb"\xd0\xcf\x11\xe0": "an old spreadsheet or a document. Save it as .xlsx or CSV",
    rb"%PDF|\x89PNG|\xff\xd8\xff|GIF8": "a picture or PDF, not a data file",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the data with git lfs pull",
    rb"(?i)\s*<(?:!doctype|html|\?xml)": "a web page or XML, not a data file",
}


class _Options(TypedDict, total=False):
    levels: int | None
    qubit: int | str | None
    columns: Mapping[str, str | int]
    axes: Sequence[str] | None
    values: Mapping[str, ArrayLike]
    units: Mapping[str, str]
    select: Mapping[str, float | str]
    job_input: str | os.PathLike[str] | Mapping[str, Any] | None
    decimal: str | None
    swept: str | None
    kind: str | None
    sheet: str | int | None


def load_data(path: Source, **options: Unpack[_Options]) -> ExperimentData:
    r"""Read one qudit's IQ data, ready for any analysis.

    Args:
        path: A NumPy, CSV or text, Touchstone, ``.xlsx``, MATLAB, HDF5, netCDF or JSON file; the
            folder of a run of qibocal, PycQED, quantify or QUAlibrate; or a backend's ``Result``
            or a Sampler's kerneled result.
        **options: What the data does not say of itself.

            - ``levels``: how many states there are, for shots or circuits in order of state.
            - ``qubit``: which qubit to read, such as ``13`` or ``"q13"``.
            - ``columns``: the column or array for a role, such as ``{"i": "ch1", "q": "ch2"}``.
            - ``axes``: the role of each axis of the signal, such as ``["shot", "state"]``.
            - ``values``: swept values, such as ``{"amplitude": np.linspace(0, 1, 51)}``.
            - ``units``: the unit for a role, such as ``{"frequency": "GHz"}``.
            - ``select``: the one slice to keep, by role or by the name of a column or axis, such
              as ``{"amplitude": 0.02}`` or ``{"flux": 0.1}``.
            - ``job_input``: the input file of the job whose result this is.
            - ``decimal``: the decimal mark, ``"."`` or ``","``.
            - ``swept``: what a sweep without a name is of, such as ``"amplitude"``.
            - ``kind``: what was measured: ``"readout"``, ``"rabi"``, ``"spectroscopy"``,
              ``"resonator"``, ``"ramsey"`` or ``"t1"``. It sets ``swept``, and picks the
              measurement from a folder that holds several.
            - ``sheet``: the name or number, from 1, of a workbook's sheet.

    Returns:
        One entry per sweep point, with the swept values in its ``metadata``. Its ``memory`` has
        the shape (shot, 1, 2), or (1, 2) if the data is averaged; the last axis is I and Q. Where
        the file holds one real value per point, ``data.metadata["signal_kind"]`` says which.

    Raises:
        QuditError: If the data is damaged, ambiguous or past a limit.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = Path(folder, "t1.csv")
        ...     _ = path.write_text("delay (us),probability\n0,0.9\n20,0.5\n40,0.3\n")
        ...     data = load_data(path)
        >>> len(data.data()), data.metadata["signal_kind"]
        (3, 'probability')
    """
    return load_sweep(path, **options).to_experiment_data()


def load_sweep(path: Source, **options: Unpack[_Options]) -> Sweep:
    """The same as :func:`load_data`, but as a :class:`~.Sweep`."""
    wanted = ReadOptions(**options)
    wanted = replace(wanted, swept=wanted.swept or KINDS.get(wanted.kind or ""))
    if not isinstance(path, str | os.PathLike):
        return _checked(results.from_result(path, wanted), wanted)
    try:
        return _checked(_read(Path(path), wanted), wanted)
    except QuditError as error:
        raise QuditError(f"Cannot read {path}. {error}") from error.__cause__


def _read(path: Path, options: ReadOptions) -> Sweep:
    if path.is_dir():
        path = folders.data_file(path, options)
    size = path.stat().st_size
    if not path.is_file():
        raise QuditError("It is a device or a pipe. Name one data file.")
    limits.require_at_most(size, limits.FILE_BYTES, "bytes")
    with path.open("rb") as stream:
        start = stream.read(64)
    if start.startswith(b"\x93NUMPY"):
        return npz.read_npy(path, options)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        if sheets.is_workbook(path):
            return tabular.read_table(sheets.as_text(path, options), options)
        return npz.read_npz(path, options)
    if start.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"MATLAB 7.3")):
        from .hdf5 import read_hdf5  # h5py and xarray are slow to import

        return read_hdf5(path, options)
    if start.startswith(b"MATLAB 5.0"):
        return matlab.read_matlab(path, options)
    for signature, kind in _OTHER_KINDS.items():
        if re.match(signature, start):
            raise QuditError(f"It is {kind}.")
    limits.require_at_most(size, limits.TEXT_BYTES, "bytes of text")
    text = _text(path)
    if path.suffix.lower() == ".json" or re.match(r'\s*(?:\{|\[\s*[\[{"])', text):
        return results.read_json(text, path, options)
    return tabular.read_table(text, options)


def _text(path: Path) -> str:
    try:
        text = decode_text(path.read_bytes())
    except ValueError as error:
        raise QuditError(f"Its text is cut short or damaged ({error}). Save it again.") from error
    if not text or text.isspace():
        raise QuditError("It is empty. Check the export that wrote it.")
    if re.search(r"[\0-\x08]", text[:4096]):
        raise QuditError(
            "It is not NumPy, MATLAB, HDF5, netCDF, JSON, a workbook or text. Save it as one of "
            "those."
        )
    return text


def _checked(sweep: Sweep, options: ReadOptions) -> Sweep:
    """The sweep less its non-finite shots, if they are few and the rest makes sense."""
    sweep = _finite(sweep)
    if "state" in sweep.coordinates:
        limits.require_at_most(int(sweep.coordinates["state"].max()) + 1, limits.LEVELS, "levels")
        count = len(np.unique(sweep.coordinates["state"]))
        if options.levels not in (None, count):
            raise QuditError(f"It holds {count} states, not {options.levels}. Check --levels.")
    for role, value in options.select.items():
        if role in SWEPT:  # The reader has selected by the other names.
            sweep = _slice(sweep, role, value)
    return sweep


def _slice(sweep: Sweep, role: str, value: float | str) -> Sweep:
    """The points at the swept value that ``value`` is a rounding of."""
    if role not in sweep.coordinates:
        raise QuditError(f"It has no {role} to select by.")
    wanted = float(names.levels_of(np.array(value)) if role == "state" else value)
    return sweep.where(fields.nearest(sweep.coordinates[role], wanted, role))


def _finite(sweep: Sweep) -> Sweep:
    placed = np.ones(len(sweep.iq), dtype=bool)
    for values in sweep.coordinates.values():
        placed &= np.isfinite(values)
    masks = [np.isfinite(shots) & known for shots, known in zip(sweep.iq, placed, strict=True)]
    total, kept = sum(map(len, masks)), sum(map(np.count_nonzero, masks))
    if kept == total > 0 and all(map(len, masks)):
        return sweep
    # Unequal shot counts are stored in one array by padding the shorter points at their end.
    padding = sum(int(np.argmax(mask[::-1])) for mask in masks if mask.any())
    if total - kept - padding > limits.NON_FINITE_SHARE * total or not kept:
        raise QuditError(
            f"{total - kept} of its {total} shots have an empty or non-finite value, "
            "which is too many to drop. Check the export that wrote it."
        )
    fields.warn(f"Dropped {total - kept} of {total} shots, for an empty or non-finite value.")
    shots = tuple(point[mask] for point, mask in zip(sweep.iq, masks, strict=True))
    return Sweep(shots, sweep.coordinates, sweep.metadata).where(np.array([m.any() for m in masks]))
