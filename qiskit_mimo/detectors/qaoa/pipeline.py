"""The one way that a problem goes: plan, run, decode."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from qiskit_mimo.detectors.base import Decisions, slice_size
from qiskit_mimo.detectors.qaoa.decoding import Sampled
from qiskit_mimo.detectors.qaoa.design import Designer
from qiskit_mimo.detectors.qaoa.groups import Group
from qiskit_mimo.detectors.qaoa.journal_record import Recorder
from qiskit_mimo.detectors.qaoa.plan import Plan
from qiskit_mimo.detectors.qaoa.result import QAOAResult, in_order, results_of
from qiskit_mimo.detectors.qaoa.resume import check_request, plans_for
from qiskit_mimo.detectors.qaoa.stored import plan_to_json
from qiskit_mimo.detectors.qaoa.submitted import SubmittedRun, with_plans
from qiskit_mimo.detectors.slicing import in_slices
from qiskit_mimo.execution.device import runtime
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.execution.device.dry_run import DryRun
from qiskit_mimo.execution.device.jobs import NO_RECOVERY, Jobs, Recovery
from qiskit_mimo.execution.device.journal import Journal
from qiskit_mimo.execution.runners import Load, Runner
from qiskit_mimo.model.batch import Inputs, LinkBatch, LinkSize
from qiskit_mimo.model.checks import Integers
from qiskit_mimo.native.threads import joined

_NUMBERS_AT_ONCE = 2**22


class Engine(ABC):
    """The working part of a detector, whose problems are sampled by ``pipeline``.

    Attributes:
        journal_ending: How the name of a journal ends, which is with nothing if it is a folder.
            It is None if the jobs depend on each other, so that no journal can record them.
    """

    pipeline: Pipeline
    journal_ending: ClassVar[str | None]

    @property
    def primitives(self) -> list[Any]:
        """The Qiskit primitives that are sent jobs, and waited for."""
        return list(self.pipeline.runner.primitives)

    def sizes(self, size: LinkSize) -> list[LinkSize]:
        """The sizes of the problems that are sampled for a link, the largest first."""
        return [size]

    @abstractmethod
    def slice_size(self, inputs: Inputs) -> int:
        """How many links to decide at once. Links that are too large are refused."""

    @abstractmethod
    def decide(self, links: LinkBatch, recovery: Recovery = NO_RECOVERY) -> Decisions:
        """The answers for one slice, with the jobs recorded if ``recovery`` has a journal."""

    @abstractmethod
    def dry_run(self, links: LinkBatch, /) -> DryRun:
        """The most that ``decide`` would cost."""


@dataclass(eq=False)
class Pipeline(Engine):
    """The ``Engine`` of a fixed-angle solver. ``llr_clip`` is None if no LLRs are wanted."""

    designer: Designer
    runner: Runner
    llr_clip: float | None

    journal_ending = ".jsonl"

    @property
    def pipeline(self) -> Self:  # type: ignore[override]
        """The pipeline that samples this engine's problems, which is itself."""
        return self

    @property
    def compiler(self) -> Compiler:
        """What compiles the circuits, and knows the device."""
        return self.designer.compiler

    @property
    def recorder(self) -> Recorder:
        """What describes this run for a journal."""
        return Recorder(self.designer, self.runner, self.llr_clip)

    def decide(self, links: LinkBatch, recovery: Recovery = NO_RECOVERY) -> Decisions:
        """Plan, run and decode one slice of links."""
        if recovery.journal is None:
            parts = self.run([self.plan(links)])
        else:
            parts = self.sample([(links, np.arange(len(links)))], recovery)
        decisions = [part.decisions() for part in parts]
        ranks, llrs = zip(*decisions, strict=True)
        return joined(ranks), None if llrs[0] is None else joined(llrs)

    def plan(self, links: LinkBatch, positions: Integers | None = None) -> Plan:
        """Place the windows of some links, which stand at ``positions`` among the caller's."""
        placed = links
        if self.llr_clip is not None:
            links.noise("soft=True")  # Fail before any job is paid for.
            placed = links.loosened()
        design = self.designer.design(links.size)
        windows = self.designer.place(design, placed)
        circuits = windows.start.shape[1] * len(design.ramps)
        return Plan(
            links=links,
            positions=np.arange(len(links)) if positions is None else positions,
            windows=windows,
            ramps=design.ramps,
            reps=design.reps,
            own=design.own,
            angles=design.angles,
            shots=design.shots // circuits,
            mixer=design.mixer,
            normalization=design.normalization,
            decision=design.decision,
            llr_clip=self.llr_clip,
            expected_fidelity=self.compiler.fidelity(design.shape),
            short_networks=design.shape.short_networks,
        )

    def run(self, plans: Sequence[Plan]) -> list[Sampled]:
        """Sample finished plans. A plan comes back in several parts if it took several jobs."""
        plans = self._as_run(plans)
        parts = self.runner.run([plan.workload for plan in plans])
        return with_plans(plans, parts)

    def sample(
        self, groups: Sequence[Group], recovery: Recovery, single: bool = False
    ) -> list[Sampled]:
        """Plan and run some groups together, or resume that from a journal.

        ``single`` tells a journal that one problem was given, and not a list.
        """
        if recovery.journal is None:
            return self.run([self.plan(*group) for group in groups])
        plans, jobs = self._started(groups, recovery, single)
        return with_plans(plans, jobs.parts())

    def results(
        self, groups: Sequence[Group], recovery: Recovery, single: bool
    ) -> list[QAOAResult]:
        """What ``solve`` returns for each problem, in the caller's order."""
        count = sum(len(links) for links, _ in groups)
        if self._sends_jobs(recovery):
            return in_order(self.sample(groups, recovery, single), count)
        results: dict[int, QAOAResult] = {}
        for links, positions in groups:
            for rows, part in self.slices(links, recovery):
                (sampled,) = self.run([self.plan(part, positions[rows])])
                results.update(zip(positions[rows].tolist(), results_of(sampled), strict=True))
        return [results[position] for position in range(count)]

    def submit(self, groups: Sequence[Group], recovery: Recovery, single: bool) -> SubmittedRun:
        """Start a run as jobs, or resume the one in the journal."""
        plans, jobs = self._started(groups, recovery, single)
        if jobs.refusal is not None:
            advice = "Submit again with the journal" if recovery.journal else "See result()"
            warnings.warn(f"{jobs.refusal} Some problems were not sent. {advice}.", stacklevel=3)
        return SubmittedRun(plans, jobs, single)

    def dry_run(self, *batches: LinkBatch, ask_service: bool = False) -> DryRun:
        """What sampling some batches together would cost."""
        workloads = [self.plan(links).workload for links in batches]
        return self.runner.dispatcher().dry_run(workloads, ask_service)

    def check_run(self, size: LinkSize) -> None:
        """Refuse links whose circuits may not fit, which is known without compiling."""
        self.runner.check_run(self.designer.most_qubits(size))

    def slice_size(self, inputs: Inputs) -> int:
        """How many links to decide at once. Links that are too large are refused."""
        size, count = inputs.size, inputs.count
        self.check_run(size)
        if self.runner.packs_jobs or count <= 1:
            return count
        return min(slice_size(inputs), self.links_at_once(size))

    def slices(self, links: LinkBatch, recovery: Recovery) -> Iterator[tuple[slice, LinkBatch]]:
        """A batch in parts that fit in memory, or whole if it goes out as jobs."""
        whole = self._sends_jobs(recovery) or len(links) == 1
        size = len(links) if whole else self.links_at_once(links.size)
        return in_slices(links.part, len(links), size)

    def links_at_once(self, size: LinkSize, shots: int | None = None) -> int:
        """Roughly how many links have plans and samples that fit in memory together.

        ``shots`` is the budget for each link, if it is not the solver's.
        """
        design = self.designer.design(size)
        qubits, circuits = design.window.qubits, design.windows * len(design.ramps)
        planned = _NUMBERS_AT_ONCE // (design.windows * qubits * (qubits + 4 * size.tx))
        load = Load(circuits, shots or design.shots, design.support, design.own is not None)
        return min(planned, self.runner.problems_at_once(load))

    def _sends_jobs(self, recovery: Recovery) -> bool:
        return self.runner.packs_jobs or recovery.journal is not None

    def _started(
        self, groups: Sequence[Group], recovery: Recovery, single: bool
    ) -> tuple[list[Plan], Jobs]:
        """The plans of a run, new or from its journal, and its jobs once they are sent."""
        self.runner.check_jobs()
        journal, recorder = Journal(recovery.journal), self.recorder
        if journal.path is not None:
            self.designer.refresh()
            recovery = recorder.described_in(recovery)
        header: dict[str, Any] = {}
        with journal.writing():
            if journal.header:
                plans = plans_for(journal, groups)
                if not recovery.matched:
                    check_request(journal, plans, recorder, recovery)
            else:
                plans = self._as_run([self.plan(*group) for group in groups])
                if journal.path is not None:
                    header = {"single": single, "record": recorder.record(plans, recovery.solver)}
                    header["plans"] = [plan_to_json(plan) for plan in plans]
            jobs = self.runner.submit([plan.workload for plan in plans], journal, header, recovery)
        return plans, jobs

    def _as_run(self, plans: Sequence[Plan]) -> list[Plan]:
        """The plans, without a backend's fidelity if the run will not meet that backend's noise."""
        noise_is_ignored = self.runner.noiseless and self.compiler.noise is not None
        if noise_is_ignored or any(map(runtime.is_mock, self.runner.primitives)):
            return [replace(plan, expected_fidelity=None) for plan in plans]
        return list(plans)
