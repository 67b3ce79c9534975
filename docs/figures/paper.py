"""The six figures of arXiv:2307.13504, redrawn. The manual's build calls each function."""

import tempfile
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from qiskit_ibm_runtime import fake_provider

import qiskit_qudit_readout as qr
from qiskit_qudit_readout.fitting.oscillation import fit_oscillation
from qiskit_qudit_readout.fitting.projection import project
from qiskit_qudit_readout.fitting.spectroscopy.lines import fit_lines
from qiskit_qudit_readout.inference.assignment import level_errors
from qiskit_qudit_readout.inference.planning.regimes import strategy_map
from qiskit_qudit_readout.io.sweep import Sweep
from qiskit_qudit_readout.visualization.plans import map_figure
from qiskit_qudit_readout.visualization.style import level_color

LAGOS = qr.Transmon.from_spectrum(frequency=5.283628e9, anharmonicity=-339.234e6)
RESONATOR = qr.Resonator(frequency=7.25e9, kappa=5e6, coupling=100e6)
DEFAULT = RESONATOR.best_frequencies(LAGOS, 0, 1)[0]
TONES = DEFAULT + np.linspace(-6e6, 6e6, 121)
DETUNINGS = (TONES - DEFAULT) / 1e6
NOISE = 0.13
FRAMES = {"Frame of the tone": None, "Fixed frame": DEFAULT}


def figure_1():
    """The charge dispersion of level 3 on IBM's devices."""
    _, axis = plt.subplots(figsize=(7, 4), layout="constrained")
    norm = LogNorm(8, 80)
    for name, marker in zip(
        ("Lagos", "Manila", "Nairobi", "Hanoi", "Kolkata"), "osD^v", strict=True
    ):
        backend = getattr(fake_provider, f"Fake{name}V2")()
        table = qr.QuditCalibrations.from_backend(backend)
        transmons = [table.transmon(qubit) for qubit in range(backend.num_qubits)]
        points = [(t.frequency / 1e9, t.anharmonicity / 1e6) for t in transmons]
        dispersions = [abs(t.charge_dispersion(3)) / 1e6 for t in transmons]
        dots = axis.scatter(*np.transpose(points), c=dispersions, marker=marker, norm=norm)
        axis.scatter([], [], marker=marker, color="0.4", label=name)
    axis.autoscale(False)
    for ratio, x in ((35, 4.8), (40, 5.15), (45, 5.05)):
        unit = qr.Transmon(ej=ratio, ec=1.0)
        slope = 1e3 * unit.anharmonicity / unit.frequency
        axis.axline((5, 5 * slope), slope=slope, color="black", linewidth=0.7)
        axis.text(x, x * slope, f" $E_J/E_C$ = {ratio}", size=9)
    axis.set(xlabel="0-1 frequency (GHz)", ylabel="Anharmonicity (MHz)")
    axis.legend(loc="upper left", fontsize=8)
    plt.colorbar(dots, label=r"$|\epsilon_3|$ (MHz)")


