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
    higher one lowers the error of reading the qudit as a qubit.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table.
        levels: How many levels, from the ground state up.
        backend: The backend.
        auto_update: Whether a good fit is written to the table.
        group: The group of the table to read and write.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.calibrate(backend, [0], levels=3).calibrations
        >>> cals.add_parameter_value(0.8 * cals.drive(0, "x02").amplitude, "amplitude", 0, "x02")
        >>> data = qr.PreparationRoutes([0], cals, 3, backend).run().block_for_results()
        >>> cals.get_parameter_value("route_2", 0)
        'x01 x12'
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
        """Return one circuit for each route and repeat."""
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
