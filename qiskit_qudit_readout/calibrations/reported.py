"""What a backend says of its qubits, which is all that a calibration may start from."""

import math
from typing import Any

from qiskit.providers import Backend, BackendV2

FIELDS = (
    "frequency",
    "anharmonicity",
    "amplitude",
    "duration",
    "sigma",
    "beta",
    "readout_frequency",
    "readout_amplitude",
    "readout_duration",
)


def reported_values(backend: BackendV2, qubit: int) -> dict[str, float]:
    """The arguments of ``add_qudit`` that ``backend`` reports. What it leaves out is absent."""
    values = _snapshot_values(backend, qubit)
    target = backend.target
    if target.qubit_properties and target.qubit_properties[qubit] is not None:
        own = {name: getattr(target.qubit_properties[qubit], name, None) for name in FIELDS}
        values |= {name: value for name, value in own.items() if value is not None}
    for name, instruction in (("duration", "x"), ("readout_duration", "measure")):
        properties = target[instruction].get((qubit,)) if instruction in target else None
        if properties is not None and properties.duration and target.dt:
            values.setdefault(name, round(properties.duration / target.dt))
    # Snapshots write 0 for what was not measured.
    return {name: value for name, value in values.items() if value and math.isfinite(value)}


def reported_t1(backend: Backend | None, qubit: int) -> float | None:
    """The qubit's T1 in seconds, if the backend reports one."""
    known = backend.target.qubit_properties if isinstance(backend, BackendV2) else None
    t1 = getattr(known[qubit], "t1", None) if known else None
    return float(t1) if t1 and 0 < t1 < math.inf else None


def _snapshot_values(backend: Any, qubit: int) -> dict[str, float]:
    """What IBM's backends keep beside the ``Target``."""
    values = {}
    properties = backend.properties() if hasattr(backend, "properties") else None
    if properties is not None:
        known = properties.qubit_property(qubit)
        values = {name: known[name][0] for name in ("frequency", "anharmonicity") if name in known}
    if hasattr(backend, "configuration"):
        ranges = getattr(backend.configuration(), "meas_lo_range", None)
        if ranges and qubit < len(ranges):
            values["readout_frequency"] = sum(ranges[qubit]) / 2
    return values
