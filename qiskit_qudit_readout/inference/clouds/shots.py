"""Populations from unclassified shots, ``prod_n sum_j p_j f_j(iq_n)`` (the paper's Appendix D)."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import ComplexArray, FloatArray
from ..populations.evidence import Evidence, infer
from ..populations.heat import Heat
from ..posterior import Posterior
from .densities import calibration_errors, information, relative_densities
from .misfit import misfit

if TYPE_CHECKING:
    from .model import Clouds

_SURE = 3.0  # standard deviations by which a bias must exceed the noise of the weights


def populations_from_shots(
    clouds: Sequence["Clouds"],
    iq: Sequence[ComplexArray],
    *,
    heat: Heat | None = None,
    calibration_shots: ArrayLike | None = None,
    seed: int = 0,
) -> Posterior:
    """The posterior with the clouds' weights divided out, from the shots of each frequency.

    Args:
        clouds: The clouds of each frequency.
        iq: The shots there, as complex vectors of any lengths.
        heat: The part of the weights that is heat, and so is not to be divided out.
        calibration_shots: The shots behind the clouds, by level or by (frequency, level).
        seed: Scrambles the quasi-random points.
    """
    models = [own.detail or own for own in clouds]
    evidence = [
        Evidence(relative_densities(model, shots), np.ones(len(shots)), model.weights)
        for model, shots in zip(models, iq, strict=True)
    ]

    def expected(populations: FloatArray) -> FloatArray:
        used = ((model, len(shots)) for model, shots in zip(models, iq, strict=True) if len(shots))
        parts = (size * np.diag(information(model, populations)) for model, size in used)
        return sum(parts, start=np.zeros_like(populations))

    return infer(
        evidence, calibration_shots=calibration_shots, seed=seed, expected=expected, heat=heat
    )


def pure(clouds: "Clouds") -> "Clouds":
    """The same clouds, with each level taken to lie wholly in its own."""
    return replace(clouds, weights=np.eye(clouds.centers.shape[-1]), detail=None)


def checked_posterior(
    clouds: "Clouds",
    iq: ArrayLike | Sequence[ArrayLike],
    correct_decay: bool | None,
    calibration_shots: ArrayLike | None,
    *,
    check: bool,
    seed: int,
) -> Posterior:
    """:meth:`Clouds.populations`, with its checks of the input and its warnings."""
    several = np.ndim(clouds.centers) == 2
    valid = clouds.of(clouds.centers, clouds.sigma, clouds.weights, clouds.shots, clouds.covariance)
    valid = replace(valid, detail=clouds.detail)
    each = [valid.at(f) for f in range(len(valid.centers))] if several else [valid]
    bunches = _checked_iq(iq, len(each), several=several)
    used = [f for f, shots in enumerate(bunches) if len(shots)] or [0]
    each, bunches = [each[f] for f in used], [bunches[f] for f in used]
    models = each if correct_decay else list(map(pure, each))
    found = populations_from_shots(models, bunches, calibration_shots=calibration_shots, seed=seed)
    doubt = misfit(each, bunches).message if check else None
    if doubt is None and correct_decay is None:
        doubt = _bias(each[int(np.argmax([len(shots) for shots in bunches]))], found)
    if doubt:
        warnings.warn(doubt, stacklevel=3)
    return found


def _bias(clouds: "Clouds", found: Posterior) -> str | None:
    """What to say if dividing out the weights would move a population by its error bar."""
    bias = np.abs(
        np.linalg.lstsq(clouds.weights, found.mode, rcond=None)[0].clip(0, 1) - found.mode
    )
    beyond = bias > found.std
    if beyond.any() and clouds.shots is not None:
        noise = calibration_errors(clouds, clouds.shots.astype(float))[1]
        noise += np.diag(np.linalg.norm(noise, axis=0))
        beyond &= bias > _SURE * np.linalg.norm(noise * found.mode, axis=1)
    if not beyond.any():
        return None
    level = int(np.argmax(bias * beyond))
    return (
        f"These are the shares of the clouds, without a correction for decay and preparation. The "
        f"calibration shows that this moves level {level} by {bias[level]:.3f}, where its error "
        f"bar is {found.std[level]:.3f}. Pass correct_decay=True to correct for it, or "
        "correct_decay=False to keep the shares of the clouds."
    )


def _checked_iq(
    iq: ArrayLike | Sequence[ArrayLike], frequencies: int, *, several: bool
) -> list[ComplexArray]:
    listed = several and isinstance(iq, Sequence | np.ndarray)
    bunches = [np.asarray(bunch) for bunch in (iq if listed else [iq])]  # type: ignore[union-attr]
    if len(bunches) != frequencies or any(bunch.ndim != 1 for bunch in bunches):
        each = f" for each of the {frequencies} frequencies of the clouds" if several else ""
        raise ValueError(
            f"iq must be a vector of complex shots{each}; got {len(bunches)} of shape "
            f"{bunches[0].shape if bunches else ()}. Join a last axis of I and Q with iq @ [1, 1j]."
        )
    if not all(np.isfinite(bunch).all() for bunch in bunches):
        raise ValueError("iq holds NaN or infinite values. Remove those shots.")
    return [bunch.astype(complex, copy=False) for bunch in bunches]
