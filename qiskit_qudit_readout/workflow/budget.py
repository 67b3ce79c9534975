"""Where the errors of a qudit's readout come from, and what would help most."""

import math
from dataclasses import dataclass

import numpy as np

from .outcome import Outcome
from .run import CalibrationRun

_MATRICES = ("assignment_matrix", "overlap_matrix", "weights")
_CURES = {
    "overlap": "a longer or stronger tone (ReadoutDurationSweep, ReadoutAmplitudeSweep)",
    "decay": "a shorter, stronger tone",
    "heat": "a colder start, or a longer wait between shots",
    "preparation": "better gates; see their transfer errors",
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
        heat: The share that ends elsewhere because the qudit did not start in level 0; ``None``
            if the run did not measure it.
        preparation: The rest of what the mixture fit puts in other clouds.
    """

    level: int
    counted: float
    overlap: float
    decay: float | None
    heat: float | None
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
    # A check counts only if no gate was repaired after it.
    last = [o.job for o in run.outcomes if o.qubit == qubit and o.kind == "proof"][-1:]
    current = (o for o in usable if o.kind != "check" or [o.job] == last)
    return next((o for o in current if o.kind in ("readout", "clouds", "check")), None)


def error_budget(run: CalibrationRun, qubit: int) -> list[LevelBudget]:
    """The budget of each level; empty if the readout was not calibrated."""
    readout = final_readout(run, qubit)
    if readout is None:
        return []
    counted, overlap, elsewhere = (1 - np.diag(readout.results[name]) for name in _MATRICES)
    heat = readout.results.get("heat_errors", [None] * len(counted))
    loss = readout.results.get("loss_errors", elsewhere)
    tone = run.calibrations.tone(qubit, group=run.record.settings.group)
    window = tone.duration * run.calibrations.dt / 2
    budgets = []
    for level in range(len(counted)):
        rate = _decay_rate(run, qubit, level)
        decay = None if rate is None else -math.expm1(-rate * window)
        rest = max(loss[level] - (decay or 0.0), 0.0)
        budgets.append(LevelBudget(level, counted[level], overlap[level], decay, heat[level], rest))
    return budgets


def _decay_rate(run: CalibrationRun, qubit: int, level: int) -> float | None:
    """From the measured lifetime, or else from the reported T1, as for a harmonic ladder."""
    if level == 0:
        return 0.0
    if row := run.calibrations.lookup(f"t1_{level}", qubit, None, run.record.settings.group):
        return float(1 / row.value)
    t1 = dict(zip(run.record.settings.qubits, run.record.reported_t1, strict=False)).get(qubit)
    return level / t1 if t1 else None
