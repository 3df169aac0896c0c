"""Real rotations of three qubits at a time, on eight vectors held in registers.

A rotation is cos·[[1, −t], [t, 1]]. Only the matrix is applied here, which is one multiply-add for
each number. The caller gathers the cosines in one scale.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.native.jit import inlined
from qiskit_mimo.native.simd import load, store

Singles = NDArray[np.float32]


@inlined
def turn(a: Any, b: Any, tangent: Any) -> tuple[Any, Any]:
    """Apply [[1, −t], [t, 1]] to the amplitudes ``a`` and ``b``, where a qubit is 0 and 1."""
    return a - tangent * b, b + tangent * a


@inlined
def load_eight(state: Singles, at: int, step: int) -> tuple[Any, ...]:
    """Load eight vectors, ``step`` numbers apart, of which the first is at ``at``."""
    a, b = load(state, at), load(state, at + step)
    c, d = load(state, at + 2 * step), load(state, at + 3 * step)
    e, f = load(state, at + 4 * step), load(state, at + 5 * step)
    g, h = load(state, at + 6 * step), load(state, at + 7 * step)
    return a, b, c, d, e, f, g, h


@inlined
def store_eight(state: Singles, at: int, step: int, vectors: tuple[Any, ...]) -> None:
    """The inverse of ``load_eight``."""
    for k in range(8):
        store(state, at + k * step, vectors[k])


@inlined
def rotate_eight(vectors: tuple[Any, ...], t0: Any, t1: Any, t2: Any) -> tuple[Any, ...]:
    """Rotate the three qubits that index eight vectors. Bit k of the index has the tangent tk."""
    a, b, c, d, e, f, g, h = vectors

    a, b = turn(a, b, t0)
    c, d = turn(c, d, t0)
    e, f = turn(e, f, t0)
    g, h = turn(g, h, t0)

    a, c = turn(a, c, t1)
    b, d = turn(b, d, t1)
    e, g = turn(e, g, t1)
    f, h = turn(f, h, t1)

    a, e = turn(a, e, t2)
    b, f = turn(b, f, t2)
    c, g = turn(c, g, t2)
    d, h = turn(d, h, t2)
    return a, b, c, d, e, f, g, h
