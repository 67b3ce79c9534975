"""How each of qibolab's drivers differs from the others."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...exceptions import QuditError
from ..loops import varies

# The memories that a program can fill.
READOUTS, SAMPLES, WAVEFORMS = "readouts", "waveform samples", "waveforms"
INSTRUCTIONS, REGISTERS = "instructions", "swept pulses"


class Gains(NamedTuple):
    """An amplitude sweep as ``values`` that multiply an envelope which is ``scale`` high."""

    scale: float
    values: tuple[float, ...]


@dataclass(frozen=True)
class Driver:
    """The habits of a driver. The defaults ask for as little as possible, to suit an unknown one.

    Attributes:
        emulated: Whether there is no instrument behind it.
        quadrature: The output is ``i cos(wt) + quadrature * q sin(wt)``.
        granularity: Pulses and delays are multiples of this many samples.
        min_length: The shortest pulse or delay, in samples.
        reach: How far from its local oscillator a port plays, in Hz.
        headroom: The largest sum of amplitudes that a port can play.
        sweeps: Whether it plays a ``Sweeper`` correctly.
        even_sweeps: Whether it counts from a start in equal steps.
        joins: Whether we write many circuits into one sequence, which is then one upload.
        capacities: The size of each channel's memories.
    """

    emulated: bool = False
    quadrature: int = -1
    granularity: int = 1
    min_length: int = 1
    reach: float = math.inf
    headroom: float = 1.0
    sweeps: bool = False
    even_sweeps: bool = False
    joins: bool = False
    capacities: Mapping[str, int] = field(default_factory=lambda: {READOUTS: 1})

    def check(self, platform: Any) -> None:
        """Raise :class:`.QuditError` if the driver cannot run this platform at all."""

    def gains(self, amplitudes: Sequence[float], peak: float) -> Gains | None:
        """How to sweep an envelope of height ``peak``, or ``None`` if it cannot be done exactly."""
        return Gains(1.0, tuple(amplitudes))

    def sweeps_probe(self, probe: str, acquisition: str) -> bool:
        """Whether a sweep of this probe channel's frequency would take effect."""
        return True

    def flight(self, config: Any) -> int:
        """The samples that a readout takes on its channel before the window opens."""
        return 0

    def takes_several_sequences(self, average: bool) -> bool:
        """Whether sequences that share an execution are each played as they would be alone."""
        return True

    @contextmanager
    def borrowed(self, controller: Any) -> Iterator[None]:
        """Keep an execution from leaving anything behind in the controller."""
        yield


class Qblox(Driver):
    """The driver ``Cluster``."""

    #: The gain that stands for 1, and the longest single wait in ns.
    FULL_GAIN, LONGEST_WAIT = 2**15 - 1, 2**16 - 1
    _SEQUENCERS = 6
    # A swept amplitude may be off by this share, or else by half a step of the gain.
    _TOLERANCE = 5e-4

    def check(self, platform: Any) -> None:
        """Name the module that has too many channels, where the driver only asserts."""
        probes = {getattr(channel, "probe", None) for channel in platform.channels.values()}
        slots = [c.path.partition("/")[0] for n, c in platform.channels.items() if n not in probes]
        for slot in sorted(set(slots)):
            if slots.count(slot) > self._SEQUENCERS:
                raise QuditError(
                    f"The module in slot {slot} has {self._SEQUENCERS} sequencers, but the "
                    f"platform gives it {slots.count(slot)} channels. Remove the channels of the "
                    "higher lines: every line is played on the qubit's own drive channel."
                )

    def gains(self, amplitudes: Sequence[float], peak: float) -> Gains | None:
        """The driver cuts a step to whole gains, so scale the envelope to make it whole."""
        sizes = np.abs(amplitudes)
        # The driver's code for a negative start reads a register too early.
        if min(amplitudes) < 0 < max(amplitudes):
            return None
        step = (sizes[-1] - sizes[0]) / (sizes.size - 1)
        stride = int((self.FULL_GAIN - 2) * step / sizes.max())
        if stride == 0:
            return None
        scale = min(step * self.FULL_GAIN / stride, 1 / peak)
        steps = np.arange(sizes.size)
        codes = int(sizes[0] * self.FULL_GAIN / scale + 0.5) + stride * steps
        errors = np.abs(codes * scale / self.FULL_GAIN - sizes)
        allowed = np.maximum(self._TOLERANCE * sizes, 0.5 / self.FULL_GAIN)
        if (errors > allowed).any() or codes.min() < 0 or codes.max() >= self.FULL_GAIN:
            return None
        # The driver truncates, so aim just past each whole number.
        values = (codes + 1e-3 + math.copysign(1e-7, stride) * steps) / self.FULL_GAIN
        return Gains(scale if max(amplitudes) > 0 else -scale, tuple(values.tolist()))

    def sweeps_probe(self, probe: str, acquisition: str) -> bool:
        """The driver finds the probe by its name, and ignores the sweep of any other."""
        return probe == f"{acquisition.rpartition('/')[0]}/probe"

    def flight(self, config: Any) -> int:
        """The driver adds the 340 ns of the module's own filters to the channel's delay."""
        return int(max(config.delay, 4) + 340)

    def takes_several_sequences(self, average: bool) -> bool:
        """When it averages, the driver joins sequences without counting their waveforms."""
        return not average

    def can_wait(self, samples: int) -> bool:
        """Whether the driver's split of a long wait leaves a remainder that can be played."""
        return samples <= self.LONGEST_WAIT or samples % self.LONGEST_WAIT >= self.min_length


