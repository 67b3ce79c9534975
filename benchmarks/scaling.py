"""Show that ten times the shots cost at most twelve times the time and memory.

Run ``python -m benchmarks.scaling``. Each file of simulated shots is read and then analysed. Time
is the least CPU time of a few runs; memory is the peak that Python and NumPy allocate, so neither
is flattered by the fixed cost of the imports.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import xarray as xr

from qiskit_qudit_readout.analysis.readout_sweep import ReadoutSweepAnalysis
from qiskit_qudit_readout.io.load import load_sweep

SHOTS = (200_000, 2_000_000)
CENTERS = np.array([2, 2j, -2, -2j])
LIMIT = 12
REPEATS = 3


def write(path: Path, shots: int) -> None:
    """Save simulated shots in the format that the suffix names."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(len(CENTERS), shots // len(CENTERS), 2)).view(complex)[..., 0]
    iq = CENTERS[:, None] + 0.7 * noise
    if path.suffix == ".npz":
        np.savez(path, iq=iq)
    elif path.suffix == ".h5":
        dims = ("state", "shot")
        xr.Dataset({"I": (dims, iq.real), "Q": (dims, iq.imag)}).to_netcdf(path, engine="h5netcdf")
    else:
        states = np.indices(iq.shape)[0]
        rows = rng.permutation(np.column_stack([a.ravel() for a in (states, iq.real, iq.imag)]))
        np.savetxt(path, rows, "%d,%.6f,%.6f", header="state,i,q", comments="")


def analyze(path: Path) -> float:
    """Read and analyse a file, and give the CPU time that took."""
    start = time.process_time()
    findings = ReadoutSweepAnalysis().analyze(load_sweep(path))
    if findings.problem:
        raise RuntimeError(findings.problem)
    return time.process_time() - start


def peak_bytes(path: Path) -> int:
    """The most memory that reading and analysing a file holds at once."""
    tracemalloc.start()
    try:
        analyze(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def main() -> int:
    """Print the costs and their ratios. The status is 1 if one is past the limit."""
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        for suffix in (".npz", ".h5", ".csv"):
            paths = [Path(folder, f"{shots}{suffix}") for shots in SHOTS]
            for path, shots in zip(paths, SHOTS, strict=True):
                write(path, shots)
            # The sizes take turns, so that a change in the machine's load meets both.
            times = np.min([[analyze(path) for path in paths] for _ in range(REPEATS)], axis=0)
            sizes = [peak_bytes(path) / 1e6 for path in paths]
            ratios += [times[1] / times[0], sizes[1] / sizes[0]]
            print(
                f"{suffix:5} {times[0]:.2f} s to {times[1]:.2f} s ({ratios[-2]:.1f} times), "
                f"{sizes[0]:.0f} MB to {sizes[1]:.0f} MB ({ratios[-1]:.1f} times)"
            )
    return int(max(ratios) > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
