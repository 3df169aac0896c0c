"""Small states, sixteen runs at a time: one in each lane of a vector.

No lane ever reads another, so a run's samples do not depend on its neighbours. Index i of a state
is the vector at 16·i, with all the real parts and then all the imaginary parts.
"""

from typing import Any, NamedTuple

import numpy as np

from qiskit_mimo.execution.batch import Samples
from qiskit_mimo.execution.simulator.butterflies import (
    Singles,
    load_eight,
    rotate_eight,
    store_eight,
    turn,
)
from qiskit_mimo.execution.simulator.phases import (
    BLOCK,
    LANES,
    Turns,
    apply_phases,
    folded_factor,
    walsh_hadamard_64,
)
from qiskit_mimo.execution.simulator.program import FLIPS_PER_WORD, Program, Runs, slot_count
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.jit import helper, inlined, kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.simd import (
    WIDE_LANES,
    at_least,
    bit_count,
    fraction_bits,
    lanes_above,
    load,
    load_sixteen,
    load_wide,
    lowest_bit,
    parity,
    splat,
    store,
    to_int32,
)
from qiskit_mimo.native.streams import random_word

MOST_QUBITS = 10
_BLOCK_QUBITS, _NARROW_QUBITS = 6, 4
# Keeps a tangent finite. It is below the cosine's own error.
_LEAST_COSINE = 3e-8
# A block's six cosines are applied at once. With this factor, their product cannot underflow.
_HEADROOM = 2.0**50
# Probabilities become whole numbers that sum to about this, a little less than int32 holds.
_WHOLE = 2.0**31 * (1 - 1e-4)
_FEW_SHOTS = 6
_DRAWS_AT_ONCE = 128


class _Workspace(NamedTuple):
    state: Singles
    rotations: Singles
    values: Floats
    flips: Turns
    slots: Turns
    term_sums: Turns
    phases: Turns
    cumulative: Turns
    tree: Turns
    histogram: Turns
    draws: Turns


@helper
def _workspace(program: Program, values: Floats, runs: Runs) -> _Workspace:
    size = 1 << program.num_qubits
    return _Workspace(
        state=aligned_zeros(2 * LANES * size, np.float32),
        rotations=aligned_zeros(2 * LANES * program.num_qubits, np.float32),
        values=aligned_zeros(LANES * (values.shape[1] + 1)),
        flips=aligned_zeros(LANES * runs.flips.shape[1], np.int32),
        slots=aligned_zeros(LANES * slot_count(program), np.int32),
        term_sums=aligned_zeros(BLOCK, np.int32),
        phases=aligned_zeros(BLOCK, np.int32),
        cumulative=aligned_zeros(LANES * size, np.int32),
        tree=aligned_zeros(LANES + WIDE_LANES + size, np.int32),
        histogram=aligned_zeros(size, np.int32),
        draws=aligned_zeros(2 * _DRAWS_AT_ONCE, np.int32),
    )


@inlined
def _load_slots(
    program: Program, values: Floats, runs: Runs, first: int, lanes: int, work: _Workspace
) -> None:
    table, flips, slots = work.values, work.flips, work.slots
    for lane in range(np.uint64(lanes)):
        run, width = np.uint64(first) + lane, np.uint64(LANES)
        circuit = np.uint64(runs.circuit[run])
        table[lane] = 1.0  # The place of ``CONSTANT``.
        for column in range(np.uint64(values.shape[1])):
            table[width * column + width + lane] = values[circuit, column]
        for word in range(np.uint64(runs.flips.shape[1])):
            flips[width * word + lane] = runs.flips[run, word]
    for at in range(0, len(slots), LANES):
        store(slots, at, splat(np.int32(0)))
    for j in range(len(program.slot)):
        turns = load_sixteen(table, LANES * (program.source[j] + 1)) * program.weight[j]
        angle, at = fraction_bits(turns), LANES * program.slot[j]
        if len(flips):
            word, bit = divmod(j, FLIPS_PER_WORD)
            angle = angle * (1 - 2 * ((load(flips, LANES * word) >> bit) & 1))
        store(slots, at, load(slots, at) + angle)


