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
    count = len(batch) * batch.per_problem
    return parity_averages(program_of(batch), partial(rotation_angles, batch), count, masks)


def parity_averages(program: Program, values: Values, count: int, masks: Integers) -> Floats:
    """The mean of each product of Z, as ``masks`` (T,), in ``count`` circuits. Shape (count, T)."""
    averages = np.empty((count, len(masks)))
    outcomes = np.arange(1 << program.num_qubits)[None]

    def average(rows: slice) -> None:
        angles = values(rows)
        for part in spans(len(angles), _PROBABILITIES_AT_ONCE >> program.num_qubits):
            chunk = angles[part]
            probabilities = run_probabilities(program, chunk.__getitem__, len(chunk), outcomes)
            _average(probabilities, masks, averages[rows][part])

    for_circuits(average, program, count, outcomes.size // 2)
    return averages


@kernel
def _average(probabilities: Floats, masks: Integers, out: Floats) -> None:
    """Set ``out[c, t]`` to Σᵢ probabilities[c, i]·(−1)^parity(i & masks[t]).

    Each circuit's 2ⁿ probabilities are seen as a table, whose row is the high bits of i and whose
    column is the low bits. A Walsh–Hadamard transform down the columns, which overwrites
    ``probabilities``, sums over the high bits for all masks at once. A mask's high bits then
    choose one row, and its low bits give the signs with which that row is summed.
    """
    size = probabilities.shape[1]
    width = min(size, 1 << _LOW_BITS)
    signs = aligned_zeros((len(masks), width))
    for t in range(len(masks)):
        for low in range(width):
            signs[t, low] = 1 - 2 * parity(masks[t] & low)
    for circuit in range(len(out)):
        values = probabilities[circuit]
        step = width
        while step < size:
            for begin in range(0, size, 2 * step):
                lower = values[begin : begin + step]
                upper = values[begin + step : begin + 2 * step]
                for i in range(step):
                    lower[i], upper[i] = lower[i] + upper[i], lower[i] - upper[i]
            step *= 2
        for t in range(len(masks)):
            high_bits = masks[t] & -width
            row = values[high_bits:]
            summed = 0.0
            for low in range(width):
                summed += row[low] * signs[t, low]
            out[circuit, t] = summed
