"""Compare the ways up to each level."""

from typing import Any

from qiskit import QuantumCircuit
from qiskit_experiments.framework import Options

from ..analysis.routes import RoutesAnalysis
from ..calibrations.routes import Route, calibrated_routes
from .levels import LevelsExperiment


class PreparationRoutes(LevelsExperiment):
    """Prepare each level by the ladder and by two-photon gates, and record which does better.

    .. code-block:: text

        q: ── x01 ── x12 ── measure          q: ── x02 ── measure

    Later experiments take the recorded route. The same shots show whether shelving level 1 on a
    higher one lowers the error of reading the qudit as a qubit. It takes the arguments of
    :class:`.QuditDecay`, but for ``delays``.
    """

    _analysis_class = RoutesAnalysis

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            repeats (int): How often each circuit is in the job, as the differences are small.
        """
        options = super()._default_experiment_options()
        options.repeats = 8
        return options

    def circuits(self) -> list[QuantumCircuit]:
        """One circuit for each route and repeat."""
        table, tone = self._calibrations, self._tone()
        points = [
            (
                [table.drive(self._qubit, gate, group=self._group) for gate in route],
                tone,
                {"route": index, "state": level, "xval": index},
            )
            for index, (level, route) in enumerate(self._routes())
        ]
        return self._sequences(points * self.experiment_options.repeats)

    def _routes(self) -> list[tuple[int, Route]]:
        return [
            (level, route)
            for level in range(self._levels)
            for route in calibrated_routes(
                self._calibrations,
                self._qubit,
                level,
                group=self._group,
                avoid=self.experiment_options.avoid_gates,
                needed_by=self.experiment_type,
            )
        ]

    def _metadata(self) -> dict[str, Any]:
        return super()._metadata() | {"routes": [" ".join(route) for _, route in self._routes()]}
