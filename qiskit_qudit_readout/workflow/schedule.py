"""Which gates can share a job, from what each depends on."""

from collections.abc import Iterable

from ..calibrations.routes import routes_to
from ..circuit.gates import Transition, gate_name, transitions
from .outcome import Outcome


def gate_stages(levels: int) -> list[list[Transition]]:
    """The transitions in stages, each as soon as the earlier stages can prepare its lower level.

    >>> gate_stages(4)
    [[(0, 1), (0, 2)], [(1, 2), (2, 3), (1, 3)]]
    """
    ready = {0: 0}
    stages: dict[int, list[Transition]] = {}
    for lower, upper in transitions(levels):
        stages.setdefault(ready[lower], []).append((lower, upper))
        ready[upper] = min(ready.get(upper, levels), ready[lower] + 1)
    return [stages[stage] for stage in sorted(stages)]


def unfit_gates(outcomes: Iterable[Outcome], qubit: int, levels: int) -> list[str]:
    """The gates that this run has not calibrated, which must not prepare a level."""
    done = {o.gate for o in outcomes if o.qubit == qubit and o.kind == "rabi" and o.good}
    return [gate for gate in map(gate_name, transitions(levels)) if gate not in done]


def obstacle(wanted: Iterable[int], unfit: Iterable[str]) -> str | None:
    """Why one of the ``wanted`` levels cannot be prepared, or ``None`` if all can."""
    missing = set(unfit)
    for level in wanted:
        routes = routes_to(level)
        if all(missing.intersection(route) for route in routes):
            gates = " and ".join(gate for gate in routes[0] if gate in missing)
            return f"It needs level {level}, and {gates} could not be calibrated."
    return None
