"""The truth about one simulated qudit, and how far its own report of itself is off."""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Integral

from ...calibrations.reported import FIELDS
from ...exceptions import QuditError
from ...physics.resonator import Resonator
from ...physics.transmon import Transmon


@dataclass(frozen=True)
class SimulatedQudit:
    """A transmon with its resonator and lines. It has no decay or charge noise unless asked.

    Args:
        transmon: Its energies are used as they are, with no Lamb shift.
        resonator: The readout resonator.
        drive_strength: The 0-1 Rabi frequency at amplitude 1, in Hz.
        t1: The relaxation time of levels 0 and 1 in seconds. Higher levels decay faster, as the
            square of their charge matrix element.
        t2: The coherence time of levels 0 and 1; by default ``2 * t1``. Pure dephasing grows as
            the square of the distance between two levels.
        thermal_population: The population of level 1 at rest. The others follow its temperature.
        ng: The offset charge, in Cooper pairs.
        parity_switching: Whether each shot finds ``ng`` or ``ng + 1/2``, at random.
        levels: How many levels to simulate; by default two more than the well holds, at least 8.
        noise: The width of a cloud at the default tone, in diameters of the resonator's circle.
        gain: The complex factor of the readout line. At 1, the diameter is the tone's amplitude.
        offset: What is added to every IQ value.
        cable_delay: In seconds. It turns the signal by ``exp(-2 pi i frequency cable_delay)``.
        demodulation_frequency: A fixed frame to integrate in, in place of the tone's.
        x_duration: The length of the X gate in samples; by default about 36 ns.
        readout_amplitude: The amplitude of the default tone.
        readout_duration: The length of the default tone in samples.
        frequency_error: The reported 0-1 frequency less the true one, in Hz.
        anharmonicity_error: The reported anharmonicity less the true one, in Hz.
        amplitude_error: The relative error of the reported X amplitude.
        readout_frequency_error: The default tone less the best one for levels 0 and 1, in Hz.
        unreported: The names of values that the backend keeps to itself, such as ``"t2"``.

    Examples:
        >>> transmon = Transmon.from_spectrum(frequency=5e9, anharmonicity=-300e6)
        >>> resonator = Resonator(frequency=7e9, kappa=5e6, coupling=100e6)
        >>> SimulatedQudit(transmon, resonator, ng=0.25, parity_switching=True).offset_charges
        (0.25, 0.75)
    """

    transmon: Transmon
    resonator: Resonator
    drive_strength: float = 140e6
    _: KW_ONLY
    t1: float | None = None
    t2: float | None = None
    thermal_population: float = 0.0
    ng: float = 0.0
    parity_switching: bool = False
    levels: int | None = None
    noise: float = 0.13
    gain: complex = 1.0
    offset: complex = 0.0
    cable_delay: float = 0.0
    demodulation_frequency: float | None = None
    x_duration: int | None = None
    readout_amplitude: float = 0.3
    readout_duration: int = 1600
    frequency_error: float = 0.0
    anharmonicity_error: float = 0.0
    amplitude_error: float = 0.0
    readout_frequency_error: float = 0.0
    unreported: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        reportable = ("t1", "t2", *FIELDS)
        rules = {
            "transmon": (isinstance(self.transmon, Transmon), "a Transmon"),
            "resonator": (isinstance(self.resonator, Resonator), "a Resonator"),
            "drive_strength": (self.drive_strength >= 1e3, "a Rabi frequency in Hz, such as 140e6"),
            "t1": (self.t1 is None or self.t1 > 0, "a positive time in seconds, or None"),
            "t2": (
                self.t2 is None or 0 < self.t2 <= 2 * (self.t1 or math.inf),
                "a positive time in seconds up to 2 * t1, or None",
            ),
            "thermal_population": (0 <= self.thermal_population <= 0.2, "between 0 and 0.2"),
            "levels": (_is_count(self.levels, 2), "a whole number from 2 up, or None"),
            "noise": (self.noise >= 0, "0 or more"),
            "x_duration": (_is_count(self.x_duration, 1), "a whole number of samples, or None"),
            "readout_amplitude": (self.readout_amplitude > 0, "positive"),
            "readout_duration": (_is_count(self.readout_duration or 0, 1), "a number of samples"),
            "amplitude_error": (self.amplitude_error > -1, "a relative error above -1"),
            "unreported": (set(self.unreported) <= set(reportable), f"a tuple from {reportable}"),
        }
        for name, value in vars(self).items():
            number = isinstance(value, float | complex) and name not in ("t1", "t2")
            if number and not math.isfinite(abs(value)):
                rules[name] = (False, "finite")
        for name, (holds, expected) in rules.items():
            if not holds:
                raise QuditError(f"{name} must be {expected}; got {getattr(self, name)!r}.")

    @property
    def num_levels(self) -> int:
        """How many levels are simulated."""
        return self.levels or max(self.transmon.bound_levels + 2, 8)

    @property
    def offset_charges(self) -> tuple[float, ...]:
        """The offset charges that a shot may find, all equally likely."""
        return (self.ng, self.ng + 0.5) if self.parity_switching else (self.ng,)


def _is_count(value: int | None, least: int) -> bool:
    return value is None or (isinstance(value, Integral) and value >= least)
