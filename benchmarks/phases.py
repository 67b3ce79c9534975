"""How well circuits, benchmarking and tomography work: ``python -m benchmarks.phases [STUDY]``.

All but the study of ibm_lagos are judged on the tests' transmon, which shares no code with ours.
"""

import numpy as np
from scipy.linalg import expm

from qiskit_qudit_readout.compiler.cliffords import random_twirls
from qiskit_qudit_readout.fitting.benchmarking import Measured, fit_survival


def benchmarking_pulls(levels: int, trials: int, seed: int = 0) -> np.ndarray:
    """The fit's error over its error bar, where each Clifford has a coherent and a random error.

    The coherent part makes the sequences of one length differ by much more than their shot noise.
    """
    rng, samples, shots, depolarizing = np.random.default_rng(seed), 24, 500, 0.01
    noise = rng.normal(size=(levels, levels, 2)) @ [1, 1j]
    error = expm(0.05j * (noise + noise.conj().T) / levels**0.5)
    true = 1 - (1 - depolarizing) * (abs(np.trace(error)) ** 2 - 1) / (levels**2 - 1)
    lengths = np.rint(1 + 2.5 / true * np.linspace(0, 1, 8) ** 2).astype(int)
    pulls = []
    for _ in range(trials):
        chances = []
        for length in lengths:
            ideal = real = np.tile(np.eye(levels, 1), (samples, 1, 1))
            for _ in range(length):
                cliffords = random_twirls(levels, samples, rng)
                ideal, real = cliffords @ ideal, error @ (cliffords @ real)
            kept = (1 - depolarizing) ** length
            overlap = np.abs(np.sum(ideal.conj() * real, axis=(1, 2))) ** 2
            chances += list(kept * overlap + (1 - kept) / levels)
        shares = rng.binomial(shots, np.minimum(chances, 1)) / shots
        variances = (shares * (1 - shares) + 0.5 / shots) / shots
        signal = Measured(shares - 1 / levels, variances, np.zeros((len(shares), 1)))
        rate, bar = fit_survival(np.repeat(lengths, samples), signal).rate
        pulls.append((rate - true) / bar)
    return np.array(pulls)
