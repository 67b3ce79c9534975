"""The ways up from the ground state: which gates prepare a level."""

from collections.abc import Collection

from ..circuit.gates import gate_name, levels_of
from ..exceptions import QuditError
from .table import QuditCalibrations

Route = tuple[str, ...]


def routes_to(level: int) -> list[Route]:
    """Every sequence of one- and two-photon gates that climbs to ``level``, shortest first."""
    if level <= 0:
        return [()] if level == 0 else []
    routes = [
        (*route, gate_name((lower, level)))
        for lower in (level - 1, level - 2)
        for route in routes_to(lower)
    ]
    return sorted(routes, key=len)


def calibrated_routes(
    table: QuditCalibrations,
    qubit: int,
    level: int,
    *,
    group: str = "default",
    avoid: Collection[str] = (),
    needed_by: str = "The experiment",
) -> list[Route]:
    """The routes to ``level`` with the fewest merely estimated gates, the one to take first.

    That is the one that the table records as best, or else the shortest.
    """
    routes = [route for route in routes_to(level) if not set(route) & set(avoid)]
    if not routes:
        raise QuditError(f"{needed_by} needs level {level}, which no allowed gates can reach.")
    playable = [
        route for route in routes if not any(_missing(table, qubit, g, group) for g in route)
    ]
    if not playable:
        gate, parameter = next(
            (gate, name) for gate in routes[0] if (name := _missing(table, qubit, gate, group))
        )
        raise QuditError(
            f"{needed_by} needs {gate} on qubit {qubit}, which has no valid {parameter}. "
            f"{_cure(gate, parameter)}"
        )
    row = table.lookup(f"route_{level}", qubit, None, group)
    recorded = tuple(row.value.split()) if row else None
    guesses = [sum(is_estimated(table, qubit, g, group) for g in route) for route in playable]
    surest = [
        route for route, count in zip(playable, guesses, strict=True) if count == min(guesses)
    ]
    return sorted(surest, key=lambda route: route != recorded)


def is_estimated(table: QuditCalibrations, qubit: int, gate: str, group: str = "default") -> bool:
    """Whether the frequency or the amplitude of ``gate`` is still only an estimate."""
    rows = (table.lookup(name, qubit, gate, group) for name in ("frequency", "amplitude"))
    return any(row is None or row.source == "estimate" for row in rows)


def _missing(table: QuditCalibrations, qubit: int, gate: str, group: str) -> str | None:
    names = ("amplitude", "frequency", "duration", "sigma")
    return next((name for name in names if not table.lookup(name, qubit, gate, group)), None)


def _cure(gate: str, parameter: str) -> str:
    lower, upper = levels_of(gate)
    experiments = {
        "amplitude": ("QuditRabi", "QuadraticRabi"),
        "frequency": ("QuditSpectroscopy", "TwoPhotonSpectroscopy"),
    }
    if parameter not in experiments:
        return "Enter it with add_parameter_value, or call estimate_gates."
    experiment = experiments[parameter][upper - lower - 1]
    return f"Run {experiment} with transition=({lower}, {upper}) first, or call add_qudit."
