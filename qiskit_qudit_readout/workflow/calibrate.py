"""The two ways to start a run: calibrate from what a lab knows, or check yesterday's table."""

from collections.abc import Iterable, Sequence
from os import PathLike

from qiskit.providers import BackendV2

from ..calibrations.table import QuditCalibrations
from .loop import Progress
from .record import DEFAULT_JOBS, DEFAULT_PERIOD, DEFAULT_TOLERANCE
from .run import CalibrationRun
from .settings import checked_settings
from .start import carry_out
from .steps.base import Step


def calibrate(
    backend: BackendV2,
    qubits: Iterable[int],
    calibrations: QuditCalibrations | None = None,
    levels: int = 4,
    fine: bool = False,
    *,
    phases: bool = False,
    shots: int | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    max_shots: int | None = None,
    max_jobs: int = DEFAULT_JOBS,
    repetition_period: float = DEFAULT_PERIOD,
    group: str = "default",
    steps: Sequence[Step] = (),
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> CalibrationRun:
    """Calibrate the X gates between the lowest levels and the readout, and prove that they work.

    If nothing goes wrong, a ququart takes four jobs for its gates and three for its readout and
    the proof, and so does a whole chip. A step that finds nothing tries something else. The run
    ends by measuring every gate's transfer error, and it returns even if a job fails.

    Args:
        backend: Any backend whose ``Target`` lists ``qudit_drive`` and ``readout_tone``.
        qubits: The qudits, which are measured side by side.
        calibrations: The table to start from and add to; by default, what the backend reports.
        levels: How many levels, from the ground state up.
        fine: Whether to go on with Ramsey, error amplification, lifetimes and routes.
        phases: Whether to go on to the phases that circuits need. It implies ``fine``.
        shots: The shots of each circuit. By default the run chooses them from the signal.
        tolerance: The largest transfer error with which a gate counts as calibrated.
        max_shots: The most shots in all; by default 10 million, or 20,000 times ``shots``.
        max_jobs: The most jobs, before the backend's ``max_circuits`` splits any.
        repetition_period: The time per shot in seconds, from which the fridge time is stated.
            It is not sent to the backend.
        group: The group of the table to read and write.
        steps: Steps of your own, which every qudit takes at the end.
        out: A new folder for the table, the raw IQ, the figures and a report.
        resume: Go on with the run in ``out``, without repeating the jobs that it has. It goes on
            from its own table; ``calibrations`` only receives the results.
        progress: Called with a job's name and ``None`` as it starts, and its outcomes as it ends.

    Returns:
        The run. Its ``flagged`` names the qudits that are not calibrated, and says why.

    Raises:
        QuditError: Before any job is sent, if the backend cannot run the experiments, if none of
            the qudits can start, or if ``out`` is in use.

    Example:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> run = qr.calibrate(qr.TransmonSimulator([qudit], seed=1), [0], levels=3)
        >>> run.flagged, list(run.transfer_errors[0])
        ({}, ['x01', 'x12', 'x02'])
    """
    settings = checked_settings(
        backend,
        qubits,
        levels=levels,
        fine=fine,
        phases=phases,
        shots=shots,
        tolerance=tolerance,
        max_shots=max_shots,
        max_jobs=max_jobs,
        repetition_period=repetition_period,
        group=group,
    )
    return carry_out(backend, calibrations, settings, steps, out, resume, progress)


def recalibrate(
    backend: BackendV2,
    qubits: Iterable[int],
    calibrations: QuditCalibrations,
    *,
    fine: bool = False,
    shots: int | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    max_shots: int | None = None,
    max_jobs: int = DEFAULT_JOBS,
    repetition_period: float = DEFAULT_PERIOD,
    group: str = "default",
    steps: Sequence[Step] = (),
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> CalibrationRun:
    """Check a table in one small job, and calibrate again only what has moved.

    Each qudit is checked for the levels that the table holds, and for its phases if it has any.

    Args:
        backend: The backend.
        qubits: The qudits, which are measured side by side.
        calibrations: The table of an earlier calibration, which is added to.
        fine: Whether to repair a drift that costs a gate 3e-5, and not only one of 4.5e-4.
        shots: The shots of each circuit. By default the run chooses them from the signal.
        tolerance: The largest transfer error with which a gate counts as calibrated.
        max_shots: The most shots in all.
        max_jobs: The most jobs.
        repetition_period: The time per shot in seconds, from which the fridge time is stated.
        group: The group of the table to read and write.
        steps: Steps of your own, which every qudit takes at the end.
        out: A new folder for the run. Its report plots the history of each value.
        resume: Go on with the run in ``out``.
        progress: As for :func:`calibrate`.

    Returns:
        The run. Its ``changes`` are the new transfer errors, and whatever was calibrated again.

    Example:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(5e9, -300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, 5e6, 100e6))
        >>> backend = qr.TransmonSimulator([qudit], seed=1)
        >>> cals = qr.calibrate(backend, [0], levels=2).calibrations
        >>> [change.row.parameter for change in qr.recalibrate(backend, [0], cals).changes]
        ['transfer_error']
    """
    settings = checked_settings(
        backend,
        qubits,
        levels=2,
        fine=fine,
        shots=shots,
        tolerance=tolerance,
        max_shots=max_shots,
        max_jobs=max_jobs,
        repetition_period=repetition_period,
        group=group,
        recalibration=True,
    )
    return carry_out(backend, calibrations, settings, steps, out, resume, progress)
