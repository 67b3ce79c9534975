"""Calibrate and read out the higher levels of a transmon with Qiskit Experiments.

Names load on first use, so that the physics, the inference and ``--help`` do not wait for Qiskit.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "physics.transmon": ["Transmon"],
    "physics.resonator": ["Resonator"],
    "inference.assignment": ["assignment_matrix"],
    "inference.clouds": ["Clouds", "fit_clouds"],
    "inference.populations": ["estimate_populations"],
    "inference.posterior": ["Posterior"],
    "inference.planning": ["ReadoutPlan", "plan_readout"],
    "exceptions": ["QuditError"],
    "circuit.pulses": ["qudit_drive", "readout_tone"],
    "circuit.gates": ["qudit_x"],
    "calibrations.table": ["QuditCalibrations"],
    "calibrations.transpiler": ["ApplyQuditCalibrations"],
    "io.load": ["load_data"],
    "backends.base": ["PulseBackend"],
    "backends.simulator.qudit": ["SimulatedQudit"],
    "backends.simulator.backend": ["TransmonSimulator"],
    "analysis.base": ["QuditAnalysis", "Findings"],
    "analysis.spectroscopy": ["SpectroscopyAnalysis"],
    "analysis.rabi": ["RabiAnalysis", "QuadraticRabiAnalysis"],
    "analysis.readout_sweep": ["ReadoutSweepAnalysis"],
    "experiments.spectroscopy": ["QuditSpectroscopy", "TwoPhotonSpectroscopy"],
    "experiments.rabi": ["QuditRabi", "QuadraticRabi"],
    "experiments.readout_sweep": [
        "ReadoutFrequencySweep",
        "ReadoutAmplitudeSweep",
        "ReadoutDurationSweep",
    ],
    "experiments.composite": ["QuditBatch", "QuditParallel"],
    "analysis.resonator": ["ResonatorAnalysis"],
    "analysis.discriminator": ["CloudDiscriminator"],
    "analysis.populations": ["PopulationAnalysis"],
    "analysis.planning": ["plan_from_sweep"],
    "experiments.populations": ["QuditPopulations"],
    "experiments.adaptive": ["measure_adaptively"],
    "analysis.ramsey": ["RamseyAnalysis"],
    "analysis.amplification": ["FineAmplitudeAnalysis", "FineDetuningAnalysis"],
    "analysis.decay": ["DecayAnalysis"],
    "analysis.routes": ["RoutesAnalysis"],
    "experiments.ramsey": ["QuditRamsey"],
    "experiments.amplification": ["QuditFineAmplitude", "QuditFineDetuning"],
    "experiments.decay": ["QuditDecay"],
    "experiments.routes": ["PreparationRoutes"],
    "workflow.run": ["CalibrationRun"],
    "workflow.reanalyze": ["reanalyze"],
    "backends.check": ["check_backend"],
    "workflow.calibrate": ["calibrate"],
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
