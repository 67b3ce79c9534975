import warnings

import numpy as np
import pytest
from hypothesis import given, strategies as st

from qiskit_qudit_readout import Transmon
from test.devices import LAGOS


def test_lagos_matches_the_reference_values():
    assert LAGOS.ej / LAGOS.ec == pytest.approx(45.606, abs=1e-3)
    assert LAGOS.frequency_difference(0, 1) == pytest.approx(25.19e3, abs=10)
    assert LAGOS.frequency_difference(2, 3) == pytest.approx(13.19e6, abs=1e4)
    assert LAGOS.frequency_difference(3, 4) == pytest.approx(-142.29e6, abs=1e4)


@pytest.mark.parametrize(("ratio", "ng"), [(20, 0.0), (45.6, 0.5), (100, 0.23), (2000, -1.3)])
def test_spectrum_and_matrix_elements_agree_with_scqubits(ratio, ng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scqubits = pytest.importorskip("scqubits")
    peer, at_zero = (scqubits.Transmon(EJ=0.3 * ratio, EC=0.3, ng=n, ncut=60) for n in (ng, 0))
    ours = Transmon(ej=0.3e9 * ratio, ec=0.3e9)
    expected = 1e9 * (peer.eigenvals(8) - at_zero.eigenvals(1))
    np.testing.assert_allclose(ours.energies(8, ng), expected, rtol=0, atol=1.0)
    elements = np.abs(np.diag(peer.matrixelement_table("n_operator", evals_count=5), 1))
    np.testing.assert_allclose(
        ours.charge_matrix_elements(5, ng), elements / elements[0], rtol=1e-8
    )


def test_charge_dispersion_follows_kochs_asymptote():
    # Koch et al., Phys. Rev. A 76, 042319, Eq. (2.5), which is for ng = 1/2 less ng = 0.
    ratio = 100
    asymptote = -(2**9) * np.sqrt(2 / np.pi) * (ratio / 2) ** 1.25 * np.exp(-np.sqrt(8 * ratio))
    dispersion = Transmon(ej=ratio * 2e8, ec=2e8).charge_dispersion(1)
    assert dispersion == pytest.approx(-2e8 * asymptote, rel=0.25)


@given(st.floats(3e9, 9e9), st.floats(0.01, 0.09))
def test_from_spectrum_gives_back_what_it_was_given(frequency, share):
    transmon = Transmon.from_spectrum(frequency, -share * frequency)
    assert transmon.transition_frequency(0, 1) == pytest.approx(frequency, abs=1)
    assert transmon.transition_frequency(0, 2) == pytest.approx(frequency * (1 - share / 2), abs=1)


@given(st.floats(-3, 3))
def test_spectrum_is_even_and_periodic_in_the_offset_charge(ng):
    for same in (-ng, ng + 1):
        np.testing.assert_allclose(LAGOS.energies(6, same), LAGOS.energies(6, ng), atol=1e-2)


@pytest.mark.parametrize(("anharmonicity", "message"), [(3e8, "negative"), (-339.0, "in Hz")])
def test_an_impossible_spectrum_is_refused(anharmonicity, message):
    with pytest.raises(ValueError, match=message):
        Transmon.from_spectrum(5e9, anharmonicity)
