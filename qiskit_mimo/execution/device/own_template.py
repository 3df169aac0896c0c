"""A user's circuit in standard gates on a line of wires, with one Parameter for each free angle."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qiskit_mimo.circuit.networks import (
    Step,
    Support,
    all_to_all_network,
    append_steps,
    line_network,
    uncoupled_groups,
    wires_of,
)
from qiskit_mimo.circuit.own_circuit import COST, DELAY, OwnCircuit
from qiskit_mimo.execution.device.forks import allow_qiskit_after_fork

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit


def own_tile(
    own: OwnCircuit, support: Support, parameters: Sequence[Any], *, line: bool, rzz: bool
) -> tuple[QuantumCircuit, list[int]]:
    """The circuit, and the wire on which each qubit ends. Cost layers get our own networks."""
    from qiskit.circuit import QuantumCircuit
    from qiskit.circuit.library import get_standard_gate_name_mapping

    size, standard = support.shape[1], get_standard_gate_name_mapping()
    circuit, free = QuantumCircuit(size), dict(zip(own.free, parameters, strict=True))
    groups = uncoupled_groups(support) if line else [list(range(size))]
    for name, qubits, formulas in own.gates:
        angles = [f if f is None else free.get(f, own.formulas.number(f)) for f in formulas]
        on = [wires_of(groups)[qubit] for qubit in qubits]
        if name == COST:
            steps = line_network(support, groups) if line else all_to_all_network(support, rzz)
            kept = (s for s in steps if s.term is None or angles[s.term] is not None)
            append_steps(circuit, kept, angles)
            groups = groups[::-1]
        elif name == "rzz" and not rzz:
            append_steps(circuit, [Step((*on,)), Step((on[1],), 0), Step((*on,))], angles)
        elif name == "barrier":
            circuit.barrier(on)
        elif name.startswith(DELAY):
            (length,), unit = angles, name.removeprefix(DELAY)
            circuit.delay(round(length or 0) if unit == "dt" else length, on, unit)
        else:
            circuit.append(standard[name].base_class(*angles), on)
    return _on_a_line(circuit, wires_of(groups)) if line else (circuit, wires_of(groups))


def _on_a_line(circuit: QuantumCircuit, wires: list[int]) -> tuple[QuantumCircuit, list[int]]:
    """Route any far gates now. On the chip, routing could stray to a dead qubit or another tile."""
    from qiskit.transpiler import CouplingMap, PassManager, passes

    allow_qiskit_after_fork()
    line = CouplingMap.from_line(circuit.num_qubits)
    routing = passes.SabreSwap(line, "decay", seed=0, trials=8)
    manager = PassManager([passes.Unroll3qOrMore(), routing])
    routed = circuit.copy_empty_like().compose(manager.run(circuit))
    moved = manager.property_set["final_layout"]
    return routed, [moved[circuit.qubits[wire]] for wire in wires]
