"""Detectors that take a solver's windows and its decoder, and sample them without a circuit."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

from qiskit_mimo.detectors.base import SoftDetector, with_arguments
from qiskit_mimo.detectors.qaoa.design import Method, Pinned, SampledBy
from qiskit_mimo.detectors.qaoa.engine import QAOADetector, pipeline_of
from qiskit_mimo.detectors.qaoa.groups import Problems, some_groups
from qiskit_mimo.detectors.qaoa.pipeline import Pipeline
from qiskit_mimo.execution import dimod_samplers
from qiskit_mimo.execution.classical_runners import IsingRunner, MeanFieldRunner
from qiskit_mimo.execution.device.dry_run import DryRun, total
from qiskit_mimo.execution.device.jobs import NO_RECOVERY
from qiskit_mimo.execution.runners import Runner
from qiskit_mimo.model import checks
from qiskit_mimo.model.constants import seed_field
from qiskit_mimo.model.problem import MIMODetectionProblem


class OnWindows(QAOADetector):
    """A detector with the windows, the shots and the decoder of its ``solver``."""

    solver: Any
    _sampled_by: ClassVar[SampledBy] = "ising"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.solver, Method):
            raise ValueError(f"solver must be a solver with fixed angles, got {self.solver!r}")
        # These move here from the solver, so that each has one place.
        usual = {"seed": None, "soft": SoftDetector.soft, "llr_clip": SoftDetector.llr_clip}
        theirs = {name: getattr(self.solver, name) for name in usual}
        if theirs != usual:
            moved = {name: theirs[name] for name in usual if getattr(self, name) == usual[name]}
            checks.set_fields(self, solver=with_arguments(self.solver, **usual), **moved)

    @abstractmethod
    def _runner(self) -> Runner: ...

    def _engine(self, pinned: Pinned | None = None) -> Pipeline:
        designer = pipeline_of(self.solver, pinned).designer.without_circuits(self._sampled_by)
        return Pipeline(designer, self._runner(), self._clip_if_soft())

    def pinned(self, problem: MIMODetectionProblem | None = None) -> Self:
        """This detector with every tuned default written out, as arguments of its solver."""
        return with_arguments(self, solver=with_arguments(self.solver, **self._constants(problem)))

    def solve(self, problems: Problems) -> Any:
        """A ``QAOAResult`` for one problem, or a list for a sequence of them."""
        single = isinstance(problems, MIMODetectionProblem)
        results = self._engine(self._pinned()).results(self._groups(problems), NO_RECOVERY, single)
        return results[0] if single else results


def whole_solver(detector: OnWindows) -> Any:
    """A detector's solver, with the arguments that moved from it to the detector."""
    own = {name: getattr(detector, name) for name in ("seed", "soft", "llr_clip")}
    return with_arguments(detector.solver, **own)


@dataclass(frozen=True, repr=False)
class MeanField(OnWindows):
    """A solver's twin without entanglement, as its ``mean_field`` returns it.

    Each qubit keeps a state of its own, and a cost layer turns it by the mean field of the others.
    That takes no longer than adding up the terms, at any width. It meets no noise.

    The constants that suit circuits suit it badly, so it has tuned defaults of its own. For exactly
    the circuits' windows and angles, take the twin of ``solver.pinned(problem)``.

    Attributes:
        solver: The solver whose twin this is.
        seed: Fixes the samples.
    """

    solver: Any
    seed: Any = seed_field()
    _sampled_by = "mean field"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.solver.ansatz is not None:
            raise ValueError(
                "mean_field knows only our own layers, and solver has an ansatz; write your "
                "circuit's twin as the function of an IsingDetector"
            )

    def __repr__(self) -> str:
        return f"{whole_solver(self)!r}.mean_field()"

    def __str__(self) -> str:
        return f"{whole_solver(self)}.mean_field()"

    def _runner(self) -> Runner:
        return MeanFieldRunner(self.seed)


