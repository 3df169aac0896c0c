"""From samples to answers. Only outcomes that were sampled are ever scored."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.detectors.base import Decisions
from qiskit_mimo.detectors.llrs import finished_llrs, level_llrs
from qiskit_mimo.detectors.qaoa.plan import Plan
from qiskit_mimo.detectors.qaoa.window_sets import RankMap
from qiskit_mimo.execution.batch import NOWHERE, Origin, Samples
from qiskit_mimo.model.checks import Floats, Integers
from qiskit_mimo.native.jit import inlined, kernel
from qiskit_mimo.native.lazy import lazy
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.simd import DOUBLE_LANES as LANES
from qiskit_mimo.native.simd import load, splat, store
from qiskit_mimo.native.threads import rows_of, run_parallel

DECISIONS = ("best", "most_frequent", "expectation")
# A kernel gets a decision as its place in ``DECISIONS``.
_MOST_FREQUENT = 1
_EXPECTATION = 2


class Candidates(NamedTuple):
    """What the outcomes of some ``Samples`` stand for, in the same places.

    Attributes:
        ranks: (outcomes, D), the link's symbols.
        costs: (outcomes,), their normalised cost with any prior's, less a constant of the link.
    """

    ranks: NDArray[np.int8]
    costs: Floats


class Costs(NamedTuple):
    """What gives the samples of B links their cost, which is sᵀGs − 2cᵀs and any prior's.

    Attributes:
        gram: (B, D, D), G.
        matched: (B, D), c.
        by_level: (B, D, L), the prior's cost of each level. It is empty without a prior.
        allowed: (B, D, L), the nearest rank that breaks no known bit. It is empty if samples are
            not to be moved there.
    """

    gram: Floats
    matched: Floats
    by_level: Floats
    allowed: Integers


@dataclass(frozen=True)
class Sampled:
    """The samples of a plan, apart from how or when they were taken.

    Attributes:
        job_id: The job that took them; None on the built-in simulator.
        origin: Where they were taken, which only a diagnosis reads.
    """

    plan: Plan
    samples: Samples
    job_id: str | None = None
    origin: Origin = NOWHERE

    @lazy
    def _candidates(self) -> Candidates:
        return candidates(self.plan, self.samples)

    @lazy
    def choice(self) -> tuple[Integers, Integers]:
        """For each link, the place of its answer in the samples, and the circuit that gave it."""
        return decide(self.samples, self._candidates.costs, self.plan.decision)

    def decisions(self) -> Decisions:
        """The answers as ranks, and LLRs if the plan asks for them."""
        links = self.plan.links
        clip = self.plan.llr_clip
        ranks = self._candidates.ranks.take(self.choice[0], axis=0).astype(np.int64)
        if clip is None:
            return ranks, None
        by_rank = np.full((*ranks.shape, links.axes.size), np.inf)
        highest = np.empty(len(ranks))
        _extremes(self.samples, self._candidates, by_rank, highest)
        if links.priors is not None and links.priors.known.any():
            # Before it is clipped, a sample that breaks a known bit is that bit's rival.
            unclipped = candidates(self.plan, self.samples, keep_known=False)
            _extremes(self.samples, unclipped, by_rank, highest)
        best = ranks if self.plan.decision == "best" else self.cheapest(1)[0][:, 0]
        return ranks, finished_llrs(links, level_llrs(links, best, by_rank, highest), clip)

    def cheapest(self, count: int) -> tuple[Integers, NDArray[np.bool_]]:
        """Each link's cheapest distinct samples: ranks (B, count, D), and which places are used."""
        places = np.full((len(self.plan), count), -1)
        _cheapest(self.samples, self._candidates, places)
        ranks = self._candidates.ranks[np.where(places < 0, places[:, :1], places)]
        return ranks.astype(np.int64), places >= 0


