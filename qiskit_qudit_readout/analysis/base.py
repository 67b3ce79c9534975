"""What all the analyses share: gather the data, report, and store only what was found."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure
from qiskit_experiments.framework import AnalysisResultData, BaseAnalysis, ExperimentData, Options

from .._docstrings import list_options
from ..calibrations.measurement import Conditions, store_measurement
from ..io.sweep import Sweep


@dataclass(frozen=True)
class Findings:
    """What an analysis made of one sweep.

    Attributes:
        results: Values by name, the main one first; a ``ufloat`` where there is an error bar.
        units: The unit of each result that has one.
        updates: Parameters of the experiment's gate to write to the table; of ``measure``
            for a readout sweep, and of the qudit itself if the experiment names no gate. A key may
            also be a pair ``(gate, parameter)``, with ``None`` for the qudit.
        problem: Why the fit cannot be trusted, and what to try. Then nothing is written.
        notes: What else the user should know, one sentence each.
        figure: Draws the figure. It is called only if a figure is wanted.
        curves: The fitted curves of a curve analysis, from which it makes its artifacts.

    Examples:
        >>> Findings({"contrast": 0.02}, problem="There is no signal. Check the tone.").quality
        'bad'
    """

    results: Mapping[str, Any]
    units: Mapping[str, str] = field(default_factory=dict)
    updates: Mapping[Any, Any] = field(default_factory=dict)
    problem: str | None = None
    notes: tuple[str, ...] = ()
    figure: Callable[[], Figure] | None = None
    curves: Any = None

    def __post_init__(self) -> None:
        notes: Any = self.notes
        object.__setattr__(self, "notes", (notes,) if isinstance(notes, str) else tuple(notes))

    @property
    def quality(self) -> str:
        """``"good"`` or ``"bad"``, as Qiskit Experiments rates a result."""
        return "good" if self.problem is None else "bad"


class QuditAnalysis(BaseAnalysis):
    """An analysis of one qudit's IQ data. A subclass writes :meth:`analyze`.

    Examples:
        >>> import numpy as np
        >>> class Contrast(QuditAnalysis):
        ...     def analyze(self, sweep):
        ...         return Findings({"contrast": float(np.ptp(sweep.means().real))})
        >>> sweep = Sweep((np.array([0j, 0j]), np.array([1 + 0j, 3])), {"state": np.arange(2.0)})
        >>> data = Contrast().run(sweep.to_experiment_data()).block_for_results()
        >>> data.analysis_results("contrast", dataframe=True)["value"].item()
        2.0
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()  # type: ignore[no-untyped-call]
        list_options(cls, "_default_options", "Analysis Options:")

    @classmethod
    def _default_options(cls) -> Options:
        """Default analysis options.

        Analysis Options:
            calibrations (QuditCalibrations): The table to write to, if any.
            auto_update (bool): Whether a good fit is written to the table.
            group (str): The group of the table to write to.
            plot (bool): Whether to draw the figure.
        """
        options = super()._default_options()
        options.update_options(calibrations=None, auto_update=True, group="default", plot=True)
        return options

    @abstractmethod
    def analyze(self, sweep: Sweep) -> Findings:
        """Fit the data, and change nothing.

        Args:
            sweep: The shots of each point, with the swept values.

        Returns:
            The results, what to write to the table, and whether the fit can be trusted.
        """

    def store(self, findings: Findings, metadata: Mapping[str, Any], exp_id: str) -> bool:
        """Write good findings to the table.

        They are stored together with the pulse that was played, and are dated as the data is. So
        old data never outranks a newer value.

        Args:
            findings: What :meth:`analyze` returned.
            metadata: The experiment's, which names the qubit, the gate, the pulse and the time.
            exp_id: The name that the table's rows give to this experiment.

        Returns:
            Whether anything was written.
        """
        table = self.options.calibrations
        if (
            table is None
            or "gate" not in metadata
            or not self.options.auto_update
            or findings.problem
        ):
            return False
        conditions, group = Conditions.from_metadata(metadata), self.options.group
        return store_measurement(table, findings.updates, conditions, group=group, exp_id=exp_id)

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list[Any], list[Any]]:
        findings = self.analyze(Sweep.from_experiment_data(experiment_data))
        self.store(findings, experiment_data.metadata, experiment_data.experiment_id)
        # A composite sets _generate_figures on its children.
        wanted = getattr(self, "_generate_figures", "always")
        drawn = wanted == "always" or (wanted == "selective" and findings.problem is not None)
        figures = [findings.figure()] if findings.figure and self.options.plot and drawn else []
        return self._entries(findings, experiment_data), figures

    def _entries(self, findings: Findings, experiment_data: ExperimentData) -> list[Any]:
        """The findings as the framework's results."""
        shared = {
            "gate": experiment_data.metadata.get("gate"),
            "problem": findings.problem,
            "notes": " ".join(findings.notes) or None,
        }
        return [
            AnalysisResultData(
                name,
                value,
                quality=findings.quality,
                extra={"unit": findings.units.get(name), **shared},
            )
            for name, value in findings.results.items()
        ]


list_options(QuditAnalysis, "_default_options", "Analysis Options:")
