"""``LinearRampQAOA`` as a sampling minimum eigensolver of qiskit-algorithms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qiskit_mimo.circuit.schedules import angle_table, schedules_for
from qiskit_mimo.circuit.tilts import mixer_probabilities
from qiskit_mimo.detectors.qaoa import defaults, depth
from qiskit_mimo.detectors.qaoa.decoding import decide
from qiskit_mimo.detectors.qaoa.pipeline import Pipeline
from qiskit_mimo.execution.batch import CircuitBatch, Shape, Workload
from qiskit_mimo.model.hamiltonian import IsingBatch, normalized
from qiskit_mimo.records.record import has_short_networks
from qiskit_mimo.warm_start.provider import plain_start


def minimum_eigenvalue(solver: Any, pipeline: Pipeline, operator: Any, aux_operators: Any) -> Any:
    """Sample a diagonal operator with a solver's settings, and report as qiskit-algorithms does."""
    from qiskit.result import QuasiDistribution
    from qiskit_algorithms import SamplingMinimumEigensolverResult

    terms, constant = IsingBatch.from_operator(operator)
    size = terms.num_qubits
    pipeline.runner.check_run(size)
    keyed = isinstance(aux_operators, Mapping)
    named = aux_operators if keyed else dict(enumerate(aux_operators or []))
    observables = {key: _observable(value, size) for key, value in named.items()}

    (part,) = pipeline.runner.run([_workload(solver, pipeline, terms)])
    (samples,) = part.samples.by_problem()
    energies = terms.energies(samples.outcomes)
    answer = decide(samples, energies, solver.decision)[0][0]
    outcomes, inverse = np.unique(samples.outcomes, return_inverse=True)
    counts = np.bincount(inverse, samples.counts).astype(np.int64)
    shots, state = int(counts.sum()), int(samples.outcomes[answer])

    result = SamplingMinimumEigensolverResult()
    result.eigenvalue = float(energies[answer] + constant)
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
        means = {
            key: (float(aux.energies(outcomes) @ counts / shots + offset), {"shots": shots})
            for key, (aux, offset) in observables.items()
        }
        result.aux_operators_evaluated = means if keyed else list(means.values())
    return result


def _workload(solver: Any, pipeline: Pipeline, terms: IsingBatch) -> Workload:
    """The circuits for an operator, which has no relaxation to start from."""
    given = solver.warm_start if isinstance(solver.warm_start, tuple) else None
    start, reps = plain_start(given, terms.num_qubits)[None], solver.reps
    own = None if solver.ansatz is None else pipeline.designer.own_circuit(terms.support)
    short = has_short_networks(solver.method)
    if own:
        reps = 0
    elif reps is None:
        layer = Shape(terms.support, 1, short)
        reps = depth.deepest_within(pipeline.compiler.fidelity(layer, readout=False))
    ramps = schedules_for(reps, solver.shots, solver.ramps or defaults.general_ramps())
    scaled = normalized(terms, solver.normalization or "local_field", None)
    mixer = mixer_probabilities(solver.mixer, start)
    batch = CircuitBatch(
        scaled, start, mixer, *angle_table(ramps, reps), 1, own, solver.angles or (), short
    )
    return Workload(batch, solver.shots // len(ramps), scaled.coefficients)


def _observable(operator: Any, size: int) -> tuple[IsingBatch, float]:
    """The terms and the constant of one auxiliary operator, which must have ``size`` qubits."""
    if operator is None or (isinstance(operator, int) and operator == 0):  # Placeholders.
        return IsingBatch(np.zeros((0, size), bool), np.zeros((1, 0))), 0.0
    try:
        terms, constant = IsingBatch.from_operator(operator)
    except ValueError as error:
        raise ValueError(f"aux_operators: {error}") from None
    if terms.num_qubits != size:
        raise ValueError(f"aux_operators must act on {size} qubits, got {terms.num_qubits}")
    return terms, constant
