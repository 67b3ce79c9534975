"""Numbers as they are written in a table: decimal points or commas, grouped digits, complex."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..exceptions import QuditError
from . import names

_MISSING = ("", "na", "n/a", "#n/a")
_MINUS = str.maketrans("\u2212\u2013", "--")


@dataclass(frozen=True)
class Notation:
    """How a file writes its numbers.

    Attributes:
        decimal: The decimal mark.
        certain: Whether the user named it. Only then is ``1,234`` a thousand beside ``1.5``.
    """

    decimal: str
    certain: bool = False

    @classmethod
    def of(cls, cells: Iterable[str], separator: str) -> Self:
        """The notation that a sample of cells shows. Refuses if they all could be either."""
        votes, doubtful = {".": 0, ",": 0}, None
        for cell in cells:
            readings = {
                mark: cls(mark, True).read(cell) for mark in votes if "." in cell or "," in cell
            }
            possible = [mark for mark, value in readings.items() if value is not None]
            if len(possible) == 1:
                votes[possible[0]] += 1
            elif possible and ("," in cell or separator == ";"):
                doubtful = cell
        if doubtful and not any(votes.values()):
            raise QuditError(
                f"{doubtful.strip()!r} could have a decimal mark or a thousands separator. "
                "Name the decimal mark with --decimal."
            )
        return cls("," if votes[","] > votes["."] else ".")

    def read(self, cell: str) -> complex | None:
        """The number in a cell, NaN if it is empty, or None if it holds something else."""
        text = names.fold(cell).translate(_MINUS)
        if text in _MISSING:
            return np.nan
        group = "." if self.decimal == "," else ","
        grouped = rf"[+-]?[1-9]\d{{0,2}}((?:[{group} '\u2019]\d{{3}})+)([{self.decimal}]\d*)?"
        match = re.fullmatch(grouped, text)
        if match and (self.certain or match[2] or len(match[1]) > 4 or group not in text):
            text = re.sub(rf"[{group} '\u2019]", "", text)
        if group in text or "_" in text:
            return None
        text = text.replace(",", ".")
        try:
            return float(text)
        except ValueError:
            return _complex(text)

    def column(self, cells: Sequence[str]) -> NDArray[Any] | int:
        """The numbers in the cells, or the place of the first cell that holds none."""
        joined = "\n".join(cells)
        if "_" not in joined and (self.decimal == "." or "." not in joined):
            plain = cells if self.decimal == "." else joined.replace(",", ".").split("\n")
            try:
                return np.fromiter(map(float, plain), float, len(cells))
            except ValueError:
                pass  # Read them one by one, more leniently.
        values = [self.read(cell) for cell in cells]
        return values.index(None) if None in values else np.array(values)


def _complex(text: str) -> complex | None:
    """``(1+2j)`` as NumPy writes it, or ``1 + 2i`` as MATLAB does."""
    if not re.search(r"(?:[\d.]|nan|inf)[ij]\)?$", text):
        return None
    text = re.sub(r" ?([+-]) ?", r"\1", text).replace("+-", "-")
    try:
        return complex(re.sub(r"i(\)?)$", r"j\1", text))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether a cell holds a number in either notation."""
    text = names.fold(cell)
    return (
        text not in _MISSING
        and text == text.strip(",")
        and any(Notation(mark, True).read(cell) is not None for mark in ".,")
    )
