"""The Qblox backend on the real scheduler, with waveforms that q1simulator renders."""

from dataclasses import replace

import numpy as np
import pytest

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.backends.qblox import QbloxBackend
from test.adapters.bench import RESONATORS
from test.adapters.checks import StackChecks
from test.adapters.circuits import envelope, sequence
from test.adapters.pages import run_doctests, run_examples
from test.adapters.stacks import q1
from test.adapters.stacks.qblox import BIAS, close, connected, hardware, scheduler, scheduler_stack

TIMES = {"relaxation_time": 100e-6, "acquisition_delay": 220e-9}


@pytest.fixture(autouse=True)
def _closed():
    yield
    close()


class TestScheduler(StackChecks):
    @pytest.fixture
    def make(self):
        return scheduler_stack

    def test_the_oscillator_moves_and_the_rest_is_the_labs(self, stack):
        agent, rack = stack.backend.agent, stack.instrument
        options = repr(agent.hardware_configuration.hardware_options)
        x23 = stack.table().drive(0, "x23")
        stack.check([sequence(x23.instruction())])
        assert rack.oscillators[0] == stack.backend.oscillators[0] < x23.frequency + 420e6
        module = agent.get_clusters()["cluster0"].modules[q1.DRIVE_SLOT - 1]
        assert (module.out0_att(), rack.bias) == (12, BIAS)
        assert repr(agent.hardware_configuration.hardware_options) == options

    def test_the_table_is_seeded_from_the_device_elements(self, stack):
        element, x01 = (
            stack.backend.agent.quantum_device.elements["q1"],
            stack.table().drive(1, "x01"),
        )
        times = (np.arange(40) + 0.5) * 1e-9
        theirs = scheduler.waveforms.drag(
            times, element.rxy.amp180, 0, 40e-9, 4, subtract_offset="none"
        )
        assert envelope(x01).real.sum() == pytest.approx(theirs.real.sum(), rel=1e-3)
        assert (x01.frequency, x01.duration) == (element.clock_freqs.f01, 40)

    def test_the_labs_weights_apply_to_a_tone_of_their_length(self, stack):
        measure, ramp = (
            stack.backend.agent.quantum_device.elements["q0"].measure,
            np.linspace(0, 1, 800),
        )
        measure.update(acq_weight_type="Numerical", acq_weights_a=ramp, acq_weights_b=ramp[::-1])
        stack.backend.run(sequence(), shots=1).result()
        assert np.array(stack.instrument.weights) == pytest.approx(
            np.array([ramp, ramp[::-1]]), abs=2e-3
        )
        stack.check([sequence(qr.readout_tone(RESONATORS[0], 0.2, 400))])
        assert stack.instrument.weights == []

    def test_a_circuit_beyond_the_memory_is_refused(self, stack):
        long = replace(stack.table().drive(0, "x01"), duration=9000, sigma=2000)
        with pytest.raises(qr.QuditError, match="needs 18000 waveform samples on q0:mw"):
            stack.backend.validate(sequence(long.instruction()))


def test_an_oscillator_that_another_port_shares_never_moves():
    configuration = hardware()
    configuration["connectivity"]["graph"][1][1] = ["q0:mw", "q2:mw"]
    known = {"frequency": 5e9, "anharmonicity": -300e6}
    backend = QbloxBackend(connected(configuration), {"q0": known}, **TIMES)
    assert backend.oscillators == {0: 5.07e9}
    pulses = qr.qudit_drive(2, 3, 4.35e9, 0.1, 40, 10), qr.readout_tone(7.1e9, 0.2, 400)
    with pytest.raises(qr.QuditError, match="The port q2:mw shares that oscillator"):
        backend.validate(sequence(*pulses))


@pytest.mark.parametrize(
    ("qubits", "times", "message"),
    [
        (None, TIMES, "Give the qubits by name"),
        ({"q7": {}}, TIMES, "connects nothing to the port q7:mw"),
        ({"q0": {}}, {}, "Give the backend acquisition_delay"),
        ({"q0": {}}, TIMES | {"relaxation_time": 300}, "relaxation_time is in seconds"),
        ({"q1": {}}, TIMES, "fix no local oscillator for q1:mw-q1.01"),
    ],
)
def test_what_the_lab_has_not_said_is_asked_for(qubits, times, message):
    with pytest.raises(qr.QuditError, match=message):
        QbloxBackend(connected(hardware()), qubits, **times)


def test_an_agent_must_be_connected():
    agent = scheduler.HardwareAgent(hardware(), create_dummy_connections=True, output_dir=".")
    with pytest.raises(qr.QuditError, match=r"connect_clusters"):
        QbloxBackend(agent, {"q0": {}}, **TIMES)


@pytest.mark.filterwarnings("ignore:.*Creating a dummy cluster")
def test_the_page_and_the_docstrings_run():
    names = run_examples("qblox")
    assert names["backend"].origin == "emulated"
    run_doctests("qblox", agent=names["agent"])
