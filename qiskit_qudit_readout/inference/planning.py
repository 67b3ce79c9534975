"""At which readout frequencies to spend the shots (Section III C), and what they will give."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import ComplexArray, FloatArray, IntArray
from .assignment import assignment_matrix, level_errors
from .densities import Densities
from .design import optimal_shares, whole_shots
from .evidence import Evidence, checked_shots, infer

Strategy = Literal["default", "single", "multi", "optimal"]
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)

_MOST_SHOTS = 10**10


@dataclass(frozen=True, eq=False, repr=False)
class ReadoutPlan:
    """How many shots to take at each frequency, with the clouds that it was planned for.

    Attributes:
        strategy: The strategy that made the plan.
        shots: Whole shots for each frequency; most are zero.
        frequencies: The frequencies in Hz, if they were given.
        populations: The expected state.
        centers: The clouds' centres, by ``(frequency, level)``.
        sigma: Their widths, in the same shape.
        weights: The share of each level in each cloud, by ``(frequency, cloud, level)``.
        calibration_shots: The shots of each level behind the clouds, if they were measured.
    """

    strategy: Strategy
    shots: IntArray
    frequencies: FloatArray | None
    populations: FloatArray
    centers: ComplexArray
    sigma: FloatArray
    weights: FloatArray
    calibration_shots: FloatArray | None

    @property
    def used(self) -> IntArray:
        """The indices of the frequencies that get shots."""
        return np.flatnonzero(self.shots)

    @cached_property
    def std(self) -> FloatArray:
        """The posterior SD of each population, if the data turn out as expected.

        It is that of unclassified shots for ``"optimal"``, and of counts for the paper's
        strategies.
        """
        return self._std(self.shots.astype(float))

    @cached_property
    def least_std(self) -> float:
        """The mean SD that no number of shots gets below, as the calibration's errors remain."""
        return float(self._std(self.shots / self.shots.sum() * _MOST_SHOTS).mean())

    def shots_for(self, std: float) -> int:
        """The shots, in this plan's proportions, that bring the mean of :attr:`std` to ``std``."""
        if not 0 < std < np.inf:
            raise ValueError(f"std must be positive, such as 0.01; got {std}.")
        shares = self.shots / self.shots.sum()
        if (floor := self.least_std) >= std:
            raise ValueError(
                f"No number of shots gives an SD of {std:g}: this plan levels off at {floor:.2g}. "
                "Calibrate with more shots, or use frequencies that tell all the levels apart."
            )
        few, enough = 0, _MOST_SHOTS
        while enough - few > max(1, 1e-3 * enough):
            middle = max(few + 1, round((max(few, 1) * enough) ** 0.5))
            if self._std(shares * middle).mean() <= std:
                enough = middle
            else:
                few = middle
        return enough

    def replan(
        self,
        shots: int | None = None,
        strategy: Strategy | None = None,
        *,
        populations: ArrayLike | None = None,
    ) -> "ReadoutPlan":
        """A plan for the same clouds, with other shots, strategy or expected state."""
        return plan_readout(
            self.centers,
            self.sigma,
            int(self.shots.sum()) if shots is None else shots,
            self.strategy if strategy is None else strategy,
            populations=self.populations if populations is None else populations,
            frequencies=self.frequencies,
            weights=self.weights,
            calibration_shots=self.calibration_shots,
        )

    def _std(self, shots: FloatArray) -> FloatArray:
        parts = [
            replace(part, counts=part.counts * count)
            for part, count in zip(self._expected_evidence, shots[self.used], strict=True)
        ]
        return infer(parts, calibration_shots=self.calibration_shots, seed=0).std

    @cached_property
    def _expected_evidence(self) -> Sequence[Evidence]:
        """What one shot gives on average, at each frequency in use."""
        densities = Densities(self.centers, self.sigma, self.weights).at(self.used)
        if self.strategy != "optimal":
            return [Evidence.of_counts(m @ self.populations, m) for m in _matrices(densities)]
        clouds, masses = densities.expected_shots(self.populations)
        return [
            Evidence(outcomes[counts > 0], counts[counts > 0], weights)
            for outcomes, counts, weights in zip(clouds, masses, densities.weights, strict=True)
        ]

    def __repr__(self) -> str:
        places = [
            f"index {index}"
            if self.frequencies is None
            else f"{self.frequencies[index] / 1e9:.6f} GHz"
            for index in self.used
        ]
        parts = [f"{n} at {place}" for n, place in zip(self.shots[self.used], places, strict=True)]
        return f"ReadoutPlan({self.strategy}: {', '.join(parts)}; mean SD {self.std.mean():.3g})"

    def __json_encode__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def __json_decode__(cls, value: dict[str, Any]) -> Self:
        return cls(**value)


