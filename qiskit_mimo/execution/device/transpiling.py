"""Take a template to a backend's own gates, and check that nothing else is left."""

from __future__ import annotations

import contextlib
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_mimo.execution.device.noise import timed_instructions

if TYPE_CHECKING:
    from qiskit.circuit import Gate, QuantumCircuit
    from qiskit.providers import BackendV2
    from qiskit.transpiler import PassManager, Target

_BY_HAND = "Call prepare on a solver with no backend, and bind and transpile its pubs yourself"
# So small that no unit of angle, from degrees to turns, wraps around.
_SMALL_ANGLE = 0.01


def for_backend(
    circuit: QuantumCircuit, backend: BackendV2, layout: list[int] | None
) -> QuantumCircuit:
    """A template in a backend's gates, with wire i on the qubit ``layout[i]`` if that is given."""
    from qiskit.transpiler import generate_preset_pass_manager

    target = backend.target
    if layout is not None and {"cx", "ecr"} <= set(target):
        circuit = _along_couplers(circuit, layout, target)
    circuit = _with_native_zz(circuit, target)
    # Level 2 saves no two-qubit gate here, and its resynthesis adds pulses and time.
    preset = partial(generate_preset_pass_manager, 1, initial_layout=layout, seed_transpiler=0)
    try:
        compiled = preset(backend=backend).run(circuit)
    except Exception:  # A provider's own passes may need bound angles, and raise anything.
        try:
            compiled = preset(target=target).run(circuit)
        except Exception as error:
            gates = ", ".join(sorted(target.operation_names))
            raise ValueError(
                f"Qiskit cannot compile a circuit with free angles for {backend.name}, whose "
                f"instructions are {gates}: {_in_words(error)}. {_BY_HAND}"
            ) from error
    if foreign := set(compiled.count_ops()) - {"barrier", *target.operation_names}:
        raise ValueError(
            f"the transpiler passes of {backend.name} add {', '.join(sorted(foreign))}, which its "
            f"Target does not list, as on a device whose qubits meet in a resonator. {_BY_HAND}"
        )
    _check_against(compiled, backend, "Qiskit")
    return compiled


def by_user(
    circuit: QuantumCircuit, manager: PassManager, backend: BackendV2 | None
) -> QuantumCircuit:
    """A template after a user's passes, which must leave only the backend's gates."""
    from qiskit.transpiler import TranspilerError

    try:
        compiled = manager.run(circuit)
    except TranspilerError as error:
        raise ValueError(
            f"pass_manager cannot compile the circuit: {_in_words(error)}; leave it out, and give "
            "backend"
        ) from error
    if backend is not None:
        _check_against(compiled, backend, "pass_manager")
    return compiled


def _in_words(error: Exception) -> str:
    """An error's message, or if it has none, that of the error behind it."""
    cause: BaseException | None = error
    while cause is not None and not str(cause).strip("'"):
        cause = cause.__cause__ or cause.__context__
    return type(error).__name__ if cause is None else str(cause)


def _with_native_zz(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Each RZZ as the target's own gate of that kind, which Qiskit would use twice for each."""
    native = _native_zz(target) if "rzz" in circuit.count_ops() else None
    if native is None:
        return circuit
    gate, radians = native
    changed = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name == "rzz":
            item = item.replace(operation=_at(gate, item.params[0] / radians))
        changed.append(item)
    return changed


def _native_zz(target: Target) -> tuple[Gate, float] | None:
    """A gate that is RZZ under another name, and the radians in a unit of its free angle."""
    from qiskit.circuit import Gate, Parameter
    from qiskit.circuit.library import RZZGate
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Operator

    for name in () if "rzz" in target else sorted(target.operation_names):
        gate = target.operation_from_name(name)
        if not isinstance(gate, Gate) or gate.num_qubits != 2 or is_bounded(target, name):
            continue
        if len(gate.params) != 1 or not isinstance(gate.params[0], Parameter):
            continue
        with contextlib.suppress(QiskitError):  # It has neither a matrix nor a definition.
            small = Operator(_at(gate, _SMALL_ANGLE)).data
            radians = float(np.angle(small[1, 1] * small[0, 0].conj())) / _SMALL_ANGLE
            if radians and Operator(_at(gate, 0.7)).equiv(RZZGate(0.7 * radians)):
                return gate, radians
    return None


def _at(gate: Gate, angle: Any) -> Gate:
    """A copy of a gate with another value for its one parameter."""
    copy = gate.to_mutable()
    copy.params = [angle]
    return copy


def _along_couplers(circuit: QuantumCircuit, layout: list[int], target: Target) -> QuantumCircuit:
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


def _check_against(circuit: QuantumCircuit, backend: BackendV2, maker: str) -> None:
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
