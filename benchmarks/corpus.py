"""Score ``qudit-readout analyze`` on other labs' published sweeps: ``python -m benchmarks.corpus``.

The sweeps lie in ``corpus/`` of the folder that ``QUDIT_READOUT_DATA`` names, and ``index.csv``
there gives the range of each right answer. See docs/reference/published-data.md.
"""

import argparse
import csv
import io
import json
import os
import sys
import time
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from qiskit_qudit_readout.cli import main as command

# For each kind in the index: the arguments of the command, and the result that is scored.
KINDS = {
    "rabi": (["rabi"], "pi_amplitude"),
    "spectroscopy": (["spectroscopy"], "frequency"),
    "two-photon-spectroscopy": (["spectroscopy", "--two-photon"], "frequency"),
    "resonator": (["resonator"], "resonance_0"),
    "ramsey": (["ramsey"], "detuning"),
    "readout": (["readout"], "assignment_error"),
}
GRADES = ("right", "missed", "wrong")


@dataclass(frozen=True)
class Score:
    """How one sweep came out.

    Attributes:
        grade: "right", "missed" (rated bad or refused) or "wrong" (and rated good).
        remark: What was found and what was expected.
    """

    grade: str
    remark: str


def score(folder: Path, row: dict[str, str], *flags: str) -> Score:
    """Analyse the sweep in one row of the index. If the row has no range, the fit must be bad."""
    arguments, result = KINDS[row["kind"]]
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = command(["analyze", *arguments, str(folder / row["file"]), "--json", *flags])
    if status == 2:
        return Score("missed", err.getvalue().strip())
    found = json.loads(out.getvalue())
    value, good = found.get(result), status == 0
    wanted = f"{row['low']} to {row['high']}" if row["low"] else "a bad fit"
    remark = f"{result} {value}, error {found.get(f'{result}_std')}, expected {wanted}."
    remark = " ".join([remark, found["problem"] or "", *found["notes"]]).strip()
    if not row["low"]:
        return Score("wrong" if good else "right", remark)
    if not good:
        return Score("missed", remark)
    inside = value is not None and float(row["low"]) <= value <= float(row["high"])
    return Score("right" if inside else "wrong", remark)


def main() -> int:
    """Print each sweep that is not right, and then a row for each kind."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.corpus", description=__doc__)
    parser.add_argument("names", nargs="*", help="only files that start so, such as rabi-0")
    parser.add_argument("--all", action="store_true", help="also list the sweeps that are right")
    parser.add_argument("--plots", type=Path, metavar="DIR", help="draw the listed sweeps here")
    arguments = parser.parse_args()
    if "QUDIT_READOUT_DATA" not in os.environ:
        parser.error("Set QUDIT_READOUT_DATA to the folder of published data.")
    folder = Path(os.environ["QUDIT_READOUT_DATA"], "corpus")
    with (folder / "index.csv").open(newline="", encoding="utf-8") as index:
        rows = list(csv.DictReader(index))
    counts: dict[str, Counter[str]] = {}
    seconds: Counter[str] = Counter()
    for row in rows:
        if not row["file"].startswith(tuple(arguments.names) or ""):
            continue
        start = time.process_time()
        found = score(folder, row)
        for kind in (row["kind"], "all"):
            seconds[kind] += time.process_time() - start
            counts.setdefault(kind, Counter())[found.grade] += 1
        if arguments.all or found.grade != "right":
            print(f"{row['file']}: {found.grade}. {found.remark}", flush=True)
            if arguments.plots:
                target = arguments.plots / Path(row["file"]).stem
                score(folder, row, "--out", str(target), "--overwrite")
    print("\n| Kind | Sweeps | Right | Missed | Wrong and rated good | CPU time per sweep |")
    print("|---" * 6 + "|")
    for kind in sorted(counts, key="all".__eq__):
        total = counts[kind].total()
        grades = " | ".join(str(counts[kind][grade]) for grade in GRADES)
        print(f"| {kind} | {total} | {grades} | {seconds[kind] / total:.2f} s |")
    return 0


if __name__ == "__main__":
    sys.exit(main())
