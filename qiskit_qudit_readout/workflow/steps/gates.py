"""Find each gate: spectroscopy and then Rabi, with wider searches wherever those find nothing."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from uncertainties import nominal_value

from ...analysis.base import Findings, QuditAnalysis
from ...analysis.rabi import QuadraticRabiAnalysis, RabiAnalysis
from ...analysis.search import LineSearchAnalysis
from ...analysis.spectroscopy import SpectroscopyAnalysis
from ...circuit.pulses import Drive
from ...exceptions import QuditError
from ...experiments.rabi import QuadraticRabi, QuditRabi
from ...experiments.search import LineSearch
from ...experiments.spectroscopy import QuditSpectroscopy, TwoPhotonSpectroscopy
from ...fitting.contrast import whitened_means
from ...fitting.search import contrast, first_maximum
from ...io.sweep import Sweep
from ..outcome import Outcome
from .base import MORE_SHOTS, Stage
from .tone import Tone
from .transition import TransitionStep, full_scale

if TYPE_CHECKING:
    from ..qudit import Qudit

_SHOTS = 200
_POINTS_PER_LINEWIDTH, _RABI_POINTS = 3.5, 21
# Below this contrast, in cloud widths, looking for a better tone costs fewer shots than it saves.
_WEAK = 0.8
# A probe whose angle is this share off pi gives a line that is too low, or flat on top.
_WRONG_PROBE = 0.35
# How far each search reaches, in Hz per photon, and at most as a share of the anharmonicity. The
# next line is half of the anharmonicity away.
_SEARCHES = ((40e6, 0.25), (100e6, 0.35))
_MOST_RABIS = 5
# The share of full scale up to which a pi amplitude is kept, and to which a longer gate is made.
_HIGHEST, _COMFORTABLE = 0.95, 0.6


@dataclass(frozen=True)
class _GateStep(TransitionStep):
    """``pulse`` holds what is to be played in place of the table's values."""

    pulse: Mapping[str, float] = field(default_factory=dict)

    essential = False

    @property
    def stage(self) -> Stage:
        return Stage.GATES

    def shots(self, qudit: "Qudit") -> int:
        return qudit.shots(_SHOTS, self.gate)

    def analyze(self, analysis: QuditAnalysis, sweep: Sweep) -> Findings:
        """Add how far the signal ranges, which does not depend on any fit."""
        findings = analysis.analyze(sweep)
        if sweep.averaged:
            return findings
        signal = contrast(*whitened_means(sweep.iq))
        return replace(findings, results={**findings.results, "signal": signal})

    def _played(self, qudit: "Qudit") -> Drive:
        return qudit.calibrations.drive(qudit.qubit, self.gate, group=qudit.group, given=self.pulse)

    def _searches(self, qudit: "Qudit", why: str) -> Iterator["_GateStep | Tone"]:
        """The next wider search for the line, if one is left."""
        done = qudit.count("search", self.gate, since="proof")
        if done < len(_SEARCHES):
            yield Search(self.gate, why, MORE_SHOTS**done, self.pulse)


@dataclass(frozen=True)
class Spectroscopy(_GateStep):
    """Find the gate's frequency. With ``repeat``, its amplitude has already been measured."""

    repeat: bool = False

    kind = "spectroscopy"

    def experiment(self, qudit: "Qudit") -> QuditSpectroscopy:
        """A sweep with the gate's own pulse."""
        kind = QuditSpectroscopy if self.photons == 1 else TwoPhotonSpectroscopy
        # A pulse of a new length goes into the table only once its amplitude is known too.
        experiment = kind(
            [qudit.qubit], qudit.calibrations, self.transition, auto_update=not self.pulse
        )
        return self._set(
            experiment, qudit, pulse=self.pulse, points_per_linewidth=_POINTS_PER_LINEWIDTH
        )

    def analysis(self) -> QuditAnalysis:
        """The usual one."""
        return SpectroscopyAnalysis()

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable["_GateStep | Tone"]:
        """Go on to Rabi, or look further for the line, or for a tone that shows it."""
        signal = outcome.results.get("signal", 0.0)
        if outcome.status == "skipped" or self.repeat:
            return
        if self.gate == "x01" and signal < _WEAK and not qudit.count("tone"):
            yield Tone(why=f"The table's tone showed {'little' if signal else 'nothing'} of x01.")
            if not outcome.good:
                return
        if not outcome.good:
            yield from self._searches(qudit, "Spectroscopy found no line.")
        elif self.pulse:
            pulse = {**self.pulse, "frequency": nominal_value(outcome.results["frequency"])}
            yield Rabi(self.gate, self.why, pulse=pulse)


@dataclass(frozen=True)
class Search(_GateStep):
    """Look for the line in a wide window, at three drive strengths."""

    kind = "search"

    def experiment(self, qudit: "Qudit") -> LineSearch:
        """Each search reaches further than the last, but keeps clear of the next line."""
        done = qudit.count("search", self.gate, since="proof")
        reach, share = _SEARCHES[min(done, len(_SEARCHES) - 1)]
        try:
            spacing = -qudit.calibrations.transmon(qudit.qubit, qudit.group).anharmonicity
        except QuditError:
            spacing = math.inf
        experiment = LineSearch([qudit.qubit], qudit.calibrations, self.transition)
        return self._set(experiment, qudit, pulse=self.pulse, reach=min(reach, share * spacing))

    def analysis(self) -> QuditAnalysis:
        """The usual one."""
        return LineSearchAnalysis()

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable["_GateStep | Tone"]:
        """Go on to Rabi at the line, or search again."""
        if outcome.good:
            found = {name: outcome.results[name] for name in ("frequency", "amplitude")}
            yield Rabi(self.gate, "The search found the line.", pulse={**self.pulse, **found})
        elif outcome.status == "bad":
            if not outcome.results.get("signal") and not qudit.count("tone"):
                yield Tone(why=f"The table's tone showed nothing of {self.gate}.")
            yield from self._searches(qudit, "The last search found no line.")


