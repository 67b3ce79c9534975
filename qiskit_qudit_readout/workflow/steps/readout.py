"""Choose the readout frequency: a coarse scan, a close look at its best part, then the clouds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from uncertainties import nominal_value

from ..._arrays import FloatArray
from ...analysis.base import Findings, QuditAnalysis
from ...analysis.readout_sweep import ReadoutSweepAnalysis
from ...analysis.scan import ScanAnalysis, probe_results
from ...experiments.readout_sweep import ReadoutFrequencySweep
from ...io.sweep import Sweep
from ..outcome import Outcome
from .base import MORE_SHOTS, Stage, Step

if TYPE_CHECKING:
    from ..qudit import Qudit

# Around the first tone, in Hz. Each level pulls the resonator further down.
_FIRST_SCAN = np.linspace(-10e6, 6e6, 33)
_WIDE_SCAN = np.linspace(-30e6, 18e6, 61)
_FURTHEST_EXTENSION = 40e6
_MOST_SCANS, _MOST_READOUTS = 5, 3
_CLOSE_POINTS = 9
# A frequency outside the close look is looked at closely too if its overlap is this much less.
_WORTH_A_LOOK = 0.95
# A tone stays while no distance between its clouds changes by this share plus these widths.
_SAME_SHARE, _SAME_WIDTHS = 0.04, 0.1


def readout_steps(why: str = "") -> list[Step]:
    """All three steps."""
    return [Scan(why=why), Readout(why=why), Clouds(why=why)]


@dataclass(frozen=True)
class ReadoutStep(Step):
    """A step that prepares all the levels that can be reached, at some ``frequencies``."""

    frequencies: Sequence[float] = ()

    keeps_repeats = True  # so that the analysis sees whether the signal's phase repeats

    @property
    def stage(self) -> Stage:
        """Beside the proof."""
        return Stage.PROOF

    def needs(self, qudit: "Qudit") -> Iterable[int]:
        """Two levels. If a higher one is out of reach, the readout is made for those below."""
        return range(2)

    def analysis(self) -> QuditAnalysis:
        """The usual one."""
        return ReadoutSweepAnalysis()

    def _sweep(self, qudit: "Qudit", frequencies: Any) -> ReadoutFrequencySweep:
        levels = qudit.reached_levels
        return ReadoutFrequencySweep(
            [qudit.qubit], qudit.calibrations, levels, frequencies=frequencies
        )


@dataclass(frozen=True)
class Scan(ReadoutStep):
    """Place every level's resonance. With ``frequencies``, it adds to the last scan."""

    kind = "scan"
    added_to = True
    essential = False

    @property
    def stage(self) -> Stage:
        """After the gates."""
        return Stage.SCAN

    def shots(self, qudit: "Qudit") -> int:
        """Few, since a model joins the points."""
        return qudit.shots(150)

    def experiment(self, qudit: "Qudit") -> ReadoutFrequencySweep:
        """A sweep around the tone at which the gates were measured."""
        tone = qudit.calibrations.tone(qudit.qubit, group=qudit.group).frequency
        window = (qudit.probe_frequency or tone) + (_WIDE_SCAN if self.effort > 1 else _FIRST_SCAN)
        experiment = self._sweep(qudit, self.frequencies or window)
        experiment.analysis = self.analysis()
        return experiment

    def adds_to(self, qudit: "Qudit") -> Outcome | None:
        """The last scan, if this one extends it."""
        return qudit.last("scan") if self.frequencies else None

    def analysis(self) -> QuditAnalysis:
        """A model of the resonator, which only says where to look."""
        return ScanAnalysis()

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable[Step]:
        """Scan on until every resonance is inside the sweep, and the best frequency is resolved."""
        if outcome.status == "bad" and self.effort == 1:
            yield Scan(why="The first scan showed nothing.", effort=MORE_SHOTS)
        elif outcome.good and qudit.count("scan", since="proof") < _MOST_SCANS:
            why, frequencies = _gaps(outcome.results)
            if len(frequencies):
                yield replace(self, why=why, frequencies=frequencies.tolist())


def _gaps(results: Mapping[str, Any]) -> tuple[str, FloatArray]:
    """What a scan has left out, and the frequencies that would fill it in."""
    done, resonances, kappa = results["frequencies"], results["resonances"], results["kappa"]
    beyond = []
    for side, edge, furthest in ((-1, done[0], resonances.min()), (1, done[-1], resonances.max())):
        if (gap := side * (furthest - edge)) > 0:
            reach = min(1.3 * gap + kappa + 2e6, _FURTHEST_EXTENSION)
            steps = min(int(np.ceil(reach / np.diff(_FIRST_SCAN)[0])), len(_FIRST_SCAN))
            beyond.append(edge + side * reach * np.arange(1, steps + 1) / steps)
    if beyond:
        return "A level's resonance lies beyond the end of the scan.", np.concatenate(beyond)
    steps = np.diff(done)[np.searchsorted(done[1:-1], resonances)]
    close = [
        resonance + max(kappa, 0.6 * step) * np.linspace(-1, 1, _CLOSE_POINTS)
        for resonance, step in zip(resonances, steps, strict=True)
        if step > kappa
    ]
    return "The resonator is narrower than the scan's steps.", np.ravel(close)


