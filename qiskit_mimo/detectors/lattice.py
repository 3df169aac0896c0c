"""A link in a reduced basis, with an estimate and the covariance of its error.

With the unimodular U, a vector of ranks is U·z for integers z. The axes of z are nearly orthogonal,
so few of them are in doubt. Nothing here proposes a candidate.
"""

import warnings
from typing import NamedTuple

import numpy as np

from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Complexes, Floats, Integers
from qiskit_mimo.model.linalg import CLEARLY_LESS
from qiskit_mimo.model.noise_check import LEAST_RIDGE, credible_noise
from qiskit_mimo.model.reduction import Reduced, reduced
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.threads import rows_of, run_parallel
from qiskit_mimo.warm_start.bmbcd import BMBCDWarmStart, relax_links

# A rank is kept within this, however far outside the constellation y lies.
FARTHEST = 2.0**24

# A change to any of these constants needs a new version of the method.

# The σ² that stands in for an unknown one, as a share of the squared side of a lattice cell.
_UNKNOWN_NOISE = 0.2
# The most that is used of a known σ², in the same units. More would pull the estimate toward zero,
# and away from the ML vector.
_MOST_NOISE = 0.35
# A cell's side is a mean over the columns, so it would swamp weak ones. The stand-in is therefore
# also at most ``_OVER_RESIDUAL`` times the σ² that a rounded estimate leaves, and at most
# ``_OVER_WEAKEST`` times the weakest column's power.
_OVER_RESIDUAL = 3
_OVER_WEAKEST = 0.35
# The least σ², and the least ridge over its own column's power, that rounding does not swallow.
_LEAST_NOISE = 1e-16
_LEAST_SHARE = 1e-12
# BM-BCD's estimate may cost so many σ² an axis more than the least. Beyond that it has stopped too
# early, as it does on singular channels and on columns of very unequal power, and is not used.
_PLAUSIBLE = 4
# Beside a mean of 1, the floors on σ² and the rounding of G swamp a column of less power.
_FAINTEST = 3e-11


class Bases(NamedTuple):
    """C reduced bases in real form, each of shape (C, D, D).

    Attributes:
        change: U, which takes coordinates in the reduced basis to ranks.
        undo: U⁻¹, which takes them back.
        gram: Uᵀ(G + Λ)U, where Λ regularises.
        dual: The inverse of ``gram``. The covariance of z is σ²/4 times this.
        root: A root of ``dual``. Row k is what the k-th coordinate of a normal point moves, with
            the least certain axis first.
    """

    change: Floats
    undo: Floats
    gram: Floats
    dual: Floats
    root: Floats


class Estimates(NamedTuple):
    """B links in their reduced bases.

    Attributes:
        basis: (B,), the number of each link's basis.
        noise: (B,), σ²/4, with σ² as far as it is used.
        least_squares: (B, D), the z at which the regularised cost is least.
        relaxed: (B, D), the z of the BM-BCD estimate, which knows the constellation's edge.
    """

    basis: Integers
    noise: Floats
    least_squares: Floats
    relaxed: Floats


class Noise(NamedTuple):
    """Each link's σ², shape (B,).

    Attributes:
        most: As it is known, or else an upper estimate.
        used: As far as it regularises the cost and spreads the centres.
        believed: As it is known, or else ``used``.
    """

    most: Floats
    used: Floats
    believed: Floats


def in_reduced_basis(
    links: LinkBatch, relaxation: BMBCDWarmStart, method: int
) -> tuple[Bases, Estimates]:
    """Reduce each distinct channel once, and estimate z for every link."""
    relaxed = relax_links(relaxation, links).estimate
    return links.once(
        ("lattice", id(relaxed), method),
        lambda: _reduced_links(links, relaxed, noise_of(links, method), method),
    )


def noise_of(links: LinkBatch, method: int) -> Noise:
    """The noise variance, or a stand-in for an unknown one."""
    return links.once(("noise", method), lambda: _noise(links, method))


def _noise(links: LinkBatch, method: int) -> Noise:
    """``noise_of`` without its cache. It warns of a stream that is too faint to be resolved."""
    gram = links.normal_equations[0]
    energy = links.axes.energy
    known = links.noise_variance is not None
    if known:
        most = credible_noise(links)
    elif method < 2:
        most = np.ones(len(links))
    else:
        most = _OVER_RESIDUAL * _left_by_rounding(links, method)
    most = np.maximum(most, LEAST_RIDGE * energy if method < 2 else _LEAST_NOISE)
    share = _MOST_NOISE if known else _UNKNOWN_NOISE
    used = most.copy()
    run_parallel(
        lambda r: _limit_noise(gram[r], energy, share, used[r]), len(links), gram[0].size * 10
    )
    powers = np.einsum("bii->bi", gram)
    weakest = powers.min(1, initial=np.inf, where=powers > _LEAST_NOISE)
    if ((weakest < _FAINTEST) & (most <= LEAST_RIDGE * energy)).any():
        warnings.warn(
            "channel has a stream about 110 dB below the others, with hardly any noise. A lattice "
            "detector may get it wrong, where MLDetector and KBestDetector do not",
            stacklevel=2,
        )
    if known or method < 2:
        return Noise(most, used, most)
    used = np.minimum(used, _OVER_WEAKEST * weakest)
    return Noise(most, used, used)


