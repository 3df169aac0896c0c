"""Klein's sampler: decision feedback that draws each level instead of rounding."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.detectors.base import Decisions, SoftDetector, decided_ranks
from qiskit_mimo.detectors.classical.kbest import KBestDetector
from qiskit_mimo.detectors.llrs import level_llrs
from qiskit_mimo.detectors.tree_search import sorted_level_costs
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import Inputs, LinkBatch
from qiskit_mimo.model.checks import Floats, Integers, Seed
from qiskit_mimo.model.constants import constant, seed_field
from qiskit_mimo.model.linalg import sorted_qr, unsorted
from qiskit_mimo.model.noise_check import noise_or_guess
from qiskit_mimo.model.priors import RULED_OUT
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.streams import instance_keys, random_word
from qiskit_mimo.native.threads import rows_of, run_parallel

# Levels are drawn as if the noise were this much stronger, which reaches more of the rivals.
_HEAT = 2.0


@dataclass(frozen=True)
class KleinDetector(SoftDetector):
    """The cheapest of some random lattice points.

    Each sample runs decision feedback on the sorted MMSE QR decomposition, and draws each level
    from its Gaussian weight at twice the noise variance (Philip Klein, "Finding the closest
    lattice vector when it's unusually close", SODA 2000). Without a noise variance, the residual of
    plain decision feedback stands in for it.

    Args:
        samples: The number of samples, to compare with a QAOA solver's shots. At most a million.
        seed: Fixes the samples. A problem gets the same ones in any batch.
        soft: Also give max-log LLRs from the samples. This needs the noise variance.
        llr_clip: LLRs are clipped to ± this.

    >>> import qiskit_mimo as qm
    >>> channel, received = [[1, 0.4], [0.3j, 1]], [2.6 + 2.1j, -1.2 + 3.8j]
    >>> qm.KleinDetector(16, seed=1).detect(channel, received, qm.QAM(16), 0.1).symbols
    array([ 3.+1.j, -1.+3.j])
    """

    samples: int = constant(checks.integer, 1, 10**6, default=256)
    seed: Seed = seed_field()

    def _slice_size(self, inputs: Inputs) -> int:
        return super()._slice_size(inputs) // inputs.qam.bits_per_symbol

    def _decide(self, links: LinkBatch) -> Decisions:
        self._check_noise(links)
        axes = links.axes
        noise = noise_or_guess(links, lambda: decided_ranks(KBestDetector(k=1), links))
        upper, target, order = sorted_qr(links.matrix, links.target, noise / axes.energy)
        keys = instance_keys(checks.fixed_seed(self.seed), links.identity, links.repeats)
        tally = _Tally(
            best=np.zeros_like(order),
            by_rank=np.full((*order.shape, axes.size), np.inf),
            least=np.full(len(links), np.inf),
            highest=np.full(len(links), -np.inf),
        )
        costs = sorted_level_costs(links, order)
        rows = np.arange(len(links))[:, None]
        # For LLRs, half the samples may break known bits. They never win, but are their rivals.
        loose = links.loosened() if self.soft else links
        middle = self.samples if loose is links else (self.samples + 1) // 2
        for priors, first, stop in (
            (links.priors, 0, middle),
            (loose.priors, middle, self.samples),
        ):
            # Without a prior, ``costs`` is an empty array.
            surprise = costs if priors is None else priors.start_surprise[rows, order]
            trees = _Trees(upper, target, noise, keys, costs, surprise)
            _draw(trees, axes.energy, (first, stop), tally)
        ranks = unsorted(tally.best, order)
        llrs = None
        if self.soft:
            llrs = level_llrs(links, ranks, unsorted(tally.by_rank, order), tally.highest)
        return self._finished(links, ranks, llrs)


class _Trees(NamedTuple):
    """B triangular problems ‖t − Rs‖², with their axes in the order of ``sorted_qr``.

    Attributes:
        upper: (B, D, D), R.
        target: (B, D), t.
        noise: (B,), σ².
        keys: (B,), the key of each problem's random stream.
        costs: (B, D, L), what a prior adds to the cost of each level. It is empty without one.
        surprise: (B, D, L), −ln P of each level as it enters a draw, and likewise empty.
    """

    upper: Floats
    target: Floats
    noise: Floats
    keys: NDArray[np.uint64]
    costs: Floats
    surprise: Floats


class _Tally(NamedTuple):
    """What is kept of the samples so far.

    Attributes:
        best: (B, D), the ranks of the cheapest.
        by_rank: (B, D, L), the least cost with each axis at each rank.
        least: (B,), the least cost.
        highest: (B,), the greatest cost.
    """

    best: Integers
    by_rank: Floats
    least: Floats
    highest: Floats


def _draw(trees: _Trees, energy: float, samples: tuple[int, int], tally: _Tally) -> None:
    """Run ``_sample`` on all cores, unless the range of ``samples`` is empty."""
    count = samples[1] - samples[0]
    if count == 0:
        return
    size = trees.target.shape[1]
    run_parallel(
        lambda r: _sample(rows_of(trees, r), energy, samples, rows_of(tally, r)),
        len(trees.target),
        count * size * (size + 50),
    )


@inlined
def _draw_with_prior(
    centre: float, sharpness: float, uniform: float, surprise: Floats, weights: Floats
) -> int:
    """As ``_draw_rank``, with each weight times exp(−``surprise``)."""
    least = np.inf
    mass = 0.0
    for rank in range(len(weights)):
        weights[rank] = sharpness * rank * (rank - 2 * centre) + surprise[rank]
        weights[rank] = weights[rank] if surprise[rank] < RULED_OUT else np.inf
        least = min(least, weights[rank])
    for rank in range(len(weights)):
        weights[rank] = np.exp(least - weights[rank])
        mass += weights[rank]
    return _pick(weights, uniform * mass)


@inlined
def _pick(weights: Floats, left: float) -> int:
    """The first rank at which the running sum of ``weights`` passes ``left``, or else the last.

    It counts instead of leaving the loop, since a branch on a random number is hard to predict.
    """
    chosen = 0
    for rank in range(len(weights) - 1):
        left -= weights[rank]
        chosen += left >= 0
    return chosen


@inlined
def _draw_rank(centre: float, sharpness: float, uniform: float, weights: Floats) -> int:
    """A rank k, drawn with weight exp(−sharpness·(k − centre)²) by a ``uniform`` number in [0, 1).

    ``weights`` (L,) is scratch.
    """
    size = len(weights)
    nearest = int(min(max(np.rint(centre), 0), size - 1))
    # Outward from the nearest, the ratio of neighbouring weights shrinks by a constant factor.
    offset = centre - nearest
    decay = np.exp(-2 * sharpness)
    weights[nearest] = mass = 1.0
    for step in (-1, 1):
        weight = 1.0
        rank = nearest + step
        ratio = np.exp(min(sharpness * (2 * step * offset - 1), 0)) if 0 <= rank < size else 0.0
        while 0 <= rank < size:
            # Tiny weights and their ratios are cut to zero, because subnormal numbers are slow.
            weight = weight * ratio if weight * ratio > 1e-30 else 0.0
            ratio *= decay
            weights[rank] = weight
            mass += weight
            rank += step
            ratio = ratio if weight else 0.0
    return _pick(weights, uniform * mass)


@kernel
def _sample(trees: _Trees, energy: float, samples: tuple[int, int], tally: _Tally) -> None:
    """Draw the samples with numbers in ``range(*samples)`` for each problem, into ``tally``.

    A sample climbs from the last row of R to the first. It draws each rank around the value that
    would solve that row, given the levels drawn so far.
    """
    upper, target, noise, costs = trees.upper, trees.target, trees.noise, trees.costs
    by_rank, highest = tally.by_rank, tally.highest
    _, size, count = by_rank.shape
    ranks, levels = aligned_zeros(size, np.int64), aligned_zeros(size)
    weights = aligned_zeros(count)
    for b in range(len(upper)):
        least = tally.least[b]
        for sample in range(samples[0], samples[1]):
            cost = 0.0
            for row in range(size - 1, -1, -1):
                remainder = target[b, row]
                pivot = upper[b, row, row]
                for column in range(row + 1, size):
                    remainder -= upper[b, row, column] * levels[column]
                word = random_word(trees.keys[b], sample * size + row) >> np.uint64(12)
                centre = (remainder / pivot + count - 1) / 2
                sharpness = 2 * pivot**2 / noise[b]
                uniform = np.int64(word) * 2.0**-52
                if costs.size:
                    surprise = trees.surprise[b, row]
                    ranks[row] = _draw_with_prior(
                        centre, sharpness / _HEAT, uniform, surprise, weights
                    )
                    cost += costs[b, row, ranks[row]]
                else:
                    ranks[row] = _draw_rank(centre, sharpness / _HEAT, uniform, weights)
                level = 2 * ranks[row] + 1 - count
                levels[row] = level
                # Less the regularisation, this is the true cost up to a constant.
                cost += (remainder - pivot * level) ** 2 - noise[b] / energy * level**2
            highest[b] = max(highest[b], cost)
            for row in range(size):
                by_rank[b, row, ranks[row]] = min(by_rank[b, row, ranks[row]], cost)
                if cost < least or sample == 0:
                    tally.best[b, row] = ranks[row]
            least = min(least, cost)
            tally.least[b] = least
