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


class _Run(NamedTuple):
    """One run of EP: the noise that it assumes over σ², and the arguments of ``propagate``."""

    noise_factor: float
    passes: int
    step: float
    caution: float


# A change to any of these constants needs a new version of the method.

# Past ``_USUAL_AXES`` the second radius falls as D to the power −``_NARROWING``. Otherwise every
# centre would be far off on some axis.
_USUAL_AXES = 8
_NARROWING = 0.3
# A Gaussian stands in for a prior only roughly, so the two radii grow by these factors.
_WITH_A_PRIOR = 1.4, 1.6
# From ``_LARGE`` axes on, each run of EP gets the share ``_EP_SHARE`` of the centres. It needs few,
# because they lie close together.
_LARGE = 18
_EP_SHARE = 0.125
# From ``_HUGE`` axes on, EP gets all the centres of a link on which it has settled, which means
# that a run leaves a residual of at most ``_SETTLED`` times the noise.
_HUGE = 64
_SETTLED = 1.3
# The cautious run is slower to decide, so the two settle on a wrong vector on different links.
_USUAL_RUN = _Run(noise_factor=1.0, passes=10, step=0.1, caution=0.0)
_CAUTIOUS_RUN = _Run(noise_factor=1.5, passes=14, step=0.3, caution=2.0)
# EP's estimate weighs the levels as if their variance were at most this. With their true variance
# it would shrink toward zero.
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


class _Propagated(NamedTuple):
    """What a run of EP makes of B links.

    Attributes:
        bases: The links' own axes, with EP's covariance.
        estimates: They hold EP's estimate in the place of BM-BCD's.
        residual: (B,), the expected squared residual for each real entry of y, over σ².
    """

    bases: Bases
    estimates: Estimates
    residual: Floats


def around_estimates(
    links: LinkBatch, count: int, spread: Spread, fill: Callable[[Centres], Sequence[NDArray[Any]]]
) -> Sequence[NDArray[Any]]:
    """What ``fill`` makes of ``count`` centres of each link, as arrays of shape (B, count, ...)."""
    if spread.method < 2 or links.dimensions < _LARGE:
        return fill(_reduced_centres(links, count, spread))
    usual = links.once(_USUAL_RUN, partial(_propagated, links, spread.method, _USUAL_RUN))
    cautious = links.once(_CAUTIOUS_RUN, partial(_propagated, links, spread.method, _CAUTIOUS_RUN))
    unsettled = np.minimum(usual.residual, cautious.residual) > _SETTLED
    needs_reduction = unsettled | (links.dimensions < _HUGE)

    # Each run gets a few centres. The rest go to the reduced basis on the links that need it, and
    # to the cautious run on the others.
    per_run = min(math.ceil(_EP_SHARE * count), count // 3)
    rest = count - 2 * per_run
    parts = []
    for run, number in ((usual, per_run), (cautious, per_run), (cautious, rest)):
        points = normal_points(number, links.dimensions) * spread.radii[1]
        parts.append(Centres(links, run.bases, run.estimates, points.T.copy(), 1.0))
    if needs_reduction.all():
        parts[2] = _reduced_centres(links, rest, spread)
    filled = [fill(part) for part in parts if part.points.size]
    if needs_reduction.any() and not needs_reduction.all():
        unsettled_links = links.once("unsettled", lambda: links[needs_reduction])
        replacements = fill(_reduced_centres(unsettled_links, rest, spread))
        for array, replacement in zip(filled[-1], replacements, strict=True):
            array[needs_reduction] = replacement
    return [np.concatenate(arrays, axis=1) for arrays in zip(*filled, strict=True)]


def _reduced_centres(links: LinkBatch, count: int, spread: Spread) -> Centres:
    """``count`` centres around each link's estimate in its reduced basis.

    They spread by the first of the radii on the two least certain axes, and by the second on the
    others.
    """
    size = links.dimensions
    first, others = spread.radii
    if links.priors is not None:
        first, others = first * _WITH_A_PRIOR[0], others * _WITH_A_PRIOR[1]
    others *= min(_USUAL_AXES / size, 1) ** _NARROWING
    points = normal_points(count, size) * np.where(np.arange(size) < 2, first, others)
    bases, estimates = in_reduced_basis(links, spread.relaxation, spread.method)
    return Centres(links, bases, estimates, points.T.copy(), spread.share)


def _propagated(links: LinkBatch, method: int, run: _Run) -> _Propagated:
    """Run EP, and give its result the form of a reduced basis with U = I.

    The cost of a window stays the regularised one: with EP's stand-ins it would only repeat EP.
    """
    gram, matched = links.normal_equations
    levels = links.axes.levels
    link_noise = noise_of(links, method)
    noise = bounded_noise(run.noise_factor * link_noise.used)
    mean, variance, stand_ins = propagate(links, noise, run.passes, run.step, run.caution)

    # The weight of each level, (B, D, L). A score is its logarithm times the variance.
    scores = mean[..., None] * levels - levels**2 / 2
    if links.priors is not None:
        scores -= variance[..., None] * links.priors.surprise
    scores -= scores.max(axis=2, keepdims=True)
    weights = np.exp(scores / np.minimum(variance, _SHARPEST)[..., None])
    weights /= weights.sum(axis=2, keepdims=True)
    estimate = weights @ levels

    ridge = noise / links.axes.energy
    root = np.empty_like(gram)
    run_parallel(lambda r: _roots(gram[r], stand_ins[r], root[r]), len(links), links.dimensions**3)
    identity = np.tile(np.eye(links.dimensions), (len(links), 1, 1))
    regularised = gram + ridge[:, None, None] * identity
    bases = Bases(change=identity, undo=identity, gram=regularised, dual=root.mT @ root, root=root)

    top = levels[-1]  # A level s has the rank (s + top)/2.
    least_squares = (ridge_solve(gram, matched, ridge)[0] + top) / 2
    estimates = Estimates(np.arange(len(links)), noise / 4, least_squares, (estimate + top) / 2)

    # The mean of ‖z − Ms‖² under those weights is its value at the estimate, plus Σ Gᵢᵢ·Var(sᵢ).
    errors = links.target - np.einsum("brd,bd->br", links.matrix, estimate)
    level_variances = weights @ levels**2 - estimate**2
    residual = (errors**2).sum(axis=1) + np.einsum("bii,bi->b", gram, level_variances)
    residual /= errors.shape[1] * link_noise.believed
    return _Propagated(bases, estimates, residual)


@kernel
def _roots(gram: Floats, ridge: Floats, root: Floats) -> None:
    """Fill ``root`` (B, D, D) with L⁻¹, where LLᵀ = G + diag(``ridge``)."""
    factor = aligned_zeros(gram.shape[1:])
    for b in range(len(gram)):
        invert_factor(gram[b], ridge[b], factor, root[b])
