"""What a device setup and its quantum elements say of each qubit's ports."""

import copy
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import ComplexArray
from ...circuit.pulses import gaussian
from ...exceptions import QuditError
from ..extras import require
from ..mixing import Band, OscillatorRule

#: The sample time of the SHF instruments, and the samples in a tick of their sequencers.
DT = 0.5e-9
GRID = 16
#: The memory for a readout waveform and for its integration weights, in samples.
MAX_STORED_TONE = 4096
# How far a port reaches to either side of its local oscillator, and that oscillator's grid, in Hz.
_REACH, _OSCILLATOR_STEP = 500e6, 200e6
_CHANNELS = {"drive": "sgchannels", "measure": "qachannels", "acquire": "qachannels"}


@dataclass(frozen=True)
class Port:
    """A logical signal.

    Attributes:
        channel: The physical channel that it is on.
        calibration: What its quantum element sets, such as its range and delay.
    """

    path: str
    channel: str
    band: Band
    calibration: Any


@dataclass(frozen=True)
class Ports:
    """How one qubit is driven and read. Times are in samples.

    Attributes:
        long_readout: Whether the instrument has the option LRT.
        excess: How much longer the integration is than the tone.
        weights: The lab's integration weights, without their carrier.
        relaxation: The wait after a readout.
    """

    drive: Port
    measure: Port
    acquire: Port
    long_readout: bool
    excess: int
    weights: ComplexArray | None
    relaxation: int

    @property
    def max_tone_length(self) -> float:
        """The longest tone whose integration fits in the instrument."""
        return math.inf if self.long_readout else MAX_STORED_TONE - max(self.excess, 0)


