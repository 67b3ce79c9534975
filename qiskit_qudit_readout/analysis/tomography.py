"""A density matrix or a Choi matrix, with its fidelity to what the circuit should do."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import DensityMatrix
from qiskit.quantum_info.operators.channel.choi import Choi
from uncertainties import ufloat

from .._arrays import ComplexArray, FloatArray
from ..compiler.bases import measurements, preparations
from ..compiler.operations import Operation, matrix_of
from ..exceptions import QuditError
from ..fitting.phases.pulses import excess_misfit
from ..fitting.verdict import Advice, Evidence, judge
from ..inference.tomography import reconstruct
from ..io.sweep import Sweep
from ..visualization.tomography import plot_tomogram
from .base import Findings, QuditAnalysis
from .counts import Counts
from .traces import title

# A matrix is of use if no element has a larger standard error than this.
_TOLERANCE = 0.1
# The misfit of the shares is taken as a part of this, so that 0.03 is the most that passes.
_HEIGHT = 0.25
# Heat, and population above the levels that are reconstructed, are mentioned from this much up.
_NOTED_POPULATION = 0.01
# A reading of a prepared level may differ from its calibration by this much beside the shot noise,
# since other pulses prepare it.
_DRIFT = 0.015
_DRIFTED = "The levels no longer read as they did when they were calibrated. Run recalibrate."
_MISFIT = (
    "No physical matrix explains the readings. The phases or the readout have drifted, so run "
    "recalibrate; or the circuit leaks to a higher level, so give more levels."
)
_ADVICE = Advice(
    _MISFIT, _MISFIT, "The elements are not known well enough. Take more shots.", _MISFIT
)


class QuditTomographyAnalysis(QuditAnalysis):
    r"""Fit a positive, trace-preserving matrix X to the readings, by weighted least squares.

    .. math::

        P(r) = \sum_j M_{rj}\,
        \mathrm{tr}\left[X\, (\rho^T \otimes V^\dagger |j\rangle\langle j| V)\right]

    Here V is the rotation before the readout, and rho the prepared state, which the tomography of a
    state does not have. M is the readout's response: that of the table, checked and refined by the
    circuits that only prepare a level.

    The results are ``state``; ``element_errors``, the standard error of each of its elements; and
    ``state_fidelity`` or ``process_fidelity`` to the ideal circuit. That fidelity comes from the
    fit without constraints, which is unbiased, so it can exceed 1 by about its error bar.

    Analysis Options:
        calibrations (QuditCalibrations): Has no effect, since nothing is stored.
        auto_update (bool): Has no effect.
        group (str): Has no effect.
        plot (bool): Whether to draw the figure.
    """

    def analyze(self, sweep: Sweep) -> Findings:
        """Reconstruct the state or the process.

        Args:
            sweep: The single shots of a state or process tomography.

        Returns:
            The results that the class describes.
        """
        every, levels = Counts.of(sweep), sweep.metadata["levels"]
        settings = sorted(every.coordinates.keys() & {"preparation", "basis"})
        counts = every.where(every.coordinates["reference"] < 0).pooled(*settings)
        references = every.where(every.coordinates["reference"] >= 0).pooled("reference")
        readout = _checked_readout(references, levels)
        ideal = np.array(sweep.metadata["ideal"]).view(complex).reshape(levels, levels)
        rotations = _unitaries(measurements(levels), counts.coordinates["basis"], levels)
        process = "preparation" in counts.coordinates
        if process:
            ways = _unitaries(preparations(levels), counts.coordinates["preparation"], levels)
            inputs = ways * readout.rest @ ways.conj().swapaxes(1, 2)
            target = ideal.T.ravel() / levels
        else:
            inputs, target = np.ones((len(rotations), 1, 1), dtype=complex), ideal[:, 0]
        try:
            tomogram = reconstruct(
                inputs, rotations, counts.counts, readout.response, readout.shots
            )
        except ValueError as error:
            raise QuditError(
                f"{error} Analyse all of the circuits, with a better readout."
            ) from error

        fidelity = ufloat(*tomogram.expectation(np.outer(target, target.conj())))
        errors, kind = tomogram.element_errors(), "process" if process else "state"
        results: dict[str, Any] = {
            "state": Choi(tomogram.physical) if process else DensityMatrix(tomogram.physical),
            f"{kind}_fidelity": fidelity,
            "element_errors": errors,
        }
        misfit = excess_misfit(counts.counts, tomogram.predicted) / _HEIGHT
        problem = readout.problem or judge(
            Evidence(fidelity.n, errors.max(), _TOLERANCE, misfit=misfit), _ADVICE
        )
        verdict = "bad fit" if problem else f"fidelity {fidelity:.1uP}"
        heading = f"{title(f'{kind.capitalize()} tomography', sweep)}: {verdict}"
        return Findings(
            results=results,
            problem=problem,
            notes=readout.notes
            + _leakage(counts, levels)
            + (() if process else _heat(readout.rest)),
            figure=partial(plot_tomogram, tomogram.physical, levels, heading),
        )


class _Readout(NamedTuple):
    """The response, the shots behind each of its columns, and the populations at rest."""

    response: FloatArray
    shots: FloatArray
    rest: FloatArray
    notes: tuple[str, ...] = ()
    problem: str | None = None


def _checked_readout(references: Counts, levels: int) -> _Readout:
    """Add the readings of each level alone to the readout's calibration, if they agree with it."""
    response, shots = references.response[:, :levels], references.calibration_shots[:levels]
    rest = references.start(levels)
    if len(references.counts) < levels:
        return _Readout(response, shots, rest)
    moves = np.abs(_unitaries(preparations(levels), np.arange(levels), levels)) ** 2
    seen, new = references.shares.T, references.counts.sum(axis=1)
    noise = np.sqrt(np.maximum(seen * (1 - seen), 1 / new) * (1 / new + 1 / shots))

    def agrees(start: FloatArray) -> bool:
        return bool(np.all(np.abs(response @ (moves @ start).T - seen) < 4 * noise + _DRIFT))

    if agrees(rest):
        weight = new / (new + shots) if np.isfinite(shots).all() else 1.0
        measured = seen @ np.linalg.inv((moves @ rest).T)
        return _Readout(response + weight * (measured - response), new / weight, rest)
    found = np.linalg.lstsq(np.concatenate(response @ moves), seen.T.ravel())[0]
    if agrees(found):
        note = f"The qudit starts with {found[0]:.1%} in level 0, and not {rest[0]:.1%} as it did."
        return _Readout(response, shots, found / found.sum(), (note,))
    return _Readout(response, shots, rest, problem=_DRIFTED)


def _unitaries(programs: list[list[Operation]], chosen: ArrayLike, levels: int) -> ComplexArray:
    return np.array([matrix_of(programs[i], levels) for i in np.asarray(chosen, dtype=int)])


def _heat(rest: FloatArray) -> tuple[str, ...]:
    if 1 - rest[0] < _NOTED_POPULATION:
        return ()
    return (f"The state is mixed from the start, which limits its fidelity to {rest[0]:.3f}.",)


def _leakage(counts: Counts, levels: int) -> tuple[str, ...]:
    outside = counts.expectation(np.arange(len(counts.response)) >= levels).values
    if outside.mean() < _NOTED_POPULATION:
        return ()
    return (f"The matrix leaves out {outside.mean():.1%} of population above level {levels - 1}.",)
