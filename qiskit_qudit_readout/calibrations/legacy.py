"""Translate a table of qiskit-experiments 0.8 into our rows, and say what has no counterpart."""

import cmath
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from ..circuit.gates import transition_of
from ..exceptions import QuditError
from .legacy_files import BETA, SIGMA, OldRow, read_old_rows
from .rows import Row

_GATE_PARAMETERS = {
    "amp": "amplitude",
    "amplitude": "amplitude",
    "duration": "duration",
    "dur": "duration",
    SIGMA: "sigma",
    "sigma": "sigma",
    BETA: "beta",
    "beta": "beta",
    "angle": "phase",
    "detuning": "detuning",
}
_FREQUENCIES = {
    "drive_freq": "x01",
    "qubit_lo_freq": "x01",
    "meas_freq": "measure",
    "meas_lo_freq": "measure",
}


def read_legacy(path: Path) -> tuple[list[Row], list[str]]:
    """The rows of an old table, oldest first, and sentences on what was left out."""
    rows: list[Row] = []
    angles: list[Row] = []
    skipped: list[OldRow] = []
    old_rows = sorted(read_old_rows(path), key=lambda old: old.date_time)
    for old in old_rows:
        name = _our_name(old)
        if name is None or not (old.valid or cmath.isfinite(old.value)):
            skipped.append(old)
            continue
        rows.append(row := _translated(old, *name))
        if row.parameter == "amplitude":
            angle = cmath.phase(old.value) if old.value.imag else 0.0
            angles.append(replace(row, parameter="phase", value=angle))
    gates = sorted({row.schedule for row in rows if row.schedule not in (None, "measure")}, key=str)
    detunings = _of(rows, "detuning")
    rows = [row for row in rows if row.parameter != "detuning"]
    notes = [*_left_out(skipped), *_shared_with_sx(old_rows)]
    for gate in gates:
        rows = _with_phases(rows, _of(angles, "phase", gate), gate)
        if shifts := _of(detunings, "detuning", gate):
            frequencies = list(_sums(_of(rows, "frequency", "x01"), shifts))
            rows += [replace(row, parameter="frequency", schedule=gate) for row in frequencies]
            if not frequencies:
                notes.append(f"The detuning of {gate}, as there is no drive_freq to add it to.")
        fixed = [name for name in ("duration", "sigma") if not _of(rows, name, gate)]
        if fixed and _of(rows, "amplitude", gate):
            notes.append(
                f"The {' and '.join(fixed)} of {gate}, which only its schedule holds: "
                "enter by hand, as its amplitude holds for that shape alone."
            )
    return sorted(rows, key=lambda row: row.date_time), notes


def _our_name(old: OldRow) -> tuple[str, str] | None:
    """The parameter and schedule that we know this value by."""
    name = _GATE_PARAMETERS.get(old.parameter)
    gate = "x01" if old.schedule == "x" else old.schedule
    if len(old.qubits) > 1:
        return None
    if gate is None:
        return ("frequency", _FREQUENCIES[old.parameter]) if old.parameter in _FREQUENCIES else None
    if gate == "measure":
        return (name, gate) if name in ("amplitude", "duration") else None
    if name is None or transition_of(gate) is None or (name, gate) == ("detuning", "x01"):
        return None
    return name, gate


def _translated(old: OldRow, parameter: str, schedule: str) -> Row:
    value: complex = old.value.real
    if old.value.imag:
        value = abs(old.value) if parameter == "amplitude" else old.value
    qubit = old.qubits[0] if old.qubits else None
    try:
        return Row(
            parameter,
            qubit,
            schedule,
            value,
            old.date_time,
            old.valid,
            old.group,
            old.exp_id,
            source="imported",
        )
    except QuditError as error:
        raise QuditError(f"{old.place} is damaged; mend it. {error}") from error


def _of(rows: Iterable[Row], parameter: str, schedule: str | None = None) -> list[Row]:
    return [r for r in rows if r.parameter == parameter and schedule in (None, r.schedule)]


def _with_phases(rows: list[Row], angles: list[Row], gate: str | None) -> list[Row]:
    """The rows with the angle of each complex amplitude added to the gate's phase."""
    turned = {row.qubit for row in angles if row.value}
    if not turned:
        return rows
    angles = [row for row in angles if row.qubit in turned or None in turned]
    phases = _of(rows, "phase", gate)
    if not phases:
        return rows + angles
    sums = list(_sums(angles, phases))
    replaced = {(row.qubit, row.group) for row in sums}
    stale = {row for row in phases if (row.qubit, row.group) in replaced}
    alone = [row for row in angles if (row.qubit, row.group) not in replaced]
    return [row for row in rows if row not in stale] + sums + alone


def _sums(first: Sequence[Row], second: Sequence[Row]) -> Iterator[Row]:
    """The history of the sum of two parameters: a row for each time that either changed."""
    both = [*first, *second]
    for group in dict.fromkeys(row.group for row in both):
        for qubit in dict.fromkeys(row.qubit for row in both):
            terms = [_serving(rows, qubit, group) for rows in (first, second)]
            if any((row.qubit, row.group) == (qubit, group) for row in both) or (
                qubit is not None and any(row.group == group for term in terms for row in term)
            ):
                for row in _running_sum(terms):
                    yield replace(row, qubit=qubit, group=group)


def _serving(rows: Sequence[Row], qubit: int | None, group: str) -> list[Row]:
    """The rows that a qubit and group take their value from: their own, or else the defaults."""
    for owner in ((qubit, group), (None, group), (qubit, "default"), (None, "default")):
        found = [row for row in rows if (row.qubit, row.group) == owner]
        if any(row.valid for row in found):
            return found
    return []


def _running_sum(terms: Sequence[Sequence[Row]]) -> Iterator[Row]:
    events = sorted(
        ((row, side) for side, rows in enumerate(terms) for row in rows),
        key=lambda event: event[0].date_time,
    )
    current: dict[int, Row] = {}
    for _, moment in groupby(events, key=lambda event: event[0].date_time):
        changes = list(moment)
        current |= {side: row for row, side in changes if row.valid}
        newest = [event for event in changes if event[0].valid][-1:]
        for row, side in [*(event for event in changes if not event[0].valid), *newest]:
            if 1 - side in current:
                yield replace(row, value=row.value + current[1 - side].value)


def _left_out(skipped: Sequence[OldRow]) -> Iterator[str]:
    names = defaultdict(set)
    for old in skipped:
        where = f"of {old.schedule!r}" if old.schedule else "of no schedule"
        why = "" if cmath.isfinite(old.value) else " where not finite"
        names[where + (" on several qubits" if len(old.qubits) > 1 else why)].add(old.parameter)
    for where, parameters in sorted(names.items()):
        yield f"The {', '.join(map(repr, sorted(parameters)))} {where}."


def _shared_with_sx(old_rows: Sequence[OldRow]) -> Iterator[str]:
    """The stock library gave x and sx one duration and width, whichever name they were set by."""
    newest: dict[tuple[str, tuple[int, ...], str], OldRow] = {}
    of_x = {}
    for old in old_rows:
        if old.valid and old.parameter in ("duration", SIGMA) and old.schedule in ("x", "sx"):
            newest[old.parameter, old.qubits, old.group] = old
            if old.schedule == "x":
                of_x[old.parameter, old.qubits, old.group] = old.value
    for key, old in newest.items():
        if of_x.get(key) != old.value:
            yield (
                f"The {old.parameter!r} of 'sx' on qubits {old.qubits}, {old.value.real:g}, "
                "which is also that of 'x' if the two share it: check x01."
            )
