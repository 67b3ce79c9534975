"""The short sequences that prepare and measure a full set of states, for tomography."""

import math

from .operations import Operation, Rotation


def preparations(levels: int) -> list[list[Operation]]:
    """From the ground state to each level, and to two superpositions of each pair of levels."""
    return [_climb(0, level) for level in range(levels)] + [
        [
            *_climb(0, lower),
            Rotation(lower, lower + 1, math.pi / 2, axis),
            *_climb(lower + 1, upper),
        ]
        for lower, upper, axis in _pairs(levels)
    ]


def measurements(levels: int) -> list[list[Operation]]:
    """Nothing, and then what turns each quadrature of each pair of levels into populations."""
    return [[]] + [
        [*_climb(lower + 1, upper)[::-1], Rotation(lower, lower + 1, math.pi / 2, axis)]
        for lower, upper, axis in _pairs(levels)
    ]


def _pairs(levels: int) -> list[tuple[int, int, float]]:
    axes = (0.0, math.pi / 2)
    return [(i, j, axis) for j in range(levels) for i in range(j) for axis in axes]


def _climb(start: int, end: int) -> list[Operation]:
    return [Rotation(lower, lower + 1, math.pi) for lower in range(start, end)]
