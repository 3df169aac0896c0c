"""The diagonal layer of the built-in simulator.

A phase is an int32 count of 2⁻³² turns. Integer overflow is then the reduction modulo 2π, so
accuracy does not fall as angles grow. The phases of a block of basis states are the
Walsh–Hadamard transform of the terms' angles; they are rebuilt in the L1 cache for every layer,
so no table of 2ⁿ costs exists.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.model.checks import Integers
from qiskit_mimo.native.jit import inlined
from qiskit_mimo.native.simd import load, negate_where_negative, parity, splat, store, to_float32

LANE_BITS = 4
LANES = 1 << LANE_BITS
BLOCK_BITS = LANE_BITS + 6
BLOCK = 1 << BLOCK_BITS

Turns = NDArray[np.int32]


class Terms(NamedTuple):
    """A diagonal layer's T terms, in groups that fall on the same vector of a block.

    Attributes:
        varying: The first this many groups differ from block to block.
        first: Group g is the terms ``first[g]:first[g + 1]``.
        offsets: The place of each group's vector in a block.
        source: (T,), where each term's angle is found.
        outer_masks: (T,), the bits of each term's mask that select the block.
        lane_signs: (T, 16), the sign that its lowest bits give each lane.
    """

    varying: int
    first: Integers
    offsets: Integers
    source: Integers
    outer_masks: Integers
    lane_signs: Turns


@functools.lru_cache(maxsize=8)
def arrange_terms(packed_masks: bytes) -> Terms:
    """Group the terms of a layer. Their int64 masks come as bytes, which the cache can hash.

    Like the index of a basis state, a mask has three parts: bits 0 … 3 are the lane, bits 4 … 9
    are the vector within a block, and the rest are the block.
    """
    masks = np.frombuffer(packed_masks, np.int64)
    offsets = masks & (BLOCK - LANES)
    varying_offsets = np.unique(offsets[masks >> BLOCK_BITS != 0])
    is_fixed = ~np.isin(offsets, varying_offsets)
    source = np.lexsort((offsets, is_fixed))  # The varying groups first, and then by offset.
    masks, offsets = masks[source], offsets[source]
    first = np.flatnonzero(np.diff(offsets, prepend=-1, append=-1))
    lane_parities = np.bitwise_count(masks[:, None] & np.arange(LANES)).astype(np.int32) & 1
    return Terms(
        varying=len(varying_offsets),
        first=first,
        offsets=offsets[first[:-1]],
        source=source,
        outer_masks=masks >> BLOCK_BITS,
        lane_signs=1 - 2 * lane_parities,
    )


@inlined
def set_angles(terms: Terms, slots: Turns, at: int, signed: Turns) -> None:
    """Fill ``signed`` for the layer whose terms' slots begin at ``at``.

    Vector 2t is the phase of term t on the 16 lanes, and vector 2t + 1 is its negative.
    """
    for t in range(len(terms.source)):
        phase = load(terms.lane_signs, t * LANES) * slots[at + terms.source[t]]
        store(signed, 2 * t * LANES, phase)
        store(signed, (2 * t + 1) * LANES, 0 - phase)


@inlined
def _walsh_hadamard_8(v: Turns, out: Turns, at: int, step: int) -> None:
    """Transform eight vectors of ``v``, ``step`` apart from ``at`` on, into the same of ``out``."""
    a, b = load(v, at), load(v, at + step)
    c, d = load(v, at + 2 * step), load(v, at + 3 * step)
    e, f = load(v, at + 4 * step), load(v, at + 5 * step)
    g, h = load(v, at + 6 * step), load(v, at + 7 * step)
    a, b, c, d, e, f, g, h = a + b, a - b, c + d, c - d, e + f, e - f, g + h, g - h
    a, b, c, d, e, f, g, h = a + c, b + d, a - c, b - d, e + g, f + h, e - g, f - h
    for k, value in enumerate((a + e, b + f, c + g, d + h, a - e, b - f, c - g, d - h)):
        store(out, at + k * step, value)


@inlined
def walsh_hadamard_64(sums: Turns, out: Turns) -> None:
    """Transform a block of 64 vectors, lane by lane."""
    for at in range(0, BLOCK, 8 * LANES):
        _walsh_hadamard_8(sums, out, at, LANES)
    for at in range(0, 8 * LANES, LANES):
        _walsh_hadamard_8(out, out, at, 8 * LANES)


@inlined
def block_phases(
    terms: Terms, signed: Turns, block: int, fresh: bool, sums: Turns, out: Turns
) -> None:
    """Fill ``out`` with the phase of each basis state of block number ``block``.

    Each group's terms are added, with the signs that they have in this block, into one vector of
    ``sums``, which is then transformed. Unless ``fresh``, ``sums`` is still that of another block
    of the same layer, so only the varying groups are added again.
    """
    groups = len(terms.offsets) if fresh else terms.varying
    for group in range(groups):
        phase = splat(np.int32(0))
        # An unsigned index needs no test of its sign.
        for t in range(np.uint32(terms.first[group]), np.uint32(terms.first[group + 1])):
            negated = parity(terms.outer_masks[t] & block)
            phase = phase + load(signed, (2 * t + negated) * LANES)
        store(sums, terms.offsets[group], phase)
    walsh_hadamard_64(sums, out)


@inlined
def folded_factor(phase: Any) -> tuple[Any, Any, Any]:
    """For a vector of phases, return cos(πu/2), sin(πu/2)/u and u, to about 1e-7.

    The angle πu/2 is the phase, moved by half turns into [−π/2, π/2). So these give the phase's
    cosine and sine, except that both may have the wrong sign.
    """
    # Doubling drops the half turns, leaving u in [−1, 1) quarter turns.
    u = to_float32(phase + phase) * 2.0**-31
    w = u * u
    # Chebyshev interpolants of cos(πu/2) and sin(πu/2)/u in u².
    cos = 0.999999953 + w * (
        -1.2336982 + w * (0.253650674 + w * (-0.0208105152 + w * 0.000858134467))
    )
    sin_over_u = 1.57079632 + w * (
        -0.64596376 + w * (0.0796899183 + w * (-0.00467414384 + w * 0.000151671704))
    )
    return cos, sin_over_u, u


@inlined
def apply_phases(real: Any, imag: Any, phase: Any, scale: Any) -> tuple[Any, Any]:
    """The real and imaginary parts of (real + i·imag)·scale·exp(i·phase), lane by lane."""
    cos, sin_over_u, u = folded_factor(phase)
    # Folding took a half turn from the phases whose cosine is negative, so restore their sign.
    signed_scale = negate_where_negative(scale, phase + 2**30)
    cos = cos * signed_scale
    sin = sin_over_u * (u * signed_scale)
    return real * cos - imag * sin, real * sin + imag * cos
