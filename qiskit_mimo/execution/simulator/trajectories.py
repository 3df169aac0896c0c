"""Sample a ``Simulation`` shot by shot. A noisy shot is a noiseless run with other signs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.execution.batch import MAX_SAMPLED_QUBITS, Samples, outcomes_of
from qiskit_mimo.execution.simulator.errors import draw_errors
from qiskit_mimo.execution.simulator.frames import Simulation
from qiskit_mimo.execution.simulator.program import Readout
from qiskit_mimo.execution.simulator.statevector import Values, for_circuits, sample_runs
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.jit import kernel
from qiskit_mimo.native.streams import substreams
from qiskit_mimo.native.threads import spans

# Errors are drawn for this many shots at a time, which bounds the memory of their patterns.
_SHOTS_AT_ONCE = 2**16


def measured_bits(
    simulation: Simulation, values: Values, keys: NDArray[np.uint64], shots: int
) -> Integers:
    """The bits of every shot, shape (circuits, shots), in an order that is not random."""
    bits, errors = np.empty((len(keys), shots), np.int64), simulation.errors
    blocks = list(spans(shots, _SHOTS_AT_ONCE if errors.flips.size else shots))
    streams = substreams(keys, len(blocks)).reshape(len(keys), -1)

    def measure(rows: slice) -> None:
        numbers = values(rows)
        for part in spans(len(numbers), _SHOTS_AT_ONCE // shots):
            for number, block in enumerate(blocks):
                own = streams[rows][part, number].copy()
                size = block.stop - block.start
                bits[rows][part, block] = _measure(simulation, numbers[part], own, size)

    struck = -np.expm1(-errors.cumulative[-1]) if errors.flips.size else 0
    for_circuits(measure, simulation.program, len(keys), shots, 1 + struck * shots)
    return bits


def tally(bits: Integers, per_problem: int) -> Samples:
    """Count each circuit's outcomes. ``bits`` is used up."""
    bits.sort(axis=1)
    counts, ends = np.empty(bits.size, np.int64), np.zeros(len(bits) + 1, np.int64)
    _count(bits.ravel(), bits.shape[1], counts, ends)
    begin, end = ends[:-1].reshape(-1, per_problem), ends[1:].reshape(-1, per_problem)
    return Samples(bits.ravel(), counts, begin, end)


def tally_qubits(qubits: NDArray[Any], per_problem: int) -> Samples:
    """``tally`` for the value of each qubit, shape (circuits, shots, n), at any width."""
    circuits, shots, size = qubits.shape
    if size <= MAX_SAMPLED_QUBITS:
        return tally(outcomes_of(qubits.astype(np.uint8)), per_problem)
    rows = np.packbits(qubits.astype(np.uint8)[..., ::-1], axis=2).reshape(circuits * shots, -1)
    _, first, numbers = np.unique(rows.view(f"V{rows.shape[1]}").ravel(), True, True)
    found = tally(numbers.reshape(circuits, shots), per_problem)
    return found._replace(outcomes=qubits.reshape(-1, size)[first[found.outcomes]].astype(np.uint8))


def _measure(
    simulation: Simulation, values: Floats, keys: NDArray[np.uint64], shots: int
) -> Integers:
    program, readout, errors = simulation
    runs, run_of_shot, bits = draw_errors(errors, keys, shots)
    rooms = np.minimum(runs.shots, 1 << program.num_qubits)
    end = rooms.cumsum()
    found = Samples(np.empty(end[-1], np.int64), np.empty(end[-1], np.int64), end - rooms, end)
    sample_runs(program, values, runs, found)
    _deal(readout, found, run_of_shot.ravel(), bits.ravel())
    return bits


@kernel
def _deal(readout: Readout, found: Samples, run_of_shot: Integers, bits: Integers) -> None:
    """Give each shot the next outcome of its run, on top of its flipped ``bits``."""
    outcomes, counts, begin, columns = found.outcomes, found.counts, found.begin, readout.columns
    for run in range(len(begin)):
        for at in range(begin[run], found.end[run]):
            outcome, measured = outcomes[at], readout.inverted
            for qubit in range(len(columns)):
                measured ^= columns[qubit] & -(outcome >> qubit & 1)
            outcomes[at] = measured
    for shot in range(len(bits)):
        at = begin[run_of_shot[shot]]
        bits[shot] ^= outcomes[at]
        counts[at] -= 1
        begin[run_of_shot[shot]] = at + (counts[at] == 0)


@kernel
def _count(outcomes: Integers, shots: int, counts: Integers, ends: Integers) -> None:
    """Close up each circuit's sorted outcomes, in place."""
    end = 0
    for circuit in range(len(ends) - 1):
        last = -1
        for at in range(circuit * shots, (circuit + 1) * shots):
            new, last = outcomes[at] != last, outcomes[at]
            end += new
            outcomes[end - 1], counts[end - 1] = last, 1 if new else counts[end - 1] + 1
        ends[circuit + 1] = end
