"""What the manual says of other tools."""

from qiskit import qasm3

from qiskit_qudit_readout import qudit_drive, readout_tone
from test.adapters.circuits import sequence


def test_the_instructions_export_as_the_manual_says():
    drive = qudit_drive(0, 1, 5e9, 0.1, 40, 10, phase=0.25)
    circuit = sequence(drive, readout_tone(7e9, 0.2, 400))
    text = qasm3.dumps(circuit, basis_gates=["qudit_drive", "readout_tone"])
    assert "0.25) q[0];" in text
    assert "readout_tone(7000000000.0, 0.2, " in text