def candidates(plan: Plan, samples: Samples, keep_known: bool = True) -> Candidates:
    """Take every sample back to its link's symbols, and give it their true cost.

    A sample that leaves the constellation is clipped back, and so is one that breaks a known bit.
    """
    links, windows = plan.links, plan.windows
    count = len(links)
    size = links.dimensions
    places = len(samples.outcomes)
    out = Candidates(np.empty((places, size), np.int8), np.empty(places))
    by_level = np.empty((count, 0, 0))
    allowed = np.empty((count, 0, 0), int)
    if links.priors is not None:
        by_level = links.priors.costs
        if keep_known and (plan.llr_clip is not None or not windows.holds_known_bits(links)):
            allowed = links.priors.allowed_ranks
    costs = Costs(*links.normal_equations, by_level, allowed)
    origin, widths, directions = windows.rank_map(links)
    wide = np.empty((0, 0), np.uint8)
    if samples.outcomes.ndim > 1:
        wide = samples.outcomes.astype(np.uint8)
        # The kernel is compiled for flat outcomes. Any will do, since ``wide`` overrides them.
        samples = samples._replace(outcomes=samples.counts)

    def evaluate(r: slice) -> None:
        rank_map = RankMap(origin[r], widths, directions[r])
        _fill_candidates(samples.of(r), wide, rank_map, rows_of(costs, r), links.axes.size, out)

    run_parallel(evaluate, count, size * (size + 4) * int(samples.end[-1, -1]) / count)
    return out


def decide(samples: Samples, costs: Floats, decision: str) -> tuple[Integers, Integers]:
    """Each problem's answer as a place in ``samples.outcomes``, and the circuit that gave it."""
    answers, circuits = np.empty(len(samples.begin), int), np.empty(len(samples.begin), int)
    rule = DECISIONS.index(decision)
    run_parallel(
        lambda r: _fill_answers(samples.of(r), costs, rule, answers[r], circuits[r]),
        len(answers),
        2000,
    )
    return answers, circuits


@inlined
def _rank_in_window(field: int, width: int) -> int:
    """The rank whose Gray code is the ``width`` bits of ``field``, with the sign the lowest bit."""
    rank = bit = 0
    for qubit in range(width):
        bit ^= (field >> qubit) & 1
        rank = 2 * rank + bit
    return rank


@inlined
def _score(
    gram: Floats, matched: Floats, points: Floats, places: Integers, count: int, costs: Floats
) -> None:
    """Add sᵀGs − 2cᵀs to ``costs`` at ``places``, for the points s in the first ``count`` lanes.

    ``points`` is a flat (D + 1, ``LANES``), with a point in each column. Its last row is scratch.
    """
    size = len(matched)
    summed = splat(0.0)
    for k in range(size):
        point = load(points, LANES * k)
        pull = point * (gram[k, k] / 2) - matched[k]
        for j in range(k):
            pull = pull + gram[k, j] * load(points, LANES * j)
        summed = summed + point * pull
    store(points, LANES * size, summed)
    for lane in range(count):
        costs[places[lane]] += 2 * points[LANES * size + lane]


@kernel
def _fill_candidates(
    samples: Samples,
    wide: NDArray[np.uint8],
    windows: RankMap,
    costs: Costs,
    levels: int,
    out: Candidates,
) -> None:
    """Fill ``out`` with the ranks and the cost of every outcome in ``samples``.

    An outcome becomes ranks as ``RankMap`` describes. They are clipped to the constellation's
    ``levels``, and moved to ``costs.allowed``. Points are scored ``LANES`` at a time.

    Outcomes of more than 63 qubits are the rows of ``wide`` (outcomes, n), which is otherwise
    empty. Only windows on the link's own axes are that large, so they have no directions.
    Unsigned indexes spare the test for a negative one.
    """
    count, per_link, size = windows.origin.shape
    widths = windows.widths
    ramps = samples.begin.shape[1] // per_link
    inside = aligned_zeros((size, levels), np.int64)  # ``_rank_in_window`` of each axis's fields.
    for k in range(size):
        for field in range(1 << widths[k]):
            inside[k, field] = _rank_in_window(field, widths[k])
    ranks = aligned_zeros(size, np.int64)
    qubits = windows.directions.shape[2]
    points = aligned_zeros(LANES * (size + 1))
    places = aligned_zeros(LANES, np.int64)
    for b in range(count):
        gram, matched = costs.gram[b], costs.matched[b]
        lane = 0
        for circuit in range(samples.begin.shape[1]):
            v = circuit // ramps
            first = np.uint64(samples.begin[b, circuit])
            for i in range(first, np.uint64(samples.end[b, circuit])):
                outcome = samples.outcomes[i]
                rest = outcome
                for k in range(np.uint64(size)):
                    low_bits = np.uint64(rest & ((1 << widths[k]) - 1))
                    rest >>= widths[k]
                    ranks[k] = windows.origin[b, v, k] + inside[k, low_bits]
                wide_axes = size if len(wide) else 0
                at = 0
                for k in range(wide_axes):
                    field = 0
                    for bit in range(widths[k]):
                        field |= int(wide[i, at]) << bit
                        at += 1
                    ranks[k] = windows.origin[b, v, k] + inside[k, field]
                for qubit in range(qubits):
                    moved_axes = size if (outcome >> qubit) & 1 else 0
                    for k in range(moved_axes):
                        ranks[k] += windows.directions[b, v, qubit, k]
                for k in range(np.uint64(size)):
                    rank = min(max(ranks[k], 0), levels - 1)
                    if costs.allowed.size:
                        rank = costs.allowed[b, k, rank]
                    out.ranks[i, k] = rank
                    points[np.uint64(LANES) * k + np.uint64(lane)] = 2 * rank + 1 - levels
                prior = 0.0
                for k in range(costs.by_level.shape[1]):
                    prior += costs.by_level[b, k, out.ranks[i, k]]
                out.costs[i] = prior
                places[lane] = i
                lane += 1
                if lane == LANES:
                    _score(gram, matched, points, places, lane, out.costs)
                    lane = 0
        _score(gram, matched, points, places, lane, out.costs)


