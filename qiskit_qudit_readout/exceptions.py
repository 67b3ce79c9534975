"""The error that the Qiskit-facing layers raise. Those below them raise ``ValueError``."""

from qiskit.exceptions import QiskitError


class QuditError(QiskitError, ValueError):
    """A table, file, pulse or backend cannot be used as asked. The message says what to do."""

    def __init__(self, message: str) -> None:
        super().__init__(message)  # type: ignore[no-untyped-call]

    def __str__(self) -> str:
        # QiskitError would put the message in quotes.
        return str(self.message)
