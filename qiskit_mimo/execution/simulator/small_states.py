"""Small states, sixteen runs at a time: one in each lane of a vector.

No lane ever reads another, so a run's samples do not depend on its neighbours. Index i of a state
is the vector at 16·i, with all the real parts and then all the imaginary parts.

Indexes in the inner loops are unsigned, which spares Numba's test for a negative one.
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
_BLOCK_QUBITS = 6
# Up to this many busy qubits, a layer skips the amplitudes of the idle ones.
_NARROW_QUBITS = 4
# Keeps a tangent finite. It is below the cosine's own error.
_LEAST_COSINE = 3e-8
# A block's six cosines are applied at once. With this factor, their product cannot underflow.
_HEADROOM = 2.0**50
# Probabilities become whole numbers that sum to about this, a little less than int32 holds.
_WHOLE = 2.0**31 * (1 - 1e-4)
# Up to this many shots, a run builds no search tree.
_FEW_SHOTS = 6
_DRAWS_AT_ONCE = 128


class _Workspace(NamedTuple):
    """One thread's arrays. The last three serve one run at a time, and the rest hold vectors.

    Attributes:
        state: The amplitudes. ``_evolve`` ends with probabilities in place of the real parts.
        rotations: For each qubit, the tangent and then the cosine of its rotation in this layer.
        values: The number 1, and then each column of the circuits' values.
        flips: Each word of the runs' flips.
        slots: The angle of each slot.
        term_sums: The terms' angles in one block, before the Walsh–Hadamard transform.
        phases: The phase of each basis state of that block.
        cumulative: The running sum of the probabilities, as whole numbers.
        tree: The search tree of ``_draw_many``.
        histogram: (2ⁿ,), how often each outcome was drawn. It is all zeros between runs.
        draws: Random whole numbers below the sum of the probabilities.
    """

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
    """Fill ``work.slots`` for ``lanes`` runs from number ``first`` on, one run in each lane.

    Their values and flips are first transposed into vectors. Each rotation is then added to its
    slot, negated in the lanes whose run flips it.
    """
    table, flips, slots = work.values, work.flips, work.slots
    width = np.uint64(LANES)
    for lane in range(np.uint64(lanes)):
        run = np.uint64(first) + lane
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
        angle = fraction_bits(turns)
        at = LANES * program.slot[j]
        if len(flips):
            word, bit = divmod(j, FLIPS_PER_WORD)
            flipped = (load(flips, LANES * word) >> bit) & 1
            angle = angle * (1 - 2 * flipped)
        store(slots, at, load(slots, at) + angle)


@inlined
def _prepare(qubits: int, work: _Workspace) -> None:
    """Write the start, a real product state up to a global sign. Each qubit doubles its length."""
    state = work.state
    half = len(state) >> 1
    store(state, 0, splat(np.float32(1)))
    for qubit in range(qubits):
        cos, sin_over_u, u = folded_factor(load(work.slots, LANES * qubit))
        for at in range(0, LANES << qubit, LANES):
            amplitude = load(state, at)
            store(state, at, amplitude * cos)
            store(state, at + (LANES << qubit), amplitude * (sin_over_u * u))
    for at in range(half, 2 * half, LANES):
        store(state, at, splat(np.float32(0)))


@inlined
def _tangent(rotations: Singles, qubit: int) -> Any:
    return load(rotations, 2 * LANES * qubit)


@inlined
def _scale(rotations: Singles, first: int, stop: int, factor: float) -> Any:
    """``factor`` times the product of the cosines of qubits ``first`` … ``stop`` − 1."""
    scale = splat(np.float32(factor))
    for qubit in range(first, stop):
        scale = scale * load(rotations, (2 * qubit + 1) * LANES)
    return scale


@inlined
def _rotate_three(state: Singles, begin: int, low: int, rotations: Singles) -> None:
    """Rotate qubits ``low`` … ``low`` + 2 within the block at ``begin``."""
    t0 = _tangent(rotations, low)
    t1 = _tangent(rotations, low + 1)
    t2 = _tangent(rotations, low + 2)
    step = LANES << low
    for k in range(8):
        at = begin + k * (8 * LANES >> low)
        store_eight(state, at, step, rotate_eight(load_eight(state, at, step), t0, t1, t2))


@inlined
def _rotate_two(state: Singles, low: int, rotations: Singles, scale: Any) -> None:
    """Scale the state, and rotate qubit ``low`` and the one above it, if there is one."""
    t0 = _tangent(rotations, low)
    step = LANES << low
    # If ``low`` is the top qubit, c and d are the imaginary parts, and a zero keeps them apart.
    t1 = _tangent(rotations, low + 1) if 4 * step < len(state) else splat(np.float32(0))
    for first in range(0, len(state), 4 * step):
        for at in range(first, first + step, LANES):
            a, b = turn(load(state, at) * scale, load(state, at + step) * scale, t0)
            c, d = turn(load(state, at + 2 * step) * scale, load(state, at + 3 * step) * scale, t0)
            a, c = turn(a, c, t1)
            b, d = turn(b, d, t1)
            for k, value in enumerate((a, b, c, d)):
                store(state, at + k * step, value)


@inlined
def _layer(qubits: int, masks: Integers, first_slot: int, work: _Workspace) -> None:
    """Apply the layer whose slots begin at ``first_slot``: its phases, and then its rotations.

    Each block of 64 amplitudes gets its phases and the rotations of the lowest six qubits. Any
    higher qubits are then rotated two at a time, and the first such pass takes out ``_HEADROOM``.
    """
    state, slots, sums, rotations = work.state, work.slots, work.term_sums, work.rotations
    half = len(state) >> 1
    for qubit in range(qubits):
        cos, sin_over_u, u = folded_factor(load(slots, LANES * (first_slot + len(masks) + qubit)))
        cos = at_least(cos, _LEAST_COSINE)
        store(rotations, 2 * LANES * qubit, sin_over_u * u / cos)
        store(rotations, 2 * LANES * qubit + LANES, cos)
    scale = _scale(rotations, 0, _BLOCK_QUBITS, _HEADROOM)
    for block in range(1 << (qubits - _BLOCK_QUBITS)):
        # A mask's low bits choose its vector of ``sums``, and its high bits its sign in this block.
        for mask in masks:
            store(sums, (LANES * mask) & (BLOCK - 1), splat(np.int32(0)))
        for t in range(len(masks)):
            at = (LANES * masks[t]) & (BLOCK - 1)
            phase = load(slots, LANES * (first_slot + t))
            sign = 1 - 2 * parity((masks[t] >> _BLOCK_QUBITS) & block)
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
        pair_scale = _scale(rotations, low, min(low + 2, qubits), factor)
        _rotate_two(state, low, rotations, pair_scale)


@inlined
def _narrow_layer(qubits: int, masks: Integers, first_slot: int, work: _Workspace) -> None:
    """Do what ``_layer`` does, for a program with only a few busy ``qubits``.

    Only the first 2**qubits amplitudes can be other than zero. For so few, each phase is summed
    directly, and the qubits are rotated one at a time.
    """
    state, slots = work.state, work.slots
    half = len(state) >> 1
    for index in range(1 << qubits):
        at = LANES * index
        phase = splat(np.int32(0))
        for t in range(len(masks)):
            sign = 1 - 2 * parity(masks[t] & index)
            phase = phase + load(slots, LANES * (first_slot + t)) * sign
        one = splat(np.float32(1))
        real, imag = apply_phases(load(state, at), load(state, half + at), phase, one)
        store(state, at, real)
        store(state, half + at, imag)
    for qubit in range(qubits):
        cos, sin_over_u, u = folded_factor(load(slots, LANES * (first_slot + len(masks) + qubit)))
        cos = at_least(cos, _LEAST_COSINE)
        step = LANES << qubit
        tangent = sin_over_u * u / cos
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
    narrow: bool | None,
    wide: bool | None,
) -> Any:
    """Evolve ``lanes`` runs from number ``first`` on. The flags are those of ``_layer_flags``.

    The squared magnitudes are left in the first half of the state. They are not normalised, so
    the vector of their sums is returned.
    """
    qubits = program.num_qubits
    state = work.state
    half = len(state) >> 1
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
    """Count one lane's shots in the histogram, finding each by bisection of ``work.cumulative``."""
    cumulative = work.cumulative
    size = len(work.histogram)
    whole = np.uint64(cumulative[LANES * (size - 1) + lane])
    for shot in range(shots):
        # 32 random bits, as a fraction of ``whole``.
        draw = np.int64((random_word(key, shot) >> np.uint64(32)) * whole >> np.uint64(32))
        index = 0
        step = size >> 1
        while step:  # It multiplies by the comparison, since a branch could not be predicted.
            index += step * (cumulative[np.uint64(LANES * (index + step - 1) + lane)] <= draw)
            step >>= 1
        work.histogram[index] += 1


