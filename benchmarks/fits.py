"""How often the curve fits are right on made-up sweeps: ``python -m benchmarks.fits``."""

import argparse
import time

from test.imperfect import KINDS, study


def main() -> None:
    """Print one row per kind of sweep, and then the seeds of those that did not come out right."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fits")
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"from {', '.join(KINDS)}")
    parser.add_argument("--count", type=int, default=500, help="sweeps per kind (default 500)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (default 0)")
    arguments = parser.parse_args()
    if unknown := set(arguments.kinds) - set(KINDS):
        parser.error(f"There is no kind {min(unknown)!r}. Choose from {', '.join(KINDS)}.")
    seeds, failures = range(arguments.first, arguments.first + arguments.count), []
    columns = ("Sweep", "Right", "Wrong and good", "Rated bad", "90% bars cover", "False alarms")
    print(f"| {' | '.join(columns)} | CPU per fit |\n" + "|---" * (len(columns) + 1) + "|")
    for kind in arguments.kinds or KINDS:
        start = time.process_time()
        tally = study(kind, seeds)
        seconds = (time.process_time() - start) / len(seeds)
        alarms = study(kind, seeds, empty=True).wrong
        print(
            f"| {kind} | {len(tally.right)} | {len(tally.wrong)} | {len(tally.bad)} "
            f"| {tally.coverage:.0%} | {len(alarms)} | {seconds * 1e3:.0f} ms |",
            flush=True,
        )
        failures.append(f"{kind}: wrong {tally.wrong}, bad {tally.bad}, false alarms {alarms}")
    print("", *failures, sep="\n")


if __name__ == "__main__":
    main()
