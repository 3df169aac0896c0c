"""Take a template to a backend's own gates, and check that nothing else is left."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qiskit_mimo.execution.device.noise import timed_instructions

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.providers import BackendV2
    from qiskit.transpiler import Target


def along_couplers(circuit: QuantumCircuit, layout: list[int], target: Target) -> QuantumCircuit:
    """Reverse, between Hadamards, each CNOT that points against its coupler's direction.

    Qiskit cannot do that on a device with both CX and ECR. Wire i lies on the qubit ``layout[i]``.
    """
    turned = circuit.copy_empty_like()
    for item in circuit.data:
        qubits = tuple(layout[circuit.find_bit(qubit).index] for qubit in item.qubits)
        if item.name != "cx" or any(target.instruction_supported(n, qubits) for n in ("cx", "ecr")):
            turned.append(item)
            continue
        turned.h(item.qubits)
        turned.cx(*item.qubits[::-1])
        turned.h(item.qubits)
    return turned


def is_bounded(target: Target, name: str) -> bool:
    """Whether the target has this gate, and allows it only a range of angles."""
    return name in target and target.gate_has_angle_bounds(name)


def check_against(circuit: QuantumCircuit, backend: BackendV2, maker: str) -> None:
    """Refuse a circuit with a gate or an angle that the backend lacks, and blame ``maker``.

    IBM's primitives send whatever they are given, and the job would then fail in the queue.
    """
    target = backend.target
    for item, (name, qubits, _) in zip(circuit.data, timed_instructions(circuit), strict=True):
        if name != "barrier" and not target.instruction_supported(name, qubits):
            raise ValueError(
                f"{maker} made {name} on qubits {qubits}, which {backend.name} does not have"
            )
        if is_bounded(target, name) and (
            item.is_parameterized() or not target.supported_angle_bound(name, item.params)
        ):
            raise ValueError(f"{maker} made {name} with angles outside {backend.name}'s bounds")
