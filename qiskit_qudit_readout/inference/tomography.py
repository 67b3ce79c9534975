"""A state or a process from counts, as a physical estimate and as an unbiased one.

Both are one Hermitian matrix ``X``: a reading has the chance ``tr[X (rho^T ⊗ E)]``, where ``rho``
was prepared and ``E`` is the reading's effect. For a process ``X`` is the Choi matrix. A state is a
process whose input has one dimension.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import ComplexArray, FloatArray

# Readings are weighted by their expected share, but as if this many shots were added to each, since
# the shares near 0 are the least well predicted.
_SHOT_FLOOR = 10.0
_MOST_ITERATIONS = 5000
_CONVERGED = 1e-6


@dataclass(frozen=True, eq=False)
class Tomogram:
    """The outcome of :func:`reconstruct`.

    Attributes:
        physical: The positive, trace-preserving estimate.
        linear: The best fit without those constraints, which is unbiased.
        predicted: The share that ``physical`` gives each reading, of shape ``(setting, reading)``.
        spread: A matrix ``S`` such that ``S S^T`` is the covariance of the real coordinates of
            ``linear``. It holds the shot noise of the counts and of the readout's calibration.
    """

    physical: ComplexArray
    linear: ComplexArray
    predicted: FloatArray
    spread: FloatArray

    def expectation(self, observable: ComplexArray) -> tuple[float, float]:
        """The unbiased estimate of ``tr(X observable)``, and its standard error."""
        weights = _coordinates(observable)
        error = float(np.linalg.norm(weights @ self.spread))
        return float(weights @ _coordinates(self.linear)), error

    def element_errors(self) -> FloatArray:
        """The standard error of each complex element: the root of its two parts' variances."""
        variances = np.sum(self.spread**2, axis=1).reshape(self.linear.shape)
        return np.asarray(np.sqrt((variances + variances.T) / 2))


def reconstruct(
    inputs: ComplexArray,
    rotations: ComplexArray,
    counts: FloatArray,
    response: FloatArray,
    calibration_shots: FloatArray,
) -> Tomogram:
    """Fit a state or a process by weighted least squares.

    Args:
        inputs: The density matrix that each setting prepares, of shape ``(setting, n, n)``. For a
            state, n is 1 and every element is 1.
        rotations: The unitary before each setting's readout, of shape ``(setting, level, level)``.
        counts: How often each reading came, of shape ``(setting, reading)``.
        response: The chance of each reading for each level, of shape ``(reading, level)``.
        calibration_shots: The shots of each level from which ``response`` was found.

    Raises:
        ValueError: If the settings and the readout do not determine the matrix.
    """
    size, shots = inputs.shape[1] * rotations.shape[1], counts.sum(axis=1, keepdims=True)
    products = np.einsum("sba,sjc,sjd->sjacbd", inputs, rotations.conj(), rotations)
    by_level = _coordinates(products.reshape(*rotations.shape[:2], size, size))
    design, shares = (response @ by_level).reshape(counts.size, -1), counts / shots

    predicted = np.full(counts.shape, 1 / counts.shape[1])
    for _ in range(2):  # The first pass only finds the weights of the second.
        weights = (shots / (predicted + _SHOT_FLOOR / shots)).ravel()
        curvatures, axes = np.linalg.eigh(design.T * weights @ design)
        if curvatures[0] < 1e-12 * curvatures[-1]:
            raise ValueError("These settings and this readout do not determine every element.")
        estimator = axes / curvatures @ axes.T @ (design.T * weights)
        linear = estimator @ shares.ravel()
        physical = _nearest_physical(linear, curvatures, axes, inputs.shape[1])
        predicted = np.maximum(design @ _coordinates(physical), 0).reshape(counts.shape)

    # The estimate is linear in the shares, and to first order in each column of the response.
    by_setting = estimator.reshape(-1, *counts.shape)
    by_column = np.einsum("psr,sj->pjr", by_setting, by_level @ _coordinates(physical))
    columns = np.maximum(response.T, 0)
    spread = np.hstack(
        [
            _multinomial(by_setting, (counts + 0.5) / (counts + 0.5).sum(axis=1)[:, None], shots),
            _multinomial(by_column, columns, calibration_shots[: len(columns), None]),
        ]
    )
    return Tomogram(physical, _matrix(linear), predicted, spread)


