"""What the table knows of a qudit's phases, and whether that still holds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from .._arrays import FloatArray
from ..calibrations.table import QuditCalibrations
from ..circuit.gates import Transition, gate_name, levels_of, transitions
from ..circuit.pulses import Drive
from ..physics.phases import Idling, PulseEffect

#: The parameters in the row ``phased_pulse``, which says what the phases were measured with.
PULSE_PARAMETERS = (
    *("frequency", "amplitude", "duration", "sigma", "beta"),
    *("half_ratio", "half_beta"),
)
#: A phase that is lost within fewer pulses than this does not last for two rotations.
FEWEST_PULSES = 4
# A newer Ramsey line that is this many error bars from the idle frequency shows that it has moved.
_MOVED = 5.0


class HalfPulse(NamedTuple):
    """A pi/2 pulse of phase 0, and what it does."""

    drive: Drive
    effect: PulseEffect


@dataclass(frozen=True)
class PhaseTable:
    """The phases of one qudit.

    Attributes:
        dt: The length of a sample in seconds.
        grid: Pulses start at multiples of this many samples.
        idling: What the levels do between pulses.
        halves: The pi/2 pulse of each transition whose phases are known.
        holds: For how many seconds the phase of each level from 1 up holds.
        outdated: For each gate whose phases no longer hold, the reason.
        fleeting: The lowest level without phases, if its phase does not hold for long enough.
        proved: Whether random circuits have run correctly since the phases were measured.
    """

    dt: float
    grid: int
    idling: Idling
    halves: Mapping[Transition, HalfPulse]
    holds: Mapping[int, float] = field(default_factory=dict)
    outdated: Mapping[str, str] = field(default_factory=dict)
    fleeting: int | None = None
    proved: bool = True

    @classmethod
    def read(
        cls, table: QuditCalibrations, qubit: int, group: str = "default", grid: int = 1
    ) -> Self:
        """Read the phases, leaving out those of any pulse that has changed since.

        Pulses will keep to the ``grid`` given here, and to that of the calibration's backend.
        """
        lowest = table.lookup("level_phases", qubit, "x01", group)
        idling = read_idling(table, qubit, group, len(lowest.value) if lowest else 1)
        levels = len(idling.energies)
        halves, outdated = {}, {}
        proof = table.lookup("circuit_error", qubit, None, group)
        proved = proof is not None
        for transition in transitions(levels):
            gate = gate_name(transition)
            phases, axis, record = (
                table.lookup(name, qubit, gate, group)
                for name in ("level_phases", "axis", "phased_pulse")
            )
            # An empty record says that the measurement of the phases was not completed.
            if not (phases and axis and record and np.size(record.value)):
                continue
            if len(phases.value) < levels:
                continue
            if reason := _change(table, qubit, gate, group, record.value):
                outdated[gate] = reason
                continue
            proved &= proof is not None and proof.date_time >= phases.date_time
            effect = PulseEffect(*transition, tuple(phases.value[:levels].tolist()), axis.value)
            halves[transition] = HalfPulse(half_pulse(table, qubit, gate, group), effect)
        if stored := table.lookup("pulse_grid", qubit, None, group):
            grid = math.lcm(grid, int(stored.value))
        holds = {
            level: row.value
            for level in range(1, levels + 1)
            if (row := table.lookup("phase_hold", qubit, gate_name((level - 1, level)), group))
        }
        length = table.lookup("duration", qubit, gate_name((levels - 1, levels)), group)
        brief = length and holds.get(levels, math.inf) < FEWEST_PULSES * length.value * table.dt
        fleeting = levels if brief else None
        return cls(table.dt, grid, idling, halves, holds, outdated, fleeting, proved)

    @property
    def levels(self) -> int:
        """How many of the lowest levels are joined by one-photon pulses with known phases."""
        count = 1
        while (count - 1, count) in self.halves:
            count += 1
        return count

    def hold(self, levels: int) -> float:
        """For how many seconds the phases of all the lowest ``levels`` hold."""
        return min((t for level, t in self.holds.items() if level < levels), default=math.inf)

    def explain(self, gate: str) -> str:
        """Why the phases of ``gate`` are not known, as a clause."""
        if self.fleeting is not None and levels_of(gate)[1] >= self.fleeting:
            return (
                f"the phase of level {self.fleeting} holds for only "
                f"{self.holds[self.fleeting] * 1e6:.3g} µs before charge parity or dephasing "
                "scrambles it"
            )
        return self.outdated.get(gate, f"the table has no phases for {gate}")


def half_pulse(table: QuditCalibrations, qubit: int, gate: str, group: str = "default") -> Drive:
    """The pi/2 pulse of ``gate``. Until it is measured, its amplitude follows the Rabi law."""
    pulse = table.drive(qubit, gate, group=group)
    ratio, beta = (table.lookup(name, qubit, gate, group) for name in PULSE_PARAMETERS[-2:])
    return replace(
        pulse,
        amplitude=ratio.value * pulse.amplitude
        if ratio
        else table.amplitude_for_angle(math.pi / 2, qubit, gate, group=group),
        beta=beta.value if beta else pulse.beta,
        phase=0.0,
    )


def pulse_record(
    table: QuditCalibrations, qubit: int, gate: str, group: str = "default"
) -> list[float]:
    """The table's present values of :data:`PULSE_PARAMETERS`."""
    whole, half = table.drive(qubit, gate, group=group), half_pulse(table, qubit, gate, group)
    shape = [float(getattr(whole, name)) for name in PULSE_PARAMETERS[:-2]]
    return [*shape, half.amplitude / whole.amplitude, half.beta]


def read_idling(
    table: QuditCalibrations, qubit: int, group: str = "default", levels: int | None = None
) -> Idling:
    """What the table says of the lowest ``levels``, as far up as it has their idle frequencies."""
    pairs: list[tuple[float, ...]] = []
    while levels is None or len(pairs) < levels - 1:
        upper = len(pairs) + 1
        gate = gate_name((upper - 1, upper))
        frequency, split, decoherence = (
            table.lookup(name, qubit, gate, group)
            for name in ("idle_frequency", "idle_split", "decoherence_rate")
        )
        if frequency is None:
            break
        lifetime = table.lookup(f"t1_{upper}", qubit, None, group)
        pairs.append(
            (
                frequency.value,
                split.value if split else 0.0,
                1 / lifetime.value if lifetime else 0.0,
                decoherence.value if decoherence else 0.0,
            )
        )
    return Idling(*(tuple(pair[index] for pair in pairs) for index in range(4)))


def _change(
    table: QuditCalibrations, qubit: int, gate: str, group: str, record: FloatArray
) -> str | None:
    """What has changed since the phases of ``gate`` were measured, as a clause."""
    if not all(table.lookup(name, qubit, gate, group) for name in PULSE_PARAMETERS[:4]):
        return f"the pulse of {gate} has been withdrawn since its phases were measured"
    present = pulse_record(table, qubit, gate, group)
    for name, then, now in zip(PULSE_PARAMETERS, record, present, strict=True):
        if not math.isclose(then, now, rel_tol=1e-12):
            return f"the {name} of {gate} has changed since its phases were measured"
    idle, line = (table.lookup(n, qubit, gate, group) for n in ("idle_frequency", "line_frequency"))
    if idle and line and line.date_time > idle.date_time:
        error = math.hypot(idle.std or 0.0, line.std or 0.0)
        if abs(line.value - idle.value) > _MOVED * error:
            return f"the line of {gate} has moved since its phases were measured"
    return None
