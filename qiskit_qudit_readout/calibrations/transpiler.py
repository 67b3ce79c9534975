"""The transpiler pass that turns named gates into calibrated pulses."""

import logging
import math
from collections.abc import Sequence

from qiskit.circuit import ControlFlowOp, Instruction
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass

from ..circuit.gates import transition_of
from ..circuit.pulses import TONE
from ..exceptions import QuditError
from .routes import is_estimated
from .table import QuditCalibrations

_LOG = logging.getLogger(__name__)

# Qiskit's own gates act on the lowest two levels.
_QUBIT_ANGLES = {"x": math.pi, "sx": math.pi / 2, "sxdg": -math.pi / 2}


class ApplyQuditCalibrations(TransformationPass):
    """Replace ``x01``, ``x12``, ``x02``, ... by pulses, and give each ``measure`` its tone.

    A named gate's one parameter, if it has one, is its angle. ``x``, ``sx``, ``sxdg`` and ``rx``
    are played as ``x01``. A ``measure`` that already has a tone keeps it, and everything else is
    left as it is.

    Args:
        calibrations: The table, which is read each time the pass runs.
        qubits: The physical qubit of each of the circuit's qubits; by default, its index.
        group: The group of the table to use.
        shelve: For a circuit that keeps to levels 0 and 1: move level 1 up before each
            ``measure``, where :class:`.PreparationRoutes` found that this lowers the error.
    """

    def __init__(
        self,
        calibrations: QuditCalibrations,
        qubits: Sequence[int] | None = None,
        *,
        group: str = "default",
        shelve: bool = False,
    ) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._table = calibrations
        self._qubits = None if qubits is None else tuple(qubits)
        self._group = group
        self._shelve = shelve

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the circuit with pulses in place of named gates."""
        physical = range(dag.num_qubits()) if self._qubits is None else self._qubits
        if len(physical) != dag.num_qubits():
            raise QuditError(
                f"The circuit has {dag.num_qubits()} qubits, but {len(physical)} physical qubits "
                "were named. Give one for each."
            )
        pulsed = dag.copy_empty_like()
        toned: set[int] = set()
        estimated: set[str] = set()
        for node in dag.topological_op_nodes():
            operation = node.op
            if isinstance(operation, ControlFlowOp):
                raise QuditError(f"Pulses cannot be placed inside {operation.name}. Unroll it.")
            if len(node.qargs) == 1:
                qubit = physical[dag.find_bit(node.qargs[0]).index]
                if operation.name == TONE:
                    toned.add(qubit)
                elif operation.name == "measure":
                    for gate in self._shelving(qubit):
                        pulse = self._table.drive(qubit, gate, group=self._group)
                        pulsed.apply_operation_back(pulse.instruction(), node.qargs)
                    if qubit not in toned:
                        tone = self._table.tone(qubit, group=self._group)
                        pulsed.apply_operation_back(tone.instruction(), node.qargs)
                    toned.discard(qubit)
                elif rotation := _rotation(operation):
                    gate, angle = rotation
                    operation = self._table.drive(
                        qubit, gate, angle, group=self._group
                    ).instruction()
                    if is_estimated(self._table, qubit, gate, self._group):
                        estimated.add(f"{gate} on qubit {qubit}")
            pulsed.apply_operation_back(operation, node.qargs, node.cargs)
        if estimated:
            _LOG.warning("Only estimated, not calibrated: %s.", ", ".join(sorted(estimated)))
        return pulsed

    def _shelving(self, qubit: int) -> list[str]:
        if not self._shelve:
            return []
        row = self._table.lookup("shelving", qubit, None, self._group)
        if row is None:
            raise QuditError(f"Shelving on qubit {qubit} is not known yet. Run PreparationRoutes.")
        return list(row.value.split())


def _rotation(operation: Instruction) -> tuple[str, float] | None:
    """The table's gate and the angle that an instruction stands for, if it is a rotation."""
    if operation.name in _QUBIT_ANGLES:
        return "x01", _QUBIT_ANGLES[operation.name]
    gate = "x01" if operation.name == "rx" else operation.name
    if transition_of(gate) is None:
        return None
    try:
        (angle,) = [float(value) for value in operation.params] or [math.pi]
    except (TypeError, ValueError, RuntimeError) as error:
        raise QuditError(
            f"{operation.name} takes at most one parameter, its angle, and needs its value. "
            "Call assign_parameters first."
        ) from error
    return gate, angle
