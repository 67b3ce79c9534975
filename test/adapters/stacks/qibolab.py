"""Labs' qibolab platforms on the real drivers. None has an address, and none is ever connected."""

import ast
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.backends.qibolab import QibolabBackend
from test.adapters.bench import Bench, Piece, Shot, attach, qubit_read_at, qudits
from test.adapters.checks import RELAXATION, Stack
from test.adapters.stacks import q1

qibolab = pytest.importorskip("qibolab")
BIAS, READOUT_LO, DELAY = 0.12, 7.0e9, 220


def _platform(controller, simulator, configs, time_of_flight=0):
    """A platform whose native gates say what the simulator reports."""
    natives, qubits, rate = {}, {}, 1e-9 / simulator.dt
    for index, known in enumerate(simulator.target.qubit_properties):
        extra = {(1, 2): f"{index}/drive12"}
        qubit = qubits[index] = qibolab.Qubit.default(index, drive_extra=extra)
        configs[qubit.drive] = qibolab.IqConfig(frequency=known.frequency)
        configs[extra[1, 2]] = qibolab.IqConfig(frequency=known.frequency + known.anharmonicity)
        configs[qubit.probe] = qibolab.IqConfig(frequency=known.readout_frequency)
        # The area of qibolab's Gaussian is 1.114 times that of our lifted one.
        shape = qibolab.Gaussian(rel_sigma=0.25)
        x = qibolab.Pulse(
            duration=known.duration / rate, amplitude=known.amplitude / 1.1, envelope=shape
        )
        probe = qibolab.Pulse(
            duration=known.readout_duration / rate,
            amplitude=known.readout_amplitude,
            envelope=qibolab.Rectangular(),
        )
        readout = qibolab.Readout.from_probe(probe).model_copy(
            update={"time_of_flight": time_of_flight}
        )
        natives[index] = {
            "RX": [(qubit.drive, x)],
            "RX12": [(extra[1, 2], x)],
            "MZ": [(qubit.acquisition, readout)],
        }
    settings = {"relaxation_time": round(RELAXATION * 1e9)}
    parameters = qibolab.Parameters(native_gates={"single_qubit": natives}, settings=settings)
    parameters.configs.update(configs)
    return qibolab.Platform(
        "lab", parameters, {"controller": controller}, qubits, is_connected=True
    )


def qblox_stack(simulate=False, **options):
    """Two ququarts on one module, with one readout module and a flux bias.

    The oscillator of qubit 0 is near its 0-1 line, and 600 MHz above its 2-3 line.
    """
    driver = pytest.importorskip("qibolab._core.instruments.qblox.cluster")
    simulator = qr.TransmonSimulator(qudits(x_duration=40), 1e-9, seed=1, granularity=4)
    bench = Bench(1e-9, q1.CODE, simulator if simulate else None)
    rack = q1.Rack(bench, flight=DELAY + 340)

    class Cluster(driver.Cluster):
        def reset(self):
            pass

        def _execute(self, sequencers, sequences, duration, acquisition):
            places = {c: (slot, n) for slot, own in sequencers.items() for c, n in own.items()}
            data = rack.run(self.cluster, places.values())
            return {channel: data[place] for channel, place in places.items() if place in data}

    x23 = simulator.qudits[0].transmon.transition_frequency(2, 3)
    channels, configs = {}, {"probe/lo": qibolab.OscillatorConfig(frequency=READOUT_LO, power=-20)}
    for q, centre in enumerate([round(x23 + 600e6), 4.5e9]):
        drive = qibolab.IqChannel(path=f"{q1.DRIVE_SLOT}/o{q + 1}", lo=f"{q}/lo")
        channels |= {
            f"{q}/drive": drive,
            f"{q}/drive12": drive,
            f"{q}/flux": qibolab.DcChannel(path=f"{q1.FLUX_SLOT}/o{q + 1}"),
            f"{q}/probe": qibolab.IqChannel(path=f"{q1.READOUT_SLOT}/o1", lo="probe/lo"),
            f"{q}/acquisition": qibolab.AcquisitionChannel(
                path=f"{q1.READOUT_SLOT}/i1", probe=f"{q}/probe"
            ),
        }
        configs |= {
            f"{q}/lo": qibolab.OscillatorConfig(frequency=centre, power=-10),
            f"{q}/flux": qibolab.DcConfig(offset=BIAS),
            f"{q}/acquisition": qibolab.AcquisitionConfig(delay=DELAY, smearing=0),
        }
    controller = Cluster(name="cluster", address="", channels=channels)
    kinds = {slot: q1.qblox.ClusterType[f"CLUSTER_{kind}"] for slot, kind in q1.MODULES.items()}
    controller._cluster = q1.qblox.Cluster("cluster", dummy_cfg=kinds)
    backend = QibolabBackend(_platform(controller, simulator, configs), **options)
    return Stack(backend, bench, simulator, rack, close=controller._cluster.close)


