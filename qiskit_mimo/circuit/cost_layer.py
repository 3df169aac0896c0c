"""The cost layer."""

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_mimo.circuit.angle_gate import AngleGate
from qiskit_mimo.circuit.networks import all_to_all_network, append_steps
from qiskit_mimo.circuit.schedules import Angle, checked_angle, is_symbolic
from qiskit_mimo.model.hamiltonian import IsingBatch, Support
from qiskit_mimo.model.problem import MIMODetectionProblem, ising_of


class CostLayer(AngleGate):
    """exp(−iγH) for a diagonal H, with qubit i of the gate as qubit i of H.

    Its definition is Gray ladders and RZZ gates. For a line of qubits, choose the synthesis
    plugin with ``HLSConfig(mimo_cost=["twine"])``.

    Args:
        cost: H as a ``SparsePauliOp`` of I and Z, which is copied, or a problem, for its
            ``to_ising()`` operator. Its coefficients may be Parameter expressions.
        gamma: γ in radians per unit of H, a number or a Parameter expression.
        label: The name shown in drawings.

    >>> import qiskit_mimo as qm
    >>> from qiskit.quantum_info import SparsePauliOp
    >>> dict(qm.CostLayer(SparsePauliOp(["ZZ"]), 0.3).definition.count_ops())
    {'rzz': 1}
    """

    def __init__(
        self, cost: SparsePauliOp | MIMODetectionProblem, gamma: Angle, *, label: str | None = None
    ) -> None:
        if isinstance(cost, MIMODetectionProblem):
            operator = ising_of(cost, cost.cost_scale)[0]
        else:
            operator = cost
        self._support, self._weights = _terms_with_identity(operator)
        self._operator = operator.copy()
        params = [checked_angle("gamma", gamma)]
        if any(map(is_symbolic, self._weights)):
            params += self._weights  # Qiskit binds only what is in ``params``.
        super().__init__("mimo_cost", operator.num_qubits, params, label=label or "Cost")

    @property
    def operator(self) -> SparsePauliOp:
        """A copy of the diagonal operator H, with the values of Parameters that have been bound."""
        if not (weights := self.params[1:]):
            return self._operator.copy()
        paulis = PauliList.from_symplectic(self._support, np.zeros_like(self._support))
        free = any(map(is_symbolic, weights))
        return SparsePauliOp(paulis, np.array(weights, object if free else float))

    def _circuit(self, params: list[Angle]) -> QuantumCircuit:
        gamma = params[0]
        weights = params[1:] or self._weights
        circuit = QuantumCircuit(self.num_qubits)
        angles = []
        for row, weight in zip(self._support, weights, strict=True):
            if row.any():
                angles.append(2 * weight * gamma)
            else:
                circuit.global_phase = -weight * gamma
        terms = self._support[self._support.any(axis=1)]
        append_steps(circuit, all_to_all_network(terms), angles)
        return circuit


def terms_of(layer: CostLayer) -> tuple[Support, list[Angle]]:
    """The terms (T, n) of a layer's Hamiltonian and their weights, without its constant."""
    kept = np.flatnonzero(layer._support.any(axis=1))
    weights = layer.params[1:] or layer._weights
    return layer._support[kept], [weights[term] for term in kept.tolist()]


def _terms_with_identity(operator: SparsePauliOp) -> tuple[Support, list[Angle]]:
    """An operator's distinct products of Z, shape (T, n), and their real weights or expressions.

    A constant is kept, as a row with no Z.
    """
    if not isinstance(operator, SparsePauliOp) or operator.coeffs.dtype != object:
        terms, constant = IsingBatch.from_operator(operator)
        weights = terms.coefficients[0].tolist()
        if constant == 0:
            return terms.support.copy(), weights
        identity = np.zeros((1, terms.num_qubits), bool)
        return np.concatenate([terms.support, identity]), [*weights, constant]
    # Qiskit cannot tell that an expression is real, so the operator is checked at one point.
    values = [
        w.bind_all(dict.fromkeys(w.parameters, 0.37)) if is_symbolic(w) else w
        for w in operator.coeffs
    ]
    numbers = np.nan_to_num([complex(value) for value in values])
    IsingBatch.from_operator(SparsePauliOp(operator.paulis, numbers))
    merged: dict[bytes, Angle] = {}
    for row, coefficient in zip(operator.paulis.z, operator.coeffs, strict=True):
        weight = coefficient if is_symbolic(coefficient) else complex(coefficient).real
        merged[row.tobytes()] = merged.get(row.tobytes(), 0) + weight
    return np.array([np.frombuffer(row, bool) for row in merged]), list(merged.values())
