"""Compare two models: each term must pay for its parameters, and be a thing of its own."""

from itertools import combinations

import numpy as np

from .model import Line, Model, Solution, Trace

# The chi squared that one real parameter must gain. Noise gains 1 on average, but a line or an
# echo may choose its place, and then gains up to 20 with its 3 or 4 parameters.
PRICE = 7.0
# Measured lines differ from a Lorentzian by about this part of their height, as the tone is short
# or strong. A term that explains no more than that would only be a patch on the line.
_USUAL_DISTORTION = 0.03
# The background may have one degree, or half a turn of an echo, for each 2 linewidths of the span.
# Anything finer could take over the shape of the line itself.
_LINEWIDTHS_PER_DEGREE = 2.0
_POINTS_PER_DEGREE = 4
# Lines whose widths differ by this factor are told apart even at one frequency.
DISTINCT_WIDTHS = 3.0
# A second line must be this high beside the first; and higher where the two touch, since it could
# then be a flaw in the other's shape.
_LEAST_HEIGHT, _LEAST_HEIGHT_TOUCHING = 0.05, 0.2
# Lines touch if they are closer than this many of their widths.
_TOUCHING = 2.0
# The circle of a dip is at most twice as wide as what passes it by, and this leaves room for error.
_WIDEST_CIRCLE = 2.5
# A line is resolved if this many points lie within one linewidth of it.
_FEWEST_POINTS = 3
# Keeps the error bars finite where the residuals are all pattern.
_HIGHEST_CORRELATION = 0.95


def score(solution: Solution, floor: float = 0.0, price: float = PRICE) -> float:
    """Chi squared plus the parameters' price, for noise of unknown variance plus ``floor``."""
    count = solution.trace.count
    # With few points to spare, each parameter gains more by chance (as in the corrected AIC).
    crowding = count / max(count - solution.parameters - 1, 0.1)
    misfit = count * np.log(solution.squares + count * floor)
    return float(misfit + price * solution.parameters * crowding)


def floor_of(solution: Solution) -> float:
    """The variance at which the usual distortion of a line is worth one complex parameter.

    It is less if the residuals show less of a pattern, since the line is then not so distorted.
    """
    sizes = [
        solution.height(index) ** 2 * max(line.covers(solution.trace.x, 1).sum(), 1)
        for index, line in enumerate(solution.model.lines)
    ]
    pattern = correlation(solution, margin=1.0) * solution.squares
    return float(min(_USUAL_DISTORTION**2 * min(sizes), pattern) / (2 * PRICE))


def finest_degree(model: Model, trace: Trace) -> int:
    """The highest degree that the background may have beside these lines."""
    degree = 1 / (_LINEWIDTHS_PER_DEGREE * min(line.kappa for line in model.lines))
    return max(int(min(degree, len(trace.x) / _POINTS_PER_DEGREE)), 1)


def sound(solution: Solution) -> bool:
    """Whether the background is smooth, and each line is more than a patch on another."""
    model, trace = solution.model, solution.trace
    finest = finest_degree(model, trace) + 1  # A fit may have widened the line a little.
    if model.degree > finest or any(abs(echo) > finest / 2 for echo in model.echoes):
        return False
    if any(np.abs(line.distortion).sum() > np.abs(line.b).max() for line in model.lines):
        return False
    if model.step is not None and any(
        line.covers(np.array([model.step]), 1).any() for line in model.lines
    ):
        return False
    for pair in combinations(range(len(model.lines)), 2):
        narrow, wide = sorted((model.lines[index] for index in pair), key=lambda line: line.kappa)
        apart, alike = _distance(narrow, wide), wide.kappa < DISTINCT_WIDTHS * narrow.kappa
        low, high = sorted(map(solution.height, pair))
        if (
            not resolved(trace, narrow)
            # All resonances turn the IQ plane in the same sense.
            or narrow.widths[0] * wide.widths[0] < 0
            or low < (_LEAST_HEIGHT if apart > _TOUCHING else _LEAST_HEIGHT_TOUCHING) * high
            or (alike and apart < 1)
            or (alike and apart < _TOUCHING and _shoulder(narrow, wide))
        ):
            return False
    return True


def _distance(one: Line, other: Line) -> float:
    """How far two lines are apart, in their mean width. They show as two from 1 upwards."""
    return float(np.abs(one.places - other.places).min() / ((one.kappa + other.kappa) / 2))


def _shoulder(*pair: Line) -> bool:
    """Whether one line is a dip and the other a peak, as the overshoot of a short tone is."""
    diameters = np.array([line.b[0] / (line.a or 1e-9) for line in pair])
    return bool(diameters.real.prod() < 0 and np.abs(diameters).max() < _WIDEST_CIRCLE)


def resolved(trace: Trace, line: Line) -> bool:
    """Whether the steps of the sweep are fine enough for a line."""
    return bool(line.covers(trace.x, 1).sum(axis=0).min() >= _FEWEST_POINTS)


def correlation(solution: Solution, margin: float) -> float:
    """That of neighbouring residuals, less ``margin`` times what chance would give."""
    left = solution.residuals
    found = np.sum(left[1:] * left[:-1].conj()).real / solution.squares
    return float(np.clip(found - margin / np.sqrt(solution.trace.count), 0, _HIGHEST_CORRELATION))


def inflation_of(solution: Solution, margin: float) -> float:
    """The factor by which that correlation raises the variance of a parameter."""
    shared = correlation(solution, margin)
    return (1 + shared) / (1 - shared)