@inlined
def _descend(tree: Turns, at: int, node: int, draw: Any) -> int:
    """In the level of ``tree`` that begins at ``at``, the index of the first entry above ``draw``.

    It is known to be one of the 16 children of ``node``. They rise, so it is enough to count them.
    """
    above = bit_count(lanes_above(load(tree, at + LANES * node), draw))
    return LANES * (node + 1) - above


@inlined
def _draw_many(lane: int, shots: int, key: np.uint64, work: _Workspace) -> None:
    """Count one lane's shots in the histogram, finding each in a tree with 16 children a node.

    ``work.tree`` holds three levels in turn: 16 entries, 64 entries, and the 2ⁿ leaves, which are
    the lane's cumulative weights. An entry is the last of its 16 children, so one comparison of
    vectors descends a level. Up to 256 leaves need only the lower two levels.
    """
    tree, draws = work.tree, work.draws
    size = len(work.histogram)
    leaves = LANES + WIDE_LANES
    for index in range(np.uint64(size)):
        weight = work.cumulative[np.uint64(LANES) * index + np.uint64(lane)]
        tree[np.uint64(leaves) + index] = weight
    for node in range(WIDE_LANES):
        tree[LANES + node] = tree[leaves + min(LANES * (node + 1), size) - 1]
    for node in range(LANES):
        tree[node] = tree[LANES + min(LANES * (node + 1), WIDE_LANES) - 1]
    whole = np.uint64(np.uint32(tree[LANES - 1]))
    for done in range(0, shots, len(draws)):
        count = min(len(draws), shots - done)
        pairs = np.uint64((count + 1) >> 1)
        for k in range(pairs):
            # Each half of a random word is one draw, as a fraction of ``whole``.
            word = random_word(key, done + np.int64(k))
            draws[k] = (word >> np.uint64(32)) * whole >> np.uint64(32)
            draws[pairs + k] = (word & np.uint64(0xFFFFFFFF)) * whole >> np.uint64(32)
        if size > LANES * LANES:
            for k in range(np.uint64(count)):
                top = _descend(tree, 0, 0, draws[k])
                node = _descend(tree, LANES, top, draws[k])
                work.histogram[np.uint64(_descend(tree, leaves, node, draws[k]))] += 1
        else:
            nodes = load(tree, LANES)
            for k in range(np.uint64(count)):
                node = LANES - bit_count(lanes_above(nodes, draws[k]))
                work.histogram[np.uint64(_descend(tree, leaves, node, draws[k]))] += 1


