"""One parameterised circuit of standard gates for all problems of a shape."""

from __future__ import annotations

import uuid
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from qiskit_mimo.circuit.networks import Network, Support, append_steps
from qiskit_mimo.circuit.own_circuit import Layers, OwnCircuit
from qiskit_mimo.execution.angles import angle_count, rotation_angles
from qiskit_mimo.execution.batch import CircuitBatch
from qiskit_mimo.execution.device.own_template import own_tile
from qiskit_mimo.execution.device.tiles import REGISTER, Tiling
from qiskit_mimo.model.checks import Floats, Integers

if TYPE_CHECKING:
    from qiskit.circuit import Parameter, QuantumCircuit

_NAME = "angle_"


@dataclass(frozen=True)
class Template:
    """A circuit whose Parameters are its rotation angles, and where each qubit ends.

    Attributes:
        circuit: The circuit, transpiled or not. If it is measured, clbit i is qubit i.
        final_wires: The wire of ``circuit`` on which each of the problem's qubits ends.
        tiles: How many circuits it holds side by side.
        first_angle: The number of its first angle, if it was cut out of a template of many tiles.
    """

    circuit: QuantumCircuit
    final_wires: list[int]
    tiles: int = 1
    first_angle: int = 0

    def values(
        self, batch: CircuitBatch, circuits: slice = slice(None), tiling: Tiling | None = None
    ) -> Floats:
        """The values of ``circuit.parameters`` for some of the B·R circuits, a row for each set."""
        angles = rotation_angles(batch, circuits)
        return self.in_order(tiling.side_by_side(angles) if tiling else angles)

    def in_order(self, angles: Floats) -> Floats:
        """Rows of ``rotation_angles``, as values of ``circuit.parameters``."""
        if len(self._columns) == angles.shape[1]:  # Their names sort as their numbers do.
            return angles
        return angles.take(self._columns, axis=1)

    @cached_property
    def _columns(self) -> Integers:
        """The column of each of ``circuit.parameters`` in a row of angles, which may have more."""
        names = [parameter.name for parameter in self.circuit.parameters]
        return np.array([int(name.removeprefix(_NAME)) for name in names], int) - self.first_angle


def _parameters(count: int) -> list[Parameter]:
    """``count`` numbered Parameters, whose names are padded with zeros to one length.

    Such names keep their order through OpenQASM 3, as those of a ``ParameterVector`` do not. Their
    ids follow from the names, so that a journal can tell that a circuit is the one that it has.
    """
    from qiskit.circuit import Parameter

    digits = len(str(count))
    names = [f"{_NAME}{number:0{digits}d}" for number in range(count)]
    return [Parameter(name, uuid=uuid.uuid5(uuid.NAMESPACE_OID, name)) for name in names]


def logical_template(
    support: Support,
    layers: Layers,
    network: Network,
    *,
    line: bool,
    measured: bool,
    tiles: int = 1,
    rzz: bool = True,
) -> Template:
    """The template for a line of wires, or for all-to-all coupling, with a ``network`` that suits.

    Tiles follow one another in wires, clbits and angles. Without ``rzz``, CNOTs stand in for it.
    """
    from qiskit.circuit import ClassicalRegister, QuantumCircuit

    size = support.shape[1]
    per_tile = angle_count(support, layers)
    circuit = QuantumCircuit(tiles * size, name="warm_start_qaoa")
    angles = _parameters(tiles * per_tile)
    final_wires = []
    for tile in range(tiles):
        tile_angles = angles[tile * per_tile : (tile + 1) * per_tile]
        if isinstance(layers, OwnCircuit):
            gates, wires = own_tile(layers, network, tile_angles, line=line, rzz=rzz)
        else:
            gates, wires = _our_tile(layers, support, network, tile_angles)
        circuit.compose(gates, range(tile * size, (tile + 1) * size), inplace=True)
        final_wires += [tile * size + wire for wire in wires]
    if measured:
        circuit.add_register(ClassicalRegister(tiles * size, REGISTER))
        circuit.measure(final_wires, range(tiles * size))
    return Template(circuit, final_wires, tiles)


def _our_tile(
    reps: int, support: Support, network: Network, parameters: list[Parameter]
) -> tuple[QuantumCircuit, list[int]]:
    """One warm-start circuit of ``reps`` layers, and the wire on which each qubit ends.

    ``parameters`` are in the order of a row of ``rotation_angles``.
    """
    from qiskit.circuit import QuantumCircuit

    terms, size = support.shape
    angles = iter(parameters)
    wires, steps = network
    circuit = QuantumCircuit(size)
    for wire in wires[0]:
        circuit.ry(next(angles), wire)
    for layer in range(reps):
        term_angles = list(islice(angles, terms))
        phis = list(islice(angles, size))
        thetas = list(islice(angles, size))
        append_steps(circuit, steps[layer % 2], term_angles)
        for qubit, wire in enumerate(wires[(layer + 1) % 2]):
            # The mixer in Euler angles, which takes one RX rather than two RY.
            circuit.rz(phis[qubit], wire)
            circuit.rx(thetas[qubit], wire)
            circuit.rz(phis[qubit], wire)
    return circuit, wires[reps % 2]
