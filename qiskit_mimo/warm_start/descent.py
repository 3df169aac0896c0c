"""Block coordinate descent on the Burer–Monteiro factor of the semidefinite relaxation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.simd import DOUBLE_LANES as LANES
from qiskit_mimo.native.simd import load, splat, store, total


class Limits(NamedTuple):
    """The greatest norm of a row, and when the descent stops."""

    bound: float
    tolerance: float
    max_sweeps: int


class RelaxedBatch(NamedTuple):
    """Relaxations of a batch, in its normalised real form: estimates (B, D), and the rest (B,)."""

    estimate: Floats
    objective: Floats
    iterations: Integers
    converged: NDArray[np.bool_]


@inlined
def _dot(a: Floats, i: int, b: Floats, j: int) -> float:
    """The inner product of row ``i`` of ``a`` and row ``j`` of ``b``."""
    width = a.shape[1]
    products = splat(0.0)
    for k in range(0, width, LANES):
        products = products + load(a, i * width + k) * load(b, j * width + k)
    return total(products)


@inlined
def _update_row(q: Floats, factor: Floats, i: int, bound: float, pull: Floats) -> float:
    """Move row ``i`` to its best place with 1 ≤ norm ≤ ``bound``; return the objective's change.

    The objective depends on that row r as q[i, i]·‖r‖² − 2·pullᵀr, where the pull is
    −Σ q[i, j]·(row j) over the other rows. So the best r points along the pull, with the allowed
    length nearest to ‖pull‖/q[i, i]. The array ``pull`` is scratch.
    """
    size, width = factor.shape
    strength, alignment, norm = splat(0.0), splat(0.0), splat(0.0)
    for k in range(0, width, LANES):
        # Row i − 1 has only just been written, so it is needed last.
        others = splat(0.0)
        for j in range(i + 1, size):
            others = others - q[i, j] * load(factor, j * width + k)
        for j in range(i):
            others = others - q[i, j] * load(factor, j * width + k)
        store(pull, k, others)
        row = load(factor, i * width + k)
        strength = strength + others * others
        alignment = alignment + others * row
        norm = norm + row * row
    force = np.sqrt(total(strength))
    if force == 0:
        # Every direction is as good, and the shortest row is the cheapest.
        length = np.sqrt(total(norm))
        for k in range(width):
            factor[i, k] /= length
        return q[i, i] * (1 - length * length)
    length = min(max(force / q[i, i], 1.0), bound)  # The last row has q = 0 and a bound of 1.
    for k in range(0, width, LANES):
        store(factor, i * width + k, load(pull, k) * (length / force))
    return q[i, i] * (length * length - total(norm)) - 2 * (length * force - total(alignment))


@kernel
def descend(
    gram: Floats,
    matched: Floats,
    initial: Floats,
    limits: Limits,
    out: RelaxedBatch,
) -> None:
    """Minimise Tr(Q·RRᵀ) for each (G, c), from ``initial``, into ``out``.

    Q is [[G, −c], [−cᵀ, 0]]. ``initial`` has D + 1 unit rows, padded with zeros to a multiple of
    ``LANES`` columns.
    """
    last = matched.shape[1]
    width = initial.shape[1]
    scratch = aligned_zeros((last + 2, width))
    q = aligned_zeros((last + 1, last + 1))
    factor, pull = scratch[:-1], scratch[-1]
    for b in range(len(gram)):
        for i in range(last):
            q[i, last] = q[last, i] = -matched[b, i]
            for j in range(last):
                q[i, j] = gram[b, i, j]
        value = 0.0
        for i in range(last + 1):
            for k in range(width):
                factor[i, k] = initial[i, k]
            for j in range(i + 1):
                value += (1 if i == j else 2) * q[i, j] * _dot(factor, i, factor, j)
        sweep = 0
        done = False
        while sweep < limits.max_sweeps and not done:
            change = 0.0
            for i in range(last + 1):
                change += _update_row(q, factor, i, limits.bound if i < last else 1.0, pull)
            value += change
            sweep += 1
            done = -change <= limits.tolerance * max(abs(value), 1e-3)
        for i in range(last):
            out.estimate[b, i] = _dot(factor, i, factor, last) if q[i, i] > 0 else 0.0
        out.objective[b] = value
        out.iterations[b] = sweep
        out.converged[b] = done
