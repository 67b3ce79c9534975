"""The angle, axis and phases of pi/2 pulses, from trains of them."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from uncertainties import ufloat

from ...circuit.gates import gate_name
from ...fitting.phases.pulses import PulseFit, fit_pulses
from ...fitting.verdict import Advice, Evidence, judge
from ...io.sweep import Sweep
from ...physics.phases import PulseEffect, wrap
from ..base import Findings, QuditAnalysis
from ..counts import Counts
from ..traces import title
from .record import Record, agreement_figure

# An angle or a phase may be off by this much, in radians, which is a gate error of about 1e-5. More
# is allowed where decoherence is over ten times worse than that would be.
_TOLERANCE = 0.008
# The shares of the readings range over about this much from one sequence to another.
_HEIGHT = 0.4
# Two jobs find the same axis if they agree to this many radians, beside their error bars.
_SAME_AXIS = 0.04
_ADVICE = Advice(
    no_signal="The sequences show no interference. Check the gates with recalibrate, and the "
    "backend with check_backend.",
    misfit="No steady phases explain the sequences. Check with check_backend that each carrier "
    "runs from the start of the circuit and that the lines are phase-coherent. Also make sure that "
    "the qudit has time to relax between shots.",
    imprecise="The phases are not known well enough. Take more shots.",
    ambiguous="Other phases fit about as well. Take more shots.",
)


class PulsePhasesAnalysis(QuditAnalysis):
    r"""Fit every sequence with one model of each pi/2 pulse, and with the measured decoherence.

    .. math::

        U = S\, R(\theta, \alpha)\, S, \qquad S = \mathrm{diag}(e^{i \phi_j / 2})

    The main result is ``phase_error``, the largest standard error of any parameter. Each gate has
    an ``angle_error`` (theta - pi/2), ``level_phases`` and, for two photons, an ``axis``.

    The phases are written only if every angle is right, and a two-photon axis is the one that an
    earlier job found. Otherwise ``unsettled`` gives the reason. The amplitudes are then corrected,
    which changes the phases, and the experiment has to run again.

    Analysis Options:
        calibrations (QuditCalibrations): The table to write to, if any.
        auto_update (bool): Whether a good fit is written to the table.
        group (str): The group of the table to write to.
        plot (bool): Whether to draw the figure.
    """

    def analyze(self, sweep: Sweep) -> Findings:
        """Fit the pulses.

        Args:
            sweep: The single shots of a ``PulsePhases``.

        Returns:
            The results that the class describes.
        """
        counts, record, metadata = (
            Counts.of(sweep),
            Record.from_metadata(sweep.metadata),
            sweep.metadata,
        )
        gates = [gate_name((effect.lower, effect.upper)) for effect in record.effects]
        fit = fit_pulses(
            lambda kept: record.model(counts.where(kept)),
            counts.coordinates["repetitions"],
            counts.counts,
            counts.response[:, : metadata["levels"]],
            record.effects,
            [gates.index(gate) for gate in metadata["measured"]],
        )
        decoherence = record.idling.gate_error(float(record.durations.max()))
        tolerance = max(_TOLERANCE, math.sqrt(decoherence / 10))
        worst = max(max(e.angle, e.axis / 2, *e.phases) for e in fit.errors.values())
        evidence = Evidence(0.0, worst, tolerance, fit.chance, fit.misfit / _HEIGHT)
        problem = judge(evidence, _ADVICE)
        turned = None if problem else _turned(fit, metadata["earlier_axis"])
        unsettled = None if problem else turned or _unsettled(fit, metadata, tolerance)

        results: dict[str, Any] = {"phase_error": worst}
        updates: dict[Any, Any] = {(None, "pulse_grid"): metadata["pulse_grid"]}
        for index, errors in fit.errors.items():
            gate, effect = gates[index], fit.effects[index]
            axis = ufloat(effect.axis, errors.axis) if errors.axis else effect.axis
            results[f"angle_error_{gate}"] = ufloat(effect.angle - math.pi / 2, errors.angle)
            results[f"level_phases_{gate}"] = np.array(effect.phases)
            if errors.axis:
                results[f"axis_{gate}"] = axis
            pulse = metadata["measured"][gate]
            *_, ratio, beta = pulse
            rows = {
                "half_ratio": _corrected(ratio, effect) if unsettled else ratio,
                "half_beta": beta,
                "level_phases": effect.phases,
                "axis": axis,
                # An empty record withdraws the phases, of this job and of any earlier one.
                "phased_pulse": [] if unsettled else pulse,
            }
            updates |= {(gate, name): value for name, value in rows.items()}
        heading = title("Trains of pi/2 pulses", sweep)
        explained = problem in (None, _ADVICE.imprecise)
        state = {"unsettled": unsettled, "axis_turned": bool(turned), "explained": explained}
        return Findings(
            results=results | state,
            units=dict.fromkeys(results, "rad"),
            updates=updates,
            problem=problem,
            notes=(unsettled,) if unsettled else (),
            figure=partial(agreement_figure, counts, fit.predicted, heading, problem is not None),
        )


def _turned(fit: PulseFit, earlier_axis: float | None) -> str | None:
    """Say so if a two-photon axis is not where an earlier job found it."""
    for index, errors in fit.errors.items() if earlier_axis is not None else ():
        effect = fit.effects[index]
        moved = abs(float(wrap(effect.axis - (earlier_axis or 0.0))))
        if moved > _SAME_AXIS + 4 * errors.axis:
            gate = gate_name((effect.lower, effect.upper))
            return f"The axis of {gate} has turned by {moved:.2f} rad since the last job."
    return None


def _unsettled(fit: PulseFit, metadata: Mapping[str, Any], tolerance: float) -> str | None:
    """Why the pulses have to be measured again, if they do."""
    for index, errors in fit.errors.items():
        effect = fit.effects[index]
        gate = gate_name((effect.lower, effect.upper))
        if errors.axis and metadata["earlier_axis"] is None:
            return f"A second job has to find the same axis of {gate}."
        if abs(off := effect.angle - math.pi / 2) > max(tolerance, 3 * errors.angle):
            return f"The pi/2 pulse of {gate} was off by {off:.3f} rad, and has been corrected."
    return None


def _corrected(ratio: float, effect: PulseEffect) -> float:
    """The share of the pi amplitude that turns by pi/2, by a power law through both pulses."""
    photons = effect.upper - effect.lower
    angle = min(max(effect.angle, math.pi / 4), 3 * math.pi / 4)
    power = math.log(angle / math.pi) / math.log(min(ratio, 0.9))
    return float(
        ratio * (math.pi / 2 / angle) ** (1 / min(max(power, 0.7 * photons), 1.1 * photons))
    )
