"""Our linear ramp as a user would write it."""

from collections.abc import Callable
from typing import Any

from qiskit import QuantumCircuit

import qiskit_mimo as qm


def ramp_of(reps: int) -> Callable[..., QuantumCircuit]:
    """An ``ansatz`` of so many layers, whose two angles are Δγ and Δβ."""

    def ramp(cost: Any, start: Any, angles: Any) -> QuantumCircuit:
        circuit = QuantumCircuit(cost.num_qubits)
        circuit.append(qm.WarmStartState(start), circuit.qubits)
        for gamma, beta in zip(*qm.LinearRamp(*angles).angles(reps), strict=True):
            circuit.append(qm.CostLayer(cost, gamma), circuit.qubits)
            circuit.append(qm.WarmStartMixer(start, beta), circuit.qubits)
        return circuit

    return ramp
