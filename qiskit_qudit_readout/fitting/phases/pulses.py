"""The angle, axis and phases of pi/2 pulses, from sequences that repeat them more and more often.

Short sequences place each parameter within a small part of a turn. Each longer set is added only
then, so that it cannot pull the fit to another of its many fringes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from ..._arrays import BoolArray, ComplexArray, FloatArray
from ...physics.phases import PulseEffect, wrap
from ...physics.sequences import Sequences
from ..verdict import chance_of_gain

# Added to each share before its root is taken. The root makes the noise of all shares alike, and
# this keeps those near 0, where the readout's calibration matters most, from ruling the fit.
_SHARE_FLOOR = 0.03
# How far the angle and any phase may plausibly lie from where the fit starts, in radians.
_ANGLE_PRIOR, _PHASE_PRIOR = 0.2, 3.0
# The shortest sequences are fitted again from other starts until their misfit is below this.
_CONVERGED = 0.03
_RESTARTS = 24
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class PulseFit:
    """What :func:`fit_pulses` found.

    Attributes:
        effects: The effect of each pulse, those that were not fitted included.
        errors: The standard errors of each fitted pulse, in the same form, by its index.
        predicted: The share that the fit gives each reading, of shape ``(sequence, reading)``.
        misfit: The root mean square of the errors in those shares that shot noise does not explain.
        chance: The chance that sequences which all did the same would fit as well.
    """

    effects: list[PulseEffect]
    errors: dict[int, PulseEffect]
    predicted: FloatArray
    misfit: float
    chance: float


def fit_pulses(
    model: Callable[[BoolArray], Sequences],
    stages: FloatArray,
    counts: FloatArray,
    response: FloatArray,
    start: Sequence[PulseEffect],
    free: Sequence[int],
) -> PulseFit:
    """Fit the pulses whose indices are ``free``.

    Args:
        model: Gives the sequences that a mask selects.
        stages: How often each sequence repeats its pulse.
        counts: How often each level was read, of shape ``(sequence, reading)``.
        response: The chance of each reading for each level, of shape ``(reading, level)``.
        start: The effect of each pulse, as far as it is known.
        free: The indices of the pulses to fit.
    """
    layout = _Layout(list(start), list(free))
    values = layout.start
    for index, stage in enumerate(np.unique(stages)):
        kept = stages <= stage
        problem = _Problem(layout, model(kept), counts[kept], response)
        values = problem.solve(values) if index else problem.search()
    predicted = problem.shares(values)
    shares = counts / counts.sum(axis=1, keepdims=True)
    left, whole = (float(np.sum((shares - m) ** 2)) for m in (predicted, shares.mean(axis=0)))
    freedom = shares.size - len(shares) - len(values)
    errors = layout.effects(problem.errors(values))
    return PulseFit(
        [_on_main_branch(effect) for effect in layout.effects(values)],
        {index: errors[index] for index in free},
        predicted,
        excess_misfit(counts, predicted),
        chance_of_gain((whole - left) / (left / freedom), len(values), freedom, _RESTARTS),
    )


def excess_misfit(counts: FloatArray, predicted: FloatArray) -> float:
    """The root mean square of the measured shares less the predicted, without the shot noise."""
    shots = counts.sum(axis=1, keepdims=True)
    shares = counts / shots
    noise = shares * (1 - shares) / np.maximum(shots - 1, 1)
    return math.sqrt(max(float(np.mean((shares - predicted) ** 2 - noise)), 0.0))


class _Layout:
    """Each free pulse as its angle, its phases from level 1 up and, for two photons, its axis."""

    def __init__(self, effects: list[PulseEffect], free: list[int]) -> None:
        self._effects = effects
        own = {index: effects[index] for index in free}
        rows = [[e.angle, *e.phases[1:], *[e.axis] * (e.upper - e.lower - 1)] for e in own.values()]
        self.start = np.concatenate(rows)
        self.owner = np.repeat(free, [len(row) for row in rows])
        self.prior = np.concatenate([[_ANGLE_PRIOR] + [_PHASE_PRIOR] * len(r[1:]) for r in rows])

    def effects(self, values: FloatArray) -> list[PulseEffect]:
        effects = list(self._effects)
        for index in set(self.owner.tolist()):
            (angle, *rest), levels = values[self.owner == index].tolist(), len(effects[0].phases)
            phases, axis = (0.0, *rest[: levels - 1]), sum(rest[levels - 1 :])
            effects[index] = replace(effects[index], phases=phases, axis=axis, angle=angle)
        return effects

    def unitaries(self, values: FloatArray) -> ComplexArray:
        return np.array([effect.matrix() for effect in self.effects(values)])

    def slopes(self, values: FloatArray) -> ComplexArray:
        """The derivative of its own pulse's unitary by each parameter."""
        here, steps = self.unitaries(values), values + _STEP * np.eye(len(values))
        moved = [self.effects(step)[i].matrix() for step, i in zip(steps, self.owner, strict=True)]
        return np.asarray((np.array(moved) - here[self.owner]) / _STEP)


