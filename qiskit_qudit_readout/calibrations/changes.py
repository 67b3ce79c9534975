"""The difference between two tables."""

from typing import NamedTuple

import numpy as np

from .history import ParameterHistory
from .rows import Row


class Change(NamedTuple):
    """The row in use before and after. One of them is ``None`` if that table has none."""

    old: Row | None
    new: Row | None

    @property
    def row(self) -> Row:
        """Either row, for the name of what has changed."""
        row = self.new or self.old
        assert row is not None
        return row


def changes(before: ParameterHistory, after: ParameterHistory) -> list[Change]:
    """Every value in use that differs, by qubit and then in the order of the rows."""
    old, new = ({(r.key, r.group): r for r in table.current()} for table in (before, after))
    pairs = (Change(old.get(key), new.get(key)) for key in old | new)
    differing = [
        pair
        for pair in pairs
        if pair.old is None
        or pair.new is None
        or not np.array_equal(pair.old.value, pair.new.value)
    ]
    return sorted(
        differing, key=lambda change: -1 if change.row.qubit is None else change.row.qubit
    )
