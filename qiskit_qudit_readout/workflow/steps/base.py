"""One step of a calibration: its experiment, what it needs, and what to try next."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import TYPE_CHECKING, Any, ClassVar

from ...analysis.base import Findings, QuditAnalysis
from ...experiments.base import QuditExperiment
from ...io.sweep import Sweep
from ..outcome import Outcome

if TYPE_CHECKING:
    from ..qudit import Qudit

#: Taking four times the shots halves the noise.
MORE_SHOTS = 4


class Stage(IntEnum):
    """The order of a qudit's steps. None runs while the qudit has one of an earlier stage to do."""

    TONE = auto()
    GATES = auto()
    SCAN = auto()
    PROOF = auto()
    COHERENCE = auto()
    AMPLIFIED = auto()
    FINE_PROOF = auto()
    PHASES = auto()
    LAST = auto()


@dataclass(frozen=True)
class Step(ABC):
    """An experiment that :func:`.calibrate` runs on each qudit, and what to do if it fails.

    A subclass names its ``kind`` and writes :meth:`experiment`. Give an instance to
    ``calibrate(..., steps=[...])``. It runs once the gates and the readout are calibrated, in one
    job for all qudits, and its results and figure go into the report.

    Each method is given the ``qudit``, which has the attributes ``qubit``, ``calibrations``,
    ``group``, ``levels``, ``backend`` and ``outcomes`` (those of its steps so far).

    Args:
        gate: The gate that the step is about, or ``"measure"`` if it is about none.
        why: For the report, why this step is taken, if it is not part of every run.
        effort: How many times the usual shots it takes.

    Attributes:
        kind: The step's name in reports and file names: lower-case letters, digits and hyphens.
        essential: Whether the qudit is flagged if the last step of this kind and gate fails.

    Example:
        >>> import qiskit_qudit_readout as qr
        >>> class Lifetimes(qr.Step):
        ...     kind = "lifetimes"
        ...
        ...     def experiment(self, qudit):
        ...         return qr.QuditDecay([qudit.qubit], qudit.calibrations, qudit.levels)
        >>> Lifetimes().kind
        'lifetimes'
    """

    gate: str = "measure"
    why: str = ""
    effort: int = 1

    kind: ClassVar[str]
    essential: ClassVar[bool] = True
    #: Whether a later step may add to this one's data, which must then be kept.
    #:
    #: :meta private:
    added_to: ClassVar[bool] = False
    #: Whether a circuit that is played several times gives as many points, or one.
    #:
    #: :meta private:
    keeps_repeats: ClassVar[bool] = False

    @abstractmethod
    def experiment(self, qudit: "Qudit") -> QuditExperiment:
        """Return the experiment. The run gives it the backend and the table's group.

        If this raises :class:`.QuditError`, the step is skipped with that reason.

        Args:
            qudit: What is known of the qudit.
        """

    def needs(self, qudit: "Qudit") -> Iterable[int]:
        """Return the levels that calibrated gates must be able to prepare; by default, all.

        Args:
            qudit: What is known of the qudit.
        """
        return range(qudit.levels)

    def shots(self, qudit: "Qudit") -> int:
        """Return the shots per circuit, unless the user has fixed them; more for a weak signal.

        Args:
            qudit: What is known of the qudit.
        """
        return qudit.shots(1000)

    def then(self, qudit: "Qudit", outcome: Outcome) -> Iterable["Step"]:
        """Return the steps to take next; by default, none.

        Args:
            qudit: What is known of the qudit.
            outcome: What became of this step, with its ``good``, ``reason`` and ``results``.
        """
        return ()

    @property
    def stage(self) -> Stage:
        """When the step runs.

        :meta private:
        """
        return Stage.LAST

    def waits(self, qudit: "Qudit") -> str | None:
        """What the step is waiting for within its stage. If that never comes, it is skipped.

        :meta private:
        """
        return qudit.obstacle(self.needs(qudit))

    def adds_to(self, qudit: "Qudit") -> Outcome | None:
        """An earlier outcome whose data is analysed along with this step's.

        :meta private:
        """
        return None

    def remarks(self, qudit: "Qudit") -> dict[str, Any]:
        """What :meth:`analyze` must know beyond the experiment's metadata, to which it is added.

        :meta private:
        """
        return {}

    def analysis(self) -> QuditAnalysis | None:
        """An analysis like the experiment's, with which a saved run can be analysed again.

        :meta private:
        """
        return None

    def analyze(self, analysis: QuditAnalysis, sweep: Sweep) -> Findings:
        """Run the analysis. A step may add what it needs to know in order to go on.

        :meta private:
        """
        return analysis.analyze(sweep)

    @property
    def key(self) -> tuple[str, str, Stage]:
        """A qudit has at most one step of each key to do; a new one replaces the old.

        :meta private:
        """
        return self.kind, self.gate, self.stage
