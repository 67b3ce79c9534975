"""The base of the steps that measure one gate."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from ...circuit.gates import Transition, levels_of
from ...circuit.limits import Limits
from ...circuit.pulses import Drive
from ...experiments.base import QuditExperiment
from .base import Step

if TYPE_CHECKING:
    from ..qudit import Qudit

_Experiment = TypeVar("_Experiment", bound=QuditExperiment)


@dataclass(frozen=True)
class TransitionStep(Step):
    """A step that prepares its gate's lower level, and reads out at the probe frequency."""

    @property
    def transition(self) -> Transition:
        """The gate's two levels."""
        return levels_of(self.gate)

    @property
    def photons(self) -> int:
        """How many photons the gate takes."""
        return self.transition[1] - self.transition[0]

    def needs(self, qudit: "Qudit") -> Iterable[int]:
        """The lower level."""
        return self.transition[:1]

    def _set(self, experiment: _Experiment, qudit: "Qudit", **options: Any) -> _Experiment:
        experiment.set_experiment_options(probe_frequency=qudit.probe_frequency, **options)  # type: ignore[no-untyped-call]
        return experiment


def full_scale(qudit: "Qudit", pulse: Drive) -> float:
    """The largest amplitude with which the backend can play a pulse of this shape."""
    return Limits.of(qudit.backend).full_scale(pulse)
