"""Score the resonator analysis on made-up sweeps: ``python -m benchmarks.resonator``."""

import argparse
import time
from collections import Counter, defaultdict
from statistics import fmean

from test.resonator_sweeps import graded, made_up


def main() -> None:
    """Print each sweep that is not right, and then the totals."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.resonator", description=__doc__)
    parser.add_argument("--count", type=int, default=500, help="the number of sweeps of each sort")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    sorts = ("resonator", "background", "noise")
    parser.add_argument("--only", choices=sorts, help="what the sweeps hold")
    arguments = parser.parse_args()
    for sort in [arguments.only] if arguments.only else sorts:
        counts: Counter[str] = Counter()
        coverage: dict[str, list[bool]] = defaultdict(list)
        start = time.process_time()
        for seed in range(arguments.seed, arguments.seed + arguments.count):
            sweep = made_up(seed, sort)
            grade, covered, remark = graded(sweep)
            counts[grade] += 1
            for name, inside in covered.items():
                coverage[name].append(inside)
            if grade != "right":
                print(f"{sort} {seed} ({', '.join(sweep.flaws)}): {grade}. {remark}", flush=True)
        seconds = (time.process_time() - start) / arguments.count
        print(
            f"Of {arguments.count} sweeps of a {sort}, {counts['right']} are right, "
            f"{counts['missed']} are missed and {counts['wrong']} are wrong and rated good. "
            f"Each takes {seconds:.2f} s of CPU time."
        )
        for name, covers in coverage.items():
            print(f"The 90% error bar of {name} covers the truth in {fmean(covers):.1%}.")


if __name__ == "__main__":
    main()
