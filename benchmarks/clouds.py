"""Assignment matrices, cloud fits and classification, beside SciPy and scikit-learn."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import combinations, pairwise

import numpy as np
from scipy.integrate import dblquad
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.mixture import GaussianMixture

from qiskit_qudit_readout import Resonator, Transmon, assignment_matrix, fit_clouds

from .harness import Comparison

TRANSMON = Transmon.from_spectrum(frequency=5.283628e9, anharmonicity=-339.234e6)
LEVELS, SIGMA, DECAY = 4, 0.13, 0.05
SAMPLED = slice(100, None, 200)  # 3 of 601 frequencies


def _centers(rng, frequencies):
    resonator = Resonator(7.25e9, rng.uniform(2e6, 3e6), 100e6)
    return resonator.amplitudes(TRANSMON, LEVELS, frequencies)


def _shots(rng, frequencies, shots, stretch=1.0):
    centers = _centers(rng, frequencies)
    size = (len(centers), LEVELS, shots)
    cloud = (np.arange(LEVELS)[:, None] - (rng.random(size) < DECAY)).clip(0)
    noise = rng.normal(0, SIGMA, (*size, 2)) @ [stretch**0.5, 1j / stretch**0.5]
    return centers[np.arange(len(centers))[:, None, None], cloud] + noise


def _pairs(iq):
    return iq.reshape(-1, 1).view(float)


def _cell_mass(points, cell):
    """The mass of a unit Gaussian at the origin in one Voronoi cell, in smooth pieces."""
    lines, below, above = [], [], []
    for other in np.delete(points, cell):
        normal = complex(other - points[cell])
        height = float(abs(other) ** 2 - abs(points[cell]) ** 2) / 2
        lines.append((-normal.real / normal.imag, height / normal.imag))
        (above if normal.imag > 0 else below).append(lines[-1])
    below.append((0, -7))
    above.append((0, 7))
    corners = [(d - b) / (a - c) for (a, b), (c, d) in combinations(below + above, 2) if a != c]
    mass = 0.0
    # Three borders meet in a corner, and rounding keeps that from making slivers.
    for left, right in pairwise(np.unique(np.clip([-7, 7, *corners], -7, 7).round(10))):
        middle = (left + right) / 2
        a, b = max(below, key=lambda line: line[0] * middle + line[1])
        c, d = min(above, key=lambda line: line[0] * middle + line[1])
        if a * middle + b < c * middle + d:
            limits = partial(_line, a, b), partial(_line, c, d)
            mass += dblquad(_gaussian, left, right, *limits, epsabs=1e-8, epsrel=0)[0]
    return mass / (2 * math.pi)


def _line(slope, intercept, x):
    return slope * x + intercept


def _gaussian(y, x):
    return math.exp(-(x * x + y * y) / 2)


def _quadrature(centers):
    return [
        [[_cell_mass((row - source) / SIGMA, cell) for source in row] for cell in range(LEVELS)]
        for row in centers[SAMPLED]
    ]


def _gaussian_mixture(iq, kind):
    """The peer starts from each state's mean, which spares it k-means and fixes its labels."""
    centers = []
    for states in iq:
        full = np.linalg.inv([np.cov(shots.real, shots.imag) for shots in states])
        precisions = {"spherical": 2 / states.var(axis=1), "tied": full[0], "full": full}
        mixture = GaussianMixture(
            LEVELS,
            covariance_type=kind,
            init_params="random_from_data",
            means_init=_pairs(states.mean(axis=1)),
            weights_init=np.full(LEVELS, 1 / LEVELS),
            precisions_init=precisions[kind],
        )
        centers.append(mixture.fit(_pairs(states)).means_ @ [1, 1j])
    return np.array(centers)


def _fit_comparison(covariance, frequencies, shots):
    kind = {"auto": "spherical", "shared": "tied", "each": "full"}[covariance]
    return Comparison(
        f"clouds ({covariance}) from {len(frequencies)} x {LEVELS} x {shots:,} shots",
        f"scikit-learn GaussianMixture ({kind})",
        5,
        lambda rng: _shots(rng, frequencies, shots, 1 if covariance == "auto" else 3),
        lambda iq: fit_clouds(iq, covariance=covariance).centers,
        partial(_gaussian_mixture, kind=kind),
        # The median, as the peer has no labels to hold apart the clouds that overlap.
        lambda ours, theirs: float(np.median(np.abs(ours - theirs))) / SIGMA,
        tolerance=0.1,
    )


def _trained(rng):
    training = _shots(rng, [7.253e9], 250_000)[0]
    clouds = fit_clouds(training[:, :20_000])
    # Both learn from the same clouds, so both should draw the same borders.
    shots = _pairs(training[:, :20_000].copy())
    lda = LinearDiscriminantAnalysis(priors=np.full(LEVELS, 1 / LEVELS))
    return clouds, lda.fit(shots, clouds.classify(training[:, :20_000]).ravel()), training.ravel()


def comparisons() -> Iterator[Comparison]:
    """The rows of the speed table."""
    yield Comparison(
        "601 assignment matrices, 4 levels, to 1e-8",
        "SciPy dblquad (3 of them, scaled)",
        1000,
        lambda rng: _centers(rng, np.linspace(7.249e9, 7.257e9, 601)),
        lambda centers: assignment_matrix(centers, SIGMA),
        _quadrature,
        lambda ours, theirs: float(np.abs(ours[SAMPLED] - theirs).max()),
        tolerance=1e-8,
        peer_scale=601 / 3,
    )
    for covariance in ("auto", "shared", "each"):
        yield _fit_comparison(covariance, [7.253e9], 50_000)
        yield _fit_comparison(covariance, np.linspace(7.251e9, 7.255e9, 41), 2000)
    yield Comparison(
        "classifying a million shots",
        "scikit-learn LDA",
        2,
        _trained,
        lambda trained: trained[0].classify(trained[2]),
        lambda trained: trained[1].predict(_pairs(trained[2])),
        lambda ours, theirs: float(np.mean(ours != theirs)),
        tolerance=0.002,
    )
