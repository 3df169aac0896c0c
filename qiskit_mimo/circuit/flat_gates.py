"""A user's circuit as one list of standard gates, mixers and cost layers."""

from collections.abc import Iterator
from typing import NamedTuple

from qiskit.circuit import Delay, QuantumCircuit

from qiskit_mimo.circuit.cost_layer import CostLayer, terms_of
from qiskit_mimo.circuit.lowering import lowered, without_namesakes
from qiskit_mimo.circuit.mixer import WarmStartMixer
from qiskit_mimo.circuit.own_circuit import COST, DELAY
from qiskit_mimo.circuit.schedules import Angle, is_symbolic
from qiskit_mimo.model.hamiltonian import Support

MIXER = "mixer"


class FlatGate(NamedTuple):
    """A gate whose ``angles`` are numbers or Qiskit's expressions.

    A ``MIXER`` acts on one qubit, and has x and β. A ``COST`` layer has γ and then the weight of
    each of its ``terms``, which are over its own ``qubits``.
    """

    name: str
    qubits: tuple[int, ...]
    angles: list[Angle]
    terms: Support | None = None


def flat_gates(circuit: QuantumCircuit) -> list[FlatGate]:
    """The gates of the circuit that an ``ansatz`` returned, in their order."""
    return list(_flattened(circuit, tuple(range(circuit.num_qubits))))


def _flattened(circuit: QuantumCircuit, wires: tuple[int, ...]) -> Iterator[FlatGate]:
    """The gates of a circuit or of a definition, whose qubit i is the ansatz's ``wires[i]``."""
    for item in without_namesakes(circuit, "ansatz").data:
        qubits = tuple(wires[circuit.find_bit(qubit).index] for qubit in item.qubits)
        if item.name == "measure":
            raise ValueError("ansatz measures, which the solver does itself; leave that out")
        if item.is_standard_gate() or item.name == "barrier":
            yield FlatGate(item.name, qubits, item.params)
            continue
        gate = item.operation
        if isinstance(gate, Delay):
            yield _delay(gate, qubits)
        elif isinstance(gate, WarmStartMixer):
            for qubit, x in zip(qubits, gate.x, strict=True):
                yield FlatGate(MIXER, (qubit,), [x, gate.params[0]])
        elif isinstance(gate, CostLayer):
            terms, weights = terms_of(gate)
            yield FlatGate(COST, qubits, [gate.params[0], *weights], terms)
        else:
            inner = lowered(gate)
            if inner is None:
                raise ValueError(f"ansatz holds {item.name}, which is not a unitary gate")
            yield from _flattened(inner, qubits)


def _delay(gate: Delay, qubits: tuple[int, ...]) -> FlatGate:
    if is_symbolic(gate.duration) or gate.unit == "expr":
        raise ValueError("ansatz has a delay whose length is not a number; give it a fixed one")
    return FlatGate(DELAY + gate.unit, qubits, [gate.duration])
