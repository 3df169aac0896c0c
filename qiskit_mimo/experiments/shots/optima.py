"""All the vectors of least cost. A dead stream or two equal columns make several of them tie."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.detectors.base import decided_ranks
from qiskit_mimo.detectors.classical.sphere import MLDetector
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Integers
from qiskit_mimo.native.streams import row_hashes

# Ties are listed for links with up to so many doubtful bits, until there are so many vectors.
_MOST_TIED_BITS, _MOST_VECTORS = 16, 2**21
# Costs this close count as equal, over the cost itself and over the channel's gain squared.
_RELATIVE, _ABSOLUTE = 1e-9, 1e-18

# For each of B links, an array (T, D) of the ranks of its ML vectors.
Optima = NDArray[np.object_]


def optima_of(links: LinkBatch) -> Optima:
    """Every ML vector of each link. Only bits whose exact LLR is next to zero can differ."""
    best = decided_ranks(MLDetector(), links)
    variance = links.gain**2 * (1 + links.residual(best))
    probe = MLDetector(soft=True, llr_clip=1e-7)
    llrs = probe.detect(links.channel, links.received, links.qam, variance[:, None]).llrs
    doubtful = np.abs(np.asarray(llrs)) < 0.5e-7
    optima = np.empty(len(links), object)
    for b in range(len(links)):
        optima[b] = best[b : b + 1]
    room = _MOST_VECTORS
    left_out = 0
    for b in np.flatnonzero(doubtful.any(axis=(1, 2))).tolist():
        if doubtful[b].sum() > _MOST_TIED_BITS or room < 0:
            left_out += 1
        else:
            optima[b] = _tied(links[b : b + 1], best[b], doubtful[b])
            room -= len(optima[b])
    if left_out:
        warnings.warn(
            f"links has {left_out} transmissions with too many tied ML vectors to list. Only one "
            "counts for each, so their chances are too low; leave out streams that nothing hears",
            stacklevel=3,
        )
    return optima


def _tied(link: LinkBatch, best: Integers, doubtful: NDArray[np.bool_]) -> Integers:
    """The ranks (T, D) of the vectors of one link that cost no more than ``best`` (D,).

    Every combination of the bits that ``doubtful`` (Nt, k) marks is tried, and ``best`` is first.
    """
    count = int(doubtful.sum())
    bits = np.repeat(link.qam.demodulate(link.axes.symbols(best))[None], 2**count, axis=0)
    flips = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    bits[:, doubtful] ^= flips.astype(bits.dtype)
    ranks = link.axes.ranks(link.qam.modulate(bits))
    costs = ((link.target - link.axes.levels[ranks] @ link.matrix[0].T) ** 2).sum(axis=1)
    return ranks[costs <= costs[0] * (1 + _RELATIVE) + _ABSOLUTE]


def listed(optima: Optima) -> tuple[Integers, Integers]:
    """The link (K,) and the ranks (K, D) of every ML vector."""
    return np.repeat(np.arange(len(optima)), list(map(len, optima))), np.concatenate(optima)


def is_optimal(optima: Optima, link: Integers, ranks: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each of the vectors (N, D) is an ML vector of its ``link`` (N,)."""
    optimal_link, optimal_ranks = listed(optima)
    wanted = row_hashes(np.c_[optimal_link, optimal_ranks].astype(np.float64))
    given = row_hashes(np.c_[link, ranks].astype(np.float64))
    return np.isin(given, wanted, kind="sort")  # NumPy 2.0 overflows in its table.
