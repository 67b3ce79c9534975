"""The parameters of a model, and what the user says about them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class Parameter:
    """One parameter of a model, in the units of the data.

    Attributes:
        value: Where the fit starts. An optional parameter has no effect at this value.
        scale: A change that would alter the curve a good deal.
        low: The least value allowed.
        high: The greatest value allowed. A parameter whose bounds are equal is fixed.
        optional: Whether it stays at ``value`` unless the data asks for it. Its ``scale`` is then
            also the size that it may well have without showing.
        negligible: An optional parameter that would move by less than this is not taken.
        rare: Whether it is seldom real. It is then tried last, and needs twice the evidence.
    """

    value: float
    scale: float = 1.0
    low: float = -np.inf
    high: float = np.inf
    optional: bool = False
    negligible: float = 0.0
    rare: bool = False


def optional(low: float, high: float, scale: float = 1.0, negligible: float = 0.0) -> Parameter:
    """A term that is absent at 0, and that is seldom larger than ``scale``."""
    return Parameter(0.0, scale, low, high, True, negligible)


@dataclass(frozen=True)
class Constraints:
    """The user's word on parameters, by name. Names that a model lacks are passed over.

    Attributes:
        p0: Starting values.
        bounds: The least and the greatest value.
        fixed: Values that are not fitted.
    """

    p0: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)

    @property
    def names(self) -> set[str]:
        """Every parameter that is mentioned."""
        return {*self.p0, *self.bounds, *self.fixed}

    def given(self, name: str) -> float | None:
        """The fixed or the starting value of a parameter, if there is one."""
        return self.fixed.get(name, self.p0.get(name))

    def allows(self, name: str, values: FloatArray) -> BoolArray:
        """Which of ``values`` lie within the bounds of a parameter."""
        low, high = self.bounds.get(name, (-np.inf, np.inf))
        return np.asarray((low <= values) & (values <= high))

    def apply(self, parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """The parameters with these starts and bounds. One that is mentioned is not optional."""
        changed = dict(parameters)
        for name in self.names & changed.keys():
            own, given = changed[name], self.given(name)
            value = own.value if given is None else given
            low, high = self.bounds.get(name, (min(own.low, value), max(own.high, value)))
            if name in self.fixed:
                low = high = value
            value = min(max(value, low), high)
            changed[name] = replace(own, value=value, low=low, high=high, optional=False)
        return changed


UNCONSTRAINED = Constraints()
