"""What is known of one qudit's readout, at the frequencies that a measurement uses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._arrays import ComplexArray, FloatArray, IntArray
from ..calibrations.clouds import stored_readout
from ..calibrations.table import QuditCalibrations
from ..exceptions import QuditError
from ..inference.clouds import Clouds
from ..inference.clouds.densities import heat_of
from ..inference.clouds.drift import Drift, follow
from ..inference.clouds.shots import pure
from ..inference.planning import ReadoutPlan
from ..inference.planning.plan import modelled_matrices
from ..inference.populations.heat import Heat

_VERSION = 2


@dataclass(frozen=True, eq=False)
class CalibratedReadout:
    """The clouds at each frequency. It travels in an experiment's metadata, as plain lists.

    Attributes:
        frequencies: In Hz.
        clouds: The clouds at each.
        matrices: The assignment matrix at each, by ``(frequency, read, prepared)``.
        heat: The part of the matrices that is heat; ``None`` for a model.
        drifts: What :meth:`followed` has found so far.
    """

    frequencies: FloatArray
    clouds: tuple[Clouds, ...]
    matrices: FloatArray
    heat: Heat | None = None
    drifts: tuple[Drift, ...] = ()

    @classmethod
    def from_table(cls, table: QuditCalibrations, qubit: int, group: str = "default") -> Self:
        """The readout that ``ReadoutSweepAnalysis`` stored."""
        stored = stored_readout(table, qubit, group)
        counted = modelled_matrices(stored.clouds) if stored.counted is None else stored.counted
        frequencies = np.array([table.tone(qubit, group=group).frequency])
        return cls(frequencies, (stored.clouds,), np.array([counted]), stored.heat)

    @classmethod
    def from_plan(cls, plan: ReadoutPlan) -> Self:
        """The readout at the frequencies that a plan uses."""
        if plan.frequencies is None:
            raise QuditError(
                "The plan does not know its frequencies. Make it with plan_from_sweep, or give "
                "plan_readout the frequencies."
            )
        clouds = tuple(_simplest(plan.clouds.at(int(index))) for index in plan.used)
        matrices = np.array([modelled_matrices(own) for own in clouds])
        return cls(plan.frequencies[plan.used], clouds, matrices, plan.heat)

    @property
    def levels(self) -> int:
        """How many levels have a cloud."""
        return len(self.clouds[0].centers)

    @property
    def shots(self) -> FloatArray | None:
        """The fewest calibration shots of each level; ``None`` for a model, which is exact."""
        each = self.shots_by_frequency
        return None if each is None else each.min(axis=0)

    @property
    def shots_by_frequency(self) -> FloatArray | None:
        """The calibration shots by (frequency, level); ``None`` for a model."""
        each = [own.shots for own in self.clouds if own.shots is not None]
        return np.array(each, dtype=float) if len(each) == len(self.clouds) else None

    @property
    def response(self) -> FloatArray:
        """The matrices without heat, by ``(frequency, read, level just before the readout)``.

        Noise can make an entry that should be zero slightly negative.
        """
        return self.matrices if self.heat is None else self.matrices @ self.heat.inverse

    def overlap_only(self) -> Self:
        """The same clouds, with each level taken to lie wholly in its own."""
        clouds = tuple(map(pure, self.clouds))
        matrices = np.array([modelled_matrices(own) for own in clouds])
        return replace(self, clouds=clouds, matrices=matrices, heat=None)

    def followed(self, index: int, references: Sequence[ComplexArray]) -> Self:
        """The readout, with one frequency brought up to date by new shots of each level."""
        clouds, matrices = list(self.clouds), self.matrices.copy()
        clouds[index], matrices[index], heat, drift = follow(
            clouds[index], matrices[index], self.heat, references
        )
        drifts = (*self.drifts, drift)
        return replace(self, clouds=tuple(clouds), matrices=matrices, heat=heat, drifts=drifts)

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
        return self.clouds[index].classify(iq)

    def to_metadata(self) -> dict[str, Any]:
        """The readout in JSON's own types."""
        return {
            "version": _VERSION,
            "frequencies": self.frequencies.tolist(),
            "clouds": [own.to_dict() for own in self.clouds],
            "matrices": self.matrices.tolist(),
            "heat": self.heat and self.heat.to_dict(),
        }

    @classmethod
    def from_metadata(cls, fields: Mapping[str, Any]) -> Self:
        """The inverse of :meth:`to_metadata`, for this version and earlier ones."""
        version = fields.get("version", 1)
        if version > _VERSION:
            raise QuditError("This data is from a later release. Upgrade qiskit-qudit-readout.")
        if version == 1:
            real, imag = np.array(fields["centers"])
            parts = zip(real + 1j * imag, fields["sigma"], fields["weights"], strict=True)
            clouds = tuple(_simplest(Clouds.of(*own, fields["shots"])) for own in parts)
            shots = clouds[0].shots
            heat = None if shots is None else heat_of(clouds[0], shots)
        else:
            clouds = tuple(map(Clouds.from_dict, fields["clouds"]))
            heat = fields["heat"] and Heat.from_dict(fields["heat"])
        return cls(np.array(fields["frequencies"]), clouds, np.array(fields["matrices"]), heat)


def _simplest(clouds: Clouds) -> Clouds:
    """Clouds whose widths are all the same, with that width as one number."""
    widths = np.unique(clouds.sigma)
    return replace(clouds, sigma=float(widths[0])) if len(widths) == 1 else clouds
