"""The simulator's populations against QuTiP, which is given only the instruction's definition."""

import numpy as np
import pytest
import qutip
from hypothesis import given, strategies as st
from qiskit import QuantumCircuit
from scipy.optimize import minimize

from qiskit_qudit_readout import SimulatedQudit, Transmon, TransmonSimulator, qudit_drive
from test.devices import DT, LAGOS, RESONATOR

STRENGTH = 140e6
line = LAGOS.transition_frequency


def simulator(transmon=LAGOS, dt=DT, **options):
    return TransmonSimulator([SimulatedQudit(transmon, RESONATOR, STRENGTH, **options)], dt)


def circuit_of(steps):
    """A step is a delay in samples, or (frequency, amplitude, duration, sigma, beta, phase)."""
    circuit = QuantumCircuit(1)
    for step in steps:
        if isinstance(step, int):
            circuit.delay(step, 0)
        else:
            circuit.append(qudit_drive(0, 1, *step), [0])
    return circuit


def envelope(amplitude, duration, sigma, beta, phase):
    def bell(t):
        return np.exp(-((t - duration / 2) ** 2) / (2 * sigma**2))

    def lifted(t):
        return (bell(t) - bell(-1)) / (1 - bell(-1))

    t = np.arange(duration) + 0.5
    slope = (lifted(t + 1e-4) - lifted(t - 1e-4)) / 2e-4
    return amplitude * np.exp(1j * phase) * (lifted(t) + 1j * beta * slope)


def by_qutip(steps, levels, dt=DT, ng=0.0, t1=None, t2=None, boltzmann=0.0):
    """Integrate in one frame throughout, with each carrier written out. Time is in samples."""
    energies = LAGOS.energies(levels, ng) - LAGOS.energies(1, ng)
    elements = LAGOS.charge_matrix_elements(levels, ng)
    frame = line(0, 2)
    free = qutip.qdiags(2 * np.pi * dt * (energies - frame * np.arange(levels)), 0)
    raising = qutip.qdiags(np.pi * dt * STRENGTH * elements, -1)
    weights = boltzmann ** (energies / energies[1])
    state = qutip.qdiags(weights / weights.sum(), 0) if t1 or t2 else qutip.basis(levels, 0)

    jumps, loss = [], 0.0
    for j in range(levels - 1 if t1 else 0):
        down = dt / t1 / (1 + boltzmann) * elements[j] ** 2
        up = down * weights[j + 1] / weights[j] if boltzmann else 0.0
        jumps.append(down**0.5 * qutip.projection(levels, j, j + 1))
        jumps.append(up**0.5 * qutip.projection(levels, j + 1, j))
        loss += {0: down + up, 1: up}.get(j, 0.0) / 2
    if t2:
        jumps.append((2 * (dt / t2 - loss)) ** 0.5 * qutip.num(levels))

    options = {"atol": 1e-11, "rtol": 1e-9, "nsteps": 10**7, "method": "dop853"}
    time = 0
    for step in steps:
        length = step if isinstance(step, int) else step[2]
        hamiltonian = free
        if not isinstance(step, int):
            samples = np.append(envelope(*step[1:]), 0)
            held = qutip.coefficient(samples, tlist=time + np.arange(length + 1.0), order=0)
            rate = 2 * np.pi * (step[0] - frame) * dt
            drive = held * qutip.coefficient(lambda t, rate=rate: np.exp(-1j * rate * t))
            hamiltonian = [free, [raising, drive], [raising.dag(), drive.conj()]]
        span = [time, time + length]
        state = qutip.mesolve(hamiltonian, state, span, c_ops=jumps, options=options).final_state
        time += length
    return np.real((state.proj() if state.isket else state).diag())


LADDER = [
    (line(0, 1) + 2e6, 0.11, 160, 40, 1.5, 0.3),
    37,
    (line(1, 2), 0.15, 81, 30, -2.0, -1.1),
    (line(0, 2) - 1e6, -0.5, 200, 50, 0.0, 2.0),
    120,
    (line(0, 1) + 2e6, 0.11, 160, 40, 1.5, 1.9),
    (line(2, 3), 0.1, 96, 24, 0.0, 0.0),
    50,
]
HARD = [(line(0, 2), 0.95, 120, 30, 0.0, 0.0), (line(1, 3), 0.9, 64, 100, 3.0, 1.0)]


