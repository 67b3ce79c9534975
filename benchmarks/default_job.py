"""Where the default job's time goes: ``python -m benchmarks.default_job``.

It runs ``qudit-readout calibrate`` under a sampling profiler. Waiting for the backend's thread
counts as simulation.
"""

import contextlib
import io
import tempfile
from collections import Counter

from pyinstrument import Profiler

from qiskit_qudit_readout.cli import main

# The outermost of these functions on the stack names the part.
PARTS = {
    "<module>": "imports",
    "from_backend": "setting up",
    "acquire": "simulation",
    "analyze": "fits",
    "png": "figures",
    "_figure": "figures",
    "_checkpoint": "files",
    "save_raw": "files",
    "write_run_report": "files",
}


def tally(frame, seconds: Counter) -> None:
    """Add the time of a frame and of what it calls."""
    part = PARTS.get(frame.function)
    if part is None and frame.children:
        for child in frame.children:
            tally(child, seconds)
    else:
        seconds[part or "the rest"] += frame.time


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        profiler = Profiler(interval=0.01)
        profiler.start()
        main(["calibrate", "--out", out])
        root = profiler.stop().root_frame()
    parts = Counter()
    for frame in root.children:
        tally(frame, parts)
    for name, time in [*parts.most_common(), ("all", root.time)]:
        print(f"| {name} | {time:.2f} s | {time / root.time:.0%} |")
