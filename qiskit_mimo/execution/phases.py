"""The diagonal layer of the built-in simulator.

A phase is an int32 count of 2⁻³² turns. Integer overflow is then the reduction modulo 2π, so
accuracy does not fall as angles grow. The phases of a block of basis states are the
Walsh–Hadamard transform of the terms' angles; they are rebuilt in the L1 cache for every layer,
so no table of 2ⁿ costs exists.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.checks import Floats, Integers
from ..native.jit import inlined
from ..native.simd import load, negate_where_negative, parity, splat, store, to_float32

LANE_BITS = 4
LANES = 1 << LANE_BITS
MIN_QUBITS = LANE_BITS + 3
MAX_BLOCK_BITS = LANE_BITS + 6

Turns = NDArray[np.int32]


class Terms(NamedTuple):
    """The masks of a diagonal layer's T terms, split by where their bits fall.

    Attributes:
        block_bits: A block has 2**block_bits basis states.
        source: (T,), where each term's angle is found; the terms are sorted by ``offsets``.
        outer_masks: (T,), the bits that select the block.
        offsets: (T,), the bits that select a vector within the block.
        lane_signs: (T, 16), the sign that the remaining bits give each lane.
    """

    block_bits: int
    source: Integers
    outer_masks: Integers
    offsets: Integers
    lane_signs: Turns


def arrange_terms(masks: Integers, num_qubits: int) -> Terms:
    """Split the cost's terms, followed by one Z per qubit for the mixer's phases."""
    masks = np.concatenate([masks, 1 << np.arange(num_qubits)])
    block_bits = MAX_BLOCK_BITS if num_qubits >= MAX_BLOCK_BITS else MIN_QUBITS
    within_block = (1 << block_bits) - LANES
    source = np.argsort(masks & within_block, kind="stable")
    masks = masks[source]
    odd = np.bitwise_count(masks[:, None] & np.arange(LANES)).astype(np.int32) & 1
    return Terms(block_bits, source, masks >> block_bits, masks & within_block, 1 - 2 * odd)


@inlined
def set_angles(terms: Terms, angles: Floats, signed: Turns) -> None:
    """Store each term's phase on the 16 lanes, and then its negative."""
    for t in range(len(angles)):
        turns = angles[terms.source[t]] * (0.5 / np.pi)
        fraction = np.int64(np.rint((turns - np.rint(turns)) * 2.0**32))
        phase = load(terms.lane_signs, t * LANES) * fraction
        store(signed, 2 * t * LANES, phase)
        store(signed, (2 * t + 1) * LANES, 0 - phase)


@inlined
def _walsh_hadamard_8(v: Turns, at: int, step: int) -> None:
    a, b = load(v, at), load(v, at + step)
    c, d = load(v, at + 2 * step), load(v, at + 3 * step)
    e, f = load(v, at + 4 * step), load(v, at + 5 * step)
    g, h = load(v, at + 6 * step), load(v, at + 7 * step)
    a, b, c, d, e, f, g, h = a + b, a - b, c + d, c - d, e + f, e - f, g + h, g - h
    a, b, c, d, e, f, g, h = a + c, b + d, a - c, b - d, e + g, f + h, e - g, f - h
    for k, value in enumerate((a + e, b + f, c + g, d + h, a - e, b - f, c - g, d - h)):
        store(v, at + k * step, value)


@inlined
def block_phases(terms: Terms, signed: Turns, block: int, out: Turns) -> None:
    """The phase of each basis state of block number ``block``."""
    vectors = len(out) >> LANE_BITS
    for vector in range(vectors):
        store(out, vector * LANES, splat(np.int32(0)))
    # Terms on one vector are adjacent, so their sum stays in a register.
    phase, previous = splat(np.int32(0)), -1
    for t in range(len(terms.offsets)):
        term = load(signed, (2 * t + parity(terms.outer_masks[t] & block)) * LANES)
        phase = phase + term if terms.offsets[t] == previous else term
        previous = terms.offsets[t]
        store(out, previous, phase)
    for vector in range(0, vectors, 8):
        _walsh_hadamard_8(out, vector * LANES, LANES)
    if vectors > 8:
        for vector in range(8):
            _walsh_hadamard_8(out, vector * LANES, 8 * LANES)


@inlined
def phase_factor(phase: Any, scale: Any) -> tuple[Any, Any]:
    """``scale`` times the cosine and the sine of a vector of phases, to about 1e-7."""
    # Doubling drops the half turns, leaving u in [−1, 1) quarter turns; they return as a sign.
    u = to_float32(phase + phase) * 2.0**-31
    scale = negate_where_negative(scale, phase + 2**30)
    w = u * u
    # Chebyshev interpolants of cos(πu/2) and sin(πu/2)/u in u².
    cos = 0.999999953 + w * (
        -1.2336982 + w * (0.253650674 + w * (-0.0208105152 + w * 0.000858134467))
    )
    sin = 1.57079632 + w * (
        -0.64596376 + w * (0.0796899183 + w * (-0.00467414384 + w * 0.000151671704))
    )
    return cos * scale, sin * (u * scale)
