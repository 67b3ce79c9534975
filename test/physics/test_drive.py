from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from qiskit_qudit_readout.circuit.pulses import Drive, gaussian
from qiskit_qudit_readout.physics import drive
from test.devices import DT, LAGOS, lab_device
from test.reference import transfer_error

TRANSITIONS = [(0, 1), (1, 2), (2, 3), (0, 2), (1, 3)]


def modelled(transition, device):
    lower, upper = transition
    duration = 160 * (upper - lower)
    envelope, _ = gaussian(duration, duration / 4)
    line = (device.energies[upper] - device.energies[lower]) / (upper - lower)
    frequency = line + drive.stark_shift(LAGOS, transition, envelope + 0j, DT)
    amplitude = drive.pi_strength(LAGOS, transition, envelope, DT) / device.rabi
    return Drive(lower, upper, frequency, amplitude, duration, duration / 4), envelope


def test_a_weak_two_photon_rate_is_the_papers_with_the_real_matrix_elements():
    strength, (first, second) = 1e6, LAGOS.charge_matrix_elements(3)
    half = LAGOS.anharmonicity / 2
    expected = strength**2 / 4 * abs(first * second * LAGOS.anharmonicity / (half * -half))
    assert drive.two_photon_rate(LAGOS, 0, strength) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("transition", TRANSITIONS)
def test_estimated_amplitude_and_stark_shift_make_a_gate(transition):
    device = lab_device(ng=0.25)
    pulse, _ = modelled(transition, device)
    assert transfer_error([device], pulse) < 1e-3


@pytest.mark.parametrize("transition", TRANSITIONS)
def test_a_linewidth_off_resonance_the_transfer_is_that_of_a_gaussian(transition):
    device = lab_device(ng=0.25)
    pulse, envelope = modelled(transition, device)
    width = drive.linewidth(envelope, transition[1] - transition[0], DT)
    error = transfer_error([device], replace(pulse, frequency=pulse.frequency + width))
    assert 1 - error == pytest.approx(np.exp(-0.5), abs=0.07)


@pytest.mark.parametrize("transition", [(2, 3), (1, 3)])
def test_overdrive_leads_from_a_half_turn_to_the_best_transfer(transition):
    pair = [lab_device(ng=0.2), lab_device(ng=0.7)]
    pulse, envelope = modelled(transition, lab_device(ng=0.25))
    lower, upper = transition
    lines = [(d.energies[upper] - d.energies[lower]) / (upper - lower) for d in pair]

    def left_after_two(amplitude):
        shape = (pulse.frequency, amplitude, pulse.duration, pulse.sigma, 0)
        return sum(
            abs((d.propagator(*shape) @ d.propagator(*shape))[upper, lower]) ** 2 for d in pair
        )

    half_turn, best = (
        minimize_scalar(cost, bracket=(0.99 * pulse.amplitude, pulse.amplitude), tol=1e-4).x
        for cost in (left_after_two, lambda a: transfer_error(pair, pulse, amplitude=a))
    )
    found = drive.parity_overdrive(envelope, upper - lower, np.ptp(lines), DT)
    assert found - 1 == pytest.approx(best / half_turn - 1, rel=0.2)
