"""The fine calibration: coherence, amplified errors, and the best route to each level."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

from uncertainties import nominal_value

from ...analysis.amplification import FineAmplitudeAnalysis, FineDetuningAnalysis
from ...analysis.base import Findings, QuditAnalysis
from ...analysis.decay import DecayAnalysis
from ...analysis.ramsey import RamseyAnalysis
from ...analysis.routes import RoutesAnalysis
from ...experiments.amplification import QuditFineAmplitude, QuditFineDetuning
from ...experiments.base import QuditExperiment
from ...experiments.decay import QuditDecay
from ...experiments.ramsey import QuditRamsey
from ...experiments.routes import PreparationRoutes
from ...fitting.contrast import separation
from ...io.sweep import Sweep
from ..outcome import Outcome
from .base import MORE_SHOTS, Stage, Step
from .proof import SINGLES, Proof, trials
from .readout import Clouds
from .transition import TransitionStep

if TYPE_CHECKING:
    from ..qudit import Qudit

# Levels that keep this share of their contrast to the end of the sweep outlive it.
_UNDECAYED = 0.7


def fine_steps(qudit: "Qudit") -> list[Step]:
    """All the steps that ``fine=True`` adds."""
    each = [kind(gate) for kind in (Ramsey, Amplitude, Detuning) for gate in qudit.all_gates]
    return [
        *each,
        Decay(),
        Routes(),
        Clouds(fine=True),
        Proof(fine=True, round=2, singles=SINGLES // 2),
    ]


@dataclass(frozen=True)
class _Retried(Step):
    """A step that is taken once more, with more shots, if it fails."""

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable[Step]:
        if outcome.status == "bad" and self.effort == 1:
            yield replace(self, why="The first fit failed.", effort=MORE_SHOTS)


@dataclass(frozen=True)
class _OnGate(_Retried, TransitionStep):
    def waits(self, qudit: "Qudit") -> str | None:
        usable = self.gate in qudit.gates
        return super().waits(qudit) if usable else f"{self.gate} could not be calibrated."

    def shots(self, qudit: "Qudit") -> int:
        return qudit.shots(200)


@dataclass(frozen=True)
class Ramsey(_OnGate):
    """Find the undriven line, and its split by charge parity."""

    kind = "ramsey"

    @property
    def stage(self) -> Stage:
        """First, as the amplitude depends on the split."""
        return Stage.COHERENCE

    def experiment(self, qudit: "Qudit") -> QuditRamsey:
        """The usual one."""
        return self._set(QuditRamsey([qudit.qubit], qudit.calibrations, self.transition), qudit)

    def analysis(self) -> QuditAnalysis:
        """The usual one."""
        return RamseyAnalysis()

    def analyze(self, analysis: QuditAnalysis, sweep: Sweep) -> Findings:
        """Leave the pulse alone: trains measure its Stark shift, which Ramsey can only model."""
        if isinstance(analysis, RamseyAnalysis):
            analysis.set_options(retune=False)
        return analysis.analyze(sweep)


@dataclass(frozen=True)
class _Amplified(_OnGate):
    """Sweep one parameter under trains of pulses. The proof then tries what that proposes."""

    _experiment: ClassVar[type[QuditFineAmplitude | QuditFineDetuning]]

    @property
    def stage(self) -> Stage:
        return Stage.AMPLIFIED

    def experiment(self, qudit: "Qudit") -> QuditExperiment:
        table = qudit.calibrations
        return self._set(
            self._experiment([qudit.qubit], table, self.transition, auto_update=False), qudit
        )

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable[Step]:
        yield from super().then(qudit, outcome)
        amplitude, detuning = (qudit.last(kind, self.gate) for kind in ("amplitude", "detuning"))
        proof = qudit.pending("proof")
        if isinstance(proof, Proof) and amplitude and detuning and amplitude.good and detuning.good:
            proposed = {
                "frequency": nominal_value(detuning.results["frequency"]),
                "amplitude": nominal_value(amplitude.results["pi_amplitude"]),
            }
            yield replace(proof, **trials(qudit, {**proof.pulses, self.gate: proposed}))


@dataclass(frozen=True)
class Amplitude(_Amplified):
    """Refine the amplitude."""

    kind = "amplitude"
    _experiment = QuditFineAmplitude

    def analysis(self) -> QuditAnalysis:
        """The usual one."""
        return FineAmplitudeAnalysis()


@dataclass(frozen=True)
class Detuning(_Amplified):
    """Refine the frequency."""

    kind = "detuning"
    _experiment = QuditFineDetuning

    def analysis(self) -> QuditAnalysis:
        """The usual one."""
        return FineDetuningAnalysis()


@dataclass(frozen=True)
class _OnLevels(_Retried):
    @property
    def stage(self) -> Stage:
        return Stage.COHERENCE

    def needs(self, qudit: "Qudit") -> Iterable[int]:
        return range(2)

    def waits(self, qudit: "Qudit") -> str | None:
        read = qudit.last("readout", good=True)
        return super().waits(qudit) if read else "No readout frequency was chosen."


@dataclass(frozen=True)
class Decay(_OnLevels):
    """Find each level's lifetime."""

    kind = "decay"

    def shots(self, qudit: "Qudit") -> int:
        """Enough for lifetimes to about 2%."""
        return 800

    def experiment(self, qudit: "Qudit") -> QuditDecay:
        """The usual one."""
        return QuditDecay([qudit.qubit], qudit.calibrations, qudit.reached_levels)

    def analysis(self) -> QuditAnalysis:
        """The usual one."""
        return DecayAnalysis()

    def analyze(self, analysis: QuditAnalysis, sweep: Sweep) -> Findings:
        """A lifetime that is too long to measure is not stored, but it is no fault either."""
        findings = analysis.analyze(sweep)
        if findings.problem is None:
            return findings
        delays, states = sweep.values("delay"), sweep.values("state")
        first, last = (
            separation(*(sweep.where((delays == delay) & (states == s)).iq[0] for s in (0, 1)))
            for delay in (delays.min(), delays.max())
        )
        if not 0 < _UNDECAYED * first < last:
            return findings
        note = (
            f"Level 1 hardly decays within {delays.max() * 1e6:.0f} µs, so no lifetime was stored."
        )
        return Findings({}, notes=(note,), figure=findings.figure)


@dataclass(frozen=True)
class Routes(_OnLevels):
    """Find which gates prepare each level best."""

    kind = "routes"

    def shots(self, qudit: "Qudit") -> int:
        """The experiment plays each circuit eight times."""
        return 600

    def experiment(self, qudit: "Qudit") -> PreparationRoutes:
        """The usual one."""
        return PreparationRoutes([qudit.qubit], qudit.calibrations, qudit.reached_levels)

    def analysis(self) -> QuditAnalysis:
        """The usual one."""
        return RoutesAnalysis()
