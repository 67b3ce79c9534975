"""Rabi oscillations: a cosine of an angle that is a polynomial in the drive amplitude."""

from dataclasses import dataclass

import numpy as np

from .._arrays import FloatArray
from .least_squares import CurveFit, Values, fit_curve
from .projection import Signal

FEWEST_POINTS = 8
_TERMS = ("c0", "c1", "c2")
# The phase, in units of pi. At 1/2 a maximum could as well be a minimum.
_LARGEST_PHASE = 0.35
_LARGEST_ERROR = 0.03
_LARGEST_MISFIT = 0.12
_FURTHEST_BEYOND = 1.3
_MOST_HALF_PERIODS = 200


@dataclass(frozen=True, eq=False)
class Oscillation:
    """A fitted Rabi oscillation.

    Attributes:
        pi_amplitude: The first maximum of the transfer, counted from zero amplitude.
        error: Its standard error.
        law: ``angle / pi = law[0] + law[1] u + law[2] u^2``, with ``u = amplitude / pi_amplitude``.
        problem: Why the fit cannot be trusted, if so.
        fit: The curve against ``amplitude / unit``.
        unit: The amplitude furthest from zero.
    """

    pi_amplitude: float = np.nan
    error: float = np.nan
    law: tuple[float, ...] = (np.nan, np.nan, np.nan)
    problem: str | None = None
    fit: CurveFit | None = None
    unit: float = 1.0


def fit_oscillation(signal: Signal, *, degree: int = 1) -> Oscillation:
    """Fit an oscillation whose angle is linear (``degree=1``) or quadratic (2) in ``signal.x``."""
    if len(np.unique(np.abs(signal.x))) < FEWEST_POINTS:
        return Oscillation(problem=f"A fit needs at least {FEWEST_POINTS} different amplitudes.")
    unit = float(signal.x.max() if signal.x.max() > -signal.x.min() / 2 else signal.x.min())
    scaled = signal.rescaled(unit)
    fit, *rivals = _fits(scaled, degree)
    if not fit.beats_flat():
        return Oscillation(
            problem="No oscillation stands out from the noise. Check the drive and readout "
            "frequencies, or take more shots."
        )
    first, error = _first_maximum(fit.values), fit.error(_first_maximum)
    law = _law(fit.values, first)
    problem = _problem(fit, rivals, first, error)
    return Oscillation(first * abs(unit), error * abs(unit), law, problem, fit, unit)


def _angle(x: FloatArray, values: Values) -> FloatArray:
    """In units of pi. A two-photon angle does not change sign with the amplitude."""
    c0, c1, c2 = (values.get(name, 0.0) for name in _TERMS)
    if "c2" not in values:
        return np.asarray(c0 + c1 * x)
    square = x**2 / (1 + values.get("saturation", 0.0) * x**2)
    return np.asarray(c0 + c1 * np.abs(x) + c2 * square)


def _model(x: FloatArray, values: Values) -> FloatArray:
    transfer: FloatArray = np.sin(np.pi / 2 * _angle(x, values)) ** 2
    return values["offset"] + values["height"] * transfer


def _first_maximum(values: Values) -> float:
    c0, c1, c2 = (values.get(name, 0.0) for name in _TERMS)
    c2 -= values.get("saturation", 0.0)  # which comes only with c0 = c1 = 0
    discriminant = c1**2 + 4 * c2 * (1 - c0)
    if discriminant < 0 or c1 + np.sqrt(discriminant) <= 0:
        return np.nan
    return float(2 * (1 - c0) / (c1 + np.sqrt(discriminant)))


def _law(values: Values, first: float) -> tuple[float, ...]:
    """The parabola through the angles at none, ``1 / sqrt(2)`` and all of the pi amplitude."""
    c0 = values.get("c0", 0.0)
    if "c2" not in values:
        return c0, 1 - c0, 0.0
    u = 0.5**0.5
    c2 = float(_angle(np.array(u * first), values) - c0 - (1 - c0) * u) / (u * u - u)
    return c0, 1 - c0 - c2, c2


def _fits(signal: Signal, degree: int) -> list[CurveFit]:
    """The best fit, with a phase only if the data asks for one; then others of its kind."""
    calm = signal.where(~signal.suspect)
    laws = _trial_laws(calm.x, degree)
    plain = [fit_curve(_model, signal, start) for start in _starts(calm, laws, phase=False)]
    free = [
        fit_curve(_model, signal, start, bounds={"c0": (-0.6, 0.6)})
        for start in _starts(calm, laws, phase=True)
    ]
    plain, free = _ranked(plain), _ranked(free)
    best, *rivals = free if free[0].improves_on(plain[0]) else plain
    return [_saturating(best) if degree == 2 else best, *rivals]


def _saturating(polynomial: CurveFit) -> CurveFit:
    """The fit of a square law that saturates, unless the polynomial's is clearly better.

    A strong two-photon drive turns the state more slowly than its square. A polynomial cannot
    quite follow that, and would put the pi amplitude about 0.5% too high.
    """
    end, middle = _angle(np.array([1.0, 0.6]), polynomial.values)
    if not 0 < middle < end:
        return polynomial
    saturation = max((middle / 0.36 - end) / (end - middle), 0.01)
    start = {name: polynomial.values[name] for name in ("offset", "height")}
    start |= {"c2": end * (1 + saturation), "saturation": saturation}
    fit = fit_curve(_model, polynomial.signal, start, bounds={"saturation": (-0.2, 2.0)})
    return fit if _cost(fit, polynomial) < _cost(polynomial, polynomial) + 6 else polynomial


