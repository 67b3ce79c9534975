"""Plays our pulses through LabOne Q, on an SHFQC or on an SHFSG with an SHFQA."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..._arrays import ComplexArray
from ...circuit.pulses import DRIVE, TONE
from ...exceptions import QuditError
from ..base import Playable, PulseBackend
from ..extras import require
from ..loops import Loop, find_loops
from ..mixing import OscillatorRule, check_full_scale
from ..schedule import Schedule
from .program import build_experiment, handle, shared_settings
from .wiring import DT, GRID, Ports, Wiring, known_values

# Left to itself, the compiler adds a rounded amplitude step again and again, and the error grows.
_COMPILER_SETTINGS = {"USE_AMPLITUDE_INCREMENT": False}
# A sweep of fewer circuits than this is not worth a compilation of its own.
_FEWEST = 8
# The wait after a readout, in seconds, for a qubit that gives none.
_RELAXATION = 500e-6


class LabOneQBackend(PulseBackend):
    """A backend for a LabOne Q ``Session``.

    All lines of a qubit share its one ``drive`` signal. Local oscillators, ranges, delays and flux
    biases are those of the quantum elements, and otherwise of the setup. Neither is ever changed.

    Args:
        session: A connected session.
        qubits: A ``QuantumPlatform``, a ``QPU`` or a list of quantum elements. Its elements that
            have the signals ``drive``, ``measure`` and ``acquire`` are the qubits, in order. Or a
            dict from the name of each qubit's logical signal group to what is known of the qubit:
            ``t1``, ``t2`` and the arguments of ``QuditCalibrations.add_qudit``.
        known: Values to report beside or instead of those, by qubit index.
        relaxation_time: The wait after each readout in seconds, which should be several T1. By
            default it is the element's ``reset_delay_length``, or else 500 microseconds.
        levels: How many levels to keep in reach. Where a drive's local oscillator does not reach
            them, and no other qubit depends on it, it is moved for each of our jobs.
        oscillators: Your own choice of those oscillators in Hz, by qubit index.
        flat_weights: Whether to leave out an element's optimal integration kernel. By default it
            is used for every tone that has the element's ``readout_length``.

    Attributes:
        session: The session.
        max_tone_length: The longest tone in samples with which every qubit can be read.

    Examples:
        >>> from laboneq.simple import Session
        >>> from laboneq_applications.qpu_types.tunable_transmon import demo_platform
        >>> platform = demo_platform(2)
        >>> session = Session(platform.setup, configure_logging=False)
        >>> _ = session.connect(do_emulation=True)
        >>> LabOneQBackend(session, platform).target.qubit_properties[0].anharmonicity
        -200000000.0
    """

    def __init__(
        self,
        session: Any,
        qubits: Any,
        *,
        known: Mapping[int, Mapping[str, float]] | None = None,
        relaxation_time: float | None = None,
        levels: int = 4,
        oscillators: Mapping[int, float] | None = None,
        flat_weights: bool = False,
    ) -> None:
        if not isinstance(session, require("laboneq.simple").Session):
            raise QuditError(
                "Give a LabOne Q Session, and then the qubits or the platform; "
                f"got {type(session).__name__}."
            )
        if relaxation_time is not None and not 1e-6 <= relaxation_time < 1:
            raise QuditError(
                f"relaxation_time is in seconds, from 1e-6 to 1; got {relaxation_time}."
            )
        self._source = qubits
        if not isinstance(qubits, Mapping):
            qubits = {
                name: known_values(element)
                for name, element in _elements(qubits).items()
                if {"drive", "measure", "acquire"} <= set(element.signals)
            }
        known = known or {}
        if not set(known) <= set(range(len(qubits))):
            raise QuditError(f"The keys of known are 0 to {len(qubits) - 1}; got {list(known)}.")
        values = tuple({**own, **known.get(q, {})} for q, own in enumerate(qubits.values()))
        super().__init__(values, DT, name="laboneq", acquire_alignment=GRID)
        self.session = session
        self._names = list(qubits)
        self._rule = OscillatorRule(values, levels, oscillators or {})
        self._relaxation, self._flat_weights = relaxation_time, flat_weights
        self.max_tone_length = min(own.max_tone_length for own in self._wiring().ports)

    @property
    def origin(self) -> str:
        """``"emulated"`` if the session is in emulation mode, else ``"measured"``."""
        return "emulated" if self.session.connection_state.emulated else "measured"

    @property
    def oscillators(self) -> dict[int, float]:
        """The frequency in Hz of each drive's local oscillator during our jobs, by qubit index."""
        return {qubit: own.drive.band.centre for qubit, own in enumerate(self._wiring().ports)}

    def validate(self, schedules: Playable) -> None:
        """Refuse what is outside a port's band, memory or full scale. This plays nothing.

        Args:
            schedules: The circuits of a job, or their schedules.
        """
        ports = self._wiring().ports
        channels = {q: (own.drive.channel, own.measure.channel) for q, own in enumerate(ports)}
        for schedule in self.schedules(schedules):
            _check(schedule, ports)
            check_full_scale(schedule, channels)

    def play(
        self, schedules: Sequence[Schedule], shots: int, average: bool
    ) -> list[dict[int, ComplexArray]]:
        """Compile an experiment for each sweep and, once all have compiled, run them.

        Args:
            schedules: One per circuit.
            shots: How often to play each schedule.
            average: Whether the instrument may average the shots.

        Returns:
            For each schedule, a dict from each measured qubit to its complex IQ values, of shape
            ``(shots,)`` or, if averaged, ``(1,)``.
        """
        wiring, loops = self._wiring(), find_loops(schedules, shared_settings, fewest=_FEWEST)
        programs = [part for loop in loops for part in self._compile(wiring, loop, shots, average)]
        answers: list[dict[int, ComplexArray]] = [{} for _ in schedules]
        for loop, compiled in programs:
            results = self.session.run(compiled)
            # LabOne Q logs these, and returns what data it has.
            if results.execution_errors:
                raise QuditError(f"LabOne Q reported: {results.execution_errors[0][-1]}")
            steps = len(loop[0].indices)
            for qubit in {tone.qubit for series in loop for tone in series.tones}:
                own = [series for series in loop if any(t.qubit == qubit for t in series.tones)]
                data = np.asarray(results.get_data(handle(qubit)), dtype=complex)
                # The axes are those of the loops, from the outermost in, and then the series.
                if loop[0].sweeps_readout:
                    data = data.reshape(steps, -1, len(own)).swapaxes(0, 1)
                for series, rows in zip(own, data.reshape(-1, steps, len(own)).T, strict=True):
                    for index, iq in zip(series.indices, rows, strict=True):
                        answers[index][qubit] = iq
        return answers

    def _compile(
        self, wiring: Wiring, loop: Loop, shots: int, average: bool
    ) -> Iterator[tuple[Loop, Any]]:
        """Compile ``loop`` or, if its series do not fit in the instrument together, its halves."""
        experiment = build_experiment(loop, wiring, shots, average)
        try:
            compiled = self.session.compile(experiment, _COMPILER_SETTINGS)
        except require("laboneq.core.exceptions").LabOneQException as error:
            if len(loop) == 1 or "resource limitation" not in str(error):
                raise QuditError(
                    f"LabOne Q cannot compile circuit {loop[0].indices[0]} of the job: {error}"
                ) from error
            for half in (loop[: len(loop) // 2], loop[len(loop) // 2 :]):
                yield from self._compile(wiring, half, shots, average)
        else:
            yield loop, compiled

    def _require_connection(self) -> None:
        if not self.session.connection_state.connected:
            raise QuditError("The session is not connected. Call session.connect() first.")

    def _wiring(self) -> Wiring:
        """Read anew for each job, since a lab may change a bias or an oscillator in between."""
        elements = {} if isinstance(self._source, Mapping) else _elements(self._source)
        parameters = [getattr(elements.get(name), "parameters", None) for name in self._names]
        relaxation = [
            self._relaxation or getattr(own, "reset_delay_length", None) or _RELAXATION
            for own in parameters
        ]
        setup = self.session.device_setup
        return Wiring(setup, self._names, elements, self._rule, relaxation, self._flat_weights)


def _elements(source: Any) -> dict[str, Any]:
    """The quantum elements of a platform, a QPU or a list, by name."""
    source = getattr(source, "qpu", source)
    elements = getattr(source, "quantum_elements", source)
    kind = require("laboneq.simple").QuantumElement
    if not isinstance(elements, Sequence) or not all(isinstance(e, kind) for e in elements):
        raise QuditError(
            "Give the qubits as a QuantumPlatform, as a list of quantum elements, or by logical "
            'signal group, as in {"q0": {}}.'
        )
    return {element.uid: element for element in elements}


def _check(schedule: Schedule, ports: Sequence[Ports]) -> None:
    for qubit, track in schedule.tracks.items():
        for _, drive in track.drives:
            what = f"{DRIVE} {drive.lower}-{drive.upper} on qubit {qubit}"
            ports[qubit].drive.band.check(what, drive.frequency)
    for qubit, (_, tone) in schedule.readouts.items():
        own, what = ports[qubit], f"{TONE} on qubit {qubit}"
        own.measure.band.check(what, tone.frequency)
        if tone.duration + own.excess <= 0:
            raise QuditError(
                f"The {what} is {tone.duration} samples long, but the qubit's integration is "
                f"{-own.excess} shorter than its readout pulse. Lengthen the tone."
            )
        if tone.duration > own.max_tone_length:
            raise QuditError(
                f"The {what} is {tone.duration} samples long, but the instrument integrates "
                f"{own.max_tone_length} at most. Shorten it or, if the instrument has the option "
                "LRT, name that in its device_options."
            )
