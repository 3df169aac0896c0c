"""The optimizer's loop behind ``VariationalQAOA``."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qiskit_mimo.circuit.schedules import FixedAngles, angle_table
from qiskit_mimo.detectors.base import Decisions
from qiskit_mimo.detectors.qaoa.decoding import Sampled
from qiskit_mimo.detectors.qaoa.pipeline import Engine, Pipeline
from qiskit_mimo.execution.device import dry_run
from qiskit_mimo.execution.device.jobs import NO_RECOVERY, JobError, Recovery
from qiskit_mimo.execution.expectation import Expectation, is_noiseless
from qiskit_mimo.model.batch import Inputs, LinkBatch
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.hamiltonian import detection_hamiltonian, detection_offset


class _BudgetSpentError(Exception):
    """Stops an optimizer, whatever its own idea of an iteration."""


@dataclass
class AngleSearch(Engine):
    """The ``Engine`` of ``VariationalQAOA``. The pipeline's one ramp is where the search starts."""

    pipeline: Pipeline
    estimator: Any
    minimize: Callable[..., Any]
    max_evaluations: int
    callback: Callable[[int, FixedAngles, float], object] | None

    journal_ending = None

    @property
    def primitives(self) -> list[Any]:
        """The sampler and the estimator, unless they are simulators that answer at once."""
        estimators = [] if is_noiseless(self.estimator) else [self.estimator]
        return self.pipeline.primitives + estimators

    def slice_size(self, inputs: Inputs) -> int:
        """Each link has its own angles."""
        return 1

    def decide(self, links: LinkBatch, recovery: Recovery = NO_RECOVERY) -> Decisions:
        """The answer for one link. No journal can record jobs that depend on each other."""
        return self.run(links)[0].decisions()

    def dry_run(self, links: LinkBatch) -> dry_run.DryRun:
        """The cost at ``max_evaluations``."""
        runner, workload = self.pipeline.runner, self.pipeline.plan(links[:1]).workload
        costs = [self._expectation(links[:1]).dry_run(workload.batch, self.max_evaluations)]
        if runner.primitives or self.estimator is None:
            costs.append(runner.dispatcher().dry_run([workload]))
        return replace(
            dry_run.total(costs * len(links)), auto_tiles_seconds=None, auto_tiles_most_seconds=None
        )

    def run(self, links: LinkBatch) -> tuple[Sampled, Floats]:
        """Tune the angles for one link and sample it. Also give each evaluation's cost."""
        pipeline = self.pipeline
        pipeline.check_run(links.size)
        if pipeline.runner.noiseless and not is_noiseless(self.estimator):
            warnings.warn(
                "estimator tunes the angles, but the final samples come from the noiseless "
                "simulator; pass a sampler on the same device",
                stacklevel=3,
            )
        plan = pipeline.plan(links)
        expectation, batch = self._expectation(links), plan.workload.batch
        offset, scale = detection_offset(links)[0], links.gain[0] ** 2
        tried: list[tuple[float, FixedAngles]] = []

        def objective(angles: Floats) -> float:
            if len(tried) == self.max_evaluations:
                raise _BudgetSpentError
            schedule = FixedAngles(*np.reshape(angles, (2, plan.reps)).tolist())
            cost = float(expectation(batch.with_angles(*angle_table((schedule,), plan.reps)))[0])
            tried.append(((cost + offset) * scale, schedule))
            if self.callback is not None:
                self.callback(len(tried), schedule, tried[-1][0])
            return cost + offset  # In normalised units, so tolerances mean the same at any scale.

        first = np.concatenate([batch.gammas[0], batch.betas[0]])
        try:
            with contextlib.suppress(_BudgetSpentError):
                self.minimize(fun=objective, x0=first)
            if not tried:
                raise ValueError("optimizer returned without evaluating the cost")
            best = min(tried, key=lambda trial: trial[0])[1]
            (sampled,) = pipeline.run([replace(plan, ramps=(best,))])
        except JobError as error:
            error.evaluations = [(schedule, cost) for cost, schedule in tried]
            error.add_note(f"The {len(tried)} evaluations so far are in this error's .evaluations.")
            raise
        return sampled, np.array([cost for cost, _ in tried])

    def _expectation(self, links: LinkBatch) -> Expectation:
        return Expectation(detection_hamiltonian(links), self.estimator, self.pipeline.compiler)
