"""Fit the clouds to the shots of each prepared state."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import ComplexArray
from .detail import with_detail
from .mixture import EACH, ROUND, SHARED, WIDTHS, Shape
from .model import Clouds
from .search import fit_mixture

Covariance = Literal["auto", "round", "shared", "each"]
COVARIANCES: dict[str, Shape | None] = {
    "auto": None,
    "round": ROUND,
    "shared": SHARED,
    "each": EACH,
}

FEWEST_SHOTS = 2
_MOST_WILD = 0.003  # the share of shots in no cloud beyond which they may form a cloud of their own


def fit_clouds(
    iq: ArrayLike | Sequence[Any],
    *,
    covariance: Covariance = "auto",
    equal_widths: bool | None = None,
) -> Clouds:
    """Fit all the prepared states together, as mixtures of the same Gaussian clouds.

    A state that was poorly prepared, or that decayed, then adds to the weights and does not pull
    its centre. Shots more than about five widths from every centre are left out of the fit.

    Args:
        iq: Complex shots by ``(state, shot)``, or by ``(frequency, state, shot)`` for a sweep,
            which shares its weights. Nested lists may hold unequal numbers of shots. Real values
            are taken as one quadrature.
        covariance: The shape of the noise: ``"round"``, one covariance ``"shared"`` by all levels,
            or one for ``"each"``. ``"auto"`` takes the simplest that the shots allow. At a single
            frequency it also adds :attr:`Clouds.detail` if that makes fewer errors.
        equal_widths: Asks for round clouds, with one width for all levels or one for each.

    Returns:
        The clouds, with a first axis for the frequency if ``iq`` has one.

    Examples:
        >>> noise = np.random.default_rng(0).normal(0, 0.1, (2, 1000, 2))
        >>> fit_clouds(noise @ [1, 1j] + [[0], [1j]]).classify([0.1, 0.9j])
        array([0, 1])
        >>> fit_clouds(noise @ [3, 1j] + [[0], [1j]]).shape
        'shared'
    """
    shape = _shape(covariance, equal_widths)
    swept = _depth(iq) == 3
    table = _shot_table(iq if swept else [iq])
    found = fit_mixture(table, shape)
    shots = np.min([[len(shots) for shots in row] for row in table], axis=0)
    clouds = Clouds.from_mixture(found.mixture, shots, own_widths=shape == WIDTHS)
    if swept:
        return clouds
    if shape is not None:
        return clouds.at(0)
    return with_detail(clouds.at(0), table[0], suspect=found.wild > _MOST_WILD)


def _shape(covariance: str, equal_widths: bool | None) -> Shape | None:
    if not isinstance(covariance, str) or covariance not in COVARIANCES:
        raise ValueError(f"covariance must be one of {', '.join(COVARIANCES)}; got {covariance!r}.")
    if equal_widths is None:
        return COVARIANCES[covariance]
    if covariance not in ("auto", "round"):
        raise ValueError(f"equal_widths is for round clouds. Leave it out for {covariance!r}.")
    return ROUND if equal_widths else WIDTHS


def _depth(nested: Any) -> int:
    if isinstance(nested, list | tuple) or getattr(nested, "dtype", None) == np.dtype(object):
        return 1 + (_depth(nested[0]) if len(nested) else 0)
    return int(np.ndim(nested))


def _shot_table(sweep: Any) -> list[list[ComplexArray]]:
    """The finite shots by frequency and state."""
    layout = "iq must hold complex shots by (state, shot) or (frequency, state, shot)"
    if _depth(sweep) != 3 or len(sweep) == 0:
        raise ValueError(f"{layout}. Join a last axis of I and Q with iq @ [1, 1j].")
    given = [[np.asarray(shots) for shots in row] for row in sweep]
    if any(len(row) != len(given[0]) or len(row) < 2 for row in given):
        raise ValueError(f"{layout}, with the same two or more states at every frequency.")
    if all(shots.shape == (2,) and not np.iscomplexobj(shots) for row in given for shots in row):
        raise ValueError(f"{layout}. Join a last axis of I and Q with iq @ [1, 1j].")
    table = [[_finite(shots) for shots in row] for row in given]
    if min(len(shots) for row in table for shots in row) < FEWEST_SHOTS:
        raise ValueError(
            f"Every state needs at least {FEWEST_SHOTS} finite shots. Averaged data has no clouds."
        )
    dropped = sum(s.size for row in given for s in row) - sum(s.size for row in table for s in row)
    if dropped:
        warnings.warn(f"Dropped {dropped} shots that are not finite.", stacklevel=3)
    return table


def _finite(shots: ArrayLike) -> ComplexArray:
    values = np.asarray(shots, dtype=complex)
    keep = np.isfinite(values)
    return values if keep.all() else values[keep]
