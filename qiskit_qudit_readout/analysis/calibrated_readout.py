"""What is known of one qudit's readout, at the frequencies that a measurement uses."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._arrays import ComplexArray, FloatArray, IntArray
from ..calibrations.table import QuditCalibrations
from ..exceptions import QuditError
from ..inference.assignment import assignment_matrix, classify
from ..inference.densities import Densities
from ..inference.planning import ReadoutPlan


@dataclass(frozen=True, eq=False)
class CalibratedReadout:
    """The clouds at each frequency. It travels in an experiment's metadata, as plain lists.

    Attributes:
        frequencies: In Hz.
        clouds: The clouds at each.
        matrices: The assignment matrix at each, by ``(frequency, read, prepared)``.
        shots: The calibration shots of each level; ``None`` for a model, which is taken as exact.
    """

    frequencies: FloatArray
    clouds: Densities
    matrices: FloatArray
    shots: FloatArray | None

    @classmethod
    def from_table(cls, table: QuditCalibrations, qubit: int, group: str = "default") -> Self:
        """The readout that ``ReadoutSweepAnalysis`` stored."""
        names = ("centers", "sigma", "weights", "assignment_matrix", "shots")
        rows = [table.lookup(name, qubit, "measure", group) for name in names]
        if rows[0] is None or rows[1] is None:
            raise QuditError(
                f"The table has no readout clouds for qubit {qubit}. Run calibrate() or "
                "ReadoutFrequencySweep first."
            )
        for name, value in vars(table.tone(qubit, group=group)).items():
            then = table.find(name, qubit, "measure", False, rows[0].group, rows[0].date_time)
            if then is not None and not np.isclose(then.value, value, rtol=1e-9, atol=0):
                raise QuditError(
                    f"The readout {name} of qubit {qubit} has changed since its clouds were "
                    "measured. Run ReadoutFrequencySweep again."
                )
        values: list[Any] = [None if row is None else row.value for row in rows]
        centers, sigma, weights, counted, shots = values
        clouds = Densities.of(centers, sigma, weights)
        return cls(
            np.array([table.tone(qubit, group=group).frequency]),
            clouds,
            _overlap(clouds) @ clouds.weights if counted is None else np.array([counted]),
            None if shots is None else np.full(len(centers), shots, dtype=float),
        )

    @classmethod
    def from_plan(cls, plan: ReadoutPlan) -> Self:
        """The readout at the frequencies that a plan uses."""
        if plan.frequencies is None:
            raise QuditError(
                "The plan does not know its frequencies. Make it with plan_from_sweep, or give "
                "plan_readout the frequencies."
            )
        clouds = Densities(plan.centers, plan.sigma, plan.weights).at(plan.used)
        matrices = _overlap(clouds) @ clouds.weights
        return cls(plan.frequencies[plan.used], clouds, matrices, plan.calibration_shots)

    @property
    def levels(self) -> int:
        """How many levels have a cloud."""
        return int(self.clouds.centers.shape[1])

    def overlap_only(self) -> Self:
        """The same clouds, with each level taken to lie wholly in its own."""
        clouds = Densities.of(self.clouds.centers, self.clouds.sigma, None)
        return type(self)(self.frequencies, clouds, _overlap(clouds), self.shots)

    def index(self, frequency: float) -> int:
        """The position of a frequency."""
        index = int(np.argmin(np.abs(self.frequencies - frequency)))
        if not abs(self.frequencies[index] - frequency) < 1:
            raise QuditError(
                f"The data was taken at {frequency / 1e9:.6f} GHz, where no clouds are known. "
                "Analyse it with the calibration that it was measured with."
            )
        return index

    def classify(self, index: int, iq: ComplexArray) -> IntArray:
        """The level of each shot at one frequency."""
        return classify(iq, self.clouds.centers[index], self.clouds.sigma[index])

    def strays(self, index: int, iq: ComplexArray) -> int:
        """How many shots lie over four widths from every centre; 0.03% do so by chance."""
        distances = np.abs(iq - self.clouds.centers[index, :, None])
        return int(np.all(distances > 4 * self.clouds.sigma[index, :, None], axis=0).sum())

    def to_metadata(self) -> dict[str, Any]:
        """The readout in JSON's own types."""
        return {
            "frequencies": self.frequencies.tolist(),
            "centers": [self.clouds.centers.real.tolist(), self.clouds.centers.imag.tolist()],
            "sigma": self.clouds.sigma.tolist(),
            "weights": self.clouds.weights.tolist(),
            "matrices": self.matrices.tolist(),
            "shots": None if self.shots is None else self.shots.tolist(),
        }

    @classmethod
    def from_metadata(cls, fields: Mapping[str, Any]) -> Self:
        """The inverse of :meth:`to_metadata`."""
        real, imag = np.array(fields["centers"])
        return cls(
            np.array(fields["frequencies"]),
            Densities.of(real + 1j * imag, fields["sigma"], fields["weights"]),
            np.array(fields["matrices"]),
            None if fields["shots"] is None else np.array(fields["shots"]),
        )


def _overlap(clouds: Densities) -> FloatArray:
    return assignment_matrix(clouds.centers, clouds.sigma)
