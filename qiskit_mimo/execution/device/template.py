"""One parameterised circuit of standard gates for all problems of a shape."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...circuit.networks import (
    Support,
    all_to_all_network,
    append_steps,
    line_network,
    uncoupled_groups,
)
from ...model.checks import Floats
from ..angles import rotation_angles
from ..batch import CircuitBatch

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit

REGISTER = "meas"


@dataclass(frozen=True)
class Template:
    """A circuit whose Parameters are its rotation angles, and where each qubit ends.

    Attributes:
        circuit: The circuit, transpiled or not. If it is measured, clbit i is qubit i.
        final_wires: The wire of ``circuit`` on which each of the problem's qubits ends.
    """

    circuit: QuantumCircuit
    final_wires: list[int]

    def values(self, batch: CircuitBatch, circuits: slice = slice(None)) -> Floats:
        """The values of ``circuit.parameters`` for some of the B·R circuits, a row for each."""
        return rotation_angles(batch, circuits).take(self._columns, axis=1)

    @cached_property
    def _columns(self) -> list[int]:
        return [parameter.index for parameter in self.circuit.parameters]


def logical_template(support: Support, reps: int, *, line: bool, measured: bool) -> Template:
    """The template for a line of wires, or for all-to-all coupling with wire i as qubit i."""
    from qiskit.circuit import ClassicalRegister, ParameterVector, QuantumCircuit

    terms, size = support.shape
    per_layer = terms + 2 * size
    angles = list(ParameterVector("angle", size + reps * per_layer))
    groups = uncoupled_groups(support) if line else [list(range(size))]
    orders = [groups, groups[::-1]]  # Each layer on a line reverses the groups.
    wires = [np.argsort([q for group in order for q in group]).tolist() for order in orders]
    networks = [line_network(support, o) if line else all_to_all_network(support) for o in orders]
    circuit = QuantumCircuit(size, name="warm_start_qaoa")
    for qubit, wire in enumerate(wires[0]):
        circuit.ry(angles[qubit], wire)
    for layer in range(reps):
        own = angles[size + layer * per_layer :][:per_layer]
        append_steps(circuit, networks[layer % 2], own)
        for qubit, wire in enumerate(wires[(layer + 1) % 2]):
            # The mixer in Euler angles, which takes one RX rather than two RY.
            circuit.rz(own[terms + qubit], wire)
            circuit.rx(own[terms + size + qubit], wire)
            circuit.rz(own[terms + qubit], wire)
    if measured:
        circuit.add_register(ClassicalRegister(size, REGISTER))
        circuit.measure(wires[reps % 2], range(size))
    return Template(circuit, wires[reps % 2])
