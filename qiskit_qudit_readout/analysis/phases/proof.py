"""Whether random circuits do what the table says that they will."""

import math
from functools import partial
from typing import Any

import numpy as np
from uncertainties import ufloat

from ...io.sweep import Sweep
from ..base import Findings, QuditAnalysis
from ..counts import Counts
from ..traces import title
from .record import Record, agreement_figure

#: The error of a population that the circuits must stay under. Right phases leave about 0.005 and
#: the readout's calibration up to 0.01, whereas phases that are 15 mrad off leave this much.
LARGEST_ERROR = 0.025
# The error must be under the limit by this many standard errors.
_MARGIN = 2.0


class PhaseProofAnalysis(QuditAnalysis):
    r"""Compare the readings with those of ideal gates under the measured decoherence.

    Nothing is fitted. The result is ``circuit_error``: the root mean square error of a population,
    without the part that shot noise explains.

    .. math::

        \epsilon^2 = \langle (P_\mathrm{measured} - P_\mathrm{predicted})^2 - \sigma^2 \rangle

    Analysis Options:
        calibrations (QuditCalibrations): The table to write to, if any.
        auto_update (bool): Whether a good fit is written to the table.
        group (str): The group of the table to write to.
        plot (bool): Whether to draw the figure.
    """

    def analyze(self, sweep: Sweep) -> Findings:
        """Predict each circuit, and compare.

        Args:
            sweep: The single shots of a ``PhaseProof``.

        Returns:
            The results that the class describes.
        """
        counts, record = Counts.of(sweep), Record.from_metadata(sweep.metadata)
        predicted, levels = record.predicted(counts), len(record.idling.energies)

        # The readout shrinks every difference, on average by this much.
        centred = counts.response[:, :levels] @ (np.eye(levels) - 1 / levels)
        shrink = float(np.sum(centred**2)) / (levels - 1)
        shares, shots = counts.shares, counts.counts.sum(axis=1, keepdims=True)
        squares = (shares - predicted) ** 2 - shares * (1 - shares) / np.maximum(shots - 1, 1)
        squares = squares.sum(axis=1) / (levels * shrink)
        mean, spread = max(float(squares.mean()), 0.0), float(squares.std() / len(squares) ** 0.5)
        error = ufloat(math.sqrt(mean), math.sqrt(mean + spread) - math.sqrt(mean) or math.nan)

        problem, doubtful = None, mean < LARGEST_ERROR**2
        if mean + _MARGIN * spread > LARGEST_ERROR**2:
            cure = (
                "Take more shots."
                if doubtful
                else "The qudit or a line may be drifting, or a pulse may leak; recalibrate."
            )
            problem = (
                f"Random circuits miss their populations by {error.n:.3f} ± {error.s:.3f}, which "
                f"is not surely under {LARGEST_ERROR}. {cure}"
            )
        # An empty record withdraws a pulse's phases.
        unused: dict[Any, Any] = {(gate, "phased_pulse"): [] for gate in sweep.metadata["unused"]}
        note = "Only circuits without two-photon pulses passed, so those pulses are not used."
        heading = title("Random circuits", sweep)
        return Findings(
            results={"circuit_error": error, "doubtful": bool(problem and doubtful)},
            updates={(None, "circuit_error"): error, **unused},
            notes=(note,) if unused and not problem else (),
            problem=problem,
            figure=partial(agreement_figure, counts, predicted, heading, problem is not None),
        )
