"""What a qibolab platform says of its qubits, and which of its channels play our pulses."""

import math
from collections.abc import Mapping
from typing import Any

from ...circuit.pulses import gaussian
from ...exceptions import QuditError
from ..mixing import Band, OscillatorRule
from .drivers import find_driver

# Every oscillator that qibolab drives can be set to a multiple of this, in Hz.
_OSCILLATOR_STEP = 10e6


class Wiring:
    """A platform by qubit index: qubit ``i`` is the ``i``-th of ``platform.qubits``.

    Attributes:
        rate: The controller's samples per nanosecond.
        dt: The length of a sample in seconds.
        rule: What is known of the qubits, and where their oscillators go.
    """

    def __init__(
        self,
        platform: Any,
        known: Mapping[int, Mapping[str, float]],
        levels: int,
        oscillators: Mapping[int, float],
    ) -> None:
        self.platform = platform
        self.controller, self.driver = find_driver(platform)
        self.names = list(platform.qubits)
        self.rate = float(platform.sampling_rate)
        if not 0 < self.rate < 1e3:
            raise QuditError(
                f"The controller of {platform.name} reports a sampling rate of {self.rate:g}. "
                "Set it to the instrument's own, in samples per nanosecond."
            )
        self.dt = 1e-9 / self.rate
        qubits = range(len(self.names))
        if not set(known) <= set(qubits):
            raise QuditError(f"The keys of known are 0 to {qubits[-1]}; got {list(known)}.")
        values = tuple({**self._known(qubit), **known.get(qubit, {})} for qubit in qubits)
        self.rule = OscillatorRule(values, levels, oscillators)

    def nanoseconds(self, samples: int) -> float:
        """A duration from which qibolab, which truncates, gets ``samples`` back."""
        duration = samples / self.rate
        return duration if duration * self.rate >= samples else math.nextafter(duration, math.inf)

    def drive_channel(self, qubit: int, lower: int, upper: int) -> str:
        """The qubit's own drive channel, unless the platform plays this line from another port."""
        element, channels = self.platform.qubits[self.names[qubit]], self.controller.channels
        if element.drive not in channels:
            raise QuditError(f"Qubit {qubit} has no drive channel. Add one to the platform.")
        extra = element.drive_extra.get((lower, upper))
        # The emulator holds each sample, which weakens an offset, but its channels are coherent.
        if extra in channels and (
            self.driver.emulated or _port(channels[extra]) != _port(channels[element.drive])
        ):
            return str(extra)
        return str(element.drive)

    def readout(self, qubit: int) -> tuple[str, str, Any]:
        """The probe channel, the acquisition channel and the ``Readout`` of the native MZ."""
        for channel, readout in self._native(qubit, "MZ", "readout"):
            probe = self.platform.channels[channel].probe
            return probe or self.platform.qubits[self.names[qubit]].probe, channel, readout
        raise QuditError(
            f"Qubit {qubit} has no native MZ with a Readout in it. Add one to the platform."
        )

    def ports(self, qubit: int) -> tuple[str, str]:
        """Names for the outputs that drive and probe a qubit, equal for qubits that share one."""
        element = self.platform.qubits[self.names[qubit]]

        def output(name: str) -> str:
            device, path, _ = _port(self.controller.channels.get(name))
            return f"the port {device} {path}".replace("  ", " ") if path else name

        return output(element.drive), output(element.probe)

    def oscillator(self, channel: str) -> str | None:
        """The name of the channel's local oscillator, if it has one."""
        return getattr(self.controller.channels.get(channel), "lo", None)

    def band(self, qubit: int, channel: str) -> Band | None:
        """What one of the qubit's channels reaches in our jobs, if it has a local oscillator."""
        if (oscillator := self.oscillator(channel)) is None:
            return None
        # An Octave's or a microwave module's rate is set on the oscillator.
        for name in (channel, oscillator):
            own = getattr(self.platform.config(name), "sampling_rate", 1 / self.dt)
            if not math.isclose(own * self.dt, 1):
                raise QuditError(
                    f"{name} has {own:g} samples per second and its controller {1 / self.dt:g}. "
                    "Run the channel at the controller's rate."
                )
        reach = min(self.driver.reach, self.rate * 1e9 / 2)
        lab = Band(channel, self.frequency(oscillator), reach)
        element = self.platform.qubits[self.names[qubit]]
        if channel != element.drive:
            return lab
        mine = {channel} | {
            name
            for name in element.drive_extra.values()
            if _port(self.controller.channels.get(name)) == _port(self.controller.channels[channel])
        }
        others = (
            name
            for name in self.controller.channels
            if name not in mine and self.oscillator(name) == oscillator
        )
        return self.rule.band(qubit, lab, _OSCILLATOR_STEP, next(others, None))

    def frequency(self, name: str) -> float:
        """The frequency that the platform gives a channel or an oscillator."""
        return float(self.platform.config(name).frequency)

    def _known(self, qubit: int) -> dict[str, float | None]:
        """What the native gates say, as arguments of ``add_qudit``."""
        known = self._known_x(qubit)
        for channel, _ in self._native(qubit, "RX12", "pulse")[:1]:
            anharmonicity = self.frequency(channel) - (known.get("frequency") or 0.0)
            known["anharmonicity"] = anharmonicity if anharmonicity < 0 else None
        if self._native(qubit, "MZ", "readout"):
            probe, _, readout = self.readout(qubit)
            known["readout_frequency"] = self.frequency(probe)
            known["readout_amplitude"] = readout.probe.amplitude
            known["readout_duration"] = self._on_grid(readout.probe.duration)
        return known

    def _known_x(self, qubit: int) -> dict[str, float | None]:
        """Our lifted Gaussian with the area of the native RX, or twice that of RX90."""
        whole = self._native(qubit, "RX", "pulse")
        pulses = whole or 2 * self._native(qubit, "RX90", "pulse")
        if not pulses:
            return {}
        channel, first = pulses[0]
        duration = self._on_grid(first.duration)
        sigma = getattr(first.envelope, "rel_sigma", 0.25) * duration
        area = sum(float(pulse.i(self.rate).sum()) for _, pulse in pulses)
        return {
            "frequency": self.frequency(channel),
            "amplitude": area / float(gaussian(duration, sigma)[0].sum()),
            "duration": duration,
            "sigma": sigma,
            "beta": self.driver.quadrature * getattr(first.envelope, "beta", 0.0),
        }

    def _native(self, qubit: int, gate: str, kind: str) -> list[tuple[str, Any]]:
        natives = self.platform.natives.single_qubit.get(self.names[qubit])
        return [item for item in getattr(natives, gate, None) or () if item[1].kind == kind]

    def _on_grid(self, nanoseconds: float) -> int:
        step = self.driver.granularity
        return max(step * round(nanoseconds * self.rate / step), self.driver.min_length)


def _port(channel: Any) -> tuple[Any, ...]:
    return tuple(getattr(channel, name, None) for name in ("device", "path", "lo"))
