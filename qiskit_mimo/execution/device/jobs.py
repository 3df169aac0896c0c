"""Submit jobs to a Sampler and collect them, keeping a journal of both."""

from __future__ import annotations

import uuid
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from qiskit_mimo.execution.batch import Origin, Part, Samples, Workload
from qiskit_mimo.execution.device import duplicates, runtime, suppression, usage
from qiskit_mimo.execution.device.counts import collected_parts, counts_in
from qiskit_mimo.execution.device.journal import JobRecord, Journal, Layout, Span
from qiskit_mimo.execution.device.tiles import Tiling
from qiskit_mimo.execution.plausibility import warn_if_impossible
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import PathLike

_LOCK_WAIT_SECONDS = 60


class JobError(RuntimeError):
    """Some jobs gave no result. The results of the others are kept.

    Attributes:
        job_ids: The jobs that failed, were cancelled, or could not be reached.
        results: One entry per problem: its ``QAOAResult``, or None if its job is missing.
        evaluations: From ``VariationalQAOA``: the angles and the expected cost of each evaluation
            of the unfinished problem. The best angles can be a new run's ``initial``.
        sweep: From :func:`sweep`: a ``SweepResult`` of the chunks that were finished.

    >>> import qiskit_mimo as qm
    >>> def solve_what_can_be_solved(solver, problems):
    ...     try:
    ...         return solver.solve(problems, journal="run.jsonl")
    ...     except qm.JobError as error:
    ...         return [result for result in error.results if result is not None]
    """

    def __init__(
        self, message: str, job_ids: Sequence[str] = (), results: Sequence[Any] = ()
    ) -> None:
        super().__init__(message)
        self.job_ids = list(job_ids)
        self.results = list(results)
        self.evaluations: list[tuple[Any, float]] = []
        self.sweep: Any = None


@dataclass(frozen=True)
class Recovery:
    """A user's means to resume a run: the journal, the service, and the jobs to give up.

    Attributes:
        solver: The solver's ``Description``, if it was taken before several journals were begun.
            A sampler that counts its jobs then looks the same in all of them.
        matched: The journals are known to be this solver's, because a sweep's curve has matched.
    """

    journal: PathLike | None = None
    service: Any = None
    abandon: Collection[str] = ()
    solver: Any = None
    matched: bool = False

    def __post_init__(self) -> None:
        if self.service is not None and not callable(getattr(self.service, "job", None)):
            raise ValueError(f"service must have a job(job_id) method, got {self.service!r}")
        given = [self.abandon] if isinstance(self.abandon, str) else self.abandon
        checks.set_fields(self, abandon=tuple(given))
        if self.abandon and self.journal is None:
            raise ValueError("abandon needs the journal that holds those jobs")

    def open_folder(self) -> None:
        """Make ``journal`` a folder of journals, which must hold every abandoned job."""
        folder = Path(self.journal or "")
        if folder.is_file():
            raise ValueError(f"journal must be a folder here, but {folder} is a file")
        folder.mkdir(exist_ok=True)
        if self.abandon:
            held = {job_id for path in folder.rglob("*.jsonl") for job_id in _ids(path)}
            check_abandoned(self.abandon, held)

    def inside(self, name: str) -> Recovery:
        """The recovery for ``name``, a journal or a folder of them in the folder ``journal``.

        It abandons only the jobs that are recorded there.
        """
        if self.journal is None:
            return self
        path = Path(self.journal, name)
        paths = path.rglob("*.jsonl") if path.is_dir() else [path]
        held = {job_id for file in paths for job_id in _ids(file)} if self.abandon else set()
        return replace(self, journal=path, abandon=held.intersection(self.abandon))


def _ids(path: Path) -> set[str]:
    """The id of every job that the journal at ``path`` has ever held."""
    return Journal.read(path, may_be_empty=True).all_ids if path.exists() else set()


NO_RECOVERY = Recovery()


