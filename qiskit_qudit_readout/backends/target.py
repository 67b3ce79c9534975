"""The ``Target`` of a pulse backend, with what it reports of its qubits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from qiskit.circuit import Delay, Instruction, Measure, Parameter, Reset
from qiskit.circuit.library import IGate, RZGate, SXGate, XGate
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from ..circuit.pulses import Drive, Tone, qudit_drive, readout_tone
from ..exceptions import QuditError
from .schedule import Scheduler


@dataclass(frozen=True)
class KnownValues:
    """A qubit's coherence times and the arguments of ``add_qudit``, as far as they are known."""

    t1: float | None = None
    t2: float | None = None
    frequency: float | None = None
    anharmonicity: float | None = None
    amplitude: float | None = None
    duration: float | None = None
    sigma: float | None = None
    beta: float | None = None
    readout_frequency: float | None = None
    readout_amplitude: float | None = None
    readout_duration: float | None = None

    @classmethod
    def of(cls, values: Mapping[str, float | None]) -> Self:
        """Check the names in ``values``."""
        names = [field.name for field in fields(cls)]
        if not isinstance(values, Mapping) or not set(values) <= set(names):
            raise QuditError(f"Describe a qubit by a dict with keys from {names}; got {values!r}.")
        return cls(**values)

    def x_pulse(self) -> Drive | None:
        """The X gate, if enough is known."""
        if not (self.frequency and self.amplitude and self.duration):
            return None
        shape = (self.duration, self.sigma or self.duration / 4, self.beta or 0.0)
        return Drive.from_instruction(qudit_drive(0, 1, self.frequency, self.amplitude, *shape))

    def tone(self) -> Tone | None:
        """The default readout, if enough is known."""
        if not (self.readout_frequency and self.readout_amplitude and self.readout_duration):
            return None
        values = (self.readout_frequency, self.readout_amplitude, self.readout_duration)
        return Tone.from_instruction(readout_tone(*values))


class PulseTarget(Target):
    """A ``Target`` whose qubit properties keep more than the three values that Qiskit's stores."""

    known: Sequence[KnownValues] = ()

    @property
    def qubit_properties(self) -> list[KnownValues]:
        """For each qubit, what is known of it."""
        return list(self.known)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "known": self.known}

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        self.known = state["known"]


def build_target(scheduler: Scheduler, known: Sequence[KnownValues]) -> PulseTarget:
    """The target that lists what ``scheduler`` accepts."""
    limits = scheduler.limits
    target = PulseTarget(
        num_qubits=len(known),
        dt=scheduler.dt,
        granularity=limits.granularity,
        min_length=limits.min_length,
        pulse_alignment=limits.pulse_alignment,
        acquire_alignment=limits.acquire_alignment,
        qubit_properties=[QubitProperties(t1=q.t1, t2=q.t2, frequency=q.frequency) for q in known],
    )
    target.known = tuple(known)

    def add(instruction: Instruction, durations: Mapping[int, int | None]) -> None:
        seconds = {q: None if n is None else n * scheduler.dt for q, n in durations.items()}
        if seconds:
            table = {(q,): InstructionProperties(duration=time) for q, time in seconds.items()}
            target.add_instruction(instruction, table)

    varying, instant = dict.fromkeys(range(len(known))), dict.fromkeys(range(len(known)), 0)
    x_durations = {q: pulse.duration for q, pulse in enumerate(scheduler.x_pulses) if pulse}
    add(qudit_drive(*(Parameter(field.name) for field in fields(Drive))), varying)
    add(readout_tone(*(Parameter(field.name) for field in fields(Tone))), instant)
    add(Measure(), {q: tone.duration if tone else None for q, tone in enumerate(scheduler.tones)})
    add(Delay(Parameter("duration")), varying)
    add(RZGate(Parameter("angle")), instant)
    add(IGate(), instant)
    add(XGate(), x_durations)
    add(SXGate(), x_durations)
    add(Reset(), instant if scheduler.resets else {})
    return target
