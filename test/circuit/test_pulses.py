import io

import numpy as np
import pytest
from hypothesis import given, strategies as st
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Parameter

from qiskit_qudit_readout import QuditError, qudit_drive, qudit_x, readout_tone
from qiskit_qudit_readout.circuit.gates import gate_name, transition_of
from qiskit_qudit_readout.circuit.limits import Limits
from qiskit_qudit_readout.circuit.pulses import Drive, Tone


def test_samples_follow_the_documented_formula():
    def lifted(t):
        bell, edge = (np.exp(-((x - 32) ** 2) / (2 * 15**2)) for x in (t, -1))
        return (bell - edge) / (1 - edge)

    t = np.arange(64) + 0.5
    slope = (lifted(t + 1e-4) - lifted(t - 1e-4)) / 2e-4
    expected = 0.3 * np.exp(0.7j) * (lifted(t) + 2.5j * slope)
    np.testing.assert_allclose(
        Drive(0, 1, 5e9, 0.3, 64, 15, 2.5, 0.7).samples(), expected, atol=1e-9
    )


def test_pulses_are_recognised_after_qpy():
    drive, tone = Drive(1, 3, 4.75e9, 0.4, 320, 80.0, 0.5, -1.0), Tone(7.25e9, 0.3, 1600)
    circuit, stream = QuantumCircuit(1), io.BytesIO()
    circuit.append(drive.instruction(), [0])
    circuit.append(tone.instruction(), [0])
    qpy.dump(circuit, stream)
    first, second = (item.operation for item in qpy.load(io.BytesIO(stream.getvalue()))[0].data)
    assert (first.name, second.name) == ("qudit_drive", "readout_tone")
    assert (Drive.from_instruction(first), Tone.from_instruction(second)) == (drive, tone)


@pytest.mark.parametrize(
    ("kind", "instruction", "message"),
    [
        (Drive, qudit_drive(0, 1, 5e9, Parameter("a"), 160, 40), "assign_parameters"),
        (Drive, qudit_drive(0, 1, 5e9, 0.1, 160, 0), "positive sigma"),
        (Drive, qudit_drive(0, 1, np.nan, 0.1, 160, 40), "finite"),
        (Tone, readout_tone(7e9, 0.1, 1e-6), "whole number of samples"),
    ],
)
def test_unplayable_parameters_are_refused(kind, instruction, message):
    with pytest.raises(QuditError, match=message):
        kind.from_instruction(instruction)


@given(st.integers(0, 120), st.sampled_from([1, 2]))
def test_a_gates_name_gives_back_its_levels(lower, photons):
    assert transition_of(gate_name((lower, lower + photons))) == (lower, lower + photons)


@pytest.mark.parametrize("levels", [(0, 3), (2, 1), (-1, 0)])
def test_a_gate_joins_levels_one_or_two_apart(levels):
    with pytest.raises(QuditError, match="one or two levels apart"):
        qudit_x(*levels)


@given(st.floats(0, 1e6), st.integers(1, 32), st.integers(1, 200), st.integers(1, 32))
def test_rounded_lengths_keep_every_timing_constraint(samples, granularity, shortest, alignment):
    length = Limits(1.0, granularity, shortest, alignment).round(samples)
    assert length >= shortest
    assert length % granularity == length % alignment == 0


def test_the_drag_quadrature_counts_towards_full_scale():
    with pytest.raises(QuditError, match="past the full scale"):
        Limits().check(Drive(0, 1, 5e9, 0.9, 64, 16, beta=60), 0)
