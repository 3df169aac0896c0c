"""The whole warm-start QAOA circuit, from the gates of this package."""

from __future__ import annotations

from numpy.typing import ArrayLike
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_mimo.circuit.cost_layer import CostLayer
from qiskit_mimo.circuit.mixer import WarmStartMixer, WarmStartState
from qiskit_mimo.circuit.schedules import Schedule, checked_reps
from qiskit_mimo.circuit.tilts import mixer_probabilities
from qiskit_mimo.model import checks
from qiskit_mimo.model.hamiltonian import (
    NORMALIZATIONS,
    IsingBatch,
    detection_hamiltonian,
    normalized,
)
from qiskit_mimo.model.problem import MIMODetectionProblem, links_of
from qiskit_mimo.warm_start.provider import plain_start


def warm_start_ansatz(
    cost: MIMODetectionProblem | SparsePauliOp,
    x: ArrayLike | None = None,
    schedule: Schedule | None = None,
    *,
    reps: int = 5,
    mixer: str = "warm",
    normalization: str | None = None,
) -> QuantumCircuit:
    """The warm-start state, then ``reps`` times a cost layer and a mixer. Nothing is measured.

    Args:
        cost: A problem, or a diagonal operator.
        x: P(qubit = 1) at the start, shape (n,). None is the uniform superposition.
        schedule: The angles. None leaves them as Parameters, which Qiskit orders
            β[0] … β[p − 1], γ[0] … γ[p − 1].
        reps: The number of layers, p.
        mixer: ``"warm"``, whose ground state is the start, or ``"x"``, the transverse field.
        normalization: How the cost is scaled, as in ``LinearRampQAOA``. By default
            ``"mean_diagonal"`` for a problem and ``"none"`` for an operator.
    """
    if isinstance(cost, MIMODetectionProblem):
        links = links_of([cost])
        terms = detection_hamiltonian(links)
        gain = links.gain
        default = "mean_diagonal"
    else:
        terms, _ = IsingBatch.from_operator(cost)
        gain = None
        default = "none"
    normalization = checks.choice("normalization", normalization or default, NORMALIZATIONS)
    operator = normalized(terms, normalization, gain).operator()
    start = plain_start(x, terms.num_qubits, "x")
    ground = mixer_probabilities(mixer, start)
    reps = checked_reps(reps)
    if schedule is None:
        layers = zip(ParameterVector("γ", reps), ParameterVector("β", reps), strict=True)
    elif isinstance(schedule, Schedule):
        layers = zip(*schedule.angles(reps), strict=True)
    else:
        raise ValueError(f"schedule must be a schedule such as LinearRamp, got {schedule!r}")
    circuit = QuantumCircuit(terms.num_qubits, name="warm_start_qaoa")
    circuit.append(WarmStartState(start), circuit.qubits)
    for gamma, beta in layers:
        circuit.append(CostLayer(operator, gamma), circuit.qubits)
        circuit.append(WarmStartMixer(ground, beta), circuit.qubits)
    return circuit
