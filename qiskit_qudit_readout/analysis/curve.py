"""The habits of Qiskit Experiments' curve analyses: chi squared, artifacts, a plotter and p0."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from qiskit_experiments.curve_analysis import CurveFitResult, ScatterTable
from qiskit_experiments.framework import ArtifactData, ExperimentData, Options
from qiskit_experiments.visualization import BasePlotter, MplDrawer

from ..exceptions import QuditError
from ..fitting.least_squares import CurveFit
from ..fitting.parameters import Constraints
from ..fitting.projection import step_noise
from ..visualization.curves import SIGNAL_LABEL, CurvesPlotter, Series, plot_curves
from .base import Findings, QuditAnalysis

# An optimiser that is stopped by a bound ends within this part of the range from it.
_AT_BOUND = 1e-3


@dataclass(frozen=True, eq=False)
class Curves:
    """What a curve analysis has fitted, for its figure and its artifacts.

    Attributes:
        series: Makes the points and curves, against the swept value in SI units.
        title: The title of the figure.
        xlabel: The label of its horizontal axis, with the unit.
        unit: That unit, in SI units.
        ylabel: The label of its vertical axis.
        marks: The swept values to mark, by label, the main one first.
        summary: Makes the summary of the fit, if there is one.
    """

    series: Callable[[], Sequence[Series]]
    title: str
    xlabel: str
    unit: float = 1.0
    ylabel: str = SIGNAL_LABEL
    marks: Mapping[str, float] = field(default_factory=dict)
    summary: Callable[[], CurveFitResult] | None = None


class QuditCurveAnalysis(QuditAnalysis):
    """An analysis that fits a curve, and reports it as the framework's ``CurveAnalysis`` does.

    Each result has the reduced ``chisq``. The artifact ``fit_summary`` is a ``CurveFitResult``, and
    ``curve_data`` is a ``ScatterTable``. A subclass names its ``_parameters``, passes
    :meth:`constraints` to its fit, and returns :meth:`with_curves` from ``analyze``.
    """

    #: The parameters that the options may name.
    _parameters: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def _default_options(cls) -> Options:
        """Default analysis options.

        Analysis Options:
            plotter (BasePlotter): Draws the figure.
            p0 (dict[str, float]): Starting values, by the names in the model.
            bounds (dict[str, tuple[float, float]]): The least and greatest value, by parameter.
            fixed_parameters (dict[str, float]): Values that are not fitted, by parameter.
        """
        options = super()._default_options()
        options.update_options(
            plotter=CurvesPlotter(MplDrawer()), p0={}, bounds={}, fixed_parameters={}
        )
        options.set_validator("plotter", BasePlotter)
        return options

    @property
    def plotter(self) -> BasePlotter:
        """The plotter, whose ``set_figure_options`` and ``set_options`` restyle the figure."""
        plotter: BasePlotter = self.options.plotter
        self.set_options(plotter=plotter)  # Only options that were set are saved with an analysis.
        return plotter

    def constraints(self, names: Sequence[str] | None = None) -> Constraints:
        """The options ``p0``, ``bounds`` and ``fixed_parameters``, checked.

        Args:
            names: The parameters that they may name, if not the class's usual ones.

        Returns:
            The three options as a fit takes them.
        """
        names = self._parameters if names is None else names
        options = {key: self.options[key] or {} for key in ("p0", "bounds", "fixed_parameters")}
        for option, given in options.items():
            if not isinstance(given, Mapping):
                raise QuditError(f"{option} is a dict by parameter name; got {given!r}.")
            for name, value in given.items():
                if name not in names:
                    raise QuditError(
                        f"{option} names {name!r}, but the parameters are {', '.join(names)}."
                    )
                if option == "bounds":
                    if not _is_range(value):
                        raise QuditError(f"The bounds of {name} must be (low, high); got {value}.")
                elif not (isinstance(value, Real) and np.isfinite(float(value))):
                    raise QuditError(f"{option} needs a number for {name}; got {value!r}.")
        return Constraints(*options.values())

    def with_curves(
        self, findings: Findings, curves: Curves, main: Mapping[str, float]
    ) -> Findings:
        """Add the curves and their figure to the findings.

        Args:
            findings: The results.
            curves: What was fitted.
            main: The fitted values of the parameters that the results stand on. If the user's
                options decided one of them, it was not measured, and the fit is bad.

        Returns:
            The complete findings, without updates if there is a problem.
        """
        problem = findings.problem
        for name, value in main.items():
            if name in (self.options.fixed_parameters or {}):
                problem = f"{name} is fixed, so it was not measured. Free it to store a result."
            elif _is_held(value, (self.options.bounds or {}).get(name)):
                problem = f"{name} lies on one of its bounds. Widen them."
        return replace(
            findings,
            problem=problem,
            updates={} if problem else findings.updates,
            curves=curves,
            figure=partial(_figure, curves, problem is not None, self.options.plotter),
        )

    def _entries(self, findings: Findings, experiment_data: ExperimentData) -> list[Any]:
        entries, curves = super()._entries(findings, experiment_data), findings.curves
        if curves is None:  # as from a subclass that makes findings of its own
            return entries
        failed = CurveFitResult(model_repr={}, success=False, message=findings.problem)
        summary = curves.summary() if curves.summary else failed
        for entry in entries:
            entry.chisq = summary.reduced_chisq
        table = _table(curves.series(), type(self).__name__)
        return [*entries, ArtifactData("curve_data", table), ArtifactData("fit_summary", summary)]


def _is_range(bounds: Any) -> bool:
    pair = np.shape(bounds) == (2,) and all(isinstance(end, Real) for end in bounds)
    return pair and bool(bounds[0] < bounds[1])


def _is_held(value: float, bounds: Sequence[float] | None) -> bool:
    """Whether a value has come to rest on one of its bounds."""
    if bounds is None:
        return False
    low, high = bounds
    margin = _AT_BOUND * (high - low) if np.isfinite(high - low) else 0.0
    return bool(
        value <= low + margin or value >= high - margin or np.isclose(value, bounds, 1e-9, 0).any()
    )


def summarize(fit: CurveFit | None, equation: str) -> Callable[[], CurveFitResult] | None:
    """What makes the framework's summary of a fit, for :attr:`Curves.summary`."""
    return None if fit is None else partial(_summary, fit, equation)


