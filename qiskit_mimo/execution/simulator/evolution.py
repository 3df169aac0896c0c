"""State-vector evolution of one warm-start QAOA circuit.

The state is float32, with all the real parts and then all the imaginary parts.
Each one-qubit mixer is a real rotation between two Z phases. The phases join the neighbouring
cost layers. The rotation is cos·[[1, −t], [t, 1]]: one multiply-add per number, with all the
cosines of a layer gathered in one scale. The last Z phases are never applied, so only the
magnitudes of the final state are right.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.checks import Floats
from ...native.jit import inlined
from ...native.simd import WIDE_LANES, aligned_zeros, load, load_wide, partner, splat, store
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
    term_sums: Turns
    phases: Turns
    signed_terms: Turns
    angles: Floats
    tangents: Singles
    pending: Floats
    low_amplitudes: Singles


def new_workspace(num_qubits: int, terms: Terms) -> Workspace:
    """Allocate a workspace. States too small to fill the vectors get idle qubits."""
    padded, block, count = max(num_qubits, MIN_QUBITS), 1 << terms.block_bits, len(terms.source)
    layout = {
        "state": (2 << padded, np.float32),
        "term_sums": (block, np.int32),
        "phases": (block, np.int32),
        "signed_terms": (2 * LANES * count, np.int32),
        "angles": (count, np.float64),
        "tangents": (padded, np.float32),
        "pending": (num_qubits, np.float64),
        "low_amplitudes": (block, np.float32),
    }
    return Workspace(*aligned_zeros(*(layout[name] for name in Workspace._fields)))


@inlined
def _turn(a: Any, b: Any, tangent: Any) -> tuple[Any, Any]:
    return a - tangent * b, b + tangent * a


@inlined
def _load_eight(state: Singles, at: int, step: int) -> tuple[Any, ...]:
    a, b = load(state, at), load(state, at + step)
    c, d = load(state, at + 2 * step), load(state, at + 3 * step)
    e, f = load(state, at + 4 * step), load(state, at + 5 * step)
    return a, b, c, d, e, f, load(state, at + 6 * step), load(state, at + 7 * step)


@inlined
def _store_eight(state: Singles, at: int, step: int, vectors: tuple[Any, ...]) -> None:
    for k in range(8):
        store(state, at + k * step, vectors[k])


@inlined
def _rotate_eight(vectors: tuple[Any, ...], t0: Any, t1: Any, t2: Any) -> tuple[Any, ...]:
    """Rotate the three qubits that index eight vectors."""
    a, b, c, d, e, f, g, h = vectors
    (a, b), (c, d), (e, f), (g, h) = (
        _turn(a, b, t0),
        _turn(c, d, t0),
        _turn(e, f, t0),
        _turn(g, h, t0),
    )
    (a, c), (b, d), (e, g), (f, h) = (
        _turn(a, c, t1),
        _turn(b, d, t1),
        _turn(e, g, t1),
        _turn(f, h, t1),
    )
    (a, e), (b, f), (c, g), (d, h) = (
        _turn(a, e, t2),
        _turn(b, f, t2),
        _turn(c, g, t2),
        _turn(d, h, t2),
    )
    return a, b, c, d, e, f, g, h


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
def _rotate_lowest_seven(state: Singles, begin: int, end: int, tangents: Singles) -> None:
    """Rotate qubits 0 … 6 on the numbers ``begin`` … ``end`` − 1."""
    t0, t1, t2 = splat(tangents[4]), splat(tangents[5]), splat(tangents[6])
    lanes = (
        load(_LANE_SIGNS, 0) * tangents[0],
        load(_LANE_SIGNS, LANES) * tangents[1],
        load(_LANE_SIGNS, 2 * LANES) * tangents[2],
        load(_LANE_SIGNS, 3 * LANES) * tangents[3],
    )
    for at in range(begin, end, 8 * LANES):
        vectors = _rotate_eight(_load_eight(state, at, LANES), t0, t1, t2)
        for k in range(8):
            store(state, at + k * LANES, _rotate_lanes(vectors[k], lanes))


@inlined
def _rotate_three(state: Singles, begin: int, done: int, top: int, tangents: Singles) -> None:
    """Rotate qubits ``done`` … ``top`` − 1, at most three, on the 2**top numbers at ``begin``."""
    zero, step = np.float32(0), 1 << (top - 3)
    t0 = splat(tangents[top - 3] if top - 3 >= done else zero)
    t1 = splat(tangents[top - 2] if top - 2 >= done else zero)
    t2 = splat(tangents[top - 1])
    for at in range(begin, begin + step, LANES):
        _store_eight(state, at, step, _rotate_eight(_load_eight(state, at, step), t0, t1, t2))


@inlined
def _layer(terms: Terms, work: Workspace, scale: float) -> None:
    """Apply the phases in ``work.angles``, then the rotations in ``work.tangents``."""
    state, phases, tangents = work.state, work.phases, work.tangents
    set_angles(terms, work.angles, work.signed_terms)
    qubits, size, half = len(tangents), len(phases), len(state) >> 1
    for block in range(1 << (qubits - terms.block_bits)):
        block_phases(terms, work.signed_terms, block, work.term_sums, phases)
        begin = block * size
        for at in range(begin, begin + size, WIDE_LANES):
            cos, sin = phase_factor(load_wide(phases, at - begin), scale)
            real, imag = load_wide(state, at), load_wide(state, half + at)
            store(state, at, real * cos - imag * sin)
            store(state, half + at, real * sin + imag * cos)
        for part in range(2):  # Real, then imaginary.
            end, done = part * half + begin + size, MIN_QUBITS
            _rotate_lowest_seven(state, end - size, end, tangents)
            # Depth first: a range is rotated as soon as its parts are, while it is in cache.
            while done < qubits and end & ((1 << min(done + 3, qubits)) - 1) == 0:
                top = min(done + 3, qubits)
                _rotate_three(state, end - (1 << top), done, top, tangents)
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
            at = block * len(low) + offset
            store(state, at, load(low, offset) * amplitude)
            store(state, (len(state) >> 1) + at, splat(np.float32(0)))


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
            if not np.isfinite(angles[term]):
                raise ValueError("gamma times the Hamiltonian overflows: use a normalization")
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
