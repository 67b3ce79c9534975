"""Climb to the maximum of the mixture's likelihood."""

import numpy as np

from ..gaussians import log_volume, trace, whitener
from .em import Problem, likeliest_covariance, transformed
from .mixture import EACH, ROUND, SHARED, WIDTHS, Mixture, Shape, ShotTable

_MAX_CYCLES = 100


def refine(
    table: ShotTable, start: Mixture, shape: Shape, *, tolerance: float = 0.01
) -> tuple[Mixture, float]:
    """The nearest maximum of the likelihood, and its logarithm up to a constant.

    Two plain steps of expectation-maximisation give a direction and a length for a long one
    (Varadhan and Roland's SQUAREM), which is kept if it gains. The climb ends when a whole cycle
    gains less than ``tolerance``, or when the plain steps show that it would.
    """
    problem = Problem.of(table, start, shape)
    here = problem.pack(start)
    once, height = problem.step(here)
    longest = 4.0
    for _ in range(_MAX_CYCLES):
        twice, plain = problem.step(once)
        first, bend = once - here, twice - 2 * once + here
        steps_left = max(float(np.linalg.norm(first) / (np.linalg.norm(bend) + 1e-300)), 1.0)
        if abs(plain - height) * steps_left**2 < tolerance:
            once, height = twice, plain
            break
        length = min(steps_left, longest)
        leap = here + 2 * length * first + length**2 * bend
        if length > 1.5:
            leap = problem.step(leap)[0]
        after, reached = problem.step(leap)
        if reached >= plain:
            longest = max(longest, 4 * length)
        else:
            leap, longest = twice, max(2.0, length / 4)
            after, reached = problem.step(leap)
        here, once, gain, height = leap, after, reached - height, reached
        if gain < tolerance:
            break
    return problem.unpack(once), height + problem.constant


def shape_heights(table: ShotTable, found: Mixture) -> tuple[dict[Shape, float], float]:
    """What one step from ``found`` would reach with each shape, and the share of wild shots.

    The difference of two heights is a score test of one shape against the other.
    """
    problem = Problem.of(table, found, EACH)
    centers, root, weights = problem.parts(problem.pack(found))
    total, _, scatter = problem.moments(problem.expect(centers, root, weights)[0], centers)
    # Round means round in the IQ plane, and not in the problem's whitened units.
    scatter, ridge = (transformed(m, problem.unit) for m in (scatter, problem.ridge))
    heights = {}
    for shape in (ROUND, WIDTHS, SHARED, EACH):
        whiten = whitener(likeliest_covariance(scatter, total, shape) + ridge)
        squares = trace(whiten @ scatter @ whiten.swapaxes(2, 3))
        heights[shape] = -float((total * log_volume(whiten) + squares / 2).sum())
    return heights, float(1 - total.sum() / problem.features[:, 0].sum())
