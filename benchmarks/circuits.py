"""Decomposing unitaries beside MQT Qudits, and simulating a benchmarking job beside QuTiP.

QuTiP gets each pulse in the frame of its own drive, with a smooth envelope, and its quickest
integrator. One solver per transition is built once and then used for every pulse.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import qutip
from qiskit import QuantumCircuit
from scipy.stats import unitary_group

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.compiler.operations import decompose, matrix_of

from .dynamics import COUPLING, DT, LEVELS, QUTIP_OPTIONS, T1, T2, TRANSMON, jumps
from .harness import Comparison

UNITARIES = 1000
# QuTiP plays one circuit of each length up to this many Cliffords.
SAMPLED_LENGTH = 20
# The errors of over a hundred pulses add up, and these keep their sum to about 1e-4.
TOLERANCES = {"atol": 1e-7, "rtol": 1e-6}


def _unitaries(rng: np.random.Generator) -> np.ndarray:
    return unitary_group.rvs(4, size=UNITARIES, random_state=rng)


def _mqt():
    """Its QR decomposition on a ladder, which is the quicker of its two, without a pass manager."""
    from mqt.qudits.compiler.onedit.mapping_un_aware_transpilation.log_local_qr_decomp import (
        QrDecomp,
    )
    from mqt.qudits.core import LevelGraph
    from mqt.qudits.quantum_circuit import QuantumCircuit as QuditCircuit

    def run(unitaries):
        circuit, levels = QuditCircuit(1, [4], 0), [0, 1, 2, 3]
        edges = [(j, j + 1, {"delta_m": 0, "sensitivity": 1}) for j in range(3)]
        graph = LevelGraph(edges, levels, levels, [0], 0, circuit)
        gates = [circuit.cu_one(0, unitary) for unitary in unitaries]
        return [QrDecomp(gate, graph, not_stand_alone=False).execute()[0] for gate in gates]

    return run


def _same_unitaries(ours, theirs) -> float:
    """MQT lists the rotations that undo the unitary, and then the phases that they leave."""
    worst = 0.0
    for program, gates in zip(ours[:50], theirs, strict=False):
        left = matrix_of(program, 4)
        for gate in gates[:6]:
            left = gate.to_matrix(identities=0) @ left
        worst = max(worst, float(np.abs(np.abs(left) - np.eye(4)).max()))
    return worst


@cache
def _calibrated() -> tuple[qr.TransmonSimulator, qr.QuditCalibrations]:
    resonator = qr.Resonator(7.25e9, 2e6, 100e6)
    qudit = qr.SimulatedQudit(TRANSMON, resonator, t1=T1, t2=T2, levels=LEVELS)
    backend = qr.TransmonSimulator([qudit], DT, seed=0)
    return backend, qr.calibrate(backend, [0], levels=4, phases=True).calibrations


@dataclass(frozen=True)
class Job:
    """The circuits of a default benchmarking job, and which of them QuTiP plays."""

    circuits: list[QuantumCircuit]
    sample: list[int]

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Job":
        """A job with sequences of its own."""
        backend, table = _calibrated()
        circuits = qr.QuditRB([0], table, 4, backend, seed=int(rng.integers(2**31))).circuits()
        lengths = [circuit.metadata["xval"] for circuit in circuits]
        return cls(circuits, [lengths.index(m) for m in set(lengths) if m <= SAMPLED_LENGTH])

    def scale(self) -> float:
        """The pulses of the whole job over those of the sample."""
        pulses = np.array([circuit.count_ops()["qudit_drive"] for circuit in self.circuits])
        return float(pulses.sum() / pulses[self.sample].sum())


def _simulate(job: Job) -> np.ndarray:
    return _calibrated()[0].final_populations(job.circuits)[job.sample, 0]


def _solver(frequency, amplitude, duration, sigma, beta) -> qutip.MESolver:
    times = np.linspace(0, duration, 81)
    offset = times - duration / 2
    bell, edge = (np.exp(-(x**2) / (2 * sigma**2)) for x in (offset, duration / 2 + 1))
    envelope = amplitude * (bell - edge - 1j * beta * offset / sigma**2 * bell) / (1 - edge)
    raising = qutip.Qobj(np.tril(COUPLING)).to("dia")
    drive = qutip.QobjEvo([raising, qutip.coefficient(envelope, tlist=times)])
    detunings = 2 * np.pi * DT * (TRANSMON.energies(LEVELS) - frequency * np.arange(LEVELS))
    free = qutip.Qobj(np.diag(detunings)).to("dia")
    return qutip.MESolver(free + drive + drive.dag(), jumps(), options=QUTIP_OPTIONS | TOLERANCES)


def _mesolve(job: Job) -> np.ndarray:
    solver, level, populations = cache(_solver), np.arange(LEVELS), []
    for index in job.sample:
        state, time = np.diag(level == 0).astype(complex), 0
        for item in job.circuits[index].data[:-2]:
            _, _, frequency, amplitude, duration, sigma, beta, phase = item.params
            before, after = (
                np.exp(1j * level * (2 * np.pi * frequency * DT * t - phase))
                for t in (time, time + duration)
            )
            start = qutip.Qobj(state * np.outer(before, before.conj()))
            end = solver(frequency, amplitude, duration, sigma, beta).run(start, [0, duration])
            state, time = end.final_state.full() * np.outer(after.conj(), after), time + duration
        populations.append(state.diagonal().real)
    return np.array(populations)


def comparisons() -> Iterator[Comparison]:
    """The rows of the speed table."""
    yield Comparison(
        "a default ququart benchmarking job with decay, 7 levels",
        "QuTiP mesolve",
        100,
        Job.draw,
        _simulate,
        _mesolve,
        lambda ours, theirs: float(np.abs(ours - theirs).max()),
        tolerance=3e-4,
        peer_scale=Job.draw(np.random.default_rng(0)).scale(),
        repeats=3,
    )
    yield Comparison(
        f"decomposing {UNITARIES} random ququart unitaries",
        "MQT Qudits",
        10,
        _unitaries,
        decompose,
        _mqt(),
        _same_unitaries,
        tolerance=1e-9,
        repeats=3,
    )
