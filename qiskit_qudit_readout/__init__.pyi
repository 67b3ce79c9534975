# The public names. Type checkers read this file, and so does the lazy loading in __init__.py.
from .analysis.amplification import (
    FineAmplitudeAnalysis as FineAmplitudeAnalysis,
    FineDetuningAnalysis as FineDetuningAnalysis,
)
from .analysis.base import Findings as Findings, QuditAnalysis as QuditAnalysis
from .analysis.decay import DecayAnalysis as DecayAnalysis
from .analysis.discriminator import CloudDiscriminator as CloudDiscriminator
from .analysis.planning import plan_from_sweep as plan_from_sweep
from .analysis.populations import PopulationAnalysis as PopulationAnalysis
from .analysis.rabi import (
    QuadraticRabiAnalysis as QuadraticRabiAnalysis,
    RabiAnalysis as RabiAnalysis,
)
from .analysis.ramsey import RamseyAnalysis as RamseyAnalysis
from .analysis.readout_sweep import ReadoutSweepAnalysis as ReadoutSweepAnalysis
from .analysis.resonator import ResonatorAnalysis as ResonatorAnalysis
from .analysis.routes import RoutesAnalysis as RoutesAnalysis
from .analysis.spectroscopy import SpectroscopyAnalysis as SpectroscopyAnalysis
from .backends.base import PulseBackend as PulseBackend
from .backends.check import check_backend as check_backend
from .backends.simulator.backend import TransmonSimulator as TransmonSimulator
from .backends.simulator.qudit import SimulatedQudit as SimulatedQudit
from .calibrations.table import QuditCalibrations as QuditCalibrations
from .circuit.gates import qudit_unitary as qudit_unitary, qudit_x as qudit_x, qudit_z as qudit_z
from .circuit.pulses import qudit_drive as qudit_drive, readout_tone as readout_tone
from .compiler.transpiler import ApplyQuditCalibrations as ApplyQuditCalibrations
from .exceptions import QuditError as QuditError
from .experiments.adaptive import measure_adaptively as measure_adaptively
from .experiments.amplification import (
    QuditFineAmplitude as QuditFineAmplitude,
    QuditFineDetuning as QuditFineDetuning,
)
from .experiments.base import QuditExperiment as QuditExperiment
from .experiments.benchmarking import QuditRB as QuditRB
from .experiments.composite import QuditBatch as QuditBatch, QuditParallel as QuditParallel
from .experiments.decay import QuditDecay as QuditDecay
from .experiments.populations import QuditPopulations as QuditPopulations
from .experiments.rabi import QuadraticRabi as QuadraticRabi, QuditRabi as QuditRabi
from .experiments.ramsey import QuditRamsey as QuditRamsey
from .experiments.readout_sweep import (
    ReadoutAmplitudeSweep as ReadoutAmplitudeSweep,
    ReadoutDurationSweep as ReadoutDurationSweep,
    ReadoutFrequencySweep as ReadoutFrequencySweep,
)
from .experiments.routes import PreparationRoutes as PreparationRoutes
from .experiments.spectroscopy import (
    QuditSpectroscopy as QuditSpectroscopy,
    TwoPhotonSpectroscopy as TwoPhotonSpectroscopy,
)
from .experiments.tomography import (
    QuditProcessTomography as QuditProcessTomography,
    QuditStateTomography as QuditStateTomography,
)
from .inference.assignment import assignment_matrix as assignment_matrix
from .inference.clouds import Clouds as Clouds, fit_clouds as fit_clouds
from .inference.planning import ReadoutPlan as ReadoutPlan, plan_readout as plan_readout
from .inference.populations import estimate_populations as estimate_populations
from .inference.posterior import Posterior as Posterior
from .io.load import load_data as load_data
from .io.sweep import Sweep as Sweep
from .physics.resonator import Resonator as Resonator
from .physics.transmon import Transmon as Transmon
from .workflow.calibrate import calibrate as calibrate, recalibrate as recalibrate
from .workflow.reanalyze import reanalyze as reanalyze
from .workflow.run import CalibrationRun as CalibrationRun
from .workflow.steps.base import Step as Step

__version__: str
