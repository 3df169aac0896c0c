"""Expectation propagation: refine a Gaussian stand-in for each level's discrete prior."""

from typing import NamedTuple

import numpy as np

from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.linalg import NULL_NORM, invert_factor, solve_from_factor
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.threads import rows_of, run_parallel

# Keeps a symbol that is all but decided from getting an infinite precision.
_LEAST_VARIANCE = 1e-6
# The most variance that ``caution`` can make a level keep.
_MOST_CAUTION = 0.1


class Beliefs(NamedTuple):
    """What the last pass holds of each level, as arrays of shape (B, D).

    Attributes:
        mean: The mean of the cavity distribution, which leaves the level's own stand-in out.
        variance: The variance of that distribution.
        ridge: The precision of the stand-in, times the noise.
    """

    mean: Floats
    variance: Floats
    ridge: Floats


def level_moments(links: LinkBatch) -> tuple[float | Floats, float | Floats]:
    """The mean and the variance of each level before y is seen: numbers, or shape (B, D)."""
    priors = links.priors
    return (0.0, links.axes.energy) if priors is None else priors.moments(priors.surprise)


def propagate(
    links: LinkBatch, noise: Floats, passes: int, step: float, caution: float = 0.0
) -> Beliefs:
    """Run EP with the normalised ``noise`` (B,). Each pass takes the share ``step`` of its update.

    A level keeps the share ``caution`` of the variance that it would have if all the others were
    known. Fewer links then settle early on a wrong vector.
    """
    gram, matched = links.normal_equations
    axes = links.axes
    out = Beliefs(*np.empty((3, *matched.shape)))
    # Each stand-in starts from the prior's moments. ``mean`` and ``variance`` bring them in.
    out.mean[:], out.variance[:] = level_moments(links)
    if links.priors is None:
        surprise = np.zeros((len(links), 1, axes.size))  # One row serves all axes.
    else:
        surprise = links.priors.surprise
    settings = axes.levels, passes, step, caution
    run_parallel(
        lambda r: _propagate(
            gram[r], matched[r], noise[r], surprise[r], *settings, rows_of(out, r)
        ),
        len(links),
        passes * (links.dimensions**3 + 2000),
    )
    return out


@inlined
def _moments(levels: Floats, surprise: Floats, mean: float, variance: float) -> tuple[float, float]:
    """The mean and variance of the levels, weighted by a Gaussian and by exp(−``surprise``)."""
    peak = -np.inf
    for rank, level in enumerate(levels):
        peak = max(peak, level * (mean - level / 2) - variance * surprise[rank])
    mass = first = second = 0.0
    for rank, level in enumerate(levels):
        score = level * (mean - level / 2) - variance * surprise[rank]
        weight = np.exp(min(score - peak, 0) / variance)
        mass += weight
        first += weight * level
        second += weight * level**2
    return first / mass, max(second / mass - (first / mass) ** 2, _LEAST_VARIANCE)


@kernel
def _propagate(
    gram: Floats,
    matched: Floats,
    noise: Floats,
    surprise: Floats,
    levels: Floats,
    iterations: int,
    step: float,
    caution: float,
    out: Beliefs,
) -> None:
    """Fill ``out``, whose ``mean`` and ``variance`` hold the prior's moments on entry.

    Each level has a Gaussian stand-in for its prior. ``ridge`` is σ² times its precision, and
    ``pull`` is that times its mean. A pass solves (G + diag(ridge))·s = c + pull, and divides each
    stand-in out of the result, which leaves the level's cavity distribution. The stand-in then
    moves toward the Gaussian that would give, with the cavity, the same moments as the true prior.
    """
    size = gram.shape[1]
    mean, variance = out.mean, out.variance
    factor, inverse = aligned_zeros((size, size)), aligned_zeros((size, size))
    rows = aligned_zeros((5, size))
    ridge, pull, right, solution, diagonal = rows[0], rows[1], rows[2], rows[3], rows[4]
    for b in range(len(gram)):
        for k in range(size):
            ridge[k] = noise[b] / variance[b, k]
            pull[k] = noise[b] * mean[b, k] / variance[b, k]
        for _ in range(iterations):
            for k in range(size):
                right[k] = matched[b, k] + pull[k]
            invert_factor(gram[b], ridge, factor, inverse)
            solve_from_factor(inverse, right, solution, diagonal)
            for k in range(size):
                kept = max(1 - diagonal[k] * ridge[k], 1e-12)
                mean[b, k] = (solution[k] - diagonal[k] * pull[k]) / kept
                variance[b, k] = noise[b] * diagonal[k] / kept
                axis_surprise = surprise[b, min(k, surprise.shape[1] - 1)]
                centre, spread = _moments(levels, axis_surprise, mean[b, k], variance[b, k])
                alone = caution * noise[b] / (gram[b, k, k] + NULL_NORM)
                spread = max(spread, min(alone, _MOST_CAUTION))
                precision = 1 / spread - 1 / variance[b, k]
                out.ridge[b, k] = ridge[k]
                if precision > 0:
                    natural = centre / spread - mean[b, k] / variance[b, k]
                    ridge[k] += step * (noise[b] * precision - ridge[k])
                    pull[k] += step * (noise[b] * natural - pull[k])
