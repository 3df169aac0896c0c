"""The noiseless simulator. It hands back samples or probabilities, and never a cost."""

import functools
from collections.abc import Callable
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.execution.angles import rotation_angles
from qiskit_mimo.execution.batch import USE_BLOCKS, CircuitBatch, Samples
from qiskit_mimo.execution.simulator import large_states, small_states
from qiskit_mimo.execution.simulator.program import Program, Runs, warm_start_program
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.streams import substreams
from qiskit_mimo.native.threads import run_parallel

MAX_QUBITS = 28
_BYTES_PER_AMPLITUDE = 8
# More threads are used only while their states fit in this much memory together.
_THREAD_MEMORY = 2**29
# The values of this many rotations stay in the cache between being made and being used.
_VALUES_AT_ONCE = 2**17

# Gives the values that a program's rotations read, shape (circuits, columns), for some circuits.
Values = Callable[[slice], Floats]


def check_size(num_qubits: int) -> None:
    """Refuse a state that is too large to simulate."""
    if num_qubits > MAX_QUBITS:
        exponent = num_qubits - 27
        memory = f"{2**exponent:,}" if exponent < 40 else f"2**{exponent}"
        raise ValueError(
            f"the problem has {num_qubits} qubits, and its state would need {memory} GiB of "
            f"memory; the built-in simulator takes at most {MAX_QUBITS} qubits. {USE_BLOCKS}"
        )


def sample(batch: CircuitBatch, shots: int, keys: NDArray[np.uint64]) -> Samples:
    """Measure each circuit ``shots`` times. ``keys`` (B,) selects each problem's random stream."""
    program = program_of(batch)
    keys = substreams(keys, batch.per_problem)
    room = min(shots, 1 << program.num_qubits)  # The most distinct outcomes of one circuit.
    outcomes = np.empty(len(keys) * room, np.int64)
    counts = np.empty(len(keys) * room, np.int64)
    begin = np.arange(0, len(outcomes), room)
    end = np.zeros(len(keys), np.int64)

    def measure(rows: slice) -> None:
        # Fresh pages of memory are slow, so if the circuit before is done, go on where it ended.
        if rows.start and end[rows.start - 1]:
            begin[rows.start] = end[rows.start - 1]
        values = rotation_angles(batch, rows)
        runs = _plain_runs(keys[rows], shots)
        sample_runs(program, values, runs, Samples(outcomes, counts, begin[rows], end[rows]))

    for_circuits(measure, program, len(keys), shots)
    return Samples(outcomes, counts, begin.reshape(len(batch), -1), end.reshape(len(batch), -1))


def probabilities(batch: CircuitBatch, outcomes: Integers | None = None) -> Floats:
    """The probabilities (B, R, K) of ``outcomes`` (B, K), by default of all 2ⁿ basis states."""
    program = program_of(batch)
    count = len(batch) * batch.per_problem
    if outcomes is None:
        wanted = np.arange(1 << batch.num_qubits)[None]
    else:
        wanted = np.repeat(outcomes, batch.per_problem, axis=0)
    chances = run_probabilities(program, lambda rows: rotation_angles(batch, rows), count, wanted)
    return chances.reshape(len(batch), batch.per_problem, -1)


def run_probabilities(program: Program, values: Values, count: int, wanted: Integers) -> Floats:
    """The probabilities (count, K) of the ``wanted`` outcomes in ``count`` circuits.

    ``wanted`` is (count, K), or (1, K) for the same outcomes in all of them.
    """
    out = np.empty((count, wanted.shape[1]))

    def read(rows: slice) -> None:
        size = rows.stop - rows.start
        runs = _plain_runs(np.zeros(size, np.uint64), 0)
        outcomes = wanted if len(wanted) == 1 else wanted[rows]
        _kernels(program).probabilities(program, values(rows), runs, 0, size, outcomes, out[rows])

    for_circuits(read, program, count, wanted.shape[1] // 8)
    return out


def sample_runs(program: Program, values: Floats, runs: Runs, out: Samples) -> None:
    """Evolve and measure ``runs`` into ``out``, whose ``begin`` and ``end`` have an entry for each.

    ``begin`` must come in spaced so that every run has room for its outcomes. The kernels may
    lower its entries to close the gaps, which touches less memory.
    """
    run_parallel(
        lambda r: _kernels(program).sample(program, values, runs, r.start, r.stop, out),
        len(runs.circuit),
        _operations(program),
        _most_threads(program),
    )


def for_circuits(
    work: Callable[[slice], None], program: Program, count: int, shots: int, runs: float = 1
) -> None:
    """Call ``work`` on slices that cover ``count`` circuits, spread over the threads.

    ``shots`` and ``runs`` are rough figures for one circuit, and only estimate its cost.
    """

    def in_steps(rows: slice) -> None:
        step = max(16, _VALUES_AT_ONCE // (len(program.slot) + 1))
        for first in range(rows.start, rows.stop, step):
            work(slice(first, min(first + step, rows.stop)))

    run_parallel(in_steps, count, runs * _operations(program) + 10 * shots, _most_threads(program))


def program_of(batch: CircuitBatch) -> Program:
    """The program that runs a batch, from its ``rotation_angles``."""
    check_size(batch.num_qubits)
    return warm_start_program(batch.hamiltonian.masks.tobytes(), batch.num_qubits, batch.reps)


def _plain_runs(keys: NDArray[np.uint64], shots: int) -> Runs:
    """One run without errors for each circuit, whose random streams are ``keys``."""
    return Runs(*_unflipped(len(keys), shots), keys)


@functools.lru_cache(maxsize=16)
def _unflipped(count: int, shots: int) -> tuple[Integers, NDArray[np.int32], Integers]:
    """The fields ``circuit``, ``flips`` and ``shots`` of such runs, which calls can share."""
    return np.arange(count), np.empty((count, 0), np.int32), np.full(count, shots)


def _kernels(program: Program) -> ModuleType:
    """The module whose ``sample`` and ``probabilities`` suit the size of the state."""
    return small_states if program.num_qubits <= small_states.MOST_QUBITS else large_states


def _operations(program: Program) -> int:
    """The rough cost of one run, by which ``run_parallel`` divides the work."""
    return (3 * program.layers + 2) << program.num_qubits


def _most_threads(program: Program) -> int:
    return max(1, _THREAD_MEMORY // (_BYTES_PER_AMPLITUDE << program.num_qubits))
