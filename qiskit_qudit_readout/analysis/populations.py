"""Turn the IQ shots of a user's circuit into populations."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qiskit_experiments.framework import ExperimentData, Options

from .._arrays import ComplexArray, FloatArray
from ..exceptions import QuditError
from ..inference.clouds.misfit import Misfit, misfit
from ..inference.clouds.shots import populations_from_shots
from ..inference.populations.counts import populations_from_counts
from ..inference.populations.joint import Setting, joint_populations
from ..inference.posterior import Posterior
from ..io.sweep import Sweep
from ..visualization.populations import populations_figure
from .base import Findings, QuditAnalysis
from .calibrated_readout import CalibratedReadout

NO_REFERENCE = -1
"""The label of the user's own circuit. That of a reference is the level that it prepares."""

_FEWEST_REFERENCE_SHOTS = 10
_BEYOND_DOUBT = 1e-6  # a p-value; what references have corrected needs no warning by chance
_SHIFT_AFTER_REFERENCES = 0.3  # widths, below which a misfit within one job is no drift
_BROKEN_PREPARATION = 0.05  # the share of a level that its gates may have lost since calibration

Shots = dict[Setting, ComplexArray]
"""For each setting, the shots by (qudit, shot)."""


class PopulationAnalysis(QuditAnalysis):
    r"""The posterior over the populations of one qudit, or the joint populations of several.

    With :math:`n_i` shots read as level :math:`i`, the populations :math:`p` have the posterior

    .. math:: \prod_i (C P^{-1} p)_i^{n_i},

    where :math:`C` is the counted assignment matrix, and :math:`P` holds what the calibration's
    gates really prepared from a warm start. So :math:`p` is the state just before the readout.

    The clouds are those that :class:`.QuditPopulations` left in the data, corrected for drift by
    its references. For other data of one qudit they are those of the option ``calibrations``. The
    results are ``posterior``, and its mode and SD as ``populations`` and ``populations_std``. With
    references, ``drift_rotation`` (in radians) and ``drift_gain`` have an entry for each qudit and
    frequency.

    Analysis Options:
        method (str): ``"counts"`` classifies each shot and uses the assignment matrix.
            ``"shots"`` uses the likelihood of the unclassified shots, for one qudit.
        correct_decay (bool): Whether to divide out what the calibration lost to decay during the
            readout and to faulty gates. Otherwise the result is the share of each cloud.
        correct_heat (bool): Whether to divide out the calibration's heat as well, which gives the
            populations that the circuit would leave on a cold qudit.
        calibration_shots (bool): Whether the error bars allow for the finite number of
            calibration and reference shots.
        calibration_error (bool): Another name for ``calibration_shots``.
        calibrations (QuditCalibrations): The table whose clouds serve data that carries none.
        auto_update (bool): It has no effect, since this analysis stores nothing.
        group (str): The group of that table.
        plot (bool): Whether to draw the figure.

    Examples:
        >>> from qiskit_qudit_readout import QuditCalibrations
        >>> cals = QuditCalibrations(dt=1e-9)
        >>> tone = {"frequency": 7e9, "amplitude": 0.1, "duration": 1000}
        >>> cals.update(0, "measure", tone | {"centers": [0, 1j], "sigma": 0.1})
        >>> analysis = PopulationAnalysis()
        >>> analysis.set_options(calibrations=cals)
        >>> noise = np.random.default_rng(0).normal(0, 0.1, (1000, 2)) @ [1, 1j]
        >>> sweep = Sweep((noise + np.repeat([0, 1j], [700, 300]),), {})
        >>> analysis.analyze(sweep).results["populations"].round(2)
        array([0.7, 0.3])
    """

    @classmethod
    def _default_options(cls) -> Options:
        """Default analysis options, which the class's own description explains."""
        options = super()._default_options()
        options.update_options(method="counts", correct_decay=True, correct_heat=False)
        options.update_options(calibration_shots=True, calibration_error=True)
        options.set_validator("method", ["counts", "shots"])
        options.set_validator("calibration_shots", bool)
        return options

    def analyze(self, sweep: Sweep) -> Findings:
        """Infer the populations.

        Args:
            sweep: Single shots. For several qudits, the points cycle through them in turn.

        Returns:
            The findings, with the results that the class describes.
        """
        readouts = self._readouts(sweep)
        shots, references = _pooled(sweep, readouts)
        readouts = list(map(_followed, readouts, references))
        doubts = [
            doubt
            for qudit, (readout, own) in enumerate(zip(readouts, references, strict=True))
            for doubt in _doubts(readout, [(s[qudit], iq[qudit]) for s, iq in shots.items()], own)
        ]
        problem = next((message for message, severe in doubts if severe), None)
        posterior = self._posterior(shots, readouts)
        results: dict[str, Any] = {"posterior": posterior, "populations": posterior.mode}
        results["populations_std"] = posterior.std
        if gains := [drift.gain for readout in readouts for drift in readout.drifts]:
            results |= {"drift_rotation": np.angle(gains), "drift_gain": np.abs(gains)}
        levels = [readout.levels for readout in readouts]
        return Findings(
            results,
            {"drift_rotation": "rad"},
            problem=problem,
            notes=tuple(message for message, _ in doubts if message != problem),
            figure=partial(populations_figure, posterior, levels, bad=problem is not None),
        )

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list[Any], list[Any]]:
        if len(experiment_data.metadata.get("readouts", ())) > 1:
            points = list(experiment_data.data())
            experiment_data = qudit_by_qudit(points, experiment_data.metadata).to_experiment_data()
        return super()._run_analysis(experiment_data)

    def _readouts(self, sweep: Sweep) -> list[CalibratedReadout]:
        if "readouts" in sweep.metadata:  # our own data has single shots, even if only one each
            return list(map(CalibratedReadout.from_metadata, sweep.metadata["readouts"]))
        if sweep.averaged:
            raise QuditError('Populations need single shots. Run with meas_return="single".')
        if self.options.calibrations is None:
            raise QuditError(
                "The data does not say where its clouds lie. Measure with QuditPopulations, or "
                "give the analysis a table: analysis.set_options(calibrations=cals)."
            )
        qubit = sweep.metadata.get("physical_qubits", [0])[0]
        return [CalibratedReadout.from_table(self.options.calibrations, qubit, self.options.group)]

    def _posterior(self, shots: Shots, readouts: Sequence[CalibratedReadout]) -> Posterior:
        options = self.options
        if not options.correct_decay:
            readouts = [readout.overlap_only() for readout in readouts]
        heats = [None if options.correct_heat else readout.heat for readout in readouts]
        sizes = [size for r in readouts if (size := r.shots_by_frequency) is not None]
        wanted = options.calibration_shots and options.calibration_error
        known = sizes if wanted and len(sizes) == len(readouts) else None
        if len(readouts) > 1:
            if options.method == "shots":
                raise QuditError('Joint populations are made from counts. Use method="counts".')
            matrices, counts = [r.matrices for r in readouts], _counted(shots, readouts)
            return joint_populations(counts, matrices, calibration_shots=known, heats=heats)
        (readout,), (heat,), used = readouts, heats, [index for (index,) in shots]
        size = known[0][used] if known else None
        if options.method == "counts":
            tallies = np.array(list(_counted(shots, readouts).values()))
            return populations_from_counts(tallies, readout.matrices[used], size, heat=heat)
        clouds, iq = [readout.clouds[index] for index in used], [iq[0] for iq in shots.values()]
        return populations_from_shots(clouds, iq, heat=heat, calibration_shots=size)


