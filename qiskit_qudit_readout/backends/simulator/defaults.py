"""The X gate and readout that a simulated qudit comes with, as if a lab had tuned them up."""

import math

import numpy as np

from ...circuit.limits import Limits
from ...circuit.pulses import Drive, Tone, gaussian
from ...physics.drive import pi_strength
from .qudit import SimulatedQudit

_X_TIME = 160 * 2e-9 / 9
_FEWEST_SAMPLES = 16


def x_pulse(qudit: SimulatedQudit, dt: float, limits: Limits) -> Drive:
    """The X gate, with the errors of the reported frequency and amplitude."""
    transmon = qudit.transmon

    def amplitude(duration: int) -> float:
        envelope, _ = gaussian(duration, duration / 4)
        return pi_strength(transmon, (0, 1), envelope, dt) / qudit.drive_strength

    duration = qudit.x_duration
    if duration is None:
        duration = limits.round(max(_X_TIME / dt, _FEWEST_SAMPLES))
        # A weak line gets a longer pulse, which leaves room for a Rabi sweep.
        duration *= math.ceil(amplitude(duration) / (0.4 * limits.max_amplitude))
    # This quadrature cancels the Stark shift from level 2.
    element = transmon.charge_matrix_elements(3, qudit.ng)[1] if qudit.num_levels > 2 else 0.0
    beta = float(-(element**2) / (8 * np.pi * transmon.anharmonicity * dt))
    frequency = transmon.frequency + qudit.frequency_error
    height = amplitude(duration) * (1 + qudit.amplitude_error)
    return Drive(0, 1, frequency, height, duration, duration / 4, beta)


def default_tone(qudit: SimulatedQudit, limits: Limits) -> Tone:
    """The tone that puts levels 0 and 1 furthest apart (of two, the higher), plus its error."""
    best = qudit.resonator.best_frequencies(qudit.transmon, 0, 1, qudit.ng)[-1]
    frequency = float(best) + qudit.readout_frequency_error
    return Tone(frequency, qudit.readout_amplitude, limits.round(qudit.readout_duration))


def reported_properties(qudit: SimulatedQudit, pulse: Drive, tone: Tone) -> dict[str, float | None]:
    """What the backend says of ``qudit``."""
    values = {
        "t1": qudit.t1,
        "t2": qudit.t2 or (qudit.t1 and 2 * qudit.t1),
        "frequency": pulse.frequency,
        "anharmonicity": qudit.transmon.anharmonicity + qudit.anharmonicity_error,
        "amplitude": pulse.amplitude,
        "duration": pulse.duration,
        "readout_frequency": tone.frequency,
        "readout_amplitude": tone.amplitude,
        "readout_duration": tone.duration,
    }
    return {name: value for name, value in values.items() if name not in qudit.unreported}
