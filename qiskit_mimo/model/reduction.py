"""Lattice reduction over the Gaussian integers: complex LLL, and then greedy Seysen steps.

A lattice is given by the Gram matrix A = BᴴB of its basis. The reduced basis is B·U, where U and
its inverse hold Gaussian integers. A real A gives a real U.
"""

from typing import NamedTuple

import numpy as np

from qiskit_mimo.model.checks import Complexes, Floats
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.threads import rows_of, run_parallel

DELTA = 0.99
# A symmetric link puts a number on the edge between two integers, or ties two steps. This decides,
# and not the rounding that a change of units brings.
NUDGE = 1e-7
# In exact arithmetic both loops end by themselves, long before so many steps for each pair of axes.
_MOST_STEPS = 400


class Reduced(NamedTuple):
    """B reduced lattices, each of shape (B, n, n).

    Attributes:
        change: The unimodular U. The reduced basis is B·U.
        undo: The inverse of U, which also holds Gaussian integers.
        gram: UᴴAU, the Gram matrix of the reduced basis.
        dual: The inverse of ``gram``.
    """

    change: Complexes
    undo: Complexes
    gram: Complexes
    dual: Complexes


def reduced(gram: Complexes, ridge: Floats, *, seysen: bool = True) -> Reduced:
    """Reduce the lattices A = ``gram`` + diag(``ridge``), of shapes (B, n, n) and (B, n).

    ``gram`` may be singular, and ``ridge`` must be positive. Without the ``seysen`` steps the
    result meets the LLL conditions; with them its dual basis is shorter.
    """
    out = Reduced(*np.empty((4, *gram.shape), complex))
    run_parallel(
        lambda r: _reduce(gram[r], ridge[r], seysen, rows_of(out, r)),
        len(gram),
        60 * gram.shape[1] ** 3 + 500,
    )
    return out


@inlined
def _norm(value: complex) -> float:
    """The squared magnitude, |value|²."""
    return value.real * value.real + value.imag * value.imag


@inlined
def _nearest(value: complex) -> complex:
    """The nearest Gaussian integer. A half rounds up."""
    return complex(np.floor(value.real + (0.5 + NUDGE)), np.floor(value.imag + (0.5 + NUDGE)))


@inlined
def _factor(gram: Complexes, ridge: Floats, upper: Complexes) -> None:
    """Put the Cholesky factor R, with RᴴR = ``gram`` + diag(``ridge``), in ``upper``."""
    for j in range(len(gram)):
        pivot = gram[j, j].real + ridge[j]
        for i in range(j):
            value = gram[i, j]
            for k in range(i):
                value -= upper[k, i].conjugate() * upper[k, j]
            upper[i, j] = value * (1 / upper[i, i].real)
            upper[j, i] = 0
            pivot -= _norm(upper[i, j])
        upper[j, j] = np.sqrt(max(pivot, ridge[j]))  # In exact arithmetic it is never less.


@inlined
def _add(change: Complexes, undo: Complexes, target: int, source: int, times: complex) -> None:
    """Record in U and U⁻¹ that basis vector ``target`` gained ``times`` vector ``source``."""
    for k in range(len(change)):
        change[k, target] += times * change[k, source]
        undo[source, k] -= times * undo[target, k]


@inlined
def _swap(upper: Complexes, change: Complexes, undo: Complexes, k: int) -> None:
    """Exchange basis vectors k − 1 and k, and make R triangular again with a real diagonal."""
    for i in range(len(upper)):
        upper[i, k - 1], upper[i, k] = upper[i, k], upper[i, k - 1]
        change[i, k - 1], change[i, k] = change[i, k], change[i, k - 1]
        undo[k - 1, i], undo[k, i] = undo[k, i], undo[k - 1, i]
    length = np.sqrt(_norm(upper[k - 1, k - 1]) + _norm(upper[k, k - 1]))
    cos = upper[k - 1, k - 1] * (1 / length)
    sin = upper[k, k - 1].real / length
    for j in range(k, len(upper)):
        top, bottom = upper[k - 1, j], upper[k, j]
        upper[k - 1, j] = cos.conjugate() * top + sin * bottom
        upper[k, j] = sin * top - cos * bottom
    upper[k - 1, k - 1] = length
    upper[k, k - 1] = 0


