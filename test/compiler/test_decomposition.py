"""The gates' definitions, Givens rotations and the Clifford groups."""

import io

import numpy as np
import pytest
from hypothesis import given, strategies as st
from qiskit import qpy
from scipy.stats import unitary_group

from qiskit_qudit_readout import QuditError
from qiskit_qudit_readout.circuit.gates import qudit_unitary, qudit_x, qudit_z
from qiskit_qudit_readout.compiler.cliffords import clifford_group, random_twirls
from qiskit_qudit_readout.compiler.operations import Rotation, decompose, matrix_of, operations_of
from test.phased import circuit_of
from test.reference import DT


@given(st.integers(2, 7), st.integers(0, 2**31), st.booleans())
def test_rotations_and_phases_multiply_back_to_the_unitary(levels, seed, sparse):
    rng = np.random.default_rng(seed)
    unitary = unitary_group.rvs(levels, random_state=rng)
    if sparse:  # Zeros are where a decomposition divides by nothing.
        unitary = np.eye(levels, dtype=complex)
        unitary[:2, :2] = unitary_group.rvs(2, random_state=rng)
        unitary = unitary[rng.permutation(levels)][:, rng.permutation(levels)]
    (program,) = decompose(unitary[None])
    assert matrix_of(program, levels) == pytest.approx(unitary, abs=1e-9)
    assert sum(isinstance(step, Rotation) for step in program) <= levels * (levels - 1) / 2


@pytest.mark.parametrize(("levels", "order"), [(2, 24), (3, 216), (4, 11520), (5, 3000)])
def test_each_clifford_group_is_whole_and_a_two_design(levels, order):
    group = clifford_group(levels)
    assert len(group) == order
    assert np.mean(np.abs(np.einsum("nii->n", group)) ** 4) == pytest.approx(2)


def test_six_levels_are_twirled_by_haar_random_unitaries():
    drawn = random_twirls(6, 2000, np.random.default_rng(0))
    assert np.mean(np.abs(np.einsum("nii->n", drawn)) ** 4) == pytest.approx(2, abs=0.3)


def test_the_gates_survive_qpy():
    fourier = np.fft.ifft(np.eye(3), norm="ortho")
    file = io.BytesIO()
    qpy.dump(circuit_of(qudit_unitary(fourier), qudit_z(2, 0.5), qudit_x(0, 1, phase=0.5)), file)
    file.seek(0)
    program = [op for item in qpy.load(file)[0].data for op in operations_of(item.operation, DT)]
    turn = np.exp(0.5j)
    expected = np.array([[0, -1j / turn, 0], [-1j * turn, 0, 0], [0, 0, turn]]) @ fourier
    assert matrix_of(program, 3) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((3, 3)), "not unitary"),
        (np.eye(3)[:2], "shape"),
        ([[1]], "shape"),
        ([[np.nan, 0], [0, 1]], "not finite"),
        ("fourier", "matrix of numbers"),
    ],
)
def test_a_matrix_that_is_no_unitary_is_refused(matrix, message):
    with pytest.raises(QuditError, match=message):
        qudit_unitary(matrix)


@pytest.mark.parametrize("level", [-1, 0.5])
def test_a_z_gate_needs_a_level(level):
    with pytest.raises(QuditError, match="whole number"):
        qudit_z(level, 1.0)
