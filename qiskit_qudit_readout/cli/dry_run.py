"""What a run would do and cost, found without playing anything on its backend."""

import copy
from dataclasses import replace
from typing import Any

from qiskit.providers import BackendV2

from ..backends.simulator.backend import TransmonSimulator
from ..backends.simulator.qudit import SimulatedQudit
from ..calibrations.table import QuditCalibrations
from ..physics.resonator import Resonator
from ..physics.transmon import Transmon
from ..visualization.report import Table
from ..visualization.text import format_value
from ..workflow.loop import Loop
from ..workflow.record import DEFAULT_JOBS, Settings
from ..workflow.settings import checked_settings
from ..workflow.start import set_up
from ..workflow.summary import cost
from .terminal import print_table

# A qudit with nothing wrong: a clear signal, a deep well, and a table that is a little off.
_STAND_IN = SimulatedQudit(
    Transmon(ej=24e9, ec=0.22e9),
    Resonator(8.3e9, 3e6, 100e6),
    noise=0.1,
    t1=100e-6,
    frequency_error=0.5e6,
    anharmonicity_error=1e6,
    amplitude_error=0.03,
)


def dry_run(backend: BackendV2, table: QuditCalibrations | None, asked: dict[str, Any]) -> int:
    """Print which lines the backend can reach, and the expected cost. Return the exit status."""
    settings = checked_settings(backend, **asked)
    table = QuditCalibrations.from_backend(backend) if table is None else copy.deepcopy(table)
    record, qudits = set_up(backend, table, settings)
    rows = []
    for qudit in qudits:
        for gate in qudit.all_gates if qudit.agenda else ["measure"]:
            row = table.lookup("frequency", qudit.qubit, gate, qudit.group)
            line = format_value(row.value, "Hz") if row else "-"
            refused = qudit.last("setup", gate)
            answer = f"no: {refused.reason}" if refused else "yes"
            rows.append((str(qudit.qubit), gate, line, answer))
    refusals = frozenset(index for index, row in enumerate(rows) if row[-1] != "yes")
    print_table(Table(("Qubit", "Gate", "Line", "Can it be played?"), rows, refusals))
    expected = cost(*_rehearsed(record.settings), settings.repetition_period)
    print(f"Nothing was played. On a simulated qudit with nothing wrong, this takes {expected}.")
    return 1 if refusals else 0


def _rehearsed(settings: Settings) -> tuple[int, int]:
    """The jobs and the shots of the same run on the stand-in."""
    backend = TransmonSimulator([_STAND_IN], seed=0)
    table = QuditCalibrations.from_backend(backend)
    levels = min(settings.levels, _STAND_IN.transmon.bound_levels - 1)
    asked = replace(settings, qubits=(0,), levels=levels, max_shots=None, max_jobs=DEFAULT_JOBS)
    for again in range(1 + settings.recalibration):
        record, qudits = set_up(backend, table, replace(asked, recalibration=bool(again)))
        record = Loop(backend, table, record, qudits, None, None).run()
    return len(record.jobs), sum(job.shots or 0 for job in record.jobs)
