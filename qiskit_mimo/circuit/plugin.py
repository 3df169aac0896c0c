"""The networks for a line of qubits as a Qiskit high-level-synthesis plugin."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Operation, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, PermutationGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap, Target
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin

from qiskit_mimo.circuit.cost_layer import CostLayer
from qiskit_mimo.circuit.networks import (
    Step,
    all_to_all_network,
    append_steps,
    is_all_to_all,
    line_network,
)
from qiskit_mimo.circuit.schedules import Angle, is_symbolic
from qiskit_mimo.circuit.short_networks import short_networks, size_of
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.hamiltonian import IsingBatch, Support


class _Terms(NamedTuple):
    """Rotations about products of Z, and a size for each by which they can be compared."""

    support: Support
    angles: list[Angle]
    sizes: Floats
    global_phase: Angle


def _has_free_weights(gate: Operation) -> bool:
    return any(map(is_symbolic, gate.params[1:]))


def _diagonal_terms(gate: Operation) -> _Terms | None:
    """The rotations of a gate exp(−i·angle·H) with a diagonal H, and None for any other gate."""
    if not isinstance(gate, CostLayer | PauliEvolutionGate) or _has_free_weights(gate):
        return _from_definition(gate)
    operator = gate.operator
    angle = gate.params[0]
    if not isinstance(operator, SparsePauliOp) or operator.paulis.x.any():
        return None
    terms, constant = IsingBatch.from_operator(operator)
    values = terms.coefficients[0]
    angles = [2 * value * angle for value in values.tolist()]
    global_phase = -constant * angle if constant else 0
    return _Terms(terms.support, angles, np.abs(values), global_phase)


def _from_definition(gate: Operation) -> _Terms | None:
    """The rotations in a gate's definition, if that is a diagonal network of CNOT, RZ and RZZ.

    QPY gives a ``CostLayer`` back as a plain gate, whose definition still shows its terms.
    """
    if (definition := getattr(gate, "definition", None)) is None:
        return None
    parities = np.eye(gate.num_qubits, dtype=bool)  # Row w has the qubits whose sum wire w holds.
    terms = []
    angles = []
    for item in definition.data:
        wires = [definition.find_bit(qubit).index for qubit in item.qubits]
        if item.name == "cx":
            parities[wires[1]] ^= parities[wires[0]]
        elif item.name in ("rz", "rzz"):
            terms.append(np.bitwise_xor.reduce(parities[wires]))
            angles.append(item.params[0])
        else:
            return None
    support = np.array(terms, bool).reshape(-1, gate.num_qubits)
    is_diagonal = np.array_equal(parities, np.eye(len(parities)))
    if not is_diagonal or len(np.unique(support, axis=0)) < len(terms):
        return None
    # Expressions are compared by their values at one arbitrary point.
    sizes = [
        abs(a.bind_all(dict.fromkeys(a.parameters, 0.7)) if hasattr(a, "bind_all") else a)
        for a in angles
    ]
    return _Terms(support, angles, np.array(sizes, float), definition.global_phase)


class TwineSynthesis(HighLevelSynthesisPlugin):
    """Synthesises ``CostLayer``, and any diagonal ``PauliEvolutionGate``, without SWAPs.

    Select it with ``HLSConfig(mimo_cost=["twine"])`` or ``HLSConfig(PauliEvolution=["twine"])``.
    On a line the qubits may end mirrored. A ``PermutationGate`` then says so, and optimization
    levels 2 and 3 remove it by renaming qubits. All-to-all targets get ladders and RZZ.

    The option ``drop_below`` leaves out terms smaller than that fraction of the largest. The
    result is then approximate. It saves one RZZ a term on all-to-all targets.
    """

    def run(
        self,
        high_level_object: Operation,
        coupling_map: CouplingMap | None = None,
        target: Target | None = None,
        qubits: Sequence[int] | None = None,
        **options: Any,
    ) -> QuantumCircuit | None:
        """The circuit for a gate, or None if the gate is not a diagonal evolution."""
        if (terms := _diagonal_terms(high_level_object)) is None:
            return None
        size = terms.support.shape[1]
        share = checks.number("drop_below", options.get("drop_below", 0), 0, 1)
        if share and _has_free_weights(high_level_object):
            raise ValueError(
                "drop_below cannot compare weights that are Parameters; bind them first"
            )
        kept = terms.sizes >= share * terms.sizes.max(initial=0)
        support = terms.support[kept]
        angles = list(compress(terms.angles, kept))
        circuit = QuantumCircuit(size, global_phase=terms.global_phase)
        if target is not None:
            coupling_map = target.build_coupling_map()
        if is_all_to_all(coupling_map):
            append_steps(circuit, all_to_all_network(support), angles)
            return circuit
        steps, mirrors = _on_a_line(support)
        append_steps(circuit, steps, angles)
        if mirrors:
            circuit.append(PermutationGate(list(reversed(range(size)))), range(size))
        return circuit


def _on_a_line(support: Support) -> tuple[list[Step], bool]:
    """The shortest network for qubits in their own order, and whether it mirrors them.

    It must keep that order or mirror it, so that the next layer finds a line again. The qubits on
    the chip are not yet chosen, so a short network is taken only if it is no deeper either.
    """
    own = list(range(support.shape[1]))
    general = line_network(support, [[qubit] for qubit in own])
    choices = [(general, True)]
    for (before, after), (steps, _) in short_networks(support):
        if before == own and after in (own, own[::-1]) and size_of(steps).beats(size_of(general)):
            choices.append((steps, after != own))
    return min(choices, key=lambda choice: size_of(choice[0]))
