"""The systems that qiskit-dynamics evolves, and our drives as its pulse schedules and signals.

States are stacks in the lab frame: density matrices if the system dissipates, and otherwise
factors ``A`` of them, ``rho = A A^dagger``, whose columns follow Schrodinger's equation.
"""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import lru_cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import ComplexArray, FloatArray
from ...circuit.pulses import Drive
from ...exceptions import QuditError
from ..schedule import TimedDrive
from ..simulator.ladder import Ladder

# Without this slack, rounding can add a step, and then every step straddles two samples.
_SLACK = 1 + 1e-9


def library() -> Any:
    """The module ``qiskit_dynamics``, or an ``ImportError`` that says how to get it."""
    try:
        return import_module("qiskit_dynamics")
    except ImportError as error:
        raise ImportError(
            f"This backend needs qiskit-dynamics, which cannot be imported ({error}). It needs "
            'Qiskit 1.3, so make a new environment and run pip install ".[dynamics]" in a clone '
            "of qiskit-qudit-readout."
        ) from error


class Segment(NamedTuple):
    """The samples from ``start`` to ``stop``, in which each qubit plays one drive or none."""

    start: int
    stop: int
    drives: tuple[tuple[int, TimedDrive], ...]


def signals(drives: Mapping[int, TimedDrive], dt: float, unit: float, channels: Any) -> list[Any]:
    """Each channel's signal, while each qubit plays its drive. ``dt`` is in ``unit`` seconds.

    A drive's frequency becomes the channel's analog carrier. ``SetFrequency`` would turn the phase
    once per sample instead, which weakens a tone 750 MHz off the carrier by 4.5% at 4.5 GS/s.
    """
    _accept_pulse_deprecation()
    pulse = import_module("qiskit.pulse")
    schedule = pulse.Schedule()
    for qubit, (start, drive) in drives.items():
        # The library plays Re[s exp(+i w t)], of which conj(s) raises the level.
        waveform = pulse.Waveform(drive.samples().conj(), limit_amplitude=False)
        schedule.insert(start, pulse.Play(waveform, pulse.DriveChannel(qubit)), inplace=True)
    carriers = {f"d{qubit}": timed.drive.frequency * unit for qubit, timed in drives.items()}
    return list(library().pulse.InstructionToSignals(dt, carriers, channels).get_signals(schedule))


def _accept_pulse_deprecation() -> None:
    # A lasting filter, because catch_warnings is not safe on a job's thread. It matches only what
    # is laid to Qiskit and its plugins, so users are still warned of their own calls.
    warnings.filterwarnings("ignore", r".*qiskit\.pulse", DeprecationWarning, "qiskit")


class System(ABC):
    """Qubits that evolve together.

    Attributes:
        dims: The number of levels of each qubit. The first varies fastest, as in Qiskit.
        dressed: The eigenstates at rest, as columns.
        dissipates: Whether states are density matrices.
        initial: The stack of the one state with which a shot starts.
    """

    def __init__(
        self, dims: Mapping[int, int], dressed: ComplexArray, rho: ComplexArray, dissipates: bool
    ) -> None:
        self.dims, self.dressed, self.dissipates = dims, dressed, dissipates
        weights, vectors = np.linalg.eigh(rho)
        kept = weights > 1e-14
        self.initial = (rho if dissipates else vectors[:, kept] * np.sqrt(weights[kept]))[None]

    @abstractmethod
    def advance(self, states: ComplexArray, segment: Segment) -> ComplexArray:
        """Have the library evolve a stack of states through ``segment``."""

    def transform(self, matrix: ComplexArray, states: ComplexArray) -> ComplexArray:
        """Apply ``matrix`` to each state."""
        return matrix @ states @ matrix.conj().T if self.dissipates else matrix @ states

    def populations(self, states: ComplexArray) -> FloatArray:
        """Each state's weight in each eigenstate."""
        states = self.transform(self.dressed.conj().T, states)
        if self.dissipates:
            return np.asarray(np.maximum(np.einsum("nii->ni", states.real), 0.0))
        return np.asarray(np.sum(np.abs(states) ** 2, axis=-1))

    def _columns(self, states: ComplexArray) -> ComplexArray:
        """A stack as one matrix for a generator to act on, with density matrices vectorized."""
        if self.dissipates:
            return states.T.reshape(-1, len(states))
        return np.hstack(list(states))

    def _stack(self, columns: ComplexArray, count: int) -> ComplexArray:
        """Undo :meth:`_columns`."""
        size = len(self.dressed)
        if self.dissipates:
            return columns.reshape(size, size, count).T
        return columns.reshape(size, count, -1).swapaxes(0, 1)


