"""The arithmetic that the adapters share, which needs no vendor's library."""

import numpy as np
import pytest
from hypothesis import assume, given, strategies as st

from qiskit_qudit_readout import QuditError, Transmon
from qiskit_qudit_readout.backends.loops import Series
from qiskit_qudit_readout.backends.memory import Need, fit_into
from qiskit_qudit_readout.backends.mixing import Band, Envelope, OscillatorRule
from qiskit_qudit_readout.backends.qibolab.drivers import Qblox
from qiskit_qudit_readout.circuit.pulses import Drive
from test.adapters.circuits import envelope

DT = 1e-9


@given(st.floats(4.3e9, 5.2e9), st.integers(0, 10**6), st.floats(-7, 7), st.floats(-1, 1))
def test_an_offset_in_the_envelope_gives_the_drives_own_field(frequency, start, phase, beta):
    drive, carrier = Drive(1, 2, frequency, 0.3, 24, 6.0, beta, phase), 4.75e9
    shape, turn = Envelope.of(drive, start, carrier, DT)
    times = (start + 0.5 + np.arange(24)) * DT
    played = 0.3 * shape.samples * np.exp(1j * turn - 2j * np.pi * carrier * times)
    defined = envelope(drive) * np.exp(-2j * np.pi * frequency * times)
    assert played == pytest.approx(defined, abs=1e-7)


@given(st.floats(4e9, 6e9), st.floats(-330e6, -150e6), st.floats(-300e6, 300e6))
def test_the_oscillator_is_put_where_it_reaches_four_levels(frequency, anharmonicity, offset):
    known = {"frequency": frequency, "anharmonicity": anharmonicity}
    lab = Band("drive", frequency + offset, 500e6)
    centre = OscillatorRule((known,), 4, {}).band(0, lab, 10e6, None).centre
    transmon = Transmon.from_spectrum(frequency, anharmonicity)
    lines = np.array([transmon.transition_frequency(j, j + 1) for j in range(3)])
    assert np.abs(lines - centre).max() <= 420e6
    assert (centre == lab.centre) == (np.abs(lines - lab.centre).max() <= 420e6)


def test_levels_that_no_oscillator_reaches_do_not_cost_the_lower_ones():
    known = {"frequency": 5e9, "anharmonicity": -400e6}
    band = OscillatorRule((known,), 4, {}).band(0, Band("drive", 5.1e9, 400e6), 10e6, None)
    band.check("0-1 line", 5e9)
    band.check("1-2 line", 4.6e9)
    with pytest.raises(QuditError, match=r"2-3 line is at 4\.1000 GHz"):
        band.check("2-3 line", 4.1e9)


@given(st.floats(0, 1), st.floats(0, 1), st.integers(3, 101), st.sampled_from([1, -1]))
def test_a_qblox_sweep_is_exact_after_the_driver_has_cut_it_to_whole_gains(a, b, count, sign):
    amplitudes = sign * np.linspace(a, b, count)
    assume(abs(a - b) > 1e-3 and (gains := Qblox().gains(amplitudes, 1.0)))
    first, step = (int(32767 * x) for x in (gains.values[0], gains.values[1] - gains.values[0]))
    played = gains.scale * (first + step * np.arange(count)) / 32767
    assert abs(gains.scale) <= 1
    assert played == pytest.approx(amplitudes, rel=1e-3, abs=2**-15)


@given(st.lists(st.sampled_from([1, 2, 5, 10]), min_size=1, max_size=30), st.booleans())
def test_uploads_are_as_full_as_the_memory_allows(sizes, shared):
    def needs(series):
        size = sizes[series.indices[0]]
        return [Need("drive", "samples", size, size if shared else None)]

    def filled(indices):
        own = [sizes[index] for index in indices]
        return sum(set(own) if shared else own)

    loop = [Series((index,), ()) for index in range(len(sizes))]
    parts = [[s.indices[0] for s in part] for part in fit_into({"samples": 10}, loop, needs)]
    assert [index for part in parts for index in part] == list(range(len(sizes)))
    assert max(map(filled, parts)) <= 10
    assert all(filled([*part, part[-1] + 1]) > 10 for part in parts[:-1])
