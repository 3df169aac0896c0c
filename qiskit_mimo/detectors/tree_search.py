"""Breadth-first search of the tree of a sorted QR decomposition."""

import numpy as np

from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.model.linalg import sorted_qr, unsorted
from qiskit_mimo.native.jit import kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.threads import run_parallel


def k_best(links: LinkBatch, k: int, ridge: Floats | None) -> Integers:
    """The ranks (B, K, D) of at most ``k`` survivors, under the regularisation ``ridge`` (B,)."""
    upper, target, order = sorted_qr(links.matrix, links.target, ridge)
    levels = links.axes.levels
    kept = min(k, 2**links.num_qubits)
    costs = sorted_level_costs(links, order)
    ranks = np.empty((*order.shape, kept), np.int64)
    run_parallel(
        lambda r: _search(upper[r], target[r], levels, costs[r], ranks[r]),
        len(links),
        (20 + kept // 4) * kept * links.dimensions * len(levels),
    )
    return unsorted(ranks, order).transpose(0, 2, 1)


def sorted_level_costs(links: LinkBatch, order: Integers) -> Floats:
    """The prior's cost of each level, (B, D, L), in the QR's ``order``. Without one it is empty."""
    if links.priors is None:
        return np.empty((len(links), 0, 0))
    return np.take_along_axis(links.priors.costs, order[..., None], axis=1)


@kernel
def _search(upper: Floats, target: Floats, levels: Floats, priors: Floats, ranks: Integers) -> None:
    """Fill ``ranks`` (B, D, K) with each instance's survivors, the cheapest first.

    The search climbs from the last row of R to the first. It extends every path by every level,
    and keeps the K cheapest children by insertion. A child is held as parent·L + rank. ``priors``
    is ``sorted_level_costs``.
    """
    _, size, kept = ranks.shape
    paths, new_paths = aligned_zeros((kept, size), np.int64), aligned_zeros((kept, size), np.int64)
    costs, new_costs = aligned_zeros(kept), aligned_zeros(kept)
    children = aligned_zeros(kept, np.int64)
    for b in range(len(upper)):
        alive = 1
        costs[0] = 0.0
        for row in range(size - 1, -1, -1):
            filled = 0
            for parent in range(alive):
                remainder = target[b, row]
                for column in range(row + 1, size):
                    remainder -= upper[b, row, column] * levels[paths[parent, column]]
                for rank in range(len(levels)):
                    cost = costs[parent] + (remainder - upper[b, row, row] * levels[rank]) ** 2
                    if priors.size:
                        cost += priors[b, row, rank]
                    if filled == kept and cost >= new_costs[kept - 1]:
                        continue
                    filled = min(filled + 1, kept)
                    place = filled - 1
                    while place > 0 and new_costs[place - 1] > cost:
                        new_costs[place] = new_costs[place - 1]
                        children[place] = children[place - 1]
                        place -= 1
                    new_costs[place] = cost
                    children[place] = parent * len(levels) + rank
            for child in range(filled):
                parent, new_paths[child, row] = divmod(children[child], len(levels))
                for column in range(row + 1, size):
                    new_paths[child, column] = paths[parent, column]
            paths, new_paths = new_paths, paths
            costs, new_costs = new_costs, costs
            alive = filled
        for survivor in range(kept):
            for row in range(size):
                ranks[b, row, survivor] = paths[survivor, row]
