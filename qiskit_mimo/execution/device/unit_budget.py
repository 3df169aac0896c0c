"""Keep jobs within a limit that is stated in resource units, which only bills can predict."""

import logging
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qiskit_mimo.execution.device import runtime
from qiskit_mimo.execution.device.journal import Journal, Span

# A bill is a guide to the next job only within this factor.
_MARGIN = 1.1
# The first job, whose bill is needed for the others, takes at most about so many seconds.
TRIAL_SECONDS = 15


class Work(NamedTuple):
    """The parameter sets of some jobs, and the least seconds that they take."""

    parameter_sets: float
    seconds: float


# What some finished jobs did and the resource units that they were billed, by their ids.
Bills = dict[str, tuple[Work, float]]


class UnitBudget:
    """Cuts down the jobs that are to be sent, until they fit what the instance has left.

    Args:
        left: The units that the instance has left before any of these jobs.
        bills: Those of this solver's earlier runs. The journal's are added to it.
        work_of: What a job of some spans would do.
        packed: The missing problems as jobs of at most so many seconds, by their upper estimate.
    """

    def __init__(
        self,
        left: float,
        journal: Journal,
        bills: Bills,
        work_of: Callable[[Sequence[Span]], Work],
        packed: Callable[[float], list[list[Span]]],
    ) -> None:
        self._left, self._journal, self._bills = left, journal, bills
        self._work_of, self._packed = work_of, packed
        self._earlier_jobs = len(journal.jobs)
        self._warned = False

    def within(
        self, jobs: list[list[Span]], seconds: float, stated: float, ask: Callable[[], None]
    ) -> tuple[list[list[Span]], bool]:
        """The jobs to send instead of ``jobs``, and whether to wait for them before any others.

        ``seconds`` is their upper estimate, ``stated`` is what the service now says is left, and
        ``ask`` fetches the bills that the journal lacks.

        Raises:
            RefusedError: Not even one problem fits.
        """
        journal = self._journal
        if not self._read_bills():
            if not any(job.counts is not None for job in journal.jobs):
                return self._trial(jobs)
            if not runtime.poll(lambda: self._read_bills(ask)):
                warnings.warn(
                    "the instance's limit is in resource units, and the service has billed none "
                    "for these jobs, so nothing keeps the rest within that limit",
                    stacklevel=2,
                )
                return jobs, False
        sent = journal.jobs[self._earlier_jobs :]
        used = sum(job.billed.resource_units or self._units([job.spans]) for job in sent)
        left = max(min(self._left - used, stated), 0)
        if self._units(jobs) + self._units(journal.running()) <= left:
            return jobs, False
        if not self._warned:
            self._warned = True
            warnings.warn(
                f"the instance has {left:,.1f} resource units left, and by earlier bills these "
                f"jobs may need {self._units(jobs):,.1f}. They are sent one at a time, and the run "
                "stops before a job that might be cancelled",
                stacklevel=2,
            )
        if journal.running():
            return [], True
        first = jobs[:1]
        while self._units(first) > left / 2 and seconds > 1:
            seconds *= 0.8
            first = self._packed(seconds)[:1]
        if self._units(first) > left:
            raise runtime.RefusedError(
                f"The instance has only {left:,.1f} resource units left, so the run stopped."
            )
        return first, True

    def _trial(self, jobs: list[list[Span]]) -> tuple[list[list[Span]], bool]:
        """With no bill yet, only a small job is risked."""
        if self._journal.running():
            return [], True
        small = self._packed(TRIAL_SECONDS)
        if len(small) <= 1:
            return jobs, False
        logging.getLogger("qiskit_mimo").warning(
            "The instance's limit is in resource units. Waiting for the bill of one small job."
        )
        return small[:1], True

    def _read_bills(self, ask: Callable[[], None] = lambda: None) -> bool:
        """Take in the journal's bills, and say whether any is known."""
        ask()
        for job in self._journal.jobs:
            if job.id and job.counts is not None and job.billed.resource_units:
                self._bills[job.id] = self._work_of(job.spans), job.billed.resource_units
        return bool(self._bills)

    def _units(self, jobs: Sequence[Sequence[Span]]) -> float:
        """What jobs may be billed, whether bills follow the parameter sets or the time."""
        works, units = zip(*self._bills.values(), strict=True)
        paid = Work(*map(sum, zip(*works, strict=True)))
        shares = (
            max(work.parameter_sets / paid.parameter_sets, work.seconds / paid.seconds)
            for work in map(self._work_of, jobs)
        )
        return _MARGIN * sum(units) * sum(shares)
