"""What the QAOA detectors share, and how other code reaches their parts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

import numpy as np

from ...execution.device.jobs import Recovery
from ...execution.device.packing import DryRun
from ...model.batch import Inputs, LinkBatch
from ...model.checks import PathLike
from ...model.problem import MIMODetectionProblem, checked_problem, links_of, shape_of
from ..base import Decisions, SoftDetector
from .pipeline import Pipeline, SubmittedRun
from .ramp_plan import Group
from .result import QAOAResult, in_order

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit

Problems = MIMODetectionProblem | Iterable[MIMODetectionProblem]


class QAOADetector(SoftDetector):
    """A detector that runs circuits. Its ``__post_init__`` sets ``_pipeline``."""

    _pipeline: Pipeline

    def _pinned(self, links: LinkBatch | None) -> Self:
        return replace(self, **self._pipeline.planner.settings(links))


_Detector = TypeVar("_Detector", bound=QAOADetector)


def pipeline_of(detector: QAOADetector) -> Pipeline:
    """A detector's planner and runner, for others to build on."""
    return detector._pipeline


def pinned_for(detector: _Detector, links: LinkBatch | None) -> _Detector:
    """A detector with its defaults for such links written out."""
    return detector._pinned(links)


class FixedAngleSolver(QAOADetector):
    """A solver that knows all its circuits beforehand, so that they can go out together."""

    def pinned(self, problem: MIMODetectionProblem | None = None) -> Self:
        """This solver with every default written out. Copy its ``repr`` to keep the constants.

        Args:
            problem: Needed only if a backend is to choose the depth.
        """
        return self._pinned(None if problem is None else links_of([checked_problem(problem)]))

    def circuits(self, problem: MIMODetectionProblem) -> list[QuantumCircuit]:
        """The measured circuits that ``solve`` runs, one per ramp. Clbit i is qubit i."""
        plan = self._pipeline.planner.plan(links_of([checked_problem(problem)]))
        return self._pipeline.runner.compiler.circuits(plan.circuits)

    @overload
    def solve(
        self,
        problems: MIMODetectionProblem,
        *,
        journal: PathLike | None = None,
        service: Any = None,
        abandon: Collection[str] = (),
    ) -> QAOAResult: ...

    @overload
    def solve(
        self,
        problems: Iterable[MIMODetectionProblem],
        *,
        journal: PathLike | None = None,
        service: Any = None,
        abandon: Collection[str] = (),
    ) -> list[QAOAResult]: ...

    def solve(
        self,
        problems: Problems,
        *,
        journal: PathLike | None = None,
        service: Any = None,
        abandon: Collection[str] = (),
    ) -> QAOAResult | list[QAOAResult]:
        """Solve one problem, or a sequence of them in as few jobs as possible.

        Args:
            problems: A problem, or a sequence of problems of any shapes, which gives a list.
            journal: A file that records the jobs, so that the run can be resumed.
            service: As in :meth:`submit`.
            abandon: As in :meth:`submit`.
        """
        groups = self._runnable(problems)
        single = isinstance(problems, MIMODetectionProblem)
        parts = self._pipeline.sample(groups, Recovery(journal, service, abandon), single)
        results = in_order(parts, sum(len(links) for links, _ in groups))
        return results[0] if single else results

    def submit(
        self,
        problems: Problems,
        *,
        journal: PathLike | None = None,
        service: Any = None,
        abandon: Collection[str] = (),
    ) -> SubmittedRun:
        """Send the jobs to the sampler, and return without waiting.

        Args:
            problems: A problem or a sequence of them.
            journal: A file that records each job as it is submitted. If it exists, the run is
                resumed: only jobs that are missing or have failed are submitted.
            service: Finds recorded jobs by id. By default the service of the sampler's backend.
            abandon: Ids of recorded jobs that are lost for good, to be submitted again.
        """
        single = isinstance(problems, MIMODetectionProblem)
        recovery = Recovery(journal, service, abandon)
        return self._pipeline.submit(self._runnable(problems), recovery, single)

    def dry_run(self, problems: Problems) -> DryRun:
        """Count the jobs, gates and QPU time that ``solve`` would take, and run nothing."""
        workloads = [self._pipeline.planner.plan(*group).workload for group in _groups(problems)]
        if not workloads:
            raise ValueError("problems is empty")
        return self._pipeline.runner.dispatcher.dry_run(workloads)

    def _decide(self, links: LinkBatch) -> Decisions:
        return self._pipeline.decide(links)

    def _slice_size(self, inputs: Inputs) -> int:
        runner, bits = self._pipeline.runner, inputs.qam.bits_per_symbol
        runner.check_size(inputs.channel.shape[-1] * bits)
        return inputs.count if runner.waits_for_jobs else super()._slice_size(inputs) // bits

    def _runnable(self, problems: Problems) -> list[Group]:
        """The problems in groups, once all are known to fit."""
        groups = _groups(problems)
        for links, _ in groups:
            self._pipeline.runner.check_size(links.num_qubits)
        return groups


def _groups(problems: Problems) -> list[Group]:
    """The problems as batches of one shape each."""
    listed = list(problems) if isinstance(problems, Iterable) else [problems]
    places = defaultdict(list)
    for position, problem in enumerate(listed):
        places[shape_of(checked_problem(problem))].append(position)
    return [(links_of([listed[i] for i in each]), np.array(each)) for each in places.values()]
