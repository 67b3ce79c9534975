"""The report of a run: the transfer errors first, and then how each qudit got there."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..calibrations.changes import Change
from ..calibrations.rows import Row
from ..visualization.chip import plot_chip
from ..visualization.history import plot_history
from ..visualization.report import Section, Table, png, write_report
from ..visualization.text import format_error, format_share, format_value
from .budget import error_budget
from .evaluate import MOST_QUDITS_DRAWN
from .folder import RunFolder
from .goals import KINDS
from .outcome import Outcome
from .preflight import parity_errors
from .run import CalibrationRun
from .summary import all_gates, headline, main_changes, overview, readout_error
from .verdict import CAUSES, last_proofs

_MOST_UNFOLDED = 3
# From this size up, an error gets a sentence on its cause.
_NOTABLE_ERROR, _NOTABLE_PARITY_ERROR = 2e-3, 0.01
_FIRST_FIGURES = ("proof", "readout")


def write_run_report(run: CalibrationRun, folder: RunFolder) -> None:
    """Write ``report.html``: an overview of the chip, and then a section for each qudit."""
    settings, outcomes = run.record.settings, run.record.outcomes_by_qubit()
    changes: dict[int | None, list[Change]] = {}
    for change in run.changes:
        changes.setdefault(change.row.qubit, []).append(change)
    problems = [f"Qubit {qubit}: {reason}" for qubit, reason in run.flagged.items()]
    if not run.finished:
        problems.insert(0, "The run stopped before its end. It can be resumed.")
    sections = [*_chip_section(run), Section("Overview", problems=problems, tables=[overview(run)])]
    sections += [
        _qudit_section(run, folder, qubit, outcomes[qubit], changes.get(qubit, []))
        for qubit in settings.qubits
    ]
    title = f"Qudit {'re' * settings.recalibration}calibration on {settings.backend}"
    write_report(folder.report, title, headline(run), sections)


def _chip_section(run: CalibrationRun) -> list[Section]:
    qubits, errors = run.record.settings.qubits, run.transfer_errors
    if len(qubits) == 1:
        return []
    gates = all_gates(run)
    values = [
        [*(errors[q][g].n if g in errors[q] else None for g in gates), readout_error(run, q)]
        for q in qubits
    ]
    figure = plot_chip(qubits, [*gates, "readout"], np.array(values, float), set(run.flagged))
    return [Section("The chip", figures=[("The errors of all qudits", png(figure))])]


def _qudit_section(
    run: CalibrationRun,
    folder: RunFolder,
    qubit: int,
    outcomes: list[Outcome],
    changes: list[Change],
) -> Section:
    values, flagged = main_changes(changes, "Values"), run.flagged
    tables = [values, _budget_table(run, qubit), _own_results(outcomes), _steps_table(outcomes)]
    # The last proof and the choice of the tone come first, and the rest as they were measured.
    last = {outcome.kind: outcome for outcome in outcomes}
    first = [last[kind] for kind in _FIRST_FIGURES if kind in last]
    figures = [
        (f"{o.label}, job {o.job}", folder.file(o.figure).read_bytes())
        for o in (*first, *(o for o in outcomes if all(o is not other for other in first)))
        if o.figure and folder.file(o.figure).is_file()
    ]
    settings = run.record.settings
    eventful = qubit in flagged or bool(values.rows)
    if settings.recalibration and (len(settings.qubits) <= MOST_QUDITS_DRAWN or eventful):
        history = plot_history(_histories(run, qubit), f"History of qubit {qubit}")
        figures.insert(0, ("The history of each value", png(history)))
    return Section(
        f"Qubit {qubit}",
        problems=[flagged[qubit]] if qubit in flagged else [],
        paragraphs=list(_remarks(run, qubit, outcomes)),
        tables=[table for table in tables if table.rows],
        figures=figures,
        folded=len(settings.qubits) > _MOST_UNFOLDED,
    )


def _histories(run: CalibrationRun, qubit: int) -> dict[tuple[str | None, str], list[Row]]:
    """The measured rows of every number that the table holds for the qubit's pulses."""
    keys = [
        (gate, name)
        for name in ("frequency", "amplitude", "transfer_error")
        for gate in all_gates(run)
    ]
    others = [("measure", "frequency"), (None, "thermal_population")]
    others += [(None, f"t1_{level}") for level in range(1, run.record.settings.levels)]
    groups = ("default", run.record.settings.group)
    histories = {
        (gate, name): [
            row
            for row in run.calibrations.history(name, qubit, gate)
            if row.source == "measured" and row.group in groups
        ]
        for gate, name in (*keys, *others)
    }
    return {key: rows for key, rows in histories.items() if rows}


def _remarks(run: CalibrationRun, qubit: int, outcomes: Sequence[Outcome]) -> Iterator[str]:
    for gate, proof in last_proofs(outcomes).items():
        error = proof.results["transfer_errors"][gate]
        if error.n > max(_NOTABLE_ERROR, 2 * error.s):
            cause = CAUSES[proof.results["gates"][gate]["cause"]]
            yield f"{gate} misses by {format_error(error)}. The likely cause is {cause}."
    readouts = [o.results for o in outcomes if o.kind == "readout" and o.good]
    if readouts and np.isfinite((results := readouts[-1]).get("gain_over_default", np.nan)):
        best = ", ".join(format_value(float(f), "Hz") for f in results["level_frequencies"])
        yield (
            f"The clouds overlap by {format_share(results['overlap_error'])} at the chosen "
            f"frequency, against {format_share(results['default_overlap_error'])} at the one "
            f"that the run started with. Level by level, the best frequencies are {best}."
        )
    settings = run.record.settings
    errors = parity_errors(run.calibrations, qubit, settings.levels, settings.group)
    if notable := [f"{g} {e:.0%}" for g, e in errors.items() if e > _NOTABLE_PARITY_ERROR]:
        yield (
            "If charge parity switched at the worst offset charge, these gates would miss by "
            f"this much, however well they were calibrated: {', '.join(notable)}."
        )


def _budget_table(run: CalibrationRun, qubit: int) -> Table:
    parts = ("counted", "overlap", "decay", "heat", "preparation")
    rows = [
        (str(budget.level), *(format_share(getattr(budget, part)) for part in parts), budget.cure)
        for budget in error_budget(run, qubit)
    ]
    columns = ("Level", "Counted error", *map(str.title, parts[1:]), "What would help most")
    return Table(columns, rows, caption="Error budget of the readout")


def _own_results(outcomes: Sequence[Outcome]) -> Table:
    rows = [
        (outcome.label, name, format_value(value))
        for outcome in outcomes
        if outcome.kind not in KINDS
        for name, value in outcome.results.items()
    ]
    return Table(("Step", "Result", "Value"), rows, caption="Results of your own steps")


def _steps_table(outcomes: Sequence[Outcome]) -> Table:
    rows = [
        (
            o.job.partition("-")[0],
            o.label,
            o.why,
            o.status,
            " ".join(filter(None, (o.reason, *o.notes))),
        )
        for o in outcomes
    ]
    failed = frozenset(index for index, outcome in enumerate(outcomes) if not outcome.good)
    columns = ("Job", "Step", "Why", "Outcome", "What was seen")
    return Table(columns, rows, failed, "What was tried")