@dataclass(frozen=True, repr=False)
class IsingDetector(OnWindows):
    """Detect symbols with any sampler of Ising problems, on the windows of one of our solvers.

    No circuit runs. The sampler gets the windows in batches, and the answer is its cheapest sample.
    If a dimod sampler returns more reads than there are shots, that many are drawn from them at
    random, with a warning. Of ``dimod.ExactSolver``, which lists every state, the best are kept.

    Args:
        sampler: A dimod sampler, or a function ``(windows, shots, rng)``. That gets an
            ``IsingWindows`` of W windows on n qubits, the shots for each, and a NumPy generator.
            It returns bits of shape (W, shots, n).
        solver: Gives the windows and the shots. Its ``seed``, ``soft`` and ``llr_clip`` hold unless
            you give others here.
        options: Keywords for a dimod sampler. It gets ``num_reads`` and ``seed`` from us, if its
            ``parameters`` or its ``sample`` name them.
        max_variables: Put unconnected windows into one call of a dimod sampler, up to so many
            variables. By default only the simulated samplers of ``dwave-samplers`` get several.
        seed: Fixes ``rng``, and the seeds that a dimod sampler gets. The samples of a problem also
            depend on the others in its batch.
        soft: Also give max-log LLRs from the samples. This needs the noise variance.
        llr_clip: LLRs are clipped to ± this.

    >>> import qiskit_mimo as qm
    >>> def from_the_start(windows, shots, rng):
    ...     start = windows.start[:, None]
    ...     return rng.random((len(start), shots, start.shape[2])) < start
    >>> detector = qm.IsingDetector(from_the_start, qm.LatticeQAOA(shots=16), seed=1)
    >>> detector.detect([[1.0]], [2.9 - 1.2j], qm.QAM(16), 0.1).symbols
    array([3.-1.j])
    """

    sampler: Any
    solver: Any
    _: KW_ONLY
    options: Mapping[str, Any] | None = None
    max_variables: int | None = None
    seed: Any = seed_field()

    def __post_init__(self) -> None:
        super().__post_init__()
        if dimod_samplers.is_dimod(self.sampler):
            options = dimod_samplers.checked_options(self.sampler, self.options or {})
            checks.set_fields(self, options=dict(sorted(options.items())) or None)
            if self.max_variables is not None:
                most = dimod_samplers.checked_max_variables(self.sampler, self.max_variables)
                checks.set_fields(self, max_variables=most)
            if self.seed is not None:
                dimod_samplers.warn_if_seed_is_lost(self.sampler, options)
        elif isinstance(self.sampler, type) or not callable(self.sampler):
            raise ValueError(
                "sampler must be an instance of a dimod sampler, or a function of (windows, shots, "
                f"rng); got {self.sampler!r}"
            )
        elif self.options:
            raise ValueError(
                "options is for a dimod sampler; bind a function's with functools.partial"
            )
        elif self.max_variables is not None:
            raise ValueError("max_variables is for a dimod sampler; a function gets all windows")

    def dry_run(self, problems: Problems) -> DryRun:
        """Count a dimod sampler's calls as ``jobs``, and make none.

        A sampler that takes no ``num_reads`` is taken to return one read a call.
        """
        if not dimod_samplers.is_dimod(self.sampler):
            raise ValueError("dry_run is for a dimod sampler; what a function costs is not known")
        function, pipeline, costs = self._function(), self._engine(self._pinned()), []
        for group, _ in some_groups(problems):
            for _, links in pipeline.slices(group, NO_RECOVERY):
                plan = pipeline.plan(links)
                _, windows, size = plan.windows.start.shape
                count, shots = len(links) * windows, plan.shots * len(plan.ramps)
                calls = function.calls(count, size, shots)
                costs.append(DryRun(calls, count, count * shots, size))
        return total(costs)

    def _function(self) -> dimod_samplers.DimodFunction:
        return dimod_samplers.DimodFunction(self.sampler, self.options or {}, self.max_variables)

    def _runner(self) -> Runner:
        if not dimod_samplers.is_dimod(self.sampler):
            return IsingRunner(self.sampler, self.seed, local=None)
        return IsingRunner(self._function(), self.seed, local=dimod_samplers.is_local(self.sampler))
