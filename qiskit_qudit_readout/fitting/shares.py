"""The share of each cloud in several preparations, with errors that know how unsure the clouds are.

Where clouds overlap, a small share of a neighbour looks much like a cloud that has moved or grown.
So each cloud's centre and covariance are fitted along with the shares, and only the skew is left
to tell them apart. The shots are counted on a grid, so that many cost little more than few.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import ComplexArray, FloatArray

# The grid's step and its reach around each centre, in widths of a cloud.
_STEP, _REACH = 0.6, 5.0
# The share of the shots that is taken to be spread over the whole grid, as wild ones are.
_WILD = 1e-3
# A weak prior holds each number of a cloud's shape near its start, to within this many widths.
_SHAPE_PRIOR = 1.0
_MOST_STEPS, _CONVERGED, _LONGEST_STEP = 25, 0.05, 0.3


def fit_shares(
    shots: Sequence[ComplexArray], centers: ComplexArray
) -> tuple[FloatArray, FloatArray]:
    """Fit by maximum likelihood. All IQ values are in units in which the noise is about round.

    Args:
        shots: Those of each preparation.
        centers: A first guess of each cloud's centre.

    Returns:
        The shares by (preparation, cloud), and their covariance, with two such pairs of axes.
    """
    cells, counts = _counted(shots, centers)
    totals = counts.sum(axis=1, keepdims=True).clip(1)
    nearest = np.abs(cells[:, None] - centers).argmin(axis=1) == np.arange(len(centers))[:, None]
    shares = (counts @ nearest.T / totals) ** 2
    shares /= shares.sum(axis=1, keepdims=True).clip(1e-9)
    start = np.column_stack([centers.real, centers.imag, np.zeros((len(centers), 3))])
    shapes, size = start.copy(), start.size
    prior = np.append(np.full(size, _SHAPE_PRIOR**-2), np.ones(shares.size))
    for _ in range(_MOST_STEPS):
        masses, slopes = _masses(cells, shapes)
        expected = totals * (shares @ masses + _WILD / len(cells))
        fisher, score = np.diag(prior), -prior * np.append(shapes - start, 0 * shares)
        for row, own in enumerate(shares):
            jacobian = totals[row] * np.vstack(
                [(own[:, None, None] * slopes).reshape(size, -1), masses]
            )
            index = np.r_[:size, size + len(own) * row + np.arange(len(own))]
            fisher[np.ix_(index, index)] += jacobian / expected[row] @ jacobian.T
            score[index] += jacobian @ (counts[row] / expected[row] - 1)
        # A share that is at 0 and would go below it stays there.
        free = np.append(np.ones(size, bool), (shares.ravel() > 0) | (score[size:] > 0))
        step = np.zeros(len(score))
        step[free] = np.linalg.solve(fisher[np.ix_(free, free)], score[free])
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1.0)
        shapes += step[:size].reshape(shapes.shape)
        shares = (shares + step[size:].reshape(shares.shape)).clip(0)
        if step @ score < _CONVERGED:
            break
    # The counts of a preparation add up to its shots, which the Poisson model does not know.
    sums = shares.sum(axis=1, keepdims=True).clip(1e-9)
    shares /= sums
    scaling = (np.eye(len(centers)) - shares[:, :, None]) / sums[:, :, None]
    covariance = np.linalg.inv(fisher)[size:, size:].reshape(*shares.shape, *shares.shape)
    return shares, np.einsum("pij,pjql,qkl->piqk", scaling, covariance, scaling)


def _counted(
    shots: Sequence[ComplexArray], centers: ComplexArray
) -> tuple[ComplexArray, FloatArray]:
    """The middles of the cells near any centre, and the counts by (preparation, cell)."""
    steps = np.arange(-round(_REACH / _STEP), round(_REACH / _STEP) + 1)
    square = (steps[:, None] + 1j * steps).ravel()
    cells = np.unique(np.round(centers / _STEP)[:, None] + square[np.abs(square) <= steps[-1]])
    counts = []
    for own in shots:
        places = np.round(own / _STEP)
        index = np.searchsorted(cells, places).clip(0, len(cells) - 1)
        counts.append(np.bincount(index[cells[index] == places], minlength=len(cells)))
    return _STEP * cells, np.array(counts, dtype=float)


def _masses(cells: ComplexArray, shapes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each cloud's share in each cell, and its derivatives by (cloud, number of its shape, cell).

    A shape is the centre's I and Q, the logarithms of the two inverse widths, and the shear.
    """
    i, q, log_first, log_second, shear = shapes.T[:, :, None]
    first, second = np.exp(log_first), np.exp(log_second)
    x, y = cells.real - i, cells.imag - q
    u, v = first * x + shear * y, second * y
    logs = -(u**2 + v**2) / 2
    masses = np.exp(logs - logs.max(axis=1, keepdims=True))
    masses /= masses.sum(axis=1, keepdims=True)
    scores = np.stack([u * first, u * shear + v * second, -u * first * x, -(v**2), -u * y], axis=1)
    scores -= np.sum(scores * masses[:, None], axis=2, keepdims=True)
    return masses, scores * masses[:, None]
