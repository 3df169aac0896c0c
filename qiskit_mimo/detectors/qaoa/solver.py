"""What the solvers with fixed angles share."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np

from qiskit_mimo.circuit.schedules import MAX_REPS, FixedAngles, checked_schedules
from qiskit_mimo.detectors.base import with_arguments
from qiskit_mimo.detectors.qaoa.design import Designer, Memory, Method, Pinned
from qiskit_mimo.detectors.qaoa.engine import QAOADetector
from qiskit_mimo.detectors.qaoa.groups import Group, Problems, some_groups
from qiskit_mimo.detectors.qaoa.on_windows import MeanField
from qiskit_mimo.detectors.qaoa.pipeline import Pipeline
from qiskit_mimo.detectors.qaoa.prepared import PreparedRun
from qiskit_mimo.detectors.qaoa.result import QAOAResult
from qiskit_mimo.detectors.qaoa.submitted import SubmittedRun
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.execution.device.dry_run import DryRun
from qiskit_mimo.execution.device.jobs import Recovery
from qiskit_mimo.execution.device.packing import MAX_EXECUTIONS
from qiskit_mimo.execution.runners import Runner, check_sampled_size, runner_for
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import PathLike, Seed
from qiskit_mimo.model.constants import constant
from qiskit_mimo.model.problem import MIMODetectionProblem, checked_problem, links_of
from qiskit_mimo.native.lazy import lazy
from qiskit_mimo.records.record import method_version

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.primitives import BaseSamplerV2
    from qiskit.providers import BackendV2

MAX_WINDOWS = 4096


def _checked_angles(name: str, given: Any) -> tuple[float, ...]:
    values = checks.finite_array(name, given, real=True, may_be_empty=True)
    if values.ndim != 1:
        raise ValueError(f"{name} must be a flat list of numbers, got shape {values.shape}")
    return tuple(values.astype(float).tolist())


@dataclass(frozen=True, repr=False)
class FixedAngleSolver(QAOADetector, Method):
    """A solver that knows all its circuits beforehand, so that they can go out together."""

    sampler: BaseSamplerV2 | None = None
    _: KW_ONLY
    backend: BackendV2 | None = None
    pass_manager: Any = None
    shots: int = 2048
    tiles: int | str = 1
    seed: Seed = None
    problems_per_job: int | None = None
    method: int | None = method_version()
    reps: int | None = constant(checks.integer, 0, MAX_REPS)
    ansatz: Callable[..., Any] | None = None
    angles: Sequence[float] | None = constant(_checked_angles, fit=(-np.inf, np.inf))

    def __post_init__(self) -> None:
        super().__post_init__()
        shots = checks.integer("shots", self.shots, 1, MAX_EXECUTIONS)
        seed = checks.fixed_seed(self.seed)
        if isinstance(self.tiles, str):
            tiles: int | str = checks.choice("tiles", self.tiles, ["auto"])
        else:
            tiles = checks.integer("tiles", self.tiles, 1, 1000)
        per_job = checks.optional(checks.integer, "problems_per_job", self.problems_per_job, 1)
        checks.set_fields(self, shots=shots, seed=seed, tiles=tiles, problems_per_job=per_job)
        self._check_ansatz()
        self._engine()  # It checks where the circuits are to run.

    def _check_ansatz(self) -> None:
        if self.ansatz is None:
            if self.angles is not None:
                raise ValueError("angles is for your own ansatz; our circuit takes ramps instead")
            return
        if not callable(self.ansatz) or isinstance(self.ansatz, type):
            raise ValueError(
                "ansatz must be a function of (cost, start, angles) that returns a circuit, got a "
                f"{type(self.ansatz).__name__}"
            )
        if self.reps == 0:
            raise ValueError(
                "reps=0 means no layers, so it cannot go with ansatz. With ansatz, reps only "
                "states how many cost layers your circuit has"
            )
        ours = [name for name in ("ramp", "ramps") if getattr(self, name, None) is not None]
        if self._mixer_and_decision()[0] != "warm":
            ours.append("mixer")
        if ours:
            raise ValueError(f"{ours[0]} describes our own circuit, so it cannot go with ansatz")

    @lazy
    def _cache(self) -> tuple[Compiler, Runner, Memory]:
        return *runner_for(self), Memory()

    def _engine(self, pinned: Pinned | None = None) -> Pipeline:
        compiler, runner, memory = self._cache
        return Pipeline(Designer(self, compiler, memory, pinned), runner, self._clip_if_soft())

    def pinned(self, problem: MIMODetectionProblem | None = None) -> Self:
        """This solver with every tuned default written out, so that no release can change them.

        ``print`` shows it as a call that you can paste into a script that imports ``qiskit_mimo``
        as ``qm``. An object that cannot be written out stands there as a variable, such as
        ``sampler``.

        Args:
            problem: Needed only if a device's noise is to choose the depth, or with ``ansatz``.
        """
        return with_arguments(self, **self._constants(problem))

    def mean_field(self) -> MeanField:
        """The twin: a detector with this solver's kind of layers, whose qubits never entangle.

        The control shows what the layers add, and the twin shows how much of that needs a quantum
        computer. It keeps every constant that you gave or pinned, and has tuned defaults of its own
        for the others.
        """
        return MeanField(self)

    def circuits(self, problem: MIMODetectionProblem) -> list[QuantumCircuit]:
        """The measured circuits that ``solve`` runs. Clbit i is qubit i, tile after tile."""
        pipeline = self._engine(self._pinned())
        plan = pipeline.plan(links_of([checked_problem(problem)]))
        return pipeline.compiler.circuits(plan.workload)

    def prepare(self, problems: Problems) -> PreparedRun:
        """Make the circuits for you to run, and run nothing.

        Give the result's ``pubs`` to any Sampler, and what comes back to its ``decode``. The
        circuits are compiled if the solver has a backend or a pass manager.

        Args:
            problems: A problem, or a sequence of problems of any sizes.

        >>> from qiskit.primitives import StatevectorSampler
        >>> from qiskit_mimo import QAM, MIMODetectionProblem, WindowQAOA
        >>> problem = MIMODetectionProblem([[1.0]], [2.9 - 1.2j], QAM(16), 0.1)
        >>> prepared = WindowQAOA(shots=16).prepare(problem)
        >>> job = StatevectorSampler(seed=1).run(prepared.pubs)
        >>> prepared.decode(job.result()).symbols
        array([3.-1.j])
        """
        pipeline, groups = self._engine(self._pinned()), some_groups(problems)
        for links, _ in groups:
            check_sampled_size(pipeline.designer.most_qubits(links.size))
        plans = [pipeline.plan(*group) for group in groups]
        return PreparedRun(plans, pipeline.compiler, isinstance(problems, MIMODetectionProblem))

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
            problems: A problem, or a sequence of problems of any sizes, which gives a list.
            journal: A file that records the jobs, so that the run can be resumed.
            service: Finds recorded jobs by id. By default the service of the sampler's backend.
            abandon: Ids of recorded jobs that are lost for good. Their problems are sent again.
        """
        pipeline, groups = self._runnable(problems)
        single = isinstance(problems, MIMODetectionProblem)
        recovery = self._recovery(Recovery(journal, service, abandon))
        results = pipeline.results(groups, recovery, single)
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

        It does wait for a job that must succeed before more can be risked: after one has failed by
        its time or its size, and when the instance may have too little time left.

        Args:
            problems: A problem or a sequence of them.
            journal: A file that records each job as it is submitted. If it exists, the run is
                resumed: only problems with no result and no live job are submitted.
            service: Finds recorded jobs by id. By default the service of the sampler's backend.
            abandon: Ids of recorded jobs that are lost for good. Their problems are sent again.
        """
        single = isinstance(problems, MIMODetectionProblem)
        recovery = self._recovery(Recovery(journal, service, abandon))
        pipeline, groups = self._runnable(problems)
        return pipeline.submit(groups, recovery, single)

    def dry_run(self, problems: Problems, *, ask_service: bool = False) -> DryRun:
        """Count the jobs, gates and QPU time that ``solve`` would take, and run nothing.

        Args:
            problems: A problem or a sequence of them.
            ask_service: Also send the jobs as IBM's own dry run, wait, and report the usage that it
                states. That is free, and needs a Runtime sampler on a plan that offers it.
        """
        batches = (links for links, _ in some_groups(problems))
        return self._engine(self._pinned()).dry_run(*batches, ask_service=ask_service)

    def _runnable(self, problems: Problems) -> tuple[Pipeline, list[Group]]:
        """The pipeline for one run, and the problems in groups, once all are known to fit."""
        pipeline, groups = self._engine(self._pinned()), self._groups(problems)
        for links, _ in groups:
            pipeline.check_run(links.size)
        return pipeline, groups


def _checked_ramp(name: str, ramp: Any) -> Any:
    return checked_schedules(name, [ramp])[0]


@dataclass(frozen=True, repr=False, kw_only=True)
class WindowedSolver(FixedAngleSolver):
    """A solver with many windows, which all get the same ramp."""

    windows: int | None = constant(checks.integer, 1, MAX_WINDOWS)
    ramp: Any = constant(_checked_ramp, fit=True)
    radii: tuple[float, float] | None = constant(checks.pair, fit=(0.05, 5))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shots < (self.windows or 0):
            raise ValueError(
                f"shots must be at least {self.windows}, one a window; got {self.shots}"
            )
        if isinstance(self.ramp, FixedAngles):
            layers = len(self.ramp.gamma) if self.reps is None else self.reps
            checks.set_fields(self, reps=len(self.ramp.angles(layers)[0]))


def most_windows(shots: int, most: int = MAX_WINDOWS) -> int:
    """One window for each shot. Past ``most`` they share the shots so that few are left over."""
    shots_each = math.ceil(shots / most)
    return shots // shots_each
