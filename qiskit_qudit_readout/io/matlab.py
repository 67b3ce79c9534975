"""MATLAB's files of versions 5 to 7, which hold numbers, text and structures.

``scipy.io.loadmat`` unpacks without limit and can crash on a damaged file, so the few elements
that matter are read here. Version 7.3 is HDF5.
"""

import zlib
from collections.abc import Iterator, Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..exceptions import QuditError
from . import fields, limits
from .fields import Field
from .options import ReadOptions
from .sweep import Sweep
from .unnamed import from_arrays

# The codes of MathWorks' "MAT-File Format": the types of an element, and the classes of an array.
_HEADER_BYTES = 128
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _NUMERIC = 2, range(6, 16)
_COMPLEX_FLAG = 0x800

_Element = tuple[int, memoryview]


def read_matlab(path: Path, options: ReadOptions) -> Sweep:
    """Read the numeric variables of a ``.mat`` file, and those within its structures."""
    return from_arrays(fields_of(arrays_in(path.read_bytes())), options)


def fields_of(arrays: Mapping[str, NDArray[Any]]) -> list[Field]:
    """The arrays as fields, without the axes of length 1 that MATLAB gives to every vector."""
    squeezed = {name: array.squeeze() for name, array in arrays.items() if array.size}
    if not squeezed:
        raise QuditError(
            "It holds no array of numbers. Cell arrays, tables and objects are not read, so "
            "save their columns as plain variables."
        )
    found = [Field(name, a, group=name.rpartition(" ")[0]) for name, a in squeezed.items()]
    return fields.in_groups(found)


def arrays_in(content: bytes) -> dict[str, NDArray[Any]]:
    """Each numeric array by name. The field ``b`` of a structure ``a`` is called ``"a b"``."""
    order = ">" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"MI" else "<"
    reader = _Reader(order)
    try:
        if len(content) < _HEADER_BYTES:
            raise ValueError("its header is incomplete")
        for element in reader.elements(memoryview(content)[_HEADER_BYTES:]):
            reader.gather(reader.unpacked(element), None, 0)
    except QuditError:
        raise
    except (ValueError, LookupError, OverflowError, StopIteration, zlib.error) as error:
        raise QuditError(
            f"This MATLAB file is cut short or damaged ({str(error)[:80]}). Copy it again."
        ) from error
    return reader.arrays


class _Reader:
    """Walks the elements of one file, and counts what it has unpacked."""

    def __init__(self, order: str) -> None:
        self.arrays: dict[str, NDArray[Any]] = {}
        self._order, self._bytes, self._count = order, 0, 0

    def elements(self, data: memoryview) -> Iterator[_Element]:
        while len(data):
            kind, size = map(int, np.frombuffer(data[:8], f"{self._order}u4", count=2))
            if kind >> 16:  # A small element has its size and its data within the tag.
                kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
            else:
                start, end = 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(len(data), end):
                raise ValueError("an element is longer than what holds it")
            yield kind, data[start : start + size]
            data = data[end:]

    def unpacked(self, element: _Element) -> _Element:
        kind, data = element
        if kind == _COMPRESSED:
            room = limits.UNPACKED_BYTES - self._bytes
            data = memoryview(zlib.decompressobj().decompress(data, room + 1))
        self._bytes += len(data)
        limits.require_at_most(self._bytes, limits.UNPACKED_BYTES, "or more bytes when unpacked")
        return next(self.elements(data)) if kind == _COMPRESSED else element

    def gather(self, element: _Element, name: str | None, depth: int) -> None:
        self._count += 1
        limits.require_at_most(self._count, limits.FIELDS, "or more variables")
        limits.require_at_most(depth, limits.NESTING, "levels of nesting")
        if element[0] != _MATRIX or not len(element[1]):
            return
        parts = self.elements(element[1])
        flags = int(self._numbers(next(parts))[0])
        if flags & 0xFF not in (_STRUCT, *_NUMERIC):
            return
        shape = tuple(map(int, self._numbers(next(parts))[: limits.AXES + 1]))
        limits.require_at_most(len(shape), limits.AXES, "or more axes")
        own = bytes(next(parts)[1]).decode("latin-1")
        name = name or own
        if flags & 0xFF in _NUMERIC and name:  # What has no name is MATLAB's own bookkeeping.
            values = self._numbers(next(parts))
            if flags & _COMPLEX_FLAG:
                with np.errstate(invalid="ignore"):
                    values = values + 1j * self._numbers(next(parts))
            self.arrays[name] = values.reshape(shape, order="F")
        elif flags & 0xFF == _STRUCT and prod(shape) == 1:
            length, keys = int(self._numbers(next(parts))[0]), next(parts)[1]
            for start in range(0, len(keys), length):
                key = bytes(keys[start : start + length]).partition(b"\0")[0].decode("latin-1")
                self.gather(next(parts), f"{name} {key}", depth + 1)

    def _numbers(self, element: _Element) -> NDArray[Any]:
        return np.frombuffer(element[1], self._order + _NUMBERS[element[0]])
