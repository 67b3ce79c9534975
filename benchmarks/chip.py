"""Calibrate a simulated 127-qudit chip, and compare its cost with that of 12 of its qudits.

Run ``python -m benchmarks.chip``. It takes several minutes and about 3 GB of memory.
"""

import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

from qiskit_qudit_readout import TransmonSimulator, calibrate
from qiskit_qudit_readout.circuit.gates import gate_name, transitions

LEVELS = 4
# A gate is wrong if it misses by more than this, once the qudit's decay is taken away.
MOST_ERROR = 0.002


def measure(count: int) -> dict[str, object]:
    """Calibrate the first ``count`` qudits, with a run folder, and check them against the truth."""
    backend = TransmonSimulator.from_backend(FakeSherbrooke(), seed=1)
    with tempfile.TemporaryDirectory() as out, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Charge dispersion")
        start = time.process_time()
        run = calibrate(backend, range(count), out=out, progress=lambda *_: None)
        seconds = time.process_time() - start
        jobs = [sum(f.stat().st_size for f in job.iterdir()) for job in Path(out, "raw").iterdir()]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    errors = {
        qubit: worst_gate(backend, run.calibrations, qubit)
        for qubit in range(count)
        if qubit not in run.flagged
    }
    return {
        "jobs": len(jobs),
        "seconds a qudit": round(seconds / count, 3),
        "peak memory over the largest job's raw IQ": round(peak / max(jobs), 2),
        "flagged": run.flagged,
        "worst unflagged gate error": max(errors.values()),
        "wrong and unflagged": {q: error for q, error in errors.items() if error > MOST_ERROR},
    }


def worst_gate(backend, table, qubit: int) -> float:
    """The largest transfer error among a qudit's gates, on its twin without decay."""
    twin = TransmonSimulator([replace(backend.qudits[qubit], t1=None, t2=None)], dt=backend.dt)
    errors = []
    for lower, upper in transitions(LEVELS):
        circuit = QuantumCircuit(1)
        for level in range(lower):
            circuit.append(table.drive(qubit, gate_name((level, level + 1))).instruction(), [0])
        before = twin.final_populations([circuit])[0, 0, lower]
        circuit.append(table.drive(qubit, gate_name((lower, upper))).instruction(), [0])
        errors.append(1 - twin.final_populations([circuit])[0, 0, upper] / before)
    return float(max(errors))


def main() -> None:
    """Print both runs' figures, each from a process of its own, and their ratio."""
    results = {}
    for count in (12, 127):
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
            results[count] = pool.submit(measure, count).result()
        print(f"{count} qudits", *(f"  {k}: {v}" for k, v in results[count].items()), sep="\n")
    ratio = results[127]["seconds a qudit"] / results[12]["seconds a qudit"]
    print(f"Time a qudit, 127 over 12: {ratio:.2f}")


if __name__ == "__main__":
    main()
