"""The descent of ``descent.py`` for factors with few columns, with one problem in each lane.

A small problem's rows are too short to fill a vector, and each waits for the one before it. A lane
whose problem has converged takes the next. No lane reads another.
"""

from typing import Any

import numpy as np

from qiskit_mimo.model.checks import Floats
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.simd import (
    at_least,
    at_most,
    load,
    splat,
    square_root,
    store,
)
from qiskit_mimo.warm_start.descent import LANES, Limits, RelaxedBatch

MOST_COLUMNS = 6
# A trace of a row's own direction is added to its pull, so that a row with no pull keeps it.
_TRACE = 1e-100


@inlined
def _row(factor: Floats, i: int) -> tuple[Any, ...]:
    at = LANES * MOST_COLUMNS * i
    a, b, c = load(factor, at), load(factor, at + LANES), load(factor, at + 2 * LANES)
    d, e = load(factor, at + 3 * LANES), load(factor, at + 4 * LANES)
    return a, b, c, d, e, load(factor, at + 5 * LANES)


@inlined
def _scaled(a: Any, by: Any) -> tuple[Any, ...]:
    return a[0] * by, a[1] * by, a[2] * by, a[3] * by, a[4] * by, a[5] * by


@inlined
def _less(a: Any, weight: Any, b: Any) -> tuple[Any, ...]:
    first = a[0] - weight * b[0], a[1] - weight * b[1], a[2] - weight * b[2]
    return (*first, a[3] - weight * b[3], a[4] - weight * b[4], a[5] - weight * b[5])


@inlined
def _dot(a: Any, b: Any) -> Any:
    return (a[0] * b[0] + a[1] * b[1] + a[2] * b[2]) + (a[3] * b[3] + a[4] * b[4] + a[5] * b[5])


@inlined
def _sweep(q: Floats, inverses: Floats, factor: Floats, bound: float) -> Any:
    """Move each row to its best place, and return the change of each lane's objective."""
    rows, change = len(q), splat(0.0)
    for i in range(rows):
        row = _row(factor, i)
        pull, j = _scaled(row, _TRACE), i
        for _ in range(rows - 1):  # Row i − 1 has only just been written, so it is needed last.
            j = j + 1 if j + 1 < rows else 0
            pull = _less(pull, load(q, LANES * (i * rows + j)), _row(factor, j))
        force = square_root(_dot(pull, pull))
        length = at_least(force * load(inverses, LANES * i), 1.0)
        length = at_most(length, bound if i < rows - 1 else 1.0)
        moved = _scaled(pull, length / force)
        for k in range(MOST_COLUMNS):
            store(factor, LANES * (MOST_COLUMNS * i + k), moved[k])
        growth = load(q, LANES * (i * rows + i)) * (length * length - _dot(row, row))
        change = change + (growth - 2.0 * (length * force - _dot(pull, row)))
    return change


@inlined
def _start(
    gram: Floats,
    matched: Floats,
    initial: Floats,
    lane: int,
    q: Floats,
    inverses: Floats,
    r: Floats,
) -> float:
    """Put a problem in a lane, and return its objective."""
    last, value = len(matched), 0.0
    for i in range(last + 1):
        for k in range(MOST_COLUMNS):
            r[i, k, lane] = initial[i, k]
        for j in range(i + 1):
            entry = gram[i, j] if i < last else -matched[j] if j < last else 0.0
            q[i, j, lane] = q[j, i, lane] = entry
            for k in range(MOST_COLUMNS):
                value += (1 if i == j else 2) * entry * initial[i, k] * initial[j, k]
        inverses[i, lane] = 1 / q[i, i, lane] if q[i, i, lane] > 0 else 0.0
    return value


@kernel
def descend(
    gram: Floats,
    matched: Floats,
    initial: Floats,
    limits: Limits,
    out: RelaxedBatch,
) -> None:
    """As ``descent.descend``, for a factor of at most ``MOST_COLUMNS``."""
    last, rows = matched.shape[1], len(initial)
    estimate, objective, sweeps = out.estimate, out.objective, out.iterations
    q, inverses = aligned_zeros((rows, rows, LANES)), aligned_zeros((rows, LANES))
    factor = aligned_zeros((rows, MOST_COLUMNS, LANES))
    changes, held = aligned_zeros(LANES), aligned_zeros(LANES, np.int64)
    waiting = busy = min(LANES, len(gram))
    for at in range(0, factor.size, LANES):  # Keeps the lanes with no problem finite.
        store(factor, at, splat(1.0))
    for lane in range(waiting):
        objective[lane] = _start(gram[lane], matched[lane], initial, lane, q, inverses, factor)
        sweeps[lane], held[lane] = 0, lane
    while busy:
        store(changes, 0, _sweep(q, inverses, factor, limits.bound))
        for lane in range(min(LANES, len(gram))):
            if held[lane] < 0:
                continue
            b = np.uint64(held[lane])
            objective[b] += changes[lane]
            sweeps[b] += 1
            done = -changes[lane] <= limits.tolerance * max(abs(objective[b]), 1e-3)
            if not done and sweeps[b] < limits.max_sweeps:
                continue
            out.converged[b] = done
            for i in range(last):
                estimate[b, i] = 0.0
                for k in range(MOST_COLUMNS if q[i, i, lane] > 0 else 0):
                    estimate[b, i] += factor[i, k, lane] * factor[last, k, lane]
            if waiting == len(gram):
                held[lane], busy = -1, busy - 1
                continue
            held[lane], sweeps[waiting] = waiting, 0
            objective[waiting] = _start(
                gram[waiting], matched[waiting], initial, lane, q, inverses, factor
            )
            waiting += 1
