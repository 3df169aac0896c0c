"""``FastSampler`` beside counts from real IBM devices. Nothing in the model was tuned to them.

The counts are of linear-ramp QAOA for Max-Cut, from alejomonbar/LR-QAOA-QPU-Benchmarking
(arXiv:2502.06471). The figure is the share of the ideal gain in mean cut over random bits that the
tiles keep. Intervals are over tiles. A tile is left out of both sides if the fake backend has one
of its gates out of service, since the model then says nothing about it.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from common import noisy, print_table, reference_data, run_studies
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit.transpiler import generate_preset_pass_manager
from scipy import stats

import qiskit_mimo as qm
from qiskit_mimo.experiments.tables import with_margin

FILES = {"fez_5q": "FakeFez", "fez_10q": "FakeFez", "torino_5q": "FakeTorino"}
SCALES = (0.5, 1, 1.5, 2.5)
SHOTS = 1000


def swap_network(weights: Any, delta: float, layers: int) -> tuple[QuantumCircuit, list[int]]:
    """The circuit that ran on each tile, and the wire on which each node ends."""
    size, node_on = len(weights), list(range(len(weights)))
    circuit = QuantumCircuit(size, size)
    circuit.h(range(size))
    for layer in range(layers):
        gamma, beta = delta * (layer + 1) / layers, delta * (layers - layer) / layers
        wires = list(range(size))[:: -1 if layer % 2 else 1]
        for step in range(size):
            for a, b in zip(wires[step % 2 :: 2], wires[step % 2 + 1 :: 2], strict=False):
                circuit.cx(a, b)
                circuit.rz(2 * gamma * weights[node_on[a], node_on[b]] / weights.max(), b)
                circuit.cx(b, a)
                circuit.cx(a, b)
                node_on[a], node_on[b] = node_on[b], node_on[a]
        circuit.rx(-2 * beta, range(size))
    return circuit, np.argsort(node_on).tolist()


def cut_gains(weights: Any) -> Any:
    """For each outcome, its cut less the mean cut."""
    bits = np.arange(2 ** len(weights))[:, None] >> np.arange(len(weights)) & 1
    cuts = np.einsum("ki,ij,kj->k", bits, weights, 1 - bits)
    return cuts - cuts.mean()


def works(backend: Any, line: Sequence[int]) -> bool:
    """Whether a fake backend has every gate of this line in service."""
    gates = [backend.target["cz"][pair] for pair in itertools.pairwise(line)]
    gates += [backend.target[name][qubit,] for name in ("sx", "measure") for qubit in line]
    return all(gate.error < 0.5 for gate in gates)


def kept(data: Any, depth: int, backend: Any, scales: Sequence[float]) -> tuple[int, Any, Any]:
    """At a file's depth of this number: the CZ gates, and what each tile and its models keep."""
    circuit, wires = swap_network(data["weights"], float(data["delta"]), int(data["layers"][depth]))
    gains = cut_gains(data["weights"])
    gains /= Statevector(circuit).probabilities(wires) @ gains
    circuit.measure(wires, range(len(wires)))
    device, model = [], []
    for tile, (line, counts) in enumerate(
        zip(data["qubits"].tolist(), data["counts"][depth], strict=True)
    ):
        if not works(backend, line):
            continue
        manager = generate_preset_pass_manager(1, backend, initial_layout=line, seed_transpiler=0)
        compiled = manager.run(circuit)
        device.append(counts @ gains / counts.sum())
        model.append([])
        for scale in scales:
            sampler = qm.FastSampler(backend, noise_scale=scale, seed=tile)
            found = sampler.run([compiled], shots=SHOTS).result()[0].data.c.get_int_counts()
            model[-1].append(gains[list(found)] @ list(found.values()) / SHOTS)
    return compiled.count_ops()["cz"], np.array(device), np.array(model)


def devices() -> None:
    """Every depth of every file. The scale is where the model's mean meets the device's."""
    for file, fake in FILES.items():
        data, rows = dict(np.load(reference_data() / f"device_{file}.npz")), []
        for depth, layers in enumerate(data["layers"]):
            gates, device, model = kept(data, depth, noisy(fake).backend, SCALES)
            plain, means = model[:, SCALES.index(1)], model.mean(axis=0)
            margin = stats.t.ppf(0.975, len(device) - 1) * stats.sem(device - plain)
            scale = np.interp(-device.mean(), -means, SCALES, left=np.nan, right=np.nan)
            figures = f"{device.mean():.2f}", f"{plain.mean():.2f}"
            difference = with_margin((device - plain).mean(), margin)
            agreement = f"{np.corrcoef(device, plain)[0, 1]:.2f}"
            rows.append([layers, gates, *figures, difference, f"{scale:.1f}", agreement])
        print(f"\n{file} beside {fake}, {len(device)} of {len(data['qubits'])} tiles\n")
        heads = ["device", "model", "difference", "scale", "correlation over tiles"]
        print_table(["layers", "CZ", *heads], rows)


if __name__ == "__main__":
    run_studies(__doc__, devices)
