"""One line of a spectrum."""

from dataclasses import dataclass

import numpy as np

# Heights that differ by less than this many standard errors count as equal.
_NOISE = 2.0


@dataclass(frozen=True)
class Line:
    """A line of a spectrum.

    Attributes:
        frequency: Where it is highest, or the centre of its fringes.
        error: The standard error of that.
        width: The standard deviation of a Gaussian with the same width at half maximum.
        height: Its size, as a part of the range of the signal.
        height_error: The standard error of that.
        part: The suffix of its parameters in the fit.
        problem: Why it does not count as a line, if it does not.
    """

    frequency: float
    error: float
    width: float
    height: float
    height_error: float = 0.0
    part: str = ""
    problem: str | None = None

    def distance(self, other: "Line") -> float:
        """How far away another line is, in this one's widths."""
        return abs(other.frequency - self.frequency) / self.width

    def resembles(self, other: "Line", *, widths: float, heights: float) -> bool:
        """Whether the two lines' widths and heights are within these factors, noise apart."""
        narrow, broad = sorted((self.width, other.width))
        low, high = sorted((self.height, other.height))
        noise = _NOISE * float(np.hypot(self.height_error, other.height_error))
        return broad < widths * narrow * (1 + noise / high) and high < heights * low + noise
