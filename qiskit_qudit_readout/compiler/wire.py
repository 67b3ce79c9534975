"""One qubit of a circuit on its way through the transpiler pass."""

import math
from dataclasses import replace

from qiskit.circuit import Delay, Instruction

from ..calibrations.routes import is_estimated
from ..calibrations.table import QuditCalibrations
from ..circuit.gates import gate_name
from ..circuit.pulses import DRIVE, TONE, Drive
from ..exceptions import QuditError
from .frames import Frames
from .interference import Played, interferes, needs_unknown_phases, outlasted_levels
from .operations import Operation, Rotation, Shift, Wait, operations_of
from .phase_table import PhaseTable

# Without phases, these of Qiskit's gates are one pulse of x01 and nothing else.
_QUBIT_ANGLES = {"x": math.pi, "sx": math.pi / 2, "sxdg": -math.pi / 2}
# What a pulse of the user's own is taken to do: any angle that makes a superposition would serve.
_UNKNOWN_ANGLE = 1.0


class Wire:
    """Turns one qubit's instructions into pulses and delays.

    Attributes:
        qubit: The physical qubit.
        frames: Its clock and frames.
        tracking: Whether rotations are played as pi/2 pulses with known phases, where possible.
        lost: Why the time is no longer known, if it is not.
        estimated: The gates that were played although the table has only estimates of them.
    """

    def __init__(
        self, table: QuditCalibrations, qubit: int, group: str, phases: PhaseTable, tracking: bool
    ) -> None:
        self._table, self._group = table, group
        self.qubit, self.frames, self.tracking = qubit, Frames(phases), tracking
        self.lost: str | None = None
        self.estimated: set[str] = set()
        self._history: list[Played] = []
        self._untracked: dict[str, None] = {}
        self._named_rotations = False
        self._toned = False

    def translate(self, instruction: Instruction) -> list[Instruction]:
        """The instructions that take the place of one that acts on this qubit alone."""
        name = instruction.name
        if name == TONE:
            self._toned = True
            return [instruction]
        if name == "measure":
            tone = [] if self._toned else [self._table.tone(self.qubit, group=self._group)]
            self._toned = False
            self.lose_time(f"the measure of qubit {self.qubit}")
            return [*(own.instruction() for own in tone), instruction]
        if name == DRIVE and not instruction.is_parameterized():
            return self._own_pulse(instruction)
        if (name == "delay" and not self.tracking) or (
            name in ("rz", "id") and not self.frames.phases.halves
        ):
            self._note(instruction)
            return [instruction]
        operations = self._operations(instruction)
        if operations is None:
            self.lose_time(f"{name} on qubit {self.qubit}")
            return [instruction]
        for operation in operations:
            self._play(operation)
        return self._take()

    def shelve(self) -> list[Instruction]:
        """The pulses that move level 1 up before a measurement."""
        row = self._table.lookup("shelving", self.qubit, None, self._group)
        if row is None:
            raise QuditError(
                f"Shelving on qubit {self.qubit} is not known yet. Run PreparationRoutes."
            )
        for gate in row.value.split():
            self.frames.pulse(self._table.drive(self.qubit, gate, group=self._group))
        return self._take()

    def wait_until(self, time: int) -> list[Instruction]:
        """The delay that brings this qubit to a barrier, so that no backend has to supply it."""
        self.frames.wait(time - self.frames.time)
        return self._take()

    def lose_time(self, cause: str) -> None:
        """Note an instruction whose length is not known."""
        self.lost = self.lost or cause

    def doubts(self) -> list[str]:
        """Why the circuit may not give the populations that it should on this qubit."""
        phases, doubts = self.frames.phases, []
        if self._named_rotations and needs_unknown_phases(self._history):
            doubts.append(
                f"The result on qubit {self.qubit} depends on phases that are not tracked, since "
                f"{', and '.join(self._untracked)}. It can be far from right. Use named gates "
                "only, and measure their phases with calibrate(..., phases=True). If you meant "
                "another qubit, name it in the argument qubits."
            )
        if self.tracking and not phases.proved and interferes(self._history):
            doubts.append(
                f"The phases of qubit {self.qubit} have not passed their proof, and the result "
                "depends on them. Run recalibrate, and see its report."
            )
        doubts += [
            f"The circuit needs the phase of level {level} on qubit {self.qubit} for "
            f"{needed * 1e6:.3g} µs, but charge parity and dephasing can scramble it after "
            f"{phases.holds[level] * 1e6:.3g} µs. Shorten the circuit, or keep to lower levels."
            for level, needed in outlasted_levels(self._history, phases).items()
        ]
        return doubts

    def _operations(self, instruction: Instruction) -> list[Operation] | None:
        operations = operations_of(instruction, self._table.dt)
        if self.tracking and self.frames.can_rotate(0, 1):
            return operations
        if instruction.name == "rx":
            return [Rotation(0, 1, float(instruction.params[0]))]
        angle = _QUBIT_ANGLES.get(instruction.name)
        return operations if angle is None else [Rotation(0, 1, angle)]

    def _play(self, operation: Operation) -> None:
        start, tracked = self.frames.time, True
        if not isinstance(operation, Rotation):
            self.frames.play([operation])
        elif self.tracking and self.frames.can_rotate(*operation[:2]):
            if self.lost:
                raise QuditError(
                    f"A pulse on qubit {self.qubit} follows {self.lost}, whose length is not "
                    "known, and a pulse's phase depends on the time at which it starts. Remove "
                    "that instruction, or move it to the end of the circuit."
                )
            self.frames.play([operation])
        else:
            self._rotate_untracked(operation)
            tracked = False
        self._named_rotations |= isinstance(operation, Rotation)
        self._history.append(Played(operation, start, self.frames.time, tracked))

    def _rotate_untracked(self, rotation: Rotation) -> None:
        """Play the gate's own pulse, scaled to the angle, and ignore the phases that it leaves."""
        lower, upper, angle, axis = rotation
        gate, frames = gate_name((lower, upper)), self.frames.frames
        pulse = self._table.drive(self.qubit, gate, angle, group=self._group)
        turn = (axis + frames[upper] - frames[lower]) / (upper - lower)
        self.frames.pulse(replace(pulse, phase=pulse.phase + turn))
        self._untracked[self.frames.phases.explain(gate)] = None
        if is_estimated(self._table, self.qubit, gate, self._group):
            self.estimated.add(gate)

    def _own_pulse(self, instruction: Instruction) -> list[Instruction]:
        drive, start = Drive.from_instruction(instruction), self.frames.time
        self.frames.pulse(drive)
        if 0 <= drive.lower < drive.upper:
            rotation = Rotation(drive.lower, drive.upper, _UNKNOWN_ANGLE)
            self._history.append(Played(rotation, start, self.frames.time, False))
        self._untracked[f"the circuit has a {DRIVE} of its own"] = None
        return [instruction, *self._take()[1:]]

    def _note(self, instruction: Instruction) -> None:
        """Keep the clock through an instruction that is left to the backend."""
        if instruction.name == "id":
            return
        unit = getattr(instruction, "unit", "dt") if instruction.name == "delay" else "dt"
        if instruction.is_parameterized() or unit == "expr":
            if instruction.name == "delay":
                self.lose_time(f"a delay on qubit {self.qubit}")
            return
        for operation in operations_of(instruction, self._table.dt) or ():
            if isinstance(operation, Wait):
                self.frames.wait(operation.samples)
            elif isinstance(operation, Shift):
                self._history.append(Played(operation, self.frames.time, self.frames.time, True))
        self._take()

    def _take(self) -> list[Instruction]:
        """What has been played since the last call. Without tracking, the backend pads."""
        steps, self.frames.steps = self.frames.steps, []
        return [
            step.instruction() if isinstance(step, Drive) else Delay(step)
            for step in steps
            if isinstance(step, Drive) or self.tracking
        ]
