"""What finished jobs were billed, beside what we expected."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from qiskit_mimo.execution.device.dry_run import DryRun
from qiskit_mimo.execution.device.jobs import Jobs, Recovery
from qiskit_mimo.execution.device.journal import Journal
from qiskit_mimo.execution.device.usage import Usage
from qiskit_mimo.model.checks import PathLike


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
        failed: The ids of those that failed or were cancelled.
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
        jobs, failed, units, sessions = [], set(), dict[str, float](), dict[str, BilledSession]()
        for run in runs:
            run.ask_for_bills()
            for job in run.journal.jobs:
                if (name := job.first_id) is None or job.estimate is None:
                    continue
                jobs.append(BilledJob(name, *job.estimate, job.billed.seconds))
                failed |= {name} if job.id is None or job.cut_short else set()
                units |= {name: job.billed.resource_units} if job.billed.resource_units else {}
                if job.session is not None:
                    own, seen = sessions.get(job.session, ((), Usage()))
                    latest = max(seen, job.session_billed, key=lambda u: [x or 0 for x in u])
                    sessions[job.session] = BilledSession((*own, name), latest)
        return cls(tuple(jobs), frozenset(failed), units, sessions)

    @property
    def billed(self) -> float:
        """The seconds that have been billed so far, with the waits of Sessions."""
        if any(job.billed is None and job.id in self.units for job in self.jobs):
            warnings.warn(
                "billed leaves out jobs that were billed in resource units; see resource_units",
                stacklevel=2,
            )
        return self._total(0) or 0

    @property
    def resource_units(self) -> float | None:
        """The same in resource units, or None if the service has stated none."""
        return self._total(1)

    def _usage(self, job: BilledJob) -> Usage:
        return Usage(job.billed, self.units.get(job.id))

    def _waits(self, session: BilledSession, unit: int) -> float | None:
        jobs = sum(self._usage(job)[unit] or 0 for job in self.jobs if job.id in session.jobs)
        return None if (whole := session.usage[unit]) is None else max(whole - jobs, 0)

    def _total(self, unit: int) -> float | None:
        parts = [self._usage(job)[unit] for job in self.jobs]
        parts += [self._waits(session, unit) for session in self.sessions.values()]
        return sum(known) if (known := [part for part in parts if part is not None]) else None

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
        unit = int(resource_units)
        known = [j for j in self.jobs if j.id not in self.failed and self._usage(j)[unit]]
        if not known:
            other = any(
                self._usage(job)[1 - unit] for job in self.jobs if job.id not in self.failed
            )
            raise ValueError(
                f"this bill is in the other unit, so pass resource_units={not resource_units}"
                if other
                else "no job of this bill has finished and been billed yet"
            )
        if dry_run.qpu_seconds is None:
            raise ValueError("dry_run has no QPU seconds; give its solver a backend")
        billed = sum(self._usage(j)[unit] or 0 for j in known)
        estimated = sum(j.estimated for j in known)
        times = dry_run.qpu_seconds / estimated
        sets = dry_run.parameter_sets / sum(j.parameter_sets for j in known)
        if resource_units:
            cost = billed * max(times, sets)
        else:
            cost = times * min(billed, estimated) + sets * max(billed - estimated, 0)
        return cost + dry_run.jobs * self._mean_wait(unit) if dry_run.in_session else cost

    def _mean_wait(self, unit: int) -> float:
        known = [own for own in self.sessions.values() if own.usage[unit] is not None]
        if not known:
            warnings.warn(
                "this leaves out the Session's waits, since the bill has none", stacklevel=3
            )
            return 0
        waits = sum(self._waits(own, unit) or 0 for own in known)
        return waits / sum(len(own.jobs) for own in known)

    def __str__(self) -> str:
        def row(name: str, jobs: Any, usage: Usage) -> list[str]:
            sums = (sum(job[column] for job in jobs) for column in (1, 2, 3))
            shown = "{:,} {:,} {:,.1f}".format(*sums).split() if jobs else [""] * 3
            return [name, *shown, str(usage)]

        rows = [["job", "parameter sets", "executions", "estimated s", "billed"]]
        for job in self.jobs:
            rows.append(
                row(job.id + " (failed)" * (job.id in self.failed), [job], self._usage(job))
            )
        for name, own in self.sessions.items():
            rows.append(
                row(f"waits of Session {name}", [], Usage(self._waits(own, 0), self._waits(own, 1)))
            )
        rows.append(row("all", self.jobs, Usage(self._total(0), self._total(1))))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, own, widths)) for own in rows)


def read_bill(journal: PathLike, service: Any = None) -> Bill:
    """What the jobs of a journal were billed, beside the estimate for each.

    Only jobs that went to IBM's service are listed, and only those that release 0.3 or a later one
    submitted.

    Args:
        journal: A journal, or the folder of journals of a sweep or of ``BlockQAOA``.
        service: A ``QiskitRuntimeService``. It is asked for the bills that were not ready when the
            results were collected, and those are then saved in the journal.
    """
    path, service = Path(journal), Recovery(journal, service).service
    if not (paths := sorted(path.rglob("*.jsonl")) if path.is_dir() else [path]):
        raise ValueError(f"journal {path} is a folder with no journals in it")
    journals = (Journal.read(each, may_be_empty=path.is_dir()) for each in paths)
    return Bill.of(Jobs((), each, service) for each in journals)
