"""Log-likelihood ratios of qubits, from Gaussian estimates or from lists of candidates."""

import numpy as np

from ..model.batch import LinkBatch
from ..model.checks import Floats, Integers
from ..model.constellation import Axes
from ..model.linalg import NULL_NORM


def finished_llrs(links: LinkBatch, llrs: Floats, clip: float) -> Floats:
    """Clipped, and zero for an antenna that nothing hears, whatever a list of candidates says."""
    heard = np.einsum("bii->bi", links.normal_equations[0]) > NULL_NORM
    return np.where(heard[..., None], llrs.clip(-clip, clip), 0.0)


def gaussian_llrs(axes: Axes, mean: Floats, variance: Floats) -> Floats:
    """Exact LLRs (B, D, W) of levels seen as ``mean`` (B, D) in noise of ``variance``."""
    scores = (mean[..., None] * axes.levels - axes.levels**2 / 2) / variance[..., None]
    add = np.logaddexp.reduce
    columns = [add(scores[..., one], -1) - add(scores[..., ~one], -1) for one in axes.gray.T == 1]
    return np.stack(columns, axis=-1)


def list_llrs(lowest: Floats, highest: Floats, noise: Floats) -> Floats:
    """Max-log LLRs from a list of candidates.

    ``lowest`` (B, D, W, 2) is the least cost with each qubit at 0 and at 1, or infinity where
    the list has none. Such a value is taken to cost as much as the dearest candidate,
    ``highest`` (B,), or to be impossible if all candidates cost the same.
    """
    least = lowest.min(axis=(1, 2, 3))
    # Two windows may hold one candidate, with costs that differ by rounding.
    stand_in = np.where(highest > least + 1e-12 * (1 + np.abs(least)), highest, np.inf)
    filled = np.minimum(lowest, stand_in[:, None, None, None])
    return (filled[..., 0] - filled[..., 1]) / noise[:, None, None]


def level_llrs(axes: Axes, by_rank: Floats, highest: Floats, noise: Floats) -> Floats:
    """``list_llrs`` from the least cost with each axis at each rank, shape (B, D, L)."""
    has_value = axes.gray[:, :, None] == (0, 1)
    lowest = np.where(has_value, by_rank[..., None, None], np.inf).min(axis=2)
    return list_llrs(lowest, highest, noise)


def candidate_llrs(axes: Axes, ranks: Integers, costs: Floats, noise: Floats) -> Floats:
    """``list_llrs`` of candidates (B, K, D) whose ``costs`` (B, K) are infinite if unused."""
    lowest = np.full((len(ranks), ranks.shape[2], axes.width, 2), np.inf)
    for k in range(ranks.shape[1]):
        has_value = axes.gray[ranks[:, k], :, None] == (0, 1)
        np.minimum(lowest, costs[:, k, None, None, None], out=lowest, where=has_value)
    return list_llrs(lowest, costs.max(axis=1, initial=0, where=np.isfinite(costs)), noise)
