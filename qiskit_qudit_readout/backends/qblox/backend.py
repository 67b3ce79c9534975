"""Plays our pulses through Qblox's scheduler, on a cluster with RF modules."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ..._arrays import ComplexArray
from ...circuit.pulses import DRIVE, TONE
from ...exceptions import QuditError
from ..base import Playable, PulseBackend
from ..extras import require
from ..loops import Loop, Series, Settings, find_loops
from ..memory import fit_into
from ..mixing import OscillatorRule, check_full_scale
from ..schedule import Schedule
from .program import BINS, CAPACITIES, compile_circuits, needs, results, window
from .wiring import DT, GRID, Lines, known_values, lines

# A module lowers a modulated output by this factor, which leaves room for several tones.
_HEADROOM = math.sqrt(2)
# How long a program may take beyond its own length before the scheduler gives up, in seconds.
_GRACE = 60


class QbloxBackend(PulseBackend):
    """A backend for a ``HardwareAgent`` of qblox-scheduler.

    Every line of a qubit is played on its own port and 0-1 clock, so it takes one sequencer, and
    the hardware options that you have set for them apply. The agent's configuration is never
    changed.

    Args:
        agent: An agent whose ``connect_clusters()`` has been called.
        qubits: The name of each qubit, in order of qubit index, with what is known of it: ``t1``,
            ``t2`` and the arguments of ``QuditCalibrations.add_qudit``. These add to what its
            device element says. By default, the qubits are the agent's device elements.
        relaxation_time: The wait after each readout in seconds. By default it is each element's
            ``reset.duration``.
        acquisition_delay: The time in seconds from the start of a tone to that of its integration.
            By default it is each element's ``measure.acq_delay``.
        levels: How many levels to keep in reach. Where a drive's local oscillator does not reach
            them, and no other port depends on it, it is moved for each of our jobs.
        oscillators: Your own choice of those oscillators in Hz, by qubit index.
        flat_weights: Whether to leave out an element's numerical integration weights. By default
            they are used for every tone that has the element's ``measure.pulse_duration``.

    Attributes:
        agent: The agent.

    Examples:
        With ``agent`` from the manual's page on Qblox:

        >>> times = {"relaxation_time": 300e-6, "acquisition_delay": 200e-9}
        >>> known = {"frequency": 5e9, "anharmonicity": -200e6}
        >>> QbloxBackend(agent, {"q0": known}, levels=3, **times).oscillators
        {0: 5050000000.0}
    """

    def __init__(
        self,
        agent: Any,
        qubits: Mapping[str, Mapping[str, float | None]] | None = None,
        *,
        relaxation_time: float | None = None,
        acquisition_delay: float | None = None,
        levels: int = 4,
        oscillators: Mapping[int, float] | None = None,
        flat_weights: bool = False,
    ) -> None:
        if not isinstance(agent, require("qblox_scheduler").HardwareAgent):
            raise QuditError(
                f"Give a HardwareAgent of qblox-scheduler; got {type(agent).__name__}."
            )
        if agent.quantum_device.hardware_config is None:
            raise QuditError("The agent is not connected. Call agent.connect_clusters() first.")
        elements = agent.quantum_device.elements
        qubits = {name: {} for name in elements} if qubits is None else qubits
        if not isinstance(qubits, Mapping) or not qubits:
            raise QuditError('Give the qubits by name, as in {"q0": {}}, or add device elements.')
        self._times = {"relaxation_time": relaxation_time, "acquisition_delay": acquisition_delay}
        for (name, value), least in zip(self._times.items(), (1e-6, GRID * DT), strict=True):
            if value is not None and not least <= value < 1:
                raise QuditError(f"{name} is in seconds, from {least:g} to 1; got {value}.")
        known = tuple({**known_values(elements.get(n)), **own} for n, own in qubits.items())
        super().__init__(
            known,
            DT,
            name="qblox",
            granularity=GRID,
            min_length=GRID,
            pulse_alignment=GRID,
            acquire_alignment=GRID,
        )
        self.agent = agent
        self._names, self._flat_weights = list(qubits), flat_weights
        self._rule = OscillatorRule(known, levels, oscillators or {})
        self._wiring()

    @property
    def origin(self) -> str:
        """``"emulated"`` if every cluster is a dummy, else ``"measured"``."""
        clusters = self.agent.get_clusters().values()
        return "emulated" if all(cluster.is_dummy for cluster in clusters) else "measured"

    @property
    def oscillators(self) -> dict[int, float]:
        """The frequency in Hz of each drive's local oscillator during our jobs, by qubit index."""
        return {qubit: own.drive.band.centre for qubit, own in enumerate(self._wiring())}

    def validate(self, schedules: Playable) -> None:
        """Refuse what a port cannot reach or hold, or what does not compile. This plays nothing.

        Args:
            schedules: The circuits of a job, or their schedules.
        """
        schedules, wiring = self.schedules(schedules), self._wiring()
        for schedule in schedules:
            _check(schedule, wiring)
        # Whether the wiring and the readout's timing compile shows in one circuit per upload.
        for loop in _uploads(schedules, wiring, shots=1):
            self._compile(wiring, loop[:1], 1, True)

    def play(
        self, schedules: Sequence[Schedule], shots: int, average: bool
    ) -> list[dict[int, ComplexArray]]:
        """Compile as few programs as the memories allow and, once all have compiled, run them.

        Args:
            schedules: One per circuit.
            shots: How often to play each schedule.
            average: Whether the instrument may average the shots.

        Returns:
            For each schedule, a dict from each measured qubit to its complex IQ values, of shape
            ``(shots,)`` or, if averaged, ``(1,)``.
        """
        wiring = self._wiring()
        uploads = _uploads(schedules, wiring, 1 if average else shots)
        programs = [self._compile(wiring, loop, shots, average) for loop in uploads]
        answers: list[dict[int, ComplexArray]] = [{} for _ in schedules]
        for loop, program in zip(uploads, programs, strict=True):
            for index, qubit, iq in results(self._run(program), loop):
                answers[index][qubit] = iq
        return answers

    def _run(self, program: Any) -> Any:
        """What ``agent.run`` does, without averaging different circuits and saving files."""
        coordinator = self.agent.instrument_coordinator
        coordinator.stop(allow_failure=True)
        coordinator.prepare(program)
        coordinator.start()
        coordinator.wait_done(timeout_sec=math.ceil(program.get_schedule_duration()) + _GRACE)
        return coordinator.retrieve_acquisition(average_acq_same_coords=False)

    def _compile(self, wiring: Sequence[Lines], loop: Loop, shots: int, average: bool) -> Any:
        try:
            return compile_circuits(self.agent, wiring, loop, shots, average)
        except (ValueError, RuntimeError, KeyError) as error:
            raise QuditError(
                f"Qblox's scheduler cannot compile the program that starts with circuit "
                f"{loop[0].indices[0]} of the job: {error}"
            ) from error

    def _wiring(self) -> list[Lines]:
        """Read anew for each job, since a lab may change its configuration in between."""
        return [
            lines(self.agent, name, qubit, self._rule, self._times, self._flat_weights)
            for qubit, name in enumerate(self._names)
        ]


