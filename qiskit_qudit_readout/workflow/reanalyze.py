"""Analyse a saved run again, with no backend."""

import copy
import shutil
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from os import PathLike
from typing import Any

from matplotlib.figure import Figure
from qiskit_experiments.framework import BaseAnalysis

from ..analysis.amplification import FineAmplitudeAnalysis, FineDetuningAnalysis
from ..analysis.base import Findings, QuditAnalysis
from ..analysis.decay import DecayAnalysis
from ..analysis.rabi import QuadraticRabiAnalysis, RabiAnalysis
from ..analysis.ramsey import RamseyAnalysis
from ..analysis.readout_sweep import ReadoutSweepAnalysis
from ..analysis.routes import RoutesAnalysis
from ..analysis.spectroscopy import SpectroscopyAnalysis
from ..circuit.gates import transition_of
from ..exceptions import QuditError
from ..io.sweep import Sweep
from .fine import store_best
from .folder import RunFolder
from .outcome import Outcome
from .report import write_run_report
from .run import CalibrationRun
from .session import evaluate

_ANALYSES: dict[str, type[QuditAnalysis]] = {
    "spectroscopy": SpectroscopyAnalysis,
    "rabi": RabiAnalysis,
    "two-photon-rabi": QuadraticRabiAnalysis,
    "scan": ReadoutSweepAnalysis,
    "readout": ReadoutSweepAnalysis,
    "clouds": ReadoutSweepAnalysis,
    "ramsey": RamseyAnalysis,
    "amplitude": FineAmplitudeAnalysis,
    "detuning": FineDetuningAnalysis,
    "decay": DecayAnalysis,
    "routes": RoutesAnalysis,
}


def reanalyze(
    folder: str | PathLike[str],
    analyses: Mapping[str, BaseAnalysis | type[BaseAnalysis]] | None = None,
    *,
    out: str | PathLike[str] | None = None,
) -> CalibrationRun:
    """Analyse a run's raw IQ again, starting from the table that the run started from.

    Args:
        folder: The run folder, which is not changed.
        analyses: Your own analyses, by the kind of step that they take over: ``"spectroscopy"``,
            ``"rabi"``, ``"two-photon-rabi"``, ``"readout"`` and so on. Only a
            :class:`.QuditAnalysis` writes to the table.
        out: A new folder for the new table, figures and report, with a copy of the raw IQ.
    """
    if unknown := set(analyses or ()) - set(_ANALYSES):
        raise QuditError(f"There is no step {min(unknown)!r}. Choose from {', '.join(_ANALYSES)}.")
    source, target = RunFolder(folder), None if out is None else RunFolder(out)
    record = source.read()
    before, _ = source.tables()
    table = copy.deepcopy(before)
    with target.claimed(resume=False) if target else nullcontext():
        outcomes = []
        for outcome in record.outcomes:
            if outcome.raw:
                analysis = _analysis(outcome, analyses or {})
                analysis.set_options(calibrations=table, auto_update=outcome.writes)
                sweep = source.load_raw(outcome.raw)
                outcome = evaluate(outcome, analysis, sweep, target, len(record.settings.qubits))
            outcomes.append(outcome)
        store_best(table, outcomes)
        record = replace(record, outcomes=tuple(outcomes))
        run = CalibrationRun(table, before, record, (target or source).path)
        if target is not None:
            for name in {name for outcome in outcomes for name in outcome.raw}:
                target.file(name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source.file(name), target.file(name))
            before.save(target.table_before)
            table.save(target.table)
            target.write(record)
            write_run_report(run, target)
    return run


def _analysis(
    outcome: Outcome, own: Mapping[str, BaseAnalysis | type[BaseAnalysis]]
) -> QuditAnalysis:
    lower, upper = transition_of(outcome.gate) or (0, 1)
    kind = "two-photon-rabi" if outcome.kind == "rabi" and upper - lower == 2 else outcome.kind
    if kind not in _ANALYSES:
        raise QuditError(f"The run has a step {kind!r} that this release lacks. Upgrade it.")
    chosen = own.get(kind, _ANALYSES[kind])
    analysis = chosen() if isinstance(chosen, type) else chosen
    if not isinstance(analysis, BaseAnalysis):
        raise QuditError(f"The analysis for {kind!r} must be a BaseAnalysis; got {chosen!r}.")
    analysis = analysis.copy()
    if isinstance(analysis, RamseyAnalysis):
        analysis.set_options(retune=False)
    return analysis if isinstance(analysis, QuditAnalysis) else _StockAnalysis(analysis)


class _StockAnalysis(QuditAnalysis):
    """Presents the results of any ``BaseAnalysis`` as findings."""

    def __init__(self, analysis: BaseAnalysis) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._wrapped = analysis

    def analyze(self, sweep: Sweep) -> Findings:
        data: Any = self._wrapped.run(sweep.to_experiment_data()).block_for_results()
        rows = data.analysis_results(dataframe=True)
        problem = None
        if data.errors():
            problem = data.errors().strip().splitlines()[-1]
        elif "bad" in set(rows["quality"]):
            problem = f"{type(self._wrapped).__name__} rated its fit bad."
        drawn = data.figure(0).figure if data.figure_names else None
        return Findings(
            dict(zip(rows["name"], rows["value"], strict=True)),
            problem=problem,
            figure=(lambda: drawn) if isinstance(drawn, Figure) else None,
        )
