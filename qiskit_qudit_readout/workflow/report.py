"""What a run's report says."""

from collections.abc import Iterator

import numpy as np
from uncertainties import nominal_value

from ..calibrations.changes import Change
from ..visualization.report import Section, Table, write_report
from ..visualization.tables import changes_table
from ..visualization.text import format_value
from .budget import error_budget, final_readout, shot_noise_errors
from .fine import trials
from .folder import RunFolder
from .outcome import Outcome
from .preflight import parity_errors
from .run import CalibrationRun

_MOST_UNFOLDED = 3
_NOTABLE_PARITY_ERROR = 0.01
_NOTABLE_SHOT_NOISE = 5e-4


def write_run_report(run: CalibrationRun, folder: RunFolder) -> None:
    """Write ``report.html``: an overview of the chip, and then a section for each qudit."""
    settings, changes = run.record.settings, run.changes
    sections = [Section("Overview", problems=_stopped(run), tables=[overview(run)])]
    sections += [_qudit_section(run, folder, qubit, changes) for qubit in settings.qubits]
    write_report(folder.report, f"Qudit calibration on {settings.backend}", headline(run), sections)


def headline(run: CalibrationRun) -> str:
    """One sentence on what was run, and whether it was simulated."""
    record, settings = run.record, run.record.settings
    started = record.started[:16].replace("T", " ")
    jobs = len({outcome.job for outcome in run.outcomes if outcome.raw})
    return (
        f"{len(settings.qubits) - len(run.flagged)} of {len(settings.qubits)} qudits calibrated "
        f"for {settings.levels} levels, in {jobs} job{'s' * (jobs != 1)} of {settings.shots} "
        f"shots. The data was {record.origin} on {settings.backend}, starting {started} UTC."
    )


def overview(run: CalibrationRun) -> Table:
    """One row a qudit."""
    rows, flagged, qubits = [], run.flagged, run.record.settings.qubits
    for qubit in qubits:
        gates = [o.good for o in run.outcomes if o.qubit == qubit and o.kind == "rabi"]
        readout = final_readout(run, qubit)
        figures = ["-"] * 3
        if readout is not None:
            figures = [
                format_value(run.calibrations.tone(qubit).frequency, "Hz"),
                _percent(nominal_value(readout.results.get("assignment_error", np.nan))),
                _percent(readout.results.get("overlap_error")),
            ]
        count = f"{sum(gates)} of {len(gates)}" if gates else "-"
        rows.append((str(qubit), count, *figures, flagged.get(qubit, "calibrated")))
    return Table(
        ("Qubit", "Gates", "Readout", "Counted error", "Overlap", "Status"),
        rows,
        frozenset(index for index, qubit in enumerate(qubits) if qubit in flagged),
    )


def main_changes(changes: list[Change], caption: str = "") -> Table:
    """Old and new values, gate by gate, without the arrays that go with them."""
    shown = [c for c in changes if np.ndim(c.row.value) == 0 and c.row.parameter != "sigma"]
    order = {(c.row.qubit, c.row.schedule): None for c in shown}
    places = {key: place for place, key in enumerate(order)}
    return changes_table(sorted(shown, key=lambda c: places[c.row.qubit, c.row.schedule]), caption)


def shot_noise_remarks(run: CalibrationRun, qubit: int) -> Iterator[str]:
    """A sentence on the gates that a weak signal has left poorly known, if there are any."""
    errors = shot_noise_errors(run, qubit)
    if notable := [f"{g} {e:.0e}" for g, e in errors.items() if e > _NOTABLE_SHOT_NOISE]:
        yield (
            f"The signal of qubit {qubit} was weak, so shot noise leaves transfer errors of about "
            f"{', '.join(notable)}. Calibrate again from this table, or with more shots."
        )


def _stopped(run: CalibrationRun) -> list[str]:
    return [] if run.finished else ["The run stopped before its end. It can be resumed."]


def _qudit_section(
    run: CalibrationRun, folder: RunFolder, qubit: int, changes: list[Change]
) -> Section:
    outcomes = [outcome for outcome in run.outcomes if outcome.qubit == qubit]
    # The scan's data is part of the readout step, which speaks for both.
    steps = [outcome for outcome in outcomes if outcome.kind != "scan"]
    tables = [
        main_changes([change for change in changes if change.row.qubit == qubit], "Values"),
        _budget_table(run, qubit),
        _fine_table(outcomes),
    ]
    drawn = sorted(outcomes, key=lambda outcome: outcome.kind != "readout")
    return Section(
        f"Qubit {qubit}",
        problems=[f"{o.label} ({o.status}): {o.reason}" for o in steps if not o.good],
        paragraphs=[
            *_remarks(run, qubit),
            *(f"{o.label}: {note}" for o in steps for note in o.notes),
        ],
        tables=[table for table in tables if table.rows],
        figures=[
            (f"{o.label}, job {o.job}", folder.file(o.figure).read_bytes())
            for o in drawn
            if o.figure and folder.file(o.figure).is_file()
        ],
        folded=len(run.record.settings.qubits) > _MOST_UNFOLDED,
    )


def _remarks(run: CalibrationRun, qubit: int) -> Iterator[str]:
    for outcome in run.outcomes:
        results = outcome.results
        if (outcome.qubit, outcome.kind, outcome.good) != (qubit, "readout", True):
            continue
        if np.isfinite(results.get("gain_over_default", np.nan)):
            best = ", ".join(format_value(float(f), "Hz") for f in results["level_frequencies"])
            yield (
                f"The clouds overlap by {_percent(results['overlap_error'])} at the chosen "
                f"frequency, against {_percent(results['default_overlap_error'])} at the one "
                f"that the run started with. Level by level, the best frequencies are {best}."
            )
    yield from shot_noise_remarks(run, qubit)
    errors = parity_errors(run.calibrations, qubit, run.record.settings.levels)
    if notable := [f"{g} {e:.0%}" for g, e in errors.items() if e > _NOTABLE_PARITY_ERROR]:
        yield (
            "If charge parity switched at the worst offset charge, these gates would miss by "
            f"that much however well calibrated: {', '.join(notable)}."
        )


def _budget_table(run: CalibrationRun, qubit: int) -> Table:
    rows = [
        (str(b.level), *map(_percent, (b.counted, b.overlap, b.decay, b.preparation)), b.cure)
        for b in error_budget(run, qubit)
    ]
    columns = ("Level", "Counted error", "Overlap", "Decay", "Preparation", "What would help most")
    return Table(columns, rows, caption="Error budget")


def _fine_table(outcomes: list[Outcome]) -> Table:
    rows = []
    for (_, gate), history in trials(outcomes).items():
        errors = [trial.error for trial in history]
        if history[0].good:
            end = "within its error bars" if history[-1].good and history[-1].settled else "no"
            rows.append((gate, f"{errors[0]:.0e}", f"{min(errors):.0e}", str(len(history)), end))
    columns = ("Gate", "Before", "After", "Rounds", "Settled")
    return Table(columns, rows, caption="Transfer error due to amplitude and frequency")


def _percent(share: float | None) -> str:
    return "not known" if share is None else f"{share:.2%}"
