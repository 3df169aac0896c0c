"""Expected costs, on the built-in simulator or on any Estimator."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qiskit_mimo.execution.batch import CircuitBatch, Workload
from qiskit_mimo.execution.device import dry_run, runtime, usage
from qiskit_mimo.execution.device.backends import backend_of
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.execution.device.dry_run import DryRun
from qiskit_mimo.execution.device.jobs import JobError
from qiskit_mimo.execution.device.packing import layout_of
from qiskit_mimo.execution.simulator import statevector
from qiskit_mimo.execution.simulator.averages import batch_averages
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.hamiltonian import IsingBatch

if TYPE_CHECKING:
    from qiskit.primitives import BaseEstimatorV2

_USUAL_PRECISION = 1 / 64


def checked_estimator(estimator: BaseEstimatorV2 | None) -> BaseEstimatorV2 | None:
    """Return ``estimator``, after checking that it is a Qiskit Estimator or None."""
    checks.qiskit_object("estimator", estimator, "primitives", "BaseEstimatorV2")
    return estimator


class Expectation:
    """⟨H⟩ of one Hamiltonian in the states of many circuits."""

    def __init__(
        self, observable: IsingBatch, estimator: BaseEstimatorV2 | None, compiler: Compiler
    ) -> None:
        self._observable = observable
        self._estimator = checked_estimator(estimator)
        self._compiler = compiler.for_estimator(estimator)
        runtime.warn_if_mock("estimator", estimator)
        if estimator is None:
            statevector.check_size(observable.num_qubits)

    def __call__(self, batch: CircuitBatch) -> Floats:
        """The values (R,) for a batch of one problem."""
        if self._estimator is None:
            self._compiler.warn_of_unused_passes("estimator", "FastEstimator")
            if batch.own is not None:
                from qiskit_mimo.execution.primitives.fast_estimator import FastEstimator

                return Expectation(self._observable, FastEstimator(), Compiler(None, None))(batch)
            observable = self._observable
            # Not a BLAS product: its idle threads would spin on the simulator's cores.
            averages = batch_averages(batch, observable.masks)
            return np.einsum("rt,t", averages, observable.coefficients[0])
        # Estimators drop terms below 1e-8, and then reject an observable with none left. So a
        # small observable is scaled up until its largest term is 1, and its values are scaled back.
        largest = np.abs(self._observable.coefficients).max(initial=0)
        size = min(largest, 1)
        if size < 1e-300:
            return np.zeros(batch.per_problem)
        template = self._compiler.template(batch.shape, measured=False)
        operator = self._observable.scaled(np.array([1 / size])).operator()
        observable = operator.apply_layout(template.final_wires, template.circuit.num_qubits)
        pubs = [(template.circuit, observable, template.values(batch))]
        estimator = self._estimator
        service = runtime.service_of(estimator)
        try:
            tag = runtime.new_tag(estimator)
            job = runtime.send(estimator, lambda: estimator.run(pubs), tag, service)
        except runtime.RefusedError as error:
            raise JobError(str(error)) from error
        try:
            result = runtime.result_of(job, runtime.RETRY_SECONDS)
        except Exception as error:
            if service is None and runtime.is_simulator(estimator):
                raise
            raise JobError(
                f"Job {job.job_id()}: {type(error).__name__}: {error}.", [str(job.job_id())]
            ) from error
        return size * np.asarray(result[0].data.evs, float)

    def dry_run(self, batch: CircuitBatch, calls: int) -> DryRun:
        """The cost of so many calls, without what error mitigation adds."""
        estimator, compiler = self._estimator, self._compiler
        if estimator is None:
            return DryRun()
        precision = runtime.option(estimator, "default_precision") or _USUAL_PRECISION
        shots = runtime.option(estimator, "default_shots") or math.ceil(precision**-2)
        workload = Workload(batch, shots, batch.start)
        layout = layout_of(workload, estimator, compiler)
        once = dry_run.of_circuits(workload, layout, compiler, batch.per_problem, 1)
        in_session = usage.session_of(estimator) is not None
        return replace(dry_run.total([once] * calls), in_session=in_session)


def is_noiseless(estimator: BaseEstimatorV2 | None) -> bool:
    """Whether an estimator is known to simulate, and with no device's noise."""
    return estimator is None or (backend_of(estimator) is None and runtime.is_simulator(estimator))
