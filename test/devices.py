"""Devices that several tests use."""

from qiskit_qudit_readout import Resonator, Transmon

DT = 2e-9 / 9

# Qubit 4 of ibm_lagos, as in the paper.
LAGOS = Transmon.from_spectrum(frequency=5.283628e9, anharmonicity=-339.234e6)
RESONATOR = Resonator(frequency=7.25e9, kappa=5e6, coupling=100e6)
