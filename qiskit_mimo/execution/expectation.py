"""Expected costs, on the built-in simulator or on any Estimator."""

from typing import Any

import numpy as np

from ..model import checks
from ..model.checks import Floats
from ..model.hamiltonian import IsingBatch
from ..native.jit import kernel
from ..native.threads import spans
from .batch import CircuitBatch
from .device.compiler import Compiler
from .simulator import statevector

_PROBABILITIES_PER_SLICE = 2**22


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
            self._diagonal = np.zeros(1 << observable.num_qubits)
            self._diagonal[observable.masks] = observable.coefficients[0]
            _walsh_hadamard(self._diagonal)

    def __call__(self, batch: CircuitBatch) -> Floats:
        """The values (R,) for a batch of one problem."""
        if self._estimator is None:
            slices = spans(batch.schedules, _PROBABILITIES_PER_SLICE >> batch.num_qubits)
            parts = (batch.with_angles(batch.gammas[r], batch.betas[r]) for r in slices)
            # Not a BLAS product: its idle threads would spin on the simulator's cores.
            values = [
                np.einsum("rk,k", statevector.probabilities(p)[0], self._diagonal) for p in parts
            ]
            return np.concatenate(values)
        if not self._observable.coefficients.any():  # Estimators reject an empty observable.
            return np.zeros(batch.schedules)
        template = self._compiler.template(batch.hamiltonian.support, batch.reps, measured=False)
        observable = self._observable.operator().apply_layout(
            template.final_wires, template.circuit.num_qubits
        )
        job = self._estimator.run([(template.circuit, observable, template.values(batch))])
        return np.asarray(job.result()[0].data.evs, float)


@kernel
def _walsh_hadamard(values: Floats) -> None:
    step = 1
    while step < len(values):
        for begin in range(0, len(values), 2 * step):
            for i in range(begin, begin + step):
                values[i], values[i + step] = (
                    values[i] + values[i + step],
                    values[i] - values[i + step],
                )
        step *= 2
