"""The error that the Qiskit-facing layers raise. Those below them raise ``ValueError``."""

from qiskit.exceptions import QiskitError


class QuditError(QiskitError, ValueError):
    """A table, file, pulse or backend cannot be used as asked. The message says what to do.

    Examples:
        >>> from qiskit_qudit_readout import QuditCalibrations
        >>> try:
        ...     QuditCalibrations(dt=2.0)
        ... except QuditError as error:
        ...     print(error)
        dt is the sample time in seconds, such as backend.dt; got 2.0.
    """

    def __init__(self, message: str) -> None:
        super().__init__(message)  # type: ignore[no-untyped-call]

    def __str__(self) -> str:
        # QiskitError would put the message in quotes.
        return str(self.message)
