"""Time our code beside a peer's, on the same fresh input, and compare the answers."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Comparison:
    """One row of the speed table.

    Attributes:
        work: What is computed.
        peer: Who we are compared with.
        target: The ratio to reach.
        make_input: Draws a new input from a generator, so that no cache can help. Not timed.
        ours: Our answer for an input.
        theirs: The peer's answer for the same input.
        difference: How far two answers are apart.
        tolerance: How far they may be.
        peer_scale: What the peer's time is multiplied by, if it does a sample of the work.
        repeats: How many inputs are timed, after one that warms both up.
    """

    work: str
    peer: str
    target: float
    make_input: Callable[[np.random.Generator], Any]
    ours: Callable[[Any], Any]
    theirs: Callable[[Any], Any]
    difference: Callable[[Any, Any], float]
    tolerance: float
    peer_scale: float = 1.0
    repeats: int = 5

    def measure(self) -> tuple[float, float, float]:
        """Our median time, the peer's, and the largest difference between the answers."""
        rng = np.random.default_rng(0)
        rows = []
        for _ in range(1 + self.repeats):
            problem = self.make_input(rng)
            our_time, our_answer = _timed(self.ours, problem)
            peer_time, peer_answer = _timed(self.theirs, problem)
            rows.append((our_time, peer_time, self.difference(our_answer, peer_answer)))
        ours, theirs, differences = zip(*rows[1:], strict=True)
        return median(ours), median(theirs) * self.peer_scale, max(differences)


def _timed(function: Callable[[Any], Any], problem: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    answer = function(problem)
    return time.perf_counter() - start, answer