@pytest.mark.parametrize("steps", [LADDER, HARD], ids=["ladder", "hard"])
def test_closed_dynamics_agree_with_qutip(steps):
    ours = simulator(levels=7, ng=0.2).final_populations(circuit_of(steps))[0, 0]
    assert ours == pytest.approx(by_qutip(steps, 7, ng=0.2), abs=1e-6)


@pytest.mark.parametrize("steps", [LADDER, HARD], ids=["ladder", "hard"])
@pytest.mark.parametrize(("t1", "t2"), [(100e-6, 25e-6), (5e-6, 8e-6), (2e-7, 1e-7), (None, 1e-6)])
def test_open_dynamics_agree_with_qutip(steps, t1, t2):
    ours = simulator(levels=6, t1=t1, t2=t2).final_populations(circuit_of(steps))[0, 0]
    assert ours == pytest.approx(by_qutip(steps, 6, t1=t1, t2=t2), abs=3e-5)


@pytest.mark.parametrize("t1", [None, 50e-6, 1e-6])
def test_long_samples_agree_with_qutip(t1):
    steps = [(line(0, 1), 0.1, 9, 3, 0.2, 0.0), 3, (line(0, 2), 0.6, 20, 5, 0.0, 1.0)]
    ours = simulator(dt=4e-9, levels=5, t1=t1).final_populations(circuit_of(steps))[0, 0]
    assert ours == pytest.approx(by_qutip(steps, 5, dt=4e-9, t1=t1), abs=3e-5)


def test_a_warm_qudit_agrees_with_qutip():
    weights = 0.08 ** (LAGOS.energies(5) / LAGOS.energies(5)[1])
    times = {"t1": 1e-6, "t2": 7e-7}
    backend = simulator(levels=5, thermal_population=0.08 / weights.sum(), **times)
    expected = by_qutip(LADDER, 5, boltzmann=0.08, **times)
    assert backend.final_populations(circuit_of(LADDER))[0, 0] == pytest.approx(expected, abs=3e-5)


@pytest.mark.parametrize("options", [{}, {"t1": 20e-6, "t2": 10e-6}])
def test_a_circuit_gives_the_same_in_any_company(options):
    backend = simulator(**options)
    sweep = [[LADDER[0], (line(0, 2), a, 320, 80, 0.5, a)] for a in np.linspace(-0.2, 0.9, 60)]
    scan = [[(line(0, 1) + f, 0.2, 160, 40, 1.5, 0)] for f in np.linspace(-3e8, 1e8, 600)]
    circuits = [circuit_of(steps) for steps in [*sweep, [], LADDER, LADDER[:3], *scan, LADDER]]
    together = backend.final_populations(circuits)
    for index in (0, 11, 37, 59, 60, 61, 62, 100, 640, -1):
        alone = backend.final_populations(circuits[index])[0]
        assert together[index] == pytest.approx(alone, abs=2e-5 if options else 1e-8)


@given(st.floats(-1, 1), st.integers(1, 200), st.floats(2, 300), st.floats(-7, 7))
def test_two_levels_on_resonance_turn_by_the_area(amplitude, duration, sigma, phase):
    pulse = (LAGOS.energies(2)[1], amplitude, duration, sigma, 0.0, phase)
    angle = 2 * np.pi * STRENGTH * DT * abs(envelope(*pulse[1:]).sum())
    excited = simulator(levels=2).final_populations(circuit_of([pulse]))[0, 0, 1]
    assert excited == pytest.approx(np.sin(angle / 2) ** 2, abs=1e-7)


