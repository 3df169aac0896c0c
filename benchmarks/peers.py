"""The same circuits on Aer, qsim and Qulacs, in every set-up that might be their fastest.

Everything that can be prepared ahead is, so a peer's time is that of running alone. Only Aer
samples; qsim and Qulacs stop at the final state.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import cirq
import numpy as np
import qsimcirq
import qulacs
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator

import qiskit_mimo as qm
from qiskit_mimo.circuit.networks import all_to_all_network, append_steps
from qiskit_mimo.execution.batch import CircuitBatch

SHOTS = 1024
PRECISION = {"Aer": "single", "qsim": "single", "Qulacs": "double"}


@dataclass
class Ready:
    """A peer with its circuits loaded."""

    run: Callable[[], object]
    first_state: Callable[[], Any]


def diagonals(batch: CircuitBatch, groups: int) -> Iterator[tuple[list[int], Any]]:
    """The first problem's cost as tables, one for each pair of ``groups`` groups of 16-QAM axes."""
    axes = np.arange(batch.num_qubits).reshape(-1, 2)
    support, left = batch.hamiltonian.support, batch.hamiltonian.coefficients[0].copy()
    for pair in itertools.combinations(np.array_split(axes, groups), 2):
        qubits = np.concatenate(pair).ravel()
        inside = support[:, qubits].sum(axis=1) == support.sum(axis=1)
        table = np.zeros(1 << len(qubits))
        table[support[inside][:, qubits] @ (1 << np.arange(len(qubits)))] = left[inside]
        if not table.any():
            continue
        for bit in range(len(qubits)):
            halves = table.reshape(-1, 2, 1 << bit)
            halves[:, 0], halves[:, 1] = halves.sum(axis=1), halves[:, 0] - halves[:, 1]
        left[inside] = 0
        yield qubits.tolist(), table


def circuits(batch: CircuitBatch, groups: int | None) -> Iterator[QuantumCircuit]:
    """Each circuit, with cost layers as precomputed diagonals, or as RZZ if ``groups`` is None."""
    for index in range(len(batch)):
        one = batch[index : index + 1]
        tables = [] if groups is None else list(diagonals(one, groups))
        for gammas, betas in zip(batch.gammas, batch.betas, strict=True):
            circuit = QuantumCircuit(batch.num_qubits)
            circuit.compose(qm.WarmStartState(one.start[0]).definition, inplace=True)
            for gamma, beta in zip(gammas, betas, strict=True):
                if groups is None:
                    angles = 2 * gamma * one.hamiltonian.coefficients[0]
                    append_steps(circuit, all_to_all_network(one.hamiltonian.support), angles)
                for qubits, table in tables:
                    circuit.append(DiagonalGate(np.exp(-1j * gamma * table)), qubits, copy=False)
                for qubit, x in enumerate(one.mixer[0]):
                    circuit.unitary(Operator(qm.WarmStartMixer([x], beta)), [qubit])
            yield circuit


def gates(circuit: QuantumCircuit) -> Iterator[tuple[Any, list[int]]]:
    """Each gate with its qubits."""
    for item in circuit.data:
        yield item.operation, [circuit.find_bit(qubit).index for qubit in item.qubits]


def aer(batch: CircuitBatch, groups: int | None, fused: int) -> Ready:
    """Aer's state vector, fusing up to ``fused`` qubits."""
    backend = AerSimulator(
        method="statevector",
        precision="single",
        max_parallel_threads=1,
        fusion_enable=fused > 1,
        fusion_max_qubit=fused,
        fusion_threshold=1,
    )
    loaded = list(circuits(batch, groups))
    saving = loaded[0].copy()
    saving.save_statevector()
    for circuit in loaded:
        circuit.measure_all()
    return Ready(
        lambda: backend.run(loaded, shots=SHOTS).result(),
        lambda: backend.run(saving, shots=1).result().get_statevector().data,
    )


def qsim(batch: CircuitBatch, groups: int | None, fused: int) -> Ready:
    """The qsim simulator, which keeps its translation of each circuit."""
    line = cirq.LineQubit.range(batch.num_qubits)[::-1]  # Cirq's first qubit is the highest bit.
    loaded = [
        qsimcirq.QSimCircuit(
            cirq.Circuit(
                cirq.MatrixGate(
                    np.diag(gate.params) if gate.name == "diagonal" else gate.to_matrix()
                ).on(*(line[qubit] for qubit in reversed(qubits)))
                for gate, qubits in gates(circuit)
            )
        )
        for circuit in circuits(batch, groups)
    ]
    module = qsimcirq.qsim
    options = qsimcirq.QSimOptions(max_fused_gate_size=fused, cpu_threads=1).as_dict()
    jobs = [options | {"c": c.translate_cirq_to_qsim()[0], "s": 1} for c in loaded]
    return Ready(
        lambda: [module.qsim_simulate_fullstate(job, 0) for job in jobs],
        lambda: module.qsim_simulate_fullstate(jobs[0], 0).view(np.complex64),
    )


def qulacs_(batch: CircuitBatch, groups: int | None, fused: int) -> Ready:
    """Qulacs, with its own optimizer if ``fused`` is above 1."""
    loaded, state = [], qulacs.QuantumState(batch.num_qubits)
    for circuit in circuits(batch, groups):
        loaded.append(own := qulacs.QuantumCircuit(batch.num_qubits))
        for gate, qubits in gates(circuit):
            if gate.name == "diagonal":
                own.add_gate(qulacs.gate.DiagonalMatrix(qubits, gate.params))
            elif gate.name == "cx":
                own.add_CNOT_gate(*qubits)
            elif gate.name in ("rz", "rzz"):
                own.add_multi_Pauli_rotation_gate(qubits, [3] * len(qubits), -gate.params[0])
            else:
                own.add_dense_matrix_gate(qubits, gate.to_matrix())
        if fused > 1:
            qulacs.circuit.QuantumCircuitOptimizer().optimize(own, fused)

    def run(some: list[Any]) -> Any:
        for own in some:
            state.set_zero_state()
            own.update_quantum_state(state)
        return state

    return Ready(lambda: run(loaded), lambda: run(loaded[:1]).get_vector())


def setups(num_qubits: int) -> dict[str, dict[str, Callable[[CircuitBatch], Ready]]]:
    """Each peer's candidate set-ups, by a description that does not depend on the size."""
    axes = num_qubits // 2
    forms = {
        "RZZ": None,
        "one diagonal": 2,
        "three diagonals": 3,
        "4-qubit diagonals": axes,
    }
    tried = {
        "Aer": (
            aer,
            [
                ("RZZ", 1),
                ("RZZ", 3),
                ("RZZ", 5),
                ("one diagonal", 1),
                ("three diagonals", 1),
                ("three diagonals", 2),
                ("4-qubit diagonals", 1),
            ],
        ),
        "qsim": (qsim, [("RZZ", 2), ("RZZ", 3), ("RZZ", 4), ("RZZ", 5), ("4-qubit diagonals", 4)]),
        "Qulacs": (qulacs_, [("RZZ", 1), ("RZZ", 2), ("one diagonal", 1), ("three diagonals", 1)]),
    }
    return {
        peer: {
            form + (f", fusion {fused}" if fused > 1 else ""): partial(
                load, groups=forms[form], fused=fused
            )
            for form, fused in choices
            if form != "one diagonal" or num_qubits <= 16  # It has lost by then, and fills memory.
        }
        for peer, (load, choices) in tried.items()
    }
