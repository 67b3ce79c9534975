"""The steps with which a qudit starts, and steps to and from the run folder.

If nothing goes wrong, these are all the steps that it takes. The rest come from ``Step.then``.
"""

import copy
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

from ..calibrations.routes import is_estimated
from ..circuit.gates import transition_of
from ..exceptions import QuditError
from .plain import encode
from .qudit import Qudit
from .steps import phases as phase
from .steps.base import Step
from .steps.check import CloudCheck
from .steps.fine import Amplitude, Decay, Detuning, Ramsey, Routes, fine_steps
from .steps.gates import Rabi, Search, Spectroscopy
from .steps.proof import Proof, first_check
from .steps.readout import Clouds, Readout, Scan, readout_steps
from .steps.tone import Tone

KINDS: dict[str, type[Step]] = {
    kind.kind: kind
    for kind in (
        *(Tone, Search, Spectroscopy, Rabi, Scan, Readout, Clouds, CloudCheck, Proof),
        *(Ramsey, Decay, Routes, Amplitude, Detuning),
    )
} | phase.KINDS


def rough_steps(qudit: Qudit) -> list[Step]:
    """The paper's spectroscopy and Rabi for every gate, then the readout and the proof."""
    return [*_gate_steps(qudit, qudit.all_gates), *readout_steps(), Proof()]


def further_steps(qudit: Qudit, *, fine: bool, phases: bool) -> list[Step]:
    """The steps that ``fine`` and ``phases`` add."""
    return (fine_steps(qudit) if fine else []) + (phase.phase_steps(qudit) if phases else [])


def recheck_steps(qudit: Qudit) -> list[Step]:
    """One job that checks what the table holds, after the steps for whatever it lacks."""
    table = qudit.calibrations
    lacking = [g for g in qudit.all_gates if is_estimated(table, qudit.qubit, g, qudit.group)]
    readout = readout_steps("The table has no clouds for its tone.")
    try:
        clouds = table.clouds(qudit.qubit, group=qudit.group)
    except QuditError:
        pass
    else:
        means, distances = (clouds.centers @ clouds.weights).tolist(), clouds.distances().tolist()
        shots = math.inf if clouds.shots is None else float(clouds.shots.min())
        readout = [CloudCheck(means=means, stored_shots=shots, distances=distances)]
    phases = phase.recheck_steps(qudit) if phase.has_phases(table, qudit.qubit, qudit.group) else []
    return [*_gate_steps(qudit, lacking), *readout, first_check(qudit), *phases]


def not_yet_taken(qudit: Qudit, steps: Iterable[Step]) -> list[Step]:
    """Those of ``steps`` that the qudit has not taken with success."""
    return [step for step in steps if not qudit.last(step.kind, step.gate, good=True)]


def check_own_steps(steps: Sequence[Step]) -> None:
    """Raise :class:`.QuditError` unless these can run beside our steps, and name files."""
    for step in steps:
        if not isinstance(step, Step):
            raise QuditError(f"steps is a list of Step objects, such as [MyStep()]; got {step!r}.")
        kind = getattr(step, "kind", None)
        if not (isinstance(kind, str) and re.fullmatch(r"[a-z0-9][a-z0-9_-]*", kind)):
            raise QuditError(
                f"{type(step).__name__} needs a kind of lower-case letters, digits and hyphens, "
                f'such as kind = "echo"; got {kind!r}.'
            )
        if kind in (*KINDS, "setup") or [own.key for own in steps].count(step.key) > 1:
            raise QuditError(
                f"There is another step of the kind {kind!r}. Name this one otherwise."
            )
        if step.gate != "measure" and not transition_of(step.gate):
            raise QuditError(
                f'The gate of a step is "measure", "x01" or the like; got {step.gate!r}.'
            )


def fields_of(step: Step) -> dict[str, Any]:
    """A step's settings."""
    return {each.name: getattr(step, each.name) for each in fields(step)}


def restored(kind: str, settings: Mapping[str, Any], own: Sequence[Step] = ()) -> Step | None:
    """The step with these settings, or ``None`` if its kind is neither ours nor among ``own``."""
    if kind in KINDS:
        try:
            return KINDS[kind](**settings)
        except TypeError as error:
            raise QuditError(
                f"The run's step {kind!r} is damaged ({error}). Restore it."
            ) from error
    alike = sorted((s for s in own if s.kind == kind), key=lambda s: s.gate != settings["gate"])
    if not alike:
        return None
    # A user's field may hold what JSON cannot, so only those that the run has changed are set.
    step = copy.copy(alike[0])
    for name, value in fields_of(step).items():
        if name in settings and encode(value) != encode(settings[name]):
            object.__setattr__(step, name, settings[name])
    return step


def _gate_steps(qudit: Qudit, gates: Sequence[str]) -> list[Step]:
    playable = [gate for gate in gates if not qudit.last("setup", gate)]
    return [kind(gate) for kind in (Spectroscopy, Rabi) for gate in playable]