def test_a_ramsey_fringe_keeps_its_phase_for_a_millisecond():
    detuning, waits = 1234.5, [0, 1_000_000, 4_500_000]
    amplitude = 0.25 / (STRENGTH * DT * envelope(1, 160, 40, 0, 0).sum().real)
    half = (LAGOS.energies(2)[1] + detuning, amplitude, 160, 40, 0.0, 0.0)
    circuits = [circuit_of([half, wait, half]) for wait in waits]
    times = DT * np.array(waits)
    fringe = (1 + np.exp(-times / 2e-3) * np.cos(2 * np.pi * detuning * times)) / 2
    populations = simulator(levels=2, t2=2e-3).final_populations(circuits)
    assert populations[:, 0, 1] == pytest.approx(fringe, abs=2e-4)


def test_parity_switching_is_the_mean_of_two_offset_charges():
    circuit = circuit_of(LADDER)
    fixed = [simulator(ng=ng).final_populations(circuit) for ng in (0.1, 0.6)]
    switching = simulator(ng=0.1, parity_switching=True).final_populations(circuit)
    assert np.abs(fixed[0] - fixed[1]).max() > 1e-3
    assert switching == pytest.approx(np.mean(fixed, axis=0))


@pytest.mark.parametrize(("ratio", "top"), [(45, 4), (70, 5), (150, 8)])
def test_the_default_levels_are_enough_for_the_top_of_the_well(ratio, top):
    transmon = Transmon(ej=ratio * 220e6, ec=220e6)
    energies, elements = transmon.energies(top + 1), transmon.charge_matrix_elements(top + 1)
    steps = [(f, 0.094 / n, 320, 80) for f, n in zip(np.diff(energies), elements, strict=True)]
    steps.append(((energies[top] - energies[top - 2]) / 2, 0.2, 320, 80))
    default = simulator(transmon).final_populations(circuit_of(steps))[0, 0]
    many = simulator(transmon, levels=18).final_populations(circuit_of(steps))[0, 0]
    assert len(default) >= top + 3
    assert default == pytest.approx(many[: len(default)], abs=1e-6)


def best_error(transition, ng, parity_switching):
    """The least that a Gaussian leaves behind. The lower level is reached by hand, exactly."""
    from qiskit_qudit_readout.backends.simulator.ladder import Ladder
    from qiskit_qudit_readout.backends.simulator.propagators import Shape, pulse_blocks

    lower, upper = transition
    qudit = SimulatedQudit(LAGOS, RESONATOR, STRENGTH, ng=ng, parity_switching=parity_switching)
    ladders = [Ladder.of(qudit, charge) for charge in qudit.offset_charges]
    duration = 160 * (upper - lower)
    center = np.mean([np.diff(ladder.energies)[lower:upper] for ladder in ladders])

    def log_error(x):
        pulse = (Shape(duration, duration / 4, 0.0), center + 1e8 * x[:1], x[1:])
        unitaries = [pulse_blocks(ladder, DT, *pulse).unitaries[0, 0] for ladder in ladders]
        return np.log(1 - np.mean([abs(u[upper, lower]) ** 2 for u in unitaries]))

    guess = {(0, 1): 0.19, (1, 2): 0.14, (2, 3): 0.12, (0, 2): 0.43, (1, 3): 0.29}[transition]
    options = {"xatol": 1e-5, "fatol": 1e-2, "initial_simplex": [0, guess] + 0.01 * np.eye(3, 2)}
    return np.exp(minimize(log_error, [0, guess], method="Nelder-Mead", options=options).fun)


@pytest.mark.parametrize(
    ("ng", "parity_switching", "errors"),
    [
        (0.0, False, [1e-6, 1e-6, 3e-7, 6e-5, 1e-6]),
        (0.2, True, [1e-6, 3e-5, 9e-3, 1e-4, 2e-2]),
        (0.0, True, [1e-6, 3e-4, 9e-2, 6e-4, 0.16]),
    ],
)
def test_the_best_gaussians_match_an_independent_calculation(ng, parity_switching, errors):
    transitions = [(0, 1), (1, 2), (2, 3), (0, 2), (1, 3)]
    for transition, expected in zip(transitions, errors, strict=True):
        # The reference has one digit.
        digit = 10 ** np.floor(np.log10(expected)) if expected < 0.1 else 0.01
        found = best_error(transition, ng, parity_switching)
        assert found == pytest.approx(expected, abs=0.6 * digit), transition
