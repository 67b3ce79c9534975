"""Which line of a fitted model is the resonator, how well it is known, and whether to trust it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..._arrays import FloatArray
from ..verdict import RIVAL_MARGIN, Advice, Evidence, Rival, chance_of_gain, judge
from .model import Line, Solution
from .scoring import DISTINCT_WIDTHS, finest_degree, inflation_of, resolved, score
from .search import standing_of

# A line wider than this part of the span cannot be told from a curved background.
WIDEST = 0.5
# A line that departs from a Lorentzian by this part of its height is called distorted.
DISTORTED = 0.02
# A line weaker than this part of the strongest is a flaw of the background.
_WEAKEST = 0.1
# A drifting gain, or the tail of a line outside the sweep, can mimic a line this shallow.
_SHALLOW = 0.05
# The frequency is of use if three error bars lie within the line; kappa if it is known to 20%.
_FREQUENCY_TOLERANCE, _KAPPA_TOLERANCE = 1 / 6, 0.2
# A line has a width of its own if that is known to this part, or to 2.5 error bars above zero.
_DEFINITE = 0.4
# A line follows the qudit's level if it moves by this part of its width, and by 5 error bars.
_LEAST_SHIFT, _SHIFT_ERRORS = 0.05, 5.0
# The error bars allow for a background of this many more degrees than was needed.
_DOUBTED_DEGREES = 4

_ADVICE = Advice(
    no_signal="No resonance stands out from the noise and the background. Sweep wider or in finer "
    "steps, or take more shots.",
    misfit="The line does not have the shape of a resonance. Weaken the tone, make it longer, and "
    "demodulate at its frequency.",
    imprecise="The resonance or its linewidth is too uncertain to be of use. Sweep about ten "
    "linewidths around it, and take more shots.",
    ambiguous="A resonance at another frequency fits as well. Take more shots.",
)


def _inside(line: Line) -> bool:
    return bool(np.abs(line.places).max() <= 0.5)


def _moves(solution: Solution, index: int) -> bool:
    """Whether a line follows the level of the qudit, as no background does."""
    line = solution.model.lines[index]
    low, high = line.places.argmin(), line.places.argmax()
    if low == high:
        return False
    cov = covariance_of(solution, index)
    error = np.sqrt(max(cov[low, low] + cov[high, high] - 2 * cov[low, high], 0))
    return bool(np.ptp(line.places) > max(_LEAST_SHIFT * line.kappa, _SHIFT_ERRORS * error))


def _wiggle(solution: Solution, index: int) -> bool:
    """Whether a line is shallow, and also smaller than the swings of its background."""
    change = solution.change(index)
    rest, size = np.abs(solution(solution.trace.x) - change), np.abs(change)
    return bool(size.max() < min(_SHALLOW * rest.flat[size.argmax()], np.ptp(rest)))


def definite(solution: Solution, index: int) -> bool:
    """Whether a line has a width of its own, as a burst of noise on another line has not."""
    line = solution.model.lines[index]
    error = np.sqrt(covariance_of(solution, index)[-2, -2])
    return bool(error < _DEFINITE * line.kappa)


def resonators(solution: Solution) -> list[int]:
    """The lines that could be a resonator in the sweep, the strongest first."""
    heights = {
        index: solution.height(index)
        for index, line in enumerate(solution.model.lines)
        if _inside(line) and (line.kappa < WIDEST or _moves(solution, index))
    }
    strong = [n for n, height in heights.items() if height >= _WEAKEST * max(heights.values())]
    return sorted(strong, key=lambda index: -heights[index])


def main_line(solution: Solution, near: float | None) -> int:
    """The line nearest to ``near``; else the strongest narrow one, of those that move if any do.

    A filter or a mode of the package is several times wider than the resonator behind it.
    """
    lines = solution.model.lines
    found = resonators(solution)
    if not found:
        return max(range(len(lines)), key=lambda index: solution.height(index))
    if near is not None:
        return min(found, key=lambda n: abs(lines[n].places[0] - near) + lines[n].kappa / 2)
    found = [n for n in found if definite(solution, n)] or found
    found = [n for n in found if _moves(solution, n)] or found
    narrowest = min(lines[n].kappa for n in found)
    return next(n for n in found if lines[n].kappa < DISTINCT_WIDTHS * narrowest)


def misfit_of(solution: Solution, index: int) -> float:
    """The residuals near a line that neighbours share, and noise so does not explain."""
    near = solution.model.lines[index].covers(solution.trace.x, 2)
    left = solution.residuals
    products = (left[1:] * left[:-1].conj()).real[near[1:] | near[:-1]]
    if not products.size:
        return 0.0
    noise = np.mean(np.abs(np.diff(left, axis=0)[near[1:] | near[:-1]]) ** 2) / 2
    shared = products.mean() - 2 * noise / np.sqrt(products.size * solution.trace.parts)
    size = float(np.sqrt(max(shared, 0)))
    return size / max(solution.height(index), size, 1e-300)


def _influence(solution: Solution, index: int) -> FloatArray:
    """How a line's places, its kappa and the cable's turns change with each residual."""
    line, first = solution.model.lines[index], solution.model.first_parameter(index)
    sizes = np.linalg.norm(solution.jacobian, axis=0)
    sizes = np.maximum(sizes, 1e-6 * np.median(sizes) + 1e-100)
    wanted = [*range(first, first + len(line.places) + 1), 0]
    influence = (np.linalg.pinv(solution.jacobian / sizes, 1e-7) / sizes[:, None])[wanted]
    influence[-2] *= line.kappa
    influence[np.isin(wanted, solution.model.held())] = 0
    return np.asarray(influence)


@lru_cache(maxsize=8)
def covariance_of(solution: Solution, index: int) -> FloatArray:
    """That of a line's places, its kappa and the cable's turns.

    Each error is the larger of the usual estimate and the sandwich estimate, which allows for
    noise that grows near the line. It is widened where neighbouring residuals are alike, and by
    as much as a more flexible background would move the line.
    """
    model, trace, line = solution.model, solution.trace, solution.model.lines[index]
    influence = _influence(solution, index)
    usual = influence @ influence.T * solution.variance
    sandwich = influence**2 @ solution.residuals.ravel().view(float) ** 2
    sandwich *= solution.trace.count / solution.freedom
    growth = np.sqrt(np.maximum(sandwich / np.maximum(usual.diagonal(), 1e-300), 1))
    covariance = usual * np.outer(growth, growth) * inflation_of(solution, margin=1.0)
    degree = max(min(model.degree + _DOUBTED_DEGREES, finest_degree(model, trace)), model.degree)
    richer = Solution(replace(model, degree=degree), trace)
    moved = (_influence(richer, index) @ richer.residuals.ravel().view(float))[:-1]
    covariance[:-1, :-1] += np.outer(moved, moved) * (degree > model.degree)
    # A distorted line has no one centre or width. It is distorted alike for all levels.
    doubt = (misfit_of(solution, index) * line.kappa) ** 2
    covariance[:-2, :-2] += doubt
    covariance[-2, -2] += doubt
    free = influence.any(axis=1)
    return np.asarray(covariance * np.outer(free, free))


def problem_of(
    solution: Solution, index: int, best: Solution, first_fits: Sequence[Solution]
) -> str | None:
    """Why a line cannot be trusted, and what to try. ``best`` is the fit with its distortion."""
    lines, trace = solution.model.lines, solution.trace
    line, errors = lines[index], np.sqrt(covariance_of(solution, index).diagonal())
    standing = standing_of(best, index, finest_degree(solution.model, trace))
    places = 2 * len(trace.x) if trace.y.shape[1] == 1 else (2 * len(trace.x)) ** trace.y.shape[1]
    rivals = [
        Rival(other.places[0], score(fit) - score(best))
        for fit in first_fits
        for other in fit.model.lines
        if all(abs(other.places[0] - known.places[0]) > known.kappa / 2 for known in lines)
    ]
    tolerance = _FREQUENCY_TOLERANCE * line.kappa
    misfit = misfit_of(solution, index)
    # A distorted line has no one width, but its frequency is still of use.
    width_error = 0.0 if misfit > DISTORTED else errors[-2]
    evidence = Evidence(
        value=line.places[0],
        error=max(*errors[:-2], width_error * _FREQUENCY_TOLERANCE / _KAPPA_TOLERANCE),
        tolerance=tolerance,
        chance=chance_of_gain(standing.gain, standing.parameters, solution.freedom, places),
        misfit=misfit,
        rivals=rivals,
    )
    verdict = judge(evidence, _ADVICE)
    if verdict == _ADVICE.no_signal:
        return verdict
    if not _inside(line):
        side = "higher" if line.places.max() > 0.5 else "lower"
        return f"A fitted resonance lies outside the sweep. Sweep wider, to {side} frequencies."
    if index not in resonators(solution):
        return (
            f"The only line is {line.kappa:.0%} as wide as the sweep, so it cannot be told from a "
            "curved background or a filter. Sweep wider."
        )
    if (standing.lead < RIVAL_MARGIN or _wiggle(solution, index)) and not _moves(solution, index):
        return (
            "A curved or rippled background without a resonance fits as well. Sweep wider, or "
            "take more shots."
        )
    if not resolved(solution.trace, line):
        return (
            "The line is too narrow for the steps of the sweep. Take finer steps or, if the signal "
            "jumps, weaken the tone."
        )
    return verdict
