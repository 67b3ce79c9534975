"""Circuits as hardware wants them: for each qubit, pulses at given samples and one readout."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.circuit.duration import duration_in_dt
from qiskit.utils import apply_prefix

from ..circuit.gates import transition_of
from ..circuit.limits import Limits
from ..circuit.pulses import DRIVE, TONE, Drive, Tone
from ..exceptions import QuditError

# Their amplitudes, as fractions of that of the X gate.
_ROTATIONS = {"x": 1.0, "sx": 0.5}


class TimedDrive(NamedTuple):
    """A drive, and the sample of the circuit at which it starts."""

    start: int
    drive: Drive


class Readout(NamedTuple):
    """A readout tone, and the sample of the circuit at which it starts."""

    start: int
    tone: Tone


@dataclass(frozen=True)
class Track:
    """What one qubit does in one circuit.

    Attributes:
        drives: The pulses in order of time. They do not overlap, and they end before the readout.
        readout: The measurement, or ``None`` if the qubit is not measured.
        end: The sample at which the readout starts or, without one, the last instruction ends.
        resets: The samples at which the qubit is reset. Only a simulator is given any.
    """

    drives: tuple[TimedDrive, ...] = ()
    readout: Readout | None = None
    end: int = 0
    resets: tuple[int, ...] = ()


@dataclass(frozen=True)
class Schedule:
    """One circuit, as the track of each qubit that it drives or measures, in ascending order."""

    tracks: Mapping[int, Track]

    @property
    def readouts(self) -> dict[int, Readout]:
        """The readout of each measured qubit."""
        return {q: track.readout for q, track in self.tracks.items() if track.readout is not None}

    @property
    def duration(self) -> int:
        """The number of samples until everything has ended, the readouts included."""
        ends = [start + tone.duration for start, tone in self.readouts.values()]
        return max(ends + [track.end for track in self.tracks.values()], default=0)


@dataclass
class _Line:
    """A track in the making."""

    time: int = 0
    delayed: int = 0  # since the last pulse
    frame: float = 0.0
    tone: Tone | None = None
    readout: Readout | None = None
    drives: list[TimedDrive] = field(default_factory=list)
    resets: list[int] = field(default_factory=list)
    parsed: dict[tuple[float, ...], Drive] = field(default_factory=dict)  # since trains repeat

    def track(self) -> Track:
        end = self.time if self.readout is None else self.readout.start
        return Track(tuple(self.drives), self.readout, end, tuple(self.resets))


@dataclass(frozen=True)
class Scheduler:
    """Starts every instruction as early as it can, and refuses what cannot be played.

    Attributes:
        dt: The length of a sample in seconds.
        limits: What the backend can play.
        x_pulses: For each qubit, the pulse that ``x`` stands for, if there is one.
        tones: For each qubit, the tone of a ``measure`` that is given none, if there is one.
        resets: Whether ``reset`` can be played.
    """

    dt: float
    limits: Limits
    x_pulses: Sequence[Drive | None]
    tones: Sequence[Tone | None]
    resets: bool = False

    def schedule(self, circuit: QuantumCircuit) -> tuple[Schedule, dict[int, int]]:
        """The schedule of ``circuit``, and the classical bit of each measured qubit."""
        indices = {qubit: index for index, qubit in enumerate(circuit.qubits)}
        lines: dict[int, _Line] = {}
        slots: dict[int, int] = {}
        for item in circuit.data:
            qubits = [indices[qubit] for qubit in item.qubits]
            for qubit in qubits:
                if qubit not in lines:
                    lines[qubit] = _Line()
            if item.name == "barrier":
                latest = max((lines[qubit].time for qubit in qubits), default=0)
                for qubit in qubits:
                    lines[qubit].time = latest
                continue
            if len(qubits) != 1:
                raise self._unknown(item.name)
            self._add(item.operation, qubits[0], lines[qubits[0]])
            if item.name == "measure":
                slots[qubits[0]] = circuit.find_bit(item.clbits[0]).index
        if len(set(slots.values())) < len(slots):
            raise QuditError("Two qubits are measured into one classical bit. Give each its own.")
        used = {q: line for q, line in lines.items() if line.drives or line.readout or line.resets}
        return Schedule({qubit: used[qubit].track() for qubit in sorted(used)}), slots

    def _add(self, operation: Instruction, qubit: int, line: _Line) -> None:
        name = operation.name
        if getattr(operation, "_condition", None) is not None:  # Qiskit 1's c_if
            raise QuditError(f"This backend cannot play a conditional {name}. Remove the c_if.")
        if name == "delay":
            samples = self._delay(operation)
            line.time += samples
            line.delayed += samples
        elif qubit >= len(self.tones):
            raise QuditError(
                f"{name} acts on qubit {qubit}, but the backend's qubits are 0 to "
                f"{len(self.tones) - 1}."
            )
        elif line.readout is not None:
            raise QuditError(
                f"{name} follows the measure of qubit {qubit}. Measure each qubit once, at the end."
            )
        elif name == DRIVE:
            if (key := tuple(operation.params)) not in line.parsed:
                line.parsed[key] = self._checked(Drive.from_instruction(operation), qubit)
            self._drive(line.parsed[key], qubit, line)
        elif name == TONE:
            line.tone = Tone.from_instruction(operation)
            self.limits.check(line.tone, qubit)
        elif name == "measure":
            self._measure(qubit, line)
        elif name in _ROTATIONS and (pulse := self.x_pulses[qubit]) is not None:
            pulse = replace(pulse, amplitude=pulse.amplitude * _ROTATIONS[name])
            self._drive(self._checked(pulse, qubit), qubit, line)
        elif name == "rz":
            # exp(i angle N) is moved to the end of the circuit, where no readout can see it.
            line.frame -= _number(operation)
        elif name == "reset" and self.resets:
            line.resets.append(line.time)
        elif name != "id":
            raise self._unknown(name, qubit)

    def _checked(self, drive: Drive, qubit: int) -> Drive:
        self.limits.check(drive, qubit)
        return drive

    def _drive(self, drive: Drive, qubit: int, line: _Line) -> None:
        alignment = self.limits.pulse_alignment
        # A delay may also pad the pulse before it out to the grid.
        if line.delayed % alignment and line.time % alignment:
            raise QuditError(
                f"A pulse on qubit {qubit} follows a delay of {line.delayed} samples, but pulses "
                f"start at multiples of {alignment}. Make the delay such a multiple."
            )
        if line.frame:
            drive = replace(drive, phase=drive.phase + line.frame)
        start = _round_up(line.time, alignment)
        line.drives.append(TimedDrive(start, drive))
        line.time, line.delayed = start + drive.duration, 0

    def _measure(self, qubit: int, line: _Line) -> None:
        tone = line.tone or self.tones[qubit]
        if tone is None:
            raise QuditError(
                f"The measure of qubit {qubit} has no tone, and the backend has no default. "
                f"Put a {TONE} before it."
            )
        self.limits.check(tone, qubit)
        alignment = math.lcm(self.limits.pulse_alignment, self.limits.acquire_alignment)
        line.readout = Readout(_round_up(line.time, alignment), tone)
        line.time = line.readout.start + tone.duration

    def _delay(self, operation: Instruction) -> int:
        length = _number(operation)
        unit = getattr(operation, "unit", "dt")
        if length < 0:
            raise QuditError(f"A delay cannot be negative; got {length:g} {unit}.")
        if unit == "dt":
            return round(length)
        # Qiskit warns if that is not a whole number of samples.
        return duration_in_dt(float(apply_prefix(length, unit)), self.dt)

    def _unknown(self, name: str, qubit: int | None = None) -> QuditError:
        if transition_of(name):
            cure = "Turn it into a pulse with the ApplyQuditCalibrations pass."
        elif name in _ROTATIONS:
            cure = f"It knows no X pulse for that qubit; use a {DRIVE}."
        else:
            cure = "Transpile the circuit for this backend, or remove the instruction."
        where = "" if qubit is None else f" on qubit {qubit}"
        return QuditError(f"This backend cannot play {name}{where}. {cure}")


def _number(operation: Instruction) -> float:
    try:
        value = float(operation.params[0])
    except (TypeError, RuntimeError) as error:
        raise QuditError(
            f"{operation.name} has a parameter with no value. Call assign_parameters first."
        ) from error
    if not math.isfinite(value):
        raise QuditError(f"{operation.name} takes a finite number; got {value}.")
    return value


def _round_up(time: int, alignment: int) -> int:
    return -(-time // alignment) * alignment
