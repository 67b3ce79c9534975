"""Single shots, sorted by the level that was prepared."""

import numpy as np

from .._arrays import ComplexArray
from ..exceptions import QuditError
from ..io.sweep import Sweep


def prepared_shots(sweep: Sweep) -> list[ComplexArray]:
    """The shots of levels 0, 1, 2, ..., pooled over all else that is swept."""
    states = sweep.values("state")
    found = np.unique(states)
    if sweep.averaged or not np.array_equal(found, np.arange(len(found))):
        raise QuditError(
            'This analysis needs single shots (meas_return="single") of every level from 0 up.'
        )
    return [np.concatenate(sweep.where(states == level).iq) for level in found]