@inlined
def _prepare(qubits: int, work: _Workspace) -> None:
    state, half = work.state, len(work.state) >> 1
    store(state, 0, splat(np.float32(1)))
    for qubit in range(qubits):
        cos, sin, u = folded_factor(load(work.slots, LANES * qubit))
        for at in range(0, LANES << qubit, LANES):
            amplitude = load(state, at)
            store(state, at, amplitude * cos)
            store(state, at + (LANES << qubit), amplitude * (sin * u))
    for at in range(half, 2 * half, LANES):
        store(state, at, splat(np.float32(0)))


@inlined
def _tangent(rotations: Singles, qubit: int) -> Any:
    return load(rotations, 2 * LANES * qubit)


@inlined
def _scale(rotations: Singles, first: int, stop: int, factor: float) -> Any:
    """``factor`` times the cosines of some qubits."""
    scale = splat(np.float32(factor))
    for qubit in range(first, stop):
        scale = scale * load(rotations, (2 * qubit + 1) * LANES)
    return scale


@inlined
def _rotate_three(state: Singles, begin: int, low: int, rotations: Singles) -> None:
    """Rotate qubits ``low`` … ``low`` + 2 within the block at ``begin``."""
    t0, t1 = _tangent(rotations, low), _tangent(rotations, low + 1)
    t2, step = _tangent(rotations, low + 2), LANES << low
    for k in range(8):
        at = begin + k * (8 * LANES >> low)
        store_eight(state, at, step, rotate_eight(load_eight(state, at, step), t0, t1, t2))


@inlined
def _rotate_two(state: Singles, low: int, rotations: Singles, scale: Any) -> None:
    """Scale the state, and rotate qubit ``low`` and the one above it, if there is one."""
    t0, step = _tangent(rotations, low), LANES << low
    # Without such a qubit, the pairs of real parts are joined by those of imaginary parts.
    t1 = _tangent(rotations, low + 1) if 4 * step < len(state) else splat(np.float32(0))
    for first in range(0, len(state), 4 * step):
        for at in range(first, first + step, LANES):
            a, b = turn(load(state, at) * scale, load(state, at + step) * scale, t0)
            c, d = turn(load(state, at + 2 * step) * scale, load(state, at + 3 * step) * scale, t0)
            (a, c), (b, d) = turn(a, c, t1), turn(b, d, t1)
            for k, value in enumerate((a, b, c, d)):
                store(state, at + k * step, value)


@inlined
def _layer(qubits: int, masks: Integers, first_slot: int, work: _Workspace) -> None:
    state, slots, sums, rotations = work.state, work.slots, work.term_sums, work.rotations
    half = len(state) >> 1
    for qubit in range(qubits):
        cos, sin, u = folded_factor(load(slots, LANES * (first_slot + len(masks) + qubit)))
        cos = at_least(cos, _LEAST_COSINE)
        store(rotations, 2 * LANES * qubit, sin * u / cos)
        store(rotations, 2 * LANES * qubit + LANES, cos)
    scale = _scale(rotations, 0, _BLOCK_QUBITS, _HEADROOM)
    for block in range(1 << (qubits - _BLOCK_QUBITS)):
        for mask in masks:
            store(sums, LANES * mask & (BLOCK - 1), splat(np.int32(0)))
        for t in range(len(masks)):
            at, phase = LANES * masks[t] & (BLOCK - 1), load(slots, LANES * (first_slot + t))
            sign = 1 - 2 * parity(masks[t] >> _BLOCK_QUBITS & block)
            store(sums, at, load(sums, at) + phase * sign)
        walsh_hadamard_64(sums, work.phases)
        begin = block * BLOCK
        for at in range(begin, begin + BLOCK, 2 * LANES):
            for k in (at, at + LANES):
                phase = load(work.phases, k - begin)
                real, imag = apply_phases(load(state, k), load(state, half + k), phase, scale)
                store(state, k, real)
                store(state, half + k, imag)
        for part in (begin, half + begin):
            _rotate_three(state, part, 0, rotations)
            _rotate_three(state, part, 3, rotations)
    if qubits == _BLOCK_QUBITS:
        for at in range(0, len(state), LANES):
            store(state, at, load(state, at) * (1 / _HEADROOM))
    for low in range(_BLOCK_QUBITS, qubits, 2):
        factor = 1 / _HEADROOM if low == _BLOCK_QUBITS else 1.0
        _rotate_two(state, low, rotations, _scale(rotations, low, min(low + 2, qubits), factor))


