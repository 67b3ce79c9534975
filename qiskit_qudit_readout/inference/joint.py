"""The joint populations of several qudits that are read independently of each other."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce

import numpy as np

from .._arrays import FloatArray
from .evidence import CalibrationErrors, posterior_of, without_zeros
from .likelihood import Likelihood
from .posterior import Posterior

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
    seed: int = 0,
) -> JointPosterior:
    """The posterior of the joint levels, in which the last qudit's level runs fastest.

    Args:
        counts: For each setting, how often each joint level was read.
        matrices: For each qudit, its assignment matrices by ``(frequency, read, prepared)``.
        calibration_shots: For each qudit, the shots of each level behind its matrices.
        seed: Scrambles the quasi-random points.
    """
    errors = None
    if calibration_shots is not None:
        errors = CalibrationErrors(
            partial(_scatter, counts, matrices, calibration_shots),
            _likelihood(counts, list(map(without_zeros, matrices, calibration_shots))),
        )
    found = posterior_of(_likelihood(counts, matrices), errors, seed)
    return JointPosterior(found.mode, found.points, found.weights, found.pure_p_value)


def _likelihood(counts: Mapping[Setting, FloatArray], matrices: Sequence[FloatArray]) -> Likelihood:
    rows = [_kron(_chosen(matrices, s))[tally > 0] for s, tally in counts.items()]
    seen = [tally[tally > 0] for tally in counts.values()]
    # The floor keeps an outcome possible that the calibration never saw.
    return Likelihood.of(np.maximum(np.concatenate(rows), 1e-60), np.concatenate(seen))


def _kron(factors: Sequence[FloatArray]) -> FloatArray:
    return reduce(lambda left, right: np.asarray(np.kron(left, right)), factors)


def _chosen(matrices: Sequence[FloatArray], setting: Setting) -> list[FloatArray]:
    return [own[index] for own, index in zip(matrices, setting, strict=True)]


def _scatter(
    counts: Mapping[Setting, FloatArray],
    matrices: Sequence[FloatArray],
    shots: Sequence[FloatArray],
    populations: FloatArray,
) -> FloatArray:
    """The covariance that the multinomial errors of the matrices give the gradient of ``log L``.

    One column of one qudit's matrix enters many joint columns and settings, which err together.
    """
    responses = [np.zeros((*own.shape, len(populations))) for own in matrices]
    for setting, tally in counts.items():
        factors = _chosen(matrices, setting)
        joint = _kron(factors)
        pull = joint.T * (tally / np.maximum(joint @ populations, 1e-60) ** 2)
        for qudit, index in enumerate(setting):
            levels = len(factors[qudit])
            for i, j in np.ndindex(levels, levels):
                entry = np.outer(np.eye(levels)[i], np.eye(levels)[j])
                moved = _kron([*factors[:qudit], entry, *factors[qudit + 1 :]])
                responses[qudit][index, i, j] += pull @ (moved @ populations)
    scatter = np.zeros((len(populations), len(populations)))
    for response, own, count in zip(responses, matrices, shots, strict=True):
        likely = (own * count + 1) / (count + len(count))  # the rule of succession
        centered = response - np.sum(likely[..., None] * response, axis=1, keepdims=True)
        errors = (centered * np.sqrt(likely / count)[..., None]).reshape(-1, len(populations))
        scatter += errors.T @ errors
    return scatter
