"""Choose the jobs to send next, so that none is billed and then lost to a limit."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from qiskit_mimo.execution.batch import Workload
from qiskit_mimo.execution.device import runtime, usage
from qiskit_mimo.execution.device.journal import Journal, Span
from qiskit_mimo.execution.device.packing import JOB_SECONDS, PubLayout, check_fit, pack
from qiskit_mimo.execution.device.unit_budget import Bills, UnitBudget, Work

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
        bills: Bills,
    ) -> None:
        self._sampler = sampler
        self._workloads = workloads
        self._layouts = layouts
        self._journal = journal
        self._most_problems = most
        allowed = usage.allowance(sampler)
        self._allowance = usage.seconds_left(allowed)
        self._in_units = None
        if allowed.seconds is None and allowed.resource_units is not None:
            left = allowed.resource_units
            self._in_units = UnitBudget(left, journal, bills, self._work_of, self._packed)
        self._earlier_jobs = len(journal.jobs)
        self._warned_of_length = self._warned_of_allowance = False

    def next_jobs(self, ask_for_bills: Callable[[], None]) -> tuple[list[list[Span]], bool]:
        """The spans of the jobs to send, and whether to see them succeed before any others.

        Raises:
            RefusedError: The instance has too little left.
        """
        jobs, wait = self._within_seconds()
        if self._in_units is None:
            return jobs, wait
        stated = usage.allowance(self._sampler).resource_units
        seconds = self._seconds(jobs, self._seconds_a_row())
        left = math.inf if stated is None else stated
        jobs, must_wait = self._in_units.within(jobs, seconds, left, ask_for_bills)
        return jobs, wait or must_wait

    def _missing(self) -> list[Span]:
        return self._journal.missing([len(workload.batch) for workload in self._workloads])

    def _packed(self, seconds: float) -> list[list[Span]]:
        """The missing problems as jobs that are likely to take at most so many seconds."""
        # A job gets at most half the problems of any that may have failed for its size.
        limits = [max(size // 2, 1) for size in self._journal.oversized()[0]]
        if self._most_problems:
            limits.append(self._most_problems)
        most, longest = min(limits, default=None), min(seconds, runtime.longest_job(self._sampler))
        likely = self._seconds_a_row()
        return pack(self._missing(), self._workloads, self._layouts, longest, most, likely)

    def _work_of(self, spans: Sequence[Span]) -> Work:
        sets = sum(self._rows(span) * self._layouts[span[0]].randomizations for span in spans)
        seconds = self._seconds([spans], [layout.cost.seconds for layout in self._layouts])
        return Work(sets, seconds)

    def _within_seconds(self) -> tuple[list[list[Span]], bool]:
        """``next_jobs`` by all but a limit in resource units."""
        journal = self._journal
        left = self._seconds_left()
        try_one_first = not journal.oversized()[1]
        # The seconds of one row of each workload: a lower bound, and a cautious estimate.
        lowest = [layout.cost.seconds for layout in self._layouts]
        likely = self._seconds_a_row()
        longest = runtime.longest_job(self._sampler)
        check_fit(self._workloads, self._layouts, longest, self._missing())
        jobs = self._packed(longest)
        too_long = any(self._seconds([job], likely) > longest for job in jobs)
        if too_long and not self._warned_of_length:
            warnings.warn(
                "even one problem may pass the sampler's max_execution_time, and its job would "
                "then be billed and lost. One job is tried first; raise that limit to be safe",
                stacklevel=8,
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
                stacklevel=8,
            )
        if journal.running():
            return [], True
        jobs = self._packed(left / 2)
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
        if not sent or self._allowance == math.inf:
            return self._allowance
        likely = self._seconds_a_row()
        used = sum(job.billed.seconds or self._seconds([job.spans], likely) for job in sent)
        stated = usage.seconds_left(usage.allowance(self._sampler))
        return max(min(self._allowance - used, stated), 0)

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
        running = (seconds_a_row[span[0]] * self._rows(span) for spans in jobs for span in spans)
        return JOB_SECONDS * len(jobs) + sum(running)

    def _rows(self, span: Span) -> int:
        number, first, stop = span
        circuits = (stop - first) * self._workloads[number].batch.per_problem
        return self._layouts[number].tiling.rows(circuits)
