"""First estimates of the higher gates, from a qubit's spectrum and its X gate."""

from functools import lru_cache

from ..circuit.gates import Transition
from ..circuit.pulses import Drive, gaussian
from ..physics.drive import pi_strength, two_photon_saturation
from ..physics.transmon import Transmon

# Past this, a two-photon pulse leaves population behind in the level in between.
_MAX_SATURATION = 0.72
# A pulse shorter than this many periods of the anharmonicity spills onto the next line.
_MIN_PERIODS = 5.0
# The share of full scale that leaves room for a Rabi sweep to pass the pi amplitude.
_HEADROOM = 0.8
_MAX_STRETCH = 64

cached_transmon = lru_cache(maxsize=1024)(Transmon.from_spectrum)


def estimate_amplitude(
    transmon: Transmon, x01: Drive, transition: Transition, duration: int, sigma: float, dt: float
) -> float:
    """The pi amplitude of a pulse of this shape, scaled from that of ``x01``."""
    known = pi_strength(transmon, (0, 1), gaussian(x01.duration, x01.sigma)[0], dt)
    wanted = pi_strength(transmon, transition, gaussian(duration, sigma)[0], dt)
    return abs(x01.amplitude) * wanted / known


def estimate_duration(
    transmon: Transmon, x01: Drive, transition: Transition, dt: float, max_amplitude: float
) -> int:
    """The shortest multiple of the length of ``x01`` that makes a clean gate.

    That is one for one photon and two for two, unless the anharmonicity is small or the drive weak.
    A multiple keeps to whatever timing grid ``x01`` is on.
    """
    lower, upper = transition
    for stretch in range(upper - lower, _MAX_STRETCH):
        duration = stretch * x01.duration
        if upper - lower == 1:
            clean = duration * dt * -transmon.anharmonicity >= _MIN_PERIODS
        else:
            strength = pi_strength(transmon, transition, gaussian(duration, duration / 4)[0], dt)
            clean = two_photon_saturation(transmon, lower, strength) <= _MAX_SATURATION
        amplitude = estimate_amplitude(transmon, x01, transition, duration, duration / 4, dt)
        if clean and amplitude <= _HEADROOM * max_amplitude:
            break
    return duration
