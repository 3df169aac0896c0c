"""The built-in simulator. It hands back samples or probabilities, and never a cost."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.checks import Floats, Integers
from ...native.jit import inlined, kernel
from ...native.streams import random_word
from ...native.threads import run_parallel
from ..batch import USE_BLOCKS, CircuitBatch, Samples
from .evolution import Workspace, evolve, new_workspace
from .measurement import CHUNK, draw_shots, probability
from .phases import Terms, arrange_terms

MAX_QUBITS = 28
_BYTES_PER_AMPLITUDE = 8
# More threads are used only while their states fit in this much memory together.
_THREAD_MEMORY = 2**29

_Arrays = tuple[Floats, Floats, Floats, Floats, Floats]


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
    check_size(batch.num_qubits)
    circuits, room = len(batch) * batch.schedules, min(shots, 1 << batch.num_qubits)
    outcomes, counts = np.empty((2, circuits * room), np.int64)
    begin, end = np.empty((2, circuits), np.int64)
    _for_circuits(batch, _sample, shots, room, keys, outcomes, counts, begin, end)
    return Samples(outcomes, counts, begin.reshape(len(batch), -1), end.reshape(len(batch), -1))


def probabilities(batch: CircuitBatch, outcomes: Integers | None = None) -> Floats:
    """The probabilities (B, R, K) of ``outcomes`` (B, K), by default of all 2ⁿ basis states."""
    check_size(batch.num_qubits)
    if outcomes is None:
        outcomes = np.arange(1 << batch.num_qubits)[None]
    out = np.empty((len(batch), batch.schedules, outcomes.shape[1]))
    _for_circuits(batch, _probabilities, np.ascontiguousarray(outcomes), out)
    return out


def _for_circuits(batch: CircuitBatch, run: Callable[..., None], *arguments: Any) -> None:
    qubits = batch.num_qubits
    terms = arrange_terms(batch.hamiltonian.masks.tobytes(), qubits)
    given = batch.hamiltonian.coefficients, batch.start, batch.mixer, batch.gammas, batch.betas
    arrays = tuple(map(np.ascontiguousarray, given))
    run_parallel(
        lambda r: run(terms, arrays, new_workspace(qubits, terms), r.start, r.stop, *arguments),
        len(batch) * batch.schedules,
        10_000 + (3 * batch.reps + 2) * 2**qubits,
        max(1, _THREAD_MEMORY // (_BYTES_PER_AMPLITUDE << qubits)),
    )


@inlined
def _evolve_circuit(terms: Terms, arrays: _Arrays, work: Workspace, b: int, r: int) -> None:
    coefficients, start, mixer, gammas, betas = arrays
    evolve(terms, coefficients[b], start[b], mixer[b], gammas[r], betas[r], work)


@kernel
def _sample(
    terms: Terms,
    arrays: _Arrays,
    work: Workspace,
    first: int,
    stop: int,
    shots: int,
    room: int,
    keys: NDArray[np.uint64],
    outcomes: Integers,
    counts: Integers,
    begin: Integers,
    end: Integers,
) -> None:
    masses, draws = np.empty(len(work.state) // (2 * CHUNK)), np.empty(shots + 1)
    position = first * room
    for circuit in range(first, stop):
        b, r = divmod(circuit, len(arrays[3]))
        _evolve_circuit(terms, arrays, work, b, r)
        begin[circuit] = position
        key = random_word(keys[b], r)
        position = draw_shots(work.state, key, masses, draws, outcomes, counts, position)
        end[circuit] = position


@kernel
def _probabilities(
    terms: Terms,
    arrays: _Arrays,
    work: Workspace,
    first: int,
    stop: int,
    outcomes: Integers,
    out: Floats,
) -> None:
    state = work.state
    for circuit in range(first, stop):
        b, r = divmod(circuit, len(arrays[3]))
        _evolve_circuit(terms, arrays, work, b, r)
        norm = 0.0
        for index in range(len(state)):
            norm += np.float64(state[index]) ** 2
        wanted = outcomes[b % len(outcomes)]
        for k in range(len(wanted)):
            out[b, r, k] = probability(state, wanted[k]) / norm