@inlined
def _empty_histogram(histogram: Turns, outcomes: Integers, counts: Integers, end: int) -> int:
    """Move the histogram's nonzero entries to ``outcomes`` and ``counts``, from ``end`` on.

    Return the new end. The histogram is left as zeros, for the next run.
    """
    for first in range(0, len(histogram), WIDE_LANES):
        seen = lanes_above(load_wide(histogram, first), 0)
        while seen:
            outcome = np.uint64(first + lowest_bit(seen))
            count = histogram[outcome]
            outcomes[np.uint64(end)] = outcome
            counts[np.uint64(end)] = count
            histogram[outcome] = 0
            seen &= seen - 1  # Clears the lowest bit.
            end += 1
    return end


def _layer_flags(program: Program) -> tuple[bool | None, bool | None]:
    """The flags ``narrow`` and ``wide``, which choose ``_narrow_layer`` or ``_layer``.

    A flag that is off is None and not False, because Numba then does not compile its branch.
    """
    return (True, None) if program.busy_qubits <= _NARROW_QUBITS else (None, True)


def sample(
    program: Program, values: Floats, runs: Runs, first: int, stop: int, out: Samples
) -> None:
    """Evolve the runs from ``first`` to ``stop``, and put their outcomes in ``out``."""
    many = True if runs.shots[first:stop].max(initial=0) > _FEW_SHOTS else None
    narrow, wide = _layer_flags(program)
    _sample(program, values, runs, first, stop, out, narrow, wide, many)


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
    narrow, wide = _layer_flags(program)
    _probabilities(program, values, runs, first, stop, wanted, out, narrow, wide)


@kernel
def _sample(
    program: Program,
    values: Floats,
    runs: Runs,
    first: int,
    stop: int,
    out: Samples,
    narrow: bool | None,
    wide: bool | None,
    many: bool | None,
) -> None:
    """The kernel of ``sample``. Each run's outcomes directly follow those of the run before.

    ``many`` is None if no run has more than ``_FEW_SHOTS``, so that ``_draw_many`` is not compiled.
    """
    work = _workspace(program, values, runs)
    position = out.begin[first]
    for lead in range(first, stop, LANES):
        lanes = min(LANES, stop - lead)
        norms = _evolve(program, values, runs, lead, lanes, work, narrow, wide)
        stretch = _WHOLE / norms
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
    narrow: bool | None,
    wide: bool | None,
) -> None:
    work = _workspace(program, values, runs)
    for lead in range(first, stop, LANES):
        lanes = min(LANES, stop - lead)
        norms = _evolve(program, values, runs, lead, lanes, work, narrow, wide)
        store(work.rotations, 0, norms)  # Only an array can be read by lane, and this one is free.
        for lane in range(lanes):
            row = wanted[(lead + lane) % len(wanted)]
            scale = 1 / np.float64(work.rotations[lane])
            for k in range(len(row)):
                out[lead + lane, k] = work.state[LANES * row[k] + lane] * scale
