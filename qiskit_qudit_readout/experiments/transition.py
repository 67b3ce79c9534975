"""The base of the experiments that drive one transition."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

from qiskit import QuantumCircuit
from qiskit.providers import Backend
from qiskit_experiments.framework import Options

from ..analysis.base import QuditAnalysis
from ..calibrations.measurement import SHAPE
from ..calibrations.table import QuditCalibrations
from ..circuit.gates import as_transition, gate_name
from ..circuit.pulses import Drive, gaussian
from ..exceptions import QuditError
from ..physics.drive import linewidth
from .base import QuditExperiment

_PLAYED = ("frequency", "amplitude", *SHAPE)


class TransitionExperiment(QuditExperiment):
    """Climb to the lower level, probe the transition, climb back down, and measure.

    The way back takes what is left in the lower level to the ground state. A readout that was tuned
    for a qubit may hardly tell 2 from 3, but it tells either from 0.
    """

    _analysis_class: ClassVar[type[QuditAnalysis]]
    #: The photon numbers that the experiment is for, and which to use for the other one.
    _photons: ClassVar[tuple[int, ...]] = (1, 2)
    _counterpart: ClassVar[str] = ""

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        transition: Sequence[int] | None = None,
        backend: Backend | None = None,
        *,
        auto_update: bool = True,
        group: str = "default",
    ) -> None:
        self._transition = as_transition(
            (0, self._photons[0]) if transition is None else transition
        )
        if self.photons not in self._photons:
            raise QuditError(
                f"{type(self).__name__} is not for the {self.photons}-photon transition "
                f"{self._transition}. Use {self._counterpart}."
            )
        super().__init__(
            physical_qubits,
            calibrations,
            self._analysis_class(),
            backend,
            auto_update=auto_update,
            group=group,
        )

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            pulse (dict[str, float]): A ``frequency``, ``amplitude``, ``duration`` or ``sigma`` to
                use in place of the table's.
            return_to_ground (bool): Whether to undo the preparation before the readout.
        """
        options = super()._default_experiment_options()
        options.update_options(pulse={}, return_to_ground=True)
        return options

    @property
    def gate(self) -> str:
        """The name of the gate that is calibrated."""
        return gate_name(self._transition)

    @property
    def photons(self) -> int:
        """How many photons the transition takes."""
        return self._transition[1] - self._transition[0]

    def _pulse(self, **values: float) -> Drive:
        given = self.experiment_options.pulse | values
        return self._calibrations.drive(self._qubit, self.gate, group=self._group, given=given)

    def _full_scale(self) -> float:
        """The largest amplitude that the gate's pulse can have."""
        return self._limits.full_scale(self._pulse(frequency=1.0, amplitude=1.0))

    def _linewidth(self) -> float:
        """The standard deviation of the line that the gate's pulse sees, in Hz per photon."""
        pulse = self._pulse(frequency=1.0, amplitude=0.0)
        envelope, _ = gaussian(pulse.duration, pulse.sigma)
        return linewidth(envelope, self.photons, self._calibrations.dt)

    def _charge_split(self) -> float:
        """The range over which the offset charge can move the line; 0 if that is not known."""
        try:
            transmon = self._calibrations.transmon(self._qubit, self._group)
        except QuditError:
            return 0.0
        return abs(transmon.frequency_difference(*self._transition))

    def _probes(
        self, points: Iterable[tuple[Sequence[Drive | int], Mapping[str, Any]]]
    ) -> list[QuantumCircuit]:
        """A circuit for each probe sequence, between the way up and the way down."""
        up = self._prepare(self._transition[0], self.gate)
        down = up[::-1] if self.experiment_options.return_to_ground else []
        tone = self._tone()
        return self._sequences(([*up, *steps, *down], tone, labels) for steps, labels in points)

    def _metadata(self) -> dict[str, Any]:
        table, given = self._calibrations, self.experiment_options.pulse
        rows = {name: table.lookup(name, self._qubit, self.gate, self._group) for name in _PLAYED}
        return super()._metadata() | {
            "gate": self.gate,
            "transition": list(self._transition),
            "pulse": {name: row.value for name, row in rows.items() if row} | given,
        }