def _frame(solver: Any, time: float) -> ComplexArray:
    """The unitary that takes a state from the lab frame into the solver's."""
    identity = np.eye(solver.model.dim, dtype=complex)
    return np.asarray(solver.model.rotating_frame.state_into_frame(time, identity))


class LadderSystem(System):
    """One simulated qudit at one offset charge, with a ``Solver`` for each drive frequency.

    In the drive's frame the generator is constant during a sample, so one exponential per sample
    is exact. Nor does it depend on when the pulse starts, so each pulse is solved once.
    """

    def __init__(self, qubit: int, ladder: Ladder, dt: float) -> None:
        identity = np.eye(ladder.levels, dtype=complex)
        rho = np.diag(ladder.equilibrium).astype(complex)
        super().__init__({qubit: ladder.levels}, identity, rho, not ladder.closed)
        self._ladder, self._dt = ladder, dt
        self._solver = lru_cache(maxsize=64)(self._make_solver)
        self._propagator = lru_cache(maxsize=256)(self._solve)

    def advance(self, states: ComplexArray, segment: Segment) -> ComplexArray:
        """Apply the library's propagator. With one qubit, a segment is a whole pulse or a wait."""
        start, stop, drives = segment
        drive = drives[0][1].drive if drives else None
        solver, propagator = self._propagator(drive, stop - start)
        states = self.transform(_frame(solver, start * self._dt), states)
        states = self._stack(propagator @ self._columns(states), len(states))
        return self.transform(_frame(solver, stop * self._dt).conj().T, states)

    def _solve(self, drive: Drive | None, samples: int) -> tuple[Any, ComplexArray]:
        solver = self._solver(drive.frequency if drive else float(self._ladder.energies[1]))
        result = solver.solve(
            t_span=[0.0, samples * self._dt],
            y0=np.eye(self._ladder.levels ** (2 if self.dissipates else 1), dtype=complex),
            signals=signals({0: TimedDrive(0, drive)} if drive else {}, self._dt, 1.0, ["d0"]),
            method="scipy_expm",
            max_dt=(1 if drive else samples) * self._dt * _SLACK,
        )
        return solver, np.asarray(result.y[-1])

    def _make_solver(self, frequency: float) -> Any:
        ladder = self._ladder
        charge = np.diag(ladder.couplings, 1) + np.diag(ladder.couplings, -1)
        return library().Solver(
            static_hamiltonian=2 * np.pi * np.diag(ladder.energies),
            hamiltonian_operators=[2 * np.pi * charge],
            static_dissipators=_jump_operators(ladder) if self.dissipates else None,
            vectorized=self.dissipates or None,
            rotating_frame=2 * np.pi * frequency * np.arange(ladder.levels),
            # The cutoff also filters jump operators, which turn at f. The terms to drop turn at 2f.
            rwa_cutoff_freq=1.5 * frequency,
            rwa_carrier_freqs=([frequency], None) if self.dissipates else [frequency],
        )


def _jump_operators(ladder: Ladder) -> list[FloatArray]:
    level, basis = np.arange(ladder.levels), np.eye(ladder.levels)
    jumps = [
        np.sqrt(rates[j]) * np.outer(basis[j + step], basis[j])
        for rates, step in ((ladder.down, -1), (ladder.up, 1))
        for j in np.flatnonzero(rates)
    ]
    return [*jumps, np.sqrt(2 * ladder.dephasing) * np.diag(level)]


