"""Calibrate qudits with faults, and judge the result by their true state."""

import warnings
from dataclasses import dataclass

from scipy.optimize import minimize

import qiskit_qudit_readout as qr

from .fridge import DT, Fridge

GATES = ("x01", "x12", "x02", "x23", "x13")


def fridge_and_table(*faults, seed=0, **options):
    backend, table = Fridge(faults, seed, **options), qr.QuditCalibrations(DT)
    for qubit in range(len(faults)):
        table.add_qudit(qubit, **backend.known(qubit))
    return backend, table


def calibrated(*faults, seed=0, **options):
    """The run and its backend."""
    backend, table = fridge_and_table(*faults, seed=seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Charge dispersion")
        return qr.calibrate(backend, range(len(faults)), table, **options), backend


def best_error(device, pulse):
    """The least error of a Gaussian of this length near this pulse."""

    def error(x):
        return device.error(
            pulse, pulse.frequency + x[0] / (pulse.duration * DT), pulse.amplitude * x[1]
        )

    options = {"initial_simplex": [[0, 1], [0.02, 1], [0, 1.01]], "xatol": 1e-3, "fatol": 1e-6}
    return minimize(error, [0, 1], method="Nelder-Mead", options=options).fun


@dataclass
class Truth:
    """Each gate's true error, and the chosen tone's xi over the best."""

    errors: dict
    excess: float
    xi_ratio: float
    hidden: list  # the gates with an error above 1% that is neither flagged nor stated

    @classmethod
    def of(cls, run, backend, qubit=0):
        device, table, stated = backend.devices[qubit], run.calibrations, run.transfer_errors[qubit]
        pulses = {gate: table.drive(qubit, gate) for gate in GATES}
        errors = {gate: device.error(pulse) for gate, pulse in pulses.items()}
        # A gate that is far off may have no minimum nearby, so the best counts as at most 1%.
        excess = [
            e - min(best_error(device, pulses[g]), 0.01) if e > 1e-3 else e
            for g, e in errors.items()
        ]
        hidden = [
            gate
            for gate, error in errors.items()
            if error > 0.01 and qubit not in run.flagged and stated[gate].n < error / 2
        ]
        ratio = device.xi(table.tone(qubit).frequency, 4) / device.best_xi(4)
        return cls(errors, max(excess), float(ratio), hidden)

    @property
    def right(self):
        return self.excess < 2e-3 and self.xi_ratio < 1.2
