"""Look for the resonator, when the table's tone shows little or nothing."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...analysis.base import QuditAnalysis
from ...analysis.search import ToneSearchAnalysis
from ...experiments.search import ToneSearch
from ..outcome import Outcome
from .base import Stage, Step
from .readout import readout_steps

if TYPE_CHECKING:
    from ..qudit import Qudit

_SHOTS = 200
# Each attempt's effort, and its reach for the resonator and for the qubit, in Hz.
_ATTEMPTS = ((1, 24e6, 12e6), (12, 24e6, 12e6), (1, 72e6, 30e6))


@dataclass(frozen=True)
class Tone(Step):
    """Find a readout frequency at which gates can be measured. The table's tone is left alone."""

    kind = "tone"
    essential = False

    @property
    def stage(self) -> Stage:
        """Before all else."""
        return Stage.TONE

    def needs(self, qudit: "Qudit") -> Iterable[int]:
        """Nothing: an X pulse that is only roughly right will do."""
        return ()

    def shots(self, qudit: "Qudit") -> int:
        """The same whatever the signal, which is what it looks for."""
        return _SHOTS

    def experiment(self, qudit: "Qudit") -> ToneSearch:
        """A sweep around the table's tone."""
        _, reach, qubit_reach = _ATTEMPTS[min(qudit.count("tone"), len(_ATTEMPTS) - 1)]
        known = qudit.last("spectroscopy", "x01", good=True) is not None
        experiment = ToneSearch([qudit.qubit], qudit.calibrations)
        experiment.set_experiment_options(reach=reach, qubit_reach=0.0 if known else qubit_reach)
        return experiment

    def analysis(self) -> QuditAnalysis:
        """The usual one."""
        return ToneSearchAnalysis()

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable[Step]:
        """Try harder, or take up the gates that the old tone showed nothing of."""
        from .gates import Search, Spectroscopy

        done = qudit.count("tone")
        if outcome.status == "bad" and done < len(_ATTEMPTS):
            why = "The last search for the resonator found nothing."
            yield Tone(why=why, effort=_ATTEMPTS[done][0])
            return
        if outcome.good and not qudit.pending("scan"):
            yield from readout_steps("The resonator has moved.")
        for step in qudit.agenda:
            line = qudit.last("spectroscopy", step.gate)
            unseen = line and line.status == "bad" and not qudit.count("search", step.gate)
            if unseen and step.kind == "rabi" and not qudit.pending("search", step.gate):
                if outcome.good:
                    yield Spectroscopy(step.gate, "A tone with a signal was found.")
                else:
                    yield Search(step.gate, "The qubit may be far from the table's frequency.")
