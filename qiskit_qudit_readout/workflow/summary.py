"""What the terminal and the report both say of a run."""

import numpy as np

from ..calibrations.changes import Change
from ..circuit.gates import gate_names
from ..inference.assignment import level_errors
from ..visualization.report import Table
from ..visualization.tables import changes_table
from ..visualization.text import format_error, format_share, format_value
from .budget import final_readout
from .run import CalibrationRun

# What only serves the run itself, or follows from another value that is shown.
_NOT_SHOWN = ("sigma", "probe_frequency", "probe_signal", "transfer_error")


def headline(run: CalibrationRun) -> str:
    """What came of the run, what it cost, and whether it was simulated."""
    record, settings = run.record, run.record.settings
    done = (
        f"{len(settings.qubits) - len(run.flagged)} of {len(settings.qubits)} qudits calibrated "
        f"for {settings.levels} levels."
    )
    errors = [(e, gate, q) for q, own in run.transfer_errors.items() for gate, e in own.items()]
    if errors:
        error, gate, qubit = max(errors, key=lambda entry: entry[0].n)
        done += f" The largest transfer error is {format_error(error)}, of {gate} on qubit {qubit}."
    elif not record.proves:
        done += " This run did not measure its gates' errors, which recalibrate would do."
    return (
        f"{done} The run took {cost(len(record.jobs), run.shots, settings.repetition_period)}. "
        f"The data was {record.origin} on {settings.backend}, starting "
        f"{record.started[:16].replace('T', ' ')} UTC."
    )


def cost(jobs: int, shots: int | None, period: float) -> str:
    """Jobs, shots and fridge time, as part of a sentence."""
    counted = f"{jobs} job{'s' * (jobs != 1)}"
    if shots is None:
        return counted
    seconds = shots * period
    time = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.1f} minutes"
    return (
        f"{counted} and {shots:,} shots, which is {time} in the fridge at "
        f"{format_value(period, 's')} per shot"
    )


def all_gates(run: CalibrationRun) -> list[str]:
    """The gates of the run, from the bottom up."""
    return gate_names(run.record.settings.levels)


def readout_error(run: CalibrationRun, qubit: int) -> float | None:
    """The share of shots that were counted as another level than the prepared one."""
    settings = run.record.settings
    if readout := final_readout(run, qubit):
        return float(level_errors(readout.results["assignment_matrix"]).mean())
    row = run.calibrations.lookup("assignment_matrix", qubit, "measure", settings.group)
    return float(level_errors(row.value).mean()) if row and settings.recalibration else None


def overview(run: CalibrationRun) -> Table:
    """One row per qudit: each gate's transfer error, the readout, and the verdict."""
    settings, flagged, errors = run.record.settings, run.flagged, run.transfer_errors
    gates, rows = all_gates(run), []
    for qubit in settings.qubits:
        readout = ["-"] * 2
        if (error := readout_error(run, qubit)) is not None:
            tone = run.calibrations.tone(qubit, group=settings.group)
            readout = [format_share(error), format_value(tone.frequency, "Hz")]
        own = [format_error(errors[qubit].get(gate)) for gate in gates]
        rows.append((str(qubit), *own, *readout, "flagged" if qubit in flagged else "calibrated"))
    return Table(
        ("Qubit", *gates, "Readout error", "Readout", "Status"),
        rows,
        frozenset(index for index, qubit in enumerate(settings.qubits) if qubit in flagged),
        caption="Transfer error of each gate",
    )


def main_changes(changes: list[Change], caption: str = "") -> Table:
    """Old and new values, gate by gate, without the arrays that go with them."""
    shown = [c for c in changes if np.ndim(c.row.value) == 0 and c.row.parameter not in _NOT_SHOWN]
    # Where a measurement only confirmed a length or a shape, there is nothing to tell.
    shown = [c for c in shown if not (c.old and c.new and c.old.value == c.new.value)]
    order = {(c.row.qubit, c.row.schedule): None for c in shown}
    places = {key: place for place, key in enumerate(order)}
    return changes_table(sorted(shown, key=lambda c: places[c.row.qubit, c.row.schedule]), caption)
