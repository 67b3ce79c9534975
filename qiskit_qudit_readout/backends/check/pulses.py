"""The checks in which a qubit shows what the backend really played.

The table may be a few MHz and 15% off. So signs and times are read from the difference between two
Ramsey fringes, in which a detuning or Stark shift that they share cancels.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.linalg import expm

from ..._arrays import FloatArray
from ...circuit.pulses import Drive
from ...exceptions import QuditError
from .bench import Bench, Steps
from .coherence import check_line_coherence

# The contrast must be this many standard errors, which puts every tolerance at 4 or more of them.
_LEAST_CONTRAST = 30
_POPULATION_TOLERANCE = 0.15
_ANGLE_TOLERANCE = 0.3  # as a share of the expected angle
_PHASES = np.pi / 2 * np.arange(4)
_TONE_SHIFT = 5e6


def _response(bench: Bench) -> str:
    iq = bench.run([bench.circuit(steps) for steps in ([], [bench.x], [bench.half()])])
    # Any two will do, since the order has yet to be checked.
    step = max((iq.mean(axis=1)[:, None] - iq.mean(axis=1)).ravel(), key=abs)
    along = (iq * np.exp(-1j * np.angle(step))).real
    moved, bench.noise = abs(step), float(along.std(axis=1).max() / np.sqrt(bench.shots))
    if moved <= _LEAST_CONTRAST * bench.noise:
        raise QuditError(
            f"An X gate moves the mean IQ value by {moved:.3g}, which is not {_LEAST_CONTRAST} "
            f"times its error of {bench.noise:.3g}. Check the units of the frequencies (Hz) and "
            "the table's X gate and tone, or take more shots. With no qubit, pass physics=False."
        )
    return f"X moves the mean by {moved:.3g}, with an error of {bench.noise:.2g}"


def _order(bench: Bench) -> str:
    # Reversed, sorted or shifted, this pattern mixes the two kinds.
    flipped = np.array([0, 1, 1, 0, 1, 0, 0], dtype=bool)
    means = bench.means(
        [[bench.x if flip else replace(bench.x, amplitude=0.0)] for flip in flipped]
    )
    bench.ground = complex(means[~flipped].mean())
    bench.contrast = complex(means[flipped].mean()) - bench.ground
    scatter = np.abs(means - bench.ground - flipped * bench.contrast).max()
    if scatter >= _POPULATION_TOLERANCE * abs(bench.contrast):
        raise QuditError(
            "Equal circuits of one job give different IQ values. Return the results in the order "
            "of the circuits, play each with its own amplitude, and let the qubit relax between "
            "shots."
        )
    return f"equal circuits agree to {scatter / abs(bench.contrast):.3f} of the contrast"


def _classical_bit(bench: Bench) -> str:
    means = bench.run([bench.circuit(steps, bit=1) for steps in ([], [bench.x])]).mean(axis=1)
    found = ((means - bench.ground) / bench.contrast).real
    cure = "Put a qubit's IQ values in the column of the classical bit that it is measured into."
    return _compare("Measured into bit 1, rest and X", found, [0, 1], cure)


def _amplitude(bench: Bench) -> str:
    shares = np.array([0.5, 0.25, 0.75])
    found = bench.excited([[replace(bench.x, amplitude=bench.x.amplitude * s)] for s in shares])
    strengths = np.linspace(0.8, 1.2, 81)[:, None]
    curves = np.sin(np.pi / 2 * strengths * shares) ** 2 / np.sin(np.pi / 2 * strengths) ** 2
    best = np.abs(curves - found).max(axis=1).argmin()
    bench.strength = float(strengths[best, 0])
    # The table's X gate stops short of level 1, or goes past it.
    reached = float(np.sin(np.pi / 2 * bench.strength) ** 2)
    bench.contrast /= reached
    cure = "The amplitude scales the field, not the power, and the table's must be within 15%."
    return _compare("1/2, 1/4 and 3/4 of X", found * reached, curves[best] * reached, cure)


def _envelope(bench: Bench) -> str:
    duration, sigma = bench.x.duration, bench.x.sigma
    shapes = [(2 * duration, 2 * sigma), (2 * duration, sigma), (duration, duration)]
    found = bench.excited([[bench.half(*shape)] for shape in shapes])
    cure = "Duration and sigma are in samples, and the Gaussian is lifted: play drive.samples()."
    return _compare("Three shapes with half the area of X", found, [0.5] * 3, cure)


def _phase(bench: Bench) -> str:
    half = bench.half()
    opposite = [half, replace(half, amplitude=-half.amplitude)]
    found = bench.excited([*_fringe(half), opposite])
    expected = (1 + np.cos(np.append(_PHASES, np.pi) - _angle(found[:-1]))) / 2
    what = "Two halves of X, 0, 90, 180 and 270 degrees apart and then of opposite sign,"
    return _compare(what, found, expected, "The phase is in radians, and amplitudes have a sign.")


def _carrier(bench: Bench) -> str:
    ratio = _turn(bench, _detuned(bench, 0))
    if ratio < -0.5:
        cure = (
            "The phase has the wrong sign. The field is Re[s exp(-2 pi i f t)], so give the "
            "conjugate of drive.samples() to a stack that plays Re[s exp(+2 pi i f t)]."
        )
    else:
        cure = (
            "Play each drive at its own frequency, with a carrier that runs from the start of the "
            "circuit and not from that of the pulse. Check dt too."
        )
    return _require_turn("A detuning", ratio, cure)


def _delay(bench: Bench) -> str:
    if not bench.waits:
        return "not in the Target, so the experiments that wait cannot run"
    wait = 2 * bench.half().duration
    ratio = _turn(bench, _detuned(bench, wait), wait)
    return _require_turn("A delay", ratio, "Start each pulse at its own sample.")


def _beta(bench: Bench) -> str:
    half = bench.half()
    pulses = [replace(half, beta=half.beta + sign * half.sigma / 2) for sign in (1, -1)]
    cure = "The envelope is g + i beta g', with g' and beta in samples: play drive.samples()."
    return _require_turn("beta", _turn(bench, pulses), cure)


def _second_line(bench: Bench) -> str:
    x, x12 = bench.x, bench.table.drive(bench.qubit, "x12")
    means = bench.means([[x12], [x, x12], [x], [x, x12, x], [x, x]])
    at_rest = abs((means[0] - bench.ground) / bench.contrast)
    # The cloud of level 2 may hide behind that of 0 or of 1, but not behind both.
    excited = float(np.abs((means[1::2] - means[2::2]) / bench.contrast).max())
    seen = f"x12 moves level 0 by {at_rest:.2f} of the contrast, and level 1 by {excited:.2f}"
    if at_rest > 2 * _POPULATION_TOLERANCE or excited < 2 * _POPULATION_TOLERANCE:
        raise QuditError(
            f"{seen}. Play the drives of every line, each at its own frequency, and check the "
            "table's anharmonicity."
        )
    return seen


def _readout_frequency(bench: Bench) -> str:
    shifted = replace(bench.tone, frequency=bench.tone.frequency + _TONE_SHIFT)
    before, after = (bench.means([[], [bench.x]], tone) for tone in (bench.tone, shifted))
    moved = float(np.abs((after - before) / bench.contrast).max())
    seen = (
        f"A tone {_TONE_SHIFT / 1e6:g} MHz higher moves the clouds by {moved:.2f} of the contrast"
    )
    if moved < max(0.05, 7 * bench.noise / abs(bench.contrast)):
        raise QuditError(f"{seen}. Measure each circuit at the frequency of its readout_tone.")
    return seen


def _compare(
    what: str, found: FloatArray, expected: Sequence[float] | FloatArray, cure: str
) -> str:
    ours, right = (", ".join(f"{p:z.2f}" for p in values) for values in (found, expected))
    if np.abs(found - expected).max() > _POPULATION_TOLERANCE:
        raise QuditError(f"{what} leave {ours} in level 1, not {right}. {cure}")
    return f"{what} leave {ours} in level 1"


def _require_turn(what: str, ratio: float, cure: str) -> str:
    seen = f"{what} shifts a Ramsey fringe by {ratio:z.2f} times what it should"
    if abs(ratio - 1) > _ANGLE_TOLERANCE:
        raise QuditError(f"{seen}. {cure}")
    return seen


def _detuned(bench: Bench, wait: int) -> list[Drive]:
    """Two pulses whose fringes are about a quarter of a turn apart."""
    half = bench.half()
    detuning = 1 / (8 * (half.duration + wait) * bench.table.dt)
    return [replace(half, frequency=half.frequency + sign * detuning) for sign in (1, -1)]


def _fringe(half: Drive, wait: int = 0) -> list[Steps]:
    return [[half, wait, replace(half, phase=half.phase + phase)] for phase in _PHASES]


def _angle(fringe: FloatArray) -> float:
    return float(np.angle(fringe @ np.exp(1j * _PHASES)))


def _turn(bench: Bench, halves: Sequence[Drive], wait: int = 0) -> float:
    """The angle between the fringes of two pulses, over that of an ideal qubit."""
    measured = bench.excited([steps for half in halves for steps in _fringe(half, wait)])
    ideal = [[_ideal(bench, half, steps) for steps in _fringe(half, wait)] for half in halves]
    found, expected = (
        np.angle(np.exp(1j * (_angle(first) - _angle(second))))
        for first, second in (measured.reshape(2, -1), np.array(ideal))
    )
    return float(found / expected)


def _ideal(bench: Bench, half: Drive, steps: Steps) -> float:
    """The population of level 1 in a two-level qubit at the table's frequency."""
    samples = np.concatenate(
        [step.samples() if isinstance(step, Drive) else np.zeros(step) for step in steps]
    )
    # In the frame of the drive, and in radians per sample.
    generators = np.zeros((len(samples), 2, 2), dtype=complex)
    generators[:, 1, 0] = np.pi / 4 * samples / abs(half.samples().sum())
    generators[:, 0, 1] = generators[:, 1, 0].conj()
    generators[:, 1, 1] = 2 * np.pi * (bench.x.frequency - half.frequency) * bench.table.dt
    return float(abs(reduce(np.matmul, expm(-1j * generators)[::-1])[1, 0]) ** 2)


#: In order: each may rely on what those before it have shown, and have left on the bench.
PULSE_CHECKS: dict[str, Callable[[Bench], str]] = {
    "response": _response,
    "order": _order,
    "classical bit": _classical_bit,
    "amplitude": _amplitude,
    "envelope": _envelope,
    "phase": _phase,
    "carrier": _carrier,
    "delay": _delay,
    "beta": _beta,
    "1-2 line": _second_line,
    "line coherence": check_line_coherence,
    "readout frequency": _readout_frequency,
}
