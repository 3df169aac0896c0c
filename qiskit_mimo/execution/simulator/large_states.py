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
from qiskit_mimo.native.jit import as_kernel, inlined, kernel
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
        key, begin = runs.keys[run], out.begin[run]
        out.end[run] = _draw(state, key, masses, draws, out.outcomes, out.counts, begin)


def probabilities(
    program: Program,
    values: Floats,
    runs: Runs,
    first: int,
    stop: int,
    wanted: Integers,
    out: Floats,
) -> None:
    """Evolve those runs, and put the probabilities of the ``wanted`` outcomes in ``out``."""
    if not _in_steps(program):
        work = _workspace(program, runs)
        _probabilities(program, values, runs, first, stop, work, wanted, out)
        return
    for run, state, masses in _shared_runs(program, values, runs, range(first, stop)):
        _read(state, masses, wanted[run % len(wanted)], out[run])


def _in_steps(program: Program) -> bool:
    qubits = program.num_qubits
    return qubits >= _SHARED_QUBITS or (qubits >= 16 and program.layers << qubits > _LONG_RUN)


class _Workspace(NamedTuple):
    terms: Terms
    states: Singles
    slots: Turns
    masses: Floats


def _workspace(program: Program, runs: Runs) -> _Workspace:
    """Row 0 of the states is worked on, and row k is kept from after k layers."""
    terms, size = arrange_terms(program.masks.tobytes()), 2 << program.num_qubits
    kept = min(program.layers - 1, _CHECKPOINT_NUMBERS // size) if runs.flips.size else 0
    states = aligned_zeros((1 + max(kept, 0)) * size, np.float32).reshape(-1, size)
    slots, masses = np.empty(slot_count(program), np.int32), np.empty(size // (2 * CHUNK))
    return _Workspace(terms, states, slots, masses)


@inlined
def _load_slots(program: Program, values: Floats, runs: Runs, run: int, slots: Turns) -> None:
    for at in range(len(slots)):
        slots[at] = 0
    for j in range(len(program.slot)):
        source, turns = program.source[j], program.weight[j]
        if source != CONSTANT:
            turns *= values[runs.circuit[run], source]
        if runs.flips.size:
            turns *= 1 - 2 * (runs.flips[run, j // FLIPS_PER_WORD] >> j % FLIPS_PER_WORD & 1)
        slots[program.slot[j]] += np.int64(np.rint((turns - np.rint(turns)) * 2.0**32))


@inlined
def _clean_layers(program: Program, runs: Runs, run: int) -> int:
    """How many layers pass before a run's first flip."""
    for word in range(runs.flips.shape[1]):
        if runs.flips[run, word]:
            slot = program.slot[FLIPS_PER_WORD * word + lowest_bit(runs.flips[run, word])]
            return max(slot - program.num_qubits, 0) // (len(program.masks) + program.num_qubits)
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
    """Run from the best of ``kept`` checkpoints. Add those of ``clean`` layers, and count all."""
    state, qubits, resumed = states[0], program.num_qubits, min(clean, kept)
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
        if kept == layer < min(clean, len(states) - 1):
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
    terms, states, slots, masses = space.terms, space.states, space.slots, space.masses
    work = new_scratch(program.num_qubits, terms)
    draws, kept = aligned_zeros(runs.shots[first:stop].max() + 1), 0
    for run in range(first, stop):
        if run > first and runs.circuit[run] != runs.circuit[run - 1]:
            kept = 0
        _load_slots(program, values, runs, run, slots)
        kept = _evolve(program, terms, work, states, slots, _clean_layers(program, runs, run), kept)
        weigh_chunks(states[0], masses, 0, len(masses))
        own = draws[: runs.shots[run] + 1]
        if run > first:
            out.begin[run] = out.end[run - 1]
        key, begin = runs.keys[run], out.begin[run]
        out.end[run] = draw_shots(states[0], key, masses, own, out.outcomes, out.counts, begin)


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
    """Each run's final state and its masses, made by all threads."""
    qubits, terms = program.num_qubits, arrange_terms(program.masks.tobytes())
    state = aligned_zeros(2 << qubits, np.float32)
    slots, masses = np.empty(slot_count(program), np.int32), np.empty((1 << qubits) // CHUNK)
    own = new_scratch(qubits, terms)
    # A piece fits the cache, and ends where a pass of three qubits does.
    bits = 19 if qubits >= 22 else 16
    pool = ThreadPoolExecutor(max(thread_count() - 1, 1))

    def sweep(layer: int, again: int) -> None:
        def on_pieces(r: slice) -> None:
            work = new_scratch(qubits, terms)
            _sweep_pieces(state, r.start, r.stop, bits, terms, work, slots, layer, again)

        run_parallel(on_pieces, 1 << (qubits - bits), 16 << bits, pool=pool)

    def rotate(done: int, top: int) -> None:
        run_parallel(
            lambda r: _rotate_pieces(state, r.start, r.stop, bits, done, top, own.tangents),
            2 << (qubits - bits),
            4 << bits,
            pool=pool,
        )

    with pool:
        for run in rows:
            _slots_of(program, values, runs, run, slots)
            if not program.layers:
                sweep(-1, 0)
            for layer in range(program.layers):
                for again in range(_passes(terms, slots, layer, own)):
                    sweep(layer, again)
                    for done in range(bits, qubits, 3):
                        rotate(done, min(done + 3, qubits))
            run_parallel(
                lambda r: _weigh(state, masses, r.start, r.stop), len(masses), 4 * CHUNK, pool=pool
            )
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
    """All of a layer that stays within pieces of 2**bits. Layer −1 is the start alone."""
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
    """Rotate qubits ``done`` … ``top`` − 1, where a piece is eight strips of 2**bits numbers."""
    for piece in range(first, stop):
        group, strip = divmod(piece, 1 << (top - bits))
        begin = (group << top) + (strip << (bits - 3))
        evolution.rotate_three(state, begin, begin + (1 << (bits - 3)), done, top, tangents)


@kernel
def _passes(terms: Terms, slots: Turns, layer: int, work: Scratch) -> int:
    return evolution.load_layer(terms, slots, layer, work)[1]


_slots_of, _weigh = as_kernel(_load_slots), as_kernel(weigh_chunks)
_draw, _read = as_kernel(draw_shots), as_kernel(read_probabilities)
