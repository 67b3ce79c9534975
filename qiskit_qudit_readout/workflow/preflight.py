"""What can be known to go wrong before any job is sent."""

import math
import warnings
from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from ..calibrations.table import QuditCalibrations
from ..circuit.gates import gate_name, gate_names, transitions
from ..circuit.limits import Limits
from ..circuit.pulses import Drive, gaussian
from ..exceptions import QuditError
from ..experiments.composite import side_by_side
from ..physics.drive import linewidth
from .outcome import Outcome
from .qudit import Qudit

# A pulse that charge parity can make miss more than this does not reach its level.
_OUT_OF_REACH = 0.5


def check_qudit(qudit: Qudit) -> list[Outcome]:
    """Fill in the estimates, and ask the backend whether it can play each line.

    Returns:
        An outcome for each gate that is out of reach, or one for the qudit if it cannot start.
    """

    def refused(gate: str, reason: str) -> Outcome:
        return Outcome("00-setup", qudit.qubit, gate, "setup", "skipped", reason)

    try:
        pulses = _checked_pulses(qudit)
    except QuditError as error:
        return [refused("measure", str(error))]
    tone = qudit.calibrations.tone(qudit.qubit, group=qudit.group)

    def circuit(pulse: Drive) -> QuantumCircuit:
        played = QuantumCircuit(1, 1)
        played.append(pulse.instruction(), [0])
        if padding := -pulse.duration % Limits.of(qudit.backend).step:
            played.delay(padding, 0)
        played.append(tone.instruction(), [0])
        played.measure(0, 0)
        return played

    reasons = {g: refusal(qudit.backend, qudit.qubit, [circuit(p)]) for g, p in pulses.items()}
    if reason := reasons["x01"]:
        return [refused("measure", reason)]
    return [refused(gate, reason) for gate, reason in reasons.items() if reason]


def refusal(backend: BackendV2, qubit: int, circuits: Sequence[QuantumCircuit]) -> str | None:
    """Why the backend would not play these circuits, if it can tell without playing them."""
    if not (hasattr(backend, "validate") and hasattr(backend, "schedules")):
        return None
    try:
        backend.validate(backend.schedules(side_by_side([((qubit,), circuits)])))
    except QuditError as error:
        return str(error)
    return None


def _checked_pulses(qudit: Qudit) -> dict[str, Drive]:
    table, qubit, group = qudit.calibrations, qudit.qubit, qudit.group
    limits = Limits.of(qudit.backend)
    limits.check(table.drive(qubit, "x01", group=group), qubit)
    limits.check(table.tone(qubit, group=group), qubit)
    if qudit.levels > 2:
        bound = table.transmon(qubit, group).bound_levels
        if qudit.levels > bound:
            raise QuditError(
                f"The well of qubit {qubit} holds {bound} levels, not {qudit.levels}. "
                "Ask for fewer."
            )
        table.estimate_gates(qubit, qudit.levels, group=group, max_amplitude=limits.max_amplitude)
    pulses = {gate: table.drive(qubit, gate, group=group) for gate in qudit.all_gates}
    for pulse in pulses.values():
        limits.check(pulse, qubit)
    return pulses


def parity_errors(
    table: QuditCalibrations, qubit: int, levels: int, group: str
) -> dict[str, float]:
    """The transfer error of each gate if charge parity switched at the worst offset charge."""
    try:
        transmon = table.transmon(qubit, group)
        pulses = {gate: table.drive(qubit, gate, group=group) for gate in gate_names(levels)}
    except QuditError:
        return {}
    errors = {}
    for gate, pulse in pulses.items():
        envelope, _ = gaussian(pulse.duration, pulse.sigma)
        width = linewidth(envelope, pulse.upper - pulse.lower, table.dt)
        detuning = transmon.frequency_difference(pulse.lower, pulse.upper) / 2
        errors[gate] = -math.expm1(-0.5 * (detuning / width) ** 2)
    return errors


def warn_of_charge_dispersion(qudits: Sequence[Qudit]) -> None:
    """Warn, once for the whole run, of the levels that charge dispersion may put out of reach."""
    at_risk: dict[int, list[int]] = {}
    for qudit in qudits:
        qubit, levels = qudit.qubit, qudit.levels
        errors = parity_errors(qudit.calibrations, qubit, levels, qudit.group)
        for level in range(1, levels):
            ways = [errors.get(gate_name(t), 0.0) for t in transitions(levels) if t[1] == level]
            if min(ways) > _OUT_OF_REACH:
                at_risk.setdefault(level, []).append(qubit)
                break
    if at_risk:
        where = " and ".join(
            f"level {level} of qubit{'s' * (len(own) > 1)} {', '.join(map(str, own))}"
            for level, own in sorted(at_risk.items())
        )
        warnings.warn(
            f"Charge dispersion can put {where} out of the pulse's reach: gates there will hold "
            "only while the offset charge and parity stay put. Use fewer levels or shorter pulses.",
            stacklevel=4,
        )
