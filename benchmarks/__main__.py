"""Run each comparison beside its peer, and print the ratios: ``python -m benchmarks [NAME ...]``."""

import os
import sys
from importlib import import_module

# One core each, so that a ratio does not depend on how many the machine has.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[variable] = "1"

MODULES = ("dynamics", "dynamics_backend", "clouds")


def main(names: list[str]) -> int:
    """Print one row a comparison. The status is 1 if any two answers differ."""
    print("| Work | Peer | Ours | Peer's | Ratio | Target | Difference |\n" + "|---" * 7 + "|")
    status = 0
    for name in names or MODULES:
        try:
            for row in import_module(f"benchmarks.{name}").comparisons():
                ours, theirs, difference = row.measure()
                agree = difference <= row.tolerance
                status |= not agree
                print(
                    f"| {row.work} | {row.peer} | {ours * 1e3:.3g} ms | {theirs * 1e3:.0f} ms "
                    f"| {theirs / ours:.1f}x | {row.target:g}x "
                    f"| {difference:.0e}{'' if agree else ' (too large)'} |",
                    flush=True,
                )
        except ImportError as error:
            print(f"Left out of {name}: {error}", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
