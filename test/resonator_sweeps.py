"""Made-up resonator sweeps with the flaws of measured ones, and how their analysis is graded."""

from dataclasses import dataclass

import numpy as np

import qiskit_qudit_readout as qr


@dataclass
class MadeUp:
    frequencies: np.ndarray
    signal: np.ndarray  # (frequency, level)
    form: str
    lines: list  # the frequency and kappa of each resonator that may be reported, for level 0
    flaws: list


def lorentzian(f, centre, kappa):
    return 1 / (1 + 2j * (f - centre) / kappa)


def ringing_up(line, length):
    """The mean response over a tone of so many field lifetimes, which widens a line."""
    return line * (1 - (1 - np.exp(-length / line)) * line / length)


def behind_a_filter(f, centre, kappa, filter_centre, filter_kappa):
    """A notch-type Purcell filter with a resonator on it, and the narrower of its two modes."""
    coupling = np.sqrt(kappa * filter_kappa) / 2
    own = 2j * (f - centre)
    response = 1 - filter_kappa * own / (
        4 * coupling**2 + (filter_kappa + 2j * (f - filter_centre)) * own
    )
    matrix = [[0, coupling], [coupling, filter_centre - np.ravel(centre)[0] + 0.5j * filter_kappa]]
    mode = min(np.linalg.eigvals(matrix), key=lambda value: value.imag)
    return response, (np.ravel(centre)[0] + mode.real, 2 * mode.imag)


def background(rng, x, linewidths, flaws):
    """A gain against ``x``, from -1/2 to 1/2, that changes slowly over one linewidth."""
    gain = np.ones(x.shape, dtype=complex)
    if rng.random() < 0.5:
        flaws.append("curved")
        sizes = rng.normal(0, 0.15, (3, 2)) @ [1, 1j] * min(linewidths / 20, 1)
        gain *= np.exp(sum(size * (2 * x) ** n for n, size in enumerate(sizes, start=1)))
    for _ in range(rng.choice([0, 1, 2], p=[0.5, 0.35, 0.15])):
        flaws.append("ripple")
        periods = rng.uniform(0.3, 1) * min(linewidths / 10, 6) * rng.choice([-1, 1])
        gain *= 1 + rng.uniform(0.03, 0.4) * np.exp(2j * np.pi * (periods * x + rng.random()))
    return gain