def plan_readout(
    centers: ArrayLike,
    sigma: ArrayLike,
    shots: int = 1000,
    strategy: Strategy = "optimal",
    *,
    populations: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    calibration_shots: ArrayLike | None = None,
) -> ReadoutPlan:
    """Spread the shots over the readout frequencies.

    Args:
        centers: The clouds' complex centres by ``(frequency, level)``, modelled or measured.
        sigma: Their SD in each quadrature: one value, one a frequency, or one a centre.
        shots: The shots in all.
        strategy: ``"default"`` takes the frequency that best tells 0 from 1; ``"single"`` that of
            the least mean assignment error; ``"multi"`` gives each level an equal share where its
            own error is least; ``"optimal"`` minimises the summed variance of the populations.
        populations: The expected state; by default an even one.
        frequencies: The frequencies in Hz, which an experiment needs to run the plan.
        weights: The share of each prepared level in each cloud, as ``Clouds.weights``.
        calibration_shots: The shots of each level behind measured clouds. Their uncertainty is
            then part of ``plan.std``.

    Example:
        >>> plan_readout([[0, 1, 1], [0, 0, 1]], 0.1, shots=1000).shots
        array([500, 500])
    """
    densities = Densities.of(centers, sigma, weights)
    count, levels = densities.centers.shape
    if strategy not in STRATEGIES:
        raise ValueError(f"strategy must be one of {', '.join(STRATEGIES)}; got {strategy!r}.")
    if not isinstance(shots, Real) or not 1 <= shots <= _MOST_SHOTS or shots % 1:
        raise ValueError(
            f"shots must be a whole number from 1 to {_MOST_SHOTS:.0e}; got {shots!r}."
        )
    tones = None if frequencies is None else np.array(frequencies, dtype=float, ndmin=1)
    if tones is not None and tones.shape != (count,):
        raise ValueError(
            f"centers has {count} frequencies, but frequencies has shape {tones.shape}."
        )
    state = _checked_state(populations, levels)
    return ReadoutPlan(
        strategy,
        whole_shots(_shares(densities, strategy, state, int(shots)), int(shots)),
        tones,
        state,
        densities.centers.copy(),
        densities.sigma.copy(),
        densities.weights.copy(),
        None if calibration_shots is None else checked_shots(calibration_shots, levels).copy(),
    )


def _shares(densities: Densities, strategy: Strategy, state: FloatArray, shots: int) -> FloatArray:
    if strategy == "optimal":
        # An empty level has no Fisher information to speak of; the data will show about one shot.
        return optimal_shares(
            shots * densities.information((shots * state + 1) / (shots + len(state)))
        )
    if strategy == "default":
        gaps = np.abs(densities.centers[:, 0] - densities.centers[:, 1])
        chosen = np.argmax(gaps / densities.sigma[:, :2].sum(axis=1), keepdims=True)
    else:
        errors = level_errors(_matrices(densities))
        chosen = np.argmin(
            errors if strategy == "multi" else errors.mean(axis=1, keepdims=True), axis=0
        )
    return np.bincount(chosen, minlength=len(densities.centers)).astype(float)


def _matrices(densities: Densities) -> FloatArray:
    overlap = assignment_matrix(densities.centers, densities.sigma)
    return overlap @ densities.weights


def _checked_state(populations: ArrayLike | None, levels: int) -> FloatArray:
    if populations is None:
        return np.full(levels, 1 / levels)
    state = np.asarray(populations, dtype=float)
    if state.shape != (levels,) or not np.all(state >= 0) or abs(state.sum() - 1) > 0.02:
        raise ValueError(
            f"populations must be {levels} probabilities that sum to 1; got {state.tolist()}."
        )
    return np.asarray(state / state.sum())
