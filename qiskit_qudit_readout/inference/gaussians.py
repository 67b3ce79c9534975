"""Gaussian clouds of any covariance. A shot is a real vector here, of its I and Q."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import ComplexArray, FloatArray

# A direction with less than this share of the largest variance holds no signal at all, as the Q
# of data that records only I.
_FLAT = 1e-6


def vectors(iq: ArrayLike) -> FloatArray:
    """Complex values as real vectors: the shape gains a last axis of I and Q."""
    values = np.asarray(iq, dtype=complex)
    return np.ascontiguousarray(values).view(float).reshape(*values.shape, 2)


def complexes(points: FloatArray) -> ComplexArray:
    """The inverse of :func:`vectors`."""
    return np.asarray(points[..., 0] + 1j * points[..., 1])


def outer(points: FloatArray) -> FloatArray:
    """The outer product of each vector with itself."""
    return np.asarray(points[..., :, None] * points[..., None, :])


def isotropic(variance: ArrayLike) -> FloatArray:
    """The covariances of round clouds, with two more axes than ``variance``."""
    return np.asarray(np.multiply.outer(variance, np.eye(2)), dtype=float)


def trace(matrices: FloatArray) -> FloatArray:
    """The trace over the last two axes."""
    return np.asarray(np.einsum("...ii->...", matrices))


def whitener(covariance: FloatArray) -> FloatArray:
    """The lower triangular matrices that turn noise of these covariances into unit noise."""
    return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)))


def log_volume(whiten: FloatArray) -> FloatArray:
    """Half the log determinant of the covariances that have these whiteners."""
    return np.asarray(-np.log(np.einsum("...ii->...i", whiten)).sum(axis=-1))


def whitened(iq: ArrayLike, covariance: FloatArray) -> ComplexArray:
    """Values ``(..., n)`` in units in which noise of ``covariance`` ``(..., 2, 2)`` is round."""
    return complexes(vectors(iq) @ whitener(covariance).swapaxes(-1, -2))


def offsets(iq: ComplexArray, centers: ComplexArray, covariance: FloatArray) -> FloatArray:
    """Each shot as each cloud sees it, in that cloud's widths: ``(..., cloud, 2, shot)``.

    ``iq`` has the shape ``(..., shot)``, ``centers`` ``(..., cloud)``, and ``covariance``
    ``(..., cloud, 2, 2)``.
    """
    return whitener(covariance) @ vectors(iq[..., None, :] - centers[..., None]).swapaxes(-1, -2)


def dimensions(covariance: FloatArray) -> FloatArray:
    """How many directions hold noise: 2, or 1 for data of one quadrature."""
    variances = np.linalg.eigvalsh(covariance)
    return np.asarray((variances > _FLAT * variances[..., -1:]).sum(axis=-1), dtype=float)


def rms_width(covariance: FloatArray) -> FloatArray:
    """The root mean square of the SDs in the directions that hold noise."""
    return np.asarray(np.sqrt(trace(covariance) / dimensions(covariance)))


def checked_covariance(covariance: ArrayLike, shape: tuple[int, ...]) -> FloatArray:
    """A user's covariance, with one matrix for each of the centres, which have this ``shape``."""
    matrices = np.asarray(covariance, dtype=float)
    if matrices.shape[-2:] != (2, 2) or matrices.shape[:-2] not in ((), shape[:-1], shape):
        raise ValueError(
            f"For centers of shape {shape}, covariance must be one 2 x 2 matrix, one per frequency "
            f"or one per centre, {(*shape, 2, 2)}; got shape {matrices.shape}."
        )
    if not (
        np.isfinite(matrices).all()
        and np.all(np.abs(matrices[..., 0, 1] - matrices[..., 1, 0]) <= 1e-9 * trace(matrices))
        and np.linalg.eigvalsh(matrices).min() > 0
    ):
        raise ValueError(
            "covariance must be symmetric, with positive eigenvalues. For data of one quadrature, "
            "give the other one a tiny variance."
        )
    padding = (1,) * (len(shape) + 2 - matrices.ndim)
    return np.broadcast_to(matrices.reshape(*matrices.shape[:-2], *padding, 2, 2), (*shape, 2, 2))
