"""Randomized benchmarking of a whole qudit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.providers import Backend
from qiskit_experiments.framework import Options

from ..analysis.benchmarking import FEWEST_LENGTHS, QuditRBAnalysis
from ..calibrations.table import QuditCalibrations
from ..circuit.pulses import Drive
from ..compiler.cliffords import random_twirls
from ..compiler.frames import Frames
from ..compiler.operations import decompose, matrix_of
from ..compiler.phase_table import PhaseTable
from ..compiler.program import program_of
from ..exceptions import QuditError
from .coherent import CoherentExperiment, Point, played
from .levels import level_count

# By default the longest sequence keeps exp(-2.5) of the signal, if decoherence is its only error.
_DECAY_LENGTHS = 2.5
# Without decoherence, the default sequences stop at about this many pulses.
_MOST_PULSES = 2000
_LENGTHS = 8
_CLIFFORDS_AVERAGED = 500
_FEWEST_SAMPLES = 2


class QuditRB(CoherentExperiment):
    """Randomized benchmarking: the mean error of a random gate on all the levels of a qudit.

    .. code-block:: text

        q: ── [ Clifford ── interleaved gate, if any ] x m ── inverse of all that ── measure

    The Cliffords are those of one qudit for 2, 3 and 5 levels, and those of two qubits for 4. More
    levels get Haar-random unitaries. Each circuit's ``xval`` is m.

    The results are ``error_per_clifford`` and ``alpha``; ``leakage`` per Clifford, if the readout
    knows a higher level; ``gate_error``, if a gate is interleaved; ``coherence_limit``, which is
    the error of a qudit that only idles for as long; and ``pulses_per_clifford``.

    Args:
        physical_qubits: The qudit, as a list of one.
        calibrations: The table, from ``calibrate(..., phases=True)``.
        levels: The number of levels. If the readout knows more, the leakage is measured too.
        backend: The backend.
        lengths: The numbers of Cliffords. By default eight, chosen from the measured coherence.
        num_samples: The number of random sequences per length.
        seed: Chooses the sequences. By default they are new for each experiment.
        interleaved: A gate, a circuit on one qubit or a matrix whose own error is wanted. It need
            not be a Clifford.
        group: The group of the table to read.

    Experiment Options:
        lengths (list[int]): The numbers of Cliffords.
        num_samples (int): The number of random sequences per length.
        seed (int): Chooses the sequences.
        repeats (int): How often each circuit is played, for more shots than one job takes.
        avoid_gates (list[str]): Has no effect here.
        pulses (dict): Must stay empty, since the phases belong to the table's pulses.
        probe_frequency (float): Must stay unset, since the clouds belong to the table's tone.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(frequency=5e9, anharmonicity=-300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6), t1=20e-6)
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.calibrate(backend, [0], levels=2, phases=True).calibrations
        >>> experiment = qr.QuditRB([0], cals, 2, backend, [1, 150, 600], num_samples=6, seed=1)
        >>> data = experiment.run().block_for_results()
        >>> error = data.analysis_results("error_per_clifford", dataframe=True).value.iloc[0]
        >>> 4e-4 < error.n < 9e-4
        True
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        calibrations: QuditCalibrations,
        levels: int = 4,
        backend: Backend | None = None,
        lengths: Sequence[int] | None = None,
        num_samples: int | None = None,
        seed: int | None = None,
        interleaved: QuantumCircuit | Instruction | ArrayLike | None = None,
        *,
        group: str = "default",
    ) -> None:
        self._levels = level_count(levels)
        analysis = QuditRBAnalysis()
        super().__init__(
            physical_qubits, calibrations, analysis, backend, auto_update=False, group=group
        )
        self._interleaved = (
            None if interleaved is None else program_of(interleaved, calibrations.dt)
        )
        self._require_levels(self._interleaved or [], "The interleaved gate")
        if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
            seed = int(np.random.default_rng(seed).integers(2**31))
        self._set_given_options(lengths=lengths, num_samples=num_samples, seed=seed)

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options.

        Experiment Options:
            lengths (list[int]): The numbers of Cliffords; by default, from the coherence.
            num_samples (int): The number of random sequences per length.
            seed (int): Chooses the sequences.
        """
        options = super()._default_experiment_options()
        options.update_options(lengths=None, num_samples=24, seed=None)
        return options

    @classmethod
    def _default_run_options(cls) -> Options:
        options = super()._default_run_options()
        options.shots = 500
        return options

    def _points(self) -> list[Point]:
        phases, options, levels = self._phases(), self.experiment_options, self._levels
        if not isinstance(options.num_samples, Integral) or options.num_samples < _FEWEST_SAMPLES:
            raise QuditError(
                f"num_samples is a whole number from {_FEWEST_SAMPLES} up, since the error bars "
                f"come from the scatter between sequences; got {options.num_samples!r}."
            )
        rng, lengths = np.random.default_rng(options.seed), self._lengths(phases)
        kinds = [[]] if self._interleaved is None else [[], self._interleaved]
        points = []
        # The lengths and the kinds take turns, so that a drift affects all alike.
        for length in lengths * int(options.num_samples):
            for interleaved, between in enumerate(kinds):
                cliffords = random_twirls(levels, length, rng)
                steps = matrix_of(between, levels) @ cliffords
                total = reduce(np.matmul, steps[::-1], np.eye(levels, dtype=complex))
                *programs, inverse = decompose(np.concatenate([cliffords, [total.conj().T]]))
                parts = (part for program in programs for part in (program, between))
                labels = {"xval": length, "interleaved": bool(interleaved)}
                points.append(Point(played(phases, *parts, inverse), labels))
        return points

    def _lengths(self, phases: PhaseTable) -> list[int]:
        given = self.experiment_options.lengths
        if given is None:
            pulses, limit = self._clifford_cost(phases)
            longest = _MOST_PULSES / max(pulses, self._levels)
            if limit:
                longest = min(longest, _DECAY_LENGTHS * (1 - 1 / self._levels) / limit)
            spaced = 1 + (max(longest, _LENGTHS) - 1) * np.linspace(0, 1, _LENGTHS) ** 2
            return sorted({round(length) for length in spaced.tolist()})
        lengths = np.asarray(given)
        whole = lengths.ndim == 1 and lengths.dtype.kind in "iuf" and not np.any(lengths % 1)
        if not whole or len(set(lengths.tolist())) < FEWEST_LENGTHS or lengths.min() < 0:
            raise QuditError(
                f"lengths is a list of {FEWEST_LENGTHS} or more different numbers of Cliffords, "
                f"such as [1, 10, 30]; got {given!r:.80}."
            )
        return [int(length) for length in lengths]

    def _clifford_cost(self, phases: PhaseTable) -> tuple[float, float | None]:
        """The mean number of pulses in a Clifford, and the error of idling for as long."""
        frames, rng = Frames(phases), np.random.default_rng(0)
        for program in decompose(random_twirls(self._levels, _CLIFFORDS_AVERAGED, rng)):
            frames.play(program)
        pulses = sum(isinstance(step, Drive) for step in frames.steps) / _CLIFFORDS_AVERAGED
        own = {name: values[: self._levels - 1] for name, values in vars(phases.idling).items()}
        limit = replace(phases.idling, **own).gate_error(
            frames.time * phases.dt / _CLIFFORDS_AVERAGED
        )
        return pulses, limit if limit > 0 else None

    def _metadata(self) -> dict[str, Any]:
        pulses, limit = self._clifford_cost(self._phases())
        return super()._metadata() | {"pulses_per_clifford": pulses, "coherence_limit": limit}
