"""State-vector evolution of one run, with the lowest four qubits across the lanes of a vector.

The state is float32, with all the real parts and then all the imaginary parts. It has at least one
block of 2¹⁰ amplitudes. Every step works on a range, so that threads can share a large state.
"""

from typing import Any, NamedTuple

import numpy as np

from qiskit_mimo.execution.simulator.butterflies import (
    Singles,
    load_eight,
    rotate_eight,
    store_eight,
)
from qiskit_mimo.execution.simulator.phases import (
    BLOCK,
    BLOCK_BITS,
    LANE_BITS,
    LANES,
    Terms,
    Turns,
    apply_phases,
    block_phases,
    set_angles,
)
from qiskit_mimo.execution.simulator.program import RADIANS_PER_COUNT
from qiskit_mimo.native.jit import helper, inlined
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.simd import (
    WIDE_LANES,
    load,
    load_wide,
    partner,
    splat,
    store,
)

# Below this product of cosines the tangents could overflow float32.
_SMALLEST_SCALE = 1e-9
_FIRST_PASS_QUBITS = LANE_BITS + 3


class Scratch(NamedTuple):
    """The small arrays that one thread reuses.

    Attributes:
        term_sums: The terms' angles in one block, before the Walsh–Hadamard transform.
        phases: The phase of each basis state of that block.
        signed_terms: For each term of the layer, the two vectors that ``set_angles`` stores.
        tangents: (n,), the tangent of each qubit's rotation in the layer.
        low_amplitudes: The start's product state on the qubits within a block.
        high_factors: (2n,), the start's amplitudes of 0 and 1 for each qubit above those.
    """

    term_sums: Turns
    phases: Turns
    signed_terms: Turns
    tangents: Singles
    low_amplitudes: Singles
    high_factors: Singles


@helper
def new_scratch(num_qubits: int, terms: Terms) -> Scratch:
    """Allocate a thread's arrays."""
    return Scratch(
        term_sums=aligned_zeros(BLOCK, np.int32),
        phases=aligned_zeros(BLOCK, np.int32),
        signed_terms=aligned_zeros(2 * LANES * len(terms.source), np.int32),
        tangents=aligned_zeros(num_qubits, np.float32),
        low_amplitudes=aligned_zeros(BLOCK, np.float32),
        high_factors=aligned_zeros(2 * num_qubits, np.float32),
    )


# Row q is −1 on the lanes where qubit q is 0, and +1 on the others.
_LANE_SIGNS = (2 * ((np.arange(LANES) >> np.arange(LANE_BITS)[:, None]) & 1) - 1).astype("f4")


@inlined
def _rotate_lanes(v: Any, tangents: Any) -> Any:
    """Rotate the four qubits that index the lanes of ``v``.

    ``tangents[q]`` is a vector: the tangent of qubit q times row q of ``_LANE_SIGNS``.
    """
    v = v + tangents[0] * partner(v, 1)
    v = v + tangents[1] * partner(v, 2)
    v = v + tangents[2] * partner(v, 4)
    return v + tangents[3] * partner(v, 8)


@inlined
def _rotate_lowest_seven(state: Singles, begin: int, end: int, tangents: Singles) -> None:
    """Rotate qubits 0 … 6 on the numbers ``begin`` … ``end`` − 1."""
    t0, t1, t2 = splat(tangents[4]), splat(tangents[5]), splat(tangents[6])
    lane_tangents = (
        load(_LANE_SIGNS, 0) * tangents[0],
        load(_LANE_SIGNS, LANES) * tangents[1],
        load(_LANE_SIGNS, 2 * LANES) * tangents[2],
        load(_LANE_SIGNS, 3 * LANES) * tangents[3],
    )
    for at in range(begin, end, 8 * LANES):
        vectors = rotate_eight(load_eight(state, at, LANES), t0, t1, t2)
        for k in range(8):
            store(state, at + k * LANES, _rotate_lanes(vectors[k], lane_tangents))


@inlined
def rotate_three(
    state: Singles, begin: int, end: int, done: int, top: int, tangents: Singles
) -> None:
    """Rotate qubits ``done`` … ``top`` − 1, at most three, in groups of eight numbers.

    The first number of each group is one of ``begin`` … ``end`` − 1.
    """
    step = 1 << (top - 3)
    zero = np.float32(0)  # A group always spans three qubits. This leaves alone those already done.
    t0 = splat(tangents[top - 3] if top - 3 >= done else zero)
    t1 = splat(tangents[top - 2] if top - 2 >= done else zero)
    t2 = splat(tangents[top - 1])
    for at in range(begin, end, LANES):
        store_eight(state, at, step, rotate_eight(load_eight(state, at, step), t0, t1, t2))