def _left_by_rounding(links: LinkBatch, method: int) -> Floats:
    """The σ² that the rounded least-squares estimate leaves, which is no less than ML leaves."""
    least = np.full(len(links), _LEAST_NOISE)
    no_relaxation = np.zeros((len(links), links.dimensions))
    bases, estimates = _reduced_links(links, no_relaxation, Noise(least, least, least), method)
    ranks = np.einsum("bik,bk->bi", bases.change[estimates.basis], np.rint(estimates.least_squares))
    ranks = links.within_streams(ranks.clip(0, links.axes.size - 1).astype(np.int64))
    return links.residual(ranks) / (2 * links.channel.shape[1])


def _reduced_links(
    links: LinkBatch, relaxed: Floats, noise: Noise, method: int
) -> tuple[Bases, Estimates]:
    """Reduce the lattices G + Λ, and take both estimates of each link into its reduced basis.

    The diagonal Λ is σ²/E, plus σ² times the precision that any prior adds. ``relaxed`` (B, D) is
    the BM-BCD estimate of the levels.
    """
    gram, matched = links.normal_equations
    axes = links.axes
    tx = links.size.tx
    if links.priors is None:
        precision = mean = np.zeros_like(matched)
    else:
        precision, mean = links.priors.wide_gaussian
    prior_ridge = noise.believed[:, None] * precision
    ridge = noise.used[:, None] / axes.energy + prior_ridge
    reach = np.full(len(links), np.inf)
    if method > 1:
        ridge = np.maximum(ridge, _LEAST_SHARE * np.einsum("bii->bi", gram))
        reach = _PLAUSIBLE * links.dimensions * noise.most / 4

    firsts, basis = _distinct(gram, ridge)
    # The complex form has half the size. A prior rules it out, since I and Q get unequal ridges.
    if links.priors is None and axes.per_symbol == 2:
        complex_gram = gram[firsts, :tx, :tx] + 1j * gram[firsts, tx:, :tx]
        lattices = reduced(complex_gram, ridge[firsts, :tx].copy())
    else:
        lattices = reduced(gram[firsts].astype(complex), ridge[firsts])
    count = len(lattices.gram)
    bases = Bases(*np.empty((5, count, *gram.shape[1:])))
    run_parallel(
        lambda r: _real_forms(rows_of(lattices, r), rows_of(bases, r)), count, gram[0].size * 20
    )

    estimates = Estimates(basis, noise.used / 4, np.empty_like(matched), np.empty_like(matched))
    on_relaxed = ridge * mean - prior_ridge * relaxed
    pulls = _Pulls(matched + ridge * mean, relaxed, on_relaxed)
    _estimate(bases, pulls, axes.size - 1, reach, estimates)
    return bases, estimates


@kernel
def _limit_noise(gram: Floats, energy: float, share: float, noise: Floats) -> None:
    """Lower each σ² in ``noise`` (B,) until it is at most about ``share``·det(G + σ²/E)^(1/D).

    That root is the squared side of a lattice cell. It falls with σ², so the step is repeated.
    """
    size = gram.shape[1]
    factor, inverse = aligned_zeros((size, size)), aligned_zeros(size)
    for b in range(len(gram)):
        for _ in range(100):
            ridge = min(noise[b], 1e3) / energy
            log_cell = 0.0
            for i in range(size):  # G + ridge = L·diag(pivots)·Lᵀ, with L·diag in ``factor``.
                for j in range(i + 1):
                    value = gram[b, i, j]
                    for k in range(j):
                        value -= factor[i, k] * factor[j, k] * inverse[k]
                    factor[i, j] = value
                inverse[i] = 1 / max(factor[i, i] + ridge, ridge)
                log_cell -= np.log(inverse[i]) / size
            limit = max(share * np.exp(log_cell), LEAST_RIDGE * energy)
            if noise[b] < 1.05 * limit:
                break
            noise[b] = limit


def _distinct(gram: Floats, ridge: Floats) -> tuple[slice | Integers, Integers]:
    """The first link with each distinct lattice, and which of those lattices (B,) each link has."""
    # If a few entries already tell all links apart, whole matrices need not be compared.
    marks = gram[:, -1].sum(axis=1) + gram[:, 0, 0] + ridge[:, 0]
    if len(gram) == 1 or len(np.unique(marks)) == len(marks):
        return slice(None), np.arange(len(gram))
    rows = np.concatenate([gram.reshape(len(gram), -1), ridge], axis=1)
    as_bytes = rows.view(f"V{rows[0].nbytes}").ravel()
    _, firsts, lattice = np.unique(as_bytes, return_index=True, return_inverse=True)
    return firsts, lattice


