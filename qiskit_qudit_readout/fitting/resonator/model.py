"""Resonances on a smooth background, and their least-squares fit.

With ``x`` the frequency in spans from the middle of the sweep, the signal of level ``j`` is::

    offset + exp(-2 pi i turns x) * background(x) * product of (a + b w / (w + i (x - place_j)))

The background is a polynomial plus echoes, ``exp(2 pi i t x)``, and may have one step. Its
coefficients and the offset are linear, and are solved for directly (variable projection). A real
signal, such as a power, has no cable, and takes the real part of each factor.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import leastsq

from ..._arrays import BoolArray, ComplexArray, FloatArray

# Keeps the linear solution finite where two terms are alike, as the offset and a cable of no delay.
_RIDGE = 1e-11
# No model of a real line is better than this part of the signal's size, so a term that only
# explains less earns nothing. It also gives noiseless data a scale.
_FLOOR = 3e-4
# A half width is kept between these, in spans, so that no step of the optimiser overflows.
_LOG_WIDTHS = (-16.0, 3.0)
# A fit stops after so many steps, or when a step gains less than this in chi squared.
_MOST_STEPS, _LEAST_GAIN = 30, 0.2


@dataclass(frozen=True, eq=False)
class Trace:
    """The data: ``y`` of shape (frequency, level), of size about 1, with the weight of each."""

    x: FloatArray
    y: NDArray[Any]
    weights: FloatArray

    @property
    def real(self) -> bool:
        """Whether the signal has no phase."""
        return not np.iscomplexobj(self.y)

    @property
    def parts(self) -> int:
        """How many real numbers make one value."""
        return 1 if self.real else 2

    @property
    def count(self) -> int:
        """How many real numbers were measured."""
        return self.y.size * self.parts


@dataclass(frozen=True, eq=False)
class Line:
    """One resonance. ``widths`` and ``b`` have one entry, or one per level.

    Attributes:
        places: Its frequency for each level.
        widths: Its half width, with the sign of the sense in which the IQ plane turns.
        a: What passes it by.
        b: The diameter of its circle.
        distortion: The sizes of the third and higher powers of its Lorentzian. A short or a
            strong tone adds such terms. (The second power would only move the line.)
        held: Which of its parameters are not fitted, counted through the places and the widths.
    """

    places: FloatArray
    widths: FloatArray
    a: complex
    b: ComplexArray
    distortion: tuple[complex, ...] = ()
    held: frozenset[int] = frozenset()

    @property
    def kappa(self) -> float:
        """Its full width for the lowest level."""
        return float(2 * abs(self.widths[0]))

    def shape(self, x: FloatArray) -> ComplexArray:
        """The Lorentzian, of shape (frequency, level)."""
        return np.asarray(self.widths / (self.widths + 1j * (x[:, None] - self.places)))

    def covers(self, x: FloatArray, linewidths: float) -> BoolArray:
        """Which points lie within so many linewidths of it, of shape (frequency, level)."""
        return np.asarray(np.abs(x[:, None] - self.places) < linewidths * self.kappa)

    def factor(self, x: FloatArray, real: bool) -> NDArray[Any]:
        """What it multiplies the signal by."""
        shape = self.shape(x)
        values = self.a + self.b * shape
        for power, size in enumerate(self.distortion, start=3):
            values += size * shape**power
        return np.asarray(values.real if real else values)

    def derivatives(self, x: FloatArray) -> Iterator[ComplexArray]:
        """Those of the factor, by each place, log width, and part of a, b and the distortion."""
        shape = self.shape(x)
        ones = np.ones_like(shape)
        slope = self.b + sum(n * c * shape ** (n - 1) for n, c in enumerate(self.distortion, 3))
        for values, count in [
            (1j * slope * shape**2 / self.widths, len(self.places)),
            (slope * shape * (1 - shape), len(self.widths)),
            *((ones, 1), (1j * ones, 1), (shape, len(self.b)), (1j * shape, len(self.b))),
        ]:
            yield from [values] if count == 1 else (values * own for own in np.eye(count))
        for power in range(3, 3 + len(self.distortion)):
            yield from (shape**power, 1j * shape**power)


@dataclass(frozen=True, eq=False)
class Model:
    """The terms of a model, and the parameters that are not linear."""

    turns: float = 0.0
    degree: int = 0
    offset: bool = False
    echoes: tuple[float, ...] = ()
    lines: tuple[Line, ...] = ()
    turns_held: bool = False
    step: float | None = None

    def vector(self) -> FloatArray:
        """The turns, the echoes, and then each line's parameters as ``derivatives`` orders them."""
        parts: list[Any] = [[self.turns], self.echoes]
        for line in self.lines:
            parts += [line.places, np.log(np.abs(line.widths)), [line.a.real, line.a.imag]]
            parts += [line.b.real, line.b.imag, *((c.real, c.imag) for c in line.distortion)]
        return np.concatenate(parts, dtype=float)

    def at(self, vector: FloatArray) -> Self:
        """The same terms with the parameters of ``vector``."""
        position = 0

        def take(count: int) -> FloatArray:
            nonlocal position
            position += count
            return vector[position - count : position]

        turns, echoes, lines = float(take(1)[0]), tuple(take(len(self.echoes))), []
        for line in self.lines:
            places = take(len(line.places))
            widths = np.copysign(np.exp(take(len(line.widths)).clip(*_LOG_WIDTHS)), line.widths)
            a = complex(*take(2))
            b = take(len(line.b)) + 1j * take(len(line.b))
            distortion = tuple(complex(*take(2)) for _ in line.distortion)
            lines.append(Line(places, widths, a, b, distortion, line.held))
        return replace(self, turns=turns, echoes=echoes, lines=tuple(lines))

    def with_line(self, index: int, line: Line | None) -> Self:
        """The model with another line in this place, or with none."""
        middle = () if line is None else (line,)
        return replace(self, lines=(*self.lines[:index], *middle, *self.lines[index + 1 :]))

    def first_parameter(self, index: int) -> int:
        """Where the parameters of a line start in the vector."""
        return len(replace(self, lines=self.lines[:index]).vector())

    def held(self) -> list[int]:
        """Where the parameters that are not fitted stand in the vector."""
        own = [self.first_parameter(n) + k for n, line in enumerate(self.lines) for k in line.held]
        return [0] * self.turns_held + own

    def cable(self, x: FloatArray, real: bool) -> NDArray[Any]:
        """The cable's phase factor, of shape (frequency, 1)."""
        return np.ones((len(x), 1)) if real else np.exp(-2j * np.pi * self.turns * x)[:, None]

    def basis(self, x: FloatArray, real: bool) -> NDArray[Any]:
        """The terms of the background, of shape (frequency, term). The echoes come first."""
        polynomials = _chebyshev(x.tobytes(), self.degree)
        if self.step is not None:
            polynomials = np.column_stack([polynomials, x > self.step])
        if not self.echoes:
            return polynomials
        waves = np.exp(2j * np.pi * x[:, None] * np.array(self.echoes))
        return np.hstack([*([waves.real, waves.imag] if real else [waves]), polynomials])

    def envelope(self, x: FloatArray, real: bool, skip: int | None = None) -> NDArray[Any]:
        """The cable times the factors of all lines but ``skip``."""
        product = self.cable(x, real)
        for index, line in enumerate(self.lines):
            if index != skip:
                product = product * line.factor(x, real)
        return product


