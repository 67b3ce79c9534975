"""The clouds along one frequency sweep, and the best of several such sweeps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._arrays import ComplexArray, FloatArray
from ...inference.assignment import level_errors
from ...inference.clouds import Clouds, fit_clouds
from ...inference.clouds.best_frequency import FrequencyChoice, choose_frequency
from ...inference.clouds.checks import alike_states, clipped_share
from ...inference.clouds.densities import heat_of
from ...inference.clouds.detail import ExtraCloud, find_extra_cloud, with_detail
from ...inference.clouds.fit import Covariance
from ...inference.populations.heat import Heat, Preparations
from .data import ReadoutData


@dataclass(frozen=True, eq=False)
class Scan:
    """One or more frequencies at one amplitude and duration, which share the mixture's weights.

    Attributes:
        data: The shots.
        clouds: Their fit, at every frequency.
        counted: The counted assignment matrix at every frequency.
        choice: The best frequency.
        covariance: The shape of the noise that was asked for.
        gates: The pulses that prepared each state, if they are known.
    """

    data: ReadoutData
    clouds: Clouds
    counted: FloatArray
    choice: FrequencyChoice
    covariance: Covariance
    gates: Preparations | None

    @classmethod
    def fit(
        cls, data: ReadoutData, covariance: Covariance, next_points: int, gates: Preparations | None
    ) -> Self:
        """Fit the clouds, classify the shots and choose the frequency."""
        clouds = fit_clouds(data.iq, covariance=covariance)
        counted = np.array([clouds.at(index).count(row) for index, row in enumerate(data.iq)])
        choice = choose_frequency(
            data.frequencies, clouds, counted, data.shots, next_points=next_points
        )
        return cls(data, clouds, counted, choice, covariance, gates)

    @property
    def tone(self) -> dict[str, float]:
        """The settings at the best frequency, as far as the data names them."""
        return {name: float(v[self.choice.index]) for name, v in self.data.settings.items()}

    @property
    def best_iq(self) -> list[ComplexArray]:
        """The shots of each state at the best frequency."""
        return self.data.iq[self.choice.index]

    @cached_property
    def best_clouds(self) -> Clouds:
        """The clouds at the best frequency, with finer detail if the shots call for it."""
        shots = self.data.shots[self.choice.index].astype(np.int64)
        clouds = replace(self.clouds.at(self.choice.index), shots=shots)
        if self.covariance != "auto":
            return clouds
        signs = self.choice.by_counts, self.clipped, self.extra_cloud
        return with_detail(clouds, self.best_iq, suspect=any(signs))

    @cached_property
    def best_counted(self) -> FloatArray:
        """The counted assignment matrix at the best frequency."""
        clouds = self.best_clouds
        return clouds.count(self.best_iq) if clouds.detail else self.counted[self.choice.index]

    @property
    def counted_errors(self) -> FloatArray:
        """Each level's counted error at the best frequency."""
        return level_errors(self.best_counted)

    @cached_property
    def overlap_matrix(self) -> FloatArray:
        """The assignment matrix of the clouds alone, at the best frequency."""
        return self.best_clouds.overlap_matrix()

    @cached_property
    def heat(self) -> Heat:
        """The share of prepared 0 in the other clouds, from all the frequencies."""
        return heat_of(self.clouds, self.data.shots, self.gates)

    @cached_property
    def clipped(self) -> float:
        """The share of the shots at the best frequency that the electronics have clipped."""
        return clipped_share(self.best_iq)

    @cached_property
    def overlap_errors(self) -> FloatArray:
        """Each level's error from overlap alone, at the best frequency."""
        return level_errors(self.overlap_matrix)

    @cached_property
    def extra_cloud(self) -> ExtraCloud | None:
        """A cloud of no prepared level at the best frequency, if there is one."""
        return find_extra_cloud(self.best_iq, self.clouds.at(self.choice.index))

    def alike(self, *, at_best: bool = False) -> list[tuple[int, int]]:
        """The pairs of levels that no frequency tells apart, or that the best one does not."""
        rows = [self.choice.index] if at_best else list(range(len(self.counted)))
        pairs = alike_states(self.clouds.at(rows), self.counted[rows], self.data.shots[rows])
        return [(self.data.states[i], self.data.states[k]) for i, k in pairs]


def best_scan(scans: Sequence[Scan]) -> Scan:
    """The scan of least counted error, among those clear of an extra cloud if there are any.

    Counting sees what a longer or stronger tone costs in decay and leakage; distance does not.
    A longer tone must count fewer errors than a shorter one by more than the noise of the count.
    """
    spoiled = [scan for scan in scans if scan.extra_cloud]
    clear = [scan for scan in scans if not any(_at_least(scan, other) for other in spoiled)]
    usable = [scan for scan in clear if not scan.alike()]
    ranked = sorted(
        usable or scans, key=lambda s: (s.counted_errors.mean(), s.overlap_errors.mean())
    )
    least = ranked[0].counted_errors.mean()
    noise = np.sqrt(2 * least / ranked[0].data.shots[ranked[0].choice.index].sum())
    as_good = [scan for scan in ranked if scan.counted_errors.mean() < least + noise]
    return min(as_good or ranked[:1], key=lambda scan: scan.tone.get("duration", 0))


def _at_least(scan: Scan, other: Scan) -> bool:
    """Whether a tone is as strong and as long as another, so that it can do the same harm."""
    names = scan.tone.keys() - {"frequency"}
    return all(abs(scan.tone[name]) >= abs(other.tone[name]) for name in names)
