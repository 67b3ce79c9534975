"""What the analyses that fit a curve to a projected signal have in common."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from uncertainties import ufloat

from ..exceptions import QuditError
from ..fitting.least_squares import CurveFit
from ..fitting.projection import Points, Signal
from ..io.sweep import Sweep
from ..visualization.curves import SIGNAL_LABEL, Series

# A curve is drawn through this many points, which is about one per pixel.
CURVE_POINTS = 800


def require_fixed(sweep: Sweep, *names: str) -> None:
    """Refuse data in which one of these coordinates varies, as it holds more than one curve."""
    for name in names:
        count = len(np.unique(sweep.coordinates.get(name, [])))
        if count > 1:
            raise QuditError(
                f"The data has {count} values of the {name}, but this analysis takes one. "
                "Select one, or choose another analysis."
            )


def holds_magnitude(sweep: Sweep, points: Points) -> tuple[bool, tuple[str, ...]]:
    """Whether only the magnitude of the points is of use, with a note if the file held more."""
    if sweep.signal_kind == "iq" and points.phase_is_lost:
        return True, ("The phase is random from point to point, so the magnitude was fitted.",)
    return sweep.signal_kind == "magnitude", ()


def signal_of(sweep: Sweep, name: str, series: ArrayLike = 0.0) -> tuple[Signal, tuple[str, ...]]:
    """The projection or the magnitude of the points against a coordinate, and any note on that."""
    points = Points.gather(sweep.values(name), sweep.iq, series)
    magnitude, notes = holds_magnitude(sweep, points)
    return points.magnitudes() if magnitude else points.along(), notes


def signal_label(signal: Signal) -> str:
    """The label of an axis that shows ``signal.y``."""
    return "Magnitude (scaled)" if signal.magnitude else SIGNAL_LABEL


def measured(value: float, error: float) -> Any:
    """A ``ufloat`` of a value and its error bar. One that was fixed has none."""
    return ufloat(value, error or np.nan)


def fitted_series(signal: Signal, fit: CurveFit | None, *, label: str = "data") -> list[Series]:
    """The points and their curve, as the one series of a figure."""
    if fit is None:
        return [Series(signal.x, signal.y, signal.error, label=label)]
    drawn = np.union1d(np.linspace(signal.x[0], signal.x[-1], CURVE_POINTS), signal.x)
    return [Series(signal.x, signal.y, signal.error, (drawn, fit(drawn)), ~fit.kept, label)]


def wild_notes(*fits: CurveFit | None) -> tuple[str, ...]:
    """A note of the points that the fits left out, if there are any."""
    kept = [point for fit in fits if fit is not None for point in fit.kept]
    wild = len(kept) - sum(kept)
    return (f"The fit left out {wild} of {len(kept)} points as wild.",) if wild else ()


def title(name: str, sweep: Sweep) -> str:
    """``name``, with the gate and the qubit where the data tells them."""
    gate, qubits = sweep.metadata.get("gate"), sweep.metadata.get("physical_qubits")
    name += "" if gate in (None, "measure") else f" of {gate}"
    return name + (f" on qubit {qubits[0]}" if qubits else "")
