"""Whether a readout can be trusted, and what was seen in its shots."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...inference.clouds.detail import has_trails
from .data import ReadoutData
from .scan import Scan

_LARGE_LOSS = 0.2  # of a prepared state in lower clouds, which is more than a usual tone costs
_LARGE_GAIN = 0.1  # and in higher clouds
_WARM = 0.05  # a thermal population that is worth a remark
_CLIPPED_TO_NOTE = 0.005
# Clipping is ruinous if it takes this share of the shots, and some level has this counted error.
_HARD_CLIPPING, _RUINOUS_ERROR = 0.25, 0.2


def problem(data: ReadoutData, scan: Scan) -> str | None:
    """Why nothing should be stored, and what to try."""
    alike, levels = scan.alike(), len(scan.data.states)
    if data.phase == "unrepeatable":
        return (
            "Repeats of the same circuit put their shots in different places, so no calibration "
            "can hold. Lock the phase of the readout's generator to that of its digitiser."
        )
    if data.phase == "retuned":
        return (
            "The signal has a new phase whenever the tone is retuned, so clouds from a sweep do "
            "not hold afterwards. Lock the phase of the readout's generator, or measure the clouds "
            f"at {scan.tone.get('frequency', np.nan) / 1e9:.6f} GHz alone, the best frequency."
        )
    if scan.clipped > _HARD_CLIPPING and (alike or scan.counted_errors.max() > _RUINOUS_ERROR):
        return (
            f"{scan.clipped:.0%} of the shots are clipped, which mixes up the levels. Lower the "
            "gain in front of the digitiser, or the amplitude of the tone."
        )
    if len(alike) == levels * (levels - 1) // 2:
        return (
            "The prepared states cannot be told apart. See whether the tone is near the resonator "
            "and strong enough, whether the gates work, and whether there are enough shots."
        )
    if scan.choice.falling:
        side, end = ("upper", -1) if scan.choice.falling > 0 else ("lower", 0)
        return (
            f"The error is still falling at the {side} end of the sweep, "
            f"{scan.data.frequencies[end] / 1e9:.6f} GHz. Sweep beyond it."
        )
    if alike:
        return (
            f"States {_pairs(alike)} cannot be told apart. Calibrate the gates that prepare them, "
            "or try other frequencies."
        )
    return None


def _pairs(pairs: Sequence[tuple[int, int]]) -> str:
    return "; ".join(f"{low} and {high}" for low, high in pairs)


def notes(data: ReadoutData, scans: Sequence[Scan], best: Scan) -> Iterator[str]:
    """What else the user should know."""
    yield from data.notes
    if data.states != tuple(range(len(data.states))):
        yield f"The results are for states {list(data.states)}; with a gap, none can be stored."
    if data.phase == "aligned":
        yield "The signal moved between repeats of a tone, so they were aligned to the last one."
    if data.phase == "erratic":
        yield (
            "The signal's phase jumps from one frequency to the next. If it is new whenever the "
            "tone is retuned, these clouds will not hold: measure them at the chosen tone alone."
        )
    if not best.alike():
        if merged := best.alike(at_best=True):
            yield (
                f"States {_pairs(merged)} merge at the best frequency. Read them at several "
                "frequencies, with plan_from_sweep."
            )
        misfits = list(_misfits(best))
        # Weights that take up a misfit say nothing about decay, gates or heat.
        yield from misfits or (() if best.extra_cloud else _mixing(best))
        for name in (name for name in data.swept if name != "frequency"):
            if best.tone[name] in (data.settings[name].min(), data.settings[name].max()):
                yield f"The best {name} is at an end of the sweep; a better one may lie beyond."
    yield from _extra_cloud(scans, best)


def _misfits(scan: Scan) -> Iterator[str]:
    """Where the shots are not the Gaussian clouds of the model."""
    if scan.clipped > _CLIPPED_TO_NOTE:
        yield f"{scan.clipped:.1%} of the shots are clipped. Lower the readout's gain."
    if scan.choice.by_counts:
        yield (
            "The counted errors differ from those of the fitted clouds, so the frequency was "
            "chosen by the counts."
        )
    if (detail := scan.best_clouds.detail) and not has_trails(scan.best_clouds):
        cause = "" if scan.extra_cloud or scan.clipped else ", as when phase noise curves them"
        yield (
            f"The clouds are not Gaussian{cause}. A mixture of {len(detail.centers)} Gaussians "
            "makes fewer errors, and classifies the shots."
        )


def _mixing(scan: Scan) -> Iterator[str]:
    """What puts the prepared states in other clouds."""
    if (heat := 1 - scan.heat.populations[0]) > _WARM:
        yield f"{heat:.0%} of the shots start above level 0: the qudit is warm, or is not reset."
    weights = scan.clouds.weights @ scan.heat.inverse
    for level, state in enumerate(scan.data.states):
        if (lower := weights[:level, level].sum()) > _LARGE_LOSS:
            yield f"{lower:.0%} of prepared {state} is in lower clouds: decay or poor gates."
        if (higher := weights[level + 1 :, level].sum()) > _LARGE_GAIN:
            yield (
                f"{higher:.0%} of prepared {state} is in higher clouds. Its gates or the tone "
                "excite the qudit too far."
            )


def _extra_cloud(scans: Sequence[Scan], best: Scan) -> Iterator[str]:
    scan = best if best.extra_cloud else next((s for s in scans if s.extra_cloud), best)
    if extra := scan.extra_cloud:
        tone = " and ".join(f"{n} {v:.4g}" for n, v in scan.tone.items() if n != "frequency")
        advice = "A weaker tone may avoid it" if scan is best else "The choice keeps below that"
        yield (
            f"An extra cloud appears{f' at {tone}' if tone else ''}, with {extra.share:.0%} of "
            f"prepared {scan.data.states[extra.state]}: the qudit is leaving its levels. {advice}."
        )
