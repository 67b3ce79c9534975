"""Tomography of the reference transmon, against Qiskit's own measures."""

from copy import copy

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    Choi,
    DensityMatrix,
    Kraus,
    Operator,
    process_fidelity,
    state_fidelity,
)
from scipy.stats import unitary_group

from qiskit_qudit_readout import QuditError
from qiskit_qudit_readout.circuit.gates import qudit_unitary, qudit_x
from qiskit_qudit_readout.compiler.bases import measurements, preparations
from qiskit_qudit_readout.compiler.operations import matrix_of
from qiskit_qudit_readout.experiments.tomography import QuditProcessTomography, QuditStateTomography
from qiskit_qudit_readout.inference.tomography import reconstruct
from test.phased import Altered, circuit_of, quiet_device, read_table, results
from test.reference import LabBackend

DEVICE = quiet_device()


@pytest.mark.parametrize("levels", [3, 4, 5])
def test_a_random_pure_state_is_found(levels):
    unitary = unitary_group.rvs(levels, random_state=levels)
    circuit = circuit_of(qudit_unitary(unitary))
    circuit.measure_all()
    found = results(
        QuditStateTomography([0], read_table(DEVICE, levels), circuit, LabBackend([DEVICE]))
    )
    assert found["problem"] is None
    assert isinstance(found["state"], DensityMatrix)
    assert (
        state_fidelity(found["state"], unitary[:, 0]) > 0.99
    )  # This also checks that it is valid.
    assert abs(found["state_fidelity"].n - 1) < 3 * found["state_fidelity"].s < 0.01


def test_the_fourier_gate_is_found_and_drawn():
    fourier = np.fft.ifft(np.eye(3), norm="ortho") @ np.diag([1, 1j, 1])  # It is not symmetric.
    circuit, table = circuit_of(qudit_unitary(fourier)), read_table(DEVICE, 3)
    data = (
        QuditProcessTomography([0], table, circuit, LabBackend([DEVICE])).run().block_for_results()
    )
    rows = data.analysis_results(dataframe=True).set_index("name")
    assert isinstance(choi := rows.value["state"], Choi)
    assert choi.is_cptp()
    assert process_fidelity(choi, Operator(fourier)) > 0.99
    assert rows.value["process_fidelity"].n == pytest.approx(1, abs=0.01)
    assert "fidelity" in data.figure(0).figure.get_suptitle()


def test_a_planted_mixed_state_is_found_within_its_error_bars():
    unitary = unitary_group.rvs(3, random_state=0)
    backend = Altered(
        DEVICE, lambda populations, _: 0.6 * populations + 0.4 * (np.arange(8) < 3) / 3
    )
    circuit = circuit_of(qudit_unitary(unitary))
    found = results(QuditStateTomography([0], read_table(DEVICE, 3), circuit, backend))
    true = 0.6 * np.outer(unitary[:, 0], unitary[:, 0].conj()) + 0.4 * np.eye(3) / 3
    assert found["problem"] is None
    assert "starts with 73" in found["notes"]
    assert np.all(np.abs(found["state"].data - true) < 3 * found["element_errors"])
    assert found["element_errors"].max() < 0.005


def test_a_readout_that_has_drifted_is_not_trusted():
    moved = copy(DEVICE)
    moved.resonances = DEVICE.resonances + 0.5e6
    experiment = QuditStateTomography([0], read_table(DEVICE, 3), circuit_of(), LabBackend([moved]))
    assert "no longer read" in results(experiment, shots=500)["problem"]


def test_the_error_bars_of_a_noisy_process_cover_shot_noise_and_the_readouts_calibration():
    rng = np.random.default_rng(0)
    channel = Kraus([np.diag([1, 0.8]), np.array([[0, 0.6j], [0, 0]])])
    ways, turns = ([matrix_of(p, 2) for p in kind(2)] for kind in (preparations, measurements))
    inputs = np.array([np.outer(way[:, 0], way[:, 0].conj()) for way in ways for _ in turns])
    rotations, response = np.array(turns * len(ways)), np.array([[0.9, 0.15], [0.1, 0.85]])
    chances = [
        response @ DensityMatrix(state).evolve(channel).evolve(Operator(turn)).probabilities()
        for state, turn in zip(inputs, rotations, strict=True)
    ]
    pulls = []
    for _ in range(150):
        counts, measured = (
            rng.multinomial(3000, chances),
            rng.multinomial(1500, response.T).T / 1500,
        )
        tomogram = reconstruct(inputs, rotations, 1.0 * counts, measured, np.full(2, 1500))
        value, error = tomogram.expectation(Choi(Operator(np.eye(2))).data / 4)
        pulls.append((value - process_fidelity(channel)) / error)
    assert np.mean(pulls) == pytest.approx(0, abs=0.25)
    assert np.std(pulls) == pytest.approx(1, abs=0.15)
    assert Choi(tomogram.physical).is_cptp()


def with_reset():
    circuit = QuantumCircuit(1)
    circuit.reset(0)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "options", "message"),
    [
        (QuantumCircuit(2), {}, "on one qubit"),
        (with_reset(), {}, "cannot be tracked through reset"),
        (circuit_of(qudit_x(2, 3)), {}, "no phases for x23"),
        (circuit_of(qudit_x(1, 2)), {"levels": 2}, "reaches level 2"),
    ],
)
def test_a_circuit_that_cannot_be_measured_is_refused(circuit, options, message):
    with pytest.raises(QuditError, match=message):
        QuditStateTomography(
            [0], read_table(DEVICE, 3), circuit, LabBackend([DEVICE]), **options
        ).run()
