"""The experiments that measure phases, each alone, against the reference transmon's truth."""

from copy import copy
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.linalg import expm
from scipy.stats import unitary_group

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.experiments.phases.drag import DragLeakage
from qiskit_qudit_readout.experiments.phases.idle import IdlePhase
from qiskit_qudit_readout.experiments.phases.proof import PhaseProof
from qiskit_qudit_readout.experiments.phases.pulses import PulsePhases
from qiskit_qudit_readout.physics.phases import Idling, PulseEffect, wrap
from qiskit_qudit_readout.physics.sequences import Sequences
from test.phased import Altered, FreeRunning, quiet_device, read_table, results
from test.reference import DT, LabBackend

DEVICE = quiet_device()


def moved(*shifts):
    """The device with its lowest levels moved by so many Hz."""
    device = copy(DEVICE)
    device.energies = DEVICE.energies + np.pad(shifts, (0, len(DEVICE.energies) - len(shifts)))
    device.propagator = cache(device._propagator)
    return device


class TwoParities(LabBackend):
    def memory(self, circuit, shots):
        halves = [LabBackend([d], self.rng).memory(circuit, shots // 2) for d in self.parities]
        return np.concatenate(halves)


@pytest.mark.parametrize("split", [0.0, 30e3, 400e3])
def test_the_idle_frequency_and_a_split_that_nobody_knew_of_are_found(split):
    table, backend = read_table(DEVICE, 3), TwoParities([DEVICE])
    backend.parities = [moved(0, 0, 250e3 + sign * split / 2) for sign in (1, -1)]
    found = results(IdlePhase([0], table, 2, backend), shots=200)
    assert found["problem"] is None
    true = DEVICE.energies[2] - DEVICE.energies[1] + 250e3
    assert table.get_parameter_value("idle_frequency", 0, "x12") == pytest.approx(true, abs=1e3)
    assert table.get_parameter_value("idle_split", 0, "x12") == pytest.approx(split, rel=0.05)
    hold = np.arccos(0.8) / (np.pi * split) if split else 40e-6
    assert found["phase_hold"] == pytest.approx(hold, rel=0.1)
    assert ("charge parity" in found["notes"]) == bool(split)


def test_the_decoherence_is_that_of_the_fringe():
    def fading(populations, metadata):
        kept = np.exp(-metadata["delay"] / 15e-6)
        return kept * populations + (1 - kept) * (np.arange(8) < 2) / 2

    found = results(IdlePhase([0], read_table(DEVICE, 3), 1, Altered(DEVICE, fading)), shots=400)
    assert 1 / found["decoherence_rate"].n == pytest.approx(15e-6, rel=0.15)
    assert found["phase_hold"] == pytest.approx(-15e-6 * np.log(0.8), rel=0.15)


@pytest.mark.parametrize(
    "experiment",
    [
        lambda table, backend: IdlePhase([0], table, 1, backend),
        lambda table, backend: PulsePhases([0], table, 2, backend),
        lambda table, backend: PhaseProof([0], table, 2, backend),
    ],
)
def test_a_qudit_without_coherence_is_not_good_and_changes_nothing(experiment):
    table = read_table(DEVICE, 2)
    before, backend = table.rows, Altered(DEVICE, lambda *_: (np.arange(8) < 2) / 2)
    assert results(experiment(table, backend), shots=100)["problem"]
    assert table.rows == before


def test_a_wrong_amplitude_is_corrected_before_any_phase_is_trusted():
    table, backend = read_table(DEVICE, 3), LabBackend([DEVICE])
    true = {
        name: table.get_parameter_value(name, 0, "x12") for name in ("half_ratio", "level_phases")
    }
    table.update(0, "x12", {"half_ratio": true["half_ratio"] * 1.08})
    first = results(PulsePhases([0], table, 3, backend), shots=200)
    assert "x12 was off by" in first["unsettled"]
    assert first["angle_error_x12"].n == pytest.approx(0.08 * np.pi / 2, abs=0.006)
    with pytest.raises(qr.QuditError, match="no phases for x01"):
        PhaseProof([0], table, 3, backend).circuits()

    second = results(PulsePhases([0], table, 3, backend), shots=200)
    assert (second["problem"], second["unsettled"]) == (None, None)
    for name, value in true.items():
        assert table.get_parameter_value(name, 0, "x12") == pytest.approx(value, abs=0.005)


def test_two_photon_phases_are_found_where_the_model_transmon_is_far_off(monkeypatch):
    table = read_table(DEVICE, 3)
    true = table.get_parameter_value("level_phases", 0, "x02")
    assert np.abs(true).max() > 1
    guess = PulseEffect(0, 2, (0.0, 0.0, 0.0))
    monkeypatch.setattr(PulseEffect, "predicted", lambda *_: guess)
    table.invalidate("axis", 0, "x02")
    found = results(PulsePhases([0], table, 3, LabBackend([DEVICE]), transition=(0, 2)), shots=200)
    assert found["problem"] is None
    assert wrap(found["level_phases_x02"] - true) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(("renewed", "settled"), [("never", True), ("job", False)])
def test_a_two_photon_axis_counts_only_if_a_second_job_finds_it_again(renewed, settled):
    table, backend = read_table(DEVICE, 3), FreeRunning([DEVICE], renewed)
    table.invalidate("axis", 0, "x02")
    runs = [
        results(PulsePhases([0], table, 3, backend, transition=(0, 2)), shots=100) for _ in "ab"
    ]
    assert [(run["problem"], not run["unsettled"]) for run in runs] == [
        (None, False),
        (None, settled),
    ]
    assert bool(len(table.get_parameter_value("phased_pulse", 0, "x02"))) == settled


@pytest.mark.parametrize(("shift", "good"), [(0.0, True), (20e3, False)])
def test_the_proof_notices_a_level_that_has_moved(shift, good):
    experiment = PhaseProof([0], read_table(DEVICE, 3), 3, LabBackend([moved(0, 0, shift)]))
    assert (results(experiment, shots=800)["problem"] is None) == good


@pytest.mark.parametrize(("duration", "tuned"), [(36, True), (160, False)])
def test_drag_is_tuned_only_where_it_lowers_the_leakage(duration, tuned):
    table = read_table(DEVICE, 3)
    amplitude = table.get_parameter_value("amplitude", 0, "x01") * 160 / duration
    table.update(0, "x01", {"duration": duration, "sigma": duration / 4, "amplitude": amplitude})
    experiment = DragLeakage([0], table, LabBackend([DEVICE]))
    assert results(experiment, shots=300)["problem"] is None
    row = table.lookup("half_beta", 0, "x01")
    assert (row is not None) == tuned

    def leakage(beta):
        pulse = DEVICE.propagator(DEVICE.energies[1], amplitude / 2, duration, duration / 4, beta)
        return np.sum(np.abs(pulse[2:, :2]) ** 2)

    assert leakage(row.value) < leakage(0.0) / 10 if tuned else leakage(0.0) < 1e-5


@settings(max_examples=10)
@given(st.integers(2, 4), st.integers(0, 2**31))
def test_the_gradient_of_the_sequences_is_their_slope(levels, seed):
    rng = np.random.default_rng(seed)
    idling = Idling(*(tuple(rng.uniform(0, top, levels - 1)) for top in (5e9, 1e6, 1e6, 3e6)))
    rows = [
        np.array([rng.integers(2, size=n), (np.arange(n) + 0.5) * 200 * DT, rng.uniform(0, 6, n)]).T
        for n in (1, 5, 3)
    ]
    start = rng.dirichlet(np.ones(levels))
    model = Sequences(rows, rng.uniform(4e9, 5e9, 2), np.full(2, 160 * DT), idling, start)
    unitaries = unitary_group.rvs(levels, size=2, random_state=rng)
    noise = rng.normal(size=(2, levels, levels, 2)) @ [1, 1j]
    changed = expm(1e-7j * (noise + noise.conj().swapaxes(1, 2))) @ unitaries
    predicted = 2 * np.einsum("nmpij,pji->nm", model.gradient(unitaries), changed - unitaries).real
    assert model.populations(changed) - model.populations(unitaries) == pytest.approx(
        predicted, abs=1e-11
    )
