"""Run plans: at once on the built-in simulator, or as jobs that can be collected later."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...execution.batch import Samples
from ...execution.device.jobs import JobError, Jobs, sample_now
from ...execution.device.journal import Journal
from ...execution.device.packing import pack
from ...execution.simulator import statevector
from ...model import checks
from ...model.batch import LinkBatch
from ...model.checks import Integers, PathLike
from ...native.streams import instance_keys
from ...native.threads import spans
from ...warm_start.provider import start_probabilities
from .plan import Plan, schedules_to_json
from .result import QAOAResult, Sampled, in_order

if TYPE_CHECKING:
    from .linear_ramp import LinearRampQAOA

Group = tuple[LinkBatch, Integers]  # Links of one shape, and their places among the problems.

_OUTCOMES_PER_SLICE = 2**21


def simulate(plan: Plan, seed: int | None) -> Iterator[Sampled]:
    """Sample a plan on the built-in simulator, a slice at a time."""
    keys = instance_keys(seed, plan.hamiltonian.coefficients)
    room = len(plan.ramps) * min(plan.shots, 1 << plan.links.num_qubits)
    for rows in spans(len(plan), _OUTCOMES_PER_SLICE // room):
        part = plan[rows]
        yield Sampled(part, statevector.sample(part.circuits, plan.shots, keys[rows]))


def sample_plan(solver: "LinearRampQAOA", plan: Plan) -> Iterable[Sampled]:
    """Sample a finished plan wherever ``solver`` runs, with no journal."""
    if solver.sampler is None:
        return simulate(plan, checks.fixed_seed(solver.seed))
    return [Sampled(plan, *sample_now(plan.workload, solver.sampler, solver._compiler))]


class SubmittedRun:
    """Jobs that are on their way, as returned by ``LinearRampQAOA.submit``."""

    def __init__(self, plans: Sequence[Plan], jobs: Jobs, single: bool) -> None:
        self._plans, self._jobs, self._single = plans, jobs, single

    @property
    def job_ids(self) -> list[str]:
        """The ids of the submitted jobs."""
        return [record.id for record in self._jobs.journal.jobs if record.id is not None]

    def result(self) -> Any:
        """Wait for the jobs: one ``QAOAResult``, or a list if a sequence was submitted.

        Raises:
            JobError: A job failed or could not be reached. The error holds the other results.
        """
        results = in_order(self._sampled(), sum(map(len, self._plans)))
        return results[0] if self._single else results

    def _sampled(self) -> list[Sampled]:
        errors = self._jobs.collect()
        journal, sampled = self._jobs.journal, []
        for parts, record in zip(journal.header["jobs"], journal.jobs, strict=True):
            if record.counts is None:
                continue
            plans = [self._plans[number][first:stop] for number, first, stop in parts]
            ends = np.cumsum([len(plan) * len(plan.ramps) for plan in plans])
            if ends[-1] != len(record.counts):
                raise ValueError(
                    f"job {record.id} has {len(record.counts)} circuits, not {ends[-1]}"
                )
            for plan, first, stop in zip(plans, [0, *ends], ends, strict=False):
                samples = Samples.from_counts(record.counts[first:stop], len(plan.ramps))
                sampled.append(Sampled(plan, samples, record.id))
        if missing := sum(record.counts is None for record in journal.jobs):
            causes = "".join(f"Job {job}: {type(e).__name__}: {e}. " for job, e in errors.items())
            advice = " Solve again with the journal to finish the run." if journal.path else ""
            raise JobError(
                f"{missing} of {len(journal.jobs)} jobs gave no result. {causes}"
                f"The other results are in this error's .results.{advice}",
                list(errors),
                in_order(sampled, sum(map(len, self._plans))),
            ) from next(iter(errors.values()), None)
        return sampled


def stored_plans(journal: Journal) -> list[Plan]:
    """The plans in a journal's header."""
    try:
        return [Plan.from_json(plan) for plan in journal.header["run"]["plans"]]
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"journal {journal.path} has a damaged header: {error!r}") from None


