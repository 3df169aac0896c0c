"""One noisy circuit on Aer, Qulacs and clifft, in every set-up that might be their fastest.

The circuit has RY, RZ, RX and CX gates, and depolarizing noise follows each CX. A set-up is a
function from shots to outcomes. All is prepared ahead, but for clifft's compilation, which depends
on the angles.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import qulacs
from peers import gates
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator, noise

Setups = dict[str, Callable[[int], Any]]


def aer(circuit: QuantumCircuit, error: float) -> Setups:
    """Aer in single precision."""
    model = noise.NoiseModel(["ry", "rz", "rx", "cx"])
    model.add_all_qubit_quantum_error(noise.depolarizing_error(error * 16 / 15, 2), "cx")
    options: dict[str, dict[str, Any]] = {"no fusion": {"fusion_enable": False}}
    options |= {f"fusion {k}": {"fusion_threshold": 1, "fusion_max_qubit": k} for k in (2, 3, 4)}
    options["shot branching"] = {"shot_branching_enable": True, "fusion_enable": False}
    options["shot branching and sampling"] = options["shot branching"] | {
        "shot_branching_sampling_enable": True
    }
    if circuit.num_qubits <= 8:
        options["density matrix"] = {"method": "density_matrix"}

    def run(backend: AerSimulator, shots: int) -> Any:
        counts = backend.run(circuit, shots=shots).result().get_counts().int_outcomes()
        return np.repeat(list(counts), list(counts.values()))

    shared = {"method": "statevector", "precision": "single", "max_parallel_threads": 1}
    return {
        name: partial(run, AerSimulator(noise_model=model, **shared | own))
        for name, own in options.items()
    }


def qulacs_(circuit: QuantumCircuit, error: float) -> Setups:
    """Qulacs's ``NoiseSimulator``, which shares the state before a shot's first error."""
    own, wires = qulacs.QuantumCircuit(circuit.num_qubits), _measured_wires(circuit)
    for gate, qubits in gates(circuit):
        if gate.name == "cx":
            own.add_noise_gate(qulacs.gate.CNOT(*qubits), "Depolarizing", error)
        elif gate.name != "measure":
            getattr(own, f"add_Rot{gate.name[1].upper()}_gate")(qubits[0], gate.params[0])
    simulator = qulacs.NoiseSimulator(own, qulacs.QuantumState(circuit.num_qubits))

    def run(shots: int) -> Any:
        return (np.array(simulator.execute(shots))[:, None] >> wires & 1) @ (
            1 << np.arange(len(wires))
        )

    return {"NoiseSimulator": run}


def clifft_(circuit: QuantumCircuit, error: float) -> Setups:
    """clifft, which needs Python 3.12."""
    import clifft

    lines = []
    for gate, qubits in gates(circuit):
        on = " ".join(map(str, qubits))
        if gate.name == "cx":
            lines += [f"CX {on}", f"DEPOLARIZE2({error}) {on}"]
        elif gate.name != "measure":
            lines.append(f"R_{gate.name[1].upper()}({gate.params[0] / np.pi:.15f}) {on}")
    text = "\n".join([*lines, "M " + " ".join(map(str, _measured_wires(circuit)))])

    def run(batch_size: Any, shots: int) -> Any:
        bits = clifft.sample(clifft.compile(text), shots, batch_size=batch_size).measurements
        return bits @ (1 << np.arange(circuit.num_qubits))

    return {f"batch size {size}": partial(run, size) for size in ("auto", 1, 64, 256)}


def _measured_wires(circuit: QuantumCircuit) -> Any:
    """The wire of each clbit."""
    pairs = sorted(
        (circuit.find_bit(item.clbits[0]).index, circuit.find_bit(item.qubits[0]).index)
        for item in circuit.get_instructions("measure")
    )
    return np.array([wire for _, wire in pairs])
