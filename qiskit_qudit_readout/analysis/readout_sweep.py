"""Choose the readout tone that best tells the levels apart."""

from functools import partial

import numpy as np
from qiskit_experiments.framework import Options

from ..exceptions import QuditError
from ..inference.clouds.fit import COVARIANCES
from ..io.sweep import Sweep
from ..visualization.readout import readout_figure
from .base import Findings, QuditAnalysis
from .readout import results, verdict
from .readout.data import ReadoutData
from .readout.scan import Scan, best_scan
from .resonator import resonator_findings


class ReadoutSweepAnalysis(QuditAnalysis):
    r"""Fit the clouds of every prepared state, and choose the tone with the least error.

    The data needs the ``state`` of each point, and may sweep the tone's ``frequency``,
    ``amplitude`` and ``duration`` in any combination, or none of them. At each tone, the shots
    :math:`z` of prepared state :math:`j` are fitted with

    .. math:: f_j(z) = \sum_k w_{kj} \, \mathcal{N}(z; c_k, \Sigma_k),

    where the centres :math:`c_k` and covariances :math:`\Sigma_k` belong to the tone, and the
    weights :math:`w_{kj}` are shared by all frequencies. The frequency is chosen by the overlap of
    the clouds, unless the counted errors clearly prefer another. The amplitude and duration are
    chosen by the counted error.

    The main results are ``readout_frequency``, ``assignment_matrix`` and ``assignment_error``,
    which are counted on all shots of the chosen tone, and ``thermal_population``. A good fit
    stores the whole tone together with its clouds.

    Analysis Options:
        covariance (str): The shape of the noise, as for :func:`.fit_clouds`: ``"auto"``,
            ``"round"``, ``"shared"`` or ``"each"``.
        next_points (int): How many frequencies the result ``next_frequencies`` proposes.
        calibrations (QuditCalibrations): The table to write to, if any.
        auto_update (bool): Whether a good fit is written to the table.
        group (str): The group of that table.
        plot (bool): Whether to draw the figure.

    Examples:
        >>> noise = np.random.default_rng(0).normal(size=(2, 1000, 2)) @ [1, 3j]
        >>> sweep = Sweep((noise[0], noise[1] + 5), {"state": np.array([0.0, 1.0])})
        >>> found = ReadoutSweepAnalysis().analyze(sweep).results
        >>> found["cloud_shape"], round(found["overlap_error"], 2)
        ('shared', 0.01)
    """

    @classmethod
    def _default_options(cls) -> Options:
        """Default analysis options, which the class's own description explains."""
        options = super()._default_options()
        options.update_options(covariance="auto", next_points=40)
        options.set_validator("covariance", list(COVARIANCES))
        options.set_validator("next_points", (1, 10_000))
        return options

    def analyze(self, sweep: Sweep) -> Findings:
        """Fit the clouds and choose the tone. The table is not changed.

        Args:
            sweep: Single shots, with the prepared ``state`` of each point.

        Returns:
            The findings, with the results that the class describes.
        """
        data, options = _gathered(sweep), self.options
        if data.averaged:
            return _averaged(data)
        gates, default = map(sweep.metadata.get, ("preparations", "default_frequency"))
        scans = [
            Scan.fit(part, options.covariance, options.next_points, gates)
            for part in data.frequency_sweeps()
        ]
        best = best_scan(scans)
        return Findings(
            results.results(data, scans, best, default),
            results.UNITS,
            results.updates(data, best),
            verdict.problem(data, best),
            tuple(verdict.notes(data, scans, best)),
            partial(results.figure, data, scans, best, default),
        )


def _gathered(sweep: Sweep) -> ReadoutData:
    prepared = sweep.values("state")
    data = ReadoutData.from_sweep(sweep, prepared)
    if len(data.states) < 2:
        raise QuditError("A readout analysis needs two or more prepared states; the data has one.")
    xval = sweep.coordinates.get("xval", prepared)
    if not data.swept and np.ptp(xval[prepared == prepared[0]]) > 0:
        raise QuditError(
            "The data sweeps a value without a name. Call it frequency, amplitude or duration."
        )
    return data


def _averaged(data: ReadoutData) -> Findings:
    """What the resonator's response alone can say."""
    unknown = dict.fromkeys(results.NAMES, np.nan)
    note = "The data is averaged, so it has no clouds and gives no assignment error."
    if data.swept != ["frequency"]:
        problem = f'{note} Take single shots, with meas_return="single".'
        figure = partial(readout_figure, data.states, list(data.means().T))
        return Findings(unknown, results.UNITS, problem=problem, notes=data.notes, figure=figure)
    fit = resonator_findings(data)
    return Findings(
        unknown | dict(fit.results),
        results.UNITS | dict(fit.units),
        problem=fit.problem,
        notes=(f"{note} The results come from a resonator fit, and none is stored.", *fit.notes),
        figure=fit.figure,
    )
