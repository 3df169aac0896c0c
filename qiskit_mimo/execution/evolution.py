"""State-vector evolution of one warm-start QAOA circuit.

The state is float32, stored as 16 real parts and then the 16 matching imaginary parts.
Each one-qubit mixer is a real rotation between two Z phases. The phases join the neighbouring
cost layers. The rotation is cos·[[1, −t], [t, 1]]: one multiply-add per number, with all the
cosines of a layer gathered in one scale. The last Z phases are never applied, so only the
magnitudes of the final state are right.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.checks import Floats
from ..native.jit import inlined
from ..native.simd import aligned_empty, load, partner, splat, store
from .phases import (
    LANE_BITS,
    LANES,
    MIN_QUBITS,
    Terms,
    Turns,
    block_phases,
    phase_factor,
    set_angles,
)

Singles = NDArray[np.float32]

# Below this product of cosines the tangents could overflow float32.
_SMALLEST_SCALE = 1e-9


class Workspace(NamedTuple):
    """The memory that one thread reuses for all its circuits."""

    state: Singles
    phases: Turns
    signed_terms: Turns
    angles: Floats
    tangents: Singles
    pending: Floats
    low_amplitudes: Singles


def new_workspace(num_qubits: int, terms: Terms) -> Workspace:
    """Allocate a workspace. States too small to fill the vectors get idle qubits."""
    padded = max(num_qubits, MIN_QUBITS)
    return Workspace(
        state=aligned_empty(2 << padded, np.float32),
        phases=aligned_empty(1 << terms.block_bits, np.int32),
        signed_terms=aligned_empty(2 * LANES * len(terms.offsets), np.int32),
        angles=np.empty(len(terms.offsets)),
        tangents=np.zeros(padded, np.float32),
        pending=np.empty(num_qubits),
        low_amplitudes=aligned_empty(1 << terms.block_bits, np.float32),
    )


@inlined
def _turn(a: Any, b: Any, tangent: Any) -> tuple[Any, Any]:
    return a - tangent * b, b + tangent * a


@inlined
def _rotate_three(state: Singles, begin: int, done: int, top: int, tangents: Singles) -> None:
    """Rotate qubits ``done`` … ``top`` − 1, at most three, on the 2**top states at ``begin``."""
    zero = np.float32(0)
    t0 = splat(tangents[top - 3] if top - 3 >= done else zero)
    t1 = splat(tangents[top - 2] if top - 2 >= done else zero)
    t2 = splat(tangents[top - 1])
    step = 2 << (top - 3)
    for at in range(2 * begin, 2 * begin + step, LANES):
        a, b = _turn(load(state, at), load(state, at + step), t0)
        c, d = _turn(load(state, at + 2 * step), load(state, at + 3 * step), t0)
        e, f = _turn(load(state, at + 4 * step), load(state, at + 5 * step), t0)
        g, h = _turn(load(state, at + 6 * step), load(state, at + 7 * step), t0)
        (a, c), (b, d) = _turn(a, c, t1), _turn(b, d, t1)
        (e, g), (f, h) = _turn(e, g, t1), _turn(f, h, t1)
        (a, e), (b, f) = _turn(a, e, t2), _turn(b, f, t2)
        (c, g), (d, h) = _turn(c, g, t2), _turn(d, h, t2)
        store(state, at, a)
        store(state, at + step, b)
        store(state, at + 2 * step, c)
        store(state, at + 3 * step, d)
        store(state, at + 4 * step, e)
        store(state, at + 5 * step, f)
        store(state, at + 6 * step, g)
        store(state, at + 7 * step, h)


# Row q is −1 on the lanes where qubit q is 0, and +1 on the others.
_LANE_SIGNS = (2 * ((np.arange(LANES) >> np.arange(LANE_BITS)[:, None]) & 1) - 1).astype("f4")


@inlined
def _rotate_lanes(v: Any, tangents: Any) -> Any:
    """Rotate the four qubits that index the lanes of a vector."""
    v = v + tangents[0] * partner(v, 1)
    v = v + tangents[1] * partner(v, 2)
    v = v + tangents[2] * partner(v, 4)
    return v + tangents[3] * partner(v, 8)


@inlined
def _layer(terms: Terms, work: Workspace, scale: float) -> None:
    """Apply the phases in ``work.angles``, then the rotations in ``work.tangents``."""
    state, phases, tangents, signed = work.state, work.phases, work.tangents, work.signed_terms
    set_angles(terms, work.angles, signed)
    scales = splat(np.float32(scale))
    lane_tangents = (
        load(_LANE_SIGNS, 0) * tangents[0],
        load(_LANE_SIGNS, LANES) * tangents[1],
        load(_LANE_SIGNS, 2 * LANES) * tangents[2],
        load(_LANE_SIGNS, 3 * LANES) * tangents[3],
    )
    qubits, size = len(tangents), len(phases)
    for block in range(1 << (qubits - terms.block_bits)):
        block_phases(terms, signed, block, phases)
        begin = block * size
        for offset in range(0, size, LANES):
            at = 2 * (begin + offset)
            cos, sin = phase_factor(load(phases, offset), scales)
            real, imag = load(state, at), load(state, at + LANES)
            store(state, at, _rotate_lanes(real * cos - imag * sin, lane_tangents))
            store(state, at + LANES, _rotate_lanes(real * sin + imag * cos, lane_tangents))
        # Depth first: a range is rotated as soon as its parts are, while it is still in cache.
        end, done = begin + size, LANE_BITS
        while done < qubits:
            top = min(done + 3, qubits)
            if end & ((1 << top) - 1):
                break
            for part in range(end - max(size, 1 << top), end, 1 << top):
                _rotate_three(state, part, done, top, tangents)
            done = top


@inlined
def _prepare(start: Floats, work: Workspace, block_bits: int) -> None:
    """Write the product state."""
    state, low = work.state, work.low_amplitudes
    low[0] = 1
    for qubit in range(block_bits):
        x = start[qubit] if qubit < len(start) else 0.0
        zero, one = np.float32(np.sqrt(1 - x)), np.float32(np.sqrt(x))
        for index in range(1 << qubit):
            low[index + (1 << qubit)] = low[index] * one
            low[index] *= zero
    for block in range(len(state) >> (block_bits + 1)):
        mass = 1.0
        for qubit in range(block_bits, len(start)):
            mass *= start[qubit] if (block >> (qubit - block_bits)) & 1 else 1 - start[qubit]
        amplitude = splat(np.float32(np.sqrt(mass)))
        for offset in range(0, len(low), LANES):
            at = 2 * (block * len(low) + offset)
            store(state, at, load(low, offset) * amplitude)
            store(state, at + LANES, splat(np.float32(0)))


@inlined
def evolve(
    terms: Terms,
    coefficients: Floats,
    start: Floats,
    mixer: Floats,
    gammas: Floats,
    betas: Floats,
    work: Workspace,
) -> None:
    """Run one circuit, leaving its state in ``work.state``."""
    angles, tangents, pending = work.angles, work.tangents, work.pending
    count, qubits = len(coefficients), len(start)
    _prepare(start, work, terms.block_bits)
    for qubit in range(qubits):
        pending[qubit] = np.pi / 4  # S† makes every rotation real.
    for layer in range(len(gammas)):
        for term in range(count):
            angles[term] = -gammas[layer] * coefficients[term]
        cos, sin, scale = np.cos(betas[layer]), np.sin(betas[layer]), 1.0
        for qubit in range(qubits):
            x = mixer[qubit]
            along, across = sin * (1 - 2 * x), sin * 2 * np.sqrt(x * (1 - x))
            stay = max(np.sqrt(cos * cos + along * along), 1e-20)
            half_phase = np.arctan2(along, cos) / 2
            angles[count + qubit] = pending[qubit] + half_phase
            pending[qubit] = half_phase
            tangents[qubit] = across / stay
            scale *= stay
        passes = 2 if scale < _SMALLEST_SCALE else 1
        if passes == 2:  # Each by half the angle.
            scale = 1.0
            for qubit in range(qubits):
                half = np.arctan(np.float64(tangents[qubit])) / 2
                tangents[qubit] = np.tan(half)
                scale *= np.cos(half)
        for _ in range(passes):
            _layer(terms, work, scale)
            for term in range(len(angles)):
                angles[term] = 0.0
