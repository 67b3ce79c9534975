"""The model of a Rabi oscillation, and the search for its period."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._arrays import FloatArray
from .magnitude import response, response_parameters
from .minimize import Values, best_trials, linear_fits, shape_fits
from .parameters import Constraints, Parameter, optional
from .projection import Signal

# The search covers these numbers of half periods between zero amplitude and the end of the sweep.
# Its step keeps the angle at the end within a fourteenth of a turn of the truth.
_FEWEST_TURNS, _MOST_TURNS, _TURN_STEP = 0.3, 200.0, 0.15
# The search for a bent law takes a time that grows as the square of this.
_MOST_BENT_TURNS = 50.0
# The search stops at this part of the sampling limit of one point per half period.
_NYQUIST_SHARE = 0.9
# The compression that is searched and allowed: from a gain of 1.5 dB at the end to a loss of 7 dB.
_COMPRESSION = (-0.3, 4.0)
# The shares of a two-photon angle that are tried as linear in the amplitude.
_LINEAR_SHARES = (-0.15, 0.15, 0.3, 0.5, 0.75, 1.0)
# A drive is weak below this part of the largest.
_WEAK = 0.25
# A search needs no more points than this to find the period.
_MOST_POINTS = 4 * int(_MOST_TURNS)
# The step with which the slope and the curvature at the maximum are found, in pi amplitudes.
_NEWTON_STEP = 0.005
# The starts that are tried differ by this many half periods, and there are at most this many.
_APART, _STARTS = 0.6, 3
# A start is tried only if its squares are within this factor of the best one's.
_PROMISING = 2.5


@dataclass(frozen=True)
class RabiModel:
    """The signal against the amplitude of a drive that takes one or two ``photons``.

    Attributes:
        photons: The power of the amplitude that a weak drive's angle goes with.
        end: The amplitude furthest from zero. Compression and decay are stated there.
    """

    broadcasts: ClassVar[bool] = True

    photons: int
    end: float

    def __call__(self, x: FloatArray, values: Values) -> FloatArray:
        """The signal at the amplitudes ``x``."""
        drift: FloatArray = values["drift"] * np.abs(x / self.end)
        return response(self.population(x, values), values) + drift

    def population(self, x: FloatArray, values: Values) -> FloatArray:
        """The population that is transferred."""
        u = np.abs(x / self.end)
        contrast = np.exp(-(values["decay"] + values["blur"] * u) * u)
        return np.asarray((1 - contrast * np.cos(np.pi * self.angle(x, values))) / 2)

    def angle(self, x: FloatArray, values: Values) -> FloatArray:
        """The angle of the rotation, in units of pi."""
        pi = values["pi_amplitude"] / abs(self.end)
        turned = self._drive(x / self.end, values) / self._drive(pi, values)
        if self.photons == 2:
            # A two-photon angle does not change sign with the amplitude.
            turned = turned + values["linear"] * (np.abs(x / self.end) / pi - turned)
        return np.asarray(values["phase"] + (1 - values["phase"]) * turned)

    def first_maximum(self, values: Values) -> FloatArray:
        """The amplitude of the greatest transfer, which decay puts short of an angle of pi."""
        pi = values["pi_amplitude"]
        sign, step, found = np.sign(self.end), _NEWTON_STEP * pi, pi
        for _ in range(3):
            below, here, above = (
                self.population(sign * x, values)
                + values["drift"] / (values["height"] + 1e-300) * x / abs(self.end)
                for x in (found - step, found, found + step)
            )
            move = step * (above - below) / (2 * np.abs(2 * here - above - below) + 1e-300)
            found = np.clip(found + move, pi / 2, 3 * pi / 2)
        return np.asarray(found)

    def _drive(self, u: FloatArray, values: Values) -> FloatArray:
        square = u * u
        loss = np.abs(1 + (values["compression"] + values["knee"] * square) * square)
        return np.asarray(u / np.sqrt(loss) if self.photons == 1 else square / loss)

    def parameters(
        self, signal: Signal, trial: FloatArray, offset: float, height: float
    ) -> dict[str, Parameter]:
        """The parameters of a ``trial``: its half periods, compression and linear share."""
        turns, compression, linear = trial
        u = np.linspace(0, max(1.0, 2 / turns), 2000)
        first = float(np.interp(1.0, turns * self._laws(u, trial[None])[0], u))
        pi, scale = first * abs(self.end), 1 / max(turns, 1.0)
        own = {
            "pi_amplitude": Parameter(pi, pi * scale, low=abs(self.end) / (2 * _MOST_TURNS)),
            "compression": optional(*_COMPRESSION, scale=0.5),
            "knee": optional(-0.3, 4.0, scale=0.2),
            "decay": optional(-0.2, 8.0, scale=0.3),
            "blur": optional(0.0, 16.0, scale=0.3),
            "drift": optional(-1.0, 1.0, scale=0.05),
            # A pulse of no amplitude seldom turns the qubit. At a phase of 1/2, a maximum could as
            # well be a minimum.
            "phase": replace(optional(-0.6, 0.6, scale=0.05), rare=True),
        }
        # Every two-photon drive saturates, as it nears the level in between.
        if compression or self.photons == 2:
            own["compression"] = Parameter(compression, scale, *_COMPRESSION)
        if linear:
            own["linear"] = Parameter(turns * linear * first, scale, -1.0, 1.5)
        elif self.photons == 2:
            seen = _shows_the_start(signal)
            own["linear"] = (
                optional(-1.0, 1.5, scale=0.2) if seen else Parameter(0.0, 1.0, 0.0, 0.0)
            )
        return response_parameters(signal, offset, height) | own

    def starts(
        self, signal: Signal, constraints: Constraints, *, bent: bool, every: bool = False
    ) -> list[dict[str, Parameter]]:
        """The most promising curves on a grid of periods, and of bent laws if asked.

        With ``every``, the runners-up are returned even if they fit much worse as they stand.
        """
        u, y = self._sample(signal)
        trials = self._grid(u, constraints, bent)
        if bent and self.photons == 2 and _shows_the_start(signal):
            straight = self._grid(u, constraints, bent=False)
            trials = np.concatenate(
                [trials, *(straight + np.array([0, 0, s]) for s in _LINEAR_SHARES)]
            )
        angles = (np.pi * trials[:, :1]).astype("f4") * self._laws(
            u.astype("f4"), trials.astype("f4")
        )
        offsets, heights, costs = shape_fits(-np.cos(angles) / 2, y)
        best = best_trials(costs, trials[:, 0], _APART, _STARTS)
        return [
            self.parameters(signal, trials[i], offsets[i] - heights[i] / 2, heights[i])
            for i in best
            if every or i == best[0] or costs[i] < _PROMISING * costs[best[0]]
        ]

    def shifted_start(self, signal: Signal, constraints: Constraints) -> dict[str, Parameter]:
        """The best curve on a grid of periods that need not start from rest."""
        u, y = self._sample(signal)
        trials = self._grid(u, constraints, bent=False)
        angles = np.pi * trials[:, :1] * self._laws(u, trials)
        columns = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=1)
        coefficients, costs = linear_fits(columns, y)
        mean, cosine, sine = coefficients[costs.argmin()]
        height = -2 * np.copysign(np.hypot(cosine, sine), cosine)
        phase = float(np.arctan(-sine / cosine) / np.pi) if cosine else 0.0
        start = self.parameters(
            signal, trials[costs.argmin()] / (1 - phase), mean - height / 2, height
        )
        return start | {"phase": replace(start["phase"], value=phase, scale=1.0, optional=False)}

    def _sample(self, signal: Signal) -> tuple[FloatArray, FloatArray]:
        """The points to search among: the amplitude over the end's, and the signal."""
        chosen = np.flatnonzero(~signal.suspect)
        if len(chosen) > _MOST_POINTS:
            chosen = np.random.default_rng(0).choice(chosen, _MOST_POINTS, replace=False)
        return signal.x[chosen] / self.end, signal.y[chosen]

    def _laws(self, u: FloatArray, trials: FloatArray) -> FloatArray:
        """The angle over that at the end of the sweep, by (trial, point)."""
        compression, linear = trials[:, 1:2], trials[:, 2:]
        gain = (1 + compression) / (1 + compression * u**2)
        if self.photons == 1:
            return np.asarray(u * np.sqrt(gain))
        return np.asarray(linear * np.abs(u) + (1 - linear) * u**2 * gain)

    def _grid(self, u: FloatArray, constraints: Constraints, bent: bool) -> FloatArray:
        """Trials by row, up to the fastest oscillation that the points could show."""
        distinct = np.unique(np.round(np.abs(u) if self.photons == 2 else u, 9))
        fastest = _NYQUIST_SHARE * (len(distinct) - 1) / (np.ptp(distinct) or 1.0) / self.photons
        most = min(fastest, _MOST_BENT_TURNS if bent else _MOST_TURNS)
        turns = np.arange(_FEWEST_TURNS, max(most, 1.0), _TURN_STEP)
        if (given := constraints.given("pi_amplitude")) is not None:
            turns = np.array([abs(self.end / given) ** self.photons])
        allowed = constraints.allows("pi_amplitude", abs(self.end) / turns ** (1 / self.photons))
        turns = turns[allowed] if allowed.any() else turns
        # Compression makes the start faster than the mean by a ratio of sqrt(1 + compression). The
        # more periods there are, the finer the steps of that ratio must be.
        steps = 1 / np.maximum(2 * self.photons * turns, 8.0)
        largest = np.clip(fastest / turns, 1.0, np.sqrt(1 + _COMPRESSION[1])) if bent else 1.0
        counts = ((largest - 1) / steps).astype(int) + 1
        index = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        ratios = 1 + index * np.repeat(steps, counts)
        return np.column_stack([np.repeat(turns, counts), ratios**2 - 1, np.zeros(len(ratios))])


def _shows_the_start(signal: Signal) -> bool:
    """Whether weak drives were measured. If not, a linear term could hide whole periods."""
    return bool(np.abs(signal.x).min() < _WEAK * np.abs(signal.x).max())