def _same_problems(plans: Sequence[Plan], groups: Sequence[Group]) -> bool:
    """Whether ``plans`` are for these links, up to the rounding of another machine."""

    def close(a: Any, b: Any) -> bool:
        if a is None or b is None:
            return a is b
        size = np.abs(a).reshape(len(a), -1).max(axis=1)
        return a.shape == b.shape and bool((1e-12 * size >= np.abs(a - b).T).all())

    return len(plans) == len(groups) and all(
        plan.links.qam == links.qam
        and np.array_equal(plan.positions, positions)
        and close(plan.links.channel, links.channel)
        and close(plan.links.received, links.received)
        and close(plan.links.noise_variance, links.noise_variance)
        for plan, (links, positions) in zip(plans, groups, strict=True)
    )


def collect_journal(journal: PathLike, service: Any = None) -> QAOAResult | list[QAOAResult]:
    """Collect and decode a journal's jobs, with no need for the solver or the problems.

    Nothing is submitted. Counts are saved in the journal as they arrive, so a finished journal
    opens without a service.

    Args:
        journal: The file that was given to ``submit`` or ``solve``.
        service: Finds jobs by id, such as a ``QiskitRuntimeService``.

    Raises:
        JobError: A job failed, could not be reached, or was never submitted.
    """
    stored = Journal.read(journal)
    plans = stored_plans(stored)
    return SubmittedRun(plans, Jobs(stored, service), stored.header["run"]["single"]).result()


def submit(
    solver: "LinearRampQAOA",
    groups: Sequence[Group],
    single: bool,
    journal: PathLike | None = None,
    service: Any = None,
    abandon: Collection[str] = (),
) -> SubmittedRun:
    """Start a run, or resume the one in ``journal``."""
    record = Journal(journal)
    jobs = Jobs(record, service)
    with record.writing():
        if record.header:
            # The stored plans hold, so neither new calibrations nor new defaults split a run.
            plans = stored_plans(record)
            _check_resumable(solver, groups, plans, record)
            workloads = [plan.workload for plan in plans]
        else:
            plans = [solver._plan(*group) for group in groups]
            workloads = [plan.workload for plan in plans]
            parts = pack(workloads, solver.sampler, solver.problems_per_job)
            stored = [plan.to_json() for plan in plans] if journal is not None else []
            record.begin({"single": single, "asked": _asked(solver), "plans": stored}, parts)
        jobs.submit_missing(workloads, solver.sampler, solver._compiler, abandon)
    return SubmittedRun(plans, jobs, single)


def _asked(solver: "LinearRampQAOA") -> dict[str, Any]:
    """The settings that the user chose, before defaults are filled in."""
    names = "reps", "shots", "decision", "mixer", "normalization", "soft", "llr_clip"
    return {name: getattr(solver, name) for name in names} | {
        "ramps": None if solver.ramps is None else schedules_to_json(tuple(solver.ramps)),
        "warm_start": "auto" if isinstance(solver.warm_start, str) else "given",
        "backend": getattr(solver._compiler.backend, "name", None),
    }


def _check_resumable(
    solver: "LinearRampQAOA", groups: Sequence[Group], plans: Sequence[Plan], journal: Journal
) -> None:
    if not _same_problems(plans, groups):
        raise ValueError(f"journal {journal.path} is for other problems; use a new file")
    asked, stored = _asked(solver), journal.header["run"]["asked"]
    differing = [f"{name}={value!r}" for name, value in stored.items() if asked[name] != value]
    if not differing and asked["warm_start"] == "given":
        starts = (
            (plan.start, start_probabilities(solver.warm_start, plan.links)) for plan in plans
        )
        if not all(np.allclose(old, new, atol=1e-3) for old, new in starts):
            differing = ["another warm_start"]
    if differing:
        raise ValueError(
            f"journal {journal.path} was written with {', '.join(differing)}; use the same "
            "settings or a new file, or read it with collect_journal"
        )
