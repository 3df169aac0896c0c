"""Write down how circuits are run, and make a noise model again from what was written."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qiskit_mimo.execution.batch import Shape
from qiskit_mimo.execution.device.backends import is_simulated
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.execution.device.noise import assumed, timed_instructions
from qiskit_mimo.execution.device.tiles import measured_wires
from qiskit_mimo.execution.setup import Circuits, Setup

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.providers import BackendV2
    from qiskit.transpiler import Target

_FIGURES = ("error", "duration")


def setup_of(compiler: Compiler, shape: Shape, *, apart: bool = False) -> Setup:
    """The setup of a sampler's jobs, or of the simulator's, which runs the tiles ``apart``."""
    added = compiler.added

    def written_down() -> Setup:
        templates = compiler.templates(shape) if apart else [compiler.tiled(shape)]
        circuits = [template.circuit for template in templates]
        backend, size = compiler.backend, shape.support.shape[1]
        return Setup(
            Circuits(circuits),
            [wires for circuit in circuits for wires in measured_wires(circuit, size)],
            None if backend is None else _calibration(backend, circuits),
            None if added is None else json.loads(added),
        )

    return compiler.once(("setup", shape.key, compiler.tiles, apart, added), written_down)


def _calibration(backend: BackendV2, circuits: Sequence[QuantumCircuit]) -> dict[str, Any]:
    """All that the noise model reads for these circuits. docs/formats.md lists the fields."""
    target = backend.target
    used = {
        (name, qubits)
        for circuit in circuits
        for name, qubits, _ in timed_instructions(circuit)
        if name not in ("barrier", "delay")
    }
    gates = [
        [name, list(qubits), *(float(assumed(target, name, qubits, k)) for k in _FIGURES)]
        for name, qubits in sorted(used)
    ]
    decays = []
    for qubit in sorted({qubit for _, qubits in used for qubit in qubits}):
        properties = target.qubit_properties[qubit] if target.qubit_properties else None
        decays.append([qubit, getattr(properties, "t1", None), getattr(properties, "t2", None)])
    date = None
    if not is_simulated(backend):
        with contextlib.suppress(Exception):  # Not every provider gives a date.
            date = str(backend.properties().last_update_date)
    return {"device": backend.name, "date": date, "dt": target.dt, "gates": gates, "decays": decays}


def target_of(calibration: dict[str, Any]) -> Target:
    """A target with just the figures of a stored calibration."""
    from qiskit.circuit import Instruction
    from qiskit.transpiler import InstructionProperties, QubitProperties, Target

    decays = {qubit: QubitProperties(t1, t2) for qubit, t1, t2 in calibration["decays"]}
    qubits = [decays.get(qubit, QubitProperties()) for qubit in range(max(decays) + 1)]
    target = Target(num_qubits=len(qubits), dt=calibration["dt"], qubit_properties=qubits)
    by_name: dict[str, dict[tuple[int, ...], InstructionProperties]] = {}
    for name, on, error, duration in calibration["gates"]:
        by_name.setdefault(name, {})[tuple(on)] = InstructionProperties(duration, error)
    for name, properties in by_name.items():
        width = len(next(iter(properties)))
        target.add_instruction(Instruction(name, width, 0, []), properties)
    return target
