"""What the mixer and the cost layer share: a gate exp(−i·angle·H)."""

import copy
from typing import Any, Self

from qiskit.circuit import Gate, Parameter, ParameterExpression, QuantumCircuit

from .schedules import Angle


class AngleGate(Gate):
    """A gate with one angle, defined on demand by ``_circuit``."""

    def _circuit(self, angle: Angle) -> QuantumCircuit:
        raise NotImplementedError

    def _define(self) -> None:
        self.definition = self._circuit(self.params[0])

    def _at(self, angle: Angle) -> Self:
        gate = copy.copy(self)
        gate.params, gate.definition = [angle], None
        return gate

    def inverse(self, annotated: bool = False) -> Self:
        """The same gate with the opposite angle."""
        return self._at(-self.params[0])

    def _qasm_decomposition(self) -> Any:
        # The OpenQASM 3 exporter writes the definition's free Parameters as the gate's arguments.
        # With an angle such as 2·β, that would apply the factor in the body and in the call.
        angle = self.params[0]
        if not isinstance(angle, ParameterExpression) or not angle.parameters:
            return self
        gate = Gate(self.name, self.num_qubits, [angle])
        gate.definition = self._circuit(Parameter("angle"))
        return gate
