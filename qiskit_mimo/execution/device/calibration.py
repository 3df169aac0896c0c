"""What a backend's calibration data say: the best line of qubits."""

from __future__ import annotations

import heapq
import math
import statistics
from collections import defaultdict
from typing import TYPE_CHECKING

from .noise import DeviceNoise

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.transpiler import Target

_BEAM_WIDTH = 1000
# A gate or a readout that fails this often is reported by IBM's calibration as out of service.
_DEAD_ERROR = 0.5


def _error(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    properties = target[name].get(qubits) if name in target else None
    return getattr(properties, "error", None) or 0.0


def _loss(error: float) -> float:
    return math.inf if error >= _DEAD_ERROR else -math.log1p(-error)


def _coupler_losses(target: Target) -> dict[int, dict[int, float]]:
    losses: dict[int, dict[int, float]] = defaultdict(dict)
    for name in target.operation_names:
        for qubits in target[name]:
            if qubits is not None and len(qubits) == 2:
                a, b = qubits
                loss = min(_loss(_error(target, name, qubits)), losses[a].get(b, math.inf))
                losses[a][b] = losses[b][a] = loss
    return losses


def _waiting_losses(target: Target) -> list[float]:
    """What each qubit loses while it waits for a typical two-qubit gate."""
    durations = [
        properties.duration
        for each in target.values()
        for qubits, properties in each.items()
        if len(qubits or ()) == 2 and getattr(properties, "duration", None)
    ]
    seconds, noise = statistics.median(durations or [0]), DeviceNoise(target)
    return [_loss(noise.idle_error(qubit, seconds)) for qubit in range(target.num_qubits)]


def best_line(circuit: QuantumCircuit, target: Target) -> list[int]:
    """Physical qubits for the wires of a circuit on a line, by beam search on expected loss."""
    size, couplers = circuit.num_qubits, _coupler_losses(target)
    uses = [0] * (size + 1)  # uses[w]: the two-qubit gates between wires w − 1 and w.
    for item in circuit.data:
        if len(item.qubits) == 2:
            uses[max(circuit.find_bit(qubit).index for qubit in item.qubits)] += 1
    readout = [_loss(_error(target, "measure", (q,))) for q in range(target.num_qubits)]
    pulse = [_loss(_error(target, "sx", (q,))) for q in range(target.num_qubits)]
    depth, waiting = circuit.depth(lambda item: len(item.qubits) == 2), _waiting_losses(target)

    def qubit_loss(qubit: int, wire: int) -> float:
        # A CNOT brings about one single-qubit pulse to each of its qubits.
        busy = uses[wire] + uses[wire + 1]
        return readout[qubit] + (2 + busy) * pulse[qubit] + max(depth - busy, 0) * waiting[qubit]

    lines: list[tuple[float, tuple[int, ...]]]
    lines = [(qubit_loss(qubit, 0), (qubit,)) for qubit in range(target.num_qubits)]
    for wire in range(1, size):
        longer = (
            (loss + max(uses[wire], 1) * coupler + qubit_loss(qubit, wire), (*line, qubit))
            for loss, line in lines
            for qubit, coupler in couplers[line[-1]].items()
            if qubit not in line
        )
        lines = heapq.nsmallest(_BEAM_WIDTH, longer)
    loss, line = min(lines, default=(math.inf, ()))
    if math.isinf(loss):
        raise ValueError(
            f"backend has no line of {size} working qubits; give a pass_manager that routes, "
            "or use BlockQAOA"
        )
    return list(line)