def _uploads(schedules: Sequence[Schedule], wiring: Sequence[Lines], shots: int) -> list[Loop]:
    # Modules hold more results since the firmware that goes with qblox-instruments 1.
    old = require("qblox_instruments").__version__.startswith("0.")
    capacities = CAPACITIES | {BINS: 2**17 if old else 3_000_000}
    loops = find_loops(schedules, _lengths, sweepable=lambda series: False)
    room = partial(needs, wiring, shots)
    return [part for loop in loops for part in fit_into(capacities, loop, room)]


def _lengths(series: Series) -> Settings:
    """A sequencer has one length of integration per program."""
    return {tone.qubit: tone.first.duration for tone in series.tones}


def _check(schedule: Schedule, wiring: Sequence[Lines]) -> None:
    for qubit, track in schedule.tracks.items():
        own = wiring[qubit]
        for _, drive in track.drives:
            what = f"{DRIVE} {drive.lower}-{drive.upper} on qubit {qubit}"
            own.drive.band.check(what, drive.frequency)
        if track.readout is not None:
            own.readout.band.check(f"{TONE} on qubit {qubit}", track.readout.tone.frequency)
            window(own, track.readout.tone.duration)
    ports = {qubit: (own.drive.output, own.readout.output) for qubit, own in enumerate(wiring)}
    check_full_scale(schedule, ports, _HEADROOM)
