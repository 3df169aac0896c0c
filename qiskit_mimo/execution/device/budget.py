"""Choose the jobs to send next, so that none is billed and then lost to a limit."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from qiskit_mimo.execution.batch import Workload
from qiskit_mimo.execution.device import runtime, usage
from qiskit_mimo.execution.device.journal import Journal, Span
from qiskit_mimo.execution.device.packing import JOB_SECONDS, PubLayout, check_fit, pack

if TYPE_CHECKING:
    from qiskit.primitives import BaseSamplerV2

# A bill is a guide to the next job only within this factor.
_MARGIN = 1.1
# A bill may be rounded by this many seconds.
_ROUNDING = 1.0


class Budget:
    """The limits on a run's jobs: their own time, the instance's, and what has failed before."""

    def __init__(
        self,
        sampler: BaseSamplerV2,
        workloads: Sequence[Workload],
        layouts: Sequence[PubLayout],
        journal: Journal,
        most: int | None,
    ) -> None:
        self._sampler = sampler
        self._workloads = workloads
        self._layouts = layouts
        self._journal = journal
        self._most_problems = most
        self._allowance = usage.allowance(sampler)
        self._earlier_jobs = len(journal.jobs)
        self._warned_of_length = self._warned_of_allowance = False

    def next_jobs(self) -> tuple[list[list[Span]], bool]:
        """The spans of the jobs to send, and whether to see them succeed before any others.

        Raises:
            RefusedError: The instance has too little time left.
        """
        journal = self._journal
        left = self._seconds_left()
        missing = journal.missing([len(workload.batch) for workload in self._workloads])
        failed_sizes, succeeded_since = journal.oversized()
        try_one_first = not succeeded_since
        # A job gets at most half the problems of any that may have failed for its size.
        limits = [max(size // 2, 1) for size in failed_sizes]
        if self._most_problems:
            limits.append(self._most_problems)
        most = min(limits, default=None)
        # The seconds of one row of each workload: a lower bound, and a cautious estimate.
        lowest = [layout.cost.seconds for layout in self._layouts]
        likely = self._seconds_a_row()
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
            self._warned_of_length = True
            try_one_first = True
        least = self._seconds(jobs, lowest)
        need = self._seconds(jobs, likely)
        if least > left:
            raise runtime.RefusedError(
                f"The instance has {left:,.0f} s left, and the jobs not yet sent need at least "
                f'{least:,.0f} s, so they were not sent. Use tiles="auto", or fewer problems.'
            )
        if need + self._seconds(journal.running(), likely) <= left:
            if try_one_first and len(jobs) > 1:
                return jobs[:1], True
            return jobs, False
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
        if self._seconds(jobs[:1], likely) > left and len(journal.jobs) > self._earlier_jobs:
            raise runtime.RefusedError(
                f"The instance has only {left:,.0f} s left, so the run stopped."
            )
        return jobs[:1], True

    def _seconds_left(self) -> float:
        """The seconds that the instance has left, by the service's count or ours if that is less.

        The service may count a finished job late, so we also subtract the jobs that we have sent.
        """
        sent = self._journal.jobs[self._earlier_jobs :]
        if not sent:
            return self._allowance
        likely = self._seconds_a_row()
        used = sum(job.billed.seconds or self._seconds([job.spans], likely) for job in sent)
        return max(min(self._allowance - used, usage.allowance(self._sampler)), 0)

    def _seconds_a_row(self) -> list[float]:
        """For each workload, the seconds that one row of angles is likely to be billed.

        Until a finished job has a bill, that is the layout's upper estimate. Afterward it is the
        lower bound plus a share of what jobs were billed beyond theirs. The excess may be due to
        parameter sets or to running time, so a row takes the larger of its shares of those two.
        """
        paid = [
            (*job.estimate, job.billed.seconds)
            for job in self._journal.jobs
            if job.counts is not None and job.estimate and job.billed.seconds
        ]
        parameter_sets = sum(sets for sets, _, _, _ in paid)
        least = sum(seconds for _, _, seconds, _ in paid)
        billed = sum(seconds for _, _, _, seconds in paid)
        running = least - JOB_SECONDS * len(paid)
        if running <= 0:
            return [layout.most_seconds for layout in self._layouts]
        excess = max(billed + _ROUNDING * len(paid) - least, 0)
        estimates = []
        for layout in self._layouts:
            share = max(layout.randomizations / parameter_sets, layout.cost.seconds / running)
            estimates.append(_MARGIN * (layout.cost.seconds + excess * share))
        return estimates

    def _seconds(self, jobs: Sequence[Sequence[Span]], seconds_a_row: Sequence[float]) -> float:
        """The time to load and run some jobs, given the seconds of one row of each workload."""
        running = []
        for spans in jobs:
            for number, first, stop in spans:
                circuits = (stop - first) * self._workloads[number].batch.per_problem
                rows = self._layouts[number].tiling.rows(circuits)
                running.append(seconds_a_row[number] * rows)
        return JOB_SECONDS * len(jobs) + sum(running)