class Wiring:
    """The ports of every qubit, as they are now.

    Attributes:
        ports: Those of each qubit.
        biases: The calibration of each signal on which an element holds a voltage, by path.
    """

    def __init__(
        self,
        setup: Any,
        names: Sequence[str],
        elements: Mapping[str, Any],
        rule: OscillatorRule,
        relaxation: Sequence[float],
        flat_weights: bool,
    ) -> None:
        self._setup = setup
        self._calibrations = {
            path.removeprefix("/logical_signal_groups/"): calibration
            for element in elements.values()
            for path, calibration in element.calibration().items()
        }
        self.biases = {
            path: copy.copy(calibration)
            for path, calibration in self._calibrations.items()
            if calibration.voltage_offset is not None
        }
        self.ports = []
        for qubit, name in enumerate(names):
            element = elements.get(name)
            parameters = getattr(element, "parameters", None)
            drive, measure, acquire = (self._port(name, element, role) for role in _CHANNELS)
            own = set(getattr(element, "signals", {}).values())
            band = rule.band(qubit, drive.band, _OSCILLATOR_STEP, self._shared_with(drive, own))
            lengths = (getattr(parameters, f"readout_{n}length", 0) for n in ("", "integration_"))
            tone, window = (round((length or 0) / DT) for length in lengths)
            self.ports.append(
                Ports(
                    Port(drive.path, drive.channel, band, drive.calibration),
                    measure,
                    acquire,
                    long_readout="LRT" in self._options(measure),
                    excess=window - tone if window and tone else 0,
                    weights=None if flat_weights else _weights(element, acquire),
                    relaxation=math.ceil(relaxation[qubit] / DT - 1e-6),
                )
            )

    def _port(self, name: str, element: Any, role: str) -> Port:
        if element is not None and role in element.signals:
            signal = self._setup.logical_signal_by_uid(element.signals[role])
        else:
            signals = getattr(self._setup.logical_signal_groups.get(name), "logical_signals", {})
            signal = signals.get(role) or signals.get(f"{role}_line")
        if signal is None:
            raise QuditError(f"The device setup has no logical signal {name}/{role}. Add it.")
        channel = signal.physical_channel.uid
        if _CHANNELS[role] not in channel:
            raise QuditError(
                f"{signal.uid} is on {channel}. Only an SHFQC, or an SHFSG with an SHFQA, is "
                "supported."
            )
        own = self._calibrations.get(signal.uid) or require("laboneq.simple").SignalCalibration()
        centre = getattr(own.local_oscillator or signal.local_oscillator, "frequency", None)
        if not isinstance(centre, int | float):
            raise QuditError(
                f"{signal.uid} has no fixed local oscillator. Set one on its qubit, or with "
                "setup.set_calibration."
            )
        return Port(signal.uid, channel, Band(signal.uid, float(centre), _REACH), own)

    def _shared_with(self, drive: Port, own: set[str]) -> str | None:
        """Another qubit's signal on the same synthesizer, which serves a pair of channels."""
        per_synthesizer = 1 if "SHFSG4" in self._options(drive) else 2

        def synthesizer(channel: str) -> tuple[str, int] | None:
            match = re.fullmatch(r"(.*)/sgchannels_(\d+)_output", channel)
            return match and (match[1], int(match[2]) // per_synthesizer)

        own = {path.removeprefix("/logical_signal_groups/") for path in own}
        for name, group in self._setup.logical_signal_groups.items():
            for signal in group.logical_signals.values():
                mine = signal.uid in own if own else name == drive.path.partition("/")[0]
                if not mine and synthesizer(signal.physical_channel.uid) == synthesizer(
                    drive.channel
                ):
                    return str(signal.uid)
        return None

    def _options(self, port: Port) -> list[str]:
        instrument = self._setup.instrument_by_uid(port.channel.partition("/")[0])
        return (instrument.device_options or "").split("/")


def known_values(element: Any) -> dict[str, float | None]:
    """What a transmon's parameters say, as arguments of ``add_qudit``."""

    def value(name: str) -> Any:
        return getattr(element.parameters, name, None) or None

    f01, f12 = value("resonance_frequency_ge"), value("resonance_frequency_ef")
    known = {
        "t1": value("ge_T1"),
        "t2": value("ge_T2"),
        "frequency": f01,
        "anharmonicity": f12 - f01 if f01 and f12 and f12 < f01 else None,
        "readout_frequency": value("readout_resonator_frequency"),
        "readout_amplitude": value("readout_amplitude"),
        "readout_duration": value("readout_length") and round(value("readout_length") / DT),
    }
    height, length, shape = (value(f"ge_drive_{n}") for n in ("amplitude_pi", "length", "pulse"))
    if height and length and shape:
        # Our pulse has the same length and area, in its own shape.
        duration = round(length / DT)
        area = height * float(_samples(shape, duration).real.sum())
        ours = float(gaussian(duration, duration / 4)[0].sum())
        known |= {"amplitude": area / ours, "duration": duration}
    return known


def _weights(element: Any, acquire: Port) -> ComplexArray | None:
    """A trained kernel holds the lab's own carrier. Without it, the kernel can follow our tone."""
    parameters = getattr(element, "parameters", None)
    if getattr(parameters, "readout_integration_kernels_type", None) != "optimal":
        return None
    kernels = element.parameters.readout_integration_kernels
    frequency = element.parameters.readout_resonator_frequency
    if not kernels or not frequency:
        return None
    samples = _samples(kernels[0], round(element.parameters.readout_integration_length / DT))
    turns = (frequency - acquire.band.centre) * DT * np.arange(samples.size)
    return np.asarray(samples * np.exp(2j * np.pi * turns) / max(np.abs(samples).max(), 1.0))


def _samples(description: Mapping[str, Any], count: int) -> ComplexArray:
    """The samples of a pulse that a qubit's parameters describe by a dict."""
    pulse = require("laboneq.simple").dsl.create_pulse(dict(description))
    if hasattr(pulse, "samples"):
        return np.asarray(pulse.samples, dtype=complex)
    middles = (2 * np.arange(count) + 1) / count - 1
    return np.asarray(pulse.amplitude * pulse.evaluate(middles), dtype=complex)
