"""Run folders of format version 1, which played a fixed list of jobs and proved nothing."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..calibrations.measurement import SHAPE
from ..calibrations.table import QuditCalibrations
from ..circuit.gates import transition_of
from ..io.sweep import Sweep
from .outcome import Outcome

_ESSENTIAL = ("setup", "spectroscopy", "rabi", "readout")


def upgraded(document: Mapping[str, Any]) -> Mapping[str, Any]:
    """The content of a ``run.json`` of any version, in the present one."""
    if document["version"] > 1:
        return document
    settings = document["settings"]
    outcomes = [
        outcome | {"essential": outcome["kind"] in _ESSENTIAL, "settings": {}}
        for outcome in document["outcomes"]
    ]
    problems: dict[int, str] = {}
    for outcome in map(Outcome.from_json, outcomes):
        if outcome.essential and not outcome.good:
            problems.setdefault(outcome.qubit, f"{outcome.label}: {outcome.reason}")
    read = {outcome["qubit"] for outcome in outcomes if outcome["kind"] == "readout"}
    standings = [
        {
            "qubit": qubit,
            "levels": settings["levels"],
            "agenda": [],
            "problem": problems.get(qubit, None if qubit in read else "The run stopped early."),
        }
        for qubit in settings["qubits"]
    ]
    jobs = dict.fromkeys(outcome["job"] for outcome in outcomes if outcome["raw"])
    return {
        **document,
        "outcomes": outcomes,
        "jobs": [{"name": name, "shots": None} for name in jobs],
        "standings": standings,
        "stopped": None,
        "proves": False,
    }


def with_conditions(sweep: Sweep, outcome: Outcome, table: QuditCalibrations) -> Sweep:
    """Add the time and the pulse, which version 1 left out of its raw IQ, from the run's table.

    A run of that version never changed a gate's shape once it had measured the gate.
    """
    if "time" in sweep.metadata:
        return sweep
    known: dict[str, Any] = {}
    if rows := [row for row in table.rows if outcome.exp_id and row.exp_id == outcome.exp_id]:
        known["time"] = rows[0].date_time.isoformat()
    if transition_of(outcome.gate):
        shape = {name: table.lookup(name, outcome.qubit, outcome.gate) for name in SHAPE}
        known["pulse"] = {name: row.value for name, row in shape.items() if row}
    return replace(sweep, metadata={**sweep.metadata, **known})