class Jobs:
    """The jobs that run ``workloads``, as ``journal`` records them. ``service`` finds old ones.

    Attributes:
        refusal: Why the service did not take all the jobs, if it did not.
    """

    def __init__(self, workloads: Sequence[Workload], journal: Journal, service: Any) -> None:
        self._workloads = workloads
        self.journal = journal
        self._service = service
        self.refusal: runtime.RefusedError | None = None
        # By job id: the job objects at hand, and the errors that ``wait`` has met.
        self._handles: dict[str, Any] = {}
        self._errors: dict[str, Exception] = {}
        # The seconds between retries. There are none once the service has proved unreachable.
        self._pauses = runtime.RETRY_SECONDS

    @property
    def ids(self) -> list[str]:
        """The ids of the submitted jobs."""
        return [record.id for record in self.journal.jobs if record.id is not None]

    def take_stock(self, abandon: Collection[str], sampler: Any) -> None:
        """Learn what became of the recorded jobs. The journal must be open for writing."""
        check_abandoned(abandon, self.journal.all_ids)
        for number, record in enumerate(self.journal.jobs):
            if record.in_doubt and not self._settle(number, record):
                if not self._can_search(record):
                    self._warn_of_stray(number, sampler)
                self.journal.record("unsent", number)
            if record.id is None or record.counts is not None:
                continue
            if record.id in abandon:
                self.journal.record("failed", number, id=record.id)
                continue
            job = self._job_if_found(record)
            if runtime.has_failed(job):
                self._record_failure(number, record.id, job)

    def send(
        self,
        sampler: Any,
        pubs: list[Any],
        shots: int,
        layout: Layout,
        estimate: dict[str, float] | None,
    ) -> None:
        """Submit one job. Its tag is on disk first, so that it can be found whatever happens."""
        number = len(self.journal.jobs)
        tag = runtime.new_tag(sampler)
        where = {"tag": tag, "instance": runtime.instance_of(sampler), "estimate": estimate}
        if session := usage.session_of(sampler):
            where["session"] = session
        options = suppression.options_for(sampler, shots)
        try:
            self.journal.record_submitting(sampler, layout, **where)
            run = partial(sampler.run, pubs, shots=shots)
            self._record_job(number, runtime.send(sampler, run, tag, self._service, options))
        except runtime.RefusedError as error:
            self.refusal = error
            self.journal.record("unsent", number)
        except BaseException as error:
            if self._handles:
                error.add_note(f"Jobs submitted before this error: {', '.join(self._handles)}")
            raise

    def wait(self) -> bool:
        """Collect the jobs so far, and say whether all succeeded. The journal must be open."""
        self._errors |= self._collect()
        self.ask_for_bills()
        if self._errors:
            self.refusal = runtime.RefusedError("A job that had to succeed first gave no result.")
        return not self._errors

    def add_finished(
        self, sampler: Any, spans: list[Span], measured: Sequence[tuple[Samples, Origin]]
    ) -> None:
        """Record a job that the built-in simulator has run in the place of ``sampler``."""
        tilings, first_tiles, counts = [], [], []
        for samples, origin in measured:
            by_slot = origin.by_slot or samples
            tilings.append(Tiling(origin.tiles, by_slot.end.size // samples.end.size))
            first_tiles.append(None if origin.first_tiles is None else origin.first_tiles.tolist())
            counts += [table.tolist() for table in by_slot.tables()]
        layout = Layout(spans, tilings, [origin.setup for _, origin in measured])
        self.journal.record_submitting(sampler, layout, first_tiles=first_tiles)
        number = len(self.journal.jobs) - 1
        self.journal.record("collected", number, id=str(uuid.uuid4()), counts=counts, by_copy=True)

    def parts(self) -> Iterator[Part]:
        """Wait for the jobs and give their samples. After those, raise if any are missing."""
        self._pauses = runtime.RETRY_SECONDS
        errors = self._collect()
        # A job that failed during ``wait`` has lost its id, so it was not collected again.
        errors |= {job: error for job, error in self._errors.items() if job not in self.ids}
        self.ask_for_bills()
        parts = collected_parts(self.journal, self._workloads)
        done = 0
        for part in sorted(parts, key=lambda part: (part.workload, part.rows.start)):
            done += part.rows.stop - part.rows.start
            batch = self._workloads[part.workload].batch[part.rows]
            warn_if_impossible(batch, part.samples, f"job {part.job_id}")
            yield part
        wanted = sum(len(workload.batch) for workload in self._workloads)
        if done < wanted:
            causes = "".join(f" Job {job}: {type(e).__name__}: {e}." for job, e in errors.items())
            if self.refusal is not None:
                causes += f" {self.refusal}"
            advice = " Solve again with the journal to finish the run." if self.journal.path else ""
            raise JobError(
                f"{wanted - done} of {wanted} problems have no result.{causes}{advice}",
                list(errors),
            ) from next(iter(errors.values()), self.refusal)

    def ask_for_bills(self) -> None:
        """Record what the service has billed for each job and Session, where that is news."""
        sessions = set()
        for number, record in enumerate(self.journal.jobs):
            if record.estimate is None or record.first_id is None:
                continue
            if not record.billed:
                job = self._job_if_found(record)
                if bill := usage.usage_of(job):
                    cut_short = record.counts is None and runtime.has_failed(job)
                    details = {"cut_short": True} if cut_short else {}
                    self._record_bill("billed", number, bill, **details)
            for job_id, billed in record.duplicates.items():
                if billed is not None and not billed:
                    job = self._job_if_found(replace(record, first_id=job_id))
                    if bill := usage.usage_of(job):
                        self._record_bill("duplicate", number, bill, id=job_id)
            if record.session is not None and record.session not in sessions:
                sessions.add(record.session)
                bill = usage.session_usage(self._service, record.session)
                if bill and bill != record.session_billed:
                    self._record_bill("session", number, bill)

    def _record_bill(self, event: str, number: int, bill: usage.Usage, **details: Any) -> None:
        stated = {unit: value for unit, value in bill._asdict().items() if value is not None}
        with self.journal.writing(_LOCK_WAIT_SECONDS):
            self.journal.record(event, number, **stated, **details)

    def _collect(self) -> dict[str, Exception]:
        """Wait for every submitted job and record its counts. Return the errors, by job id."""
        errors = {}
        for number in range(len(self.journal.jobs)):
            record = self.journal.jobs[number]
            if record.in_doubt and self._can_search(record):
                with self.journal.writing(_LOCK_WAIT_SECONDS):
                    # Taking the lock reads what is new, and another process may have settled it.
                    record = self.journal.jobs[number]
                    if record.in_doubt:
                        self._settle(number, record)
            job_id = record.id
            if job_id is None or record.counts is not None:
                continue
            job = None
            try:
                job = self._job(record)
                counts = counts_in(runtime.result_of(job, self._pauses), record, self._workloads)
            except Exception as error:  # Job errors have no common base class.
                errors[job_id] = error
                if runtime.has_failed(job):
                    with self.journal.writing(_LOCK_WAIT_SECONDS):
                        self._record_failure(number, job_id, job)
                else:  # It may still succeed, so it is not sent again. Nor is the wait repeated.
                    self._pauses = ()
                continue
            details: dict[str, Any] = {"id": job_id, "counts": counts, "by_copy": True}
            if self.journal.path is not None and (times := runtime.timestamps(job)):
                details["timestamps"] = times
            with self.journal.writing(_LOCK_WAIT_SECONDS):
                self.journal.record("collected", number, **details)
            self._drop_duplicates(number, job)  # The service may have listed one only now.
        return errors

    def _can_search(self, record: JobRecord) -> bool:
        """Whether the service can be asked for this job by its tag."""
        return bool(record.tag) and hasattr(self._service, "jobs")

    def _settle(self, number: int, record: JobRecord) -> bool:
        """Look by its tag for a job whose id never arrived, and say whether it was found.

        One that is found is recorded as submitted. Any other stays in doubt.
        """
        if not self._can_search(record):
            return False
        try:
            job = runtime.tagged_job(self._service, str(record.tag), record.instance)
        except Exception as error:
            error.add_note(f"Nothing was sent: the service may have a job tagged {record.tag}.")
            raise
        if job is not None:
            self._record_job(number, job)
        return job is not None

    def _warn_of_stray(self, number: int, sampler: Any) -> None:
        if not runtime.is_simulator(sampler):
            warnings.warn(
                f"a run ended while submitting job number {number}, before it had an id. It is "
                "submitted again; if the service lists a stray job, cancel that one.",
                stacklevel=6,
            )

    def _record_job(self, number: int, job: Any) -> None:
        self._handles[str(job.job_id())] = job
        self.journal.record("submitted", number, id=str(job.job_id()))
        self._drop_duplicates(number, job)

    def _drop_duplicates(self, number: int, ours: Any) -> None:
        """Keep one of the jobs that have this one's tag, and cancel and record the others."""
        record = self.journal.jobs[number]
        if not self._can_search(record) or record.estimate is None:
            return
        tag, instance = str(record.tag), record.instance
        found = duplicates.furthest_and_others(self._service, tag, instance, ours)
        kept, *others = [job for job in found if str(job.job_id()) not in record.duplicates]
        for job in others:
            job_id, in_time = str(job.job_id()), duplicates.cancel(job)
            self._handles[job_id] = job
            with self.journal.writing(_LOCK_WAIT_SECONDS):
                if job is ours:
                    self._handles[str(kept.job_id())] = kept
                    self.journal.record("submitted", number, id=str(kept.job_id()))
                self.journal.record("duplicate", number, id=job_id, cancelled=in_time)

    def _record_failure(self, number: int, job_id: str, job: Any) -> None:
        self.journal.record("failed", number, id=job_id, **runtime.failure_of(job))

    def _job_if_found(self, record: JobRecord) -> Any:
        try:
            return self._job(record)
        except Exception:  # Collecting will say why.
            return None

    def _job(self, record: JobRecord) -> Any:
        """The job object of a record: the one at hand, or else the service's, found by its id."""
        job_id = str(record.first_id)
        if job_id not in self._handles:
            if not hasattr(self._service, "job"):
                raise LookupError(
                    "pass service= to find it by id; a local job ends with its process, so give "
                    "such an id in abandon= to run it again"
                )
            find = partial(runtime.job_by_id, self._service, job_id, record.instance)
            try:
                self._handles[job_id] = runtime.patiently(find) if self._pauses else find()
            except runtime.RefusedError:
                self._pauses = ()
                raise
        return self._handles[job_id]


def check_abandoned(abandon: Collection[str], known: Collection[str]) -> None:
    """Refuse ids that no job of a run ever had."""
    if unknown := set(abandon) - set(known):
        raise ValueError(f"abandon names jobs that the journal does not hold: {sorted(unknown)}")
