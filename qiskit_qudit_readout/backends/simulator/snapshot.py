"""Simulated qudits from what a device, such as one of IBM's snapshots, reports of itself."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.providers import BackendV2

from ...calibrations.reported import reported_values
from ...physics.resonator import Resonator
from ...physics.transmon import Transmon
from .qudit import SimulatedQudit

# What is assumed where a snapshot is silent. The resonator's values are the paper's.
_FREQUENCY = 5e9
_RELATIVE_ANHARMONICITY = -0.064
_T1 = 100e-6
_READOUT_DETUNING = 2e9
_KAPPA = 5e6
_COUPLING = 100e6

# A snapshot's values are taken to be off by up to this much.
_ERRORS = {"frequency_error": 50e3, "anharmonicity_error": 500e3, "amplitude_error": 0.02}


def snapshot_qudit(backend: BackendV2, qubit: int, rng: np.random.Generator) -> SimulatedQudit:
    """The qudit that ``backend`` describes. What has to be assumed of it is not reported."""
    values = reported_values(backend, qubit)
    transmon, unreported = _transmon(values)
    t1, t2, assumed = _coherence(backend, qubit)
    ng = float(rng.uniform(0, 0.5))
    errors: dict[str, Any] = {name: rng.uniform(-top, top) for name, top in _ERRORS.items()}
    tone = values.get("readout_frequency", 0.0)
    if not 0.5e9 < tone - transmon.frequency < 20e9:
        tone = transmon.frequency + _READOUT_DETUNING
    return SimulatedQudit(
        transmon,
        _resonator(transmon, tone, ng),
        t1=t1,
        t2=t2,
        ng=ng,
        unreported=(*unreported, *assumed),
        **errors,
    )


def _transmon(values: dict[str, float]) -> tuple[Transmon, list[str]]:
    frequency, unreported = values.get("frequency", 0.0), []
    if not 1e9 < frequency < 20e9:
        frequency, unreported = _FREQUENCY, ["frequency"]
    anharmonicity = values.get("anharmonicity", 0.0)
    # This is E_J/E_C from about 20 to 1300.
    if not -0.11 < anharmonicity / frequency < -0.01:
        anharmonicity = _RELATIVE_ANHARMONICITY * frequency
        unreported.append("anharmonicity")
    return Transmon.from_spectrum(frequency, anharmonicity), unreported


def _coherence(backend: BackendV2, qubit: int) -> tuple[float, float, list[str]]:
    known = backend.target.qubit_properties
    t1, t2 = (getattr(known[qubit] if known else None, name, None) or 0.0 for name in ("t1", "t2"))
    assumed = []
    if not 1e-7 < t1 < 1:
        t1 = max(_T1, t2 / 2 if math.isfinite(t2) and t2 < 1 else 0.0)
        assumed.append("t1")
    if not 1e-7 < t2 <= 2 * t1:
        t2 = 2 * t1 if t2 > 2 * t1 else t1
        assumed.append("t2")
    return t1, t2, assumed


def _resonator(transmon: Transmon, tone: float, ng: float) -> Resonator:
    """The resonator for which ``tone`` is the best for levels 0 and 1."""
    # The coupling grows with the detuning, which keeps the shifts near those of the paper.
    coupling = _COUPLING * (tone - transmon.frequency) / _READOUT_DETUNING
    resonator = Resonator(tone, _KAPPA, coupling)
    for _ in range(8):
        miss = float(resonator.best_frequencies(transmon, 0, 1, ng)[-1]) - tone
        resonator = replace(resonator, frequency=resonator.frequency - miss)
    return resonator
