"""The numerical work under every curve fit: derivatives, descent, and scans for a start."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import leastsq

from .._arrays import BoolArray, FloatArray, IntArray
from .parameters import Parameter
from .projection import Signal

Values = Mapping[str, Any]
Model = Callable[[FloatArray, Values], FloatArray]

# The step of a numerical derivative, as a part of the parameter's scale.
_STEP = 1e-6
# A descent ends when the sum of squares falls by less than this part of itself. With a thousand
# points that is a tenth of a unit of chi squared.
_CONVERGED = 1e-5
# A descent that takes more steps than this is following a valley in which all fits are as good.
_MOST_STEPS = 40
# Stands in for a residual that is not a number, on a signal of size 1.
_FAR = 1e6
# Keeps the equations of a scan solvable where two of its columns coincide.
_RIDGE = 1e-6


def curves(model: Model, x: FloatArray) -> Callable[[Values], FloatArray]:
    """The model as a function of values that may be columns, giving one curve for each row."""
    if getattr(model, "broadcasts", False):
        return partial(model, x)

    def row_by_row(values: Values) -> FloatArray:
        rows = np.hstack(np.broadcast_arrays(*map(np.atleast_2d, values.values())))
        return np.array([model(x, dict(zip(values, row, strict=True))) for row in rows.tolist()])

    return row_by_row


def derivatives(
    function: Callable[[Values], Any],
    values: Values,
    parameters: Mapping[str, Parameter],
    names: Collection[str],
) -> FloatArray:
    """The derivatives of a function that broadcasts, by (name, output), per unit of scale."""
    steps = np.eye(len(names) + 1)[1:, :, None] * _STEP
    moved = {n: values[n] + s * parameters[n].scale for n, s in zip(names, steps, strict=True)}
    with np.errstate(all="ignore"):
        rows = function({**values, **moved}) + np.zeros((len(names) + 1, 1))
        return np.asarray((rows[1:] - rows[0]) / _STEP)


def minimize(
    model: Model,
    signal: Signal,
    kept: BoolArray,
    start: Values,
    parameters: Mapping[str, Parameter],
    free: Collection[str],
) -> dict[str, float]:
    """The values at which the weighted squares of the ``kept`` residuals are least.

    This calls MINPACK directly, since a fit takes under a millisecond and any wrapper takes
    several. MINPACK knows no bounds, so a parameter is held at its bound and the excess is
    counted as one more residual.
    """
    if not free:
        return dict(start)
    origin, scale, low, high = np.array(
        [(start[n], parameters[n].scale, parameters[n].low, parameters[n].high) for n in free]
    ).T
    weights = signal.weights * kept

    # MINPACK limits its first step by the size of the start, so that is put at 1.
    def unpack(point: FloatArray) -> tuple[dict[str, float], FloatArray]:
        wanted = origin + (point - 1) * scale
        held = np.minimum(np.maximum(wanted, low), high)
        return {**start, **dict(zip(free, held.tolist(), strict=True))}, (wanted - held) / scale

    def residuals(point: FloatArray) -> FloatArray:
        values, excess = unpack(point)
        found = np.concatenate([(model(signal.x, values) - signal.y) * weights, excess])
        return np.where(np.isfinite(found), found, _FAR)

    def jacobian(point: FloatArray) -> FloatArray:
        values, excess = unpack(point)
        slopes = derivatives(curves(model, signal.x), values, parameters, free)
        outside = excess != 0
        slopes = np.where(np.isfinite(slopes) & ~outside[:, None], slopes * weights, 0.0)
        return np.concatenate([slopes, np.diag(outside)], axis=1)

    ones = np.ones(len(free))
    with np.errstate(all="ignore"):
        best = leastsq(
            residuals,
            ones,
            Dfun=jacobian,
            col_deriv=True,
            full_output=True,
            ftol=_CONVERGED,
            maxfev=_MOST_STEPS,
            diag=ones,
            factor=0.5,
        )[0]
    return unpack(best)[0]


def linear_fits(design: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Fit ``y`` with each of many sets of columns.

    Args:
        design: The columns, by ``(trial, column, point)``.
        y: The data, by point.

    Returns:
        The coefficients, by ``(trial, column)``, and each trial's sum of squared residuals.
    """
    normal = design @ design.transpose(0, 2, 1) + _RIDGE * np.eye(design.shape[1])
    overlaps = design @ y
    coefficients = np.linalg.solve(normal, overlaps[..., None])[..., 0]
    return np.asarray(coefficients, dtype=float), y @ y - np.sum(coefficients * overlaps, axis=1)


def shape_fits(shapes: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Fit ``y`` with a constant and one shape, for each row of ``shapes``.

    Returns:
        The offset, the height and the sum of squared residuals of each.
    """
    means, centred = shapes.mean(axis=1), (y - y.mean()).astype(shapes.dtype)
    shapes = shapes - means[:, None]
    overlaps = (shapes @ centred).astype(float)
    heights = overlaps / (np.einsum("ij,ij->i", shapes, shapes) + _RIDGE)
    return y.mean() - heights * means, heights, centred @ centred - heights * overlaps


def step_squares(y: FloatArray) -> float:
    """The least sum of squares that is left by one level up to some point and another after it."""
    y, before = y - y.mean(), np.arange(1, len(y))
    return float(y @ y - np.max(np.cumsum(y)[:-1] ** 2 / (before * (1 - before / len(y)))))


def best_trials(costs: FloatArray, places: FloatArray, apart: float, count: int) -> IntArray:
    """The trials of least cost whose ``places`` are at least so far ``apart``, the best first."""
    chosen: list[int] = []
    while len(chosen) < count and np.isfinite(costs).any():
        chosen.append(int(np.nanargmin(costs)))
        costs = np.where(np.abs(places - places[chosen[-1]]) < apart, np.inf, costs)
    return np.array(chosen, dtype=np.int64)
