"""Jobs that run one after another on a backend's own thread."""

import uuid
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from qiskit.providers import BackendV2, JobError, JobStatus, JobTimeoutError, JobV1
from qiskit.result import Result


class JobQueue(ThreadPoolExecutor):
    """One worker, so that instruments never get two jobs at once. A copy starts empty."""

    def __init__(self) -> None:
        super().__init__(max_workers=1, thread_name_prefix="pulse-backend")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()


class PulseJob(JobV1):
    """A job of a :class:`.PulseBackend`. ``work`` is given the job's id and makes the result."""

    def __init__(self, backend: BackendV2, queue: JobQueue, work: Callable[[str], Result]) -> None:
        super().__init__(backend, str(uuid.uuid4()))
        self._future: Future[Result] = queue.submit(work, self.job_id())

    def submit(self) -> None:
        """Refuse, since a job is submitted when it is made."""
        raise JobError("This job has been submitted. Call backend.run for another.")

    def result(self, timeout: float | None = None) -> Result:
        """Wait for the result. If the job failed, raise a ``JobError`` from the cause."""
        if self._future.cancelled():
            raise JobError("The job was cancelled.")
        if not wait([self._future], timeout).done:
            raise JobTimeoutError(f"The job did not end within {timeout} s.")
        if self.status() != JobStatus.DONE:
            cause = None if self._future.cancelled() else self._future.exception()
            raise JobError(self.error_message() or "The job was cancelled.") from cause
        return self._future.result()

    def status(self) -> JobStatus:
        """Where the job stands."""
        if self._future.cancelled():
            return JobStatus.CANCELLED
        if self._future.running():
            return JobStatus.RUNNING
        if not self._future.done():
            return JobStatus.QUEUED
        return JobStatus.DONE if self._future.exception() is None else JobStatus.ERROR

    def cancel(self) -> bool:
        """Withdraw the job unless it has started, and say whether that worked."""
        return self._future.cancel()

    def error_message(self) -> str | None:
        """Why the job failed, or ``None`` if it has not."""
        if self.status() != JobStatus.ERROR:
            return None
        error = self._future.exception()
        return f"{type(error).__name__}: {error}"
