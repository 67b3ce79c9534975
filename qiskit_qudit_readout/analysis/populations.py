"""Turn the IQ shots of a user's circuit into populations."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit_experiments.framework import ExperimentData, Options

from .._arrays import ComplexArray, FloatArray
from ..exceptions import QuditError
from ..inference.joint import Setting, joint_populations
from ..inference.populations import estimate_populations, populations_from_shots
from ..inference.posterior import Posterior
from ..io.sweep import Sweep
from ..visualization.populations import populations_figure
from .base import Findings, QuditAnalysis
from .calibrated_readout import CalibratedReadout

_STRAYS_TO_NOTE, _STRAYS_TO_REFUSE = 0.02, 0.2

Shots = dict[Setting, ComplexArray]
"""For each setting, the shots by (qudit, shot)."""


class PopulationAnalysis(QuditAnalysis):
    """The posterior over the populations of one qudit, or the joint populations of several.

    The results are ``posterior``, and its mode and SD as ``populations`` and ``populations_std``.
    The clouds are those that :class:`.QuditPopulations` left in the data; for other data of one
    qudit, those of the option ``calibrations``.
    """

    @classmethod
    def _default_options(cls) -> Options:
        """Default analysis options.

        Analysis Options:
            method (str): ``"counts"`` classifies each shot and uses the assignment matrix;
                ``"shots"`` uses the likelihood of the unclassified shots, for one qudit.
            correct_decay (bool): Whether to divide out the share of each prepared level that the
                calibration found in other clouds, be it from decay or from poor preparation.
            calibration_error (bool): Whether the error bars include the calibration's own.
        """
        options = super()._default_options()
        options.update_options(method="counts", correct_decay=True, calibration_error=True)
        options.set_validator("method", ["counts", "shots"])
        return options

    def analyze(self, sweep: Sweep) -> Findings:
        """Infer the populations. For several qudits, the points cycle through them in turn."""
        readouts = self._readouts(sweep)
        shots = _pooled(sweep, readouts)
        posterior = self._posterior(shots, readouts)
        strays = _stray_share(shots, readouts)
        warning = (
            f"{strays:.0%} of the shots lie in no calibrated cloud. Calibrate the readout again, "
            "with more levels if the circuit reaches them."
        )
        bad = strays > _STRAYS_TO_REFUSE
        return Findings(
            {
                "posterior": posterior,
                "populations": posterior.mode,
                "populations_std": posterior.std,
            },
            problem=warning if bad else None,
            notes=(warning,) if strays > _STRAYS_TO_NOTE and not bad else (),
            figure=partial(populations_figure, posterior, [r.levels for r in readouts], bad=bad),
        )

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list[Any], list[Any]]:
        if len(experiment_data.metadata.get("readouts", ())) > 1:
            points = list(experiment_data.data())
            experiment_data = qudit_by_qudit(points, experiment_data.metadata).to_experiment_data()
        return super()._run_analysis(experiment_data)

    def _readouts(self, sweep: Sweep) -> list[CalibratedReadout]:
        # Our own data has single shots, even where a bunch holds only one.
        if sweep.averaged and "readouts" not in sweep.metadata:
            raise QuditError('Populations need single shots. Run with meas_return="single".')
        table = self.options.calibrations
        if "readouts" in sweep.metadata:
            readouts = list(map(CalibratedReadout.from_metadata, sweep.metadata["readouts"]))
        elif table is not None:
            qubit = sweep.metadata.get("physical_qubits", [0])[0]
            readouts = [CalibratedReadout.from_table(table, qubit, self.options.group)]
        else:
            raise QuditError(
                "The data does not say where its clouds lie. Measure with QuditPopulations, or "
                "give the analysis a table: analysis.set_options(calibrations=cals)."
            )
        return readouts if self.options.correct_decay else [r.overlap_only() for r in readouts]

    def _posterior(self, shots: Shots, readouts: Sequence[CalibratedReadout]) -> Posterior:
        sizes = [readout.shots for readout in readouts if readout.shots is not None]
        known = sizes if self.options.calibration_error and len(sizes) == len(readouts) else None
        if len(readouts) > 1:
            if self.options.method == "shots":
                raise QuditError('Joint populations are made from counts. Use method="counts".')
            matrices = [readout.matrices for readout in readouts]
            return joint_populations(_counted(shots, readouts), matrices, calibration_shots=known)
        used, size = np.array([index for (index,) in shots]), known[0] if known else None
        if self.options.method == "counts":
            counts = list(_counted(shots, readouts).values())
            return estimate_populations(counts, readouts[0].matrices[used], calibration_shots=size)
        clouds = readouts[0].clouds.at(used)
        return populations_from_shots(
            [iq[0] for iq in shots.values()],
            clouds.centers,
            clouds.sigma,
            weights=clouds.weights,
            calibration_shots=size,
        )


def qudit_by_qudit(points: Sequence[Any], metadata: dict[str, Any]) -> Sweep:
    """The data of a :class:`.QuditPopulations` as a sweep, with a point a circuit and qudit."""
    single = [
        point
        | {"memory": np.asarray(point["memory"])[:, slot : slot + 1], "metadata": {"frequency": f}}
        for point in points
        for slot, f in enumerate(point["metadata"]["frequencies"])
    ]
    return Sweep.from_points(single, metadata)


def _pooled(sweep: Sweep, readouts: Sequence[CalibratedReadout]) -> Shots:
    qudits = len(readouts)
    frequencies = sweep.coordinates.get("frequency")
    if frequencies is None:
        frequencies = np.full(len(sweep.iq), readouts[0].frequencies[0])
    pieces = defaultdict(list)
    for first in range(0, len(sweep.iq), qudits):
        circuit = slice(first, first + qudits)
        setting = tuple(r.index(f) for r, f in zip(readouts, frequencies[circuit], strict=True))
        iq = np.array(sweep.iq[circuit])
        pieces[setting].append(iq[:, np.isfinite(iq).all(axis=0)])
    return {setting: np.hstack(parts) for setting, parts in pieces.items()}


def _counted(shots: Shots, readouts: Sequence[CalibratedReadout]) -> dict[Setting, FloatArray]:
    shape = [readout.levels for readout in readouts]
    counts = {}
    for setting, iq in shots.items():
        labels = [r.classify(i, own) for r, i, own in zip(readouts, setting, iq, strict=True)]
        joint = np.ravel_multi_index(labels, shape)
        counts[setting] = np.bincount(joint, minlength=math.prod(shape)).astype(float)
    return counts


def _stray_share(shots: Shots, readouts: Sequence[CalibratedReadout]) -> float:
    """The share of shots in no cloud, for the qudit that has the most."""
    total = sum(iq.shape[1] for iq in shots.values())
    strays = [
        sum(readout.strays(setting[qudit], iq[qudit]) for setting, iq in shots.items())
        for qudit, readout in enumerate(readouts)
    ]
    return max(strays) / total if total else 1.0
