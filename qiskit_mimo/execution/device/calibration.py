"""Find the best lines of qubits from a backend's calibration data.

The *loss* of an operation is −ln(1 − error), so losses add where fidelities multiply. An operation
that is out of service has an infinite loss.
"""

from __future__ import annotations

import heapq
import math
import statistics
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

from qiskit_mimo.execution.device.noise import DEAD_ERROR, DeviceNoise, calibrated

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit
    from qiskit.transpiler import Target

_BEAM_WIDTH = 1000
_ENTANGLERS = {"cz", "ecr", "cx"}
_NEEDED_ON_A_QUBIT = ("rz", "sx", "x", "measure")


def _loss(error: float) -> float:
    return math.inf if error >= DEAD_ERROR else -math.log1p(-error)


def _losses(target: Target, name: str) -> dict[tuple[int, ...], float]:
    """The loss of the instruction ``name`` on each tuple of qubits that has it.

    One with no calibration counts as out of service, unless none of that name has an error.
    """
    errors = {
        qubits: calibrated(target, name, qubits, "error")
        for qubits in target.get(name, ())
        if qubits
    }
    if_unknown = math.inf if any(errors.values()) else 0.0
    return {
        qubits: if_unknown if error is None else _loss(error) for qubits, error in errors.items()
    }


def _qubit_losses(target: Target, name: str) -> list[float]:
    """The loss of the one-qubit instruction ``name`` on each qubit.

    A qubit that lacks an instruction which the others have is out of service.
    """
    losses = _losses(target, name)
    if_absent = math.inf if losses else 0.0
    return [losses.get((qubit,), if_absent) for qubit in range(target.num_qubits)]


def _coupler_losses(target: Target) -> dict[int, dict[int, float]]:
    """The loss ``[a][b]`` of the best two-qubit gate between each pair of coupled qubits."""
    losses: dict[int, dict[int, float]] = defaultdict(dict)
    names = set(target.operation_names)
    entanglers = names & _ENTANGLERS
    for name in sorted(entanglers or names):
        gate_losses = _losses(target, name)
        for qubits in gate_losses:
            if len(qubits) != 2:
                continue
            a, b = qubits
            # Circuits use both directions, so the worse one counts.
            loss = max(gate_losses[a, b], gate_losses.get((b, a), 0.0))
            losses[a][b] = losses[b][a] = min(loss, losses[a].get(b, math.inf))
    return losses


def _waiting_losses(target: Target) -> list[float]:
    """What each qubit loses while it waits for a typical two-qubit gate."""
    durations = [
        properties.duration
        for by_qubits in target.values()
        for qubits, properties in by_qubits.items()
        if len(qubits or ()) == 2 and getattr(properties, "duration", None)
    ]
    seconds = statistics.median(durations or [0])
    noise = DeviceNoise(target)
    return [_loss(noise.idle_error(qubit, seconds)) for qubit in range(target.num_qubits)]


def best_lines(circuit: QuantumCircuit, target: Target) -> Iterator[list[int]]:
    """Lines of physical qubits for a circuit's wires, the best first, with a free qubit between.

    Each comes from a beam search on expected loss, among the qubits that the others have left.
    """
    size = circuit.num_qubits
    couplers = _coupler_losses(target)
    uses = [0] * (size + 1)  # uses[w]: the two-qubit gates between wires w − 1 and w.
    for item in circuit.data:
        if len(item.qubits) == 2:
            uses[max(circuit.find_bit(qubit).index for qubit in item.qubits)] += 1
    losses = {name: _qubit_losses(target, name) for name in _NEEDED_ON_A_QUBIT}
    total_losses = map(sum, zip(*losses.values(), strict=True))
    free = {qubit for qubit, total in enumerate(total_losses) if total < math.inf}
    depth = circuit.depth(lambda item: len(item.qubits) == 2)
    waiting = _waiting_losses(target)

    def qubit_loss(qubit: int, wire: int) -> float:
        """The loss of ``qubit`` as ``wire``, from its readout, its pulses and its waits."""
        gates = uses[wire] + uses[wire + 1]
        # A CNOT brings about one single-qubit pulse to each of its qubits.
        pulses = (2 + gates) * losses["sx"][qubit]
        waits = max(depth - gates, 0) * waiting[qubit]
        return losses["measure"][qubit] + pulses + waits

    table = [{qubit: qubit_loss(qubit, wire) for qubit in free} for wire in range(size)]
    while True:
        # The beam holds lines with their losses, and each step makes them one qubit longer.
        lines: list[tuple[float, tuple[int, ...]]] = [(table[0][q], (q,)) for q in sorted(free)]
        for wire in range(1, size):
            longer = (
                (loss + max(uses[wire], 1) * coupler + table[wire][qubit], (*line, qubit))
                for loss, line in lines
                for qubit, coupler in couplers[line[-1]].items()
                if qubit in free and qubit not in line
            )
            lines = heapq.nsmallest(_BEAM_WIDTH, longer)
        loss, line = min(lines, default=(math.inf, ()))
        if math.isinf(loss):
            return
        yield list(line)
        neighbours = {neighbour for qubit in line for neighbour in couplers[qubit]}
        free -= {*line, *neighbours}
