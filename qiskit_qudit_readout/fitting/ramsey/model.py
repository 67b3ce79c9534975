"""The model of Ramsey fringes, and the search for their frequencies."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..._arrays import FloatArray
from ..magnitude import response, response_parameters
from ..minimize import Values, best_trials, linear_fits
from ..parameters import Parameter, optional
from ..projection import Signal

# The step of the search, in cycles over the longest delay. It keeps the phase within 0.1 cycles.
_STEP = 0.2
# The decays that are tried, in e-foldings over the longest delay.
_DECAYS = (0.5, 4.0, 15.0)
# Two tones that are closer than this many cycles show as one peak of the search.
_BLENDED = 4.0
# The starts that are tried differ by this many cycles, and there are at most this many.
_APART, _STARTS = 0.7, 4
# A start is tried only if its squares are within this factor of the best one's.
_PROMISING = 2.0
# A scan is cut into blocks of about this many numbers, to bound its memory.
_BLOCK = 200_000


@dataclass(frozen=True, eq=False)
class FringeModel:
    """The signal against the delay.

    Attributes:
        span: The longest delay. Drift and Gaussian decay are stated there.
        phase: The phase of the second pulse at each point, in radians.
        artificial: The artificial detuning at each point.
    """

    broadcasts: ClassVar[bool] = True

    span: float
    phase: FloatArray
    artificial: FloatArray

    def __call__(self, t: FloatArray, values: Values) -> FloatArray:
        """The signal at the delays ``t``."""
        u = t / self.span
        drift = (values["drift"] + values["bend"] * (1 - u)) * u
        return np.asarray(response(self.population(t, values), values) + drift)

    def population(self, t: FloatArray, values: Values) -> FloatArray:
        """One tone, or two written as their sum and difference, which stays well posed."""
        angle = self._angle(t, values["detuning"]) + values["phase"]
        fringe = np.cos(angle)
        if "split" in values:
            beat = np.pi * values["split"] * t
            odd = values["lag"] * fringe - values["imbalance"] * np.sin(angle)
            fringe = fringe * np.cos(beat) + odd * np.sin(beat)
        contrast = np.exp(-values["decay_rate"] * t - values["blur"] * (t / self.span) ** 2)
        return np.asarray((1 + contrast * fringe) / 2)

    def _angle(self, t: FloatArray, detuning: FloatArray) -> FloatArray:
        return np.asarray(2 * np.pi * (detuning + self.artificial) * t + self.phase)

    def grid(self, low: float, high: float) -> FloatArray:
        """The detunings to search between two limits."""
        return np.linspace(low, high, int((high - low) * self.span / _STEP) + 1)

    def starts(self, signal: Signal, grid: FloatArray) -> list[dict[str, Parameter]]:
        """The most promising single tones."""
        detunings, rates = (a.ravel() for a in np.meshgrid(grid, np.divide(_DECAYS, self.span)))
        coefficients, costs = self._scan(signal, detunings[:, None], rates)
        best = best_trials(costs, detunings, _APART / self.span, _STARTS)
        return [
            self._parameters(
                signal, detunings[i], rates[i], coefficients[i, 0], complex(*coefficients[i, 2:])
            )
            for i in best
            if i == best[0] or costs[i] < _PROMISING * costs[best[0]]
        ]

    def pair_start(
        self, signal: Signal, grid: FloatArray, single: Values
    ) -> tuple[dict[str, Parameter], float]:
        """The best two tones, near the ``single`` one or beside it, and their sum of squares."""
        centre = single["detuning"]
        near = centre + np.arange(-_BLENDED, _BLENDED, _STEP * 1.5) / self.span
        first, second = np.triu_indices(len(near), 2)
        apart = grid[np.abs(grid - centre) > _APART / self.span]
        pairs = np.array([[*near[first], *np.full(len(apart), centre)], [*near[second], *apart]]).T
        # A beat passes for a decay, so the single tone's rate may be much too high.
        rates = np.repeat([_DECAYS[0] / self.span, max(single["decay_rate"], 0.0)], len(pairs))
        pairs = np.tile(pairs, (2, 1))
        coefficients, costs = self._scan(signal, pairs, rates)
        best = costs.argmin()
        mean, _, *parts = coefficients[best]
        one, other = complex(*parts[::2]), complex(*parts[1::2])
        odd = 1j * (other - one) / ((one + other) or 1.0)
        return self._parameters(signal, pairs[best].mean(), rates[best], mean, one + other) | {
            "split": Parameter(pairs[best, 1] - pairs[best, 0], 1 / self.span),
            "lag": Parameter(odd.real),
            "imbalance": Parameter(odd.imag),
        }, float(costs[best])

    def _parameters(
        self, signal: Signal, detuning: float, rate: float, mean: float, tone: complex
    ) -> dict[str, Parameter]:
        return response_parameters(signal, mean - abs(tone), 2 * abs(tone)) | {
            "detuning": Parameter(detuning, 1 / self.span),
            "phase": Parameter(float(np.angle(tone)), np.pi),
            # A rate a little below 0 lets the fit of fringes that do not decay scatter both ways.
            "decay_rate": Parameter(rate, max(rate, 1 / self.span), low=-0.5 / self.span),
            "blur": optional(0.0, 100.0, scale=2.0),
            "drift": optional(-2.0, 2.0, scale=0.2),
            "bend": optional(-4.0, 4.0, scale=0.2),
        }

    def _scan(
        self, signal: Signal, detunings: FloatArray, rates: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Linear fits of a mean, a slope and the tones ``detunings[trial]``."""
        calm = ~signal.suspect
        model = replace(self, phase=self.phase[calm], artificial=self.artificial[calm])
        t, y = signal.x[calm], signal.y[calm]
        found = []
        for block in np.array_split(np.arange(len(rates)), len(rates) * len(t) // _BLOCK + 1):
            angles = model._angle(t, detunings[block, :, None]).astype("f4")
            decay = np.exp((-rates[block, None, None] * t).astype("f4"))
            shared = np.broadcast_to([np.ones(len(t)), t / self.span], (len(block), 2, len(t)))
            columns = [shared, decay * np.cos(angles), -decay * np.sin(angles)]
            found.append(linear_fits(np.concatenate(columns, axis=1), y))
        coefficients, costs = zip(*found, strict=True)
        return np.concatenate(coefficients), np.concatenate(costs)
