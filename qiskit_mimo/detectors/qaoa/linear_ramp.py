"""Warm-start linear-ramp QAOA."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import FrozenInstanceError, dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from qiskit_mimo.circuit.schedules import (
    FixedAngles,
    checked_schedules,
    schedules_for,
)
from qiskit_mimo.circuit.tilts import MIXERS
from qiskit_mimo.detectors.qaoa import defaults, depth
from qiskit_mimo.detectors.qaoa.controls import ControlMethod
from qiskit_mimo.detectors.qaoa.decoding import DECISIONS
from qiskit_mimo.detectors.qaoa.eigensolver import minimum_eigenvalue
from qiskit_mimo.detectors.qaoa.solver import FixedAngleSolver
from qiskit_mimo.detectors.qaoa.window_sets import WholeWindow, WindowSet
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.execution.expectation import Expectation
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import LinkBatch, LinkSize
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.constants import constant
from qiskit_mimo.model.hamiltonian import NORMALIZATIONS, detection_hamiltonian, detection_offset
from qiskit_mimo.model.problem import MIMODetectionProblem, checked_problem, links_of
from qiskit_mimo.records.record import Settings
from qiskit_mimo.warm_start.provider import WarmStart, checked_warm_start, start_probabilities

if TYPE_CHECKING:
    from qiskit.primitives import BaseEstimatorV2
    from qiskit.quantum_info import SparsePauliOp


@dataclass(frozen=True, repr=False, kw_only=True)
class LinearRampQAOA(FixedAngleSolver):
    """Detect symbols by sampling a few warm-started circuits with fixed angles.

    This is the paper's Algorithm 2. The cost becomes a Hamiltonian, a relaxation gives the start
    and the mixer, each ramp gives one circuit, and the answer is chosen among the samples. It is
    always a bitstring that was sampled.

    The defaults follow the shots and the device's fidelity, and may improve between releases:
    :meth:`pinned` writes them out.

    Args:
        sampler: Any ``BaseSamplerV2``. None is the built-in noiseless simulator.
        backend: The device to compile for. By default the sampler's own, if it names one.
        pass_manager: Transpiles the circuit instead of the built-in choice of qubits.
        reps: The number of layers; 0 samples the warm start alone, and is the control. By default
            5, or under noise the depth up to 5 that should miss least.
        shots: The whole budget for one problem, shared equally by the ramps (rounded down).
        warm_start: A provider, one probability per qubit, or None for a uniform start.
            ``"auto"`` is BM-BCD with soft bits tuned for the depth and the shots.
        decision: ``"best"`` takes the cheapest sample. ``"most_frequent"`` takes each ramp's
            most frequent sample, and the cheapest of those. ``"expectation"`` takes the
            cheapest sample of the ramp with the lowest mean cost.
        seed: Fixes the built-in simulator's samples. A sampler has its own seed.
        ramps: Schedules, or (Δγ, Δβ) pairs for linear ramps. By default two tuned ones.
        mixer: ``"warm"``, whose ground state is the start, or ``"x"``, the transverse field.
        normalization: What the cost is divided by: ``"mean_diagonal"`` (of G; the default for
            detection), ``"max_coefficient"``, ``"local_field"`` (the root mean square field on
            a qubit; the default for other operators) or ``"none"``.
        tiles: How many circuits run side by side on the chip, which divides the QPU time.
            ``"auto"`` takes every line that keeps half the fidelity of the best.
        ansatz: Your own circuit, as a function ``(cost, start, angles)`` that returns it
            unmeasured. It is called with Parameters for the weights of the ``SparsePauliOp``
            ``cost``, for P(qubit = 1) in the array ``start``, and for the array ``angles``, and
            with numbers as a check. Its cost layers are counted, unless ``reps`` states their
            number. It cannot go with the other arguments that describe our circuit.
        angles: The values of those angles, which :func:`tune` fits.
        method: The version of the method, which :meth:`pinned` writes out. By default the latest.
        problems_per_job: Make jobs smaller than the service's limits require.
        soft: Also give max-log LLRs from the samples. This needs the noise variance.
        llr_clip: LLRs are clipped to ± this.

    >>> from qiskit_mimo import QAM, MIMODetectionProblem
    >>> problem = MIMODetectionProblem([[1, 0.4], [0.3j, 1]], [2.6 + 2.1j, -1.2 + 3.8j], QAM(16))
    >>> LinearRampQAOA(seed=1).solve(problem).symbols
    array([ 3.+1.j, -1.+3.j])
    """

    warm_start: WarmStart = constant(lambda _, x: checked_warm_start(x), fit=True, default="auto")
    ramps: Sequence[Any] | None = constant(checked_schedules, fit=True)
    normalization: str | None = constant(lambda name, x: checks.choice(name, x, NORMALIZATIONS))
    decision: str = "best"
    mixer: str = "warm"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("decision", self.decision, DECISIONS)
        checks.choice("mixer", self.mixer, MIXERS)
        fixed = [ramp for ramp in self.ramps or () if isinstance(ramp, FixedAngles)]
        if fixed and self.reps is None:
            checks.set_fields(self, reps=len(fixed[0].gamma))
        layers = depth.MOST_REPS if self.reps is None else self.reps
        if self.ansatz is None:
            schedules_for(layers, self.shots, self.ramps or defaults.tuned(layers)[1])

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

    @ControlMethod
    @classmethod
    def control(cls, *, shots: int = 2048, **settings: Any) -> Self:
        """The fair control: no layers, and a start tuned for that case at these ``shots``.

        Called on a solver, it keeps that solver's shots, seed and soft output, unless you give
        others. It takes no sampler and no ``ansatz`` from it, and so meets no noise.
        """
        start = defaults.control_warm_start(checks.integer("shots", shots, 1))
        return cls(reps=0, shots=shots, warm_start=start, **settings)

    def expected_cost(
        self,
        problem: MIMODetectionProblem,
        schedules: Sequence[Any] | None = None,
        *,
        estimator: BaseEstimatorV2 | None = None,
    ) -> Floats:
        """⟨‖y − Hx‖²⟩ in this solver's state under each schedule, shape (R,).

        Args:
            problem: The link whose cost is averaged.
            schedules: Schedules or (Δγ, Δβ) pairs. By default the solver's ramps.
            estimator: Any ``BaseEstimatorV2``. None is the built-in simulator, which is exact.
        """
        pipeline, links = self._engine(self._pinned()), links_of([checked_problem(problem)])
        expectation = Expectation(detection_hamiltonian(links), estimator, pipeline.compiler)
        plan = pipeline.plan(links)
        if schedules is not None:
            if self.ansatz is not None:
                raise ValueError("schedules describes our own circuit, so it cannot go with ansatz")
            plan = replace(plan, ramps=checked_schedules("schedules", schedules))
        return (expectation(plan.workload.batch) + detection_offset(links)) * links.gain**2

    @classmethod
    def supports_aux_operators(cls) -> bool:
        """Say that ``compute_minimum_eigenvalue`` also averages auxiliary operators."""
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
        return minimum_eigenvalue(self, self._engine(), operator, aux_operators)

    def _mixer_and_decision(self) -> tuple[str, str]:
        return self.mixer, self.decision

    def _window_size(self, settings: Settings, size: LinkSize) -> LinkSize:
        return size

    def _defaults(self, compiler: Compiler, size: LinkSize | None) -> Settings:
        choice, tuned_start = depth.Choice(self.reps or 0), isinstance(self.warm_start, str)
        if self.reps is None:
            choice = depth.choose(
                compiler,
                size,
                lambda reps, share: defaults.miss_rate(reps, share * self.shots),
                self.shots,
                least=0 if self.ramps is None and tuned_start else 1,
                method=self.method,
            )
        start, ramps = defaults.tuned(choice.reps, choice.share * self.shots)
        if choice.reps == 0:
            start = defaults.control_warm_start(self.shots)
        return {
            "reps": choice.reps,
            "ramps": self.ramps or ramps,
            "warm_start": start,
            "normalization": "mean_diagonal",
        }

    def _twin_defaults(self) -> Settings:
        reps = self.reps or depth.MOST_REPS
        start, ramps = defaults.tuned_for_twin(reps, self.shots)
        return {"reps": reps, "ramps": ramps, "warm_start": start, "normalization": "mean_diagonal"}

    def _place(self, settings: Settings, links: LinkBatch) -> WindowSet:
        """One window, which holds every level."""
        origin = np.zeros((len(links), 1, links.dimensions), np.int32)
        if links.streams is not None:
            origin[:] = links.streams.lowest
        start = start_probabilities(settings["warm_start"], links)
        return WholeWindow(origin, start[:, None], links.axes.size)


def _refuse_change(solver: LinearRampQAOA, name: str, value: object) -> None:
    if name == "initial_state":
        raise FrozenInstanceError(
            "LinearRampQAOA cannot be changed, as WarmStartQAOAOptimizer does to its qaoa. Use "
            "MinimumEigenOptimizer(LinearRampQAOA(warm_start=x)), with x the relaxed solution "
            "clipped to [ε, 1 − ε], or give that optimizer Qiskit's QAOA with a FastSampler"
        )
    _frozen_setattr(solver, name, value)


# A frozen dataclass may not define this in its body.
_frozen_setattr: Any = LinearRampQAOA.__setattr__
LinearRampQAOA.__setattr__ = _refuse_change  # type: ignore[method-assign, assignment]