@inlined
def _narrow_layer(qubits: int, masks: Integers, first_slot: int, work: _Workspace) -> None:
    """``_layer`` on the few amplitudes that the busy ``qubits`` reach."""
    state, slots, half = work.state, work.slots, len(work.state) >> 1
    for index in range(1 << qubits):
        at, phase = LANES * index, splat(np.int32(0))
        for t in range(len(masks)):
            sign = 1 - 2 * parity(masks[t] & index)
            phase = phase + load(slots, LANES * (first_slot + t)) * sign
        one = splat(np.float32(1))
        real, imag = apply_phases(load(state, at), load(state, half + at), phase, one)
        store(state, at, real)
        store(state, half + at, imag)
    for qubit in range(qubits):
        cos, sin, u = folded_factor(load(slots, LANES * (first_slot + len(masks) + qubit)))
        cos, step = at_least(cos, _LEAST_COSINE), LANES << qubit
        tangent = sin * u / cos
        for index in range(1 << qubits):
            if not index >> qubit & 1:
                for at in (LANES * index, half + LANES * index):
                    low, high = turn(load(state, at) * cos, load(state, at + step) * cos, tangent)
                    store(state, at, low)
                    store(state, at + step, high)


@inlined
def _evolve(
    program: Program,
    values: Floats,
    runs: Runs,
    first: int,
    lanes: int,
    work: _Workspace,
    narrow: Any,
    wide: Any,
) -> Any:
    """Leave the probabilities in the first half of the state, and return their sums."""
    qubits, state, half = program.num_qubits, work.state, len(work.state) >> 1
    _load_slots(program, values, runs, first, lanes, work)
    _prepare(qubits, work)
    for layer in range(program.layers):
        first_slot = qubits + layer * (len(program.masks) + qubits)
        if narrow is not None:
            _narrow_layer(program.busy_qubits, program.masks, first_slot, work)
        if wide is not None:
            _layer(qubits, program.masks, first_slot, work)
    norm = splat(np.float32(0))
    for begin in range(0, half, LANES * LANES):  # In two stages, for less rounding.
        mass = splat(np.float32(0))
        for at in range(begin, begin + LANES * LANES, LANES):
            real, imag = load(state, at), load(state, half + at)
            store(state, at, real * real + imag * imag)
            mass = mass + load(state, at)
        norm = norm + mass
    return norm


@inlined
def _draw_few(lane: int, shots: int, key: np.uint64, work: _Workspace) -> None:
    """Fill the histogram, by bisection of one lane's cumulative weights."""
    cumulative, size = work.cumulative, len(work.histogram)
    whole = np.uint64(cumulative[LANES * (size - 1) + lane])
    for shot in range(shots):
        draw = np.int64((random_word(key, shot) >> np.uint64(32)) * whole >> np.uint64(32))
        index, step = 0, size >> 1
        while step:
            index += step * (cumulative[np.uint64(LANES * (index + step - 1) + lane)] <= draw)
            step >>= 1
        work.histogram[index] += 1


@inlined
def _descend(tree: Turns, at: int, node: int, draw: Any) -> int:
    return LANES * (node + 1) - bit_count(lanes_above(load(tree, at + LANES * node), draw))


