"""Log-likelihood ratios of qubits, from Gaussian estimates or from lists of candidates."""

import numpy as np

from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.model.linalg import NULL_NORM


def finished_llrs(links: LinkBatch, extrinsic: Floats, clip: float) -> Floats:
    """Clipped posterior LLRs, and with a prior also the extrinsic ones, shape (B, 1 or 2, D, W).

    The data say nothing of an antenna that nothing hears, whatever a list of candidates says.
    """
    heard = np.einsum("bii->bi", links.normal_equations[0]) > NULL_NORM
    llrs = np.where(heard[..., None], extrinsic, 0.0)[:, None]
    if (priors := links.priors) is not None:
        certain = np.copysign(np.inf, priors.llrs)[:, None]
        posterior = np.where(priors.known[:, None], certain, llrs + priors.llrs[:, None])
        llrs = np.concatenate([posterior, llrs], axis=1)
    return llrs.clip(-clip, clip)


def gaussian_decisions(
    links: LinkBatch, mean: Floats, variance: Floats, soft: bool
) -> tuple[Integers, Floats | None]:
    """The likeliest ranks and extrinsic LLRs, of levels seen as ``mean`` in Gaussian noise."""
    axes, priors = links.axes, links.priors
    if priors is None and not soft:
        return axes.nearest_ranks(mean), None
    scores = (mean[..., None] * axes.levels - axes.levels**2 / 2) / variance[..., None]
    if priors is None:
        ranks = axes.nearest_ranks(mean)
    else:
        ranks = (scores - priors.surprise).argmax(axis=2)
    if not soft:
        return ranks, None
    log_sum = np.logaddexp.reduce
    llrs = []
    for bit, is_one in enumerate(axes.gray.T == 1):
        extrinsic = scores if priors is None else scores - priors.surprise_without(bit)
        llrs.append(log_sum(extrinsic[..., is_one], -1) - log_sum(extrinsic[..., ~is_one], -1))
    return ranks, np.stack(llrs, axis=-1)


def list_llrs(links: LinkBatch, best: Integers, lowest: Floats, highest: Floats) -> Floats:
    """Extrinsic max-log LLRs from a list of candidates, of which ``best`` (B, D) is the cheapest.

    ``lowest`` (B, D, W, 2) is the least cost with each qubit at 0 and at 1, or infinity where the
    list has none. Without a prior, such a rival is taken to cost as much as the dearest candidate,
    ``highest`` (B,), or to be impossible if all candidates cost the same. With a prior, a rival may
    be missing because of the bit's own prior, which is no evidence. Then the vectors that differ
    from ``best`` in one bit are scored too.
    """
    least = lowest.min(axis=(1, 2, 3))[:, None, None]
    is_one = links.axes.gray[best] == 1
    gaps = np.where(is_one, lowest[..., 0], lowest[..., 1]) - least
    signs = np.where(is_one, 1, -1)
    if links.priors is None:
        spread = highest[:, None, None] - least
        # Two windows may hold one candidate, with costs that differ by rounding.
        gaps = np.minimum(gaps, np.where(spread > 1e-12 * (1 + np.abs(least)), spread, np.inf))
    else:
        gaps = np.minimum(gaps - signs * links.priors.pulls, _neighbours(links, best))
    return signs * gaps / (2 * links.noise("soft=True"))[:, None, None]


def _neighbours(links: LinkBatch, ranks: Integers) -> Floats:
    """What ‖z − Ms‖² gains when one qubit of a vector (B, D) is flipped, shape (B, D, W)."""
    gram, matched = links.normal_equations
    axes = links.axes
    # Flipping a Gray bit flips the binary digits from it on.
    flipped = ranks[..., None] ^ ((axes.size - 1) >> np.arange(axes.width))
    steps = 2.0 * (flipped - ranks[..., None])
    # A step t on axis i adds t²·Gᵢᵢ + 2t·(Gs − c)ᵢ.
    slopes = np.einsum("bij,bj->bi", gram, axes.levels[ranks]) - matched
    return steps * (steps * np.einsum("bii->bi", gram)[..., None] + 2 * slopes[..., None])


def level_llrs(links: LinkBatch, best: Integers, by_rank: Floats, highest: Floats) -> Floats:
    """``list_llrs`` from the least cost with each axis at each rank, shape (B, D, L)."""
    has_value = links.axes.gray[:, :, None] == (0, 1)
    lowest = np.where(has_value, by_rank[..., None, None], np.inf).min(axis=2)
    return list_llrs(links, best, lowest, highest)


def candidate_llrs(links: LinkBatch, ranks: Integers, costs: Floats) -> Floats:
    """``list_llrs`` of candidates (B, K, D) whose ``costs`` (B, K) are infinite if unused."""
    lowest = np.empty((len(ranks), ranks.shape[2], links.axes.width, 2))
    for bit, value in np.ndindex(lowest.shape[2:]):
        has_value = (links.axes.gray[:, bit] == value)[ranks]
        lowest[..., bit, value] = np.where(has_value, costs[..., None], np.inf).min(axis=1)
    best = ranks[np.arange(len(ranks)), costs.argmin(axis=1)]
    highest = costs.max(axis=1, initial=0, where=np.isfinite(costs))
    return list_llrs(links, best, lowest, highest)
