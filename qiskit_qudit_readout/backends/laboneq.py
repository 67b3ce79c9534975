"""Plays our pulses through LabOne Q, on an SHFQC or on an SHFSG with an SHFQA."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import ComplexArray
from ..circuit.pulses import DRIVE, TONE
from ..exceptions import QuditError
from .base import PulseBackend
from .extras import require
from .laboneq_program import (
    DT,
    GRID,
    Port,
    Ports,
    build_experiment,
    handle,
    in_near_time,
    shared_settings,
)
from .schedule import Schedule
from .sweeps import Loop, find_loops

# How far a port reaches on either side of its local oscillator, in Hz.
_REACH = 500e6
# The memory for a readout waveform and for its integration weights, in samples.
_MAX_TONE = 4096
# Left to itself, the compiler adds a rounded amplitude step again and again, and the error grows.
_COMPILER_SETTINGS = {"USE_AMPLITUDE_INCREMENT": False}
_CHANNELS = {"drive": "sgchannels", "measure": "qachannels", "acquire": "qachannels"}


class LabOneQBackend(PulseBackend):
    """A backend for a LabOne Q ``Session``.

    Each qubit is a logical signal group of the session's device setup, with the signals ``drive``,
    ``measure`` and ``acquire`` (or ``drive_line`` and so on). The setup's calibration gives their
    local oscillators, ranges and delays, and is never changed. All tones share the one ``drive``.

    Args:
        session: A connected session.
        qubits: The name of each qubit's group, in order of qubit index, with what is known of it:
            ``t1``, ``t2`` and the arguments of ``QuditCalibrations.add_qudit``.
        relaxation_time: The wait after each readout, in seconds. Make it several T1.

    Attributes:
        session: The session.
    """

    def __init__(
        self,
        session: Any,
        qubits: Mapping[str, Mapping[str, float | None]],
        *,
        relaxation_time: float = 500e-6,
    ) -> None:
        if not isinstance(session, require("laboneq.simple").Session):
            raise QuditError(f"Give a LabOne Q Session; got {type(session).__name__}.")
        if not isinstance(qubits, Mapping):
            raise QuditError('Give the qubits by logical signal group, as in {"q0": {}}.')
        if not 1e-6 <= relaxation_time < 1:
            raise QuditError(
                f"relaxation_time is in seconds, from 1e-6 to 1; got {relaxation_time}."
            )
        super().__init__(list(qubits.values()), DT, name="laboneq", acquire_alignment=GRID)
        self.session = session
        self._groups = list(qubits)
        self._relaxation = math.ceil(relaxation_time / DT)
        self._ports()

    @property
    def origin(self) -> str:
        """``"emulated"`` if the session is in emulation mode, else ``"measured"``."""
        return "emulated" if self.session.connection_state.emulated else "measured"

    def validate(self, schedules: Sequence[Schedule]) -> None:
        """Refuse what is outside a port's band, memory or full scale."""
        ports = self._ports()
        for schedule in schedules:
            for qubit, track in schedule.tracks.items():
                for _, drive in track.drives:
                    what = f"{DRIVE} {drive.lower}-{drive.upper} on qubit {qubit}"
                    _check_band(what, drive.frequency, ports[qubit].drive)
            _check_tones(schedule, ports)
            _check_shared_drives(schedule, ports)
        if not self.session.connection_state.connected:
            raise QuditError("The session is not connected. Call session.connect() first.")

    def play(
        self, schedules: Sequence[Schedule], shots: int, average: bool
    ) -> list[dict[int, ComplexArray]]:
        """Compile an experiment for each sweep and, once all have compiled, run them."""
        programs = [
            program
            for loop in find_loops(schedules, shared_settings)
            for program in self._compile(loop, shots, average)
        ]
        answers: list[dict[int, ComplexArray]] = [{} for _ in schedules]
        for loop, compiled in programs:
            results = self.session.run(compiled)
            # LabOne Q logs these, and returns what data it has.
            if results.execution_errors:
                raise QuditError(f"LabOne Q reported: {results.execution_errors[0][-1]}")
            for position, series in enumerate(loop):
                steps = len(series.indices)
                for tone in series.tones:
                    data = np.asarray(results.get_data(handle(position, tone.qubit)), dtype=complex)
                    # The axes are those of the loops, from the outermost in.
                    rows = (
                        data.reshape(steps, -1) if in_near_time(loop) else data.reshape(-1, steps).T
                    )
                    for index, iq in zip(series.indices, rows, strict=True):
                        answers[index][tone.qubit] = iq
        return answers

    def _compile(self, loop: Loop, shots: int, average: bool) -> Iterator[tuple[Loop, Any]]:
        """Compile ``loop`` or, if its series do not fit in the instrument together, its halves."""
        experiment = build_experiment(loop, self._ports(), shots, average, self._relaxation)
        try:
            compiled = self.session.compile(experiment, _COMPILER_SETTINGS)
        except require("laboneq.core.exceptions").LabOneQException as error:
            if len(loop) == 1 or "resource limitation" not in str(error):
                raise QuditError(
                    f"LabOne Q cannot compile circuit {loop[0].indices[0]} of the job: {error}"
                ) from error
            for half in (loop[: len(loop) // 2], loop[len(loop) // 2 :]):
                yield from self._compile(half, shots, average)
        else:
            yield loop, compiled

    def _ports(self) -> list[Ports]:
        """Read anew for each job, since a lab may move its local oscillators in between."""
        setup = self.session.device_setup
        return [Ports(*(_port(setup, name, role) for role in _CHANNELS)) for name in self._groups]


def emulated_backend() -> LabOneQBackend:
    """Two made-up transmons on an SHFQC in emulation mode, whose data is placeholders."""
    lq = require("laboneq.simple")
    setup = lq.DeviceSetup("emulation")
    # A setup must list a data server, which emulation does not open.
    setup.add_dataserver(host="", port=0)
    setup.add_instruments(lq.SHFQC("shfqc", address="dev12000", device_options="SHFQC/QC6CH"))
    qubits = {}
    for index in range(2):
        for role, port, centre in [
            ("drive", f"SGCHANNELS/{index}/OUTPUT", 4.6e9),
            ("measure", "QACHANNELS/0/OUTPUT", 7e9),
            ("acquire", "QACHANNELS/0/INPUT", 7e9),
        ]:
            path = f"q{index}/{role}"
            setup.add_connections("shfqc", lq.create_connection(to_signal=path, ports=port))
            setup.logical_signal_by_uid(path).calibration = lq.SignalCalibration(
                local_oscillator=lq.Oscillator(frequency=centre)
            )
        qubits[f"q{index}"] = {
            "frequency": 5e9 + 20e6 * index,
            "anharmonicity": -250e6,
            "amplitude": 0.2,
            "duration": 96,
            "readout_frequency": 7.1e9 + 100e6 * index,
            "readout_amplitude": 0.2,
            "readout_duration": 1024,
        }
    session = lq.Session(setup, configure_logging=False)
    session.connect(do_emulation=True)
    return LabOneQBackend(session, qubits)


def _port(setup: Any, group: str, role: str) -> Port:
    signals = getattr(setup.logical_signal_groups.get(group), "logical_signals", {})
    signal = signals.get(role) or signals.get(f"{role}_line")
    if signal is None:
        raise QuditError(f"The device setup has no logical signal {group}/{role}. Add it.")
    channel = signal.physical_channel.uid
    if _CHANNELS[role] not in channel:
        raise QuditError(
            f"{signal.uid} is on {channel}. Only an SHFQC, or an SHFSG with an SHFQA, is supported."
        )
    centre = getattr(signal.local_oscillator, "frequency", None)
    if not isinstance(centre, int | float):
        raise QuditError(
            f"{signal.uid} has no fixed local oscillator. Set one with setup.set_calibration."
        )
    return Port(signal.uid, channel, float(centre))


def _check_band(what: str, frequency: float, port: Port) -> None:
    if abs(frequency - port.centre) > _REACH:
        raise QuditError(
            f"The {what} is at {frequency / 1e9:.4f} GHz, but {port.path} reaches {_REACH / 1e6:g} "
            f"MHz from its local oscillator at {port.centre / 1e9:g} GHz. Move that oscillator."
        )


def _check_tones(schedule: Schedule, ports: Sequence[Ports]) -> None:
    totals: dict[str, float] = defaultdict(float)
    for qubit, (_, tone) in schedule.readouts.items():
        port = ports[qubit].measure
        _check_band(f"{TONE} on qubit {qubit}", tone.frequency, port)
        if tone.duration > _MAX_TONE:
            raise QuditError(
                f"The {TONE} on qubit {qubit} is {tone.duration} samples long, but the instrument "
                f"integrates {_MAX_TONE} at most. Shorten it."
            )
        totals[port.channel] += tone.peak
        if totals[port.channel] > 1 + 1e-12:
            raise QuditError(
                f"The amplitudes of the {TONE}s on {port.channel} add up past full scale. Lower "
                "them, or measure fewer qubits at once."
            )


def _check_shared_drives(schedule: Schedule, ports: Sequence[Ports]) -> None:
    """Pulses of two qubits on one port would be added, and clipped without an error."""
    peaks: dict[str, float] = defaultdict(float)
    for qubit, track in schedule.tracks.items():
        channel = ports[qubit].drive.channel
        peaks[channel] += max((drive.peak for _, drive in track.drives), default=0.0)
        if peaks[channel] > 1 + 1e-12:
            raise QuditError(
                f"The amplitudes of the {DRIVE}s on {channel} add up past full scale. Drive the "
                "qubits that share it one at a time."
            )