@dataclass(frozen=True, eq=False)
class _Problem:
    layout: _Layout
    sequences: Sequences
    counts: FloatArray
    response: FloatArray

    def shares(self, values: FloatArray) -> FloatArray:
        populations = self.sequences.populations(self.layout.unitaries(values))
        return np.maximum(populations @ self.response.T, -_SHARE_FLOOR / 2)

    def solve(self, values: FloatArray) -> FloatArray:
        # The parameters are in radians, and a hundredth of a milliradian is far below any error.
        fit = least_squares(self._residuals, values, self._jacobian, ftol=1e-4, max_nfev=30)
        return np.asarray(fit.x)

    def search(self) -> FloatArray:
        """Solve from the given start and, while the fit is poor, from ever wilder ones."""
        rng, layout = np.random.default_rng(0), self.layout
        best, least = layout.start, math.inf
        for trial in range(_RESTARTS):
            spread = (layout.prior == _PHASE_PRIOR) * min(trial / 4, 2.0)
            values = self.solve((best if trial % 2 else layout.start) + rng.normal(0, spread))
            if (cost := float(np.sum(self._residuals(values) ** 2))) < least:
                best, least = values, cost
            if excess_misfit(self.counts, self.shares(best)) < _CONVERGED:
                break
        return best

    def errors(self, values: FloatArray) -> FloatArray:
        """From the scatter of the sequences about the fit, so that any misfit widens them."""
        jacobian, size = self._jacobian(values), self.counts.size
        inverse = np.linalg.inv(jacobian.T @ jacobian)
        pulls = jacobian[:size] * self._residuals(values)[:size, None]
        pulls = pulls.reshape(*self.counts.shape, -1).sum(axis=1) @ inverse
        scatter = np.sum(pulls**2, axis=0) / (1 - len(values) / len(pulls) / 2)
        return np.asarray(np.sqrt(np.maximum(scatter, np.diag(inverse) / 2)))

    def _residuals(self, values: FloatArray) -> FloatArray:
        shots = self.counts.sum(axis=1, keepdims=True)
        fitted, seen = (
            np.sqrt(s + _SHARE_FLOOR) for s in (self.shares(values), self.counts / shots)
        )
        prior = (values - self.layout.start) / self.layout.prior
        return np.append(2 * np.sqrt(shots) * (fitted - seen), prior)

    def _jacobian(self, values: FloatArray) -> FloatArray:
        layout, shots = self.layout, self.counts.sum(axis=1, keepdims=True)
        gradient = self.sequences.gradient(layout.unitaries(values))[:, :, layout.owner]
        slopes = 2 * np.einsum("nmpij,pji->nmp", gradient, layout.slopes(values)).real
        scale = np.sqrt(shots / (self.shares(values) + _SHARE_FLOOR))
        rows = (scale[..., None] * (self.response @ slopes)).reshape(-1, len(values))
        return np.vstack([rows, np.diag(1 / layout.prior)])


def _on_main_branch(effect: PulseEffect) -> PulseEffect:
    """The same unitary with small phases. A whole turn of either level's is half a turn of axis."""
    phases = wrap(effect.phases)
    lower, upper = effect.lower, effect.upper
    phases[upper] = phases[lower] + wrap(phases[upper] - phases[lower])
    turned = (np.array(effect.phases) - phases)[[lower, upper]].sum() / 2
    return replace(effect, phases=tuple(phases.tolist()), axis=float(wrap(effect.axis + turned)))
