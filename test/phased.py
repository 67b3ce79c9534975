"""Tables whose phases are read off the reference transmon, and the unitaries that it then plays.

With these, the compiler, benchmarking and tomography are tested apart from the calibration.
"""

from copy import copy, deepcopy
from functools import cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.spatial.distance import pdist
from scipy.stats import unitary_group

from qiskit_qudit_readout import (
    ApplyQuditCalibrations,
    ReadoutFrequencySweep,
    qudit_unitary,
    qudit_x,
    qudit_z,
)

from .devices import lab_device, lab_table
from .reference import DT, LabBackend

_TUNED = ("frequency", "amplitude")


class FreeRunning(LabBackend):
    """Each line has its own phase, drawn anew for each "job", for each "shot", or "never"."""

    def __init__(self, devices, renewed, seed=0):
        super().__init__(devices, seed)
        self.renewed = renewed

    def memory(self, circuit, shots):
        bunches = 10 if self.renewed == "shot" else 1
        parts = [self.shifted(circuit) for _ in range(bunches)]
        return np.concatenate([LabBackend.memory(self, part, shots // bunches) for part in parts])

    def shifted(self, circuit):
        seed = {"never": 1, "job": len(self.jobs), "shot": self.rng}[self.renewed]
        offsets = np.random.default_rng(seed).uniform(0, 2 * np.pi, (8, 8))
        played = circuit.copy()
        for index, item in enumerate(circuit.data):
            if item.name == "qudit_drive":
                lower, upper, *shape, phase = item.params
                values = [lower, upper, *shape, phase + offsets[int(lower), int(upper)]]
                played.data[index] = item.replace(operation=Gate(item.name, 1, values))
        return played


def circuit_of(*gates):
    """A circuit on one qubit. A number stands for a delay of so many samples."""
    circuit = QuantumCircuit(1)
    for gate in gates:
        circuit.delay(gate, 0) if isinstance(gate, int) else circuit.append(gate, [0])
    return circuit


def operations(circuit, qubit=0):
    return [
        (item.name, [float(value) for value in item.operation.params])
        for item in circuit.data
        if item.qubits == (circuit.qubits[qubit],)
    ]


def rotation(levels, lower, upper, angle, phase=0.0):
    generator = np.zeros((levels, levels), dtype=complex)
    generator[upper, lower] = np.exp(1j * phase)
    return expm(-0.5j * angle * (generator + generator.conj().T))


def played_unitary(device, circuit, levels, qubit=0):
    """What the device does to its lowest levels, in the frame in which they are at rest."""
    number = np.arange(len(device.energies))
    unitary, time = np.eye(len(number), dtype=complex), 0.0
    for name, params in operations(circuit, qubit):
        if name == "delay":
            time += params[0] * DT
        elif name == "qudit_drive":
            _, _, frequency, amplitude, duration, sigma, beta, phase = params
            detunings = 2 * np.pi * (device.energies - frequency * number)
            start, time = time, time + duration * DT
            before, after = (np.exp(1j * (detunings * t + number * phase)) for t in (start, time))
            pulse = device.propagator(frequency, amplitude, int(duration), sigma, beta)
            unitary = (after[:, None] * pulse * before.conj()) @ unitary
    return unitary[:levels, :levels]


def gate_error(played, ideal):
    """The mean gate error, apart from a final phase on each level, which no readout sees."""
    levels, overlap = len(ideal), played @ ideal.conj().T
    kept = np.sum(np.abs(overlap) ** 2)
    return 1 - (np.abs(np.diag(overlap)).sum() ** 2 + kept) / (levels * (levels + 1))


@cache
def quiet_device(frequency=5.0e9, anharmonicity=-250e6):
    """A transmon with five levels in good order, whose first four clouds are well apart."""
    return lab_device(frequency, anharmonicity, ng=0.25, kappa=1.5e6, noise=0.05, levels=8)


def exact_table(devices, levels, *, two_photon=True, grid=1):
    """The table that a perfect calibration of the phases and of the readout would give."""
    table = lab_table(devices, off=0)
    for qubit, device in enumerate(devices):
        table.update(qubit, None, {"pulse_grid": grid})
        for upper in range(1, levels):
            line = device.energies[upper] - device.energies[upper - 1]
            table.update(qubit, f"x{upper - 1}{upper}", {"idle_frequency": line})
            for lower in range(max(upper - 1 - two_photon, 0), upper):
                pulse = table.drive(qubit, f"x{lower}{upper}")
                table.update(qubit, f"x{lower}{upper}", _half_pulse(device, pulse, levels))
        table.update(qubit, None, {"circuit_error": 0.0})
    return table


@cache
def _half_pulse(device, pulse, levels):
    lower, upper, shape = pulse.lower, pulse.upper, (pulse.duration, pulse.sigma, pulse.beta)
    detunings = device.energies - pulse.frequency * np.arange(len(device.energies))
    rest = np.exp(1j * np.pi * detunings * pulse.duration * DT)

    def unitary(ratio):
        matrix = rest[:, None] * device.propagator(pulse.frequency, ratio * pulse.amplitude, *shape)
        return matrix * rest * np.exp(-1j * np.angle(matrix[0, 0]))

    ratio = brentq(lambda r: abs(unitary(r)[upper, lower]) ** 2 - 0.5, 0.3, 0.85, xtol=1e-6)
    phases = np.angle(np.diag(unitary(ratio)))[:levels]
    axis = np.angle(1j * unitary(ratio)[upper, lower]) - (phases[lower] + phases[upper]) / 2
    return {
        "frequency": pulse.frequency,
        "amplitude": pulse.amplitude,
        "half_ratio": ratio,
        "level_phases": phases,
        "axis": axis,
        "phased_pulse": [pulse.frequency, pulse.amplitude, *shape, ratio, pulse.beta],
    }


@cache
def _read_table(device, levels, read_levels):
    table = exact_table([device], levels)
    for upper in range(levels, read_levels):
        pulse = table.drive(0, f"x{upper - 1}{upper}")
        table.update(0, f"x{upper - 1}{upper}", {name: vars(pulse)[name] for name in _TUNED})
    sweep = ReadoutFrequencySweep(
        [0], table, read_levels, LabBackend([device]), frequencies=[best_tone(device, read_levels)]
    )
    sweep.set_experiment_options(avoid_gates=["x02", "x13", "x24"])
    sweep.analysis.set_options(plot=False)
    sweep.run(shots=20000).block_for_results()
    return table


def read_table(device, levels, read_levels=None):
    """An exact table with a measured readout, which may know more levels."""
    return deepcopy(_read_table(device, levels, read_levels or levels))


def best_tone(device, levels):
    """The frequency at which the two nearest clouds are furthest apart."""
    tones = np.linspace(device.resonances[:levels].min(), device.resonances[:levels].max(), 200)
    return max(tones, key=lambda f: pdist(device.centers(f)[:levels, None].view(float)).min())


def results(experiment, **options):
    """The experiment's results by name, with its ``problem`` and ``notes``."""
    experiment.analysis.set_options(plot=False)
    data = experiment.run(**options).block_for_results()
    rows = data.analysis_results(dataframe=True).set_index("name")
    assert len(rows), data.errors()
    return {**rows.value, "problem": rows.problem.iloc[0], "notes": rows.notes.iloc[0]}


class Altered(LabBackend):
    """Passes the final populations and the circuit's metadata through ``alter``."""

    def __init__(self, device, alter, seed=0):
        super().__init__([copy(device)], seed)
        self.device, self.alter = device, alter

    def memory(self, circuit, shots):
        true = self.device.populations
        self.devices[0].populations = lambda played: self.alter(true(played), circuit.metadata)
        return super().memory(circuit, shots)


def planted(device, levels, depolarizing, leakage=0.0, interleaved=0.0, seed=0):
    """A backend that depolarizes and leaks after each Clifford and each interleaved gate."""

    def alter(populations, metadata):
        steps, level = metadata["xval"], np.arange(len(populations))
        kept = ((1 - depolarizing) * (1 - interleaved * metadata["interleaved"])) ** steps
        inside = (1 - leakage) ** steps
        mixed = kept * populations + (1 - kept) * (level < levels) / levels
        return inside * mixed + (1 - inside) * (level == levels)

    return Altered(device, alter, seed)


def random_rotations(levels, rng):
    """Ten random rotations with Z gates between them, and the unitary that they make."""
    lines = [(i, j) for j in range(levels) for i in (j - 1, j - 2) if i >= 0]
    gates, ideal = [], np.eye(levels, dtype=complex)
    for _ in range(10):
        line, level = lines[rng.integers(len(lines))], int(rng.integers(levels))
        angle, phase, turn = rng.uniform(-np.pi, np.pi, 3)
        gates += [qudit_x(*line, angle, phase), qudit_z(level, turn)]
        ideal = rotation(levels, *line, angle, phase) @ ideal
        ideal[level] *= np.exp(1j * turn)
    return gates, ideal


def random_unitaries(levels, rng):
    """Three random unitaries with 356 ns between them, and their product."""
    first, second, third = unitary_group.rvs(levels, size=3, random_state=rng)
    gates = [qudit_unitary(first), 1600, qudit_unitary(second), 1600, qudit_unitary(third)]
    return gates, third @ second @ first


def circuit_errors(device, table, levels, qubit=0, samples=20):
    """The mean total variation distances of those two kinds, and a random unitary's gate error."""
    rng, compile_ = np.random.default_rng(0), ApplyQuditCalibrations(table, [qubit])

    def distance(gates, ideal):
        played = played_unitary(device, compile_(circuit_of(*gates)), len(device.energies))
        missed = np.abs(played[:, 0]) ** 2
        missed[:levels] -= np.abs(ideal[:, 0]) ** 2
        return np.abs(missed).sum() / 2

    def error(unitary):
        pulsed = compile_(circuit_of(qudit_unitary(unitary)))
        return gate_error(played_unitary(device, pulsed, levels), unitary)

    rows = [
        (
            distance(*random_rotations(levels, rng)),
            distance(*random_unitaries(levels, rng)),
            error(unitary_group.rvs(levels, random_state=rng)),
        )
        for _ in range(samples)
    ]
    return Errors(*np.mean(rows, axis=0).tolist())


class Errors(NamedTuple):
    rotations: float
    unitaries: float
    gate: float

    @property
    def within_targets(self):
        return max(self.rotations, self.unitaries) <= 0.02 and self.gate <= 1e-3
