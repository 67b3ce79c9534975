"""Plays our pulses on a qibolab platform: Qblox, Quantum Machines, Keysight, RFSoC, or emulated."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._arrays import ComplexArray
from ..exceptions import QuditError
from .base import PulseBackend
from .extras import require
from .qibolab_platform import Wiring, qudit_dummy
from .qibolab_program import Program, shared_settings
from .schedule import Schedule
from .sweeps import Loop, find_loops


class QibolabBackend(PulseBackend):
    """A backend for a qibolab ``Platform``, whose ``i``-th qubit is qubit ``i``.

    The qubits report their native RX, RX12 and MZ, so ``QuditCalibrations.from_backend`` works. The
    platform's parameters are never changed.

    Args:
        platform: Connected, with a channel in ``drive_extra`` for each line above 0-1.
        known: By qubit index, values to report beside or for those of the native gates, such as
            ``{0: {"anharmonicity": -250e6, "t1": 80e-6}}``.

    Attributes:
        platform: The platform.
        origin: ``"emulated"`` for the dummy instrument and the emulator, else ``"measured"``.
    """

    def __init__(
        self, platform: Any, *, known: Mapping[int, Mapping[str, float]] | None = None
    ) -> None:
        if not isinstance(platform, require("qibolab").Platform):
            raise QuditError(
                "Give a qibolab Platform, as qibolab.create_platform(name) returns; "
                f"got {type(platform).__name__}."
            )
        self.platform = platform
        self._wiring = wiring = Wiring(platform)
        qubits, known = range(len(wiring.names)), known or {}
        if not set(known) <= set(qubits):
            raise QuditError(f"The keys of known are 0 to {qubits[-1]}; got {list(known)}.")
        super().__init__(
            [{**wiring.known(qubit), **known.get(qubit, {})} for qubit in qubits],
            1e-9 / wiring.rate,
            name=f"qibolab_{platform.name}",
            granularity=wiring.driver.granularity,
            min_length=wiring.driver.min_length,
            pulse_alignment=wiring.driver.granularity,
            acquire_alignment=wiring.driver.granularity,
        )
        self.origin = "emulated" if wiring.driver.emulated else "measured"

    def validate(self, schedules: Sequence[Schedule]) -> None:
        """Refuse what has no channel, or what its channel cannot play."""
        self._programs(schedules)
        if not (self.platform.is_connected or self._wiring.driver.emulated):
            raise QuditError("The platform is not connected. Call platform.connect() first.")

    def play(
        self, schedules: Sequence[Schedule], shots: int, average: bool
    ) -> list[dict[int, ComplexArray]]:
        """Call ``Platform.execute`` once for each sweep."""
        qibolab = require("qibolab")
        answers: list[dict[int, ComplexArray]] = [{} for _ in schedules]
        for loop, program in self._programs(schedules):
            results = self.platform.execute(
                program.sequences,
                [program.sweepers] if program.sweepers else [],
                nshots=shots,
                acquisition_type=qibolab.AcquisitionType.INTEGRATION,
                averaging_mode=qibolab.AveragingMode["CYCLIC" if average else "SINGLESHOT"],
                updates=[program.updates],
            )
            for series, acquisitions in zip(loop, program.acquisitions, strict=True):
                for qubit, acquisition in acquisitions.items():
                    steps = _by_step(results[acquisition], len(series.indices), shots, average)
                    for index, iq in zip(series.indices, steps, strict=True):
                        answers[index][qubit] = iq
        return answers

    def _programs(self, schedules: Sequence[Schedule]) -> list[tuple[Loop, Program]]:
        settings = partial(shared_settings, self._wiring)
        loops = find_loops(schedules, settings, even=self._wiring.driver.even_sweeps)
        return [(loop, Program(self._wiring, loop)) for loop in loops]


def dummy_backend() -> QibolabBackend:
    """The dummy platform of qibolab, with channels up to level 4. Its data is random."""
    return QibolabBackend(qudit_dummy())


def _by_step(result: Any, steps: int, shots: int, average: bool) -> ComplexArray:
    """One row a step, from qibolab's axes: shots unless averaged, steps if swept, I and Q."""
    values = np.asarray(result, dtype=float)
    expected = (*(() if average else (shots,)), *((steps,) if steps > 1 else ()), 2)
    if values.squeeze().shape != tuple(size for size in expected if size > 1):
        raise QuditError(f"The driver returned data of shape {values.shape}, not {expected}.")
    values = values.reshape(-1, steps, 2)
    return np.asarray((values[..., 0] + 1j * values[..., 1]).T, dtype=complex)
