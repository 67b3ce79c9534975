r"""A pi pulse's errors, from trains of it in which they add up.

On its two levels a pulse is :math:`U = [[a, -ib], [-ib, a^*]]`, and it fails to transfer
:math:`|a|^2`. A wrong angle makes :math:`a` real, and a detuning makes it imaginary:
``a = -turn + i tilt``. The pair X X turns the state by ``4 turn``, the pair X, -X by ``4 tilt``,
and the pair X Y by neither, so that only decay shows in it. A half pulse before a train tells the
direction of the turn. Charge parity gives half of the shots ``tilt + spread`` and the others
``tilt - spread``.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import leastsq
from scipy.special import chdtrc

from .._arrays import BoolArray, ComplexArray, FloatArray

# The order of the parameters. ``split`` is the spread squared; ``decay`` is per pulse; ``rest`` is
# the reading to which a long train decays, less one half; ``half`` is the error of the half pulse.
_TURN, _TILT, _SPLIT, _DECAY, _REST, _HALF, _OFFSET, _HEIGHT = range(8)
# Weak priors, as standard deviations about 0, for what short trains alone cannot fix.
_PRIORS = {_DECAY: 0.02, _REST: 0.3, _HALF: 0.2}
# A detuned Gaussian half pulse leaves the state this many tilts of the pi pulse off its meridian.
_LAG = 2.8
# What the model may miss of a reading: a floor, more after a half pulse, which is not calibrated,
# and a share of the reading's departure from that of a perfect pulse.
_FLOOR, _AFTER_HALF, _OF_DEPARTURE = 0.003, 0.02, 0.08
# The share of sound gates whose trains are taken as unexplained.
_FALSE_MISFIT = 2e-4
# Steps of the grid of starting values. A train of 18 pulses repeats every 0.17.
_GRID = np.arange(-0.7, 0.701, 0.025)
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Trains:
    """The circuits of one gate, and their readings.

    Attributes:
        count: The number of pi pulses, which is even or 1.
        twist: The phase of every second pi pulse, in radians.
        lead: The phase of the half pulse before them, or NaN if there is none.
        reading: A signal that is linear in the transferred population.
        error: Its standard error.
    """

    count: FloatArray
    twist: FloatArray
    lead: FloatArray
    reading: FloatArray
    error: FloatArray

    def where(self, keep: BoolArray) -> Self:
        """The circuits for which ``keep`` is true."""
        return type(self)(**{name: values[keep] for name, values in vars(self).items()})


@dataclass(frozen=True, eq=False)
class PulseErrors:
    """The fit of one gate's trains.

    Attributes:
        values: The parameters.
        covariance: Theirs.
        longest: The longest train that was fitted. Longer ones did not follow the model.
        explained: Whether these trains follow the model.
    """

    values: FloatArray
    covariance: FloatArray
    longest: int
    explained: bool

    @property
    def turn(self) -> tuple[float, float]:
        """Half of the angle by which the pulse turns too far, with its standard error."""
        return self._parameter(_TURN)

    @property
    def tilt(self) -> tuple[float, float]:
        """The angle by which a detuning tilts its axis, with its standard error."""
        return self._parameter(_TILT)

    @property
    def split(self) -> tuple[float, float]:
        """The transfer error due to a line that is split in two, with its standard error."""
        return self._parameter(_SPLIT)

    @property
    def incoherent(self) -> tuple[float, float]:
        """The transfer error due to decay and dephasing, with its standard error."""
        decay, error = self._parameter(_DECAY)
        return decay / 2, error / 2

    @property
    def transfer_error(self) -> tuple[float, float]:
        """The sum of all four parts, with its standard error."""
        slopes = np.zeros(len(self.values))
        slopes[[_TURN, _TILT, _SPLIT, _DECAY]] = 2 * self.turn[0], 2 * self.tilt[0], 1, 0.5
        coherent = self.turn[0] ** 2 + self.tilt[0] ** 2
        variance = slopes @ self.covariance @ slopes + 2 * (self.turn[1] ** 4 + self.tilt[1] ** 4)
        total = coherent + max(self.split[0] + self.incoherent[0], 0.0)
        return min(total, 1.0), float(np.sqrt(variance))

    def transferred(self, reading: FloatArray) -> FloatArray:
        """Readings on the scale of the transferred population."""
        return np.asarray((reading - self.values[_OFFSET]) / self.values[_HEIGHT])

    def curve(self, trains: Trains) -> FloatArray:
        """The fitted population in the upper level, for each circuit."""
        return self.transferred(_readings(self.values[None], trains)[0])

    def _parameter(self, index: int) -> tuple[float, float]:
        return float(self.values[index]), float(np.sqrt(self.covariance[index, index]))


def fit_trains(trains: Trains) -> PulseErrors:
    """Fit the longest trains that the model explains, and at least the shortest.

    Leakage and spurious lines add up in long trains in ways that two levels do not describe.
    """
    zero, one = (trains.reading[trains.count == count].mean() for count in (0, 1))
    start = np.zeros(8)
    start[[_SPLIT, _OFFSET, _HEIGHT]] = 1e-5, zero, one - zero
    perfect = _readings(start[None], trains)[0]
    slack = abs(one - zero) * (_FLOOR + _AFTER_HALF * np.isfinite(trains.lead))
    slack += _OF_DEPARTURE * np.abs(trains.reading - perfect)
    trains = Trains(**vars(trains) | {"error": np.hypot(trains.error, slack)})
    for longest in np.unique(trains.count[trains.count > 1])[::-1]:
        own = trains.where(trains.count <= longest)
        fit, cost = _fit(own, start)
        if not fit.explained or fit.transfer_error[0] > _GRID[1] - _GRID[0]:
            rival, rival_cost = _fit(own, _searched(own, start))
            fit = rival if rival_cost < cost else fit
        if fit.explained:
            break
    return fit


def tilt_per_hertz(envelope: FloatArray, photons: int, dt: float) -> float:
    """The tilt that a pi pulse of this envelope gets from 1 Hz per photon above its line."""
    rate = envelope**photons
    angle = np.pi * (np.cumsum(rate) - rate / 2) / rate.sum()
    return float(-np.pi * photons * np.sin(angle).sum() * dt)


def _readings(values: FloatArray, trains: Trains) -> FloatArray:
    """The model, by (set of parameters, circuit)."""
    turn, tilt, split, decay, rest, half, offset, height = values.T[..., None]
    spread = np.sqrt(np.abs(split))
    middle, *sides = _stays(turn, np.array([tilt, tilt + spread, tilt - spread]), half, trains)
    # The mean of the sides is even in the spread, so the split can pass through 0 unbiased.
    stays = middle + np.sign(split) * ((sides[0] + sides[1]) / 2 - middle)
    alive = np.exp(-decay.clip(-0.05) * trains.count)
    return np.asarray(offset + height * (alive * (1 - stays) + (1 - alive) * (0.5 + rest)))


def _stays(turn: FloatArray, tilt: FloatArray, half: FloatArray, trains: Trains) -> FloatArray:
    """The population that a train leaves in the lower level, without decay."""
    a: ComplexArray = -turn + 1j * tilt
    a = a / np.maximum(np.abs(a), 1.0)
    b = np.sqrt((1 - np.abs(a) ** 2).clip(0))
    twist = np.exp(-1j * trains.twist)
    along, across = a * a - b * b * twist, -1j * b * (a + a.conj() * twist)
    # A power of a matrix of SU(2) is a rotation about the same axis by a multiple of the angle.
    angle = np.arccos(along.real.clip(-1 + 1e-15, 1 - 1e-15))
    growth = np.sin(trains.count / 2 * angle) / np.sin(angle)
    first = np.cos(trains.count / 2 * angle) + 1j * growth * along.imag
    led = np.isfinite(trains.lead)
    moved = led * (0.5 + half).clip(0, 1)
    upper = -1j * np.sqrt(moved) * np.exp(1j * (np.where(led, trains.lead, 0.0) - _LAG * tilt))
    stays = np.abs(first * np.sqrt(1 - moved) + growth * across * upper) ** 2
    return np.where(trains.count == 1, np.abs(a) ** 2, stays)


def _residuals(values: FloatArray, trains: Trains) -> FloatArray:
    priors = values[:, list(_PRIORS)] / list(_PRIORS.values())
    return np.hstack([(_readings(values, trains) - trains.reading) / trains.error, priors])


def _fit(trains: Trains, start: FloatArray) -> tuple[PulseErrors, float]:
    def jacobian(values: FloatArray) -> FloatArray:
        moved = _residuals(values + _STEP * np.eye(9, 8), trains)
        return np.asarray((moved[:8] - moved[8]).T / _STEP)

    def residuals(values: FloatArray) -> FloatArray:
        return np.asarray(_residuals(values[None], trains)[0])

    options: Any = {"Dfun": jacobian, "ftol": 1e-3, "maxfev": 40, "factor": 1.0}
    values, _, details, *_ = leastsq(residuals, start, full_output=True, **options)
    slopes, cost = jacobian(values), float(np.sum(details["fvec"] ** 2))
    freedom = max(len(slopes) - len(values), 1)
    covariance = np.linalg.inv(slopes.T @ slopes + np.eye(8)) * max(cost / freedom, 1.0)
    explained = bool(chdtrc(freedom, cost) > _FALSE_MISFIT)
    return PulseErrors(values, covariance, int(trains.count.max()), explained), cost


def _searched(trains: Trains, start: FloatArray) -> FloatArray:
    """The best start on a grid: the turn and the tilt, and then the tilt and its spread."""
    best = start
    for other, axis in ((_TURN, _GRID), (_SPLIT, _GRID[_GRID >= 0] ** 2), (_TURN, _GRID)):
        trials = np.tile(best, (len(_GRID) * len(axis), 1))
        trials[:, _TILT], trials[:, other] = (grid.ravel() for grid in np.meshgrid(_GRID, axis))
        # One pulse transfers only what it does not miss, so the full height is that much more.
        missed = trials[:, _TURN] ** 2 + trials[:, _TILT] ** 2 + trials[:, _SPLIT]
        trials[:, _HEIGHT] = start[_HEIGHT] / (1 - missed).clip(0.2)
        best = trials[np.log1p(_residuals(trials, trains) ** 2 / 9).sum(axis=1).argmin()]
    return best
