"""The calibration table: from parameter values to pulses."""

import math
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.polynomial import Polynomial
from qiskit.providers import BackendV2

from ..circuit.gates import gate_name, levels_of, transition_of, transitions
from ..circuit.limits import Limits
from ..circuit.pulses import Drive, Tone, gaussian
from ..exceptions import QuditError
from ..inference.clouds import Clouds
from ..physics.drive import linewidth
from ..physics.transmon import Transmon
from .clouds import stored_clouds
from .estimates import cached_transmon, estimate_amplitude, estimate_duration
from .history import ParameterHistory
from .reported import reported_values
from .rows import Row

_MAX_ESTIMATED_LEVELS = 8
_PULSE = ("frequency", "amplitude", "duration", "sigma")
# A qubit has moved if its lines shift by this share of a linewidth, which costs a gate 0.5%.
_MOVED = 0.1


class QuditCalibrations(ParameterHistory):
    """The pulses of each qudit's gates (``x01``, ``x12``, ``x02``, ...) and of its ``measure``.

    The methods that make pulses take a ``group``; what that group lacks comes from the default one.

    Args:
        dt: The length of a sample in seconds, such as ``backend.dt``.

    Examples:
        >>> cals = QuditCalibrations(dt=2e-9 / 9)
        >>> cals.add_qudit(0, frequency=5.28e9, anharmonicity=-339e6, amplitude=0.18, duration=160)
        >>> cals.get_parameter_value("duration", 0, "x02")
        320
    """

    @classmethod
    def from_backend(cls, backend: BackendV2) -> Self:
        """Return a table with what a backend reports, and with estimates of the higher gates.

        Args:
            backend: The backend. What it does not report is left out, and not guessed.
        """
        table = cls(backend.dt)
        for qubit in range(backend.num_qubits):
            table._add_known(qubit, reported_values(backend, qubit))
            try:
                table.estimate_gates(qubit, max_amplitude=Limits.of(backend).max_amplitude)
            except QuditError:
                continue  # An experiment on this qubit will say what is missing.
        return table

    @classmethod
    def from_legacy(cls, path: str | PathLike[str], dt: float) -> Self:
        """Import what ``Calibrations.save()`` of qiskit-experiments 0.8 wrote.

        Args:
            path: The JSON or CSV file.
            dt: The length of a sample in seconds.

        Returns:
            The table. A warning lists what has no counterpart here and was left out.
        """
        from .legacy import read_legacy

        rows, left_out = read_legacy(Path(path))
        if left_out:
            warnings.warn(f"Left out of {path}: {' '.join(left_out)}", stacklevel=2)
        return cls._from_rows(dt, rows)

    def add_qudit(
        self,
        qubit: int,
        frequency: float,
        anharmonicity: float,
        amplitude: float,
        duration: int,
        readout_frequency: float | None = None,
        readout_amplitude: float | None = None,
        readout_duration: int | None = None,
        *,
        sigma: float | None = None,
        beta: float = 0.0,
        max_amplitude: float = 1.0,
    ) -> None:
        """Enter what a lab knows of its qubit, and estimate the other gates from it.

        If the table has the qubit already and the new spectrum is another, as after a change of
        flux, what is known of its gates is marked invalid, and they are estimated afresh.

        Args:
            qubit: Its index on the backend.
            frequency: The 0-1 frequency in Hz.
            anharmonicity: In Hz, and negative.
            amplitude: Of its X gate, where 1 is full scale.
            duration: Of its X gate, in samples.
            readout_frequency: Of its readout tone, in Hz.
            readout_amplitude: Of its readout tone.
            readout_duration: Of its readout tone, in samples.
            sigma: Of its X gate, in samples; by default a quarter of ``duration``.
            beta: Of its X gate, in samples.
            max_amplitude: Estimated gates are made long enough to stay under this.
        """
        known = {
            "frequency": frequency,
            "anharmonicity": anharmonicity,
            "amplitude": amplitude,
            "duration": duration,
            "sigma": sigma,
            "beta": beta,
            "readout_frequency": readout_frequency,
            "readout_amplitude": readout_amplitude,
            "readout_duration": readout_duration,
        }
        if frequency < 1e6 or (readout_frequency is not None and readout_frequency < 1e6):
            raise QuditError(
                f"Frequencies are in Hz, as in 5.28e9; got {frequency} and {readout_frequency}."
            )
        if not 0 < abs(amplitude) <= max_amplitude:
            raise QuditError(
                f"The X gate's amplitude must lie between 0 and the full scale of "
                f"{max_amplitude:g}; got {amplitude}. Give it as a fraction of full scale."
            )
        # Built aside, so that a refused value leaves this table as it was.
        draft = type(self)(self.dt)
        draft._add_known(qubit, {name: v for name, v in known.items() if v is not None})
        given = draft.rows
        draft.estimate_gates(qubit, max_amplitude=max_amplitude)
        with self.locked():
            if self._has_moved(qubit, draft):
                self.withdraw(
                    row
                    for row in self.rows
                    if row.valid and row.qubit == qubit and transition_of(row.schedule or "")
                    if row.source == "measured" or row.parameter in _PULSE[:2]
                )
            self.add_rows(given)
            self.estimate_gates(qubit, max_amplitude=max_amplitude)

    def estimate_gates(
        self,
        qubit: int,
        levels: int | None = None,
        *,
        group: str = "default",
        max_amplitude: float = 1.0,
    ) -> None:
        """Estimate whatever has not been measured or given, from all that has.

        Args:
            qubit: The qubit.
            levels: How many levels; by default, those inside the transmon's well, up to eight.
            group: The group of the table.
            max_amplitude: Gates are made long enough to stay under this.
        """
        transmon, x01 = self.transmon(qubit, group), self.drive(qubit, "x01", group=group)
        if levels is None:
            levels = min(transmon.bound_levels, _MAX_ESTIMATED_LEVELS)
        for transition in transitions(levels)[1:]:
            gate = gate_name(transition)
            rows = {name: self.lookup(name, qubit, gate, group) for name in (*_PULSE, "beta")}
            fixed = {name: r.value for name, r in rows.items() if r and r.source != "estimate"}
            if len(fixed) == len(rows):
                continue
            values = {"frequency": transmon.transition_frequency(*transition), "beta": 0.0}
            # A measured value holds for the length that it was measured with.
            if rows["duration"] and fixed:
                duration = rows["duration"].value
            else:
                duration = estimate_duration(transmon, x01, transition, self.dt, max_amplitude)
            sigma = fixed.get("sigma", duration / 4)
            amplitude = estimate_amplitude(transmon, x01, transition, duration, sigma, self.dt)
            values |= {"amplitude": amplitude, "duration": duration, "sigma": sigma}
            changed = {
                name: values[name]
                for name, row in rows.items()
                if name not in fixed and (row is None or row.value != values[name])
            }
            self.update(qubit, gate, changed, group=group, source="estimate")

    def transmon(self, qubit: int, group: str = "default") -> Transmon:
        """Return the transmon that fits the table's measured lines, or else its anharmonicity.

        Args:
            qubit: The qubit.
            group: The group of the table.
        """
        frequency = self._require("frequency", qubit, "x01", group)
        for gate, photons in (("x12", 1), ("x02", 2)):
            row = self.lookup("frequency", qubit, gate, group)
            if row is not None and row.source != "estimate":
                anharmonicity = photons * (row.value - frequency)
                break
        else:
            anharmonicity = self._require("anharmonicity", qubit, None, group)
        try:
            return cached_transmon(frequency, anharmonicity)
        except ValueError as error:
            raise QuditError(f"Qubit {qubit}: {error}") from error

    def drive(
        self,
        qubit: int,
        gate: str,
        angle: float = math.pi,
        *,
        group: str = "default",
        given: Mapping[str, float] | None = None,
    ) -> Drive:
        """Make the pulse that plays a gate.

        Args:
            qubit: The qubit.
            gate: The gate, such as ``"x12"``.
            angle: The rotation between its two levels, in radians.
            group: The group of the table.
            given: A ``frequency``, ``amplitude``, ``duration`` or ``sigma`` to use in place of the
                table's.

        Returns:
            The pulse, whose attributes are the parameters of :func:`.qudit_drive`.
        """
        lower, upper = levels_of(gate)
        frequency, amplitude, duration, sigma = (
            given[name] if given and name in given else self._require(name, qubit, gate, group)
            for name in _PULSE
        )
        beta, phase = (
            row.value if (row := self.lookup(name, qubit, gate, group)) else 0.0
            for name in ("beta", "phase")
        )
        if angle != math.pi:
            amplitude = self.amplitude_for_angle(abs(angle), qubit, gate, group=group)
        if angle < 0:  # Each photon brings its phase, and they must add up to pi.
            phase += math.pi / (upper - lower)
        return Drive(lower, upper, frequency, amplitude, int(duration), sigma, beta, phase)

    def tone(self, qubit: int, *, group: str = "default") -> Tone:
        """Return the readout tone, which has a ``frequency``, an ``amplitude`` and a ``duration``.

        Args:
            qubit: The qubit.
            group: The group of the table.
        """
        return Tone(*(self._require(name, qubit, "measure", group) for name in _PULSE[:3]))

    def clouds(self, qubit: int, *, group: str = "default") -> Clouds:
        """The stored clouds of the readout tone, whatever their shape.

        Args:
            qubit: The physical qubit.
            group: The group of the table to read.

        Returns:
            The clouds of one frequency, with ``centers`` of shape ``(levels,)``.

        Raises:
            QuditError: If there are none, or if the tone has changed since they were measured.

        Examples:
            >>> cals = QuditCalibrations(dt=1e-9)
            >>> tone = {"frequency": 7e9, "amplitude": 0.1, "duration": 1000}
            >>> cals.update(0, "measure", tone | {"centers": [0, 1j], "sigma": 0.1})
            >>> cals.clouds(0).classify([0.1, 0.8j])
            array([0, 1])
        """
        return stored_clouds(self, qubit, group)

    def amplitude_for_angle(
        self, angle: float, qubit: int, gate: str, *, group: str = "default"
    ) -> float:
        """Return the amplitude that rotates by an angle.

        It follows the law that the Rabi experiment fitted. Before that, the law is taken as linear
        for one photon and quadratic for two.

        Args:
            angle: The angle in radians, which must not be negative.
            qubit: The qubit.
            gate: The gate, such as ``"x12"``.
            group: The group of the table.
        """
        lower, upper = levels_of(gate)
        amplitude: float = self._require("amplitude", qubit, gate, group)
        if not 0 <= angle < math.inf:
            raise QuditError(f"The angle must be 0 or more; got {angle}. Reverse it by the phase.")
        if angle == 0:
            return 0.0
        row = self.lookup("rabi_law", qubit, gate, group)
        law = Polynomial(row.value) if row else Polynomial.basis(upper - lower)
        roots = (law.trim(1e-12) - angle / math.pi).roots()
        rising = [u.real for u in roots if np.isreal(u) and law.deriv()(u.real) > 0]
        if not rising:
            raise QuditError(
                f"The fitted law of {gate} on qubit {qubit} never reaches an angle of {angle:.3g}. "
                "Build the rotation from smaller ones."
            )
        return amplitude * max(0.0, float(rising[0]))

    def lookup(
        self, param: str, qubit: int, schedule: str | None, group: str = "default"
    ) -> Row | None:
        """Return the row that pulses are made from, or ``None`` if there is none.

        Args:
            param: The parameter, such as ``"amplitude"``.
            qubit: The qubit.
            schedule: The gate, such as ``"x12"``; ``"measure"`` for the readout; or ``None`` for
                the qudit itself.
            group: The group to look in before the default one.
        """
        rows = [
            self.find(param, qubit, schedule, group=g) for g in dict.fromkeys((group, "default"))
        ]
        return min(filter(None, rows), key=lambda row: row.source == "estimate", default=None)

    def _require(self, param: str, qubit: int, schedule: str | None, group: str) -> Any:
        row = self.lookup(param, qubit, schedule, group)
        if row is None:
            raise QuditError(
                f"{schedule or 'The qudit'} on qubit {qubit} has no valid {param}. Enter it with "
                "add_qudit or add_parameter_value; estimate_gates fills in the higher gates."
            )
        return row.value

    def _has_moved(self, qubit: int, new: "QuditCalibrations") -> bool:
        """Whether ``new`` gives a spectrum that was neither given last time nor measured since."""
        keys = [("frequency", qubit, "x01"), ("anharmonicity", qubit, None)]
        entered = [[r.value for r in self.history(*key) if r.source == "given"] for key in keys]
        if not self.find(*keys[0]) or all(
            values[-1:] == [new.get_parameter_value(*key)]
            for key, values in zip(keys, entered, strict=True)
        ):
            return False
        try:
            before, after = self.transmon(qubit), new.transmon(qubit)
        except QuditError:
            return True
        x01 = new.drive(qubit, "x01")
        shift = max(
            abs(after.transition_frequency(*line) - before.transition_frequency(*line))
            for line in ((0, 1), (1, 2))
        )
        return shift > _MOVED * linewidth(gaussian(x01.duration, x01.sigma)[0], 1, self.dt)

    def _add_known(self, qubit: int, known: dict[str, float]) -> None:
        if "duration" in known:
            known = {"sigma": known["duration"] / 4, "beta": 0.0} | known
        for name, value in known.items():
            if name.startswith("readout_"):
                self.add_parameter_value(value, name.removeprefix("readout_"), qubit, "measure")
            else:
                self.add_parameter_value(
                    value, name, qubit, "x01" if name != "anharmonicity" else None
                )
