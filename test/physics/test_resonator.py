from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.integrate import solve_ivp

from test.devices import LAGOS, RESONATOR


def test_shifts_match_the_reference_values():
    shifts = RESONATOR.dispersive_shifts(LAGOS, 5)
    np.testing.assert_allclose(shifts / 1e6, [5.086, 3.588, 2.497, 1.206, 2.700], atol=6e-4)


def test_dressed_levels_match_an_exact_jaynes_cummings_ladder():
    number = np.arange(6)
    lowering = np.diag(np.sqrt(number[1:]), 1)
    coupling = RESONATOR.coupling * np.kron(lowering, lowering.T)
    bare = np.add.outer(LAGOS.energies(6), RESONATOR.frequency * number).ravel()
    values, vectors = np.linalg.eigh(np.diag(bare) + coupling + coupling.T)
    exact = values[np.abs(vectors).argmax(axis=1)].reshape(6, 6)
    # The Lamb shifts are 5 to 11 MHz, and the next order is under 1% of that.
    np.testing.assert_allclose(RESONATOR.dressed_energies(LAGOS, 4), exact[:4, 0], atol=1e5)
    np.testing.assert_allclose(
        RESONATOR.resonances(LAGOS, 4), exact[:4, 1] - exact[:4, 0], atol=1e5
    )


@pytest.mark.parametrize("frame_offset", [0.0, 1.1e6])
def test_amplitudes_are_the_integrated_steady_state_of_the_field_equation(frame_offset):
    tone, drive, duration = 7.253e9, 80e6, 0.35e-6
    detuning = 2 * np.pi * (7.25e9 + 3.5875466e6 - tone)

    def slope(_, field):
        return -(1j * detuning + np.pi * RESONATOR.kappa) * field - 1j * np.pi * drive

    steady = solve_ivp(slope, (0, 3e-6), [0j], rtol=1e-9, atol=1e-9).y[0, -1]
    kernel = np.exp(2j * np.pi * frame_offset * (np.arange(2000) + 0.5) * duration / 2000).mean()
    frame = {"demodulation_frequency": tone + frame_offset, "duration": duration}
    found = RESONATOR.amplitudes(LAGOS, 2, tone, drive=drive, **(frame if frame_offset else {}))
    assert found[1] == pytest.approx(steady * kernel, rel=1e-5)


@given(st.floats(0.2e6, 10e6), st.sampled_from([(0, 1), (3, 1), (2, 3)]))
def test_best_frequencies_are_where_a_scan_finds_the_largest_distance(kappa, pair):
    resonator = replace(RESONATOR, kappa=kappa)

    def distance(frequency):
        fields = resonator.amplitudes(LAGOS, 4, frequency)
        return np.abs(fields[..., pair[0]] - fields[..., pair[1]])

    largest = distance(np.linspace(7.25e9, 7.256e9, 6001)).max()
    best = resonator.best_frequencies(LAGOS, *pair)
    assert resonator.best_distance(LAGOS, *pair) == pytest.approx(largest, rel=1e-4)
    np.testing.assert_allclose(distance(best), largest, rtol=1e-4)
    assert len(best) == (2 if kappa < np.ptp(resonator.resonances(LAGOS, 4)[list(pair)]) else 1)