@inlined
def set_tangents(slots: Turns, at: int, tangents: Singles) -> tuple[float, int]:
    """Fill ``tangents`` (n,) for the rotations whose slots begin at ``at``.

    Return the product of their cosines, by which a pass must scale the state, and the number of
    passes. That is 1, unless the product is too small: then two passes each turn by half.
    """
    passes = 1
    while True:
        scale = 1.0
        for qubit in range(len(tangents)):
            # A half turn is a global sign, so the angle may be taken within a quarter turn.
            folded = np.int32(np.int64(slots[at + qubit]) << 1)
            tangent = np.tan(folded * (RADIANS_PER_COUNT / 2 / passes))
            tangents[qubit] = tangent
            scale /= np.sqrt(1 + tangent * tangent)
        if scale >= _SMALLEST_SCALE:
            return scale, passes
        passes = 2


@inlined
def sweep_blocks(
    state: Singles, begin: int, bits: int, terms: Terms, work: Scratch, scale: float
) -> None:
    """Apply the layer that ``work`` holds to the 2**bits amplitudes from ``begin`` on.

    They are multiplied by their phase factors and by ``scale``, and then qubits 0 … ``bits`` − 1
    are rotated. Any higher qubits are left to the caller.
    """
    phases, tangents = work.phases, work.tangents
    half = len(state) >> 1
    for first in range(begin, begin + (1 << bits), BLOCK):
        block = first >> BLOCK_BITS
        block_phases(terms, work.signed_terms, block, first == begin, work.term_sums, phases)
        for at in range(first, first + BLOCK, WIDE_LANES):
            real, imag = load_wide(state, at), load_wide(state, half + at)
            real, imag = apply_phases(real, imag, load_wide(phases, at - first), scale)
            store(state, at, real)
            store(state, half + at, imag)
        for part in range(2):  # Real, then imaginary.
            end = part * half + first + BLOCK
            _rotate_lowest_seven(state, end - BLOCK, end, tangents)
            done = _FIRST_PASS_QUBITS
            # Depth first: a range is rotated as soon as its parts are, while it is in cache.
            while done < bits and end & ((1 << min(done + 3, bits)) - 1) == 0:
                top = min(done + 3, bits)
                low = end - (1 << top)
                rotate_three(state, low, low + (1 << (top - 3)), done, top, tangents)
                done = top


@inlined
def load_layer(terms: Terms, slots: Turns, layer: int, work: Scratch) -> tuple[float, int]:
    """Put a layer's angles in ``work``. Return the scale of a pass, and the number of passes."""
    qubits = len(work.tangents)
    term_count = len(terms.source)
    first_slot = qubits + layer * (term_count + qubits)
    set_angles(terms, slots, first_slot, work.signed_terms)
    return set_tangents(slots, first_slot + term_count, work.tangents)


@inlined
def forget_phases(work: Scratch) -> None:
    """Make the next pass one of rotations alone."""
    for at in range(len(work.signed_terms)):
        work.signed_terms[at] = 0


@inlined
def prepare(state: Singles, begin: int, bits: int, slots: Turns, work: Scratch) -> None:
    """Write the 2**bits amplitudes from ``begin`` on of the start, which is a real product state.

    Every block holds the same state of the low qubits, times one factor for each higher qubit.
    """
    half = len(state) >> 1
    low = work.low_amplitudes
    low[0] = 1
    for qubit in range(BLOCK_BITS):
        angle = slots[qubit] * RADIANS_PER_COUNT
        zero, one = np.float32(np.cos(angle)), np.float32(np.sin(angle))
        for index in range(np.uint32(1 << qubit)):  # An unsigned index needs no test of its sign.
            low[index + np.uint32(1 << qubit)] = low[index] * one
            low[index] *= zero
    high = work.high_factors
    qubits = len(work.tangents)
    for qubit in range(BLOCK_BITS, qubits):
        high[2 * qubit] = np.cos(slots[qubit] * RADIANS_PER_COUNT)
        high[2 * qubit + 1] = np.sin(slots[qubit] * RADIANS_PER_COUNT)
    for first in range(begin, begin + (1 << bits), BLOCK):
        product = 1.0
        for qubit in range(BLOCK_BITS, qubits):
            product *= high[2 * qubit + ((first >> qubit) & 1)]
        amplitude = splat(np.float32(product))
        for offset in range(0, BLOCK, LANES):
            store(state, first + offset, load(low, offset) * amplitude)
            store(state, half + first + offset, splat(np.float32(0)))
