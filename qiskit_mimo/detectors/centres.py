"""Where a link's windows or samples are centred.

On a small link all lie around the estimate in a reduced basis. On a large one, reduction stops
helping and expectation propagation (EP) starts to. The two fail on different links, so they share
the centres. Nothing here proposes a candidate.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.detectors.lattice import Bases, Estimates, in_reduced_basis, noise_of
from qiskit_mimo.detectors.normal_points import normal_points
from qiskit_mimo.detectors.propagation import propagate
from qiskit_mimo.model.batch import LinkBatch, bounded_noise
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.linalg import invert_factor, ridge_solve
from qiskit_mimo.native.jit import kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.threads import run_parallel
from qiskit_mimo.warm_start.bmbcd import BMBCDWarmStart

# A change to any of these constants needs a new version of the method.

# Past so many axes the second radius falls as this power, or every centre would be far off on one.
_USUAL_AXES, _NARROWING = 8, 0.3
# A Gaussian stands in for a prior only roughly, so the radii grow by this.
_WITH_A_PRIOR = 1.4, 1.6
# From so many axes on, each run of EP gets this share of the centres. It needs few: they lie close.
_LARGE, _EP_SHARE = 18, 0.125
# From so many axes on, EP gets them all if a run leaves less than this times the noise unexplained.
_HUGE, _SETTLED = 64, 1.3
# Each run's noise over σ², passes, step and caution. The first is the usual EP. The second is
# slower to decide, so the two settle on a wrong vector on different links.
_RUNS = (1.0, 10, 0.1, 0.0), (1.5, 14, 0.3, 2.0)
# Levels are weighed as if their variance were at most this. A mean would shrink toward zero.
_SHARPEST = 0.3


class Spread(NamedTuple):
    """The constants that place the centres. The detectors have arguments of these names."""

    radii: tuple[float, float]
    share: float
    relaxation: BMBCDWarmStart
    method: int


class Centres(NamedTuple):
    """V centres for each link, at the normal ``points`` (D, V) around a mean of its estimates."""

    links: LinkBatch
    bases: Bases
    estimates: Estimates
    points: Floats
    share: float


def around_estimates(
    links: LinkBatch, count: int, spread: Spread, fill: Callable[[Centres], Sequence[NDArray[Any]]]
) -> Sequence[NDArray[Any]]:
    """What ``fill`` makes of ``count`` centres of each link, as arrays of shape (B, count, ...)."""
    if spread.method < 2 or links.dimensions < _LARGE:
        return fill(_reduced_centres(links, count, spread))
    runs = [links.once(run, partial(_propagated, links, spread.method, run)) for run in _RUNS]
    rows = (np.minimum(runs[0][2], runs[1][2]) > _SETTLED) | (links.dimensions < _HUGE)
    own = min(math.ceil(_EP_SHARE * count), count // 3)
    rest, parts = count - 2 * own, []
    for (bases, estimates, _), number in zip((*runs, runs[1]), (own, own, rest), strict=True):
        points = normal_points(number, links.dimensions) * spread.radii[1]
        parts.append(Centres(links, bases, estimates, points.T.copy(), 1.0))
    if rows.all():
        parts[2] = _reduced_centres(links, rest, spread)
    filled = [fill(part) for part in parts if part.points.size]
    if rows.any() and not rows.all():
        unsettled = links.once("unsettled", lambda: links[rows])
        others = fill(_reduced_centres(unsettled, rest, spread))
        for array, part in zip(filled[-1], others, strict=True):
            array[rows] = part
    return [np.concatenate(arrays, axis=1) for arrays in zip(*filled, strict=True)]


def _reduced_centres(links: LinkBatch, count: int, spread: Spread) -> Centres:
    """The two least certain axes have a radius of their own."""
    size, (first, others) = links.dimensions, spread.radii
    if links.priors is not None:
        first, others = first * _WITH_A_PRIOR[0], others * _WITH_A_PRIOR[1]
    others *= min(_USUAL_AXES / size, 1) ** _NARROWING
    points = normal_points(count, size) * np.where(np.arange(size) < 2, first, others)
    found = in_reduced_basis(links, spread.relaxation, spread.method)
    return Centres(links, *found, points.T.copy(), spread.share)


def _propagated(
    links: LinkBatch, method: int, run: tuple[float, int, float, float]
) -> tuple[Bases, Estimates, Floats]:
    """The link's own axes with EP's covariance, EP's estimate, and its mean residual over σ².

    The cost of a window stays the regularised one: with EP's stand-ins it would only repeat EP.
    """
    (gram, matched), levels = links.normal_equations, links.axes.levels
    noise = bounded_noise(run[0] * noise_of(links, method).used)
    mean, variance, stand_ins = propagate(links, noise, *run[1:])
    scores = mean[..., None] * levels - levels**2 / 2
    if links.priors is not None:
        scores -= variance[..., None] * links.priors.surprise
    scores -= scores.max(axis=2, keepdims=True)
    weights = np.exp(scores / np.minimum(variance, _SHARPEST)[..., None])
    weights /= weights.sum(axis=2, keepdims=True)
    estimate, ridge, root = weights @ levels, noise / links.axes.energy, np.empty_like(gram)
    run_parallel(lambda r: _roots(gram[r], stand_ins[r], root[r]), len(links), links.dimensions**3)
    same = np.tile(np.eye(links.dimensions), (len(links), 1, 1))
    bases = Bases(same, same, gram + ridge[:, None, None] * same, root.mT @ root, root)
    ranks = ((each + levels[-1]) / 2 for each in (ridge_solve(gram, matched, ridge)[0], estimate))
    errors = links.target - np.einsum("brd,bd->br", links.matrix, estimate)
    left = (errors**2).sum(axis=1) + np.einsum("bii,bi->b", gram, weights @ levels**2 - estimate**2)
    left /= errors.shape[1] * noise_of(links, method).believed
    return bases, Estimates(np.arange(len(links)), noise / 4, *ranks), left


@kernel
def _roots(gram: Floats, ridge: Floats, root: Floats) -> None:
    factor = aligned_zeros(gram.shape[1:])
    for b in range(len(gram)):
        invert_factor(gram[b], ridge[b], factor, root[b])
