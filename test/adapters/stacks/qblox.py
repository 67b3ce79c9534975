"""A lab's qblox-scheduler agent on a dummy cluster, which has no address."""

import math
import warnings
from typing import Any, Literal

import pytest

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.backends.qblox import QbloxBackend
from test.adapters.bench import Bench, qudits
from test.adapters.checks import RELAXATION, Stack
from test.adapters.stacks import q1

scheduler = pytest.importorskip("qblox_scheduler")
graphs = pytest.importorskip("qblox_scheduler.backends.graph_compilation")
Field = pytest.importorskip("pydantic").Field
BIAS, READOUT_LO, DELAY = 0.3, 7.0e9, 220


class _Group(dict):
    def __getattr__(self, name):
        if name not in self:
            raise AttributeError(name)
        return self[name]


class Transmon(scheduler.DeviceElement):
    """The parameters of ``BasicTransmonElement``, as in the scheduler's own example file."""

    element_type: Literal["Transmon"] = "Transmon"
    reset: Any = Field(default_factory=_Group)
    rxy: Any = Field(default_factory=_Group)
    measure: Any = Field(default_factory=_Group)
    ports: Any = Field(default_factory=_Group)
    clock_freqs: Any = Field(default_factory=_Group)

    def generate_device_config(self):
        clocks = {f"{self.name}.01": self.clock_freqs.f01}
        return graphs.DeviceCompilationConfig(elements={}, clocks=clocks, edges={})


def _element(name, known):
    element = Transmon(name)
    element.reset = _Group(duration=RELAXATION)
    # The area of our pulse is 1.74 times that of the scheduler's.
    element.rxy = _Group(amp180=1.74 * known.amplitude, duration=known.duration * 1e-9)
    length = known.readout_duration * 1e-9
    element.measure = _Group(
        pulse_amp=known.readout_amplitude,
        pulse_duration=length,
        integration_time=length,
        acq_delay=DELAY * 1e-9,
    )
    element.ports = _Group(microwave=f"{name}:mw", readout=f"{name}:res")
    element.clock_freqs = _Group(
        f01=known.frequency,
        f12=known.frequency + known.anharmonicity,
        readout=known.readout_frequency,
    )
    return element


def hardware(first_oscillator=5.07e9):
    """One qubit's oscillator is fixed, and the other's follows its clock."""
    flux, drive, readout = (f"cluster0.module{slot}" for slot in q1.MODULES)
    modules = {slot: {"instrument_type": kind} for slot, kind in q1.MODULES.items()}
    return {
        "config_type": "QbloxHardwareCompilationConfig",
        "hardware_description": {
            "cluster0": {"instrument_type": "Cluster", "ref": "internal", "modules": modules}
        },
        "hardware_options": {
            "modulation_frequencies": {
                "q0:mw-q0.01": {"lo_freq": first_oscillator},
                "q1:mw-q1.01": {"interm_freq": 120e6},
                "q0:res-q0.ro": {"lo_freq": READOUT_LO},
                "q1:res-q1.ro": {"lo_freq": READOUT_LO},
            },
            "output_att": {"q0:mw-q0.01": 12, "q0:res-q0.ro": 20, "q1:res-q1.ro": 20},
        },
        "connectivity": {
            "graph": [
                [f"{flux}.real_output_0", "q0:fl"],
                [f"{drive}.complex_output_0", "q0:mw"],
                [f"{drive}.complex_output_1", "q1:mw"],
                [f"{readout}.complex_output_0", ["q0:res", "q1:res"]],
            ]
        },
    }


def connected(configuration):
    """An agent whose cluster is Qblox's dummy."""
    agent = scheduler.HardwareAgent(configuration, create_dummy_connections=True, output_dir=".")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Creating a dummy cluster")
        agent.connect_clusters()
    return agent


def close():
    pytest.importorskip("qcodes").Instrument.close_all()


def scheduler_stack(simulate=False, **options):
    """Two ququarts on one module. The oscillator of qubit 0 is 600 MHz above its 2-3 line."""
    simulator = qr.TransmonSimulator(qudits(x_duration=40), 1e-9, seed=1, granularity=4)
    bench = Bench(1e-9, q1.CODE, simulator if simulate else None)
    x23 = simulator.qudits[0].transmon.transition_frequency(2, 3)
    agent = connected(hardware(math.ceil(x23 + 600e6)))
    properties = enumerate(simulator.target.qubit_properties)
    agent.add_device_elements([_element(f"q{qubit}", known) for qubit, known in properties])
    cluster, rack = agent.get_clusters()["cluster0"], q1.Rack(bench, DELAY)
    cluster.modules[q1.FLUX_SLOT - 1].out0_offset(BIAS)
    coordinator, start = agent.instrument_coordinator, agent.instrument_coordinator.start

    def play():
        """Put into the dummy's bins what the programs that it was given would measure."""
        programs = coordinator.last_schedule.compiled_instructions["cluster0"]
        started = [
            (slot, int(name.removeprefix("seq")))
            for slot in q1.MODULES
            for name in programs.get(f"cluster0_module{slot}", {}).get("sequencers", {})
        ]
        for (slot, sequencer), acquisitions in rack.run(cluster, started).items():
            for name, acquired in acquisitions.items():
                bins = acquired["acquisition"]["bins"]
                values = zip(*bins["integration"].values(), bins["avg_cnt"], strict=True)
                data = [q1.qblox.DummyBinnedAcquisitionData((i, q), 0, n) for i, q, n in values]
                cluster.set_dummy_binned_acquisition_data(slot, sequencer, name, data)
        start()

    coordinator.start = play
    return Stack(QbloxBackend(agent, **options), bench, simulator, rack, close=close)
