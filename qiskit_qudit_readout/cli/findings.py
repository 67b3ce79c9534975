"""What ``analyze`` found: for the terminal, as JSON and as a report."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from uncertainties import UFloat

from .._files import replacing, write_text
from ..analysis.base import Findings
from ..exceptions import QuditError
from ..visualization.report import Section, Table, png, write_report
from ..visualization.text import format_value

FIGURE, RESULTS, REPORT = "figure.png", "results.json", "report.html"

# A result with more entries than this is a curve, which the figure shows better than a table.
_MOST_ENTRIES = 16


def require_free(folder: Path) -> None:
    """Refuse a folder in which a file would be replaced."""
    for name in (FIGURE, RESULTS, REPORT):
        if (folder / name).exists():
            raise QuditError(f"{folder / name} exists. Choose another --out, or add --overwrite.")


@dataclass(frozen=True)
class Outcome:
    """The findings of one kind of analysis on one file, and the warnings on the way."""

    kind: str
    file: Path
    findings: Findings
    warnings: Sequence[str]

    def json(self) -> str:
        """One strict JSON object: ``null`` where there is no value, error bars as ``NAME_std``."""
        document: dict[str, Any] = {"analysis": self.kind, "file": str(self.file)}
        for name, value in self.findings.results.items():
            document[name] = _plain(value, "nominal_value")
            if _uncertain(value):
                document[f"{name}_std"] = _plain(value, "std_dev")
        document |= {
            "units": dict(self.findings.units),
            "quality": self.findings.quality,
            "problem": self.findings.problem,
            "notes": list(self.findings.notes),
            "warnings": list(self.warnings),
        }
        return json.dumps(document, allow_nan=False)

    def show(self) -> None:
        """Print the results, the notes and any problem."""
        blocks = ["\n".join(_lines(table)) for table in self._tables()]
        remarks = list(self.findings.notes)
        if self.findings.problem:
            remarks.append(f"The fit is bad. {self.findings.problem}")
        text = "\n\n".join(filter(None, [*blocks, "\n".join(remarks)]))
        encoding = sys.stdout.encoding or "utf-8"
        if not "±".encode(encoding, "ignore"):
            text = text.replace("±", "+/-")
        print(text.encode(encoding, "replace").decode(encoding))

    def save(self, folder: Path) -> None:
        """Write the figure, the results and a report that holds both."""
        figures = [(self.kind.capitalize(), png(draw())) for draw in [self.findings.figure] if draw]
        folder.mkdir(parents=True, exist_ok=True)
        for _, content in figures:
            with replacing(folder / FIGURE) as draft:
                draft.write_bytes(content)
        write_text(folder / RESULTS, self.json() + "\n")
        section = Section(
            "Results",
            paragraphs=[*self.findings.notes, *self.warnings],
            problems=[self.findings.problem] if self.findings.problem else [],
            tables=self._tables(),
            figures=figures,
        )
        name = self.file.name.encode(errors="replace").decode()
        lead = f"{self.kind.capitalize()} analysis. The fit is {self.findings.quality}."
        write_report(folder / REPORT, name, lead, [section])

    def _tables(self) -> list[Table]:
        rows, others = [], []
        for name, value in self.findings.results.items():
            unit = self.findings.units.get(name)
            if isinstance(value, list) and value and isinstance(value[0], Mapping):
                others.append(_records(name, value))
            elif isinstance(value, Mapping) or max(np.shape(value), default=1) > _MOST_ENTRIES:
                continue
            elif name == "assignment_matrix" and np.ndim(value) == 2:
                others.append(_matrix(value))
            elif np.ndim(value) < 2 and set(np.ravel(_plain(value, "nominal_value"))) - {None}:
                rows.append([name, format_value(value, unit)])
        quality = ["quality", self.findings.quality]
        return [Table(["result", "value"], [*rows, quality]), *others]


def _records(name: str, records: Sequence[Mapping[str, Any]]) -> Table:
    hertz = ("frequency", "error", "width")
    rows = [[format_value(v, "Hz" if k in hertz else None) for k, v in r.items()] for r in records]
    return Table(list(records[0]), rows, caption=name)


def _matrix(matrix: Any) -> Table:
    rows = [[f"read {i}", *(f"{p:.4f}" for p in row)] for i, row in enumerate(matrix)]
    columns = ["", *(f"prepared {j}" for j in range(len(matrix[0])))]
    return Table(columns, rows, caption="assignment_matrix")


def _lines(table: Table) -> list[str]:
    """The table as plain text that ``grep`` can read, however narrow the terminal."""
    rows = [table.columns, *table.rows] if table.caption else table.rows
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return [f"{table.caption}:", *(f"  {line}" for line in lines)] if table.caption else lines


def _uncertain(value: Any) -> bool:
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(value):
        return len(value) > 0 and all(map(_uncertain, value))
    return isinstance(value, UFloat)


def _plain(value: Any, part: str) -> Any:
    """The value in JSON's own types, with ``part`` of each ``ufloat`` and complex as [I, Q]."""
    if isinstance(value, UFloat):
        value = getattr(value, part)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, Mapping):
        return {str(key): _plain(entry, part) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry, part) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