def _multinomial(slopes: FloatArray, chances: FloatArray, shots: FloatArray) -> FloatArray:
    """The root of the covariance that multinomial shares pass on through ``slopes``."""
    centred = slopes - np.sum(slopes * chances, axis=-1, keepdims=True)
    return np.asarray((centred * np.sqrt(chances / shots)).reshape(len(slopes), -1))


def _nearest_physical(
    linear: FloatArray, curvatures: FloatArray, axes: FloatArray, inputs: int
) -> ComplexArray:
    """The positive, trace-preserving matrix nearest to ``linear`` in the metric of the fit.

    The two constraints are met in turn, by the alternating direction method of multipliers.
    """
    size = len(_matrix(linear))
    outputs = np.eye(size // inputs)
    basis = _matrix(np.eye(inputs**2))
    traces = _coordinates(np.array([np.kron(element, outputs) for element in basis]))
    wanted = _coordinates(np.eye(inputs, dtype=complex))
    stiffness = float(np.exp(np.log(curvatures).mean()))
    softened = axes / (curvatures + stiffness) @ axes.T
    pull = axes @ (curvatures / (curvatures + stiffness) * (linear @ axes))
    correction = softened @ traces.T @ np.linalg.inv(traces @ softened @ traces.T)

    positive, dual = linear, np.zeros_like(linear)
    for _ in range(_MOST_ITERATIONS):
        free = pull + stiffness * softened @ (positive - dual)
        free -= correction @ (traces @ free - wanted)
        values, vectors = np.linalg.eigh(_matrix(free + dual))
        earlier, positive = (
            positive,
            _coordinates(vectors * np.maximum(values, 0) @ vectors.conj().T),
        )
        dual = dual + free - positive
        if max(np.abs(free - positive).max(), np.abs(earlier - positive).max()) < _CONVERGED:
            break
    unbiased = _unbiased(_matrix(positive), _matrix(linear))
    # This removes what is left of the trace's error, and keeps the matrix positive.
    values, vectors = np.linalg.eigh(_matrix(traces @ _coordinates(unbiased)))
    scale = np.kron(vectors / np.sqrt(values) @ vectors.conj().T, outputs)
    return np.asarray(scale @ unbiased @ scale)


def _unbiased(positive: ComplexArray, linear: ComplexArray) -> ComplexArray:
    """Give the leading eigenvector the weight that the fit without constraints finds for it.

    Noise scatters the eigenvalues that should be 0 to either side. Positivity removes only the
    negative ones, and the rest would make a pure state look mixed by several error bars.
    """
    values, vectors = np.linalg.eigh(positive)
    total, leading = float(values.sum()), vectors[:, -1]
    weight = min(float((leading.conj() @ linear @ leading).real), total)
    if weight > values[-1]:
        values = np.append(values[:-1] * (total - weight) / (total - values[-1]), weight)
    return np.asarray(vectors * values @ vectors.conj().T)


def _coordinates(matrices: ComplexArray) -> FloatArray:
    """Real coordinates of Hermitian matrices, in which ``tr(A B)`` is the dot product."""
    return np.asarray((matrices.real + matrices.imag).reshape(*matrices.shape[:-2], -1))


def _matrix(coordinates: FloatArray) -> ComplexArray:
    size = round(coordinates.shape[-1] ** 0.5)
    square = coordinates.reshape(*coordinates.shape[:-1], size, size)
    return np.asarray(((1 + 1j) * square + (1 - 1j) * square.swapaxes(-1, -2)) / 2)
