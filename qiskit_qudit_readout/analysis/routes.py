"""Which gates prepare each level best, and whether shelving helps a qubit's readout."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from uncertainties import ufloat

from .._arrays import ComplexArray
from ..inference.assignment import classify
from ..inference.clouds import Clouds, fit_clouds
from ..io.sweep import Sweep
from ..visualization.routes import plot_routes
from .base import Findings, QuditAnalysis
from .prepared import prepared_shots
from .traces import title

# How many standard errors better a longer sequence must be than a shorter one.
_EVIDENCE = 2.0
_LEAST_SEPARATION = 1.0


class RoutesAnalysis(QuditAnalysis):
    """Compare the sequences in ``metadata["routes"]``, by single shots against ``route``.

    One cloud is fitted per level, and the shots of a route to level ``j`` are fitted with::

        density = sum over k of p[k] * cloud[k](shot)
        preparation_error = 1 - p[j]

    So the overlap of the clouds does not count as an error. The results are the
    ``preparation_errors`` by route, and the best route to each level as ``route_1``, ``route_2``
    and so on. The ``qubit_errors`` are those of telling 0 from 1 with each shelving sequence. The
    best of these sequences is ``shelving``, which is empty if none helps.

    Examples:
        >>> noise = np.random.default_rng(0).normal(size=(4, 1000, 2)) @ [1, 1j]
        >>> iq = noise + [[0], [9], [9j], [9j]]
        >>> iq[2, :100] += 9 - 9j  # the first route to level 2 leaves a tenth in level 1
        >>> points = {"route": np.arange(4.0), "state": np.array([0.0, 1, 2, 2])}
        >>> sweep = Sweep(tuple(iq), points, {"routes": ["", "x01", "x01 x12", "x02"]})
        >>> RoutesAnalysis().analyze(sweep).results["route_2"]
        'x02'
    """

    def analyze(self, sweep: Sweep) -> Findings:
        """Find the errors of each route.

        Args:
            sweep: Single shots, with the ``route`` and the prepared ``state`` of each point.

        Returns:
            The findings, with the results that the class describes.
        """
        routes: Sequence[str] = sweep.metadata["routes"]
        index, states = sweep.values("route"), sweep.values("state")
        level_of = {routes[int(i)]: int(state) for i, state in zip(index, states, strict=True)}
        shots = {name: np.concatenate(sweep.where(index == i).iq) for i, name in enumerate(routes)}
        clouds = fit_clouds(prepared_shots(sweep))
        errors = {name: _missing(clouds, shots[name], level_of[name]) for name in routes if name}
        best = {
            f"route_{level}": _best({n: e for n, e in errors.items() if level_of[n] == level})
            for level in range(1, len(clouds.centers))
        }
        # Level 1 is shelved by whatever follows x01 in a route.
        qubit_errors = {
            name.removeprefix("x01").strip(): _qubit_error(
                clouds, shots[""], shots[name], level_of[name]
            )
            for name in routes
            if name.split()[:1] == ["x01"]
        }
        shelving = _best(qubit_errors) if "" in qubit_errors else ""
        notes: tuple[str, ...] = ()
        if shelving:
            plain, shelved = (qubit_errors[name].nominal_value for name in ("", shelving))
            notes = (
                f"Shelving with {shelving} lowers the qubit's readout error from "
                f"{plain:.2%} to {shelved:.2%}.",
            )
        distances = clouds.distances()
        apart = distances[np.triu_indices(len(distances), 1)].min() > _LEAST_SEPARATION
        problem = None if apart else "The levels cannot be told apart. Calibrate the readout first."
        return Findings(
            results={
                **best,
                "shelving": shelving,
                "preparation_errors": errors,
                "qubit_errors": qubit_errors,
            },
            updates={**best, "shelving": shelving},
            problem=problem,
            notes=notes,
            figure=partial(
                plot_routes,
                errors,
                level_of,
                set(best.values()),
                title("Preparation", sweep),
                bad=not apart,
            ),
        )


def _missing(clouds: Clouds, iq: ComplexArray, level: int) -> Any:
    """The population outside ``level``."""
    posterior = clouds.populations(iq, correct_decay=False, check=False)
    return ufloat(1 - posterior.mode[level], posterior.std[level])


def _qubit_error(clouds: Clouds, zero: ComplexArray, one: ComplexArray, level: int) -> Any:
    """The mean error of telling a qubit's two states apart by the clouds of 0 and ``level``."""
    pair = [0, level]
    noise = clouds.covariances()[pair]

    def reads_one(iq: ComplexArray) -> float:
        return float(np.mean(classify(iq[np.isfinite(iq)], clouds.centers[pair], covariance=noise)))

    wrong = np.array([reads_one(zero), 1 - reads_one(one)])
    sizes = np.array([len(zero), len(one)])
    return ufloat(wrong.mean(), np.sqrt(np.sum((wrong * (1 - wrong) + 1 / sizes) / sizes)) / 2)


def _best(errors: dict[str, Any]) -> str:
    """The sequence with the lowest error or, if none is clearly better, the shortest."""
    lowest = min(errors.values(), key=lambda error: error.nominal_value)

    def is_close(error: Any) -> bool:
        gap = error - lowest
        return bool(gap.nominal_value <= _EVIDENCE * gap.std_dev)

    close = [name for name, error in errors.items() if is_close(error)]
    return min(close, key=lambda name: (len(name.split()), errors[name].nominal_value))
