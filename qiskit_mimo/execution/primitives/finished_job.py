"""The job of a primitive that does its work at once."""

import uuid

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus


class FinishedJob(BasePrimitiveJob):
    """A job that ran at once, and only holds its result."""

    def __init__(self, result: PrimitiveResult) -> None:
        super().__init__(str(uuid.uuid4()))
        self._result = result

    def result(self) -> PrimitiveResult:
        """Return the ``PrimitiveResult``, without waiting."""
        return self._result

    def status(self) -> JobStatus:
        """Return ``DONE``, since the job ran when it was made."""
        return JobStatus.DONE

    def done(self) -> bool:
        """Say that the job has finished."""
        return True

    def running(self) -> bool:
        """Say no, since the job has already finished."""
        return False

    def cancel(self) -> bool:
        """False: it is too late."""
        return False

    in_final_state = done  # Always True.
    cancelled = running  # Always False.
