"""Find the lifetime of every level."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.providers import Backend
from qiskit_experiments.framework import Options

from ..analysis.decay import DecayAnalysis
from ..calibrations.reported import reported_t1
from ..calibrations.table import QuditCalibrations
from .levels import LevelsExperiment
from .swept import delay_samples


class QuditDecay(LevelsExperiment):
    """Prepare each level, wait, and see where the population has gone.

    .. code-block:: text

        q: ── prepare level ── delay ── measure

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table.
        levels: How many levels, from the ground state up.
        backend: The backend.
        delays: The delays in seconds. By default they reach three times the T1 that the table or
            the backend knows or, if neither does, run from a microsecond to half a millisecond.
        auto_update: Whether a good fit is written to the table.
        group: The group of the table to read and write.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6), t1=50e-6)
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.QuditCalibrations.from_backend(backend)
        >>> data = qr.QuditDecay([0], cals, 2, backend).run().block_for_results()
        >>> round(cals.get_parameter_value("t1_1", 0), 5)
        5e-05
    """

    _analysis_class = DecayAnalysis

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        levels: int = 4,
        backend: Backend | None = None,
        *,
        delays: ArrayLike | None = None,
        auto_update: bool = True,
        group: str = "default",
    ) -> None:
        super().__init__(
            physical_qubits, calibrations, levels, backend, auto_update=auto_update, group=group
        )
        self._set_given_options(delays=delays)

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            delays (list[float]): The delays in seconds.
        """
        options = super()._default_experiment_options()
        options.delays = None
        return options

    def circuits(self) -> list[QuantumCircuit]:
        """Return one circuit for each delay and level."""
        dt, tone, preparations = self._calibrations.dt, self._tone(), self._preparations()
        return self._sequences(
            ([*pulses, wait], tone, {"delay": wait * dt, "state": level, "xval": wait * dt})
            for wait in delay_samples(self._delays(), dt, self._limits)
            for level, pulses in enumerate(preparations)
        )

    def _delays(self) -> ArrayLike:
        if self.experiment_options.delays is not None:
            return np.asarray(self.experiment_options.delays)
        row = self._calibrations.lookup("t1_1", self._qubit, None, self._group)
        t1 = row.value if row else reported_t1(self.backend, self._qubit)
        first, last = (t1 / (10 * self._levels), 3 * t1) if t1 else (1e-6, 5e-4)
        return np.append(0.0, np.geomspace(first, last, 20))
