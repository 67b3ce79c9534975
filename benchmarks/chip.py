"""Calibrate 127 simulated qudits, beside the first release: ``python -m benchmarks.chip``.

Each takes a process of its own, and the first release is read from this repository's history.
It takes about six minutes and 3 GB of memory.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

from qiskit_qudit_readout import TransmonSimulator, calibrate
from qiskit_qudit_readout.circuit.gates import gate_name, transitions

ROOT = Path(__file__).resolve().parents[1]
FIRST_RELEASE = "9fcdc72"
LEVELS = 4


def measure(count: int, folder: bool) -> dict[str, object]:
    """Calibrate the first ``count`` qudits, and check them against the truth."""
    chip = TransmonSimulator.from_backend(FakeSherbrooke())
    backend = TransmonSimulator(chip.qudits[:count], chip.dt, seed=1)
    with tempfile.TemporaryDirectory() as out, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Charge dispersion")
        start = time.process_time()
        run = calibrate(backend, range(count), out=out if folder else None)
        seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    errors = [
        worst_gate(backend, run.calibrations, q) for q in range(count) if q not in run.flagged
    ]
    return {
        "CPU seconds per qudit": round(seconds / count, 3),
        "jobs": len({outcome.job for outcome in run.outcomes}),
        "peak memory in GB": round(peak / (1e9 if sys.platform == "darwin" else 1e6), 2),
        "flagged": run.flagged,
        "worst unflagged gate error": max(errors),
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


def side_by_side(arguments: list[str]) -> None:
    """Run this file with both versions of the package at once, and print the ratio."""
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        processes = {
            name: subprocess.Popen(
                [sys.executable, __file__, "--alone", *arguments],
                env=os.environ | {"PYTHONPATH": str(path), "OPENBLAS_NUM_THREADS": "1"},
                stdout=subprocess.PIPE,
            )
            for name, path in (("now", ROOT), (FIRST_RELEASE, old))
        }
        results = {name: json.loads(own.communicate()[0]) for name, own in processes.items()}
    for name, figures in results.items():
        print(name, *(f"  {key}: {value}" for key, value in figures.items()), sep="\n")
    now, first = (figures["CPU seconds per qudit"] for figures in results.values())
    print(f"CPU time, now over the first release: {now / first:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.chip")
    parser.add_argument("--qudits", type=int, default=127)
    parser.add_argument("--no-folder", action="store_true", help="write no run folder")
    parser.add_argument("--alone", action="store_true", help="only the package that is installed")
    asked = parser.parse_args()
    if asked.alone:
        print(json.dumps(measure(asked.qudits, not asked.no_folder)))
    else:
        side_by_side(sys.argv[1:])
