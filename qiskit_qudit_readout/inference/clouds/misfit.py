"""Whether shots of an unknown state lie where the calibrated clouds do.

Each test is a score test, with the clouds' shares left free and the calibration's own errors
allowed for. One looks for a rotation about the origin, which is what a phase drift does; one for
any rotation, gain and offset; and one for a change of width.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtrc

from ..._arrays import ComplexArray, FloatArray
from ..gaussians import dimensions, vectors, whitener
from .densities import calibration_errors, seen_from
from .mixture import FLOOR
from .search import thinned

if TYPE_CHECKING:
    from .model import Clouds

FALSE_ALARMS = 0.006
_TEST_SHARES = np.array([0.6, 0.35, 0.05])  # of the false alarms, in the order of the tests
_STRAY = 4.0  # widths from every centre; 0.03% of Gaussian shots lie further out
_STRAYS_TO_NOTE, _STRAYS_TO_REFUSE = 0.02, 0.2
_SHIFT_TO_REFUSE = 1.0  # widths
# A misfit matters if it moves the shares by this many error bars, or is this large in widths.
_LEAST_BIAS, _LEAST_SHIFT, _LEAST_WIDENING = 1.2, 0.2, 0.1
_MOST_SHOTS = 50_000
# Real clouds are not quite Gaussian, and lie a little differently for each state: by this many
# widths, plus the share of the shots that decay on their way, and this share of their width.
_LEAST_TOLERANCE, _MOST_TRAIL, _WIDTH_TOLERANCE = 0.005, 0.05, 0.03


@dataclass(frozen=True)
class Misfit:
    """How shots differ from the clouds.

    Attributes:
        p_value: How often shots from these very clouds would differ as much; 1 if the difference
            is too small to matter.
        shift: The root mean square distance, in widths, between the shots and their clouds.
        widening: The width of the shots over that of their clouds.
        strays: The share of the shots that lie in no cloud.
    """

    p_value: float
    shift: float
    widening: float
    strays: float

    @property
    def moved(self) -> bool:
        """Whether the shots differ from the clouds by more than chance."""
        return self.p_value < FALSE_ALARMS

    @property
    def severe(self) -> bool:
        """Whether populations from these shots mean nothing."""
        return self.strays > _STRAYS_TO_REFUSE or (self.moved and self.shift > _SHIFT_TO_REFUSE)

    @property
    def message(self) -> str | None:
        """What to tell the user, if anything."""
        if self.moved and self.strays <= _STRAYS_TO_REFUSE:
            return (
                f"The shots do not fit the calibrated clouds: they lie {self.shift:.2f} widths "
                f"away, and are {self.widening:.2f} times as wide. The readout has probably "
                "drifted, and the populations may be biased. Calibrate the readout again."
            )
        if self.strays > _STRAYS_TO_NOTE:
            return (
                f"{self.strays:.0%} of the shots lie in no calibrated cloud. Calibrate the readout "
                "again, with more levels if the circuit reaches them."
            )
        return None


def misfit(clouds: Sequence["Clouds"], iq: Sequence[ComplexArray]) -> Misfit:
    """Compare the shots of each frequency with its clouds, and give the worst."""
    used = [(own, shots) for own, shots in zip(clouds, iq, strict=True) if len(shots)]
    if not used:
        return Misfit(1.0, 0.0, 1.0, 0.0)
    each = [_compared(own.detail or own, thinned(shots, _MOST_SHOTS)) for own, shots in used]
    worst = min(each, key=lambda found: found.p_value)
    strays = np.average([found.strays for found in each], weights=[len(s) for _, s in used])
    return Misfit(min(worst.p_value * len(each), 1.0), worst.shift, worst.widening, float(strays))


def _compared(clouds: "Clouds", iq: ComplexArray) -> Misfit:
    away, logs = seen_from(clouds, iq)
    squares = (away**2).sum(axis=1)
    strays = float(np.mean(squares.min(axis=0) > _STRAY**2))
    densities = np.exp(logs.clip(-200))
    shares = np.full(len(densities), 1 / len(densities))
    for _ in range(12):
        shares = shares * (densities @ (1 / (shares @ densities + FLOOR))) + 1e-6
        shares /= shares.sum()
    ratios = densities / (shares @ densities + FLOOR)
    owned = ratios * shares[:, None]
    noise = clouds.covariances()
    usual = dimensions(noise)[:, None]
    shifts = (owned[:, None] * away).reshape(-1, len(iq))
    scores = np.vstack([shifts, (owned * (squares - usual)).sum(axis=0)])
    counts = owned.sum(axis=1) + 1e-9
    pulls = scores.sum(axis=1)
    shift = np.sqrt((pulls[:-1] ** 2 / np.repeat(counts, 2)).sum() / counts.sum())
    widening = np.sqrt(max(1 + pulls[-1] / (counts @ usual[:, 0]), 0))

    # What a change of the shares could explain as well is no evidence.
    rivals = _free_shares(ratios, shares)
    crossed, known = rivals @ scores.T, rivals @ rivals.T + np.eye(len(rivals))
    scores -= np.linalg.solve(known, crossed).T @ rivals
    pulls = scores.sum(axis=1)
    spread = scores @ scores.T - np.outer(pulls, pulls) / len(iq)
    # The scatter of a few shots may be small by chance, so a few imagined ones steady it.
    unknown = np.linalg.inv(spread + 4 * np.eye(len(pulls)))
    pushed = crossed @ unknown @ pulls
    bias = np.sqrt(pushed @ np.linalg.solve(known, pushed))
    if bias < _LEAST_BIAS and shift < _LEAST_SHIFT and abs(widening - 1) < _LEAST_WIDENING:
        return Misfit(1.0, float(shift), float(widening), strays)
    precision = np.linalg.inv(unknown + _allowance(clouds))
    chances = []
    for directions in _drifts(clouds.centers, noise):
        seen = directions.T @ precision @ unknown @ pulls
        statistic = (
            seen @ np.linalg.lstsq(directions.T @ precision @ directions, seen, rcond=None)[0]
        )
        chances.append(chdtrc(directions.shape[1], max(statistic, 0.0)))
    p_value = min(float(np.min(chances / _TEST_SHARES)), 1.0)
    return Misfit(p_value, float(shift), float(widening), strays)


def _free_shares(ratios: FloatArray, shares: FloatArray) -> FloatArray:
    """Each shot's score for the share of each cloud, leaving out the clouds that stay empty."""
    rivals = ratios - ratios[shares.argmax()]
    while True:
        step = np.linalg.solve(rivals @ rivals.T + np.eye(len(rivals)), rivals.sum(axis=1))
        if (free := shares + step > 0).all():
            return np.asarray(rivals)
        rivals, shares = rivals[free], shares[free]


def _allowance(clouds: "Clouds") -> FloatArray:
    """The covariance of the clouds' places and width that is no sign of a drift."""
    trail = min(float(np.mean(1 - clouds.weights.max(axis=0))), _MOST_TRAIL)
    tolerances = np.append(
        np.full(2 * len(clouds.centers), _LEAST_TOLERANCE + trail), _WIDTH_TOLERANCE
    )
    if clouds.shots is None:
        return np.diag(tolerances**2)
    return np.asarray(np.diag(tolerances**2) + calibration_errors(clouds, clouds.shots)[0][0])


def _drifts(centers: ComplexArray, covariance: FloatArray) -> list[FloatArray]:
    """For each test, columns that span the changes of place and width that it looks for."""
    whiten, arms = whitener(covariance), centers - centers.mean()

    def columns(*moves: ComplexArray) -> FloatArray:
        shifts = np.array([np.append(whiten @ vectors(move)[..., None], 0) for move in moves]).T
        return np.asarray(shifts / (np.linalg.norm(shifts, axis=0) + 1e-300))

    ones = np.ones_like(centers)
    width = np.eye(2 * len(centers) + 1)[:, -1:]
    return [columns(1j * centers), columns(arms, 1j * arms, ones, 1j * ones), width]
