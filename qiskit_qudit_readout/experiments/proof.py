"""Measure the transfer error of every gate."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.polynomial import Polynomial
from qiskit import QuantumCircuit
from qiskit_experiments.framework import Options

from ..analysis.proof import ProofAnalysis
from ..calibrations.table import QuditCalibrations
from ..circuit.gates import levels_of
from ..circuit.pulses import Drive
from ..exceptions import QuditError
from .base import QuditExperiment

# Each train is three times as long as the last, which fixes its angle to within one fringe.
_LENGTHS = (2, 6, 18)
_DECAY_LENGTH = 48
# The angle grows as a power of the amplitude, which lies in this range per photon.
_POWERS = (0.6, 1.1)

Point = tuple[list[Drive], Mapping[str, float]]


class GateProof(QuditExperiment):
    """Play each gate once, and in trains in which its errors add up.

    .. code-block:: text

        q: ── prepare lower ── (half pulse) ── [ X ── X(twist) ] x n ── undo ── measure
        q: ── prepare lower ── (X) ── measure

    The trains measure small errors, whatever the errors of the preparation and the readout. The
    single pulses are counted against the clouds, and show that each gate reaches its own level.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table. The option ``pulses`` names other pulses to try.
        gates: The gates, from the bottom up.
    """

    def __init__(
        self, physical_qubits: Sequence[int], calibrations: QuditCalibrations, gates: Sequence[str]
    ) -> None:
        self._gates = list(gates)
        super().__init__(physical_qubits, calibrations, ProofAnalysis())

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            pair_repeats (int): How often the shortest trains are played. They alone show errors
                that do not add up.
            decay_repeats (int): How often the long train is played, which shows decay alone.
            single_repeats (int): How often the single pulses are played.
        """
        options = super()._default_experiment_options()
        options.update_options(pair_repeats=3, decay_repeats=2, single_repeats=4)
        return options

    def circuits(self) -> list[QuantumCircuit]:
        """The trains of each gate in turn, and then the single pulses."""
        blank = {"counted": 0, "repetitions": 0, "twist": 0.0, "halves": 0, "lead": 0.0}
        points: list[Point] = []
        singles: list[Point] = [([], {"gate": -1, "counted": 1})]
        for index, gate in enumerate(self._gates):
            up = self.prepare(levels_of(gate)[0])
            for (pulses, labels), repeats in self._trains(gate):
                points += [([*up, *pulses, *up[::-1]], {"gate": index, **labels})] * repeats
            singles.append(([*up, self._drive(gate)], {"gate": index, "counted": 1}))
        points += singles * self.experiment_options.single_repeats
        tone = self._tone()
        distinct = {id(point): point for point in points}
        built = self._sequences((p, tone, {**blank, **labels}) for p, labels in distinct.values())
        circuits = dict(zip(distinct, built, strict=True))
        return [circuits[id(point)] for point in points]

    def _trains(self, gate: str) -> Iterator[tuple[Point, int]]:
        """Each train, and how often it is played."""
        pulse, repeats = self._drive(gate), self.experiment_options.pair_repeats
        photons = pulse.upper - pulse.lower
        half = replace(pulse, amplitude=pulse.amplitude * 0.5 ** (1 / self._power(gate)))

        def turned(drive: Drive, angle: float) -> Drive:
            return replace(drive, phase=drive.phase + angle / photons)

        def train(count: int, twist: float) -> Point:
            pulses = [pulse, turned(pulse, twist)] * (count // 2)
            return pulses, {"repetitions": count, "twist": twist}

        yield train(0, 0.0), 1 + repeats
        yield ([pulse], {"repetitions": 1}), 2
        for count in _LENGTHS:
            for twist in (0.0, math.pi):
                pulses, labels = train(count, twist)
                yield (pulses, labels), repeats if count == _LENGTHS[0] else 1
                for lead in (twist / 2, twist / 2 + math.pi):
                    yield ([turned(half, lead), *pulses], {**labels, "halves": 1, "lead": lead}), 1
        yield train(_DECAY_LENGTH, math.pi / 2), self.experiment_options.decay_repeats

    def _power(self, gate: str) -> float:
        """The slope of the log of the angle against that of the amplitude, at the pi pulse."""
        lower, upper = levels_of(gate)
        row = self._calibrations.lookup("rabi_law", self._qubit, gate, self._group)
        slope = float(Polynomial(row.value).deriv()(1.0)) / (upper - lower) if row else 1.0
        return (upper - lower) * min(max(slope, _POWERS[0]), _POWERS[1])

    def _charge_split(self, gate: str) -> float:
        try:
            transmon = self._calibrations.transmon(self._qubit, self._group)
        except QuditError:
            return 0.0
        return abs(transmon.frequency_difference(*levels_of(gate)))

    def _metadata(self) -> dict[str, Any]:
        gates = [
            {
                "name": gate,
                "pulse": vars(self._drive(gate)),
                "trial": gate in self.experiment_options.pulses,
                "prepared_by": [p.lower for p in self.prepare(levels_of(gate)[0])][-1:],
                "power": self._power(gate),
                "charge_split": self._charge_split(gate),
            }
            for gate in self._gates
        ]
        return super()._metadata() | {"gates": gates}
