"""The paper's calibration: spectroscopy and Rabi for every gate, then the readout frequency."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from ..circuit.gates import Transition, gate_name, levels_of
from ..circuit.limits import Limits
from ..exceptions import QuditError
from ..experiments.rabi import QuadraticRabi, QuditRabi
from ..experiments.readout_sweep import ReadoutFrequencySweep
from ..experiments.spectroscopy import QuditSpectroscopy, TwoPhotonSpectroscopy
from .outcome import Outcome
from .schedule import gate_stages
from .session import Session, Step

_SPECTROSCOPY = {1: QuditSpectroscopy, 2: TwoPhotonSpectroscopy}
_RABI = {1: QuditRabi, 2: QuadraticRabi}

# Wide enough for an optimum several MHz from the default, in steps that a 1 MHz line shows in.
_SCAN = {"span": 16e6, "points": 65}


def calibrate_gates(session: Session, qubits: Sequence[int]) -> None:
    """Two jobs a stage: every frequency, then every amplitude."""
    max_amplitude = Limits.of(session.backend).max_amplitude
    for number, stage in enumerate(gate_stages(session.settings.levels)):
        for qubit in qubits if number else ():
            # If the measured lines fit no transmon, the first estimates still serve.
            with suppress(QuditError):
                levels = session.settings.levels
                session.table.estimate_gates(qubit, levels, max_amplitude=max_amplitude)
        lines = session.job("spectroscopy", _spectroscopy_steps(session, qubits, stage))
        session.job("rabi", _rabi_steps(session, lines))


def calibrate_readout(session: Session, qubits: Sequence[int]) -> None:
    """Two jobs: a wide scan, then more frequencies where the best one may lie."""
    scans = session.job("scan", (_scan_step(session, qubit) for qubit in qubits), keep=True)
    session.job("readout", (_readout_step(session, scan) for scan in scans))


def _spectroscopy_steps(
    session: Session, qubits: Sequence[int], stage: Sequence[Transition]
) -> Iterator[Step]:
    for qubit in qubits:
        for lower, upper in stage:
            experiment = _SPECTROSCOPY[upper - lower]([qubit], session.table, (lower, upper))
            yield session.step("spectroscopy", gate_name((lower, upper)), experiment, [lower])


def _rabi_steps(session: Session, lines: Sequence[Outcome]) -> Iterator[Step]:
    for line in lines:
        lower, upper = levels_of(line.gate)
        if line.good:
            experiment = _RABI[upper - lower]([line.qubit], session.table, (lower, upper))
            yield session.step("rabi", line.gate, experiment, [lower])
        else:
            yield Step(line.qubit, line.gate, "rabi", "Its frequency was not found.")


def _scan_step(session: Session, qubit: int) -> Step:
    levels = session.settings.levels
    experiment = ReadoutFrequencySweep([qubit], session.table, levels, auto_update=False)
    experiment.set_experiment_options(**_SCAN)
    return session.step("scan", "measure", experiment, range(levels))


def _readout_step(session: Session, scan: Outcome) -> Step:
    levels, frequencies = session.settings.levels, scan.results.get("next_frequencies", ())
    if len(frequencies) == 0:
        return Step(scan.qubit, "measure", "readout", scan.reason or "The scan found nothing.")
    experiment = ReadoutFrequencySweep([scan.qubit], session.table, levels, frequencies=frequencies)
    return session.step("readout", "measure", experiment, range(levels), adds_to=scan)
