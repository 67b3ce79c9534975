"""The simulator as a backend."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, Options

from ..._arrays import BoolArray, ComplexArray, FloatArray
from ...circuit.limits import Limits
from ...circuit.pulses import Drive, Tone
from ...exceptions import QuditError
from ..base import PulseBackend
from ..schedule import Schedule, Track
from .defaults import default_tone, reported_properties, x_pulse
from .evolution import evolve
from .ladder import Ladder
from .qudit import SimulatedQudit
from .readout import ReadoutLine
from .snapshot import snapshot_qudit

_DT = 2e-9 / 9


class TransmonSimulator(PulseBackend):
    """Independent many-level transmons, driven sample by sample and read through resonators.

    Args:
        qudits: The truth about each qubit of the backend.
        dt: The length of a sample in seconds.
        seed: Makes the shots of a series of jobs repeatable. Each job still gets new noise.
        name: The backend's name.
        max_circuits: The most circuits in a job.
        **limits: ``max_amplitude`` and the timing constraints of :class:`.PulseBackend`.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(frequency=5e9, anharmonicity=-300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, kappa=5e6, coupling=100e6))
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.sx(0)
        >>> TransmonSimulator([qudit]).final_populations(circuit)[0, 0, :3].round(2).tolist()
        [0.5, 0.5, 0.0]
    """

    origin = "simulated"
    _plays_reset = True

    def __init__(
        self,
        qudits: Sequence[SimulatedQudit],
        dt: float = _DT,
        seed: int | None = None,
        *,
        name: str = "transmon_simulator",
        max_circuits: int | None = None,
        **limits: Any,
    ) -> None:
        if not isinstance(qudits, Sequence) or not all(
            isinstance(qudit, SimulatedQudit) for qudit in qudits
        ):
            raise QuditError("qudits must be a list with one SimulatedQudit per qubit.")
        self._qudits, self._dt = tuple(qudits), dt
        self._entropy = np.random.SeedSequence(seed).entropy
        self._jobs_played: Counter[tuple[int, ...]] = Counter()
        playable = Limits(**limits)
        self._x_pulses = [x_pulse(qudit, dt, playable) for qudit in qudits]
        self._tones = [default_tone(qudit, playable) for qudit in qudits]
        reported = list(map(reported_properties, qudits, self._x_pulses, self._tones))
        self.max_tone_length = limits.pop("max_tone_length", math.inf)
        super().__init__(reported, dt, name=name, max_circuits=max_circuits, **limits)

    @classmethod
    def from_backend(cls, backend: BackendV2, seed: int | None = None, **overrides: Any) -> Self:
        """Simulate the qubits that a device or snapshot describes, with its timing.

        Frequency, anharmonicity, T1, T2 and the readout frequency are the snapshot's. The offset
        charge is fixed, and drawn from ``seed`` with the small errors of the reported values.

        Args:
            backend: For example ``FakeLagosV2()``.
            seed: For the qudits and for the shots.
            **overrides: Fields of :class:`.SimulatedQudit` to set on every qudit, such as
                ``parity_switching=True``.

        Returns:
            The simulator, with as many qubits as ``backend``.
        """
        streams = np.random.SeedSequence(seed).spawn(backend.num_qubits)
        qudits = [
            replace(snapshot_qudit(backend, qubit, np.random.default_rng(stream)), **overrides)
            for qubit, stream in enumerate(streams)
        ]
        limits = asdict(Limits.of(backend))
        return cls(qudits, backend.dt or _DT, seed, name=f"simulated_{backend.name}", **limits)

    @property
    def qudits(self) -> tuple[SimulatedQudit, ...]:
        """The truth, against which to check a calibration."""
        return self._qudits

    def final_populations(self, circuits: QuantumCircuit | Iterable[QuantumCircuit]) -> FloatArray:
        """The exact populations just before readout.

        A qubit that is not measured is taken at the end of its last instruction.

        Args:
            circuits: One circuit or several, in the backend's own instructions.

        Returns:
            The populations, of shape ``(circuit, qubit, level)``.
        """
        schedules = self.schedules(circuits)
        levels = max(qudit.num_levels for qudit in self._qudits)
        result = np.zeros((len(schedules), self.num_qubits, levels))
        for qubit in range(self.num_qubits if schedules else 0):
            tracks = [schedule.tracks.get(qubit, Track()) for schedule in schedules]
            by_parity = [evolve(ladder, self._dt, tracks) for ladder in self._ladders(qubit)]
            result[:, qubit, : self._qudits[qubit].num_levels] = np.mean(by_parity, axis=0)
        return result

    def play(
        self, schedules: Sequence[Schedule], shots: int, average: bool
    ) -> Iterator[dict[int, ComplexArray]]:
        """Simulate a job.

        Args:
            schedules: One for each circuit.
            shots: How often to play each.
            average: Whether the mean would be enough. Single shots are given either way.

        Returns:
            For each schedule in turn, the IQ values of each measured qubit, of shape ``(shots,)``.
        """
        return self._acquire(schedules, shots, average, self.options)

    def classify(self, qubit: int, tone: Tone, iq: ComplexArray) -> BoolArray:
        """Read as 1 the shots that are nearer to the cloud of level 1 than to that of level 0.

        Args:
            qubit: The qubit that was measured.
            tone: The tone with which it was measured.
            iq: The complex IQ values, of any shape.

        Returns:
            Whether each reads as 1, in the same shape.
        """
        line = ReadoutLine(self._qudits[qubit], self._ladders(qubit), self._dt, [tone])
        zero, one = line.centers(tone)[:2]
        return np.asarray(np.abs(iq - one) < np.abs(iq - zero))

    def _acquire(
        self, schedules: Sequence[Schedule], shots: int, average: bool, settings: Options
    ) -> Iterator[dict[int, ComplexArray]]:
        measured: dict[int, list[Track]] = {}
        for schedule in schedules:
            for qubit in schedule.readouts:
                measured.setdefault(qubit, []).append(schedule.tracks[qubit])
        seeds = self._seeds((len(schedules), shots, *sorted(measured)), settings.seed_simulator)
        streams = {
            qubit: self._shots(qubit, tracks, shots, np.random.default_rng(seed))
            for (qubit, tracks), seed in zip(
                sorted(measured.items()), seeds.spawn(len(measured)), strict=True
            )
        }
        for schedule in schedules:
            yield {qubit: next(streams[qubit]) for qubit in schedule.readouts}

    def _seeds(self, outline: tuple[int, ...], seed: int | None) -> np.random.SeedSequence:
        """Jobs are counted by outline, so threads that submit different ones may race freely."""
        if seed is not None:
            return np.random.SeedSequence(seed, spawn_key=outline)
        self._jobs_played[outline] += 1
        key = (self._jobs_played[outline], *outline)
        return np.random.SeedSequence(self._entropy, spawn_key=key)

    def _shots(
        self, qubit: int, tracks: list[Track], shots: int, rng: np.random.Generator
    ) -> Iterator[ComplexArray]:
        ladders = self._ladders(qubit)
        tones = [track.readout.tone for track in tracks if track.readout is not None]
        line = ReadoutLine(self._qudits[qubit], ladders, self._dt, tones)
        states = np.hstack([evolve(ladder, self._dt, tracks) for ladder in ladders]) / len(ladders)
        for tone, populations in zip(tones, states, strict=True):
            yield line.shots(tone, populations, shots, rng)

    def _ladders(self, qubit: int) -> list[Ladder]:
        qudit = self._qudits[qubit]
        return [Ladder.of(qudit, ng) for ng in qudit.offset_charges]

    def _x_pulse(self, qubit: int, known: Any) -> Drive:
        return self._x_pulses[qubit]

    def _default_tone(self, qubit: int, known: Any) -> Tone:
        return self._tones[qubit]
