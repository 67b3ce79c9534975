"""See whether the table's clouds still hold."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...analysis.base import Findings, QuditAnalysis
from ...analysis.prepared import prepared_shots
from ...experiments.readout_sweep import ReadoutFrequencySweep
from ...fitting.contrast import separation
from ...io.sweep import Sweep
from ..outcome import Outcome
from .base import Step
from .readout import Clouds, ReadoutStep

if TYPE_CHECKING:
    from ..qudit import Qudit

_SHOTS = 600
# A level's signal has moved if it is further from where it was than this many standard errors,
# which noise does once in 10,000 checks of a ququart.
_SURE = 4.6


@dataclass(frozen=True)
class CloudCheck(ReadoutStep):
    """Compare each prepared level's mean signal with the table's. It stores nothing.

    Attributes:
        means: Where the table's clouds put them.
        stored_shots: The shots per level that those clouds rest on.
        distances: The distances between them, in widths.
    """

    means: Sequence[complex] = ()
    stored_shots: float = 1.0
    distances: Sequence[Sequence[float]] = ()

    kind = "check"
    essential = False

    def shots(self, qudit: "Qudit") -> int:
        """Enough to see a move of a fifth of a cloud's width."""
        return _SHOTS

    def experiment(self, qudit: "Qudit") -> ReadoutFrequencySweep:
        """One circuit per level."""
        tone = qudit.calibrations.tone(qudit.qubit, group=qudit.group)
        return self._sweep(qudit, [tone.frequency])

    def analyze(self, analysis: QuditAnalysis, sweep: Sweep) -> Findings:
        """Add the ``shifts``, in units of each level's scatter, and whether any has ``moved``."""
        findings, shots = analysis.analyze(sweep), prepared_shots(sweep)
        results = findings.results
        if "centers" not in results:
            return replace(findings, updates={})
        # Both days' means come from the same kind of fit, so what the model misses cancels.
        steps = results["centers"] @ results["weights"] - np.array(self.means[: len(shots)])
        shifts = np.array([separation(s, s + step) for s, step in zip(shots, steps, strict=True)])
        moved = shifts.max() > _SURE * np.sqrt(1 / len(shots[0]) + 1 / self.stored_shots)
        moved |= len(shots) < len(self.means)
        return replace(
            findings, results={**results, "shifts": shifts, "moved": bool(moved)}, updates={}
        )

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable[Step]:
        """Measure the clouds again if they have moved."""
        if outcome.results.get("moved", True) and not qudit.pending("clouds"):
            why = "The prepared levels are no longer where the table's clouds are."
            yield Clouds(why=why, distances_before=self.distances)
