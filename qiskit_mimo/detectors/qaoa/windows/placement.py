"""Where the windows go: around the relaxed estimate, spread as its errors are.

Nothing here rounds to the lattice or looks at a cost. That is left to the circuits.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.detectors.normal_points import normal_points
from qiskit_mimo.detectors.qaoa.window_sets import WindowSet, axis_windows, window_qam
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.constellation import axes_of
from qiskit_mimo.model.linalg import CLEARLY_LESS, invert_factor
from qiskit_mimo.model.noise_check import noise_or_guess
from qiskit_mimo.model.priors import RULED_OUT
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.threads import rows_of, run_parallel
from qiskit_mimo.records.record import Settings
from qiskit_mimo.warm_start.soft_bits import informed_estimate

# The centres have followed the prior already, so a start takes only this share of it.
_SHARE_OF_PRIOR = 0.5


class _Links(NamedTuple):
    """What the kernel needs of B links.

    Attributes:
        gram: (B, D, D), G.
        noise: (B,), σ².
        estimate: (B, D), the relaxed estimate of the levels, as any prior moves it.
        precision: (B, D), the precision that a prior adds. It is zero without one.
        surprise: (B, D, L), −ln P of each level as it enters a start. It is empty without a prior.
    """

    gram: Floats
    noise: Floats
    estimate: Floats
    precision: Floats
    surprise: Floats


class _Rule(NamedTuple):
    """What all links share.

    ``points`` (D, V) are normal points times the radii. ``size`` and ``energy`` are those of the
    link's ``Axes``, and ``levels`` and ``gray`` those of a window's. ``widening`` is the argument
    of ``WindowQAOA``, and ``margin`` and ``rebound`` are its ``edge``. The last four are the
    arguments of ``GaussianSoftBits``.
    """

    points: Floats
    size: int
    energy: float
    levels: Floats
    gray: NDArray[np.int8]
    widening: float
    margin: float
    rebound: float
    spread: float
    floor: float
    clip: float
    stretch: float


def place_windows(links: LinkBatch, estimate: Floats, levels: int, settings: Settings) -> WindowSet:
    """Place and start windows of so many ``levels``, under ``WindowQAOA``'s resolved settings."""
    axes = links.axes
    small = axes_of(window_qam(links.qam, levels))
    count = settings["windows"]
    noise = noise_or_guess(links, lambda: axes.nearest_ranks(estimate))
    radii = np.where(np.arange(links.dimensions) < axes.per_symbol, *settings["radii"])
    rule = _Rule(
        points=(normal_points(count, links.dimensions) * radii).T.copy(),
        size=axes.size,
        energy=axes.energy,
        levels=small.levels,
        gray=small.gray,
        widening=settings["widening"],
        margin=settings["edge"][0],
        rebound=settings["edge"][1],
        **vars(settings["warm_start"].soft_bits),
    )
    precision = np.zeros_like(estimate)
    surprise = np.empty((len(links), 0, 0))
    if links.priors is not None:
        estimate = informed_estimate(links, estimate, rule.widening * axes.energy)[0]
        precision = links.priors.wide_gaussian[0]
        surprise = links.priors.tempered_surprise(_SHARE_OF_PRIOR)
    per_link = _Links(links.normal_equations[0], noise, estimate, precision, surprise)
    shape = len(links), count, links.dimensions
    origin = np.empty(shape, np.int32)
    start = np.zeros((*shape, small.width))
    run_parallel(
        lambda r: _place(rows_of(per_link, r), rule, origin[r], start[r]),
        len(links),
        links.dimensions * (links.dimensions**2 + count * (links.dimensions + 30)),
    )
    return axis_windows(links, origin, start.reshape(len(links), count, -1), small.size)


@inlined
def _error_covariance(
    gram: Floats, noise: float, energy: float, precision: Floats, work: Floats
) -> None:
    """Put (G/σ² + I/E + diag(precision))⁻¹ in ``work[0]``. The rest of ``work`` is scratch."""
    size = len(gram)
    inverse = work[1]
    ridge = work[2, 0]
    for k in range(size):
        ridge[k] = noise * (1 / energy + precision[k])
    invert_factor(gram, ridge, work[0], inverse)
    for i in range(size):
        for j in range(i + 1):
            summed = 0.0
            for k in range(i, size):
                summed += inverse[k, i] * inverse[k, j]
            work[0, i, j] = work[0, j, i] = noise * summed


@inlined
def _scatter(covariance: Floats, points: Floats, edge: float, rebound: float, out: Floats) -> None:
    """Move the centres in ``out`` by ``points`` (D, V) times a root of ``covariance`` (D, D).

    The least certain axis goes first, and the others follow it as they correlate: a pivoted
    Cholesky factor. Eigenvectors come in equal pairs, so rounding would choose among them. An axis
    that would land past ±``edge`` comes back inside it, by ``rebound`` times the excess.

    ``out`` has shape (D + 1, V), and its last row is scratch. ``covariance`` is overwritten.
    """
    size = len(covariance)
    moves = out[-1]
    for row in range(size):
        pivot = 0
        for k in range(size):
            if covariance[k, k] * CLEARLY_LESS > covariance[pivot, pivot]:
                pivot = k
        variance = covariance[pivot, pivot]
        if not variance > 0:
            return
        for v in range(len(moves)):
            aim = out[pivot, v] + np.sqrt(variance) * points[row, v]
            reach = max(min(abs(aim), edge - rebound * (abs(aim) - edge)), 0.0)
            moves[v] = (reach if aim > 0 else -reach) - out[pivot, v]
        for i in range(size):
            share = covariance[i, pivot] / variance
            for v in range(len(moves)):
                out[i, v] += share * moves[v]
            if i != pivot:
                for k in range(size):
                    covariance[i, k] -= share * covariance[pivot, k]
        for k in range(size):
            covariance[pivot, k] = covariance[k, pivot] = 0.0