@dataclass(frozen=True)
class Rabi(_GateStep):
    """Find the gate's amplitude."""

    kind = "rabi"

    def waits(self, qudit: "Qudit") -> str | None:
        """It needs the line, unless that was given."""
        row = qudit.calibrations.lookup("frequency", qudit.qubit, self.gate, qudit.group)
        known = "frequency" in self.pulse or (row is not None and row.source != "estimate")
        looking = qudit.pending("spectroscopy", self.gate) or qudit.pending("search", self.gate)
        return super().waits(qudit) or (None if known and not looking else "No line was found.")

    def experiment(self, qudit: "Qudit") -> QuditRabi:
        """A sweep from 0 to beyond the expected pi amplitude."""
        kind = QuditRabi if self.photons == 1 else QuadraticRabi
        experiment = kind([qudit.qubit], qudit.calibrations, self.transition)
        return self._set(experiment, qudit, pulse=self.pulse, points=_RABI_POINTS)

    def remarks(self, qudit: "Qudit") -> dict[str, Any]:
        """The largest amplitude that the pulse can have."""
        return {"full_scale": full_scale(qudit, self._played(qudit))}

    def analysis(self) -> QuditAnalysis:
        """The usual one."""
        return RabiAnalysis() if self.photons == 1 else QuadraticRabiAnalysis()

    def analyze(self, analysis: QuditAnalysis, sweep: Sweep) -> Findings:
        """Add where the signal first turns, and refuse an amplitude that leaves no headroom."""
        findings = super().analyze(analysis, sweep)
        if sweep.averaged or "full_scale" not in sweep.metadata:
            return findings
        amplitudes, peak = sweep.values("amplitude"), first_maximum(*whitened_means(sweep.iq))
        results: dict[str, Any] = {
            "expected": sweep.metadata["pulse"].get("amplitude", math.nan),
            "turned_at": None if peak is None else float(amplitudes[peak]),
            "swept_to": float(amplitudes.max()),
        }
        highest = sweep.metadata["full_scale"] * (1.0 if self.gate == "x01" else _HIGHEST)
        problem = findings.problem
        if not problem and nominal_value(findings.updates.get("amplitude", 0.0)) > highest:
            problem, results["turned_at"] = "The pi amplitude is at full scale or beyond.", None
        return replace(findings, results={**findings.results, **results}, problem=problem)

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable["_GateStep | Tone"]:
        """Check the line with the right pulse, or sweep another range, or lengthen the gate."""
        results = outcome.results
        if outcome.good:
            ratio = (
                abs(results["expected"] / nominal_value(results["pi_amplitude"])) ** self.photons
            )
            line = qudit.last("spectroscopy", self.gate)
            if line is None or not line.good or qudit.count("search", self.gate, since="proof"):
                yield Spectroscopy(self.gate, "The line is now known roughly.", repeat=True)
            elif abs(ratio - 1) > _WRONG_PROBE:
                why = f"Rabi showed that the probe was too {'strong' if ratio > 1 else 'weak'}."
                yield Spectroscopy(self.gate, why, repeat=True)
        elif "swept_to" in results and qudit.count("rabi", self.gate, since="proof") < _MOST_RABIS:
            yield from self._retries(qudit, results)

    def _retries(self, qudit: "Qudit", results: Mapping[str, Any]) -> Iterator["_GateStep | Tone"]:
        played, turn, end = self._played(qudit), results["turned_at"], results["swept_to"]
        searched = qudit.count("search", self.gate, since="proof")
        again = turn and abs(turn / played.amplitude - 1) < _WRONG_PROBE / self.photons
        if not searched and (not results["signal"] or (again and self.effort > 1)):
            yield from self._searches(qudit, "Rabi showed no clean oscillation at that line.")
            yield replace(self, effort=1)
        elif again or not results["signal"]:
            if self.effort < MORE_SHOTS**2:
                yield replace(
                    self, why="The oscillation was too noisy.", effort=MORE_SHOTS * self.effort
                )
        elif turn or not np.isclose(end, full_scale(qudit, played)):
            why = f"The pi amplitude lies {'elsewhere in' if turn else 'beyond'} the last sweep."
            yield replace(self, why=why, pulse={**self.pulse, "amplitude": turn or end})
        else:
            # Twice as long, a pulse needs half of the amplitude, or of its square.
            longer = {"duration": 2 * played.duration, "sigma": 2 * played.sigma}
            pulse = {**self.pulse, **longer, "amplitude": _COMFORTABLE ** (1 / self.photons) * end}
            why = "Full scale was too little, so the gate was made twice as long."
            yield Spectroscopy(self.gate, why, pulse={"frequency": played.frequency} | pulse)
            yield Rabi(self.gate, why, pulse=pulse)
