"""The joint populations of several qudits that are read independently of each other."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce

import numpy as np

from ..._arrays import FloatArray
from ..posterior import Posterior
from .evidence import CalibrationErrors, posterior_of, without_zeros
from .heat import Heat
from .likelihood import Likelihood

Setting = tuple[int, ...]
"""The index of each qudit's readout frequency."""


class JointPosterior(Posterior):
    """A posterior over many levels, most of which are usually empty.

    The uniform prior lends each empty level a little. Over dozens of levels that takes several
    standard deviations from the mean of the populated ones, but not from their mode.
    """

    def interval(self, probability: float = 0.95) -> FloatArray:
        """The bounds of :class:`Posterior`, raised by as much as the mode lies above the mean."""
        bounds = super().interval(probability)
        raised = np.minimum(bounds + np.maximum(self.mode - self.mean, 0)[:, None], 1)
        return np.where(bounds > 0, raised, 0)


def joint_populations(
    counts: Mapping[Setting, FloatArray],
    matrices: Sequence[FloatArray],
    *,
    calibration_shots: Sequence[FloatArray] | None = None,
    heats: Sequence[Heat | None] | None = None,
    seed: int = 0,
) -> JointPosterior:
    """The posterior of the joint levels, in which the last qudit's level runs fastest.

    Args:
        counts: For each setting, how often each joint level was read.
        matrices: For each qudit, its assignment matrices by ``(frequency, read, prepared)``.
        calibration_shots: For each qudit, the shots of each level behind its matrices, by level
            or by (frequency, level).
        heats: For each qudit, the heat in its matrices, which is then not divided out.
        seed: Scrambles the quasi-random points.
    """
    cold = [Heat.of(np.eye(len(own.T))[0], np.zeros(len(own.T))) for own in matrices]
    warm = [given or none for given, none in zip(heats or cold, cold, strict=True)]
    errors = None
    if calibration_shots is not None:
        shots = [np.asarray(own)[..., None, :] for own in calibration_shots]
        errors = CalibrationErrors(
            partial(_scatter, counts, matrices, shots, warm),
            _likelihood(counts, list(map(without_zeros, matrices, shots)), warm),
        )
    found = posterior_of(_likelihood(counts, matrices, warm), errors, seed)
    return JointPosterior(found.mode, found.points, found.weights, found.pure_p_value)


def _likelihood(
    counts: Mapping[Setting, FloatArray], matrices: Sequence[FloatArray], heats: Sequence[Heat]
) -> Likelihood:
    rows = [_kron(_chosen(matrices, s))[tally > 0] for s, tally in counts.items()]
    seen = [tally[tally > 0] for tally in counts.values()]
    unmix = _kron([heat.inverse for heat in heats])
    inside = _kron([heat.preparation for heat in heats]).mean(axis=1)
    # The floor keeps an outcome possible that the calibration never saw.
    floored = np.maximum(np.concatenate(rows), 1e-60)
    return Likelihood.of(floored @ unmix, np.concatenate(seen), inside)


def _kron(factors: Sequence[FloatArray]) -> FloatArray:
    return reduce(lambda left, right: np.asarray(np.kron(left, right)), factors)


def _chosen(matrices: Sequence[FloatArray], setting: Setting) -> list[FloatArray]:
    return [own[index] for own, index in zip(matrices, setting, strict=True)]


def _scatter(
    counts: Mapping[Setting, FloatArray],
    matrices: Sequence[FloatArray],
    shots: Sequence[FloatArray],
    heats: Sequence[Heat],
    populations: FloatArray,
) -> FloatArray:
    """The covariance that the multinomial errors of the matrices give the gradient of ``log L``.

    One column of one qudit's matrix enters many joint columns and settings, which err together.
    """
    readouts = [own @ heat.inverse for own, heat in zip(matrices, heats, strict=True)]
    responses = [np.zeros((*own.shape, len(populations))) for own in matrices]
    for setting, tally in counts.items():
        factors = _chosen(readouts, setting)
        joint = _kron(factors)
        pull = joint.T * (tally / np.maximum(joint @ populations, 1e-60) ** 2)
        for qudit, index in enumerate(setting):
            levels = len(factors[qudit])
            for i, j in np.ndindex(levels, levels):
                entry = np.outer(np.eye(levels)[i], np.eye(levels)[j])
                moved = _kron([*factors[:qudit], entry, *factors[qudit + 1 :]])
                responses[qudit][index, i, j] += pull @ (moved @ populations)
    scatter = np.zeros((len(populations), len(populations)))
    for response, own, count, heat in zip(responses, matrices, shots, heats, strict=True):
        added, shared = (
            np.tensordot(own @ heat.inverse @ errors[:, None], response, 3)
            for errors in heat.errors()
        )
        scatter += added.T @ added - shared.T @ shared
        response = heat.inverse @ response  # to the counted entries
        likely = (own * count + 1) / (count + own.shape[-1])  # the rule of succession
        centered = response - np.sum(likely[..., None] * response, axis=1, keepdims=True)
        errors = (centered * np.sqrt(likely / count)[..., None]).reshape(-1, len(populations))
        scatter += errors.T @ errors
    return scatter
