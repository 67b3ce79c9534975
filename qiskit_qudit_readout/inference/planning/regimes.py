"""Which strategy wins over the resonator's linewidth and the noise (the paper's Section III C)."""

from dataclasses import replace

import numpy as np

from ..._arrays import ComplexArray, FloatArray
from ...physics.resonator import Resonator
from ...physics.transmon import Transmon
from .plan import Strategy, plan_readout

_COMPARED: tuple[Strategy, ...] = ("single", "multi", "optimal")


def model_sweep(
    transmon: Transmon, resonator: Resonator, levels: int, points: int = 601
) -> tuple[FloatArray, ComplexArray]:
    """Frequencies round every level's resonance, and the centres there, on a circle of diameter 1.

    The frequencies are dense near each resonance, however far apart those lie.
    """
    resonances = resonator.resonances(transmon, levels)
    offsets = resonator.kappa / 2 * np.sinh(np.linspace(-2.5, 2.5, points // levels))
    frequencies = np.unique(np.round(resonances[:, None] + offsets))
    return frequencies, resonator.amplitudes(transmon, levels, frequencies)


def strategy_map(
    transmon: Transmon,
    resonator: Resonator,
    kappas: FloatArray,
    noises: FloatArray,
    *,
    levels: int,
    shots: int,
    populations: FloatArray | None = None,
) -> dict[Strategy, FloatArray]:
    """Each strategy's mean SD by ``(noise, kappa)``. A noise is ``sigma kappa / Omega``."""
    stds = {strategy: np.empty((len(noises), len(kappas))) for strategy in _COMPARED}
    for column, kappa in enumerate(kappas):
        centers = model_sweep(transmon, replace(resonator, kappa=kappa), levels, 30 * levels)[1]
        for row, noise in enumerate(noises):
            for strategy, values in stds.items():
                plan = plan_readout(centers, noise, shots, strategy, populations=populations)
                values[row, column] = plan.std.mean()
    return stds
