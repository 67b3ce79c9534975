"""The exact assignment matrix, against quadrature and closed forms."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.integrate import quad
from scipy.special import ndtr
from scipy.stats import ncx2, norm

from qiskit_qudit_readout import Resonator, assignment_matrix
from qiskit_qudit_readout.inference.assignment import classify, counted_matrix, level_errors
from test.devices import LAGOS


def cell_mass(points, cell):
    """The mass of a unit Gaussian at 0 in one Voronoi cell: exact along y, by quadrature in x."""
    points = points * np.exp(0.3j)  # so that no edge is upright
    others = np.delete(points, cell)
    normals = others - points[cell]
    slopes = -normals.real / normals.imag
    heights = (np.abs(others) ** 2 - abs(points[cell]) ** 2) / 2 / normals.imag

    def column(x):
        y = slopes * x + heights
        low, high = y[normals.imag < 0].max(initial=-40), y[normals.imag > 0].min(initial=40)
        return np.exp(-x * x / 2) / np.sqrt(2 * np.pi) * max(np.diff(ndtr([low, high]))[0], 0)

    lines = combinations(zip(slopes, heights, strict=True), 2)
    corners = [(d - b) / (a - c) for (a, b), (c, d) in lines if abs(a - c) > 1e-9]
    steep = [(y - b) / a for a, b in zip(slopes, heights, strict=True) for y in (-6, 6) if a]
    breaks = np.unique(np.round([x for x in (*corners, *steep) if abs(x) < 9], 9))
    return quad(column, -9, 9, points=breaks, epsabs=1e-11, epsrel=0, limit=400)[0]


def by_quadrature(centers, sigma):
    points = np.asarray(centers, dtype=complex) / sigma
    return np.array([[cell_mass(points - own, i) for own in points] for i in range(len(points))])


GEOMETRIES = {
    "triangle": [0, 2, 0.7 + 1.5j],
    "on a line": [0, 1, 2.5, 3],
    "nearly on a line": [0, 1 + 1e-7j, 2.5, 3 - 1e-9j],
    "square, whose four cells meet": [0, 2, 2 + 2j, 2j],
    "a centre on the line through another pair's edge": [-1, 1, 3j, -2j],
    "one enclosed": [0, 2, -1 + 1.7j, -1 - 1.7j],
    "hexagon": np.exp(2j * np.pi * np.arange(6) / 6),
    "grid": [x + 1j * y for x in range(3) for y in range(3)],
    "two nearly one": [0, 1e-3, 2j],
}


@pytest.mark.parametrize("centers", GEOMETRIES.values(), ids=GEOMETRIES)
def test_the_matrix_agrees_with_quadrature(centers):
    assert assignment_matrix(centers, 0.8) == pytest.approx(by_quadrature(centers, 0.8), abs=1e-8)


# Whole numbers make collinear and concyclic centres common.
LATTICE = st.lists(st.builds(complex, *[st.integers(-3, 3)] * 2), min_size=2, max_size=6)


@given(LATTICE.filter(lambda centers: len(set(centers)) == len(centers)), st.floats(0.3, 3))
def test_any_lattice_agrees_with_quadrature(centers, sigma):
    expected = by_quadrature(centers, sigma)
    assert assignment_matrix(centers, sigma) == pytest.approx(expected, abs=1e-8)


@given(LATTICE, st.floats(-9, 15), st.floats(0, 6.3))
def test_columns_sum_to_one_and_units_offset_and_angle_do_not_matter(centers, decade, angle):
    matrix, gain = assignment_matrix(centers, 0.7), 10**decade * np.exp(1j * angle)
    assert matrix.sum(axis=0) == pytest.approx(1, abs=1e-12)
    moved = assignment_matrix((np.array(centers) + 50 - 20j) * gain, 0.7 * abs(gain))
    assert moved == pytest.approx(matrix, abs=1e-9)


def test_centres_that_coincide_share_their_shots():
    miss = norm.sf(1)
    expected = [[(1 - miss) / 2] * 2 + [miss / 2]] * 2 + [[miss, miss, 1 - miss]]
    assert assignment_matrix([0, 0, 2], 1) == pytest.approx(np.array(expected), abs=1e-12)
    assert assignment_matrix([1j] * 4, 1) == pytest.approx(np.full((4, 4), 0.25))


def test_tiny_errors_keep_their_digits():
    errors = level_errors(assignment_matrix([0, 30, 60], 1))
    assert errors == pytest.approx(norm.sf(15) * np.array([1, 2, 1]), rel=1e-9, abs=0)
    corner = assignment_matrix([0, 16, 16 + 16j, 16j], 1)[2, 0]
    assert corner == pytest.approx(norm.sf(8) ** 2, rel=1e-6, abs=0)


def test_a_sweep_gives_each_frequencys_matrix():
    centers = np.random.default_rng(0).normal(size=(2, 3, 4, 2)) @ [1, 1j]
    sigma = np.linspace(0.3, 1, 6).reshape(2, 3)
    matrices = assignment_matrix(centers, sigma)
    assert matrices.shape == (2, 3, 4, 4)
    assert matrices[1, 2] == pytest.approx(by_quadrature(centers[1, 2], 1), abs=1e-8)


def test_unequal_widths_put_the_narrow_cloud_in_a_disc():
    # The densities of widths 1 and 2, at 0 and 3, are equal on a circle round -1.
    square = 4 + 8 / 3 * np.log(4)
    inside = [ncx2.cdf(square, 2, 1), ncx2.cdf(square / 4, 2, 4)]
    assert assignment_matrix([0, 3], [1, 2])[0] == pytest.approx(inside, abs=1e-5)
    nearest = assignment_matrix([0, 3], [1, 2], rule="distance")[0]
    assert nearest == pytest.approx([norm.cdf(1.5), norm.sf(0.75)])


@pytest.mark.parametrize("rule", ["likelihood", "distance"])
def test_counting_classified_shots_gives_the_exact_matrix(rule):
    centers, sigma = np.array([0, 2, 1 + 2j]) + 1e6, np.array([0.6, 1.0, 1.4])
    noise = np.random.default_rng(0).normal(size=(3, 200_000, 2)) @ [1, 1j]
    labels = classify(centers[:, None] + sigma[:, None] * noise, centers, sigma, rule=rule)
    exact = assignment_matrix(centers, sigma, rule=rule)
    assert counted_matrix(labels, 3) == pytest.approx(exact, abs=4e-3)


@pytest.mark.parametrize(
    ("kappa", "sigma", "at_default", "at_best"),
    [
        (5, 0.13, 0.137, 0.077),
        (5, 0.3, 0.402, 0.362),
        (2, 0.13, 0.145, 0.016),
        (2, 0.5, 0.488, 0.433),
        (1, 0.3, 0.453, 0.311),
        (0.5, 0.3, 0.409, 0.399),
    ],
)
def test_the_reference_errors_of_lagos(kappa, sigma, at_default, at_best):
    resonator = Resonator(7.25e9, kappa * 1e6, 100e6)

    def xi(frequencies):
        centers = resonator.amplitudes(LAGOS, 4, frequencies)
        return level_errors(assignment_matrix(centers, sigma)).mean(axis=1)

    assert xi(np.linspace(7.248e9, 7.258e9, 601)).min() == pytest.approx(at_best, abs=1e-3)
    # A narrow resonator has two best frequencies for 0 against 1. The reference is at one of them.
    assert np.abs(xi(resonator.best_frequencies(LAGOS, 0, 1)) - at_default).min() < 2e-3


@pytest.mark.parametrize(
    ("centers", "sigma", "message"),
    [
        ([0, np.nan], 1, "finite"),
        ([0, 1], 0, "positive"),
        ([0, 1, 2], [1, 2], "one per level"),
        ([0, 1], [[1, 2]], "one per level"),
    ],
)
def test_bad_arguments_are_named(centers, sigma, message):
    with pytest.raises(ValueError, match=message):
        assignment_matrix(centers, sigma)
