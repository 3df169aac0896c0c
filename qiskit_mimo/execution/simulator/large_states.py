"""Larger states, one run at a time.

Below ``_SHARED_QUBITS`` a thread takes whole runs, and those of one circuit start from the state
that they share before their first error. From there on, all threads share each step of a run.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from qiskit_mimo.execution.batch import Samples
from qiskit_mimo.execution.simulator import evolution
from qiskit_mimo.execution.simulator.butterflies import Singles
from qiskit_mimo.execution.simulator.evolution import Scratch, new_scratch
from qiskit_mimo.execution.simulator.measurement import (
    CHUNK,
    draw_shots,
    read_probabilities,
    weigh_chunks,
)
from qiskit_mimo.execution.simulator.phases import LANES, Terms, Turns, arrange_terms
from qiskit_mimo.execution.simulator.program import (
    CONSTANT,
    FLIPS_PER_WORD,
    Program,
    Runs,
    slot_count,
)
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.simd import load, lowest_bit, store
from qiskit_mimo.native.threads import run_parallel, thread_count

_SHARED_QUBITS = 22
# A run with more amplitudes times layers than this is too long for Ctrl-C to wait for.
_LONG_RUN = 2**28
_CHECKPOINT_NUMBERS = 2**22


def sample(
    program: Program, values: Floats, runs: Runs, first: int, stop: int, out: Samples
) -> None:
    """Evolve the runs from ``first`` to ``stop``, and put their outcomes in ``out``."""
    if not _in_steps(program):
        _sample(program, values, runs, first, stop, _workspace(program, runs), out)
        return
    for run, state, masses in _shared_runs(program, values, runs, range(first, stop)):
        draws = np.empty(runs.shots[run] + 1)
        key = runs.keys[run]
        out.end[run] = draw_shots(
            state, key, masses, draws, out.outcomes, out.counts, out.begin[run]
        )


def probabilities(
    program: Program,
    values: Floats,
    runs: Runs,
    first: int,
    stop: int,
    wanted: Integers,
    out: Floats,
) -> None:
    """Evolve the runs from ``first`` to ``stop``, and fill their rows of ``out`` (runs, K).

    A row gets the probabilities of ``wanted``, which is (runs, K), or (1, K) for all runs alike.
    """
    if not _in_steps(program):
        work = _workspace(program, runs)
        _probabilities(program, values, runs, first, stop, work, wanted, out)
        return
    for run, state, masses in _shared_runs(program, values, runs, range(first, stop)):
        read_probabilities(state, masses, wanted[run % len(wanted)], out[run])


def _in_steps(program: Program) -> bool:
    """Whether a run is so large or so long that it goes step by step, in ``_shared_runs``."""
    qubits = program.num_qubits
    return qubits >= _SHARED_QUBITS or (qubits >= 16 and program.layers << qubits > _LONG_RUN)


class _Workspace(NamedTuple):
    """What one thread needs for whole runs.

    Attributes:
        terms: The program's products of Z, arranged for the blocks.
        states: (1 + checkpoints, 2·2ⁿ). Row 0 is worked on, and row k is a checkpoint: the
            circuit's state after k layers without an error.
        slots: The angle of each slot in the current run.
        masses: The probability of each chunk of the final state.
    """

    terms: Terms
    states: Singles
    slots: Turns
    masses: Floats


def _workspace(program: Program, runs: Runs) -> _Workspace:
    """Allocate a thread's arrays. Only runs with errors have any use for checkpoints."""
    terms = arrange_terms(program.masks.tobytes())
    size = 2 << program.num_qubits
    checkpoints = min(program.layers - 1, _CHECKPOINT_NUMBERS // size) if runs.flips.size else 0
    states = aligned_zeros((1 + max(checkpoints, 0)) * size, np.float32).reshape(-1, size)
    slots = np.empty(slot_count(program), np.int32)
    masses = np.empty(size // (2 * CHUNK))
    return _Workspace(terms, states, slots, masses)


@inlined
def _load_slots(program: Program, values: Floats, runs: Runs, run: int, slots: Turns) -> None:
    """Fill ``slots`` for one run: each is the sum of its rotations, with flipped ones negated."""
    for at in range(len(slots)):
        slots[at] = 0
    for j in range(len(program.slot)):
        source = program.source[j]
        turns = program.weight[j]
        if source != CONSTANT:
            turns *= values[runs.circuit[run], source]
        if runs.flips.size:
            flipped = (runs.flips[run, j // FLIPS_PER_WORD] >> (j % FLIPS_PER_WORD)) & 1
            turns *= 1 - 2 * flipped
        slots[program.slot[j]] += np.int64(np.rint((turns - np.rint(turns)) * 2.0**32))


@inlined
def _clean_layers(program: Program, runs: Runs, run: int) -> int:
    """The number of whole layers before a run's first negated rotation."""
    for word in range(runs.flips.shape[1]):
        if runs.flips[run, word]:
            # Rotations are sorted by slot, so the lowest bit is the earliest.
            rotation = FLIPS_PER_WORD * word + lowest_bit(runs.flips[run, word])
            slots_after_start = max(program.slot[rotation] - program.num_qubits, 0)
            return slots_after_start // (len(program.masks) + program.num_qubits)
    return program.layers


@inlined
def _copy(source: Singles, target: Singles) -> None:
    for at in range(0, len(source), LANES):
        store(target, at, load(source, at))


@inlined
def _evolve(
    program: Program,
    terms: Terms,
    work: Scratch,
    states: Singles,
    slots: Turns,
    clean: int,
    kept: int,
) -> int:
    """Evolve one run into ``states[0]``, and return how many checkpoints there now are.

    Rows 1 … ``kept`` of ``states`` hold the circuit's state after that many layers without an
    error. This run's first ``clean`` layers have no error either, so it resumes from row
    min(clean, kept). It saves each further clean layer as a checkpoint, while there is room.
    """
    state = states[0]
    qubits = program.num_qubits
    resumed = min(clean, kept)
    if resumed:
        _copy(states[resumed], state)
    else:
        evolution.prepare(state, 0, qubits, slots, work)
    for layer in range(resumed, program.layers):
        scale, passes = evolution.load_layer(terms, slots, layer, work)
        for again in range(passes):
            if again:
                evolution.forget_phases(work)
            evolution.sweep_blocks(state, 0, qubits, terms, work, scale)
        if layer == kept and layer < min(clean, len(states) - 1):
            kept += 1
            _copy(state, states[kept])
    return kept


@kernel
def _sample(
    program: Program,
    values: Floats,
    runs: Runs,
    first: int,
    stop: int,
    space: _Workspace,
    out: Samples,
) -> None:
    """``sample`` on one thread. Each run's outcomes directly follow those of the run before."""
    terms, states, slots, masses = space.terms, space.states, space.slots, space.masses
    work = new_scratch(program.num_qubits, terms)
    room_for_draws = aligned_zeros(runs.shots[first:stop].max() + 1)
    kept = 0
    for run in range(first, stop):
        if run > first and runs.circuit[run] != runs.circuit[run - 1]:
            kept = 0  # The checkpoints are another circuit's.
        _load_slots(program, values, runs, run, slots)
        clean = _clean_layers(program, runs, run)
        kept = _evolve(program, terms, work, states, slots, clean, kept)
        weigh_chunks(states[0], masses, 0, len(masses))
        draws = room_for_draws[: runs.shots[run] + 1]
        if run > first:
            out.begin[run] = out.end[run - 1]
        key = runs.keys[run]
        begin = out.begin[run]
        out.end[run] = draw_shots(states[0], key, masses, draws, out.outcomes, out.counts, begin)


@kernel
def _probabilities(
    program: Program,
    values: Floats,
    runs: Runs,
    first: int,
    stop: int,
    space: _Workspace,
    wanted: Integers,
    out: Floats,
) -> None:
    """``probabilities`` on one thread, with no checkpoints."""
    terms, states, slots, masses = space.terms, space.states, space.slots, space.masses
    work = new_scratch(program.num_qubits, terms)
    for run in range(first, stop):
        _load_slots(program, values, runs, run, slots)
        _evolve(program, terms, work, states, slots, 0, 0)
        weigh_chunks(states[0], masses, 0, len(masses))
        read_probabilities(states[0], masses, wanted[run % len(wanted)], out[run])


def _shared_runs(
    program: Program, values: Floats, runs: Runs, rows: range
) -> Iterator[tuple[int, Singles, Floats]]:
    """Evolve each run of ``rows`` on all threads. Yield its number, final state and chunk masses.

    The state is cut into pieces of 2**bits amplitudes. A layer first does all that stays within a
    piece, and then rotates the higher qubits three at a time. The next run reuses the arrays.
    """
    qubits = program.num_qubits
    terms = arrange_terms(program.masks.tobytes())
    state = aligned_zeros(2 << qubits, np.float32)
    slots = np.empty(slot_count(program), np.int32)
    masses = np.empty((1 << qubits) // CHUNK)
    layer_work = new_scratch(qubits, terms)  # Holds the current layer's tangents for ``rotate``.
    # A piece fits the cache, and ends where a pass of three qubits does.
    bits = 19 if qubits >= 22 else 16
    pool = ThreadPoolExecutor(max(thread_count() - 1, 1))

    def sweep(layer: int, again: int) -> None:
        def on_pieces(r: slice) -> None:
            work = new_scratch(qubits, terms)
            _sweep_pieces(state, r.start, r.stop, bits, terms, work, slots, layer, again)

        run_parallel(on_pieces, 1 << (qubits - bits), 16 << bits, pool=pool)

    def rotate(done: int, top: int) -> None:
        def on_pieces(r: slice) -> None:
            _rotate_pieces(state, r.start, r.stop, bits, done, top, layer_work.tangents)

        run_parallel(on_pieces, 2 << (qubits - bits), 4 << bits, pool=pool)

    def weigh(chunks: slice) -> None:
        weigh_chunks(state, masses, chunks.start, chunks.stop)

    with pool:
        for run in rows:
            _load_slots(program, values, runs, run, slots)
            if not program.layers:
                sweep(-1, 0)
            for layer in range(program.layers):
                passes = _load_layer(terms, slots, layer, layer_work)
                for again in range(passes):
                    sweep(layer, again)
                    for done in range(bits, qubits, 3):
                        rotate(done, min(done + 3, qubits))
            run_parallel(weigh, len(masses), 4 * CHUNK, pool=pool)
            yield run, state, masses


@kernel
def _sweep_pieces(
    state: Singles,
    first: int,
    stop: int,
    bits: int,
    terms: Terms,
    work: Scratch,
    slots: Turns,
    layer: int,
    again: int,
) -> None:
    """Apply a layer's phases, and rotate the qubits below ``bits``, in some pieces of the state.

    Those are pieces ``first`` … ``stop`` − 1, of 2**bits amplitudes each. Layer 0 writes the start
    first, and layer −1 does only that. ``again`` marks a layer's second pass, which only rotates.
    """
    scale = evolution.load_layer(terms, slots, layer, work)[0] if layer >= 0 else 1.0
    if again:
        evolution.forget_phases(work)
    for piece in range(first, stop):
        if layer <= 0 and not again:
            evolution.prepare(state, piece << bits, bits, slots, work)
        if layer >= 0:
            evolution.sweep_blocks(state, piece << bits, bits, terms, work, scale)


@kernel
def _rotate_pieces(
    state: Singles, first: int, stop: int, bits: int, done: int, top: int, tangents: Singles
) -> None:
    """Rotate qubits ``done`` … ``top`` − 1, at most three, in pieces ``first`` … ``stop`` − 1.

    Here a piece is 2**bits numbers in eight equal strips, which lie 2**(top − 3) numbers apart.
    The pieces cover the real parts and then the imaginary parts.
    """
    for piece in range(first, stop):
        group, strip = divmod(piece, 1 << (top - bits))
        begin = (group << top) + (strip << (bits - 3))
        evolution.rotate_three(state, begin, begin + (1 << (bits - 3)), done, top, tangents)


@kernel
def _load_layer(terms: Terms, slots: Turns, layer: int, work: Scratch) -> int:
    """Put a layer's angles in ``work``, and return the number of passes that it takes."""
    return evolution.load_layer(terms, slots, layer, work)[1]
