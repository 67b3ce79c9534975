"""The shares of shots that minimise the summed variance: an A-optimal design."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize

from ..._arrays import FloatArray, IntArray

_GAP = 5e-4  # how far above the least variance the search may stop, as a share of it
_PRICE_OF_A_FREQUENCY = 2e-3  # each costs a circuit, so it must lower the variance by this share
_PRICE_OF_A_BUNCH = 5e-4
_MOST_BUNCHES = 20  # for each frequency


def optimal_shares(information: FloatArray) -> FloatArray:
    """Shares of the shots, given the Fisher information ``(frequency, j, k)`` of all of them.

    The variance is convex in the shares, and its gradient bounds the distance from the minimum
    (the equivalence theorem of Kiefer and Wolfowitz). So frequencies join one at a time, the most
    useful first, until none would help. Those that hardly matter are then dropped again.
    """
    tangents = null_space(np.ones((1, information.shape[-1])))
    # The simplex is of size 1, which bounds the directions that no frequency can see.
    reduced = tangents.T @ information @ tangents + np.eye(tangents.shape[1])
    shares = np.zeros(len(reduced))
    shares[np.argmin(np.trace(np.linalg.inv(reduced), axis1=1, axis2=2))] = 1
    for _ in range(10 * information.shape[-1]):
        variance, gains = _variance(shares, reduced)
        if gains.max() <= variance * (1 + _GAP):
            break
        shares[np.argmax(gains)] += 0.1
        shares = _balanced(shares, reduced)
    return _pruned(shares, reduced)


def whole_shots(shares: FloatArray, shots: int) -> IntArray:
    """Whole numbers that sum to ``shots``, by the largest remainders."""
    exact = shares / shares.sum() * shots
    whole = np.floor(exact).astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: shots - whole.sum()]] += 1
    return np.asarray(whole)


def equal_bunches(shares: FloatArray, shots: int) -> int:
    """Into how many equal bunches to cut ``shots``, so that whole bunches keep to the shares.

    Few bunches mean few circuits. The cost is a share of the variance: that of the shots added by
    rounding up, plus the chi-square distance from the shares, which is about what it loses.
    """
    best, least = len(shares), np.inf
    for bunches in range(len(shares), min(shots, _MOST_BUNCHES * len(shares)) + 1):
        given = whole_shots(shares, bunches) / bunches
        if given.min() > 0:
            cost = np.sum((given - shares) ** 2 / given) + -shots % bunches / shots
            if cost + _PRICE_OF_A_BUNCH * bunches < least:
                best, least = bunches, cost + _PRICE_OF_A_BUNCH * bunches
    return best


def _variance(shares: FloatArray, information: FloatArray) -> tuple[float, FloatArray]:
    """The trace of the covariance, and how fast more shots at each frequency lower it."""
    covariance = np.linalg.inv(information.T @ shares)
    gains = information.reshape(len(shares), -1) @ (covariance @ covariance).ravel()
    return float(np.trace(covariance)), gains


def _balanced(shares: FloatArray, information: FloatArray) -> FloatArray:
    """The best shares among the frequencies in use."""
    used = np.flatnonzero(shares)

    # The variance falls as 1 / sum(x), so this has its minimum where the sum is 1.
    def cost(x: FloatArray) -> tuple[float, FloatArray]:
        variance, gains = _variance(x, information[used])
        return np.log(variance) + x.sum(), 1 - gains / variance

    best = minimize(
        cost,
        shares[used] / shares.sum(),
        jac=True,
        method="L-BFGS-B",
        bounds=[(1e-9, 1)] * len(used),
        options={"ftol": 1e-12, "gtol": 1e-6},
    ).x
    balanced = np.zeros(len(shares))
    balanced[used] = np.where(best > 1e-6, best, 0)
    return np.asarray(balanced / balanced.sum())


def _pruned(shares: FloatArray, information: FloatArray) -> FloatArray:
    ceiling = _variance(shares, information)[0] * (1 + _PRICE_OF_A_FREQUENCY)
    while np.count_nonzero(shares) > 1:
        fewer = [
            _balanced(np.where(np.arange(len(shares)) == dropped, 0, shares), information)
            for dropped in np.flatnonzero(shares)
        ]
        variances = [_variance(option, information)[0] for option in fewer]
        if min(variances) > ceiling:
            break
        shares = fewer[np.argmin(variances)]
    return shares
