"""Plays our pulses on a qibolab platform: Qblox, Quantum Machines, RFSoC or emulated."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._arrays import ComplexArray
from ...exceptions import QuditError
from ..base import Playable, PulseBackend
from ..extras import require
from ..loops import fold_repeats
from ..schedule import Schedule
from .drivers import READOUTS
from .planning import Planner
from .program import Program
from .wiring import Wiring


class QibolabBackend(PulseBackend):
    """A backend for a qibolab ``Platform``, whose ``i``-th qubit is qubit ``i``.

    The platform is taken as it is, and is never changed. Every line is played on the qubit's own
    drive channel. The qubits report their native RX, RX12 and MZ, so
    ``QuditCalibrations.from_backend`` works.

    Args:
        platform: A connected platform.
        known: Values to report beside or instead of those of the native gates, by qubit index,
            such as ``{0: {"anharmonicity": -250e6, "t1": 80e-6}}``.
        levels: How many levels to keep in reach. Where a drive's local oscillator does not reach
            them, and nothing else depends on it, it is moved for each of our jobs.
        oscillators: Your own choice of those oscillators in Hz, by qubit index.
        flat_weights: Whether to leave out the platform's integration weights. By default they are
            used for every tone that has the length of the native MZ, if the driver uses any.

    Attributes:
        platform: The platform.
        origin: ``"emulated"`` for the dummy instrument and the emulator, else ``"measured"``.

    Examples:
        >>> import qibolab
        >>> from qiskit_qudit_readout import QuditCalibrations
        >>> platform = qibolab.create_platform("dummy")
        >>> backend = QibolabBackend(platform, known={0: {"anharmonicity": -250e6}})
        >>> QuditCalibrations.from_backend(backend).drive(0, "x01").frequency
        4000000000.0
    """

    def __init__(
        self,
        platform: Any,
        *,
        known: Mapping[int, Mapping[str, float]] | None = None,
        levels: int = 4,
        oscillators: Mapping[int, float] | None = None,
        flat_weights: bool = False,
    ) -> None:
        if not isinstance(platform, require("qibolab").Platform):
            raise QuditError(
                "Give a qibolab Platform, as qibolab.create_platform(name) returns; "
                f"got {type(platform).__name__}."
            )
        self.platform = platform
        self._wiring = wiring = Wiring(platform, known or {}, levels, oscillators or {})
        self._flat_weights = flat_weights
        super().__init__(
            wiring.rule.known,
            wiring.dt,
            name=f"qibolab_{platform.name}",
            granularity=wiring.driver.granularity,
            min_length=wiring.driver.min_length,
            pulse_alignment=wiring.driver.granularity,
            acquire_alignment=wiring.driver.granularity,
        )
        self.origin = "emulated" if wiring.driver.emulated else "measured"

    @property
    def oscillators(self) -> dict[int, float]:
        """The frequency in Hz of each drive's local oscillator during our jobs, by qubit index."""
        drives = enumerate(qubit.drive for qubit in self.platform.qubits.values())
        bands = {qubit: self._wiring.band(qubit, channel) for qubit, channel in drives}
        return {qubit: band.centre for qubit, band in bands.items() if band}

    def validate(self, schedules: Playable) -> None:
        """Refuse what a port cannot reach or hold. This needs no connection, and plays nothing.

        Args:
            schedules: The circuits of a job, or their schedules.
        """
        self._programs(self.schedules(schedules))

    def play(
        self, schedules: Sequence[Schedule], shots: int, average: bool
    ) -> list[dict[int, ComplexArray]]:
        """Play the job in as few calls of ``Platform.execute`` as the driver allows.

        Args:
            schedules: One per circuit.
            shots: How often to play each schedule.
            average: Whether the instrument may average the shots.

        Returns:
            For each schedule, a dict from each measured qubit to its complex IQ values, of shape
            ``(shots,)`` or, if averaged, ``(1,)``.
        """
        if average:
            return self._play(schedules, shots, average)
        answers: list[dict[int, ComplexArray]] = [{} for _ in schedules]
        for places in fold_repeats(schedules, self._wiring.driver.capacities[READOUTS]):
            copies = places.shape[1]
            played = self._play([schedules[i] for i in places[:, 0]], copies * shots, average)
            for indices, answer in zip(places, played, strict=True):
                for copy, index in enumerate(indices):
                    answers[index] = {q: iq.reshape(copies, -1)[copy] for q, iq in answer.items()}
        return answers

    def _play(
        self, schedules: Sequence[Schedule], shots: int, average: bool
    ) -> list[dict[int, ComplexArray]]:
        qibolab, driver = require("qibolab"), self._wiring.driver
        answers: list[dict[int, ComplexArray]] = [{} for _ in schedules]
        together = driver.takes_several_sequences(average)
        for programs in _executions(self._programs(schedules), together):
            first = programs[0]
            with driver.borrowed(self._wiring.controller):
                results = self.platform.execute(
                    [program.sequence for program in programs],
                    [first.sweepers] if first.sweepers else [],
                    nshots=shots,
                    relaxation_time=first.relaxation,
                    acquisition_type=qibolab.AcquisitionType.INTEGRATION,
                    averaging_mode=qibolab.AveragingMode["CYCLIC" if average else "SINGLESHOT"],
                    updates=[first.updates],
                )
            for program in programs:
                for series, ids in zip(program.loop, program.acquisitions, strict=True):
                    for qubit, acquisition in ids.items():
                        steps = _by_step(results[acquisition], len(series.indices), shots, average)
                        for index, iq in zip(series.indices, steps, strict=True):
                            answers[index][qubit] = iq
        return answers

    def _require_connection(self) -> None:
        if not (self.platform.is_connected or self._wiring.driver.emulated):
            raise QuditError("The platform is not connected. Call platform.connect() first.")

    def _programs(self, schedules: Sequence[Schedule]) -> list[Program]:
        planner = Planner(self._wiring)
        return [Program(planner, loop, self._flat_weights) for loop in planner.uploads(schedules)]


def dummy_backend() -> QibolabBackend:
    """Make a backend on qibolab's dummy platform, whose data is random.

    Returns:
        A backend with five qubits, each of which reports an anharmonicity of -250 MHz.

    Examples:
        >>> dummy_backend().num_qubits
        5
    """
    platform = require("qibolab").create_platform("dummy")
    known = {qubit: {"anharmonicity": -250e6} for qubit in range(len(platform.qubits))}
    return QibolabBackend(platform, known=known)


def _executions(programs: Sequence[Program], together: bool) -> list[list[Program]]:
    """Join neighbours that are set up alike, since an execution may first reset a cluster."""
    executions: list[list[Program]] = []
    for program in programs:
        last = executions[-1][-1] if executions else None
        if (
            together
            and last is not None
            and not (last.sweepers or program.sweepers)
            and (last.updates, last.relaxation) == (program.updates, program.relaxation)
        ):
            executions[-1].append(program)
        else:
            executions.append([program])
    return executions


def _by_step(result: Any, steps: int, shots: int, average: bool) -> ComplexArray:
    """One row per step, from qibolab's axes: shots unless averaged, steps if swept, I and Q."""
    values = np.asarray(result, dtype=float)
    expected = (*(() if average else (shots,)), *((steps,) if steps > 1 else ()), 2)
    if values.squeeze().shape != tuple(size for size in expected if size > 1):
        raise QuditError(f"The driver returned data of shape {values.shape}, not {expected}.")
    values = values.reshape(-1, steps, 2)
    return np.asarray((values[..., 0] + 1j * values[..., 1]).T, dtype=complex)