def made_up(seed, sort="resonator"):
    """A sweep of 6 to 80 linewidths with flaws mixed at random; or its "background" or "noise"."""
    rng, flaws, resonance = np.random.default_rng(seed), [], sort == "resonator"
    kappa, linewidths = 10 ** rng.uniform(5.3, 6.7), 10 ** rng.uniform(np.log10(6), np.log10(80))
    count = int(np.clip(linewidths * rng.uniform(3, 12), 41, 601))
    x = np.linspace(-0.5, 0.5, count)[:, None]
    span = kappa * linewidths
    f = rng.uniform(4e9, 8e9) + span * x
    centre = f.mean() + rng.uniform(-0.3, 0.3) * span
    centres = centre - np.arange(rng.choice([1, 2, 3], p=[0.7, 0.15, 0.15])) * kappa * rng.uniform(
        0.2, 0.5
    )
    shape = rng.choice(["notch", "reflection", "transmission", "filter"], p=[0.5, 0.15, 0.15, 0.2])
    lines, height = [(centre, kappa)], 1.0
    if shape == "filter":
        wide = kappa * rng.uniform(6, 20)
        response, lines[0] = behind_a_filter(
            f, centres, kappa, centre + rng.normal(0, 0.1) * wide, wide
        )
    elif shape == "transmission":
        response = lorentzian(f, centres, kappa)
    else:
        height = rng.uniform(0.2, 0.95) if shape == "notch" else rng.uniform(1.1, 1.7)
        skew = np.exp(1j * rng.normal(0, 0.3)) if shape == "notch" else 1
        line = lorentzian(f, centres, kappa)
        if shape == "notch" and (other := np.random.default_rng([seed, 1])).random() < 0.2:
            flaws.append("short tone")
            line = ringing_up(line, other.uniform(2, 10))
        response = 1 - height * skew * line
        height = min(height, 2 - height)
    flaws.append(str(shape))
    if shape == "notch" and linewidths > 15 and rng.random() < 0.3:
        flaws.append("second resonator")
        apart = rng.uniform(3 * kappa, 0.4 * span) * -np.sign(centre - f.mean())
        lines.append((centre + apart, kappa * rng.uniform(0.7, 1.5)))
        response = response * (1 - rng.uniform(0.2, 0.9) * lorentzian(f, *lines[1]))
    gain = background(rng, x, linewidths if resonance else rng.uniform(10, 60), flaws)
    size = height * np.abs(gain[np.abs(f - centre).argmin()]).item()
    signal = gain * (response if resonance else np.full(response.shape, sort == "background"))
    lines = lines if resonance else []
    signal = signal * np.exp(-2j * np.pi * (x * rng.uniform(0, min(count / 8, 15)) + rng.random()))
    sigma = size * 10 ** rng.uniform(-2.5, -1.2)
    signal = signal + rng.normal(0, sigma, (*signal.shape, 2)) @ [1, 1j]
    if rng.random() < 0.15:
        flaws.append("wild points")
        signal[rng.integers(count, size=2), 0] += size * rng.normal(0, 1, (2, 2)) @ [1, 1j]
    phase = rng.choice(["steady", "jitter", "random", "absent"], p=[0.6, 0.1, 0.15, 0.15])
    flaws.append(f"{phase} phase")
    spread = {"jitter": rng.uniform(0.02, 0.2), "random": 10.0}.get(phase, 0.0)
    signal = signal * np.exp(1j * rng.normal(0, spread, (count, 1))) * 10 ** rng.uniform(-5, 7)
    signal = signal.conj() if rng.random() < 0.5 else signal
    if phase == "absent":
        return MadeUp(f[:, 0], np.abs(signal), "magnitude", lines, flaws)
    return MadeUp(f[:, 0], signal, "iq", lines, flaws)


def analyze(frequencies, signal, form="iq", **options):
    """The findings for averaged data of shape (frequency,) or (frequency, level)."""
    signal = np.reshape(signal, (len(frequencies), -1)).astype(complex)
    tones, states = np.meshgrid(frequencies, np.arange(signal.shape[1], dtype=float), indexing="ij")
    coordinates = {"frequency": tones.ravel(), "state": states.ravel()}
    analysis = qr.ResonatorAnalysis()
    analysis.set_options(**options)
    return analysis.analyze(qr.Sweep(tuple(signal.reshape(-1, 1)), coordinates).holding(form))


def graded(sweep):
    """Whether it is right, missed or wrong; whether each 90% error bar covers; and a remark.

    A right frequency lies within a quarter of a linewidth, and a right kappa within 25%. A line
    from a short tone does not show the resonator's kappa, so only its frequency is graded.
    """
    findings = analyze(sweep.frequencies, sweep.signal, sweep.form)
    if findings.problem:
        return "missed" if sweep.lines else "right", {}, findings.problem
    if not sweep.lines:
        return (
            "wrong",
            {},
            f"kappa is {findings.results['kappa'] / np.ptp(sweep.frequencies)} spans.",
        )
    centre, kappa = min(
        sweep.lines, key=lambda line: abs(line[0] - findings.results["resonance_0"].n)
    )
    truth = {"resonance_0": centre, "kappa": kappa}
    if "short tone" in sweep.flaws:
        del truth["kappa"]
    off = {name: (findings.results[name] - value) / kappa for name, value in truth.items()}
    covered = {name: abs(error.n) < 1.645 * error.s for name, error in off.items()}
    right = all(abs(error.n) < 0.25 for error in off.values())
    return "right" if right else "wrong", covered, f"Off by {off} linewidths."
