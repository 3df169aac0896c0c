"""A user's circuit in standard gates on a line of wires, with one Parameter for each free angle."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from qiskit_mimo.circuit.networks import Network, Step, append_steps
from qiskit_mimo.circuit.own_circuit import COST, DELAY, OwnCircuit
from qiskit_mimo.execution.device.forks import allow_qiskit_after_fork

if TYPE_CHECKING:
    from qiskit.circuit import Parameter, QuantumCircuit


def own_tile(
    own: OwnCircuit, network: Network, parameters: Sequence[Parameter], *, line: bool, rzz: bool
) -> tuple[QuantumCircuit, list[int]]:
    """The circuit, and the wire on which each qubit ends. Cost layers get the ``network``."""
    from qiskit.circuit import QuantumCircuit
    from qiskit.circuit.library import get_standard_gate_name_mapping

    wire_of, layers = network.wires[0], 0
    standard = get_standard_gate_name_mapping()
    circuit = QuantumCircuit(len(wire_of))
    parameter_of = dict(zip(own.free, parameters, strict=True))
    for name, qubits, formulas in own.gates:
        # An angle is a Parameter or a number, or None for a term that a cost layer leaves out.
        angles = [
            None if formula is None else parameter_of.get(formula, own.formulas.number(formula))
            for formula in formulas
        ]
        wires = [wire_of[qubit] for qubit in qubits]
        if name == COST:
            steps = network.steps[layers % 2]
            kept = (step for step in steps if step.term is None or angles[step.term] is not None)
            append_steps(circuit, kept, angles)
            layers += 1
            wire_of = network.wires[layers % 2]
        elif name == "rzz" and not rzz:
            cnot = Step(tuple(wires))
            rotation = Step((wires[1],), term=0)
            append_steps(circuit, [cnot, rotation, cnot], angles)
        elif name == "barrier":
            circuit.barrier(wires)
        elif name.startswith(DELAY):
            (length,) = angles
            unit = name.removeprefix(DELAY)
            circuit.delay(round(length or 0) if unit == "dt" else length, wires, unit)
        else:
            circuit.append(standard[name].base_class(*angles), wires)
    if line:
        return _on_a_line(circuit, wire_of)
    return circuit, wire_of


def _on_a_line(circuit: QuantumCircuit, wires: list[int]) -> tuple[QuantumCircuit, list[int]]:
    """The circuit with SWAPs that bring far qubits together, and where each of ``wires`` ends.

    It is routed now, because on the chip routing could stray to a dead qubit or another tile.
    """
    from qiskit.transpiler import CouplingMap, PassManager, passes

    allow_qiskit_after_fork()
    line = CouplingMap.from_line(circuit.num_qubits)
    routing = passes.SabreSwap(line, "decay", seed=0, trials=8)
    manager = PassManager([passes.Unroll3qOrMore(), routing])
    routed = circuit.copy_empty_like().compose(manager.run(circuit))
    moved = manager.property_set["final_layout"]
    return routed, [moved[circuit.qubits[wire]] for wire in wires]