@inlined
def _bit_marginals(
    centre: float, variance: float, levels: Floats, gray: NDArray[np.int8], ones: Floats
) -> None:
    """Fill ``ones``, which starts at zero, with P(qubit = 1) for the qubits of one axis.

    The window's ``levels`` are weighted by a Gaussian, whose ``centre`` is measured from the
    window's middle.
    """
    if len(levels) == 2:
        ones[0] = 1 / (1 + np.exp(-2 * centre / variance))
        return
    nearest = np.inf
    mass = 0.0
    for level in levels:
        nearest = min(nearest, (level - centre) ** 2)
    for rank in range(len(levels)):
        weight = np.exp(min(nearest - (levels[rank] - centre) ** 2, 0) / (2 * variance))
        mass += weight
        for bit in range(gray.shape[1]):
            ones[bit] += weight * gray[rank, bit]
    for bit in range(gray.shape[1]):
        ones[bit] /= mass


@inlined
def _follow_prior(
    centre: float,
    variance: float,
    lowest: int,
    clip: float,
    surprise: Floats,
    gray: NDArray[np.int8],
    ones: Floats,
) -> int:
    """Place and start one axis of a window under a prior, and return its new ``lowest`` rank.

    The window slides until it holds the level nearest to ``centre`` that breaks no known bit. Its
    levels are then weighted by a Gaussian times exp(−``surprise``), and no allowed one by less
    than ``clip``. ``ones``, which starts at zero, gets P(qubit = 1) under those weights.
    """
    nearest, least = 0, np.inf
    mass = 0.0
    for rank in range(len(surprise)):
        energy = (2 * rank + 1 - len(surprise) - centre) ** 2 / (2 * variance)
        if energy < least and surprise[rank] < RULED_OUT:
            nearest, least = rank, energy
    lowest = min(max(lowest, nearest + 1 - len(gray)), nearest)
    for rank in range(lowest, lowest + len(gray)):
        energy = (2 * rank + 1 - len(surprise) - centre) ** 2 / (2 * variance) + surprise[rank]
        weight = max(np.exp(least - energy), clip) if surprise[rank] < RULED_OUT else 0.0
        mass += weight
        for bit in range(len(ones)):
            ones[bit] += weight * gray[rank - lowest, bit]
    for bit in range(len(ones)):
        ones[bit] = min(ones[bit] / mass, 1.0)
    return lowest


@kernel
def _place(links: _Links, rule: _Rule, origin: NDArray[np.int32], start: Floats) -> None:
    """Fill ``origin`` (B, V, D) with each window's lowest ranks, and ``start`` with P(qubit = 1).

    ``start`` has shape (B, V, D, a window's qubits on an axis), and is zero on entry. The V centres
    of a link are scattered around its estimate as that estimate's errors are. Each gets the nearest
    window that fits in the constellation.
    """
    dimensions, count = rule.points.shape
    spare = rule.size - len(rule.levels)  # The highest rank at which a window can begin.
    clip = rule.clip
    work = aligned_zeros((3, dimensions, dimensions))
    variance = aligned_zeros(dimensions)
    centres = aligned_zeros((dimensions + 1, count))
    energy = rule.widening * rule.energy
    for b in range(len(origin)):
        _error_covariance(links.gram[b], links.noise[b], energy, links.precision[b], work)
        for k in range(dimensions):
            variance[k] = rule.spread * work[0, k, k] + rule.floor
            stretch = rule.stretch * np.sqrt(work[0, k, k] / rule.energy)
            centres[k] = links.estimate[b, k] * (1 + stretch)
        _scatter(work[0], rule.points, rule.size - 1 + rule.margin, rule.rebound, centres)
        for v in range(count):
            for k in range(dimensions):
                # A symmetric link puts a centre on an edge. The nudge decides, and not rounding.
                rank = min(max(np.floor((centres[k, v] + spare + 1) / 2 + 1e-7), 0), spare)
                origin[b, v, k] = rank
                ones = start[b, v, k]
                if links.surprise.size:
                    surprise = links.surprise[b, k]
                    origin[b, v, k] = _follow_prior(
                        centres[k, v], variance[k], int(rank), clip, surprise, rule.gray, ones
                    )
                    continue
                offset = centres[k, v] - (2 * rank - spare)
                _bit_marginals(offset, variance[k], rule.levels, rule.gray, ones)
                for bit in range(len(ones)):
                    ones[bit] = min(max(ones[bit], clip), 1 - clip)