def qudit_by_qudit(points: Sequence[Any], metadata: dict[str, Any]) -> Sweep:
    """The data of a :class:`.QuditPopulations` as a sweep, with a point per circuit and qudit."""
    single = []
    for point in points:
        frequencies = point["metadata"]["frequencies"]
        levels = point["metadata"].get("references", [NO_REFERENCE] * len(frequencies))
        for slot, (frequency, level) in enumerate(zip(frequencies, levels, strict=True)):
            memory = np.asarray(point["memory"])[:, slot : slot + 1]
            labels = {"frequency": frequency, "reference": level}
            single.append(point | {"memory": memory, "metadata": labels})
    return Sweep.from_points(single, metadata)


References = dict[int, list[ComplexArray]]
"""For the index of each frequency, the reference shots of each level."""


def _pooled(sweep: Sweep, readouts: Sequence[CalibratedReadout]) -> tuple[Shots, list[References]]:
    """The finite shots of the user's circuit, and each qudit's references."""
    qudits, points = len(readouts), len(sweep.iq)
    frequencies = sweep.coordinates.get("frequency", np.full(points, readouts[0].frequencies[0]))
    levels = sweep.coordinates.get("reference", np.full(points, NO_REFERENCE))
    pieces, prepared = defaultdict(list), defaultdict(list)
    for first in range(0, points, qudits):
        circuit = slice(first, first + qudits)
        setting = tuple(r.index(f) for r, f in zip(readouts, frequencies[circuit], strict=True))
        iq = np.array(sweep.iq[circuit], dtype=complex)
        if levels[first] == NO_REFERENCE:
            pieces[setting].append(iq[:, np.isfinite(iq).all(axis=0)])
            continue
        for qudit, (index, level, own) in enumerate(zip(setting, levels[circuit], iq, strict=True)):
            prepared[qudit, index, int(level)].append(own[np.isfinite(own)])
    if not pieces:
        raise QuditError("The data holds only references, and no shots of the circuit itself.")
    references: list[References] = [{} for _ in readouts]
    for qudit, index in sorted({key[:2] for key in prepared}):
        parts = (prepared[qudit, index, level] for level in range(readouts[qudit].levels))
        each = [np.concatenate([np.empty(0, complex), *own]) for own in parts]
        if min(map(len, each)) >= _FEWEST_REFERENCE_SHOTS:
            references[qudit][index] = each
    return {setting: np.hstack(parts) for setting, parts in pieces.items()}, references


