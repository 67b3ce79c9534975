"""Ramsey fringes in both quadratures, which give the sign of the detuning and the parity beat."""

from dataclasses import dataclass

import numpy as np

from .._arrays import BoolArray, ComplexArray, FloatArray
from .least_squares import CurveFit, Values, fit_curve
from .projection import Signal

_FEWEST_DELAYS = 8
# The two parities are equally likely. Lines more unequal than this are something else.
_MOST_UNEQUAL = 3.0
_MOST_MISFIT = 0.25


@dataclass(frozen=True, eq=False)
class Fringes:
    """The fitted fringes. Frequencies are those of the fringes, in the inverse unit of the delays.

    Attributes:
        signal: The real (series 0) and imaginary (series 1) part, against the delay.
        fit: The fit, against the delay over the longest one.
        middle: The frequency, or the mean of the two, with its standard error.
        split: The difference of the two with its standard error, or NaN if there is one.
        problem: Why the fit cannot be trusted.
    """

    signal: Signal
    fit: CurveFit | None = None
    middle: tuple[float, float] = (np.nan, np.nan)
    split: tuple[float, float] = (np.nan, np.nan)
    problem: str | None = None

    def curve(self, delays: FloatArray) -> ComplexArray:
        """The fitted complex fringe."""
        assert self.fit is not None
        return _fringe(delays / self.signal.x.max(), self.fit.values)


def quadratures(signal: Signal) -> tuple[FloatArray, ComplexArray]:
    """The delays, and at each the ``z`` in ``y = offset + Re(z exp(i phase))``.

    The series of ``signal`` is the phase of the second pulse. A change of the signal's sign turns
    ``z`` by a constant, so the direction in which it rotates does not depend on that sign.
    """
    delays, fringe = [], []
    for delay in np.unique(signal.x):
        here = signal.where(signal.x == delay)
        basis = np.column_stack([np.ones(len(here.y)), np.cos(here.series), -np.sin(here.series)])
        (_, real, imag), _, rank, _ = np.linalg.lstsq(basis, here.y, rcond=1e-6)
        if rank == 3:
            delays.append(delay)
            fringe.append(complex(real, imag))
    return np.array(delays), np.array(fringe, dtype=complex)


def fit_fringes(delays: FloatArray, fringe: ComplexArray) -> Fringes:
    """Fit one decaying tone and, if the data asks for it, two of about equal height."""
    parts = np.repeat([0.0, 1.0], len(delays))
    calm: BoolArray = np.zeros(len(parts), dtype=bool)
    y = np.concatenate([fringe.real, fringe.imag])
    signal = Signal(np.tile(delays, 2), y, np.full(len(y), np.nan), calm, parts)
    if len(delays) < _FEWEST_DELAYS:
        return Fringes(signal, problem=f"It takes {_FEWEST_DELAYS} delays, with three phases each.")

    span = float(delays.max())
    times = delays / span

    def model(_: FloatArray, values: Values) -> FloatArray:
        curve = _fringe(times, values)
        return np.concatenate([curve.real, curve.imag])

    single, double = (
        fit_curve(model, signal.rescaled(span), start, bounds={"decay": (-0.5, np.inf)})
        for start in _starts(times, fringe)
    )
    beats = double.improves_on(single) and _is_a_pair(double)
    fit = double if beats else single
    problem = None
    if not fit.beats_flat():
        problem = "There are no fringes above the noise. Check the gate, or take more shots."
    elif fit.misfit > _MOST_MISFIT * np.abs(fringe).max() / 2:
        problem = "The fringes are neither one tone nor a pair. Take more closely spaced delays."
    elif abs(fit.values["middle"]) > _nyquist(times):
        problem = "The fringes are too fast for these delays. Run spectroscopy first."

    def measured(name: str) -> tuple[float, float]:
        return fit.values[name] / span, fit.error(lambda values: values[name]) / span

    split, error = measured("split") if beats else (np.nan, np.nan)
    return Fringes(signal, fit, measured("middle"), (abs(split), error), problem)


def _fringe(times: FloatArray, values: Values) -> ComplexArray:
    """Two tones written as their sum and difference, which stays well posed as they merge."""
    beat = np.pi * values.get("split", 0.0) * times
    heights = complex(values["real"], values["imag"]) * np.cos(beat) + complex(
        values.get("odd_real", 0.0), values.get("odd_imag", 0.0)
    ) * np.sin(beat)
    return np.asarray(heights * np.exp((2j * np.pi * values["middle"] - values["decay"]) * times))


def _nyquist(times: FloatArray) -> float:
    return 0.5 / float(np.diff(times).min())


def _starts(times: FloatArray, fringe: ComplexArray) -> tuple[dict[str, float], dict[str, float]]:
    """The best single tone and the best pair, on a grid of frequencies and decay rates."""
    limit = min(_nyquist(times), 500.0)
    grid = np.arange(-limit, limit, 0.2)
    singles, pairs = [], []
    for decay in (0.0, 1.5, 5.0, 15.0):
        envelope = np.exp(-decay * times)
        tones = np.exp(2j * np.pi * np.outer(grid, times)) * envelope
        heights = tones.conj() @ fringe / (envelope @ envelope)
        best = int(np.abs(heights).argmax())
        singles.append(
            (abs(heights[best]) ** 2 * (envelope @ envelope), decay, best, heights[best])
        )
        # A pair's periodogram peaks at or near its tones, so only the higher points are paired.
        likely = np.sort(np.argsort(-np.abs(heights))[:60])
        middles, halves = (
            values[np.triu_indices(len(likely), 1)] / 2
            for values in (
                np.add.outer(grid[likely], grid[likely]),
                np.subtract.outer(grid[likely], grid[likely]),
            )
        )
        shapes = np.exp(2j * np.pi * np.outer(middles, times)) * envelope
        shapes *= np.cos(2 * np.pi * np.outer(halves, times))
        norms = np.sum(np.abs(shapes) ** 2, axis=1)
        heights = shapes.conj() @ fringe / norms
        best = int(np.argmax(np.abs(heights) ** 2 * norms))
        power = abs(heights[best]) ** 2 * norms[best]
        pairs.append((power, decay, middles[best], 2 * abs(halves[best]), heights[best]))
    _, decay, best, height = max(singles, key=lambda start: start[0])
    single = {"middle": grid[best], "decay": decay, "real": height.real, "imag": height.imag}
    _, decay, middle, split, height = max(pairs, key=lambda start: start[0])
    pair = {"middle": middle, "decay": decay, "real": height.real, "imag": height.imag}
    return single, pair | {"split": split, "odd_real": 0.0, "odd_imag": 0.0}


def _is_a_pair(fit: CurveFit) -> bool:
    values = fit.values
    even, odd = (
        complex(values["real"], values["imag"]),
        complex(values["odd_real"], values["odd_imag"]),
    )
    low, high = sorted(abs(even + sign * 1j * odd) for sign in (1, -1))
    resolved = abs(values["split"]) > 4 * fit.error(lambda trial: trial["split"])
    return resolved and high < _MOST_UNEQUAL * low
