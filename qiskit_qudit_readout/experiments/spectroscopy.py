"""Find a transition's frequency."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.providers import Backend
from qiskit_experiments.framework import Options

from ..analysis.spectroscopy import SpectroscopyAnalysis
from ..calibrations.table import QuditCalibrations
from .swept import swept
from .transition import TransitionExperiment

# How far off a stale table may be, in Hz, for each level climbed.
_DRIFT = 2e6
_MAX_POINTS = 201


class QuditSpectroscopy(TransitionExperiment):
    """Sweep the frequency of a pi pulse between neighbouring levels.

    .. code-block:: text

        q: ── prepare lower ── drive(frequency) ── undo ── measure

    The probe is the gate's own pulse, so the line includes that pulse's Stark shift. By default the
    sweep covers three linewidths on either side of wherever charge dispersion or a few MHz of drift
    could have put the line.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table.
        transition: The lower and the upper level.
        backend: The backend.
        frequencies: The frequencies to sweep, in Hz.
        auto_update: Whether a good fit is written to the table.
        group: The group of the table to read and write.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.QuditCalibrations.from_backend(backend)
        >>> data = qr.QuditSpectroscopy([0], cals, (1, 2), backend).run().block_for_results()
        >>> round(cals.get_parameter_value("frequency", 0, "x12") / 1e9, 2)
        4.7
    """

    _analysis_class = SpectroscopyAnalysis
    _photons = (1,)
    _counterpart = "TwoPhotonSpectroscopy"

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        transition: Sequence[int] | None = None,
        backend: Backend | None = None,
        *,
        frequencies: ArrayLike | None = None,
        auto_update: bool = True,
        group: str = "default",
    ) -> None:
        super().__init__(
            physical_qubits, calibrations, transition, backend, auto_update=auto_update, group=group
        )
        self._set_given_options(frequencies=frequencies)

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            frequencies (list[float]): The frequencies to sweep, in Hz per photon.
            points_per_linewidth (float): How dense the default sweep is.
        """
        options = super()._default_experiment_options()
        options.update_options(frequencies=None, points_per_linewidth=6)
        return options

    def circuits(self) -> list[QuantumCircuit]:
        """Return one circuit for each frequency."""
        frequencies = self._frequencies()
        pulse = self._pulse(frequency=frequencies[0])
        return self._probes(
            ([replace(pulse, frequency=f)], {"frequency": f, "xval": f}) for f in frequencies
        )

    def _frequencies(self) -> list[float]:
        if self.experiment_options.frequencies is not None:
            return swept("frequencies", self.experiment_options.frequencies, above=1e6)
        width = self._linewidth()
        reach = 3 * width + self._charge_split() / 2 + _DRIFT * self._transition[1]
        steps = math.ceil(self.experiment_options.points_per_linewidth * reach / width)
        points = min(2 * steps + 1, _MAX_POINTS)
        return swept("frequencies", self._pulse().frequency + np.linspace(-reach, reach, points))

    def _metadata(self) -> dict[str, Any]:
        metadata = super()._metadata()
        known = metadata["pulse"].get("frequency")
        return metadata | {
            "expected_frequency": known or float(np.mean(self._frequencies())),
            "expected_linewidth": self._linewidth(),
            "charge_split": self._charge_split(),
        }


class TwoPhotonSpectroscopy(QuditSpectroscopy):
    """Sweep the frequency of a two-photon pi pulse, between levels that are two apart.

    The sequence and the default sweep are those of :class:`QuditSpectroscopy`.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table.
        transition: The lower and the upper level, two apart; by default (0, 2).
        backend: The backend.
        frequencies: The drive frequencies to sweep, in Hz per photon.
        auto_update: Whether a good fit is written to the table.
        group: The group of the table to read and write.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.QuditCalibrations.from_backend(backend)
        >>> data = qr.TwoPhotonSpectroscopy([0], cals, (0, 2), backend).run().block_for_results()
        >>> round(cals.get_parameter_value("frequency", 0, "x02") / 1e9, 2)
        4.85
    """

    _photons = (2,)
    _counterpart = "QuditSpectroscopy"
