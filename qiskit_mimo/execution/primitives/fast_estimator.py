"""The built-in simulator as a Qiskit Estimator."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit.primitives import (
    BaseEstimatorV2,
    DataBin,
    EstimatorPubLike,
    PrimitiveResult,
    PubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparsePauliOp

from qiskit_mimo.circuit.lowering import without_namesakes
from qiskit_mimo.execution.primitives.fast_sampler import flat_values
from qiskit_mimo.execution.primitives.finished_job import FinishedJob
from qiskit_mimo.execution.primitives.observables import term_averages
from qiskit_mimo.execution.primitives.prepared import Preparer
from qiskit_mimo.execution.primitives.reading import ELSEWHERE

_ENLARGEMENT = 2.0**400


class FastEstimator(BaseEstimatorV2):
    """Exact expectation values, on the built-in noiseless simulator.

    It takes the circuits that ``FastSampler`` does, without measurements, and observables of Paulis
    and projectors. Terms that need different bases each cost a simulation. Nothing is sampled, so
    any ``precision`` is met: the error is single precision's, about 1e-7 of the observable's size.

    >>> import qiskit_mimo as qm
    >>> problem = qm.MIMODetectionProblem([[1.0]], [2.9 - 1.2j], qm.QAM(16))
    >>> circuit, (cost, offset) = qm.warm_start_ansatz(problem, reps=1), problem.to_ising()
    >>> job = FastEstimator().run([(circuit, cost, [[0, 0], [0.3, 0.05]])])
    >>> (job.result()[0].data.evs + offset).round(1)
    array([19.8, 10.4])
    """

    def __init__(self) -> None:
        self._preparer = Preparer(None)

    def __repr__(self) -> str:
        return "FastEstimator()"

    def run(
        self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None
    ) -> FinishedJob:
        """Evaluate ``pubs``, and return the finished job."""
        results = [self._evaluate(*_coerced(pub, precision)) for pub in pubs]
        return FinishedJob(PrimitiveResult(results, metadata={"version": 2}))

    def _evaluate(self, pub: EstimatorPub, scale: float) -> PubResult:
        """The result of one pub, with its expectation values multiplied by ``scale``."""
        observables = pub.observables.ravel().tolist()
        labels = sorted({label for observable in observables for label in observable})
        if "measure" in without_namesakes(pub.circuit).count_ops():
            raise ValueError(f"pubs: an estimator's circuit cannot hold measure; {ELSEWHERE}")
        values = flat_values(pub)
        averages = term_averages(pub.circuit, labels, values, self._preparer)
        weights = np.array([[terms.get(label, 0.0) for label in labels] for terms in observables])
        # Broadcasting pairs a set of values with an observable, for each entry of the result.
        set_numbers = np.arange(len(values)).reshape(pub.parameter_values.shape)
        observable_numbers = np.arange(len(observables)).reshape(pub.observables.shape)
        pairs = zip(
            np.broadcast_to(set_numbers, pub.shape).ravel(),
            np.broadcast_to(observable_numbers, pub.shape).ravel(),
            strict=True,
        )
        means = [scale * (averages[row] @ weights[observable]) for row, observable in pairs]
        evs = np.reshape(means, pub.shape)
        metadata = {"target_precision": pub.precision, "circuit_metadata": pub.circuit.metadata}
        return PubResult(DataBin(evs=evs, stds=np.zeros_like(evs), shape=pub.shape), metadata)


def _coerced(pub: EstimatorPubLike, precision: float | None) -> tuple[EstimatorPub, float]:
    """Make an ``EstimatorPub``, and return it with the factor that its results need.

    Qiskit drops terms below 1e-8 when it makes one. So operators go in multiplied by a large power
    of two, which is exact, and the factor undoes that.
    """
    factor = 1.0
    if isinstance(pub, tuple | list) and len(pub) > 1:
        enlarged = _enlarged(pub[1])
        if enlarged is not None:
            pub = (pub[0], enlarged, *pub[2:])
            factor = 1 / _ENLARGEMENT
    return EstimatorPub.coerce(pub, precision or 0.0), factor


def _enlarged(observables: object) -> SparsePauliOp | list[Any] | None:
    """A real ``SparsePauliOp``, or nested lists of them, times ``_ENLARGEMENT``; otherwise None."""
    if isinstance(observables, SparsePauliOp) and observables.coeffs.dtype != object:
        coefficients = observables.coeffs
        is_real = np.abs(coefficients.imag).max() <= 1e-12 * np.abs(coefficients).max()
        if not is_real:
            return None
        return SparsePauliOp(observables.paulis, coefficients.real * _ENLARGEMENT)
    if isinstance(observables, list | tuple):
        items = [_enlarged(item) for item in observables]
        return None if any(item is None for item in items) else items
    return None
