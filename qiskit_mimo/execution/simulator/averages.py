"""Exact averages over a circuit's outcomes."""

from functools import partial

import numpy as np

from qiskit_mimo.execution.angles import rotation_angles
from qiskit_mimo.execution.batch import CircuitBatch
from qiskit_mimo.execution.simulator.program import Program
from qiskit_mimo.execution.simulator.statevector import (
    Values,
    for_circuits,
    program_of,
    run_probabilities,
)
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.jit import kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.simd import parity
from qiskit_mimo.native.threads import spans

_PROBABILITIES_AT_ONCE = 2**16
_LOW_BITS = 8


def batch_averages(batch: CircuitBatch, masks: Integers) -> Floats:
    """``parity_averages`` in each of the B·R circuits of a batch."""
    values, count = partial(rotation_angles, batch), len(batch) * batch.per_problem
    return parity_averages(program_of(batch), values, count, masks)


def parity_averages(program: Program, values: Values, count: int, masks: Integers) -> Floats:
    """The mean of each product of Z, as ``masks`` (T,), in ``count`` circuits. Shape (count, T)."""
    averages, outcomes = np.empty((count, len(masks))), np.arange(1 << program.num_qubits)[None]

    def average(rows: slice) -> None:
        numbers = values(rows)
        for part in spans(len(numbers), _PROBABILITIES_AT_ONCE >> program.num_qubits):
            own = numbers[part]
            found = run_probabilities(program, own.__getitem__, len(own), outcomes)
            _average(found, masks, averages[rows][part])

    for_circuits(average, program, count, outcomes.size // 2)
    return averages


@kernel
def _average(probabilities: Floats, masks: Integers, out: Floats) -> None:
    """A Walsh–Hadamard transform along the high bits, and then a signed sum of one row a mask."""
    size = probabilities.shape[1]
    width = min(size, 1 << _LOW_BITS)
    signs = aligned_zeros((len(masks), width))
    for t in range(len(masks)):
        for low in range(width):
            signs[t, low] = 1 - 2 * parity(masks[t] & low)
    for circuit in range(len(out)):
        values, step = probabilities[circuit], width
        while step < size:
            for begin in range(0, size, 2 * step):
                lower, upper = values[begin : begin + step], values[begin + step : begin + 2 * step]
                for i in range(step):
                    lower[i], upper[i] = lower[i] + upper[i], lower[i] - upper[i]
            step *= 2
        for t in range(len(masks)):
            row, summed = values[masks[t] & -width :], 0.0
            for low in range(width):
                summed += row[low] * signs[t, low]
            out[circuit, t] = summed
