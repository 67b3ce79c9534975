"""Where the errors of a qudit's readout and gates come from, and what would help most."""

import math
from dataclasses import dataclass

import numpy as np

from ..circuit.gates import gate_name, transitions
from ..circuit.pulses import gaussian
from ..physics.drive import linewidth
from .outcome import Outcome
from .run import CalibrationRun

_MATRICES = ("assignment_matrix", "overlap_matrix", "weights")
_CURES = {
    "overlap": "a longer or stronger tone (ReadoutDurationSweep, ReadoutAmplitudeSweep)",
    "decay": "a shorter, stronger tone",
    "preparation": "finer gates (fine=True) or a colder start",
}


@dataclass(frozen=True)
class LevelBudget:
    """The counted error of one level, and its parts.

    Attributes:
        level: The level.
        counted: The share of its shots that were read as another level.
        overlap: What the Gaussian clouds alone would give.
        decay: The share that decays in the first half of the readout, and so is read as lower;
            ``None`` if no lifetime is known.
        preparation: The rest of what the mixture fit puts in other clouds: gate errors and heat.
    """

    level: int
    counted: float
    overlap: float
    decay: float | None
    preparation: float

    @property
    def cure(self) -> str:
        """What would lower the error most."""
        parts = {cause: getattr(self, cause) or 0.0 for cause in _CURES}
        return _CURES[max(parts, key=lambda cause: parts[cause])] if self.counted else "nothing"


def final_readout(run: CalibrationRun, qubit: int) -> Outcome | None:
    """The last good measurement of a qubit's clouds."""
    good = (o for o in reversed(run.outcomes) if o.qubit == qubit and o.good)
    usable = (o for o in good if set(_MATRICES) <= set(o.results))
    return next((o for o in usable if o.kind in ("readout", "clouds")), None)


def error_budget(run: CalibrationRun, qubit: int) -> list[LevelBudget]:
    """The budget of each level; empty if the readout was not calibrated."""
    readout = final_readout(run, qubit)
    if readout is None:
        return []
    counted, overlap, elsewhere = (1 - np.diag(readout.results[name]) for name in _MATRICES)
    window = run.calibrations.tone(qubit).duration * run.calibrations.dt / 2
    budgets = []
    for level in range(len(counted)):
        rate = _decay_rate(run, qubit, level)
        decay = None if rate is None else -math.expm1(-rate * window)
        rest = max(elsewhere[level] - (decay or 0.0), 0.0)
        budgets.append(LevelBudget(level, counted[level], overlap[level], decay, rest))
    return budgets


def shot_noise_errors(run: CalibrationRun, qubit: int) -> dict[str, float]:
    """The transfer error of each measured gate, if it were one error bar off in both values."""
    table, errors = run.calibrations, {}
    for gate in map(gate_name, transitions(run.record.settings.levels)):
        frequency, amplitude = (
            table.lookup(name, qubit, gate) for name in ("frequency", "amplitude")
        )
        if frequency and amplitude and frequency.std and amplitude.std:
            pulse = table.drive(qubit, gate)
            photons = pulse.upper - pulse.lower
            width = linewidth(gaussian(pulse.duration, pulse.sigma)[0], photons, table.dt)
            angle = math.pi * photons * amplitude.std / amplitude.value
            errors[gate] = angle**2 / 4 + (frequency.std / width) ** 2 / 2
    return errors


def _decay_rate(run: CalibrationRun, qubit: int, level: int) -> float | None:
    """From the measured lifetime, or else from the reported T1, as for a harmonic ladder."""
    if level == 0:
        return 0.0
    if row := run.calibrations.lookup(f"t1_{level}", qubit, None):
        return float(1 / row.value)
    t1 = dict(zip(run.record.settings.qubits, run.record.reported_t1, strict=False)).get(qubit)
    return level / t1 if t1 else None
