import pytest

from qiskit_qudit_readout import QuditCalibrations
from test.devices import DT


@pytest.fixture
def table():
    """A table without phases."""
    table = QuditCalibrations(DT)
    table.add_qudit(0, 5.283628e9, -339.234e6, 0.18, 160, 7.25e9, 0.3, 1600)
    return table
