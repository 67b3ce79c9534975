"""Run each comparison beside its peer, and print the ratios: ``python -m benchmarks``."""

import argparse
import os
import subprocess
import sys
from importlib import import_module

# One thread each, so that a ratio does not depend on how many cores the machine has.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[variable] = "1"
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

MODULES = ("dynamics", "dynamics_backend", "clouds", "circuits")


def main() -> int:
    """Print one row a comparison. The status is 1 if any two answers differ."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"from {', '.join(MODULES)}")
    parser.add_argument("--dynamics-python", help="a Python that has the extra 'dynamics'")
    parser.add_argument("--no-header", action="store_true")
    arguments = parser.parse_args()
    if not arguments.no_header:
        columns = ("Work", "Peer", "Ours", "Peer's", "Ratio", "Target", "Difference")
        print(f"| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|", flush=True)
    status = 0
    for name in arguments.names or MODULES:
        if name == "dynamics_backend" and arguments.dynamics_python:
            command = [arguments.dynamics_python, "-m", "benchmarks", name, "--no-header"]
            status |= subprocess.run(command, check=False).returncode
            continue
        try:
            status |= print_rows(name)
        except ImportError as error:
            print(f"Left out of {name}: {error}", file=sys.stderr)
    return status


def print_rows(name: str) -> bool:
    """Measure the comparisons of one module, and say whether any two answers differ."""
    differ = False
    for row in import_module(f"benchmarks.{name}").comparisons():
        ours, theirs, difference = row.measure()
        agree = difference <= row.tolerance
        differ |= not agree
        print(
            f"| {row.work} | {row.peer} | {ours * 1e3:.3g} ms | {theirs * 1e3:.0f} ms "
            f"| {theirs / ours:.1f}x | {row.target:g}x "
            f"| {difference:.0e}{'' if agree else ' (too large)'} |",
            flush=True,
        )
    return differ


if __name__ == "__main__":
    sys.exit(main())
