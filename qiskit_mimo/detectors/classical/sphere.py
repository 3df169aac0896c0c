"""Exact maximum likelihood, by a Schnorr–Euchner sphere decoder."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.detectors.base import Decisions, SoftDetector
from qiskit_mimo.detectors.tree_search import k_best
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.model.constants import constant
from qiskit_mimo.model.linalg import sorted_qr, unsorted
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.threads import run_parallel, run_watched

# The nodes that a slice of a batch may take before its search moves to where Ctrl-C can end it.
_QUICK_NODES = 10**7


@dataclass(frozen=True)
class MLDetector(SoftDetector):
    """The exact minimiser of ‖y − Hx‖². With a prior it is the exact max-log MAP detector.

    Args:
        max_nodes: The work limit, in tree nodes per instance; the default is some seconds of work.
            An instance that passes it raises ``RuntimeError``, and never gives a guess.
        soft: Also give exact max-log LLRs. This needs the noise variance.
        llr_clip: LLRs are clipped to ± this. A lower clip shortens the search.

    >>> import qiskit_mimo as qm
    >>> channel, received = [[1, 0.4], [0.3j, 1]], [2.6 + 2.1j, -1.2 + 3.8j]
    >>> qm.MLDetector().detect(channel, received, qm.QAM(16), 0.1).symbols
    array([ 3.+1.j, -1.+3.j])
    """

    max_nodes: int = constant(checks.integer, 1, 2**62, default=100_000_000)

    def _decide(self, links: LinkBatch) -> Decisions:
        noise = 2 * links.noise("soft=True") if self.soft else np.ones(len(links))
        upper, target, order = sorted_qr(links.matrix, links.target)
        gray = links.axes.gray
        reach = noise * self.llr_clip
        ranks = np.zeros_like(order)
        gaps = np.empty((*order.shape, links.axes.width if self.soft else 0))
        pulls = np.empty((len(links), 0, 0))
        if links.priors is not None:
            pulls = np.take_along_axis(links.priors.pulls, order[..., None], axis=1)
            # The nearest levels may break known bits, so the search starts from a better guess.
            ranks = np.take_along_axis(k_best(links, 1, None)[:, 0], order, axis=1)

        def search(rows: slice) -> None:
            def decode(first: int, patience: int, flag: Integers) -> int:
                r = slice(first, rows.stop)
                limits = _Limits(self.max_nodes, patience, flag)
                return _decode(
                    upper[r], target[r], gray, pulls[r], reach[r], limits, ranks[r], gaps[r]
                )

            # Most batches are quick. What is left of the others runs where Ctrl-C can end it.
            done = rows.start + decode(rows.start, _QUICK_NODES, np.zeros(1, np.int64))
            if done < rows.stop:
                done += run_watched(partial(decode, done, 2**62))
            if done < rows.stop:
                raise RuntimeError(
                    f"the sphere decoder passed max_nodes={self.max_nodes:,} on a "
                    f"{links.num_qubits}-bit instance; raise max_nodes, or use KBestDetector, "
                    "EPDetector or BlockQAOA"
                )

        run_parallel(search, len(links), 100 * links.dimensions**2)
        llrs = unsorted(gaps, order) / noise[:, None, None] if self.soft else None
        return self._finished(links, unsorted(ranks, order), llrs)


class _Limits(NamedTuple):
    """When ``_decode`` gives up.

    Attributes:
        max_nodes: The nodes that one instance may take.
        patience: The nodes that all instances may take together.
        flag: (1,), which another thread makes nonzero to end the search.
    """

    max_nodes: int
    patience: int
    flag: Integers


class _Path(NamedTuple):
    """The search's state, with an entry for each row of R. The last row is the top of the tree.

    Attributes:
        rank: The rank that is being tried.
        below: The next rank to try below the row's best value, or −1 if none is left.
        above: The next rank to try above it, or L if none is left.
        level: The level of ``rank``.
        remainder: The row's target, less what the levels of the later rows explain.
        cost: The cost of this row and all later ones. One more entry, a zero, ends the array.
    """

    rank: Integers
    below: Integers
    above: Integers
    level: Floats
    remainder: Floats
    cost: Floats


@inlined
def _open_node(upper: Floats, target: Floats, size: int, path: _Path, row: int) -> None:
    """Enter ``row``: find its remainder, and the ranks just below and above its best value."""
    remainder = target[row]
    for column in range(row + 1, len(target)):
        remainder -= upper[row, column] * path.level[column]
    centre = remainder / upper[row, row] if upper[row, row] > 0 else 0.0
    path.remainder[row] = remainder
    path.below[row] = np.floor(min(max((centre + size - 1) / 2, -1.0), size - 1.0))
    path.above[row] = path.below[row] + 1


@inlined
def _penalty(pull: float, value: int | np.int64) -> float:
    """What a prior charges a bit for this ``value``: |pull| if it is the less likely, or else 0."""
    return max(-pull if value else pull, 0.0)


@inlined
def _cost(
    upper: Floats, target: Floats, gray: NDArray[np.int8], pulls: Floats, ranks: Integers
) -> float:
    """‖t − Rs‖² of one vector of ``ranks`` (D,), plus the penalties of the ``pulls`` (D, W)."""
    cost = 0.0
    for row in range(len(target)):
        remainder = target[row]
        for column in range(row, len(target)):
            remainder -= upper[row, column] * (2 * ranks[column] + 1 - len(gray))
        cost += remainder**2
        for bit in range(gray.shape[1]):
            cost += _penalty(pulls[row, bit], gray[ranks[row], bit])
    return cost


@inlined
def _search(
    upper: Floats,
    target: Floats,
    gray: NDArray[np.int8],
    pulls: Floats,
    banned: tuple[int, int, int | np.int64],
    radius: float,
    budget: int,
    flag: Integers,
    path: _Path,
    best: Integers,
) -> tuple[float, int]:
    """Search depth first for the cheapest vector that costs less than ``radius``, into ``best``.

    ``banned`` is (row, bit, value). Vectors in which that bit has that value are skipped, and the
    bit's own prior is left out of the cost. A row of −1 bans nothing.

    Returns:
        The least cost, or ``radius`` if no vector is cheaper, and what is left of the ``budget`` of
        nodes. That is negative if the search was cut short.
    """
    size = len(gray)
    row = len(target) - 1
    path.cost[row + 1] = 0.0
    _open_node(upper, target, size, path, row)
    while row < len(target) and budget >= 0:
        low, high = path.below[row], path.above[row]
        remainder = path.remainder[row]
        pivot = upper[row, row]
        low_error = abs(remainder - pivot * (2 * low + 1 - size)) if low >= 0 else np.inf
        high_error = abs(remainder - pivot * (2 * high + 1 - size)) if high < size else np.inf
        cost = path.cost[row + 1] + min(low_error, high_error) ** 2
        if cost >= radius:
            row += 1
            continue
        budget = -1 if flag[0] else budget - 1
        if low_error <= high_error:
            rank = low
            path.below[row] = low - 1
        else:
            rank = high
            path.above[row] = high + 1
        if row == banned[0] and gray[rank, banned[1]] == banned[2]:
            continue
        if pulls.size:
            for bit in range(pulls.shape[1]):
                if row != banned[0] or bit != banned[1]:
                    cost += _penalty(pulls[row, bit], gray[rank, bit])
            if cost >= radius:
                continue
        path.rank[row] = rank
        path.level[row] = 2 * rank + 1 - size
        path.cost[row] = cost
        if row > 0:
            row -= 1
            _open_node(upper, target, size, path, row)
        else:
            radius = cost
            for column in range(len(best)):
                best[column] = path.rank[column]
    return radius, budget


@kernel
def _decode(
    upper: Floats,
    target: Floats,
    gray: NDArray[np.int8],
    pulls: Floats,
    reach: Floats,
    limits: _Limits,
    ranks: Integers,
    gaps: Floats,
) -> int:
    """Fill ``ranks`` (B, D) with the cheapest vectors, and ``gaps`` (B, D, W or 0) for their LLRs.

    A gap is the least cost with a bit at 0, less that with it at 1, without the bit's own prior. It
    is infinite if the rival costs ``reach`` (B,) or more above the answer. With a prior, ``ranks``
    holds a first guess on entry.

    Return how many instances were done within the ``limits``.
    """
    max_nodes, patience, flag = limits.max_nodes, limits.patience, limits.flag
    size = target.shape[1]
    no_bit = (-1, 0, 0)
    whole = aligned_zeros((4, size), np.int64)  # The last row takes the ranks of rivals.
    real = aligned_zeros((3, size + 1))
    path = _Path(whole[0], whole[1], whole[2], real[0], real[1], real[2])
    for b in range(len(upper)):
        r, t, prior = upper[b], target[b], pulls[b]
        allowed = min(max_nodes, patience)
        first = _cost(r, t, gray, prior, ranks[b]) if prior.size else np.inf
        least, budget = _search(r, t, gray, prior, no_bit, first, allowed, flag, path, ranks[b])
        for row in range(size):
            bits = gaps.shape[2] if budget >= 0 else 0  # No rivals are sought past the budget.
            for bit in range(bits):
                value = np.int64(gray[ranks[b, row], bit])
                radius = least + reach[b]
                rival, budget = _search(
                    r, t, gray, prior, (row, bit, value), radius, budget, flag, path, whole[3]
                )
                ours = least - (_penalty(prior[row, bit], value) if prior.size else 0.0)
                gaps[b, row, bit] = (2 * value - 1) * (rival - ours if rival < radius else np.inf)
        if budget < 0:
            return b
        patience -= allowed - budget
    return len(upper)