class Opx:
    """Takes the place of Quantum Machines' manager, and follows the QUA script of one shot."""

    def __init__(self, bench):
        self.bench, self.queue = bench, self

    def open_qm(self, config):
        self.config = config
        return self.machine

    def compile(self, program):
        self.bench.uploads += 1
        self.values, self.clocks = {}, defaultdict(int)
        self.frequencies, self.drives, self.shots = {}, defaultdict(list), []
        self.streams, self.results = defaultdict(list), {}
        # This is generate_qua_script without its slow check that the script reads back.
        writer = pytest.importorskip(
            "qm.serialization.qua_serializing_visitor"
        ).QuaSerializingVisitor()
        writer.visit(program.qua_program)
        script = ast.parse(writer.out())
        (body,) = [node.body for node in script.body if isinstance(node, ast.With)]
        self._follow(body)
        return "program"

    def add_compiled(self, program):
        handles = SimpleNamespace(
            wait_for_all_values=lambda: None,
            get=lambda name: SimpleNamespace(fetch_all=lambda: self.results[name]),
        )
        return SimpleNamespace(wait_for_execution=lambda: SimpleNamespace(result_handles=handles))

    def _value(self, node):
        return self.values[node.id] if isinstance(node, ast.Name) else ast.literal_eval(node)

    def _follow(self, body):
        for node in body:
            call = node.items[0].context_expr if isinstance(node, ast.With) else node.value
            if isinstance(node, ast.Assign):
                given = [ast.literal_eval(k.value) for k in call.keywords if k.arg == "value"]
                self.values[node.targets[0].id] = given[0] if given else 0
            elif isinstance(node, ast.With):
                getattr(self, f"_{call.func.id}")(node.body, *call.args)
            else:
                scale = [self._value(k.value) for k in call.keywords]
                # amp() has 16 bits after the point.
                options = {"scale": round(scale[0] * 2**16) / 2**16} if scale else {}
                getattr(self, f"_{call.func.id}")(*call.args, **options)

    def _for_(self, body, variable, first, condition, update):
        assert not hasattr(self, "count") or not self.shots, "Only the shots are counted."
        self.count = self._value(condition.comparators[0])
        self._follow(body)

    def _for_each_(self, body, variables, arrays):
        for values in zip(*map(self._value, arrays.elts), strict=True):
            self.values.update(zip([name.id for name in variables.elts], values, strict=True))
            self._follow(body)

    def _update_frequency(self, element, value, *_):
        self.frequencies[element.value] = self._value(value)

    def _align(self, *elements):
        names = [element.value for element in elements] or list(self.config["elements"])
        self.clocks.update(dict.fromkeys(names, max(self.clocks[name] for name in names)))

    def _wait(self, cycles, *elements):
        # The driver ties variables to an element with wait(4 + 0 * variables).
        cycles = cycles.value if isinstance(cycles, ast.Constant) else 4
        assert cycles >= 4
        for name in [element.value for element in elements] or self.config["elements"]:
            self.clocks[name] += 4 * cycles

    def _emit(self, operation, name, scale):
        element = self.config["elements"][name]
        pulse = self.config["pulses"][element["operations"][operation]]
        i, q = (self.config["waveforms"][pulse["waveforms"][part]] for part in "IQ")
        wave = np.add(
            i.get("samples", i.get("sample")), 1j * np.array(q.get("samples", q.get("sample")))
        )
        wave = np.broadcast_to(wave, int(pulse["length"]))
        assert wave.size >= 16
        assert wave.size % 4 == 0
        assert np.abs(wave.copy().view(float)).max() <= 0.5
        controller, fem, port = element["MWInput"]["port"]
        output = self.config["controllers"][controller]["fems"][fem]["analog_outputs"][port]
        centre = output["upconverters"][1]["frequency"]
        offset = self.frequencies.get(name, element["intermediate_frequency"])
        assert abs(offset) <= 400e6
        start = self.clocks[name]
        self.clocks[name] += wave.size
        return port, pulse, Piece(start, scale * wave.conj() / 0.5, centre + offset)

    def _play(self, operation, element, scale=1):
        port, _, piece = self._emit(operation.value, element.value, scale)
        self.drives[port - 2].append(piece)

    def _measure(self, operation, element, *demodulations, scale=1):
        _, pulse, piece = self._emit(operation.value, element.value, scale)
        self.weights = self.config["integration_weights"][pulse["integration_weights"]["cos"]]
        window = int(sum(length for _, length in self.weights["cosine"]))
        self.shots.append(Shot(qubit_read_at(piece.frequency), piece.start, window, [piece]))
        # Saving the result holds the element until the result is there.
        self.clocks[element.value] += (
            int(self.config["elements"][element.value]["time_of_flight"]) + 44
        )
        for demodulation, part in zip(demodulations, (np.real, np.imag), strict=True):
            self.values[demodulation.args[-1].id] = (len(self.shots) - 1, part)

    def _save(self, variable, stream):
        self.streams[stream.id].append(self.values[variable.id])

    def _stream_processing(self, body):
        self.bench.unread = attach(self.shots, self.drives)
        iq = [self.bench.measure(shot, self.count) for shot in self.shots]

        def stream(node):
            if isinstance(node, ast.Name):
                return np.array(
                    [part(iq[index]) for index, part in self.streams[node.id]]
                ).T.ravel()
            items = stream(node.func.value)
            if node.func.attr == "buffer":
                return items.reshape(-1, node.args[0].value, *items.shape[1:])
            return items.mean(axis=0, keepdims=True) if node.func.attr == "average" else items

        for node in body:
            (self.results[node.value.args[0].value],) = stream(node.value)