def _summary(fit: CurveFit, equation: str) -> CurveFitResult:
    residuals, errors = fit.residuals[fit.kept], fit.signal.error[fit.kept]
    if not (errors > 0).all():
        # Averaged points have no error bars, so the noise is what neighbours do not share.
        errors = np.full(len(residuals), step_noise(residuals) or fit.scatter)
    chisq = float(np.sum((residuals / errors) ** 2))
    return CurveFitResult(
        method="leastsq",
        model_repr={"signal": equation},
        dof=fit.freedom,
        init_params={name: float(own.value) for name, own in fit.parameters.items()},
        chisq=chisq,
        reduced_chisq=chisq / fit.freedom,
        aic=chisq + 2 * len(fit.free),
        bic=chisq + float(np.log(len(residuals))) * len(fit.free),
        params={name: float(value) for name, value in fit.values.items()},
        var_names=list(fit.free),
        x_data=fit.signal.x[fit.kept],
        y_data=fit.signal.y[fit.kept],
        weighted_residuals=-residuals / errors,
        residuals=-residuals,
        covar=fit.covariance,
    )


def _table(series: Sequence[Series], analysis: str) -> ScatterTable:
    """All the points as "raw", those that were used as "formatted", and the curves as "fitted"."""
    frames = []
    for index, one in enumerate(series):
        error = np.full(len(one.x), np.nan) if one.error is None else one.error
        kept = np.ones(len(one.x), dtype=bool) if one.wild is None else ~one.wild
        parts: dict[str, tuple[Any, ...]] = {
            "raw": (one.x, one.y, error),
            "formatted": (one.x[kept], one.y[kept], error[kept]),
        }
        if one.curve is not None:
            parts["fitted"] = (*one.curve, np.nan)
        for category, columns in parts.items():
            values = (*columns, one.label, index, category, np.nan, analysis)
            frames.append(pd.DataFrame(dict(zip(ScatterTable.COLUMNS, values, strict=True))))
    if not frames:
        return ScatterTable()
    return ScatterTable.from_dataframe(pd.concat(frames, ignore_index=True))


def _figure(curves: Curves, bad: bool, plotter: BasePlotter) -> Figure:
    # A user who names the unit of the axis gets the framework's scaling of SI values.
    unit = 1.0 if plotter.figure_options.xval_unit else curves.unit
    xlabel = curves.xlabel if unit == curves.unit else curves.xlabel.split(" (")[0]
    series = [
        replace(one, x=one.x / unit, curve=one.curve and (one.curve[0] / unit, one.curve[1]))
        for one in curves.series()
    ]
    marks = {} if bad else {label: x / unit for label, x in curves.marks.items()}
    return plot_curves(
        series,
        title=curves.title,
        xlabel=xlabel,
        ylabel=curves.ylabel,
        marks=marks,
        bad=bad,
        plotter=plotter,
    )
