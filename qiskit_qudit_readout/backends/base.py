"""The base of every backend that plays our pulses: a subclass writes ``play`` and no more."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, TypeAlias

from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, Options
from qiskit.result import Result
from qiskit.transpiler import Target

from .. import __version__
from .._arrays import BoolArray, ComplexArray
from ..circuit.limits import Limits
from ..circuit.pulses import Drive, Tone
from ..exceptions import QuditError
from .job import JobQueue, PulseJob
from .results import Layout, job_result
from .schedule import Schedule, Scheduler
from .target import KnownValues, build_target

Playable: TypeAlias = QuantumCircuit | Iterable[QuantumCircuit | Schedule]


class PulseBackend(BackendV2):
    """A backend for any control stack that can play pulses and return IQ values.

    Write :meth:`play`. This class supplies the ``Target``, schedules the circuits, checks them
    before a job exists, runs the jobs one at a time on a thread, and builds the results.

    Args:
        qubits: How many qubits there are or, for each, a mapping of what is known of it: ``t1``,
            ``t2`` and the arguments of ``QuditCalibrations.add_qudit``. A qubit with ``frequency``,
            ``amplitude`` and ``duration`` also plays ``x`` and ``sx``. One with the three readout
            values can be measured without a ``readout_tone``.
        dt: The length of a sample in seconds.
        name: The backend's name; by default that of the class.
        max_amplitude: The largest amplitude that the instrument can play.
        granularity: Pulse lengths are multiples of this many samples.
        min_length: The shortest pulse, in samples.
        pulse_alignment: Pulses start at multiples of this many samples.
        acquire_alignment: Readouts start at multiples of this many samples as well.
        max_circuits: The most circuits per job. Experiments split longer sweeps.

    Examples:
        >>> import numpy as np
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_qudit_readout import PulseBackend, readout_tone
        >>> class Loopback(PulseBackend):
        ...     def play(self, schedules, shots, average):
        ...         for schedule in schedules:
        ...             readouts = schedule.readouts.items()
        ...             yield {q: np.full(shots, tone.amplitude) for q, (_, tone) in readouts}
        >>> circuit = QuantumCircuit(1, 1)
        >>> _ = circuit.append(readout_tone(7e9, 0.25, 1000), [0])
        >>> _ = circuit.measure(0, 0)
        >>> Loopback(1, dt=1e-9).run(circuit, shots=2).result().get_memory().tolist()
        [[(0.25+0j)], [(0.25+0j)]]
    """

    _plays_reset: ClassVar[bool] = False

    def __init__(
        self,
        qubits: int | Sequence[Mapping[str, float | None]],
        dt: float,
        *,
        name: str | None = None,
        max_amplitude: float = 1.0,
        granularity: int = 1,
        min_length: int = 1,
        pulse_alignment: int = 1,
        acquire_alignment: int = 1,
        max_circuits: int | None = None,
    ) -> None:
        super().__init__(name=name or type(self).__name__, backend_version=__version__)
        timing = (granularity, min_length, pulse_alignment, acquire_alignment)
        if not (0 < dt < 1e-3 and max_amplitude > 0):
            raise QuditError(
                "dt is the length of a sample in seconds, and max_amplitude is positive; "
                f"got {dt} and {max_amplitude}."
            )
        for count in (*timing, 1 if max_circuits is None else max_circuits):
            _require_count("Each timing constraint, and max_circuits,", count)
        known = [{}] * qubits if isinstance(qubits, int) else qubits
        properties = [KnownValues.of(values) for values in known]
        if not properties:
            raise QuditError("A backend needs at least one qubit.")

        self.max_amplitude = max_amplitude
        self._max_circuits = max_circuits
        self._queue = JobQueue()
        self._scheduler = Scheduler(
            dt,
            Limits(max_amplitude, *timing),
            [self._x_pulse(qubit, values) for qubit, values in enumerate(properties)],
            [self._default_tone(qubit, values) for qubit, values in enumerate(properties)],
            self._plays_reset,
        )
        self._target = build_target(self._scheduler, properties)

    @abstractmethod
    def play(
        self, schedules: Sequence[Schedule], shots: int, average: bool
    ) -> Iterable[Mapping[int, ArrayLike]]:
        """Play a whole job, each shot from the ground state, and return or yield its IQ values.

        It runs on the backend's thread. Whatever it raises becomes the job's ``error_message``.

        Args:
            schedules: One for each circuit. A drive's carrier runs from the start of its schedule.
            shots: How often to play each schedule.
            average: Whether the mean of the shots is enough. You may still return every shot.

        Returns:
            For each schedule in order, a dict from each measured qubit to ``shots`` complex values
            in any units.
        """

    def validate(self, schedules: Playable) -> None:
        """Raise :class:`.QuditError` for what cannot be played, and play nothing.

        Override it to refuse what your stack cannot play. :meth:`run` calls it before a job is
        made, and ``calibrate`` before its first job. Both give it schedules.

        Args:
            schedules: Schedules or, on this package's own backends, circuits.
        """
        self.schedules(schedules)

    def classify(self, qubit: int, tone: Tone, iq: ComplexArray) -> BoolArray:
        """Say which shots read as 1. A backend that overrides this also offers ``meas_level=2``.

        Args:
            qubit: The qubit that was measured.
            tone: The tone with which it was measured.
            iq: Its complex IQ values, of shape ``(shots,)``.

        Returns:
            One boolean per shot.
        """
        raise NotImplementedError

    @property
    def target(self) -> Target:
        """The instructions, timing constraints and reported properties."""
        return self._target

    @property
    def max_circuits(self) -> int | None:
        """The most circuits in a job."""
        return self._max_circuits

    def schedules(self, circuits: Playable) -> list[Schedule]:
        """Show what :meth:`play` would be given.

        Args:
            circuits: One circuit or several. A schedule among them is passed through.

        Returns:
            One schedule per circuit.
        """
        items = [circuits] if isinstance(circuits, QuantumCircuit) else circuits
        return [
            item if isinstance(item, Schedule) else self._scheduler.schedule(_circuit(item))[0]
            for item in items
        ]

    def run(self, run_input: QuantumCircuit | Iterable[QuantumCircuit], **options: Any) -> PulseJob:
        """Check the circuits and queue them as one job.

        Args:
            run_input: The circuits, whose qubit ``i`` is the backend's qubit ``i``.
            **options: ``shots``; ``meas_level``, 1 for IQ or 2 for counts; ``meas_return``,
                ``"single"`` or ``"avg"``, for IQ; ``memory``, for each shot's bits beside counts.

        Returns:
            The job. Its ``result()`` waits for it.
        """
        items = [run_input] if isinstance(run_input, QuantumCircuit) else run_input
        circuits = [_circuit(item) for item in items]
        settings = self._settings(options)
        if not circuits:
            raise QuditError("A job needs at least one circuit.")
        if self.max_circuits and len(circuits) > self.max_circuits:
            raise QuditError(
                f"{self.name} takes {self.max_circuits} circuits per job; got {len(circuits)}. "
                "Split them into several jobs."
            )
        schedules, layouts = [], []
        for circuit in circuits:
            schedule, slots = self._scheduler.schedule(circuit)
            if not slots:
                raise QuditError(f"Circuit {circuit.name} measures nothing. Add a measure.")
            schedules.append(schedule)
            layouts.append(Layout.of(circuit, slots))
        self.validate(schedules)
        self._require_connection()
        return PulseJob(self, self._queue, partial(self._execute, schedules, layouts, settings))

    @classmethod
    def _default_options(cls) -> Options:
        return Options(
            shots=1024,
            meas_level=2 if cls._classifies() else 1,
            meas_return="single",
            memory=False,
            seed_simulator=None,
        )

    @classmethod
    def _classifies(cls) -> bool:
        return cls.classify is not PulseBackend.classify

    def _settings(self, options: Mapping[str, Any]) -> Options:
        """The backend's options with those of one run on top, checked."""
        values = dict(self.options.items())
        given = {name: value for name, value in options.items() if value is not None}
        # Stock experiments ask for init_qubits, which is what play promises anyway.
        if given.get("init_qubits"):
            del given["init_qubits"]
        if unknown := set(given) - set(values):
            raise QuditError(
                f"{self.name} has no run option {', '.join(sorted(unknown))}; "
                f"it has {', '.join(values)}."
            )
        settings = Options(**(values | given))
        _require_count("shots", settings.shots)
        if settings.meas_level not in ((1, 2) if self._classifies() else (1,)):
            raise QuditError(
                f"{self.name} does not offer meas_level={settings.meas_level}. "
                "Run with meas_level=1, for IQ values."
            )
        if settings.meas_return not in ("single", "avg"):
            raise QuditError(f'meas_return is "single" or "avg"; got {settings.meas_return!r}.')
        return settings

    def _execute(
        self, schedules: list[Schedule], layouts: list[Layout], settings: Options, job_id: str
    ) -> Result:
        shots = int(settings.shots)
        average = settings.meas_level == 1 and settings.meas_return == "avg"
        played = self._acquire(schedules, shots, average, settings)
        if isinstance(played, Mapping) or not isinstance(played, Iterable):
            raise QuditError(
                f"play must return or yield a dict for each schedule; got {type(played).__name__}."
            )
        answers, results = iter(played), []
        for schedule, layout, answer in zip(schedules, layouts, answers, strict=False):
            iq = layout.checked(answer, shots, average)
            if settings.meas_level == 1:
                results.append(layout.kerneled(iq, shots, average))
            else:
                bits = {q: self.classify(q, r.tone, iq[q]) for q, r in schedule.readouts.items()}
                results.append(layout.classified(bits, shots, settings.memory))
        # Running a generator to its end also lets it release its instruments.
        count = len(results) + sum(1 for _ in answers)
        if count != len(schedules):
            raise QuditError(f"play gave {count} answers for {len(schedules)} schedules.")
        return job_result(self, job_id, results)

    def _acquire(
        self, schedules: Sequence[Schedule], shots: int, average: bool, settings: Options
    ) -> Iterable[Mapping[int, ArrayLike]]:
        """:meth:`play`, for a subclass that needs further run options, such as the seed."""
        return self.play(schedules, shots, average)

    def _require_connection(self) -> None:
        """Refuse a job while the instruments are away. A dry run does not ask for this."""

    def _x_pulse(self, qubit: int, known: KnownValues) -> Drive | None:
        return known.x_pulse()

    def _default_tone(self, qubit: int, known: KnownValues) -> Tone | None:
        return known.tone()


def _circuit(item: object) -> QuantumCircuit:
    if not isinstance(item, QuantumCircuit):
        raise QuditError(f"A backend runs QuantumCircuit objects; got {type(item).__name__}.")
    return item


def _require_count(name: str, value: Any) -> None:
    if not isinstance(value, Integral) or int(value) < 1:
        raise QuditError(f"{name} must be a whole number from 1 up; got {value!r}.")
