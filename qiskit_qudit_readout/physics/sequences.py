"""The populations that sequences of known pulses leave, and how they change with each pulse.

A pulse acts all at once at its middle, and the qudit decays and dephases in between. If a pulse of
carrier ``f`` does ``U`` at time 0 with phase 0, then at time ``t`` with phase ``p`` it does
``G U G^-1``, where ``G = diag(exp(i j p + 2 pi i (E_j - j f) t))``.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import ComplexArray, FloatArray
from .phases import Idling


class Sequences:
    """Sequences of pulses on one qudit, ready to be evaluated for any effects of the pulses.

    Args:
        sequences: For each, an array with one row per pulse: which pulse it is, the time of its
            middle in seconds, and its phase.
        carriers: The frequency of each pulse, in Hz.
        durations: The length of each pulse, in seconds.
        idling: What the qudit does between pulses.
        start: The population of each level at the start.
    """

    def __init__(
        self,
        sequences: Sequence[FloatArray],
        carriers: FloatArray,
        durations: FloatArray,
        idling: Idling,
        start: FloatArray,
    ) -> None:
        lengths = np.array([len(sequence) for sequence in sequences])
        # With the longest first, those that still have a pulse at any step are the first few.
        self._order = np.argsort(-lengths, kind="stable")
        self._active = [int(np.sum(lengths > step)) for step in range(lengths.max())]
        padded = np.zeros((len(sequences), lengths.max(), 3))
        for row, index in zip(padded, self._order, strict=True):
            row[: lengths[index]] = sequences[index]
            row[lengths[index] :] = sequences[index][-1]
        pulses, times, phases = padded.transpose(2, 1, 0)
        self._pulses = pulses.astype(np.int64)

        # Each pulse is followed by the wait for the next one or, if it is the last, for its end.
        waits = np.diff(times, axis=0, append=times[-1:])
        waits = np.where(waits > 0, waits, durations[self._pulses] / 2)
        distinct, self._wait = np.unique(waits.round(15), return_inverse=True)
        self._wait = self._wait.reshape(waits.shape)
        self._factors, self._transfers = idling.relaxation(distinct)

        level, shifts = np.arange(len(idling.energies)), idling.parity_shifts
        shifts = np.array([shifts, -shifts] if shifts.any() else [shifts])
        detunings = idling.energies + shifts[:, None, None] - carriers[self._pulses, None] * level
        angles = 2 * np.pi * times[..., None] * detunings + phases[..., None] * level
        self._frames = np.exp(1j * angles)  # (parity, step, sequence, level)
        self._start = np.diag(start).astype(complex)

    def populations(self, unitaries: ComplexArray) -> FloatArray:
        """The final populations, of shape ``(sequence, level)``.

        Args:
            unitaries: What each pulse does, of shape ``(pulse, level, level)``.
        """
        finals = [self._forward(unitaries, frames)[0] for frames in self._frames]
        return np.asarray(np.mean(finals, axis=0)[np.argsort(self._order)])

    def gradient(self, unitaries: ComplexArray) -> ComplexArray:
        """``A``, of shape ``(sequence, level, pulse, level, level)``.

        A change ``dU`` of a pulse changes the population of a level by ``2 Re tr(A dU)``.
        """
        levels, count = len(self._start), len(self._order)
        result = np.zeros((count, len(unitaries), levels, levels, levels), dtype=complex)
        for frames in self._frames:
            _, met = self._forward(unitaries, frames)
            # The projector on each level is carried backwards through the sequence.
            projectors = np.zeros((count, levels, levels, levels), dtype=complex)
            np.einsum("njjj->nj", projectors)[:] = 1
            for step, active in reversed(list(enumerate(self._active))):
                wait, pulses = self._wait[step, :active], self._pulses[step, :active]
                turn, unitary = _outer(frames[step, :active])[:, None], unitaries[pulses][:, None]
                transfers = self._transfers[wait].swapaxes(1, 2)[:, None]
                after = relax(projectors[:active], self._factors[wait][:, None], transfers)
                halfway = unitary.conj().swapaxes(2, 3) @ (after * turn.conj())
                result[np.arange(active), pulses] += met[step][:, None] @ halfway
                projectors[:active] = halfway @ unitary * turn
        return np.asarray(result.swapaxes(1, 2)[np.argsort(self._order)] / len(self._frames))

    def _forward(
        self, unitaries: ComplexArray, frames: ComplexArray
    ) -> tuple[FloatArray, list[ComplexArray]]:
        """The final populations, and the states that each step meets, in its pulse's frame."""
        states, met = np.repeat(self._start[None], len(self._order), axis=0), []
        for step, active in enumerate(self._active):
            wait, turn = self._wait[step, :active], _outer(frames[step, :active])
            unitary = unitaries[self._pulses[step, :active]]
            met.append(states[:active] * turn.conj())
            turned = unitary @ met[-1] @ unitary.conj().swapaxes(1, 2) * turn
            states[:active] = relax(turned, self._factors[wait], self._transfers[wait])
        return np.einsum("nii->ni", states.real), met


def relax(states: ComplexArray, factors: FloatArray, transfer: FloatArray) -> ComplexArray:
    """Multiply density matrices by ``factors``, but map their diagonals by ``transfer``."""
    level = np.arange(states.shape[-1])
    relaxed = states * factors
    diagonal = states[..., level, level]
    relaxed[..., level, level] = np.einsum("...ij,...j->...i", transfer, diagonal)
    return relaxed


def _outer(diagonals: ComplexArray) -> ComplexArray:
    return diagonals[:, :, None] * diagonals[:, None, :].conj()
