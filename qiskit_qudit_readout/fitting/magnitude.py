"""How a population shows in a signal, which is not linear if only the magnitude was kept.

The IQ point moves along a straight line from one state's cloud to the other's. Its magnitude sags
where that line passes closer to the origin. It can even fall and rise again, which doubles the
apparent frequency of an oscillation.
"""

import numpy as np

from .._arrays import FloatArray
from .minimize import Values, linear_fits
from .parameters import Parameter, optional
from .projection import Signal


def response(population: FloatArray, values: Values) -> FloatArray:
    """The signal, which is ``offset`` at a population of 0 and ``offset + height`` at 1."""
    straight = values["offset"] + values["height"] * population
    if "sag" not in values:
        return np.asarray(straight)
    square: FloatArray = straight**2 - values["sag"] * population * (1 - population)
    return np.sqrt(np.abs(square))


def response_parameters(signal: Signal, offset: float, height: float) -> dict[str, Parameter]:
    """The parameters of :func:`response`. Only a magnitude has a ``sag``."""
    parameters = {"offset": Parameter(offset), "height": Parameter(height)}
    if signal.magnitude:
        # The sag is 4 |z0| |z1| sin^2(angle / 2), for clouds z0 and z1 at this angle.
        level = max(float(np.median(signal.y)), 1.0)
        parameters["sag"] = optional(0.0, np.inf, scale=level)
    return parameters


def folded_parameters(signal: Signal, population: FloatArray) -> dict[str, Parameter]:
    """The same with a free ``sag``, started from a guess of the ``population`` at each point."""
    calm, level = ~signal.suspect, max(float(np.median(signal.y)), 1.0)
    columns = np.array([1 - population, population, -population * (1 - population)])
    mean = float(np.mean(signal.y[calm] ** 2))
    first, last, bend = linear_fits(columns[None, :, calm], signal.y[calm] ** 2 - mean)[0][0]
    offset, end = np.sqrt(np.abs([first + mean, last + mean]))
    sag = Parameter(max(bend - (end - offset) ** 2, 0.0), level, low=0.0)
    return {"offset": Parameter(offset), "height": Parameter(end - offset), "sag": sag}
