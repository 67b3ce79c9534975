"""Each gate's transfer error, its likely cause, and the pulse that would have less."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from uncertainties import ufloat

from ..circuit.gates import Transition
from ..circuit.pulses import Drive, gaussian
from ..fitting.contrast import separation, soft_readings
from ..fitting.trains import PulseErrors, Trains, fit_trains, tilt_per_hertz
from ..io.sweep import Sweep
from ..physics.drive import parity_overdrive
from ..visualization.proof import plot_trains
from .base import Findings, QuditAnalysis
from .single_pulses import missed_shares
from .traces import title

# In standard errors: what noise never gives in practice, and what it seldom gives.
_SURE, _LIKELY = 3.5, 2.0
# A gate moves the signal if one pulse and none differ by this many standard errors.
_MOVES = 5.0
# Trains up to this length must follow the model. The longest ones serve only to measure decay.
_TELLING_LENGTH = 18
# Where trains do not follow the model, they give the error only to within about this share.
_UNEXPLAINED = 0.6
# Decay during the readout and a short repetition period make single pulses seem to miss by up to
# this share per photon, and equally for all gates to within half of that.
_MOST_APPARENT, _APPARENT_SPREAD = 0.2, 0.5
# The charge dispersion is estimated, and is exponential in E_J/E_C.
_DISPERSION_MARGIN = 1.5
# Below this transfer error, a split line does not move the best amplitude noticeably.
_SMALL_SPLIT = 2e-3

Estimate = tuple[float, float]


@dataclass(frozen=True, eq=False)
class _Gate:
    """One gate's trains and their fit, which is ``None`` if the gate moves nothing."""

    described: Mapping[str, Any]
    dt: float
    trains: Trains
    fit: PulseErrors | None
    signal: float

    @classmethod
    def measured(cls, sweep: Sweep, described: Mapping[str, Any]) -> Self:
        count = sweep.values("repetitions")
        zero, one = (np.flatnonzero(count == pulses).tolist() for pulses in (0, 1))
        lead = np.where(sweep.values("halves") > 0, sweep.values("lead"), np.nan)
        trains = Trains(count, sweep.values("twist"), lead, *soft_readings(sweep.iq, zero, one))
        without, after = (np.concatenate([sweep.iq[i] for i in own]) for own in (zero, one))
        signal = separation(without, after)
        moves = signal > _MOVES * math.sqrt(1 / len(without) + 1 / len(after))
        return cls(
            described, sweep.metadata["dt"], trains, fit_trains(trains) if moves else None, signal
        )

    @cached_property
    def pulse(self) -> Drive:
        return Drive(**self.described["pulse"])

    @property
    def transition(self) -> Transition:
        return self.pulse.lower, self.pulse.upper

    @property
    def photons(self) -> int:
        return self.pulse.upper - self.pulse.lower

    @property
    def explained(self) -> bool:
        return self.fit is not None and self.fit.explained and self.fit.longest >= _TELLING_LENGTH


class ProofAnalysis(QuditAnalysis):
    """Fit the trains of :class:`.GateProof`, and compare them with its single pulses.

    The result ``transfer_errors`` has each gate's error, if the gate moves anything at all. The
    table gets it as ``transfer_error``, together with any pulse that was tried in place of the
    table's. The result ``gates`` has, for each gate:

    - ``pulse``: the frequency and amplitude that were played, and ``best``: those with no error;
    - ``slopes``: the angle per unit of each, whose square is a transfer error;
    - ``fixable``: the part of the error that the best pulse would not have;
    - ``noise``: the error that shot noise would leave in the best pulse;
    - ``explained``: whether two levels describe the trains; ``counted``: the single pulses' result;
    - ``cause``: what most of the error is due to.
    """

    def analyze(self, sweep: Sweep) -> Findings:
        """Fit each gate."""
        index, counted = sweep.values("gate"), sweep.values("counted") > 0
        gates = [
            _Gate.measured(sweep.where((index == number) & ~counted), described)
            for number, described in enumerate(sweep.metadata["gates"])
        ]
        moving = {number: gate for number, gate in enumerate(gates) if gate.fit}
        if not moving:
            problem = "No gate changes the signal. The readout or the qubit has moved, or is off."
            return Findings({"transfer_errors": {}, "gates": {}}, problem=problem)
        singles = {n: np.concatenate(sweep.where((index == n) & counted).iq) for n in (-1, *moving)}
        missed = missed_shares(
            {gate.transition: singles[number] for number, gate in moving.items()},
            singles[-1],
            {
                g.pulse.lower: (start, g.pulse.lower)
                for g in gates
                for start in g.described["prepared_by"]
            },
        )
        apparent = _apparent_error(list(moving.values()), missed)
        trusted = all(gate.explained for gate in moving.values())
        errors, details, updates = {}, {}, {}
        for gate in moving.values():
            name, single = gate.described["name"], None
            if gate.transition in missed:
                share, error = missed[gate.transition]
                loss, doubt = (gate.photons * part for part in apparent)
                single = share - loss, math.hypot(error, doubt)
            errors[name], details[name] = _judged(gate, single, trusted)
            updates[name, "transfer_error"] = errors[name]
            if gate.described["trial"]:
                updates |= _pulse_updates(name, gate, details[name])
        drawn = {g.described["name"]: (g.trains, g.fit) for g in moving.values() if g.fit}
        return Findings(
            {
                "transfer_errors": errors,
                "gates": details,
                "signal": min(g.signal for g in moving.values()),
            },
            updates=updates,
            figure=partial(plot_trains, drawn, errors, title("Trains of pulses", sweep)),
        )


