"""Any unitary operation in simpler gates."""

from qiskit import QiskitError, transpile
from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    ControlFlowOp,
    Gate,
    Instruction,
    Operation,
    QuantumCircuit,
    Reset,
)
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

_CLASSES = {name: op.base_class for name, op in get_standard_gate_name_mapping().items()}
_CLASSES["barrier"] = Barrier


def lowered(operation: Operation) -> QuantumCircuit | None:
    """An operation in simpler ones, as Qiskit makes it; None if it is not unitary."""
    if operation.num_clbits or isinstance(operation, ControlFlowOp | Reset):
        return None
    if getattr(operation, "definition", None) is not None:
        return operation.definition
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    try:
        return transpile(
            circuit, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
        )
    except QiskitError:
        try:
            return UnitaryGate(Operator(operation)).definition
        except (QiskitError, TypeError, ValueError):
            return None


def without_namesakes(circuit: QuantumCircuit, argument: str = "pubs") -> QuantumCircuit:
    """A circuit in which Qiskit's names, such as ``barrier`` or ``x``, mean Qiskit's instructions.

    A user's gate of such a name is replaced by its definition, since much goes by names alone.
    """
    if not any(map(_hides_a_namesake, circuit.data)):
        return circuit
    expanded = circuit.copy_empty_like()
    for item in circuit.data:
        if not _hides_a_namesake(item):
            expanded.append(item)
        elif item.operation.definition is None:
            raise ValueError(f"{argument}: a gate of your own named {item.name} has no definition")
        else:
            inner = without_namesakes(item.operation.definition, argument)
            expanded.compose(inner, item.qubits, item.clbits, inplace=True)
    return expanded


def _hides_a_namesake(item: CircuitInstruction) -> bool:
    """Whether an instruction is a user's with one of Qiskit's names, or is defined by such."""
    if item.is_standard_gate():
        return False
    if item.name in _CLASSES:
        return not isinstance(item.operation, _CLASSES[item.name])
    inner = item.operation.definition if type(item.operation) in (Gate, Instruction) else None
    return inner is not None and any(map(_hides_a_namesake, inner.data))
