"""The two figures of the page on running a circuit, made as its examples make them."""

import matplotlib.pyplot as plt
import numpy as np
from qiskit import QuantumCircuit

import qiskit_qudit_readout as qr


def _qutrit():
    transmon = qr.Transmon.from_spectrum(frequency=5e9, anharmonicity=-300e6)
    resonator = qr.Resonator(frequency=7e9, kappa=2e6, coupling=100e6)
    qudit = qr.SimulatedQudit(transmon, resonator, t1=100e-6, t2=100e-6)
    backend = qr.TransmonSimulator([qudit], seed=1)
    gate = QuantumCircuit(1)
    gate.append(qr.qudit_unitary(np.fft.ifft(np.eye(3), norm="ortho")), [0])
    return backend, qr.calibrate(backend, [0], levels=3, phases=True).calibrations, gate


def tomogram():
    """The Choi matrix of the Fourier gate."""
    backend, cals, gate = _qutrit()
    _show(qr.QuditProcessTomography([0], cals, gate, backend))


def benchmark():
    """Standard benchmarking, and that with the Fourier gate interleaved."""
    backend, cals, gate = _qutrit()
    _show(qr.QuditRB([0], cals, 3, backend, num_samples=8, seed=1, interleaved=gate))


def _show(experiment):
    plt.figure(experiment.run().block_for_results().figure(0).figure)