def excess_error(details: Mapping[str, Any], pulse: Mapping[str, float]) -> float:
    """How much more error a nearby pulse has than the one that these ``details`` describe."""

    def error(values: Mapping[str, float]) -> float:
        steps = ((values[key] - details["best"][key]) * s for key, s in details["slopes"].items())
        return min(float(sum(step**2 for step in steps)), 1.0)

    return error(pulse) - error(details["pulse"])


def _apparent_error(gates: list[_Gate], missed: Mapping[Transition, Estimate]) -> Estimate:
    """What single pulses seem to miss per photon, beyond the errors that sound trains show."""
    excess = np.array(
        [
            (
                (missed[g.transition][0] - g.fit.transfer_error[0]),
                missed[g.transition][1],
                g.photons,
            )
            for g in gates
            if g.fit and g.explained and g.transition in missed
        ]
    ).reshape(-1, 3)
    shares, errors = excess[:, 0] / excess[:, 2], excess[:, 1] / excess[:, 2]
    plausible = shares < _MOST_APPARENT
    if not plausible.any():
        return 0.0, 0.0
    # The lower median, because a fault can only add to it.
    middle = max(float(np.quantile(shares[plausible], 0.5, method="lower")), 0.0)
    return middle, math.hypot(_APPARENT_SPREAD * middle, np.sum(errors[plausible] ** -2) ** -0.5)


def _judged(gate: _Gate, single: Estimate | None, trusted: bool) -> tuple[Any, dict[str, Any]]:
    """The transfer error, from the trains unless single pulses know better, and the details.

    The trains are ``trusted`` if two levels describe those of all the qudit's gates.
    """
    fit, pulse = gate.fit, gate.pulse
    assert fit is not None
    error, std = fit.transfer_error
    explained = gate.explained
    gap = abs(single[0] - error) / math.hypot(single[1], std) if single else 0.0
    if single and gap > (_SURE if trusted else _LIKELY):
        # More can arrive than was there to start only if a spurious line had held some of it.
        explained, error, std = False, abs(single[0]), single[1]
    elif not explained:
        std = math.hypot(std, _UNEXPLAINED * max(error, single[0] if single else 0.0))
        if single:
            weights = np.array([std, single[1]]) ** -2
            error, std = np.average([error, single[0]], weights=weights), weights.sum() ** -0.5

    envelope = gaussian(pulse.duration, pulse.sigma)[0]
    power, per_hertz = gate.described["power"], tilt_per_hertz(envelope, gate.photons, gate.dt)
    split = 2 * math.sqrt(max(fit.split[0], 0.0)) / abs(per_hertz)
    parity = split <= _DISPERSION_MARGIN * gate.described["charge_split"]
    turn, tilt = (math.asin(min(max(part[0], -1.0), 1.0)) for part in (fit.turn, fit.tilt))
    if parity and fit.split[0] > max(_SMALL_SPLIT, _SURE * fit.split[1]):
        overdrive = parity_overdrive(envelope, gate.photons, split, gate.dt)
        turn -= math.pi / 2 * (overdrive**gate.photons - 1)
    parts = {
        "drift": math.sin(turn) ** 2 + math.sin(tilt) ** 2,
        "parity" if parity else "spurious": fit.split[0],
        "decay": fit.incoherent[0],
    }
    cause = max(parts, key=lambda name: parts[name]) if explained else "spurious"
    # A line that is split by more than its width can look like any coherent error.
    widest = (_DISPERSION_MARGIN * gate.described["charge_split"] * per_hertz / 2) ** 2
    if cause != "decay" and widest > error:
        cause = "parity"
    return ufloat(min(max(error, 0.0), 1.0), min(std, 0.5)), {
        "pulse": {"frequency": pulse.frequency, "amplitude": pulse.amplitude},
        "best": {
            "frequency": pulse.frequency - tilt / per_hertz,
            "amplitude": pulse.amplitude * max(1 + 2 * turn / math.pi, 0.1) ** (-1 / power),
        },
        "slopes": {"frequency": per_hertz, "amplitude": math.pi / 2 * power / pulse.amplitude},
        "fixable": parts["drift"],
        "noise": fit.turn[1] ** 2 + fit.tilt[1] ** 2,
        "explained": explained,
        "counted": single and ufloat(*single),
        "cause": cause,
    }


def _pulse_updates(name: str, gate: _Gate, details: Mapping[str, Any]) -> dict[Any, Any]:
    """The whole pulse that was played, with error bars from how well it is known to be right."""
    pulse = {key: getattr(gate.pulse, key) for key in ("duration", "sigma", "beta")}
    for key, value in details["pulse"].items():
        noise = math.sqrt(details["noise"] / 2) / abs(details["slopes"][key])
        pulse[key] = ufloat(value, math.hypot(noise, details["best"][key] - value))
    return {(name, key): value for key, value in pulse.items()}
