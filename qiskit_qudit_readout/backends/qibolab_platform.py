"""What a qibolab platform says of its qubits, and how its driver differs from the others."""

import math
from dataclasses import dataclass
from typing import Any, Self

from ..circuit.pulses import gaussian
from ..exceptions import QuditError
from .extras import require


@dataclass(frozen=True)
class Driver:
    """The habits of one of qibolab's drivers. The defaults are those of hardware.

    Attributes:
        emulated: Whether there is no instrument behind it.
        quadrature: The output is ``i cos(wt) + quadrature * q sin(wt)``.
        even_sweeps: Whether it counts from a start in equal steps, of whole Hz for a frequency.
        sweeps_probe: Whether a sweep of a readout's amplitude names its probe pulse.
        granularity: Pulses and delays are multiples of this many samples.
        min_length: The shortest pulse or delay, in samples.
        delay_excess: How many samples longer than asked it makes a delay.
    """

    emulated: bool = False
    quadrature: int = -1
    even_sweeps: bool = True
    sweeps_probe: bool = False
    granularity: int = 1
    min_length: int = 1
    delay_excess: int = 0

    @classmethod
    def of(cls, platform: Any) -> Self:
        """The driver of the platform's controller."""
        kinds = [
            {kind.__name__ for kind in type(instrument).__mro__}
            for instrument in platform.instruments.values()
        ]
        controllers = [names for names in kinds if "Controller" in names]
        if len(controllers) != 1:
            raise QuditError(
                f"The platform {platform.name} has {len(controllers)} controllers. Pulses can be "
                "timed only on a platform with exactly one."
            )
        # By name, since importing a driver needs its vendor's library.
        return cls(**next((_DRIVERS[name] for name in controllers[0] if name in _DRIVERS), {}))


_DRIVERS: dict[str, dict[str, Any]] = {
    "DummyInstrument": {"emulated": True, "even_sweeps": False},
    "EmulatorController": {"emulated": True, "even_sweeps": False, "quadrature": 1},
    "Cluster": {"granularity": 4, "min_length": 4},
    "QmController": {"granularity": 4, "min_length": 16, "delay_excess": 4},
    "KeysightQCS": {"even_sweeps": False, "sweeps_probe": True},
}


class Wiring:
    """A platform by qubit index: qubit ``i`` is the ``i``-th of ``platform.qubits``."""

    def __init__(self, platform: Any) -> None:
        self.platform = platform
        self.driver = Driver.of(platform)
        self.names = list(platform.qubits)
        self.rate = float(platform.sampling_rate)
        if not 0 < self.rate < 1e3:
            raise QuditError(
                f"The controller of {platform.name} reports a sampling rate of {self.rate:g}. "
                "Set it to the instrument's own, in samples a nanosecond."
            )

    def nanoseconds(self, samples: int) -> float:
        """A duration from which qibolab, which truncates, gets ``samples`` back."""
        duration = samples / self.rate
        return duration if duration * self.rate >= samples else math.nextafter(duration, math.inf)

    def drive_channel(self, qubit: int, lower: int, upper: int) -> str:
        """The channel of one transition."""
        element = self.platform.qubits[self.names[qubit]]
        main = element.drive if (lower, upper) == (0, 1) else None
        channel = main or element.drive_extra.get((lower, upper))
        if channel is None or channel not in self.platform.channels:
            raise QuditError(
                f"The platform has no channel for the {lower}-{upper} line of qubit {qubit}. Add "
                f"one on the qubit's drive port, and name it in drive_extra[({lower}, {upper})]."
            )
        return str(channel)

    def readout(self, qubit: int) -> tuple[str, str, Any]:
        """The probe channel, the acquisition channel and the ``Readout`` of the native MZ."""
        for channel, readout in self._native(qubit, "MZ", "readout"):
            probe = self.platform.channels[channel].probe
            return probe or self.platform.qubits[self.names[qubit]].probe, channel, readout
        raise QuditError(
            f"Qubit {qubit} has no native MZ with a Readout in it. Add one to the platform."
        )

    def known(self, qubit: int) -> dict[str, float | None]:
        """What the native gates say, as arguments of ``add_qudit``."""
        known = self._known_x(qubit)
        for channel, _ in self._native(qubit, "RX12", "pulse")[:1]:
            anharmonicity = self._frequency(channel) - (known.get("frequency") or 0.0)
            known["anharmonicity"] = anharmonicity if anharmonicity < 0 else None
        if self._native(qubit, "MZ", "readout"):
            probe, _, readout = self.readout(qubit)
            known["readout_frequency"] = self._frequency(probe)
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
            "frequency": self._frequency(channel),
            "amplitude": area / float(gaussian(duration, sigma)[0].sum()),
            "duration": duration,
            "sigma": sigma,
            "beta": self.driver.quadrature * getattr(first.envelope, "beta", 0.0),
        }

    def _native(self, qubit: int, gate: str, kind: str) -> list[tuple[str, Any]]:
        natives = self.platform.natives.single_qubit.get(self.names[qubit])
        return [item for item in getattr(natives, gate, None) or () if item[1].kind == kind]

    def _frequency(self, channel: str) -> float:
        return float(self.platform.config(channel).frequency)

    def _on_grid(self, nanoseconds: float) -> int:
        step = self.driver.granularity
        return max(step * round(nanoseconds * self.rate / step), self.driver.min_length)


def qudit_dummy() -> Any:
    """The dummy platform, with a transmon's anharmonicity and a channel for each line to level 4.

    As it comes, it has channels for 0-1 and 1-2 only, at frequencies that no transmon has.
    """
    qibolab = require("qibolab")
    platform = qibolab.create_platform("dummy")
    channels, configs = platform.instruments["dummy"].channels, platform.parameters.configs
    for name, qubit in platform.qubits.items():
        for lower, upper in [(1, 2), (2, 3), (3, 4), (0, 2), (1, 3), (2, 4)]:
            channel = qubit.drive_extra[lower, upper] = f"{name}/drive{lower}{upper}"
            frequency = configs[qubit.drive].frequency - 250e6 * (lower + upper - 1) / 2
            channels[channel] = qibolab.IqChannel()
            configs[channel] = qibolab.IqConfig(frequency=frequency)
    return platform