class QuantumMachines(Driver):
    """The driver ``QmController``."""

    #: It plays every delay this many samples longer than it is asked to.
    DELAY_EXCESS = 4

    def takes_several_sequences(self, average: bool) -> bool:
        """The driver joins sequences by delays that it then plays differently."""
        return False

    @contextmanager
    def borrowed(self, controller: Any) -> Iterator[None]:
        """The controller keeps every waveform and oscillator it has seen, so lend it a blank."""
        own = controller.config
        controller.config = type(own)()
        try:
            yield
        finally:
            controller.config = own


class Rfsoc(Driver):
    """The driver ``RFSoC``, for qibosoq."""

    #: It hands an envelope to the board as DAC codes.
    FULL_SCALE = 2**15 - 2


_DRIVERS = {
    "DummyInstrument": Driver(emulated=True, sweeps=True),
    "EmulatorController": Driver(emulated=True, sweeps=True, quadrature=1),
    "Cluster": Qblox(
        granularity=4,
        min_length=4,
        reach=500e6,
        # A module lowers a modulated output by this factor.
        headroom=math.sqrt(2),
        sweeps=True,
        even_sweeps=True,
        joins=True,
        # The driver's own loops take some of the 16384 instructions and 64 registers.
        capacities={
            READOUTS: 32,
            SAMPLES: 2**14,
            WAVEFORMS: 2**10,
            INSTRUCTIONS: 16000,
            REGISTERS: 56,
        },
    ),
    "QmController": QuantumMachines(
        granularity=4,
        min_length=16,
        reach=400e6,
        sweeps=True,
        joins=True,
        # These are the bounds to which the driver itself fills a program, for I and Q together.
        capacities={READOUTS: 30, SAMPLES: 80_000},
    ),
    "RFSoC": Rfsoc(granularity=16, min_length=48, capacities={READOUTS: 1, SAMPLES: 2**17}),
}


def find_driver(platform: Any) -> tuple[Any, Driver]:
    """The platform's controller and its habits."""
    found = [
        (instrument, names)
        for instrument in platform.instruments.values()
        if "Controller" in (names := [kind.__name__ for kind in type(instrument).__mro__])
    ]
    if len(found) != 1:
        raise QuditError(
            f"The platform {platform.name} has {len(found)} controllers. Pulses can be timed only "
            "on a platform with exactly one."
        )
    # Drivers are known by name, since importing one needs its vendor's library.
    controller, names = found[0]
    for name in names:
        if name in _DRIVERS:
            return controller, _DRIVERS[name]
    warnings.warn(
        f"The driver {names[0]} is not one that this package has been tested with. Run "
        "check_backend before you trust its results.",
        stacklevel=4,
    )
    return controller, Driver()


def whole_hertz(frequencies: Sequence[float], even: bool) -> tuple[float, ...]:
    """Frequencies that an oscillator can be set to. If ``even``, the step is whole too."""
    if even and varies(frequencies):
        step = round((frequencies[-1] - frequencies[0]) / (len(frequencies) - 1))
        return tuple(float(round(frequencies[0]) + step * k) for k in range(len(frequencies)))
    return tuple(float(round(frequency)) for frequency in frequencies)