@inlined
def _proposal(
    counts: Integers, costs: Floats, first: int, stop: int, rule: int
) -> tuple[int, float]:
    """The place of one circuit's answer in ``range(first, stop)``, and a figure to compare it by.

    The answer is the cheapest outcome, or under "most_frequent" the cheapest of the most frequent.
    The figure is its cost, or under "expectation" the mean cost of the circuit's shots.
    """
    answer = first
    summed = 0.0
    shots = 0
    for i in range(first, stop):
        summed += counts[i] * costs[i]
        shots += counts[i]
        if rule == _MOST_FREQUENT and counts[i] != counts[answer]:
            answer = i if counts[i] > counts[answer] else answer
        elif costs[i] < costs[answer]:
            answer = i
    return answer, summed / shots if rule == _EXPECTATION else costs[answer]


@kernel
def _fill_answers(
    samples: Samples, costs: Floats, rule: int, answers: Integers, circuits: Integers
) -> None:
    """Fill ``answers`` and ``circuits``, each (B,), from the ``_proposal`` with the least figure.

    Among equal figures, the answer with the most shots wins.
    """
    counts = samples.counts
    for b in range(len(answers)):
        least, count = np.inf, 0
        for r in range(samples.begin.shape[1]):
            answer, figure = _proposal(counts, costs, samples.begin[b, r], samples.end[b, r], rule)
            if r == 0 or figure < least or (figure == least and counts[answer] > count):
                count = counts[answer]
                least = figure
                answers[b] = answer
                circuits[b] = r


@kernel
def _extremes(samples: Samples, scored: Candidates, by_rank: Floats, highest: Floats) -> None:
    """Lower ``by_rank`` (B, D, L) to the least cost of a sample with each axis at each rank.

    ``highest`` (B,) is overwritten with the greatest cost.
    """
    for b in range(len(highest)):
        highest[b] = -np.inf
        for r in range(samples.begin.shape[1]):
            for i in range(samples.begin[b, r], samples.end[b, r]):
                highest[b] = max(highest[b], scored.costs[i])
                for axis in range(by_rank.shape[1]):
                    rank = scored.ranks[i, axis]
                    by_rank[b, axis, rank] = min(by_rank[b, axis, rank], scored.costs[i])


@kernel
def _cheapest(samples: Samples, scored: Candidates, best: Integers) -> None:
    """Fill ``best`` (B, count) with the places of each link's cheapest distinct symbol vectors.

    The cheapest comes first. If there are too few, the remaining entries are left as they are.
    """
    count = best.shape[1]
    costs = scored.costs
    for b in range(len(best)):
        kept = 0
        for r in range(samples.begin.shape[1]):
            for i in range(samples.begin[b, r], samples.end[b, r]):
                wanted = kept < count or costs[i] < costs[best[b, count - 1]]
                if not wanted:
                    continue
                for place in range(kept):
                    if costs[best[b, place]] == costs[i]:  # Only then can the symbols be equal.
                        wanted &= not np.array_equal(scored.ranks[best[b, place]], scored.ranks[i])
                if not wanted:
                    continue
                kept = min(kept + 1, count)
                place = kept - 1
                while place > 0 and costs[best[b, place - 1]] > costs[i]:
                    best[b, place] = best[b, place - 1]
                    place -= 1
                best[b, place] = i