@inlined
def _lll(upper: Complexes, change: Complexes, undo: Complexes) -> None:
    """LLL-reduce the basis whose factor R is ``upper``, and record each step in U and U⁻¹.

    Vector k is shortened by whole multiples of the earlier ones. If it then fails Lovász's
    condition, it changes places with vector k − 1.
    """
    size = len(upper)
    k = 1
    for _ in range(_MOST_STEPS * size * size):
        if k >= size:
            return
        for j in range(k - 1, -1, -1):
            times = _nearest(upper[j, k] * (1 / upper[j, j].real))
            if times != 0:
                for i in range(j + 1):
                    upper[i, k] -= times * upper[i, j]
                _add(change, undo, k, j, -times)
        if DELTA * _norm(upper[k - 1, k - 1]) > _norm(upper[k, k]) + _norm(upper[k - 1, k]):
            _swap(upper, change, undo, k)
            k = max(k - 1, 1)
        else:
            k += 1


@inlined
def _products(upper: Complexes, inverse: Complexes, gram: Complexes, dual: Complexes) -> None:
    """From R, fill in RᴴR and its inverse. ``inverse`` is room for R⁻¹."""
    size = len(upper)
    for j in range(size):
        inverse[j, j] = 1 / upper[j, j].real
        for i in range(j - 1, -1, -1):
            summed = 0j
            for k in range(i + 1, j + 1):
                summed += upper[i, k] * inverse[k, j]
            inverse[i, j] = summed * (-1 / upper[i, i].real)
    for i in range(size):
        for j in range(i, size):
            gram_entry = dual_entry = 0j
            for k in range(i + 1):
                gram_entry += upper[k, i].conjugate() * upper[k, j]
            for k in range(j, size):
                dual_entry += inverse[i, k] * inverse[j, k].conjugate()
            gram[j, i], dual[j, i] = gram_entry.conjugate(), dual_entry.conjugate()
            gram[i, j], dual[i, j] = gram_entry, dual_entry


@inlined
def _congruence(matrix: Complexes, target: int, source: int, times: complex) -> None:
    """Update a Gram ``matrix`` after basis vector ``target`` gained ``times`` vector ``source``."""
    for k in range(len(matrix)):
        matrix[k, target] += times * matrix[k, source]
    for k in range(len(matrix)):
        matrix[target, k] += times.conjugate() * matrix[source, k]


@inlined
def _seysen(gram: Complexes, dual: Complexes, change: Complexes, undo: Complexes) -> None:
    """Take the step that most lowers Σ gram[k, k]·dual[k, k], until none does.

    A step adds a whole multiple of basis vector s to vector t. The sum is a parabola in that
    multiple, so the best one is the Gaussian integer nearest to its minimum, ``ideal``.
    """
    size = len(gram)
    for _ in range(_MOST_STEPS * size):
        most = NUDGE
        target, source, best = -1, 0, 0j
        for t in range(size):
            for s in range(size):
                source_norm, dual_norm = gram[s, s].real, dual[t, t].real
                ideal = dual[s, t] * (0.5 / dual_norm) - gram[s, t] * (0.5 / source_norm)
                if s == t or max(abs(ideal.real), abs(ideal.imag)) <= 0.5:
                    continue
                times = _nearest(ideal)
                gain = source_norm * dual_norm * (_norm(ideal) - _norm(ideal - times))
                if gain > most * (1 + NUDGE):
                    most = gain
                    target, source, best = t, s, times
        if target < 0:
            return
        _add(change, undo, target, source, best)
        _congruence(gram, target, source, best)
        _congruence(dual, source, target, -best.conjugate())


@kernel
def _reduce(gram: Complexes, ridge: Floats, seysen: bool, out: Reduced) -> None:
    """Fill ``out`` for ``reduced``. Each lattice starts from U = I."""
    size = gram.shape[1]
    upper = aligned_zeros((size, size), np.complex128)
    inverse = aligned_zeros((size, size), np.complex128)
    for b in range(len(gram)):
        change, undo = out.change[b], out.undo[b]
        for i in range(size):
            for j in range(size):
                change[i, j] = undo[i, j] = i == j
        _factor(gram[b], ridge[b], upper)
        _lll(upper, change, undo)
        _products(upper, inverse, out.gram[b], out.dual[b])
        if seysen:
            _seysen(out.gram[b], out.dual[b], change, undo)
