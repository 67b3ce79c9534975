"""Shots counted by level, with the readout that an experiment's metadata carries."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import BoolArray, FloatArray
from ..calibrations.table import QuditCalibrations
from ..exceptions import QuditError
from ..fitting.benchmarking import Measured
from ..io.sweep import Sweep
from .calibrated_readout import CalibratedReadout


def readout_metadata(
    table: QuditCalibrations, qubit: int, group: str, levels: int
) -> dict[str, Any]:
    """What :class:`Counts` needs in the metadata of an experiment on so many levels."""
    readout = CalibratedReadout.from_table(table, qubit, group)
    if readout.levels < levels:
        raise QuditError(
            f"The readout of qubit {qubit} is calibrated for {readout.levels} levels, but "
            f"{levels} are needed. Run calibrate or ReadoutFrequencySweep with levels={levels}."
        )
    return {"readout": readout.to_metadata()}


def noise_gain(table: QuditCalibrations, qubit: int, group: str) -> float:
    """How many times the shots of a perfect readout this one takes, for equal populations."""
    matrix = CalibratedReadout.from_table(table, qubit, group).response[0]
    shares, correction = matrix.mean(axis=1), np.linalg.pinv(matrix)
    variance = np.trace(correction @ (np.diag(shares) - np.outer(shares, shares)) @ correction.T)
    return float(variance / (1 - 1 / len(matrix)))


@dataclass(frozen=True, eq=False)
class Counts:
    """How often each level was read after each sequence. The repeats of a sequence are pooled.

    Attributes:
        counts: Of shape ``(sequence, reading)``.
        coordinates: The value of each swept quantity, for each sequence.
        response: The chance of each reading for each level, of shape ``(reading, level)``.
        calibration_shots: The shots of each level behind ``response``.
        rest: The thermal population of each level, with which every shot starts.
    """

    counts: FloatArray
    coordinates: dict[str, FloatArray]
    response: FloatArray
    calibration_shots: FloatArray
    rest: FloatArray

    @classmethod
    def of(cls, sweep: Sweep) -> Self:
        """Count a sweep whose points are numbered by their ``sequence``."""
        if "readout" not in sweep.metadata:
            raise QuditError(
                "The data does not carry its readout. Take it with its own experiment."
            )
        if sweep.averaged:
            raise QuditError('This analysis needs single shots. Run with meas_return="single".')
        readout = CalibratedReadout.from_metadata(sweep.metadata["readout"])
        _, first, own = np.unique(sweep.values("sequence"), return_index=True, return_inverse=True)
        sizes, iq = [len(shots) for shots in sweep.iq], np.concatenate(sweep.iq)
        finite = np.isfinite(iq)
        cells = np.repeat(own, sizes)[finite] * readout.levels + readout.classify(0, iq[finite])
        counts = np.bincount(cells, minlength=len(first) * readout.levels).reshape(len(first), -1)
        if not counts.any(axis=1).all():
            raise QuditError("Some circuits returned no finite IQ value. Run the job again.")
        return cls(
            counts.astype(float),
            {name: values[first] for name, values in sweep.coordinates.items()},
            readout.response[0],
            np.full(readout.levels, np.inf) if readout.shots is None else readout.shots,
            np.eye(readout.levels)[0] if readout.heat is None else readout.heat.populations,
        )

    def where(self, keep: BoolArray) -> Self:
        """The sequences for which ``keep`` is true."""
        coordinates = {name: values[keep] for name, values in self.coordinates.items()}
        return replace(self, counts=self.counts[keep], coordinates=coordinates)

    def pooled(self, *names: str) -> Self:
        """One sequence for each distinct combination of these coordinates, in ascending order."""
        keys = np.array([self.coordinates[name] for name in names]).T
        distinct, own = np.unique(keys, axis=0, return_inverse=True)
        counts = np.zeros((len(distinct), self.counts.shape[1]))
        np.add.at(counts, own.ravel(), self.counts)
        return replace(self, counts=counts, coordinates=dict(zip(names, distinct.T, strict=True)))

    def start(self, levels: int) -> FloatArray:
        """The populations at rest, within the lowest ``levels``."""
        return np.asarray(self.rest[:levels] / self.rest[:levels].sum())

    @property
    def shares(self) -> FloatArray:
        """The share of each reading, of shape ``(sequence, reading)``."""
        return np.asarray(self.counts / self.counts.sum(axis=1, keepdims=True))

    def expectation(self, weights: ArrayLike) -> Measured:
        """A weighted sum of the populations after each sequence, corrected for the readout.

        Args:
            weights: One for each level that the readout knows.
        """
        correction = np.linalg.pinv(self.response)
        scores = np.asarray(weights) @ correction
        # Half a count in each reading keeps the variance above 0 where all shots agree.
        padded = self.counts + 0.5
        shots = padded.sum(axis=1)
        variances = (padded @ scores**2 / shots - (padded @ scores / shots) ** 2) / shots
        by_level = np.maximum(scores**2 @ self.response - (scores @ self.response) ** 2, 0)
        shifts = self.shares @ correction.T * np.sqrt(by_level / self.calibration_shots)
        return Measured(self.shares @ scores, variances, shifts)