class _Pulls(NamedTuple):
    """What the two estimates are made from, each of shape (B, D).

    Attributes:
        matched: c + Λ·(the prior's mean). The least-squares estimate is (G + Λ)⁻¹ times this.
        relaxed: The BM-BCD estimate, which knows nothing of a prior.
        on_relaxed: A prior moves that estimate by (G + Λ)⁻¹ times this. It is zero without one.
    """

    matched: Floats
    relaxed: Floats
    on_relaxed: Floats


@inlined
def _real_form(matrix: Complexes, out: Floats) -> None:
    """Put [[Re, −Im], [Im, Re]] of ``matrix`` in ``out``, or just Re if both have one size."""
    size = len(matrix)
    for i in range(size):
        for j in range(size):
            out[i, j] = matrix[i, j].real
            if len(out) > size:
                out[size + i, size + j] = matrix[i, j].real
                out[size + i, j], out[i, size + j] = matrix[i, j].imag, -matrix[i, j].imag


@kernel
def _real_forms(lattices: Reduced, bases: Bases) -> None:
    """Fill ``bases`` with the real form of the four matrices of ``lattices``, and with the root.

    The root is a Cholesky factor of ``dual`` that pivots on the axis with the most variance left.
    Eigenvectors would not do, because rounding would choose among those of equal eigenvalues.
    """
    size = bases.gram.shape[1]
    left = aligned_zeros(size)  # The variance of each axis that earlier rows do not explain.
    for b in range(len(bases.gram)):
        for part in range(len(lattices)):
            _real_form(lattices[part][b], bases[part][b])
        dual, root = bases.dual[b], bases.root[b]
        for k in range(size):
            left[k] = dual[k, k]
        for row in range(size):
            pivot = 0
            for k in range(size):
                pivot = k if left[k] * CLEARLY_LESS > left[pivot] else pivot
            scale = 1 / np.sqrt(left[pivot]) if left[pivot] > 0 else 0.0
            for k in range(size):
                value = dual[pivot, k]
                for earlier in range(row):
                    value -= root[earlier, pivot] * root[earlier, k]
                root[row, k] = value * scale if left[k] > 0 else 0.0
                left[k] -= root[row, k] ** 2
            left[pivot] = 0.0


@kernel
def _estimate(bases: Bases, pulls: _Pulls, top: int, reach: Floats, out: Estimates) -> None:
    """Fill ``out.least_squares`` and ``out.relaxed`` with each link's two estimates of z.

    Levels s have the ranks (s + ``top``)/2, so z = U⁻¹(s + ``top``)/2. ``_Pulls`` says what s is
    for each estimate. The relaxed one gives way to the other if their difference d has
    dᵀ·gram·d above ``reach`` (B,). That form is a quarter of its extra regularised cost.
    """
    size = pulls.matched.shape[1]
    right = aligned_zeros((2, size))
    for b in range(len(out.basis)):
        c = out.basis[b]
        # ``first`` belongs to the least-squares estimate, and ``second`` to the relaxed one.
        for k in range(size):
            first = second = 0.0
            for i in range(size):
                first += bases.change[c, i, k] * pulls.matched[b, i]
                second += bases.change[c, i, k] * pulls.on_relaxed[b, i]
            right[0, k], right[1, k] = first, second
        for k in range(size):
            first = second = 0.0
            for i in range(size):
                first += bases.dual[c, k, i] * right[0, i] + bases.undo[c, k, i] * top
                second += bases.dual[c, k, i] * right[1, i]
                second += bases.undo[c, k, i] * (pulls.relaxed[b, i] + top)
            out.least_squares[b, k] = min(max(first / 2, -FARTHEST), FARTHEST)
            out.relaxed[b, k] = second / 2
        apart = 0.0
        for k in range(size):
            right[0, k] = out.relaxed[b, k] - out.least_squares[b, k]
            for i in range(k + 1):  # An entry below the diagonal counts twice.
                apart += (1 + (i < k)) * bases.gram[c, k, i] * right[0, k] * right[0, i]
        if apart > reach[b]:
            for k in range(size):
                out.relaxed[b, k] = out.least_squares[b, k]


@inlined
def fill_centres(
    bases: Bases, links: Estimates, b: int, share: float, points: Floats, centres: Floats
) -> None:
    """Fill ``centres`` (D, V) for link ``b``, in the coordinates z of its reduced basis.

    They are mean + (σ/2)·rootᵀ·``points``, for ``points`` (D, V). The mean gives the relaxed
    estimate the weight ``share``, and the least-squares one the rest.
    """
    root = bases.root[links.basis[b]]
    deviation = np.sqrt(links.noise[b])
    for k in range(len(centres)):
        mean = (1 - share) * links.least_squares[b, k] + share * links.relaxed[b, k]
        for v in range(centres.shape[1]):
            centres[k, v] = mean
        for row in range(len(root)):
            if root[row, k] != 0:
                for v in range(centres.shape[1]):
                    centres[k, v] += (deviation * root[row, k]) * points[row, v]
