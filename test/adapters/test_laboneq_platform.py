"""The LabOne Q backend on the platform of laboneq-applications."""

from dataclasses import replace

import numpy as np
import pytest

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.backends.laboneq import LabOneQBackend
from qiskit_qudit_readout.circuit.limits import Limits
from test.adapters.bench import RESONATORS
from test.adapters.checks import StackChecks
from test.adapters.circuits import sequence
from test.adapters.stacks.laboneq import BIASES, DT, demo_stack, lq, recipe, transmons


def outputs(stack, device):
    return recipe(stack.instrument.compiled)[device].outputs


class TestDemoPlatform(StackChecks):
    @pytest.fixture
    def make(self):
        return demo_stack

    def test_bias_ranges_and_delay_are_the_qubits_own_and_are_left_alone(self, stack):
        platform = stack.instrument.platform
        elements = platform.qpu.quantum_elements
        elements[0].update(
            drive_range=-5,
            readout_range_out=-20,
            readout_range_in=-30,
            readout_integration_delay=90e-9,
        )
        before = repr((elements, platform.setup.get_calibration()))
        stack.check([sequence(stack.table().drive(0, "x23").instruction())])
        assert [output.offset for output in outputs(stack, "device_hdawg_0")] == list(BIASES)
        assert outputs(stack, "device_shfqc_0_sg")[0].range == -5
        readout = recipe(stack.instrument.compiled)["device_shfqc_0"]
        assert (readout.outputs[0].range, readout.inputs[0].range) == (-20, -30)
        assert readout.inputs[0].port_delay == pytest.approx(90e-9)
        assert repr((elements, platform.setup.get_calibration())) == before

    def test_a_synthesizer_that_two_qubits_share_never_moves(self, make):
        with make(oscillator=5e9) as stack:
            assert stack.backend.oscillators == {0: 5e9, 1: 5e9}
            with pytest.raises(qr.QuditError, match=r"q1/drive\w* shares that oscillator"):
                stack.backend.validate(sequence(stack.table().drive(0, "x23").instruction()))

    def test_the_oscillator_of_a_lone_qubit_moves(self, make):
        with make(oscillator=5e9, qubits=1) as stack:
            stack.check([sequence(stack.table().drive(0, "x23").instruction())])
            assert outputs(stack, "device_shfqc_0_sg")[0].lo_frequency in (4.6e9, 4.8e9)
            assert stack.instrument.platform.qpu["q0"].parameters.drive_lo_frequency == 5e9

    def test_a_trained_kernel_follows_the_tone(self, stack):
        qubit, ramp = stack.instrument.platform.qpu["q0"], np.linspace(0, 0.9, 1600)
        offset = (
            qubit.parameters.readout_resonator_frequency - qubit.parameters.readout_lo_frequency
        )
        trained = ramp * np.exp(-2j * np.pi * offset * DT * np.arange(1600))
        qubit.update(
            readout_integration_kernels_type="optimal",
            readout_integration_kernels=[{"function": "sampled_pulse", "samples": trained}],
        )
        found = []
        for frequency in (0, 3e6):
            tone = qr.readout_tone(
                qubit.parameters.readout_resonator_frequency + frequency, 0.2, 1600
            )
            stack.check([sequence(tone)])
            found.append(stack.instrument.weights("q0_acquire1"))
        assert found[0] == pytest.approx(trained.conj(), abs=1e-4)
        turn = np.exp(2j * np.pi * 3e6 * DT * np.arange(1600))
        assert found[1] == pytest.approx(found[0] * turn, abs=1e-4)

    def test_a_sweep_too_large_for_the_memory_is_chunked(self, stack):
        long = replace(stack.table().drive(0, "x01"), duration=4000, sigma=1000)
        pulses = [replace(long, frequency=f) for f in np.linspace(4.9e9, 5e9, 31)]
        circuits = [sequence(pulse.instruction(), wait) for wait in (0, 32) for pulse in pulses]
        assert stack.check(circuits, shots=1) == 1

    def test_circuits_too_large_for_the_memory_together_are_split(self, stack):
        pulses = [qr.qudit_drive(0, 1, 5e9, 0.2, 30_000 + 16 * k, 7000) for k in range(5)]
        assert stack.check([sequence(pulse) for pulse in pulses]) > 1


@pytest.mark.parametrize("option", ["", "/LRT"])
def test_a_long_tone_needs_the_instruments_option(option):
    platform = transmons.demo_platform(1)
    platform.setup.instrument_by_uid("device_shfqc_0").device_options = f"SHFQC/QC6CH{option}"
    session = lq.Session(platform.setup, configure_logging=False)
    session.connect(do_emulation=True)
    backend = LabOneQBackend(session, platform)
    circuits = [sequence(qr.readout_tone(RESONATORS[0] + f, 0.2, 12_000)) for f in (0, 1e6)]
    if option:
        assert backend.run(circuits, shots=3).result().get_memory(1).shape == (3, 1)
    else:
        assert Limits.of(backend).max_tone_length == 4096
        with pytest.raises(qr.QuditError, match=r"integrates 4096 at most.* LRT"):
            backend.validate(circuits)
    session.disconnect()
