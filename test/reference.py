"""A transmon and a backend written from the two instructions' description alone.

Nothing here uses the package, so the tests that rely on it check the package from outside.
"""

from functools import cache

import numpy as np
from qiskit.circuit import Delay, Gate, Measure, Parameter
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.result import Result
from qiskit.transpiler import Target
from scipy.optimize import minimize
from scipy.stats import norm, qmc

DT = 2e-9 / 9


class Device:
    """A transmon without decay, behind a readout line with a gain, an offset and a cable delay."""

    def __init__(self, ej, ec, ng=0.0, rabi=140e6, kappa=5e6, noise=0.13, levels=7):
        charge = np.arange(-30, 31)
        hopping = np.eye(61, k=1) + np.eye(61, k=-1)
        values, vectors = np.linalg.eigh(np.diag(4 * ec * (charge - ng) ** 2) - ej / 2 * hopping)
        elements = np.abs(np.diag(vectors.T @ (charge[:, None] * vectors), 1))[: levels - 1]
        self.energies = values[:levels] - values[0]
        self.raising = rabi / 2 * np.diag(elements / elements[0], -1)
        self.rabi, self.kappa, self.noise = rabi, kappa, noise
        bare = self.energies[1] + 2e9
        pulls = 1e16 * np.arange(1, levels + 1) / (np.diff(values)[:levels] - bare)
        self.resonances = bare - np.diff(pulls, prepend=0)
        self.propagator = cache(self._propagator)

    def _propagator(self, frequency, amplitude, duration, sigma, beta):
        """In the frame of the drive, at phase 0."""
        t = np.arange(duration) + 0.5 - duration / 2
        bell, edge = (np.exp(-(x**2) / (2 * sigma**2)) for x in (t, 1 + duration / 2))
        samples = amplitude * (bell - edge - 1j * beta * t / sigma**2 * bell) / (1 - edge)
        drive = samples[:, None, None] * self.raising
        frame = np.diag(self.energies - frequency * np.arange(len(self.energies)))
        values, vectors = np.linalg.eigh(frame + drive + drive.conj().swapaxes(1, 2))
        steps = vectors * np.exp(-2j * np.pi * DT * values)[:, None] @ vectors.conj().swapaxes(1, 2)
        while len(steps) > 1:
            steps = np.concatenate([steps[1::2] @ steps[:-1:2], steps[len(steps) // 2 * 2 :]])
        return steps[0]

    def populations(self, operations):
        number = np.arange(len(self.energies))
        state, time = (number == 0).astype(complex), 0.0
        for name, params in operations:
            if name == "qudit_drive":
                _, _, frequency, amplitude, duration, sigma, beta, phase = params
                state = state * np.exp(1j * number * (2 * np.pi * frequency * time - phase))
                state = self.propagator(frequency, amplitude, int(duration), sigma, beta) @ state
                time += duration * DT
                state = state * np.exp(-1j * number * (2 * np.pi * frequency * time - phase))
            elif name == "delay":
                state = state * np.exp(-2j * np.pi * self.energies * params[0] * DT)
                time += params[0] * DT
        return np.abs(state) ** 2 / np.sum(np.abs(state) ** 2)

    def centers(self, frequency):
        """On a circle of diameter 1."""
        return -self.kappa / 2 / (self.resonances - frequency - 0.5j * self.kappa)

    def xi(self, frequency, levels):
        """The mean overlap error, from a fixed quasi-random cloud."""
        cloud = norm.ppf(qmc.Sobol(2, seed=0).random(2**14)) @ [1, 1j] * self.noise
        centers = self.centers(frequency)[:levels]
        nearest = np.abs(centers[:, None, None] + cloud[:, None] - centers).argmin(axis=2)
        return np.mean(nearest != np.arange(levels)[:, None])


def transfer_error(devices, pulse, frequency=None, amplitude=None):
    """One minus the population that a pulse transfers, averaged over equally likely devices."""
    shape = (frequency or pulse.frequency, amplitude or pulse.amplitude)
    shape += (pulse.duration, pulse.sigma, pulse.beta)
    return np.mean([1 - abs(d.propagator(*shape)[pulse.upper, pulse.lower]) ** 2 for d in devices])


def best_transfer_error(devices, pulse):
    """The least error that a Gaussian of this length has near this pulse."""

    def error(x):
        return transfer_error(devices, pulse, pulse.frequency + 1e7 * x[0], pulse.amplitude * x[1])

    simplex = [[0, 1], [0.01, 1], [0, 1.003]]
    options = {"initial_simplex": simplex, "xatol": 3e-4, "fatol": 3e-7}
    return minimize(error, [0, 1], method="Nelder-Mead", options=options).fun


class DoneJob(JobV1):
    def __init__(self, backend, job_id, result):
        super().__init__(backend, job_id)
        self._result = result

    def submit(self):
        pass

    def status(self):
        return JobStatus.DONE

    def result(self):
        return self._result


class LabBackend(BackendV2):
    """Plays the devices. ``jobs`` holds the circuits of every job, and ``shots`` counts all."""

    def __init__(self, devices, seed=0, max_circuits=None, delay=True, **timing):
        super().__init__(name="lab")
        self.devices, self.jobs, self.rng = devices, [], np.random.default_rng(seed)
        self.shots, self._max_circuits = 0, max_circuits
        self._target = Target(num_qubits=len(devices), dt=DT, **timing)
        instructions = [Measure(), *[Delay(Parameter("t"))] * delay] + [
            Gate(name, 1, [Parameter(f"p{index}") for index in range(count)])
            for name, count in (("qudit_drive", 8), ("readout_tone", 3))
        ]
        for instruction in instructions:
            self._target.add_instruction(instruction, {(q,): None for q in range(len(devices))})

    @property
    def target(self):
        return self._target

    @property
    def max_circuits(self):
        return self._max_circuits

    @classmethod
    def _default_options(cls):
        return Options(shots=1000)

    def run(self, circuits, shots=1000, **_):
        self.jobs.append(circuits)
        self.shots += shots * len(circuits)
        results = [
            {
                "shots": shots,
                "success": True,
                "meas_level": 1,
                "meas_return": "single",
                "header": {"metadata": circuit.metadata, "memory_slots": circuit.num_clbits},
                "data": {"memory": self.memory(circuit, shots)},
            }
            for circuit in circuits
        ]
        job_id = f"job{len(self.jobs)}"
        names = {"backend_name": "lab", "backend_version": "1", "qobj_id": "", "job_id": job_id}
        return DoneJob(
            self, job_id, Result.from_dict(names | {"success": True, "results": results})
        )

    def memory(self, circuit, shots):
        played = {}
        memory = np.zeros((shots, circuit.num_clbits), dtype=complex)
        for item in circuit.data:
            qubit = circuit.find_bit(item.qubits[0]).index
            operations = played.setdefault(qubit, [])
            if item.name != "measure":
                operations.append((item.name, [float(p) for p in item.operation.params]))
                continue
            device, frequency = self.devices[qubit], dict(operations)["readout_tone"][0]
            populations = device.populations(operations)
            levels = self.rng.choice(len(populations), shots, p=populations)
            noise = self.rng.normal(0, device.noise, (shots, 2)) @ [1, 1j]
            line = 3e7 * np.exp(1j - 2j * np.pi * frequency * 60e-9)
            signal = (device.centers(frequency)[levels] + noise + 0.8) * line + (2e8 - 5e7j)
            memory[:, circuit.find_bit(item.clbits[0]).index] = signal
        return memory.view(float).reshape(shots, -1, 2)
