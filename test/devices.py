"""Devices that several tests use."""

from qiskit_qudit_readout import QuditCalibrations, Resonator, Transmon

from .reference import Device

DT = 2e-9 / 9

# Qubit 4 of ibm_lagos, as in the paper.
LAGOS = Transmon.from_spectrum(frequency=5.283628e9, anharmonicity=-339.234e6)
RESONATOR = Resonator(frequency=7.25e9, kappa=5e6, coupling=100e6)


def lab_device(frequency=5.283628e9, anharmonicity=-339.234e6, **options):
    transmon = Transmon.from_spectrum(frequency, anharmonicity)
    return Device(transmon.ej, transmon.ec, **options)


def lab_table(devices, off=1.0, duration=160, readout_offset=0.0):
    """What a lab knows: with ``off`` = 1, it is 1 MHz, 2 MHz and 5% from the truth."""
    table = QuditCalibrations(DT)
    for qubit, device in enumerate(devices):
        first, second = device.energies[1], device.energies[2] - device.energies[1]
        table.add_qudit(
            qubit,
            frequency=first + 1e6 * off,
            anharmonicity=second - first + 2e6 * off,
            # The lifted Gaussian's area is 0.537 of its length.
            amplitude=(1 + 0.05 * off) / (2 * device.rabi * 0.537 * duration * DT),
            duration=duration,
            readout_frequency=device.resonances[:2].mean() + readout_offset,
            readout_amplitude=0.3,
            readout_duration=1600,
        )
    return table
