"""The K-best breadth-first tree search."""

from dataclasses import dataclass

import numpy as np

from ...model import checks
from ...model.batch import Inputs, LinkBatch
from ...model.checks import Floats, Integers
from ...model.linalg import sorted_qr, unsorted
from ...native.jit import kernel
from ...native.threads import run_parallel
from ..base import Decisions, SoftDetector
from ..llrs import candidate_llrs


@dataclass(frozen=True)
class KBestDetector(SoftDetector):
    """Keep the ``k`` cheapest partial vectors at each level of a sorted QR decomposition.

    With a noise variance the decomposition is MMSE-regularised. The survivor with the least
    ‖y − Hx‖² wins.

    Args:
        k: The number of survivors, at most 4,096.
        soft: Also give max-log LLRs from the survivors. This needs the noise variance.
        llr_clip: LLRs are clipped to ± this.
    """

    k: int = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.set_fields(self, k=checks.integer("k", self.k, 1, 4096))

    def _slice_size(self, inputs: Inputs) -> int:
        return super()._slice_size(inputs) * 16 // max(self.k, 16)

    def _decide(self, links: LinkBatch) -> Decisions:
        noise = self._llr_noise(links) if self.soft else None
        upper, target, order = sorted_qr(links.matrix, links.target, mmse_ridge(links))
        levels = links.axes.levels
        kept = min(self.k, 2**links.num_qubits)
        ranks = np.empty((*order.shape, kept), np.int64)
        run_parallel(
            lambda r: _search(upper[r], target[r], levels, ranks[r]),
            len(links),
            20 * kept * links.dimensions * len(levels),
        )
        candidates = unsorted(ranks, order).transpose(0, 2, 1)
        best, llrs = choose_candidate(links, candidates, noise)
        return best, None if llrs is None else self._clipped(llrs)


def mmse_ridge(links: LinkBatch) -> Floats | None:
    """σ²/E, if the noise variance is known."""
    return None if links.noise_variance is None else links.noise("MMSE") / links.axes.energy


def choose_candidate(links: LinkBatch, candidates: Integers, noise: Floats | None) -> Decisions:
    """The candidate (B, K, D) with the least ‖y − Hx‖², and LLRs if ``noise`` is given."""
    errors = links.target[:, None] - links.axes.levels[candidates] @ links.matrix.swapaxes(1, 2)
    costs = np.einsum("bkr,bkr->bk", errors, errors)
    best = candidates[np.arange(len(links)), costs.argmin(axis=1)]
    return best, None if noise is None else candidate_llrs(links.axes, candidates, costs, noise)


@kernel
def _search(upper: Floats, target: Floats, levels: Floats, ranks: Integers) -> None:
    """Fill ``ranks`` (B, D, K) with each instance's survivors."""
    _, size, kept = ranks.shape
    paths, new_paths = np.zeros((kept, size), np.int64), np.zeros((kept, size), np.int64)
    costs, new_costs, children = np.empty(kept), np.empty(kept), np.empty(kept, np.int64)
    for b in range(len(upper)):
        alive, costs[0] = 1, 0.0
        for row in range(size - 1, -1, -1):
            found = 0
            for parent in range(alive):
                remainder = target[b, row]
                for column in range(row + 1, size):
                    remainder -= upper[b, row, column] * levels[paths[parent, column]]
                for rank in range(len(levels)):
                    cost = costs[parent] + (remainder - upper[b, row, row] * levels[rank]) ** 2
                    if found == kept and cost >= new_costs[kept - 1]:
                        continue
                    found = min(found + 1, kept)
                    place = found - 1
                    while place > 0 and new_costs[place - 1] > cost:
                        new_costs[place], children[place] = (
                            new_costs[place - 1],
                            children[place - 1],
                        )
                        place -= 1
                    new_costs[place], children[place] = cost, parent * len(levels) + rank
            for child in range(found):
                parent, new_paths[child, row] = divmod(children[child], len(levels))
                for column in range(row + 1, size):
                    new_paths[child, column] = paths[parent, column]
            paths, new_paths, costs, new_costs, alive = new_paths, paths, new_costs, costs, found
        for survivor in range(kept):
            for row in range(size):
                ranks[b, row, survivor] = paths[survivor, row]
