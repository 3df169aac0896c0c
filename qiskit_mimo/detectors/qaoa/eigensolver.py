"""``LinearRampQAOA`` as a sampling minimum eigensolver of qiskit-algorithms."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...circuit.schedules import angle_table
from ...circuit.tilts import mixer_probabilities
from ...execution.batch import CircuitBatch, Samples
from ...execution.device.jobs import sample_now
from ...execution.device.packing import Workload
from ...execution.simulator import statevector
from ...model import checks
from ...model.hamiltonian import IsingBatch, normalized
from ...native.streams import instance_keys
from ...warm_start.provider import plain_start
from . import defaults
from .decision import decide, score

if TYPE_CHECKING:
    from .linear_ramp import LinearRampQAOA


def minimum_eigenvalue(solver: "LinearRampQAOA", operator: Any, aux_operators: Any) -> Any:
    """See ``LinearRampQAOA.compute_minimum_eigenvalue``."""
    from qiskit.result import QuasiDistribution
    from qiskit_algorithms import SamplingMinimumEigensolverResult

    terms, constant = IsingBatch.from_operator(operator)
    size = terms.num_qubits
    solver._compiler.check_size(size)
    keyed = isinstance(aux_operators, Mapping)
    named = aux_operators if keyed else dict(enumerate(aux_operators or []))
    observables = {key: _observable(value, size) for key, value in named.items()}

    scored = score(terms, _sample(solver, terms))
    answer = decide(scored, solver.decision)[0][0]
    taken = np.concatenate(
        [np.arange(*r) for r in zip(scored.begin[0], scored.end[0], strict=True)]
    )
    outcomes, inverse = np.unique(scored.outcomes[taken], return_inverse=True)
    counts = np.bincount(inverse, scored.counts[taken]).astype(np.int64)
    shots, state = int(counts.sum()), int(scored.outcomes[answer])

    result = SamplingMinimumEigensolverResult()
    result.eigenvalue = float(scored.energies[answer] + constant)
    # Full-width bitstrings, or the distribution would lose its leading zeros.
    shares = {f"{o:0{size}b}": n / shots for o, n in zip(outcomes, counts.tolist(), strict=True)}
    result.eigenstate = QuasiDistribution(shares, shots=shots)
    result.best_measurement = {
        "state": state,
        "bitstring": f"{state:0{size}b}",
        "value": result.eigenvalue,
        "probability": result.eigenstate[state],
    }
    if aux_operators is not None:
        merged = Samples.from_counts([(outcomes, counts)], 1)
        means = {
            key: (float(score(aux, merged).energies @ counts / shots + offset), {"shots": shots})
            for key, (aux, offset) in observables.items()
        }
        result.aux_operators_evaluated = means if keyed else list(means.values())
    return result


def _observable(operator: Any, size: int) -> tuple[IsingBatch, float]:
    if operator is None or (isinstance(operator, int) and operator == 0):  # Placeholders.
        return IsingBatch(np.zeros((0, size), bool), np.zeros((1, 0))), 0.0
    try:
        terms, constant = IsingBatch.from_operator(operator)
    except ValueError as error:
        raise ValueError(f"aux_operators: {error}") from None
    if terms.num_qubits != size:
        raise ValueError(f"aux_operators must act on {size} qubits, got {terms.num_qubits}")
    return terms, constant


def _sample(solver: "LinearRampQAOA", terms: IsingBatch) -> Samples:
    given = solver.warm_start if isinstance(solver.warm_start, tuple) else None
    start = plain_start(given, terms.num_qubits)[None]
    reps = solver._depth(lambda: terms.support)
    ramps = solver._ramps(reps, defaults.GENERAL_RAMPS)
    batch = CircuitBatch(
        normalized(terms, solver.normalization or "local_field", None),
        start,
        mixer_probabilities(solver.mixer, start),
        *angle_table(ramps, reps),
    )
    shots = solver.shots // len(ramps)
    if solver.sampler is not None:
        return sample_now(Workload(batch, shots), solver.sampler, solver._compiler)[0]
    keys = instance_keys(checks.fixed_seed(solver.seed), batch.hamiltonian.coefficients)
    return statevector.sample(batch, shots, keys)
