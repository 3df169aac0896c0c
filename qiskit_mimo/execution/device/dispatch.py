"""Send workloads to a Sampler as jobs, or say what that would cost."""

from __future__ import annotations

import contextlib
import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_mimo.execution.batch import Origin, Samples, Workload
from qiskit_mimo.execution.device import dry_run, runtime, suppression, usage
from qiskit_mimo.execution.device.backends import is_aer
from qiskit_mimo.execution.device.budget import Budget
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.execution.device.dry_run import DryRun
from qiskit_mimo.execution.device.jobs import JobError, Jobs, Recovery
from qiskit_mimo.execution.device.journal import Journal, Layout, Span
from qiskit_mimo.execution.device.packing import JOB_SECONDS, PubLayout, check_fit, layout_of, pack
from qiskit_mimo.execution.device.setups import setup_of
from qiskit_mimo.execution.device.unit_budget import Bills
from qiskit_mimo.execution.simulator.statevector import MAX_QUBITS
from qiskit_mimo.model.checks import Floats

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True)
class Dispatcher:
    """A sampler, and how its jobs are made.

    Attributes:
        takes_tiles: The sampler simulates tiles one by one, so that their number does not matter.
        bills: Those in resource units so far, which predict later runs, such as a sweep's chunks.
    """

    sampler: Any
    compiler: Compiler
    problems_per_job: int | None
    takes_tiles: bool
    bills: Bills = field(default_factory=dict)

    def dry_run(self, workloads: Sequence[Workload], ask_service: bool = False) -> DryRun:
        """Compile and count, without running anything."""
        runtime.check_options(self.sampler)
        layouts = self._layouts(workloads, warn=True)
        packed = self._packed(workloads, layouts)
        cost = self._cost(workloads, layouts, packed)
        if cost.qpu_seconds is not None:
            with contextlib.suppress(ValueError):  # The device or a pass manager allows no tiles.
                tiled = replace(self, compiler=self.compiler.with_tiles("auto"))
                low, high = tiled._range(workloads)
                cost = replace(cost, auto_tiles_seconds=low, auto_tiles_most_seconds=high)
        if self._binds_each_circuit():
            cost = self._as_circuits(cost, workloads, layouts, packed)
        if ask_service:
            cost = replace(cost, service_usage=self._asked(workloads, layouts, packed))
        return replace(cost, in_session=usage.session_of(self.sampler) is not None)

    def submit(
        self,
        workloads: Sequence[Workload],
        journal: Journal,
        about: Any,
        recovery: Recovery,
        simulate: Callable[[list[Span]], Iterable[tuple[Samples, Origin]]] | None = None,
    ) -> Jobs:
        """Send what has neither a result nor a live job. A new journal is headed with ``about``.

        ``simulate`` takes the sampler's place, and gives the samples of a job's problems at once.
        """
        service = recovery.service or runtime.service_of(self.sampler)
        jobs = Jobs(workloads, journal, service)
        jobs.take_stock(recovery.abandon, self.sampler)
        sizes = [len(workload.batch) for workload in workloads]
        # The jobs to send now, and whether to see them succeed before sending any more.
        packed: list[list[Span]] = []
        wait = False
        if journal.missing(sizes):  # Check all first, lest a job be paid for before one that fails.
            runtime.check_options(self.sampler)
            runtime.check_open(self.sampler)
            runtime.warn_if_mock("sampler", self.sampler)
            layouts = self._layouts(workloads, warn=True)
            budget = Budget(
                self.sampler, workloads, layouts, journal, self.problems_per_job, self.bills
            )
            packed, wait = _next_jobs(budget, jobs)
            self._check_run(workloads, layouts, packed)
        if jobs.refusal is not None and not jobs.ids:
            raise JobError(str(jobs.refusal), results=[None] * sum(sizes))
        if not journal.header:
            journal.begin(about)
        sampler = _with_one_stream(self.sampler)
        while packed or wait:
            for spans in packed:
                if simulate is not None:
                    jobs.add_finished(sampler, spans, list(simulate(spans)))
                elif jobs.refusal is None:
                    self._send(jobs, sampler, workloads, layouts, spans)
            if not wait or jobs.refusal is not None:
                break
            succeeded = jobs.wait()
            if not succeeded or not journal.missing(sizes):
                break
            packed, wait = _next_jobs(budget, jobs)
        return jobs

    def _binds_each_circuit(self) -> bool:
        """Whether each set of angles reaches the device as a circuit of its own."""
        from qiskit.primitives import BackendSamplerV2

        backend = self.compiler.backend
        if backend is None or is_aer(backend) or runtime.takes_tags(self.sampler):
            return False
        return bool(backend.max_circuits) or isinstance(self.sampler, BackendSamplerV2)

    def _as_circuits(
        self,
        cost: DryRun,
        workloads: Sequence[Workload],
        layouts: Sequence[PubLayout],
        packed: list[list[Span]],
    ) -> DryRun:
        """The cost with the provider's own jobs, into which a sampler cuts each of ours."""
        most = getattr(self.compiler.backend, "max_circuits", None)
        sizes = [self._cost(workloads, layouts, [spans]).parameter_sets for spans in packed]
        jobs = sum(math.ceil(size / most) for size in sizes) if most else cost.jobs
        return replace(cost, jobs=jobs, separate_circuits=cost.parameter_sets)

    def _send(
        self,
        jobs: Jobs,
        sampler: Any,
        workloads: Sequence[Workload],
        layouts: Sequence[PubLayout],
        spans: list[Span],
    ) -> None:
        """Send one job, with a pub for each span, and with an estimate if it will be billed."""
        pubs = [self._pub(workloads[n], layouts[n], slice(*rows)) for n, *rows in spans]
        tilings = [layouts[number].tiling for number, _, _ in spans]
        estimate = None
        if runtime.billing_service(sampler) is not None:
            estimate = _estimate_of(self._cost(workloads, layouts, [spans]))
        shots = layouts[spans[0][0]].shots
        setups = [setup_of(self.compiler, workloads[n].batch.shape) for n, _, _ in spans]
        jobs.send(sampler, pubs, shots, Layout(spans, tilings, setups), estimate)

    def _asked(
        self, workloads: Sequence[Workload], layouts: Sequence[PubLayout], packed: list[list[Span]]
    ) -> usage.Usage:
        """The usage that the service's own dry run states. Its random bits are never read."""
        sampler = self.sampler
        # A ``run`` that took any keyword might drop this one, and send a paid job.
        if (
            not runtime.billing_service(sampler)
            or "dry_run" not in inspect.signature(sampler.run).parameters
        ):
            raise ValueError("ask_service needs a Runtime SamplerV2 on one of IBM's backends")
        if usage.session_of(sampler):
            raise ValueError("ask_service needs a sampler outside a Session, whose time is billed")
        sent = []
        for spans in packed:
            pubs = [self._pub(workloads[n], layouts[n], slice(*rows)) for n, *rows in spans]
            shots = layouts[spans[0][0]].shots
            run = partial(sampler.run, pubs, shots=shots, dry_run=True)
            try:
                options = suppression.options_for(sampler, shots)
                sent.append(runtime.send(sampler, run, None, None, options))
            except Exception as error:
                error.add_note("ask_service needs the Flex, Premium or On-Prem plan.")
                raise
        stated = []
        for job in sent:
            runtime.patiently(job.wait_for_final_state)
            if runtime.has_failed(job):
                raise JobError(
                    f"The service's dry run failed: {job.error_message()}", [job.job_id()]
                )
            stated.append(runtime.poll(partial(usage.usage_of, job)))
        # A unit has a total only if every job states it.
        by_unit = zip(*stated, strict=True)
        totals = [None if None in amounts else sum(amounts) for amounts in by_unit]
        return usage.Usage(*totals)

    def _pub(
        self, workload: Workload, layout: PubLayout, rows: slice
    ) -> tuple[QuantumCircuit, Floats]:
        """The compiled template, and the values of its parameters for some of the problems."""
        batch = workload.batch[rows]
        template = self.compiler.tiled(batch.shape)
        return template.circuit, template.values(batch, tiling=layout.tiling)

    def _layouts(self, workloads: Sequence[Workload], *, warn: bool) -> list[PubLayout]:
        layouts = [layout_of(workload, self.sampler, self.compiler) for workload in workloads]
        if warn:
            for shots in {layout.shots for layout in layouts}:
                suppression.warn_of_other_shots(self.sampler, shots)
        return layouts

    def _packed(
        self, workloads: Sequence[Workload], layouts: Sequence[PubLayout]
    ) -> list[list[Span]]:
        """Pack all the problems into jobs, as if none had been sent, and give each job's spans."""
        spans = [(number, 0, len(workload.batch)) for number, workload in enumerate(workloads)]
        longest = runtime.longest_job(self.sampler)
        check_fit(workloads, layouts, longest, spans)
        seconds = [layout.most_seconds for layout in layouts]
        return pack(spans, workloads, layouts, longest, self.problems_per_job, seconds)

    def _range(self, workloads: Sequence[Workload]) -> tuple[float | None, float | None]:
        """The least QPU seconds for the workloads and the most that seem likely, if known."""
        layouts = self._layouts(workloads, warn=False)
        cost = self._cost(workloads, layouts, self._packed(workloads, layouts))
        return cost.qpu_seconds_range or (None, None)

    def _cost(
        self, workloads: Sequence[Workload], layouts: Sequence[PubLayout], packed: list[list[Span]]
    ) -> DryRun:
        """What the jobs ``packed`` would cost. A job's overhead counts with its first workload."""
        rows = [0] * len(workloads)
        jobs = [0] * len(workloads)
        for spans in packed:
            jobs[spans[0][0]] += 1
            for n, first, stop in spans:
                circuits = (stop - first) * workloads[n].batch.per_problem
                rows[n] += layouts[n].tiling.rows(circuits)
        return dry_run.total(
            dry_run.of_circuits(workload, layouts[n], self.compiler, rows[n], jobs[n])
            for n, workload in enumerate(workloads)
        )

    def _check_run(
        self, workloads: Sequence[Workload], layouts: Sequence[PubLayout], packed: list[list[Span]]
    ) -> None:
        """Refuse tiles too wide to simulate, and warn if the jobs outlast a Batch or Session."""
        for workload, layout in zip(workloads, layouts, strict=True):
            tiles = layout.tiling.tiles
            qubits = tiles * workload.batch.num_qubits
            one_state = tiles > 1 and not self.takes_tiles and runtime.is_simulator(self.sampler)
            if one_state and qubits > MAX_QUBITS:
                raise ValueError(
                    f"tiles gives circuits of {qubits} qubits, which sampler would simulate as one "
                    "state; use FastSampler, which runs tiles one by one, or tiles=1"
                )
        if runtime.billing_service(self.sampler) is None:
            return
        seconds = self._cost(workloads, layouts, packed).qpu_seconds
        longest = runtime.longest_mode(self.sampler)
        if seconds is not None and seconds > longest:
            warnings.warn(
                f"these jobs need about {seconds:,.0f} s, and their Batch or Session ends after "
                f"{longest:,.0f} s. Those still queued then fail unbilled; a journal resumes them",
                stacklevel=5,
            )


def _next_jobs(budget: Budget, jobs: Jobs) -> tuple[list[list[Span]], bool]:
    """``budget.next_jobs``, except that a refusal is kept in ``jobs`` and nothing is sent."""
    try:
        return budget.next_jobs(jobs.ask_for_bills)
    except runtime.RefusedError as error:
        jobs.refusal = error
        return [], False


def _estimate_of(job: DryRun) -> dict[str, float]:
    """The estimate that the journal keeps for a job, to set beside its bill."""
    sizes = {"parameter_sets": job.parameter_sets, "executions": job.executions}
    return sizes | {"seconds": job.qpu_seconds or JOB_SECONDS}


def _with_one_stream(sampler: Any) -> Any:
    """The sampler, or a copy of a seeded ``StatevectorSampler`` that draws from one generator.

    With an integer seed, that sampler would reuse the same random numbers for every circuit.
    """
    from qiskit.primitives import StatevectorSampler

    if type(sampler) is StatevectorSampler and isinstance(sampler.seed, int | np.integer):
        return StatevectorSampler(seed=np.random.default_rng(sampler.seed))
    return sampler
