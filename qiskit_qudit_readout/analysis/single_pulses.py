"""What single pulses transfer, counted against the clouds of the levels that they prepare."""

from collections.abc import Mapping

import numpy as np

from .._arrays import ComplexArray
from ..circuit.gates import Transition
from ..fitting.shares import fit_shares
from ..inference.clouds import fit_clouds
from ..inference.clouds.search import thinned
from ..inference.gaussians import whitened

# Closer than this many widths, a mixture cannot tell a cloud's centre from its weight.
_RESOLVED = 1.5
# So many shots of each level place its cloud well enough to start from.
_FIRST_SHOTS = 1000
# A gate cannot be judged unless its lower level starts this much fuller than its upper one.
_MOVABLE = 0.2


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
    few = [thinned(own, _FIRST_SHOTS) for own in (ground, *map(np.concatenate, pooled))]
    clouds = fit_clouds(few, covariance="shared")
    apart = np.sort(clouds.distances(), axis=1)[:, 1] > _RESOLVED
    resolved = {level for level, own in zip(levels, apart, strict=True) if own}
    if len(resolved) < 2:
        return {}
    noise, origin = clouds.covariances()[0], clouds.centers[0]
    shares, covariance = fit_shares(
        [whitened(own[np.isfinite(own)] - origin, noise) for own in (ground, *shots.values())],
        whitened(clouds.centers - origin, noise),
    )
    rows = {gate: row for row, gate in enumerate(shots, start=1)}
    missed = {}
    for (lower, upper), after in rows.items():
        before = rows.get(last[lower]) if lower else 0
        if before is None or not resolved >= {lower, upper}:
            continue
        low, high = levels.index(lower), levels.index(upper)
        movable = shares[before, low] - shares[before, high]
        if movable > _MOVABLE:
            share = (shares[before, low] - shares[after, high]) / movable
            slopes = np.zeros_like(shares)
            slopes[[before, before, after], [low, high, high]] = 1 - share, share, -1
            error = np.sqrt(np.einsum("pi,piqk,qk", slopes, covariance, slopes)) / movable
            missed[lower, upper] = float(share), float(error)
    return missed
