"""Store a measured value together with the pulse that it was measured with, or not at all."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Self

from ..circuit.gates import levels_of
from ..circuit.pulses import gaussian
from ..physics.drive import linewidth
from .rows import Row, measured_row
from .table import QuditCalibrations

_LOG = logging.getLogger(__name__)

#: A parameter of the experiment's own gate, or a gate (``None`` for the qudit) and a parameter.
Name = str | tuple[str | None, str]

SHAPE = ("duration", "sigma", "beta")
# A pi amplitude still holds, to 1%, when the drive moves by this share of the linewidth.
_SAME_LINE = 0.3


@dataclass(frozen=True)
class Conditions:
    """What a sweep says of how it was measured.

    Attributes:
        qubit: Its qubit.
        gate: Its gate, ``"measure"``, or ``None`` if it is about the qudit as a whole.
        time: When it was played.
        pulse: The parameters of the gate's pulse, before any was swept.
    """

    qubit: int
    gate: str | None
    time: datetime
    pulse: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any]) -> Self:
        """Read an experiment's metadata. Data that gives no time counts as new."""
        now = datetime.now(UTC)
        time = datetime.fromisoformat(metadata["time"]) if "time" in metadata else now
        qubit, pulse = int(metadata["physical_qubits"][0]), metadata.get("pulse") or {}
        return cls(qubit, metadata["gate"], min(time.astimezone(UTC), now), pulse)


def store_measurement(
    table: QuditCalibrations,
    values: Mapping[Name, Any],
    conditions: Conditions,
    *,
    group: str = "default",
    exp_id: str | None = None,
) -> bool:
    """Write the values and their pulse, dated as their data is, and say whether that was done.

    Nothing is written if the table has since gone over to a pulse for which they do not hold.
    A value of ``None`` withdraws what was known, and a new pulse withdraws the old one's error.
    """
    gate = conditions.gate
    named = {(gate, name) if isinstance(name, str) else name: v for name, v in values.items()}
    own = {name for owner, name in named if owner == gate}
    with table.locked():
        if own and conditions.pulse:
            played = _companions(table, own, conditions, group)
            if played is None:
                message = "%s of qubit %d has changed since this data was taken; nothing is stored."
                _LOG.warning(message, gate, conditions.qubit)
                return False
            named = {(gate, name): value for name, value in played.items()} | named
        rows = [
            measured_row(name, conditions.qubit, owner, value, conditions.time, group, exp_id)
            for (owner, name), value in named.items()
            if value is not None
        ]
        outdated = [key for key, value in named.items() if value is None]
        outdated += [(gate, "transfer_error") for gate in _unproven(table, rows)]
        table.withdraw(
            row
            for owner, name in dict.fromkeys(outdated)
            for row in table.history(name, conditions.qubit, owner)
            if row.valid and row.group == group and row.date_time <= conditions.time
        )
        table.add_rows(rows)
    return bool(named)


def _unproven(table: QuditCalibrations, rows: list[Row]) -> set[str | None]:
    """The gates whose pulse these rows change, without saying what its transfer error then is."""
    changed = {
        row.schedule
        for row in rows
        if row.parameter in ("frequency", "amplitude", *SHAPE)
        and (old := table.find(*row.key, group=row.group))
        and old.value != row.value
    }
    return changed - {row.schedule for row in rows if row.parameter == "transfer_error"}


def _companions(
    table: QuditCalibrations, measured: set[str], conditions: Conditions, group: str
) -> dict[str, float] | None:
    """The parameters to write beside those ``measured``; ``None`` if the pulse is out of date."""
    qubit, gate, pulse = conditions.qubit, conditions.gate, conditions.pulse
    played = {name: pulse[name] for name in SHAPE if name in pulse}
    for name, value in played.items():
        row = table.lookup(name, qubit, gate, group)
        if _is_newer(row, conditions.time) and row and row.value != value:
            return None
    if "amplitude" in measured and "frequency" in pulse.keys() - measured and gate:
        known = table.history("frequency", qubit, gate)
        row = table.lookup("frequency", qubit, gate, group)
        if row is None or all(old.value != pulse["frequency"] for old in known):
            played["frequency"] = pulse["frequency"]
        else:
            # Spectroscopy in the same job may have found a better frequency, which stays.
            lower, upper = levels_of(gate)
            envelope, _ = gaussian(int(pulse["duration"]), pulse["sigma"])
            width = linewidth(envelope, upper - lower, table.dt)
            if abs(row.value - pulse["frequency"]) > _SAME_LINE * width:
                return None
    return played


def _is_newer(row: Row | None, time: datetime) -> bool:
    return (
        row is not None and row.source != "estimate" and time < row.date_time <= datetime.now(UTC)
    )
