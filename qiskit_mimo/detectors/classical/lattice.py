"""Randomised decision feedback in a reduced basis."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.detectors.base import Decisions, SoftDetector
from qiskit_mimo.detectors.centres import Centres, Spread, around_estimates
from qiskit_mimo.detectors.classical.kbest import choose_candidate
from qiskit_mimo.detectors.lattice import (
    Bases,
    Estimates,
    fill_centres,
    in_reduced_basis,
)
from qiskit_mimo.model import checks
from qiskit_mimo.model.batch import Inputs, LinkBatch
from qiskit_mimo.model.checks import Floats, Integers, Seed
from qiskit_mimo.model.constants import constant, seed_field
from qiskit_mimo.model.reduction import NUDGE
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.simd import DOUBLE_LANES as LANES
from qiskit_mimo.native.simd import load, store
from qiskit_mimo.native.streams import instance_keys, random_word
from qiskit_mimo.native.threads import rows_of, run_parallel
from qiskit_mimo.records.record import METHOD, method_version
from qiskit_mimo.warm_start.bmbcd import BMBCDWarmStart

_RELAXATION = BMBCDWarmStart()


@dataclass(frozen=True)
class LatticeDetector(SoftDetector):
    """The cheapest of some decision-feedback detections in a reduced basis. It runs no circuit.

    This is the strongest classical sampler that we know, and the rival of ``LatticeQAOA``. It
    shares that solver's lattice reduction, its estimate and its way of spreading centres. From each
    centre it then rounds the axes one after another, always the surest next, and moves the others
    as they correlate with it. The first centre is the estimate itself, so with one sample this is a
    plain reduction-aided decision-feedback detector.

    Args:
        samples: The number of samples, to compare with a QAOA solver's shots. At most 100,000.
        seed: Turns the pattern of the centres. A problem gets the same samples in any batch.
        radii: How far the centres spread, in standard deviations of the estimate's error: on the
            two least certain axes, and on the others. The second narrows past 8 real axes.
        share: The weight of the BM-BCD estimate, from 0 to 1. The regularised least-squares
            estimate has the rest.
        method: The version of the method. By default the latest.
        soft: Also give max-log LLRs, from the samples and from vectors up to two steps from the
            answer in the reduced basis. This needs the noise variance.
        llr_clip: LLRs are clipped to ± this.

    >>> from qiskit_mimo import QAM
    >>> channel, received = [[1, 0.9], [0.8j, 1j]], [6.3 + 7.3j, -7.8 + 4.2j]
    >>> LatticeDetector(seed=1).detect(channel, received, QAM(256), 0.1).symbols
    array([ 9.+1.j, -3.+7.j])
    """

    samples: int = constant(checks.integer, 1, 100_000, default=16)
    seed: Seed = seed_field()
    _: KW_ONLY
    radii: tuple[float, float] = constant(checks.pair, default=(0.8, 0.62))
    share: float = constant(checks.number, 0, 1, default=0.31)
    method: int | None = method_version()

    def _slice_size(self, inputs: Inputs) -> int:
        rivals = 4 * inputs.size.axes if self.soft else 0
        return super()._slice_size(inputs) * 4 // (16 + self.samples + rivals)

    def _decide(self, links: LinkBatch) -> Decisions:
        self._check_noise(links)
        sampled = links.loosened() if self.soft else links
        ranks = lattice_samples(self, sampled)
        if links.priors is not None and links.priors.known.any():
            allowed = links.priors.nearest_allowed(ranks)
            # A sample that breaks a known bit never wins, but it is that bit's rival.
            ranks = np.hstack([allowed, ranks]) if self.soft else allowed
        best = choose_candidate(links, ranks, soft=False)[0]
        if not self.soft:
            return self._finished(links, best, None)
        method = self.method or METHOD
        near = _one_step_from(best, sampled, method)
        runner_up = choose_candidate(sampled, near, soft=False)[0]
        rivals = np.hstack([ranks, near, _one_step_from(runner_up, sampled, method)])
        return self._finished(links, best, choose_candidate(links, rivals, soft=True)[1])


def _one_step_from(ranks: Integers, links: LinkBatch, method: int) -> Integers:
    """The neighbours (B, 2D, D) of vectors (B, D) in the reduced basis.

    Decision feedback finds few distinct vectors, which leaves most bits without a near rival.
    """
    bases, estimates = in_reduced_basis(links, _RELAXATION, method)
    steps = bases.change[estimates.basis].swapaxes(1, 2).astype(np.int64)
    moved = (ranks[:, None] + np.hstack([steps, -steps])).clip(0, links.axes.size - 1)
    # The constellation's edge can undo a step. The opposite one then takes its place.
    undone = (moved == ranks[:, None]).all(axis=2, keepdims=True)
    return np.where(undone, np.roll(moved, ranks.shape[1], axis=1), moved)


class _Rule(NamedTuple):
    """What all links share: the points (D, V), the weight of BM-BCD, and the highest rank."""

    points: Floats
    share: float
    top: int


def lattice_samples(detector: LatticeDetector, links: LinkBatch, rounds: int = 1) -> Integers:
    """The ranks (B, ``rounds``·samples, D) that so many independent detections would sample."""
    spread = Spread(detector.radii, detector.share, _RELAXATION, detector.method or METHOD)
    fill = partial(_samples_at, seed=detector.seed, rounds=rounds)
    return around_estimates(links, detector.samples, spread, fill)[0]


def _samples_at(centres: Centres, seed: Seed, rounds: int) -> list[Integers]:
    """A list of one array: the ranks (B, ``rounds``·V, D) that are reached from the V centres."""
    links, bases, estimates, points, share = centres
    size, count = points.shape
    rule = _Rule(points, share, links.axes.size - 1)
    # Each round is a copy of its link, with a random stream of its own.
    keys = instance_keys(checks.fixed_seed(seed), links.identity, links.repeats)
    keys = (keys[:, None] + (np.arange(rounds, dtype=np.uint64) << np.uint64(32))).ravel()
    arrays: list[NDArray[Any]] = [array.repeat(rounds, axis=0) for array in estimates]
    repeated = Estimates(*arrays)
    ranks = np.empty((len(keys), count, size), np.int64)
    run_parallel(
        lambda r: _sample(bases, rows_of(repeated, r), keys[r], rule, ranks[r]),
        len(keys),
        count * size**2 * (size // 8 + 4),
    )
    return [ranks.reshape(len(links), -1, size)]


@inlined
def _round_in_turn(work: Floats, variances: Floats, waiting: Integers) -> None:
    """Round the centre in the last row of ``work``, whose other rows are its covariance.

    The surest axis goes first: the one whose distance to a rounding boundary is greatest over its
    variance. The others then get their mean and covariance given that it has its rounded value.
    ``variances`` (D,) starts as the covariance's diagonal, and ``waiting`` (D,) as a list of all
    axes. Both are used up. Unsigned indexes spare the test for a negative one.
    """
    size = len(waiting)
    width = work.shape[1]
    centre = work[size]
    for left in range(size, 0, -1):
        # The surest so far: its place in ``waiting``, its distance and its variance.
        place, lead, variance = 0, -1.0, 1.0
        for i in range(left):
            k = np.uint64(waiting[i])
            distance = 0.5 - abs(centre[k] - np.rint(centre[k]))
            if distance * variance > lead * variances[k] * (1 + NUDGE):
                place, lead, variance = i, distance, variances[k]
        axis = waiting[place]
        waiting[place] = waiting[left - 1]
        rounded = np.floor(centre[axis] + (0.5 + NUDGE))
        weight = 1 / max(variance, 1e-300)
        move = (rounded - centre[axis]) * weight
        for i in range(left - 1):
            k = np.uint64(waiting[i])
            shared = work[axis, k]
            centre[k] += move * shared
            variances[k] -= shared * shared * weight
            for at in range(0, width, LANES):
                row = load(work, waiting[i] * width + at)
                row = row - shared * weight * load(work, axis * width + at)
                store(work, waiting[i] * width + at, row)
        centre[axis] = rounded


@inlined
def _turn(points: Floats, key: np.uint64, turned: Floats) -> None:
    """Fill ``turned`` with ``points`` (D, V), with each pair of rows rotated by a random angle.

    If D is odd, the last row gets a random sign.
    """
    for k in range(0, len(points), 2):
        angle = np.int64(random_word(key, k) >> np.uint64(12)) * (2 * np.pi * 2.0**-52)
        cos, sin = np.cos(angle), np.sin(angle)
        for v in range(points.shape[1]):
            if k + 1 == len(points):
                turned[k, v] = np.sign(cos) * points[k, v]
            else:
                turned[k, v] = cos * points[k, v] - sin * points[k + 1, v]
                turned[k + 1, v] = sin * points[k, v] + cos * points[k + 1, v]


@kernel
def _sample(
    bases: Bases, links: Estimates, keys: NDArray[np.uint64], rule: _Rule, ranks: Integers
) -> None:
    """Fill ``ranks`` (B, V, D) with a decision-feedback detection from each centre of each link.

    A centre is rounded to integers z in the reduced basis, and U·z is clipped to the constellation.
    """
    size, count = rule.points.shape
    width = -(-size // LANES) * LANES  # Rows are padded to whole vectors.
    work = aligned_zeros((size + 1, width))
    dual = aligned_zeros((size, width))
    centres = aligned_zeros((size, count))
    variances = aligned_zeros(size)
    waiting = aligned_zeros(size, np.int64)
    summed = aligned_zeros(count)
    points = aligned_zeros((size, count))
    for b in range(len(ranks)):
        change = bases.change[links.basis[b]]
        _turn(rule.points, keys[b], points)
        fill_centres(bases, links, b, rule.share, points, centres)
        for i in range(size):
            for k in range(size):
                dual[i, k] = bases.dual[links.basis[b], i, k]
        for v in range(count):
            for at in range(0, dual.size, LANES):
                store(work, at, load(dual, at))
            for k in range(size):
                work[size, k] = centres[k, v]
                variances[k] = dual[k, k]
                waiting[k] = k
            _round_in_turn(work, variances, waiting)
            for k in range(size):
                centres[k, v] = work[size, k]
        for i in range(size):
            summed[:] = 0
            for k in range(size):
                for v in range(count):
                    summed[v] += change[i, k] * centres[k, v]
            for v in range(count):
                ranks[b, v, i] = min(max(summed[v], 0), rule.top)
