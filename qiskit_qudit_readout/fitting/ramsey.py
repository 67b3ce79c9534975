"""Ramsey fringes in both quadratures, which give the sign of the detuning and the parity beat."""

from dataclasses import dataclass

import numpy as np

from .._arrays import BoolArray, ComplexArray, FloatArray
from .least_squares import CurveFit, Values, fit_curve
from .projection import Signal

_FEWEST_DELAYS = 8
# The two parities are equally likely. Lines more unequal than this are something else.
_MOST_UNEQUAL = 3.0
# Against the first fringes. Leaving out one of two tones gives about 0.35.
_MOST_SCATTER = 0.2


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
    elif fit.scatter > _MOST_SCATTER * abs(fringe[:3]).max():
        problem = "The fringes are neither one tone nor a pair. Take closer delays, or more shots."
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
    found = [_best_tones(times, fringe, grid, decay) for decay in (0.0, 1.5, 5.0, 15.0)]
    singles, pairs = zip(*found, strict=True)
    single, pair = (
        min(starts, key=lambda start: float(np.linalg.norm(fringe - _fringe(times, start))))
        for starts in (singles, pairs)
    )
    return single, pair


def _best_tones(
    times: FloatArray, fringe: ComplexArray, grid: FloatArray, decay: float
) -> tuple[dict[str, float], dict[str, float]]:
    tones = np.exp((2j * np.pi * grid[:, None] - decay) * times)
    norm = np.linalg.norm(tones[0]) ** 2
    heights = tones.conj() @ fringe / norm
    # A pair's periodogram peaks at or near its tones, so only its higher points are paired.
    likely = np.argsort(-np.abs(heights))[:60]
    first, second = (likely[index] for index in np.triu_indices(len(likely), 1))
    overlap = np.sum(tones[first].conj() * tones[second], axis=1) / norm
    one, other = (
        (heights[own] - cross * heights[partner]) / (1 + 1e-6 - np.abs(overlap) ** 2)
        for own, partner, cross in ((first, second, overlap), (second, first, overlap.conj()))
    )
    best = np.argmax((one * heights[first].conj() + other * heights[second].conj()).real)
    even, odd, top = one[best] + other[best], 1j * (one[best] - other[best]), likely[0]
    single = {"middle": grid[top], "real": heights[top].real, "imag": heights[top].imag}
    pair = {
        "middle": (grid[first[best]] + grid[second[best]]) / 2,
        "split": grid[first[best]] - grid[second[best]],
        **{"real": even.real, "imag": even.imag, "odd_real": odd.real, "odd_imag": odd.imag},
    }
    return single | {"decay": decay}, pair | {"decay": decay}


def _is_a_pair(fit: CurveFit) -> bool:
    values = fit.values
    even, odd = (
        complex(values["real"], values["imag"]),
        complex(values["odd_real"], values["odd_imag"]),
    )
    low, high = sorted(abs(even + sign * 1j * odd) for sign in (1, -1))
    resolved = abs(values["split"]) > 4 * fit.error(lambda trial: trial["split"])
    return resolved and high < _MOST_UNEQUAL * low
