"""The clouds along one frequency sweep, and the best of several such sweeps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .._arrays import FloatArray
from ..inference.assignment import counted_matrix, level_errors
from ..inference.best_frequency import FrequencyChoice, choose_frequency
from ..inference.cloud_checks import ExtraCloud, alike_states, find_extra_cloud
from ..inference.clouds import Clouds, fit_clouds
from .readout_data import ReadoutData


@dataclass(frozen=True, eq=False)
class Scan:
    """One or more frequencies at one amplitude and duration, which share the mixture's weights.

    Attributes:
        data: The shots.
        clouds: Their fit, at every frequency.
        counted: The counted assignment matrix at every frequency.
        choice: The best frequency.
    """

    data: ReadoutData
    clouds: Clouds
    counted: FloatArray
    choice: FrequencyChoice

    @classmethod
    def fit(cls, data: ReadoutData, next_points: int) -> Self:
        """Fit the clouds, classify the shots and choose the frequency."""
        clouds = fit_clouds(data.iq)
        counted = [
            counted_matrix(map(clouds.at(index).classify, row), len(row))
            for index, row in enumerate(data.iq)
        ]
        choice = choose_frequency(data.frequencies, clouds, data.shots, next_points=next_points)
        return cls(data, clouds, np.array(counted), choice)

    @property
    def tone(self) -> dict[str, float]:
        """The settings at the best frequency, as far as the data names them."""
        return {name: float(v[self.choice.index]) for name, v in self.data.settings.items()}

    @property
    def best_clouds(self) -> Clouds:
        """The clouds at the best frequency."""
        return self.clouds.at(self.choice.index)

    @property
    def counted_errors(self) -> FloatArray:
        """Each level's counted error at the best frequency."""
        return level_errors(self.counted[self.choice.index])

    @cached_property
    def overlap_errors(self) -> FloatArray:
        """Each level's error from overlap alone, at the best frequency."""
        return level_errors(self.best_clouds.overlap_matrix())

    @cached_property
    def extra_cloud(self) -> ExtraCloud | None:
        """A cloud of no prepared level at the best frequency, if there is one."""
        return find_extra_cloud(self.data.iq[self.choice.index], self.best_clouds)

    def alike(self, *, at_best: bool = False) -> list[tuple[int, int]]:
        """The pairs of levels that no frequency tells apart, or that the best one does not."""
        rows = [self.choice.index] if at_best else list(range(len(self.counted)))
        pairs = alike_states(self.clouds.at(rows), self.counted[rows], self.data.shots[rows])
        return [(self.data.states[i], self.data.states[k]) for i, k in pairs]


def best_scan(scans: Sequence[Scan]) -> Scan:
    """The scan of least counted error, among those clear of an extra cloud if there are any.

    Counting sees what a longer or stronger tone costs in decay and leakage; distance does not.
    """
    spoiled = [scan for scan in scans if scan.extra_cloud]
    clear = [scan for scan in scans if not any(_at_least(scan, other) for other in spoiled)]
    usable = [scan for scan in clear if not scan.alike()]
    return min(usable or scans, key=lambda s: (s.counted_errors.mean(), s.overlap_errors.mean()))


def _at_least(scan: Scan, other: Scan) -> bool:
    """Whether a tone is as strong and as long as another, so that it can do the same harm."""
    names = scan.tone.keys() - {"frequency"}
    return all(abs(scan.tone[name]) >= abs(other.tone[name]) for name in names)
