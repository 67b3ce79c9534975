"""A two-photon Rabi sweep on the simulator, beside QuTiP and dynamiqs.

The peers get the same problem in its easiest form: the frame of the drive, a smooth envelope in
place of the held samples, and their quickest integrator at the loosest tolerance that keeps the
populations to 1e-4.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import qutip
from qiskit import QuantumCircuit

from qiskit_qudit_readout import Resonator, SimulatedQudit, Transmon, TransmonSimulator, qudit_drive

from .harness import Comparison

TRANSMON = Transmon.from_spectrum(frequency=5.283628e9, anharmonicity=-339.234e6)
LEVELS, DURATION, DT, STRENGTH = 7, 320, 2e-9 / 9, 140e6
T1, T2 = 100e-6, 50e-6
ELEMENTS = TRANSMON.charge_matrix_elements(LEVELS)
# Times are in samples, and rates in radians per sample.
COUPLING = np.pi * DT * STRENGTH * (np.diag(ELEMENTS, 1) + np.diag(ELEMENTS, -1))
QUTIP_OPTIONS = {"method": "vern7", "atol": 1e-5, "rtol": 1e-4, "nsteps": 10**6}


@dataclass(frozen=True)
class Rabi:
    """One sweep, as numbers for the peers and as circuits for us."""

    detunings: np.ndarray
    amplitudes: np.ndarray
    sigma: float
    circuits: list[QuantumCircuit]

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Rabi":
        """A sweep with a frequency, amplitudes and width of its own."""
        frequency = TRANSMON.transition_frequency(0, 2) + rng.uniform(-1e6, 1e6)
        amplitudes, sigma = np.linspace(0, rng.uniform(0.75, 0.85), 51), rng.uniform(78, 82)
        circuits = [QuantumCircuit(1) for _ in amplitudes]
        for circuit, amplitude in zip(circuits, amplitudes, strict=True):
            circuit.append(qudit_drive(0, 2, frequency, amplitude, DURATION, sigma, 0, 0), [0])
        detunings = 2 * np.pi * DT * (TRANSMON.energies(LEVELS) - frequency * np.arange(LEVELS))
        return cls(detunings, amplitudes, sigma, circuits)


def _envelope(t, sigma, exp=np.exp):
    bell, edge = (exp(-(x**2) / (2 * sigma**2)) for x in (t - DURATION / 2, DURATION / 2 + 1))
    return (bell - edge) / (1 - edge)


def _ours(**decay):
    qudit = SimulatedQudit(TRANSMON, Resonator(7.25e9, 5e6, 100e6), levels=LEVELS, **decay)
    backend = TransmonSimulator([qudit], DT)
    return lambda sweep: backend.final_populations(sweep.circuits)[:, 0]


def _qutip(sweep, collapse=()):
    # A spline runs in compiled code, where a Python function would be called at every step.
    times = np.linspace(0, DURATION, 81)
    envelope = qutip.coefficient(_envelope(times, sweep.sigma), tlist=times)
    free, start = qutip.Qobj(np.diag(sweep.detunings)), qutip.basis(LEVELS, 0)
    solve = partial(qutip.mesolve, c_ops=list(collapse)) if collapse else qutip.sesolve
    populations = []
    for amplitude in sweep.amplitudes:
        hamiltonian = [free.to("dia"), [qutip.Qobj(amplitude * COUPLING).to("dia"), envelope]]
        state = solve(hamiltonian, start, [0, DURATION], options=QUTIP_OPTIONS).final_state
        populations.append(state.diag().real if collapse else np.abs(state.full()[:, 0]) ** 2)
    return np.array(populations)


def jumps():
    """The collapse operators of decay and dephasing, per sample."""
    down = [
        (DT / T1) ** 0.5 * element * qutip.projection(LEVELS, level, level + 1)
        for level, element in enumerate(ELEMENTS)
    ]
    return [*down, (2 * DT * (1 / T2 - 1 / (2 * T1))) ** 0.5 * qutip.num(LEVELS)]


def _dynamiqs():
    """The whole sweep as one compiled function, which the first call compiles."""
    import dynamiqs as dq
    import jax
    import jax.numpy as jnp

    dq.set_progress_meter(False)
    method = dq.method.Dopri8(rtol=1e-5, atol=1e-5)

    @jax.jit
    def populations(detunings, amplitudes, sigma):
        drive = dq.modulated(lambda t: amplitudes * _envelope(t, sigma, jnp.exp), COUPLING)
        hamiltonian = dq.constant(jnp.diag(detunings)) + drive
        times = jnp.array([0.0, DURATION])
        result = dq.sesolve(hamiltonian, dq.basis(LEVELS, 0), times, method=method)
        return jnp.abs(result.final_state.to_jax()[..., 0]) ** 2

    return lambda sweep: np.asarray(populations(sweep.detunings, sweep.amplitudes, sweep.sigma))


def _difference(ours, theirs):
    return float(np.abs(ours - theirs).max())


def comparisons() -> Iterator[Comparison]:
    """The rows of the speed table."""
    row = partial(Comparison, make_input=Rabi.draw, difference=_difference, tolerance=1e-4)
    work = "51-point two-photon Rabi sweep, 7 levels"
    yield row(work, "QuTiP sesolve", 100, ours=_ours(), theirs=_qutip)
    yield row(
        "the same with decay and dephasing",
        "QuTiP mesolve",
        50,
        ours=_ours(t1=T1, t2=T2),
        theirs=partial(_qutip, collapse=jumps()),
    )
    yield row(work, "dynamiqs, compiled", 3, ours=_ours(), theirs=_dynamiqs())
