"""Windows in a reduced basis: the doubtful axes get a qubit each, and the others are rounded.

Each axis is rounded by itself. No decision is fed back, and no candidate's cost is looked at.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.detectors.centres import Centres, Spread, around_estimates
from qiskit_mimo.detectors.lattice import (
    FARTHEST,
    Bases,
    Estimates,
    fill_centres,
)
from qiskit_mimo.detectors.qaoa.window_sets import BasisWindows
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.model.reduction import NUDGE
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.threads import rows_of, run_parallel
from qiskit_mimo.records.record import Settings


class _Rule(NamedTuple):
    """What all links share: normal ``points`` (D, V), and three arguments of ``LatticeQAOA``."""

    points: Floats
    share: float
    spread: float
    floor: float


class _Placed(NamedTuple):
    """The arrays of ``BasisWindows``, as a kernel takes them."""

    origin: NDArray[np.int32]
    start: Floats
    directions: NDArray[np.int32]
    equations: Floats


def place_windows(links: LinkBatch, qubits: int, settings: Settings) -> BasisWindows:
    """Place and start windows of so many ``qubits``, under ``LatticeQAOA``'s resolved settings."""
    spread = Spread(
        settings["radii"], settings["share"], settings["relaxation"], settings["method"]
    )
    fill = partial(_windows_at, qubits=qubits, settings=settings)
    return BasisWindows(*around_estimates(links, settings["windows"], spread, fill))


def _windows_at(centres: Centres, qubits: int, settings: Settings) -> _Placed:
    """A window of so many ``qubits`` at each of the ``centres`` of each link."""
    links, bases, estimates, points, share = centres
    size, count = points.shape
    rule = _Rule(points, share, settings["spread"], settings["floor"])
    windows = _Placed(
        origin=np.empty((len(links), count, size), np.int32),
        start=np.empty((len(links), count, qubits)),
        directions=np.empty((len(links), count, qubits, size), np.int32),
        equations=np.empty((len(links), count, qubits + 1, qubits)),
    )
    run_parallel(
        lambda r: _place(bases, rows_of(estimates, r), rule, rows_of(windows, r)),
        len(links),
        count * size * (size + 20 * qubits),
    )
    return windows


@inlined
def _most_doubtful(odds: Floats, doubts: Floats, least: Floats, chosen: Integers) -> None:
    """Fill ``chosen`` (qubits, V) with the axes whose log ``odds`` (D, V) are nearest zero.

    ``doubts`` (D, V) and ``least`` (V,) are scratch. The loops over windows are innermost and have
    no branches, so that they vectorise.
    """
    for axis in range(len(odds)):
        for v in range(len(least)):
            doubts[axis, v] = abs(odds[axis, v])
    for q in range(len(chosen)):
        for v in range(len(least)):
            least[v] = np.inf
            chosen[q, v] = 0
        for axis in range(len(odds)):
            for v in range(len(least)):
                nearer = doubts[axis, v] * (1 + NUDGE) + NUDGE < least[v]
                least[v] = doubts[axis, v] if nearer else least[v]
                chosen[q, v] = axis if nearer else chosen[q, v]
        for v in range(len(least)):
            doubts[chosen[q, v], v] = np.inf


@inlined
def _equations(gram: Floats, offsets: Floats, chosen: Integers, out: Floats, v: int) -> None:
    """Fill ``out[v]`` (1 + n, n) with c above G of one window's BPSK problem.

    ``offsets`` (D,) is the window's middle less the least-squares estimate. Spins t = ±1 move the
    n ``chosen`` axes by t/2, so the regularised cost is tᵀGt − 2cᵀt and a constant, where G is
    ``gram`` on those axes and c is −2·``gram``·``offsets`` on them. Both are divided by the mean
    of G's diagonal.
    """
    trace = 0.0
    for axis in chosen:
        trace += gram[axis, axis]
    scale = len(chosen) / trace
    for i in range(len(chosen)):
        field = 0.0
        for k in range(len(gram)):
            field -= gram[chosen[i], k] * offsets[k]
        out[v, 0, i] = 2 * scale * field
        for j in range(len(chosen)):
            out[v, 1 + i, j] = scale * gram[chosen[i], chosen[j]]


@kernel
def _place(bases: Bases, links: Estimates, rule: _Rule, out: _Placed) -> None:
    """Fill ``out`` with a window at each of the V centres of each link.

    On each reduced axis a centre lies between two integers, and ``odds`` (D, V) are the log odds
    of the upper one. The axes most in doubt get a qubit, which is 0 for the lower integer and 1 for
    the upper. The others are rounded.

    ``lower`` (D, V) holds the centres, then their nearest integers, and at last the z at which
    every qubit is 0. U times that is the window's origin.
    """
    size, count = rule.points.shape
    qubits = out.start.shape[2]
    lower = aligned_zeros((size, count))
    odds = aligned_zeros((size, count))
    summed = aligned_zeros(count)
    chosen = aligned_zeros(qubits, np.int64)
    offsets = aligned_zeros(size)
    columns = aligned_zeros((size, size), np.int32)  # Uᵀ, whose rows are the qubits' directions.
    doubts = aligned_zeros((size, count))
    ranked = aligned_zeros((qubits, count), np.int64)
    for b in range(len(links.basis)):
        c = links.basis[b]
        gram = bases.gram[c]
        equations = out.equations[b]
        fill_centres(bases, links, b, rule.share, rule.points, lower)
        for k in range(size):
            sharpness = 1 / (rule.spread * links.noise[b] * bases.dual[c, k, k] + rule.floor)
            for v in range(count):
                below = np.floor(lower[k, v] + NUDGE)
                odds[k, v] = (lower[k, v] - below - 0.5) * sharpness
                lower[k, v] = np.floor(lower[k, v] + (0.5 + NUDGE))
                # The sign records whether this rounded up, even at a tie, so that an axis that
                # gets a qubit can step back to the lower integer.
                odds[k, v] = np.copysign(odds[k, v], lower[k, v] - below - 0.5)
            for i in range(size):
                columns[k, i] = bases.change[c, i, k]
        _most_doubtful(odds, doubts, summed, ranked)
        for v in range(count):
            for k in range(size):
                offsets[k] = lower[k, v] - links.least_squares[b, k]
            for q in range(qubits):
                axis = ranked[q, v]
                chosen[q] = axis
                rounded_up = not np.signbit(odds[axis, v])
                lower[axis, v] -= rounded_up
                offsets[axis] += 0.5 - rounded_up
                out.start[b, v, q] = 1 / (1 + np.exp(-odds[axis, v]))
                for i in range(size):
                    out.directions[b, v, q, i] = columns[axis, i]
            _equations(gram, offsets, chosen, equations, v)
        for i in range(size):
            for v in range(count):
                summed[v] = 0
            for k in range(size):
                for v in range(count):
                    summed[v] += bases.change[c, i, k] * lower[k, v]
            for v in range(count):
                out.origin[b, v, i] = min(max(summed[v], -FARTHEST), FARTHEST)
