"""What single pulses transfer, counted against the clouds of the levels that they prepare."""

from collections.abc import Mapping

import numpy as np

from .._arrays import ComplexArray
from ..circuit.gates import Transition
from ..inference.clouds import fit_clouds

# Closer than this many widths, a mixture cannot tell a cloud's centre from its weight.
_RESOLVED = 2.3
# What the fit of the clouds leaves unknown adds about this much to the error of the counts.
_CLOUD_ERROR = 1.3


def missed_shares(
    shots: Mapping[Transition, ComplexArray], ground: ComplexArray, last: Mapping[int, Transition]
) -> dict[Transition, tuple[float, float]]:
    """For each gate, the share of its lower level that does not arrive in the upper level's cloud.

    Heat is divided out. Decay during the readout is not.

    Args:
        shots: For each gate, the shots after its lower level was prepared and it was played.
        ground: The shots without any pulse.
        last: For each lower level but 0, the last of the gates that prepared it.

    Returns:
        The share and its standard error, for the gates whose two clouds stand apart from all
        others.
    """
    levels = sorted({0, *(upper for _, upper in shots)})
    pooled = [[own for gate, own in shots.items() if gate[1] == level] for level in levels[1:]]
    clouds = fit_clouds([ground, *map(np.concatenate, pooled)])
    gaps = np.abs(np.subtract.outer(clouds.centers, clouds.centers)) / np.mean(clouds.sigma)
    resolved = dict(zip(levels, np.sort(gaps, axis=1)[:, 1] > _RESOLVED, strict=True))
    inverse = np.linalg.pinv(clouds.overlap_matrix())

    def population(iq: ComplexArray, mix: np.ndarray) -> tuple[float, float]:
        counts = np.bincount(clouds.classify(iq[np.isfinite(iq)]), minlength=len(levels)) + 0.25
        shares, worth = counts / counts.sum(), mix @ inverse
        return shares @ worth, (shares @ worth**2 - (shares @ worth) ** 2) / counts.sum()

    missed = {}
    for (lower, upper), after in shots.items():
        before = shots.get(last[lower]) if lower else ground
        if before is None or not (resolved[lower] and resolved[upper]):
            continue
        low, high = np.eye(len(levels))[[levels.index(lower), levels.index(upper)]]
        (start, start_variance), (arrived, variance) = (
            population(before, low),
            population(after, high),
        )
        movable = population(before, low - high)[0]
        if movable > 0.2:
            error = _CLOUD_ERROR * np.sqrt(start_variance + variance) / movable
            missed[lower, upper] = float((start - arrived) / movable), float(error)
    return missed
