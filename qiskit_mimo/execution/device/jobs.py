"""Submit jobs to a Sampler and collect them, keeping a journal of both."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ...model.checks import PathLike
from ..batch import Part, Samples, Workload
from .backends import backend_of
from .compiler import Compiler
from .journal import Journal
from .template import REGISTER

_LOCK_WAIT_SECONDS = 60


class JobError(RuntimeError):
    """Some jobs gave no result. The results of the others are kept.

    Attributes:
        job_ids: The jobs that failed, were cancelled, or could not be reached.
        results: One entry per problem: its ``QAOAResult``, or None if its job is missing.
    """

    def __init__(
        self, message: str, job_ids: Sequence[str] = (), results: Sequence[Any] = ()
    ) -> None:
        super().__init__(message)
        self.job_ids, self.results = list(job_ids), list(results)


@dataclass(frozen=True)
class Recovery:
    """A user's means to resume a run. See ``LinearRampQAOA.submit``."""

    journal: PathLike | None = None
    service: Any = None
    abandon: Collection[str] = ()

    def __post_init__(self) -> None:
        if self.service is not None and not callable(getattr(self.service, "job", None)):
            raise ValueError(f"service must have a job(job_id) method, got {self.service!r}")


NO_RECOVERY = Recovery()


class Jobs:
    """The jobs that run ``workloads``, as ``journal`` plans and records them."""

    def __init__(self, workloads: Sequence[Workload], journal: Journal, recovery: Recovery) -> None:
        self._workloads, self.journal = workloads, journal
        self._service, self._abandon = recovery.service, recovery.abandon
        self._handles: dict[str, Any] = {}

    @property
    def ids(self) -> list[str]:
        """The ids of the submitted jobs."""
        return [record.id for record in self.journal.jobs if record.id is not None]

    def submit_missing(self, sampler: Any, compiler: Compiler) -> None:
        """Submit each planned job that has no id. The journal must be open for writing."""
        workloads, abandon = self._workloads, self._abandon
        if self._service is None:
            self._service = getattr(backend_of(sampler), "service", None)
        if unknown := set(abandon) - {record.id for record in self.journal.jobs}:
            raise ValueError(
                f"abandon names jobs that the journal does not hold: {sorted(unknown)}"
            )
        sampler = _with_one_stream(sampler)
        # Compile all first, so that no job is paid for if a later shape cannot run.
        templates = [
            compiler.template(w.batch.hamiltonian.support, w.batch.reps) for w in workloads
        ]
        for number, parts in enumerate(self.journal.header["jobs"]):
            record = self.journal.jobs[number]
            if record.id in abandon and record.counts is None:
                self.journal.record("failed", number, id=record.id)
            if record.id is not None:
                continue
            if record.in_doubt:
                warnings.warn(
                    f"a run ended while submitting job number {number}, before it had an id. It is "
                    "submitted again; if the service lists a stray job, cancel that one.",
                    stacklevel=4,
                )
            pubs = [
                (templates[w].circuit, templates[w].values(workloads[w].batch[first:stop]))
                for w, first, stop in parts
            ]
            self._submit(number, sampler, pubs, workloads[parts[0][0]].shots)

    def _submit(self, number: int, sampler: Any, pubs: list[Any], shots: int) -> None:
        try:
            self.journal.record("submitting", number)
            job = sampler.run(pubs, shots=shots)
            self._handles[str(job.job_id())] = job
            self.journal.record("submitted", number, id=str(job.job_id()))
        except BaseException as error:
            if self._handles:
                error.add_note(f"Jobs submitted before this error: {', '.join(self._handles)}")
            raise

    def parts(self) -> Iterator[Part]:
        """Wait for the jobs and give their samples. After those, raise if any are missing."""
        errors, journal = self._collect(), self.journal
        for spans, record in zip(journal.header["jobs"], journal.jobs, strict=True):
            if record.counts is None:
                continue
            widths = [self._workloads[number].batch.per_problem for number, _, _ in spans]
            sizes = [(stop - first) * n for (_, first, stop), n in zip(spans, widths, strict=True)]
            if sum(sizes) != len(record.counts):
                raise ValueError(
                    f"job {record.id} has {len(record.counts)} circuits, not {sum(sizes)}"
                )
            tables = iter(record.counts)
            for (number, first, stop), width, size in zip(spans, widths, sizes, strict=True):
                samples = Samples.from_counts(list(islice(tables, size)), width)
                yield Part(number, slice(first, stop), samples, record.id)
        if missing := sum(record.counts is None for record in journal.jobs):
            causes = "".join(f" Job {job}: {type(e).__name__}: {e}." for job, e in errors.items())
            advice = " Solve again with the journal to finish the run." if journal.path else ""
            raise JobError(
                f"{missing} of {len(journal.jobs)} jobs gave no result.{causes}{advice}",
                list(errors),
            ) from next(iter(errors.values()), None)

    def _collect(self) -> dict[str, Exception]:
        """Wait for every submitted job and record its counts. Return the errors, by job id."""
        errors = {}
        for number, parts in enumerate(self.journal.header["jobs"]):
            record, job = self.journal.jobs[number], None
            if record.id is None or record.counts is not None:
                continue
            try:
                job = self._job(record.id)
                event, details = "collected", {"counts": _counts(job.result(), len(parts))}
            except Exception as error:  # Job errors have no common base class.
                errors[record.id] = error
                if not _has_failed(job):
                    continue  # It may still succeed, so it must not be submitted again.
                event, details = "failed", {}
            with self.journal.writing(_LOCK_WAIT_SECONDS):
                self.journal.record(event, number, id=record.id, **details)
        return errors

    def _job(self, job_id: str) -> Any:
        if job_id not in self._handles:
            if not hasattr(self._service, "job"):
                raise LookupError(
                    "pass service= to find it by id; a local job ends with its process, so give "
                    "such an id in abandon= to run it again"
                )
            self._handles[job_id] = self._service.job(job_id)
        return self._handles[job_id]


def _with_one_stream(sampler: Any) -> Any:
    """An integer seed makes ``StatevectorSampler`` reuse its random numbers for every circuit."""
    from qiskit.primitives import StatevectorSampler

    if type(sampler) is StatevectorSampler and isinstance(sampler.seed, int | np.integer):
        return StatevectorSampler(seed=np.random.default_rng(sampler.seed))
    return sampler


def _has_failed(job: Any) -> bool:
    try:
        status = job.status()
    except Exception:  # No job, or no connection: its state is unknown.
        return False
    return getattr(status, "name", status) in ("ERROR", "CANCELLED")


def _counts(result: Any, pubs: int) -> list[Any]:
    """One [outcomes, counts] pair per circuit of a job."""
    from qiskit.primitives import BitArray

    if len(result) != pubs:
        raise ValueError(f"the job has {len(result)} results for {pubs} pubs")
    tables = []
    for pub_result in result:
        bits = pub_result.data[REGISTER]
        if not isinstance(bits, BitArray):
            raise ValueError("the sampler must return classified bits, not IQ points")
        indices = bits.array @ (1 << 8 * np.arange(bits.array.shape[-1]))[::-1]
        for row in indices.reshape(-1, bits.num_shots):
            tables.append([column.tolist() for column in np.unique(row, return_counts=True)])
    return tables