@inlined
def _draw_many(lane: int, shots: int, key: np.uint64, work: _Workspace) -> None:
    """Fill the histogram, through a tree whose nodes each take one comparison of vectors."""
    tree, draws, size = work.tree, work.draws, len(work.histogram)
    leaves = LANES + WIDE_LANES
    for index in range(np.uint64(size)):
        tree[np.uint64(leaves) + index] = work.cumulative[
            np.uint64(LANES) * index + np.uint64(lane)
        ]
    for node in range(WIDE_LANES):
        tree[LANES + node] = tree[leaves + min(LANES * (node + 1), size) - 1]
    for node in range(LANES):
        tree[node] = tree[LANES + min(LANES * (node + 1), WIDE_LANES) - 1]
    whole = np.uint64(np.uint32(tree[LANES - 1]))
    for done in range(0, shots, len(draws)):
        count = min(len(draws), shots - done)
        pairs = np.uint64((count + 1) >> 1)
        for k in range(pairs):
            word = random_word(key, done + np.int64(k))
            draws[k] = (word >> np.uint64(32)) * whole >> np.uint64(32)
            draws[pairs + k] = (word & np.uint64(0xFFFFFFFF)) * whole >> np.uint64(32)
        if size > LANES * LANES:
            for k in range(np.uint64(count)):
                node = _descend(tree, LANES, _descend(tree, 0, 0, draws[k]), draws[k])
                work.histogram[np.uint64(_descend(tree, leaves, node, draws[k]))] += 1
        else:
            nodes = load(tree, LANES)
            for k in range(np.uint64(count)):
                node = LANES - bit_count(lanes_above(nodes, draws[k]))
                work.histogram[np.uint64(_descend(tree, leaves, node, draws[k]))] += 1


@inlined
def _empty_histogram(histogram: Turns, outcomes: Integers, counts: Integers, end: int) -> int:
    for first in range(0, len(histogram), WIDE_LANES):
        seen = lanes_above(load_wide(histogram, first), 0)
        while seen:
            outcome = np.uint64(first + lowest_bit(seen))
            outcomes[np.uint64(end)], counts[np.uint64(end)] = outcome, histogram[outcome]
            histogram[outcome], seen, end = 0, seen & (seen - 1), end + 1
    return end


def _needed(program: Program) -> tuple[bool | None, bool | None]:
    """Which kind of layer runs. Numba compiles no branch whose flag is None."""
    return (True, None) if program.busy_qubits <= _NARROW_QUBITS else (None, True)


def sample(
    program: Program, values: Floats, runs: Runs, first: int, stop: int, out: Samples
) -> None:
    """Evolve the runs from ``first`` to ``stop``, and put their outcomes in ``out``."""
    many = True if runs.shots[first:stop].max(initial=0) > _FEW_SHOTS else None
    _sample(program, values, runs, first, stop, out, *_needed(program), many)


def probabilities(program: Program, *others: Any) -> None:
    """Evolve those runs, and put the probabilities of the ``wanted`` outcomes in ``out``."""
    _probabilities(program, *others + _needed(program))


@kernel
def _sample(
    program: Program,
    values: Floats,
    runs: Runs,
    first: int,
    stop: int,
    out: Samples,
    narrow: Any,
    wide: Any,
    many: Any,
) -> None:
    work, position = _workspace(program, values, runs), out.begin[first]
    for lead in range(first, stop, LANES):
        lanes = min(LANES, stop - lead)
        stretch = _WHOLE / _evolve(program, values, runs, lead, lanes, work, narrow, wide)
        summed = splat(np.int32(0))
        for at in range(0, len(work.cumulative), LANES):
            summed = summed + to_int32(load(work.state, at) * stretch + 0.5)
            store(work.cumulative, at, summed)
        for lane in range(lanes):
            run = lead + lane
            if runs.shots[run] <= _FEW_SHOTS:
                _draw_few(lane, runs.shots[run], runs.keys[run], work)
            elif many is not None:
                _draw_many(lane, runs.shots[run], runs.keys[run], work)
            out.begin[run] = position
            position = _empty_histogram(work.histogram, out.outcomes, out.counts, position)
            out.end[run] = position


@kernel
def _probabilities(
    program: Program,
    values: Floats,
    runs: Runs,
    first: int,
    stop: int,
    wanted: Integers,
    out: Floats,
    narrow: Any,
    wide: Any,
) -> None:
    work = _workspace(program, values, runs)
    for lead in range(first, stop, LANES):
        lanes = min(LANES, stop - lead)
        store(work.rotations, 0, _evolve(program, values, runs, lead, lanes, work, narrow, wide))
        for lane in range(lanes):
            row, scale = wanted[(lead + lane) % len(wanted)], 1 / np.float64(work.rotations[lane])
            for k in range(len(row)):
                out[lead + lane, k] = work.state[LANES * row[k] + lane] * scale