def figure_2():
    """The model's fields and errors, in both frames."""
    _, (plane, *panels) = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
    for axis, (title, frame) in zip(panels, FRAMES.items(), strict=True):
        fields = RESONATOR.amplitudes(
            LAGOS, 4, TONES, demodulation_frequency=frame, duration=0.35e-6
        )
        _errors(axis, level_errors(qr.assignment_matrix(fields, NOISE)), title)
    circle = 0.5 * (np.exp(1j * np.linspace(0, 2 * np.pi)) - 1j)
    plane.plot(circle.real, circle.imag, color="black", linewidth=1)
    _tracks(plane, fields, len(TONES) // 2)
    plane.set(xlabel=r"I ($\Omega/\kappa$)", ylabel=r"Q ($\Omega/\kappa$)")
    plane.figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")


def figure_3():
    """Which strategy wins."""
    kappas, noises = np.geomspace(0.25e6, 12e6, 12), np.geomspace(0.05, 1, 9)
    stds = strategy_map(LAGOS, RESONATOR, kappas, noises, levels=4, shots=1000)
    plt.figure(map_figure(kappas, noises, stds, (RESONATOR.kappa, NOISE)))


def figure_4():
    """The readout sweep on the simulator, in both frames."""
    figure, rows = plt.subplots(2, 3, figsize=(10, 6.6), layout="constrained")
    cals = qr.calibrate(_simulator(), [0]).calibrations
    for (plane, counted, fitted), (title, frame) in zip(rows, FRAMES.items(), strict=True):
        backend = _simulator(demodulation_frequency=frame)
        experiment = qr.ReadoutFrequencySweep([0], cals, 4, backend, frequencies=TONES)
        sweep = Sweep.from_experiment_data(experiment.run(analysis=None).block_for_results())
        results = experiment.analysis.analyze(sweep).results
        iq = np.reshape(sweep.iq, (len(TONES), 4, -1))
        best = np.abs(TONES - results["readout_frequency"].n).argmin()
        for level, shots in enumerate(iq[best, :, :500]):
            plane.scatter(shots.real, shots.imag, s=2, alpha=0.3, color=level_color(level))
        _tracks(plane, qr.fit_clouds(iq).centers, best)
        plane.set(xlabel="I (arb. units)", ylabel="Q (arb. units)", title=f"{title}, simulated")
        _errors(counted, results["counted_errors"], "Counted")
        _errors(fitted, results["overlap_errors"], "Fitted")
    figure.legend(*fitted.get_legend_handles_labels(), loc="outside right center")


def figure_5():
    """The levels against the offset charge."""
    _, axis = plt.subplots(figsize=(6, 4), layout="constrained")
    charges = np.linspace(-1, 1, 101)
    energies = np.array([LAGOS.energies(5, ng) for ng in charges]) / 1e9
    for level, curve in enumerate(energies.T):
        axis.plot(charges, curve, color=level_color(level))
        axis.text(1.03, curve[-1], f"|{level}⟩", va="center")
    for level in range(4):
        line = LAGOS.transition_frequency(level, level + 1) / 1e9
        spread = LAGOS.frequency_difference(level, level + 1) / 1e6
        text = f"{line:.4f} GHz; difference {spread:.4g} MHz"
        axis.text(0, energies[:, level : level + 2].mean(), text, ha="center", va="center")
    axis.set(xlabel="Offset charge $n_g$", ylabel="Energy (GHz)", xlim=(-1, 1.15))


def figure_6():
    """Spectroscopy and Rabi oscillations of the five gates, on the simulator."""
    _, (lines, rabis) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained", sharey=True)
    with tempfile.TemporaryDirectory() as out:
        run = qr.calibrate(_simulator(), [0], out=out)
        for gate in ("x01", "x12", "x23", "x02", "x13"):
            pulse = run.calibrations.drive(0, gate)
            color, photons = level_color(pulse.upper), pulse.upper - pulse.lower
            look = {"color": color, "marker": ".^"[photons - 1], "markersize": 4}
            signal = _signal(run, "spectroscopy", gate, "frequency")
            offsets = (signal.x - LAGOS.transition_frequency(pulse.lower, pulse.upper)) / 1e6
            _fitted(lines, offsets, fit_lines(signal).fit, label=gate, **look)
            signal = _signal(run, "rabi", gate, "amplitude")
            fit = fit_oscillation(signal, degree=photons).fit
            _fitted(rabis, signal.x, fit, **look)
            rabis.axvline(pulse.amplitude, color=color, linestyle="--", linewidth=1)
    lines.set(xlabel="Frequency - predicted (MHz)", ylabel="Projected signal, simulated")
    rabis.set(xlabel="Drive amplitude")
    lines.legend()


def _simulator(**options):
    qudit = qr.SimulatedQudit(LAGOS, RESONATOR, t1=20e-6, thermal_population=0.01, noise=NOISE)
    return qr.TransmonSimulator([replace(qudit, **options)], seed=1)


def _signal(run, kind, gate, swept):
    sweep = Sweep.from_experiment_data(run.data(run.outcome(0, kind, gate)))
    return project(sweep.values(swept), sweep.iq)


def _fitted(axis, x, fit, **look):
    axis.plot(x, fit.signal.y, linestyle="none", **look)
    drawn, swept = (np.linspace(own.min(), own.max(), 200) for own in (x, fit.signal.x))
    axis.plot(drawn, fit(swept), color=look["color"], linewidth=1)


def _tracks(axis, centers, marked):
    for level, track in enumerate(centers.T):
        axis.plot(track.real, track.imag, color=level_color(level), linewidth=1)
    axis.plot(centers[marked].real, centers[marked].imag, "x", color="black")
    axis.set_aspect("equal", "datalim")


def _errors(axis, errors, title):
    for level, curve in enumerate(errors.T):
        axis.plot(DETUNINGS, curve, color=level_color(level), linewidth=1, label=rf"$\xi_{level}$")
    mean = errors.mean(axis=1)
    axis.plot(DETUNINGS, mean, color="black", label=r"$\xi$")
    axis.axhline(mean[len(mean) // 2], color="0.6", linewidth=1, label="default")
    axis.set(xlabel="Tone - default (MHz)", ylabel="Assignment error", ylim=(0, 1))
    axis.set_title(f"{title}: {mean[len(mean) // 2]:.3f} to {mean.min():.3f}", size=10)
