"""Measure every gate's transfer error, repair what is off, and measure again."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ...analysis.base import Findings, QuditAnalysis
from ...analysis.proof import ProofAnalysis, excess_error
from ...circuit.gates import levels_of
from ...experiments.proof import GateProof
from ...io.sweep import Sweep
from ..outcome import Outcome
from .base import MORE_SHOTS, Stage, Step
from .gates import Rabi, Search, Spectroscopy
from .readout import Clouds, readout_steps
from .tone import Tone
from .transition import full_scale

if TYPE_CHECKING:
    from ..qudit import Qudit

#: A gate is within the tolerance if its error is, by this many standard errors.
MARGIN = 2.0
#: How often the single pulses are played in every proof but a brief first one.
SINGLES = 12

_SHOTS, _FINE_SHOTS = 200, 400
# The error due to amplitude and frequency that is left alone: in a first calibration, in a fine
# one, and, so that what a calibration left does not look like drift, this many times that later.
_GOAL, _FINE_GOAL, _ROOM_FOR_DRIFT = 1.5e-4, 1e-5, 3.0
# It must also be this many times what shot noise gives, which noise does once in 400 times.
_SIGNIFICANT = 6.0
_MOST_NOISE = 3e-4
# Beyond this error, trains cannot tell which way a pulse is off, so the gate is looked for anew.
_LOST = 0.3
# From this error up they may mislead, so spectroscopy and Rabi are asked once more.
_ASTRAY, _ASTRAY_REASON = 0.1, "The proof found the gate too far off to repair it."
# The clouds are measured again if a gate that prepared them was off by this much.
_SPOILS_CLOUDS = 3e-3
_MOST_ROUNDS, _MOST_UNEXPLAINED_ROUNDS, _LAST_FINE_ROUND = 7, 3, 2
# Errors from this size up are worth single pulses with many shots, to a fifth of their size.
_WORTH_COUNTING, _COUNTED_PRECISION, _MOST_SINGLES = 5e-3, 0.2, 300


@dataclass(frozen=True)
class Proof(Step):
    """Measure all gates at once, so that a drift cannot hide in one that was left out.

    Attributes:
        fine: Whether to aim at the accuracy of the fine calibration.
        check: Whether the gates were calibrated earlier, so that only a drift is repaired.
        round: How many proofs in a row this makes.
        pulses: For some gates, a frequency and an amplitude to try in place of the table's.
        held: For those gates, the table's frequency and amplitude, and their ``error``.
        singles: How often the single pulses are played.
    """

    fine: bool = False
    check: bool = False
    round: int = 1
    pulses: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    held: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    singles: int = 2

    kind = "proof"
    essential = False

    @property
    def stage(self) -> Stage:
        """After the scan, or at the end of the fine calibration."""
        return Stage.FINE_PROOF if self.fine and not self.check else Stage.PROOF

    def needs(self, qudit: "Qudit") -> Iterable[int]:
        """Nothing but a gate to prove."""
        return ()

    def waits(self, qudit: "Qudit") -> str | None:
        """It needs a gate."""
        return None if _provable(qudit) else "No gate could be calibrated."

    def shots(self, qudit: "Qudit") -> int:
        """Few, since a train of 18 pulses is worth 300 times the shots of one."""
        return qudit.shots(_FINE_SHOTS if self.stage == Stage.FINE_PROOF else _SHOTS)

    def experiment(self, qudit: "Qudit") -> GateProof:
        """The first round is brief, as most pulses then change."""
        experiment = GateProof([qudit.qubit], qudit.calibrations, _provable(qudit))
        experiment.set_experiment_options(
            pulses=self.pulses,
            probe_frequency=qudit.probe_frequency,
            pair_repeats=1 if self.round == 1 else 3,
            decay_repeats=0 if self._is_preliminary else 2,
            single_repeats=self.singles,
        )
        return experiment

    def analysis(self) -> QuditAnalysis:
        """The usual one."""
        return ProofAnalysis()

    def analyze(self, analysis: QuditAnalysis, sweep: Sweep) -> Findings:
        """Add the gates that are ``lost``, and keep out trials that are ``refused`` as worse."""
        findings = analysis.analyze(sweep)
        if "gates" not in findings.results:
            return findings
        errors, details = findings.results["transfer_errors"], findings.results["gates"]
        played = [gate["name"] for gate in sweep.metadata["gates"]]
        refused = [
            gate
            for gate, held in self.held.items()
            if gate in played
            and (gate not in errors or _is_worse(errors[gate], details[gate], held))
        ]
        failed = [
            g for g in played if g not in refused and (g not in errors or errors[g].n > _LOST)
        ]
        # A gate that starts from a level which could not be prepared may itself be sound.
        unprepared = {levels_of(gate)[1] for gate in failed}
        lost = [gate for gate in failed if levels_of(gate)[0] not in unprepared]
        unproven = {*refused, *failed} - {*lost}
        more = {"played": played, "refused": refused, "lost": lost if errors else []}
        updates = {(gate, "transfer_error"): None for gate in failed}
        updates |= {key: v for key, v in findings.updates.items() if key[0] not in unproven}
        return replace(findings, results={**findings.results, **more}, updates=updates)

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable[Step]:
        """Whatever else the qudit has left to do at this stage, another proof comes after it."""
        if "played" not in outcome.results:
            return
        astray = _astray(qudit, outcome)
        steps = list(self._remedies(qudit, outcome, astray))
        following = self._following(qudit, outcome, astray) if outcome.good else {}
        others = any(s.stage <= self.stage and not s.waits(qudit) for s in qudit.agenda)
        if outcome.results["refused"] or following or steps or others or self._is_preliminary:
            plain = replace(self, why="", pulses={}, held={}, singles=max(self.singles, SINGLES))
            steps.append(replace(plain, round=self.round + 1, **following))
        yield from steps

    @property
    def _is_preliminary(self) -> bool:
        """Whether a second proof follows in any case, beside the clouds."""
        return self.round == 1 and not self.check

    def _remedies(self, qudit: "Qudit", outcome: Outcome, astray: list[str]) -> Iterator[Step]:
        """The steps that find again what was lost, and that renew what a bad gate has spoiled."""
        results = outcome.results
        earlier = [o for o in qudit.outcomes if o.kind == "proof" and o is not outcome]
        lost = [
            g for g in results["lost"] if all(g not in o.results.get("lost", ()) for o in earlier)
        ]
        if not outcome.good and not qudit.count("tone"):
            yield Tone(why="The tone showed nothing of any gate.")
        elif not outcome.good and not qudit.count("search", "x01"):
            lost = results["played"]
        for gate in lost:
            yield Search(gate, "The proof found that the gate does not reach its level.")
            yield Rabi(gate)
        for gate in astray:
            yield Spectroscopy(gate, _ASTRAY_REASON)
            yield Rabi(gate)
        if lost and qudit.count("scan"):
            yield from readout_steps("A gate that prepared a level did not work.")
        elif (
            qudit.last("clouds", good=True)
            and not qudit.pending("clouds")
            and self.round < _MOST_ROUNDS
        ):
            gates = results["gates"].values()
            off = any(g["explained"] and g["fixable"] > _SPOILS_CLOUDS for g in gates)
            if lost or astray or off:
                fine = self.stage == Stage.FINE_PROOF
                yield Clouds(why="A gate that prepared a level was off.", fine=fine)

    def _following(self, qudit: "Qudit", outcome: Outcome, astray: list[str]) -> dict[str, Any]:
        """How the next proof must differ from this one; nothing if none is needed."""
        results = outcome.results
        errors = {g: e for g, e in results["transfer_errors"].items() if e.n <= _LOST}
        errors = {gate: error for gate, error in errors.items() if gate not in astray}
        details = {gate: results["gates"][gate] for gate in errors}
        if self.round >= _MOST_ROUNDS:
            return {}
        # One repair reaches the fine goal, and more would only follow the noise.
        fine = self.fine and self.round <= _LAST_FINE_ROUND
        goal = (_FINE_GOAL if fine else _GOAL) * (_ROOM_FOR_DRIFT if self.check else 1.0)
        goal *= not self._is_preliminary
        off = {
            gate: own["best"]
            for gate, own in details.items()
            if own["fixable"] > max(goal, _SIGNIFICANT * own["noise"])
            and (own["explained"] or self.round < _MOST_UNEXPLAINED_ROUNDS)
        }
        doubtful = [
            gate
            for gate, own in details.items()
            if (own["noise"] > _MOST_NOISE and own["explained"])
            or errors[gate].n < qudit.settings.tolerance < errors[gate].n + MARGIN * errors[gate].s
        ]
        singles = [
            self.singles
            * (own["counted"].s / (_COUNTED_PRECISION * max(errors[g].n, _WORTH_COUNTING))) ** 2
            for g, own in details.items()
            if not own["explained"] and own["counted"]
            if errors[g].n + MARGIN * errors[g].s > _WORTH_COUNTING
        ]
        wanted = int(min(max(singles, default=0), _MOST_SINGLES / self.effort))
        if off:
            why = f"The last proof found {', '.join(off)} off in amplitude or frequency."
            return {"why": why, **trials(qudit, off)}
        if astray or results["lost"]:
            return {}  # More shots are wasted until those gates are found again.
        if wanted > 2 * self.singles:
            return {"why": "The trains do not behave as two levels would.", "singles": wanted}
        if doubtful and self.effort < MORE_SHOTS**2 and self.singles <= SINGLES:
            why = f"The error of {', '.join(doubtful)} was too uncertain."
            return {"why": why, "effort": MORE_SHOTS * self.effort}
        return {}


def first_check(qudit: "Qudit") -> Proof:
    """The proof with which a table is checked. An error that was counted is counted again."""
    table = qudit.calibrations
    rows = (table.lookup("transfer_error", qudit.qubit, g, qudit.group) for g in qudit.all_gates)
    counted = any(row and row.value > _WORTH_COUNTING + MARGIN * (row.std or 0.0) for row in rows)
    return Proof(
        check=True, fine=qudit.settings.fine, singles=SINGLES if counted else Proof.singles
    )


def trials(qudit: "Qudit", proposed: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
    """The fields of a proof that tries these pulses against the table's."""
    table, pulses, held = qudit.calibrations, {}, {}
    for gate, values in proposed.items():
        pulse = table.drive(qudit.qubit, gate, group=qudit.group)
        most = full_scale(qudit, pulse)
        pulses[gate] = {**values, "amplitude": max(min(values["amplitude"], most), -most)}
        row = table.lookup("transfer_error", qudit.qubit, gate, qudit.group)
        error = row.value + MARGIN * (row.std or 0.0) if row else 1.0
        held[gate] = {"frequency": pulse.frequency, "amplitude": pulse.amplitude, "error": error}
    return {"pulses": pulses, "held": held}


def _astray(qudit: "Qudit", outcome: Outcome) -> list[str]:
    """The gates that are far off in a way that the trains do not explain."""
    redone = {o.gate for o in qudit.outcomes if o.why == _ASTRAY_REASON}
    return [
        gate
        for gate, own in outcome.results["gates"].items()
        if not own["explained"] and gate not in redone
        if _ASTRAY < outcome.results["transfer_errors"][gate].n <= _LOST
    ]


def _provable(qudit: "Qudit") -> list[str]:
    return [gate for gate in qudit.gates if not qudit.obstacle(levels_of(gate)[:1])]


def _is_worse(error: Any, details: Mapping[str, Any], held: Mapping[str, Any]) -> bool:
    """Whether a pulse that was tried is worse than the table's."""
    if details["explained"]:
        return bool(excess_error(details, held) < -_SIGNIFICANT * details["noise"])
    return bool(error.n - MARGIN * error.s > held["error"])
