"""Analyse a saved run again, with no backend."""

import copy
import shutil
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from os import PathLike
from typing import Never

from qiskit_experiments.framework import BaseAnalysis

from ..analysis.base import QuditAnalysis
from ..calibrations.table import QuditCalibrations
from ..circuit.gates import transition_of
from ..exceptions import QuditError
from . import goals
from .evaluate import evaluate
from .folder import RunFolder
from .outcome import Outcome
from .report import write_run_report
from .run import CalibrationRun
from .steps.base import Step
from .verdict import judged
from .version_1 import with_conditions

Analyses = Mapping[str, BaseAnalysis | type[BaseAnalysis]]

_TWO_PHOTON_RABI = "two-photon-rabi"


def reanalyze(
    folder: str | PathLike[str],
    analyses: Analyses | None = None,
    *,
    out: str | PathLike[str] | None = None,
) -> CalibrationRun:
    """Analyse a run's raw IQ again, starting from the table that the run started from.

    Where an analysis of yours writes a gate's pulse, that pulse stands, and the repairs that the
    run made later are left out. Its transfer error is then inferred from the run's last proof.

    Args:
        folder: The run folder, which is not changed.
        analyses: Your own analyses, by the kind of step that they take over: ``"spectroscopy"``,
            ``"rabi"``, ``"two-photon-rabi"``, ``"readout"`` and so on. Only a
            :class:`.QuditAnalysis` writes to the table. A step of your own keeps its results,
            unless you name an analysis for it here.
        out: A new folder for the new table, figures and report, with a copy of the raw IQ.

    Returns:
        The run, with the new table and results.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     run = qr.calibrate(backend, [0], levels=2, out=folder)
        ...     again = qr.reanalyze(folder, {"rabi": qr.RabiAnalysis()})
        >>> again.outcome(0, "rabi", "x01").good
        True
    """
    source, target = RunFolder(folder), None if out is None else RunFolder(out)
    record, analyses = source.read(), analyses or {}
    kinds = {*goals.KINDS, _TWO_PHOTON_RABI, *(o.kind for o in record.outcomes if o.raw)}
    if unknown := set(analyses) - kinds:
        raise QuditError(
            f"There is no step {min(unknown)!r}. Choose from {', '.join(sorted(kinds))}."
        )
    before, after = source.tables()
    table = copy.deepcopy(before)
    table.add_rows(row for row in after.rows[len(before.rows) :] if row.source == "estimate")
    with target.claimed(resume=False) if target else nullcontext():
        outcomes, theirs = [], set[tuple[int, str]]()
        for outcome in record.outcomes:
            step = goals.restored(outcome.kind, {**outcome.settings, "gate": outcome.gate})
            step = step or _Recorded(outcome.gate)
            own = _own_analysis(outcome, analyses)
            analysis = own or step.analysis()
            if outcome.raw and analysis is not None:
                scratch = (
                    QuditCalibrations(table.dt) if outcome.kind == "proof" and not own else table
                )
                if isinstance(analysis, QuditAnalysis):
                    group = record.settings.group
                    analysis.set_options(
                        calibrations=scratch, auto_update=outcome.writes, group=group
                    )
                sweep = with_conditions(source.load_raw(outcome.raw), outcome, after)
                count = len(table.rows) if own else 0
                outcome = evaluate(step, outcome, analysis, sweep, target, len(record.standings))
                if own:
                    theirs |= {(outcome.qubit, str(row.schedule)) for row in table.rows[count:]}
                elif scratch is not table:
                    table.add_rows(r for r in scratch.rows if (r.qubit, r.schedule) not in theirs)
            # What no analysis here can find again is taken over: the results of a user's steps,
            # and the pulses that format version 1 chose from several rounds.
            if outcome.exp_id and (analysis is None or not (outcome.writes or record.proves)):
                table.add_rows(row for row in after.rows if row.exp_id == outcome.exp_id)
            outcomes.append(outcome)
        record = replace(record, outcomes=tuple(outcomes))
        by_qubit = record.outcomes_by_qubit()
        standings = tuple(judged(s, by_qubit[s.qubit], record, table) for s in record.standings)
        run = CalibrationRun(
            table, before, replace(record, standings=standings), (target or source).path
        )
        if target is not None:
            _save(run, source, target)
    return run


class _Recorded(Step):
    """Stands for a user's step, of which a run folder holds only the data and the results."""

    def experiment(self, qudit: object) -> Never:
        raise QuditError("A saved step cannot be played again.")


def _own_analysis(outcome: Outcome, analyses: Analyses) -> BaseAnalysis | None:
    lower, upper = transition_of(outcome.gate) or (0, 1)
    kind = _TWO_PHOTON_RABI if outcome.kind == "rabi" and upper - lower == 2 else outcome.kind
    if kind not in analyses:
        return None
    chosen = analyses[kind]
    analysis = chosen() if isinstance(chosen, type) else chosen
    if not isinstance(analysis, BaseAnalysis):
        raise QuditError(f"The analysis for {kind!r} must be a BaseAnalysis; got {chosen!r}.")
    return analysis.copy()


def _save(run: CalibrationRun, source: RunFolder, target: RunFolder) -> None:
    names = {name for outcome in run.outcomes for name in (*outcome.raw, outcome.figure) if name}
    for name in names:
        if source.file(name).exists() and not target.file(name).exists():
            target.file(name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source.file(name), target.file(name))
    run.before.save(target.table_before)
    run.calibrations.save(target.table)
    target.write(run.record)
    write_run_report(run, target)
