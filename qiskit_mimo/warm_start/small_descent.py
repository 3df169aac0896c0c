"""The descent of ``descent.py`` for factors with few columns, with one problem in each lane.

A small problem's rows are too short to fill a vector, and each waits for the one before it. A lane
whose problem has converged takes the next. No lane reads another.
"""

from typing import Any, TypeAlias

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

# A vector of ``native/simd.py``, which has no Python type, with a number for each lane's problem.
_Lanes: TypeAlias = Any
# A row of R, as ``MOST_COLUMNS`` vectors. It is a tuple so that it can stay in registers.
_Row: TypeAlias = tuple[_Lanes, ...]


@inlined
def _row(factor: Floats, i: int) -> _Row:
    """Row ``i`` of ``factor``, which has shape (D + 1, ``MOST_COLUMNS``, ``LANES``)."""
    at = LANES * MOST_COLUMNS * i
    return (
        load(factor, at),
        load(factor, at + LANES),
        load(factor, at + 2 * LANES),
        load(factor, at + 3 * LANES),
        load(factor, at + 4 * LANES),
        load(factor, at + 5 * LANES),
    )


@inlined
def _scaled(a: _Row, by: _Lanes) -> _Row:
    return a[0] * by, a[1] * by, a[2] * by, a[3] * by, a[4] * by, a[5] * by


@inlined
def _less(a: _Row, weight: _Lanes, b: _Row) -> _Row:
    """The row a − weight·b."""
    return (
        a[0] - weight * b[0],
        a[1] - weight * b[1],
        a[2] - weight * b[2],
        a[3] - weight * b[3],
        a[4] - weight * b[4],
        a[5] - weight * b[5],
    )


@inlined
def _dot(a: _Row, b: _Row) -> _Lanes:
    return (a[0] * b[0] + a[1] * b[1] + a[2] * b[2]) + (a[3] * b[3] + a[4] * b[4] + a[5] * b[5])


@inlined
def _sweep(q: Floats, inverses: Floats, factor: Floats, bound: float) -> _Lanes:
    """Move each row to its best place, and return the change of each lane's objective.

    The step is that of ``_update_row`` in ``descent.py``. ``q`` (D + 1, D + 1, ``LANES``) holds
    each lane's Q, and ``inverses`` (D + 1, ``LANES``) the reciprocals of its diagonal, or 0 for 0.
    """
    rows = len(q)
    change = splat(0.0)
    for i in range(rows):
        row = _row(factor, i)
        pull = _scaled(row, _TRACE)
        j = i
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
    factor: Floats,
) -> float:
    """Put a problem in one ``lane`` of ``q``, ``inverses`` and ``factor``.

    Return its objective Tr(Q·RRᵀ) at R = ``initial``.
    """
    last = len(matched)
    value = 0.0
    for i in range(last + 1):
        for k in range(MOST_COLUMNS):
            factor[i, k, lane] = initial[i, k]
        for j in range(i + 1):
            if i < last:
                entry = gram[i, j]
            elif j < last:
                entry = -matched[j]
            else:
                entry = 0.0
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
    last = matched.shape[1]
    rows = len(initial)
    estimate, objective, sweeps = out.estimate, out.objective, out.iterations
    q = aligned_zeros((rows, rows, LANES))
    inverses = aligned_zeros((rows, LANES))
    factor = aligned_zeros((rows, MOST_COLUMNS, LANES))
    changes = aligned_zeros(LANES)
    held = aligned_zeros(LANES, np.int64)  # The problem in each lane, or −1 once it is idle.
    busy = min(LANES, len(gram))  # The number of lanes that hold a problem.
    waiting = busy  # The next problem to get a lane.
    for at in range(0, factor.size, LANES):  # Keeps the lanes with no problem finite.
        store(factor, at, splat(1.0))
    for lane in range(waiting):
        objective[lane] = _start(gram[lane], matched[lane], initial, lane, q, inverses, factor)
        sweeps[lane] = 0
        held[lane] = lane
    while busy:
        store(changes, 0, _sweep(q, inverses, factor, limits.bound))
        for lane in range(min(LANES, len(gram))):
            if held[lane] < 0:
                continue
            b = np.uint64(held[lane])  # An unsigned index needs no test for a negative one.
            objective[b] += changes[lane]
            sweeps[b] += 1
            done = -changes[lane] <= limits.tolerance * max(abs(objective[b]), 1e-3)
            if not done and sweeps[b] < limits.max_sweeps:
                continue
            out.converged[b] = done
            for i in range(last):
                estimate[b, i] = 0.0
                if q[i, i, lane] > 0:
                    for k in range(MOST_COLUMNS):
                        estimate[b, i] += factor[i, k, lane] * factor[last, k, lane]
            if waiting == len(gram):
                held[lane] = -1
                busy -= 1
                continue
            held[lane] = waiting
            sweeps[waiting] = 0
            objective[waiting] = _start(
                gram[waiting], matched[waiting], initial, lane, q, inverses, factor
            )
            waiting += 1
