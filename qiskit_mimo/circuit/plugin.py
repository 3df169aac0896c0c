"""The parity-twine network as a Qiskit high-level-synthesis plugin."""

from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, PermutationGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin

from ..model import checks
from ..model.hamiltonian import IsingBatch
from .cost_layer import CostLayer
from .networks import all_to_all_network, append_steps, is_all_to_all, line_network


class TwineSynthesis(HighLevelSynthesisPlugin):
    """Synthesises ``CostLayer``, and any diagonal ``PauliEvolutionGate``, without SWAPs.

    Select it with ``HLSConfig(mimo_cost=["twine"])`` or ``HLSConfig(PauliEvolution=["twine"])``.
    On a line the qubits end mirrored. A ``PermutationGate`` says so, and optimization levels 2
    and 3 remove it by renaming qubits. All-to-all targets get ladders and RZZ.

    The option ``drop_below`` leaves out terms smaller than that fraction of the largest. The
    result is then approximate. It saves one RZZ a term on all-to-all targets.
    """

    def run(
        self,
        high_level_object: Any,
        coupling_map: Any = None,
        target: Any = None,
        qubits: Any = None,
        **options: Any,
    ) -> QuantumCircuit | None:
        """The circuit for a gate, or None if the gate is not a diagonal evolution."""
        if not isinstance(high_level_object, CostLayer | PauliEvolutionGate):
            return None
        operator, angle = high_level_object.operator, high_level_object.params[0]
        if not isinstance(operator, SparsePauliOp) or operator.paulis.x.any():
            return None
        terms, constant = IsingBatch.from_operator(operator)
        values, size = terms.coefficients[0], terms.num_qubits
        share = checks.number("drop_below", options.get("drop_below", 0), 0, 1)
        kept = np.abs(values) >= share * np.abs(values).max(initial=0)
        support, angles = terms.support[kept], [2 * v * angle for v in values[kept].tolist()]
        circuit = QuantumCircuit(size, global_phase=-constant * angle if constant else 0)
        if target is not None:
            coupling_map = target.build_coupling_map()
        if is_all_to_all(coupling_map):
            append_steps(circuit, all_to_all_network(support), angles)
            return circuit
        # One qubit a group: a full mirror image is again a line, whichever layer this is.
        append_steps(circuit, line_network(support, [[qubit] for qubit in range(size)]), angles)
        circuit.append(PermutationGate(list(reversed(range(size)))), range(size))
        return circuit
