"""The check that a lab runs on its own backend, before it trusts a calibration to it."""

from numbers import Integral

from qiskit.providers import BackendV2

from ...calibrations.table import QuditCalibrations
from ...exceptions import QuditError
from .bench import Bench, check_results, check_target
from .pulses import PULSE_CHECKS

_FEWEST_SHOTS = 10


def check_backend(
    backend: BackendV2,
    qubit: int = 0,
    calibrations: QuditCalibrations | None = None,
    *,
    shots: int = 1000,
    physics: bool = True,
) -> dict[str, str]:
    """Check that a backend plays our instructions as they are defined, with a qubit as the witness.

    It runs about 70 short circuits, and stores nothing. Each check builds on those before it, so
    it stops at the first that fails. The check ``"line coherence"`` only reports whether the drive
    lines keep their phases to each other, since circuits can do without two-photon pulses.

    Args:
        backend: Any ``BackendV2``.
        qubit: A qubit whose X gate transfers 90% or more, and whose readout tells 0 from 1.
        calibrations: Its X gate, anharmonicity and tone; by default what the backend reports.
        shots: The shots of each circuit.
        physics: Whether a qubit answers. Without one, as in a dummy mode, only the ``Target`` and
            the layout of the results are checked.

    Returns:
        What each check saw, by its name.

    Raises:
        QuditError: With the check that failed, what it saw, and the likely cause.

    Examples:
        >>> import qiskit_qudit_readout as qr
        >>> transmon = qr.Transmon.from_spectrum(frequency=5e9, anharmonicity=-300e6)
        >>> qudit = qr.SimulatedQudit(transmon, qr.Resonator(7e9, kappa=5e6, coupling=100e6))
        >>> seen = check_backend(qr.TransmonSimulator([qudit], seed=1))
        >>> seen["line coherence"].split(":")[0]
        'the lines are phase-coherent'
    """
    if not isinstance(backend, BackendV2):
        raise QuditError(f"The first argument is a BackendV2; got {type(backend).__name__}.")
    if not isinstance(qubit, Integral) or qubit not in range(backend.num_qubits):
        raise QuditError(f"qubit is one index, from 0 to {backend.num_qubits - 1}; got {qubit!r}.")
    if not isinstance(calibrations, QuditCalibrations | None):
        raise QuditError("calibrations is a QuditCalibrations. Read a file with its load method.")
    if not isinstance(shots, Integral) or int(shots) < _FEWEST_SHOTS:
        raise QuditError(f"shots is a whole number from {_FEWEST_SHOTS} up; got {shots!r}.")

    seen: dict[str, str] = {}
    name = "target"
    try:
        seen[name] = check_target(backend, int(qubit))
        name = "table"
        bench = Bench(backend, int(qubit), calibrations, int(shots))
        seen[name] = f"X is at {bench.x.frequency / 1e9:.4f} GHz, amplitude {bench.x.amplitude:.3g}"
        for name, check in {"results": check_results, **(PULSE_CHECKS if physics else {})}.items():
            seen[name] = check(bench)
    except QuditError as error:
        raise QuditError(
            f'{backend.name} fails the check "{name}" on qubit {qubit}. {error} '
            f"(Passed: {', '.join(seen) or 'none'}.)"
        ) from error
    return seen
