"""Call a user's ``ansatz`` with Parameters, and read the circuit that it returns."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_mimo.circuit.cost_layer import CostLayer, terms_of
from qiskit_mimo.circuit.formulas import Formulas
from qiskit_mimo.circuit.lowering import lowered, without_namesakes
from qiskit_mimo.circuit.mixer import WarmStartMixer
from qiskit_mimo.circuit.networks import all_to_all_network
from qiskit_mimo.circuit.own_circuit import COST, OwnCircuit, OwnGate
from qiskit_mimo.model.hamiltonian import Support


def traced(ansatz: Callable[..., Any], support: Support, count: int) -> OwnCircuit:
    """The circuit that ``ansatz`` builds for costs with these terms, from ``count`` angles."""
    terms, size = support.shape
    given = {"weight": terms, "start": size, "angles": count}
    weights, start, angles = (np.array([*ParameterVector(*each)], object) for each in given.items())
    columns = {each: column for column, each in enumerate([*weights, *start, *angles])}
    paulis = PauliList.from_symplectic(support, np.zeros_like(support))
    circuit = _called(ansatz, SparsePauliOp(paulis, weights), start, angles)
    if not isinstance(circuit, QuantumCircuit):
        raise ValueError(f"ansatz must return a QuantumCircuit, got {type(circuit).__name__}")
    if circuit.num_qubits != size:
        raise ValueError(
            f"ansatz returned a circuit of {circuit.num_qubits} qubits, and its cost has {size}; "
            "take the width from cost.num_qubits"
        )
    if unbound := [each.name for each in circuit.parameters if each not in columns]:
        raise ValueError(
            f"ansatz leaves Parameters of its own unbound ({', '.join(unbound[:5])}); use the "
            "angles that it is given, or assign them"
        )
    if unused := [each.name for each in angles if each not in circuit.parameters]:
        warnings.warn(f"ansatz does not use {', '.join(unused)} on {size} qubits", stacklevel=2)
    reader = _Reader(support, columns)
    reader.read(circuit, tuple(range(size)))
    if any(isinstance(node[1], complex) for node in reader.formulas.nodes):
        raise ValueError("ansatz has a complex number in an angle; write it with real ones")
    coupled = any(each in circuit.parameters for each in weights)
    return OwnCircuit(reader.gates, reader.formulas.nodes, max(reader.layers, int(coupled)))


def _called(ansatz: Callable[..., Any], cost: SparsePauliOp, start: Any, angles: Any) -> Any:
    try:
        return ansatz(cost, start.copy(), angles.copy())
    except Exception as error:
        if isinstance(error, TypeError | AttributeError) and "parameter" in str(error).lower():
            raise ValueError(
                "ansatz treats a Parameter as a number. It is called with Parameters for the "
                "weights, the start and the angles, so it cannot compare or convert them, and must "
                f"write x ** 0.5 for a root: {error}"
            ) from error
        error.add_note(f"ansatz was called for {len(start)} qubits, with {len(angles)} angles.")
        raise


class _Reader:
    """Turns a circuit into standard gates, but keeps the problem's own cost layers whole."""

    def __init__(self, support: Support, columns: dict[Any, int]) -> None:
        self.gates, self.formulas, self.layers = list[OwnGate](), Formulas(), 0
        self._support, self._columns = support, columns
        self._terms = {tuple(np.flatnonzero(row)): term for term, row in enumerate(support)}

    def read(self, circuit: QuantumCircuit, wires: tuple[int, ...]) -> None:
        for item in without_namesakes(circuit, "ansatz").data:
            qubits = tuple(wires[circuit.find_bit(q).index] for q in item.qubits)
            gate = item.operation
            if item.name == "measure":
                raise ValueError("ansatz measures, which the solver does itself; leave that out")
            if item.is_standard_gate() or item.name == "barrier":
                angles = [self._formula(angle) for angle in item.params]
                self.gates += [OwnGate(item.name, qubits, angles)] * bool(qubits)
            elif isinstance(gate, WarmStartMixer):
                for qubit, x in zip(qubits, gate.x, strict=True):
                    phi, theta = self.formulas.mixer_angles(
                        *map(self._formula, (x, gate.params[0]))
                    )
                    turns = ("rz", phi), ("rx", theta), ("rz", phi)
                    self.gates += [OwnGate(name, [qubit], [angle]) for name, angle in turns]
            elif isinstance(gate, CostLayer):
                self._read_cost(gate, qubits)
            elif (inner := lowered(gate)) is not None:
                self.read(inner, qubits)
            else:
                raise ValueError(f"ansatz holds {item.name}, which is not a unitary gate")

    def _read_cost(self, gate: CostLayer, qubits: tuple[int, ...]) -> None:
        """The line network passes every pair, so it pays only for a layer with most couplings."""
        (support, weights), gamma = terms_of(gate), self._formula(gate.params[0])
        known = ({"gamma": gamma, "weight": self._formula(weight)} for weight in weights)
        angles = [self.formulas.parsed("2 * gamma * weight", **each) for each in known]
        terms = [self._terms.get(tuple(sorted(np.compress(row, qubits)))) for row in support]
        couplings = [(each.sum(axis=1) > 1).sum() for each in (support, self._support)]
        if None not in terms and 2 * couplings[0] >= couplings[1]:
            by_term = dict(zip(terms, angles, strict=True))
            self.gates.append(OwnGate(COST, [], [*map(by_term.get, range(len(self._support)))]))
            self.layers += 1
            return
        for wires, term in all_to_all_network(support):
            name = "cx" if term is None else "rz" if len(wires) == 1 else "rzz"
            own = [] if term is None else [angles[term]]
            self.gates.append(OwnGate(name, [qubits[wire] for wire in wires], own))

    def _formula(self, angle: Any) -> int:
        return self.formulas.of(angle, self._columns)