class SolverSystem(System):
    """All the subsystems of a user's model, in its own frame, units and approximations.

    The library has no public view of a model's channels or eigenstates, so this reads private
    attributes of version 0.6.

    Args:
        model: A ``DynamicsBackend``. Solving changes its solver, so it is copied for each solution.
        time_unit: The model's unit of time, in seconds.
    """

    def __init__(self, model: Any, time_unit: float) -> None:
        self._model, self._unit = model, time_unit
        self._solver = copy.deepcopy(model.options.solver)
        dressed, state = np.asarray(model._dressed_states), model.options.initial_state
        data = dressed[:, 0] if isinstance(state, str) else np.asarray(state.data)
        if len(data) != len(dressed):
            raise QuditError(
                f"The model's initial_state has {len(data)} levels, but its solver has "
                f"{len(dressed)}."
            )
        rho = np.outer(data, data.conj()) if data.ndim == 1 else data
        dissipates = isinstance(self._solver.model, library().models.LindbladModel)
        super().__init__(dict(enumerate(model.options.subsystem_dims)), dressed, rho, dissipates)
        # Only a Lindblad model that is not vectorized takes a stack as it is.
        self._linear = not dissipates or self._solver.model.vectorized

    @property
    def dt(self) -> float:
        """The length of a sample in seconds."""
        return float(self._solver._dt * self._unit)

    def drives(self, qubit: int) -> bool:
        """Whether the model has a drive channel for ``qubit``."""
        return f"d{qubit}" in (self._solver._hamiltonian_channels or ())

    def frequency(self, qubit: int) -> float:
        """The dressed 0-1 frequency of ``qubit`` in Hz."""
        energies = self._model._dressed_evals
        excited = int(np.prod([self.dims[lower] for lower in range(qubit)]))
        return float(energies[excited] - energies[0]) / (2 * np.pi * self._unit)

    def advance(self, states: ComplexArray, segment: Segment) -> ComplexArray:
        """Solve for all the states at once."""
        solver, drives, dt = self._solver, dict(segment.drives), self._solver._dt
        span = [segment.start * dt, segment.stop * dt]
        hamiltonian, dissipators = (
            signals(drives, dt, self._unit, channels) if channels else None
            for channels in (solver._hamiltonian_channels, solver._dissipator_channels)
        )
        states = self.transform(_frame(solver, span[0]), states)
        result = solver.solve(
            t_span=span,
            y0=self._columns(states) if self._linear else states,
            signals=(hamiltonian, dissipators) if self.dissipates else hamiltonian,
            **self._options(),
        )
        if not result.get("success", True):
            raise QuditError(f"The solver failed: {result.message} Change its solver_options.")
        final = np.asarray(result.y[-1])
        states = self._stack(final, len(states)) if self._linear else final
        return self.transform(_frame(solver, span[1]).conj().T, states)

    def _options(self) -> dict[str, Any]:
        options, dt = dict(self._model.options.solver_options), self._solver._dt
        if not options and self._linear and self._solver._rwa_signal_map:
            options = {"method": "scipy_expm", "magnus_order": 2, "max_dt": dt}
        # The library's own default has a relative tolerance of 1e-3.
        options = options or {"method": "DOP853", "atol": 1e-8, "rtol": 1e-8, "max_step": dt}
        if "max_dt" in options:
            options["max_dt"] *= _SLACK
        return options


def as_model(
    source: Any, subsystem_dims: Sequence[int] | None, solver_options: Mapping[str, Any] | None
) -> Any:
    """A ``DynamicsBackend`` of our own, from a user's or from a ``Solver``."""
    dynamics = library()
    options: dict[str, Any] = {}
    if isinstance(source, dynamics.DynamicsBackend):
        names = ("subsystem_dims", "solver_options", "initial_state")
        options, source = {name: source.options[name] for name in names}, source.options.solver
    if not isinstance(source, dynamics.Solver):
        raise QuditError(
            f"Give a qiskit-dynamics Solver or DynamicsBackend; got {type(source).__name__}."
        )
    if source._dt is None:
        raise QuditError(
            "The Solver cannot play pulses. Make it with dt, hamiltonian_channels and "
            "channel_carrier_freqs."
        )
    if subsystem_dims is not None:
        options["subsystem_dims"] = list(subsystem_dims)
    if solver_options is not None:
        options["solver_options"] = dict(solver_options)
    solver = copy.deepcopy(source)
    solver.model.in_frame_basis = False
    return dynamics.DynamicsBackend(solver, **options)
