"""The base of the experiments that prepare every level."""

import operator
from collections.abc import Sequence
from typing import Any, ClassVar

from qiskit.providers import Backend

from ..analysis.base import QuditAnalysis
from ..calibrations.table import QuditCalibrations
from ..circuit.pulses import Drive
from ..exceptions import QuditError
from .base import QuditExperiment


class LevelsExperiment(QuditExperiment):
    """An experiment on the lowest ``levels`` levels of one qudit."""

    _analysis_class: ClassVar[type[QuditAnalysis]]

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        levels: int = 4,
        backend: Backend | None = None,
        *,
        auto_update: bool = True,
        group: str = "default",
    ) -> None:
        self._levels = level_count(levels)
        super().__init__(
            physical_qubits,
            calibrations,
            self._analysis_class(),
            backend,
            auto_update=auto_update,
            group=group,
        )

    def _preparations(self) -> list[list[Drive]]:
        """The pulses that prepare each level."""
        return [self._prepare(level, self.experiment_type) for level in range(self._levels)]

    def _metadata(self) -> dict[str, Any]:
        return super()._metadata() | {"gate": None, "levels": self._levels}


def level_count(levels: int) -> int:
    """Check a number of levels."""
    if not hasattr(levels, "__index__") or levels < 2:
        raise QuditError(f"levels is a whole number from 2 up, 4 for a ququart; got {levels!r}.")
    return operator.index(levels)
