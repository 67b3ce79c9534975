"""A two-photon Rabi sweep as a job: our simulator against qiskit-dynamics' ``DynamicsBackend``.

It needs the extra ``dynamics``. Backends, circuits and schedules are made before the clock starts.
The peer works in the drive's frame with the rotating-wave approximation. One exponential a sample
would be exact, but it takes one for every three: that keeps its populations to 1e-3, a tenth of the
shot noise, in under half the time. It is given its run options beforehand, since it copies itself
for any that come with a job.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qiskit_qudit_readout import Resonator, SimulatedQudit, Transmon, TransmonSimulator
from qiskit_qudit_readout.circuit.pulses import Drive

from .harness import Comparison

POINTS, LEVELS, SHOTS, DURATION = 51, 7, 2000, 320
DT, RABI = 2e-9 / 9, 140e6
RESONATOR = Resonator(frequency=7.25e9, kappa=5e6, coupling=100e6)
SOLVER_OPTIONS = {"method": "scipy_expm", "max_dt": 3 * DT}


class Problem(NamedTuple):
    """One sweep, ready for each backend."""

    simulator: TransmonSimulator
    circuits: list[QuantumCircuit]
    peer: Any
    schedules: list[Any]


def make_problem(rng: np.random.Generator) -> Problem:
    """A new transmon, and a sweep through more than a turn of its 0-2 line."""
    transmon = Transmon.from_spectrum(rng.uniform(5.2e9, 5.3e9), rng.uniform(-345e6, -330e6))
    qudit = SimulatedQudit(transmon, RESONATOR, RABI, levels=LEVELS)
    simulator = TransmonSimulator([qudit], DT, seed=0)
    frequency = transmon.transition_frequency(0, 2)
    amplitudes = np.linspace(0, rng.uniform(0.8, 0.9), POINTS)
    drives = [Drive(0, 2, frequency, amplitude, DURATION, DURATION / 4) for amplitude in amplitudes]
    circuits = [QuantumCircuit(1, 1) for _ in drives]
    for circuit, drive in zip(circuits, drives, strict=True):
        circuit.append(drive.instruction(), [0])
        circuit.measure(0, 0)
    return Problem(simulator, circuits, _peer(simulator, frequency), _schedules(drives))


def _peer(simulator: TransmonSimulator, frequency: float) -> Any:
    from qiskit_dynamics import DynamicsBackend, Solver

    (qudit,) = simulator.qudits
    lowering = np.diag(qudit.transmon.charge_matrix_elements(LEVELS), 1)
    solver = Solver(
        static_hamiltonian=2 * np.pi * np.diag(qudit.transmon.energies(LEVELS)),
        hamiltonian_operators=[2 * np.pi * RABI * (lowering + lowering.T)],
        hamiltonian_channels=["d0"],
        channel_carrier_freqs={"d0": frequency},
        dt=DT,
        rotating_frame=2 * np.pi * frequency * np.arange(LEVELS),
        rwa_cutoff_freq=1.5 * frequency,
    )
    tone = simulator.target.qubit_properties[0].readout_frequency
    centers = qudit.readout_amplitude * RESONATOR.amplitudes(qudit.transmon, LEVELS, [tone])[0]
    return DynamicsBackend(
        solver,
        solver_options=SOLVER_OPTIONS,
        shots=SHOTS,
        meas_level=1,
        meas_return="single",
        iq_centers=[[[center.real, center.imag] for center in centers]],
        iq_width=qudit.noise * qudit.readout_amplitude,
        seed_simulator=0,
    )


def _schedules(drives: list[Drive]) -> list[Any]:
    from qiskit import pulse

    acquire = pulse.Acquire(1, pulse.AcquireChannel(0), pulse.MemorySlot(0))
    plays = [pulse.Play(pulse.Waveform(drive.samples()), pulse.DriveChannel(0)) for drive in drives]
    return [pulse.Schedule((0, play), (DURATION, acquire)) for play in plays]


def ours(problem: Problem) -> tuple[Problem, Any]:
    """Our job's result."""
    options = {"shots": SHOTS, "meas_level": 1, "meas_return": "single"}
    return problem, problem.simulator.run(problem.circuits, **options).result()


def theirs(problem: Problem) -> Any:
    """The peer's job's result."""
    return problem.peer.run(problem.schedules).result()


def difference(answer: tuple[Problem, Any], peers: Any) -> float:
    """Between the exact populations; or infinite, if the shots differ by more than their noise."""
    problem, result = answer
    a, b = (np.array([r.get_memory(k)[:, 0] for k in range(POINTS)]) for r in (result, peers))
    error = np.sqrt((a.var(axis=1) + b.var(axis=1)) / SHOTS)
    if a.shape != b.shape or (np.abs(a.mean(axis=1) - b.mean(axis=1)) > 5 * error).any():
        return np.inf
    solved = [solution.y[-1].probabilities() for solution in problem.peer.solve(problem.schedules)]
    return float(np.abs(problem.simulator.final_populations(problem.circuits)[:, 0] - solved).max())


def comparisons() -> list[Comparison]:
    """The one row."""
    import qiskit_dynamics

    warnings.filterwarnings("ignore", r".*qiskit\.pulse", DeprecationWarning)
    return [
        Comparison(
            f"Two-photon Rabi job: {POINTS} points, {LEVELS} levels, {SHOTS} shots",
            f"qiskit-dynamics {qiskit_dynamics.__version__}",
            30,
            make_problem,
            ours,
            theirs,
            difference,
            tolerance=1e-3,
        )
    ]
