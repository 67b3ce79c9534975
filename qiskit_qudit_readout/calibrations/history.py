"""The store under the calibration table: rows that only accumulate, safe across threads."""

import logging
import math
import operator
import threading
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Any, Self

from ..exceptions import QuditError
from . import storage
from .rows import Key, Row, Source, measured_row

_LOG = logging.getLogger(__name__)

Qubits = int | Sequence[int] | None

# Two computers' clocks may differ by this much without anything being wrong.
_CLOCK_SLACK = timedelta(minutes=1)
_DATED_AHEAD = (
    "A row of %s on qubit %s (%s) is dated %s, which is in the future. It was marked invalid, so "
    "that the new value counts. Check the clock and the time zone that it was written with."
)


class ParameterHistory:
    """Every value that a parameter has had, with its time, validity, group and origin."""

    def __init__(self, dt: float | None) -> None:
        if dt is None or not 0 < dt < 1e-3:
            raise QuditError(f"dt is the sample time in seconds, such as backend.dt; got {dt}.")
        self._dt = float(dt)
        self._lock = threading.RLock()
        self._rows: list[Row] = []
        self._places: dict[Key, list[int]] = {}

    @property
    def dt(self) -> float:
        """The sample time in seconds."""
        return self._dt

    @property
    def rows(self) -> tuple[Row, ...]:
        """Every row, in the order in which they were added."""
        with self._lock:
            return tuple(self._rows)

    def add_parameter_value(
        self,
        value: Any,
        param: str,
        qubits: Qubits = None,
        schedule: str | None = None,
        *,
        valid: bool = True,
        group: str = "default",
        date_time: datetime | None = None,
        exp_id: str | None = None,
    ) -> None:
        """Add a row.

        Args:
            value: A number, an array or a string.
            param: The parameter, such as ``"amplitude"``.
            qubits: The qubit. Without one, the row is the default for qubits that have no value.
            schedule: The gate, such as ``"x12"``; ``"measure"`` for the readout; or ``None`` for
                the qudit itself.
            valid: Whether the row counts.
            group: The group of the table.
            date_time: When the value was found; by default, now.
            exp_id: The experiment that found it.
        """
        now = datetime.now(UTC)
        row = Row(param, _qubit(qubits), schedule, value, date_time or now, valid, group, exp_id)
        if row.date_time > now + _CLOCK_SLACK:
            warnings.warn(
                f"date_time={row.date_time} is in the future; check its time zone. The next value "
                f"of this {param} will mark the row invalid.",
                stacklevel=2,
            )
        self.add_rows([row])

    def update(
        self,
        qubit: int,
        schedule: str | None,
        values: Mapping[str, Any],
        *,
        group: str = "default",
        exp_id: str | None = None,
        source: Source = "measured",
    ) -> None:
        """Add several parameters of one gate, all or none.

        Args:
            qubit: The qubit.
            schedule: The gate, such as ``"x12"``; ``"measure"`` for the readout; or ``None`` for
                the qudit itself.
            values: The values by parameter. A ``ufloat`` keeps its error bar.
            group: The group of the table.
            exp_id: The experiment that found them.
            source: ``"measured"``, ``"given"``, ``"imported"`` or ``"estimate"``.
        """
        now = datetime.now(UTC)
        self.add_rows(
            measured_row(name, _qubit(qubit), schedule, value, now, group, exp_id, source)
            for name, value in values.items()
        )

    def add_rows(self, rows: Iterable[Row]) -> None:
        """Add rows, all or none. Each withdraws any rival that a wrong clock has dated ahead.

        :meta private:
        """
        rows, now = list(rows), datetime.now(UTC)
        with self._lock:
            for row in rows:
                if row.valid and row.source != "estimate" and row.date_time <= now:
                    ahead = [
                        old
                        for old in self.history(*row.key)
                        if old.valid and old.group == row.group and old.date_time > now
                    ]
                    if ahead:
                        _LOG.warning(_DATED_AHEAD, *row.key, ahead[-1].date_time)
                        self.withdraw(ahead)
            self._append(rows)

    def locked(self) -> AbstractContextManager[Any]:
        """Keep other threads out while the table is read and then written.

        :meta private:
        """
        return self._lock

    def history(self, param: str, qubit: int | None, schedule: str | None) -> list[Row]:
        """Every row of one parameter, valid or not and in any group, as they were added.

        :meta private:
        """
        with self._lock:
            return [self._rows[place] for place in self._places.get((param, qubit, schedule), ())]

    def get_parameter_value(
        self,
        param: str,
        qubits: Qubits,
        schedule: str | None = None,
        valid_only: bool = True,
        group: str = "default",
        cutoff_date: datetime | None = None,
    ) -> Any:
        """Return the newest value. An estimate is taken only if there is no other.

        Args:
            param: The parameter, such as ``"amplitude"``.
            qubits: The qubit, as an index or a list of one.
            schedule: The gate, such as ``"x12"``; ``"measure"`` for the readout; or ``None`` for
                the qudit itself.
            valid_only: Whether to pass over rows that are marked invalid.
            group: The group of the table.
            cutoff_date: Rows after this time are passed over.
        """
        row = self.find(param, qubits, schedule, valid_only, group, cutoff_date)
        if row is None:
            where = "" if group == "default" else f" in group {group!r}"
            when = f" from before {cutoff_date}" if cutoff_date else ""
            raise QuditError(
                f"{schedule or 'The qudit'} on qubit {_qubit(qubits)} has no valid {param}"
                f"{where}{when}. Add it with add_qudit or add_parameter_value."
            )
        return row.value

    def find(
        self,
        param: str,
        qubits: Qubits,
        schedule: str | None = None,
        valid_only: bool = True,
        group: str = "default",
        cutoff_date: datetime | None = None,
    ) -> Row | None:
        """Find the row whose value :meth:`get_parameter_value` gives.

        Args:
            param: The parameter, such as ``"amplitude"``.
            qubits: The qubit, as an index or a list of one.
            schedule: The gate, such as ``"x12"``; ``"measure"`` for the readout; or ``None`` for
                the qudit itself.
            valid_only: Whether to pass over rows that are marked invalid.
            group: The group of the table.
            cutoff_date: Rows after this time are passed over.

        Returns:
            The row, with its ``value``, ``std``, ``date_time`` and ``source``; or ``None``.
        """
        rows = self.history(param, _qubit(qubits), schedule) + self.history(param, None, schedule)
        cutoff = cutoff_date.astimezone(UTC) if cutoff_date else None
        return _newest(
            row
            for row in rows
            if row.group == group
            and (row.valid or not valid_only)
            and (cutoff is None or row.date_time <= cutoff)
        )

    def invalidate(
        self, param: str, qubits: Qubits, schedule: str | None = None, group: str = "default"
    ) -> None:
        """Mark the current value invalid, which brings back the one before it.

        Args:
            param: The parameter, such as ``"amplitude"``.
            qubits: The qubit, as an index or a list of one.
            schedule: The gate, such as ``"x12"``; ``"measure"`` for the readout; or ``None`` for
                the qudit itself.
            group: The group of the table.
        """
        with self._lock:
            row = self.find(param, qubits, schedule, group=group)
            if row is None:
                raise QuditError(f"{schedule} on qubit {qubits} has no valid {param} to withdraw.")
            if row.qubit != _qubit(qubits):
                raise QuditError(
                    f"Qubit {_qubit(qubits)} has no {param} of its own, and uses the default for "
                    "all qubits. Give it a value with add_parameter_value, or withdraw the "
                    "default from every qubit with qubits=None."
                )
            self.withdraw([row])

    def parameters_table(
        self,
        parameters: Sequence[str] | None = None,
        qubit_list: Sequence[Qubits] | None = None,
        schedules: Sequence[str | None] | None = None,
        most_recent_only: bool = False,
        group: str | None = None,
    ) -> dict[str, list[Any]]:
        """List the rows.

        Args:
            parameters: Only these parameters.
            qubit_list: Only these qubits.
            schedules: Only these gates.
            most_recent_only: Only the rows that are in use.
            group: Only this group.

        Returns:
            The ``data`` and the ``columns``, for ``pandas.DataFrame(**table)``.
        """
        qubits = None if qubit_list is None else [_qubit(entry) for entry in qubit_list]
        data = [
            {name: getattr(row, name, None) for name in _COLUMNS}
            | {"qubits": () if row.qubit is None else (row.qubit,)}
            for row in (self.current() if most_recent_only else self.rows)
            if (parameters is None or row.parameter in parameters)
            and (qubits is None or row.qubit in qubits)
            and (schedules is None or row.schedule in schedules)
            and group in (None, row.group)
        ]
        return {"data": data, "columns": list(_COLUMNS)}

    def current(self) -> list[Row]:
        """Return the valid row in use for each parameter, gate, qubit and group."""
        rivals: dict[tuple[Key, str], list[Row]] = {}
        for row in self.rows:
            if row.valid:
                rivals.setdefault((row.key, row.group), []).append(row)
        return [row for row in map(_newest, rivals.values()) if row is not None]

    def merge(self, other: "ParameterHistory") -> None:
        """Take in the rows that this table lacks.

        Args:
            other: Another table with the same ``dt``.
        """
        if not math.isclose(self.dt, other.dt):
            raise QuditError(f"Tables with dt {self.dt:g} and {other.dt:g} cannot be merged.")
        theirs = other.rows
        with self._lock:
            merged = storage.merge(self._rows, theirs)
            self._rows, self._places = [], {}
            self._append(merged)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the table atomically, as JSON. Rows that the file has gained meanwhile stay in it.

        Args:
            path: The file.
            overwrite: Whether to replace a file that holds an unrelated table, or anything else.
        """
        storage.write(Path(path), self.dt, self.rows, overwrite=overwrite)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Return the table that :meth:`save` wrote.

        Args:
            path: The file.
        """
        return cls._from_rows(*storage.read(Path(path)))

    @classmethod
    def _from_rows(cls, dt: float, rows: Iterable[Row]) -> Self:
        table = cls(dt)
        table._append(rows)
        return table

    def _append(self, rows: Iterable[Row]) -> None:
        with self._lock:
            for row in rows:
                self._places.setdefault(row.key, []).append(len(self._rows))
                self._rows.append(row)

    def withdraw(self, rows: Iterable[Row]) -> None:
        """Mark these rows of the table invalid.

        :meta private:
        """
        with self._lock:
            for row in rows:
                place = next(place for place in self._places[row.key] if self._rows[place] is row)
                self._rows[place] = replace(row, valid=False)

    def __json_encode__(self) -> dict[str, Any]:
        return storage.encode(self.dt, self.rows)

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        return cls._from_rows(*storage.decode(value, "The encoded table"))

    def __reduce__(self) -> tuple[Any, ...]:
        # A lock cannot be copied.
        return self._from_rows, (self.dt, self.rows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.__json_encode__() == other.__json_encode__()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {len(self._rows)} rows, dt={self.dt:.4g}>"


_COLUMNS = (
    *("parameter", "qubits", "schedule", "value", "std"),
    *("source", "group", "valid", "date_time", "exp_id"),
)


def _newest(rows: Iterable[Row]) -> Row | None:
    """A qubit's own row beats a default, and a real value an estimate; of equals, the last."""
    return max(
        reversed(list(rows)),
        key=lambda row: (row.qubit is not None, row.source != "estimate", row.date_time),
        default=None,
    )


def _qubit(qubits: Qubits) -> int | None:
    try:
        if isinstance(qubits, Iterable):
            (qubits,) = [*qubits] if len(qubits) else (None,)
        return None if qubits is None else operator.index(qubits)
    except (TypeError, ValueError) as error:
        raise QuditError(
            f"A value belongs to one qubit, as in 0 or (0,); got {qubits!r}."
        ) from error