def qm_stack(simulate=False, shared=False, **options):
    """An OPX1000 with ``time_of_flight = 220``. If ``shared``, the drives have one oscillator."""
    driver = pytest.importorskip("qibolab._core.instruments.qm")
    frequencies = (5.0e9, 4.95e9 if shared else 4.62e9)
    simulator = qr.TransmonSimulator(
        qudits(frequencies, x_duration=40), 1e-9, seed=1, granularity=4
    )
    bench = Bench(1e-9, 2**-15, simulator if simulate else None)
    channels, configs = {}, {"probe/lo": driver.MwFemOscillatorConfig(frequency=READOUT_LO)}
    for q, frequency in enumerate(frequencies):
        oscillator = "drive/lo" if shared else f"{q}/lo"
        drive = qibolab.IqChannel(device="con1/1", path=str(q + 2), lo=oscillator)
        channels |= {
            f"{q}/drive": drive,
            f"{q}/drive12": drive,
            f"{q}/flux": qibolab.DcChannel(device="con1/2", path=str(q + 1)),
            f"{q}/probe": qibolab.IqChannel(device="con1/1", path="1", lo="probe/lo"),
            f"{q}/acquisition": qibolab.AcquisitionChannel(
                device="con1/1", path="1", probe=f"{q}/probe"
            ),
        }
        configs |= {
            oscillator: driver.MwFemOscillatorConfig(
                frequency=4.92e9 if shared else frequency - 100e6
            ),
            f"{q}/flux": driver.OpxOutputConfig(offset=BIAS),
            f"{q}/acquisition": driver.QmAcquisitionConfig(delay=DELAY, smearing=0),
        }
    controller = driver.QmController(
        address="", channels=channels, fems={"con1/1": "MW", "con1/2": "LF"}
    )
    controller.manager = opx = Opx(bench)
    # The driver insists on the type of the machine.
    kind = pytest.importorskip("qm").QuantumMachine
    stand_in = type("Machine", (kind,), {"compile": staticmethod(opx.compile), "queue": opx})
    opx.machine = object.__new__(stand_in)
    backend = QibolabBackend(_platform(controller, simulator, configs, DELAY), **options)
    return Stack(backend, bench, simulator, opx)


