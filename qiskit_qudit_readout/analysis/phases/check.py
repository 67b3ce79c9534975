"""Which of the table's phases no longer predict what long sequences do."""

from functools import partial

import numpy as np
from scipy.special import chdtri

from ...circuit.gates import gate_name
from ...io.sweep import Sweep
from ..base import Findings, QuditAnalysis
from ..counts import Counts
from ..traces import title
from .record import Record, agreement_figure

#: The ``part`` of a sequence that checks the idle frequencies. A train's is its pulse's index.
IDLE = -1
# The share of the readings by which a fresh calibration misses such long sequences.
_MODEL_ERROR = 0.015
# The chance that shot noise alone makes one part look as if it had moved.
_FALSE_ALARM = 1e-3


class PhaseCheckAnalysis(QuditAnalysis):
    r"""Compare each part of a phase check with what the table predicts. Nothing is fitted.

    .. math::

        \chi^2 = \sum \frac{(\text{share} - p)^2}{p / \text{shots} + 0.015^2}

    The result ``moved`` lists the parts whose chi squared is too large: ``"idle"``, and any gates.

    Analysis Options:
        calibrations (QuditCalibrations): Has no effect, since nothing is stored.
        auto_update (bool): Has no effect.
        group (str): Has no effect.
        plot (bool): Whether to draw the figure.
    """

    def analyze(self, sweep: Sweep) -> Findings:
        """Predict each sequence, and compare.

        Args:
            sweep: The data of a ``PhaseCheck``.

        Returns:
            The findings.
        """
        counts, record = Counts.of(sweep), Record.from_metadata(sweep.metadata)
        predicted = record.predicted(counts)
        shots, parts = counts.counts.sum(axis=1, keepdims=True), counts.coordinates["part"]
        variances = np.maximum(predicted, 1 / shots) / shots + _MODEL_ERROR**2
        squares = ((counts.shares - predicted) ** 2 / variances).sum(axis=1)
        names = {i: gate_name((e.lower, e.upper)) for i, e in enumerate(record.effects)}
        moved = [
            name
            for part, name in {IDLE: "idle", **names}.items()
            if len(own := squares[parts == part])
            and own.sum() > chdtri(len(own) * (predicted.shape[1] - 1), _FALSE_ALARM)
        ]
        note = f"These have moved: {', '.join(moved)}." if moved else "The phases still hold."
        heading = title("Long waits and trains", sweep)
        return Findings(
            results={"moved": moved},
            notes=(note,),
            figure=partial(agreement_figure, counts, predicted, heading, False),
        )
