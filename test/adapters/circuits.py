"""Circuits and expected waveforms for the tests of the hardware adapters."""

import numpy as np
from qiskit import QuantumCircuit

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.circuit.limits import Limits


def _with_phases(table, backend):
    """Give qubit 0 made-up phases, so that circuits compile to pulses on all five lines."""
    table.update(0, None, {"pulse_grid": Limits.of(backend).step})
    for gate in ("x01", "x12", "x23", "x02", "x13"):
        pulse = table.drive(0, gate)
        played = [pulse.frequency, pulse.amplitude, pulse.duration, pulse.sigma, pulse.beta]
        values = {
            "frequency": pulse.frequency,
            "amplitude": pulse.amplitude,
            "half_ratio": 0.6,
            "level_phases": [0, 0.1, -0.2, 0.3],
            "axis": 0.05,
            "phased_pulse": [*played, 0.6, pulse.beta],
        }
        if pulse.upper - pulse.lower == 1:
            values["idle_frequency"] = pulse.frequency + 1e5
        table.update(0, gate, values)
    table.update(0, None, {"circuit_error": 0.0})
    return table


def _populations(qubits, table, backend):
    circuit = QuantumCircuit(1)
    circuit.append(qr.qudit_x(0, 1), [0])
    circuit.append(qr.qudit_x(1, 2), [0])
    frequencies = table.tone(qubits[0]).frequency + np.array([0, 1e6])
    # Each frequency tells only one level from the others, so the plan takes both.
    plan = qr.plan_readout([[1, 0, 0], [0, 0, 1j]], 0.2, shots=1000, frequencies=frequencies)
    return qr.QuditPopulations(qubits, table, circuit, backend, plan=plan)


EXPERIMENTS = {
    "spectroscopy": lambda q, table, b: qr.QuditSpectroscopy(q, table, (2, 3), b),
    "two-photon spectroscopy": lambda q, table, b: qr.TwoPhotonSpectroscopy(q, table, (1, 3), b),
    "rabi": lambda q, table, b: qr.QuditRabi(q, table, (1, 2), b),
    "quadratic rabi": lambda q, table, b: qr.QuadraticRabi(q, table, (0, 2), b),
    "readout frequency": lambda q, table, b: qr.ReadoutFrequencySweep(
        q, table, 4, b, frequencies=table.tone(q[0]).frequency + 1e5 * np.arange(-4.0, 5) ** 3
    ),
    "readout amplitude": lambda q, table, b: qr.ReadoutAmplitudeSweep(q, table, 3, b),
    "readout duration": lambda q, table, b: qr.ReadoutDurationSweep(
        q, table, 2, b, durations=[table.tone(q[0]).duration * n // 2 for n in (1, 2, 4)]
    ),
    "ramsey": lambda q, table, b: qr.QuditRamsey(q, table, (1, 3), b),
    "fine amplitude": lambda q, table, b: qr.QuditFineAmplitude(q, table, (1, 2), b),
    "fine detuning": lambda q, table, b: qr.QuditFineDetuning(q, table, (1, 3), b),
    "decay": lambda q, table, b: qr.QuditDecay(q, table, 4, b, delays=[0, 1e-6, 3e-5, 1e-3]),
    "routes": lambda q, table, b: qr.PreparationRoutes(q, table, 4, b),
    "populations": _populations,
    "benchmarking": lambda q, table, b: qr.QuditRB(
        q, _with_phases(table, b), 4, b, lengths=[1, 2, 4, 6], num_samples=2, seed=1
    ),
}


def sequence(*steps, qubit=0):
    """Instructions, and delays in samples, and then a measurement."""
    circuit = QuantumCircuit(qubit + 1, 1)
    for step in steps:
        if isinstance(step, int):
            circuit.delay(step, qubit)
        else:
            circuit.append(step, [qubit])
    circuit.measure(qubit, 0)
    return circuit


def envelope(drive):
    """The samples of a ``qudit_drive``, from its definition."""

    def lifted(t):
        bell = np.exp(-(((np.append(t, -1) - drive.duration / 2) / drive.sigma) ** 2) / 2)
        return (bell[:-1] - bell[-1]) / (1 - bell[-1])

    t = np.arange(drive.duration) + 0.5
    slope = (lifted(t + 1e-4) - lifted(t - 1e-4)) / 2e-4
    return drive.amplitude * np.exp(1j * drive.phase) * (lifted(t) + 1j * drive.beta * slope)