RFSOC_RATE, _PROCESSOR_CLOCK = 5.89824, 349.997e6


def rfsoc_stack(monkeypatch, simulate=False):
    """A board whose DACs make the tones directly, and whose processor has a clock of its own."""
    client = pytest.importorskip("qibosoq.client")
    driver = pytest.importorskip("qibolab._core.instruments.qibosoq")
    dt = 1e-9 / RFSOC_RATE
    chip = qudits(x_duration=240, readout_duration=4800)
    simulator = qr.TransmonSimulator(chip, dt, seed=1, granularity=16)
    bench = Bench(dt, 1 / 32766, simulator if simulate else None)
    commands = []

    def board(command, host, port):
        """What qibosoq's server makes of a command."""
        bench.uploads += 1
        commands[:] = [command]
        assert not command["sweepers"]
        asked, cycles, pieces = 0, 0, []
        for pulse in command["sequence"]:
            asked += pulse["start_delay"] * 1e-6
            cycles += round(pulse["start_delay"] * 1e-6 * _PROCESSOR_CLOCK)
            assert abs(cycles - asked * _PROCESSOR_CLOCK) <= 1
            length = round(pulse["duration"] * 1e-6 / dt)
            wave = np.ones(length)
            if pulse["shape"] == "arbitrary":
                wave = (np.round(pulse["i_values"]) + 1j * np.round(pulse["q_values"])) / 32766
                assert 48 <= wave.size == length <= 2**16
                assert length % 16 == 0
            gain = int(pulse["amplitude"] * 32766) / 32766
            wave = gain * wave * np.exp(1j * np.radians(pulse["relative_phase"]))
            pieces.append(Piece(round(asked / dt), wave.conj(), pulse["frequency"] * 1e6))
        *drives, tone = pieces
        shot = Shot(qubit_read_at(tone.frequency), tone.start, len(tone.samples), [tone], drives)
        assert all(pulse["dac"] == 2 + shot.qubit for pulse in command["sequence"][:-1])
        iq = bench.measure(shot, command["cfg"]["reps"])
        iq = iq.mean() if command["cfg"]["average"] else iq
        return [[iq.real.tolist()]], [[iq.imag.tolist()]]

    monkeypatch.setattr(client, "connect", board)
    channels, configs = {}, {}
    for q in range(2):
        channels |= {
            f"{q}/drive": qibolab.IqChannel(path=str(q + 2)),
            f"{q}/drive12": qibolab.IqChannel(path=str(q + 2)),
            f"{q}/flux": qibolab.DcChannel(path=str(q + 4)),
            f"{q}/probe": qibolab.IqChannel(path=str(q)),
            f"{q}/acquisition": qibolab.AcquisitionChannel(path=str(q), probe=f"{q}/probe"),
        }
        configs |= {
            f"{q}/flux": qibolab.DcConfig(offset=BIAS),
            f"{q}/acquisition": qibolab.AcquisitionConfig(delay=0, smearing=0),
        }
    # The driver splits its address at a colon before it calls the stand-in.
    controller = driver.RFSoC(address=":0", channels=channels)
    controller._sampling_rate = RFSOC_RATE
    backend = QibolabBackend(_platform(controller, simulator, configs))
    return Stack(backend, bench, simulator, commands, qubits=1)