@dataclass(frozen=True)
class Readout(ReadoutStep):
    """Choose the frequency from all that was scanned. With ``frequencies``, it looks again."""

    kind = "readout"
    added_to = True

    def waits(self, qudit: "Qudit") -> str | None:
        """It needs a scan."""
        scan = qudit.last("scan")
        if scan is None or not scan.good:
            return (scan and scan.reason) or "There is no scan."
        return super().waits(qudit)

    def shots(self, qudit: "Qudit") -> int:
        """Enough to tell overlaps apart that differ by a few percent."""
        return qudit.shots(400)

    def experiment(self, qudit: "Qudit") -> ReadoutFrequencySweep:
        """A few frequencies where the best may lie."""
        experiment = self._sweep(qudit, self._frequencies(qudit))
        experiment.analysis.set_options(next_points=_CLOSE_POINTS)  # type: ignore[union-attr]
        return experiment

    def adds_to(self, qudit: "Qudit") -> Outcome | None:
        """All the frequencies so far."""
        return qudit.last("readout" if self.frequencies else "scan")

    def analyze(self, analysis: QuditAnalysis, sweep: Sweep) -> Findings:
        """Add whether the chosen tone also serves to measure the gates."""
        findings = analysis.analyze(sweep)
        if findings.problem or "readout_frequency" not in findings.results:
            return findings
        probe = probe_results(sweep, nominal_value(findings.results["readout_frequency"]))
        return replace(findings, results={**findings.results, **probe})

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable[Step]:
        """Look closely wherever else the least overlap turned out to be."""
        results = outcome.results
        if (
            "overlap_errors" not in results
            or results["phase"] in ("retuned", "unrepeatable")
            or qudit.count("readout", since="scan") >= _MOST_READOUTS
        ):
            return
        if results["phase"] == "erratic":
            why = "The signal's phase jumps between frequencies, and may not repeat."
            yield Readout(why=why, frequencies=list(map(float, self._frequencies(qudit))))
            return
        errors, frequencies = results["overlap_errors"].mean(axis=1), results["frequencies"]
        close = np.isin(frequencies, self._frequencies(qudit))
        at_an_end = errors.argmin() in (0, len(errors) - 1)
        if at_an_end or errors.min() < _WORTH_A_LOOK * errors[close].min(initial=1.0):
            why = "The least overlap lies outside the frequencies that were looked at closely."
            yield Readout(why=why, frequencies=results["next_frequencies"].tolist())

    def _frequencies(self, qudit: "Qudit") -> Any:
        scan = qudit.last("scan")
        assert scan is not None
        return self.frequencies or scan.results["next_frequencies"]


@dataclass(frozen=True)
class Clouds(ReadoutStep):
    """Measure the clouds at the chosen tone, with many shots and the repaired gates.

    Attributes:
        fine: Whether it belongs to the fine calibration.
        distances_before: Those between the table's clouds, if the tone was not chosen anew.
    """

    fine: bool = False
    distances_before: Sequence[Sequence[float]] = ()

    kind = "clouds"

    @property
    def stage(self) -> Stage:
        """Beside the last proof."""
        return Stage.FINE_PROOF if self.fine else Stage.PROOF

    def waits(self, qudit: "Qudit") -> str | None:
        """It needs the tone."""
        readout = qudit.last("readout")
        if qudit.pending("readout") or (readout is not None and not readout.good):
            return "No readout frequency was chosen."
        return super().waits(qudit)

    def shots(self, qudit: "Qudit") -> int:
        """Enough that the clouds add little to the error bars of populations."""
        return 12_000 if self.fine else 4000

    def experiment(self, qudit: "Qudit") -> ReadoutFrequencySweep:
        """One circuit per level, with the pulses that the proof in the same job is trying."""
        tone = qudit.calibrations.tone(qudit.qubit, group=qudit.group)
        experiment = self._sweep(qudit, [tone.frequency])
        trials = getattr(qudit.pending("proof"), "pulses", {})
        experiment.set_experiment_options(pulses=trials)
        return experiment

    def remarks(self, qudit: "Qudit") -> dict[str, Any]:
        """Where the gates were measured, and with how much signal."""
        probe = {"probe_frequency": qudit.probe_frequency, "probe_signal": qudit.signal()}
        return {name: value for name, value in probe.items() if value}

    def analyze(self, analysis: QuditAnalysis, sweep: Sweep) -> Findings:
        """Keep the probe frequency with the tone, for the next run."""
        findings = analysis.analyze(sweep)
        probe = {name: v for name, v in sweep.metadata.items() if name.startswith("probe_")}
        return replace(findings, updates={**findings.updates, **probe} if findings.updates else {})

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable[Step]:
        """Choose the tone anew if the clouds have changed by more than a turn or a gain."""
        if not self.distances_before or outcome.status == "skipped":
            return
        if outcome.good:
            now = qudit.calibrations.clouds(qudit.qubit, group=qudit.group).distances()
            before = np.array(self.distances_before)[: len(now), : len(now)]
            if np.allclose(now, before, rtol=_SAME_SHARE, atol=_SAME_WIDTHS):
                return
        yield from readout_steps("The distances between the clouds are not what they were.")
