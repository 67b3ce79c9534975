"""The transpiler pass that turns named gates into calibrated pulses."""

import logging
import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

from qiskit.circuit import CircuitInstruction, Instruction
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass

from ..calibrations.table import QuditCalibrations
from ..exceptions import QuditError
from .interference import only_exchanges
from .operations import operations_of
from .phase_table import PhaseTable
from .program import unrolled
from .wire import Wire

_LOG = logging.getLogger(__name__)


class ApplyQuditCalibrations(TransformationPass):
    """Replace gates by calibrated pulses, and give each ``measure`` its tone.

    The pass takes :func:`.qudit_x`, :func:`.qudit_z`, :func:`.qudit_unitary`, and Qiskit's
    one-qubit gates, which act on levels 0 and 1. A ``measure`` that already has a tone keeps it,
    and any other instruction is left as it is.

    If the table holds phases, from ``calibrate(..., phases=True)``, rotations become pi/2 pulses
    whose phases suit the times at which they start. So compile the whole circuit at once, and put
    nothing before it afterwards. Without phases, each rotation is one pulse, and a ``UserWarning``
    says if the result would depend on phases. Another says if the circuit needs the phase of a
    level for longer than that holds.

    Args:
        calibrations: The table, which is read each time the pass runs.
        qubits: The physical qubit of each of the circuit's qubits; by default, its index.
        group: The group of the table to use.
        shelve: For a circuit that keeps to levels 0 and 1: move level 1 up before each
            ``measure``, where :class:`.PreparationRoutes` found that this lowers the error.

    Examples:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_qudit_readout import qudit_x
        >>> cals = QuditCalibrations(dt=2e-9 / 9)
        >>> cals.add_qudit(0, frequency=5.28e9, anharmonicity=-339e6, amplitude=0.18, duration=160)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.append(qudit_x(0, 1, angle=1.0), [0])
        >>> [item.name for item in ApplyQuditCalibrations(cals)(circuit).data]
        ['qudit_drive']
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
        """Compile one circuit.

        Args:
            dag: The circuit.

        Returns:
            The circuit with pulses in place of named gates.
        """
        items = [
            CircuitInstruction(part, node.qargs, node.cargs)
            for node in dag.topological_op_nodes()
            for part in unrolled(node.op)
        ]
        wires = dict(zip(dag.qubits, self._wires(dag, items), strict=True))
        pulsed = dag.copy_empty_like()
        for item in items:
            own = [wires[qubit] for qubit in item.qubits]
            if len(own) == 1 and item.name != "barrier":
                shelving = own[0].shelve() if self._shelve and item.name == "measure" else []
                for part in (*shelving, *own[0].translate(item.operation)):
                    pulsed.apply_operation_back(part, item.qubits, item.clbits[: part.num_clbits])
                continue
            for qubit, delays in zip(item.qubits, _meet(item.name, own), strict=True):
                for delay in delays:
                    pulsed.apply_operation_back(delay, (qubit,))
            pulsed.apply_operation_back(item.operation, item.qubits, item.clbits)
        _report(wires.values())
        return pulsed

    def _wires(self, dag: DAGCircuit, items: Sequence[CircuitInstruction]) -> list[Wire]:
        physical = range(dag.num_qubits()) if self._qubits is None else self._qubits
        if len(physical) != dag.num_qubits():
            raise QuditError(
                f"The circuit has {dag.num_qubits()} qubits, but {len(physical)} physical qubits "
                "were named. Give one for each."
            )
        table, group = self._table, self._group
        phases = [PhaseTable.read(table, qubit, group) for qubit in physical]
        # A pi pulse is half as long as two pi/2 pulses, and does as well if nothing interferes.
        tracking = [False] * len(phases)
        for item in items:
            if len(item.qubits) != 1 or item.name == "delay":
                continue
            index = dag.find_bit(item.qubits[0]).index
            if phases[index].halves and not tracking[index]:
                tracking[index] = not only_exchanges(operations_of(item.operation, table.dt) or [])
        # The grid is the backend's, so it also times a qubit that has no phases.
        grid = math.lcm(*(own.grid for own in phases))
        return [
            Wire(table, qubit, group, replace(own, grid=grid), tracked)
            for qubit, own, tracked in zip(physical, phases, tracking, strict=True)
        ]


def _meet(name: str, wires: Sequence[Wire]) -> list[list[Instruction]]:
    """The delays that each qubit needs before an instruction that they share."""
    cause = next(filter(None, (wire.lost for wire in wires)), None) if name == "barrier" else name
    if cause is not None:
        for wire in wires:
            wire.lose_time(cause)
        return [[] for _ in wires]
    latest = max((wire.frames.time for wire in wires), default=0)
    return [wire.wait_until(latest) for wire in wires]


def _report(wires: Iterable[Wire]) -> None:
    estimated = []
    for wire in wires:
        estimated += [f"{gate} on qubit {wire.qubit}" for gate in wire.estimated]
        for doubt in wire.doubts():
            warnings.warn(doubt, stacklevel=2)
    if estimated:
        _LOG.warning("Only estimated, not calibrated: %s.", ", ".join(sorted(estimated)))
