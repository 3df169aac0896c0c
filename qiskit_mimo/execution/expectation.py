"""Expected costs, on the built-in simulator or on any Estimator."""

from typing import Any

import numpy as np

from ..model import checks
from ..model.checks import Floats
from ..model.hamiltonian import IsingBatch
from .batch import CircuitBatch
from .device.compiler import Compiler
from .simulator import statevector
from .simulator.averages import batch_averages


def checked_estimator(estimator: Any) -> Any:
    """``estimator`` itself, if it is one or None."""
    checks.qiskit_object("estimator", estimator, "primitives", "BaseEstimatorV2")
    return estimator


class Expectation:
    """⟨H⟩ of one Hamiltonian in the states of many circuits."""

    def __init__(self, observable: IsingBatch, estimator: Any, compiler: Compiler) -> None:
        self._observable, self._estimator = observable, checked_estimator(estimator)
        self._compiler = compiler.for_estimator(estimator)
        if estimator is None:
            statevector.check_size(observable.num_qubits)

    def __call__(self, batch: CircuitBatch) -> Floats:
        """The values (R,) for a batch of one problem."""
        if self._estimator is None:
            observable = self._observable
            # Not a BLAS product: its idle threads would spin on the simulator's cores.
            averages = batch_averages(batch, observable.masks)
            return np.einsum("rt,t", averages, observable.coefficients[0])
        if not self._observable.coefficients.any():  # Estimators reject an empty observable.
            return np.zeros(batch.per_problem)
        template = self._compiler.template(batch.hamiltonian.support, batch.reps, measured=False)
        observable = self._observable.operator().apply_layout(
            template.final_wires, template.circuit.num_qubits
        )
        job = self._estimator.run([(template.circuit, observable, template.values(batch))])
        return np.asarray(job.result()[0].data.evs, float)
