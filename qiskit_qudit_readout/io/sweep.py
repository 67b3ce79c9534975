"""IQ data with its swept values: the form in which readers and analyses meet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal, Self, get_args

import numpy as np
from qiskit_experiments.framework import ExperimentData

from .._arrays import BoolArray, ComplexArray, FloatArray
from ..exceptions import QuditError

SignalKind = Literal["iq", "magnitude", "probability", "real"]
_X_AXES = ("amplitude", "frequency", "delay")


@dataclass(frozen=True, eq=False)
class Sweep:
    """The IQ data of one qudit, point by point, in any order and with any repeats.

    Attributes:
        iq: For each point, its shots as a complex vector. An averaged point has one entry.
        coordinates: For each swept quantity, its value at every point: ``frequency`` (Hz),
            ``amplitude``, ``duration`` (samples), ``delay`` (seconds), ``artificial_detuning``
            (Hz), ``state`` (the prepared level) and so on.
        metadata: What the experiment says of itself, such as its ``transition``.

    Examples:
        >>> sweep = Sweep((np.array([1j, 3j]), np.array([2 + 0j, 4])), {"state": np.arange(2.0)})
        >>> sweep.where(sweep.values("state") == 1).means()
        array([3.+0.j])
    """

    iq: tuple[ComplexArray, ...]
    coordinates: Mapping[str, FloatArray]
    metadata: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def from_experiment_data(cls, data: ExperimentData) -> Self:
        """Gather the memory, and every number that all the circuits have in their metadata.

        Args:
            data: The IQ data of one qudit.

        Returns:
            One point per circuit.
        """
        return cls.from_points(list(data.data()), data.metadata)

    @classmethod
    def from_points(cls, points: Sequence[Mapping[str, Any]], metadata: Mapping[str, Any]) -> Self:
        """Gather circuits' results that are not in an ``ExperimentData``.

        Args:
            points: Each circuit's ``memory`` and ``metadata``.
            metadata: The experiment's metadata.

        Returns:
            One point per circuit.
        """
        if not points:
            raise QuditError("There is no data to analyse. See whether the job failed.")
        labels = [point.get("metadata") or {} for point in points]
        coordinates = {
            name: np.array([label[name] for label in labels], dtype=float)
            for name in labels[0]
            if all(isinstance(label.get(name), Real) for label in labels)
        }
        if "label" in coordinates:  # as the stock MultiStateDiscrimination calls it
            coordinates.setdefault("state", coordinates.pop("label"))
        return cls(tuple(map(_shots, points)), coordinates, dict(metadata))

    def to_experiment_data(self) -> ExperimentData:
        """Return the same data as Qiskit Experiments holds it, sharing the memory."""
        data = ExperimentData()
        data.metadata.update(self.metadata)
        data.experiment_type = str(self.metadata.get("experiment_type", "LoadedData"))
        meas_return = "avg" if self.averaged else "single"
        data.metadata.update(meas_level=1, meas_return=meas_return)
        coordinates = dict(self.coordinates)
        varying = [name for name in _X_AXES if np.ptp(coordinates.get(name, 0))]
        if len(varying) == 1:  # what a stock CurveAnalysis fits against
            coordinates.setdefault("xval", coordinates[varying[0]])
        points: list[Any] = []
        for index, shots in enumerate(self.iq):
            memory = np.ascontiguousarray(shots, dtype=complex).view(float).reshape(-1, 1, 2)
            points.append(
                {
                    "memory": memory[0] if self.averaged else memory,
                    "meas_level": 1,
                    "meas_return": meas_return,
                    "shots": len(shots),
                    "metadata": {name: float(v[index]) for name, v in coordinates.items()},
                }
            )
        data.add_data(points)
        return data

    @property
    def averaged(self) -> bool:
        """Whether every point is one value, not single shots."""
        return max(map(len, self.iq)) == 1

    @property
    def signal_kind(self) -> SignalKind:
        """What was recorded. For all but ``"iq"``, it is the real part of :attr:`iq`.

        ``"magnitude"`` is the absolute value of the signal, on a linear scale. ``"probability"``
        is the share of shots read as excited. ``"real"`` is one value of which the file says no
        more, such as a rotated quadrature. The kind is kept in ``metadata["signal_kind"]``.
        """
        kind: SignalKind = self.metadata.get("signal_kind", "iq")
        if kind not in get_args(SignalKind):
            raise QuditError(f"signal_kind must be one of {get_args(SignalKind)}, not {kind!r}.")
        return kind

    def holding(self, kind: SignalKind) -> Self:
        """Return the same points, marked as another kind of signal.

        Args:
            kind: The :attr:`signal_kind`.
        """
        if kind == self.signal_kind:
            return self
        return replace(self, metadata={**self.metadata, "signal_kind": kind})

    def values(self, name: str) -> FloatArray:
        """Return a coordinate at every point, with the shape ``(points,)``.

        Args:
            name: The coordinate. For data from elsewhere in Qiskit, its ``xval`` is taken.
        """
        if name in self.coordinates:
            return self.coordinates[name]
        if name != "state" and set(self.coordinates) == {"xval"}:
            return self.coordinates["xval"]
        found = ", ".join(sorted(self.coordinates)) or "no swept values"
        raise QuditError(
            f"This analysis needs the {name} of each point, but the data has {found}. "
            f"Choose another analysis, or add the {name}."
        )

    def where(self, keep: BoolArray) -> Self:
        """Return some of the points.

        Args:
            keep: Whether to keep each point, with the shape ``(points,)``.
        """
        return type(self)(
            tuple(shots for shots, kept in zip(self.iq, keep, strict=True) if kept),
            {name: values[keep] for name, values in self.coordinates.items()},
            self.metadata,
        )

    def join(self, other: Self) -> Self:
        """Return these points, followed by those of another sweep.

        Args:
            other: A sweep of the same quantities.
        """
        coordinates = {
            name: np.concatenate([values, other.values(name)])
            for name, values in self.coordinates.items()
        }
        return type(self)(self.iq + other.iq, coordinates, self.metadata)

    def means(self) -> ComplexArray:
        """Return the mean IQ value of each point, with the shape ``(points,)``."""
        return np.array([shots.mean() for shots in self.iq], dtype=complex)


def _shots(point: Mapping[str, Any]) -> ComplexArray:
    if "memory" not in point or point.get("meas_level") == 2:
        raise QuditError("The data holds counts, not IQ values. Run with meas_level=1.")
    memory = np.asarray(point["memory"])
    if not np.iscomplexobj(memory):
        memory = np.asarray(memory, dtype=float)
        if memory.strides[-1] != memory.itemsize:
            memory = np.ascontiguousarray(memory)
        memory = memory.view(complex)[..., 0]
    if memory.shape[-1] != 1:
        raise QuditError(
            f"Each circuit measured {memory.shape[-1]} qubits, but this analysis takes one. "
            "Run one experiment per qubit, inside a QuditParallel."
        )
    return memory.reshape(-1)
