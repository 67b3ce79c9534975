"""What can be known to go wrong before any job is sent."""

import math
import warnings

from qiskit.providers import BackendV2

from ..calibrations.table import QuditCalibrations
from ..circuit.gates import gate_name, transitions
from ..circuit.limits import Limits
from ..circuit.pulses import gaussian
from ..exceptions import QuditError
from ..physics.drive import linewidth

# A pulse that charge parity can make miss more than this does not reach its level.
_OUT_OF_REACH = 0.5


def prepare_qudit(backend: BackendV2, table: QuditCalibrations, qubit: int, levels: int) -> None:
    """Fill in the estimates, and raise :class:`.QuditError` unless every pulse can be played."""
    limits = Limits.of(backend)
    limits.check(table.drive(qubit, "x01"), qubit)
    limits.check(table.tone(qubit), qubit)
    if levels > 2:
        bound = table.transmon(qubit).bound_levels
        if levels > bound:
            raise QuditError(
                f"The well of qubit {qubit} holds {bound} levels, not {levels}. Ask for fewer."
            )
        table.estimate_gates(qubit, levels, max_amplitude=limits.max_amplitude)
    for transition in transitions(levels):
        limits.check(table.drive(qubit, gate_name(transition)), qubit)


def parity_errors(table: QuditCalibrations, qubit: int, levels: int) -> dict[str, float]:
    """The transfer error of each gate if charge parity switched at the worst offset charge."""
    try:
        transmon = table.transmon(qubit)
        pulses = {gate: table.drive(qubit, gate) for gate in map(gate_name, transitions(levels))}
    except QuditError:
        return {}
    errors = {}
    for gate, pulse in pulses.items():
        envelope, _ = gaussian(pulse.duration, pulse.sigma)
        width = linewidth(envelope, pulse.upper - pulse.lower, table.dt)
        detuning = transmon.frequency_difference(pulse.lower, pulse.upper) / 2
        errors[gate] = -math.expm1(-0.5 * (detuning / width) ** 2)
    return errors


def warn_of_charge_dispersion(table: QuditCalibrations, qubits: list[int], levels: int) -> None:
    """Warn, once for the whole run, of the levels that charge dispersion may put out of reach."""
    at_risk: dict[int, list[int]] = {}
    for qubit in qubits:
        errors = parity_errors(table, qubit, levels)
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
            stacklevel=3,
        )
