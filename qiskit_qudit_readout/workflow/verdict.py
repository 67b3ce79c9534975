"""Whether a qudit is calibrated, and if it is not, why."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..analysis.proof import excess_error
from ..calibrations.table import QuditCalibrations
from ..circuit.gates import gate_names
from .outcome import Outcome
from .record import Record, Standing
from .steps.proof import MARGIN

CAUSES = {
    "drift": "drift: its amplitude or frequency is off, and did not stay put when repaired",
    "parity": "charge parity, which splits its line; a shorter pulse would help",
    "spurious": "a spurious line near its own, such as a two-level system, or leakage",
    "decay": "decay or dephasing during the pulse; a shorter pulse would help",
}


def last_proofs(outcomes: Sequence[Outcome]) -> dict[str, Outcome]:
    """For each gate, the last proof that played the table's pulse and found it to move anything."""
    proofs: dict[str, Outcome] = {}
    for outcome in outcomes:
        for gate in outcome.results.get("played", ()) if outcome.kind == "proof" else ():
            if gate not in outcome.results["refused"]:
                proofs[gate] = outcome
    return {gate: proof for gate, proof in proofs.items() if gate in proof.results["gates"]}


def judged(
    standing: Standing, outcomes: Sequence[Outcome], record: Record, table: QuditCalibrations
) -> Standing:
    """The standing with its errors and its problem, given the qudit's outcomes."""
    errors, causes = {}, {}
    for gate, proof in last_proofs(outcomes).items():
        details = proof.results["gates"][gate]
        # A user's analysis or step may have left another pulse than the one that was played.
        pulse = vars(table.drive(standing.qubit, gate, group=record.settings.group))
        excess = excess_error(details, pulse)
        errors[gate] = proof.results["transfer_errors"][gate] + excess
        causes[gate] = "drift" if excess > errors[gate].n / 2 else details["cause"]
    problems = _problems(standing, outcomes, record, errors, causes)
    problem = next(problems, None)
    return Standing(standing.qubit, standing.levels, standing.agenda, errors, problem)


def _problems(
    standing: Standing,
    outcomes: Sequence[Outcome],
    record: Record,
    errors: Mapping[str, Any],
    causes: Mapping[str, str],
) -> Iterator[str]:
    """What is wrong, the most basic first."""
    last = {(outcome.kind, outcome.gate): outcome for outcome in outcomes}
    failed = [outcome for outcome in last.values() if not outcome.good]
    yield from (_told(outcome) for outcome in failed if outcome.kind == "setup")
    if standing.agenda or not (record.finished or record.proves):
        yield record.stopped or "The run stopped early."
    # A bad readout can make a gate look bad, and a bad gate the readout, so both are told.
    unread = [_told(o) for o in failed if o.kind in ("readout", "clouds") and o.status == "bad"]
    for gate in gate_names(standing.levels) if record.proves else ():
        if gate not in errors:
            yield " ".join([_unproven(gate, outcomes, failed), *unread[:1]])
        elif excess := _too_large(gate, errors[gate], record.settings.tolerance, causes[gate]):
            yield " ".join([*unread[:1], excess])
    yield from (_told(outcome) for outcome in failed if outcome.essential)


def _unproven(gate: str, outcomes: Sequence[Outcome], failed: Sequence[Outcome]) -> str:
    blind = [o for o in failed if o.kind == "tone" and not any(p.good for p in outcomes)]
    own = [o for o in failed if o.gate == gate and o.status == "bad"]
    reasons = blind + own + [o for o in failed if o.gate == gate or o.kind == "proof"]
    return _told(reasons[0]) if reasons else f"{gate} does not change the signal."


def _too_large(gate: str, error: Any, tolerance: float, cause: str) -> str | None:
    if error.n + MARGIN * error.s <= tolerance:
        return None
    stated = f"{gate} has a transfer error of {error.n:.2%} ± {error.s:.2%}"
    if error.n < MARGIN * error.s:
        return (
            f"{stated}, so it is not known to be within the tolerance of {100 * tolerance:g}%. "
            "The signal is too weak or too unsteady for a proof."
        )
    verdict = "is above" if error.n > tolerance else "is not surely within"
    return (
        f"{stated}, which {verdict} the tolerance of {100 * tolerance:g}%. "
        f"The likely cause is {CAUSES[cause]}."
    )


def _told(outcome: Outcome) -> str:
    return f"{outcome.label}: {outcome.reason}"