def _followed(readout: CalibratedReadout, references: References) -> CalibratedReadout:
    for index, shots in references.items():
        readout = readout.followed(index, shots)
    return readout


def _counted(shots: Shots, readouts: Sequence[CalibratedReadout]) -> dict[Setting, FloatArray]:
    shape = [readout.levels for readout in readouts]
    counts = {}
    for setting, iq in shots.items():
        labels = [r.classify(i, own) for r, i, own in zip(readouts, setting, iq, strict=True)]
        joint = np.ravel_multi_index(labels, shape)
        counts[setting] = np.bincount(joint, minlength=math.prod(shape)).astype(float)
    return counts


def _doubts(
    readout: CalibratedReadout, shots: Sequence[tuple[int, ComplexArray]], references: References
) -> Iterator[tuple[str, bool]]:
    """What speaks against one qudit's result, and whether that makes it worthless."""
    if not any(len(iq) for _, iq in shots):
        yield "No shot is finite, so nothing was measured. See whether the job failed.", True
    if changed := [drift for drift in readout.drifts if drift.p_value < _BEYOND_DOUBT]:
        loss = max(drift.loss for drift in changed)
        broken = (
            f"The references put {loss:.0%} more of a level in other clouds than the calibration "
            "did, so the gates, the decay or the heat have changed. Run recalibrate() before you "
            "rely on these populations."
        )
        refitted = (
            "The readout has changed by more than a rotation, gain and offset, so the clouds were "
            "fitted again to this job's references. Calibrate the readout again."
        )
        yield (broken, True) if loss > _BROKEN_PREPARATION else (refitted, False)
    found = _misfit(readout, shots, references)
    if found.message:
        yield found.message, found.severe


def _misfit(
    readout: CalibratedReadout, shots: Sequence[tuple[int, ComplexArray]], references: References
) -> Misfit:
    """How the circuit's own shots differ from the clouds, beyond what the references do."""
    clouds = list(readout.clouds)
    for index, each in references.items():  # only the references say where the clouds now are
        clouds[index] = replace(clouds[index], shots=np.array([len(own) for own in each]))
    found = misfit([clouds[index] for index, _ in shots], [iq for _, iq in shots])
    if not references:
        return found
    if found.p_value > _BEYOND_DOUBT or found.shift < _SHIFT_AFTER_REFERENCES:
        found = replace(found, p_value=1.0)
    if found.message is None:
        return found
    # The matrix already allows for the trails and wild shots that the references have too.
    usual = max(misfit([clouds[i]], [iq]).strays for i, each in references.items() for iq in each)
    return replace(found, strays=max(found.strays - usual, 0.0))
