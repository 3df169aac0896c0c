"""Choose the jobs to send next, so that none is billed and then lost to a limit."""

import warnings
from collections.abc import Sequence
from typing import Any

from qiskit_mimo.execution.batch import Workload
from qiskit_mimo.execution.device import runtime, usage
from qiskit_mimo.execution.device.journal import Journal, Span
from qiskit_mimo.execution.device.packing import JOB_SECONDS, PubLayout, check_fit, pack

# A bill is a guide to the next job only within this factor, and may be rounded by a second.
_MARGIN, _ROUNDING = 1.1, 1.0


class Budget:
    """The limits on a run's jobs: their own time, the instance's, and what has failed before."""

    def __init__(
        self,
        sampler: Any,
        workloads: Sequence[Workload],
        layouts: Sequence[PubLayout],
        journal: Journal,
        most: int | None,
    ) -> None:
        self._sampler, self._workloads, self._layouts = sampler, workloads, layouts
        self._journal, self._most = journal, most
        self._allowance, self._earlier = usage.allowance(sampler), len(journal.jobs)
        self._warned_of_length = self._warned_of_allowance = False

    def next_jobs(self) -> tuple[list[list[Span]], bool]:
        """The spans of the jobs to send, and whether to see them succeed before any others.

        Raises:
            RefusedError: The instance has too little time left.
        """
        journal, left = self._journal, self._left()
        missing = journal.missing([len(workload.batch) for workload in self._workloads])
        failed, tried_since = journal.oversized()
        most = min(filter(None, [self._most, *(max(n // 2, 1) for n in failed)]), default=None)
        lowest, likely = [each.cost.seconds for each in self._layouts], self._seconds_a_row()
        longest = runtime.longest_job(self._sampler)
        check_fit(self._workloads, self._layouts, longest, missing)
        jobs = pack(missing, self._workloads, self._layouts, longest, most, likely)
        too_long = any(self._seconds([job], likely) > longest for job in jobs)
        if too_long and not self._warned_of_length:
            warnings.warn(
                "even one problem may pass the sampler's max_execution_time, and its job would "
                "then be billed and lost. One job is tried first; raise that limit to be safe",
                stacklevel=7,
            )
            self._warned_of_length, tried_since = True, False
        least, need = (self._seconds(jobs, each) for each in (lowest, likely))
        if least > left:
            raise runtime.RefusedError(
                f"The instance has {left:,.0f} s left, and the jobs not yet sent need at least "
                f'{least:,.0f} s, so they were not sent. Use tiles="auto", or fewer problems.'
            )
        if need + self._seconds(journal.running(), likely) <= left:
            return (jobs, False) if tried_since or len(jobs) < 2 else (jobs[:1], True)
        if not self._warned_of_allowance:
            self._warned_of_allowance = True
            warnings.warn(
                f"the instance has {left:,.0f} s left, and these jobs need {least:,.0f} s to "
                f"{need:,.0f} s. They are sent one at a time, each once the last has finished, and "
                "the run stops before a job that might be cancelled",
                stacklevel=7,
            )
        if journal.running():
            return [], True
        jobs = pack(missing, self._workloads, self._layouts, min(longest, left / 2), most, likely)
        if self._seconds(jobs[:1], likely) > left and len(journal.jobs) > self._earlier:
            raise runtime.RefusedError(
                f"The instance has only {left:,.0f} s left, so the run stopped."
            )
        return jobs[:1], True

    def _left(self) -> float:
        """The service may count a finished job late, so our own count bounds what it says."""
        if not (sent := self._journal.jobs[self._earlier :]):
            return self._allowance
        likely = self._seconds_a_row()
        used = sum(job.billed.seconds or self._seconds([job.spans], likely) for job in sent)
        return max(min(self._allowance - used, usage.allowance(self._sampler)), 0)

    def _seconds_a_row(self) -> list[float]:
        """The upper estimate, or what finished jobs were billed, whichever their cause was."""
        paid = [
            (*job.estimate, job.billed.seconds)
            for job in self._journal.jobs
            if job.counts is not None and job.estimate and job.billed.seconds
        ]
        sets, _, least, billed = map(sum, zip((0, 0, 0, 0), *paid, strict=True))
        if (running := least - JOB_SECONDS * len(paid)) <= 0:
            return [layout.most_seconds for layout in self._layouts]
        extra = max(billed + _ROUNDING * len(paid) - least, 0)
        return [
            _MARGIN * (own + extra * max(each.randomizations / sets, own / running))
            for each in self._layouts
            for own in [each.cost.seconds]
        ]

    def _seconds(self, jobs: Sequence[Sequence[Span]], a_row: Sequence[float]) -> float:
        return JOB_SECONDS * len(jobs) + sum(
            a_row[n]
            * self._layouts[n].tiling.rows((stop - first) * self._workloads[n].batch.per_problem)
            for spans in jobs
            for n, first, stop in spans
        )
