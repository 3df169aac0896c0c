"""Batched factorisations of small matrices, where a LAPACK call each would cost more."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.threads import run_parallel

# Squared column norms below this are rounding error, given columns of mean square norm one.
NULL_NORM = 1e-26
# An antenna's I and Q columns have equal norms. The first wins, whatever the rounding.
CLEARLY_LESS = 1 - 1e-7


@inlined
def invert_factor(gram: Floats, ridge: Floats, factor: Floats, inverse: Floats) -> None:
    """With G + diag(ridge) = LLᵀ, put L in ``factor`` and L⁻¹ in ``inverse``."""
    size = len(gram)
    for i in range(size):
        for j in range(size):
            inverse[i, j] = 0.0
        pivot = gram[i, i] + ridge[i]
        for j in range(i):
            value = gram[i, j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            value *= inverse[j, j]
            factor[i, j] = value
            pivot -= value * value
            for k in range(j + 1):
                inverse[i, k] -= value * inverse[j, k]
        # In exact arithmetic a pivot is never below its ridge.
        factor[i, i] = np.sqrt(max(pivot, ridge[i]))
        inverse[i, i] = 1.0
        reciprocal = 1 / factor[i, i]
        for k in range(i + 1):
            inverse[i, k] *= reciprocal


@inlined
def solve_from_factor(inverse: Floats, right: Floats, solution: Floats, diagonal: Floats) -> None:
    """From L⁻¹, the solution of LLᵀx = ``right`` and the diagonal of (LLᵀ)⁻¹."""
    for i in range(len(right)):
        solution[i] = diagonal[i] = 0.0
        forward = 0.0  # Entry i of L⁻¹·right.
        for k in range(i + 1):
            forward += inverse[i, k] * right[k]
        for k in range(i + 1):
            solution[k] += inverse[i, k] * forward
            diagonal[k] += inverse[i, k] * inverse[i, k]


@kernel
def _ridge_solve(gram: Floats, right: Floats, ridge: Floats, x: Floats, diagonal: Floats) -> None:
    """Fill ``x`` and ``diagonal`` for ``ridge_solve``. ``ridge`` has shape (B, 1) or (B, D)."""
    size = gram.shape[1]
    factor, inverse = aligned_zeros((size, size)), aligned_zeros((size, size))
    ridges = aligned_zeros(size)
    for b in range(len(gram)):
        for i in range(size):
            ridges[i] = ridge[b, i % ridge.shape[1]]
        invert_factor(gram[b], ridges, factor, inverse)
        solve_from_factor(inverse, right[b], x[b], diagonal[b])


def ridge_solve(gram: Floats, right: Floats, ridge: Floats) -> tuple[Floats, Floats]:
    """(G + λI)⁻¹c and diag (G + λI)⁻¹, each (B, D), for λ = ``ridge`` of shape (B,) or (B, D)."""
    solution, diagonal = np.empty_like(right), np.empty_like(right)
    ridge = ridge.reshape(len(gram), -1)
    run_parallel(
        lambda r: _ridge_solve(gram[r], right[r], ridge[r], solution[r], diagonal[r]),
        len(gram),
        gram.shape[1] ** 3 + 500,
    )
    return solution, diagonal


@kernel
def _sorted_qr(columns: NDArray[Any], upper: NDArray[Any], order: Integers) -> None:
    """Modified Gram–Schmidt, which always takes the weakest of the remaining columns next.

    ``columns`` (B, D + 1, length) holds the D columns and then the target, and is overwritten.
    ``upper`` (B, D, D + 1) starts at zero, and gets R with t as its last column. ``order`` (B, D)
    is permuted along with the columns.
    """
    count = len(columns)
    size = columns.shape[1] - 1
    length = columns.shape[2]
    for b in range(count):
        a, r = columns[b], upper[b]
        for i in range(size):
            weakest, least = i, np.inf
            for j in range(i, size):
                norm = 0.0
                for k in range(length):
                    norm += a[j, k].real ** 2 + a[j, k].imag ** 2
                if norm < least * CLEARLY_LESS:
                    weakest, least = j, norm
            order[b, i], order[b, weakest] = order[b, weakest], order[b, i]
            for k in range(length):
                a[i, k], a[weakest, k] = a[weakest, k], a[i, k]
            for k in range(i):
                r[k, i], r[k, weakest] = r[k, weakest], r[k, i]
            if least < NULL_NORM:
                continue
            r[i, i] = np.sqrt(least)
            for k in range(length):
                a[i, k] *= 1 / np.sqrt(least)
            for j in range(i + 1, size + 1):
                overlap = r[i, j]
                for k in range(length):
                    overlap += a[i, k].conjugate() * a[j, k]
                r[i, j] = overlap
                for k in range(length):
                    a[j, k] -= overlap * a[i, k]


def sorted_qr(
    matrix: NDArray[Any], target: NDArray[Any], ridge: Floats | None = None
) -> tuple[NDArray[Any], NDArray[Any], Integers]:
    """Triangularise ‖z − Ms‖² + λ‖s‖², real or complex, with the weakest columns first.

    Returns R (B, D, D), t (B, D) and ``order`` (B, D) such that the cost is
    ‖t − R·s[order]‖² plus a constant. A dependent column leaves a row of zeros.
    """
    count, rows, size = matrix.shape
    length = rows if ridge is None else rows + size  # A ridge puts √λ·I below M.
    columns = np.zeros((count, size + 1, length), matrix.dtype)
    columns[:, :size, :rows] = matrix.transpose(0, 2, 1)
    columns[:, size, :rows] = target
    if ridge is not None:
        columns[:, np.arange(size), rows + np.arange(size)] = np.sqrt(ridge)[:, None]
    upper = np.zeros((count, size, size + 1), matrix.dtype)
    order = np.tile(np.arange(size), (count, 1))
    run_parallel(lambda r: _sorted_qr(columns[r], upper[r], order[r]), count, 4 * rows * size**2)
    return upper[:, :, :size].copy(), upper[:, :, size].copy(), order


def unsorted(values: NDArray[Any], order: Integers) -> NDArray[Any]:
    """Put ``values`` (B, D, ...) from the column order of ``sorted_qr`` back in the original."""
    restored = np.empty_like(values)
    restored[np.arange(len(order))[:, None], order] = values
    return restored
