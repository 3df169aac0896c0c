"""Warm-start linear-ramp QAOA."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np

from ...circuit.schedules import FixedAngles, Schedule, checked_reps, checked_schedules
from ...circuit.tilts import MIXERS
from ...execution.device import packing
from ...execution.device.compiler import Compiler
from ...execution.device.packing import MAX_EXECUTIONS, DryRun
from ...execution.expectation import Expectation
from ...model import checks
from ...model.batch import Inputs, LinkBatch
from ...model.checks import Floats, Integers, PathLike, Seed
from ...model.hamiltonian import NORMALIZATIONS, detection_hamiltonian, detection_offset
from ...model.problem import MIMODetectionProblem, checked_problem, links_of, shape_of
from ...warm_start.provider import WarmStart, checked_warm_start, start_probabilities
from ..base import Decisions, SoftDetector
from . import defaults, runs
from .decision import DECISIONS
from .eigensolver import minimum_eigenvalue
from .plan import Plan
from .result import QAOAResult, Sampled, in_order
from .runs import Group, SubmittedRun

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
    from qiskit.providers import BackendV2
    from qiskit.quantum_info import SparsePauliOp

Problems = MIMODetectionProblem | Iterable[MIMODetectionProblem]


@dataclass(frozen=True)
class LinearRampQAOA(SoftDetector):
    """Detect symbols by sampling a few warm-started circuits with fixed angles.

    The answer is always a bitstring that was sampled. The defaults are tuned for each depth and
    may improve between releases: :meth:`pinned` writes them out.

    Args:
        sampler: Any ``BaseSamplerV2``. None is the built-in noiseless simulator.
        backend: The device to compile for. By default the sampler's own, if it names one.
        pass_manager: Transpiles the circuit instead of the built-in choice of qubits.
        reps: The number of layers; 0 samples the warm start alone. By default 5, or with a
            backend as many up to 5 as its error rates allow.
        shots: The whole budget for one problem, shared equally by the ramps (rounded down).
        warm_start: A provider, one probability per qubit, or None for a uniform start.
            ``"auto"`` is BM-BCD with soft bits tuned for the depth.
        decision: ``"best"`` takes the cheapest sample. ``"most_frequent"`` takes each ramp's
            most frequent sample, and the cheapest of those. ``"expectation"`` takes the
            cheapest sample of the ramp with the lowest mean cost.
        seed: Fixes the built-in simulator's samples. A sampler has its own seed.
        ramps: Schedules, or (Δγ, Δβ) pairs for linear ramps. By default tuned for the depth.
        mixer: ``"warm"``, whose ground state is the start, or ``"x"``, the transverse field.
        normalization: What the cost is divided by: ``"mean_diagonal"`` (of G; the default for
            detection), ``"max_coefficient"``, ``"local_field"`` (the root mean square field on
            a qubit; the default for other operators) or ``"none"``.
        problems_per_job: Make jobs smaller than the service's limits require.
        soft: Also give max-log LLRs from the samples. This needs the noise variance.
        llr_clip: LLRs are clipped to ± this.

    >>> from qiskit_mimo import QAM, MIMODetectionProblem
    >>> problem = MIMODetectionProblem([[1, 0.4], [0.3j, 1]], [2.6 + 2.1j, -1.2 + 3.8j], QAM(16))
    >>> LinearRampQAOA(seed=1).solve(problem).symbols
    array([ 3.+1.j, -1.+3.j])
    """

    sampler: BaseSamplerV2 | None = None
    _: KW_ONLY
    backend: BackendV2 | None = None
    pass_manager: Any = None
    reps: int | None = None
    shots: int = 2048
    warm_start: WarmStart = "auto"
    decision: str = "best"
    seed: Seed = None
    ramps: Sequence[Any] | None = None
    mixer: str = "warm"
    normalization: str | None = None
    problems_per_job: int | None = None
    _compiler: Compiler = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("decision", self.decision, DECISIONS)
        checks.choice("mixer", self.mixer, MIXERS)
        if self.normalization is not None:
            checks.choice("normalization", self.normalization, NORMALIZATIONS)
        ramps = None if self.ramps is None else checked_schedules("ramps", self.ramps)
        fixed = (len(ramp.gamma) for ramp in ramps or () if isinstance(ramp, FixedAngles))
        reps = next(fixed, None) if self.reps is None else checked_reps(self.reps)
        most = self.problems_per_job
        checks.set_fields(
            self,
            ramps=ramps,
            reps=reps,
            shots=checks.integer("shots", self.shots, 1, MAX_EXECUTIONS),
            warm_start=checked_warm_start(self.warm_start),
            seed=checks.fixed_seed(self.seed),
            problems_per_job=most if most is None else checks.integer("problems_per_job", most, 1),
            _compiler=Compiler(self.sampler, self.backend, self.pass_manager),
        )
        self._ramps(defaults.DEFAULT_REPS if reps is None else reps)

    @classmethod
    def paper(cls, name: str = "wslr-w", **settings: Any) -> Self:
        """A solver with the paper's published settings, which will never change.

        Args:
            name: ``"wslr-w"`` (the proposed one), ``"wslr-rx"`` and ``"lr-qaoa"`` use ramps;
                ``"ws-w"``, ``"ws-rx"`` and ``"qaoa"`` use flat schedules.
            settings: Any argument of the class, such as ``shots`` or ``seed``.
        """
        checks.choice("name", name, defaults.PAPER_VARIANTS)
        return cls(**(defaults.paper_settings(name) | settings))

    @classmethod
    def control(cls, *, shots: int = 2048, **settings: Any) -> Self:
        """The fair control: no layers, and a start tuned for that case at these ``shots``."""
        start = defaults.control_warm_start(checks.integer("shots", shots, 1))
        return cls(reps=0, shots=shots, warm_start=start, **settings)

    def pinned(self, problem: MIMODetectionProblem | None = None) -> Self:
        """This solver with every default written out. Copy its ``repr`` to keep the constants.

        Args:
            problem: Needed only if a backend is to choose the depth.
        """
        return self._pinned(None if problem is None else links_of([checked_problem(problem)]))

    def circuits(self, problem: MIMODetectionProblem) -> list[QuantumCircuit]:
        """The measured circuits that ``solve`` runs, one per ramp. Clbit i is qubit i."""
        return self._compiler.circuits(self._plan_of(problem).circuits)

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
        if self.sampler is not None or journal is not None:
            return self.submit(problems, journal=journal, service=service, abandon=abandon).result()
        groups = _groups(problems)
        parts = (part for group in self._runnable(groups) for part in self._sample(*group))
        results = in_order(parts, sum(len(links) for links, _ in groups))
        return results[0] if isinstance(problems, MIMODetectionProblem) else results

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
        if self.sampler is None:
            raise ValueError("sampler is None, and the built-in simulator has no jobs to record")
        single = isinstance(problems, MIMODetectionProblem)
        return runs.submit(
            self, self._runnable(_groups(problems)), single, journal, service, abandon
        )

    def dry_run(self, problems: Problems) -> DryRun:
        """Count the jobs, gates and QPU time that ``solve`` would take, and run nothing."""
        workloads = [self._plan(*group).workload for group in _groups(problems)]
        if not workloads:
            raise ValueError("problems is empty")
        return packing.estimate(workloads, self.sampler, self._compiler, self.problems_per_job)

    def expected_cost(
        self,
        problem: MIMODetectionProblem,
        schedules: Sequence[Any] | None = None,
        *,
        estimator: BaseEstimatorV2 | None = None,
    ) -> Floats:
        """⟨‖y − Hx‖²⟩ in this solver's state under each schedule, shape (R,).

        Args:
            problem: The problem.
            schedules: Schedules or (Δγ, Δβ) pairs. By default the solver's ramps.
            estimator: Any ``BaseEstimatorV2``. None is the built-in simulator, which is exact.
        """
        compiler = self._compiler.for_estimator(estimator, checked_problem(problem).num_qubits)
        plan = self._plan_of(problem)
        if schedules is not None:
            plan = replace(plan, ramps=checked_schedules("schedules", schedules))
        energies = Expectation(plan.hamiltonian, estimator, compiler)(plan.circuits)
        return (energies + detection_offset(plan.links)) * plan.links.gain**2

    @classmethod
    def supports_aux_operators(cls) -> bool:
        """True: part of the ``SamplingMinimumEigensolver`` interface."""
        return True

    def compute_minimum_eigenvalue(self, operator: SparsePauliOp, aux_operators: Any = None) -> Any:
        """Search any diagonal operator for its minimum, as a ``SamplingMinimumEigensolver``.

        The start is uniform unless ``warm_start`` is a list of probabilities.

        Args:
            operator: A ``SparsePauliOp`` of I and Z.
            aux_operators: A list or dict of diagonal operators, averaged over the samples.

        Returns:
            A ``SamplingMinimumEigensolverResult``. ``eigenvalue`` is the value of the chosen
            sample, and ``eigenstate`` holds the frequencies of all samples.
        """
        return minimum_eigenvalue(self, operator, aux_operators)

    def _decide(self, links: LinkBatch, **options: Any) -> Decisions:
        parts = self._sample(links, np.arange(len(links)), **options)
        ranks, llrs = zip(*(part.decisions() for part in parts), strict=True)
        return np.concatenate(ranks), np.concatenate(llrs) if self.soft else None

    def _slice_size(self, inputs: Inputs) -> int:
        self._compiler.check_size(inputs.channel.shape[-1] * inputs.qam.bits_per_symbol)
        if self.sampler is not None:
            return inputs.count
        return super()._slice_size(inputs) // inputs.qam.bits_per_symbol

    def _runnable(self, groups: list[Group]) -> list[Group]:
        """``groups``, once all are known to fit."""
        for links, _ in groups:
            self._compiler.check_size(links.num_qubits)
        return groups

    def _sample(self, links: LinkBatch, positions: Integers, **options: Any) -> Iterable[Sampled]:
        if self.sampler is None:
            return runs.sample_plan(self, self._plan(links, positions))
        return runs.submit(self, [(links, positions)], False, **options)._sampled()

    def _depth(self, support: Callable[[], Any]) -> int:
        """The number of layers. ``support`` gives the terms, if a backend needs them."""
        if self.reps is not None:
            return self.reps
        reps = defaults.DEFAULT_REPS
        if self._compiler.backend is not None:
            per_layer = self._compiler.fidelity(support(), 1, readout=False)
            while (
                per_layer is not None
                and reps > 1
                and per_layer**reps < defaults.LEAST_GATE_FIDELITY
            ):
                reps -= 1
        return reps

    def _ramps(self, reps: int, fallback: Any = None) -> tuple[Schedule, ...]:
        if reps == 0:
            return (FixedAngles((), ()),)
        ramps = tuple(self.ramps or fallback or defaults.tuned(reps)[1])
        for ramp in ramps:
            if isinstance(ramp, FixedAngles):
                ramp.angles(reps)
        if self.shots < len(ramps):
            raise ValueError(f"shots must be at least {len(ramps)}, one per ramp; got {self.shots}")
        return ramps

    def _settings(self, links: LinkBatch | None) -> dict[str, Any]:
        """The settings that have a default, resolved for links of this shape."""

        def support() -> Any:
            if links is None:
                raise ValueError("problem is needed, because the backend chooses the depth for it")
            return detection_hamiltonian(links[:1]).support

        reps = self._depth(support)
        tuned = isinstance(self.warm_start, str)
        return {
            "reps": reps,
            "ramps": self._ramps(reps),
            "warm_start": defaults.tuned(reps)[0] if tuned else self.warm_start,
            "normalization": self.normalization or "mean_diagonal",
        }

    def _pinned(self, links: LinkBatch | None) -> Self:
        return replace(self, **self._settings(links))

    def _plan_of(self, problem: MIMODetectionProblem) -> Plan:
        return self._plan(links_of([checked_problem(problem)]), np.arange(1))

    def _plan(self, links: LinkBatch, positions: Integers) -> Plan:
        if self.soft:
            self._llr_noise(links)  # Fail before any job is paid for.
        settings, fidelity = self._settings(links), None
        if self._compiler.backend is not None:
            support = detection_hamiltonian(links[:1]).support
            fidelity = self._compiler.fidelity(support, settings["reps"])
        return Plan(
            links=links,
            positions=positions,
            start=start_probabilities(settings.pop("warm_start"), links),
            shots=self.shots // len(settings["ramps"]),
            mixer=self.mixer,
            decision=self.decision,
            llr_clip=self.llr_clip if self.soft else None,
            expected_fidelity=fidelity,
            **settings,
        )


def _groups(problems: Problems) -> list[Group]:
    """The problems as batches of one shape each."""
    listed = list(problems) if isinstance(problems, Iterable) else [problems]
    places = defaultdict(list)
    for position, problem in enumerate(listed):
        places[shape_of(checked_problem(problem))].append(position)
    return [(links_of([listed[i] for i in each]), np.array(each)) for each in places.values()]
