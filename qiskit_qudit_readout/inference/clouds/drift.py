"""Follow a drift of the signal's phase, gain and offset, from reference preparations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, ndtri, xlogy

from ..._arrays import ComplexArray, FloatArray
from ..assignment import level_errors, overlap_matrices
from ..gaussians import vectors, whitener
from ..populations.heat import Heat
from .climb import refine
from .densities import calibration_errors, seen_from
from .detail import mixture_of, reweighted, shape_of
from .fit import fit_clouds
from .mixture import FLOOR
from .model import Clouds
from .search import first_guess, thinned

_MOST_SHOTS = 20_000
_MAX_STEPS = 30
_SETTLED = 0.002  # widths by which the last step may move a centre
_GAIN_PRIOR = 0.5  # how far the complex gain may be from 1 if the clouds are too close to tell
_FEWEST_TO_FIT = 50  # reference shots per level, from which clouds can be fitted afresh
_SAME_READOUT = 0.003  # the p-value below which the calibration's counts are no longer used


@dataclass(frozen=True)
class Drift:
    """How a readout has changed since its calibration.

    Attributes:
        gain: The complex factor on the signal. Its angle is the rotation.
        offset: What was added after that.
        p_value: Of the hypothesis that nothing else has changed.
        loss: The largest share by which a prepared state has left its own cloud since.
    """

    gain: complex
    offset: complex
    p_value: float
    loss: float


def follow(
    clouds: Clouds, counted: FloatArray, heat: Heat | None, references: Sequence[ComplexArray]
) -> tuple[Clouds, FloatArray, Heat | None, Drift]:
    """Bring a calibration up to date with new shots of each prepared level.

    If the references agree with the calibration once its clouds are moved, the two are pooled.
    Otherwise the references replace it.

    Returns:
        The clouds, the counted matrix and the heat for the time of the references; and the drift.
        The clouds' ``shots`` are those that would alone give the matrix's uncertainty.
    """
    gain, offset = fit_drift(clouds, references)
    moved, new = clouds.moved(gain, offset), np.array([len(own) for own in references])
    # A model has no shots of its own, and is trusted as far as a very long calibration.
    old = np.full(len(new), 10**6) if clouds.shots is None else clouds.shots
    seen = moved.count(references)
    p_value = _homogeneity(counted * old, seen * new)
    fresh = replace(moved, shots=new)
    if new.min() >= _FEWEST_TO_FIT and p_value < _SAME_READOUT:
        fresh = fit_clouds(references)
    elif new.min() >= _FEWEST_TO_FIT:
        table = [[thinned(own, _MOST_SHOTS) for own in references]]
        start = replace(mixture_of(moved), weights=moved.weights + 1 / new)
        fresh = replace(fresh, weights=refine(table, start, shape_of(moved))[0].weights)
    loss = float(np.max(np.diag(clouds.weights) - np.diag(fresh.weights)))
    drift = Drift(gain, offset, p_value, loss)
    if p_value < _SAME_READOUT:
        return fresh, fresh.count(references), _reheated(heat, fresh, None), drift

    share = new / (new + old)
    matrix = counted + share * (seen - counted)
    weights = moved.weights + share * (fresh.weights - moved.weights)
    if new.min() >= _FEWEST_TO_FIT and (heat := _reheated(heat, fresh, moved)):
        weights[:, 0] = heat.measured
    # Only the references say where the clouds are now. Of the variance of a counted error e, the
    # share that the place of its cloud explains is phi(z)^2 / e (1 - e), z widths from a border.
    overlap = level_errors(overlap_matrices(moved.centers, moved.covariances(), rays=64))
    errors = np.maximum(level_errors(matrix), overlap).clip(1e-9, 0.5)
    placed = np.exp(-(ndtri(overlap.clip(1e-12, 0.5)) ** 2)) / (2 * np.pi * errors * (1 - errors))
    shots = 1 / ((1 - placed) / (new + old) + placed / new)
    if detail := moved.detail:
        change = reweighted(detail, [thinned(own, _MOST_SHOTS) for own in references]).weights
        detail = replace(detail, weights=detail.weights + share * (change - detail.weights))
    pooled = replace(moved, weights=weights, shots=np.rint(shots).astype(np.int64), detail=detail)
    return pooled, matrix, heat, drift


def _reheated(heat: Heat | None, fresh: Clouds, before: Clouds | None) -> Heat | None:
    """The heat in ``fresh`` clouds, pooled with the old if the clouds ``before`` still hold."""
    if heat is None or fresh.shots is None:
        return heat
    measured = fresh.weights[:, 0]
    std = calibration_errors(before or fresh, fresh.shots)[1][:, 0]
    if before is not None:
        share = heat.std**2 / (heat.std**2 + std**2 + 1e-300)
        measured, std = heat.measured + share * (measured - heat.measured), std * np.sqrt(share)
    return Heat(np.append(1 - measured[1:].sum(), measured[1:]), std, heat.places)


def _homogeneity(first: FloatArray, second: FloatArray) -> float:
    """The p-value of the G-test that two tables of counts have the same shares in each column."""
    shares = (first + second) / (first + second).sum(axis=0) + 1e-300
    statistic = 2 * sum(xlogy(n, n / (n.sum(axis=0) * shares)).sum() for n in (first, second))
    freedom = np.count_nonzero(first + second > 0.5) - len(first)
    return float(chdtrc(max(int(freedom), 1), max(float(statistic), 0.0)))


def fit_drift(clouds: Clouds, references: Sequence[ComplexArray]) -> tuple[complex, complex]:
    """The ``gain`` and ``offset`` with which ``clouds.moved`` best fits the shots of each state.

    The states' means give the start, so that a rotation by any angle is found.
    """
    model, shots = clouds.detail or clouds, [thinned(own, _MOST_SHOTS) for own in references]
    sizes = np.array([len(own) for own in shots], dtype=float)
    means = first_guess([shots]).centers[0]
    round_noise = np.broadcast_to(np.mean(clouds.sigma) ** 2 * np.eye(2), (len(means), 2, 2))
    gain, offset = _regression(model.centers @ model.weights, means, sizes, round_noise)
    pooled = np.concatenate(shots)
    weights = np.repeat(model.weights, [len(own) for own in shots], axis=1) + FLOOR
    for _ in range(_MAX_STEPS):
        moved = model.moved(gain, offset)
        owned = weights * np.exp(seen_from(moved, pooled)[1].clip(-200))
        owned /= owned.sum(axis=0) + FLOOR
        counts = owned.sum(axis=1) + 1e-3
        found = moved.centers + (owned * (pooled - moved.centers[:, None])).sum(axis=1) / counts
        gain, offset = _regression(model.centers, found, counts, moved.covariances())
        step = np.abs(gain * model.centers + offset - moved.centers).max()
        if step < _SETTLED * np.mean(moved.sigma):
            break
    return gain, offset


def _regression(
    before: ComplexArray, after: ComplexArray, counts: FloatArray, covariance: FloatArray
) -> tuple[complex, complex]:
    """Fit ``after = gain * before + offset``, where each point is the mean of ``counts`` shots."""
    middle, unit = before.mean(), np.sqrt(covariance.max())
    arms, ones = before - middle, np.full(len(before), unit + 0j)
    columns = vectors(np.stack([arms, 1j * arms, ones, 1j * ones, after - before], axis=1))
    weighted = np.sqrt(counts)[:, None, None] * whitener(covariance) @ columns.swapaxes(1, 2)
    system = np.vstack([weighted.reshape(-1, 5), np.eye(2, 5) / _GAIN_PRIOR])
    change, shift = np.linalg.lstsq(system[:, :4], system[:, 4], rcond=None)[0].view(complex)
    return complex(1 + change), complex(shift * unit - change * middle)
