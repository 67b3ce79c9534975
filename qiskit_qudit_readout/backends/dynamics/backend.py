"""A backend whose states qiskit-dynamics evolves. It needs the extra ``dynamics``."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import Options

from ..._arrays import ComplexArray, FloatArray, IntArray
from ...circuit.pulses import DRIVE, Tone
from ...exceptions import QuditError
from ...physics.resonator import Resonator
from ...physics.transmon import Transmon
from ..base import Playable
from ..schedule import Schedule
from ..simulator.backend import TransmonSimulator
from ..simulator.qudit import SimulatedQudit
from ..simulator.readout import ReadoutLine
from .evolution import evolve
from .systems import LadderSystem, SolverSystem, System, as_model, library


class DynamicsSimulator(TransmonSimulator):
    """A :class:`.TransmonSimulator` in which qiskit-dynamics does the evolution.

    It makes a ``Solver`` from each qudit, while :meth:`from_model` takes a model of your own. That
    library has no resonator, so the IQ values come from the qudits' readout model.

    Args:
        *args: The qudits and the sample time, as for :class:`.TransmonSimulator`.
        name: The backend's name.
        **kwargs: The other arguments of :class:`.TransmonSimulator`.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6), levels=4)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> int(DynamicsSimulator([qudit]).final_populations(circuit).argmax())
        1
    """

    _plays_reset = False

    def __init__(self, *args: Any, name: str = "qiskit_dynamics", **kwargs: Any) -> None:
        library()
        super().__init__(*args, name=name, **kwargs)
        self._model: tuple[Any, float] | None = None

    @classmethod
    def from_model(
        cls,
        model: Any,
        qudits: Sequence[SimulatedQudit],
        *,
        subsystem_dims: Sequence[int] | None = None,
        solver_options: Mapping[str, Any] | None = None,
        time_unit: float = 1.0,
        **options: Any,
    ) -> Self:
        """Evolve your own model, which may couple its qubits. It is copied, and never changed.

        Args:
            model: A ``DynamicsBackend``, or a ``Solver`` that plays pulses. Qubit ``i`` is its
                subsystem ``i``, driven on the channel ``d<i>``.
            qudits: For each subsystem, the readout, and the values that the backend reports.
            subsystem_dims: The levels of each subsystem; by default the model's.
            solver_options: For ``Solver.solve``; by default the model's, or else accurate ones.
            time_unit: The model's unit of time in seconds: ``1e-9`` if it is in ns and GHz.
            **options: ``seed``, ``name`` and the limits, as for :class:`.TransmonSimulator`.

        Returns:
            A backend whose ``dt`` is the model's.
        """
        model = as_model(model, subsystem_dims, solver_options)
        system = SolverSystem(model, time_unit)
        if not 0 < system.dt < 1e-6:
            raise QuditError(
                f"The model's samples would last {system.dt:g} s. Give its unit of time in "
                "seconds, such as time_unit=1e-9."
            )
        backend = cls(qudits, system.dt, **options)
        _check_match(system, qudits)
        backend._model = (model, time_unit)
        return backend

    def final_populations(self, circuits: QuantumCircuit | Iterable[QuantumCircuit]) -> FloatArray:
        """Compute the populations just before the readout.

        Args:
            circuits: One circuit or several.

        Returns:
            The populations, of shape ``(circuit, qubit, level)``.
        """
        schedules = self.schedules(circuits)
        self.validate(schedules)
        groups = self._groups(range(self.num_qubits))
        levels = max(size for group in groups for size in group[0].dims.values())
        result = np.zeros((len(schedules), self.num_qubits, levels))
        for group in groups if schedules else ():
            joint = np.mean([evolve(system, schedules) for system in group], axis=0)
            for axis, (qubit, size) in enumerate(group[0].dims.items(), start=1):
                others = tuple(set(range(1, joint.ndim)) - {axis})
                result[:, qubit, :size] = joint.sum(axis=others)
        return result

    def validate(self, schedules: Playable) -> None:
        """Refuse a drive that the library would drop in silence.

        Args:
            schedules: The circuits of a job, or their schedules.
        """
        schedules = self.schedules(schedules)
        system = self._model and SolverSystem(*self._model)
        for qubit, track in (item for schedule in schedules for item in schedule.tracks.items()):
            if track.drives and system and not system.drives(qubit):
                raise QuditError(
                    f"The model cannot play a {DRIVE} on qubit {qubit}. Add d{qubit} to its "
                    "hamiltonian_channels."
                )
            for _, drive in track.drives:
                if drive.frequency <= 0:
                    raise QuditError(
                        f"The {DRIVE} on qubit {qubit} needs a positive frequency, in Hz; got "
                        f"{drive.frequency:g}."
                    )

    def _groups(self, qubits: Iterable[int]) -> list[list[System]]:
        """What evolves independently: for each, the equally likely systems that a shot may find."""
        if self._model:
            return [[SolverSystem(*self._model)]]
        dt = self._scheduler.dt
        return [[LadderSystem(q, ladder, dt) for ladder in self._ladders(q)] for q in qubits]

    def _acquire(
        self, schedules: Sequence[Schedule], shots: int, average: bool, settings: Options
    ) -> Iterator[dict[int, ComplexArray]]:
        tones: dict[int, list[Tone]] = {}
        for schedule in schedules:
            for qubit, readout in schedule.readouts.items():
                tones.setdefault(qubit, []).append(readout.tone)
        dt = self._scheduler.dt
        lines = {q: ReadoutLine(self.qudits[q], self._ladders(q), dt, tones[q]) for q in tones}
        outline = (len(schedules), shots, *sorted(tones))
        rng = np.random.default_rng(self._seeds(outline, settings.seed_simulator))
        solved = [
            (list(group[0].dims), np.stack([evolve(system, schedules) for system in group], axis=1))
            for group in self._groups(sorted(tones))
        ]
        for index, schedule in enumerate(schedules):
            states = {}
            for qubits, joint in solved:
                parity, *levels = _draw(joint[index], shots, rng)
                for qubit, level in zip(qubits, levels, strict=True):
                    states[qubit] = parity * self.qudits[qubit].num_levels + level
            yield {
                qubit: _read(lines[qubit], readout.tone, states[qubit], rng)
                for qubit, readout in schedule.readouts.items()
            }


def lagos(seed: int | None = 1) -> DynamicsSimulator:
    """The paper's transmon, qubit 4 of ibm_lagos, as the only qubit and without decay.

    For ``qudit-readout calibrate --backend qiskit_qudit_readout.backends.dynamics:lagos``.

    Args:
        seed: The seed of the shots, or ``None`` for new ones each time.

    Returns:
        The backend.

    Examples:
        >>> lagos().num_qubits
        1
    """
    transmon = Transmon.from_spectrum(frequency=5.283628e9, anharmonicity=-339.234e6)
    resonator = Resonator(frequency=7.25e9, kappa=5e6, coupling=100e6)
    return DynamicsSimulator([SimulatedQudit(transmon, resonator)], seed=seed)


def _check_match(system: SolverSystem, qudits: Sequence[SimulatedQudit]) -> None:
    if len(qudits) != len(system.dims):
        raise QuditError(
            f"The model's subsystem_dims are {list(system.dims.values())}, but there are "
            f"{len(qudits)} qudits. Give one qudit per subsystem. With a Solver, also give "
            "subsystem_dims."
        )
    for qubit, qudit in enumerate(qudits):
        levels, frequency = system.dims[qubit], qudit.transmon.frequency
        if levels > qudit.num_levels:
            raise QuditError(
                f"Subsystem {qubit} has {levels} levels, but its qudit reads out only "
                f"{qudit.num_levels}. Give the qudit levels={levels}."
            )
        if qudit.parity_switching:
            raise QuditError(
                f"Qudit {qubit} has parity_switching, but a model has one spectrum. Turn it off."
            )
        if levels > 1 and abs(system.frequency(qubit) / frequency - 1) > 0.1:
            raise QuditError(
                f"Subsystem {qubit} has a 0-1 frequency of {system.frequency(qubit):.4g} Hz, but "
                f"its qudit has {frequency:.4g} Hz. Check the order of the qudits, time_unit, and "
                "that the Hamiltonian is in angular frequency and in the lab frame."
            )


def _draw(weights: FloatArray, shots: int, rng: np.random.Generator) -> tuple[IntArray, ...]:
    """For each axis of a table of weights, the index that each shot finds."""
    drawn = rng.choice(weights.size, shots, p=weights.ravel() / weights.sum())
    return np.unravel_index(drawn, weights.shape)


def _read(
    line: ReadoutLine, tone: Tone, states: IntArray, rng: np.random.Generator
) -> ComplexArray:
    """An IQ value for each shot's state, which keeps the correlations between qubits."""
    iq = np.empty(len(states), dtype=complex)
    certain = np.eye(len(line.centers(tone)))
    for state, count in zip(*np.unique(states, return_counts=True), strict=True):
        iq[states == state] = line.shots(tone, certain[state], count, rng)
    return iq
