"""Random unitaries that twirl any error into a depolarizing one."""

from functools import cache

import numpy as np
from scipy.stats import unitary_group

from .._arrays import ComplexArray

#: The numbers of levels for which a Clifford group is used.
CLIFFORD_LEVELS = (2, 3, 4, 5)


def random_twirls(levels: int, count: int, rng: np.random.Generator) -> ComplexArray:
    """Uniformly drawn Cliffords or, above five levels, Haar-random unitaries.

    Returns:
        An array of shape ``(count, levels, levels)``.
    """
    if levels not in CLIFFORD_LEVELS:
        drawn = [unitary_group.rvs(levels, random_state=rng) for _ in range(count)]
        return np.array(drawn, dtype=complex).reshape(count, levels, levels)
    group = clifford_group(levels)
    return group[rng.integers(len(group), size=count)]


@cache
def clifford_group(levels: int) -> ComplexArray:
    """Every Clifford, up to a global phase, in an array of shape ``(element, level, level)``.

    For four levels this is the group of two qubits. That of the integers modulo 4 is no unitary
    2-design, so its sequences need not decay as one exponential.

    Examples:
        >>> len(clifford_group(3))
        216
    """
    generators = _generators(levels)
    elements: dict[bytes, ComplexArray] = {}
    newest = np.eye(levels, dtype=complex)[None]
    while len(newest):
        known = len(elements)
        products = (generators[:, None] @ newest).reshape(-1, levels, levels)
        for key, product in zip(_fingerprints(products), products, strict=True):
            elements.setdefault(key, product)
        newest = np.array(list(elements.values())[known:])
    group = np.array(list(elements.values()))
    group.flags.writeable = False
    return group


def _generators(levels: int) -> ComplexArray:
    if levels == 4:
        one = np.eye(2)
        local = [np.kron(*pair) for gate in _generators(2) for pair in ((gate, one), (one, gate))]
        return np.array([*local, np.diag([1, 1, 1, -1])], dtype=complex)
    level = np.arange(levels)
    fourier = np.fft.ifft(np.eye(levels), norm="ortho")
    phase = np.exp(1j * np.pi * level * (level + levels % 2) / levels)
    clock = np.exp(2j * np.pi * level / levels)
    return np.array([fourier, np.diag(phase), np.diag(clock)])


def _fingerprints(unitaries: ComplexArray) -> list[bytes]:
    """Equal for unitaries that differ only by a global phase."""
    flat = unitaries.reshape(len(unitaries), -1)
    # A Clifford's elements are 0 or at least 1/sqrt(levels) in size.
    first = flat[np.arange(len(flat)), (np.abs(flat) > 0.1).argmax(axis=1)]
    rounded = np.rint((flat * (np.abs(first) / first)[:, None]).view(float) * 100)
    return [row.tobytes() for row in rounded.astype(np.int8)]
