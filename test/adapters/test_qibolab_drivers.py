"""The qibolab backend on the real drivers for Qblox, Quantum Machines and RFSoC."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.experiments.composite import side_by_side
from test.adapters.bench import RESONATORS
from test.adapters.checks import StackChecks
from test.adapters.circuits import sequence
from test.adapters.stacks.qibolab import BIAS, qblox_stack, qibolab, qm_stack, rfsoc_stack


def gate(stack, name, qubit=0):
    return sequence(stack.table().drive(qubit, name).instruction(), qubit=qubit)


def labs_own_measurement(stack):
    """Play the native RX and MZ of qubit 0 as the lab would, and return what reached the chip."""
    platform = stack.backend.platform
    natives = platform.natives.single_qubit[0]
    played = natives.RX() | natives.MZ()
    platform.execute([played], nshots=1, acquisition_type=qibolab.AcquisitionType.INTEGRATION)
    return stack.bench.shots[-1]


class TestQblox(StackChecks):
    # The driver sweeps only in equal steps, and this sweep has five different ones.
    uploads: ClassVar = StackChecks.uploads | {"readout frequency": 5}
    calibration_uploads, fine = 100, True

    @pytest.fixture
    def make(self):
        return qblox_stack

    def test_the_oscillator_moves_for_our_jobs_only(self, stack):
        platform, rack = stack.backend.platform, stack.instrument
        before, own = repr(platform.parameters), platform.config("0/lo").frequency
        x23 = stack.table().drive(0, "x23").frequency
        assert own - x23 > 590e6
        stack.check([gate(stack, "x23")])
        assert rack.oscillators[0] == stack.backend.oscillators[0] < x23 + 420e6
        assert (rack.oscillators[1], rack.bias) == (4.5e9, pytest.approx(BIAS * 2.5))  # in volts
        assert repr(platform.parameters) == before
        assert labs_own_measurement(stack).drive[0].frequency == own

    def test_an_oscillator_that_reaches_the_levels_stays(self, make):
        with make(levels=3) as stack:
            assert stack.backend.oscillators[0] == stack.backend.platform.config("0/lo").frequency

    def test_a_chosen_oscillator_is_used(self, make):
        with make(oscillators={0: 4.61e9}) as stack:
            stack.check([gate(stack, "x23")])
            assert stack.instrument.oscillators[0] == 4.61e9

    @pytest.mark.parametrize("top", [0.002, 0.05, 0.4, -0.4, 1.0])
    def test_amplitude_steps_are_not_cut_to_whole_codes(self, stack, top):
        x01 = stack.table().drive(0, "x01")
        pulses = [replace(x01, amplitude=a) for a in np.linspace(0, top, 51)]
        assert stack.check([sequence(pulse.instruction()) for pulse in pulses]) == 1

    def test_a_sweep_through_zero_is_played(self, stack):
        x01 = stack.table().drive(0, "x01")
        pulses = [replace(x01, amplitude=a) for a in np.linspace(-0.5, 0.5, 11)]
        stack.check([sequence(pulse.instruction()) for pulse in pulses])

    def test_shots_beyond_the_modules_memory_come_back_in_full(self, stack):
        x01 = stack.table().drive(0, "x01")
        pulses = [replace(x01, amplitude=a) for a in np.linspace(0, 0.5, 40)]
        job = stack.backend.run([sequence(pulse.instruction()) for pulse in pulses], shots=5000)
        serials = [job.result().get_memory(k)[:, 0].real % 40 for k in range(40)]
        assert np.array_equal(np.round(serials), np.repeat(np.arange(40)[:, None], 5000, axis=1))

    def test_a_module_with_too_many_channels_is_named(self, stack):
        channels = stack.backend.platform.instruments["controller"].channels
        channels |= {f"0/drive{line}": channels["0/drive"] for line in ("23", "02", "13")}
        with pytest.raises(qr.QuditError, match=r"slot 4 has 6 sequencers, .* gives it 7 channels"):
            stack.backend.validate(sequence())

    def test_tones_that_would_clip_together_are_refused(self, stack):
        columns = [([q], [sequence(qr.readout_tone(RESONATORS[q], 0.8, 400))]) for q in range(2)]
        with pytest.raises(qr.QuditError, match="add up past full scale"):
            stack.backend.validate(side_by_side(columns))


class TestQuantumMachines(StackChecks):
    @pytest.fixture
    def make(self):
        return qm_stack

    def test_the_lab_keeps_its_configuration(self, stack):
        platform = stack.backend.platform
        before, own = repr(platform.parameters), platform.config("0/lo").frequency
        stack.check([gate(stack, "x23")])
        assert stack.backend.oscillators[0] != own
        flux = stack.instrument.config["controllers"]["con1"]["fems"][2]["analog_outputs"]
        assert flux[1]["offset"] == BIAS
        assert repr(platform.parameters) == before
        assert not platform.instruments["controller"].config.waveforms
        (pulse,) = labs_own_measurement(stack).drive
        assert pulse.frequency == pytest.approx(platform.config("0/drive").frequency, abs=1)

    def test_the_labs_weights_apply_to_a_tone_of_their_length(self, stack):
        configs, ramp = stack.backend.platform.parameters.configs, np.linspace(0, 1, 800)
        configs["0/acquisition"] = configs["0/acquisition"].model_copy(update={"kernel": ramp + 0j})
        stack.backend.run(sequence(), shots=1).result()
        values, lengths = np.array(stack.instrument.weights["cosine"]).T
        assert np.repeat(values, lengths.astype(int)) == pytest.approx(ramp, abs=0.01)
        stack.check([sequence(qr.readout_tone(RESONATORS[0], 0.2, 400))])
        assert {value for value, _ in stack.instrument.weights["cosine"]} == {1}

    def test_a_port_reaches_400_mhz(self, make):
        with make(oscillators={0: 4.9e9}) as stack:
            x23 = stack.table().drive(0, "x23")
            stack.check([sequence(replace(x23, frequency=4.501e9).instruction())])
            with pytest.raises(qr.QuditError, match="reaches 400 MHz"):
                stack.backend.validate(sequence(replace(x23, frequency=4.499e9).instruction()))

    def test_a_shared_oscillator_never_moves(self, make):
        with make(shared=True) as stack:
            assert stack.backend.oscillators == {0: 4.92e9, 1: 4.92e9}
            stack.check([gate(stack, "x12", qubit=1)])
            with pytest.raises(qr.QuditError, match="0/drive shares that oscillator"):
                stack.backend.validate(gate(stack, "x23", qubit=1))
        with pytest.raises(qr.QuditError, match="cannot be chosen here"):
            _ = make(shared=True, oscillators={0: 4.7e9}).backend.oscillators

    def test_a_line_out_of_reach_is_named_first_and_the_rest_is_calibrated(self, make):
        with make(simulate=True, shared=True) as stack:
            run = qr.calibrate(stack.backend, [0], stack.table(), levels=4)
        assert "1/drive shares that oscillator" in run.flagged[0]
        assert set(run.transfer_errors[0]) == {"x01", "x12", "x02", "x13"}


class TestRfsoc(StackChecks):
    uploads = calibration_uploads = None
    longest_delay = 1e-5
    # The board makes its tones directly, so only its memory limits it.
    out_of_reach = r"needs \d+ waveform samples on 0/drive"

    def unreachable(self, x23):
        return [x23.instruction(), 2**16, x23.instruction()]

    @pytest.fixture
    def make(self, monkeypatch):
        return partial(rfsoc_stack, monkeypatch)

    def test_a_qubit_that_is_not_measured_is_still_driven(self, stack):
        """Here it is refused instead, as is any circuit on two qubits."""
        circuit = QuantumCircuit(2, 1)
        circuit.x([0, 1])
        circuit.measure(1, 0)
        with pytest.raises(qr.QuditError, match="one qubit at a time"):
            stack.backend.run(circuit)

    def test_lengths_are_whole_words_and_the_bias_is_kept(self, stack):
        assert stack.backend.target.granularity == 16
        stack.check([gate(stack, "x23", qubit=1)])
        (command,) = stack.instrument
        assert [qubit["bias"] for qubit in command["qubits"]] == [BIAS, BIAS]
