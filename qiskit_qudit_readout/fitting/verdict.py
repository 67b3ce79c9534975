"""The one rule by which every analysis rates a fit as good or bad.

A fit is good if there is a signal, the model explains it, the error bar is small enough to be of
use, and no rival answer fits as well. A fit states its :class:`Evidence` and its :class:`Advice`,
and :func:`judge` decides.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

# The share of sweeps of pure noise that may pass for a signal. A calibration of a large chip makes
# about a thousand fits, and real noise has longer tails than a Gaussian's.
FALSE_ALARM = 1e-5
# The pattern that a model may leave in the residuals, as a part of the signal's height. A cosine
# that is out of phase by a third of a radian leaves this much.
LARGEST_MISFIT = 0.12
# The chi squared by which a rival must be worse. It is then over 1000 times less likely.
RIVAL_MARGIN = 14.0
# An answer within this many error bars of the best one is the same answer.
_SAME_ANSWER = 3.0


class Rival(NamedTuple):
    """Another answer, and how much its chi squared exceeds that of the best fit."""

    value: float
    excess: float


@dataclass(frozen=True)
class Evidence:
    """What speaks for the main result of a fit. A NaN in any field counts against it.

    Attributes:
        value: The result.
        error: Its standard error.
        tolerance: The largest standard error with which the result is still of use.
        chance: The chance that noise alone would show so strong a signal anywhere in the search.
        misfit: The root mean square of the residuals that noise does not explain, as a part of
            the signal's height.
        rivals: The other answers that were tried.
    """

    value: float
    error: float
    tolerance: float
    chance: float = 0.0
    misfit: float = 0.0
    rivals: Sequence[Rival] = ()

    @property
    def rival(self) -> Rival | None:
        """The best of the different answers that fit about as well, if there is one."""
        same = max(_SAME_ANSWER * self.error, self.tolerance)
        close = [
            rival
            for rival in self.rivals
            if rival.excess < RIVAL_MARGIN and not abs(rival.value - self.value) <= same
        ]
        return min(close, key=lambda rival: rival.excess, default=None)


@dataclass(frozen=True)
class Advice:
    """What to tell the user for each way of failing: the cause, and then a cure that can work.

    Attributes:
        no_signal: Nothing stands out from the noise.
        misfit: The model does not explain the data.
        imprecise: The error bar is too large to be of use.
        ambiguous: A rival answer fits as well.
    """

    no_signal: str
    misfit: str
    imprecise: str
    ambiguous: str


def judge(evidence: Evidence, advice: Advice) -> str | None:
    """Rate a fit.

    Args:
        evidence: What speaks for its main result.
        advice: What to say for each way of failing.

    Returns:
        None if the fit is good, and otherwise the advice for the first test that it fails.

    Examples:
        >>> advice = Advice("No line.", "Not a line.", "Too faint.", "Two answers.")
        >>> judge(Evidence(5.0, error=0.01, tolerance=0.1), advice) is None
        True
        >>> judge(Evidence(5.0, 0.01, 0.1, rivals=[Rival(value=6.0, excess=2.0)]), advice)
        'Two answers.'
    """
    if not evidence.chance < FALSE_ALARM:
        return advice.no_signal
    if not evidence.misfit <= LARGEST_MISFIT:
        return advice.misfit
    if not (np.isfinite(evidence.value) and evidence.error <= evidence.tolerance):
        # More shots cannot shrink an error bar that a pattern in the residuals has widened.
        return advice.misfit if evidence.misfit > LARGEST_MISFIT / 2 else advice.imprecise
    return None if evidence.rival is None else advice.ambiguous


def chance_of_gain(gain: float, parameters: int, freedom: float, places: float = 1.0) -> float:
    """The chance that noise alone lets extra parameters improve a fit so much (an F test).

    Args:
        gain: The fall of the sum of squares, over the variance of a point about the better fit.
        parameters: The number of extra parameters.
        freedom: The degrees of freedom from which that variance was estimated.
        places: The number of independent places at which the signal was looked for.

    Returns:
        A probability, for :attr:`Evidence.chance`.
    """
    count = max(parameters, 1)
    return min(float(fdtrc(count, freedom, max(gain, 0.0) / count)) * places, 1.0)