def _ranked(fits: list[CurveFit]) -> list[CurveFit]:
    tightest = min(fits, key=lambda fit: fit.scatter)
    return sorted(fits, key=lambda fit: _cost(fit, tightest))


def _cost(fit: CurveFit, reference: CurveFit) -> float:
    """Chi squared at the noise of ``reference``, a wild point counting as five deviations."""
    return float(np.minimum((fit.residuals / reference.scatter) ** 2, 25.0).sum())


def _trial_laws(x: FloatArray, degree: int) -> dict[str, FloatArray]:
    """Coefficients on a grid, up to the fastest oscillation that the points could show."""
    distinct = np.unique(np.round(np.abs(x) if degree == 2 else x, 9))
    spacing = max(np.ptp(distinct) / max(len(distinct) - 1, 1), 1 / _MOST_HALF_PERIODS)
    if degree == 1:
        return {"c1": np.arange(0.3, 0.9 / spacing, 0.1)}
    total = np.arange(0.3, min(0.5 / spacing, 30.0), 0.15)
    total, linear = (a.ravel() for a in np.meshgrid(total, [-0.15, 0, 0.15, 0.3, 0.5, 0.75, 1]))
    return {"c1": total * linear, "c2": total * (1 - linear)}


def _starts(signal: Signal, laws: dict[str, FloatArray], *, phase: bool) -> list[Values]:
    """The best law on the grid, and the best quite different one if it comes close."""
    if len(signal.x) > 4 * _MOST_HALF_PERIODS:
        chosen = np.random.default_rng(0).permutation(len(signal.x)) < 4 * _MOST_HALF_PERIODS
        signal = signal.where(chosen)
    x = np.abs(signal.x) if "c2" in laws else signal.x
    angles = np.pi * sum(np.outer(c, x ** _TERMS.index(name)) for name, c in laws.items())
    columns = [np.ones_like(angles), np.cos(angles), *([np.sin(angles)] if phase else [])]
    coefficients, cost = _robust_linear_fits(np.stack(columns, axis=1), signal.y)

    def start(index: np.intp) -> Values:
        mean, cosine, sine = (*coefficients[index], 0.0)[:3]
        shift = np.arctan(-sine / cosine) if cosine else 0.0
        height = -2 * np.copysign(np.hypot(cosine, sine), cosine)
        values = {name: c[index] for name, c in laws.items()}
        values |= {"offset": mean - height / 2, "height": height}
        return values | ({"c0": shift / np.pi} if phase else {})

    best = cost.argmin()
    total = np.sum(list(laws.values()), axis=0)
    others = np.where(np.abs(total - total[best]) > 0.6, cost, np.inf)
    close = others.min() < cost[best] * (1.5 + 30 / len(x))
    return [start(best), start(others.argmin())] if close else [start(best)]


def _robust_linear_fits(design: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Coefficients and Cauchy loss for each design ``(trial, column, point)``, by reweighting."""
    weights = np.ones((len(design), len(y)))
    ridge = 1e-6 * np.eye(design.shape[1])
    for _ in range(2):
        weighted = design * weights[:, None, :]
        normal = weighted @ design.transpose(0, 2, 1) + ridge
        coefficients = np.linalg.solve(normal, (weighted @ y)[..., None])[..., 0]
        squares = (y - (coefficients[:, None, :] @ design)[:, 0]) ** 2
        weights = 1 / (1 + squares / (0.5 * y.var() + 1e-12))
    return np.asarray(coefficients, dtype=float), -np.log(weights).sum(axis=1)


def _problem(fit: CurveFit, rivals: list[CurveFit], first: float, error: float) -> str | None:
    if not first <= _FURTHEST_BEYOND:
        return "The first maximum lies beyond the end of the sweep. Sweep to larger amplitudes."
    if fit.misfit > _LARGEST_MISFIT * abs(fit.values["height"]):
        return (
            "The signal does not follow the fitted oscillation. Check the drive frequency and the "
            "kind of transition, or sweep smaller amplitudes."
        )
    if abs(fit.values.get("c0", 0.0)) > _LARGEST_PHASE:
        return (
            "The oscillation does not start from rest at zero amplitude. Check the kind of "
            "transition, and sweep from 0 in smaller steps."
        )
    # Until the curve has turned back, the error has a long tail towards larger amplitudes.
    if not error <= _LARGEST_ERROR * first * (1 if first < 0.85 else 0.5):
        return (
            f"The pi amplitude is uncertain by {error / first:.0%}. Take more shots, and sweep "
            "from 0 to about twice the pi amplitude."
        )
    for rival in rivals:
        differs = not abs(_first_maximum(rival.values) - first) < 3 * error + 0.01 * first
        if differs and _cost(rival, fit) < _cost(fit, fit) + 15:
            return "Two different periods fit the points. Sweep from 0 in smaller steps."
    return None
