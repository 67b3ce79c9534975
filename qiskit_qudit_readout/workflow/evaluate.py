"""Analyse one step's data, store what was found, and draw it."""

import uuid
from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure
from qiskit_experiments.framework import BaseAnalysis

from ..analysis.base import Findings, QuditAnalysis
from ..io.sweep import Sweep
from ..visualization.report import png
from .folder import RunFolder
from .outcome import Outcome
from .steps.base import Step

#: On a larger chip, only the fits that failed are drawn.
MOST_QUDITS_DRAWN = 8


def evaluate(
    step: Step,
    outcome: Outcome,
    analysis: BaseAnalysis,
    sweep: Sweep,
    folder: RunFolder | None,
    qudits: int,
) -> Outcome:
    """Fill in ``outcome``. Draw into ``folder`` if there are few ``qudits`` or the fit fails."""
    ours = analysis if isinstance(analysis, QuditAnalysis) else _StockAnalysis(analysis)
    try:
        findings = step.analyze(ours, sweep)
        exp_id = outcome.exp_id or str(uuid.uuid4())
        ours.store(findings, sweep.metadata, exp_id)
    except (ValueError, ArithmeticError) as error:
        return replace(outcome, status="bad", reason=str(error), results={}, notes=(), figure=None)
    figure = None
    if folder and findings.figure and (findings.problem or qudits <= MOST_QUDITS_DRAWN):
        figure = f"figures/{outcome.job}-q{outcome.qubit}-{outcome.gate}-{outcome.kind}.png"
        folder.save_figure(figure, png(findings.figure()))
    return replace(
        outcome,
        status="bad" if findings.problem else "good",
        reason=findings.problem,
        notes=findings.notes,
        results=dict(findings.results),
        exp_id=exp_id,
        figure=figure,
    )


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