@lru_cache(maxsize=16)
def _chebyshev(x: bytes, degree: int) -> FloatArray:
    """The polynomials, which stay the same through all the steps of a fit."""
    return np.polynomial.chebyshev.chebvander(2 * np.frombuffer(x).clip(-0.5, 0.5), degree)


class Solution:
    """A model with the linear coefficients that fit a trace best."""

    def __init__(self, model: Model, trace: Trace) -> None:
        self.model, self.trace = model, trace
        self._basis = model.basis(trace.x, trace.real)
        self._envelope = model.envelope(trace.x, trace.real) * trace.weights
        columns = self._envelope[:, :, None] * self._basis[:, None, :]
        if model.offset:
            columns = np.concatenate([columns, trace.weights[:, :, None]], axis=2)
        self.columns = columns.reshape(trace.y.size, -1)
        adjoint = self.columns.conj().T
        gram = adjoint @ self.columns
        self._gram = gram + np.diag(_RIDGE * gram.diagonal().real + 1e-300)
        data = (trace.y * trace.weights).ravel()
        self.coefficients = np.linalg.solve(self._gram, adjoint @ data)
        self.residuals = (data - self.columns @ self.coefficients).reshape(trace.y.shape)
        self.squares = float(np.vdot(self.residuals, self.residuals).real)
        self.squares += trace.count * _FLOOR**2

    @cached_property
    def parameters(self) -> int:
        """The number of free real parameters. A line's ``a`` only repeats the overall scale."""
        model, trace = self.model, self.trace
        nonlinear = len(model.vector()) - 2 * len(model.lines) - trace.real
        nonlinear += model.step is not None
        return nonlinear + len(self.coefficients) * trace.parts

    @property
    def freedom(self) -> int:
        """The degrees of freedom that are left."""
        return max(self.trace.count - self.parameters, 1)

    @property
    def variance(self) -> float:
        """That of one real number about the model."""
        return self.squares / self.freedom

    @property
    def offset(self) -> complex:
        """What is added after the cable."""
        return complex(self.coefficients[-1]) if self.model.offset else 0j

    def background(self, x: FloatArray) -> NDArray[Any]:
        """The background, of shape (frequency, 1)."""
        basis = self.model.basis(x, self.trace.real)
        return np.asarray(basis @ self.coefficients[: basis.shape[1]])[:, None]

    def __call__(self, x: FloatArray) -> NDArray[Any]:
        """The fitted signal, of shape (frequency, level)."""
        values = self.background(x) * self.model.envelope(x, self.trace.real)
        values = values + (self.offset.real if self.trace.real else self.offset)
        return np.broadcast_to(values, (len(x), self.trace.y.shape[1]))

    def change(self, index: int) -> NDArray[Any]:
        """What a line adds to the signal, of shape (frequency, level)."""
        line, x, real = self.model.lines[index], self.trace.x, self.trace.real
        rest = self.background(x) * self.model.envelope(x, real, skip=index)
        return np.asarray(rest * (line.factor(x, real) - (line.a.real if real else line.a)))

    def height(self, index: int) -> float:
        """The most by which a line changes the signal, in the units of the residuals."""
        near = self.trace.weights[self.model.lines[index].covers(self.trace.x, 2)]
        return float(np.abs(self.change(index)).max() * (near.mean() if near.size else 1.0))

    @cached_property
    def jacobian(self) -> FloatArray:
        """That of the residuals' real numbers, with the linear terms projected out (Kaufman)."""
        model, x, real = self.model, self.trace.x, self.trace.real
        background = (self._basis @ self.coefficients[: self._basis.shape[1]])[:, None]
        slopes = [(0 if real else -2j * np.pi) * x[:, None] * self._envelope * background]
        count = len(model.echoes)
        for index, echo in enumerate(model.echoes):
            size = self.coefficients[index] - (1j * self.coefficients[count + index] if real else 0)
            wave = (2j * np.pi * x * size * np.exp(2j * np.pi * echo * x))[:, None]
            slopes.append(self._envelope * wave)
        for index, line in enumerate(model.lines):
            rest = model.envelope(x, real, skip=index) * background * self.trace.weights
            slopes += [rest * derivative for derivative in line.derivatives(x)]
        rows = np.array(slopes).reshape(len(slopes), -1)
        rows = rows.real if real else rows
        rows[model.held()] = 0
        overlaps = (rows.conj() @ self.columns).conj().T
        rows = np.linalg.solve(self._gram, overlaps).T @ self.columns.T - rows
        return np.ascontiguousarray(rows).view(float).T


def refine(model: Model, trace: Trace) -> Solution:
    """The best fit near ``model``."""
    start = model.vector()
    scales = np.ones(len(start))
    for index, line in enumerate(model.lines):
        scales[model.first_parameter(index) :][: len(line.places)] = line.kappa
    if len(start) > trace.count:
        return Solution(model, trace)

    @lru_cache(maxsize=2)
    def solve(step: bytes) -> Solution:
        return Solution(model.at(start + np.frombuffer(step) * scales), trace)

    minimize: Any = leastsq  # Its annotations refuse a lambda.
    with np.errstate(over="ignore", invalid="ignore"):  # in its covariance, which is not used
        best = minimize(
            lambda step: solve(step.tobytes()).residuals.ravel().view(float),
            np.zeros(len(start)),
            Dfun=lambda step: solve(step.tobytes()).jacobian * scales,
            full_output=True,
            ftol=_LEAST_GAIN / trace.count,
            maxfev=_MOST_STEPS,
            factor=0.5,
            diag=np.ones(len(start)),
        )[0]
    return solve(best.tobytes())
