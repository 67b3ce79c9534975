"""The checks that every control stack must pass. A stack's tests inherit from ``StackChecks``."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.circuit.limits import Limits
from qiskit_qudit_readout.circuit.pulses import Drive
from qiskit_qudit_readout.experiments.composite import side_by_side
from test.adapters.bench import RESONATORS, Bench
from test.adapters.circuits import EXPERIMENTS, sequence

RELAXATION = 100e-6


@dataclass
class Stack:
    """A backend on a vendor's driver, with the bench behind it.

    Attributes:
        simulator: The chip that the lab's configuration describes.
        instrument: The stand-in, which remembers the last upload's settings.
        qubits: How many qubits it plays at once.
        reads_together: Whether a qubit with a shorter circuit starts later.
    """

    backend: Any
    bench: Bench
    simulator: Any
    instrument: Any
    qubits: int = 2
    reads_together: bool = False
    close: Any = None

    def __post_init__(self):
        self.bench.watch(self.backend)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        if self.close is not None:
            self.close()

    def table(self):
        return qr.QuditCalibrations.from_backend(self.backend)

    def check(self, circuits, shots=2, **options):
        """Each circuit is played as defined, and each shot goes to one circuit, in order."""
        bench, before = self.bench, self.bench.uploads
        bench.shots.clear()
        result = self.backend.run(circuits, shots=shots, **options).result()
        taken, centred = defaultdict(list), np.arange(shots) - (shots - 1) / 2
        for index, schedule in enumerate(self.backend.schedules(circuits)):
            memory, origins = np.atleast_2d(result.get_memory(index)), set()
            for column, qubit in zip(memory.T, schedule.readouts, strict=True):
                serial = round(column[0].real)
                assert column.real == pytest.approx(serial, abs=1e-6)
                # The mean of the shots' numbers stands for all of them.
                numbers = column.imag if len(memory) == shots else column.imag + centred
                assert np.diff(numbers) == pytest.approx(1, abs=1e-6)
                taken[serial] += numbers.tolist()
                shot, track = bench.shots[serial], schedule.tracks[qubit]
                errors = bench.compare(shot, track)
                assert errors.acceptable, (index, qubit, errors)
                assert (shot.qubit, shot.window) == (qubit, track.readout.tone.duration)
                bench.errors = bench.errors.worst(errors)
                origins.add(origin := shot.time - track.readout.start)
                assert (
                    shot.previous is None or (origin - shot.previous + 0.5) * bench.dt >= RELAXATION
                )
            assert len(origins) == 1 or self.reads_together
        for serial, shot in enumerate(bench.shots):
            assert sorted(taken[serial]) == pytest.approx(np.arange(shot.count), abs=1e-6)
        assert not bench.unread
        print(f"{len(circuits)} circuits in {bench.uploads - before} uploads: {bench.errors}")
        return bench.uploads - before


def random_job(stack, seed):
    """Sweeps, even and uneven, with repeats, among circuits that have nothing in common."""
    rng, limits, dt = np.random.default_rng(seed), Limits.of(stack.backend), stack.bench.dt

    def length(shortest, longest):
        return limits.round(rng.uniform(shortest, longest) / dt)

    def drive(transmon):
        lower, upper = [(0, 1), (1, 2), (2, 3), (0, 2), (1, 3)][rng.integers(5)]
        frequency = transmon.transition_frequency(lower, upper) + rng.uniform(-20e6, 20e6)
        duration = length(16e-9, 90e-9)
        shape = (duration, duration * rng.uniform(0.15, 0.4), duration * rng.uniform(-0.03, 0.03))
        return Drive(lower, upper, frequency, rng.uniform(-0.8, 0.8), *shape, rng.uniform(-9, 9))

    def delay():
        return limits.step * int(rng.choice([1, 2, 3, rng.integers(4, 3e-6 / dt / limits.step)]))

    def column(qubit):
        transmon, circuits = stack.simulator.qudits[qubit].transmon, []
        for _ in range(4):
            steps = [
                drive(transmon) if rng.random() < 0.7 else delay() for _ in range(rng.integers(5))
            ]
            tone = [RESONATORS[qubit] + rng.uniform(-3e7, 3e7), rng.uniform(0.05, 0.3)]
            duration, kind = length(0.4e-6, 0.8e-6), rng.integers(5)
            points = np.linspace(0, 1, rng.choice([1, 3, 6])) ** rng.choice([1, 1, 2])
            for x in np.repeat(points, rng.choice([1, 1, 2])):
                moved = [
                    step
                    if isinstance(step, int)
                    else replace(
                        step,
                        frequency=step.frequency + 7.7e6 * x * (kind == 0),
                        amplitude=step.amplitude * (1 - x * (kind == 1)),
                        phase=step.phase + x * (kind == 2),
                    ).instruction()
                    for step in steps
                ]
                values = (tone[0] - 3.3e6 * x * (kind == 3), tone[1] + 0.15 * x * (kind == 4))
                circuits.append(sequence(*moved, qr.readout_tone(*values, duration)))
        return [qubit], circuits

    return side_by_side([column(qubit) for qubit in range(1 + seed % stack.qubits)])


class StackChecks:
    """Needs a fixture ``make``, which takes ``simulate`` and returns a ``Stack``."""

    #: The most uploads that an experiment may take, where that is not two.
    uploads: ClassVar = {"readout duration": 3, "ramsey": 4}
    #: The most uploads that the calibration may take, and whether it is a fine one.
    calibration_uploads, fine = 30, False
    longest_delay = 1e-3

    @pytest.fixture
    def stack(self, make):
        with make() as stack:
            yield stack

    @pytest.mark.parametrize("name", EXPERIMENTS)
    def test_every_experiment_is_played_as_defined(self, stack, name):
        circuits = EXPERIMENTS[name]([0], stack.table(), stack.backend).circuits()
        uploads = stack.check(circuits)
        assert self.uploads is None or uploads <= self.uploads.get(name, 2)

    @pytest.mark.parametrize("seed", range(8))
    def test_random_jobs_are_played_as_defined(self, stack, seed):
        options = {"meas_return": "avg", "shots": 3} if seed % 3 == 2 else {"shots": 1 + seed % 4}
        stack.check(random_job(stack, seed), **options)

    def test_repeated_circuits_get_shots_of_their_own(self, stack):
        x01, x12 = (sequence(stack.table().drive(0, gate).instruction()) for gate in ("x01", "x12"))
        assert stack.check([x01, x12] * 40 + [sequence()]) <= 3

    def test_lines_keep_their_phases_over_long_waits(self, stack):
        table, limits = stack.table(), Limits.of(stack.backend)
        pulses = [
            replace(table.drive(0, gate), phase=0.3).instruction() for gate in ("x01", "x23", "x02")
        ]
        # A wait of 65536 ns is one more than a Qblox sequencer can count.
        waits = [
            limits.round(t / stack.bench.dt)
            for t in (2e-6, 65536e-9, 1e-3)
            if t <= self.longest_delay
        ]
        stack.check([sequence(pulses[0], wait, *pulses) for wait in waits])

    def test_validating_plays_nothing(self, stack):
        x23 = stack.table().drive(0, "x23")
        stack.backend.validate([sequence(x23.instruction())])
        stack.backend.validate(stack.backend.schedules(sequence(x23.instruction())))
        with pytest.raises(qr.QuditError, match=self.out_of_reach):
            stack.backend.validate(sequence(*self.unreachable(x23)))
        assert (stack.bench.jobs, stack.bench.uploads) == (0, 0)

    out_of_reach = r"2-3 on qubit 0 is at 3\.2000 GHz"

    def unreachable(self, x23):
        return [replace(x23, frequency=3.2e9).instruction()]

    def test_a_qubit_that_is_not_measured_is_still_driven(self, stack):
        circuit = QuantumCircuit(2, 1)
        circuit.x([0, 1])
        circuit.measure(1, 0)
        stack.backend.run(circuit, shots=1).result()
        (pieces,) = stack.bench.unread.values()
        height = max(np.abs(piece.samples).max(initial=0) for piece in pieces)
        assert height == pytest.approx(stack.table().drive(0, "x01").amplitude, rel=0.01)

    def test_the_public_check_passes(self, make):
        with make(simulate=True) as stack:
            assert "1-2 line" in qr.check_backend(stack.backend)

    def test_four_levels_are_calibrated_through_the_driver(self, make):
        with make(simulate=True) as stack:
            qubits, table = range(stack.qubits), stack.table()
            run = qr.calibrate(stack.backend, qubits, table, levels=4, fine=self.fine)
        print(f"{stack.bench.jobs} jobs, {stack.bench.uploads} uploads: {stack.bench.errors}")
        assert run.finished
        assert not run.flagged
        assert stack.bench.uploads <= (self.calibration_uploads or np.inf)
        for qubit in qubits:
            for route in (["x01", "x12", "x23"], ["x02", "x23"], ["x01", "x13"]):
                circuit = sequence(
                    *(table.drive(qubit, g).instruction() for g in route), qubit=qubit
                )
                reached = stack.simulator.final_populations(circuit)[0, qubit, 3]
                print(f"qubit {qubit}, {' '.join(route)}: {reached:.5f}")
                assert reached > 0.995
