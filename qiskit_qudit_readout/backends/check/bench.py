"""Runs the circuits of ``check_backend``, and checks the form of what comes back."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2

from ..._arrays import ComplexArray, FloatArray
from ...calibrations.table import QuditCalibrations
from ...circuit.limits import Limits
from ...circuit.pulses import DRIVE, TONE, Drive, Tone, gaussian
from ...exceptions import QuditError

#: Pulses, and waits in samples.
Steps: TypeAlias = Sequence[Drive | int]


class Bench:
    """One qubit of the backend under test, and what the checks have learnt of it so far.

    Attributes:
        x: The table's X gate.
        tone: The table's readout.
        ground: The mean IQ value at rest.
        contrast: What an X gate adds to it.
        noise: The standard error of a mean, along one axis.
        strength: The angle of the table's X gate, over pi.
    """

    def __init__(
        self, backend: BackendV2, qubit: int, table: QuditCalibrations | None, shots: int
    ) -> None:
        self.backend, self.qubit, self.shots = backend, qubit, shots
        self.table = QuditCalibrations.from_backend(backend) if table is None else table
        if not math.isclose(self.table.dt, backend.dt or 0.0, rel_tol=1e-3):
            raise QuditError(
                f"The table counts samples of {self.table.dt:.4g} s, but the backend's dt is "
                f"{backend.dt:.4g} s. Use a table made with QuditCalibrations(dt=backend.dt)."
            )
        self.x, self.tone = self.table.drive(qubit, "x01"), self.table.tone(qubit)
        self.limits = Limits.of(backend)
        self.waits = bool(backend.target.instruction_supported("delay", (qubit,)))
        self.ground, self.contrast, self.noise, self.strength = 0j, 1 + 0j, 0.0, 1.0

    def half(self, duration: int | None = None, sigma: float | None = None) -> Drive:
        """A pulse with half the area of a true X gate, by default of its shape."""
        duration, sigma = self.limits.round(duration or self.x.duration), sigma or self.x.sigma
        ratio = (
            gaussian(self.x.duration, self.x.sigma)[0].sum() / gaussian(duration, sigma)[0].sum()
        )
        amplitude = float(self.x.amplitude * ratio / (2 * self.strength))
        return replace(self.x, amplitude=amplitude, duration=duration, sigma=sigma)

    def circuit(self, steps: Steps, tone: Tone | None = None, bit: int = 0) -> QuantumCircuit:
        """The steps and a measurement, into the last of ``bit + 1`` classical bits."""
        circuit = QuantumCircuit(self.qubit + 1, bit + 1)
        grid = math.lcm(self.limits.pulse_alignment, self.limits.acquire_alignment)
        for step in steps:
            if isinstance(step, Drive):
                circuit.append(step.instruction(), [self.qubit])
            wait = -step.duration % grid if isinstance(step, Drive) else step
            if wait and self.waits:
                circuit.delay(wait, self.qubit)
        circuit.append((tone or self.tone).instruction(), [self.qubit])
        circuit.measure(self.qubit, bit)
        return circuit

    def run(self, circuits: Sequence[QuantumCircuit]) -> ComplexArray:
        """The IQ values of each circuit's last classical bit, of shape ``(circuit, shot)``."""
        for index, circuit in enumerate(circuits):
            circuit.metadata = {"index": index}
        size = self.backend.max_circuits or len(circuits)
        jobs = [list(circuits[first : first + size]) for first in range(0, len(circuits), size)]
        return np.array([iq for job in jobs for iq in self._job(job)])

    def means(self, sequences: Sequence[Steps], tone: Tone | None = None) -> ComplexArray:
        """The mean IQ value after each sequence."""
        return np.asarray(self.run([self.circuit(steps, tone) for steps in sequences]).mean(axis=1))

    def excited(self, sequences: Sequence[Steps]) -> FloatArray:
        """The population of level 1 after each sequence."""
        return np.asarray(((self.means(sequences) - self.ground) / self.contrast).real)

    def _job(self, circuits: list[QuantumCircuit]) -> list[ComplexArray]:
        options = {"shots": self.shots, "meas_level": 1, "meas_return": "single"}
        try:
            result = self.backend.run(circuits, **options).result()
            success, entries = result.success, result.results
        # A lab's control software may raise anything.
        except Exception as error:
            raise QuditError(f"The job raised {type(error).__name__}: {error}") from error
        if not success or len(entries) != len(circuits):
            raise QuditError(
                f"The job has success={success} and {len(entries)} results for {len(circuits)} "
                "circuits. Return one successful result per circuit."
            )
        return [self._iq(*pair) for pair in zip(circuits, entries, strict=True)]

    def _iq(self, circuit: QuantumCircuit, entry: Any) -> ComplexArray:
        # It is a dict in Qiskit 2, and an object in Qiskit 1.
        header = getattr(entry, "header", None) or {}
        metadata = (header if isinstance(header, dict) else vars(header)).get("metadata")
        if metadata != circuit.metadata:
            raise QuditError(
                f"The result of the circuit with metadata {circuit.metadata} has {metadata}. Keep "
                "the results in order, each with its circuit's metadata in its header."
            )
        memory = np.asarray(getattr(entry.data, "memory", ()))
        shape = (self.shots, circuit.num_clbits, 2)
        if memory.shape != shape or memory.dtype.kind not in "fiu":
            raise QuditError(
                f"The memory holds {memory.dtype} of shape {memory.shape}. Return real numbers of "
                f"shape {shape}: the shots, all the classical bits, and I and Q."
            )
        if not np.isfinite(memory[:, -1]).all():
            raise QuditError("Some IQ values are not finite. Wait for the acquisition to end.")
        return np.asarray(memory[:, -1] @ np.array([1, 1j]))


def check_target(backend: BackendV2, qubit: int) -> str:
    """The ``Target`` has the instructions and a sample time."""
    target = backend.target
    for name in (DRIVE, TONE, "measure"):
        if not target.instruction_supported(name, (qubit,)):
            raise QuditError(f"Its Target has no {name}. Add it, or subclass PulseBackend.")
    if target.dt is None or not 0 < target.dt < 1e-6:
        raise QuditError(f"Its Target has dt={target.dt}. Give the length of a sample in seconds.")
    return f"dt is {target.dt:.4g} s"


def check_results(bench: Bench) -> str:
    """A job returns single shots, in the layout that the analyses read."""
    iq = bench.run([bench.circuit([bench.half()]), bench.circuit([], bit=1)])
    if (iq[0] == iq[0, 0]).all():
        raise QuditError("All the shots of a circuit are equal. Return each shot, not their mean.")
    return f"{bench.shots} single shots per circuit"
