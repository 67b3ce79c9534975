"""What the analyses that fit a curve to a projected signal have in common."""

import numpy as np

from ..exceptions import QuditError
from ..fitting.least_squares import CurveFit
from ..fitting.projection import Signal
from ..io.sweep import Sweep
from ..visualization.curves import Series


def require_fixed(sweep: Sweep, *names: str) -> None:
    """Refuse data in which one of these coordinates varies, as it holds more than one curve."""
    for name in names:
        count = len(np.unique(sweep.coordinates.get(name, [])))
        if count > 1:
            raise QuditError(
                f"The data has {count} values of the {name}, but this analysis takes one. "
                "Select one, or choose another analysis."
            )


def fitted_series(signal: Signal, fit: CurveFit | None, *, label: str = "data") -> Series:
    """The points and their curve, against ``signal.x``, however the fit had rescaled that."""
    if fit is None:
        return Series(signal.x, signal.y, signal.error, label=label)
    drawn, fitted = (np.linspace(x[0], x[-1], 1000) for x in (signal.x, fit.signal.x))
    return Series(signal.x, signal.y, signal.error, (drawn, fit(fitted)), ~fit.kept, label)


def wild_notes(*fits: CurveFit | None) -> tuple[str, ...]:
    """A note of the points that the fits left out, if there are any."""
    kept = [point for fit in fits if fit is not None for point in fit.kept]
    wild = len(kept) - sum(kept)
    return (f"The fit left out {wild} of {len(kept)} points as wild.",) if wild else ()


def title(name: str, sweep: Sweep) -> str:
    """``name``, with the gate and the qubit where the data tells them."""
    gate, qubits = sweep.metadata.get("gate"), sweep.metadata.get("physical_qubits")
    return name + (f" of {gate}" if gate else "") + (f" on qubit {qubits[0]}" if qubits else "")
