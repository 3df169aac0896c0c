"""QAOA whose angles an optimizer tunes for each problem."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, overload

from qiskit_mimo.circuit.schedules import (
    FixedAngles,
    LinearRamp,
    Schedule,
    checked_schedules,
)
from qiskit_mimo.detectors.qaoa import defaults
from qiskit_mimo.detectors.qaoa.angle_search import AngleSearch
from qiskit_mimo.detectors.qaoa.design import Pinned
from qiskit_mimo.detectors.qaoa.engine import QAOADetector, pipeline_of
from qiskit_mimo.detectors.qaoa.groups import Problems, checked_problems
from qiskit_mimo.detectors.qaoa.linear_ramp import LinearRampQAOA
from qiskit_mimo.detectors.qaoa.result import QAOAResult, results_of
from qiskit_mimo.detectors.slicing import copies_seen
from qiskit_mimo.execution.device import dry_run
from qiskit_mimo.execution.device.dry_run import DryRun
from qiskit_mimo.execution.device.jobs import JobError
from qiskit_mimo.execution.expectation import checked_estimator
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Floats, Seed
from qiskit_mimo.model.constants import constant
from qiskit_mimo.model.problem import MIMODetectionProblem, links_of
from qiskit_mimo.native.lazy import lazy
from qiskit_mimo.native.streams import row_hashes
from qiskit_mimo.warm_start.provider import WarmStart

if TYPE_CHECKING:
    from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
    from qiskit.providers import BackendV2

# The Hamiltonian of a cold start spans a far wider range, so its γ must be smaller.
_COLD_RAMP = LinearRamp(0.05, 0.5)
_FIRST_STEP = 0.05


@dataclass(frozen=True, eq=False)
class VariationalResult(QAOAResult):
    """A ``QAOAResult`` whose ``ramp`` holds the best angles that the optimizer tried.

    Attributes:
        history: ⟨‖y − Hx‖²⟩ at each circuit evaluation, shape (evaluations,).
    """

    history: Floats = field(repr=False)


@dataclass(frozen=True, repr=False)
class VariationalQAOA(QAOADetector):
    """Tune the 2p angles for the least expected cost, then sample and take the cheapest sample.

    Args:
        sampler: Takes the final samples. None is the built-in simulator.
        estimator: Evaluates the expected cost. None is the built-in simulator, which is exact.
        optimizer: A method name of ``scipy.optimize.minimize``, a qiskit-algorithms optimizer,
            or a function called as ``optimizer(fun=..., x0=...)``.
        max_evaluations: The most circuit evaluations for one problem.
        initial: The schedule to start from. By default a linear ramp.
        callback: Called after each evaluation with its number (from 1), the angles as
            ``FixedAngles``, and ⟨‖y − Hx‖²⟩.
        reps: The number of layers, p.
        shots: The final samples.
        warm_start: A provider, one probability per qubit, or ``"auto"`` for BM-BCD. None is a
            uniform start, which gives standard QAOA.
        seed: Fixes the built-in simulator's samples. An optimizer has its own seed.
        backend: The device to compile for. By default the sampler's own, if it names one.
        pass_manager: Transpiles the circuit instead of the built-in choice of qubits.
        mixer: ``"warm"``, whose ground state is the start, or ``"x"``, the transverse field.
        normalization: What the cost is divided by in the circuit.
        soft: Also give max-log LLRs from the samples. This needs the noise variance.
        llr_clip: LLRs are clipped to ± this.

    >>> import qiskit_mimo as qm
    >>> problem = qm.MIMODetectionProblem([[1.0]], [2.9 - 1.2j], qm.QAM(16), 0.1)
    >>> result = qm.VariationalQAOA(reps=1, max_evaluations=10, seed=1).solve(problem)
    >>> result.symbols, len(result.history)
    (array([3.-1.j]), 10)
    """

    sampler: BaseSamplerV2 | None = None
    _: KW_ONLY
    estimator: BaseEstimatorV2 | None = None
    optimizer: Any = "COBYLA"
    max_evaluations: int = constant(checks.integer, 1, default=200)
    initial: Schedule | None = None
    callback: Callable[[int, FixedAngles, float], object] | None = None
    reps: int = constant(checks.integer, 1, default=5)
    shots: int = constant(checks.integer, 1, default=2048)
    warm_start: WarmStart = "auto"
    seed: Seed = None
    backend: BackendV2 | None = None
    pass_manager: Any = None
    mixer: str = "warm"
    normalization: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_estimator(self.estimator)
        if self.callback is not None and not callable(self.callback):
            raise ValueError(f"callback must be callable, got {self.callback!r}")
        _minimizer(self.optimizer, self.max_evaluations)
        checks.set_fields(self, seed=self._cache.seed, warm_start=self._cache.warm_start)

    @lazy
    def _cache(self) -> LinearRampQAOA:
        if self.initial is not None:
            initial = checked_schedules("initial", [self.initial])
        else:
            warm = defaults.tuned(self.reps)[1][:1]
            initial = (_COLD_RAMP,) if self.warm_start is None else warm
        shared = "backend pass_manager reps shots warm_start seed mixer normalization soft llr_clip"
        settings = {name: getattr(self, name) for name in shared.split()}
        return LinearRampQAOA(self.sampler, ramps=initial, **settings)

    def _sampling(self) -> QAOADetector:
        return self._cache

    def _engine(self, pinned: Pinned | None = None) -> AngleSearch:
        pipeline, limit = pipeline_of(self._cache, pinned), self.max_evaluations
        minimize = _minimizer(self.optimizer, limit)
        return AngleSearch(pipeline, self.estimator, minimize, limit, self.callback)

    @overload
    def solve(self, problems: MIMODetectionProblem) -> VariationalResult: ...

    @overload
    def solve(self, problems: Iterable[MIMODetectionProblem]) -> list[VariationalResult]: ...

    def solve(self, problems: Problems) -> VariationalResult | list[VariationalResult]:
        """Solve one problem, or each of a sequence in turn."""
        single = not isinstance(problems, Iterable)
        listed, results = checked_problems(problems), []
        engine, seen = self._engine(self._pinned()), self._seen()
        try:
            for links in _each_alone(listed, Counter() if seen is None else seen):
                sampled, history = engine.run(links)
                (result,) = results_of(sampled)
                results.append(VariationalResult(**vars(result), history=history))
        except JobError as error:
            error.results = [*results, *[None] * (len(listed) - len(results))]
            raise
        return results[0] if single else results

    def dry_run(self, problems: Problems) -> DryRun:
        """Count the jobs and QPU time of ``solve`` at ``max_evaluations``, and run nothing.

        An estimator's error mitigation adds circuits that are not counted.
        """
        if not (listed := checked_problems(problems)):
            raise ValueError("problems is empty")
        engine = self._engine(self._pinned())
        return dry_run.total(engine.dry_run(links_of([problem])) for problem in listed)


def _each_alone(problems: list[MIMODetectionProblem], seen: Counter[int]) -> Iterator[LinkBatch]:
    """Each problem as a batch of one, which knows how many copies of it were ``seen`` before."""
    for problem in problems:
        links = links_of([problem])
        links.repeats = copies_seen(row_hashes(links.identity), seen)
        yield links


def _minimizer(optimizer: Any, budget: int) -> Callable[..., Any]:
    """Any kind of ``optimizer`` as a function that is called with ``fun`` and ``x0``."""
    if hasattr(optimizer, "minimize") and not isinstance(optimizer, type):
        return optimizer.minimize
    if callable(optimizer) and not isinstance(optimizer, type):
        return optimizer
    from scipy.optimize import minimize

    # The single-precision simulator needs finite differences far wider than SciPy's default.
    wide = {"eps": 1e-3}
    methods: dict[str, dict[str, float]] = {
        "COBYLA": {"rhobeg": _FIRST_STEP, "maxiter": max(budget, 1000)},
        "COBYQA": {"initial_tr_radius": _FIRST_STEP},
        "NELDER-MEAD": {},
        "POWELL": {},
    } | dict.fromkeys(["BFGS", "L-BFGS-B", "CG", "SLSQP", "TNC"], wide)
    name = checks.choice("optimizer", str(optimizer).upper(), methods)
    return functools.partial(minimize, method=name, options=methods[name])
