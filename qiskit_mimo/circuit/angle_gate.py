"""What our gates share."""

from __future__ import annotations

import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import CircuitError, Gate, Parameter, QuantumCircuit
from qiskit.quantum_info import Operator

from qiskit_mimo.circuit.schedules import Angle, checked_angle, is_symbolic

# Qiskit's simulators prefer a gate's matrix to its definition, which is faster only when small.
_MOST_MATRIX_QUBITS = 8


class DefinedGate(Gate):
    """A gate that ``_circuit`` defines on demand, and whose matrix comes from that."""

    def _circuit(self, params: list[Angle]) -> QuantumCircuit:
        """The gate's definition, with ``params`` in the place of its own."""
        raise NotImplementedError

    def _define(self) -> None:
        self.definition = self._circuit(self.params)

    def _qasm_decomposition(self) -> Gate:
        """The gate to export, whose definition has one plain Parameter for each free argument.

        The OpenQASM 3 exporter writes the definition's free Parameters as the gate's arguments.
        With an angle such as 2·β, that would apply the factor in the body and in the call.
        """
        free = [k for k, param in enumerate(self.params) if is_symbolic(param)]
        if not free:
            return self
        gate = Gate(self.name, self.num_qubits, [self.params[k] for k in free])
        params = list(self.params)
        for k in free:
            params[k] = Parameter(f"angle_{k:07d}" if k else "angle")
        gate.definition = self._circuit(params)
        return gate

    def to_matrix(self) -> NDArray[np.complex128]:
        """The unitary, for at most 8 qubits. ``Operator(gate)`` gives it at any size."""
        if self.num_qubits > _MOST_MATRIX_QUBITS:
            raise CircuitError(
                f"to_matrix takes at most {_MOST_MATRIX_QUBITS} qubits; use Operator(gate).data"
            )
        if self.is_parameterized():
            raise CircuitError(f"{self.name} has no matrix until its Parameters are bound")
        return Operator(self.definition).data


class AngleGate(DefinedGate):
    """A gate exp(−i·angle·H). Its first parameter is the angle, and any others belong to H."""

    def _at(self, angle: Angle) -> Self:
        """A copy of this gate with another angle."""
        gate = copy.copy(self)
        gate.params = [angle, *self.params[1:]]
        gate.definition = None
        return gate

    def inverse(self, annotated: bool = False) -> Self:
        """The same gate with the opposite angle."""
        return self._at(-self.params[0])

    def power(self, exponent: Angle, annotated: bool = False) -> Self:
        """The same gate with its angle times ``exponent``. Either may be a Parameter."""
        return self._at(self.params[0] * checked_angle("exponent", exponent))
