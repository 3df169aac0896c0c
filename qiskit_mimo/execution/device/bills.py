"""What finished jobs were billed, beside what we expected."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from qiskit_mimo.execution.device.dry_run import DryRun
from qiskit_mimo.execution.device.jobs import Jobs, Recovery
from qiskit_mimo.execution.device.journal import Journal
from qiskit_mimo.execution.device.usage import Usage
from qiskit_mimo.model.checks import PathLike

if TYPE_CHECKING:
    from qiskit_ibm_runtime import QiskitRuntimeService

# The place of each unit in a ``Usage``.
_SECONDS, _RESOURCE_UNITS = 0, 1


class BilledJob(NamedTuple):
    """One job of a :class:`Bill`. ``billed`` is None unless the service has stated seconds."""

    id: str
    parameter_sets: int
    executions: int
    estimated: float
    billed: float | None


class BilledSession(NamedTuple):
    """One Session of a :class:`Bill`: the ids of its jobs, and its whole usage when last asked."""

    jobs: tuple[str, ...]
    usage: Usage


@dataclass(frozen=True)
class Bill:
    """What a run's jobs have cost. ``print`` shows it as a table.

    Attributes:
        jobs: For each job its ``id``, ``parameter_sets`` and ``executions``, the ``estimated``
            seconds, which are the dry run's lower bound, and the ``billed`` seconds. Jobs that
            failed are included, because they can be billed too.
        failed: The ids of those that failed, were cancelled, or were a second copy of another.
        units: The resource units of each job, by its id, where the service has stated them.
        sessions: Each Session by its id, with its ``jobs``, and its ``usage`` in ``seconds`` and
            ``resource_units``. That includes its waits, and any other work that you ran in it.
    """

    jobs: tuple[BilledJob, ...]
    failed: frozenset[str] = frozenset()
    units: Mapping[str, float] = field(default_factory=dict, hash=False)
    sessions: Mapping[str, BilledSession] = field(default_factory=dict, hash=False)

    @classmethod
    def of(cls, runs: Iterable[Jobs]) -> Bill:
        """The bill of some runs, whose service is asked for what their journals lack."""
        jobs = []
        failed = set()
        units: dict[str, float] = {}
        sessions: dict[str, BilledSession] = {}
        for run in runs:
            run.ask_for_bills()
            for job in run.journal.jobs:
                job_id = job.first_id
                if job_id is None or job.estimate is None:
                    continue
                jobs.append(BilledJob(job_id, *job.estimate, job.billed.seconds))
                if job.id is None or job.cut_short:
                    failed.add(job_id)
                if job.billed.resource_units:
                    units[job_id] = job.billed.resource_units
                for copy_id, billed in job.duplicates.items():
                    if billed is None:  # It was cancelled before it ran.
                        billed = Usage(seconds=0.0)
                    jobs.append(BilledJob(copy_id, *job.estimate, billed.seconds))
                    failed.add(copy_id)
                    if billed.resource_units:
                        units[copy_id] = billed.resource_units
                if job.session is not None:
                    earlier_ids, seen = sessions.get(job.session, ((), Usage()))
                    # A Session's usage only grows, so the largest figure is the latest.
                    latest = max(seen, job.session_billed, key=lambda u: [x or 0 for x in u])
                    sessions[job.session] = BilledSession((*earlier_ids, job_id), latest)
        return cls(tuple(jobs), frozenset(failed), units, sessions)

    @property
    def billed(self) -> float:
        """The seconds that have been billed so far, with the waits of Sessions."""
        if any(job.billed is None and job.id in self.units for job in self.jobs):
            warnings.warn(
                "billed leaves out jobs that were billed in resource units; see resource_units",
                stacklevel=2,
            )
        return self._total(_SECONDS) or 0

    @property
    def resource_units(self) -> float | None:
        """The same in resource units, or None if the service has stated none."""
        return self._total(_RESOURCE_UNITS)

    def _usage(self, job: BilledJob) -> Usage:
        return Usage(job.billed, self.units.get(job.id))

    def _waits(self, session: BilledSession, unit: int) -> float | None:
        """What a Session was billed beyond its jobs, or None if it has no bill in this unit."""
        whole = session.usage[unit]
        if whole is None:
            return None
        jobs = sum(self._usage(job)[unit] or 0 for job in self.jobs if job.id in session.jobs)
        return max(whole - jobs, 0)

    def _total(self, unit: int) -> float | None:
        """The cost of all jobs and waits in one unit, or None if none is stated in it."""
        parts = [self._usage(job)[unit] for job in self.jobs]
        parts += [self._waits(session, unit) for session in self.sessions.values()]
        stated = [part for part in parts if part is not None]
        return sum(stated) if stated else None

    def predict(self, dry_run: DryRun, *, resource_units: bool = False) -> float:
        """The cost of another run on the same device, if it is billed as the finished jobs were.

        What they cost beyond their estimate is put down to their parameter sets. If they cost
        less, the other run's estimate is lowered in proportion. A run in a Session gets this
        bill's mean wait for each of its jobs.

        Args:
            dry_run: What the other run's solver returns from ``dry_run``.
            resource_units: Predict those instead of seconds. They are scaled by the parameter sets
                or by the estimated seconds, whichever gives more.
        """
        unit = _RESOURCE_UNITS if resource_units else _SECONDS
        other_unit = _SECONDS if resource_units else _RESOURCE_UNITS
        succeeded = [job for job in self.jobs if job.id not in self.failed]
        paid = [job for job in succeeded if self._usage(job)[unit]]
        if not paid:
            if any(self._usage(job)[other_unit] for job in succeeded):
                raise ValueError(
                    f"this bill is in the other unit, so pass resource_units={not resource_units}"
                )
            raise ValueError("no job of this bill has finished and been billed yet")
        if dry_run.qpu_seconds is None:
            raise ValueError("dry_run has no QPU seconds; give its solver a backend")
        billed = sum(self._usage(job)[unit] or 0 for job in paid)
        estimated = sum(job.estimated for job in paid)
        time_ratio = dry_run.qpu_seconds / estimated
        sets_ratio = dry_run.parameter_sets / sum(job.parameter_sets for job in paid)
        if resource_units:
            cost = billed * max(time_ratio, sets_ratio)
        else:
            cost = time_ratio * min(billed, estimated) + sets_ratio * max(billed - estimated, 0)
        if dry_run.in_session:
            cost += dry_run.jobs * self._mean_wait(unit)
        return cost

    def _mean_wait(self, unit: int) -> float:
        """The waits of this bill's Sessions, divided by the number of their jobs."""
        stated = [session for session in self.sessions.values() if session.usage[unit] is not None]
        if not stated:
            warnings.warn(
                "this leaves out the Session's waits, since the bill has none", stacklevel=3
            )
            return 0
        waits = sum(self._waits(session, unit) or 0 for session in stated)
        return waits / sum(len(session.jobs) for session in stated)

    def __str__(self) -> str:
        def row(name: str, jobs: Sequence[BilledJob], usage: Usage) -> list[str]:
            if not jobs:
                return [name, "", "", "", str(usage)]
            sets = sum(job.parameter_sets for job in jobs)
            executions = sum(job.executions for job in jobs)
            estimated = sum(job.estimated for job in jobs)
            return [name, f"{sets:,}", f"{executions:,}", f"{estimated:,.1f}", str(usage)]

        rows = [["job", "parameter sets", "executions", "estimated s", "billed"]]
        for job in self.jobs:
            name = f"{job.id} (failed)" if job.id in self.failed else job.id
            rows.append(row(name, [job], self._usage(job)))
        for name, session in self.sessions.items():
            waits = Usage(self._waits(session, _SECONDS), self._waits(session, _RESOURCE_UNITS))
            rows.append(row(f"waits of Session {name}", [], waits))
        total = Usage(self._total(_SECONDS), self._total(_RESOURCE_UNITS))
        rows.append(row("all", self.jobs, total))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, cells, widths)) for cells in rows)


def read_bill(journal: PathLike, service: QiskitRuntimeService | None = None) -> Bill:
    """What the jobs of a journal were billed, beside the estimate for each.

    Only jobs that went to IBM's service are listed, and only those that release 0.3 or a later one
    submitted.

    Args:
        journal: A journal, or the folder of journals of a sweep or of ``BlockQAOA``.
        service: A ``QiskitRuntimeService``. It is asked for the bills that were not ready when the
            results were collected, and those are then saved in the journal.
    """
    path = Path(journal)
    service = Recovery(journal, service).service  # This checks that it can look jobs up.
    files = sorted(path.rglob("*.jsonl")) if path.is_dir() else [path]
    if not files:
        raise ValueError(f"journal {path} is a folder with no journals in it")
    runs = (Jobs((), Journal.read(file, may_be_empty=path.is_dir()), service) for file in files)
    return Bill.of(runs)
