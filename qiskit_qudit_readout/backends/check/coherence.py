"""Whether the drive lines keep their phases to each other, which two-photon gates need.

Level 2 is reached by the lines 0-1 and 1-2, and the line 0-2 closes the loop. The fringe of that
loop stands still only if all three lines share a clock and start each shot alike.
"""

from dataclasses import replace

import numpy as np

from ...exceptions import QuditError
from .bench import Bench

_PHASES = np.pi / 2 * np.arange(4)
_JOBS = 3
# The estimated two-photon pulse must move this much population to be of use as a witness.
_LEAST_TRANSFER = 0.1
# The fringes of the jobs may differ by this part of their height, beside their noise.
_SCATTER = 0.25


def check_line_coherence(bench: Bench) -> str:
    """Say whether the lines are phase-coherent. Either answer passes, since the ladder suffices."""
    x12 = bench.table.drive(bench.qubit, "x12")
    try:
        half = bench.table.drive(bench.qubit, "x02", np.pi / 2)
        bench.limits.check(half, bench.qubit)
        # The last x12 brings level 2 down to where the readout is known to see it.
        (moved,) = bench.excited([[half, x12]])
    except QuditError as error:
        return f"not tested, since x02 cannot be played: {error}"
    noise = bench.noise / abs(bench.contrast)
    if moved < max(_LEAST_TRANSFER, 6 * noise):
        return "not tested, since the estimate of x02 moves too little; calibrate, then check again"

    closing = [replace(half, phase=half.phase + phase / 2) for phase in _PHASES.tolist()]
    loops = [[bench.half(), x12, pulse, x12] for pulse in closing]
    fringes = np.array([bench.excited(loops) @ np.exp(1j * _PHASES) / 2 for _ in range(_JOBS)])
    height, scatter = abs(fringes.mean()), float(np.abs(fringes - fringes.mean()).max())
    # This is the height that perfect one-photon pulses would give.
    expected = np.sqrt(moved * max(1 - moved, _LEAST_TRANSFER))
    seen = f"the loop 0-1-2-0 has a fringe of height {height:.2f} that moves by {scatter:.2f}"
    if height > expected / 3 and scatter < _SCATTER * height + 3 * noise:
        return f"the lines are phase-coherent: {seen} between jobs"
    return (
        f"the lines are not phase-coherent: {seen} between jobs. Circuits with phases will use "
        "one-photon pulses alone"
    )
