"""The user's starting values, bounds and fixed values, applied to a model."""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import FloatArray
from ..parameters import Constraints
from .model import Model, Solution, refine


@dataclass(frozen=True, eq=False)
class Wishes:
    """The constraints on one line and on the cable.

    Attributes:
        constraints: By parameter, in Hz and seconds.
        resonances: The name of the resonance of each level.
        middle: The middle of the sweep in Hz.
        span: Its width in Hz.
    """

    constraints: Constraints
    resonances: tuple[str, ...]
    middle: float
    span: float

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters, in the order of every array here."""
        return (*self.resonances, "kappa", "cable_delay")

    @property
    def near(self) -> float | None:
        """The frequency at which the user expects the resonator, if any."""
        for name in self.resonances:
            if (given := self.constraints.given(name)) is not None:
                return given
            if name in self.constraints.bounds:
                ends = self.middle + self.span * np.array([-0.5, 0.5])
                return float(np.clip(self.constraints.bounds[name], *ends).mean())
        return None

    def values(self, model: Model, index: int) -> FloatArray:
        """The parameters of a model with this line. Those that are held are exactly as given."""
        line = model.lines[index]
        places = self.middle + self.span * line.places
        values = np.append(places, [line.kappa * self.span, model.turns / self.span])
        for number in [*line.held, *[-1] * model.turns_held]:
            name = self.names[number]
            fixed = self.constraints.fixed.get(name)
            choices = np.array(self.constraints.bounds[name] if fixed is None else [fixed])
            values[number] = choices[np.abs(choices - values[number]).argmin()]
        return values

    def started(self, model: Model) -> Model | None:
        """A model of one line at the user's starting values, if there are any."""
        given = {name: self.constraints.given(name) for name in self.names}
        wanted = {name: value for name, value in given.items() if value is not None}
        return self._moved(model, 0, wanted) if wanted else None

    def obeyed(self, solution: Solution, index: int) -> Solution:
        """The fit again, with the fixed values, and with each bound that it has crossed."""
        held: dict[str, float] = {}
        while more := self._broken(solution.model, index, held):
            held |= more
            model = self._moved(solution.model, index, held)
            own = frozenset(n for n, name in enumerate(self.names[:-1]) if name in held)
            model = model.with_line(index, replace(model.lines[index], held=own))
            solution = refine(replace(model, turns_held="cable_delay" in held), solution.trace)
        return solution

    def _broken(self, model: Model, index: int, held: dict[str, float]) -> dict[str, float]:
        broken = {}
        for name, value in zip(self.names, self.values(model, index), strict=True):
            allowed = np.clip(value, *self.constraints.bounds.get(name, (-np.inf, np.inf)))
            if name not in held and (name in self.constraints.fixed or allowed != value):
                broken[name] = self.constraints.fixed.get(name, float(allowed))
        return broken

    def _moved(self, model: Model, index: int, wanted: dict[str, float]) -> Model:
        now = dict(zip(self.names, self.values(model, index), strict=True))
        *places, kappa, delay = (now | wanted).values()
        line = model.lines[index]
        line = replace(
            line,
            places=(np.array(places) - self.middle) / self.span,
            widths=line.widths * kappa / now["kappa"],
        )
        return replace(model.with_line(index, line), turns=delay * self.span)
